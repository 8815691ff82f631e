//! Short rows of memory as tables in registers: finding where they start, loading them, and looking lanes up in them.

use smallvec::SmallVec;

use super::Lowering;
use crate::jit::ir::{RowShape, Value};
use crate::jit::machine::code::{Address, Virtual};
use crate::jit::x86::opcodes as x;

impl Lowering<'_> {
    /// The least of each half among the active lanes, in every lane.
    pub fn least_pair(&self, value: Value) -> Virtual {
        let all = self.vector(value);
        let mut least = self.active().map_or(all, |active| self.select(active, all, self.splat(u32::MAX)));
        for order in [0b10_11_00_01, 0b01_00_11_10] {
            least = self.op(x::PMINUW, (least, self.op(x::PERMILPS, (least, order))));
        }
        (2..self.lanes().ilog2()).fold(least, |least, bit| {
            self.op(x::PMINUW, (least, self.op(x::PERMD, (self.pattern(|lane| lane ^ 1 << bit), least))))
        })
    }

    /// `rows` has the address and the offset of each row.
    pub fn load_rows(
        &self,
        distance: Value,
        rows: &[Value],
        RowShape { columns, bytes, word }: RowShape,
    ) -> Virtual {
        let mut starts = SmallVec::<[Address; 4]>::new();
        for alike in rows.as_chunks().0.chunk_by(|[_, first], [_, second]| first == second) {
            let offset = self.op(x::FIRST_WORD, self.vector(alike[0][1]));
            starts.extend(alike.iter().map(|&[row, _]| self.pointer(row).indexed(offset, 1)));
            if self.function.constant(distance) != Some(0) {
                let ahead = self.op(x::LEA.of(true), Address::at(offset).indexed(self.scalar(distance), 1));
                // The rows of vectors in lockstep mostly share their lines, so each vector asks for some.
                let own = alike.iter().skip(self.vector_index() % alike.len()).step_by(self.vectors());
                own.for_each(|&[row, _]| self.effect(x::PREFETCH, self.pointer(row).indexed(ahead, 1)));
            }
        }
        let row_bytes = usize::from(columns * bytes);
        let size = row_bytes.min(self.vector_bytes());
        let pieces_of =
            |start: Address| (0..row_bytes).step_by(size).map(move |offset| start.plus(offset as i32));
        let pieces: SmallVec<[Address; 4]> = starts.into_iter().flat_map(pieces_of).collect();
        match bytes {
            1 => self.op(x::PMOVZXBD, self.concatenate(&pieces, size)),
            2 => self.op(x::PMOVZXWD, self.concatenate(&pieces, size)),
            _ => self.every_nth_word(&pieces, size, usize::from(bytes / 4), word.into()),
        }
    }

    /// Loads one word in every `period`, from `first` on, out of pieces of `size` bytes that fill `period` vectors.
    fn every_nth_word(&self, pieces: &[Address], size: usize, period: usize, first: usize) -> Virtual {
        if period == 1 {
            return self.concatenate(pieces, size);
        }
        let (half, (front, back)) = (period / 2, pieces.split_at(pieces.len() / 2));
        self.separate_in_order(
            [front, back].map(|pieces| self.every_nth_word(pieces, size, half, first % half)),
        )[first / half]
    }

    /// Loads `size` bytes from each address, one after another into a register.
    pub fn concatenate(&self, pieces: &[Address], size: usize) -> Virtual {
        let Some((&last, earlier)) = pieces.split_last().filter(|_| pieces.len() > 1) else {
            let loads = [x::MOVD, x::LOAD_LOW_PAIR, x::LOAD_QUAD, x::LOAD_EIGHT_WORDS, x::LOAD_VECTOR];
            return self.op(loads[size.ilog2() as usize - 2], pieces[0]);
        };
        let (before, index) = (|| self.concatenate(earlier, size), earlier.len() as i32);
        match size {
            4 => self.op(x::INSERT_WORD, (before(), last, 16 * index)),
            8 if index == 1 => self.op(x::LOAD_HIGH_PAIR, (before(), last)),
            8 => self
                .op(x::JOIN_QUADS, (self.concatenate(&pieces[..2], 8), self.concatenate(&pieces[2..], 8), 1)),
            16 if index == 1 => self.op(x::JOIN_QUADS, (before(), last, 1)),
            16 => self.load_each_quad(|quad| pieces[quad]),
            _ => self.op(x::INSERT_HALF, (before(), last, index)),
        }
    }

    pub fn permute(&self, index: Value, tables: &[Value]) -> Virtual {
        let index = self.vector(index);
        let look_up = |table| self.op(x::PERMD, (index, self.vector(table)));
        match *tables {
            [first, second] if self.is_avx512() => {
                self.tied(x::PERMT2D, (self.vector(first), index, self.vector(second)))
            }
            // A blend reads only the sign of each lane of its mask.
            [first, second] => {
                self.define(self.blend(self.op(x::PSLLD, (index, 28)), look_up(second), look_up(first)))
            }
            _ => look_up(tables[0]),
        }
    }
}
