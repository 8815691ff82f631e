"""Runs real applications on Lapilli and on lavapipe, and prints a table of verdicts and speeds.

Logs and pictures go to target/apps/runs/. The status is 1 if any application fails on Lapilli.
"""

import argparse
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from applications import APPLICATIONS, BUILDS, ROOT, Outcome, glmark2_on_llvmpipe
from session import Failure, Session

RUNS = BUILDS / "runs"
# Edges may be covered differently, since the drivers need not round positions alike.
MAX_DIFFERENT_PIXELS = 0.01
MIN_SHARE_OF_RIVALS_PASSES = 0.98


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/apps", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"of {', '.join(APPLICATIONS)} (all)")
    add("--quick", action="store_true", help="add those that take seconds, and leave out the unnamed rest")
    add("--driver", type=Path, default=ROOT / "icd.json", metavar="MANIFEST", help="(the release build)")
    add("--rival", type=Path, metavar="MANIFEST", help="to compare with (the installed lavapipe)")
    add("--alone", action="store_true", help="run no rival, and compare nothing")
    add("--packages", action="store_true", help="only print the Debian packages that are needed")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in APPLICATIONS]:
        parser.error(f"no application is named {unknown[0]}")
    for manifest in (arguments.driver, arguments.rival):
        if manifest and not manifest.is_file():
            parser.error(f"there is no manifest at {manifest}")
    quick = [name for name, application in APPLICATIONS.items() if arguments.quick and application.is_quick]
    arguments.names = list(dict.fromkeys(quick + arguments.names)) or list(APPLICATIONS)
    return arguments


def attempt(run: Callable[[Session], Outcome], manifest: Path, folder: Path) -> tuple[Outcome | None, str]:
    """The outcome, unless the run failed, and its cell of the table."""
    folder.mkdir(parents=True)
    with Session(manifest.resolve(), folder) as session:
        start = time.monotonic()
        try:
            outcome = run(session)
        except (Failure, OSError) as failure:
            return None, f"failed: {failure}"
        seconds = time.monotonic() - start
    if outcome.picture:
        outcome.picture.save(folder / "picture.png")
    return outcome, f"{outcome.summary} ({seconds:.1f} s)"


def compare(ours: Outcome, rivals: Outcome, manifest: Path, folder: Path) -> tuple[bool, str]:
    if ours.picture and rivals.picture:
        share = ours.picture.difference(rivals.picture)
        return share <= MAX_DIFFERENT_PIXELS, f"{share:.2%} of pixels differ"
    if ours.passed is not None and rivals.passed:
        (folder / "missing.txt").write_text(
            "".join(f"{name}\n" for name in sorted(rivals.passed - ours.passed))
        )
        share = len(ours.passed & rivals.passed) / len(rivals.passed)
        return share >= MIN_SHARE_OF_RIVALS_PASSES, f"{share:.1%} of lavapipe's passes"
    if ours.score and rivals.score:
        remark = f"{ours.score / rivals.score:.2f}x lavapipe"
        native, _ = attempt(glmark2_on_llvmpipe, manifest, folder / "llvmpipe")
        if native and native.score:
            remark += f", {ours.score / native.score:.2f}x llvmpipe's OpenGL ({native.summary})"
        return True, remark
    return True, ""


def check(name: str, driver: Path, rival: Path | None) -> bool:
    """Prints one row of the table."""
    application, folder = APPLICATIONS[name], RUNS / name
    shutil.rmtree(folder, ignore_errors=True)
    try:
        application.prepare()
    except (subprocess.CalledProcessError, OSError):
        print(f"| {name} | FAIL | cannot be installed | | |", flush=True)
        return False
    ours, our_cell = attempt(application.run, driver, folder / "lapilli")
    rivals, rival_cell = attempt(application.run, rival, folder / "lavapipe") if rival else (None, "")
    passes, remark = compare(ours, rivals, driver, folder) if ours and rivals else (bool(ours), "")
    print(f"| {name} | {'pass' if passes else 'FAIL'} | {our_cell} | {rival_cell} | {remark} |", flush=True)
    return passes


def main() -> int:
    arguments = parse_arguments()
    needs_lavapipe = not arguments.alone and not arguments.rival
    if arguments.packages:
        packages = {package for name in arguments.names for package in APPLICATIONS[name].packages}
        print("vulkan-tools", *sorted(packages), *["mesa-vulkan-drivers"] * needs_lavapipe)
        return 0
    rival = None if arguments.alone else arguments.rival
    if needs_lavapipe:
        installed = sorted(Path("/usr/share/vulkan/icd.d").glob("lvp_icd*.json"))
        if not installed:
            sys.exit("apps: lavapipe is not installed; see --rival and --alone")
        # Of i686 and x86_64, the second.
        rival = installed[-1]
    print(
        "| Application | Verdict | Lapilli | lavapipe | Comparison |\n| --- | --- | --- | --- | --- |",
        flush=True,
    )
    verdicts = [check(name, arguments.driver, rival) for name in arguments.names]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
