//! ASTC's LDR profile, as the Khronos Data Format Specification defines it.

mod endpoints;
mod sequence;

use sequence::{Bits, Quantization};

type Endpoint = [u8; 4];
/// A decoded texel. The sRGB curve takes the high byte of each channel.
type Texel = [u16; 4];

/// What an illegal block, or a partition with HDR endpoints, decodes to.
const ERROR: Texel = [u16::MAX, 0, u16::MAX, u16::MAX];

pub const MAX_TEXELS: usize = 12 * 12;
const MAX_WEIGHTS: u32 = 64;
const MAX_COLOR_VALUES: u32 = 18;

/// Decodes a block of `size` texels into the first of `texels`, row after row, and returns those.
pub fn decode(block: [u8; 16], size: [u32; 2], is_srgb: bool, texels: &mut [Texel]) -> &[Texel] {
    let (block, texels) = (Bits(u128::from_le_bytes(block)), &mut texels[..(size[0] * size[1]) as usize]);
    let decoded = match block.get(0, 9) {
        0x1fc => constant_color(block).map(|color| texels.fill(color.map(|value| value as u16))),
        _ => AstcBlock::read(block, size).map(|block| block.paint(size, is_srgb, texels)),
    };
    if decoded.is_none() {
        texels.fill(ERROR);
    }
    texels
}

/// Converts a channel to the bits of a half float in the mode `decode_float16`, which rounds toward zero.
pub fn to_half(channel: u16) -> u16 {
    let kept = channel & !(u16::MAX >> 11 >> channel.leading_zeros().min(5));
    half::f16::from_f32(if channel == u16::MAX { 1.0 } else { f32::from(kept) / 65536.0 }).to_bits()
}

/// Reads the colour of a void-extent block, or gives `None` if the block is illegal.
fn constant_color(block: Bits) -> Option<[u32; 4]> {
    let extent @ [left, right, top, bottom] = [0, 1, 2, 3].map(|index| block.get(12 + 13 * index, 13));
    let is_legal = block.get(9, 3) == 0b110 && (extent == [0x1fff; 4] || left < right && top < bottom);
    is_legal.then(|| [0, 1, 2, 3].map(|channel| block.get(64 + 16 * channel, 16)))
}

/// What a block's mode says of its weights.
struct Grid {
    size: [u32; 2],
    planes: u32,
    range: Quantization,
}

impl Grid {
    fn read(mode: Bits) -> Option<Grid> {
        let (a, b) = (mode.get(5, 2), mode.get(7, 2));
        let (mut precision, mut planes) = (mode.get(9, 1), 1 + mode.get(10, 1));
        let (range, size) = match (mode.get(0, 2), mode.get(2, 2)) {
            (0, 0) => return None,
            (0, range) => match (b, a) {
                (0, _) => (range, [12, a + 2]),
                (1, _) => (range, [a + 2, 12]),
                (2, _) => {
                    (precision, planes) = (0, 1);
                    (range, [a + 6, mode.get(9, 2) + 6])
                }
                (_, 0) => (range, [6, 10]),
                (_, 1) => (range, [10, 6]),
                _ => return None,
            },
            (range, 0) => (range, [b + 4, a + 2]),
            (range, 1) => (range, [b + 8, a + 2]),
            (range, 2) => (range, [a + 2, b + 8]),
            (range, _) if b < 2 => (range, [a + 2, b + 6]),
            (range, _) => (range, [b, a + 2]),
        };
        let range = Quantization::ALL[(6 * precision + 2 * range + mode.get(4, 1) - 2) as usize];
        Some(Grid { size, planes, range })
    }

    fn count(&self) -> u32 {
        self.size[0] * self.size[1] * self.planes
    }
}

struct AstcBlock {
    grid: Grid,
    /// The weights of the grid, from 0 to 64, with the planes interleaved.
    weights: [u8; MAX_WEIGHTS as usize],
    /// The channel that takes the second plane's weights.
    second_plane: Option<usize>,
    partitions: Partitions,
    endpoints: [[Endpoint; 2]; 4],
}

