//! Where the variables of each storage class live.

use spirv::{Decoration, StorageClass};

use super::Purpose;
use super::Translator;
use crate::jit::ir::Local;
use crate::jit::{Memory, Stability};
use crate::spirv::environment::Descriptor;
use crate::spirv::module::GlobalVariable;
use crate::spirv::module::types::{SpirvType, TypeKind};
use crate::spirv::values::address::{MemoryLayout, ShaderAddress, Sharing};
use crate::spirv::values::pointer::{Pointer, PointerPlace};
use crate::spirv::values::port::Port;
use crate::spirv::words::error::{Checked, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};
use crate::spirv::words::{Model, limits};

/// This alignment of workgroup variables keeps atomics aligned, and whole vectors of lanes inside cache lines.
const WORKGROUP_ALIGNMENT: u32 = 64;

impl<'m, 'b> Translator<'m, 'b> {
    /// Declares the private variables, and stores the initializers of outputs.
    pub(super) fn initialize_variables(&mut self) -> Checked {
        let module = self.module;
        for (id, variable) in module.variables() {
            self.position = Some(variable.position);
            match (variable.class, variable.initializer) {
                (StorageClass::Private, initializer) => self.local_variable(id, &variable.ty, initializer)?,
                (
                    StorageClass::RayPayloadKHR
                    | StorageClass::IncomingRayPayloadKHR
                    | StorageClass::CallableDataKHR
                    | StorageClass::IncomingCallableDataKHR
                    | StorageClass::HitAttributeKHR,
                    _,
                ) if variable.is_listed => self.ray_variable(id, variable)?,
                (StorageClass::Output, Some(initializer)) if variable.interface.is_some() => {
                    let (pointer, value) = (self.pointer(id)?, self.values.object(initializer)?);
                    self.store(&pointer, &value)?;
                }
                _ => {}
            }
        }
        self.position = None;
        Ok(())
    }

    pub(super) fn function_variable(&mut self, instruction: SpirvInstruction) -> Checked {
        let [ty, id] = leading(instruction.words)?;
        self.local_variable(id, self.module.ty(ty)?.pointee()?, instruction.word(3).ok())
    }

    pub(super) fn local_variable(&mut self, id: Id, ty: &'m SpirvType, initializer: Option<Id>) -> Checked {
        let pointer = Pointer { ty, place: PointerPlace::Local(self.declare(ty)?, self.builder.int(0)) };
        if let Some(initializer) = initializer {
            let value = self.object(initializer)?;
            self.store(&pointer, &value)?;
        }
        self.define_pointer(id, pointer)
    }

    fn reserve(&mut self, ty: &SpirvType) -> Checked {
        self.variable_scalars += ty.splittable()?.scalars as usize;
        require(self.variable_scalars <= limits::VARIABLE_SCALARS, "the shader's variables are too large")
    }

    /// A local with an element for each scalar of a type.
    pub(super) fn declare(&mut self, ty: &SpirvType) -> Checked<Local> {
        self.reserve(ty)?;
        Ok(self.builder.local(ty.scalars.max(1)))
    }

    /// The pointer to a variable that lives outside the invocation. It is made anew at each use, so the
    /// environment is asked only for what is used, and where.
    pub(super) fn global_variable(
        &mut self,
        id: Id,
        variable: &'m GlobalVariable,
    ) -> Checked<Pointer<'m, 'b>> {
        let ty = &*variable.ty;
        let descriptor = Descriptor { point: variable.binding, index: self.builder.int(0) };
        let place = match variable.class {
            StorageClass::Input | StorageClass::Output => {
                let interface =
                    variable.interface.as_ref().ok_or("the entry point does not list a variable")?;
                PointerPlace::Port(Port::new(interface, variable.class == StorageClass::Input))
            }
            StorageClass::UniformConstant => {
                self.heap_variable(id).unwrap_or(PointerPlace::Opaque(descriptor))
            }
            StorageClass::Uniform | StorageClass::StorageBuffer => self.buffers(descriptor, id, ty)?,
            StorageClass::PushConstant => {
                self.findings.push_constant_bytes =
                    self.findings.push_constant_bytes.max(MemoryLayout::EXPLICIT.extent(ty)?);
                PointerPlace::Memory(ShaderAddress::new(
                    self.resources.push_constants(),
                    MemoryLayout::EXPLICIT,
                    Sharing::ReadOnly,
                ))
            }
            StorageClass::ShaderRecordBufferKHR => self.shader_record()?,
            StorageClass::TaskPayloadWorkgroupEXT => self.task_payload(id, ty)?,
            // Its initializer can only be null, which is how the memory starts.
            StorageClass::Workgroup => self.workgroup_variable(id, ty)?,
            _ => return Err("a variable's storage class is not supported"),
        };
        // The slots of an interface follow the variable's own type, so no instruction may bring another.
        let ty = if matches!(place, PointerPlace::Port(_)) { ty } else { &variable.pointee };
        Ok(Pointer { ty, place })
    }

