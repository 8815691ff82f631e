//! The draws of a segment, as the tiles and transform feedback look them up.

use std::cmp::Reverse;
use std::sync::Arc;

use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

use crate::draw::shared::DrawState;
use crate::kernel::abi::Arguments;
use crate::pipeline::{Compiler, Kernel, Variant};
use crate::raster::{DrawList, Job, Shading};

/// One list of the draws that are not finished.
#[derive(Default)]
pub struct Gathered {
    /// The number of the first job's draw, which also tells the list from the others of the segment.
    pub first_draw: u32,
    pub jobs: Vec<Job>,
    /// The front end's and the back end's part of what draws share. A job names both by one index.
    pub states: Vec<Arc<DrawState>>,
    pub shadings: Vec<Arc<Shading>>,
    uncompiled: Vec<Arc<Variant>>,
}

impl Gathered {
    /// Makes the list with this place among those of its segments.
    pub fn new(list: u32) -> Self {
        Gathered { first_draw: DrawList::first_draw(list), ..Gathered::default() }
    }

    pub fn as_list(&self) -> DrawList<'_> {
        DrawList { jobs: &self.jobs, shadings: &self.shadings }
    }

    pub fn forget_draws(&mut self) {
        self.jobs.clear();
        self.states.clear();
        self.shadings.clear();
    }

    /// Adds a draw state, and gives the index that jobs name it by.
    #[inline(never)]
    pub fn add_state(&mut self, state: &Arc<DrawState>, shading: &Arc<Shading>) -> u32 {
        self.states.push(state.clone());
        self.shadings.push(shading.clone());
        self.states.len() as u32 - 1
    }

    /// About how much memory the draws and their states take.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.jobs[..]) + self.states.len() * (size_of::<DrawState>() + size_of::<Shading>())
    }

    /// Gives the state of a draw by its number, or `None` for a clear.
    pub fn state<'a>(lists: &'a [&mut Gathered], draw: u32) -> Option<&'a DrawState> {
        let (list, index) = DrawList::locate(draw);
        match lists[list].jobs[index] {
            Job::Shade { state, .. } => Some(&lists[list].states[state as usize]),
            Job::Clear { .. } => None,
        }
    }

    /// Notes a kernel that a draw will use, so that all new ones can be compiled in parallel.
    pub fn note<Args: Arguments>(&mut self, kernel: Kernel<Args>) -> Kernel<Args> {
        let variant = kernel.variant();
        if !variant.is_compiled() && !self.uncompiled.iter().any(|noted| Arc::ptr_eq(noted, variant)) {
            self.uncompiled.push(variant.clone());
        }
        kernel
    }

    /// Compiles the kernels that have been noted, in parallel.
    pub fn compile(lists: &mut [&mut Gathered], compiler: &Compiler) {
        let mut uncompiled = Vec::from_iter(lists.iter_mut().flat_map(|list| list.uncompiled.drain(..)));
        // This thread begins on the largest, while the others wake.
        uncompiled.sort_unstable_by_key(|variant| (Reverse(variant.shader_size()), Arc::as_ptr(variant)));
        uncompiled.dedup_by_key(|variant| Arc::as_ptr(variant));
        uncompiled.par_iter().for_each(|variant| _ = variant.program(compiler));
    }
}
