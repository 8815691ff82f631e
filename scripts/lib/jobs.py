"""Projects the speed of many workers from the job graphs that LAPILLI_DUMP=jobs prints.

Record with LAPILLI_THREADS set to the number of workers, so that the work is cut as it would be for them.
The first half of the command buffers is left out, as warming up. Of those with the same
phases, the one with the median time stands for all.
"""

import argparse
import heapq
import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

PREFIX = "lapilli: job graph"


@dataclass
class Totals:
    """For each kind of step, the nanoseconds of work in it, and those that it adds to the schedule."""

    work: Counter[str] = field(default_factory=Counter)
    elapsed: Counter[str] = field(default_factory=Counter)


def finish(jobs: list[int], releases: list[int], now: int, workers: int, latency: int) -> int:
    """Gives the time at which a phase ends, if each job in turn goes to the worker that is free first.

    The replaying thread is free from `now`. The others begin a job `latency` after its release.
    """
    if len(jobs) <= 1:
        return now + sum(jobs)
    free = [(0, latency)] * (workers - 1) + [(now, 0)]
    end = now
    for job, release in zip(jobs, releases + [now] * len(jobs)):
        start, delay = heapq.heappop(free)
        done = max(start, release + delay) + job
        heapq.heappush(free, (done, delay))
        end = max(end, done)
    return end


def simulate(graph: str, workers: int, latency: int) -> Totals:
    """Schedules one command buffer."""
    totals, now = Totals(), 0
    releases: list[int] = []
    for step in graph.split(";")[1:]:
        name, *words = step.split()
        times = [int(word) for word in words]
        if name == "release":
            releases.append(now)
            continue
        end = now + times[0] if name == "serial" else finish(times, releases, now, workers, latency)
        if name != "serial":
            releases = []
        totals.work[name] += sum(times)
        totals.elapsed[name] += end - now
        now = end
    return totals


def project(graphs: list[str], workers: int, latency: int) -> Totals:
    """Adds up the schedules of command buffers, with the median of each kind in place of each."""
    kinds: dict[tuple[str, ...], list[Totals]] = {}
    for graph in graphs:
        names = (step.split()[0] for step in graph.split(";")[1:])
        phases = tuple(name for name in names if name not in ("serial", "release"))
        kinds.setdefault(phases, []).append(simulate(graph, workers, latency))
    totals = Totals()
    for schedules in kinds.values():
        median = sorted(schedules, key=lambda schedule: schedule.elapsed.total())[len(schedules) // 2]
        for _ in schedules:
            totals.work.update(median.work)
            totals.elapsed.update(median.elapsed)
    return totals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path, help="a file with the driver's standard error")
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument(
        "--latency", type=float, default=5, help="the microseconds that a worker takes to wake"
    )
    arguments = parser.parse_args()
    if arguments.workers < 1:
        parser.error("there must be at least one worker")
    try:
        lines = arguments.log.read_text(errors="replace").splitlines()
        graphs = [line for line in lines if line.startswith(PREFIX)]
        totals = project(graphs[len(graphs) // 2 :], arguments.workers, round(1000 * arguments.latency))
    except (OSError, ValueError, IndexError) as error:
        sys.exit(f"simulate-jobs: cannot read {arguments.log}: {error}")
    work, elapsed = totals.work.total(), totals.elapsed.total()
    if not elapsed:
        sys.exit(f"simulate-jobs: {arguments.log} has no job graph: record one with LAPILLI_DUMP=jobs")
    for name, time in totals.elapsed.most_common():
        print(f"{name:12}{totals.work[name] / work:7.1%} of the work{time / elapsed:7.1%} of the time")
    print(f"{work / elapsed:.1f} times the speed of one worker, on {arguments.workers}")


if __name__ == "__main__":
    main()
