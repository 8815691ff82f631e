//! Untyped pointers, and the descriptor heaps that shaders reach through them.
//!
//! An untyped pointer is a place with an [unknown](SpirvType::is_unknown) type. Each instruction that follows one first gives
//! it a type, and then goes on as it does with any other pointer. A heap is read-only memory, and a descriptor in it is
//! named by its offset.

use std::rc::Rc;

use spirv::{BuiltIn, Decoration, Op, StorageClass};

use super::Translator;
use crate::resource::DescriptorHeap;
use crate::spirv::environment::{BindingPoint, Descriptor};
use crate::spirv::module::types::{SpirvType, TypeKind};
use crate::spirv::values::address::{MemoryLayout, ShaderAddress, Sharing};
use crate::spirv::values::pointer::{Pointer, PointerPlace};
use crate::spirv::words::error::{Checked, MISMATCH};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};

impl<'m, 'b> Translator<'m, 'b> {
    /// Gives a pointer the type that an instruction takes it to point to, if it has none of its own.
    pub(super) fn interpret(
        &mut self,
        pointer: Rc<Pointer<'m, 'b>>,
        ty: &'m SpirvType,
    ) -> Checked<Rc<Pointer<'m, 'b>>> {
        if pointer.ty.is_unknown() { self.reinterpret(&pointer, ty).map(Rc::new) } else { Ok(pointer) }
    }

    fn reinterpret(&mut self, pointer: &Pointer<'m, 'b>, ty: &'m SpirvType) -> Checked<Pointer<'m, 'b>> {
        let place = match pointer.place {
            PointerPlace::Buffers(descriptor, variable) => self.buffers(descriptor, variable, ty)?,
            // The layout that a matrix hands down to its parts ends where another structure begins.
            PointerPlace::Memory(mut address) if matches!(ty.kind, TypeKind::Struct(_)) => {
                address.layout = MemoryLayout::EXPLICIT;
                PointerPlace::Memory(address)
            }
            PointerPlace::Memory(_) | PointerPlace::Opaque(_) => pointer.place.clone(),
            PointerPlace::Local(..) | PointerPlace::Port(_) => {
                return Err("its storage class has no untyped pointers");
            }
        };
        Ok(Pointer { ty, place })
    }

    /// Emits any of the four untyped access chains. Their base may be a typed pointer.
    pub(super) fn untyped_access_chain(&mut self, instruction: SpirvInstruction) -> Checked {
        let [result, id, base_type, base_id] = leading(instruction.words)?;
        let (base, mut indices) = (self.pointer(base_id)?, instruction.words_from(4)?);
        let mut base = self.reinterpret(&base, self.module.ty(base_type)?)?;
        if matches!(instruction.op, Op::UntypedPtrAccessChainKHR | Op::UntypedInBoundsPtrAccessChainKHR) {
            base = self.element_pointer(base_id, &base, instruction.word(4)?)?;
            indices = &indices[1..];
        }
        let Pointer { ty, mut place } = self.follow_chain(base, indices)?;
        if let (TypeKind::Scalar, PointerPlace::Memory(address)) = (&ty.kind, &mut place) {
            address.layout = MemoryLayout::EXPLICIT;
        }
        self.define_pointer(id, Pointer { ty: self.module.ty(result)?.pointee()?, place })
    }

    pub(super) fn untyped_array_length(&mut self, instruction: SpirvInstruction) -> Checked {
        let [_, _, structure, pointer, member] = leading(instruction.words)?;
        let pointer = self.pointer(pointer)?;
        let structure = self.reinterpret(&pointer, self.module.ty(structure)?)?;
        let length = structure.address()?.array_length(structure.ty, member)?;
        self.define(instruction, &[length])
    }

    /// Emits an atomic, whose result or value gives the type of an untyped pointer.
    pub(super) fn interpreted_atomic(&mut self, instruction: SpirvInstruction) -> Checked {
        self.atomic_type = Some(match instruction.op {
            Op::AtomicStore => self.object(instruction.word(3)?)?.ty,
            _ => self.module.ty(instruction.word(0)?)?,
        });
        let outcome = self.atomic(instruction);
        self.atomic_type = None;
        outcome
    }

    pub(super) fn copy_memory_sized(&mut self, instruction: SpirvInstruction) -> Checked {
        let [target, source, size] = leading(instruction.words)?;
        let (target, source) = (self.pointer(target)?.address()?, self.pointer(source)?.address()?);
        let size = self.values.index(size)?;
        self.write_memory(&target, || target.copy_from(&source, size))
    }

    /// Gives the place of a variable that stands for a heap, if it is one.
    pub(super) fn heap_variable(&mut self, id: Id) -> Option<PointerPlace<'m, 'b>> {
        let heap = match BuiltIn::from_u32(self.module.annotations.of(id).get(Decoration::BuiltIn)?)? {
            BuiltIn::ResourceHeapEXT => DescriptorHeap::Resources,
            BuiltIn::SamplerHeapEXT => DescriptorHeap::Samplers,
            _ => return None,
        };
        let address =
            ShaderAddress::new(self.resources.heap(heap), MemoryLayout::EXPLICIT, Sharing::ReadOnly);
        Some(PointerPlace::Memory(address.with_exact_bounds(self.has_exact_bounds())))
    }

    /// Emits `OpBufferPointerEXT`.
    pub(super) fn buffer_pointer(&mut self, instruction: SpirvInstruction) -> Checked {
        let [result, id, buffer] = leading(instruction.words)?;
        let TypeKind::Pointer(ty, class) = &self.module.ty(result)?.kind else { return Err(MISMATCH) };
        let descriptor = self.pointer(buffer)?.descriptor().ok_or(MISMATCH)?;
        let place = self.buffer(descriptor, id, ty, *class == StorageClass::StorageBuffer);
        self.define_pointer(id, Pointer { ty, place })
    }
}

impl<'b> Pointer<'_, 'b> {
    /// Gives the descriptor that a pointer leads to, which is an element of a variable or lies in a heap.
    pub(super) fn descriptor(&self) -> Option<Descriptor<'b>> {
        match self.place {
            PointerPlace::Opaque(descriptor) => Some(descriptor),
            PointerPlace::Memory(address) => {
                Some(Descriptor { point: BindingPoint::IN_HEAP, index: address.offset() })
            }
            _ => None,
        }
    }
}
