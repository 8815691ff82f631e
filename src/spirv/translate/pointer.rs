//! The instructions that follow pointers: access chains, loads and stores.
//!
//! The kind of place that a pointer leads to is known here, and only its indices are values. Each kind checks
//! its accesses in its own way. [`super::addressing`] has the pointers that are values as a whole.

use std::rc::Rc;

use spirv::MemoryAccess;

use super::Translator;
use crate::jit::Val;
use crate::jit::ir::Local;
use crate::spirv::environment::Descriptor;
use crate::spirv::module::types::{SpirvType, TypeKind};
use crate::spirv::values::address::{ShaderAddress, Sharing};
use crate::spirv::values::pointer::{Index, Pointer, PointerPlace};
use crate::spirv::values::{ImageHandle, Item, ScalarizedObject, Scalars};
use crate::spirv::words::error::{Checked, Fault, MISMATCH, UNSUPPORTED};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};

pub const READ_ONLY: Fault = "it writes through a pointer that is read-only";

impl<'m, 'b> Translator<'m, 'b> {
    /// The value of any id.
    pub(super) fn item(&mut self, id: Id) -> Checked<Item<'m, 'b>> {
        self.values.item(id).or_else(|fault| {
            let variable = self.module.variable(id).ok_or(fault)?;
            Ok(Item::Pointer(Rc::new(self.global_variable(id, variable)?)))
        })
    }

    pub(super) fn pointer(&mut self, id: Id) -> Checked<Rc<Pointer<'m, 'b>>> {
        let pointer = match self.item(id)? {
            Item::Pointer(pointer) => pointer,
            Item::Object(object) => Rc::new(self.pointer_from_value(&object)?),
            Item::Image(_) | Item::Sampler(_) => return Err(MISMATCH),
        };
        match self.atomic_type {
            Some(ty) => self.interpret(pointer, ty),
            None => Ok(pointer),
        }
    }

    /// The value of an operand that may be a pointer, even a variable itself.
    pub(super) fn object(&mut self, id: Id) -> Checked<ScalarizedObject<'m, 'b>> {
        let item = self.item(id)?;
        self.values.object_of(item)
    }

    pub(super) fn define_pointer(&mut self, id: Id, pointer: Pointer<'m, 'b>) -> Checked {
        self.values.define(id, Item::Pointer(Rc::new(pointer)))
    }

    pub(super) fn access_chain(&mut self, instruction: SpirvInstruction) -> Checked {
        let [_, id, base] = leading(instruction.words)?;
        let base = self.pointer(base)?;
        let pointer = self
            .follow_chain(Pointer { ty: base.ty, place: base.place.clone() }, instruction.words_from(3)?)?;
        self.define_pointer(id, pointer)
    }

    pub(super) fn follow_chain(
        &mut self,
        mut pointer: Pointer<'m, 'b>,
        indices: &[Id],
    ) -> Checked<Pointer<'m, 'b>> {
        for &index in indices {
            let index = match pointer.ty.kind {
                TypeKind::Struct(_) => Index::Member(self.module.integer(index)?),
                _ => Index::Element(self.values.index(index)?),
            };
            pointer = self.descend(pointer, index)?;
        }
        Ok(pointer)
    }

    fn descend(
        &mut self,
        Pointer { ty, place }: Pointer<'m, 'b>,
        index: Index<'b>,
    ) -> Checked<Pointer<'m, 'b>> {
        let child = match index {
            Index::Member(member) => ty.child(member)?.0,
            Index::Element(_) => ty.element().ok_or("it has too many indices")?,
        };
        let element = |array: Descriptor<'b>, index: Val<'b>| Descriptor {
            index: if array.index.known() == Some(0) { index } else { array.index * ty.length + index },
            ..array
        };
        let place = match (place, index) {
            (PointerPlace::Local(local, first), Index::Member(member)) => {
                PointerPlace::Local(local, first + ty.child(member)?.1)
            }
            // Clamped, so that it cannot reach a neighbour of another type.
            (PointerPlace::Local(local, first), Index::Element(index)) => {
                PointerPlace::Local(local, first + index.unsigned_min(ty.length - 1) * child.scalars)
            }
            (PointerPlace::Memory(address), _) => PointerPlace::Memory(address.descend(ty, index)?),
            (PointerPlace::Port(port), _) => PointerPlace::Port(self.descend_port(port, ty, index)?),
            (PointerPlace::Opaque(array), Index::Element(index)) => {
                PointerPlace::Opaque(element(array, index))
            }
            (PointerPlace::Buffers(array, variable), Index::Element(index)) => {
                self.buffers(element(array, index), variable, child)?
            }
            (PointerPlace::Opaque(_) | PointerPlace::Buffers(..), Index::Member(_)) => {
                return Err(UNSUPPORTED);
            }
        };
        Ok(Pointer { ty: child, place })
    }

