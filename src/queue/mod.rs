//! Submission, and the executor that replays command buffers on the workers.
//!
//! A queue is a thread that takes batches in order. It does all the waiting, for semaphores and events, so
//! a worker never blocks. It starts with the first submission and sleeps when there is none.

mod bound;
mod executor;
mod queries;
mod retention;

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use ash::vk;
use parking_lot::Mutex;

use crate::command::Recording;
use crate::device::{self, Condvar, Runtime, Watchdog};
use crate::diagnostic::report;
use crate::host_memory;
use crate::pipeline::Compiler;
use crate::queue::executor::CommandExecutor;
use crate::queue::retention::Retention;
use crate::resource::sync::{self, Needed, TimePoint};

/// One unit of submission: it waits, works, then signals.
#[derive(Default)]
pub struct Batch {
    pub waits: Vec<TimePoint>,
    pub command_buffers: Vec<Arc<Recording>>,
    /// The names that the application has given to the command buffers.
    pub names: Option<String>,
    /// Work for the queue's own thread, such as a presentation. It is dropped unrun if the device is lost.
    pub job: Option<Box<dyn FnOnce() + Send>>,
    pub signals: Vec<TimePoint>,
}

pub struct Queue {
    runtime: Arc<Runtime>,
    compiler: Arc<Compiler>,
    inbox: Arc<Inbox>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Queue {
    pub fn new(runtime: &Arc<Runtime>, compiler: &Arc<Compiler>) -> Self {
        Self {
            runtime: runtime.clone(),
            compiler: compiler.clone(),
            inbox: Arc::default(),
            thread: Mutex::default(),
        }
    }

    /// Hands a batch to the queue's thread, and returns without waiting for it.
    ///
    /// # Safety
    ///
    /// The memory and the descriptor sets whose addresses the batch's commands hold are alive until it has run.
    pub unsafe fn submit(&self, batch: Batch) -> Result<(), vk::Result> {
        // SAFETY: the caller's promise.
        unsafe { self.submit_all(vec![batch]) }
    }

    /// Submits every batch, or on failure none.
    ///
    /// # Safety
    ///
    /// Each batch meets the condition of [`Queue::submit`].
    pub unsafe fn submit_all(&self, batches: Vec<Batch>) -> Result<(), vk::Result> {
        self.runtime.status()?;
        host_memory::check()?;
        self.start()?;
        self.inbox.push(batches)
    }

    pub fn wait_idle(&self) -> Result<(), vk::Result> {
        // Nothing runs in a forked child, and an error would keep its exit handlers from ending well.
        if self.runtime.is_inherited() {
            return Ok(());
        }
        self.inbox.wait_until_drained();
        self.runtime.status()
    }

    fn start(&self) -> Result<(), vk::Result> {
        let mut thread = self.thread.lock();
        if thread.is_none() {
            // Even saying that a thread cannot start takes memory from the C library, for this one's thread-local data.
            host_memory::probe(host_memory::THREAD_START_BYTES)?;
            self.runtime.claim_for_process();
            self.runtime.workers.pool()?;
            let (runtime, compiler, inbox) =
                (self.runtime.clone(), self.compiler.clone(), self.inbox.clone());
            let limit = runtime.settings.hang_limit;
            let watchdog = (!limit.is_zero()).then(|| Watchdog::start(runtime.clone(), limit)).transpose();
            let started = watchdog.and_then(|watchdog| {
                device::spawn("lapilli-queue".into(), move || serve(&runtime, &compiler, &inbox, watchdog))
            });
            *thread = Some(started.map_err(|error| {
                report!("cannot start the queue's thread: {error}");
                vk::Result::ERROR_OUT_OF_HOST_MEMORY
            })?);
        }
        Ok(())
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.inbox.close();
        if let Some(thread) = self.thread.get_mut().take() {
            _ = thread.join();
        }
    }
}

/// The body of a queue's thread. On a lost device it goes on taking batches, and drops them.
fn serve(runtime: &Arc<Runtime>, compiler: &Arc<Compiler>, inbox: &Inbox, watchdog: Option<Watchdog>) {
    let mut executor = RetainedExecutor { executor: None, retention: Retention::new(Instant::now()) };
    loop {
        if executor.retention.deadline().is_some_and(|deadline| inbox.stays_empty_until(deadline)) {
            executor.release_if_due(Instant::now());
        }
        let Some(batch) = inbox.take() else { return };
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            // SAFETY: every batch in the inbox came through `Queue::submit_all`.
            unsafe { run(batch, runtime, compiler, &mut executor, watchdog.as_ref()) }
        }));
        match outcome {
            Ok(Ok(())) => {}
            Ok(Err(error)) => runtime.lose(&format!("a submission failed with {error:?}")),
            Err(_) => runtime.lose("an internal error stopped a submission"),
        }
        if runtime.is_lost() {
            executor.executor = None;
        }
        inbox.finish();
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

