//! Reads and writes of a [`LocalArray`]. A uniform index is a plain move.

use super::{Forms, Lowering};
use crate::jit::Effort;
use crate::jit::ir::{Binary, Compare, Local, Type, Value};
use crate::jit::machine::code::{Address, Virtual, Virtuals};
use crate::jit::machine::layout::LocalArray;
use crate::jit::x86::opcodes::{self as x, Condition};

/// Up to this length, a compare and a blend for each element beat a gather.
const SHORT: u32 = 8;
/// Up to this many rows are cleared without a loop.
const FEW_ROWS: usize = 24;

impl Lowering<'_> {
    fn row(&self, array: LocalArray, word: usize, element: u32) -> Address {
        Address::frame(array.start + (word * array.rows() + element as usize) * self.vector_bytes())
    }

    /// The row of low words at a uniform index, or row `spare` if that is out of range.
    fn uniform_row(&self, array: LocalArray, index: Value, spare: u32) -> Address {
        if let Some(index) = self.function.constant(index) {
            return self.row(array, 0, if index < array.length.into() { index as u32 } else { spare });
        }
        let is_inside = self.divergence.bound(index) < array.length;
        let (term, constant) = if is_inside { self.split(Binary::Add, index) } else { (index, 0) };
        let mut element = self.scalar(term);
        if !is_inside {
            self.set_flags(x::CMP_IMMEDIATE.of(false), (element, array.length as i32));
            element = self.choose(Condition::AboveOrEqual, self.general(spare.into()), element);
        }
        let offset = self.tied(x::SHL_IMMEDIATE.of(false), (element, self.vector_bytes().ilog2() as i32));
        self.row(array, 0, constant as u32).indexed(offset, 1)
    }

    fn word_of(&self, array: LocalArray, low: Address, word: usize) -> Address {
        low.plus((word * array.rows() * self.vector_bytes()) as i32)
    }

    /// The distance of each lane's element from the first row.
    fn element_offsets(&self, elements: Virtual) -> Virtual {
        let rows = self.op(x::PSLLD, (elements, self.vector_bytes().ilog2() as i32));
        self.op(x::PADDD, (rows, self.pattern(|lane| 4 * lane)))
    }

    fn lanes_at(&self, index: Value, element: u32) -> Virtual {
        self.compare(Compare::Eq, self.vector(index), self.splat(element), false)
    }

    /// Inactive lanes are cleared too: they cannot use the local before it is declared for them.
    pub fn declare(&self, local: Local) {
        let array = self.array(local);
        let (rows, size) = (array.words * array.rows() - 1, self.vector_bytes() as i32);
        let clear = |address: Address| self.effect(x::STORE_VECTOR, (address, self.splat(0)));
        if rows <= FEW_ROWS {
            return (0..rows as u32).for_each(|row| clear(self.row(array, 0, row)));
        }
        self.until_zero(self.general(rows as u64 * size as u64), |end| {
            clear(self.row(array, 0, 0).plus(-size).indexed(end, 1));
            self.op(x::LEA.of(false), Address::at(end).plus(-size))
        });
    }

    pub fn get(&self, value: Value, local: Local, index: Value) -> Forms {
        let (array, ty) = (self.array(local), self.ty(value));
        let read = |word: usize| {
            if self.is_uniform(index) {
                self.op(
                    x::LOAD_VECTOR,
                    self.word_of(array, self.uniform_row(array, index, array.length), word),
                )
            } else if array.length <= SHORT {
                (0..array.length).fold(self.splat(0), |others, element| {
                    let row = self.op(x::LOAD_VECTOR, self.row(array, word, element));
                    self.select(self.lanes_at(index, element), row, others)
                })
            } else {
                let elements = self.op(x::PMINUD, (self.vector(index), self.splat(array.length)));
                self.gather(
                    x::GATHER,
                    self.row(array, word, 0).indexed(self.element_offsets(elements), 1),
                    None,
                )
            }
        };
        let mut words: Virtuals = (0..=ty.is_wide().into()).map(read).collect();
        if ty == Type::Bool {
            words[0] = self.compare(Compare::Eq, words[0], self.splat(1), false);
        }
        self.forms_of_words(value, &words)
    }

    pub fn set(&self, local: Local, index: Value, value: Value) {
        let (array, mut words) = (self.array(local), self.words(value));
        if self.ty(value) == Type::Bool {
            words[0] = self.select(words[0], self.splat(1), self.splat(0));
        }
        let write = |low: Address, mask| {
            for (word, &vector) in words.iter().enumerate() {
                self.store_blended(self.word_of(array, low, word), vector, mask);
            }
        };
        if self.is_uniform(index) {
            return write(self.uniform_row(array, index, array.length + 1), self.active());
        }
        if array.length <= SHORT {
            let lanes = |element| self.restrict(self.lanes_at(index, element), self.active());
            return (0..array.length)
                .for_each(|element| write(self.row(array, 0, element), Some(lanes(element))));
        }
        let in_range = self.compare(Compare::ULt, self.vector(index), self.splat(array.length), false);
        let mask = self.restrict(in_range, self.active());
        // Without a loop there is no branch to miss. The lanes that must not write go to the spare row.
        let is_unrolled = self.effort == Effort::Full && words.len() == 1;
        let elements = if is_unrolled {
            self.select(mask, self.vector(index), self.splat(array.length + 1))
        } else {
            self.vector(index)
        };
        let offsets = self.stage_words(2, self.element_offsets(elements));
        for (word, &vector) in words.iter().enumerate() {
            self.stage_words(word, vector);
        }
        let write_lane = |of_lane: &dyn Fn(Address) -> Address| {
            let read = |staged: Address| self.op(x::LOAD.of(false), of_lane(staged));
            let offset = read(offsets);
            for word in 0..words.len() {
                self.effect(
                    x::STORE.of(false),
                    (self.row(array, word, 0).indexed(offset, 1), read(self.staged(word))),
                );
            }
        };
        if is_unrolled {
            (0..self.lanes() as i32).for_each(|lane| write_lane(&|staged| staged.plus(4 * lane)));
        } else {
            self.each_lane(Some(mask), |lane| write_lane(&|staged| staged.indexed(lane, 4)));
        }
    }
}
