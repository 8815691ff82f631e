//! The front end as a queue sees it: the commands of a render pass, each handed to the part whose job it is.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use ash::vk;

use crate::command::{BufferRange, ClearAttachment, Draw, GroupDraw, Rendering};
use crate::device::limits::MAX_TRANSFORM_FEEDBACK_BUFFERS;
use crate::draw::gather::{
    ActiveQueries, DrawAllowance, PassGatherer, ShaderEffects, StateTracker, StretchGatherer,
};
use crate::draw::stages::TransformFeedback;
use crate::pipeline::Compiler;
use crate::raster::TiledFramebuffer;
use crate::resource::Tally;

/// Renders the passes of one queue, on the pool that it is called from.
///
/// A draw is *finished* by the next [`Renderer::barrier`] or [`Renderer::end`], at the latest.
pub struct Renderer(PassGatherer);

impl Renderer {
    pub fn new(compiler: &Arc<Compiler>) -> Self {
        Renderer(PassGatherer::new(compiler))
    }

    /// # Safety
    /// The attachments are alive and have no other writer, whenever the renderer is used before the next pass begins.
    pub unsafe fn begin(&mut self, rendering: &Rendering) {
        let segments = self.0.segments();
        segments.begin_pass(TiledFramebuffer::new(rendering, &segments.compiler));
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

    /// Lets other threads run the front end of all the draws so far.
    pub fn share_all(&mut self, scope: &rayon::Scope<'_>) {
        self.0.share_all(scope);
    }

    /// Gives what takes the state and the bindings of the next draws.
    #[inline]
    pub fn tracker(&mut self) -> &mut StateTracker {
        self.0.tracker()
    }

    /// Sets the counter that the next draws add their passing samples to, and the tallies that they add all their other
    /// counts to, by the time that they are finished.
    pub fn set_counters(&mut self, counter: Option<Arc<AtomicU64>>, tallies: Vec<Arc<Tally>>) {
        let tracker = self.tracker();
        let transform_feedback_is_active = tracker.queries().transform_feedback_is_active;
        tracker.set_queries(&ActiveQueries { counter, tallies, transform_feedback_is_active });
    }

    fn set_transform_feedback(&mut self, transform_feedback_is_active: bool) {
        let tracker = self.tracker();
        tracker.set_queries(&ActiveQueries { transform_feedback_is_active, ..tracker.queries().clone() });
    }

    /// Says whether the pass can take the draws of one small command, or a round, and write no attachment.
    pub fn has_room(&self) -> bool {
        self.0.has_room()
    }

    pub fn allowance(&self) -> DrawAllowance {
        DrawAllowance::new(self.0.framebuffer().view_mask.count_ones().max(1))
    }

    /// Gives what all the shaders of the pass so far do.
    pub fn effects(&self) -> ShaderEffects {
        self.0.effects()
    }

    /// Calls `gather` for each stretch of draws on some worker. The pass has attachments and [room](Renderer::has_room), and
    /// the stretches together keep within its allowance.
    pub fn gather_round<T: Send>(
        &mut self,
        stretches: impl Iterator<Item = T>,
        gather: impl Fn(T, &mut StretchGatherer<'_>) + Sync,
        scope: &rayon::Scope<'_>,
    ) {
        self.0.gather_round(stretches, gather, scope);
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
        self.0.segments().back_end.transform_feedback = TransformFeedback { buffers, offsets };
        self.set_transform_feedback(true);
    }

    /// Puts all that was captured in memory, and gives the offsets that it reached.
    pub fn end_transform_feedback(&mut self) -> [u64; MAX_TRANSFORM_FEEDBACK_BUFFERS] {
        self.barrier();
        self.set_transform_feedback(false);
        self.0.segments().back_end.transform_feedback.offsets
    }

    pub fn draw(&mut self, draw: &Draw) {
        for view in self.0.segments().framebuffer.views() {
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
        self.0.end_pass();
    }
}
