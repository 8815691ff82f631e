//! Joining the stages before rasterization: what each leaves for the next, and so the key of each kernel.

use ash::vk;
use spirv::{BuiltIn, ExecutionMode as Mode};

use super::state::GraphicsState;
use super::{Shader, Shaders};
use crate::kernel::geometry::GeometryKey;
use crate::kernel::mesh::MeshLayout;
use crate::kernel::tessellation::{ControlKey, EvaluationKey, PatchLayout};
use crate::kernel::varyings::{Component, Varyings};
use crate::kernel::vertex::VertexKey;
use crate::kernel::{Consumed, DepthClip, Emitted};
use crate::spirv::environment::Slot;

/// The stages before rasterization, joined: the key of each kernel, and what the last one leaves.
pub struct Linked<'a> {
    pub origin: VertexOrigin,
    pub tessellation: Option<TessellationLink>,
    pub geometry: Option<GeometryLink>,
    /// The last stage, what it leaves of each vertex, and how many vertices its primitives have.
    pub last: &'a Shader,
    pub varyings: Varyings,
    pub depth_clip: DepthClip,
    pub corners: u32,
}

/// Where vertices come from.
pub enum VertexOrigin {
    Vertex(VertexKey),
    Mesh(MeshLayout),
}

#[derive(Clone, Copy)]
pub struct TessellationLink {
    pub control: ControlKey,
    pub evaluation: EvaluationKey,
    pub mode: TessellationMode,
}

