//! The depth bounds test, the stencil test, the depth test and sample counting.
//!
//! The rasterizer does a plain depth test itself. This is the whole of it, for every other case.

use std::mem::offset_of;

use ash::vk;

use super::Quads;
use super::coverage::{Coverage, Samples};
use super::inputs::FragmentInputs;
use crate::jit::ir::Unary;
use crate::jit::{Memory, Stability, Type, Val};
use crate::kernel::abi::{FragmentArgs, PerViewport, StateData, StencilData, TileHead};
use crate::kernel::tile::{self, DEPTH, STENCIL, TileLayout};
use crate::kernel::{argument, compare};

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub struct StencilOps {
    pub fail: vk::StencilOp,
    pub pass: vk::StencilOp,
    pub depth_fail: vk::StencilOp,
    pub compare: vk::CompareOp,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct DepthTest {
    pub compare: vk::CompareOp,
    pub write: bool,
}

/// When the tests run, relative to the shader.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Timing {
    Early,
    Late,
}

/// The fragment tests that a kernel does. Each is here only if its attachment is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Tests {
    pub timing: Timing,
    pub depth_bounds: bool,
    /// The operations for front faces, and then those for back faces.
    pub stencil: Option<[StencilOps; 2]>,
    pub depth: Option<DepthTest>,
    /// When samples are counted, if an occlusion query is active.
    pub count: Option<Timing>,
}

impl Tests {
    pub fn writes_stencil(&self) -> bool {
        self.stencil.iter().flatten().any(StencilOps::writes)
    }
}

/// What a shader has put in the place of the fragment's depth and of the stencil reference.
#[derive(Clone, Copy, Default)]
pub struct Exported<'b> {
    pub depth: Option<Val<'b>>,
    pub stencil: Option<Val<'b>>,
}

pub struct Tester<'a, 'b> {
    tests: Tests,
    layout: &'a TileLayout,
    quads: &'a Quads<'b>,
    inputs: &'a FragmentInputs<'b>,
    samples: Samples<'b>,
}

impl<'a, 'b> Tester<'a, 'b> {
    pub fn new(
        tests: Tests,
        layout: &'a TileLayout,
        quads: &'a Quads<'b>,
        inputs: &'a FragmentInputs<'b>,
        samples: Samples<'b>,
    ) -> Self {
        Tester { tests, layout, quads, inputs, samples }
    }

