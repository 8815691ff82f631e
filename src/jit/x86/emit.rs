//! The instructions that the allocator asks for: moves, and the System V calling convention.

use super::X86;
use super::encode::{
    self, Argument, FIRST_MASK, FIRST_VECTOR, FRAME, RAX, RDI, RDX, RSI, RSP, SectionEncoder,
};
use super::form::Opcode;
use super::opcodes::{self as x, Condition};
use super::operation::Operation;
use crate::jit::frame::Status;
use crate::jit::machine::allocate::{Location, Move, Physical, RegisterAllocator, RegisterSet};
use crate::jit::machine::code::{Class, ValueBacking};
use crate::jit::machine::emitter::{Emitter, Mark, Section};
use crate::jit::machine::layout;
use crate::jit::machine::target::Encode;

/// The registers that a function must give back as it found them.
const PRESERVED: [Physical; 6] = [FRAME, 5, 12, 13, 14, 15];

fn argument(location: Location) -> Argument {
    match location {
        Location::Register(physical) => Argument::Register(physical),
        Location::Backing(ValueBacking::Frame(offset), _) => Argument::frame(offset),
        Location::Backing(ValueBacking::Pool(offset) | ValueBacking::PoolAddress(offset), _) => {
            Argument::Pool { offset, broadcast: false }
        }
        Location::Backing(ValueBacking::Immediate(bits), _) => Argument::Immediate(bits as i64),
        Location::Backing(ValueBacking::Zero | ValueBacking::SpillSlot | ValueBacking::Table(_), _) => {
            Argument::None
        }
    }
}

/// Loads an entry of the address table into a general register, which holds the table's own address on the way.
fn load_table_entry(out: &mut Emitter<X86>, to: Physical, entry: u32) {
    out.emit(x::LOAD.of(true), &[Argument::Register(to), Argument::frame(layout::ADDRESSES as i32)]);
    out.emit(x::LOAD.of(true), &[Argument::Register(to), Argument::at(to, 8 * entry as i32)]);
}

impl Encode for X86 {
    type Encoder = SectionEncoder;

    const CALL_ARGUMENTS: [Physical; 2] = [RDI, RDX];

    #[inline]
    fn allocatable(self, class: Class) -> RegisterSet {
        match class {
            Class::General => 0xffff & !(1 << RSP | 1 << FRAME),
            Class::Vector if self == X86::Avx512 => 0xffff_ffff << FIRST_VECTOR,
            Class::Vector => 0xffff << FIRST_VECTOR,
            // The first mask register cannot mask.
            Class::Mask => 0xfe << FIRST_MASK,
        }
    }

    fn encoder(pool: Vec<u8>) -> SectionEncoder {
        SectionEncoder::new(pool)
    }

    fn length(encoder: &SectionEncoder, section: Section) -> usize {
        encoder.length(section)
    }

    fn branch(encoder: &mut SectionEncoder, section: Section, condition: Option<Condition>, mark: Mark) {
        encoder.branch(section, condition, mark);
    }

    fn finish(
        encoder: SectionEncoder,
        locate: impl Fn(Mark) -> (Section, usize),
    ) -> Result<(Vec<u8>, usize), String> {
        encoder.finish(locate).map_err(|error| error.to_string())
    }

    fn transfer(out: &mut Emitter<X86>, Move { class, from, to }: Move) {
        let form = match (class, from, to) {
            (_, Location::Backing(ValueBacking::Zero, _), _) => {
                return out.emit(x::CLEAR.form(out.isa), &[argument(to); 3]);
            }
            (_, Location::Backing(ValueBacking::Table(entry), _), Location::Register(to)) => {
                return load_table_entry(out, to, entry);
            }
            (_, Location::Backing(ValueBacking::Immediate(bits), _), _) => {
                x::LOAD_IMMEDIATE.of(bits > u32::MAX.into())
            }
            (_, Location::Backing(ValueBacking::PoolAddress(_), _), _) => x::LEA.of(true),
            (Class::General, _, Location::Register(_)) => x::LOAD.of(true),
            (Class::General, ..) => x::STORE.of(true),
            (Class::Mask, _, Location::Register(_)) => x::LOAD_MASK,
            (Class::Mask, ..) => x::STORE_MASK,
            (Class::Vector, Location::Backing(_, 4), _) => x::BROADCAST.form(out.isa),
            (Class::Vector, _, Location::Backing(_, 4)) => x::FIRST_WORD.form(out.isa),
            (Class::Vector, _, Location::Register(_)) => x::LOAD_VECTOR.form(out.isa),
            (Class::Vector, ..) => x::STORE_VECTOR.form(out.isa),
        };
        out.emit(form, &[argument(to), argument(from)]);
    }

    #[inline]
    fn operation(allocator: &mut RegisterAllocator<'_, X86>, operation: &Operation) {
        allocator.operation(operation);
    }

    /// One push more than [`PRESERVED`] needs keeps the stack aligned for calls.
    fn enter(out: &mut Emitter<X86>, resumes: bool) {
        for physical in PRESERVED.into_iter().chain([RAX]) {
            out.emit(x::PUSH, &[Argument::Register(physical)]);
        }
        out.emit(x::LOAD.of(true), &[Argument::Register(FRAME), Argument::Register(RDI)]);
        if resumes {
            let (start, rax) = (out.mark(), Argument::Register(RAX));
            out.emit(x::LOAD.of(true), &[rax, Argument::frame(layout::RESUME as i32)]);
            out.emit(x::TEST.of(true), &[rax, rax]);
            out.branch(Condition::Equal, start);
            out.emit(x::JUMP, &[rax]);
            out.place(start);
        }
    }

    fn exit(out: &mut Emitter<X86>, status: Status, resume: Option<Mark>) {
        let rax = Argument::Register(RAX);
        if let Some(resume) = resume {
            out.address_of(x::LEA.of(true), RAX, resume);
            out.emit(x::STORE.of(true), &[Argument::frame(layout::RESUME as i32), rax]);
        }
        for physical in PRESERVED.into_iter().chain([RAX]).rev() {
            out.emit(x::POP, &[Argument::Register(physical)]);
        }
        out.emit(x::LOAD_IMMEDIATE.of(false), &[rax, Argument::Immediate(status as i64)]);
        out.emit(x::VZEROUPPER, &[]);
        out.emit(x::RETURN, &[]);
    }

    fn call(out: &mut Emitter<X86>, entry: u32, elements: i32) {
        out.emit(x::LEA.of(true), &[Argument::Register(RSI), Argument::frame(elements)]);
        load_table_entry(out, RAX, entry);
        out.emit(x::VZEROUPPER, &[]);
        out.emit(x::CALL, &[Argument::Register(RAX)]);
    }

    fn disassemble(bytes: &[u8], entry: usize) -> String {
        encode::disassemble(bytes, entry)
    }
}
