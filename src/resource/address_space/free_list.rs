//! The unused ranges of an address space. They are listed apart from the memory itself, where no shader can reach.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// Disjoint ranges of addresses, of which no two touch.
#[derive(Default)]
pub struct FreeList {
    /// The end of each range, by its start.
    ends: BTreeMap<usize, usize>,
    /// The length and the start of each range.
    by_length: BTreeSet<(usize, usize)>,
    bytes: usize,
}

impl FreeList {
    /// The total length of the ranges.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        self.ends.iter().map(|(&start, &end)| start..end)
    }

    /// Adds a range, and gives what it has become by joining its neighbours.
    pub fn insert(&mut self, mut range: Range<usize>) -> Range<usize> {
        if let Some((&start, &end)) = self.ends.range(..range.start).next_back()
            && end == range.start
        {
            range.start = self.unlist(start..end).start;
        }
        if let Some(&end) = self.ends.get(&range.end) {
            range.end = self.unlist(range.end..end).end;
        }
        self.list(range.clone());
        range
    }

    /// Takes `length` bytes at a multiple of `alignment` from the top of the shortest range that surely has them.
    /// Every range starts at a multiple of `granularity`.
    pub fn take(&mut self, length: usize, alignment: usize, granularity: usize) -> Option<Range<usize>> {
        let shortest = |least: usize| self.by_length.range((least, 0)..).next().copied();
        let place = |(whole, first): (usize, usize)| {
            let start = (first + whole - length) / alignment * alignment;
            (start >= first).then_some((first..first + whole, start..start + length))
        };
        let enough = length.checked_add(alignment - granularity)?;
        let (whole, part) = shortest(length).and_then(place).or_else(|| shortest(enough).and_then(place))?;
        self.cut(whole, &part);
        Some(part)
    }

    /// Removes a part of one of the ranges.
    pub fn cut(&mut self, whole: Range<usize>, part: &Range<usize>) {
        let whole = self.unlist(whole);
        self.list(whole.start..part.start);
        self.list(part.end..whole.end);
    }

    fn list(&mut self, range: Range<usize>) {
        if !range.is_empty() {
            self.ends.insert(range.start, range.end);
            self.by_length.insert((range.len(), range.start));
            self.bytes += range.len();
        }
    }

    fn unlist(&mut self, range: Range<usize>) -> Range<usize> {
        self.ends.remove(&range.start);
        self.by_length.remove(&(range.len(), range.start));
        self.bytes -= range.len();
        range
    }
}