    /// The place of a buffer, or of an array of them.
    pub(super) fn buffers(
        &mut self,
        descriptor: Descriptor<'b>,
        id: Id,
        ty: &SpirvType,
    ) -> Checked<PointerPlace<'m, 'b>> {
        if let TypeKind::Array(_) = ty.kind {
            return Ok(PointerPlace::Buffers(descriptor, id));
        }
        let is_storage = ty.decorations.has(Decoration::BufferBlock)
            || self.module.variable(id).is_some_and(|variable| variable.class == StorageClass::StorageBuffer);
        Ok(self.buffer(descriptor, id, ty, is_storage))
    }

    /// The place of one buffer, whose decorations are those of `id`.
    pub(super) fn buffer(
        &mut self,
        descriptor: Descriptor<'b>,
        id: Id,
        ty: &SpirvType,
        is_storage: bool,
    ) -> PointerPlace<'m, 'b> {
        let decorations = self.module.annotations.of(id);
        let anywhere = |decoration| decorations.has(decoration) || ty.any_member_has(decoration);
        // Another binding may be the same memory, so that it is not writable is not enough.
        let is_constant = !is_storage
            || matches!(self.purpose, Purpose::Emit { writes_memory: false, .. })
                && (decorations.has(Decoration::NonWritable)
                    || !ty.is_unknown() && ty.every_member_has(Decoration::NonWritable))
                && !anywhere(Decoration::Volatile)
                && !anywhere(Decoration::Coherent);
        let stability = if is_constant { Stability::Constant } else { Stability::Mutable };
        let memory = Memory { stability, ..self.resources.buffer(descriptor) };
        let sharing = if is_storage { Sharing::External } else { Sharing::ReadOnly };
        let address = ShaderAddress::new(memory, MemoryLayout::EXPLICIT, sharing).decorated(decorations);
        PointerPlace::Memory(address.with_exact_bounds(self.has_exact_bounds()))
    }

    pub(super) fn has_exact_bounds(&self) -> bool {
        matches!(self.purpose, Purpose::Emit { exact_bounds: true, .. })
    }

    /// The layout of what a variable pointer into workgroup memory leads to. It does not say which variable that is, so
    /// in a module with such pointers all have the same.
    pub(super) fn common_workgroup_layout(&self) -> MemoryLayout {
        let any = |test: fn(&SpirvType) -> bool| {
            let mut all = self.module.variables().map(|(_, variable)| variable);
            all.any(|variable| variable.class == StorageClass::Workgroup && test(&variable.ty))
        };
        match any(is_block) {
            true => MemoryLayout::EXPLICIT,
            false => MemoryLayout::Uniform { unit: if any(|ty| ty.has_wide_scalar) { 8 } else { 4 } },
        }
    }

