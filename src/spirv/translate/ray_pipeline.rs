//! The variables and the instructions of the stages of a ray tracing pipeline.
//!
//! A payload or the hit attributes are a private variable inside the shader, and a list of words between shaders. What comes in
//! is loaded at the start, where dead code takes the words that are not read. Only the parts that are written go back at the end.

use spirv::{Op, StorageClass};

use super::Translator;
use crate::jit::ir::Local;
use crate::jit::{Type, Val};
use crate::ray::query::hit;
use crate::spirv::environment::{IncomingVariable, RayStage};
use crate::spirv::module::GlobalVariable;
use crate::spirv::module::types::SpirvType;
use crate::spirv::values::Scalars;
use crate::spirv::values::address::{MemoryLayout, ShaderAddress, Sharing};
use crate::spirv::values::pointer::PointerPlace;
use crate::spirv::words::Model;
use crate::spirv::words::error::{Checked, Fault, MISMATCH, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};

const WRONG_STAGE: Fault = "the shader's stage does not have it";

/// The variables that a shader shares with its caller.
#[derive(Default)]
pub struct SharedVariables<'m> {
    payloads: Vec<IncomingPayload<'m>>,
    /// The hit attributes of an intersection shader.
    attributes: Option<Id>,
}

struct IncomingPayload<'m> {
    local: Local,
    ty: &'m SpirvType,
    /// Whether the shader may write each scalar.
    is_written: Vec<bool>,
    /// Whether the shader passes it to a call of its own.
    is_lent: bool,
}

impl<'m> SharedVariables<'m> {
    /// Gives the payloads that go back to the caller, in the order in which they are stored.
    ///
    /// A valid shader has one. But real ones also declare the payloads of their own rays as incoming, and those must not
    /// overwrite the caller's. So one that is lent to a call is left out if any other is written, and the largest is stored last.
    fn take_returned(&mut self) -> Vec<IncomingPayload<'m>> {
        let mut payloads = std::mem::take(&mut self.payloads);
        let is_callers =
            |payload: &IncomingPayload<'_>| !payload.is_lent && payload.is_written.contains(&true);
        if payloads.iter().any(is_callers) {
            payloads.retain(is_callers);
        }
        payloads.sort_by_key(|payload| payload.ty.scalars);
        payloads
    }

    /// Notes a write of so many scalars to a local.
    pub fn note_write(&mut self, local: Local, first: Val<'_>, count: usize) {
        if let Some(payload) = self.payloads.iter_mut().find(|payload| payload.local == local) {
            match first.known() {
                Some(first) => {
                    payload.is_written.iter_mut().skip(first as usize).take(count).for_each(|it| *it = true)
                }
                None => payload.is_written.fill(true),
            }
        }
    }
}

/// Gives the bits of a scalar, in one word or two.
fn words_of(scalar: Val<'_>) -> Scalars<'_> {
    match scalar.ty() {
        Type::Bool => Scalars::from_slice(&[scalar.select(scalar.builder().int(1), 0)]),
        ty if ty.is_wide() => Scalars::from_slice(&[scalar.bits().narrow(), (scalar.bits() >> 32).narrow()]),
        _ => Scalars::from_slice(&[scalar.bits()]),
    }
}

fn word_count(ty: &SpirvType) -> Checked<u32> {
    let mut count = 0;
    ty.splittable()?.for_each_scalar(&mut |scalar| count += 1 + u32::from(scalar.ir().is_wide()));
    Ok(count)
}

/// Makes a value from as many words as its type has.
fn from_words<'b>(ty: &SpirvType, words: &[Val<'b>]) -> Scalars<'b> {
    let (mut scalars, mut next) = (Scalars::new(), 0);
    ty.for_each_scalar(&mut |scalar| {
        scalars.push(match scalar.ir() {
            Type::Bool => words[next].ne(0),
            ty if ty.is_wide() => (words[next].widen() | (words[next + 1].widen() << 32)).bitcast(ty),
            ty => words[next].bitcast(ty),
        });
        next += 1 + usize::from(scalar.ir().is_wide());
    });
    scalars
}

