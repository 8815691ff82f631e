//! The payload of a fence or a semaphore: a counter that only grows, in this process's memory or in a shared file.
//!
//! Whoever waits for a counter of this process sleeps on the device's condition variable. Another process cannot
//! reach that, so a shared counter has a futex beside it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use ash::vk;

use super::shared::SharedMemory;
use crate::device::Runtime;
use crate::os::futex::{self, Visibility};
use crate::os::shared_file::{BorrowedHandle, OwnedHandle};

/// The longest sleep on a futex, which the loss of a device does not end.
const LOSS_INTERVAL: Duration = Duration::from_millis(100);

/// The longest sleep where any of several counters will do, since a thread sleeps on one futex alone.
const ANY_INTERVAL: Duration = Duration::from_micros(500);

/// A timeline's words, which are also the content of an exported file. All zeros is a valid state.
#[repr(C)]
#[derive(Default)]
struct TimelineWords {
    value: AtomicU64,
    /// The value that means "signalled" to a fence or a binary semaphore.
    mark: AtomicU64,
    /// Counts the signals of a shared counter.
    futex: AtomicU32,
}

enum TimelineStorage {
    Private(TimelineWords),
    Shared(SharedMemory),
}

#[derive(Clone)]
pub struct Timeline(Arc<TimelineStorage>);

impl Timeline {
    pub fn new(value: u64, is_exportable: bool) -> Result<Self, vk::Result> {
        let timeline = Self(Arc::new(if is_exportable {
            TimelineStorage::Shared(SharedMemory::new(c"lapilli-timeline", size_of::<TimelineWords>())?)
        } else {
            TimelineStorage::Private(TimelineWords::default())
        }));
        timeline.state().value.store(value, Ordering::Release);
        Ok(timeline)
    }

    pub fn import(descriptor: BorrowedHandle<'_>) -> Result<Self, vk::Result> {
        let memory = SharedMemory::import(descriptor)?;
        if memory.size() != size_of::<TimelineWords>() {
            return Err(vk::Result::ERROR_INVALID_EXTERNAL_HANDLE);
        }
        Ok(Self(Arc::new(TimelineStorage::Shared(memory))))
    }

    pub fn export(&self) -> Result<OwnedHandle, vk::Result> {
        match &*self.0 {
            TimelineStorage::Shared(memory) => memory.export(),
            TimelineStorage::Private(_) => Err(vk::Result::ERROR_INVALID_EXTERNAL_HANDLE),
        }
    }

    fn state(&self) -> &TimelineWords {
        match &*self.0 {
            TimelineStorage::Private(state) => state,
            // SAFETY: the mapping has the size of a state, whose fields are atomics that may hold any bits.
            TimelineStorage::Shared(memory) => unsafe { &*memory.base().cast() },
        }
    }

    fn is_shared(&self) -> bool {
        matches!(*self.0, TimelineStorage::Shared(_))
    }

    pub fn value(&self) -> u64 {
        self.state().value.load(Ordering::Acquire)
    }

    pub(super) fn mark(&self) -> &AtomicU64 {
        &self.state().mark
    }

    pub fn at(self, value: u64) -> TimePoint {
        TimePoint { timeline: self, value }
    }

    pub(super) fn at_mark(self) -> TimePoint {
        let mark = self.mark().load(Ordering::Acquire);
        self.at(mark)
    }
}

/// A value on a timeline, to be waited for or signalled.
pub struct TimePoint {
    timeline: Timeline,
    value: u64,
}

impl TimePoint {
    pub fn is_reached(&self) -> bool {
        self.timeline.value() >= self.value
    }

    /// Signals from the calling thread, at once.
    pub fn signal(&self, runtime: &Runtime) {
        let state = self.timeline.state();
        state.value.fetch_max(self.value, Ordering::AcqRel);
        if self.timeline.is_shared() {
            state.futex.fetch_add(1, Ordering::AcqRel);
            futex::wake_all(&state.futex, Visibility::System);
        }
        runtime.notify();
    }

    /// Returns when a shared counter has reached the point, if not before.
    fn sleep(&self, longest: Duration) {
        let futex = &self.timeline.state().futex;
        let signals = futex.load(Ordering::Acquire);
        if !self.is_reached() {
            futex::wait(futex, Visibility::System, signals, Some(longest));
        }
    }
}

/// How many of the points a wait needs.
#[derive(Clone, Copy, PartialEq)]
pub enum Needed {
    All,
    Any,
}

/// Sleeps until the points are reached. Fails with `TIMEOUT` or `ERROR_DEVICE_LOST`.
pub fn wait(
    runtime: &Runtime,
    points: &[TimePoint],
    needed: Needed,
    timeout: Duration,
) -> Result<(), vk::Result> {
    let is_over = || match needed {
        Needed::All => points.iter().all(TimePoint::is_reached),
        Needed::Any => points.iter().any(TimePoint::is_reached),
    };
    let interval = if needed == Needed::Any && points.len() > 1 { ANY_INTERVAL } else { LOSS_INTERVAL };
    let start = Instant::now();
    loop {
        let left = timeout.saturating_sub(start.elapsed());
        match points.iter().find(|point| point.timeline.is_shared() && !point.is_reached()) {
            Some(point) if !left.is_zero() && !is_over() && runtime.status().is_ok() => {
                point.sleep(left.min(interval));
            }
            _ => return runtime.wait(left, is_over),
        }
    }
}
