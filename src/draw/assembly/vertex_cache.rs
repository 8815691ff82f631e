//! Finds the distinct indices of a piece, so that each is shaded once.

use crate::simd::{Simd, SimdLevel, Vectorized};

/// The tables that one thread finds repeated indices with.
pub struct VertexCache {
    /// This holds, for each hash, the last vertex that had it, and that vertex's number among all that the cache has seen. Numbers from
    /// before the present piece do not count, so the table is cleared only when they run out.
    entries: Box<[(u32, u32); Self::SIZE]>,
    last_number: u32,
    /// For each index from the least on, this holds first whether it was met, and then its place.
    places: Box<[u16; Self::SIZE]>,
}

impl Default for VertexCache {
    fn default() -> Self {
        VertexCache {
            entries: Box::new([(0, 0); Self::SIZE]),
            last_number: 0,
            places: Box::new([0; Self::SIZE]),
        }
    }
}

impl Vectorized<(&mut [u32], u32, &mut Vec<u32>)> for VertexCache {
    type Output = ();

    const MAX_REGISTER_BITS: u32 = 256;

    /// This is plain Rust, whose loops the optimiser turns into vectors.
    #[inline(always)]
    fn run<S: Simd>(&mut self, _: S, (indices, offset, distinct): (&mut [u32], u32, &mut Vec<u32>)) {
        let (mut least, mut greatest) = (u32::MAX, 0);
        for &index in &*indices {
            (least, greatest) = (least.min(index), greatest.max(index));
        }
        match greatest.wrapping_sub(least) as usize {
            reach if reach < indices.len().min(Self::SIZE) => {
                self.by_marking(indices, least, reach + 1, offset, distinct)
            }
            _ => self.by_hashing(indices, offset, distinct),
        }
    }
}

impl VertexCache {
    const SIZE: usize = 4096;

    /// Fills `distinct` with the vertices to shade, and replaces each index with its vertex's place in that list.
    pub fn deduplicate(
        &mut self,
        indices: &mut [u32],
        offset: u32,
        distinct: &mut Vec<u32>,
        simd: SimdLevel,
    ) {
        simd.dispatch(self, (indices, offset, distinct));
    }

    /// Deduplicates indices that lie close together, as those of most meshes do. No step waits for the one before.
    #[inline(always)]
    fn by_marking(
        &mut self,
        indices: &mut [u32],
        least: u32,
        span: usize,
        offset: u32,
        distinct: &mut Vec<u32>,
    ) {
        let (places, entry) =
            (&mut *self.places, |index: u32| index.wrapping_sub(least) as usize % Self::SIZE);
        places[..span].fill(0);
        indices.iter().for_each(|&index| places[entry(index)] = 1);
        distinct.resize(span, 0);
        if places[..span].iter().fold(1, |all, is_met| all & is_met) == 1 {
            (0..).zip(distinct).for_each(|(step, vertex)| *vertex = (least + step).wrapping_add(offset));
            return indices.iter_mut().for_each(|index| *index -= least);
        }
        let mut count = 0;
        for (step, place) in places[..span].iter_mut().enumerate() {
            distinct[usize::from(count)] = (least + step as u32).wrapping_add(offset);
            count += std::mem::replace(place, count);
        }
        distinct.truncate(count.into());
        indices.iter_mut().for_each(|index| *index = places[entry(*index)].into());
    }

    fn by_hashing(&mut self, indices: &mut [u32], offset: u32, distinct: &mut Vec<u32>) {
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
    use super::{SimdLevel, VertexCache};

    #[test]
    fn each_index_is_shaded_once_whatever_the_cache_held_before() {
        let (mut cache, mut distinct) = (VertexCache::default(), Vec::new());
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let (least, span) = ([0, 70_000, u32::MAX - 200][random.usize(..3)], random.u32(1..200));
            let given = Vec::from_iter((0..random.u32(..200)).map(|_| least + random.u32(..=span)));
            let mut slots = given.clone();
            cache.deduplicate(&mut slots, 2, &mut distinct, SimdLevel::best());
            assert!(
                slots
                    .iter()
                    .zip(&given)
                    .all(|(&slot, index)| distinct[slot as usize] == index.wrapping_add(2))
            );
            assert_eq!(distinct.len(), std::collections::BTreeSet::from_iter(given).len());
        }
    }
}
