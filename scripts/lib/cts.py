"""Runs cases of the Vulkan CTS through deqp-runner, on the deqp-vk that DEQP_VK names.

Counts and failing names go to the section NAME of cts-runs/results.md. Logs, and a list of the failures to
run again, go to target/cts/NAME/. Pass, Skip (NotSupported) and Warn are not failures, and every other
verdict is.
"""

import argparse
import contextlib
import csv
import ctypes
import fnmatch
import html
import os
import random
import re
import shutil
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = "dEQP-VK."
CHROMIUM_LOADER = Path("/usr/lib/chromium/libvulkan.so.1")
EXCLUSION_FILES = ["excluded-tests.txt", "test-issues.txt"]
# The verdict for a listed case that this build of the CTS does not have.
ABSENT = "Absent"
# The verdict for a failure of a case that this page explains.
EXCUSED = "Excused"
EXCUSES = ROOT / "cts-runs/wrong-cases.md"
RESULTS = ROOT / "cts-runs/results.md"
NOT_FAILURES = ["Pass", "Warn", "Skip", ABSENT, EXCUSED]

# For each case, the verdicts that a CSV list gives for other drivers, by column heading.
Cases = dict[str, dict[str, str]]


def warn(message: str) -> None:
    print(f"cts: {message}", file=sys.stderr)


def shard(text: str) -> tuple[int, int]:
    number, count = map(int, text.split("/"))
    if not 1 <= number <= count:
        raise ValueError
    return number, count


