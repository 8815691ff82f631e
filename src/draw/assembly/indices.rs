//! The index of each vertex of a draw.

use std::ops::Range;

use ash::vk;

use crate::command::{Draw, Inputs};

/// The indices of one draw. An index past the end of the buffer reads as zero.
#[derive(Clone, Copy)]
pub struct Indices {
    /// The address of the draw's first index.
    address: u64,
    /// How many of the draw's indices lie inside the buffer.
    available: u32,
    /// The size of an index, or zero in a draw that has none: a vertex's index is then its position.
    bytes: u8,
    restart: bool,
    /// The index that restarts primitives, if `restart` is set.
    restart_index: u32,
    /// The offset that is added to each index, after the comparison with the restart value.
    pub offset: u32,
}

/// Evaluates an expression with `$indices` bound to an iterator over some indices, whatever their type.
macro_rules! with_slice {
    ($self:ident, $range:expr, |$indices:ident| $body:expr) => {
        match $self.bytes {
            1 => {
                let $indices = $self.slice::<1>($range).iter().map(|&[byte]| u32::from(byte));
                $body
            }
            2 => {
                let $indices =
                    $self.slice::<2>($range).iter().map(|&bytes| u32::from(u16::from_le_bytes(bytes)));
                $body
            }
            _ => {
                let $indices = $self.slice::<4>($range).iter().map(|&bytes| u32::from_le_bytes(bytes));
                $body
            }
        }
    };
}

impl Indices {
    /// # Safety
    /// The index buffer's memory stays alive, and unchanged, for as long as the result is used.
    pub unsafe fn new(draw: &Draw, inputs: &Inputs, restart: bool) -> Self {
        if !draw.indexed {
            return Indices {
                address: 0,
                available: 0,
                bytes: 0,
                restart: false,
                restart_index: 0,
                offset: draw.first,
            };
        }
        let bytes = match inputs.index_type {
            vk::IndexType::UINT8_KHR => 1,
            vk::IndexType::UINT16 => 2,
            _ => 4,
        };
        let available = (inputs.index_buffer.size / bytes)
            .saturating_sub(draw.first.into())
            .min(draw.count.into()) as u32;
        let address = inputs.index_buffer.address.wrapping_add(u64::from(draw.first) * bytes);
        let restart_index = inputs.restart_index.unwrap_or(u32::MAX >> (32 - 8 * bytes));
        Indices {
            address,
            available,
            bytes: bytes as u8,
            restart,
            restart_index,
            offset: draw.vertex_offset as u32,
        }
    }

    /// Gives the indices at those of some positions that lie inside the buffer.
    fn slice<const BYTES: usize>(&self, positions: Range<u32>) -> &[[u8; BYTES]] {
        if positions.start >= self.available {
            return &[];
        }
        let length = positions.start..positions.end.min(self.available);
        // SAFETY: the positions are inside the buffer, which `new` was promised is alive.
        unsafe {
            std::slice::from_raw_parts(
                (self.address as *const [u8; BYTES]).add(positions.start as usize),
                length.len(),
            )
        }
    }

    pub fn may_restart(&self) -> bool {
        self.restart
    }

    pub fn find_restart(&self, positions: Range<u32>) -> Option<u32> {
        /// A test of this many at once compiles to a few vector instructions.
        const STRIDE: u32 = 32;
        if !self.restart {
            return None;
        }
        let restart = self.restart_index;
        let found =
            (positions.start..positions.end.min(self.available)).step_by(STRIDE as usize).find_map(|start| {
                with_slice!(self, start..positions.end.min(start.saturating_add(STRIDE)), |indices| {
                    let mut restarts = indices.map(|index| index == restart);
                    restarts
                        .clone()
                        .fold(false, |any, one| any | one)
                        .then(|| restarts.position(|one| one))
                        .flatten()
                        .map(|at| start + at as u32)
                })
            });
        // An index past the end of the buffer reads as zero, which the application may have chosen.
        found.or_else(|| {
            Some(positions.start.max(self.available)).filter(|&at| restart == 0 && at < positions.end)
        })
    }

    /// Appends the indices at some positions.
    pub fn read(&self, positions: Range<u32>, list: &mut Vec<u32>) {
        if self.bytes == 0 {
            return list.extend(positions);
        }
        let end = list.len() + positions.len();
        with_slice!(self, positions, |indices| list.extend(indices));
        list.resize(end, 0);
    }

    #[inline]
    pub fn get(&self, position: u32) -> u32 {
        if self.bytes == 0 {
            return position;
        }
        with_slice!(self, position..position + 1, |indices| { indices }.next().unwrap_or(0))
    }
}
