//! The vertex stage: assembling a piece of a draw, and shading each of its distinct vertices once.

use super::sink::{Next, Sink};
use super::suspension::{SavedPrimitives, Stop};
use crate::draw::assembly::{Assembler, AssemblyRules, Cursor};
use crate::draw::shared::{BATCH_PRIMITIVES, Piece, PrimitiveLists, Primitives, VertexDraw, VertexState};
use crate::kernel::abi::{Ptr, VertexCall, padded};
use crate::resource::Counter;

/// The memory that one thread runs the vertex stage in.
#[derive(Default)]
pub struct VertexRunner {
    assembler: Assembler,
    instance_indices: Vec<u32>,
    outcodes: Vec<u32>,
    /// The position that a suspended piece goes on from.
    suspended: Option<PiecePosition>,
    /// The instances before that position that were shaded together with others, and have not been handed on.
    suspended_instances: Option<SavedInstances>,
}

/// A place between two primitives of a piece.
#[derive(Clone, Copy)]
struct PiecePosition {
    instance: u32,
    primitive: u32,
    cursor: Cursor,
}

/// Instances whose vertices follow each other.
#[derive(Clone, Copy)]
struct Instances {
    count: usize,
    vertices_each: usize,
}

/// Some instances, with the primitives of the first and the vertices of all.
type SavedInstances = (Instances, Box<SavedPrimitives>);

impl Instances {
    /// Gives the next stage each instance. If the batch is suspended, those that are left go to `saved`.
    ///
    /// # Safety
    /// The vertices of `first` go on with those of each of the other instances.
    #[inline(always)]
    unsafe fn hand_on(
        self,
        sink: &mut Sink<'_>,
        first: &Primitives<'_>,
        saved: &mut Option<SavedInstances>,
        next: Next<'_>,
    ) -> Result<(), Stop> {
        let instance = |index: usize| {
            let vertices = first.vertices.from(index * self.vertices_each);
            // SAFETY: the caller vouches that each instance has the vertices that the slots name.
            unsafe { Primitives::new(PrimitiveLists { vertices, ..**first }) }
        };
        for index in 0..self.count {
            let outcome = next(sink, &instance(index));
            if outcome == Err(Stop::Full) && index + 1 < self.count {
                let rest = Instances { count: self.count - index - 1, ..self };
                *saved = SavedPrimitives::new(&instance(index + 1), 0)?.map(|primitives| (rest, primitives));
            }
            outcome?;
        }
        Ok(())
    }
}

impl VertexRunner {
    /// Runs a piece, or the rest of one that was suspended. A stippled strip is one piece however long it is, and is taken
    /// in parts of the usual length.
    pub fn run(
        &mut self,
        sink: &mut Sink<'_>,
        vertex: &VertexState,
        draw: &VertexDraw,
        piece: &Piece,
        next: Next<'_>,
    ) -> Result<(), Stop> {
        if self.suspended_instances.is_some() {
            self.resume_instances(sink, next)?;
        }
        let Some(kernel) = vertex.kernels[usize::from(draw.mixes_instances)].get() else { return Ok(()) };
        let (first_instance, varyings) = (sink.data.base_instance, vertex.key.emitted.varyings);
        let together = if draw.mixes_instances { piece.instances.len() } else { 1 };
        let start = PiecePosition {
            instance: piece.instances.start,
            primitive: piece.primitives.start,
            cursor: piece.cursor,
        };
        let mut position = self.suspended.take().unwrap_or(start);
        // The instances of a piece of one part share its assembly.
        let (mut assembled, mut size, mut per_instance, mut cursor) = (None, 0, 0, piece.cursor);

        while position.instance < piece.instances.end {
            let PiecePosition { instance: first, primitive: first_id, .. } = position;
            let primitives = (piece.primitives.end - first_id).min(BATCH_PRIMITIVES);
            if assembled.replace(first_id) != Some(first_id) {
                cursor = position.cursor;
                let rules = AssemblyRules {
                    topology: vertex.topology,
                    provoking_vertex: sink.state.rasterization.provoking_vertex,
                    is_stippled: sink.state.rasterization.line_stipple_enable,
                    keeps_adjacency: sink.state.geometry.is_some(),
                    simd: sink.compiler.runtime.settings.simd,
                };
                size = self.assembler.assemble(&rules, &draw.indices, draw.count, &mut cursor, primitives);
                let vertex_indices = &mut self.assembler.vertex_indices;
                per_instance = vertex_indices.len();
                let Some(&last) = vertex_indices.last() else { return Ok(()) };
                (1..together).for_each(|_| vertex_indices.extend_from_within(..per_instance));
                vertex_indices.resize(padded(per_instance * together), last);
            }
            position = match first_id + primitives {
                primitive if primitive < piece.primitives.end => {
                    PiecePosition { primitive, cursor, ..position }
                }
                _ => PiecePosition { instance: first + together as u32, ..start },
            };
            let count = per_instance * together;
            sink.count(Counter::InputAssemblyPrimitives, primitives as usize * together);
            sink.count(Counter::VertexShaderInvocations, count);

            let instance = |vertex: usize| {
                (first + (vertex.min(count - 1) / per_instance) as u32).wrapping_add(first_instance)
            };
            self.instance_indices.clear();
            self.instance_indices
                .extend((0..if draw.mixes_instances { padded(count) } else { 1 }).map(instance));
            let vertices = sink.shade(varyings, count, &mut self.outcodes, |kernels, outputs| {
                let vertex_indices = Ptr::to_slice(&self.assembler.vertex_indices);
                let instance_indices = Ptr::to_slice(&self.instance_indices);
                // SAFETY: each of the arrays has room for whole vectors.
                unsafe { kernels.run(kernel, &VertexCall { vertex_indices, instance_indices, outputs }) }
            })?;
            let Assembler { slots, continues, .. } = &self.assembler;
            let lists = PrimitiveLists { vertices, slots, size, first_id, id_step: 1, continues };
            let instances = Instances { count: together, vertices_each: per_instance };
            // SAFETY: the slots name the distinct vertices, which have just been shaded once for each instance.
            unsafe { instances.hand_on(sink, &Primitives::new(lists), &mut self.suspended_instances, next) }
                .inspect_err(|_| self.suspended = Some(position))?;
        }
        Ok(())
    }

    #[cold]
    fn resume_instances(&mut self, sink: &mut Sink<'_>, next: Next<'_>) -> Result<(), Stop> {
        let Some((instances, saved)) = self.suspended_instances.take() else { return Ok(()) };
        let primitives = sink.restore(&saved)?;
        // SAFETY: the vertices of all these instances were saved together.
        unsafe { instances.hand_on(sink, &primitives, &mut self.suspended_instances, next) }
    }
}
