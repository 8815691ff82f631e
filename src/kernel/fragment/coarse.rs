//! Shading fragments of several pixels, once each.
//!
//! The shader has a fragment in each lane, so derivatives span fragments. Tests and blending have a pixel in each lane,
//! and loop over the quads of pixels that lie under each quad of fragments. Values go from one form to the other inside
//! their four lanes. The size of the fragments is uniform, so one kernel serves every rate.

use super::area::{FragmentArea, FragmentSize};
use super::coverage::{Coverage, Samples};
use super::inputs::FragmentInputs;
use super::shader::FragmentStage;
use super::{FragmentKey, Quads, Timing, run_shader, test_early, write_outputs};
use crate::jit::Val;
use crate::kernel::Context;

/// How the pixels of one quad of pixels lie in the quad of fragments over it.
#[derive(Clone, Copy)]
struct PixelOwners<'b> {
    /// Which of the four fragments each lane's pixel belongs to.
    owner: Val<'b>,
    /// The coverage index of the pixel's first sample in that fragment.
    first_index: Val<'b>,
}

impl<'b> PixelOwners<'b> {
    /// `index` is the quad's among those under the quad of fragments.
    fn new(size: FragmentSize<'b>, index: Val<'b>) -> Self {
        let (lane, quad) = (index.builder().lane_index(), size.in_rows(index));
        let [x, y] = [0, 1].map(|axis| (quad[axis] << 1) + (lane >> axis as u32 & 1));
        let owner = (x >> size.logarithms[0]) | (y >> size.logarithms[1]) << 1;
        PixelOwners { owner, first_index: size.first_index([x, y]) }
    }

    /// Gives each pixel the value of its fragment.
    fn spread(self, value: Val<'b>) -> Val<'b> {
        value.shuffle(self.owner.builder().lane_index() & !3u32 | self.owner)
    }

    /// Gives each fragment the masks of its pixels, each at its place in a `SampleMask`.
    fn collect(self, mask: Val<'b>) -> Val<'b> {
        let (placed, own) = (mask << self.first_index, mask.builder().lane_index() & 3);
        (0..4).fold(mask.like(0), |all, lane| {
            all | self.owner.quad_swizzle([lane; 4]).eq(own).select(placed.quad_swizzle([lane; 4]), 0)
        })
    }
}

/// Shades the quads of fragments of one step, from the one with this index on.
pub fn shade<'b>(shader: Context<'_>, key: &FragmentKey, first: Val<'b>) {
    let (builder, count, usage) = (first.builder(), key.layout.samples, shader.program.usage());
    let (size, samples) = (FragmentSize::load(builder, count), Samples::All(count));
    let corners = Quads::of_groups(key, first, size.pixels(), builder.int(0));
    let for_each_quad = |body: &dyn Fn(&Quads<'b>, &FragmentInputs<'b>, PixelOwners<'b>)| {
        builder.count(builder.int(0), size.pixels(), 1, |index| {
            let pixels = Quads::of_groups(key, first, size.pixels(), index).with_primitives_of(&corners);
            let inputs = FragmentInputs::new(&pixels, key, samples, pixels.coverage, &[]);
            body(&pixels, &inputs, PixelOwners::new(size, index));
        })
    };

    let [covered, passed, outer] = [(); 3].map(|()| builder.variable(builder.int(0)));
    for_each_quad(&|pixels, inputs, owners| {
        covered.set(covered.get() | owners.collect(pixels.coverage.mask(count)));
        outer.set(outer.get() | owners.collect(pixels.is_inner.select(builder.int(0), 1)));
        if let Some(left) = test_early(key, pixels, inputs, samples, pixels.coverage) {
            passed.set(passed.get() | owners.collect(left.mask(count)));
        }
    });
    let tests_early = key.tests.is_some_and(|tests| tests.timing == Timing::Early);
    let (covered, passed) = (covered.get(), if tests_early { passed } else { covered }.get());
    let is_inner = if key.has_inner_pixels { outer.get().eq(0) } else { builder.bool(false) };
    let fragments = corners.as_fragments(FragmentArea { size, mask: covered }, is_inner);

    builder.when(if tests_early { passed.ne(0).any() } else { builder.bool(true) }, || {
        let inputs = FragmentInputs::new(&fragments, key, samples, fragments.coverage, &usage.inputs);
        let mut stage = FragmentStage::new(builder, &inputs, Coverage(passed));
        run_shader(shader, key, &fragments, &mut stage, passed);
        // Otherwise the list has the coverage, and most shaders then leave the first loop dead.
        let remaining =
            (tests_early || usage.discards || stage.writes_sample_mask()).then(|| stage.remaining_mask());
        for_each_quad(&|pixels, inputs, owners| {
            let covered = remaining.map_or(pixels.coverage, |mask| {
                Coverage::of_mask(owners.spread(mask) >> owners.first_index, count)
            });
            write_outputs(key, pixels, inputs, samples, covered, &stage, &|value| owners.spread(value));
        });
    });
}
