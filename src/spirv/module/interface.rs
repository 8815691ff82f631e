//! Gives each scalar of an input or output variable its [`Slot`], by the rules of location assignment.

use spirv::{BuiltIn, Decoration, StorageClass};

use super::decoration::Decorations;
use super::types::{Scalar, ScalarClass, SpirvType, TypeKind};
use crate::device::limits::MAX_VIEWS;
use crate::jit;
use crate::spirv::environment::{Qualifiers, Slot};
use crate::spirv::words::error::{Checked, MISMATCH, UNSUPPORTED, require};
use crate::spirv::words::{Model, cluster, limits};

/// The slots that an input or output variable takes in its stage's interface.
pub struct InterfaceSlots {
    /// The slot of each scalar. A 64-bit scalar takes the component after its slot too.
    pub slots: Vec<Slot>,
    /// Whether the variable is an array over vertices or primitives. The slots are then those of one element.
    pub arrayed: bool,
}

impl InterfaceSlots {
    pub fn new(
        model: Model,
        class: StorageClass,
        ty: &SpirvType,
        decorations: &Decorations,
    ) -> Checked<InterfaceSlots> {
        let is_input = class == StorageClass::Input;
        let element = ty.element().filter(|_| matches!(ty.kind, TypeKind::Array(_)));
        let per_vertex = element.filter(|element| is_arrayed(model, is_input, element, decorations));
        let mut assigner =
            Assigner { slots: Vec::new(), location: 0, interpolated: is_input && model == Model::Fragment };
        assigner.decorated(per_vertex.unwrap_or(ty).splittable()?, decorations, Qualifiers::default())?;
        Ok(InterfaceSlots { slots: assigner.slots, arrayed: per_vertex.is_some() })
    }

    /// Whether having the variable as an input makes a fragment shader run for each sample.
    pub fn is_per_sample(&self) -> bool {
        self.slots.iter().any(|slot| match slot {
            Slot::BuiltIn { name, .. } => matches!(name, BuiltIn::SampleId | BuiltIn::SamplePosition),
            _ => slot.qualifiers().sample,
        })
    }
}

/// Whether the outer index of an array of `element` picks a vertex or a primitive.
fn is_arrayed(model: Model, is_input: bool, element: &SpirvType, decorations: &Decorations) -> bool {
    let is_level = [BuiltIn::TessLevelOuter, BuiltIn::TessLevelInner]
        .iter()
        .any(|&level| decorations.get(Decoration::BuiltIn) == Some(level as u32));
    let is_patch = is_level
        || decorations.has(Decoration::Patch)
        || element.innermost().any_member_has(Decoration::Patch);
    match model {
        Model::TessellationControl => !is_patch,
        Model::TessellationEvaluation => is_input && !is_patch,
        Model::Geometry => is_input,
        Model::Mesh => !is_input,
        Model::Fragment => {
            let per_vertex = Decoration::PerVertexKHR;
            is_input && (decorations.has(per_vertex) || element.innermost().any_member_has(per_vertex))
        }
        _ => false,
    }
}

/// Gives the slot of a cluster culling built-in. The ones that describe the draw are components from zero up.
fn cluster_slot(built_in: u32) -> Option<Slot> {
    match built_in {
        cluster::INDEX_COUNT..=cluster::CLUSTER_ID => {
            Some(Slot::User { component: built_in - cluster::INDEX_COUNT, qualifiers: Qualifiers::default() })
        }
        cluster::SHADING_RATE => Some(Slot::BuiltIn { name: BuiltIn::PrimitiveShadingRateKHR, element: 0 }),
        _ => None,
    }
}

/// Gives the type of a built-in's scalars, and their greatest number.
fn shape(name: BuiltIn) -> (jit::Type, u32) {
    use jit::Type::{Bool, F32, I32};
    match name {
        BuiltIn::PointSize | BuiltIn::FragDepth => (F32, 1),
        BuiltIn::PointCoord | BuiltIn::SamplePosition | BuiltIn::TessLevelInner => (F32, 2),
        BuiltIn::TessCoord | BuiltIn::BaryCoordKHR | BuiltIn::BaryCoordNoPerspKHR => (F32, 3),
        BuiltIn::Position | BuiltIn::FragCoord | BuiltIn::TessLevelOuter => (F32, 4),
        BuiltIn::ClipDistance | BuiltIn::CullDistance => (F32, 8),
        BuiltIn::FrontFacing
        | BuiltIn::HelperInvocation
        | BuiltIn::CullPrimitiveEXT
        | BuiltIn::FullyCoveredEXT => (Bool, 1),
        BuiltIn::RayTminKHR | BuiltIn::RayTmaxKHR => (F32, 1),
        BuiltIn::WorldRayOriginKHR | BuiltIn::WorldRayDirectionKHR => (F32, 3),
        BuiltIn::ObjectRayOriginKHR | BuiltIn::ObjectRayDirectionKHR => (F32, 3),
        BuiltIn::HitTriangleVertexPositionsKHR => (F32, 9),
        BuiltIn::ObjectToWorldKHR | BuiltIn::WorldToObjectKHR => (F32, 12),
        BuiltIn::MeshViewIndicesNV => (I32, MAX_VIEWS),
        _ => (I32, 4),
    }
}

