//! Turns instructions on physical registers into bytes, in three sections that are joined at the end.
//!
//! The constants come first, so their distance is known. Every jump has 32 bits, patched at the end.

use std::fmt::Write;

use iced_x86::{
    Code, Decoder, DecoderOptions, Encoder, Formatter, IcedError, Instruction, IntelFormatter, OpKind,
    Register,
};

use super::X86;
use super::form::{InstructionForm, OperandKind};
use super::opcodes::Condition;
use crate::jit::frame::LINE;
use crate::jit::machine::allocate::Physical;
use crate::jit::machine::emitter::{Emitter, Mark, Section};

// The general registers have their own numbers. The vectors follow them, and then the masks.
pub const FIRST_VECTOR: Physical = 16;
pub const FIRST_MASK: Physical = 48;

pub const RAX: Physical = 0;
pub const RDX: Physical = 2;
pub const FRAME: Physical = 3;
pub const RSP: Physical = 4;
pub const RSI: Physical = 6;
pub const RDI: Physical = 7;

/// An operand of an instruction, after allocation.
#[derive(Clone, Copy)]
pub enum Argument {
    None,
    Register(Physical),
    Memory { base: Physical, index: Option<Physical>, scale: u8, displacement: i32, broadcast: bool },
    Pool { offset: i32, broadcast: bool },
    Immediate(i64),
}

impl Argument {
    pub fn at(base: Physical, displacement: i32) -> Self {
        Argument::Memory { base, index: None, scale: 1, displacement, broadcast: false }
    }

    pub fn frame(displacement: i32) -> Self {
        Argument::at(FRAME, displacement)
    }
}

#[derive(Default)]
struct SectionBytes {
    encoder: Option<Encoder>,
    length: usize,
    /// Where a distance to a mark ends.
    to_marks: Vec<(usize, Mark)>,
    /// Where a distance to the pool starts. It is right for a part that follows the pool.
    to_pool: Vec<usize>,
}

/// The constant pool and the three sections of one function.
pub struct SectionEncoder {
    pool: Vec<u8>,
    parts: [SectionBytes; 3],
    error: Option<IcedError>,
}

fn register(kind: OperandKind, physical: Physical) -> Register {
    let (first, number) = match kind {
        OperandKind::R8 if physical < 4 => (Register::AL, physical),
        OperandKind::R8 => (Register::SPL, physical - 4),
        OperandKind::R16 => (Register::AX, physical),
        OperandKind::R32 => (Register::EAX, physical),
        OperandKind::Xmm => (Register::XMM0, physical - FIRST_VECTOR),
        OperandKind::Ymm => (Register::YMM0, physical - FIRST_VECTOR),
        OperandKind::Zmm => (Register::ZMM0, physical - FIRST_VECTOR),
        OperandKind::Mask => (Register::K0, physical - FIRST_MASK),
        _ => (Register::RAX, physical),
    };
    first + u32::from(number)
}

impl Emitter<X86> {
    pub fn emit(&mut self, form: &InstructionForm, arguments: &[Argument]) {
        self.emit_masked(form, arguments, None, false);
    }

    pub fn emit_masked(
        &mut self,
        form: &InstructionForm,
        arguments: &[Argument],
        mask: Option<Physical>,
        zeroing: bool,
    ) {
        let mut instruction = Instruction::default();
        instruction.set_code(form.code);
        for ((&argument, field), at) in arguments.iter().zip(form.fields).zip(0..) {
            match argument {
                Argument::None => {}
                Argument::Register(physical) => {
                    instruction.set_op_register(at, register(field.kind, physical))
                }
                Argument::Memory { base, index, scale, displacement, broadcast } => {
                    instruction.set_op_kind(at, OpKind::Memory);
                    instruction.set_memory_base(register(OperandKind::R64, base));
                    if let Some(index) = index {
                        let kind = if index < FIRST_VECTOR { OperandKind::R64 } else { field.kind };
                        instruction.set_memory_index(register(kind, index));
                        instruction.set_memory_index_scale(scale.into());
                    }
                    instruction.set_memory_displacement64(i64::from(displacement) as u64);
                    instruction.set_memory_displ_size((displacement != 0).into());
                    instruction.set_is_broadcast(broadcast);
                }
                Argument::Pool { offset, broadcast } => {
                    instruction.set_op_kind(at, OpKind::Memory);
                    instruction.set_memory_base(Register::RIP);
                    instruction.set_memory_displacement64(offset as u64);
                    instruction.set_memory_displ_size(8);
                    instruction.set_is_broadcast(broadcast);
                }
                Argument::Immediate(bits) => {
                    let kind = match (field.kind, form.fields[0].kind) {
                        (OperandKind::Immediate8, _) => OpKind::Immediate8,
                        (OperandKind::Immediate64, _) => OpKind::Immediate64,
                        (_, OperandKind::R64) => OpKind::Immediate32to64,
                        _ => OpKind::Immediate32,
                    };
                    instruction.set_op_kind(at, kind);
                    instruction.set_immediate_i64(at, bits);
                }
            }
        }
        if form.code == Code::Xadd_rm32_r32 {
            instruction.set_op1_register(instruction.op0_register());
            instruction.set_op0_kind(OpKind::Memory);
            instruction.set_op1_kind(OpKind::Register);
            instruction.set_has_lock_prefix(true);
        }
        if let Some(mask) = mask {
            instruction.set_op_mask(register(OperandKind::Mask, mask));
            instruction.set_zeroing_masking(zeroing);
        }
        let (encoder, section) = self.encoder();
        encoder.encode(section, &instruction);
    }

