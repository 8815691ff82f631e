//! From what is bound to what the workers use: linking the stages, and finding the kernel of each.

use std::sync::Arc;

use super::bound::BoundState;
use crate::draw::assembly::Topology;
use crate::draw::segment::Gathered;
use crate::draw::shared::{
    BATCH_PRIMITIVES, Captures, DrawState, GeometryState, MeshState, Scissors, TessellationState, VertexState,
};
use crate::kernel::fragment::FragmentKey;
use crate::kernel::varyings::{Component, Interpolation};
use crate::kernel::vertex::VertexKey;
use crate::pipeline::state::GraphicsState;
use crate::pipeline::{
    Compiler, FragmentPlan, Linked, MeshRecordsKey, Shaders, Surroundings, VertexOrigin, link_fragment,
    rate_table,
};
use crate::raster::{CoarseShading, SamplePattern, Shading, TiledFramebuffer};
use crate::spirv::Usage;

/// What follows from the state, the shaders and the images that they reach.
pub struct Prepared {
    pub state: Arc<DrawState>,
    pub shading: Arc<Shading>,
    /// The index of the state and the shading in the segment, once one of its draws has used them.
    pub index: Option<u32>,
    /// About how many primitives each assembled one, or each mesh workgroup, turns into.
    pub weight: u32,
    /// The scissors of the latest draw, which the draw-state cache sets when it chooses this entry.
    pub scissors: Scissors,
}

impl VertexState {
    /// Makes sure that it has its kernel for single instances, or that for mixed ones.
    #[inline]
    pub fn require_kernel(&self, mixes_instances: bool, bound: &BoundState, gathered: &mut Gathered) {
        if let Some(shader) = &bound.shaders.vertex {
            self.kernels[usize::from(mixes_instances)].get_or_init(|| {
                gathered.note(bound.kernel(shader, VertexKey { mixes_instances, ..self.key.clone() }))
            });
        }
    }
}

impl Prepared {
    /// Links what is bound and finds its kernels, or gives `None` if it cannot draw anything.
    pub fn new(
        bound: &BoundState,
        meshes: bool,
        framebuffer: &TiledFramebuffer,
        compiler: &Compiler,
        gathered: &mut Gathered,
    ) -> Option<Self> {
        let BoundState { state, shaders, .. } = bound;
        let topology = match meshes {
            true => None,
            false => {
                Some(Topology::new(state.input_assembly.topology, state.tessellation.patch_control_points)?)
            }
        };
        let linked = link(state, shaders, topology)?;

        let mut front = DrawState::new(
            state,
            linked.corners,
            linked.depth_clip,
            framebuffer,
            &compiler.runtime.features,
        )?;
        front.tallies.clone_from(&bound.queries.tallies);
        if let Some(fragment) = &shaders.fragment {
            front.interpolation = Interpolation::of(&fragment.usage().inputs).within(linked.varyings);
        }
        front.captures = bound
            .queries
            .transform_feedback_is_active
            .then(|| Captures::new(linked.last.usage(), linked.varyings));
        let mut weight = 1;
        if let Some(link) = linked.tessellation {
            let control = gathered.note(bound.kernel(shaders.tessellation_control.as_ref()?, link.control));
            let evaluation =
                gathered.note(bound.kernel(shaders.tessellation_evaluation.as_ref()?, link.evaluation));
            front.tessellation = Some(TessellationState { link, control, evaluation });
            // The levels are not known yet. This leaves enough patches to fill the control shader's vectors.
            weight = BATCH_PRIMITIVES / 16;
        }
        if let Some(link) = linked.geometry {
            front.geometry = Some(GeometryState {
                link,
                kernel: gathered.note(bound.kernel(shaders.geometry.as_ref()?, link.key)),
            });
            weight *=
                (link.key.invocations * link.key.max_vertices).div_ceil(4).clamp(1, BATCH_PRIMITIVES / 16);
        }
        let shading = Arc::new(shading(bound, &linked, &front, framebuffer, compiler, gathered));
        match linked.origin {
            VertexOrigin::Vertex(key) => {
                let (topology, kernels) = (topology?, Default::default());
                // A stipple pattern runs on along a strip, by lengths that only shading gives, so such a draw is not cut.
                let is_stippled = state.rasterization.line_stipple_enable && topology.is_line_strip();
                let max_primitives = if is_stippled { u32::MAX } else { (BATCH_PRIMITIVES / weight).max(1) };
                front.vertex = Some(VertexState { topology, key, kernels, max_primitives });
            }
            VertexOrigin::Mesh(layout) => {
                let shader = shaders.mesh.clone()?;
                let kernel = gathered.note(bound.kernel(&shader, layout));
                front.mesh = Some(MeshState {
                    layout,
                    shader,
                    kernel,
                    records: gathered.note(compiler.fixed(MeshRecordsKey(layout.emitted))),
                });
                weight = layout.max_primitives.max(16);
            }
        }
        Some(Prepared { scissors: Scissors::new(), state: Arc::new(front), shading, index: None, weight })
    }
}

