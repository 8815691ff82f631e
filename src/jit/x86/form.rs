//! The shape of a machine instruction: which operands it has, and which may be memory.
//!
//! The name of an iced-x86 `Code` spells all that out, so a form is read from the name at compile time.

use iced_x86::Code;

use crate::jit::Isa;

/// A file of registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    General,
    Vector,
    Mask,
}

/// How an operand names its register, or how wide its immediate is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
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
pub struct Field {
    /// For a gather's address, the kind of its index.
    pub kind: Kind,
    /// The bytes that it reads when it is memory, or zero if it cannot be.
    pub memory: u8,
    /// The bytes that it can broadcast from memory, or zero.
    pub broadcast: u8,
}

impl Field {
    pub fn class(self) -> Class {
        match self.kind {
            Kind::Xmm | Kind::Ymm | Kind::Zmm => Class::Vector,
            Kind::Mask => Class::Mask,
            _ => Class::General,
        }
    }
}

#[derive(Debug)]
pub struct Form {
    pub code: Code,
    pub fields: [Field; 4],
    /// Its two operands may change places.
    pub commutes: bool,
}

/// The parts of a name that stand for an operand: how each starts, its kind, and its size in memory
/// unless that follows in the name.
const PREFIXES: [(&str, Kind, u8); 20] = [
    ("xmm", Kind::Xmm, 0),
    ("ymm", Kind::Ymm, 0),
    ("zmm", Kind::Zmm, 0),
    ("vm32x", Kind::Xmm, 0),
    ("vm32y", Kind::Ymm, 0),
    ("vm32z", Kind::Zmm, 0),
    ("kr", Kind::Mask, 0),
    ("km16", Kind::Mask, 2),
    ("rm8", Kind::R8, 1),
    ("rm16", Kind::R16, 2),
    ("rm32", Kind::R32, 4),
    ("rm64", Kind::R64, 8),
    ("r8", Kind::R8, 0),
    ("r16", Kind::R16, 0),
    ("r32", Kind::R32, 0),
    ("r64", Kind::R64, 0),
    ("imm8", Kind::Immediate8, 0),
    ("imm32", Kind::Immediate32, 0),
    ("imm64", Kind::Immediate64, 0),
    ("m", Kind::Memory, 0),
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

impl Form {
    pub const fn new(code: Code, name: &str, commutes: bool) -> Form {
        let name = name.as_bytes();
        let mut fields = [Field { kind: Kind::Memory, memory: 0, broadcast: 0 }; 4];
        let (mut at, mut count) = (1, 0);
        while at < name.len() {
            let mut entry = 0;
            while name[at - 1] == b'_' && entry < PREFIXES.len() {
                let (prefix, kind, size) = PREFIXES[entry];
                if starts_with(name, at, prefix.as_bytes()) {
                    let (memory, end) = size_after(b'm', name, at + prefix.len());
                    fields[count] =
                        Field { kind, memory: memory + size, broadcast: size_after(b'b', name, end).0 };
                    count += 1;
                    break;
                }
                entry += 1;
            }
            at += 1;
        }
        Form { code, fields, commutes }
    }
}

/// One operation at the width of each instruction set: AVX2's form, then AVX-512's.
pub struct ByIsa(pub [Form; 2]);

/// One operation on general registers: the 32-bit form, then the 64-bit one.
pub struct BySize(pub [Form; 2]);

impl BySize {
    pub fn of(&'static self, wide: bool) -> &'static Form {
        &self.0[usize::from(wide)]
    }
}

pub trait Opcode: Copy {
    fn form(self, isa: Isa) -> &'static Form;
}

impl Opcode for &'static Form {
    fn form(self, _: Isa) -> &'static Form {
        self
    }
}

impl Opcode for &'static ByIsa {
    fn form(self, isa: Isa) -> &'static Form {
        &self.0[usize::from(isa == Isa::Avx512)]
    }
}
