//! The vertex stage: assembling a piece of a draw, and shading each of its distinct vertices once.

use super::assembly::Run;
use super::batch::Piece;
use super::primitives::Primitives;
use super::sink::{Next, Sink};
use super::state::VertexDraw;
use crate::kernel::abi::VertexCall;
use crate::pipeline::address;
use crate::resource::Counter;

#[derive(Default)]
pub struct VertexStage {
    cache: VertexCache,
    /// For each vertex of each primitive of one instance: first its index, and then its slot among the shaded vertices.
    slots: Vec<u32>,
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
        let size = self.assemble(sink, draw, piece);
        let (per_instance, varyings) = (self.vertex_indices.len(), draw.varyings);
        let together = if draw.mixes_instances { piece.instances.len() } else { 1 };
        let count = per_instance * together;
        (1..together).for_each(|_| self.vertex_indices.extend_from_within(..per_instance));
        self.vertex_indices.resize(Sink::padded(count), *self.vertex_indices.last()?);
        sink.count(Counter::InputAssemblyPrimitives, piece.primitives.len() * piece.instances.len());
        sink.count(Counter::VertexShaderInvocations, per_instance * piece.instances.len());

        for first in piece.instances.clone().step_by(together) {
            let instance = |vertex: usize| {
                (first + (vertex.min(count - 1) / per_instance) as u32).wrapping_add(draw.draw.first_instance)
            };
            self.instance_indices.clear();
            self.instance_indices
                .extend((0..if draw.mixes_instances { Sink::padded(count) } else { 1 }).map(instance));
            let (vertex_indices, instance_indices) =
                (address(&self.vertex_indices[..]), address(&self.instance_indices[..]));
            let shaded = sink.shade(varyings, count, &mut self.outcodes, |sink, outputs| {
                // SAFETY: this is the vertex kernel's call, and each of its arrays has room for whole vectors.
                unsafe { sink.run(&draw.kernel, &VertexCall { vertex_indices, instance_indices, outputs }) };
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
        VertexDraw { draw, indices, topology, .. }: &VertexDraw,
        piece: &Piece,
    ) -> u32 {
        let (state, slots, mut cursor) = (sink.state, &mut self.slots, piece.cursor);
        let mut size = topology.size();
        slots.clear();
        self.continues.clear();
        let find_restart = |positions| indices.find_restart(positions);
        cursor.advance(
            *topology,
            draw.count,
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
                for i in primitives {
                    topology.primitive(i, known, state.rasterization.provoking_vertex, |vertex| {
                        slots.push(indices.get(start + vertex))
                    });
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
        self.cache.deduplicate(slots, indices.offset, &mut self.vertex_indices);
        size
    }
}

/// Finds the distinct indices of a piece, so that each is shaded once.
struct VertexCache {
    /// For each hash, the last vertex that had it, and that vertex's number among all that the cache has seen. Numbers from
    /// before the present piece do not count, so the table is cleared only when they run out.
    entries: Box<[(u32, u32); Self::SIZE]>,
    last_number: u32,
}

impl Default for VertexCache {
    fn default() -> Self {
        VertexCache { entries: Box::new([(0, 0); Self::SIZE]), last_number: 0 }
    }
}

impl VertexCache {
    const SIZE: usize = 4096;

    /// Fills `distinct` with the vertices to shade, and replaces each index with its vertex's place in that list.
    fn deduplicate(&mut self, indices: &mut [u32], offset: u32, distinct: &mut Vec<u32>) {
        if self.last_number as usize + indices.len() >= u32::MAX as usize {
            *self = Self::default();
        }
        distinct.resize(indices.len(), 0);
        let first = self.last_number + 1;
        let mut next = first;
        for index in indices {
            let vertex = index.wrapping_add(offset);
            let entry = &mut self.entries[(vertex ^ vertex >> 12) as usize % Self::SIZE];
            // No branch depends on the data: a vertex that is not new is written past the end of the list.
            let is_known = (entry.0 == vertex) & (entry.1 >= first);
            let number = std::hint::select_unpredictable(is_known, entry.1, next);
            distinct[(next - first) as usize] = vertex;
            (*entry, *index) = ((vertex, number), number - first);
            next += u32::from(!is_known);
        }
        distinct.truncate((next - first) as usize);
        self.last_number = next - 1;
    }
}

#[cfg(test)]
mod tests {
    use super::VertexCache;

    #[test]
    fn each_index_is_shaded_once_whatever_the_cache_held_before() {
        let (mut cache, mut distinct) = (VertexCache::default(), Vec::new());
        cache.deduplicate(&mut [9, 8, 7, 6, 5], 0, &mut distinct);
        let mut indices = [3, 4, 3, 7, 4, 5];
        cache.deduplicate(&mut indices, 2, &mut distinct);
        assert_eq!((indices, &distinct[..]), ([0, 1, 0, 2, 1, 3], &[5, 6, 9, 7][..]));
    }
}
