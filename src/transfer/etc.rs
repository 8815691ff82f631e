//! ETC2 and EAC blocks, as the Khronos Data Format Specification defines them.
//!
//! Every function gives the sixteen texels of a block row after row. The blocks themselves go column after column.

type Rgb = [i32; 3];

/// The small and the large step of each table of the modes that split a block in halves.
const STEPS: [[i32; 2]; 8] = [[2, 8], [5, 17], [9, 29], [13, 42], [18, 60], [24, 80], [33, 106], [47, 183]];

/// Between the colours of the T and H modes.
const DISTANCES: [i32; 8] = [3, 6, 11, 16, 23, 32, 41, 64];

/// The four steps up of each EAC table. The steps down are their complements.
const EAC_STEPS: [[i32; 4]; 16] = [
    [2, 5, 8, 14],
    [2, 6, 9, 12],
    [1, 4, 7, 12],
    [1, 3, 5, 12],
    [2, 5, 7, 11],
    [2, 6, 8, 10],
    [3, 6, 7, 10],
    [2, 4, 7, 10],
    [1, 5, 7, 9],
    [1, 4, 7, 9],
    [1, 3, 7, 9],
    [1, 4, 6, 9],
    [2, 3, 6, 9],
    [0, 1, 2, 9],
    [3, 5, 7, 8],
    [2, 4, 6, 8],
];

/// Eight big-endian bytes.
#[derive(Clone, Copy)]
pub struct EtcBlock(u64);

fn each_texel<T>(texel: impl Fn(u32, u32) -> T) -> [T; 16] {
    std::array::from_fn(|index| texel(index as u32 % 4, index as u32 / 4))
}

/// Takes a channel of four to seven bits to eight.
fn widen(value: i32, bits: u32) -> i32 {
    value << (8 - bits) | value >> (2 * bits - 8)
}

fn opaque(color: Rgb, step: i32) -> [u8; 4] {
    let [red, green, blue] = color.map(|channel| (channel + step).clamp(0, 255) as u8);
    [red, green, blue, u8::MAX]
}

impl EtcBlock {
    pub fn new(bytes: &[u8]) -> Self {
        Self(u64::from_be_bytes(*bytes.first_chunk().expect("a block has eight bytes")))
    }

    fn bits(self, lowest: u32, count: u32) -> i32 {
        (self.0 >> lowest) as i32 & ((1 << count) - 1)
    }

    /// Decodes the colours of the sixteen texels.
    /// With `punch_through`, the bit that would choose the individual mode makes one of the four colours transparent.
    pub fn colors(self, punch_through: bool) -> [[u8; 4]; 16] {
        let is_plain = self.bits(33, 1) == 0;
        let has_holes = punch_through && is_plain;
        let first = [59, 51, 43].map(|lowest| self.bits(lowest, 5));
        let second =
            [0, 1, 2].map(|channel| first[channel] + (self.bits(56 - 8 * channel as u32, 3) << 29 >> 29));
        // A difference that overflows selects a mode that ETC1 lacked.
        let palettes = match second.iter().position(|channel| !(0..32).contains(channel)) {
            _ if is_plain && !punch_through => {
                let color = |lowest: u32| [16, 8, 0].map(|shift| widen(self.bits(lowest + shift, 4), 4));
                self.halves([color(44), color(40)], false)
            }
            None => self.halves([first, second].map(|color| color.map(|value| widen(value, 5))), has_holes),
            Some(0) => [self.t_mode(); 2],
            Some(1) => [self.h_mode(); 2],
            Some(_) => return self.planar(),
        };
        each_texel(|x, y| {
            let index = self.bits(16 + 4 * x + y, 1) << 1 | self.bits(4 * x + y, 1);
            let half = if self.bits(32, 1) == 0 { x / 2 } else { y / 2 };
            if has_holes && index == 2 { [0; 4] } else { palettes[half as usize][index as usize] }
        })
    }

    fn halves(self, bases: [Rgb; 2], has_holes: bool) -> [[[u8; 4]; 4]; 2] {
        [(bases[0], 37), (bases[1], 34)].map(|(base, table)| {
            let [small, large] = STEPS[self.bits(table, 3) as usize];
            [if has_holes { 0 } else { small }, large, -small, -large].map(|step| opaque(base, step))
        })
    }

    fn t_mode(self) -> [[u8; 4]; 4] {
        let lone = [self.bits(59, 2) << 2 | self.bits(56, 2), self.bits(52, 4), self.bits(48, 4)];
        let middle = [44, 40, 36].map(|lowest| self.bits(lowest, 4));
        let distance = DISTANCES[(self.bits(34, 2) << 1 | self.bits(32, 1)) as usize];
        [(lone, 0), (middle, distance), (middle, 0), (middle, -distance)]
            .map(|(color, step)| opaque(color.map(|value| widen(value, 4)), step))
    }

    fn h_mode(self) -> [[u8; 4]; 4] {
        let first = [
            self.bits(59, 4),
            self.bits(56, 3) << 1 | self.bits(52, 1),
            self.bits(51, 1) << 3 | self.bits(47, 3),
        ];
        let second = [43, 39, 35].map(|lowest| self.bits(lowest, 4));
        let index = self.bits(34, 1) << 2 | self.bits(32, 1) << 1 | i32::from(first >= second);
        let distance = DISTANCES[index as usize];
        [(first, distance), (first, -distance), (second, distance), (second, -distance)]
            .map(|(color, step)| opaque(color.map(|value| widen(value, 4)), step))
    }

    fn planar(self) -> [[u8; 4]; 16] {
        let [origin, right, below] = [
            [
                self.bits(57, 6),
                self.bits(56, 1) << 6 | self.bits(49, 6),
                self.bits(48, 1) << 5 | self.bits(43, 2) << 3 | self.bits(39, 3),
            ],
            [self.bits(34, 5) << 1 | self.bits(32, 1), self.bits(25, 7), self.bits(19, 6)],
            [self.bits(13, 6), self.bits(6, 7), self.bits(0, 6)],
        ]
        .map(|[red, green, blue]| [widen(red, 6), widen(green, 7), widen(blue, 6)]);
        each_texel(|x, y| {
            let (x, y) = (x as i32, y as i32);
            let at = |channel: usize| {
                (x * right[channel] + y * below[channel] + (4 - x - y) * origin[channel] + 2) >> 2
            };
            opaque([0, 1, 2].map(at), 0)
        })
    }

    /// How far each texel of an EAC block lies from the base, before the multiplier.
    fn steps(self) -> [i32; 16] {
        let table = EAC_STEPS[self.bits(48, 4) as usize];
        each_texel(|x, y| match self.bits(45 - 3 * (4 * x + y), 3) as usize {
            down @ 0..4 => !table[down],
            up => table[up - 4],
        })
    }

    pub fn alphas(self) -> [u8; 16] {
        self.steps().map(|step| (self.bits(56, 8) + step * self.bits(52, 4)).clamp(0, 255) as u8)
    }

    /// A channel of eleven bits, normalised.
    pub fn values(self, signed: bool) -> [f32; 16] {
        let (base, least, greatest) = if signed {
            (8 * (self.bits(56, 8) << 24 >> 24).max(-127), -1023, 1023)
        } else {
            (8 * self.bits(56, 8) + 4, 0, 2047)
        };
        let multiplier = (8 * self.bits(52, 4)).max(1);
        self.steps().map(|step| (base + step * multiplier).clamp(least, greatest) as f32 / greatest as f32)
    }
}
