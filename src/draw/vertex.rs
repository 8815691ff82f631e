//! The vertex stage: assembling a piece of a draw, and shading each of its distinct vertices once.

use super::assembly::{Cursor, Run, Topology};
use super::batch::{BATCH_PRIMITIVES, Piece};
use super::primitives::Primitives;
use super::sink::{Next, Sink};
use super::state::{VertexDraw, VertexState};
use super::suspension::{SavedPrimitives, Stop};
use super::vertex_cache::VertexCache;
use crate::kernel::abi::VertexCall;
use crate::pipeline::address;
use crate::resource::Counter;

#[derive(Default)]
pub struct VertexStage {
    cache: VertexCache,
    /// For each vertex of each primitive of one instance: first its index, and then its slot among the shaded vertices.
    slots: Vec<u32>,
    /// The indices of strips, each once. `slots` then starts as places in here.
    strips: Vec<u32>,
    continues: Vec<bool>,
    vertex_indices: Vec<u32>,
    instance_indices: Vec<u32>,
    outcodes: Vec<u32>,
    /// Where a suspended piece goes on.
    suspended: Option<Position>,
    /// The instances before there that were shaded together with others, and have not been handed on.
    suspended_instances: Option<SavedInstances>,
}

/// A place between two primitives of a piece.
#[derive(Clone, Copy)]
struct Position {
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
    #[inline(always)]
    fn hand_on(
        self,
        sink: &mut Sink<'_>,
        first: &Primitives<'_>,
        saved: &mut Option<SavedInstances>,
        next: Next<'_>,
    ) -> Result<(), Stop> {
        let instance =
            |index: usize| Primitives { vertices: first.vertices.from(index * self.vertices_each), ..*first };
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

impl VertexStage {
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
        let start = Position {
            instance: piece.instances.start,
            primitive: piece.primitives.start,
            cursor: piece.cursor,
        };
        let mut position = self.suspended.take().unwrap_or(start);
        // The instances of a piece of one part share its assembly.
        let (mut assembled, mut size, mut per_instance, mut cursor) = (None, 0, 0, piece.cursor);

        while position.instance < piece.instances.end {
            let Position { instance: first, primitive: first_id, .. } = position;
            let primitives = (piece.primitives.end - first_id).min(BATCH_PRIMITIVES);
            if assembled.replace(first_id) != Some(first_id) {
                cursor = position.cursor;
                size = self.assemble(sink, vertex.topology, draw, &mut cursor, primitives);
                per_instance = self.vertex_indices.len();
                let Some(&last) = self.vertex_indices.last() else { return Ok(()) };
                (1..together).for_each(|_| self.vertex_indices.extend_from_within(..per_instance));
                self.vertex_indices.resize(Sink::padded(per_instance * together), last);
            }
            position = match first_id + primitives {
                primitive if primitive < piece.primitives.end => Position { primitive, cursor, ..position },
                _ => Position { instance: first + together as u32, ..start },
            };
            let count = per_instance * together;
            sink.count(Counter::InputAssemblyPrimitives, primitives as usize * together);
            sink.count(Counter::VertexShaderInvocations, count);

            let instance = |vertex: usize| {
                (first + (vertex.min(count - 1) / per_instance) as u32).wrapping_add(first_instance)
            };
            self.instance_indices.clear();
            self.instance_indices
                .extend((0..if draw.mixes_instances { Sink::padded(count) } else { 1 }).map(instance));
            let (vertex_indices, instance_indices) =
                (address(&self.vertex_indices[..]), address(&self.instance_indices[..]));
            let vertices = sink.shade(varyings, count, &mut self.outcodes, |sink, outputs| {
                // SAFETY: this is the vertex kernel's call, and each of its arrays has room for whole vectors.
                unsafe { sink.run(kernel, &VertexCall { vertex_indices, instance_indices, outputs }) }
            })?;
            let (slots, continues) = (&self.slots, &self.continues);
            let primitives = Primitives { vertices, slots, size, first_id, id_step: 1, continues };
            Instances { count: together, vertices_each: per_instance }
                .hand_on(sink, &primitives, &mut self.suspended_instances, next)
                .inspect_err(|_| self.suspended = Some(position))?;
        }
        Ok(())
    }

    #[cold]
    fn resume_instances(&mut self, sink: &mut Sink<'_>, next: Next<'_>) -> Result<(), Stop> {
        let Some((instances, saved)) = self.suspended_instances.take() else { return Ok(()) };
        let primitives = sink.restore(&saved)?;
        instances.hand_on(sink, &primitives, &mut self.suspended_instances, next)
    }

    /// Moves the cursor over so many primitives, finds their vertices, and says how many each has.
    fn assemble(
        &mut self,
        sink: &Sink<'_>,
        topology: Topology,
        VertexDraw { indices, count, .. }: &VertexDraw,
        cursor: &mut Cursor,
        wanted: u32,
    ) -> u32 {
        let (state, slots) = (sink.state, &mut self.slots);
        let mut size = topology.size();
        let (strips, mode) = (&mut self.strips, state.rasterization.provoking_vertex);
        slots.clear();
        strips.clear();
        self.continues.clear();
        let find_restart = |positions| indices.find_restart(positions);
        cursor.advance(topology, *count, wanted, find_restart, |Run { start, primitives, known }| {
            if topology.is_list() {
                return indices.read(start + primitives.start * size..start + primitives.end * size, slots);
            }
            if topology.is_line_strip() && state.rasterization.line_stipple_enable {
                self.continues.extend(primitives.clone().map(|line| line > 0));
            }
            let shift = (strips.len() as u32).wrapping_sub(primitives.start);
            let place = |vertex: u32| vertex.wrapping_add(shift);
            if matches!(topology, Topology::LineStrip | Topology::TriangleStrip) {
                indices.read(start + primitives.start..start + primitives.end + size - 1, strips);
            }
            match topology {
                Topology::LineStrip => Topology::LineStrip.list::<2>(primitives, mode, place, slots),
                Topology::TriangleStrip => Topology::TriangleStrip.list::<3>(primitives, mode, place, slots),
                _ => primitives.for_each(|i| {
                    topology.primitive(i, known, mode, |vertex| slots.push(indices.get(start + vertex)))
                }),
            }
        });
        if let Some(own) = topology.without_adjacency().filter(|_| state.geometry.is_none()) {
            let kept = slots.len() / size as usize * own.len();
            (0..kept).for_each(|index| {
                slots[index] = slots[index / own.len() * size as usize + own[index % own.len()]]
            });
            slots.truncate(kept);
            size = own.len() as u32;
        }
        // A kernel may read a whole vector from the last slot.
        slots.reserve(Sink::padded(1));
        let isa = sink.compiler.runtime.settings.isa;
        if strips.is_empty() {
            self.cache.deduplicate(slots, indices.offset, &mut self.vertex_indices, isa);
        } else {
            self.cache.deduplicate(strips, indices.offset, &mut self.vertex_indices, isa);
            slots.iter_mut().for_each(|slot| *slot = strips[*slot as usize]);
        }
        size
    }
}
