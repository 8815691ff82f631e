//! Dispatches that nothing orders among themselves, which run side by side.
//!
//! Each dispatch also spreads over the workers by itself. So this helps where one has too few workgroups for that, and at
//! the end of each, where workers would wait for the last workgroup.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use rayon::iter::{IntoParallelIterator, ParallelIterator};
use smallvec::SmallVec;

use crate::compute;
use crate::device::{MAX_UNSHARED, job_graph};
use crate::pipeline::{Compiler, Shader};
use crate::resource::Bindings;
use crate::transfer::refresh;

/// No more dispatches than this wait together, which bounds their memory.
const MAX_PENDING: usize = 256;

/// A dispatch, with a copy of what was bound for it.
pub struct PendingDispatch<'a> {
    pub shader: &'a Arc<Shader>,
    pub bindings: Bindings,
    pub base: [u32; 3],
    pub count: [u32; 3],
}

/// The dispatches that a replay has passed and not run.
#[derive(Default)]
pub struct PendingDispatches<'a>(SmallVec<[PendingDispatch<'a>; 1]>);

impl<'a> PendingDispatches<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds a dispatch, and says whether the dispatches must run before another is added.
    pub fn add(&mut self, dispatch: PendingDispatch<'a>, compiler: &Compiler) -> bool {
        self.0.push(dispatch);
        self.0.len() == MAX_PENDING || compiler.runtime.settings.disabled.overlap
    }

    /// Runs the dispatches on the pool that it is called from, and forgets them.
    ///
    /// # Safety
    /// Each meets the first condition of [`compute::dispatch`], and the device runs nothing else meanwhile.
    pub unsafe fn run(&mut self, compiler: &Compiler) {
        let next = AtomicUsize::new(0);
        let work = |is_alone| {
            while let Some(PendingDispatch { shader, bindings, base, count }) =
                self.0.get(next.fetch_add(1, Ordering::Relaxed))
                && compiler.runtime.is_running()
            {
                // SAFETY: the caller's promise.
                job_graph::job(|| unsafe {
                    compute::dispatch(compiler, shader, bindings, *base, *count, is_alone)
                });
            }
        };
        let times = self.0.iter().map(|each| each.shader.workgroup_time.of(compute::volume(each.count)));
        match self.0.len().min(compiler.runtime.settings.threads) {
            threads @ 2.. if times.fold(Duration::ZERO, Duration::saturating_add) > MAX_UNSHARED => {
                job_graph::phase("dispatches", |phase| {
                    (0..threads).into_par_iter().for_each(|_| phase.enter(|| work(false)))
                });
            }
            _ => work(true),
        }
        self.0.clear();
        refresh::after_shaders();
    }
}
