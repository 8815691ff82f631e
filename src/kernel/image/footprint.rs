//! From coordinates to texels: unnormalisation, wrapping, and the loads of one level.
//!
//! Every index is wrapped or clamped into the level, whatever the coordinate, so the loads need no further check.

use ash::vk::SamplerAddressMode as Mode;
use smallvec::{SmallVec, smallvec};

use super::addressing::{LevelRows, TexelRow};
use super::cube::Face;
use super::window::{self, TexelWindow, WindowUse};
use super::{BoundSampler, MipLevel, View};
use crate::device::limits::SUB_TEXEL_BITS;
use crate::jit::{Memory, Type, Val};
use crate::kernel::texel::{self, Words};

/// A place in an image, at no level in particular.
#[derive(Clone)]
pub struct Point<'b> {
    /// The coordinate along each axis.
    pub coordinates: SmallVec<[Val<'b>; 3]>,
    pub offset: [Option<Val<'b>>; 3],
    /// The array layer, which in a cube is that of its first face.
    pub layer: Val<'b>,
    pub face: Option<Face<'b>>,
}

/// Which texels a filter reads.
#[derive(Clone, Copy)]
pub enum FilterMode<'b> {
    Nearest,
    Linear,
    /// The filter is linear where this holds. Elsewhere the first texel is the nearest, and has all the weight.
    LinearWhere(Val<'b>),
}

pub struct Tap<'b> {
    pub words: Words<'b>,
    /// The lanes in which the border colour takes the texel's place.
    pub outside: Option<Val<'b>>,
}

pub struct Footprint<'b> {
    /// The one tap, or two along each axis, with x changing fastest.
    pub taps: SmallVec<[Tap<'b>; 4]>,
    /// The weight of the second tap along each axis that has two, in sub-texels.
    pub weights: SmallVec<[Val<'b>; 3]>,
    /// The corner to look out for, if the filter reaches across the edges of a cube's faces.
    pub corner: Option<Corner<'b>>,
}

/// The tap that lies past a corner of a cube, where there is no texel.
#[derive(Clone, Copy)]
pub struct Corner<'b> {
    /// Whether there is such a tap.
    pub exists: Val<'b>,
    /// Whether it is the first tap that leaves the face, along each axis.
    pub is_first: [Val<'b>; 2],
}

/// The two texels along one axis.
struct Span<'b> {
    mode: Mode,
    size: Val<'b>,
    /// The index of the first texel, before wrapping.
    unwrapped: Val<'b>,
    has_offset: bool,
    weight: Val<'b>,
}

const SUB_TEXELS: u32 = 1 << SUB_TEXEL_BITS;

fn modulo<'b>(index: Val<'b>, period: Val<'b>) -> Val<'b> {
    let turns = ((index.to_float() + 0.5) / period.to_float()).floor().to_int();
    (index - turns * period).unsigned_min(period - 1)
}

impl<'b> Span<'b> {
    fn new(
        point: &Point<'b>,
        axis: usize,
        size: Val<'b>,
        sampler: BoundSampler<'b>,
        reach: FilterMode<'b>,
    ) -> Self {
        let is_seamless = point.face.is_some() && sampler.key.is_seamless();
        let mode = if is_seamless { Mode::CLAMP_TO_EDGE } else { sampler.key.address_modes()[axis] };
        let coordinate = point.coordinates[axis];
        // Whole periods go first, so that the texel position keeps its fraction.
        let coordinate = match mode {
            Mode::REPEAT => coordinate - coordinate.floor(),
            Mode::MIRRORED_REPEAT => (coordinate * 0.5).floor().fma(-2.0, coordinate),
            _ => coordinate,
        };
        let scale = if sampler.key.is_unnormalized() { coordinate.like(1.0) } else { size.to_float() };
        let bounded = |position: Val<'b>| if mode == Mode::REPEAT { position } else { position.min(1 << 30) };
        let nearest = || bounded(coordinate * scale).floor().to_int();
        let linear =
            || bounded(coordinate.fma(scale * SUB_TEXELS, -0.5 * SUB_TEXELS as f32)).to_nearest_int();
        let split = |position: Val<'b>| (position.sar(SUB_TEXEL_BITS), position & (SUB_TEXELS - 1));
        let (first, weight) = match reach {
            FilterMode::Nearest => (nearest(), size.like(0)),
            FilterMode::Linear => split(linear()),
            FilterMode::LinearWhere(is_linear) => {
                let (first, weight) = split(linear());
                (is_linear.select(first, nearest()), is_linear.select(weight, 0))
            }
        };

        let offset = point.offset[axis].filter(|offset| offset.known() != Some(0));
        let unwrapped = offset.map_or(first, |offset| first + offset);
        Span { mode, size, unwrapped, has_offset: offset.is_some(), weight }
    }

