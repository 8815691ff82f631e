//! The keys of the kernels that a draw will need, found before it is gathered. A wrong one costs only time.

use ash::vk::{self, DynamicState, ImageAspectFlags as Aspect};

use super::prepare::link;
use crate::command::{AttachmentFormats, GraphicsPipeline};
use crate::draw::assembly::Topology;
use crate::format;
use crate::kernel::fragment::FragmentKey;
use crate::kernel::tile::{DEPTH, TileLayout, sample_count};
use crate::kernel::vertex::VertexKey;
use crate::pipeline::state::GraphicsState;
use crate::pipeline::{
    Compiler, Key, Shader, Shaders, Surroundings, VertexOrigin, link_fragment, rate_table,
};

/// What is known of a draw that is yet to come. No query is taken to be active, and no shading rate
/// attachment to be there.
pub struct DrawForecast<'a> {
    pub state: &'a GraphicsState,
    pub shaders: &'a Shaders,
    /// The layout of the tiles, without which there is no key for the fragment shader.
    pub layout: Option<TileLayout>,
    pub has_implicit_samples: bool,
    pub mixes_instances: bool,
}

impl DrawForecast<'_> {
    /// Calls `found` with each shader and the key of its kernel. The result is `None` if nothing can be drawn.
    pub fn for_each_key(&self, compiler: &Compiler, mut found: impl FnMut(&Shader, Key)) -> Option<()> {
        let &DrawForecast { state, shaders, ref layout, has_implicit_samples, mixes_instances } = self;
        let topology = match shaders.mesh {
            Some(_) => None,
            None => {
                Some(Topology::new(state.input_assembly.topology, state.tessellation.patch_control_points)?)
            }
        };
        let linked = link(state, shaders, topology)?;
        if let (Some(shader), Some(layout), false) =
            (&shaders.fragment, layout, state.rasterization.rasterizer_discard)
        {
            let rates = rate_table(state, shader.usage(), linked.varyings, layout.samples, false);
            let surroundings = Surroundings {
                has_coarse_rates: rates.is_some(),
                layout,
                varyings: linked.varyings,
                has_implicit_samples,
                may_test_early: !compiler.runtime.settings.disabled.early_depth,
                corners: linked.corners,
                counts_samples: false,
                counts_invocations: false,
            };
            if let (Some(key), _) = link_fragment(state, shader.usage(), surroundings) {
                let is_coarse = rates.is_some_and(|rates| rates.is_always_coarse());
                found(shader, FragmentKey { is_coarse, ..key }.into());
            }
        }
        match linked.origin {
            VertexOrigin::Vertex(key) => {
                found(shaders.vertex.as_ref()?, VertexKey { mixes_instances, ..key }.into())
            }
            VertexOrigin::Mesh(layout) => found(shaders.mesh.as_ref()?, layout.into()),
        }
        if let Some(link) = linked.tessellation {
            found(shaders.tessellation_control.as_ref()?, link.control.into());
            found(shaders.tessellation_evaluation.as_ref()?, link.evaluation.into());
        }
        if let Some(link) = linked.geometry {
            found(shaders.geometry.as_ref()?, link.key.into());
        }
        Some(())
    }
}

/// Gives the compiler, which takes guesses, the keys that a new pipeline's own state decides.
pub fn guess_kernels(compiler: &Compiler, pipeline: &GraphicsPipeline, formats: Option<&AttachmentFormats>) {
    const OUTPUT_STATES: [DynamicState; 5] = [
        DynamicState::COLOR_BLEND_ADVANCED_EXT,
        DynamicState::COLOR_BLEND_ENABLE_EXT,
        DynamicState::COLOR_BLEND_EQUATION_EXT,
        DynamicState::COLOR_WRITE_MASK_EXT,
        DynamicState::RASTERIZATION_SAMPLES_EXT,
    ];
    let GraphicsPipeline { shaders, state, dynamic, .. } = pipeline;
    let formats = formats.filter(|_| !OUTPUT_STATES.iter().any(|&state| dynamic.contains(state)));
    let layout = formats.map(|formats| tile_layout(formats, state.multisample.samples));
    let forecast =
        DrawForecast { state, shaders, layout, has_implicit_samples: false, mixes_instances: false };
    forecast.for_each_key(compiler, |shader, key| {
        if !(matches!(key, Key::Vertex(_)) && dynamic.contains(DynamicState::VERTEX_INPUT_EXT)) {
            compiler.guess(shader, key);
        }
    });
}

fn tile_layout(formats: &AttachmentFormats, samples: u32) -> TileLayout {
    let plane = |format, aspect| {
        let format = format::describe(format).filter(|format| format.aspects().contains(aspect));
        format.and_then(|format| format.plane(aspect)).map_or(vk::Format::UNDEFINED, |plane| plane.vk)
    };
    let formats = std::array::from_fn(|attachment| match attachment {
        ..DEPTH => plane(formats.colors[attachment], Aspect::COLOR),
        DEPTH => plane(formats.depth, Aspect::DEPTH),
        _ => plane(formats.stencil, Aspect::STENCIL),
    });
    TileLayout { samples: sample_count(samples), formats }
}
