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

/// Whether a shader can tell which of its invocations share a vector, so that each workgroup must keep its order.
fn keeps_order(usage: &Usage) -> bool {
    usage.has_barrier || usage.has_subgroups
}

/// The lanes that a workgroup takes if it keeps its order: whole subgroups.
fn padded_size(usage: &Usage) -> u32 {
    invocations(usage).next_multiple_of(SUBGROUP_SIZE)
}

/// How many workgroups along an axis fill a whole number of vectors.
pub fn packing_multiple(usage: &Usage, axis: usize, lanes: u32) -> u32 {
    let size = if keeps_order(usage) { padded_size(usage) } else { usage.local_size[axis] };
    lanes >> size.trailing_zeros().min(lanes.ilog2())
}

/// Picks the axis along which the lanes of a compute kernel run on from one workgroup into the next, if they should.
///
/// That fills the vector. Where the order of invocations is free, `GlobalInvocationId` then steps by lane along that axis
/// and is uniform along the other two, whatever the workgroup's shape, which turns gathers into plain loads.
pub fn packing_axis(usage: &Usage, count: [u32; 3], lanes: u32) -> Option<u8> {
    if usage.workgroup_bytes > 0 || usage.has_derivative_groups || usage.waits_in_loop {
        return None;
    }
    if keeps_order(usage) {
        let axis = count.iter().position(|&count| count > 1).unwrap_or(0);
        return (padded_size(usage) <= lanes
            || padded_size(usage).is_multiple_of(lanes) && !usage.has_barrier)
            .then_some(axis as u8);
    }
    let (size, lanes) = (usage.local_size.map(u64::from), u64::from(lanes));
    // What follows from `WorkgroupId` would differ among the lanes, which pays only if they would otherwise be idle.
    let names_workgroup = usage.inputs.contains(&Slot::BuiltIn { name: BuiltIn::WorkgroupId, element: 0 });
    let is_small = 2 * u64::from(invocations(usage)) <= lanes;
    if names_workgroup && !is_small && !size[0].is_multiple_of(lanes) {
        return None;
    }
    let fills_half = |&axis: &usize| 2 * size[axis] * u64::from(count[axis]) >= lanes;
    (0..if is_small { 3 } else { 1 }).find(fills_half).map(|axis| axis as u8)
}

/// The kernel of a compute shader that runs [`Workgroup::span`] workgroups, which follow each other along an axis.
pub fn build_packed(context: Context<'_>, axis: usize, lanes: u32) -> Function {
    let (builder, usage) = (Builder::new("compute", lanes), context.program.usage());
    let (size, zero, lane) = (usage.local_size, builder.int(0), builder.lane_index());
    let workgroup = AbiStruct(argument(&builder, offset_of!(StageArgs, call)));
    // The lanes that each workgroup takes before the next one starts.
    let pitch = if keeps_order(usage) { padded_size(usage) } else { size[axis] };
    let (extent, stays_inside) =
        (workgroup.int(offset_of!(Workgroup, span)) * pitch, pitch.is_multiple_of(lanes));
    builder.count(zero, extent, lanes, |first| {
        let along = first + lane;
        let [skipped, start] = divide(if stays_inside { first } else { along }, pitch);
        let inside = if stays_inside { start + lane } else { start };
        let exists = if stays_inside { builder.bool(true) } else { along.below(extent) };
        if keeps_order(usage) {
            let local_id = if stays_inside { local_id(start, lanes, size) } else { split(inside, size) };
            let packed = Some(PackedPosition { axis, skipped, along: skipped * size[axis] + local_id[axis] });
            let exists =
                if pitch == invocations(usage) { exists } else { exists & inside.below(invocations(usage)) };
            return builder.when(exists, || {
                context.emit(
                    &builder,
                    &mut Invocation { size, workgroup, lane: inside, index: inside, local_id, packed },
                );
            });
        }
        let [second, third] = [[1, 2], [0, 2], [0, 1]][axis];
        let run_row = |row| {
            let mut local_id = [inside; 3];
            [local_id[third], local_id[second]] = divide(row, size[second]);
            let index = (local_id[2] * size[1] + local_id[1]) * size[0] + local_id[0];
            let packed = Some(PackedPosition { axis, skipped, along });
            context.emit(&builder, &mut Invocation { size, workgroup, lane: index, index, local_id, packed });
        };
        builder.when(exists, || match size[second] * size[third] {
            1 => run_row(zero),
            rows => builder.count(zero, builder.int(rows), 1, run_row),
        });
    });
    builder.finish()
}

/// The `LocalInvocationId` of a `LocalInvocationIndex`.
fn split(index: Val<'_>, size: [u32; 3]) -> [Val<'_>; 3] {
    if let [_, 1, 1] = size {
        return [index, index.like(0), index.like(0)];
    }
    let [rows, x] = divide(index, size[0]);
    let [z, y] = divide(rows, size[1]);
    [x, y, z]
}

/// The `LocalInvocationId` of a vector that runs `count` invocations from `first` on, which is a multiple of that.
fn local_id(first: Val<'_>, count: u32, size: [u32; 3]) -> [Val<'_>; 3] {
    let lane = first.builder().lane_index();
    // Where a vector stays inside one row, x steps by lane and the others are uniform. Saying so here is what
    // turns most of a compute shader's gathers into plain loads.
    if size[0].is_multiple_of(count) {
        let [x, y, z] = split(first, size);
        return [x + lane, y, z];
    }
    split(first + lane, size)
}

/// Gives the quotient and the remainder.
fn divide(value: Val<'_>, divisor: u32) -> [Val<'_>; 2] {
    [Binary::UDiv, Binary::URem].map(|op| value.binary(op, divisor))
}

/// Where an invocation lies in a span of workgroups.
#[derive(Clone, Copy)]
struct PackedPosition<'b> {
    axis: usize,
    /// The workgroups, and the invocations, that come before it along the axis.
    skipped: Val<'b>,
    along: Val<'b>,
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
    packed: Option<PackedPosition<'b>>,
}

impl<'b> Invocation<'b> {
    /// `first` is a multiple of `count`, which is how many invocations the vector runs.
    fn new(first: Val<'b>, count: u32, size: [u32; 3]) -> Self {
        let builder = first.builder();
        let (index, local_id) = (first + builder.lane_index(), local_id(first, count, size));
        Invocation {
            size,
            workgroup: AbiStruct(argument(builder, offset_of!(StageArgs, call))),
            lane: index,
            index,
            local_id,
            packed: None,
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
        let packed = self.packed.filter(|packed| packed.axis == axis);
        Some(match name {
            BuiltIn::LocalInvocationIndex => self.index,
            BuiltIn::SubgroupId => self.lane >> SUBGROUP_SIZE.ilog2(),
            BuiltIn::LocalInvocationId => local_id,
            BuiltIn::WorkgroupId => packed.map_or(workgroup_id, |packed| workgroup_id + packed.skipped),
            BuiltIn::GlobalInvocationId => {
                workgroup_id * self.size[axis] + packed.map_or(local_id, |packed| packed.along)
            }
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
            Slot::User { .. } | Slot::Barycentric { .. } => None,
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
