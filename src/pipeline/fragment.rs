//! From the fragment shader and its state to the key of its kernel, and to the liberties that the rasterizer may take.
//!
//! State that cannot matter is left out of the key, so that changing it compiles nothing.

use ash::vk;
use spirv::BuiltIn;

use super::RateTable;
use super::state::{ColorBlend, GraphicsState};
use crate::format::{Format, Numeric};
use crate::kernel::fragment::{
    ColorTarget, Combine, DepthTest, FragmentKey, QuadSpecialization, Tests, Timing, VertexOrder,
};
use crate::kernel::tile::{ATTACHMENTS, DEPTH, STENCIL, TileLayout};
use crate::kernel::varyings::{Component, Varyings};
use crate::spirv::environment::Slot;
use crate::spirv::{Interlock, Usage};

/// The depth test that the rasterizer does itself.
pub type EarlyDepth = DepthTest;

/// What two fragments must not have in common if a kernel is to shade them at once.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Conflict {
    #[default]
    None,
    /// The kernel reads the tile, or its shader has a sample interlock.
    Sample,
    /// The shader has a pixel interlock.
    Pixel,
}

/// How the back end treats the fragments of a draw.
#[derive(Clone, Copy, Default)]
pub struct FragmentPlan {
    pub early_depth: Option<EarlyDepth>,
    /// The kernel does the tests, and counts the samples that pass. An early test then only spares it fragments that
    /// are sure to fail.
    pub kernel_tests: bool,
    pub conflict: Conflict,
    /// A fragment's only effect is the colour of its samples, so hidden-surface removal may drop it.
    pub is_removable: bool,
    /// A fragment replaces all the colour of each sample that it covers.
    pub is_opaque: bool,
    /// The shader reads input attachments from the tile.
    pub fetches: bool,
    pub per_sample: bool,
    /// Some fragments may have more than one pixel.
    pub has_coarse_rates: bool,
    /// The shader reads `FullyCoveredEXT` under conservative rasterization, so each quad says which pixels have it.
    pub marks_inner_pixels: bool,
    /// This has a bit for each attachment of the tile that the draw reads or writes.
    pub uses: u16,
    pub writes: u16,
}

impl FragmentPlan {
    pub fn writes_depth(self) -> bool {
        self.writes >> DEPTH & 1 != 0
    }
}

fn has(slots: &[Slot], wanted: BuiltIn) -> bool {
    slots.iter().any(|slot| matches!(slot, Slot::BuiltIn { name, .. } if *name == wanted))
}

/// What the fragment stage is linked to, apart from the state.
pub struct Surroundings<'a> {
    pub layout: &'a TileLayout,
    pub varyings: Varyings,
    /// The vertices in each primitive that reaches rasterization.
    pub corners: u32,
    pub may_test_early: bool,
    /// The draw has a [`rate_table`].
    pub has_coarse_rates: bool,
    /// Some attachment has samples that memory does not hold.
    pub has_implicit_samples: bool,
    /// An occlusion query is active.
    pub counts_samples: bool,
    /// A query counts the shader's invocations, so it runs even if nothing else would show that.
    pub counts_invocations: bool,
}

/// Gives the shading rates of a draw that has a fragment shader, or `None` if each fragment is one pixel, as it is under
/// sample shading.
pub fn rate_table(
    state: &GraphicsState,
    usage: &Usage,
    varyings: Varyings,
    samples: u32,
    has_attachment: bool,
) -> Option<Box<RateTable>> {
    if usage.per_sample || state.multisample.sample_shading.is_some() {
        return None;
    }
    let has_sources = [varyings.contains(Component::SHADING_RATE), has_attachment];
    RateTable::new(state.rasterization.shading_rate, has_sources, samples)
}

