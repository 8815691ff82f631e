//! The value of each id during one translation, and checked ways to fetch operands.

pub mod address;
pub mod pointer;
pub mod port;

use std::ops::{Deref, Range};
use std::rc::Rc;

use smallvec::SmallVec;

use crate::host_memory;
use crate::jit::{self, Builder, Val};
use crate::spirv::environment::{Descriptor, ImageType};
use crate::spirv::module::Module;
use crate::spirv::module::types::{Scalar, ScalarClass, SpirvType, TypeKind};
use crate::spirv::words::error::{Checked, Fault, MISMATCH, NO_MEMORY, require};
use crate::spirv::words::id_map::{Id, IdMap};
use crate::spirv::words::instruction::leading;
use crate::spirv::words::limits;
use pointer::Pointer;

pub const UNDEFINED: Fault = "an operand is not a value that is defined here";

/// The scope of what is declared outside functions.
pub const EVERYWHERE: Range<u32> = 0..u32::MAX;

pub type Scalars<'b> = SmallVec<[Val<'b>; 4]>;

/// A value that is made of scalars. They always agree with its type.
#[derive(Clone)]
pub struct ScalarizedObject<'m, 'b> {
    pub ty: &'m SpirvType,
    scalars: Rc<[Val<'b>]>,
    /// For a product that a sum may absorb, the two factors of each scalar.
    pub factors: Option<Rc<[[Val<'b>; 2]]>>,
}

impl<'b> Deref for ScalarizedObject<'_, 'b> {
    type Target = [Val<'b>];

    fn deref(&self) -> &[Val<'b>] {
        &self.scalars
    }
}

/// An image, with its sampler if it has one.
#[derive(Clone, Copy)]
pub struct ImageHandle<'b> {
    pub ty: ImageType,
    pub descriptor: Descriptor<'b>,
    pub sampler: Descriptor<'b>,
}

/// The value of an id, of whichever kind.
#[derive(Clone)]
pub enum Item<'m, 'b> {
    Object(ScalarizedObject<'m, 'b>),
    Pointer(Rc<Pointer<'m, 'b>>),
    Image(Rc<ImageHandle<'b>>),
    Sampler(Descriptor<'b>),
}

/// How an operation reads its operands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    Bool,
    Unsigned,
    /// The operands are integers, and narrow ones are sign-extended.
    Signed,
    Float,
    /// The operands are floats of at most 32 bits.
    Single,
}

/// The value of each id during one translation, and the count of the work that it has done.
pub struct ValueTable<'m, 'b> {
    pub module: &'m Module,
    pub builder: &'b Builder,
    /// The numbers of the blocks that the present one dominates.
    pub scope: Range<u32>,
    /// The value of each id, with the numbers of the blocks that may use it.
    items: IdMap<(Item<'m, 'b>, Range<u32>)>,
    work: usize,
    is_limited: bool,
    /// Whether the instruction under way reads halves with whatever extra precision they have.
    pub keeps_precision: bool,
}

impl<'m, 'b> ValueTable<'m, 'b> {
    /// Makes an empty table. Only the first translation `is_limited`, since a later one also holds what its environment
    /// emits.
    pub fn new(module: &'m Module, builder: &'b Builder, is_limited: bool) -> Self {
        ValueTable {
            module,
            builder,
            scope: EVERYWHERE,
            items: IdMap::new(module.bound),
            work: 0,
            is_limited,
            keeps_precision: false,
        }
    }

    /// A table that has only the module's constants, and so costs nothing to make.
    pub fn for_constants(module: &'m Module, builder: &'b Builder, work: usize) -> Self {
        ValueTable {
            module,
            builder,
            scope: EVERYWHERE,
            items: IdMap::new(0),
            work,
            is_limited: true,
            keeps_precision: false,
        }
    }

    pub fn work(&self) -> usize {
        self.work
    }

    pub fn spend(&mut self, work: usize) -> Checked {
        // Inlining multiplies a module, so each time that the work doubles there must be memory for the next doubling.
        const UNPROBED_WORK: usize = 1 << 13;
        const BYTES_PER_WORK: usize = 64;
        let before = self.work.max(UNPROBED_WORK);
        self.work += work;
        if self.is_limited && self.work.leading_zeros() < before.leading_zeros() {
            host_memory::probe(self.work.min(limits::WORK) * BYTES_PER_WORK).map_err(|_| NO_MEMORY)?;
        }
        let is_over = self.is_limited && self.work + self.builder.size() > limits::WORK;
        require(!is_over, "the shader is too large, with its functions inlined")
    }

    pub fn define(&mut self, id: Id, item: Item<'m, 'b>) -> Checked {
        self.items.insert(id, (item, self.scope.clone()))
    }

    pub fn make_object(
        &mut self,
        ty: &'m SpirvType,
        scalars: &[Val<'b>],
    ) -> Checked<ScalarizedObject<'m, 'b>> {
        ty.check(scalars)?;
        self.spend(ty.parts as usize)?;
        Ok(ScalarizedObject { ty, scalars: scalars.into(), factors: None })
    }

    pub fn define_object(&mut self, id: Id, ty: &'m SpirvType, scalars: &[Val<'b>]) -> Checked {
        let object = self.make_object(ty, scalars)?;
        self.define(id, Item::Object(object))
    }

    pub fn zeros(&self, ty: &SpirvType) -> Checked<Scalars<'b>> {
        let mut zeros = Scalars::new();
        ty.splittable()?.for_each_scalar(&mut |scalar| zeros.push(self.builder.constant(scalar.ir(), 0)));
        Ok(zeros)
    }

    /// A constant, or a result whose block dominates the present one.
    pub fn item(&mut self, id: Id) -> Checked<Item<'m, 'b>> {
        if let Some((item, scope)) = self.items.get(id) {
            require(scope.contains(&self.scope.start), UNDEFINED)?;
            return Ok(item.clone());
        }
        let constant = self.module.constant(id).ok_or(UNDEFINED)?;
        let mut scalars = Scalars::new();
        constant.ty.for_each_scalar(&mut |scalar| {
            scalars.push(self.builder.constant(scalar.ir(), constant.bits[scalars.len()]));
        });
        let item = Item::Object(self.make_object(&constant.ty, &scalars)?);
        // This only saves making it again, and the table for constants has no room.
        self.items.insert(id, (item.clone(), EVERYWHERE)).ok();
        Ok(item)
    }

    pub fn object(&mut self, id: Id) -> Checked<ScalarizedObject<'m, 'b>> {
        let item = self.item(id)?;
        self.object_of(item)
    }

    /// A pointer gets its scalars only here, where it is used as a value.
    pub fn object_of(&mut self, item: Item<'m, 'b>) -> Checked<ScalarizedObject<'m, 'b>> {
        match item {
            Item::Object(object) => Ok(object),
            Item::Pointer(pointer) => {
                let scalars = pointer.address()?.to_scalars();
                self.make_object(SpirvType::of_any_pointer(scalars.len() == 1), &scalars)
            }
            Item::Image(_) | Item::Sampler(_) => Err(MISMATCH),
        }
    }

    /// The scalars of a scalar, a vector or a matrix, in the type that they are computed in.
    pub fn numbers(&mut self, id: Id, reading: Reading) -> Checked<(Scalar, Scalars<'b>)> {
        let object = self.object(id)?;
        let scalar = object.ty.scalar_of(match reading {
            Reading::Bool => ScalarClass::Bool,
            Reading::Unsigned | Reading::Signed => ScalarClass::Integer,
            Reading::Float | Reading::Single => ScalarClass::Float,
        })?;
        require(reading != Reading::Single || scalar.bits <= 32, MISMATCH)?;
        let read = |&value: &Val<'b>| match reading {
            Reading::Signed => scalar.sign_extend(value),
            _ if self.keeps_precision => value,
            _ => scalar.promote(value),
        };
        Ok((scalar, object.iter().map(read).collect()))
    }

    /// The scalars of the first `N` operands, which have one size and one type.
    pub fn alike<const N: usize>(&mut self, ids: &[Id], reading: Reading) -> Checked<[Scalars<'b>; N]> {
        let mut operands: [Scalars; N] = std::array::from_fn(|_| Scalars::new());
        for (index, id) in leading::<N>(ids)?.into_iter().enumerate() {
            operands[index] = self.numbers(id, reading)?.1;
            let [first, this] = [&operands[0], &operands[index]];
            require(first.len() == this.len() && first[0].ty() == this[0].ty(), MISMATCH)?;
        }
        Ok(operands)
    }

    /// Applies an operation to each component of operands that are alike.
    pub fn map<const N: usize>(
        &mut self,
        ids: &[Id],
        reading: Reading,
        operation: impl Fn([Val<'b>; N]) -> Val<'b>,
    ) -> Checked<Scalars<'b>> {
        let operands = self.alike::<N>(ids, reading)?;
        Ok((0..operands[0].len()).map(|index| operation(operands.each_ref().map(|all| all[index]))).collect())
    }

    /// An operand that is one scalar of this type.
    pub fn scalar(&mut self, id: Id, ty: jit::Type) -> Checked<Val<'b>> {
        match *self.object(id)? {
            [value] if value.ty() == ty => Ok(value),
            _ => Err(MISMATCH),
        }
    }

    /// An integer of any width, as an `I32`. One that does not fit is out of every range.
    pub fn index(&mut self, id: Id) -> Checked<Val<'b>> {
        match *self.numbers(id, Reading::Unsigned)?.1 {
            [index] if index.ty().is_wide() => Ok(index.unsigned_min(u32::MAX).narrow()),
            [index] => Ok(index),
            _ => Err(MISMATCH),
        }
    }

    /// The scalars of a matrix of floats, and how many rows it has.
    pub fn matrix(&mut self, id: Id) -> Checked<(ScalarizedObject<'m, 'b>, usize)> {
        let object = self.object(id)?;
        object.ty.scalar_of(ScalarClass::Float)?;
        let TypeKind::Matrix(column) = &object.ty.kind else { return Err(MISMATCH) };
        Ok((object, column.length as usize))
    }
}
