//! Ray queries, and the acceleration structures that they are given.
//!
//! A structure is its address. A query is a variable of plain words, which only `OpRayQueryProceedKHR` leaves compiled code for.

use spirv::{Op, RayFlags};

use super::Translator;
use crate::jit::ir::Local;
use crate::jit::{Type, Val};
use crate::ray::query::{self, hit, phase};
use crate::ray::{HitReader, RayOperands};
use crate::spirv::module::types::TypeKind;
use crate::spirv::values::pointer::PointerPlace;
use crate::spirv::values::{Reading, Scalars};
use crate::spirv::words::error::{Checked, MISMATCH, UNSUPPORTED};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};

pub fn is_ray_query_instruction(op: Op) -> bool {
    let within = |first: Op, last: Op| (first as u32..=last as u32).contains(&(op as u32));
    within(Op::RayQueryInitializeKHR, Op::RayQueryGetIntersectionTypeKHR)
        || within(Op::RayQueryGetRayTMinKHR, Op::RayQueryGetIntersectionWorldToObjectKHR)
        || matches!(
            op,
            Op::RayQueryGetIntersectionTriangleVertexPositionsKHR | Op::ConvertUToAccelerationStructureKHR
        )
}

/// A query in a variable.
#[derive(Clone, Copy)]
struct QueryVariable<'b> {
    local: Local,
    /// The element that the query starts at.
    first: Val<'b>,
}

impl<'b> QueryVariable<'b> {
    fn get(self, row: u32) -> Val<'b> {
        self.first.builder().get(self.local, self.first + row, Type::I32)
    }

    fn set(self, row: u32, value: Val<'b>) {
        self.first.builder().set(self.local, self.first + row, value.bits());
    }

    fn copy_from(self, source: Self) {
        let builder = self.first.builder();
        builder.count(builder.int(0), builder.int(query::WORDS), 1, |row| {
            builder.set(
                self.local,
                self.first + row,
                builder.get(source.local, source.first + row, Type::I32),
            );
        });
    }

    /// Commits the candidate at a distance, unless the committed hit is nearer.
    fn commit(self, t: Val<'b>) {
        let builder = t.builder();
        let is_nearest = t.le(self.get(query::COMMITTED + hit::T).bitcast(Type::F32));
        builder.when(is_nearest & self.get(query::CANDIDATE + hit::TYPE).ne(0), || {
            for row in 0..hit::ATTRIBUTES + 2 {
                self.set(
                    query::COMMITTED + row,
                    if row == hit::T { t } else { self.get(query::CANDIDATE + row) },
                );
            }
            let ends = (self.get(query::FLAGS) & RayFlags::TERMINATE_ON_FIRST_HIT_KHR.bits()).ne(0);
            self.set(query::PHASE, ends.select(builder.int(phase::ENDED), self.get(query::PHASE)));
        });
    }
}