    pub(super) fn load_instruction(&mut self, instruction: SpirvInstruction) -> Checked {
        let [ty, id, pointer] = leading(instruction.words)?;
        let pointer = self.pointer(pointer)?;
        let pointer = self.interpret(pointer, self.module.ty(ty)?)?;
        let item = match pointer.ty.kind {
            TypeKind::Image(ty) => {
                let descriptor = pointer.descriptor().ok_or(MISMATCH)?;
                Item::Image(Rc::new(ImageHandle { ty, descriptor, sampler: descriptor }))
            }
            // The descriptor of a structure is that of the buffer range that it lies in.
            TypeKind::AccelerationStructure if !matches!(pointer.place, PointerPlace::Local(..)) => {
                let address = self.resources.buffer(pointer.descriptor().ok_or(MISMATCH)?).base;
                return self.define(instruction, &[address]);
            }
            TypeKind::Sampler => Item::Sampler(pointer.descriptor().ok_or(MISMATCH)?),
            _ => {
                let scalars = self.load(&pointer)?;
                // Nothing changes uniforms and push constants, so no loop can be waiting for that.
                if let PointerPlace::Memory(address) = &pointer.place
                    && !matches!(address.sharing, Sharing::ReadOnly)
                {
                    let access = MemoryAccess::from_bits_truncate(instruction.word(3).unwrap_or(0));
                    let is_marked =
                        access.intersects(MemoryAccess::VOLATILE | MemoryAccess::MAKE_POINTER_VISIBLE);
                    self.polling.note_read(&scalars, address.is_coherent || is_marked);
                }
                return self.define(instruction, &scalars);
            }
        };
        self.values.define(id, item)
    }

    pub(super) fn load(&mut self, pointer: &Pointer<'m, 'b>) -> Checked<Scalars<'b>> {
        let ty = pointer.ty.splittable()?;
        self.values.spend(ty.parts as usize)?;
        match &pointer.place {
            &PointerPlace::Local(local, first) => Ok(self.read_local(local, first, ty)),
            PointerPlace::Memory(address) => address.load(ty),
            PointerPlace::Port(port) => self.load_port(port, ty, None),
            PointerPlace::Opaque(_) | PointerPlace::Buffers(..) => Err(UNSUPPORTED),
        }
    }

    pub(super) fn store(&mut self, pointer: &Pointer<'m, 'b>, scalars: &[Val<'b>]) -> Checked {
        let ty = pointer.ty;
        if let PointerPlace::Local(local, first) = pointer.place {
            return self.write_local(local, first, ty, scalars);
        }
        ty.check(scalars)?;
        self.values.spend(ty.parts as usize)?;
        match &pointer.place {
            PointerPlace::Memory(address) => self.write_memory(address, || address.store(ty, scalars))?,
            PointerPlace::Port(port) => self.store_port(port, ty, scalars),
            _ => Err(READ_ONLY),
        }
    }

    /// Emits a write to an address, for the lanes that may write there.
    pub(super) fn write_memory<R>(
        &mut self,
        address: &ShaderAddress<'b>,
        write: impl FnOnce() -> R,
    ) -> Checked<R> {
        match address.sharing {
            Sharing::ReadOnly => Err(READ_ONLY),
            Sharing::Workgroup => Ok(write()),
            Sharing::External => Ok(self.write_externally(|_| write())),
        }
    }

    pub(super) fn array_length(&mut self, instruction: SpirvInstruction) -> Checked {
        let [_, _, structure, member] = leading(instruction.words)?;
        let structure = self.pointer(structure)?;
        let length = structure.address()?.array_length(structure.ty, member)?;
        self.define(instruction, &[length])
    }

    pub(super) fn read_local(&self, local: Local, first: Val<'b>, ty: &SpirvType) -> Scalars<'b> {
        let mut scalars = Scalars::new();
        ty.for_each_scalar(&mut |scalar| {
            scalars.push(self.builder.get(local, after(first, scalars.len()), scalar.ir()));
        });
        scalars
    }

    pub(super) fn write_local(
        &mut self,
        local: Local,
        first: Val<'b>,
        ty: &SpirvType,
        scalars: &[Val<'b>],
    ) -> Checked {
        ty.check(scalars)?;
        self.shared.note_write(local, first, scalars.len());
        for (index, &scalar) in scalars.iter().enumerate() {
            self.builder.set(local, after(first, index), scalar);
        }
        self.values.spend(ty.parts as usize)
    }
}

fn after(first: Val<'_>, count: usize) -> Val<'_> {
    if count == 0 { first } else { first + count }
}