/// Gives the key of a draw's kernel for fragments of one pixel, and its plan. The key is `None` if the rasterizer does all that the draw asks for.
pub fn link_fragment(
    state: &GraphicsState,
    usage: &Usage,
    surroundings: Surroundings<'_>,
) -> (Option<FragmentKey>, FragmentPlan) {
    let Surroundings { layout, varyings, corners, counts_samples: counting, counts_invocations, .. } =
        surroundings;
    let fetches =
        usage.reads_input_attachments && (state.reads_in_order || surroundings.has_implicit_samples);
    let multisample = &state.multisample;
    let targets: [_; DEPTH] =
        std::array::from_fn(|index| color_target(&state.color_blend, index, layout.format(index)?, usage));
    let narrows_coverage =
        usage.discards || has(&usage.outputs, BuiltIn::SampleMask) || multisample.alpha_to_coverage;
    let shows_order = usage.writes_memory
        || fetches
        || !surroundings.may_test_early
        || has(&usage.outputs, BuiltIn::FragDepth)
        || has(&usage.outputs, BuiltIn::FragStencilRefEXT);
    let tests = tests(state, usage, layout, narrows_coverage, shows_order, counting);

    // Such a shader must get its coverage as it was before any test.
    let centroid = |slot: &Slot| slot.qualifiers().centroid;
    let sees_samples = has(&usage.inputs, BuiltIn::SampleMask) || usage.inputs.iter().any(centroid);
    let has_many_samples = layout.samples > 1 || surroundings.has_coarse_rates;
    let sees_coverage = has(&usage.inputs, BuiltIn::HelperInvocation) || has_many_samples && sees_samples;
    let is_plain = tests.stencil.is_none() && !tests.depth_bounds;
    let tests_anything = !is_plain || tests.depth.is_some();
    let in_rasterizer = (!tests_anything || is_plain && tests.timing == Timing::Early && !sees_coverage)
        && tests.count != Some(Timing::Late)
        && !fetches;

    // These comparisons move depth one way, so what fails now would fail once the queued fragments have written theirs.
    let is_monotonic =
        |test: &DepthTest| !matches!(test.compare, vk::CompareOp::NOT_EQUAL | vk::CompareOp::ALWAYS);
    let may_screen = !shows_order && !sees_coverage && !tests.writes_stencil();
    let screening = tests
        .depth
        .filter(|test| may_screen && is_monotonic(test))
        .map(|test| DepthTest { write: false, ..test });

    let colors: u16 = (0..DEPTH).filter(|&index| targets[index].is_some()).map(|index| 1 << index).sum();
    let replaces = |index: usize| {
        layout.format(index).is_none() || targets[index].is_some_and(|target| !target.reads_attachment())
    };
    let shades_samples = usage.per_sample
        || multisample.sample_shading.is_some_and(|share| share * layout.samples as f32 > 1.0);
    let reads_tile = !in_rasterizer || targets.iter().flatten().any(ColorTarget::reads_attachment);
    let plan = FragmentPlan {
        per_sample: layout.samples > 1 && shades_samples,
        has_coarse_rates: surroundings.has_coarse_rates,
        marks_inner_pixels: state.rasterization.estimate().is_some()
            && has(&usage.inputs, BuiltIn::FullyCoveredEXT),
        fetches,
        early_depth: if in_rasterizer { tests.depth } else { screening },
        kernel_tests: !in_rasterizer,
        conflict: match usage.interlock {
            Some(Interlock::Pixel) => Conflict::Pixel,
            None if !reads_tile => Conflict::None,
            _ => Conflict::Sample,
        },
        is_removable: in_rasterizer && !usage.writes_memory && !sees_coverage,
        is_opaque: in_rasterizer && !narrows_coverage && (0..DEPTH).all(replaces),
        uses: if fetches { (1 << ATTACHMENTS) - 1 } else { colors }
            | u16::from(tests.depth.is_some() || tests.depth_bounds) << DEPTH
            | u16::from(tests.stencil.is_some()) << STENCIL,
        writes: colors
            | u16::from(tests.depth.is_some_and(|test| test.write)) << DEPTH
            | u16::from(tests.writes_stencil()) << STENCIL,
    };
    let key = FragmentKey {
        specialization: QuadSpecialization::Any,
        layout: *layout,
        varyings,
        per_sample: plan.per_sample,
        is_coarse: false,
        has_inner_pixels: plan.marks_inner_pixels,
        alpha_to_coverage: multisample.alpha_to_coverage,
        alpha_to_one: multisample.alpha_to_one,
        smooth_lines: corners == 2
            && state.rasterization.effective_line_mode() == vk::LineRasterizationModeKHR::RECTANGULAR_SMOOTH,
        vertex_order: usage.inputs.iter().any(|slot| slot.shows_vertices()).then_some(VertexOrder {
            corners: corners as u8,
            last_provokes: state.rasterization.provoking_vertex == vk::ProvokingVertexModeEXT::LAST_VERTEX,
        }),
        custom_locations: multisample.has_custom_locations(layout.samples),
        fetches,
        tests: (!in_rasterizer).then_some(tests),
        targets,
    };
    ((colors != 0 || usage.writes_memory || !in_rasterizer || counts_invocations).then_some(key), plan)
}

fn tests(
    state: &GraphicsState,
    usage: &Usage,
    layout: &TileLayout,
    narrows_coverage: bool,
    shows_order: bool,
    count: bool,
) -> Tests {
    let state = &state.depth_stencil;
    let has_depth = layout.format(DEPTH).is_some();
    let depth = (has_depth && state.depth_test)
        .then_some(DepthTest { compare: state.depth_compare, write: state.depth_write });
    let stencil =
        (layout.format(STENCIL).is_some() && state.stencil_test).then_some([state.front.ops, state.back.ops]);
    let writes_stencil = stencil.iter().flatten().any(|ops| ops.writes());
    let writes = writes_stencil || depth.is_some_and(|test| test.write);
    // Otherwise nothing can tell that the tests came first.
    let must_wait = shows_order || narrows_coverage && writes;
    let timing = if must_wait && !usage.early_fragment_tests { Timing::Late } else { Timing::Early };
    let count =
        count.then_some(if narrows_coverage && !usage.early_fragment_tests || timing != Timing::Early {
            Timing::Late
        } else {
            Timing::Early
        });
    Tests { timing, depth_bounds: has_depth && state.depth_bounds_test, stencil, depth, count }
}

/// Says how an attachment is written, or gives `None` if it stays as it is, as when the shader has no output for it.
fn color_target(state: &ColorBlend, index: usize, format: &Format, usage: &Usage) -> Option<ColorTarget> {
    let location = state.locations.0[index]?;
    let channels: u8 =
        (0..4).filter(|&channel| format.channels[channel].is_some()).map(|channel| 1 << channel).sum();
    let kept = channels & !state.write_masks[index].as_raw() as u8;
    let is_output =
        |slot: &Slot| matches!(slot, Slot::User { component, .. } if *component / 4 == location.into());
    let combine = match format.numeric {
        Numeric::Sfloat | Numeric::Ufloat | Numeric::Srgb if state.logic_op_enable => Combine::Replace,
        _ if state.logic_op_enable => Combine::Logic(state.logic_op),
        numeric if state.blend_enables[index] && !numeric.is_integer() => {
            Combine::Blend(state.equations[index])
        }
        _ => Combine::Replace,
    };
    // A logical operation or a blend need not depend on the source.
    let matters = combine != Combine::Replace || usage.outputs.iter().any(is_output);
    (state.write_enables[index] && kept != channels && matters).then_some(ColorTarget {
        location,
        combine,
        kept,
    })
}