impl AstcBlock {
    fn read(block: Bits, size: [u32; 2]) -> Option<AstcBlock> {
        let (grid, partitions) = (Grid::read(block)?, block.get(11, 2) + 1);
        let weight_bits = grid.range.length(grid.count());
        let fits = grid.size[0] <= size[0] && grid.size[1] <= size[1] && grid.count() <= MAX_WEIGHTS;
        if !fits || !(24..=96).contains(&weight_bits) || partitions == 4 && grid.planes == 2 {
            return None;
        }
        let mut weights = [0; _];
        let reversed = Bits(block.0.reverse_bits());
        grid.range.read(reversed, &mut weights[..grid.count() as usize], Quantization::weight);

        // The colours lie between the header, and what grows down from the weights.
        let (start, mut end) = (if partitions == 1 { 17 } else { 29 }, 128 - weight_bits);
        let mut modes = [block.get(start - 4, 4); 4];
        if let (2.., class @ 1..) = (partitions, block.get(23, 2)) {
            end -= 3 * partitions - 4;
            let fields = Bits((block.get(end, 3 * partitions - 4) << 4 | modes[0]).into());
            modes = [0, 1, 2, 3]
                .map(|index| (class - 1 + fields.get(index, 1)) << 2 | fields.get(partitions + 2 * index, 2));
        }
        end -= 2 * (grid.planes - 1);
        let second_plane = (grid.planes == 2).then(|| block.get(end, 2) as usize);

        let modes = &modes[..partitions as usize];
        let count: u32 = modes.iter().map(|&mode| endpoints::value_count(mode)).sum();
        let range = Quantization::OF_COLORS.iter().rfind(|range| start + range.length(count) <= end)?;
        let mut values = [0; MAX_COLOR_VALUES as usize];
        range.read(Bits(block.0 >> start), values.get_mut(..count as usize)?, Quantization::color);
        let (mut endpoints, mut rest) = ([[[0; 4]; 2]; 4], &values[..]);
        for (pair, &mode) in endpoints.iter_mut().zip(modes) {
            let own = rest.split_off(..endpoints::value_count(mode) as usize)?;
            *pair = endpoints::decode(mode, own).unwrap_or([ERROR.map(|channel| channel as u8); 2]);
        }
        let partitions = Partitions::new(block.get(13, 10), partitions);
        Some(AstcBlock { grid, weights, second_plane, partitions, endpoints })
    }

    /// Interpolates the weight in one plane, at a place on the grid that is given in sixteenths.
    fn weight(&self, plane: u32, [s, t]: [u32; 2]) -> u32 {
        let Grid { size: [width, _], planes, .. } = self.grid;
        let (first, across, down) = (t / 16 * width + s / 16, s % 16, t % 16);
        let both = (across * down + 8) / 16;
        let shares =
            [(0, 16 + both - across - down), (1, across - both), (width, down - both), (width + 1, both)];
        let at =
            |step: u32| self.weights.get(((first + step) * planes + plane) as usize).copied().unwrap_or(0);
        (shares.into_iter().map(|(step, share)| u32::from(at(step)) * share).sum::<u32>() + 8) / 16
    }

    fn paint(&self, size: [u32; 2], is_srgb: bool, texels: &mut [Texel]) {
        let steps =
            [0, 1].map(|axis| (1024 + size[axis] / 2) / (size[axis] - 1) * (self.grid.size[axis] - 1));
        let spread = if texels.len() < 31 { 2 } else { 1 };
        let widen = |byte: u8| u32::from_be_bytes([0, 0, byte, if is_srgb { 0x80 } else { byte }]);
        for (y, row) in (0..).zip(texels.chunks_mut(size[0] as usize)) {
            for (x, texel) in (0..).zip(row) {
                let place = [x * steps[0], y * steps[1]].map(|distance| (distance + 32) / 64);
                let mut weights = [self.weight(0, place); 4];
                if let Some(channel) = self.second_plane {
                    weights[channel] = self.weight(1, place);
                }
                let [first, second] = self.endpoints[self.partitions.at(x * spread, y * spread)];
                *texel = std::array::from_fn(|channel| {
                    let weight = weights[channel];
                    let sum = widen(first[channel]) * (64 - weight) + widen(second[channel]) * weight;
                    ((sum + 32) / 64) as u16
                });
            }
        }
    }
}

