//! The part of the random programs that a careless compiler would crash on: loads that no lane reaches, from memory
//! that is not there, and loads of the last bytes of a mapping.

use fastrand::Rng;
use once_cell::sync::Lazy;

use super::programs::Generator;
use crate::jit::{Memory, Stability, Type, Val};
use crate::os::pages::{Pages, Protection};

/// A multiple of every page size.
const SPAN: u32 = 1 << 16;

/// The end of [`SPAN`] random bytes, which as many that cannot be read follow.
fn edge() -> u64 {
    static PAGES: Lazy<Pages> = Lazy::new(|| {
        let span = SPAN as usize;
        let pages = Pages::zeroed(2 * span).unwrap();
        // SAFETY: the pages are new, and no valid program reaches their second half.
        unsafe {
            Rng::with_seed(1).fill(std::slice::from_raw_parts_mut(pages.start(), span));
            pages.protect(span..2 * span, Protection::None).unwrap();
        }
        pages
    });
    PAGES.start() as u64 + u64::from(SPAN)
}

impl<'b> Generator<'b> {
    /// Zero in every lane, though the compiler cannot tell.
    fn hidden_zero(&mut self) -> Val<'b> {
        let zero = self.builder.argument(2).narrow() - 3;
        if self.is_varying() { zero * self.builder.lane_index() } else { zero }
    }

    fn address(&mut self, address: u64) -> Val<'b> {
        self.hidden_zero().widen() + address
    }

    fn stability(&mut self) -> Stability {
        self.pick(&[Stability::Constant, Stability::Constant, Stability::Mutable])
    }

    fn size(&mut self) -> u32 {
        self.pick(&[1, 2, 4, 8, 12, 12, 16])
    }

    fn load(&mut self, memory: Memory<'b>, offset: Val<'b>, size: u32) {
        let words = match size {
            1 | 2 => [memory.load_narrow(offset, size as u8)][..].into(),
            _ => memory.load_vector(offset, Type::I32, size as usize / 4),
        };
        words.into_iter().for_each(|word| self.digest.set(self.digest.get() * 33 + word));
    }

    /// The offset of each lane from the last one that is in range, which some lane often has.
    fn distance(&mut self, size: u32) -> Val<'b> {
        let (lane, last) = (self.builder.lane_index(), self.builder.lanes() - 1);
        match self.rng.u32(..4) {
            0 => self.integer() & self.pick(&[1, 3, 15, 255]),
            1 => self.hidden_zero(),
            _ => (lane.like(last) - lane) * self.pick(&[size, size, 4, 16, 20]) + self.pick(&[0, 0, 0, 1, 4]),
        }
    }

    /// Loads from memory that ends with its mapping.
    pub(super) fn load_at_edge(&mut self) {
        let size = self.size();
        let length = self.pick(&[size, size + 1, 64, 400, 4096]);
        let (base, stability) = (self.address(edge() - u64::from(length)), self.stability());
        let offset = self.builder.int(length - size) - self.distance(size);
        if length >= 400 && self.rng.bool() {
            return self.load(Memory::unchecked_of_application(base, stability), offset, size);
        }
        let limit = if self.rng.bool() { self.builder.int(length) } else { self.hidden_zero() + length };
        let offset = offset + self.pick(&[0, 0, 1, size, 4 * size]);
        self.load(Memory::of_application(base, limit, stability), offset, size);
    }

    /// Reaches memory that is not there, as a stale descriptor or a null address does.
    fn access_invalid(&mut self) {
        let address = self.pick(&[0, edge(), 0xdead_beef_0000]);
        let (base, stability, size) = (self.address(address), self.stability(), self.size());
        let limit = self.pick(&[256, crate::jit::ir::UNCHECKED]);
        let memory = Memory::of_application(base, self.builder.int(limit), stability);
        let offset = self.builder.lane_index() * self.pick(&[0, 0, 0, size]) + self.pick(&[0, 8]);
        match self.rng.u32(..6) {
            0 => Memory { stability: Stability::Mutable, ..memory }.store(offset, &[offset]),
            _ => self.load(memory, offset, size),
        }
    }

    /// Puts an invalid access where no lane goes, perhaps in a loop that it could be moved out of.
    pub(super) fn skip_invalid_access(&mut self) {
        let builder = self.builder;
        let never = self.hidden_zero().ne(0);
        match self.rng.u32(..6) {
            0 => builder.when(never, || self.access_invalid()),
            1 => builder.block(|past| {
                builder.jump_if(!never, past);
                self.access_invalid();
            }),
            2 => builder.block(|exit| {
                let (counter, end) = (builder.variable(builder.int(0)), self.hidden_zero());
                builder.repeat(true, |again| {
                    builder.jump_if(!counter.get().lt(end), exit);
                    self.access_invalid();
                    counter.set(counter.get() + 1);
                    builder.jump(again);
                });
            }),
            3 => {
                let (valid, size) = (self.condition(), self.size());
                let base = valid.select(self.address(edge() - u64::from(size)), self.pick(&[0, edge()]));
                let memory = Memory::unchecked_of_application(base, Stability::Mutable);
                builder.when(valid, || self.load(memory, builder.int(0), size));
            }
            _ => builder.count(builder.int(0), self.uniform() & 3, 1, |_| self.skip_invalid_access()),
        }
    }
}
