"""Draws the project in `godot/` with both of Godot's Vulkan renderers."""

import shutil
import subprocess
from functools import partial
from pathlib import Path

from workload import AS_CHILD, Request, Result, main, peak_megabytes

WIDTH, HEIGHT = 960, 540


def draw(method: str, request: Request) -> Result:
    # Godot writes into a project's folder, so it is given a copy.
    project = shutil.copytree(Path(__file__).with_name("godot"), Path(f"project-{method}").absolute())
    command = [*AS_CHILD, "godot", "--path", str(project), "--resolution", f"{WIDTH}x{HEIGHT}"]
    command += ["--display-driver", "x11", "--rendering-driver", "vulkan", "--rendering-method", method]
    command += ["--audio-driver", "Dummy", "--disable-vsync", "--fixed-fps", "30"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as godot:

        def order(word: object) -> None:
            assert godot.stdin and godot.stdout
            print(word, file=godot.stdin, flush=True)
            for line in godot.stdout:
                if line == f"done by vulkan {method}\n":
                    return
                if line.startswith("done by"):
                    raise RuntimeError(f"the frame was {line}")
                print(line, end="")
            raise RuntimeError(f"Godot ended with {godot.wait()}")

        try:
            # The first frames use general shaders, while Godot compiles the specialised ones.
            milliseconds = request.time(order, warm_up=4)
            order("save")
            pixels = (project / "frame.rgba").read_bytes()
            return Result(milliseconds, pixels, WIDTH, peak_megabytes(godot.pid))
        finally:
            godot.kill()


if __name__ == "__main__":
    main({"forward": partial(draw, "forward_plus"), "mobile": partial(draw, "mobile")})
