//! The compute kernel: one workgroup, as vectors of consecutive local invocations.
//!
//! Its arguments are a [`DispatchData`] and a [`Workgroup`]. A shader with barriers runs as a group of instances, one
//! for each vector. One without loops over the vectors itself, so that what they share is computed once.

use std::mem::offset_of;

use spirv::BuiltIn;

use super::abi::{DispatchData, Workgroup};
use super::{Context, Record};
use crate::jit::ir::{Binary, Function};
use crate::jit::{Builder, Type, Val};
use crate::spirv::Usage;
use crate::spirv::environment::{Slot, Stage};

fn invocations(usage: &Usage) -> u32 {
    usage.local_size.iter().product()
}

/// How many instances of the kernel make a workgroup.
pub fn instances(usage: &Usage, lanes: u32) -> u32 {
    if usage.has_barrier { invocations(usage).div_ceil(lanes) } else { 1 }
}

pub fn build(context: Context<'_>, lanes: u32) -> Function {
    let builder = Builder::new("compute", lanes);
    let usage = context.program.usage();
    let count = invocations(usage);
    let run = |first| {
        let mut stage = ComputeStage::new(first, usage.local_size);
        let exists = if count.is_multiple_of(lanes) { builder.bool(true) } else { stage.index.below(count) };
        builder.when(exists, || context.emit(&builder, &mut stage));
    };
    match usage.has_barrier {
        _ if count <= lanes => run(builder.int(0)),
        true => run(builder.argument(3).narrow() * lanes),
        false => builder.count(builder.int(0), builder.int(count), lanes, run),
    }
    builder.finish()
}

struct ComputeStage<'b> {
    size: [u32; 3],
    index: Val<'b>,
    local_id: [Val<'b>; 3],
}

impl<'b> ComputeStage<'b> {
    fn new(first: Val<'b>, size: [u32; 3]) -> Self {
        let builder = first.builder();
        let (lane, index) = (builder.lane_index(), first + builder.lane_index());
        let split = |index: Val<'b>| {
            let rows = index.binary(Binary::UDiv, size[0]);
            [
                index.binary(Binary::URem, size[0]),
                rows.binary(Binary::URem, size[1]),
                rows.binary(Binary::UDiv, size[1]),
            ]
        };
        // Where a vector stays inside one row, x steps by lane and the others are uniform. Saying so here is what
        // turns most of a compute shader's gathers into plain loads.
        let local_id = match size {
            [_, 1, 1] => [index, lane.like(0), lane.like(0)],
            [width, ..] if width.is_multiple_of(builder.lanes()) => {
                let [x, y, z] = split(first);
                [x + lane, y, z]
            }
            _ => split(index),
        };
        ComputeStage { size, index, local_id }
    }

    fn built_in(&self, name: BuiltIn, axis: usize) -> Option<Val<'b>> {
        let builder = self.index.builder();
        let local_id = *self.local_id.get(axis)?;
        let workgroup_id = Record(builder.argument(1)).int(offset_of!(Workgroup, id) + 4 * axis);
        Some(match name {
            BuiltIn::LocalInvocationIndex => self.index,
            BuiltIn::LocalInvocationId => local_id,
            BuiltIn::WorkgroupId => workgroup_id,
            BuiltIn::GlobalInvocationId => workgroup_id * self.size[axis] + local_id,
            BuiltIn::WorkgroupSize => builder.int(self.size[axis]),
            BuiltIn::NumWorkgroups => {
                Record(builder.argument(0)).int(offset_of!(DispatchData, workgroup_count) + 4 * axis)
            }
            _ => return None,
        })
    }
}

impl<'b> Stage<'b> for ComputeStage<'b> {
    fn load_input(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Val<'b> {
        let value = match slot {
            Slot::BuiltIn { name, element } => self.built_in(name, element as usize),
            Slot::User { .. } => None,
        };
        super::input(self.index.builder(), value, ty)
    }

    fn workgroup_memory(&mut self) -> Option<Val<'b>> {
        Some(Record(self.index.builder().argument(1)).address(offset_of!(Workgroup, memory)))
    }
}