    /// The wrapped index of the first texel, or of the second.
    fn index(&self, side: usize) -> Val<'b> {
        let (size, last) = (self.size, self.size - 1);
        let index = if side == 0 { self.unwrapped } else { self.unwrapped + 1 };
        match self.mode {
            Mode::REPEAT if self.has_offset => modulo(index, size),
            // The first is from -1 up.
            Mode::REPEAT if side == 0 => index.unsigned_min(last),
            Mode::REPEAT => self.is_at_edge().select(index.like(0), index),
            Mode::MIRRORED_REPEAT => {
                let index = modulo(index, size + size);
                index.min(size + last - index)
            }
            Mode::MIRROR_CLAMP_TO_EDGE => (index ^ index.sar(31)).min(last),
            _ => index.clamp(0, last),
        }
    }

    /// The lanes in which either texel lies outside the level, before wrapping.
    fn is_at_edge(&self) -> Val<'b> {
        self.unwrapped.unsigned_min(self.size - 1).eq(self.size - 1)
    }

    /// The lanes in which the second texel may be another than the one after the first.
    fn is_apart(&self) -> Val<'b> {
        match (self.mode, self.has_offset) {
            (Mode::MIRRORED_REPEAT, _) | (Mode::REPEAT, true) => self.index(1).ne(self.index(0) + 1),
            _ => self.is_at_edge(),
        }
    }

    fn is_border(&self, side: usize) -> Option<Val<'b>> {
        (self.mode == Mode::CLAMP_TO_BORDER).then(|| !(self.unwrapped + side).below(self.size))
    }
}

/// The texels that a filter reads in one level, before they are loaded.
pub struct Neighbourhood<'b> {
    view: View<'b>,
    level: MipLevel<'b>,
    spans: SmallVec<[Span<'b>; 3]>,
    /// The array layer, which in a cube is that of its first face.
    first_layer: Val<'b>,
    /// The array layer, counting each face of a cube.
    layer: Val<'b>,
    /// The face of a cube, if the filter reaches across its edges.
    seamless: Option<Face<'b>>,
    is_linear: bool,
}

/// Whether a tap is the first or the second along an axis.
fn side(tap: usize, axis: usize) -> usize {
    tap >> axis & 1
}

impl<'b> Neighbourhood<'b> {
    pub fn new(
        view: View<'b>,
        sampler: BoundSampler<'b>,
        level: MipLevel<'b>,
        point: &Point<'b>,
        reach: FilterMode<'b>,
    ) -> Self {
        Neighbourhood {
            view,
            level,
            spans: (0..point.coordinates.len())
                .map(|axis| Span::new(point, axis, level.extent[axis], sampler, reach))
                .collect(),
            first_layer: point.layer,
            layer: point.face.map_or(point.layer, |face| point.layer + face.index()),
            seamless: point.face.filter(|_| sampler.key.is_seamless()),
            is_linear: !matches!(reach, FilterMode::Nearest),
        }
    }