    /// Gives a variable its workgroup memory. Blocks have an explicit layout. Those that are [aliased](Self::is_aliased)
    /// lie over one another at the start, and other variables follow one another.
    fn workgroup_variable(&mut self, id: Id, ty: &SpirvType) -> Checked<PointerPlace<'m, 'b>> {
        let common = self.module.has_variable_pointers.then(|| self.common_workgroup_layout());
        let (layout, size) = match common {
            _ if is_block(ty) => (MemoryLayout::EXPLICIT, MemoryLayout::EXPLICIT.extent(ty)?),
            Some(MemoryLayout::Uniform { unit }) => own_layout(ty, unit)?,
            _ => own_layout(ty, natural_unit(ty))?,
        };
        if !self.workgroup_offsets.contains_key(&id) {
            self.reserve(ty)?;
            let used = self.findings.workgroup_bytes;
            let offset = match self.is_aliased(id, ty) {
                true => Some(0),
                false if is_block(ty) => {
                    used.max(self.aliased_bytes()?).checked_next_multiple_of(WORKGROUP_ALIGNMENT)
                }
                false => used.checked_next_multiple_of(WORKGROUP_ALIGNMENT),
            };
            let (offset, end) = (offset.and_then(|offset| Some((offset, offset.checked_add(size)?))))
                .ok_or("workgroup memory is too large")?;
            self.findings.workgroup_bytes = used.max(end);
            self.workgroup_offsets.insert(id, offset);
        }
        let base = self.stage.workgroup_memory().ok_or("the stage has no workgroup memory")?;
        let memory =
            Memory::of_driver(base + self.workgroup_offsets[&id], self.builder.int(size), Stability::Mutable);
        let mut address =
            ShaderAddress::new(memory, layout, Sharing::Workgroup).decorated(self.module.annotations.of(id));
        // A matrix of bytes may be stored over halves, each of which two lanes then share.
        address.has_wide_halves = common.is_none() && !is_block(ty) && !self.module.has_byte_matrices;
        Ok(PointerPlace::Memory(address))
    }

    /// Says whether a workgroup variable shares its memory. Only a module with untyped pointers has blocks that do not.
    fn is_aliased(&self, id: Id, ty: &SpirvType) -> bool {
        is_block(ty)
            && (!self.module.has_untyped_pointers || self.module.annotations.of(id).has(Decoration::Aliased))
    }

    /// Gives the size of the largest aliased block of workgroup memory.
    fn aliased_bytes(&self) -> Checked<u32> {
        self.module
            .variables()
            .filter(|(id, variable)| {
                variable.class == StorageClass::Workgroup && self.is_aliased(*id, &variable.ty)
            })
            .try_fold(0, |most, (_, variable)| Ok(MemoryLayout::EXPLICIT.extent(&variable.ty)?.max(most)))
    }

    /// Gives the place of the entry point's one task payload. Both stages declare the same type, and so agree on its
    /// layout.
    ///
    /// In the form of `SPV_NV_mesh_shader` the payload starts with `TaskCountNV`, which all invocations share as they do
    /// the rest. The block of `PerTaskNV` variables follows, and may have an explicit layout.
    fn task_payload(&mut self, id: Id, ty: &SpirvType) -> Checked<PointerPlace<'m, 'b>> {
        let is_after_count =
            self.module.has_nv_model && !self.module.annotations.of(id).has(Decoration::BuiltIn);
        let offset = if is_after_count { WORKGROUP_ALIGNMENT } else { 0 };
        let (layout, size) = match is_after_count && ty.any_member_has(Decoration::Offset) {
            true => (MemoryLayout::EXPLICIT, MemoryLayout::EXPLICIT.extent(ty)?),
            false => own_layout(ty, natural_unit(ty))?,
        };
        self.findings.payload_bytes = self.findings.payload_bytes.max(size.saturating_add(offset));
        let base = self.stage.task_payload().ok_or("the stage has no task payload")?;
        let memory = Memory::of_driver(base + offset, self.builder.int(size), Stability::Mutable);
        let sharing = if self.module.model == Model::Task { Sharing::Workgroup } else { Sharing::ReadOnly };
        Ok(PointerPlace::Memory(ShaderAddress::new(memory, layout, sharing)))
    }
}

fn is_block(ty: &SpirvType) -> bool {
    ty.decorations.has(Decoration::Block)
}

fn natural_unit(ty: &SpirvType) -> u32 {
    if ty.has_wide_scalar { 8 } else { 4 }
}

/// The layout and the size of a variable in memory that only shaders see.
fn own_layout(ty: &SpirvType, unit: u32) -> Checked<(MemoryLayout, u32)> {
    Ok((MemoryLayout::Uniform { unit }, ty.splittable()?.scalars * unit))
}