impl<'m, 'b> Translator<'m, 'b> {
    fn rays(&mut self) -> Checked<&mut dyn RayStage<'b>> {
        self.stage.rays().ok_or(WRONG_STAGE)
    }

    /// Declares a payload, callable data or hit attributes, and loads what comes in.
    pub(super) fn ray_variable(&mut self, id: Id, variable: &'m GlobalVariable) -> Checked {
        let ty = &*variable.ty;
        self.local_variable(id, ty, variable.initializer)?;
        let PointerPlace::Local(local, first) = self.pointer(id)?.place else { return Err(MISMATCH) };
        let count = word_count(ty)?;
        let incoming = match variable.class {
            StorageClass::HitAttributeKHR => {
                require(count <= hit::ATTRIBUTE_WORDS, "the hit attributes are too large")?;
                if self.module.model == Model::Intersection {
                    self.shared.attributes = Some(id);
                    return Ok(());
                }
                IncomingVariable::Attributes
            }
            class => {
                self.findings.ray_payload_words = self.findings.ray_payload_words.max(count);
                if matches!(class, StorageClass::RayPayloadKHR | StorageClass::CallableDataKHR) {
                    return Ok(());
                }
                IncomingVariable::Payload
            }
        };
        let stage = self.rays()?;
        let words: Scalars = (0..count).map(|word| stage.load_incoming(incoming, word)).collect();
        self.write_local(local, first, ty, &from_words(ty, &words))?;
        if incoming == IncomingVariable::Payload {
            self.shared.payloads.push(IncomingPayload {
                local,
                ty,
                is_written: vec![false; ty.scalars as usize],
                is_lent: false,
            });
        }
        Ok(())
    }

    /// Inlines the entry point, and then gives the caller what it has written to the incoming payload.
    pub(super) fn inline_entry_point(&mut self) -> Checked {
        if self.shared.payloads.is_empty() {
            return self.inline(self.module.entry, &[], None).map(drop);
        }
        self.builder.block(|shader_end| {
            self.shader_end = shader_end;
            self.inline(self.module.entry, &[], None)
        })?;
        for IncomingPayload { local, ty, is_written, .. } in self.shared.take_returned() {
            let scalars = self.read_local(local, self.builder.int(0), ty);
            let words = scalars.into_iter().zip(is_written).flat_map(|(scalar, is_written)| {
                words_of(scalar).into_iter().map(move |word| is_written.then_some(word))
            });
            let stage = self.rays()?;
            (0..)
                .zip(words)
                .for_each(|(index, word)| word.into_iter().for_each(|it| stage.store_payload(index, it)));
        }
        Ok(())
    }

    pub(super) fn shader_record(&mut self) -> Checked<PointerPlace<'m, 'b>> {
        let (table, offset) = self.rays()?.shader_record();
        let mut address = ShaderAddress::new(table, MemoryLayout::EXPLICIT, Sharing::ReadOnly);
        address.variable_offset = Some(offset);
        Ok(PointerPlace::Memory(address))
    }

    pub(super) fn ray_pipeline_instruction(&mut self, instruction: SpirvInstruction) -> Checked {
        let model = self.module.model;
        match instruction.op {
            Op::TraceRayKHR => {
                let [structure, flags, cull_mask, offset, stride, miss] = leading(instruction.words)?;
                let ray = self.ray_operands([structure, flags, cull_mask], instruction.words_from(6)?)?;
                let indices =
                    [self.values.index(offset)?, self.values.index(stride)?, self.values.index(miss)?];
                self.call_shader(instruction.word(10)?, |stage, payload| stage.trace(ray, indices, payload))
            }
            Op::ExecuteCallableKHR => {
                let index = self.values.index(instruction.word(0)?)?;
                self.call_shader(instruction.word(1)?, |stage, data| stage.execute_callable(index, data))
            }
            Op::ReportIntersectionKHR if model == Model::Intersection => {
                let t = self.values.scalar(instruction.word(2)?, Type::F32)?;
                let kind = self.values.index(instruction.word(3)?)?;
                let attributes = self.shared.attributes.map_or(Ok(Scalars::new()), |id| self.words_at(id))?;
                let [is_accepted, has_ended] = self.rays()?.report(t, kind, &attributes);
                self.builder.jump_if(has_ended, self.shader_end);
                self.define(instruction, &[is_accepted])
            }
            Op::IgnoreIntersectionKHR | Op::TerminateRayKHR if model == Model::AnyHit => {
                self.rays().map(|stage| stage.end_any_hit(instruction.op == Op::TerminateRayKHR))
            }
            _ => Err(WRONG_STAGE),
        }
    }

    fn words_at(&mut self, variable: Id) -> Checked<Scalars<'b>> {
        let pointer = self.pointer(variable)?;
        Ok(self.load(&pointer)?.into_iter().flat_map(words_of).collect())
    }

    /// Lends the words of a variable to a call.
    fn call_shader(
        &mut self,
        variable: Id,
        call: impl FnOnce(&mut dyn RayStage<'b>, &mut [Val<'b>]),
    ) -> Checked {
        require(!matches!(self.module.model, Model::AnyHit | Model::Intersection), WRONG_STAGE)?;
        let (pointer, mut words) = (self.pointer(variable)?, self.words_at(variable)?);
        self.findings.ray_payload_words = self.findings.ray_payload_words.max(words.len() as u32);
        self.findings.calls_shaders = true;
        if let PointerPlace::Local(local, _) = pointer.place {
            self.shared.payloads.iter_mut().for_each(|payload| payload.is_lent |= payload.local == local);
        }
        call(self.rays()?, &mut words);
        self.store(&pointer, &from_words(pointer.ty, &words))
    }
}
