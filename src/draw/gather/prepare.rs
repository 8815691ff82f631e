//! From what is bound to what the workers use: linking the stages, and finding the kernel of each.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crate::command::Inputs;
use crate::compute::WorkgroupKernel;
use crate::draw::assembly::Topology;
use crate::draw::segment::Gathered;
use crate::draw::shared::{
    BATCH_PRIMITIVES, Captures, DrawState, GeometryState, MeshState, Scissors, TessellationState, VertexState,
};
use crate::kernel::ImageKeys;
use crate::kernel::varyings::Interpolation;
use crate::kernel::vertex::VertexKey;
use crate::pipeline::state::GraphicsState;
use crate::pipeline::{
    Compiler, FragmentPlan, Key, Linked, Origin, Shader, Shaders, Surroundings, Variant, link_fragment,
};
use crate::raster::{Framebuffer, Shading};
use crate::resource::{Bindings, Tally};
use crate::spirv::Usage;

/// All that the commands so far have set.
#[derive(Default)]
pub struct BoundState {
    pub state: GraphicsState,
    pub shaders: Shaders,
    pub bindings: Bindings,
    pub inputs: Inputs,
    pub counter: Option<Arc<AtomicU64>>,
    pub tallies: Vec<Arc<Tally>>,
    pub transform_feedback_is_active: bool,
}

impl BoundState {
    fn image_keys(&self, shader: &Shader) -> ImageKeys {
        // SAFETY: the application keeps bound sets alive while its commands run.
        unsafe { shader.image_keys(&self.bindings.sets) }
    }

    pub fn all_image_keys(&self) -> impl Iterator<Item = ImageKeys> {
        self.shaders.iter().map(|shader| self.image_keys(shader))
    }

    fn kernel(
        &self,
        shader: &Option<Arc<Shader>>,
        key: Key,
        gathered: &mut Gathered,
    ) -> Option<Arc<Variant>> {
        let shader = shader.as_ref()?;
        Some(gathered.note(shader.variant(key, self.image_keys(shader))))
    }

    pub fn workgroup_kernel(&self, shader: &Option<Arc<Shader>>, key: Key) -> Option<WorkgroupKernel> {
        let shader = shader.clone()?;
        Some(WorkgroupKernel { variant: shader.variant(key, self.image_keys(&shader)), shader })
    }
}

/// What follows from the state, the shaders and the images that they reach.
pub struct Prepared {
    pub state: Arc<DrawState>,
    pub shading: Arc<Shading>,
    /// Where the segment has those two, once one of its draws has used them.
    pub index: Option<u32>,
    /// About how many primitives each assembled one, or each mesh workgroup, turns into.
    pub weight: u32,
    /// Whoever chooses it for a draw sets these.
    pub scissors: Scissors,
}

impl VertexState {
    /// Makes sure of one of its kernels.
    #[inline]
    pub fn require_kernel(
        &self,
        mixes_instances: bool,
        current: &BoundState,
        gathered: &mut Gathered,
    ) -> Option<()> {
        let (kernel, shader) =
            (&self.kernels[usize::from(mixes_instances)], current.shaders.vertex.as_ref()?);
        kernel.get_or_init(|| {
            let key = Key::Vertex(VertexKey { mixes_instances, ..self.key.clone() });
            gathered.note(shader.variant(key, current.image_keys(shader)))
        });
        Some(())
    }
}

