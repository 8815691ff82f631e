//! Filling the leaves of a tree from the geometry, and fitting the boxes of its nodes round them.
//!
//! It ends a build, and is all of an update. The tree of an update comes from the application's memory, so each child must lie
//! in a range of words that no other has. A damaged tree then takes no longer than a sound one.

use std::sync::atomic::{AtomicU32, Ordering};

use rayon::prelude::{IndexedParallelIterator, IntoParallelRefMutIterator, ParallelIterator};

use super::bounds::Aabb;
use super::input::GeometryReader;
use super::layout::{BOX_ROWS, LABEL_WORDS, Link, MAX_NODE_DEPTH, OPAQUE, PrimitiveKind, WIDTH};
use super::split::LabelledBox;

/// The children of a node go to several workers if the nodes from it down take so many words, which is some 128 leaves.
const MIN_FORKED_WORDS: usize = 1024;

/// What the workers that fit one structure share. They write different blocks of its words.
pub struct Fitter<'a> {
    pub words: &'a [AtomicU32],
    pub kind: PrimitiveKind,
    pub geometries: &'a [GeometryReader<'a>],
    /// The offset of the first leaf and the sorted primitives, in a build. An update keeps the labels that the leaves have.
    pub sorted: Option<(usize, &'a [LabelledBox])>,
}

fn read_label(block: &[AtomicU32], place: usize) -> [u32; 2] {
    [block[place].load(Ordering::Relaxed), block[place + 1].load(Ordering::Relaxed)]
}

/// Writes one entry's float in each of the first rows of a block.
#[inline(always)]
fn write_column(block: &[AtomicU32], count: usize, entry: usize, column: &[f32]) {
    for (row, value) in column.iter().enumerate() {
        block[row * count + entry].store(value.to_bits(), Ordering::Relaxed);
    }
}

fn write_box(block: &[AtomicU32], count: usize, entry: usize, Aabb { low, high }: Aabb) {
    write_column(block, count, entry, &[low[0], low[1], low[2], high[0], high[1], high[2]]);
}

impl Fitter<'_> {
    /// Fits a whole tree, and gives its box.
    pub fn fit_tree(&self, root: Link) -> Aabb {
        if root.entries() == 0 { Aabb::EMPTY } else { self.fit(root, self.words.len(), MAX_NODE_DEPTH) }
    }

    /// Fits a subtree whose nodes lie before the offset `end`, in at most so many levels.
    fn fit(&self, link: Link, end: usize, levels: usize) -> Aabb {
        let fitted = match link.is_leaf() {
            true => self.words.get(link.range(self.kind.rows())).map(|block| self.fill_leaf(link, block)),
            false if levels == 0 || link.range(BOX_ROWS).end > end => None,
            false => {
                self.words.get(link.range(BOX_ROWS)).map(|block| self.fit_node(link, block, end, levels))
            }
        };
        fitted.unwrap_or(Aabb::EMPTY)
    }

    fn fit_node(&self, link: Link, block: &[AtomicU32], end: usize, levels: usize) -> Aabb {
        let (count, mut next) = (link.count(), end);
        let children = &mut [(Link::default(), 0, Aabb::EMPTY); WIDTH][..count];
        for (entry, (child, child_end, _)) in children.iter_mut().enumerate().rev() {
            *child = Link::from_words(read_label(block, BOX_ROWS * count + LABEL_WORDS * entry));
            if !child.is_leaf() && (link.range(BOX_ROWS).end..next).contains(&child.offset()) {
                *child_end = std::mem::replace(&mut next, child.offset());
            }
        }
        let fit =
            |(child, end, bounds): &mut (Link, usize, Aabb)| *bounds = self.fit(*child, *end, levels - 1);
        match end - link.offset() >= MIN_FORKED_WORDS {
            true => children.par_iter_mut().with_max_len(1).for_each(fit),
            false => children.iter_mut().for_each(fit),
        }
        children.iter().enumerate().fold(Aabb::EMPTY, |all, (entry, &(_, _, bounds))| {
            write_box(block, count, entry, bounds);
            all.union(bounds)
        })
    }

    fn fill_leaf(&self, link: Link, block: &[AtomicU32]) -> Aabb {
        let (count, mut all) = (link.count(), Aabb::EMPTY);
        let sorted =
            self.sorted.map(|(first, boxes)| &boxes[(link.offset() - first) / self.kind.entry_words()..]);
        for entry in 0..count {
            let place = self.kind.rows() * count + LABEL_WORDS * entry;
            let [primitive, mut second] =
                sorted.map_or_else(|| read_label(block, place), |boxes| boxes[entry].label());
            let index = if self.kind == PrimitiveKind::Instances { 0 } else { second & !OPAQUE };
            let geometry =
                self.geometries.get(index as usize).filter(|geometry| primitive < geometry.count());
            if self.kind == PrimitiveKind::Triangles {
                // A triangle that has become inactive is a point, which no ray hits.
                let vertices = geometry.and_then(|geometry| geometry.triangle(primitive));
                write_column(block, count, entry, vertices.unwrap_or_default().as_flattened());
                all = vertices.map_or(all, |vertices| all.union(Aabb::of_triangle(vertices)));
            } else {
                let bounds = geometry
                    .and_then(|geometry| geometry.bounds(primitive))
                    .map_or(Aabb::EMPTY, Aabb::padded);
                write_box(block, count, entry, bounds);
                all = all.union(bounds);
                if self.kind == PrimitiveKind::Instances {
                    second =
                        geometry.and_then(|geometry| geometry.instance(primitive)).map_or(0, |it| it.mask());
                }
            }
            block[place].store(primitive, Ordering::Relaxed);
            block[place + 1].store(second, Ordering::Relaxed);
        }
        if self.kind == PrimitiveKind::Triangles { all.padded() } else { all }
    }
}
