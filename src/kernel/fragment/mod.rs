//! The fragment kernel: interpolation, the fragment shader and the fragment operations, for a list of quads.
//!
//! Its arguments are [`FragmentArgs`]: the draw, a list of [`super::abi::Quad`]s and a tile. Each quad names its own primitive, so small
//! triangles share a vector. The list is a whole number of steps of one or two vectors, and where the kernel reads the tile,
//! no two quads of one step cover the same sample. A kernel for whole blocks takes a [`super::abi::BlockList`] in place of the quads,
//! and one for [`coarse`] fragments takes several quads of pixels for each quad of fragments.

mod advanced_blend;
mod area;
mod barycentric;
mod blend;
mod coarse;
mod coverage;
mod depth_stencil;
mod fetch;
mod inputs;
mod quads;
mod shader;

use std::convert::identity;
use std::mem::offset_of;

use super::abi::FragmentArgs;
use super::image::FastPaths;
use super::texel;
use super::tile::TileLayout;
use super::varyings::Varyings;
use super::{Context, argument};
use crate::device::limits::MAX_COLOR_ATTACHMENTS;
use crate::jit::ir::Function;
use crate::jit::{Builder, Val};
use coverage::{Coverage, Samples};
use depth_stencil::{Exported, Tester};
use inputs::FragmentInputs;
use quads::Quads;
use shader::FragmentStage;

pub use advanced_blend::AdvancedBlend;
pub use barycentric::VertexOrder;
pub use blend::{BlendEquation, BlendFunction, ColorTarget, Combine};
pub use depth_stencil::{DepthTest, StencilOps, Tests, Timing};

/// The state that a fragment kernel is specialised on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct FragmentKey {
    pub specialization: QuadSpecialization,
    pub layout: TileLayout,
    pub varyings: Varyings,
    /// The shader runs for each sample, and not for each pixel.
    pub per_sample: bool,
    /// The shader runs for fragments of several pixels, whose size the tile's head gives. Such a kernel is never given
    /// whole blocks.
    pub is_coarse: bool,
    /// The quads have [`super::abi::Quad::INNER_PIXELS`]. Such a kernel is never given whole blocks.
    pub has_inner_pixels: bool,
    pub alpha_to_coverage: bool,
    pub alpha_to_one: bool,
    pub smooth_lines: bool,
    /// The sample locations are read from the draw's state, so that changing them compiles nothing.
    pub custom_locations: bool,
    /// This is set only for a shader that reads barycentric weights or values at the vertices.
    pub vertex_order: Option<VertexOrder>,
    /// The shader reads input attachments from the tile.
    pub fetches: bool,
    /// The kernel's tests, or `None` where the rasterizer has done all the testing and counting that there is.
    pub tests: Option<Tests>,
    pub targets: [Option<ColorTarget>; MAX_COLOR_ATTACHMENTS],
}

/// What a kernel may assume of its list. All give the same bytes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum QuadSpecialization {
    Any,
    /// The list is an even number of vectors, which are shaded two at a time, in lockstep.
    Pairs,
    /// The list is pairs of vectors of one primitive, whose planes and vertices are then read once.
    PairsOfOnePrimitive,
    /// The list is an even number of blocks of one primitive, each with every sample covered.
    WholeBlocks,
    /// The list is that of `WholeBlocks`, and is shaded a vector at a time.
    WholeBlocksUnpaired,
}

impl QuadSpecialization {
    pub const COUNT: usize = Self::WholeBlocksUnpaired as usize + 1;

    /// What takes this one's place for a shader that cannot shade two vectors at a time.
    pub fn unpaired(self) -> Self {
        if self.is_whole_blocks() { Self::WholeBlocksUnpaired } else { Self::Any }
    }

    pub fn is_whole_blocks(self) -> bool {
        matches!(self, Self::WholeBlocks | Self::WholeBlocksUnpaired)
    }
}

/// Builds a fragment kernel. `shader` is `None` for a draw that has no fragment shader.
pub fn build(shader: Option<Context<'_>>, key: &FragmentKey, lanes: u32) -> Function {
    let (name, vectors) = match key.specialization {
        QuadSpecialization::Any => ("fragment", 1),
        QuadSpecialization::Pairs => ("fragment pairs", 2),
        QuadSpecialization::PairsOfOnePrimitive => ("fragment pairs of one primitive", 2),
        QuadSpecialization::WholeBlocks => ("fragment blocks", 2),
        QuadSpecialization::WholeBlocksUnpaired => ("fragment unpaired blocks", 1),
    };
    let shader = shader.map(|shader| match shader.fast_paths {
        FastPaths::ZeroWeights if key.specialization.is_whole_blocks() => {
            Context { fast_paths: FastPaths::Windows, ..shader }
        }
        _ => shader,
    });
    let builder = Builder::new(name, lanes).with_vectors(vectors);
    let count = argument(&builder, offset_of!(FragmentArgs, quads)).narrow();
    builder.count(builder.int(0), count, builder.all_lanes() / 4, |first| match shader {
        Some(shader) if key.is_coarse => coarse::shade(shader, key, first),
        _ => shade_quads(shader, key, &Quads::load(&builder, first, key)),
    });
    builder.finish()
}

