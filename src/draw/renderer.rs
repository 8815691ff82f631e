//! The front end as a queue sees it: the commands of a render pass, each handed to the part whose job it is.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use ash::vk;

use crate::command::{BufferRange, ClearAttachment, Draw, GroupDraw, Inputs, Rendering};
use crate::device::limits::{MAX_PUSH_CONSTANT_BYTES, MAX_TRANSFORM_FEEDBACK_BUFFERS};
use crate::draw::gather::Gatherer;
use crate::draw::stages::TransformFeedback;
use crate::pipeline::state::GraphicsState;
use crate::pipeline::{Compiler, Shaders};
use crate::raster::TiledFramebuffer;
use crate::resource::{Bindings, Tally};

/// Renders the passes of one queue, on the pool that it is called from.
///
/// A draw is *finished* by the next [`Renderer::barrier`] or [`Renderer::end`], at the latest.
pub struct Renderer(Gatherer);

impl Renderer {
    pub fn new(compiler: &Arc<Compiler>) -> Self {
        Renderer(Gatherer::new(compiler))
    }

    /// # Safety
    /// The attachments are alive and have no other writer, whenever the renderer is used before the next pass begins.
    pub unsafe fn begin(&mut self, rendering: &Rendering) {
        let Gatherer { tracker, segments, .. } = &mut self.0;
        segments.begin_pass(TiledFramebuffer::new(rendering, &segments.compiler));
        tracker.begin_pass();
    }

    /// Gives the most memory that the renderer has needed at once since the last call. It keeps what it has needed.
    pub fn take_peak_bytes(&mut self) -> usize {
        self.0.take_peak_bytes()
    }

    /// Lets other threads start on the draws so far, if there are enough.
    #[inline]
    pub fn share(&mut self, scope: &rayon::Scope<'_>) {
        self.0.share(scope);
    }

    #[inline]
    pub fn set_state(&mut self, state: &GraphicsState, shaders: &Shaders) {
        self.0.tracker.set_state(state, shaders);
    }

    /// # Safety
    /// The sets, and what shaders reach through them, are alive whenever a draw that is made with them is unfinished.
    #[inline]
    pub unsafe fn set_bindings(&mut self, bindings: &Bindings) {
        // SAFETY: the caller's promise.
        unsafe { self.0.tracker.set_bindings(bindings) };
    }

    #[inline]
    pub fn set_push_constants(&mut self, words: &[u32; MAX_PUSH_CONSTANT_BYTES / 4]) {
        self.0.tracker.set_push_constants(words);
    }

    /// # Safety
    /// The buffers are alive and unchanged whenever a draw that is made with them is unfinished.
    #[inline]
    pub unsafe fn set_inputs(&mut self, inputs: &Inputs) {
        // SAFETY: the caller's promise.
        unsafe { self.0.tracker.set_inputs(inputs) };
    }

    /// Sets the counter that the next draws add their passing samples to, by the time that they are finished.
    pub fn set_occlusion_counter(&mut self, counter: Option<Arc<AtomicU64>>) {
        self.0.tracker.set_occlusion_counter(counter);
    }

    /// Sets the tallies that the next draws add all their other counts to, by the time that they are finished.
    pub fn set_tallies(&mut self, tallies: &[Arc<Tally>]) {
        self.0.tracker.set_tallies(tallies);
    }

    /// Captures the next draws in some buffers, from an offset in each.
    ///
    /// # Safety
    /// The buffers are alive and have no other writer, whenever a draw that is captured in them is unfinished.
    pub unsafe fn begin_transform_feedback(
        &mut self,
        buffers: [BufferRange; MAX_TRANSFORM_FEEDBACK_BUFFERS],
        offsets: [u64; MAX_TRANSFORM_FEEDBACK_BUFFERS],
    ) {
        self.0.segments.back_end.transform_feedback = TransformFeedback { buffers, offsets };
        self.0.tracker.set_transform_feedback(true);
    }

    /// Puts all that was captured in memory, and gives the offsets that it reached.
    pub fn end_transform_feedback(&mut self) -> [u64; MAX_TRANSFORM_FEEDBACK_BUFFERS] {
        self.barrier();
        self.0.tracker.set_transform_feedback(false);
        self.0.segments.back_end.transform_feedback.offsets
    }

    pub fn draw(&mut self, draw: &Draw) {
        for view in self.0.segments.framebuffer.views() {
            self.0.draw_vertices(draw, view);
        }
    }

    pub fn draw_mesh(&mut self, draw: &GroupDraw) {
        self.0.draw_mesh(draw);
    }

    pub fn draw_clusters(&mut self, draw: &GroupDraw) {
        self.0.draw_clusters(draw);
    }

    pub fn clear(&mut self, clear: &ClearAttachment, rectangle: &vk::ClearRect) {
        self.0.clear(clear, rectangle);
    }

    /// Finishes all that was drawn so far, and puts it in memory.
    pub fn barrier(&mut self) {
        self.0.finish(false);
    }

    /// Finishes all that was drawn, and carries out the store and resolve operations.
    pub fn end(&mut self) {
        self.0.finish(true);
        self.0.segments.framebuffer.forget_tiles();
        self.0.tracker.end_pass();
    }
}
