"""How each application is run, and what it must show."""

import bz2
import json
import os
import random
import re
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from picture import Picture
from session import Command, Failure, Session, while_running

ROOT = Path(__file__).resolve().parents[3]
CLIENTS = ROOT / "tests/apps"
BUILDS = ROOT / "target/apps"

WGPU_PYTHON = "wgpu==0.32.0"
GLMARK2_VALIDATIONS = 27
PIGLIT_TESTS = 1000


@dataclass
class Outcome:
    summary: str
    picture: Picture | None = None
    score: float | None = None
    passed: frozenset[str] | None = None


@dataclass
class Application:
    run: Callable[[Session], Outcome]
    packages: list[str]
    # Builds or fetches what Debian does not have.
    prepare: Callable[[], None] = lambda: None
    is_quick: bool = False


def expect(pattern: str, text: str) -> str:
    """The first group of the pattern."""
    if not (found := re.search(pattern, text)):
        raise Failure(f"printed nothing like {pattern!r}")
    return found[1]


def still_picture(session: Session, command: Command) -> Outcome:
    photograph = session.start_x()
    before = None
    for _ in while_running(session.start(command), "showed no still picture"):
        picture = photograph()
        if picture == before and picture.shows_something():
            return Outcome("drew", picture)
        before = picture
        time.sleep(0.5)
    raise AssertionError


def vkcube_wayland(session: Session) -> Outcome:
    photograph = session.start_wayland()
    for _ in while_running(session.start(["vkcube-wayland"]), "showed no cube"):
        picture = photograph()
        # The logo on the cube is teal, and the desktop is grey.
        if sum(blue > red + 40 for red, _, blue in picture.pixels()) > 1000:
            # It turns, so no other driver's picture would be of the same moment.
            picture.save(session.folder / "picture.png")
            return Outcome("shows the cube")
    raise AssertionError


def vkd3d_triangle(session: Session) -> Outcome:
    return still_picture(session, ["vkd3d-triangle"])


def vkd3d_gears(session: Session) -> Outcome:
    # The gears turn by the time of day, so that is stopped.
    session.environment["FAKETIME_DONT_FAKE_MONOTONIC"] = "1"
    return still_picture(session, ["faketime", "-f", "2020-01-01 00:00:00", "vkd3d-gears"])


def mpv(session: Session) -> Outcome:
    output = [
        "--vo=gpu",
        "--gpu-api=vulkan",
        "--gpu-context=x11vk",
        f"--vulkan-device={session.device_name()}",
    ]
    player = ["--no-config", "--ao=null", "--pause", "--osc=no", "--osd-level=0", "--geometry=640x480+0+0"]
    return still_picture(session, ["mpv", *output, *player, "av://lavfi:testsrc2"])


def use_zink(session: Session, size: str = "800x600") -> str:
    """Returns what glxinfo says, having checked that OpenGL really runs on the driver."""
    name = session.device_name()
    session.start_x(size)
    session.environment |= {
        "LIBGL_ALWAYS_SOFTWARE": "1",
        "MESA_LOADER_DRIVER_OVERRIDE": "zink",
        "GALLIUM_DRIVER": "zink",
    }
    information = session.run(["glxinfo", "-B"])
    expect(rf"renderer string: (zink.*{re.escape(name)})", information)
    return information


def zink(session: Session) -> Outcome:
    version = expect(r"core profile version string: (\S+)", use_zink(session))
    if version != "4.6":
        raise Failure(f"OpenGL {version}")
    return Outcome(f"OpenGL {version}")


def glmark2_validate(session: Session) -> Outcome:
    use_zink(session)
    output = session.run(["glmark2", "--validate"], 600)
    successes, failures = output.count("Validation: Success"), output.count("Validation: Failure")
    summary = f"{successes} successes, {failures} failures"
    if failures or successes < GLMARK2_VALIDATIONS:
        raise Failure(summary)
    return Outcome(summary)


def glmark2_score(session: Session) -> Outcome:
    output = session.run(["glmark2", "--size", "1920x1080", "--benchmark", ":duration=2"], 1800)
    score = int(expect(r"glmark2 Score: (\d+)", output))
    return Outcome(f"score {score}", score=score)


def glmark2(session: Session) -> Outcome:
    use_zink(session, "1920x1080")
    return glmark2_score(session)


