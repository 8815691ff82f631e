//! Fences, semaphores and events.
//!
//! A fence and a binary semaphore are each a [`Timeline`], with a mark at the value that means "signalled". A
//! submission holds [`TimePoint`]s and no objects, so an object can be reset, used again or destroyed as soon as the
//! specification allows.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use ash::vk;
use parking_lot::Mutex;

use super::busy_wait::QueryStreak;
pub use super::timeline::{Needed, TimePoint, Timeline, wait};
use crate::device::Runtime;
use crate::os::shared_file::OwnedHandle;

/// The timeline of a fence or a semaphore, and the one that a temporary import has put in its place.
pub struct Payload {
    permanent: Timeline,
    temporary: Mutex<Option<Timeline>>,
}

impl Payload {
    fn new(permanent: Timeline) -> Self {
        Self { permanent, temporary: Mutex::new(None) }
    }

    fn current(&self) -> Timeline {
        self.temporary.lock().as_ref().unwrap_or(&self.permanent).clone()
    }

    pub fn import(&mut self, timeline: Timeline, is_temporary: bool) {
        if is_temporary {
            *self.temporary.get_mut() = Some(timeline);
        } else {
            *self = Self::new(timeline);
        }
    }

    pub fn export(&self) -> Result<OwnedHandle, vk::Result> {
        self.current().export()
    }
}

/// The longest that one query of a busy wait sleeps.
const BUSY_WAIT_SLEEP: Duration = Duration::from_millis(1);

pub struct Fence {
    pub payload: Payload,
    queries: Mutex<QueryStreak>,
}

impl Fence {
    pub fn new(is_signaled: bool, is_exportable: bool) -> Result<Self, vk::Result> {
        let fence =
            Self { payload: Payload::new(Timeline::new(0, is_exportable)?), queries: Mutex::default() };
        if !is_signaled {
            fence.reset();
        }
        Ok(fence)
    }

    pub fn is_signaled(&self) -> bool {
        self.point().is_reached()
    }

    /// Tells the application whether the fence is signalled. A query that belongs to a busy wait first sleeps for a moment,
    /// or until the signal, if the workers can use its processor.
    pub fn query(&self, runtime: &Runtime) -> Result<bool, vk::Result> {
        runtime.status()?;
        if self.is_signaled() {
            return Ok(true);
        }
        let is_busy_wait = self.queries.lock().begin_query(Instant::now());
        if !is_busy_wait || runtime.settings.disabled.polling || !runtime.is_executing() {
            return Ok(false);
        }
        let outcome = wait(runtime, &[self.point()], Needed::All, BUSY_WAIT_SLEEP);
        self.queries.lock().end_query(Instant::now());
        match outcome {
            Err(vk::Result::TIMEOUT) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    pub fn reset(&self) {
        *self.queries.lock() = QueryStreak::default();
        let Payload { permanent, temporary } = &self.payload;
        *temporary.lock() = None;
        permanent.mark().store(permanent.value().wrapping_add(1), Ordering::Release);
    }

    /// The point at which the fence is signalled, until its next reset.
    pub fn point(&self) -> TimePoint {
        self.payload.current().at_mark()
    }
}

pub struct Semaphore {
    pub payload: Payload,
    /// The mark of a binary semaphore counts the signals submitted. Its signal is always submitted before its wait,
    /// so a wait is for the latest signal.
    is_binary: bool,
}

impl Semaphore {
    /// A timeline semaphore if it has an initial value, and otherwise a binary one.
    pub fn new(initial_value: Option<u64>, is_exportable: bool) -> Result<Self, vk::Result> {
        let timeline = Timeline::new(initial_value.unwrap_or(0), is_exportable)?;
        Ok(Self { payload: Payload::new(timeline), is_binary: initial_value.is_none() })
    }

    pub fn value(&self) -> u64 {
        self.payload.current().value()
    }

    /// The point for a new signal operation. A binary semaphore ignores `value`.
    pub fn signal_point(&self, value: u64) -> TimePoint {
        let timeline = self.payload.current();
        let next = || timeline.mark().fetch_add(1, Ordering::AcqRel).wrapping_add(1);
        let value = if self.is_binary { next() } else { value };
        timeline.at(value)
    }

    /// The point for a new wait operation, which uses up a temporary import. A binary semaphore ignores `value`.
    pub fn wait_point(&self, value: u64) -> TimePoint {
        let Payload { permanent, temporary } = &self.payload;
        let timeline = temporary.lock().take().unwrap_or_else(|| permanent.clone());
        if self.is_binary { timeline.at_mark() } else { timeline.at(value) }
    }
}

#[derive(Default)]
pub struct Event(AtomicBool);

impl Event {
    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Acquire)
    }

    pub fn set(&self, set: bool, runtime: &Runtime) {
        self.0.store(set, Ordering::Release);
        runtime.notify();
    }
}
