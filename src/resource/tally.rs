//! What the pipeline counts for queries.
//!
//! The renderer need not know the type of a query. It adds all that it counts to the [`Tally`] of each active
//! query, and the query reads the counters that it wants.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::device::limits::MAX_STREAMS;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Counter {
    InputAssemblyVertices,
    InputAssemblyPrimitives,
    VertexShaderInvocations,
    GeometryShaderInvocations,
    GeometryShaderPrimitives,
    ClippingInvocations,
    ClippingPrimitives,
    FragmentShaderInvocations,
    TessellationControlShaderPatches,
    TessellationEvaluationShaderInvocations,
    ComputeShaderInvocations,
    TaskShaderInvocations,
    MeshShaderInvocations,
    ClusterCullingShaderInvocations,
    MeshPrimitivesGenerated,
    /// The primitives that reach one vertex stream, whether or not transform feedback is active.
    PrimitivesGenerated(u8),
    /// The primitives of one stream that transform feedback would have written to buffers that were large enough.
    PrimitivesNeeded(u8),
    PrimitivesWritten(u8),
}

impl Counter {
    /// The pipeline statistics, in the order of `VkQueryPipelineStatisticFlagBits`.
    pub const STATISTICS: [Self; 14] = [
        Self::InputAssemblyVertices,
        Self::InputAssemblyPrimitives,
        Self::VertexShaderInvocations,
        Self::GeometryShaderInvocations,
        Self::GeometryShaderPrimitives,
        Self::ClippingInvocations,
        Self::ClippingPrimitives,
        Self::FragmentShaderInvocations,
        Self::TessellationControlShaderPatches,
        Self::TessellationEvaluationShaderInvocations,
        Self::ComputeShaderInvocations,
        Self::TaskShaderInvocations,
        Self::MeshShaderInvocations,
        Self::ClusterCullingShaderInvocations,
    ];
}

/// A total for every [`Counter`]. Streams that the device does not have stay at zero.
#[derive(Default, Debug)]
pub struct Tally {
    statistics: [AtomicU64; Counter::STATISTICS.len()],
    mesh_primitives: AtomicU64,
    generated: [AtomicU64; MAX_STREAMS],
    needed: [AtomicU64; MAX_STREAMS],
    written: [AtomicU64; MAX_STREAMS],
}

impl Tally {
    fn total(&self, counter: Counter) -> Option<&AtomicU64> {
        match counter {
            Counter::MeshPrimitivesGenerated => Some(&self.mesh_primitives),
            Counter::PrimitivesGenerated(stream) => self.generated.get(usize::from(stream)),
            Counter::PrimitivesNeeded(stream) => self.needed.get(usize::from(stream)),
            Counter::PrimitivesWritten(stream) => self.written.get(usize::from(stream)),
            _ => self.statistics.get(Counter::STATISTICS.iter().position(|&each| each == counter)?),
        }
    }

    pub fn add(&self, counter: Counter, amount: u64) {
        if let Some(total) = self.total(counter) {
            total.fetch_add(amount, Ordering::Relaxed);
        }
    }

    /// Joining the workers that added to it is what makes the total final.
    pub fn get(&self, counter: Counter) -> u64 {
        self.total(counter).map_or(0, |total| total.load(Ordering::Relaxed))
    }
}