    /// Loads the address of a mark with `lea`.
    pub fn address_of(&mut self, lea: &InstructionForm, physical: Physical, mark: Mark) {
        self.emit(lea, &[Argument::Register(physical), Argument::Pool { offset: 0, broadcast: false }]);
        let (encoder, section) = self.encoder();
        encoder.refer(section, mark);
    }
}

impl SectionEncoder {
    pub fn new(mut pool: Vec<u8>) -> Self {
        pool.resize(pool.len().next_multiple_of(LINE), 0);
        SectionEncoder { pool, parts: Default::default(), error: None }
    }

    pub fn length(&self, section: Section) -> usize {
        self.parts[section as usize].length
    }

    fn encode(&mut self, section: Section, instruction: &Instruction) {
        let part = &mut self.parts[section as usize];
        let encoder = part.encoder.get_or_insert_with(|| Encoder::new(64));
        match encoder.encode(instruction, (self.pool.len() + part.length) as u64) {
            Ok(length) => {
                if instruction.memory_base() == Register::RIP && section != Section::Hot {
                    part.to_pool.push(part.length + encoder.get_constant_offsets().displacement_offset());
                }
                part.length += length;
            }
            Err(error) => self.error = Some(error),
        }
    }

    /// Makes the last four bytes of a section the distance to a mark.
    fn refer(&mut self, section: Section, mark: Mark) {
        let part = &mut self.parts[section as usize];
        part.to_marks.push((part.length, mark));
    }

    pub fn branch(&mut self, section: Section, condition: Option<Condition>, mark: Mark) {
        let mut instruction = Instruction::default();
        instruction.set_code(condition.map_or(Code::Jmp_rel32_64, Condition::jump));
        instruction.set_op0_kind(OpKind::NearBranch64);
        self.encode(section, &instruction);
        self.refer(section, mark);
    }

    /// Gives the bytes, and the offset of the first instruction among them.
    pub fn finish(
        mut self,
        locate: impl Fn(Mark) -> (Section, usize),
    ) -> Result<(Vec<u8>, usize), IcedError> {
        self.error.map_or(Ok(()), Err)?;
        let mut bytes = self.pool;
        let starts = self.parts.each_mut().map(|part| {
            bytes.extend_from_slice(&part.encoder.as_mut().map(Encoder::take_buffer).unwrap_or_default());
            bytes.len() - part.length
        });
        for (part, start) in self.parts.iter().zip(starts) {
            for &at in &part.to_pool {
                let field = &mut bytes[start + at..][..4];
                let distance = bytemuck::pod_read_unaligned::<i32>(field) - (start - starts[0]) as i32;
                field.copy_from_slice(&distance.to_le_bytes());
            }
            for &(end, mark) in &part.to_marks {
                let (section, offset) = locate(mark);
                let distance = (starts[section as usize] + offset) as i32 - (start + end) as i32;
                bytes[start + end - 4..][..4].copy_from_slice(&distance.to_le_bytes());
            }
        }
        Ok((bytes, starts[0]))
    }
}

pub fn disassemble(bytes: &[u8], entry: usize) -> String {
    let (mut text, mut formatter) = (String::new(), IntelFormatter::new());
    formatter.options_mut().set_branch_leading_zeros(false);
    formatter.options_mut().set_space_after_operand_separator(true);
    for instruction in Decoder::with_ip(64, &bytes[entry..], entry as u64, DecoderOptions::NONE) {
        let _ = write!(text, "\n{:6X}  ", instruction.ip());
        formatter.format(&instruction, &mut text);
    }
    text
}
