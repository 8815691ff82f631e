//! What a processor must supply: its registers, instruction selection and encoding.
//!
//! The rest of [`super`] is generic over these traits, so every call to a target is resolved statically.

use smallvec::SmallVec;

use super::allocate::{Move, Physical, RegisterAllocator, RegisterSet};
use super::code::{Address, Class, Code, Role, Virtual};
use super::emitter::{Emitter, Mark, Section};
use super::lower::{Forms, Lowering};
use crate::jit::frame::Status;
use crate::jit::ir::Value;

/// An instruction set, with whichever of its extensions decide the code.
pub trait Target: Copy + 'static {
    /// The registers that hold a 32-bit word, or a mask, for every lane.
    type Vector: Registers;
    /// An instruction of the target's own, over virtual registers.
    type Operation: Allocatable;
    /// A state of the flags that a jump can test.
    type Condition: Copy + std::ops::Not<Output = Self::Condition>;

    /// How many invocations run at once.
    fn lanes(self) -> u32;

    /// The class of the registers that hold masks. It is [`Class::Vector`] where there are no mask registers.
    fn mask_class(self) -> Class;
}

/// The virtual registers that together hold one value. Each is allocated and spilled by itself.
pub trait Registers: Copy + Eq {
    const COUNT: usize;

    fn from_fn(register: impl FnMut() -> Virtual) -> Self;

    fn parts(&self) -> &[Virtual];
}

impl Registers for Virtual {
    const COUNT: usize = 1;

    fn from_fn(mut register: impl FnMut() -> Virtual) -> Self {
        register()
    }

    fn parts(&self) -> &[Virtual] {
        std::slice::from_ref(self)
    }
}

impl<const COUNT: usize> Registers for [Virtual; COUNT] {
    const COUNT: usize = COUNT;

    fn from_fn(mut register: impl FnMut() -> Virtual) -> Self {
        std::array::from_fn(|_| register())
    }

    fn parts(&self) -> &[Virtual] {
        self
    }
}

/// The vectors of one value: its mask, its one word, or its low word and then its high word.
pub type WordVectors<T> = SmallVec<[<T as Target>::Vector; 4]>;

/// What liveness and allocation need to know of a target's instruction.
pub trait Allocatable {
    fn role(&self) -> Role;

    /// The register that the instruction writes, if there is one.
    fn result(&self) -> Option<Virtual>;

    /// Visits each register that the instruction reads.
    fn for_each_use(&self, visit: impl FnMut(Virtual));
}

/// Instruction selection. Each function appends the instructions that it needs to the code.
pub trait Select: Target {
    /// The registers of a varying 64-bit value, in whichever arrangements the target's arithmetic wants.
    type Wide: Copy;

