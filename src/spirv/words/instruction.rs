//! One instruction, with checked access to its words.

use spirv::Op;

use super::error::{Checked, Fault};

const TOO_SHORT: Fault = "it has too few operands";

/// One instruction of a module, whose operands have not been checked.
#[derive(Clone, Copy)]
pub struct SpirvInstruction<'m> {
    pub op: Op,
    /// Every word after the first. They start with the result's type and id, where there is a result.
    pub words: &'m [u32],
}

impl<'m> SpirvInstruction<'m> {
    /// The instruction that starts at `position`, which is inside the module.
    pub fn at(module: &'m [u32], position: usize) -> Checked<Self> {
        let first = module[position];
        let op = Op::from_u32(first & 0xffff).ok_or("the opcode is unknown")?;
        let words = module.get(position + 1..position + (first >> 16) as usize).ok_or("it is cut short")?;
        Ok(SpirvInstruction { op, words })
    }

    pub fn word(self, index: usize) -> Checked<u32> {
        self.words.get(index).copied().ok_or(TOO_SHORT)
    }

    pub fn words_from(self, index: usize) -> Checked<&'m [u32]> {
        self.words.get(index..).ok_or(TOO_SHORT)
    }

    /// The string that starts at a word, and the words after it.
    pub fn string(self, index: usize) -> Checked<(Vec<u8>, &'m [u32])> {
        let bytes = self.words_from(index)?.iter().flat_map(|word| word.to_le_bytes());
        let text: Vec<u8> = bytes.take_while(|&byte| byte != 0).collect();
        let rest = self.words_from(index + text.len() / 4 + 1)?;
        Ok((text, rest))
    }
}

/// Gives the first `N` words, or fails if there are fewer.
pub fn leading<const N: usize>(words: &[u32]) -> Checked<[u32; N]> {
    words.first_chunk().copied().ok_or(TOO_SHORT)
}

/// A literal of one word or two, the low one first.
pub fn literal(words: &[u32]) -> u64 {
    words.iter().take(2).rev().fold(0, |high, &word| (high << 32) | u64::from(word))
}