    /// Whether any lane gives weight to a tap other than the first. The answer is uniform.
    pub fn is_between_texels(&self) -> Val<'b> {
        self.spans.iter().fold(self.layer.like(0), |any, span| any | span.weight).ne(0).any()
    }

    /// The weight of the second tap along each axis, in sub-texels.
    pub fn weights(&self) -> SmallVec<[Val<'b>; 3]> {
        self.spans.iter().map(|span| span.weight).collect()
    }

    /// Places a window round the taps of a linear filter, if that is worth trying.
    pub fn window(&self, purpose: WindowUse) -> Option<TexelWindow<'b>> {
        let first: SmallVec<[_; 3]> = self.spans.iter().map(|span| span.unwrapped).collect();
        self.is_linear.then(|| TexelWindow::place(self.view, purpose, self.level, self.layer, &first))?
    }

    fn memory(&self) -> Memory<'b> {
        let memory = self.view.layout.memory();
        Memory::unchecked_of_application(memory.base, memory.stability)
    }

    fn row(&self, rows: LevelRows<'b>, tap: usize) -> TexelRow<'b> {
        let index = |axis: usize| self.spans.get(axis).map(|span| span.index(side(tap, axis)));
        rows.row(index(1).unwrap_or(self.layer.like(0)), index(2).unwrap_or(self.layer), None)
    }

    fn tap(&self, tap: usize, words: &[Val<'b>]) -> Tap<'b> {
        let borders =
            self.spans.iter().enumerate().filter_map(|(axis, span)| span.is_border(side(tap, axis)));
        Tap { words: words.into(), outside: borders.reduce(|any, one| any | one) }
    }

    /// Gives the texel of each tap, and the lanes that use it. None uses a border's, nor one without weight if it `needs_weight`.
    pub fn used_texels(&self, needs_weight: bool) -> impl Iterator<Item = ([Val<'b>; 3], Val<'b>)> {
        (0..if self.is_linear { 1 << self.spans.len() } else { 1 }).map(move |tap| {
            let (mut texel, mut is_used) =
                ([self.layer.like(0), self.layer.like(0), self.layer], self.layer.builder().bool(true));
            for (axis, span) in self.spans.iter().enumerate() {
                texel[axis] = span.index(side(tap, axis));
                is_used = span.is_border(side(tap, axis)).map_or(is_used, |is_border| is_used & !is_border);
                if needs_weight && side(tap, axis) == 1 {
                    is_used = is_used & span.weight.ne(0);
                }
            }
            if let Some(face) = self.seamless.filter(|_| self.is_linear) {
                let unwrapped = [0, 1].map(|axis| self.spans[axis].unwrapped + side(tap, axis));
                let (face, [x, y]) = face.cross_edge(unwrapped, self.level.extent[0]);
                texel = [x, y, self.first_layer + face];
            }
            (texel, is_used)
        })
    }

    /// Loads the first tap alone.
    pub fn load_first(&self) -> Footprint<'b> {
        let bytes = self.view.format.bytes;
        let offset = self.row(self.level.rows(), 0).texel(self.spans[0].index(0), bytes);
        let inside = offset.builder().bool(true);
        let words =
            window::load_block(self.view, offset, inside, || texel::load(self.memory(), offset, bytes));
        Footprint { taps: smallvec![self.tap(0, &words)], weights: SmallVec::new(), corner: None }
    }

    /// Loads all the taps that the filter has.
    pub fn load(&self) -> Footprint<'b> {
        if !self.is_linear {
            return self.load_first();
        }
        let spans = &self.spans;
        let words = match self.window(WindowUse::Taps) {
            Some(window) => self.layer.builder().either(window.is_missed, 1 << spans.len(), |is_missed| {
                if is_missed { self.gather() } else { window.taps() }
            }),
            None => self.gather(),
        };
        let taps = words.chunks(words.len() >> spans.len()).enumerate();
        Footprint {
            taps: taps.map(|(tap, words)| self.tap(tap, words)).collect(),
            weights: self.weights(),
            corner: self.seamless.map(|_| Corner {
                exists: spans[0].is_at_edge() & spans[1].is_at_edge(),
                is_first: [0, 1].map(|axis| spans[axis].unwrapped.lt(0)),
            }),
        }
    }

    /// Loads the words of a linear filter's taps, wherever they lie.
    fn gather(&self) -> Words<'b> {
        let (spans, level, bytes) = (&self.spans, self.level.rows(), self.view.format.bytes);
        let rows: SmallVec<[_; 4]> =
            (0..1 << spans.len()).step_by(2).map(|tap| self.row(level, tap)).collect();
        let offset = |tap: usize| rows[tap / 2].texel(spans[0].index(tap % 2), bytes);
        let taps = match self.seamless {
            None => load_pairs(self.memory(), rows.len(), offset, bytes, spans[0].is_apart()),
            Some(face) => {
                let leaves = spans[0].is_apart() | spans[1].is_apart();
                let mut offsets = [0, 1, 2, 3].map(offset);
                cross_edges(&mut offsets, leaves, |tap| {
                    let texel = [0, 1].map(|axis| spans[axis].unwrapped + side(tap, axis));
                    let (face, [x, y]) = face.cross_edge(texel, self.level.extent[0]);
                    level.row(y, self.first_layer + face, None).texel(x, bytes)
                });
                load_pairs(self.memory(), rows.len(), |tap| offsets[tap], bytes, leaves)
            }
        };
        taps.into_iter().flatten().collect()
    }
}