/// Joins the stages before rasterization. A mesh draw has no topology.
pub(super) fn link<'a>(
    state: &GraphicsState,
    shaders: &'a Shaders,
    topology: Option<Topology>,
) -> Option<Linked<'a>> {
    let own_size = |topology: Topology| {
        topology.without_adjacency().filter(|_| shaders.geometry.is_none()).map(|own| own.len() as u32)
    };
    Linked::new(state, shaders, topology.map(|topology| own_size(topology).unwrap_or(topology.size())))
}

fn shading(
    bound: &BoundState,
    linked: &Linked<'_>,
    front: &DrawState,
    framebuffer: &TiledFramebuffer,
    compiler: &Compiler,
    gathered: &mut Gathered,
) -> Shading {
    let (state, shader, no_shader) = (&bound.state, &bound.shaders.fragment, Usage::default());
    let disabled = compiler.runtime.settings.disabled;
    let rates = shader.as_ref().and_then(|shader| {
        let (samples, has_attachment) = (framebuffer.layout.samples, framebuffer.rate_attachment.is_some());
        rate_table(state, shader.usage(), linked.varyings, samples, has_attachment)
    });
    let surroundings = Surroundings {
        has_coarse_rates: rates.is_some(),
        layout: &framebuffer.layout,
        varyings: linked.varyings,
        has_implicit_samples: framebuffer.has_implicit_samples(),
        may_test_early: !disabled.early_depth,
        corners: linked.corners,
        counts_samples: bound.queries.counter.is_some(),
        counts_invocations: shader.is_some() && !bound.queries.tallies.is_empty(),
    };
    let (key, plan) =
        link_fragment(state, shader.as_ref().map_or(&no_shader, |shader| shader.usage()), surroundings);
    let key = key.filter(|_| !state.rasterization.rasterizer_discard);
    let coarse = rates.and_then(|rates| {
        let kernel =
            gathered.note(bound.kernel(shader.as_ref()?, FragmentKey { is_coarse: true, ..key.clone()? }));
        Some(CoarseShading { rates, rate_word: linked.varyings.word(Component::SHADING_RATE), kernel })
    });
    let kernel = key.map(|key| match shader {
        // This one never runs, so it is not compiled.
        Some(shader) if coarse.as_ref().is_some_and(|coarse| coarse.rates.is_always_coarse()) => {
            bound.kernel(shader, key)
        }
        Some(shader) => gathered.note(bound.kernel(shader, key)),
        None => gathered.note(compiler.fixed(key)),
    });
    Shading {
        plan: FragmentPlan { is_removable: plan.is_removable && !disabled.hidden_surface_removal, ..plan },
        kernel,
        coarse,
        samples: SamplePattern {
            mask: state.multisample.sample_mask,
            locations: state.multisample.locations(framebuffer.layout.samples),
        },
        estimate: front.estimate,
        record_bytes: linked.varyings.stride() as usize,
        depth_range: front.data.depth_range,
        bias_steps: front.data.bias_steps,
        counter: bound.queries.counter.clone(),
        tallies: if shader.is_some() { bound.queries.tallies.clone() } else { Vec::new() },
    }
}