def results_name(text: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", text):
        raise ValueError
    return text


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/cts", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="+", help="a list (a name on each line, or CSV), a group, or a pattern with *")
    add("--sample", type=int, metavar="N", help="run N of the cases, picked at random")
    add("--seed", type=int, default=1, help="of the sample (1)")
    add("--shard", type=shard, metavar="K/N", help="run the Kth of N equal shares")
    add("--name", type=results_name, help="of the results (after the first list or pattern)")
    add("--no-record", action="store_true", help="write nothing in cts-runs/")
    add("--driver", type=Path, metavar="MANIFEST", help="run on this driver, and build nothing")
    add("--loader", type=Path, metavar="LIBRARY", help="a 1.4 loader (chromium-common's, else the system's)")
    add("--cts-source", type=Path, metavar="FOLDER", help="for Khronos's exclusions (found from the build)")
    add("--jobs", type=int, default=0, help="processes at a time (one for each core)")
    add("--timeout", type=int, default=60, metavar="SECONDS", help="for each case (60)")
    arguments = parser.parse_intermixed_args()
    if arguments.name is None:
        first = arguments.cases[0]
        stem = Path(first).stem if Path(first).is_file() else first.removeprefix(PACKAGE)
        parts = [re.sub(r"[^\w.]+", "-", stem).strip(".-") or "all"]
        parts += [f"sample-{arguments.sample}"] if arguments.sample else []
        parts += ["{}-of-{}".format(*arguments.shard)] if arguments.shard else []
        arguments.name = "-".join(parts)
    return arguments


def find_loader(chosen: Path | None) -> tuple[str, str]:
    """Returns the loader's library and its version."""
    path = chosen or (CHROMIUM_LOADER if CHROMIUM_LOADER.exists() else None)
    library = str(path.resolve()) if path else "libvulkan.so.1"
    packed = ctypes.c_uint32()
    try:
        ctypes.CDLL(library).vkEnumerateInstanceVersion(ctypes.byref(packed))
    except (OSError, AttributeError) as error:
        sys.exit(f"cts: cannot use the loader: {error}")
    version = (packed.value >> 22, packed.value >> 12 & 0x3FF, packed.value & 0xFFF)
    text = ".".join(map(str, version))
    if version < (1, 4):
        warn(f"with loader {text} the CTS skips its checks of 1.4; install chromium-common or use --loader")
    return library, text


class Cts:
    """A build of the CTS, and the folder that one run of it works in."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.program = Path(os.environ["DEQP_VK"]).resolve()
        self.folder: Path = ROOT / "target/cts" / arguments.name
        self.logs = self.folder / "logs"
        self.folder.mkdir(parents=True, exist_ok=True)
        loader, loader_version = find_loader(arguments.loader)
        self.facts = {"Loader": loader_version}
        self.options = [f"--deqp-vk-library-path={loader}"]
        manifest = (arguments.driver or ROOT / "icd.json").resolve()
        if not manifest.is_file():
            sys.exit(f"cts: there is no manifest at {manifest}")
        self.environment = os.environ | {
            "VK_ICD_FILENAMES": str(manifest),
            "VK_DRIVER_FILES": str(manifest),
            "VK_LOADER_LAYERS_DISABLE": "~implicit~",
        }

    def write_list(self, name: str, cases: Iterable[str]) -> Path:
        path = self.folder / name
        path.write_text("".join(f"{case}\n" for case in cases))
        return path

    def list_cases(self, selection: str) -> list[str]:
        """Asks the CTS which of its cases an option selects."""
        log = f"--deqp-log-filename={self.folder / 'list.qpa'}"
        command = [str(self.program), *self.options, "--deqp-runmode=stdout-caselist", log, selection]
        result = subprocess.run(
            command,
            cwd=self.program.parent,
            env=self.environment,
            capture_output=True,
            text=True,
            check=False,
        )
        if result.returncode != 0:
            sys.exit(f"cts: deqp-vk could not list its cases: {result.stderr.strip()}")
        return re.findall(r"^TEST: (.*)$", result.stdout, re.MULTILINE)

    def exclusions(self, source: Path | None) -> list[str]:
        """The patterns of the cases that Khronos leaves out."""
        for folder in self.program.parents:
            cache = folder / "CMakeCache.txt"
            if source is None and cache.is_file():
                home = re.search(r"^CMAKE_HOME_DIRECTORY:\w+=(.*)$", cache.read_text(), re.MULTILINE)
                source = Path(home[1]) if home else None
        lists = source / "external/vulkancts/mustpass/main/src" if source else None
        if lists is None or not lists.is_dir():
            warn("cannot find the CTS's source, so Khronos's exclusions do not apply; use --cts-source")
            return []
        return [pattern for name in EXCLUSION_FILES for pattern in read_list(lists / name)]

    def run(self, cases: Cases, jobs: int, timeout: int) -> dict[str, str]:
        """Returns each case's verdict."""
        shutil.rmtree(self.logs, ignore_errors=True)
        command = ["deqp-runner", "run", "--deqp", str(self.program), "--output", str(self.logs)]
        command += ["--caselist", str(self.write_list("cases.txt", cases))]
        command += ["--shader-cache-dir", str(self.folder), "--jobs", str(jobs), "--timeout", str(timeout)]
        command += ["--", *self.options, "--deqp-log-images=disable", "--deqp-log-shader-sources=disable"]
        with subprocess.Popen(
            command, env=self.environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ) as runner:
            transcript = show_progress(runner.stdout or [], self.logs)
        (self.folder / "runner.log").write_text(transcript)
        results = self.logs / "results.csv"
        if not results.exists():
            sys.exit(f"{transcript}\ncts: deqp-runner gave no results")
        for fact, label in [("CTS", "dEQP version"), ("Device", "deviceName")]:
            found = re.search(rf"^{label}: (.*)$", transcript, re.MULTILINE)
            self.facts[fact] = found[1] if found else "unknown"

        reported = {row[0]: row[1] for row in csv.reader(results.read_text().splitlines())}
        verdicts = {case: reported.get(case, "Missing") for case in cases}
        # A case goes missing when the CTS does not have it, but also when the driver dies before it starts.
        if missing := {case for case, verdict in verdicts.items() if verdict == "Missing"}:
            known = self.list_cases(f"--deqp-caselist-file={self.write_list('missing.txt', sorted(missing))}")
            verdicts |= dict.fromkeys(missing.difference(known), ABSENT)
        return verdicts

    def reasons(self, failures: Iterable[str]) -> dict[str, str]:
        """The CTS's own line on each failure or, if its process died, the log that tells how."""
        last_started: dict[str, Path] = {}
        for log in sorted(self.logs.glob("*.log")):
            for case in re.findall(r"Test case '(.*)'\.\.", log.read_text(errors="replace"))[-1:]:
                last_started[case] = log
        reasons = {}
        for case in failures:
            record = self.logs / f"{case}.qpa"
            text = record.read_text(errors="replace") if record.exists() else ""
            if result := re.search(r'<Result StatusCode="\w+">([^<]*)</Result>', text):
                reasons[case] = " ".join(html.unescape(result[1]).split())
            else:
                reasons[case] = f"see {last_started.get(case, self.folder / 'runner.log')}"
        return reasons


def show_progress(lines: Iterable[str], logs: Path) -> str:
    """Passes on deqp-runner's running counts, sparingly if they go to a file. Returns all else it said."""
    terminal = sys.stderr.isatty()
    transcript, next_time = [], 0.0
    for line in lines:
        if not line.startswith("Pass: "):
            transcript.append(line)
        elif time.monotonic() >= next_time:
            progress = f"{line.strip()}, Begun in open batches: {count_begun(logs)}"
            print(f"\r\033[K{progress}" if terminal else f"{progress}\n", end="", file=sys.stderr, flush=True)
            next_time = time.monotonic() + (5 if terminal else 30)
    print(file=sys.stderr)
    return "".join(transcript)


def count_begun(logs: Path) -> int:
    """deqp-runner counts cases only when their batch of thousands ends, but its logs grow case by case."""
    count = 0
    for log in logs.glob("c[0-9]*.qpa"):
        with contextlib.suppress(FileNotFoundError):
            count += log.read_bytes().count(b"#beginTestCaseResult")
    return count


def read_list(path: Path) -> Cases:
    """Reads the first column of a list. A heading row names the drivers whose verdicts the others hold."""
    rows = [[cell.strip() for cell in row] for row in csv.reader(path.read_text().splitlines()) if row]
    drivers = rows[0][1:] if rows and not rows[0][0].startswith((PACKAGE, "#")) else []
    return {row[0]: dict(zip(drivers, row[1:], strict=False)) for row in rows if row[0].startswith(PACKAGE)}


def select_cases(cts: Cts, arguments: argparse.Namespace) -> Cases:
    cases: Cases = {}
    for source in arguments.cases:
        if Path(source).is_file():
            found = read_list(Path(source))
        elif "/" in source:
            sys.exit(f"cts: there is no list at {source}")
        else:
            pattern = PACKAGE + source.removeprefix(PACKAGE)
            found = {case: {} for case in cts.list_cases(f"--deqp-case={pattern},{pattern}.*")}
        if not found:
            sys.exit(f"cts: '{source}' gives no case")
        cases = found | cases

    patterns = cts.exclusions(arguments.cts_source)
    excluded = re.compile("|".join(map(fnmatch.translate, patterns)) or "$")
    names = sorted(case for case in cases if not excluded.match(case))
    if arguments.sample and arguments.sample < len(names):
        names = sorted(random.Random(arguments.seed).sample(names, arguments.sample))
    if arguments.shard:
        number, count = arguments.shard
        names = names[number - 1 :: count]
    if not names:
        sys.exit("cts: no case is left to run")
    return {name: cases[name] for name in names}


def excuse(verdicts: dict[str, str]) -> dict[str, str]:
    """Only a plain failure can be the case's own fault: never a crash or a timeout."""
    headings = [line for line in EXCUSES.read_text().splitlines() if line.startswith("## ")]
    patterns = re.findall(r"`(.*?)`", " ".join(headings))
    failed = [case for case, verdict in verdicts.items() if verdict == "Fail"]
    return verdicts | {case: EXCUSED for pattern in patterns for case in fnmatch.filter(failed, pattern)}


def describe_selection(arguments: argparse.Namespace) -> str:
    """Names lists without their folders, which mean nothing on another machine."""
    parts = [f"`{Path(source).name}`" for source in arguments.cases]
    parts += [f"a sample of {arguments.sample} with seed {arguments.seed}"] if arguments.sample else []
    parts += ["shard {} of {}".format(*arguments.shard)] if arguments.shard else []
    return ", ".join(parts)


def describe_commit() -> str:
    def git(*arguments: str) -> str:
        command = ["git", "-C", str(ROOT), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()

    if not shutil.which("git") or not (commit := git("rev-parse", "--short=12", "HEAD")):
        return "unknown"
    return commit + (" with changes" if git("status", "--porcelain", "--", ":!cts-runs") else "")


def group_table(cases: Cases, verdicts: dict[str, str]) -> str:
    """Counts by group, one level below what all the cases share, as a Markdown table."""
    paths = {case: case.split(".")[1:-1] for case in cases}
    depth = len(os.path.commonprefix(list(paths.values()))) + 1
    groups: dict[str, Counter[str]] = {}
    for case, verdict in verdicts.items():
        counts = groups.setdefault(".".join(paths[case][:depth]), Counter())
        counts.update(["Cases", verdict if verdict in NOT_FAILURES else "Failed"])
        counts.update(f"{driver} passes" for driver, theirs in cases[case].items() if theirs == "Pass")
    total = sum(groups.values(), Counter[str]())

    rivals = dict.fromkeys(f"{driver} passes" for theirs in cases.values() for driver in theirs)
    rare = [verdict for verdict in [EXCUSED, ABSENT] if total[verdict]]
    columns = ["Cases", "Pass", "Warn", "Skip", "Failed", *rare, *rivals]
    rows = [["Group", *columns], ["---"] * (len(columns) + 1)]
    for group, counts in [*sorted(groups.items()), ("All", total)]:
        rows.append([group, *(str(counts[column]) for column in columns)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = "".join("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in rows)

    ran = total["Cases"] - total["Skip"] - total[ABSENT]
    good = total["Pass"] + total["Warn"]
    lines = [f"Of the {ran} cases that ran, {good} passed or warned ({good / max(ran, 1):.2%})."]
    for rival in rivals:
        driver = rival.removesuffix(" passes")
        ours = [verdicts[case] for case in cases if cases[case].get(driver) == "Pass"]
        share = ours.count("Pass") / max(len(ours), 1)
        lines.append(f"Of the {len(ours)} that {driver} passes, {ours.count('Pass')} passed ({share:.2%}).")
    lines += [f"Excused cases failed for a reason in [{EXCUSES.name}]({EXCUSES.name})."] * bool(
        total[EXCUSED]
    )
    lines += ["Absent cases are not in this build of the CTS."] * bool(total[ABSENT])
    return table + "\n" + "".join(f"{line}\n" for line in lines)


def record(name: str, text: str) -> None:
    """Puts a run on the page of results, in the place of the last run of that name."""
    head, *sections = re.split(r"^## ", RESULTS.read_text(), flags=re.MULTILINE)
    runs = {section.partition("\n")[0]: section for section in sections} | {name: f"{name}\n\n{text}"}
    RESULTS.write_text("\n\n## ".join(part.strip() for part in [head, *runs.values()]) + "\n")


def main() -> int:
    arguments = parse_arguments()
    commit = describe_commit()
    cts = Cts(arguments)
    cases = select_cases(cts, arguments)
    print(f"Running {len(cases)} cases, with logs in {cts.logs}", file=sys.stderr)
    verdicts = excuse(cts.run(cases, arguments.jobs, arguments.timeout))
    failures = {case: verdict for case, verdict in verdicts.items() if verdict not in NOT_FAILURES}
    cts.write_list("failures.txt", failures)
    for case, reason in cts.reasons(failures).items():
        print(f"{failures[case]} {case}: {reason}")

    facts = {"Cases": describe_selection(arguments), "Commit": commit, **dict(sorted(cts.facts.items()))}
    facts |= {name: os.environ[name] for name in ["LAPILLI_ISA", "LAPILLI_THREADS"] if name in os.environ}
    summary = "".join(f"- {fact}: {value}\n" for fact, value in facts.items())
    summary += "\n" + group_table(cases, verdicts)
    print(f"\n{summary}", end="")
    if not arguments.no_record:
        listed = failures | {case: verdict for case, verdict in verdicts.items() if verdict == EXCUSED}
        names = "".join(f"- `{case}`: {verdict}\n" for case, verdict in listed.items())
        record(arguments.name, f"{summary}\n{names}")
        print(f"Recorded in {RESULTS.relative_to(ROOT)}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