impl<'b> Translator<'_, 'b> {
    pub(super) fn ray_query_instruction(&mut self, instruction: SpirvInstruction) -> Checked {
        let builder = self.builder;
        match instruction.op {
            Op::ConvertUToAccelerationStructureKHR => {
                let address = match *self.values.numbers(instruction.word(2)?, Reading::Unsigned)?.1 {
                    [address] => address,
                    [low, high] if low.ty() == Type::I32 => low.widen() | (high.widen() << 32),
                    _ => return Err(MISMATCH),
                };
                return self.define(instruction, &[address]);
            }
            Op::RayQueryInitializeKHR => {
                let [variable, structure, flags, cull_mask] = leading(instruction.words)?;
                let QueryVariable { local, first } = self.query_variable(variable)?;
                self.ray_operands([structure, flags, cull_mask], instruction.words_from(4)?)?
                    .start(local, first);
                builder.set(local, first + (query::CANDIDATE + hit::TYPE), builder.int(0));
            }
            Op::RayQueryTerminateKHR => {
                self.query_variable(instruction.word(0)?)?.set(query::PHASE, builder.int(phase::ENDED));
            }
            Op::RayQueryGenerateIntersectionKHR => {
                let t = self.values.scalar(instruction.word(1)?, Type::F32)?;
                self.query_variable(instruction.word(0)?)?.commit(t);
            }
            Op::RayQueryConfirmIntersectionKHR => {
                let variable = self.query_variable(instruction.word(0)?)?;
                variable.commit(variable.get(query::CANDIDATE + hit::T).bitcast(Type::F32));
            }
            Op::RayQueryProceedKHR => {
                let variable = self.query_variable(instruction.word(2)?)?;
                self.proceed(variable);
                return self.define(instruction, &[variable.get(query::PHASE).eq(phase::AT_CANDIDATE)]);
            }
            _ => {
                let scalars = self.query_property(instruction)?;
                return self.define(instruction, &scalars);
            }
        }
        Ok(())
    }

    fn query_variable(&mut self, id: Id) -> Checked<QueryVariable<'b>> {
        let pointer = self.pointer(id)?;
        match (&pointer.ty.kind, &pointer.place) {
            (TypeKind::RayQuery, &PointerPlace::Local(local, first)) => Ok(QueryVariable { local, first }),
            _ => Err("its operand is not a ray query"),
        }
    }

    /// Reads the operands of a ray. `segment` has the origin, the least distance, the direction and the greatest distance.
    pub(super) fn ray_operands(
        &mut self,
        [structure, flags, cull_mask]: [Id; 3],
        segment: &[Id],
    ) -> Checked<RayOperands<'b>> {
        let [origin, t_min, direction, t_max] = leading(segment)?;
        let mut vector = |id| -> Checked<[Val<'b>; 3]> {
            self.values.numbers(id, Reading::Single)?.1[..].try_into().map_err(|_| MISMATCH)
        };
        Ok(RayOperands {
            origin: vector(origin)?,
            direction: vector(direction)?,
            structure: self.values.scalar(structure, Type::I64)?,
            flags: self.values.scalar(flags, Type::I32)?,
            cull_mask: self.values.scalar(cull_mask, Type::I32)?,
            t_min: self.values.scalar(t_min, Type::F32)?,
            t_max: self.values.scalar(t_max, Type::F32)?,
        })
    }

    /// Traversal takes a query at the start of a local, so a later element of an array goes there and back.
    fn proceed(&mut self, variable: QueryVariable<'b>) {
        if variable.first.known() == Some(0) {
            return self.resources.proceed(variable.local);
        }
        let copy = QueryVariable { local: self.builder.local(query::WORDS), first: self.builder.int(0) };
        copy.copy_from(variable);
        self.resources.proceed(copy.local);
        variable.copy_from(copy);
    }

    /// Emits any `OpRayQueryGet` instruction.
    fn query_property(&mut self, instruction: SpirvInstruction) -> Checked<Scalars<'b>> {
        let variable = self.query_variable(instruction.word(2)?)?;
        let is_committed = instruction.words.get(3).map_or(Ok(0), |&id| self.module.integer(id))? != 0;
        let first = if is_committed { query::COMMITTED } else { query::CANDIDATE };
        let reader = HitReader { row: &|row| variable.get(row), first };
        let (word, float) = (|row| reader.word(row), |row| reader.word(row).bitcast(Type::F32));
        let (one, many) =
            (|value| Scalars::from_slice(&[value]), |values: &[Val<'b>]| Scalars::from_slice(values));
        Ok(match instruction.op {
            Op::RayQueryGetRayTMinKHR => one(variable.get(query::T_MIN).bitcast(Type::F32)),
            Op::RayQueryGetRayFlagsKHR => one(variable.get(query::FLAGS)),
            Op::RayQueryGetWorldRayOriginKHR => many(&reader.world_vector(query::ORIGIN)),
            Op::RayQueryGetWorldRayDirectionKHR => many(&reader.world_vector(query::DIRECTION)),
            Op::RayQueryGetIntersectionCandidateAABBOpaqueKHR => one(variable.get(query::IS_OPAQUE).ne(0)),
            // The types of candidates lack the one for no hit.
            Op::RayQueryGetIntersectionTypeKHR => one(word(hit::TYPE) - u32::from(!is_committed)),
            Op::RayQueryGetIntersectionTKHR => one(float(hit::T)),
            Op::RayQueryGetIntersectionInstanceCustomIndexKHR => one(word(hit::CUSTOM_INDEX)),
            Op::RayQueryGetIntersectionInstanceIdKHR => one(word(hit::INSTANCE)),
            Op::RayQueryGetIntersectionInstanceShaderBindingTableRecordOffsetKHR => {
                one(word(hit::RECORD_OFFSET))
            }
            Op::RayQueryGetIntersectionGeometryIndexKHR => one(word(hit::GEOMETRY)),
            Op::RayQueryGetIntersectionPrimitiveIndexKHR => one(word(hit::PRIMITIVE)),
            Op::RayQueryGetIntersectionBarycentricsKHR => {
                many(&[hit::ATTRIBUTES, hit::ATTRIBUTES + 1].map(float))
            }
            Op::RayQueryGetIntersectionFrontFaceKHR => one(word(hit::KIND).eq(hit::FRONT_FACE)),
            Op::RayQueryGetIntersectionObjectRayOriginKHR => many(&reader.object_vector(query::ORIGIN)),
            Op::RayQueryGetIntersectionObjectRayDirectionKHR => many(&reader.object_vector(query::DIRECTION)),
            Op::RayQueryGetIntersectionObjectToWorldKHR => many(&reader.object_to_world()),
            Op::RayQueryGetIntersectionWorldToObjectKHR => many(&reader.world_to_object()),
            Op::RayQueryGetIntersectionTriangleVertexPositionsKHR => many(&reader.vertices()),
            _ => return Err(UNSUPPORTED),
        })
    }
}
