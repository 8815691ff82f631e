//! Bringing workers to a backlog that one thread keeps adding to.
//!
//! Waking a worker is a system call, which would slow the thread that all the others wait for. So that thread calls only
//! the first helper, and each helper calls two more whenever it finds the backlog longer than the helpers are many.

use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::Scope;

/// Work that any number of threads can take items from.
pub trait Backlog: Sync {
    fn helpers(&self) -> &Helpers;

    /// Takes items until none is left for this thread. Before each it tells `waiting` how many others there are.
    fn work(&self, waiting: &mut dyn FnMut(usize));
}

/// The count of the tasks that help with a backlog, or are about to.
pub struct Helpers {
    count: AtomicUsize,
    max_count: usize,
}

impl Helpers {
    /// Makes the count for a pool of so many threads, one of which adds to the backlog.
    pub fn new(threads: usize) -> Self {
        Helpers { count: AtomicUsize::new(0), max_count: threads - 1 }
    }

    /// Counts one more helper, unless there are as many as are wanted.
    fn enlist(&self, wanted: usize) -> bool {
        let one_more = |count| (count < wanted.min(self.max_count)).then_some(count + 1);
        self.count.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).is_ok()
    }
}

/// Sets a helper to work on a backlog, unless it has one. A helper may leave at any time, so the caller must in the end take
/// what is left itself.
#[inline]
pub fn call_for_help<'s>(backlog: &(impl Deref<Target: Backlog> + Clone + Send + 's), scope: &Scope<'s>) {
    call(backlog, 1, scope);
}

fn call<'s>(backlog: &(impl Deref<Target: Backlog> + Clone + Send + 's), wanted: usize, scope: &Scope<'s>) {
    if backlog.helpers().enlist(wanted) {
        let backlog = backlog.clone();
        scope.spawn(move |scope| {
            backlog.work(&mut |waiting| (0..2).for_each(|_| call(&backlog, waiting + 1, scope)));
            backlog.helpers().count.fetch_sub(1, Ordering::Relaxed);
        });
    }
}

/// Takes items on this thread until there are none, and calls helpers as a helper does.
pub fn work_with_help<'s>(backlog: &(impl Deref<Target: Backlog> + Clone + Send + 's), scope: &Scope<'s>) {
    backlog.work(&mut |waiting| (0..2).for_each(|_| call(backlog, waiting, scope)));
}
