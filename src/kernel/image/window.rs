//! Loads texels that lie close together as a few whole rows, and picks each lane's out of the registers.
//!
//! A gather costs about a cycle for each lane however close their addresses are, and the pixels of a block mostly read
//! the same few rows. Each load here tests that at run time, and otherwise takes the general way that it is given.

use smallvec::{SmallVec, smallvec};

use super::{FastPaths, MipLevel, View};
use crate::jit::ir::RowShape;
use crate::jit::{Stability, Val};
use crate::kernel::texel::Words;

/// Whether rows of the view's texels can be loaded whole, and the kernel has use for that.
fn has_windows(view: View<'_>) -> bool {
    view.fast_paths == FastPaths::Windows
        && matches!(view.format.bytes, 1 | 2 | 4 | 8 | 16)
        && !view.key.is_large()
        && view.layout.axes() > 1
        && view.layout.memory().stability == Stability::Constant
}

/// The rows that a load asks the cache for lie this many below its own. A tile is shaded from the top down, and its rows
/// are too short for the processor to see that more will follow.
const ROWS_AHEAD: u32 = 8;

/// Loads one word of each texel of as many rows as fill a vector. Each row is an address and an offset. With a `pitch`, it prefetches the rows [`ROWS_AHEAD`].
fn load_rows<'b>(view: View<'b>, rows: &[[Val<'b>; 2]], word: u32, pitch: Option<Val<'b>>) -> Val<'b> {
    let builder = view.layout.builder();
    let columns = builder.lanes() as usize / rows.len();
    let shape = RowShape { columns: columns as u8, bytes: view.format.bytes as u8, word: word as u8 };
    builder.load_rows(rows, shape, pitch.filter(|_| word == 0).map(|pitch| pitch * ROWS_AHEAD))
}

/// Loads one texel for each lane. Where each row of the block reads four texels side by side, as it does when an image
/// is drawn at its own size, those are one load. `offset` need be in the view only where `inside` holds.
pub fn load_block<'b>(
    view: View<'b>,
    offset: Val<'b>,
    inside: Val<'b>,
    general: impl Fn() -> Words<'b>,
) -> Words<'b> {
    if !has_windows(view) {
        return general();
    }
    let (builder, bytes) = (offset.builder(), view.format.bytes);
    let (lane, words) = (builder.lane_index(), bytes.div_ceil(4));
    // The lanes are quads, in a square of two by two.
    let (x, y) = ((lane & 1) | (lane >> 1 & 2), (lane >> 1 & 1) | (lane >> 2 & 2));
    let follows = offset.eq(offset.shuffle(lane & 0b1010) + x * bytes) & inside;
    builder.either(!follows.holds_everywhere(), words as usize, |is_scattered| {
        if is_scattered {
            return general();
        }
        let start = |lane: u32| offset.shuffle(builder.int(lane));
        let first_lanes = [0, 2, 8, 10].into_iter().filter(|&lane| lane < builder.lanes());
        let rows: SmallVec<[_; 4]> =
            first_lanes.map(|lane| [view.layout.memory().base, start(lane)]).collect();
        let pitch = view.layout.base_level().rows().steps()[0];
        (0..words).map(|word| (y * 4 + x).permute(&[load_rows(view, &rows, word, Some(pitch))])).collect()
    })
}

/// What a [`TexelWindow`] is used for, which decides its size.
#[derive(Clone, Copy, PartialEq)]
pub enum WindowUse {
    /// The window fills four vectors, and the words of each tap are picked out of it.
    Taps,
    /// The window fills one vector, so its texels can be decoded once for all four taps. Only a magnified image fits it.
    Texels,
}

