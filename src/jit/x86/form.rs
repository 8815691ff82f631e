//! The shape of a machine instruction: which operands it has, and which may be memory.
//!
//! The name of an iced-x86 `Code` spells all that out, so a form is read from the name at compile time.

use iced_x86::Code;

use super::X86;
use crate::jit::machine::code::Class;

/// How an operand names its register, or how wide its immediate is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperandKind {
    R8,
    R16,
    R32,
    R64,
    Xmm,
    Ymm,
    Zmm,
    Mask,
    /// Memory and never a register.
    Memory,
    Immediate8,
    Immediate32,
    Immediate64,
}

#[derive(Clone, Copy, Debug)]
pub struct OperandField {
    /// The kind of the operand, or of the index if it is a gather's address.
    pub kind: OperandKind,
    /// The bytes that it reads when it is memory, or zero if it cannot be.
    pub memory: u8,
    /// The bytes that it can broadcast from memory, or zero.
    pub broadcast: u8,
}

impl OperandField {
    pub fn class(self) -> Class {
        match self.kind {
            OperandKind::Xmm | OperandKind::Ymm | OperandKind::Zmm => Class::Vector,
            OperandKind::Mask => Class::Mask,
            _ => Class::General,
        }
    }
}

#[derive(Debug)]
pub struct InstructionForm {
    pub code: Code,
    pub fields: [OperandField; 4],
    /// The instruction's two sources may change places.
    pub commutes: bool,
}

/// The parts of a name that stand for an operand: how each starts, its kind, and its size in memory
/// unless that follows in the name.
const PREFIXES: [(&str, OperandKind, u8); 20] = [
    ("xmm", OperandKind::Xmm, 0),
    ("ymm", OperandKind::Ymm, 0),
    ("zmm", OperandKind::Zmm, 0),
    ("vm32x", OperandKind::Xmm, 0),
    ("vm32y", OperandKind::Ymm, 0),
    ("vm32z", OperandKind::Zmm, 0),
    ("kr", OperandKind::Mask, 0),
    ("km16", OperandKind::Mask, 2),
    ("rm8", OperandKind::R8, 1),
    ("rm16", OperandKind::R16, 2),
    ("rm32", OperandKind::R32, 4),
    ("rm64", OperandKind::R64, 8),
    ("r8", OperandKind::R8, 0),
    ("r16", OperandKind::R16, 0),
    ("r32", OperandKind::R32, 0),
    ("r64", OperandKind::R64, 0),
    ("imm8", OperandKind::Immediate8, 0),
    ("imm32", OperandKind::Immediate32, 0),
    ("imm64", OperandKind::Immediate64, 0),
    ("m", OperandKind::Memory, 0),
];

const fn starts_with(text: &[u8], at: usize, prefix: &[u8]) -> bool {
    let mut index = 0;
    while index < prefix.len() && at + index < text.len() && text[at + index] == prefix[index] {
        index += 1;
    }
    index == prefix.len()
}

/// Reads `letter` and a number of bits, if they stand at `at`. Gives the bytes, and where they end.
const fn size_after(letter: u8, text: &[u8], mut at: usize) -> (u8, usize) {
    let mut bits = 0;
    if starts_with(text, at, &[letter]) {
        at += 1;
        while at < text.len() && text[at].is_ascii_digit() {
            bits = bits * 10 + (text[at] - b'0') as u32;
            at += 1;
        }
    }
    ((bits / 8) as u8, at)
}

impl InstructionForm {
    pub const fn new(code: Code, name: &str, commutes: bool) -> InstructionForm {
        let name = name.as_bytes();
        let mut fields = [OperandField { kind: OperandKind::Memory, memory: 0, broadcast: 0 }; 4];
        let (mut at, mut count) = (1, 0);
        while at < name.len() {
            let mut entry = 0;
            while name[at - 1] == b'_' && entry < PREFIXES.len() {
                let (prefix, kind, size) = PREFIXES[entry];
                if starts_with(name, at, prefix.as_bytes()) {
                    let (memory, end) = size_after(b'm', name, at + prefix.len());
                    fields[count] = OperandField {
                        kind,
                        memory: memory + size,
                        broadcast: size_after(b'b', name, end).0,
                    };
                    count += 1;
                    break;
                }
                entry += 1;
            }
            at += 1;
        }
        InstructionForm { code, fields, commutes }
    }
}

/// One operation at the width of each instruction set: AVX2's form, then AVX-512's.
pub struct ByIsa(pub [InstructionForm; 2]);

/// One operation on general registers: the 32-bit form, then the 64-bit one.
pub struct BySize(pub [InstructionForm; 2]);

impl BySize {
    pub fn of(&'static self, wide: bool) -> &'static InstructionForm {
        &self.0[usize::from(wide)]
    }
}

pub trait Opcode: Copy {
    fn form(self, isa: X86) -> &'static InstructionForm;
}

impl Opcode for &'static InstructionForm {
    fn form(self, _: X86) -> &'static InstructionForm {
        self
    }
}

impl Opcode for &'static ByIsa {
    fn form(self, isa: X86) -> &'static InstructionForm {
        &self.0[usize::from(isa == X86::Avx512)]
    }
}