#[derive(Clone, Copy)]
pub struct GeometryLink {
    pub key: GeometryKey,
    /// The vertices in each primitive of the strips that the shader emits.
    pub corners: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct TessellationMode {
    pub domain: Domain,
    pub spacing: Spacing,
    pub points: bool,
    /// The signed area `a` in "Tessellator Vertex Winding Order" of each triangle is positive.
    pub positive_area: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Domain {
    Triangles,
    Quads,
    Isolines,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Spacing {
    Equal,
    FractionalEven,
    FractionalOdd,
}

impl TessellationMode {
    /// Either shader may declare each mode.
    fn new(shaders: [&Shader; 2], origin: vk::TessellationDomainOrigin) -> Option<Self> {
        let has = |mode| shaders.iter().any(|shader| shader.has_mode(mode));
        let domains = [
            (Mode::Triangles, Domain::Triangles),
            (Mode::Quads, Domain::Quads),
            (Mode::Isolines, Domain::Isolines),
        ];
        let spacings = [
            (Mode::SpacingFractionalEven, Spacing::FractionalEven),
            (Mode::SpacingFractionalOdd, Spacing::FractionalOdd),
        ];
        Some(TessellationMode {
            domain: domains.into_iter().find(|&(mode, _)| has(mode))?.1,
            spacing: spacings
                .into_iter()
                .find(|&(mode, _)| has(mode))
                .map_or(Spacing::Equal, |(_, spacing)| spacing),
            points: has(Mode::PointMode),
            positive_area: has(Mode::VertexOrderCw) == (origin == vk::TessellationDomainOrigin::UPPER_LEFT),
        })
    }

    pub fn corners(self) -> u32 {
        match self.domain {
            _ if self.points => 1,
            Domain::Isolines => 2,
            Domain::Triangles | Domain::Quads => 3,
        }
    }
}

/// Gives the number of vertices in each primitive of a geometry or a mesh shader.
fn output_corners(shader: &Shader) -> u32 {
    match [Mode::OutputPoints, Mode::OutputLineStrip, Mode::OutputLinesEXT].map(|mode| shader.has_mode(mode))
    {
        [true, ..] => 1,
        [_, false, false] => 3,
        _ => 2,
    }
}

/// Gives the outputs of a shader that are not for each vertex.
fn per_patch_or_primitive(shader: &Shader) -> impl Iterator<Item = &Slot> {
    shader.usage().outputs.iter().filter(|slot| match slot {
        Slot::User { qualifiers, .. } => qualifiers.patch || qualifiers.per_primitive,
        Slot::BuiltIn { name, .. } => {
            matches!(
                name,
                BuiltIn::PrimitiveId
                    | BuiltIn::Layer
                    | BuiltIn::ViewportIndex
                    | BuiltIn::PrimitiveShadingRateKHR
            )
        }
        Slot::Barycentric { .. } => false,
    })
}

impl<'a> Linked<'a> {
    /// `assembled` is the number of vertices in each primitive that assembly gives, or `None` in a mesh draw. The result
    /// is `None` if a stage that the draw needs is missing.
    pub fn new(state: &GraphicsState, shaders: &'a Shaders, assembled: Option<u32>) -> Option<Self> {
        let [control, evaluation, geometry] =
            [&shaders.tessellation_control, &shaders.tessellation_evaluation, &shaders.geometry]
                .map(Option::as_deref);
        let last = if assembled.is_some() {
            geometry.or(evaluation).or(shaders.vertex.as_deref())
        } else {
            shaders.mesh.as_deref()
        }?;

        let for_set_up: Varyings = (Component::POINT_SIZE.0..Component::USER.0).map(Component).collect();
        let for_fragments = Varyings::of(shaders.fragment.iter().flat_map(|shader| &shader.usage().inputs));
        let captured = Varyings::of(last.usage().captures.iter().map(|capture| &capture.slot));
        let written = Varyings::of(&last.usage().outputs);
        let varyings = match assembled {
            // A mesh shader reads its outputs back from where it leaves them for the next stage.
            None if last.usage().reads_outputs => written,
            _ => written.intersection(for_set_up.union(for_fragments).union(captured)),
        };
        let depth_clip = match state.rasterization.depth_clip.unwrap_or(!state.rasterization.depth_clamp) {
            false => DepthClip::None,
            true if state.viewport.depth_clip_negative_one_to_one => DepthClip::NegativeOneToOne,
            true => DepthClip::ZeroToOne,
        };
        let emitted = |producer: &Shader, consumer: Option<&Shader>| match consumer {
            None => Emitted { varyings, projection: Some(depth_clip) },
            Some(consumer) => {
                let varyings = Varyings::of(&producer.usage().outputs)
                    .intersection(Varyings::of(&consumer.usage().inputs));
                Emitted { varyings, projection: None }
            }
        };

        let Some(size) = assembled else {
            let corners = output_corners(last);
            let origin = VertexOrigin::Mesh(MeshLayout {
                corners,
                emitted: emitted(last, None),
                per_primitive: Varyings::of(per_patch_or_primitive(last)).intersection(varyings),
                max_vertices: last.mode(Mode::OutputVertices)?,
                max_primitives: last.mode(Mode::OutputPrimitivesEXT)?,
            });
            return Some(Linked {
                origin,
                tessellation: None,
                geometry: None,
                last,
                varyings,
                depth_clip,
                corners,
            });
        };

        let vertex = VertexKey {
            attributes: state.vertex_input.attributes.clone(),
            emitted: emitted(shaders.vertex.as_deref()?, control.or(geometry)),
            mixes_instances: false,
        };
        // What the next stage is given.
        let mut consumed = Consumed { varyings: vertex.emitted.varyings, size };
        let mut tessellation = None;
        if control.is_some() || evaluation.is_some() {
            let link = TessellationLink::new(
                [control?, evaluation?],
                state,
                consumed,
                emitted(evaluation?, geometry),
            )?;
            consumed = Consumed { varyings: link.evaluation.emitted.varyings, size: link.mode.corners() };
            tessellation = Some(link);
        }
        let geometry = geometry.map(|shader| GeometryLink {
            key: GeometryKey {
                consumed,
                emitted: emitted(shader, None),
                invocations: shader.mode(Mode::Invocations).unwrap_or(1).max(1),
                max_vertices: shader.mode(Mode::OutputVertices).unwrap_or(0),
            },
            corners: output_corners(shader),
        });
        let corners = geometry.map_or(consumed.size, |geometry| geometry.corners);
        (corners <= 3).then_some(Linked {
            origin: VertexOrigin::Vertex(vertex),
            tessellation,
            geometry,
            last,
            varyings,
            depth_clip,
            corners,
        })
    }
}

impl TessellationLink {
    fn new(
        shaders: [&Shader; 2],
        state: &GraphicsState,
        consumed: Consumed,
        emitted: Emitted,
    ) -> Option<Self> {
        // The control shader may read back whatever it writes, so all of that is kept.
        let is_per_vertex = |slot: &&Slot| !matches!(slot, Slot::User { qualifiers, .. } if qualifiers.patch);
        let patch = PatchLayout {
            per_patch: Varyings::of(per_patch_or_primitive(shaders[0])),
            per_vertex: Varyings::of(shaders[0].usage().outputs.iter().filter(is_per_vertex)),
            vertices: shaders
                .iter()
                .find_map(|shader| shader.mode(Mode::OutputVertices))
                .filter(|&count| count > 0)?,
        };
        let mode = TessellationMode::new(shaders, state.tessellation.domain_origin)?;
        let evaluation = EvaluationKey { patch, barycentric: mode.domain == Domain::Triangles, emitted };
        Some(TessellationLink { control: ControlKey { consumed, patch }, evaluation, mode })
    }
}
