//! The renderers of a queue. Each pass that is under way has one to itself.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use crate::draw::Renderer;
use crate::pipeline::Compiler;

/// So many passes may be under way at once, if there are enough workers to make use of that. Otherwise it is two.
const MAX_PASSES: usize = 4;
const MIN_WORKERS_FOR_MAX_PASSES: usize = 8;

/// The renderers that have no pass. Each is made when it is first needed.
///
/// The first of them is always taken. So a pass gets the same one in every frame, and only that one grows to its size.
pub struct IdleRenderers {
    compiler: Arc<Compiler>,
    renderers: [Option<Box<Renderer>>; MAX_PASSES],
    /// A bit for each renderer that may be taken.
    available: u32,
}

/// A renderer that has been taken from [`IdleRenderers`].
pub struct TakenRenderer {
    place: usize,
    renderer: Box<Renderer>,
}

impl IdleRenderers {
    pub fn new(compiler: &Arc<Compiler>) -> Self {
        let count =
            if compiler.runtime.settings.threads < MIN_WORKERS_FOR_MAX_PASSES { 2 } else { MAX_PASSES };
        IdleRenderers {
            compiler: compiler.clone(),
            renderers: Default::default(),
            available: (1 << count) - 1,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.available == 0
    }

    /// # Panics
    /// It panics if all have been taken.
    pub fn take(&mut self) -> TakenRenderer {
        let place = self.available.trailing_zeros() as usize;
        let renderer =
            self.renderers[place].take().unwrap_or_else(|| Box::new(Renderer::new(&self.compiler)));
        self.available ^= 1 << place;
        TakenRenderer { place, renderer }
    }

    pub fn give_back(&mut self, TakenRenderer { place, renderer }: TakenRenderer) {
        self.renderers[place] = Some(renderer);
        self.available |= 1 << place;
    }

    /// Adds up the most memory that each renderer has needed at once since the last call.
    pub fn take_peak_bytes(&mut self) -> usize {
        self.renderers.iter_mut().flatten().map(|renderer| renderer.take_peak_bytes()).sum()
    }
}

impl Deref for TakenRenderer {
    type Target = Renderer;

    #[inline(always)]
    fn deref(&self) -> &Renderer {
        &self.renderer
    }
}

impl DerefMut for TakenRenderer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Renderer {
        &mut self.renderer
    }
}