    /// Lowers an instruction of the IR, and gives the forms of its result if it has one. It is for the vector under
    /// way, unless the result is affine. Calls, barriers, yields and the further elements of loads do not come here.
    fn instruction(lowering: &mut Lowering<'_, Self>, value: Value) -> Option<Forms<Self>>;

    /// Gives the first lane of an affine value, in a general register.
    fn scalar(lowering: &Lowering<'_, Self>, value: Value) -> Virtual;

    /// Gives the first active lane of any value, in a general register.
    fn first(lowering: &Lowering<'_, Self>, value: Value) -> Virtual;

    /// Gives every lane of a value.
    fn words(lowering: &Lowering<'_, Self>, value: Value) -> WordVectors<Self>;

    /// Derives all forms of an affine value from its first lane.
    fn forms_of_scalar(lowering: &Lowering<'_, Self>, value: Value, scalar: Virtual) -> Forms<Self>;

    /// Derives all forms of a value from its vectors.
    fn forms_of_words(lowering: &Lowering<'_, Self>, value: Value, words: &[Self::Vector]) -> Forms<Self>;

    /// Sets the flags from a uniform boolean, and gives the condition under which it is true.
    fn test(lowering: &Lowering<'_, Self>, condition: Value) -> Self::Condition;

    /// Sets the flags, and gives the condition under which none of one or two masks has a lane.
    fn test_empty(code: &Code<Self>, masks: &[Self::Vector]) -> Self::Condition;

    /// Sets the flags, and gives the condition under which a 32-bit word in memory is not zero.
    fn test_word(code: &Code<Self>, address: Address) -> Self::Condition;

    /// Notes that all lanes of a vector agree, which may make it cheaper to spill.
    fn mark_uniform(code: &Code<Self>, vector: Self::Vector);

    fn zero(code: &Code<Self>) -> Self::Vector;

    /// Gives the mask of all lanes, or of none.
    fn constant_mask(code: &Code<Self>, set: bool) -> Self::Vector;

    /// Gives the lanes of `mask` that are `among` some, where `None` is all.
    fn restrict(code: &Code<Self>, mask: Self::Vector, among: Option<Self::Vector>) -> Self::Vector;

    /// Gives the lanes that are `among` some, where `None` is all, and are not in `mask`.
    fn exclude(code: &Code<Self>, mask: Self::Vector, among: Option<Self::Vector>) -> Self::Vector;

    /// Gives a bit for each lane of a mask, where `None` is all, in a general register.
    fn mask_bits(code: &Code<Self>, mask: Option<Self::Vector>) -> Virtual;

    /// Adds the lanes of `mask` to the mutable mask `to`.
    fn unite_into(code: &Code<Self>, to: Self::Vector, mask: Self::Vector);

    /// Copies the `lanes` of `from` to the mutable vector or mask `to`.
    fn blend_into(
        code: &Code<Self>,
        to: Self::Vector,
        from: Self::Vector,
        lanes: Self::Vector,
        is_mask: bool,
    );
}

/// The physical registers, the calling convention and the bytes.
pub trait Encode: Target {
    /// The bytes of the three sections, and whatever must be patched in them.
    type Encoder;

    /// The general registers in which a host function takes its context and its mask of active lanes.
    const CALL_ARGUMENTS: [Physical; 2];

    /// The registers of a class that the allocator may use.
    fn allocatable(self, class: Class) -> RegisterSet;

    /// Starts an encoder for code that follows the constant pool.
    fn encoder(pool: Vec<u8>) -> Self::Encoder;

    /// How many bytes a section has so far.
    fn length(encoder: &Self::Encoder, section: Section) -> usize;

    /// Writes a jump to a mark, which is always taken if it has no condition.
    fn branch(encoder: &mut Self::Encoder, section: Section, condition: Option<Self::Condition>, mark: Mark);

    /// Joins the pool and the sections, and patches the distances. Gives the bytes and the offset of the first
    /// instruction, or a description of what could not be encoded.
    fn finish(
        encoder: Self::Encoder,
        locate: impl Fn(Mark) -> (Section, usize),
    ) -> Result<(Vec<u8>, usize), String>;

    /// Writes a move of which at least one end is a register. It must not change the flags.
    fn transfer(out: &mut Emitter<Self>, transfer: Move);

    /// Asks the allocator for the registers of an instruction, and writes it.
    fn operation(allocator: &mut RegisterAllocator<'_, Self>, operation: &Self::Operation);

    /// Writes the start of a C function whose argument is its frame. If it `resumes`, it goes on where the frame's
    /// header says.
    fn enter(out: &mut Emitter<Self>, resumes: bool);

    /// Writes a return of `status`, and notes in the frame's header where the next turn is to `resume`.
    fn exit(out: &mut Emitter<Self>, status: Status, resume: Option<Mark>);

    /// Writes a call through an entry of the address table, with elements at an offset in the frame. The
    /// [`Self::CALL_ARGUMENTS`] are in place, and no other register holds a value.
    fn call(out: &mut Emitter<Self>, entry: u32, elements: i32);

    /// Prints the instructions from the offset `entry` on, each on a new line.
    fn disassemble(bytes: &[u8], entry: usize) -> String;
}
