//! The vertex stage: assembling a piece of a draw, and shading each of its distinct vertices once.

use super::assembly::{Run, Topology};
use super::batch::Piece;
use super::primitives::Primitives;
use super::sink::{Next, Sink};
use super::state::VertexDraw;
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
}

impl VertexStage {
    /// `None` if the device was lost.
    pub fn run(
        &mut self,
        sink: &mut Sink<'_>,
        draw: &VertexDraw,
        piece: &Piece,
        next: Next<'_>,
    ) -> Option<()> {
        let (vertex, first_instance) = (sink.state.vertex.as_ref()?, sink.data.base_instance);
        let kernel = vertex.kernels[usize::from(draw.mixes_instances)].get()?;
        let size = self.assemble(sink, vertex.topology, draw, piece);
        let (per_instance, varyings) = (self.vertex_indices.len(), vertex.key.emitted.varyings);
        let together = if draw.mixes_instances { piece.instances.len() } else { 1 };
        let count = per_instance * together;
        (1..together).for_each(|_| self.vertex_indices.extend_from_within(..per_instance));
        self.vertex_indices.resize(Sink::padded(count), *self.vertex_indices.last()?);
        sink.count(Counter::InputAssemblyPrimitives, piece.primitives.len() * piece.instances.len());
        sink.count(Counter::VertexShaderInvocations, per_instance * piece.instances.len());

        for first in piece.instances.clone().step_by(together) {
            let instance = |vertex: usize| {
                (first + (vertex.min(count - 1) / per_instance) as u32).wrapping_add(first_instance)
            };
            self.instance_indices.clear();
            self.instance_indices
                .extend((0..if draw.mixes_instances { Sink::padded(count) } else { 1 }).map(instance));
            let (vertex_indices, instance_indices) =
                (address(&self.vertex_indices[..]), address(&self.instance_indices[..]));
            let shaded = sink.shade(varyings, count, &mut self.outcodes, |sink, outputs| {
                // SAFETY: this is the vertex kernel's call, and each of its arrays has room for whole vectors.
                unsafe { sink.run(kernel, &VertexCall { vertex_indices, instance_indices, outputs }) };
            })?;
            for instance in 0..together {
                let (vertices, first_id) = (shaded.from(instance * per_instance), piece.primitives.start);
                next(
                    sink,
                    &Primitives {
                        vertices,
                        slots: &self.slots,
                        size,
                        first_id,
                        id_step: 1,
                        continues: &self.continues,
                    },
                )?;
            }
        }
        Some(())
    }

    /// Finds the vertices of one instance of the piece, and says how many each primitive has.
    fn assemble(
        &mut self,
        sink: &Sink<'_>,
        topology: Topology,
        VertexDraw { indices, count, .. }: &VertexDraw,
        piece: &Piece,
    ) -> u32 {
        let (state, slots, mut cursor) = (sink.state, &mut self.slots, piece.cursor);
        let mut size = topology.size();
        let (strips, mode) = (&mut self.strips, state.rasterization.provoking_vertex);
        slots.clear();
        strips.clear();
        self.continues.clear();
        let find_restart = |positions| indices.find_restart(positions);
        cursor.advance(
            topology,
            *count,
            piece.primitives.len() as u32,
            find_restart,
            |Run { start, primitives, known }| {
                if topology.is_list() {
                    return indices
                        .read(start + primitives.start * size..start + primitives.end * size, slots);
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
                    Topology::TriangleStrip => {
                        Topology::TriangleStrip.list::<3>(primitives, mode, place, slots)
                    }
                    _ => primitives.for_each(|i| {
                        topology.primitive(i, known, mode, |vertex| slots.push(indices.get(start + vertex)))
                    }),
                }
            },
        );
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
