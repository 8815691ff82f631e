//! Shaded vertices, and the search for those that a piece uses more than once.

use crate::kernel::abi::VertexHead;
use crate::kernel::varyings::{Component, Varyings};

/// The records that a kernel has written, with their outcodes.
#[derive(Clone, Copy)]
pub struct Vertices<'a> {
    records: &'a [u32],
    /// The words in a record.
    stride: usize,
    varyings: Varyings,
    outcodes: &'a [u32],
}

/// One of [`Vertices`].
#[derive(Clone, Copy)]
pub struct Vertex<'a> {
    record: &'a [u32],
    varyings: &'a Varyings,
    pub outcode: u32,
}

impl<'a> Vertices<'a> {
    pub fn new(records: &'a [u32], varyings: Varyings, outcodes: &'a [u32]) -> Self {
        Vertices { records, stride: varyings.stride() as usize / 4, varyings, outcodes }
    }

    #[inline(always)]
    pub fn get(&self, slot: u32) -> Vertex<'_> {
        Vertex {
            record: &self.records[slot as usize * self.stride..],
            varyings: &self.varyings,
            outcode: self.outcodes[slot as usize],
        }
    }
}

impl Vertex<'_> {
    pub fn address(self) -> u64 {
        self.record.as_ptr() as u64
    }

    #[inline(always)]
    pub fn head(self) -> VertexHead {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&self.record[..size_of::<VertexHead>() / 4]))
    }

    #[inline(always)]
    pub fn word(self, component: Component) -> Option<u32> {
        self.varyings.word(component).map(|word| self.record[word as usize])
    }

    pub fn float(self, component: Component) -> Option<f32> {
        self.word(component).map(f32::from_bits)
    }
}

/// Finds the distinct indices of a piece, so that each is shaded once.
pub struct VertexCache {
    /// For each hash of an index, the slot that last had it. An entry counts only if that slot holds the index now,
    /// so the table never needs clearing.
    slots: Box<[u32; Self::SIZE]>,
}

impl Default for VertexCache {
    fn default() -> Self {
        VertexCache { slots: Box::new([0; Self::SIZE]) }
    }
}

impl VertexCache {
    const SIZE: usize = 4096;

    /// Fills `distinct` with the vertices to shade, and replaces each index with its vertex's place in that list.
    pub fn deduplicate(&mut self, indices: &mut [u32], offset: u32, distinct: &mut Vec<u32>) {
        distinct.resize(indices.len() + 1, 0);
        let mut count = 0;
        for index in indices {
            let vertex = index.wrapping_add(offset);
            let entry = &mut self.slots[(vertex ^ vertex >> 12) as usize % Self::SIZE];
            // The new vertex goes in first, so that a stale entry finds it. No branch then depends on the data.
            distinct[count as usize] = vertex;
            let earlier = (*entry).min(count);
            let slot = std::hint::select_unpredictable(distinct[earlier as usize] == vertex, earlier, count);
            (*entry, *index) = (slot, slot);
            count += u32::from(slot == count);
        }
        distinct.truncate(count as usize);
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
