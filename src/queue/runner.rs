//! Running batches, on a worker or on the queue's thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ash::vk;
use once_cell::sync::OnceCell;
use parking_lot::Mutex;

use super::executor::CommandExecutor;
use super::inbox::{Errand, Inbox, Turn};
use super::retention::Retention;
use super::{Batch, lookahead};
use crate::device::{Poller, Runtime, Watchdog};
use crate::pipeline::Compiler;
use crate::resource::sync::{self, Needed};

/// A worker that has run out of batches polls for this long, which is enough for the application to wake and submit again.
const BATCH_POLL_LIMIT: Duration = Duration::from_micros(100);

/// What a queue shares with the threads that run its batches. On a lost device they go on taking batches, and drop them.
pub struct BatchRunner {
    pub runtime: Arc<Runtime>,
    pub compiler: Arc<Compiler>,
    pub inbox: Inbox,
    /// The watchdog starts with the queue's thread, unless hangs have no limit.
    pub watchdog: OnceCell<Option<Watchdog>>,
    poller: Poller,
    retained: Mutex<RetainedExecutor>,
}

impl BatchRunner {
    pub fn new(runtime: &Arc<Runtime>, compiler: &Arc<Compiler>) -> Self {
        Self {
            runtime: runtime.clone(),
            compiler: compiler.clone(),
            inbox: Inbox::default(),
            watchdog: OnceCell::new(),
            poller: Poller::new(if runtime.settings.disabled.polling {
                Duration::ZERO
            } else {
                BATCH_POLL_LIMIT
            }),
            retained: Mutex::new(RetainedExecutor {
                executor: None,
                retention: Retention::new(Instant::now()),
            }),
        }
    }

    /// Adds batches, and sets a thread to work unless one is. The workers and the queue's thread have started.
    ///
    /// # Safety
    ///
    /// Each batch meets the condition of [`super::Queue::submit`].
    pub unsafe fn push(self: &Arc<Self>, batches: Vec<Batch>) -> Result<(), vk::Result> {
        if let Some(turn) = self.inbox.push(batches)? {
            self.begin(turn);
        }
        Ok(())
    }

    /// Does what the start of a turn needs. The inbox itself wakes the queue's thread.
    fn begin(self: &Arc<Self>, turn: Turn) {
        match turn {
            Turn::Worker => {
                let runner = self.clone();
                self.runtime.workers.detach(move || runner.drain());
            }
            Turn::Nobody => self.compiler.resume_guesses(),
            Turn::QueueThread => {}
        }
    }

    /// Runs batches on a worker for as long as it has the turn.
    fn drain(self: &Arc<Self>) {
        loop {
            // A host copy may be waiting for this worker, and the queue's thread takes its place in line behind that.
            match self.inbox.take_for_worker(&self.poller, || !self.runtime.is_executing()) {
                Ok(batch) => self.run(batch),
                Err(turn) => return self.begin(turn),
            }
        }
    }

    /// The body of the queue's thread.
    pub fn serve(self: &Arc<Self>) {
        loop {
            match self.inbox.next_errand() {
                Errand::Run(batch) => {
                    self.run(batch);
                    self.begin(self.inbox.pass_turn());
                }
                // A worker that has the executor sets the alarm again when its batch is over.
                Errand::ReleaseMemory => {
                    if let Some(mut retained) = self.retained.try_lock() {
                        retained.release_if_due(Instant::now());
                    }
                }
                Errand::CompileGuesses => self.compiler.resume_guesses(),
                Errand::End => return,
            }
        }
    }

    fn run(&self, batch: Batch) {
        let mut retained = self.retained.lock();
        // SAFETY: every batch in the inbox came through `push`.
        match catch_unwind(AssertUnwindSafe(|| unsafe { self.try_run(batch, &mut retained) })) {
            Ok(Ok(())) => {}
            Ok(Err(error)) => self.runtime.lose(&format!("a submission failed with {error:?}")),
            Err(_) => self.runtime.lose("an internal error stopped a submission"),
        }
        if self.runtime.is_lost() {
            retained.executor = None;
        }
        let alarm = retained.retention.deadline();
        drop(retained);
        self.inbox.finish(alarm);
    }

    /// Waits, works and signals for one batch.
    ///
    /// # Safety
    ///
    /// The batch meets the condition of [`super::Queue::submit`].
    unsafe fn try_run(&self, batch: Batch, retained: &mut RetainedExecutor) -> Result<(), vk::Result> {
        let Self { runtime, compiler, .. } = self;
        let watchdog = self.watchdog.get().and_then(Option::as_ref);
        sync::wait(runtime, &batch.waits, Needed::All, Duration::MAX)?;
        *runtime.running.lock() = batch.names;
        // SAFETY: the caller's promise.
        unsafe { lookahead::compile(compiler, &batch.command_buffers) }?;
        let has_commands = !batch.command_buffers.is_empty();
        // Each recording is let go before the signals, so that a reset finds its memory free to use again.
        for recording in batch.command_buffers {
            watchdog.inspect(|watchdog| watchdog.set_busy(true));
            let executor = retained.executor.get_or_insert_with(|| CommandExecutor::new(runtime, compiler));
            // SAFETY: the caller's promise.
            let outcome = unsafe { executor.run(&recording) };
            watchdog.inspect(|watchdog| watchdog.set_busy(false));
            outcome?;
        }
        if has_commands {
            retained.note_submission();
        }
        if let Some(job) = batch.job {
            job();
        }
        batch.signals.iter().for_each(|point| point.signal(runtime));
        Ok(())
    }
}

/// An executor that is made when there is work, and dropped to give its memory back.
struct RetainedExecutor {
    executor: Option<CommandExecutor>,
    retention: Retention,
}

impl RetainedExecutor {
    fn release_if_due(&mut self, now: Instant) {
        if self.retention.release(now) {
            self.executor = None;
        }
    }

    /// Notes how much memory a submission's command buffers needed, and frees it if that is due.
    fn note_submission(&mut self) {
        let now = Instant::now();
        self.retention.note(self.executor.as_mut().map_or(0, CommandExecutor::take_peak_bytes), now);
        self.release_if_due(now);
    }
}
