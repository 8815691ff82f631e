//! Compiling the new pipelines of a submission side by side, before its first command runs.
//!
//! The replay would meet them one at a time, and the other workers would wait while it compiled each.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ash::vk;
use rayon::iter::{IntoParallelIterator, ParallelIterator};
use rustc_hash::FxHashSet;

use super::bound::CommandBufferState;
use crate::command::{AnyDraw, Command, Recording};
use crate::compute;
use crate::draw::{DrawForecast, mixes_instances};
use crate::pipeline::{Compiler, Key, Shader, Variant};
use crate::raster::TiledFramebuffer;
use crate::resource::Bindings;

/// The lookahead ends after so many pipelines, which bounds its memory. The replay compiles the rest.
const MAX_PIPELINES: usize = 4096;

/// Compiles the kernels of the first draw or dispatch with each pipeline, if several pipelines are new.
///
/// # Safety
///
/// The descriptor sets whose addresses the recordings hold are alive until this returns.
pub unsafe fn compile(compiler: &Compiler, recordings: &[Arc<Recording>]) -> Result<(), vk::Result> {
    let runtime = &compiler.runtime;
    let new_pipelines: usize = recordings.iter().map(|recording| recording.take_new_pipelines()).sum();
    if new_pipelines < 2 || runtime.settings.threads < 2 || runtime.settings.disabled.precompilation {
        return Ok(());
    }
    runtime.execute(|| {
        let mut lookahead =
            Lookahead { compiler, framebuffer: None, seen: FxHashSet::default(), kernels: Vec::new() };
        recordings.iter().for_each(|recording| lookahead.walk(recording, &mut CommandBufferState::default()));
        let mut kernels = lookahead.kernels;
        // The largest go first, so that the workers end together.
        kernels.sort_by_key(|kernel| Reverse(kernel.shader_size()));
        let next = AtomicUsize::new(0);
        (0..kernels.len().min(runtime.settings.threads)).into_par_iter().for_each(|_| {
            while let Some(kernel) = kernels.get(next.fetch_add(1, Ordering::Relaxed))
                && runtime.is_running()
            {
                // A failure is met again by the command that needs the kernel.
                _ = kernel.program(compiler);
            }
        });
    })
}

/// A walk over commands that runs none. It exists only inside [`compile`], whose caller keeps the descriptor sets alive.
struct Lookahead<'a> {
    compiler: &'a Compiler,
    framebuffer: Option<TiledFramebuffer>,
    /// The addresses of the pipelines that have been looked at.
    seen: FxHashSet<usize>,
    /// The kernels that are needed and not compiled.
    kernels: Vec<Arc<Variant>>,
}

impl Lookahead<'_> {
    fn walk<'r>(&mut self, recording: &'r Recording, bound: &mut CommandBufferState<'r>) {
        for command in recording.commands() {
            match command {
                _ if self.seen.len() >= MAX_PIPELINES => return,
                _ if bound.apply(command) => {}
                Command::BeginRendering(rendering) => {
                    self.framebuffer = Some(TiledFramebuffer::new(rendering, self.compiler));
                    bound.begin_rendering();
                }
                Command::Draw(AnyDraw::Vertices(draw)) if draw.count == 0 || draw.instance_count == 0 => {}
                Command::Draw(AnyDraw::Vertices(draw)) => self.draw(bound, mixes_instances(draw)),
                Command::Draw(AnyDraw::Mesh(groups)) if !groups.count.contains(&0) => self.draw(bound, false),
                Command::Dispatch { count, .. } if !count.contains(&0) => self.dispatch(bound, *count),
                // An indirect command is left to the replay, since it may well have nothing to do.
                Command::Execute(secondary) => {
                    bound.enter_secondary();
                    self.walk(secondary, bound);
                }
                _ => {}
            }
        }
    }

    fn draw(&mut self, bound: &CommandBufferState<'_>, mixes_instances: bool) {
        if let (Some((pipeline, state, bindings)), Some(framebuffer)) = (bound.graphics(), &self.framebuffer)
            && self.seen.insert(Arc::as_ptr(pipeline).addr())
        {
            let forecast = DrawForecast {
                state,
                shaders: &pipeline.shaders,
                layout: Some(framebuffer.layout),
                has_implicit_samples: framebuffer.has_implicit_samples(),
                mixes_instances,
            };
            forecast.for_each_key(self.compiler, |shader, key| self.note(shader, key, bindings));
        }
    }

    fn dispatch(&mut self, bound: &CommandBufferState<'_>, count: [u32; 3]) {
        if let Some((shader, bindings)) = bound.compute()
            && self.seen.insert(Arc::as_ptr(shader).addr())
        {
            self.note(shader, compute::key(self.compiler, shader, count).into(), bindings);
        }
    }

    fn note(&mut self, shader: &Shader, key: Key, bindings: &Bindings) {
        // SAFETY: the caller of `compile` keeps the sets alive.
        let kernel = shader.variant(key, unsafe { shader.image_keys(&bindings.sets) });
        if !kernel.is_compiled() && !self.kernels.iter().any(|noted| Arc::ptr_eq(noted, &kernel)) {
            self.kernels.push(kernel);
        }
    }
}