fn shade_quads(shader: Option<Context<'_>>, key: &FragmentKey, quads: &Quads<'_>) {
    let (builder, count) = (quads.builder, key.layout.samples);
    if !key.per_sample {
        return shade(shader, key, quads, Samples::All(count), quads.coverage);
    }
    builder.count(builder.int(0), builder.int(count), 1, |sample| {
        let coverage = quads.coverage.only(sample);
        builder
            .when(coverage.is_covered().any(), || shade(shader, key, quads, Samples::One(sample), coverage));
    });
}

/// One invocation in each lane, with the fragment operations in the specification's order.
fn shade<'b>(
    shader: Option<Context<'_>>,
    key: &FragmentKey,
    quads: &Quads<'b>,
    samples: Samples<'b>,
    covered: Coverage<'b>,
) {
    let builder = quads.builder;
    let inputs = FragmentInputs::new(
        quads,
        key,
        samples,
        covered,
        shader.map_or(&[], |shader| &shader.program.usage().inputs),
    );
    let passed = test_early(key, quads, &inputs, samples, covered);
    builder.when(passed.map_or(builder.bool(true), |passed| passed.is_covered().any()), || {
        let covered = passed.unwrap_or(covered);
        let mut stage = FragmentStage::new(builder, &inputs, covered);
        if let Some(shader) = shader {
            run_shader(shader, key, quads, &mut stage, covered.mask(key.layout.samples));
        }
        write_outputs(key, quads, &inputs, samples, stage.coverage(key.layout.samples), &stage, &identity);
    });
}

/// Does the tests and gives the samples that pass, if the tests come before the shader.
fn test_early<'b>(
    key: &FragmentKey,
    quads: &Quads<'b>,
    inputs: &FragmentInputs<'b>,
    samples: Samples<'b>,
    covered: Coverage<'b>,
) -> Option<Coverage<'b>> {
    let tests = key.tests.filter(|tests| tests.timing == Timing::Early)?;
    let tester = Tester::new(tests, &key.layout, quads, inputs, samples);
    let passed = tester.run(covered, Exported::default());
    tester.count(passed, Timing::Early);
    Some(passed)
}

/// Emits the shader. `passed` is the `SampleMask` of what the early tests have left.
fn run_shader<'b>(
    shader: Context<'_>,
    key: &FragmentKey,
    quads: &Quads<'b>,
    stage: &mut FragmentStage<'_, 'b>,
    passed: Val<'b>,
) {
    if shader.program.mode(spirv::ExecutionMode::PostDepthCoverage).is_some() {
        stage.sample_mask = Some(passed);
    }
    let fetch = fetch::Fetch { quads, layout: &key.layout };
    shader.emit_with(quads.builder, stage, key.fetches.then_some(&fetch));
}

/// Does the fragment operations that follow the shader, on quads of pixels. `spread` takes a value from the lane of each
/// fragment to those of its pixels.
fn write_outputs<'b>(
    key: &FragmentKey,
    quads: &Quads<'b>,
    inputs: &FragmentInputs<'b>,
    samples: Samples<'b>,
    mut covered: Coverage<'b>,
    stage: &FragmentStage<'_, 'b>,
    spread: &dyn Fn(Val<'b>) -> Val<'b>,
) {
    if key.alpha_to_coverage {
        covered = covered.and(Coverage::of_alpha(spread(stage.color(0)[3]), key.layout.samples));
    }
    if let Some(tests) = key.tests {
        let tester = Tester::new(tests, &key.layout, quads, inputs, samples);
        if tests.timing == Timing::Late {
            let Exported { depth, stencil } = stage.exported();
            covered =
                tester.run(covered, Exported { depth: depth.map(spread), stencil: stencil.map(spread) });
        }
        tester.count(covered, Timing::Late);
    }
    for (attachment, target) in key.targets.iter().enumerate() {
        let (Some(target), Some(format)) = (target, key.layout.format(attachment)) else { continue };
        let mut outputs = [stage.color(target.location.into()), stage.second_source()];
        if key.alpha_to_one && !format.numeric.is_integer() {
            outputs.iter_mut().for_each(|output| output[3] = quads.builder.float(1.0));
        }
        let mut colors = outputs.map(|output| output.map(spread));
        let encoded = if key.smooth_lines && attachment == 0 && !format.numeric.is_integer() {
            colors[0][3] = colors[0][3] * inputs.line_coverage();
            texel::encode(format, colors[0])
        } else {
            // A fragment of several pixels is encoded once.
            texel::encode(format, outputs[0]).iter().copied().map(spread).collect()
        };
        blend::write(quads, key, attachment, target, blend::Sources { colors, encoded }, samples, covered);
    }
}
