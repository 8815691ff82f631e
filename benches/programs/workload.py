"""The part that all programs share: the command line, the rule for timing, and the file of results.

The benchmark starts each program in a scratch folder, with one driver selected. A workload leaves a file
of its own name there, in the format that `benches/src/child.rs` reads.
"""

import argparse
import os
import signal
import statistics
import struct
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

# Quick work is repeated for this long, so that its median is steady.
MIN_SECONDS = 0.5
# Drivers compile as they go, so after its first runs work is repeated for this long before it is timed.
SETTLING_SECONDS = 1.0
# One run that takes this long is taken for a hang.
PATIENCE_SECONDS = 300
# A command that follows this prefix ends when the program does, even if the program is killed.
AS_CHILD = ["setpriv", "--pdeathsig", "KILL"]


def peak_megabytes(process: int | str = "self") -> float:
    """Gives the most that a running process has ever had resident."""
    return int(Path(f"/proc/{process}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


@dataclass(frozen=True)
class Result:
    """A workload's time, and its RGBA8 pixels, or its 32-bit floats if the width is 0."""

    milliseconds: float
    words: bytes
    width: int = 0
    megabytes: float = field(default_factory=peak_megabytes)


def numbers(milliseconds: float, array: Any) -> Result:
    """Makes a result from a NumPy array of any shape and type."""
    return Result(milliseconds, array.astype("float32").tobytes())


def picture(milliseconds: float, array: Any) -> Result:
    """Makes a result from a NumPy array that holds rows of RGBA levels."""
    return Result(milliseconds, array.astype("uint8").tobytes(), array.shape[1])


@dataclass(frozen=True)
class Request:
    """What the benchmark asks of every workload."""

    frames: int
    cache: Path
    native: bool

    def median(self, run: Callable[[int], float], warm_up: int = 1) -> float:
        """Gives the median of the milliseconds that `run` reports, after some runs to warm up.

        `run` is passed a pose, which alternates between 0 and 1 so that a scene always has something to
        draw again. The last pose is 1, so the result does not depend on the number of runs.
        """

        def guarded(pose: int) -> float:
            signal.alarm(PATIENCE_SECONDS)
            return run(pose)

        def repeat(count: int, seconds: float) -> list[float]:
            times: list[float] = []
            start = time.perf_counter()
            while len(times) < count or time.perf_counter() - start < seconds:
                times += [guarded(0), guarded(1)]
            return times

        for remaining in range(warm_up, 0, -1):
            guarded(remaining % 2)
        repeat(0, SETTLING_SECONDS)
        return statistics.median(repeat(self.frames, MIN_SECONDS))

    def time(self, step: Callable[[int], object], warm_up: int = 1) -> float:
        """Gives the median time by the wall clock of a step that waits for its own work."""

        def run(pose: int) -> float:
            start = time.perf_counter()
            step(pose)
            return (time.perf_counter() - start) * 1e3

        return self.median(run, warm_up)


def main(workloads: Mapping[str, Callable[[Request], Result]]) -> NoReturn:
    """Runs the workloads that the command line names. One that fails does not stop the others."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("names", nargs="+", choices=list(workloads))
    parser.add_argument("--frames", type=int, required=True, help="the least number of timed runs")
    parser.add_argument("--cache", type=Path, required=True, help="where programs and models are installed")
    parser.add_argument("--native", action="store_true", help="use the program's own CPU back end")
    arguments = parser.parse_args()
    request = Request(arguments.frames, arguments.cache, arguments.native)
    failed = False
    for name in arguments.names:
        signal.alarm(PATIENCE_SECONDS)
        try:
            result = workloads[name](request)
        except Exception:  # noqa: BLE001
            traceback.print_exc()
            failed = True
        else:
            header = struct.pack("<ddI", result.megabytes, result.milliseconds, result.width)
            Path(name).write_bytes(header + result.words)
    sys.stdout.flush()
    # The toolkits destroy their devices in no set order when Python ends, and some crash on any driver.
    os._exit(failed)
