//! Recording: commands and what is bound, as plain data.
//!
//! Recording does little but copy. What is bound is tracked when a [`Recording`] is replayed, so a command
//! holds only what it changes. Anything larger than a few words lives in the recording's arena.

mod arena;
mod bind_point;
mod buffer;
pub mod copy;
mod draw;
pub mod generated;
mod indirect_copy;
mod pipeline;
pub mod render_pass;
mod rendering;
mod structures;
mod trace;
mod transfer;

use std::ops::Range;
use std::sync::Arc;

use ash::vk;

pub use bind_point::{BindPoint, BindPoints};
pub use buffer::{CommandBuffer, Recording};
pub use draw::{
    AnyDraw, BufferRange, ByteCountDraw, Draw, DrawKind, GroupDraw, IndirectDraws, Inputs,
    TransformFeedbackBuffers,
};
pub use indirect_copy::IndirectCopies;
pub use pipeline::{GraphicsPipeline, Pipeline};
pub use rendering::{
    Attachment, AttachmentFormats, ClearAttachment, ClearTarget, Load, RateAttachment, Rendering,
};
pub use structures::StructureCommand;
pub use trace::{TableRegion, TraceRays, TraceSource};
pub use transfer::{ResolveModes, Transfer};

use crate::pipeline::Shader;
use crate::pipeline::state::GraphicsState;
use crate::resource::BoundSet;
use crate::resource::query::{QueryPool, ResultLayout};
use crate::resource::sync::Event;

/// The effect of a `vkCmdSet*` command on the graphics state.
pub type StateChange = dyn Fn(&mut GraphicsState) + Sync;

/// One recorded command. Its references lead into the arena of its [`Recording`].
pub enum Command<'a> {
    BindPipeline(Pipeline),
    BindShader {
        bind_point: BindPoint,
        stage: vk::ShaderStageFlags,
        shader: Option<Arc<Shader>>,
    },
    SetState(&'a StateChange),
    BindSet {
        bind_point: BindPoint,
        index: u32,
        set: BoundSet,
    },
    PushConstants {
        bind_points: BindPoints,
        offset: u32,
        bytes: &'a [u8],
    },
    BindIndexBuffer(BufferRange, vk::IndexType),
    SetRestartIndex(u32),
    BindVertexBuffer {
        binding: u32,
        buffer: BufferRange,
    },

    BeginRendering(&'a Rendering),
    Draw(AnyDraw),
    DrawIndirect(&'a IndirectDraws),
    DrawByteCount(&'a ByteCountDraw),
    ClearAttachment(&'a (ClearAttachment, vk::ClearRect)),
    EndRendering,

    BindTransformFeedbackBuffer {
        binding: u32,
        buffer: BufferRange,
    },
    /// Begins transform feedback at the offsets that these counter buffers hold.
    BeginTransformFeedback(&'a TransformFeedbackBuffers),
    /// Ends transform feedback, and writes the offsets that it reached to these counter buffers.
    EndTransformFeedback(&'a TransformFeedbackBuffers),

    BeginConditional {
        predicate: BufferRange,
        inverted: bool,
    },
    EndConditional,

    Dispatch {
        base: [u32; 3],
        count: [u32; 3],
    },
    DispatchIndirect(BufferRange),
    ExecuteGenerated(Box<generated::GeneratedCommands>),
    TraceRays(&'a TraceSource),
    Structures(Box<StructureCommand>),
    /// Runs the transfer at this index of [`Recording::transfers`].
    Transfer(usize),

    /// Makes the commands after it depend on the commands before it.
    Barrier,
    SetEvent(Arc<Event>, bool),
    WaitEvent(Arc<Event>),

    ResetQueries(Arc<QueryPool>, Range<u32>),
    BeginQuery {
        pool: Arc<QueryPool>,
        query: u32,
        stream: u8,
    },
    EndQuery(Arc<QueryPool>, u32),
    WriteTimestamp(Arc<QueryPool>, u32),
    CopyQueryResults(Arc<QueryPool>, Range<u32>, &'a QueryCopy),

    /// Replays a secondary command buffer.
    Execute(Arc<Recording>),
}

impl Command<'_> {
    /// Says whether all that the command does is to change what later draws and dispatches find bound.
    pub fn only_binds(&self) -> bool {
        matches!(
            self,
            Self::BindPipeline(_)
                | Self::BindShader { .. }
                | Self::SetState(_)
                | Self::BindSet { .. }
                | Self::PushConstants { .. }
                | Self::BindIndexBuffer(..)
                | Self::SetRestartIndex(_)
                | Self::BindVertexBuffer { .. }
        )
    }

    /// Says whether the command may be carried out while earlier dispatches are unfinished.
    pub fn may_overlap_dispatches(&self) -> bool {
        self.only_binds() || matches!(self, Self::Dispatch { .. } | Self::DispatchIndirect(_))
    }

    /// Says whether later commands may rely on this one to see earlier writes. A rendering has the dependencies of its subpass.
    pub fn may_be_dependency(&self) -> bool {
        matches!(self, Self::Barrier | Self::WaitEvent(_) | Self::BeginRendering(_) | Self::EndRendering)
    }

    /// Says whether conditional rendering can discard the command.
    pub fn is_conditional(&self) -> bool {
        matches!(
            self,
            Self::Draw(_)
                | Self::DrawIndirect(_)
                | Self::DrawByteCount(_)
                | Self::ClearAttachment(_)
                | Self::ExecuteGenerated(_)
                | Self::Dispatch { .. }
                | Self::DispatchIndirect(_)
        )
    }
}

const _: () = assert!(size_of::<Command<'_>>() <= 40, "a large payload belongs in the arena");

/// Where `vkCmdCopyQueryPoolResults` writes, and in what layout.
#[derive(Clone, Copy)]
pub struct QueryCopy {
    pub destination: BufferRange,
    pub layout: ResultLayout,
}
