//! Filled triangles in bulk, through the set-up kernel.

use ash::vk;

use super::planes;
use super::rasterization::Rasterizer;
use crate::draw::shared::Primitives;
use crate::jit::Scratch;
use crate::kernel::abi::{MutPtr, Primitive, PrimitiveFlags, Ptr, SetupArgs, SetupCall, SetupRules};
use crate::kernel::varyings::Component;
use crate::pipeline::Compiler;

/// Fewer triangles than this are quicker one by one. This does not depend on the width of a vector.
const FEWEST: usize = 12;

/// The memory that one thread sets triangles up in.
pub struct BulkSetup(Box<SetupCall>);

impl Default for BulkSetup {
    fn default() -> Self {
        let (primitives, slots) = ([Primitive::default(); _], [0; _]);
        BulkSetup(Box::new(SetupCall {
            primitives,
            slots,
            count: 0,
            first_id: 0,
            whole: 0,
            clipped: 0,
            drawn: 0,
        }))
    }
}

impl BulkSetup {
    /// Draws triangles until the bins are full, and says how many. It gives `None` if the kernel is not for these
    /// primitives, and then nothing is drawn.
    pub fn draw(
        &mut self,
        rasterizer: &mut Rasterizer<'_>,
        primitives: &Primitives<'_>,
        compiler: &Compiler,
        scratch: &mut Scratch,
    ) -> Option<usize> {
        let (rules, call) = (rules(rasterizer, primitives)?, &mut *self.0);
        for (slots, first) in
            primitives.slots.chunks(call.slots.len()).zip((0..).step_by(SetupCall::TRIANGLES))
        {
            let (given, padding) = call.slots.split_at_mut(slots.len());
            given.copy_from_slice(slots);
            padding.fill(0);
            (call.count, call.first_id) = (slots.len() as u32 / 3, primitives.id(first));
            (call.whole, call.clipped, call.drawn) = (0, 0, 0);
            let arguments = SetupArgs { rules: Ptr::new(&rules), call: MutPtr::new(call) };
            // SAFETY: each slot names one of the vertices, which the rules lead to.
            unsafe { compiler.setup.run(compiler, arguments, scratch) };

            let all = u64::MAX >> (u64::BITS - call.count);
            rasterizer.survivors += (call.whole & all).count_ones() as usize;
            let mut left = (call.drawn | call.clipped) & all;
            while left != 0 {
                let index = left.trailing_zeros() as usize;
                left &= left - 1;
                match call.drawn >> index & 1 {
                    0 => rasterizer.draw_clipped(primitives, first + index),
                    _ => rasterizer.bins.add_copy(&call.primitives[index]),
                }
                if rasterizer.bins.is_full() {
                    rasterizer.survivors -= ((call.whole & all) >> index >> 1).count_ones() as usize;
                    return Some(first + index + 1);
                }
            }
        }
        Some(primitives.count() as usize)
    }
}

/// Gives what the triangles have in common, or `None` if the kernel cannot set them up.
fn rules<'a>(
    &Rasterizer { state, scissors, draw, view, .. }: &Rasterizer<'_>,
    primitives: &Primitives<'a>,
) -> Option<SetupRules<'a>> {
    let (rasterization, vertices) = (&state.rasterization, &primitives.vertices);
    let chosen_by_shader = [Component::PRIMITIVE_ID, Component::LAYER, Component::VIEWPORT_INDEX];
    if primitives.size != 3
        || primitives.slots.len() < 3 * FEWEST
        || rasterization.polygon_mode != vk::PolygonMode::FILL
        || view >= state.layers
        || chosen_by_shader.iter().any(|&component| vertices.varyings.contains(component))
    {
        return None;
    }
    let back_facing = [-1, 1].map(|area| planes::is_back_facing(state, area));
    Some(SetupRules {
        records: Ptr::to_slice(vertices.records),
        outcodes: Ptr::to_slice(vertices.outcodes),
        stride: 4 * vertices.stride as u32,
        any_outcode: vertices.outcodes.iter().fold(0, |any, outcode| any | outcode),
        last_provokes: (rasterization.provoking_vertex == vk::ProvokingVertexModeEXT::LAST_VERTEX).into(),
        draw,
        id_step: primitives.id_step,
        is_culled: back_facing.map(|back_facing| planes::is_culled(state, back_facing).into()),
        flags: back_facing.map(|back_facing| PrimitiveFlags {
            back_facing,
            shape: state.triangle,
            target: view as u16,
        }),
        scissor: *scissors.first()?,
        sample_reach: state.sample_reach,
        keeps_degenerate: state.keeps_degenerate().into(),
        has_bias: rasterization.depth_bias_enable.into(),
        slope_factor: rasterization.depth_bias.slope_factor,
        constant_factor: rasterization.depth_bias.constant_factor,
        depth_resolution: state.fixed_depth_resolution().unwrap_or(0.0),
        bias_range: state.bias_range(),
        step_bias: state.data.step_bias,
    })
}