/// Replaces the offsets in the lanes whose footprint leaves its face, which is rare enough to branch on.
fn cross_edges<'b>(offsets: &mut [Val<'b>], leaves: Val<'b>, across: impl Fn(usize) -> Val<'b>) {
    let builder = leaves.builder();
    let variables: SmallVec<[_; 4]> = offsets.iter().map(|&offset| builder.variable(offset)).collect();
    builder.when(leaves, || variables.iter().enumerate().for_each(|(tap, offset)| offset.set(across(tap))));
    offsets.iter_mut().zip(variables).for_each(|(offset, variable)| *offset = variable.get());
}

/// A texel and the next, if one access can fetch them.
pub fn load_both<'b>(memory: Memory<'b>, offset: Val<'b>, bytes: u32) -> Option<[Words<'b>; 2]> {
    let mut words = comes_in_pairs(bytes).then(|| texel::load(memory, offset, (2 * bytes).max(4)))?;
    if bytes < 4 {
        words.push(words[0] >> (8 * bytes));
    }
    let (first, second) = words.split_at(words.len() / 2);
    Some([first.into(), second.into()])
}

fn comes_in_pairs(bytes: u32) -> bool {
    matches!(bytes, 1 | 2 | 4 | 8)
}

/// Loads the two texels of each row at once, which halves the gathers. In the few lanes where they lie `apart`, at
/// an edge of the image, the second is loaded again, and only there is its `offset` worked out.
fn load_pairs<'b>(
    memory: Memory<'b>,
    rows: usize,
    offset: impl Fn(usize) -> Val<'b>,
    bytes: u32,
    apart: Val<'b>,
) -> SmallVec<[Words<'b>; 8]> {
    if !comes_in_pairs(bytes) {
        return (0..2 * rows).map(|tap| texel::load(memory, offset(tap), bytes)).collect();
    }
    let builder = apart.builder();
    let count = bytes.div_ceil(4) as usize;
    let second = builder.local((rows * count) as u32);
    let keep = |row: usize, words: &[Val<'b>]| {
        (0..count).for_each(|word| builder.set(second, row * count + word, words[word]))
    };

    let mut taps = SmallVec::<[Words; 8]>::new();
    for row in 0..rows {
        taps.extend(load_both(memory, offset(2 * row), bytes).into_iter().flatten());
        keep(row, &taps[2 * row + 1]);
    }
    builder.when(apart, || {
        (0..rows).for_each(|row| keep(row, &texel::load(memory, offset(2 * row + 1), bytes)))
    });
    for (row, pair) in taps.chunks_mut(2).enumerate() {
        pair[1] = (0..count).map(|word| builder.get(second, row * count + word, Type::I32)).collect();
    }
    taps
}
