//! Submission, and the executor that replays command buffers on the workers.
//!
//! A queue runs its batches in order. A worker takes them straight from the inbox, so a submission and its wait
//! change threads only twice. A batch that has to wait, for a semaphore, an event or a window, goes to the queue's own
//! thread, so a worker never blocks. The threads start with the first submission and sleep when there is none.

mod bound;
mod dispatches;
mod executor;
mod inbox;
mod lookahead;
mod queries;
mod rays;
mod retention;
mod runner;
mod stretches;

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use ash::vk;
use parking_lot::Mutex;

use crate::command::Recording;
use crate::device::{self, Runtime, Watchdog};
use crate::diagnostic::report;
use crate::host_memory;
use crate::pipeline::Compiler;
use crate::queue::runner::BatchRunner;
use crate::resource::sparse::SparseBind;
use crate::resource::sync::TimePoint;
use crate::transfer;

/// Guesses wait for this long. A pipeline that is used at once is compiled sooner by its submission, on all the workers.
const GUESS_DELAY: Duration = Duration::from_millis(1);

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

impl Batch {
    /// Whether running the batch now might put its thread to sleep.
    fn may_block(&self) -> bool {
        self.job.is_some()
            || !self.waits.iter().all(TimePoint::is_reached)
            || self.command_buffers.iter().any(|recording| recording.waits_for_events())
    }
}

pub struct Queue {
    runner: Arc<BatchRunner>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Queue {
    pub fn new(runtime: &Arc<Runtime>, compiler: &Arc<Compiler>) -> Self {
        Self { runner: Arc::new(BatchRunner::new(runtime, compiler)), thread: Mutex::default() }
    }

    /// Hands a batch to the device's threads, and returns without waiting for it.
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
        self.runner.runtime.status()?;
        host_memory::check()?;
        self.start()?;
        // SAFETY: the caller's promise.
        unsafe { self.runner.push(batches) }
    }

    /// Makes the [job](Batch::job) that changes some sparse bindings. If the system refuses one, the device is lost.
    pub fn binding_job(&self, binds: Vec<SparseBind>) -> Box<dyn FnOnce() + Send> {
        let runtime = self.runner.runtime.clone();
        Box::new(move || {
            // SAFETY: a job runs after the batches before it have ended, and before those after it begin.
            if let Ok(Err(error)) = runtime.execute(|| unsafe { transfer::sparse::bind(&binds) }) {
                runtime.lose(&format!("a sparse bind failed: {error}"));
            }
        })
    }

    pub fn wait_idle(&self) -> Result<(), vk::Result> {
        let runtime = &self.runner.runtime;
        // Nothing runs in a forked child, and an error would keep its exit handlers from ending well.
        if runtime.is_inherited() {
            return Ok(());
        }
        self.runner.inbox.wait_until_drained(&runtime.poller);
        runtime.status()
    }

    /// Has the kernels that were guessed for new pipelines compiled in a moment, or else when the queue next runs dry.
    pub fn compile_guesses_soon(&self) {
        let compiler = &self.runner.compiler;
        if compiler.takes_guesses() && compiler.has_waiting_guesses() {
            self.runner.inbox.set_guess_alarm(Instant::now() + GUESS_DELAY);
        }
    }

    fn start(&self) -> Result<(), vk::Result> {
        let mut thread = self.thread.lock();
        if thread.is_none() {
            // Even saying that a thread cannot start takes memory from the C library, for this one's thread-local data.
            host_memory::probe(host_memory::THREAD_START_BYTES)?;
            let (runtime, runner) = (&self.runner.runtime, self.runner.clone());
            runtime.claim_for_process();
            runtime.workers.pool()?;
            let limit = runtime.settings.hang_limit;
            let watchdog = || (!limit.is_zero()).then(|| Watchdog::start(runtime.clone(), limit)).transpose();
            let started = (self.runner.watchdog.get_or_try_init(watchdog))
                .and_then(|_| device::spawn("lapilli-queue".into(), move || runner.serve()));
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
        self.runner.inbox.close();
        if let Some(thread) = self.thread.get_mut().take() {
            _ = thread.join();
        }
        self.runner.compiler.forget_guesses();
        self.runner.runtime.workers.wait_for_detached();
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
        let mut buffer = CommandBuffer::new(&crate::resource::AddressSpace::new().unwrap());
        for command in commands {
            match command {
                Command::WaitEvent(event) => buffer.wait_for_event(&event),
                command => buffer.record(command),
            }
        }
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