/// A box of texels inside one level and one layer, which may hold the taps of a linear filter for every lane of a vector.
pub struct TexelWindow<'b> {
    view: View<'b>,
    extent: &'static [u32],
    level: MipLevel<'b>,
    /// The x and y of the first texel of each vector's window, and its slice or layer.
    origin: [Val<'b>; 3],
    /// The place of each lane's first tap in the window.
    within: SmallVec<[Val<'b>; 3]>,
    /// Whether some tap lies outside the window, which then must not be loaded. The answer is uniform.
    pub is_missed: Val<'b>,
}

impl<'b> TexelWindow<'b> {
    /// Places a window at the least of the lanes' first taps, which are `texel` before wrapping. Gives `None` where a window
    /// is no quicker than a load for each lane, as with eight lanes.
    pub fn place(
        view: View<'b>,
        purpose: WindowUse,
        level: MipLevel<'b>,
        layer: Val<'b>,
        texel: &[Val<'b>],
    ) -> Option<Self> {
        let builder = layer.builder();
        let extent: &[u32] = match (purpose, texel.len(), view.format.bytes) {
            _ if !has_windows(view) || builder.lanes() != 16 => return None,
            (WindowUse::Taps, 2, ..=4) => &[8, 8],
            (WindowUse::Taps, 3, ..=4) => &[4, 4, 4],
            (WindowUse::Texels, 2, _) => &[4, 4],
            _ => return None,
        };
        let first = |value: Val<'b>| if value.known().is_some() { value } else { value.first() };
        let (index, mut origin) = (first(level.index), [first(layer); 3]);
        let mut misses = level.index.ne(index) | layer.ne(origin[2]);
        let level = view.layout.level(index);

        // An index that does not fit in 16 bits may misplace the window, and is then found to lie outside it.
        let pair = (texel[0] & 0xffff | texel[1] << 16).least_pair();
        let least =
            [pair & 0xffff, pair >> 16].into_iter().chain(texel.get(2).map(|z| z.least_pair() & 0xffff));
        let (mut within, mut all_room) = (SmallVec::new(), builder.int(0));
        for (axis, least) in least.enumerate() {
            let room = level.extent[axis] - extent[axis];
            origin[axis] = least.min(room);
            let place = texel[axis] - origin[axis];
            within.push(place);
            (misses, all_room) = (misses | !place.below(extent[axis] - 1), all_room | room);
        }
        let misses = match purpose {
            WindowUse::Taps => misses.any(),
            // Each lane decodes one texel, so none may be inactive.
            WindowUse::Texels => !(!misses).holds_everywhere(),
        };
        Some(TexelWindow { view, extent, level, origin, within, is_missed: misses | all_room.lt(0) })
    }

    /// The address and the offset of each row, and the pitch to prefetch by. A volume has none, since it may be read in any direction.
    fn rows(&self) -> (SmallVec<[[Val<'b>; 2]; 16]>, Option<Val<'b>>) {
        let (level, [x, y, z]) = (self.level.rows(), self.origin);
        let corner = level.row(y, z, None).texel(x, self.view.format.bytes);
        let mut rows: SmallVec<[Val; 16]> = smallvec![self.view.layout.memory().base];
        let steps = level.steps();
        for (&count, step) in self.extent[1..].iter().zip(steps) {
            for earlier in 0..rows.len() * (count as usize - 1) {
                rows.push(rows[earlier] + step);
            }
        }
        (rows.into_iter().map(|row| [row, corner]).collect(), (self.extent.len() == 2).then_some(steps[0]))
    }

    /// Loads a window for [`WindowUse::Taps`], and gives the word of each tap, with x changing fastest.
    ///
    /// Along the last axis a filter has one even and one odd index, so each tap is in a known half of the window. A half is
    /// two vectors, which is as much as one permutation reads.
    pub fn taps(&self) -> Words<'b> {
        let (within, columns, last) = (&self.within, self.extent[0], self.within.len() - 1);
        let area: u32 = self.extent[..last].iter().product();
        let across = if last == 1 { within[0] } else { within[1] * columns + within[0] };
        let starts = [within[last] + 1, within[last]].map(|index| (index & !1) * (area / 2) + across);
        let starts_odd = (within[last] & 1).ne(0);

        let (rows, pitch) = self.rows();
        let halves = [0, 1].map(|parity| {
            let slices = rows.chunks((area / columns) as usize).skip(parity).step_by(2);
            let rows: SmallVec<[_; 8]> = slices.flatten().copied().collect();
            let (front, back) = rows.split_at(rows.len() / 2);
            [front, back].map(|rows| load_rows(self.view, rows, 0, pitch))
        });
        let (near, far): (Words, Words) = (0..1 << last)
            .map(|tap| {
                let step = tap % 2 + tap / 2 * columns;
                let [even, odd] = [0, 1].map(|parity| (starts[parity] + step).permute(&halves[parity]));
                (starts_odd.select(odd, even), starts_odd.select(even, odd))
            })
            .unzip();
        near.into_iter().chain(far).collect()
    }

    /// Loads a window for [`WindowUse::Texels`]. It gives one of its texels in each lane, and the lane that has each tap.
    pub fn texels(&self) -> (Words<'b>, [Val<'b>; 4]) {
        let ((rows, pitch), columns) = (self.rows(), self.extent[0]);
        let words =
            (0..self.view.format.bytes.div_ceil(4)).map(|word| load_rows(self.view, &rows, word, pitch));
        let first = self.within[1] * columns + self.within[0];
        (words.collect(), [0, 1, columns, columns + 1].map(|step| first + step))
    }
}