/// Gives the built-in that the first element of an array over views stands for.
fn of_one_view(name: BuiltIn) -> BuiltIn {
    match name {
        BuiltIn::PositionPerViewNV => BuiltIn::Position,
        BuiltIn::ClipDistancePerViewNV => BuiltIn::ClipDistance,
        BuiltIn::CullDistancePerViewNV => BuiltIn::CullDistance,
        BuiltIn::LayerPerViewNV => BuiltIn::Layer,
        _ => name,
    }
}

/// Walks a variable's type and hands out its slots.
struct Assigner {
    slots: Vec<Slot>,
    /// The next location that is free.
    location: u32,
    interpolated: bool,
}

impl Assigner {
    /// Assigns the slots of a variable or a member.
    fn decorated(&mut self, ty: &SpirvType, decorations: &Decorations, outer: Qualifiers) -> Checked {
        /// No stage keeps an output in this slot.
        const UNUSED: Slot = Slot::BuiltIn { name: BuiltIn::MeshViewIndicesNV, element: 0 };
        // A mesh shader runs once for each view, so only the first element of an array over views has any effect.
        let first = ty.element().filter(|_| decorations.has(Decoration::PerViewNV)).unwrap_or(ty);
        self.one_view(first, decorations, outer)?;
        self.slots.extend((first.scalars..ty.scalars).map(|_| UNUSED));
        Ok(())
    }

    fn one_view(&mut self, ty: &SpirvType, decorations: &Decorations, outer: Qualifiers) -> Checked {
        let qualifiers = Qualifiers {
            flat: outer.flat || decorations.has(Decoration::Flat),
            no_perspective: outer.no_perspective || decorations.has(Decoration::NoPerspective),
            centroid: outer.centroid || decorations.has(Decoration::Centroid),
            sample: outer.sample || decorations.has(Decoration::Sample),
            patch: outer.patch || decorations.has(Decoration::Patch),
            per_primitive: outer.per_primitive || decorations.has(Decoration::PerPrimitiveEXT),
            per_vertex: outer.per_vertex || decorations.has(Decoration::PerVertexKHR),
            second_source: outer.second_source || decorations.get(Decoration::Index) == Some(1),
        };
        if let Some(name) = decorations.get(Decoration::BuiltIn) {
            if let Some(slot) = cluster_slot(name) {
                self.slots.push(slot);
                return require(
                    ty.scalars == 1 && ty.scalar.map(Scalar::ir) == Some(jit::Type::I32),
                    MISMATCH,
                );
            }
            return self.built_in(ty, of_one_view(BuiltIn::from_u32(name).ok_or(UNSUPPORTED)?), qualifiers);
        }
        self.location = decorations.get(Decoration::Location).unwrap_or(self.location);
        self.user(ty, decorations.get(Decoration::Component).unwrap_or(0), qualifiers)
    }

    fn built_in(&mut self, ty: &SpirvType, name: BuiltIn, qualifiers: Qualifiers) -> Checked {
        let (expected, max_scalars) = shape(name);
        let mut fits = ty.scalars <= max_scalars;
        ty.for_each_scalar(&mut |scalar| fits &= scalar.ir() == expected);
        require(fits, "a built-in has the wrong type, or too many elements")?;
        let no_perspective = name == BuiltIn::BaryCoordNoPerspKHR;
        self.slots.extend((0..ty.scalars).map(|element| match name {
            BuiltIn::BaryCoordKHR | BuiltIn::BaryCoordNoPerspKHR => {
                Slot::Barycentric { vertex: element, qualifiers: Qualifiers { no_perspective, ..qualifiers } }
            }
            _ => Slot::BuiltIn { name, element },
        }));
        Ok(())
    }

    fn user(&mut self, ty: &SpirvType, component: u32, mut qualifiers: Qualifiers) -> Checked {
        match (&ty.kind, ty.scalar) {
            (TypeKind::Matrix(element) | TypeKind::Array(element), _) => {
                (0..ty.length).try_for_each(|_| self.user(element, component, qualifiers))
            }
            (_, Some(scalar)) => {
                require(scalar.class != ScalarClass::Bool && component < 4, MISMATCH)?;
                let width = if scalar.bits == 64 { 2 } else { 1 };
                let end = self.location.saturating_add((component + width * ty.scalars).div_ceil(4));
                require(end <= limits::LOCATIONS, "a location is too large")?;
                qualifiers.flat |= self.interpolated && scalar.ir() != jit::Type::F32;
                let first = 4 * self.location + component;
                let slot = |index| Slot::User { component: first + width * index, qualifiers };
                self.slots.extend((0..ty.scalars).map(slot));
                self.location = end;
                Ok(())
            }
            _ => ty
                .members()
                .iter()
                .try_for_each(|member| self.decorated(&member.ty, &member.decorations, qualifiers)),
        }
    }
}
