//! The layout of a tile, and the kernel that resolves one.
//!
//! A tile is a [`TileHead`] and then planes of one word a pixel: one for each sample of depth, of stencil, and of
//! each word of each colour attachment. Inside a plane a quad is 16 consecutive bytes, and a block of two by two quads
//! is one cache line. Depth is a float: in a normalised format, the whole number that the format would hold.

use std::mem::offset_of;

use ash::vk;

use super::abi::{ResolveArgs, TileHead};
use super::argument;
use super::texel::{self, Color, Words};
use crate::device::limits::{MAX_COLOR_ATTACHMENTS, MAX_SAMPLES};
use crate::format::{self, Format, Numeric};
use crate::jit::ir::Function;
use crate::jit::{Builder, Memory, Stability, Type, Val};

/// The width and the height of a tile, in pixels.
pub const TILE_SIZE: u32 = 64;
pub const BLOCK_SIZE: u32 = 4;
pub const TILE_PIXELS: usize = (TILE_SIZE * TILE_SIZE) as usize;
/// The bytes from one plane to the next. The extra line keeps a pixel's planes in different sets of the cache.
pub const PLANE_PITCH: usize = 4 * TILE_PIXELS + 64;

/// Says which word of a plane holds a pixel.
pub const fn pixel_index(x: u32, y: u32) -> usize {
    let block = y / BLOCK_SIZE * (TILE_SIZE / BLOCK_SIZE) + x / BLOCK_SIZE;
    (16 * block + (y & 2) * 4 + (x & 2) * 2 + (y & 1) * 2 + (x & 1)) as usize
}

/// The x and the y of each sample in its pixel, in sixteenths. The entries past the sample count mean nothing.
pub type SampleLocations = [[u8; 2]; MAX_SAMPLES];

/// The centre of a pixel, in sixteenths.
pub const PIXEL_CENTRE: [u8; 2] = [8, 8];

pub fn standard_locations(samples: u32) -> SampleLocations {
    let repeated = |locations: &[[u8; 2]]| std::array::from_fn(|sample| locations[sample % locations.len()]);
    match samples {
        2 => repeated(&[[12, 12], [4, 4]]),
        4 => repeated(&[[6, 2], [14, 6], [2, 10], [10, 14]]),
        8 => [[9, 5], [7, 11], [13, 9], [5, 3], [3, 13], [1, 7], [11, 15], [15, 1]],
        _ => [PIXEL_CENTRE; _],
    }
}

/// Packs the x of all samples into one word and the y into another, with four bits each from the lowest up.
pub fn packed_locations(locations: SampleLocations) -> [u32; 2] {
    [0, 1].map(|axis| locations.iter().rev().fold(0, |word, place| word << 4 | u32::from(place[axis])))
}

/// The least sample count of the device that is at least `wanted`, or else its greatest.
pub const fn sample_count(wanted: u32) -> u32 {
    match wanted {
        ..=1 => 1,
        2 => 2,
        3 | 4 => 4,
        _ => 8,
    }
}

/// What a depth in the tile is a multiple of one over, or `None` in a floating-point format.
pub fn depth_scale(format: &Format) -> Option<f32> {
    format.channels[0]
        .filter(|_| format.numeric == Numeric::Unorm)
        .map(|channel| texel::greatest(channel.bits) as f32)
}

/// The attachments of a tile are numbered: the colours, and then these.
pub const DEPTH: usize = MAX_COLOR_ATTACHMENTS;
pub const STENCIL: usize = DEPTH + 1;
pub const ATTACHMENTS: usize = STENCIL + 1;

/// The attachments that a tile holds, which decide where its planes lie.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub struct TileLayout {
    pub samples: u32,
    /// The format of each attachment, or `UNDEFINED` where there is none.
    pub formats: [vk::Format; ATTACHMENTS],
}

