//! Kernels that run in workgroups, as vectors of consecutive local invocations: compute, task, mesh and cluster culling.
//!
//! Each call is given a [`Workgroup`]. A shader with barriers runs as a group of instances, one for each vector.
//! One without loops over the vectors itself, so that what they share is computed once. A shader that may spin has an
//! instance for each subgroup: lanes of one vector wait for each other at the end of every loop, and subgroups must not.

use std::mem::offset_of;

use spirv::BuiltIn;

use super::abi::{INSTANCE_ARGUMENT, StageArgs, Workgroup};
use super::{AbiStruct, Context, argument};
use crate::device::limits::SUBGROUP_SIZE;
use crate::jit::ir::{Binary, Function};
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::spirv::Usage;
use crate::spirv::environment::{Slot, Stage};

pub fn invocations(usage: &Usage) -> u32 {
    usage.local_size.iter().product()
}

/// How many instances of the kernel make a workgroup.
pub fn instances(usage: &Usage, lanes: u32) -> u32 {
    if usage.has_barrier || usage.may_spin { invocations(usage).div_ceil(width(usage, lanes)) } else { 1 }
}

/// How many invocations a vector runs.
fn width(usage: &Usage, lanes: u32) -> u32 {
    if usage.may_spin { SUBGROUP_SIZE } else { lanes }
}

/// Emits the shader for each vector, in the stage that `stage` makes of its invocations.
pub(super) fn emit<'b, S: Stage<'b>>(
    builder: &'b Builder,
    context: Context<'_>,
    stage: impl FnOnce(Invocation<'b>) -> S,
) {
    let usage = context.program.usage();
    let (count, width) = (invocations(usage), width(usage, builder.lanes()));
    let run = |first| {
        let invocation = Invocation::new(first, width, usage.local_size);
        let invocation = if usage.in_quads { invocation.in_quads() } else { invocation };
        let mut exists =
            if count.is_multiple_of(width) { builder.bool(true) } else { invocation.lane.below(count) };
        if width < builder.lanes() {
            exists = exists & builder.lane_index().below(width);
        }
        builder.when(exists, || context.emit(builder, &mut stage(invocation)));
    };
    match usage.has_barrier || usage.may_spin {
        _ if count <= width => run(builder.int(0)),
        true => run(builder.argument(INSTANCE_ARGUMENT as _).narrow() * width),
        false => builder.count(builder.int(0), builder.int(count), width, run),
    }
}

/// The kernel of a compute or a task shader. A task's outputs are three words: the count of its mesh workgroups.
pub fn build(name: &str, context: Context<'_>, lanes: u32) -> Function {
    let builder = Builder::new(name, lanes);
    emit(&builder, context, |invocation| invocation);
    builder.finish()
}

#[derive(Clone, Copy)]
pub(super) struct Invocation<'b> {
    size: [u32; 3],
    workgroup: AbiStruct<'b>,
    /// The index of each lane, counted through all the vectors of the workgroup.
    lane: Val<'b>,
    /// The `LocalInvocationIndex`.
    pub index: Val<'b>,
    local_id: [Val<'b>; 3],
}

impl<'b> Invocation<'b> {
    /// `first` is a multiple of `count`, which is how many invocations the vector runs.
    fn new(first: Val<'b>, count: u32, size: [u32; 3]) -> Self {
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
            [width, ..] if width.is_multiple_of(count) => {
                let [x, y, z] = split(first);
                [x + lane, y, z]
            }
            _ => split(index),
        };
        Invocation {
            size,
            workgroup: AbiStruct(argument(builder, offset_of!(StageArgs, call))),
            lane: index,
            index,
            local_id,
        }
    }

    /// Deals out the invocations so that each four lanes are a square, as in a fragment shader.
    fn in_quads(self) -> Self {
        let ([width, height, _], lane) = (self.size, self.lane);
        let quad = lane >> 2;
        let x = quad.binary(Binary::URem, width / 2) * 2 + (lane & 1);
        let row = quad.binary(Binary::UDiv, width / 2) * 2 + (lane >> 1 & 1);
        let local_id = [x, row.binary(Binary::URem, height), row.binary(Binary::UDiv, height)];
        Invocation { index: row * width + x, local_id, ..self }
    }

    pub fn outputs(self) -> Memory<'b> {
        Memory::unchecked(self.workgroup.address(offset_of!(Workgroup, outputs)), Stability::Mutable)
    }

    fn built_in(&self, name: BuiltIn, axis: usize) -> Option<Val<'b>> {
        let builder = self.index.builder();
        let local_id = *self.local_id.get(axis)?;
        let workgroup_id = self.workgroup.int(offset_of!(Workgroup, id) + 4 * axis);
        Some(match name {
            BuiltIn::LocalInvocationIndex => self.index,
            BuiltIn::SubgroupId => self.lane >> SUBGROUP_SIZE.ilog2(),
            BuiltIn::LocalInvocationId => local_id,
            BuiltIn::WorkgroupId => workgroup_id,
            BuiltIn::GlobalInvocationId => workgroup_id * self.size[axis] + local_id,
            BuiltIn::WorkgroupSize => builder.int(self.size[axis]),
            BuiltIn::NumWorkgroups => self.workgroup.int(offset_of!(Workgroup, count) + 4 * axis),
            _ => return super::draw_parameter(builder, name),
        })
    }
}

impl<'b> Stage<'b> for Invocation<'b> {
    fn load_input(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Val<'b> {
        let value = match slot {
            Slot::BuiltIn { name, element } => self.built_in(name, element as usize),
            Slot::User { .. } => None,
        };
        super::input(self.index.builder(), value, ty)
    }

    fn workgroup_memory(&mut self) -> Option<Val<'b>> {
        Some(self.workgroup.address(offset_of!(Workgroup, memory)))
    }

    fn task_payload(&mut self) -> Option<Val<'b>> {
        Some(self.workgroup.address(offset_of!(Workgroup, payload)))
    }

    fn emit_mesh_tasks(&mut self, count: [Val<'b>; 3]) {
        self.index.builder().when(self.index.eq(0), || self.outputs().store(0, &count));
    }
}
