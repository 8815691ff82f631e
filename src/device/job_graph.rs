//! Timing the jobs of each command buffer, for `LAPILLI_DUMP=jobs`.
//!
//! One thread replays the commands, and forks a *phase* of jobs wherever work is shared. Times are those that a thread has run
//! on a processor, so there may be more workers than processors. The graph is printed as one line, with a `;` before each step:
//!
//! | Step | Meaning |
//! | --- | --- |
//! | `serial N` | The replaying thread worked for so many nanoseconds. |
//! | `release` | It offered a batch, which another worker may begin at once. That is a job of the next phase `batches`. |
//! | `NAME N N …` | It joined a phase, whose jobs were claimed in this order and took so long. |
//!
//! The record belongs to the process, so it is right only while one device at a time has work.

use std::cell::Cell;
use std::fmt::Write;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::diagnostic::report;
use crate::os::clock::thread_time;

static IS_RECORDING: AtomicBool = AtomicBool::new(false);
static RECORD: Mutex<JobRecord> = Mutex::new(JobRecord { steps: String::new(), jobs: Vec::new() });

thread_local! {
    /// When the replaying thread began the serial step that it is in. It is `None` inside a phase, and on other threads.
    static SERIAL_START: Cell<Option<u64>> = const { Cell::new(None) };
}

struct JobRecord {
    steps: String,
    /// The nanoseconds of each job since the last phase was joined.
    jobs: Vec<u64>,
}

/// The time that this thread has run since an earlier reading, less what reading the clock takes.
fn time_since(start: u64) -> u64 {
    let now = thread_time();
    (now - start).saturating_sub(thread_time() - now)
}

/// Runs `work` outside the serial step that this thread is in, if it is in one, and tells it whether it was.
fn between_serial_steps<R>(work: impl FnOnce(bool) -> R) -> R {
    let start = IS_RECORDING.load(Ordering::Relaxed).then(|| SERIAL_START.take()).flatten();
    if let Some(start) = start {
        _ = write!(RECORD.lock().steps, "; serial {}", time_since(start));
    }
    let result = work(start.is_some());
    if start.is_some() {
        SERIAL_START.set(Some(thread_time()));
    }
    result
}

/// Runs a replay, and prints its graph if that is wanted.
pub fn record<R>(is_wanted: bool, replay: impl FnOnce() -> R) -> R {
    if is_wanted {
        IS_RECORDING.store(true, Ordering::Relaxed);
        SERIAL_START.set(Some(thread_time()));
    }
    let result = replay();
    if is_wanted {
        between_serial_steps(|_| report!("job graph{}", std::mem::take(&mut RECORD.lock().steps)));
        SERIAL_START.set(None);
    }
    result
}

/// Runs work that forks jobs and joins them. Inside another phase, its jobs count as that one's.
pub fn phase<R>(name: &str, work: impl FnOnce() -> R) -> R {
    between_serial_steps(|is_outermost| {
        let result = work();
        if is_outermost {
            let JobRecord { steps, jobs } = &mut *RECORD.lock();
            _ = write!(steps, "; {name}");
            jobs.drain(..).for_each(|nanoseconds| _ = write!(steps, " {nanoseconds}"));
        }
        result
    })
}

/// Runs a job of a phase. Outside any phase it is part of the serial step.
#[inline]
pub fn job<R>(work: impl FnOnce() -> R) -> R {
    let is_timed = IS_RECORDING.load(Ordering::Relaxed)
        && rayon::current_thread_index().is_some()
        && SERIAL_START.get().is_none();
    let begun = is_timed.then(|| {
        let jobs = &mut RECORD.lock().jobs;
        jobs.push(0);
        (jobs.len() - 1, thread_time())
    });
    let result = work();
    if let Some((index, start)) = begun {
        let nanoseconds = time_since(start);
        RECORD.lock().jobs.get_mut(index).into_iter().for_each(|job| *job = nanoseconds);
    }
    result
}

/// Notes that a batch has been offered to the workers.
pub fn release() {
    between_serial_steps(|is_replaying| is_replaying.then(|| RECORD.lock().steps.push_str("; release")));
}

/// Runs a batch, which is a job whichever thread takes it.
pub fn batch<R>(work: impl FnOnce() -> R) -> R {
    between_serial_steps(|_| job(work))
}
