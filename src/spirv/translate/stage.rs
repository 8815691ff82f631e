//! Inputs and outputs.
//!
//! The environment takes constant slots alone, so an index that is not constant becomes a choice among them.

use smallvec::SmallVec;
use spirv::{BuiltIn, GlslStd450Op as Glsl, Op};

use super::Translator;
use super::pointer::READ_ONLY;
use crate::device::limits::SUBGROUP_SIZE;
use crate::jit::{self, Val};
use crate::spirv::environment::{InterpolateAt, Slot};
use crate::spirv::module::types::{Scalar, SpirvType};
use crate::spirv::operation::subgroup;
use crate::spirv::values::pointer::{Index, PointerPlace};
use crate::spirv::values::port::{Choice, Port};
use crate::spirv::values::{Reading, Scalars};
use crate::spirv::words::error::{Checked, MISMATCH, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};

impl<'m, 'b> Translator<'m, 'b> {
    pub(super) fn descend_port(
        &mut self,
        port: Port<'m, 'b>,
        ty: &SpirvType,
        index: Index<'b>,
    ) -> Checked<Port<'m, 'b>> {
        let mut steps = SmallVec::<[(Option<Val<'b>>, u32); 1]>::new();
        match index {
            Index::Element(vertex) if port.lacks_vertex() => {
                return Ok(Port { vertex: Some(vertex), ..port });
            }
            Index::Member(member) => steps.push((None, member)),
            Index::Element(index) => match index.known() {
                Some(known) => steps.extend((known < ty.length.into()).then_some((None, known as u32))),
                None => steps.extend((0..ty.length).map(|element| (Some(index.eq(element)), element))),
            },
        }
        self.values.spend(steps.len() * port.choices.len())?;
        let mut choices = SmallVec::new();
        for outer in &port.choices {
            for &(condition, child) in &steps {
                let condition = outer.condition.into_iter().chain(condition).reduce(|a, b| a & b);
                choices.push(Choice { condition, first_slot: outer.first_slot + ty.child(child)?.1 });
            }
        }
        Ok(Port { choices, ..port })
    }

    /// The ports of each vertex of a whole arrayed variable, or else the port itself, with their type.
    fn each_vertex<'t>(
        &self,
        port: &Port<'m, 'b>,
        ty: &'t SpirvType,
    ) -> (SmallVec<[Port<'m, 'b>; 1]>, &'t SpirvType) {
        match ty.element().filter(|_| port.lacks_vertex()) {
            Some(element) => {
                let at = |vertex| Port { vertex: Some(self.builder.int(vertex)), ..port.clone() };
                ((0..ty.length).map(at).collect(), element)
            }
            None => (SmallVec::from_buf([port.clone()]), ty),
        }
    }

    pub(super) fn load_port(
        &mut self,
        port: &Port<'m, 'b>,
        ty: &SpirvType,
        at: Option<InterpolateAt<'b>>,
    ) -> Checked<Scalars<'b>> {
        let (ports, ty) = self.each_vertex(port, ty);
        let mut all = Scalars::new();
        for port in &ports {
            self.values.spend(port.choices.len() * ty.parts as usize)?;
            let mut scalars = self.values.zeros(ty)?;
            for &choice in &port.choices {
                for (result, (slot, scalar)) in scalars.iter_mut().zip(port.slots(choice, ty)) {
                    let value = self.load_scalar(port, slot, scalar, at);
                    *result = choice.condition.map_or(value, |condition| condition.select(value, *result));
                }
            }
            all.extend(scalars);
        }
        Ok(all)
    }

