//! Integer sequence encoding, and the unquantization of what it holds.

#[derive(Clone, Copy)]
pub struct Bits(pub u128);

impl Bits {
    pub fn get(self, first: u32, count: u32) -> u32 {
        (self.0 >> first) as u32 & ((1 << count) - 1)
    }

    fn take(&mut self, count: u32) -> u32 {
        let field = self.get(0, count);
        self.0 >>= count;
        field
    }
}

/// How many levels a value has: a power of two, which may be times three or five. A value is so many low bits, under a
/// digit that is a trit or a quint.
#[derive(Clone, Copy)]
pub struct Quantization(u32);

impl Quantization {
    #[rustfmt::skip]
    pub const ALL: &[Quantization] = &[
        Quantization(2), Quantization(3), Quantization(4), Quantization(5), Quantization(6), Quantization(8), Quantization(10), Quantization(12), Quantization(16), Quantization(20), Quantization(24),
        Quantization(32), Quantization(40), Quantization(48), Quantization(64), Quantization(80), Quantization(96), Quantization(128), Quantization(160), Quantization(192), Quantization(256),
    ];
    pub const OF_COLORS: &[Quantization] = Self::ALL.split_at(4).1;

    fn bits(self) -> u32 {
        self.0.trailing_zeros()
    }

    fn base(self) -> u32 {
        self.0 >> self.bits()
    }

    /// Says, for each value of a group, how many bits of the group's packed digits follow it.
    fn shares(self) -> &'static [u32] {
        match self.base() {
            3 => &[2, 2, 1, 2, 1],
            5 => &[3, 2, 2],
            _ => &[0],
        }
    }

    /// Counts the bits that `count` values take.
    pub fn length(self, count: u32) -> u32 {
        let shares = self.shares();
        count * self.bits() + (count * shares.iter().sum::<u32>()).div_ceil(shares.len() as u32)
    }

    /// Fills `values` with what `unquantize` makes of each digit and its low bits. A last group that is cut short
    /// counts as filled with zeros.
    pub fn read(self, mut stream: Bits, values: &mut [u8], unquantize: fn(Self, u32, u32) -> u8) {
        for group in values.chunks_mut(self.shares().len()) {
            let (mut packed, mut filled) = (0, 0);
            for (value, &share) in group.iter_mut().zip(self.shares()) {
                *value = stream.take(self.bits()) as u8;
                packed |= stream.take(share) << filled;
                filled += share;
            }
            let packed = Bits(packed.into());
            let digits = if self.base() == 3 { trits(packed) } else { quints(packed) };
            for (value, digit) in group.iter_mut().zip(digits) {
                *value = unquantize(self, digit, (*value).into());
            }
        }
    }

    /// Unquantizes a colour value to the range from 0 to 255.
    pub fn color(self, digit: u32, low: u32) -> u8 {
        let high = low >> 1;
        let (step, bias) = match self.0 {
            6 => (204, 0),
            10 => (113, 0),
            12 => (93, high * 0x116),
            20 => (54, high * 0x10c),
            24 => (44, high * 0x85),
            40 => (26, (high * 0x82) | (high >> 1)),
            48 => (22, high * 0x41),
            80 => (13, high << 6 | high >> 1),
            96 => (11, high << 5 | high >> 2),
            160 => (6, high << 5 | high >> 3),
            192 => (5, high << 4 | high >> 4),
            _ => return replicate(low, self.bits(), 8),
        };
        mirror((digit * step + bias) >> 2, low, 255)
    }

    /// Unquantizes a weight to the range from 0 to 64.
    pub fn weight(self, digit: u32, low: u32) -> u8 {
        let scaled = |step: u32, bias: u32| mirror((digit * step + (low >> 1) * bias) >> 2, low, 63);
        let weight = match self.0 {
            3 | 5 => return (digit * 64 / (self.0 - 1)) as u8,
            6 => scaled(50, 0),
            10 => scaled(28, 0),
            12 => scaled(23, 0x45),
            20 => scaled(13, 0x42),
            24 => scaled(11, 0x21),
            _ => replicate(low, self.bits(), 6),
        };
        weight + u8::from(weight > 32)
    }
}

/// Gives `distance`, or counts it down from `greatest` if the lowest bit of `low` is set.
fn mirror(distance: u32, low: u32, greatest: u32) -> u8 {
    (if low & 1 == 0 { distance } else { greatest - distance }) as u8
}

/// Widens a field by repeating its bits.
fn replicate(field: u32, from: u32, to: u32) -> u8 {
    let copies = to.div_ceil(from);
    ((0..copies).fold(0, |all, _| all << from | field) >> (copies * from - to)) as u8
}

fn trits(packed: Bits) -> [u32; 5] {
    let (rest, [fourth, fifth]) = match (packed.get(2, 3), packed.get(5, 2)) {
        (7, _) => (packed.get(5, 3) << 2 | packed.get(0, 2), [2, 2]),
        (_, 3) => (packed.get(0, 5), [packed.get(7, 1), 2]),
        (_, fourth) => (packed.get(0, 5), [fourth, packed.get(7, 1)]),
    };
    let [first, second, third] = match [rest & 3, rest >> 2 & 3, rest >> 4] {
        [3, first, second] => [first.min(2), second, 2],
        [first, 3, _] => [first, 2, 2],
        plain => plain,
    };
    [first, second, third, fourth, fifth]
}

/// Unpacks the three quints of a group, and pads them to the length of a group of trits.
fn quints(packed: Bits) -> [u32; 5] {
    let (rest, third) = match (packed.get(1, 2), packed.get(5, 2)) {
        (3, 0) => return [4, 4, if packed.get(0, 1) == 1 { 4 } else { packed.get(3, 2) }, 0, 0],
        (3, high) => (packed.get(0, 5) ^ high << 1, 4),
        (_, third) => (packed.get(0, 5), third),
    };
    if rest & 7 == 5 { [rest >> 3, 4, third, 0, 0] } else { [rest & 7, rest >> 3, third, 0, 0] }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::{Bits, Quantization, quints, trits};

    #[test]
    fn the_packed_digits_reach_every_combination() {
        for (digits, bits, base, count) in [(trits as fn(_) -> _, 8, 3, 243), (quints, 7, 5, 125)] {
            let all = BTreeSet::from_iter((0..1 << bits).map(|packed| digits(Bits(packed))));
            assert!(all.iter().flatten().all(|&digit| digit < base));
            assert_eq!(all.len(), count);
        }
    }

    #[test]
    fn the_levels_of_each_range_are_evenly_spread() {
        let kinds = [
            (Quantization::OF_COLORS, Quantization::color as fn(_, _, _) -> _, 255.0),
            (&Quantization::ALL[..12], Quantization::weight, 64.0),
        ];
        for (ranges, unquantize, greatest) in kinds {
            for &range in ranges {
                let value =
                    |index: u32| unquantize(range, index >> range.bits(), index % (1 << range.bits()));
                for (rank, level) in BTreeSet::from_iter((0..range.0).map(value)).into_iter().enumerate() {
                    let even = rank as f64 * greatest / f64::from(range.0 - 1);
                    assert!((f64::from(level) - even).abs() < 1.5, "level {rank} of {} is {level}", range.0);
                }
            }
        }
    }
}
