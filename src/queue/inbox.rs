//! The batches that wait to run, and whose turn it is to run them.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use ash::vk;
use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use super::Batch;
use crate::device::{Condvar, Poller};

/// The batches on their way to a thread. Only the thread whose [`Turn`] it is takes one, which keeps them in order.
#[derive(Default)]
pub struct Inbox {
    state: Mutex<InboxState>,
    /// How many batches there have ever been, and how many of them are over. They change only under the lock, and are
    /// polled without it.
    submitted: CachePadded<AtomicU64>,
    finished: CachePadded<AtomicU64>,
    /// The queue's thread sleeps on this.
    called: Condvar,
    drained: Condvar,
}

#[derive(Default)]
struct InboxState {
    batches: VecDeque<Batch>,
    turn: Turn,
    /// When the queue's thread is to give memory back.
    release_alarm: Option<Instant>,
    /// When it is to have guessed kernels compiled.
    guess_alarm: Option<Instant>,
    closed: bool,
}

/// Who runs the next batch.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Turn {
    /// There is no batch.
    #[default]
    Nobody,
    /// A worker does. Whoever passes it the turn also gives it the task.
    Worker,
    QueueThread,
}

/// What the queue's thread has woken for.
pub enum Errand {
    Run(Batch),
    ReleaseMemory,
    CompileGuesses,
    End,
}

impl Inbox {
    /// Adds batches, and gives the turn that this begins, if it begins one.
    pub fn push(&self, batches: Vec<Batch>) -> Result<Option<Turn>, vk::Result> {
        let (mut state, count) = (self.state.lock(), batches.len() as u64);
        state.batches.try_reserve(batches.len()).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        state.batches.extend(batches);
        let turn = (state.turn == Turn::Nobody).then(|| self.assign(&mut state, true));
        self.submitted.fetch_add(count, Ordering::Relaxed);
        Ok(turn)
    }

    /// Gives the turn to the thread that suits the first batch.
    fn assign(&self, state: &mut InboxState, may_use_worker: bool) -> Turn {
        state.turn = match state.batches.front() {
            None => Turn::Nobody,
            Some(batch) if may_use_worker && !batch.may_block() => Turn::Worker,
            Some(_) => Turn::QueueThread,
        };
        if state.turn == Turn::QueueThread || state.closed {
            self.called.notify_one();
        }
        state.turn
    }

    /// Ends the turn of the queue's thread, and gives the next.
    pub fn pass_turn(&self) -> Turn {
        self.assign(&mut self.state.lock(), true)
    }

    /// Gives a worker its next batch, or else ends its turn and gives the next. If there is no batch, it first polls for one.
    pub fn take_for_worker(&self, poller: &Poller, may_go_on: impl FnOnce() -> bool) -> Result<Batch, Turn> {
        let finished = self.finished.load(Ordering::Relaxed);
        poller.poll(Duration::MAX, || self.submitted.load(Ordering::Relaxed) != finished);
        let may_go_on = may_go_on();
        let mut state = self.state.lock();
        match self.assign(&mut state, may_go_on) {
            Turn::Worker => Ok(state.batches.pop_front().expect("a worker's turn has a batch")),
            other => Err(other),
        }
    }

    /// Sleeps until there is something for the queue's thread to do.
    pub fn next_errand(&self) -> Errand {
        let is_due = |alarm: &mut Instant| *alarm <= Instant::now();
        let mut state = self.state.lock();
        loop {
            let turn = state.turn;
            match turn {
                Turn::QueueThread => {
                    return Errand::Run(state.batches.pop_front().expect("the thread's turn has a batch"));
                }
                Turn::Nobody if state.closed => return Errand::End,
                _ if state.release_alarm.take_if(is_due).is_some() => return Errand::ReleaseMemory,
                _ if state.guess_alarm.take_if(is_due).is_some() => return Errand::CompileGuesses,
                _ => {
                    let alarm = state.release_alarm.into_iter().chain(state.guess_alarm).min();
                    self.called.wait(&mut state, alarm);
                }
            }
        }
    }

    /// Sets the time at which guessed kernels are to be compiled, unless one is set.
    pub fn set_guess_alarm(&self, alarm: Instant) {
        let mut state = self.state.lock();
        if state.guess_alarm.is_none() {
            state.guess_alarm = Some(alarm);
            drop(state);
            self.called.notify_one();
        }
    }

    /// Counts a batch as over, and sets the time at which memory is to be given back. It is never earlier than the last.
    pub fn finish(&self, alarm: Option<Instant>) {
        let mut state = self.state.lock();
        self.finished.fetch_add(1, Ordering::Release);
        let sets_alarm = std::mem::replace(&mut state.release_alarm, alarm).is_none() && alarm.is_some();
        drop(state);
        self.drained.notify_all();
        if sets_alarm {
            self.called.notify_one();
        }
    }

    /// Waits for the batches submitted so far. It leaves out what other threads submit meanwhile, which may never end.
    pub fn wait_until_drained(&self, poller: &Poller) {
        let submitted = self.submitted.load(Ordering::Relaxed);
        let is_drained = || self.finished.load(Ordering::Acquire) >= submitted;
        poller.poll(Duration::MAX, is_drained);
        if !is_drained() {
            self.drained.wait_while(&mut self.state.lock(), |_| !is_drained());
        }
    }

    /// Lets the queue's thread end, once every batch has run.
    pub fn close(&self) {
        self.state.lock().closed = true;
        self.called.notify_one();
    }
}
