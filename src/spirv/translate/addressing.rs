//! Pointers as values: physical pointers, and variable pointers into storage buffers and workgroup memory.
//!
//! A physical pointer is an address. A variable pointer is the base of its memory, and then that memory's size
//! with the offset into it, so its accesses are checked like any other. Either kind takes this form only where it is
//! stored, chosen or converted, so a chain of indices from one pointer still gives vector loads.

use spirv::{Op, StorageClass};

use super::Translator;
use crate::jit::ir::Convert;
use crate::jit::{self, Val};
use crate::spirv::module::types::{ScalarClass, TypeKind};
use crate::spirv::values::address::{MemoryLayout, ShaderAddress, Sharing};
use crate::spirv::values::pointer::{Pointer, PointerPlace};
use crate::spirv::values::{Reading, ScalarizedObject, Scalars};
use crate::spirv::words::error::{Checked, MISMATCH};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};

impl<'m, 'b> Translator<'m, 'b> {
    pub(super) fn pointer_from_value(&self, value: &ScalarizedObject<'m, 'b>) -> Checked<Pointer<'m, 'b>> {
        let TypeKind::Pointer(ty, class) = &value.ty.kind else { return Err(MISMATCH) };
        let address = match (class, &**value) {
            (_, &[address]) => ShaderAddress::physical(address),
            (StorageClass::Workgroup, &[base, range]) => {
                ShaderAddress::variable([base, range], self.common_workgroup_layout(), Sharing::Workgroup)
            }
            (_, &[base, range]) => {
                ShaderAddress::variable([base, range], MemoryLayout::EXPLICIT, Sharing::External)
                    .with_exact_bounds(self.has_exact_bounds())
            }
            _ => return Err(MISMATCH),
        };
        Ok(Pointer { ty, place: PointerPlace::Memory(address) })
    }

    /// The bytes between the elements of the array that the pointer `id` leads into.
    fn element_stride(&self, id: Id, pointer: &Pointer) -> Checked<u32> {
        let address = pointer.address()?;
        Ok(match address.layout {
            MemoryLayout::Uniform { unit } => unit.saturating_mul(pointer.ty.scalars),
            MemoryLayout::Explicit { .. } => self.module.pointer_stride(id).unwrap_or(address.last_stride),
        })
    }

    pub(super) fn pointer_access_chain(&mut self, instruction: SpirvInstruction) -> Checked {
        let [_, id, base_id, element] = leading(instruction.words)?;
        let base = self.pointer(base_id)?;
        let element = self.element_pointer(base_id, &base, element)?;
        let pointer = self.follow_chain(element, instruction.words_from(4)?)?;
        self.define_pointer(id, pointer)
    }

    /// Gives the pointer that lies so many elements on from `base`, which is the value of `base_id`.
    pub(super) fn element_pointer(
        &mut self,
        base_id: Id,
        base: &Pointer<'m, 'b>,
        element: Id,
    ) -> Checked<Pointer<'m, 'b>> {
        let element = self.values.numbers(element, Reading::Signed)?.1[0];
        let place = match element.known() {
            Some(0) => base.place.clone(),
            _ => {
                let bytes = sign_extend(element) * self.element_stride(base_id, base)?;
                PointerPlace::Memory(base.address()?.displaced(bytes))
            }
        };
        Ok(Pointer { ty: base.ty, place })
    }

    pub(super) fn select_pointer(&mut self, instruction: SpirvInstruction) -> Checked {
        let [_, _, condition, if_true, if_false] = leading(instruction.words)?;
        let condition = self.values.scalar(condition, jit::Type::Bool)?;
        let (if_true, if_false) = (self.object(if_true)?, self.object(if_false)?);
        if_true.ty.check(&if_false)?;
        let chosen: Scalars = if_true.iter().zip(&*if_false).map(|(&a, &b)| condition.select(a, b)).collect();
        self.define(instruction, &chosen)
    }

    /// Emits `OpPtrEqual`, `OpPtrNotEqual` or `OpPtrDiff`.
    pub(super) fn compare_pointers(&mut self, instruction: SpirvInstruction) -> Checked {
        let [ty, _, first_id, second] = leading(instruction.words)?;
        let (first, second) = (self.pointer(first_id)?, self.pointer(second)?);
        let (a, b) = (first.address()?.absolute(), second.address()?.absolute());
        let result = match instruction.op {
            Op::PtrEqual => a.eq(b),
            Op::PtrNotEqual => a.ne(b),
            _ => {
                let scalar = self.module.ty(ty)?.scalar_of(ScalarClass::Integer)?;
                let stride = if first.ty.is_unknown() { 1 } else { self.element_stride(first_id, &first)? };
                let elements = (a - b) / stride;
                if scalar.bits == 64 { elements } else { scalar.normalize(elements.narrow()) }
            }
        };
        self.define(instruction, &[result])
    }
}

fn sign_extend(value: Val<'_>) -> Val<'_> {
    if value.ty().is_wide() { value } else { value.convert(Convert::SignExtend, jit::Type::I64) }
}