/// A sawtooth over the block for each partition: its slopes in x and y, and its phase. The highest has the texel.
struct Partitions {
    count: usize,
    waves: [[u32; 3]; 4],
}

impl Partitions {
    fn new(seed: u32, count: u32) -> Self {
        let mut hash = seed + 1024 * (count - 1);
        hash = (hash ^ hash >> 15).wrapping_mul(0xeede_0891);
        hash = (hash ^ hash >> 5).wrapping_mul(0x1_0001);
        hash ^= hash >> 7;
        hash ^= hash >> 3;
        hash ^= hash << 6;
        hash ^= hash >> 17;
        let mut shifts = [if count == 3 { 6 } else { 5 }, if seed & 2 != 0 { 4 } else { 5 }];
        if seed & 1 != 0 {
            shifts.reverse();
        }
        let waves = [0, 1, 2, 3].map(|index: usize| {
            let [x, y] = [0, 1].map(|axis| (hash >> (8 * index + 4 * axis) & 15).pow(2) >> shifts[axis]);
            [x, y, hash >> (14 - 4 * index)]
        });
        Partitions { count: count as usize, waves }
    }

    fn at(&self, x: u32, y: u32) -> usize {
        let height = |[in_x, in_y, phase]: [u32; 3]| (in_x * x + in_y * y + phase) % 64;
        // Of equals the first wins.
        (0..self.count).rev().max_by_key(|&index| height(self.waves[index])).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::{ERROR, Texel, decode, to_half};

    fn texels(block: u128, is_srgb: bool) -> [Texel; 16] {
        let mut texels = [[0; 4]; 16];
        decode(block.to_le_bytes(), [4, 4], is_srgb, &mut texels);
        texels
    }

    #[test]
    fn a_void_extent_is_one_colour_unless_it_is_hdr_or_inside_out() {
        let block = 0xffff_01ff_8000_ff00_ffff_ffff_ffff_fdfc;
        assert_eq!(texels(block, false), [[0xff00, 0x8000, 0x01ff, 0xffff]; 16]);
        assert_eq!(texels(block | 1 << 9, false), [ERROR; 16]);
        assert_eq!(texels(block ^ 1 << 25, false), [ERROR; 16]);
    }

    #[test]
    fn a_half_is_the_largest_that_does_not_exceed_the_channel() {
        let scaled = |bits| half::f16::from_bits(bits).to_f32() * 65536.0;
        for channel in 0..u16::MAX {
            let bits = to_half(channel);
            assert!((scaled(bits)..scaled(bits + 1)).contains(&f32::from(channel)), "{channel}");
        }
        assert_eq!(scaled(to_half(u16::MAX)), 65536.0);
    }

    #[test]
    fn weights_blend_the_endpoints() {
        // Four by four weights of two bits, which count up along each row, between two greys.
        let block = 0x42 | 10 << 17 | 202 << 25 | 0xe4e4_e4e4_u128.reverse_bits();
        let row = [10, 73, 139, 202].map(|grey| [grey, grey, grey, 255].map(|level| 257 * level));
        assert_eq!(texels(block, false), [row; 4].as_flattened());
    }

    #[test]
    fn the_bits_that_a_block_leaves_unused_change_nothing() {
        // Sixteen weights of three bits and eight colour values of 192 levels leave two bits, in a group of trits.
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let block = random.u128(..) << 17 | 12 << 13 | 0x53;
            assert_ne!(texels(block, false), [ERROR; 16]);
            assert_eq!(texels(block, false), texels(block ^ 3 << 78, false));
        }
    }
}
