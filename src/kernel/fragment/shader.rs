//! The fragment shader's side of the kernel: its outputs, and which of its invocations are helpers.

use spirv::BuiltIn;

use super::coverage::Coverage;
use super::depth_stencil::Exported;
use super::inputs::FragmentInputs;
use crate::device::limits::MAX_COLOR_ATTACHMENTS;
use crate::jit::ir::Local;
use crate::jit::{Builder, Type, Val, Variable};
use crate::kernel::texel::Color;
use crate::spirv::environment::{InterpolateAt, Slot, Stage};

// The outputs are the components of the colours, and then these.
const SECOND_SOURCE: u32 = 4 * MAX_COLOR_ATTACHMENTS as u32;
const DEPTH: u32 = SECOND_SOURCE + 4;
const SAMPLE_MASK: u32 = DEPTH + 1;
const STENCIL: u32 = SAMPLE_MASK + 1;
const OUTPUTS: u32 = STENCIL + 1;

fn output(slot: Slot) -> Option<u32> {
    match slot {
        Slot::User { component: component @ ..4, qualifiers } if qualifiers.second_source => {
            Some(SECOND_SOURCE + component)
        }
        Slot::User { component: component @ ..SECOND_SOURCE, .. } => Some(component),
        Slot::BuiltIn { name: BuiltIn::FragDepth, .. } => Some(DEPTH),
        Slot::BuiltIn { name: BuiltIn::FragStencilRefEXT, .. } => Some(STENCIL),
        Slot::BuiltIn { name: BuiltIn::SampleMask, element: 0 } => Some(SAMPLE_MASK),
        _ => None,
    }
}

pub struct FragmentStage<'a, 'b> {
    builder: &'b Builder,
    inputs: &'a FragmentInputs<'b>,
    /// An invocation with no coverage left is a helper.
    coverage: Variable<'b>,
    outputs: Local,
    /// A bit for each output that the shader has a store to.
    written: u64,
    /// The input of that name, where it is not the coverage from before the tests.
    pub sample_mask: Option<Val<'b>>,
}

impl<'a, 'b> FragmentStage<'a, 'b> {
    pub fn new(builder: &'b Builder, inputs: &'a FragmentInputs<'b>, covered: Coverage<'b>) -> Self {
        let outputs = builder.local(OUTPUTS);
        builder.set(outputs, SAMPLE_MASK, builder.int(!0).bitcast(Type::F32));
        FragmentStage {
            builder,
            inputs,
            coverage: builder.variable(covered.0),
            outputs,
            written: 0,
            sample_mask: None,
        }
    }

    fn get(&self, output: u32) -> Val<'b> {
        self.builder.get(self.outputs, output, Type::F32)
    }

    fn if_written(&self, output: u32) -> Option<Val<'b>> {
        (self.written >> output & 1 != 0).then(|| self.get(output))
    }

    /// The bits of the output at a location, as floats.
    pub fn color(&self, location: usize) -> Color<'b> {
        [0, 1, 2, 3].map(|component| self.get(4 * location as u32 + component))
    }

    pub fn second_source(&self) -> Color<'b> {
        self.color(MAX_COLOR_ATTACHMENTS)
    }

    pub fn exported(&self) -> Exported<'b> {
        Exported { depth: self.if_written(DEPTH), stencil: self.if_written(STENCIL).map(Val::bits) }
    }

    /// Gives what discards and the shader's sample mask leave of a coverage that was given as a `SampleMask`.
    pub fn remaining_mask(&self) -> Val<'b> {
        let left = self.coverage.get();
        self.if_written(SAMPLE_MASK).map_or(left, |mask| left & mask.bits())
    }

    pub fn writes_sample_mask(&self) -> bool {
        self.written >> SAMPLE_MASK & 1 != 0
    }

    /// What is left after discards and the shader's sample mask.
    pub fn coverage(&self, samples: u32) -> Coverage<'b> {
        let left = Coverage(self.coverage.get());
        self.if_written(SAMPLE_MASK).map_or(left, |mask| left.and(Coverage::of_mask(mask.bits(), samples)))
    }
}

impl<'b> Stage<'b> for FragmentStage<'_, 'b> {
    fn load_input(&mut self, slot: Slot, vertex: Option<Val<'b>>, ty: Type) -> Val<'b> {
        let value = match slot {
            Slot::BuiltIn { name: BuiltIn::HelperInvocation, .. } => self.is_helper(),
            Slot::BuiltIn { name: BuiltIn::SampleMask, element: 0 } if self.sample_mask.is_some() => {
                self.sample_mask
            }
            _ => vertex.map_or_else(|| self.inputs.get(slot), |vertex| self.inputs.at_vertex(slot, vertex)),
        };
        crate::kernel::input(self.builder, value, ty)
    }

    fn interpolate(&mut self, slot: Slot, at: InterpolateAt<'b>) -> Val<'b> {
        crate::kernel::input(self.builder, self.inputs.get_at(slot, at), Type::F32)
    }

    fn load_output(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Option<Val<'b>> {
        Some(self.get(output(slot)?).bitcast(ty))
    }

    fn store_output(&mut self, slot: Slot, _: Option<Val<'b>>, value: Val<'b>) {
        if let Some(output) = output(slot) {
            self.written |= 1 << output;
            self.builder.set(self.outputs, output, value.bitcast(Type::F32));
        }
    }

    fn input_pixel(&mut self) -> [Val<'b>; 2] {
        self.inputs.pixel
    }

    fn is_helper(&mut self) -> Option<Val<'b>> {
        Some(self.coverage.get().eq(0))
    }

    fn demote(&mut self) {
        self.coverage.set(0);
    }
}