/// Waits, works and signals for one batch.
///
/// # Safety
///
/// The batch meets the condition of [`Queue::submit`].
unsafe fn run(
    batch: Batch,
    runtime: &Arc<Runtime>,
    compiler: &Arc<Compiler>,
    retained: &mut RetainedExecutor,
    watchdog: Option<&Watchdog>,
) -> Result<(), vk::Result> {
    sync::wait(runtime, &batch.waits, Needed::All, Duration::MAX)?;
    *runtime.running.lock() = batch.names;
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

/// The batches on their way to a queue's thread.
#[derive(Default)]
struct Inbox {
    state: Mutex<InboxState>,
    arrived: Condvar,
    drained: Condvar,
}

#[derive(Default)]
struct InboxState {
    batches: VecDeque<Batch>,
    /// How many batches there have ever been, and how many of them are over.
    submitted: u64,
    finished: u64,
    closed: bool,
}

impl Inbox {
    fn push(&self, batches: Vec<Batch>) -> Result<(), vk::Result> {
        let mut state = self.state.lock();
        state.batches.try_reserve(batches.len()).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        state.submitted += batches.len() as u64;
        state.batches.extend(batches);
        drop(state);
        self.arrived.notify_one();
        Ok(())
    }

    /// Sleeps until there is a batch, but no longer than until the deadline. Says whether that came first.
    fn stays_empty_until(&self, deadline: Instant) -> bool {
        let is_empty = |state: &mut InboxState| state.batches.is_empty() && !state.closed;
        self.arrived.wait_while_until(&mut self.state.lock(), is_empty, deadline)
    }

    /// Sleeps until there is a batch, or until there will be no more.
    fn take(&self) -> Option<Batch> {
        let mut state = self.state.lock();
        self.arrived.wait_while(&mut state, |state| state.batches.is_empty() && !state.closed);
        state.batches.pop_front()
    }

    fn finish(&self) {
        self.state.lock().finished += 1;
        self.drained.notify_all();
    }

    /// Waits for the batches submitted so far. It leaves out what other threads submit meanwhile, which may never end.
    fn wait_until_drained(&self) {
        let mut state = self.state.lock();
        let submitted = state.submitted;
        self.drained.wait_while(&mut state, |state| state.finished < submitted);
    }

    fn close(&self) {
        self.state.lock().closed = true;
        self.arrived.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Duration;

    use ash::vk;

    use super::{Batch, Queue};
    use crate::command::{Command, CommandBuffer};
    use crate::device::{Features, Runtime, Settings};
    use crate::pipeline::Compiler;
    use crate::resource::sync::{Event, Fence};

    fn submit(commands: impl IntoIterator<Item = Command<'static>>) -> (Arc<Runtime>, Queue, Fence) {
        let runtime =
            Arc::new(Runtime::new(Settings { threads: 1, ..Settings::default() }, Features::default()));
        let queue = Queue::new(&runtime, &Arc::new(Compiler::new(&runtime)));
        let mut buffer = CommandBuffer::default();
        commands.into_iter().for_each(|command| buffer.record(command));
        buffer.end().unwrap();
        let fence = Fence::new(false, false).unwrap();
        let command_buffers = vec![buffer.executable().unwrap()];
        let batch = Batch { command_buffers, signals: vec![fence.point()], ..Batch::default() };
        // SAFETY: the commands of these tests hold no address.
        unsafe { queue.submit(batch) }.unwrap();
        (runtime, queue, fence)
    }

    #[test]
    fn waiting_for_an_event_blocks_neither_the_caller_nor_a_worker() {
        let [started, resume] = [(); 2].map(|()| Arc::new(Event::default()));
        let (runtime, _queue, fence) =
            submit([Command::SetEvent(started.clone(), true), Command::WaitEvent(resume.clone())]);
        runtime.wait(Duration::MAX, || started.is_set()).unwrap();
        let while_waiting = runtime.execute(|| fence.is_signaled());
        resume.set(true, &runtime);
        assert_eq!(while_waiting, Ok(false));
        assert_eq!(runtime.wait(Duration::MAX, || fence.is_signaled()), Ok(()));
    }

    #[test]
    fn a_panic_on_a_worker_loses_the_device_and_ends_every_wait() {
        // The recording has no transfer with this index.
        let (runtime, queue, fence) = submit([Command::Transfer(0)]);
        let lost = Err(vk::Result::ERROR_DEVICE_LOST);
        assert_eq!(runtime.wait(Duration::MAX, || fence.is_signaled()), lost);
        assert_eq!(queue.wait_idle(), lost);
        // SAFETY: the batch has no command.
        assert_eq!(unsafe { queue.submit(Batch::default()) }, lost);
    }
}