def glmark2_on_llvmpipe(session: Session) -> Outcome:
    """Mesa's own OpenGL on the CPU, with no Vulkan."""
    session.start_x("1920x1080")
    session.environment |= {"LIBGL_ALWAYS_SOFTWARE": "1", "GALLIUM_DRIVER": "llvmpipe"}
    return glmark2_score(session)


def piglit(session: Session) -> Outcome:
    use_zink(session, "1280x1024")
    names = session.run(["piglit", "print-cmd", "quick_gl", "--format", "{name}"], 600).splitlines()
    names = sorted(name for name in names if not name.startswith("security"))
    chosen = session.folder / "tests.txt"
    chosen.write_text("\n".join(random.Random(1).sample(names, PIGLIT_TESTS)) + "\n")
    results = session.folder / "results"
    session.run(
        ["piglit", "run", "-p", "glx", "--timeout", "30", "--test-list", chosen, "quick_gl", results], 36000
    )
    tests = json.loads(bz2.decompress((results / "results.json.bz2").read_bytes()))["tests"]
    passed = frozenset(name for name, test in tests.items() if test["result"] == "pass")
    return Outcome(f"{len(passed)} of {len(tests)} pass", passed=passed)


def chromium(session: Session) -> Outcome:
    name = session.device_name()
    session.start_x()
    gpu = ["--enable-gpu", "--use-angle=vulkan", "--ignore-gpu-blocklist"]
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    profile = ["--no-first-run", f"--user-data-dir={session.scratch / 'profile'}"]
    # Chromium does not start as root with its sandbox on.
    sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
    page = (CLIENTS / "webgl2.html").as_uri()
    output = session.run(["chromium", "--headless", *gpu, *offline, *profile, *sandbox, "--dump-dom", page])
    renderer, verdict = (expect(rf'<p id="{part}">(.*?)</p>', output) for part in ("renderer", "verdict"))
    if name not in renderer or verdict != "right":
        raise Failure(f"{renderer or 'no renderer'}: {verdict}")
    return Outcome("pixels right")


def wgpu(session: Session, command: Command) -> Outcome:
    session.environment["WGPU_ALLOW_UNDERLYING_NONCOMPLIANT_ADAPTER"] = "1"
    expect(rf"(right on {re.escape(session.device_name())})", session.run(command))
    return Outcome("frame and sums right")


def install_wgpu_python() -> None:
    if not (BUILDS / "python/bin/pip").exists():
        subprocess.run([sys.executable, "-m", "venv", BUILDS / "python"], check=True)
    install = ["install", "--quiet", "--disable-pip-version-check", WGPU_PYTHON]
    subprocess.run([BUILDS / "python/bin/python", "-m", "pip", *install], check=True)


def build_wgpu_rust() -> None:
    places: Command = ["--manifest-path", CLIENTS / "wgpu/Cargo.toml", "--target-dir", BUILDS / "rust"]
    subprocess.run(["cargo", "build", "--quiet", "--locked", *places], check=True)


ZINK = ["libgl1-mesa-dri", "mesa-utils"]

APPLICATIONS = {
    "vkcube-wayland": Application(vkcube_wayland, ["weston"], is_quick=True),
    "wgpu-python": Application(
        lambda session: wgpu(session, [BUILDS / "python/bin/python", CLIENTS / "wgpu/check.py"]),
        ["python3-venv"],
        install_wgpu_python,
    ),
    "wgpu-rust": Application(
        lambda session: wgpu(session, [BUILDS / "rust/debug/wgpu-check"]), [], build_wgpu_rust
    ),
    "zink": Application(zink, ZINK, is_quick=True),
    "glmark2-validate": Application(glmark2_validate, [*ZINK, "glmark2-x11"], is_quick=True),
    "vkd3d-triangle": Application(vkd3d_triangle, ["vkd3d-demos"], is_quick=True),
    "vkd3d-gears": Application(vkd3d_gears, ["vkd3d-demos", "faketime"]),
    "mpv": Application(mpv, ["mpv"]),
    "chromium": Application(chromium, ["chromium"]),
    "glmark2": Application(glmark2, [*ZINK, "glmark2-x11"]),
    "piglit": Application(piglit, [*ZINK, "piglit"]),
}
