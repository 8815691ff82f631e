//! The tessellation stages: the control shader on many patches at once, and then for each patch the tessellator and the
//! evaluation shader.

mod spacing;
mod tessellator;

use std::ops::Range;

use super::sink::{Next, Sink};
use super::suspension::Stop;
use crate::draw::shared::{PrimitiveLists, Primitives, TessellationState};
use crate::host_memory::TryGrow;
use crate::kernel::abi::{ControlCall, EvaluationCall, MutPtr, Ptr};
use crate::pipeline::TessellationMode;
use crate::resource::Counter;
use spacing::Levels;
use tessellator::Pattern;

/// How many patterns a thread remembers. Neighbouring patches mostly have the same levels, or one of a few.
const REMEMBERED: usize = 32;

/// The memory that one thread runs the tessellation stages in.
#[derive(Default)]
pub struct TessellationRunner {
    patches: Vec<u32>,
    /// The primitive ID of the first patch, and the places of those that have not been evaluated.
    first_id: u32,
    waiting: Range<u32>,
    patterns: [(Option<(TessellationMode, Levels)>, Pattern); REMEMBERED],
    outcodes: Vec<u32>,
}

impl TessellationRunner {
    pub fn run(
        &mut self,
        sink: &mut Sink<'_>,
        state: &TessellationState,
        input: &Primitives<'_>,
        next: Next<'_>,
    ) -> Result<(), Stop> {
        let (layout, count) = (state.link.control.patch, input.count());
        let words = layout.size() as usize / 4;
        self.patches.clear();
        self.patches.try_lengthen(count as usize * words + 16, 0)?;
        let call =
            ControlCall { primitives: input.inputs(0, count), patches: MutPtr::to_slice(&mut self.patches) };
        let instances = (count * layout.lanes()).div_ceil(sink.compiler.lanes());
        // SAFETY: there is a patch for each primitive, and the primitives are those that the kernel was linked to.
        unsafe { sink.kernels().run_group(&state.control, &call, instances) }?;
        sink.count(Counter::TessellationControlShaderPatches, count as usize);
        (self.first_id, self.waiting) = (input.first_id, 0..count);
        self.evaluate(sink, state, next)?;
        sink.check_room()
    }

    /// Tessellates the patches that wait, which is also how a suspended batch goes on.
    pub fn evaluate(
        &mut self,
        sink: &mut Sink<'_>,
        state: &TessellationState,
        next: Next<'_>,
    ) -> Result<(), Stop> {
        let (words, mode) = (state.link.control.patch.size() as usize / 4, state.link.mode);
        for place in self.waiting.by_ref() {
            let (primitive_id, patch) =
                (self.first_id + place, &self.patches[place as usize * words..][..words]);
            let Some(levels) = Levels::new(mode, std::array::from_fn(|index| f32::from_bits(patch[index])))
            else {
                continue;
            };
            let (key, pattern) = &mut self.patterns[levels.digest() % REMEMBERED];
            if key.replace((mode, levels)) != Some((mode, levels)) {
                pattern.generate(mode, &levels);
            }
            sink.count(Counter::TessellationEvaluationShaderInvocations, pattern.points);
            let varyings = state.link.evaluation.emitted.varyings;
            let vertices = sink.shade(varyings, pattern.points, &mut self.outcodes, |kernels, outputs| {
                let coordinates = pattern.coordinates.each_ref().map(|axis| Ptr::to_slice(axis));
                let call = EvaluationCall { patch: Ptr::to_slice(patch), coordinates, outputs, primitive_id };
                // SAFETY: the control kernel made the patch, and the coordinates are padded.
                unsafe { kernels.run(&state.evaluation, &call) }
            })?;
            let (slots, size) = (&pattern.slots, mode.corners());
            let lists =
                PrimitiveLists { vertices, slots, size, first_id: primitive_id, id_step: 0, continues: &[] };
            // SAFETY: the slots of a pattern name its points, which have just been shaded for the next stage.
            next(sink, &unsafe { Primitives::new(lists) })?;
        }
        Ok(())
    }
}
