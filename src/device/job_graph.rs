//! Timing the jobs of each command buffer, and noting which waits for which, for `LAPILLI_DUMP=jobs`.
//!
//! A *job* is what one thread does from one fork or join to the next. Times are those that a thread has run on a processor,
//! so there may be more workers than processors. The graph is printed as one line, in which each job is
//! `; NAME NANOSECONDS`, followed by the places of the jobs that it waits for, counted from zero. A name that starts with `+`
//! continues the first of those on the same thread.
//!
//! The record belongs to the process, so it is right only while one device at a time has work.

use std::cell::Cell;
use std::fmt::Write;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use smallvec::{SmallVec, smallvec};

use crate::diagnostic::report;
use crate::os::clock::thread_time;

static IS_RECORDING: AtomicBool = AtomicBool::new(false);
static JOBS: Mutex<Vec<TimedJob>> = Mutex::new(Vec::new());

thread_local! {
    static ACTIVITY: Cell<Activity> = const { Cell::new(Activity::Unrecorded) };
}

/// The place of a job in the record.
#[derive(Clone, Copy)]
pub struct JobId(usize);

struct TimedJob {
    name: &'static str,
    is_continuation: bool,
    nanoseconds: u64,
    predecessors: SmallVec<[JobId; 1]>,
}

/// What a thread is doing.
#[derive(Clone, Copy)]
enum Activity {
    Unrecorded,
    /// The thread is in a phase, between two of its jobs.
    Claiming(Fork),
    /// The thread is in a job, and has been since this reading of its clock.
    Running(JobId, u64),
}

/// The name of a phase, with the job that forked it and the job that joins it.
#[derive(Clone, Copy)]
struct Fork(&'static str, JobId, JobId);

/// A set of jobs that may run side by side.
#[derive(Clone, Copy)]
pub struct Phase(Option<Fork>);

impl Phase {
    /// Runs work on this thread in which each [`job`] belongs to the phase.
    #[inline]
    pub fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        let outer = self.0.map(|fork| switch_to(Activity::Claiming(fork)));
        let result = work();
        outer.map(switch_to);
        result
    }

    /// Runs one job of the phase.
    #[inline]
    pub fn job<R>(self, work: impl FnOnce() -> R) -> R {
        self.enter(|| job(work))
    }
}

/// Stops the clock of the job that this thread is in, starts that of the next, and gives what the thread was doing.
#[cold]
fn switch_to(next: Activity) -> Activity {
    let previous = ACTIVITY.get();
    if let Activity::Running(JobId(place), start) = previous {
        let now = thread_time();
        // Reading the clock is a system call, whose time does not belong to the job.
        let nanoseconds = (now - start).saturating_sub(thread_time() - now);
        JOBS.lock().get_mut(place).into_iter().for_each(|job| job.nanoseconds += nanoseconds);
    }
    ACTIVITY.set(match next {
        Activity::Running(job, _) => Activity::Running(job, thread_time()),
        _ => next,
    });
    previous
}

#[inline]
fn activity() -> Activity {
    if IS_RECORDING.load(Ordering::Relaxed) { ACTIVITY.get() } else { Activity::Unrecorded }
}

#[cold]
fn add(name: &'static str, is_continuation: bool, predecessors: SmallVec<[JobId; 1]>) -> JobId {
    let mut jobs = JOBS.lock();
    jobs.push(TimedJob { name, is_continuation, nanoseconds: 0, predecessors });
    JobId(jobs.len() - 1)
}

#[cold]
fn add_continuation(of: JobId) -> JobId {
    let name = JOBS.lock().get(of.0).map_or("", |job| job.name);
    add(name, true, smallvec![of])
}

#[cold]
fn add_edge(from: JobId, JobId(to): JobId) {
    JOBS.lock().get_mut(to).into_iter().for_each(|job| job.predecessors.push(from));
}

/// Runs a replay, and prints its graph if that is wanted.
pub fn record<R>(is_wanted: bool, replay: impl FnOnce() -> R) -> R {
    if is_wanted {
        IS_RECORDING.store(true, Ordering::Relaxed);
        switch_to(Activity::Running(add("replay", false, smallvec![]), 0));
    }
    let result = replay();
    if is_wanted {
        switch_to(Activity::Unrecorded);
        let mut line = String::new();
        for job in JOBS.lock().drain(..) {
            _ = write!(
                line,
                "; {}{} {}",
                if job.is_continuation { "+" } else { "" },
                job.name,
                job.nanoseconds
            );
            job.predecessors.iter().for_each(|JobId(place)| _ = write!(line, " {place}"));
        }
        report!("job graph{line}");
    }
    result
}

/// Runs work that forks jobs and joins them.
#[inline]
pub fn phase<R>(name: &'static str, work: impl FnOnce(Phase) -> R) -> R {
    let fork = Join::begin().0.map(|start| Fork(name, start, add_continuation(start)));
    let result = work(Phase(fork));
    fork.map(|Fork(_, _, end)| switch_to(Activity::Running(end, 0)));
    result
}

/// Runs a job of the phase that this thread has entered. Outside any phase it is part of the job that the thread is in.
#[inline]
pub fn job<R>(work: impl FnOnce() -> R) -> R {
    let fork = if let Activity::Claiming(fork) = activity() { Some(fork) } else { None };
    let (result, last) = run_after(fork.map_or("", |fork| fork.0), fork.map(|fork| fork.1), work);
    if let (Some(Fork(_, _, end)), Some(last)) = (fork, last) {
        add_edge(last, end);
    }
    result
}

/// Ends the job that this thread is in, so that others can follow it, and goes on in a continuation.
#[inline]
pub fn release() -> Option<JobId> {
    let join @ Join(ended) = Join::begin();
    join.end(std::iter::empty());
    ended
}

/// Runs a job that follows a [`release`], and also gives what a [`Join`] names to follow it in turn.
#[inline]
pub fn run_after<R>(
    name: &'static str,
    release: Option<JobId>,
    work: impl FnOnce() -> R,
) -> (R, Option<JobId>) {
    let outer = release.map(|release| {
        let outer = switch_to(Activity::Unrecorded);
        switch_to(Activity::Running(add(name, false, smallvec![release]), 0));
        outer
    });
    let result = work();
    (result, if let Some(Activity::Running(last, _)) = outer.map(switch_to) { Some(last) } else { None })
}

/// A wait for some jobs. The time that it takes belongs to no job.
pub struct Join(Option<JobId>);

impl Join {
    /// Ends the job that this thread is in.
    #[inline]
    pub fn begin() -> Self {
        let Activity::Running(ended, _) = activity() else { return Join(None) };
        switch_to(Activity::Unrecorded);
        Join(Some(ended))
    }

    /// Goes on in a continuation, which also follows these jobs.
    #[inline]
    pub fn end(self, jobs: impl Iterator<Item = JobId>) {
        if let Some(next) = self.0.map(add_continuation) {
            jobs.for_each(|job| add_edge(job, next));
            switch_to(Activity::Running(next, 0));
        }
    }
}