impl Prepared {
    /// `None` if what is bound cannot draw anything.
    pub fn new(
        current: &BoundState,
        meshes: bool,
        framebuffer: &Framebuffer,
        compiler: &Compiler,
        gathered: &mut Gathered,
    ) -> Option<Self> {
        let BoundState { state, shaders, .. } = current;
        let topology = match meshes {
            true => None,
            false => {
                Some(Topology::new(state.input_assembly.topology, state.tessellation.patch_control_points)?)
            }
        };
        let own_size = |topology: Topology| {
            topology.without_adjacency().filter(|_| shaders.geometry.is_none()).map(|own| own.len() as u32)
        };
        let linked = Linked::new(
            state,
            shaders,
            topology.map(|topology| own_size(topology).unwrap_or(topology.size())),
        )?;

        let mut front = DrawState::new(state, &linked, framebuffer, &compiler.runtime.features)?;
        front.tallies.clone_from(&current.tallies);
        if let Some(fragment) = &shaders.fragment {
            front.interpolation = Interpolation::of(&fragment.usage().inputs).within(linked.varyings);
        }
        front.captures =
            current.transform_feedback_is_active.then(|| Captures::new(linked.last.usage(), linked.varyings));
        let mut weight = 1;
        if let Some(link) = linked.tessellation {
            let control =
                current.kernel(&shaders.tessellation_control, Key::Control(link.control), gathered)?;
            let evaluation = current.kernel(
                &shaders.tessellation_evaluation,
                Key::Evaluation(link.evaluation),
                gathered,
            )?;
            front.tessellation = Some(TessellationState { link, control, evaluation });
            // The levels are not known yet. This leaves enough patches to fill the control shader's vectors.
            weight = BATCH_PRIMITIVES / 16;
        }
        if let Some(link) = linked.geometry {
            front.geometry = Some(GeometryState {
                link,
                kernel: current.kernel(&shaders.geometry, Key::Geometry(link.key), gathered)?,
            });
            weight *=
                (link.key.invocations * link.key.max_vertices).div_ceil(4).clamp(1, BATCH_PRIMITIVES / 16);
        }
        let shading = Arc::new(shading(current, &linked, &front, framebuffer, compiler, gathered));
        match linked.origin {
            Origin::Vertex(key) => {
                let (topology, kernels) = (topology?, Default::default());
                // A stipple pattern runs on along a strip, by lengths that only shading gives, so such a draw is not cut.
                let is_stippled = state.rasterization.line_stipple_enable && topology.is_line_strip();
                let most = if is_stippled { u32::MAX } else { (BATCH_PRIMITIVES / weight).max(1) };
                front.vertex = Some(VertexState { topology, key, kernels, most });
            }
            Origin::Mesh(layout) => {
                let kernel = current.workgroup_kernel(&shaders.mesh, Key::Mesh(layout))?;
                gathered.note(kernel.variant.clone());
                front.mesh = Some(MeshState {
                    layout,
                    kernel,
                    records: gathered.note(compiler.fixed(Key::MeshRecords(layout.emitted))),
                });
                weight = layout.max_primitives.max(16);
            }
        }
        Some(Prepared { scissors: Scissors::new(), state: Arc::new(front), shading, index: None, weight })
    }
}

fn shading(
    current: &BoundState,
    linked: &Linked<'_>,
    front: &DrawState,
    framebuffer: &Framebuffer,
    compiler: &Compiler,
    gathered: &mut Gathered,
) -> Shading {
    let (state, shader, no_shader) = (&current.state, &current.shaders.fragment, Usage::default());
    let disabled = compiler.runtime.settings.disabled;
    let surroundings = Surroundings {
        layout: &framebuffer.layout,
        varyings: linked.varyings,
        has_implicit_samples: framebuffer.has_implicit_samples(),
        may_test_early: !disabled.early_depth,
        draws_lines: linked.corners == 2,
        counts_samples: current.counter.is_some(),
        counts_invocations: shader.is_some() && !current.tallies.is_empty(),
    };
    let (key, plan) =
        link_fragment(state, shader.as_ref().map_or(&no_shader, |shader| shader.usage()), surroundings);
    let kernel =
        key.filter(|_| !state.rasterization.rasterizer_discard).map(Key::Fragment).and_then(
            |key| match shader {
                Some(_) => current.kernel(shader, key, gathered),
                None => Some(gathered.note(compiler.fixed(key))),
            },
        );
    Shading {
        plan: FragmentPlan { can_be_hidden: plan.can_be_hidden && !disabled.hidden_surface_removal, ..plan },
        kernel,
        sample_mask: state.multisample.sample_mask,
        record_bytes: linked.varyings.stride() as usize,
        depth_range: front.data.depth_range,
        bias_steps: front.data.bias_steps,
        counter: current.counter.clone(),
        tallies: if shader.is_some() { current.tallies.clone() } else { Vec::new() },
    }
}
