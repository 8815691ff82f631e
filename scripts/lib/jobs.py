"""Projects the speed of many workers from the job graphs that LAPILLI_DUMP=jobs prints.

Record with LAPILLI_THREADS set to the number of workers, so that the work is cut as it would be for them.
The first half of the command buffers is left out, as warming up. Of those with about as many jobs of each
kind, the one with the median time stands for all.
"""

import argparse
import heapq
import sys
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

PREFIX = "lapilli: job graph"


@dataclass
class Job:
    """What one thread does from one fork or join to the next."""

    name: str
    nanoseconds: int
    is_continuation: bool
    # The number of jobs that it still waits for.
    waits: int
    successors: list[int] = field(default_factory=list)


@dataclass
class Totals:
    """For each kind of job, the nanoseconds of its work, and its share of those of the schedule."""

    work: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    elapsed: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))


def parse(graph: str) -> list[Job]:
    rows = [step.split() for step in graph.split(";")[1:]]
    jobs = [Job(name.lstrip("+"), int(time), name[0] == "+", len(after)) for name, time, *after in rows]
    for place, row in enumerate(rows):
        for predecessor in row[2:]:
            jobs[int(predecessor)].successors.append(place)
    return jobs


class Schedule:
    """Gives each job to a free worker, in the order in which the jobs become ready.

    The worker whose job makes another ready can begin that at once, and goes on first with a continuation.
    Any other worker can begin it `latency` later.
    """

    def __init__(self, jobs: list[Job], workers: int, latency: int) -> None:
        self.jobs, self.latency, self.now = jobs, latency, 0
        self.free = list(range(workers))
        # Jobs by the time at which any worker can begin them, each with the worker that made it ready.
        self.ready = [(0, place, 0) for place, job in enumerate(jobs) if not job.waits]
        # Jobs by the time at which they end, each with its worker.
        self.running: list[tuple[int, int, int]] = []
        self.totals = Totals()

    def begin(self, place: int, worker: int) -> None:
        job = self.jobs[place]
        self.totals.work[job.name] += job.nanoseconds
        heapq.heappush(self.running, (self.now + job.nanoseconds, place, worker))

    def pass_time(self, until: int) -> None:
        """Divides the time among the jobs that run in it."""
        names = [self.jobs[place].name for _, place, _ in self.running] or ["waking"]
        for name in names:
            self.totals.elapsed[name] += (until - self.now) / len(names)
        self.now = until

    def end_next(self) -> None:
        self.pass_time(self.running[0][0])
        _, ended, worker = heapq.heappop(self.running)
        successors = self.jobs[ended].successors
        for place in successors:
            self.jobs[place].waits -= 1
        freed = sorted({place for place in successors if not self.jobs[place].waits})
        freed.sort(key=lambda place: not self.jobs[place].is_continuation)
        for place in freed[1:]:
            heapq.heappush(self.ready, (self.now + self.latency, place, worker))
        if freed:
            self.begin(freed[0], worker)
        elif self.ready and self.ready[0][2] == worker:
            self.begin(heapq.heappop(self.ready)[1], worker)
        else:
            self.free.append(worker)

    def run(self) -> Totals:
        while self.ready or self.running:
            if self.ready and self.free and (not self.running or self.ready[0][0] < self.running[0][0]):
                self.pass_time(max(self.now, self.ready[0][0]))
                self.begin(heapq.heappop(self.ready)[1], self.free.pop())
            else:
                self.end_next()
        if any(job.waits for job in self.jobs):
            raise ValueError("some jobs wait for each other")
        return self.totals


def project(graphs: list[str], workers: int, latency: int) -> Totals:
    """Adds up the schedules of command buffers, with the median of each kind in place of each."""
    kinds: defaultdict[tuple[tuple[str, int], ...], list[Totals]] = defaultdict(list)
    for jobs in map(parse, graphs):
        names = [job.name for job in jobs]
        kind = tuple((name, names.count(name).bit_length()) for name in sorted(set(names)))
        kinds[kind].append(Schedule(jobs, workers, latency).run())
    totals = Totals()
    for schedules in kinds.values():
        median = sorted(schedules, key=lambda schedule: sum(schedule.elapsed.values()))[len(schedules) // 2]
        for name, time in median.work.items():
            totals.work[name] += time * len(schedules)
        for name, time in median.elapsed.items():
            totals.elapsed[name] += time * len(schedules)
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
    work, elapsed = sum(totals.work.values()), sum(totals.elapsed.values())
    if not elapsed:
        sys.exit(f"simulate-jobs: {arguments.log} has no job graph: record one with LAPILLI_DUMP=jobs")
    for name, time in sorted(totals.elapsed.items(), key=lambda pair: -pair[1]):
        print(f"{name:12}{totals.work[name] / work:7.1%} of the work{time / elapsed:7.1%} of the time")
    print(f"{work / elapsed:.1f} times the speed of one worker, on {arguments.workers}")


if __name__ == "__main__":
    main()
