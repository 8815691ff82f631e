//! Turns instructions on real registers into bytes, in three sections that are joined at the end.
//!
//! The constants come first, so their distance is known. Every jump has 32 bits, patched at the end.

use iced_x86::{Code, Encoder, IcedError, Instruction, OpKind, Register};

use super::form::{Form, Kind};
use crate::jit::frame::LINE;

/// The general registers by their numbers, then the vectors from 16, then the masks from 48.
pub type Real = u8;

pub const FIRST_VECTOR: Real = 16;
pub const FIRST_MASK: Real = 48;
pub const REGISTERS: usize = 56;

pub const RAX: Real = 0;
pub const RDX: Real = 2;
pub const FRAME: Real = 3;
pub const RSP: Real = 4;
pub const RSI: Real = 6;
pub const RDI: Real = 7;

#[derive(Clone, Copy)]
pub enum Argument {
    None,
    Register(Real),
    Memory { base: Real, index: Option<Real>, scale: u8, displacement: i32, broadcast: bool },
    Pool { offset: i32, broadcast: bool },
    Immediate(i64),
}

impl Argument {
    pub fn frame(displacement: i32) -> Self {
        Argument::Memory { base: FRAME, index: None, scale: 1, displacement, broadcast: false }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Section {
    Hot,
    Cold,
    /// The moves of jumps whose registers are not as their label wants them.
    Edges,
}

/// A place in the code, which may be named before it is known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Mark(u32);

#[derive(Default)]
struct Part {
    encoder: Option<Encoder>,
    length: usize,
    /// A jump that is not written yet, as its target may come next.
    pending: Option<Mark>,
    /// Where a distance to a mark ends.
    to_marks: Vec<(usize, Mark)>,
    /// Where a distance to the pool starts. It is right for a part that follows the pool.
    to_pool: Vec<usize>,
}

pub struct Output {
    pool: Vec<u8>,
    parts: [Part; 3],
    marks: Vec<(Section, usize)>,
    pub section: Section,
    error: Option<IcedError>,
}

fn register(kind: Kind, real: Real) -> Register {
    let (first, number) = match kind {
        Kind::R8 if real < 4 => (Register::AL, real),
        Kind::R8 => (Register::SPL, real - 4),
        Kind::R16 => (Register::AX, real),
        Kind::R32 => (Register::EAX, real),
        Kind::Xmm => (Register::XMM0, real - FIRST_VECTOR),
        Kind::Ymm => (Register::YMM0, real - FIRST_VECTOR),
        Kind::Zmm => (Register::ZMM0, real - FIRST_VECTOR),
        Kind::Mask => (Register::K0, real - FIRST_MASK),
        _ => (Register::RAX, real),
    };
    first + u32::from(number)
}

impl Output {
    pub fn new(mut pool: Vec<u8>) -> Self {
        pool.resize(pool.len().next_multiple_of(LINE), 0);
        Output { pool, parts: Default::default(), marks: Vec::new(), section: Section::Hot, error: None }
    }

    fn part(&mut self) -> &mut Part {
        &mut self.parts[self.section as usize]
    }

    fn flush(&mut self) {
        if let Some(mark) = self.part().pending.take() {
            self.branch(Code::Jmp_rel32_64, mark);
        }
    }

    fn encode(&mut self, instruction: &Instruction) {
        self.flush();
        let part = &mut self.parts[self.section as usize];
        let encoder = part.encoder.get_or_insert_with(|| Encoder::new(64));
        match encoder.encode(instruction, (self.pool.len() + part.length) as u64) {
            Ok(length) => {
                if instruction.memory_base() == Register::RIP && self.section != Section::Hot {
                    part.to_pool.push(part.length + encoder.get_constant_offsets().displacement_offset());
                }
                part.length += length;
            }
            Err(error) => self.error = Some(error),
        }
    }

    pub fn emit(&mut self, form: &Form, arguments: &[Argument]) {
        self.emit_masked(form, arguments, None, false);
    }

    pub fn emit_masked(&mut self, form: &Form, arguments: &[Argument], mask: Option<Real>, zeroing: bool) {
        let mut instruction = Instruction::default();
        instruction.set_code(form.code);
        for ((&argument, field), at) in arguments.iter().zip(form.fields).zip(0..) {
            match argument {
                Argument::None => {}
                Argument::Register(real) => instruction.set_op_register(at, register(field.kind, real)),
                Argument::Memory { base, index, scale, displacement, broadcast } => {
                    instruction.set_op_kind(at, OpKind::Memory);
                    instruction.set_memory_base(register(Kind::R64, base));
                    if let Some(index) = index {
                        let kind = if index < FIRST_VECTOR { Kind::R64 } else { field.kind };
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
                        (Kind::Immediate8, _) => OpKind::Immediate8,
                        (Kind::Immediate64, _) => OpKind::Immediate64,
                        (_, Kind::R64) => OpKind::Immediate32to64,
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
            instruction.set_op_mask(register(Kind::Mask, mask));
            instruction.set_zeroing_masking(zeroing);
        }
        self.encode(&instruction);
    }

    pub fn mark(&mut self) -> Mark {
        self.marks.push((Section::Hot, 0));
        Mark(self.marks.len() as u32 - 1)
    }

    pub fn place(&mut self, mark: Mark) {
        self.flush();
        self.marks[mark.0 as usize] = (self.section, self.part().length);
    }

    /// Puts `mark` where `placed` is.
    pub fn alias(&mut self, mark: Mark, placed: Mark) {
        self.marks[mark.0 as usize] = self.marks[placed.0 as usize];
    }

    /// Makes the last four bytes the distance to a mark.
    fn refer(&mut self, mark: Mark) {
        let part = self.part();
        part.to_marks.push((part.length, mark));
    }

    pub fn branch(&mut self, code: Code, mark: Mark) {
        let mut instruction = Instruction::default();
        instruction.set_code(code);
        instruction.set_op0_kind(OpKind::NearBranch64);
        self.encode(&instruction);
        self.refer(mark);
    }

    pub fn jump(&mut self, mark: Mark) {
        self.flush();
        self.part().pending = Some(mark);
    }

    /// Takes back the jump to `mark`, if that is the last thing in the section.
    pub fn cancel_jump(&mut self, mark: Mark) -> bool {
        self.part().pending.take_if(|pending| *pending == mark).is_some()
    }

    /// Loads the address of a mark with `lea`.
    pub fn address_of(&mut self, lea: &Form, real: Real, mark: Mark) {
        self.emit(lea, &[Argument::Register(real), Argument::Pool { offset: 0, broadcast: false }]);
        self.refer(mark);
    }

    /// The bytes, and the offset of the first instruction among them.
    pub fn finish(mut self) -> Result<(Vec<u8>, usize), IcedError> {
        for section in [Section::Hot, Section::Cold, Section::Edges] {
            self.section = section;
            self.flush();
        }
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
                let (section, offset) = self.marks[mark.0 as usize];
                let distance = (starts[section as usize] + offset) as i32 - (start + end) as i32;
                bytes[start + end - 4..][..4].copy_from_slice(&distance.to_le_bytes());
            }
        }
        Ok((bytes, starts[0]))
    }
}