    /// Tests and updates the covered samples, and gives those that pass.
    pub fn run(&self, covered: Coverage<'b>, exported: Exported<'b>) -> Coverage<'b> {
        self.keep(covered, |sample| self.test(sample, covered.has(sample), exported))
    }

    /// Counts the samples, if this is the time for it.
    pub fn count(&self, passed: Coverage<'b>, now: Timing) {
        let builder = self.quads.builder;
        if self.tests.count == Some(now) {
            let (head, field) = (
                Memory::unchecked(argument(builder, offset_of!(FragmentArgs, tile)), Stability::Mutable),
                offset_of!(TileHead, samples_passed),
            );
            self.samples.for_each(builder, |sample| {
                head.store(
                    field,
                    &[head.load(field, Type::I32) + passed.has(sample).ballot().unary(Unary::CountOnes)],
                );
            });
        }
    }

    fn keep(&self, covered: Coverage<'b>, passes: impl FnOnce(Val<'b>) -> Val<'b>) -> Coverage<'b> {
        let left = self.quads.builder.variable(covered.0);
        self.samples.for_each(self.quads.builder, |sample| {
            left.set(passes(sample).select(left.get(), Coverage(left.get()).without(sample).0));
        });
        Coverage(left.get())
    }

    fn stored_depth(&self, sample: Val<'b>) -> Val<'b> {
        self.quads.read(self.layout.offset(DEPTH), sample, Type::F32)
    }

    /// A depth in the form that the tile holds.
    fn quantize(&self, depth: Val<'b>) -> Val<'b> {
        self.layout
            .format(DEPTH)
            .and_then(tile::depth_scale)
            .map_or(depth, |scale| (depth * scale).round_even())
    }

    fn depth(&self, sample: Val<'b>, shader_depth: Option<Val<'b>>) -> Val<'b> {
        let [least, greatest] = [0, 1].map(|end| {
            let table = offset_of!(StateData, depth_range) + end * size_of::<PerViewport>();
            self.quads.state.lookup(table, self.inputs.viewport(), Type::F32)
        });
        let depth = self.quantize(shader_depth.unwrap_or_else(|| self.inputs.depth_at(sample)));
        let has_steps =
            shader_depth.is_none() && self.layout.format(DEPTH).and_then(tile::depth_scale).is_some();
        let steps = || self.quads.state.float(offset_of!(StateData, bias_steps));
        if has_steps { depth + steps() } else { depth }.clamp(least, greatest)
    }

    fn test(&self, sample: Val<'b>, mut alive: Val<'b>, exported: Exported<'b>) -> Val<'b> {
        let (quads, builder) = (self.quads, self.quads.builder);
        if self.tests.depth_bounds {
            let bound =
                |end: usize| self.quantize(quads.state.float(offset_of!(StateData, depth_bounds) + 4 * end));
            alive = alive & self.stored_depth(sample).ge(bound(0)) & self.stored_depth(sample).le(bound(1));
        }
        let depth = self.depth(sample, exported.depth);
        let mut passes = self
            .tests
            .depth
            .map_or(builder.bool(true), |test| compare(test.compare, depth, self.stored_depth(sample)));
        if let Some(faces) = self.tests.stencil {
            passes = passes & self.test_stencil(faces, sample, alive, passes, exported.stencil);
        }
        if self.tests.depth.is_some_and(|test| test.write) {
            builder.when(alive & passes, || quads.write(self.layout.offset(DEPTH), sample, depth));
        }
        alive & passes
    }

    fn test_stencil(
        &self,
        faces: [StencilOps; 2],
        sample: Val<'b>,
        alive: Val<'b>,
        depth_passes: Val<'b>,
        reference: Option<Val<'b>>,
    ) -> Val<'b> {
        let (quads, plane, back) = (self.quads, self.layout.offset(STENCIL), self.inputs.is_back_facing());
        let field = |field: usize| {
            let of_face = |face: usize| {
                quads.state.int(offset_of!(StateData, stencil) + face * size_of::<StencilData>() + field)
            };
            back.select(of_face(1), of_face(0))
        };
        let (reference, mask) = (
            reference.unwrap_or_else(|| field(offset_of!(StencilData, reference))),
            field(offset_of!(StencilData, compare_mask)),
        );
        let stored = quads.read(plane, sample, Type::I32);

        let apply = |op| match op {
            vk::StencilOp::ZERO => stored.like(0),
            vk::StencilOp::REPLACE => reference,
            vk::StencilOp::INCREMENT_AND_CLAMP => (stored + 1).min(255),
            vk::StencilOp::DECREMENT_AND_CLAMP => (stored - 1).max(0),
            vk::StencilOp::INVERT => !stored,
            vk::StencilOp::INCREMENT_AND_WRAP => stored + 1,
            vk::StencilOp::DECREMENT_AND_WRAP => stored - 1,
            _ => stored,
        };
        let [(front_passes, front_value), (back_passes, back_value)] = faces.map(|ops| {
            let passes = compare(ops.compare, reference & mask, stored & mask);
            (
                passes,
                passes.select(depth_passes.select(apply(ops.pass), apply(ops.depth_fail)), apply(ops.fail)),
            )
        });
        if faces.iter().any(StencilOps::writes) {
            // The write mask has eight bits, which is what makes the operations wrap.
            let changed =
                (back.select(back_value, front_value) ^ stored) & field(offset_of!(StencilData, write_mask));
            quads.builder.when(alive, || quads.write(plane, sample, stored ^ changed));
        }
        back.select(back_passes, front_passes)
    }
}

impl StencilOps {
    pub fn writes(&self) -> bool {
        [self.fail, self.pass, self.depth_fail] != [vk::StencilOp::KEEP; 3]
    }
}