    /// An element of a built-in that is the same in every stage, so that none has to provide it.
    fn derived_input(&mut self, name: BuiltIn, element: u32) -> Option<Val<'b>> {
        match name {
            BuiltIn::DeviceIndex => Some(self.builder.int(0)),
            // A task or a mesh shader runs once for each view.
            BuiltIn::MeshViewCountNV => Some(self.builder.int(1)),
            BuiltIn::MeshViewIndicesNV => {
                let view = Slot::BuiltIn { name: BuiltIn::ViewIndex, element: 0 };
                Some(self.stage.load_input(view, None, jit::Type::I32))
            }
            BuiltIn::NumSubgroups => {
                let invocations = self.module.local_size()?.into_iter().fold(1, u32::saturating_mul);
                Some(self.builder.int(invocations.div_ceil(SUBGROUP_SIZE)))
            }
            _ => subgroup::built_in(self.builder, name, element),
        }
    }

    fn load_scalar(
        &mut self,
        port: &Port<'m, 'b>,
        slot: Slot,
        scalar: Scalar,
        at: Option<InterpolateAt<'b>>,
    ) -> Val<'b> {
        if let Slot::BuiltIn { name, element } = slot
            && let Some(value) = self.derived_input(name, element)
        {
            return value;
        }
        let mut load = |slot, ty| match at {
            Some(at) if ty == jit::Type::F32 => self.stage.interpolate(slot, at),
            _ if port.is_input => self.stage.load_input(slot, port.vertex, ty),
            _ => self.stage.load_output(slot, port.vertex, ty).unwrap_or(self.builder.constant(ty, 0)),
        };
        if scalar.bits == 64 {
            let [low, high] = [slot, slot.next()].map(|slot| load(slot, jit::Type::I32).widen());
            scalar.decode(low | (high << 32))
        } else {
            scalar.import(load(slot, scalar.ir()))
        }
    }

    pub(super) fn store_port(&mut self, port: &Port<'m, 'b>, ty: &SpirvType, scalars: &[Val<'b>]) -> Checked {
        require(!port.is_input, READ_ONLY)?;
        let (ports, ty) = self.each_vertex(port, ty);
        for (port, scalars) in ports.iter().zip(scalars.chunks(ty.scalars.max(1) as usize)) {
            self.values.spend(port.choices.len() * ty.parts as usize)?;
            for &choice in &port.choices {
                let mut store = || {
                    for ((slot, scalar), &value) in port.slots(choice, ty).into_iter().zip(scalars) {
                        if scalar.bits == 64 {
                            self.stage.store_output(slot, port.vertex, value.bits().narrow());
                            self.stage.store_output(slot.next(), port.vertex, (value.bits() >> 32).narrow());
                        } else {
                            self.stage.store_output(slot, port.vertex, scalar.export(value));
                        }
                    }
                };
                match choice.condition {
                    Some(condition) => self.builder.when(condition, store),
                    None => store(),
                }
            }
        }
        Ok(())
    }

    pub(super) fn interpolate(&mut self, op: Glsl, operands: &[Id]) -> Checked<Scalars<'b>> {
        let at = match op {
            Glsl::InterpolateAtCentroid => InterpolateAt::Centroid,
            Glsl::InterpolateAtSample => {
                InterpolateAt::Sample(self.values.index(leading::<2>(operands)?[1])?)
            }
            _ => {
                let (_, offset) = self.values.numbers(leading::<2>(operands)?[1], Reading::Single)?;
                InterpolateAt::Offset(*offset.first_chunk().ok_or(MISMATCH)?)
            }
        };
        let pointer = self.pointer(leading::<1>(operands)?[0])?;
        match &pointer.place {
            PointerPlace::Port(port) if port.is_input => {
                self.load_port(port, pointer.ty.splittable()?, Some(at))
            }
            _ => Err("its operand is not an input"),
        }
    }

    pub(super) fn emit_primitive(&mut self, instruction: SpirvInstruction) -> Checked {
        let stream = instruction.words.first().map_or(Ok(0), |&stream| self.module.integer(stream))?;
        match instruction.op {
            Op::EmitVertex | Op::EmitStreamVertex => self.stage.emit_vertex(stream),
            _ => self.stage.end_primitive(stream),
        }
        Ok(())
    }
}
