//! Primitive assembly: from the indices of a draw to its primitives, and to the distinct vertices that they need.
//!
//! Nothing here runs a shader or knows of a batch. Gathering counts primitives with a [`Cursor`], and the vertex stage
//! lists them with an [`Assembler`].

mod indices;
mod topology;
mod vertex_cache;

use ash::vk;

use self::topology::VertexRun;
use self::vertex_cache::VertexCache;
use crate::kernel::abi::padded;
use crate::simd::SimdLevel;

pub use indices::Indices;
pub use topology::{Cursor, Topology};

/// The state that assembly depends on.
pub struct AssemblyRules {
    pub topology: Topology,
    pub provoking_vertex: vk::ProvokingVertexModeEXT,
    /// Lines are stippled, so it matters which of them go on from the one before.
    pub is_stippled: bool,
    /// A geometry shader follows, which sees adjacent vertices.
    pub keeps_adjacency: bool,
    pub simd: SimdLevel,
}

/// The lists that one thread assembles primitives in.
#[derive(Default)]
pub struct Assembler {
    cache: VertexCache,
    /// For each vertex of each primitive, this holds first its index, and in the end its place in `vertex_indices`.
    pub slots: Vec<u32>,
    /// The indices of strips, each once. `slots` then starts as places in here.
    strips: Vec<u32>,
    /// For each line of a stippled strip, this says whether it goes on from the one before.
    pub continues: Vec<bool>,
    /// The `VertexIndex` of each vertex that must be shaded.
    pub vertex_indices: Vec<u32>,
}

impl Assembler {
    /// Moves the cursor over `wanted` primitives of a draw of `count` vertices, lists them, and says how many vertices
    /// each has.
    #[inline]
    pub fn assemble(
        &mut self,
        &AssemblyRules { topology, provoking_vertex: mode, is_stippled, keeps_adjacency, simd }: &AssemblyRules,
        indices: &Indices,
        count: u32,
        cursor: &mut Cursor,
        wanted: u32,
    ) -> u32 {
        let (slots, strips) = (&mut self.slots, &mut self.strips);
        let mut size = topology.size();
        slots.clear();
        strips.clear();
        self.continues.clear();
        let find_restart = |positions| indices.find_restart(positions);
        cursor.advance(topology, count, wanted, find_restart, |VertexRun { start, primitives, known }| {
            if topology.is_list() {
                return indices.read(start + primitives.start * size..start + primitives.end * size, slots);
            }
            if topology.is_line_strip() && is_stippled {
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
        if let Some(own) = topology.without_adjacency().filter(|_| !keeps_adjacency) {
            let kept = slots.len() / size as usize * own.len();
            (0..kept).for_each(|index| {
                slots[index] = slots[index / own.len() * size as usize + own[index % own.len()]]
            });
            slots.truncate(kept);
            size = own.len() as u32;
        }
        // A kernel may read a whole vector from the last slot.
        slots.reserve(padded(1));
        if strips.is_empty() {
            self.cache.deduplicate(slots, indices.offset, &mut self.vertex_indices, simd);
        } else {
            self.cache.deduplicate(strips, indices.offset, &mut self.vertex_indices, simd);
            slots.iter_mut().for_each(|slot| *slot = strips[*slot as usize]);
        }
        size
    }
}
