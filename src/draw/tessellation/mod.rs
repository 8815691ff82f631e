//! The tessellation stages: the control shader on many patches at once, and then for each patch the tessellator and the
//! evaluation shader.

mod spacing;
mod tessellator;

use super::primitives::Primitives;
use super::sink::{Next, Sink};
use super::state::TessellationState;
use crate::kernel::abi::{ControlCall, EvaluationCall};
use crate::pipeline::{TessellationMode, address};
use crate::resource::Counter;
use spacing::Levels;
use tessellator::Pattern;

/// How many patterns a thread remembers. Neighbouring patches mostly have the same levels, or one of a few.
const REMEMBERED: usize = 32;

#[derive(Default)]
pub struct TessellationStage {
    patches: Vec<u32>,
    patterns: [(Option<(TessellationMode, Levels)>, Pattern); REMEMBERED],
    outcodes: Vec<u32>,
}

impl TessellationStage {
    /// `None` if the device was lost.
    pub fn run(
        &mut self,
        sink: &mut Sink<'_>,
        state: &TessellationState,
        input: &Primitives<'_>,
        next: Next<'_>,
    ) -> Option<()> {
        let (layout, mode, count) = (state.link.control.patch, state.link.mode, input.count());
        let words = layout.size() as usize / 4;
        self.patches.clear();
        self.patches.resize(count as usize * words + 16, 0);
        let call =
            ControlCall { primitives: input.inputs(0, count), patches: self.patches.as_mut_ptr() as u64 };
        let instances = (count * layout.lanes()).div_ceil(sink.compiler.lanes());
        // SAFETY: there is a patch for each primitive, and the primitives are those that the kernel was linked to.
        unsafe {
            sink.compiler.run_group(
                &state.control,
                [address(sink.data), address(&call), 0],
                instances,
                sink.scratch,
            )
        };
        sink.count(Counter::TessellationControlShaderPatches, count as usize);

        for (primitive_id, patch) in (input.first_id..).zip(self.patches.chunks(words).take(count as usize)) {
            let Some(levels) = Levels::new(mode, std::array::from_fn(|index| f32::from_bits(patch[index])))
            else {
                continue;
            };
            let (key, pattern) = &mut self.patterns[levels.digest() % REMEMBERED];
            if key.replace((mode, levels)) != Some((mode, levels)) {
                pattern.generate(mode, &levels);
            }
            sink.count(Counter::TessellationEvaluationShaderInvocations, pattern.points);
            let coordinates = pattern.coordinates.each_ref().map(|axis| address(&axis[..]));
            let varyings = state.link.evaluation.emitted.varyings;
            let vertices = sink.shade(varyings, pattern.points, &mut self.outcodes, |sink, outputs| {
                // SAFETY: the control kernel made the patch, and the coordinates are padded.
                unsafe {
                    sink.run(
                        &state.evaluation,
                        &EvaluationCall { patch: address(patch), coordinates, outputs, primitive_id },
                    )
                };
            })?;
            next(
                sink,
                &Primitives {
                    vertices,
                    slots: &pattern.slots,
                    size: mode.corners(),
                    first_id: primitive_id,
                    id_step: 0,
                    continues: &[],
                },
            )?;
        }
        Some(())
    }
}