impl TileLayout {
    pub fn format(&self, attachment: usize) -> Option<&'static Format> {
        format::describe(self.formats[attachment])
    }

    /// The offset of an attachment's first plane. The samples of one word follow each other.
    pub fn offset(&self, attachment: usize) -> usize {
        let words: u32 =
            (0..attachment).filter_map(|before| Some(self.format(before)?.bytes.div_ceil(4))).sum();
        size_of::<TileHead>() + (words * self.samples) as usize * PLANE_PITCH
    }

    pub fn size(&self) -> usize {
        self.offset(ATTACHMENTS)
    }
}

/// The mean of the samples of a pixel. Where they all agree, as they do away from edges, it is their own bits.
pub(super) fn average<'b>(format: &Format, samples: &[Words<'b>]) -> Words<'b> {
    let builder = samples[0][0].builder();
    let differences = samples[1..]
        .iter()
        .flat_map(|words| words.iter().zip(&samples[0]).map(|(&word, &first)| word ^ first));
    let differ = differences.fold(builder.int(0), |any, one| any | one).ne(0);
    let result: Vec<_> = samples[0].iter().map(|&word| builder.variable(word)).collect();
    builder.when(differ, || {
        let add = |sum: Color<'b>, color: Color<'b>| std::array::from_fn(|index| sum[index] + color[index]);
        let sum = samples
            .iter()
            .map(|words| texel::decode(format, words))
            .reduce(add)
            .expect("a pixel has samples");
        let mean = texel::encode(format, sum.map(|sum| sum * (samples.len() as f32).recip()));
        result.iter().zip(mean).for_each(|(result, word)| result.set(word));
    });
    result.iter().map(|word| word.get()).collect()
}

/// One depth or stencil value from those of a pixel's samples, all as the tile has them.
fn reduce<'b>(format: &Format, mode: vk::ResolveModeFlags, samples: &[Words<'b>]) -> Val<'b> {
    let mut values: Vec<_> =
        samples.iter().map(|words| words[0].bitcast(texel::component_type(format))).collect();
    // In pairs, so that the mean of equal depths is exact.
    while values.len() > 1 {
        let combine = |&[a, b]: &[Val<'b>; 2]| match mode {
            vk::ResolveModeFlags::MIN => a.min(b),
            vk::ResolveModeFlags::MAX => a.max(b),
            _ => a.fma(0.5, b * 0.5),
        };
        values = values.as_chunks().0.iter().map(combine).collect();
    }
    if depth_scale(format).is_some() { values[0].round_even() } else { values[0] }.bitcast(Type::I32)
}

/// The state that a kernel which resolves an attachment of a tile is specialised on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ResolveKey {
    pub format: &'static Format,
    pub samples: u32,
    pub mode: vk::ResolveModeFlags,
}

/// Builds a kernel that replaces the first sample of each pixel with the resolved value.
pub fn build_resolve(&ResolveKey { format, samples, mode }: &ResolveKey, lanes: u32) -> Function {
    let builder = Builder::new("resolve tile", lanes);
    let planes = Memory::unchecked(argument(&builder, offset_of!(ResolveArgs, planes)), Stability::Mutable);
    builder.count(builder.int(0), builder.int(TILE_PIXELS as u32), lanes, |first| {
        let pixel: Val = (first + builder.lane_index()) << 2;
        let place = |word: u32, sample: u32| pixel + (word * samples + sample) as usize * PLANE_PITCH;
        let load = |sample| {
            (0..format.bytes.div_ceil(4)).map(|word| planes.load(place(word, sample), Type::I32)).collect()
        };
        let samples: Vec<_> = (0..samples).map(load).collect();
        let resolved = match format.aspects() {
            vk::ImageAspectFlags::COLOR => average(format, &samples),
            _ => smallvec::smallvec![reduce(format, mode, &samples)],
        };
        (0..).zip(resolved).for_each(|(word, value)| planes.store(place(word, 0), &[value]));
    });
    builder.finish()
}
