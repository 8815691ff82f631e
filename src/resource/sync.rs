//! Fences, semaphores and events.
//!
//! A timeline is a counter that only grows. A fence and a binary semaphore are each one, with a note of the value
//! that means "signalled". A submission holds [`TimePoint`]s and no objects, so an object can be reset, used
//! again or destroyed as soon as the specification allows.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::device::Runtime;

/// A value on a timeline, to be waited for or signalled.
pub struct TimePoint {
    timeline: Arc<AtomicU64>,
    value: u64,
}

impl TimePoint {
    pub fn is_reached(&self) -> bool {
        self.timeline.load(Ordering::Acquire) >= self.value
    }

    /// Signals from the calling thread, at once.
    pub fn signal(&self, runtime: &Runtime) {
        self.timeline.fetch_max(self.value, Ordering::AcqRel);
        runtime.notify();
    }
}

pub struct Fence {
    timeline: Arc<AtomicU64>,
    signaled_at: AtomicU64,
}

impl Fence {
    pub fn new(signaled: bool) -> Self {
        Self { timeline: Arc::default(), signaled_at: AtomicU64::new(u64::from(!signaled)) }
    }

    pub fn is_signaled(&self) -> bool {
        self.timeline.load(Ordering::Acquire) >= self.signaled_at.load(Ordering::Acquire)
    }

    pub fn reset(&self) {
        self.signaled_at.store(self.timeline.load(Ordering::Acquire) + 1, Ordering::Release);
    }

    /// The point for a new signal operation.
    pub fn signal_point(&self) -> TimePoint {
        TimePoint { timeline: self.timeline.clone(), value: self.signaled_at.load(Ordering::Acquire) }
    }
}

pub struct Semaphore {
    timeline: Arc<AtomicU64>,
    /// Only a binary semaphore counts them. Its signal is always submitted before its wait, so a wait is for the
    /// latest signal.
    submitted_signals: Option<AtomicU64>,
}

impl Semaphore {
    pub fn binary() -> Self {
        Self { timeline: Arc::default(), submitted_signals: Some(AtomicU64::new(0)) }
    }

    pub fn timeline(initial_value: u64) -> Self {
        Self { timeline: Arc::new(AtomicU64::new(initial_value)), submitted_signals: None }
    }

    pub fn value(&self) -> u64 {
        self.timeline.load(Ordering::Acquire)
    }

    /// The point for a new signal operation. A binary semaphore ignores `value`.
    pub fn signal_point(&self, value: u64) -> TimePoint {
        let value =
            self.submitted_signals.as_ref().map_or(value, |count| count.fetch_add(1, Ordering::AcqRel) + 1);
        TimePoint { timeline: self.timeline.clone(), value }
    }

    /// The point for a new wait operation. A binary semaphore ignores `value`.
    pub fn wait_point(&self, value: u64) -> TimePoint {
        let value = self.submitted_signals.as_ref().map_or(value, |count| count.load(Ordering::Acquire));
        TimePoint { timeline: self.timeline.clone(), value }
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
