"""One application's run on one driver: its environment, its processes and its private displays."""

import contextlib
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from picture import Picture

PATIENCE_SECONDS = 120

Command = Sequence[str | Path]


class Failure(Exception):
    """The application did not do what it should."""


class Session(contextlib.ExitStack):
    """Leaving it ends every process that it started. `folder` keeps their output."""

    def __init__(self, manifest: Path, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.log = self.enter_context((folder / "log.txt").open("a", buffering=1))
        self.scratch = Path(self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        hidden = ("DISPLAY", "WAYLAND_DISPLAY", "DBUS_SESSION_BUS_ADDRESS")
        self.environment = {name: value for name, value in os.environ.items() if name not in hidden} | {
            "VK_DRIVER_FILES": str(manifest),
            "VK_ICD_FILENAMES": str(manifest),
            "VK_LOADER_LAYERS_DISABLE": "~implicit~",
            "XDG_RUNTIME_DIR": str(self.scratch),
            # Neither driver starts with shaders from an earlier run.
            "XDG_CACHE_HOME": str(self.scratch),
        }

    def start(self, command: Command, *, pipe: bool = False) -> subprocess.Popen[str]:
        print("$", *command, file=self.log)
        process = subprocess.Popen(
            command,
            env=self.environment,
            cwd=self.scratch,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE if pipe else self.log,
            stderr=self.log,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        self.callback(end, process)
        return process

    def run(self, command: Command, seconds: float = PATIENCE_SECONDS) -> str:
        """What a command prints. It must succeed."""
        process = self.start(command, pipe=True)
        try:
            output, _ = process.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            raise Failure(f"{command[0]} ran for {seconds} s") from None
        self.log.write(output)
        if process.returncode != 0:
            raise Failure(f"{command[0]} ended with {process.returncode}")
        return output

    def device_name(self) -> str:
        lines = self.run(["vulkaninfo", "--summary"]).splitlines()
        return next(line.split("=", 1)[1].strip() for line in lines if "deviceName" in line)

    def start_x(self, size: str = "800x600") -> Callable[[], Picture]:
        """Starts an X server, and returns the means to photograph it."""
        options = ["-screen", "0", f"{size}x24", "-nolisten", "tcp", "-noreset", "-nocursor"]
        server = self.start(["Xvfb", "-displayfd", "1", "-fbdir", self.scratch, *options], pipe=True)
        assert server.stdout
        if not (number := server.stdout.readline().strip()):
            raise Failure("Xvfb did not start")
        self.environment["DISPLAY"] = f":{number}"
        return lambda: Picture.read("xwdtopnm", self.scratch / "Xvfb_screen0")

    def start_wayland(self) -> Callable[[], Picture]:
        """Starts a compositor, and returns the means to photograph it."""
        options = ["--use-pixman", "--debug", "--no-config", "--socket=wayland"]
        weston = self.start(["weston", "--backend=headless-backend.so", *options])
        for _ in while_running(weston, "opened no socket"):
            if (self.scratch / "wayland").exists():
                break
        self.environment["WAYLAND_DISPLAY"] = "wayland"

        def photograph() -> Picture:
            self.run(["weston-screenshooter"])
            file = next(self.scratch.glob("wayland-screenshot*.png"))
            picture = Picture.read("pngtopnm", file)
            file.unlink()
            return picture

        return photograph


def while_running(process: subprocess.Popen[str], complaint: str) -> Iterator[None]:
    """Yields now and then, and fails if the process ends or the caller has not left the loop in time."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.2)
        yield
    raise Failure(complaint if process.returncode is None else f"ended with {process.returncode}")


def end(process: subprocess.Popen[str]) -> None:
    """Ends a process that leads a group, and its children."""
    for request in (signal.SIGTERM, signal.SIGKILL):
        if process.poll() is None:
            os.killpg(process.pid, request)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
