//! The kernels of the six stages of a ray tracing pipeline. Each runs as a group, with an instance for each vector.
//!
//! Every shader is a kernel by itself, so a pipeline of many materials compiles only those that are hit, and a library links with
//! no compiling.

use std::mem::offset_of;
use std::panic::{AssertUnwindSafe, catch_unwind};

use spirv::BuiltIn;

use super::abi::ray::{RayCall, RequestKind, RequestServer, request, verdict};
use super::abi::{INSTANCE_ARGUMENT, StageArgs};
use super::{AbiStruct, Context, argument};
use crate::device::limits::GROUP_HANDLE_BYTES;
use crate::jit::ir::{Function, HostFunction, Local};
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::ray::query::{self, hit, phase};
use crate::ray::{HitReader, RayOperands};
use crate::resource::HeapLayout;
use crate::spirv::Model;
use crate::spirv::environment::{IncomingVariable, RayStage, Slot, Stage};

/// The key of a kernel of a ray tracing pipeline.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct RayKey {
    /// The words of payload in each request. No shader of the pipeline has more, so none can reach past its caller's.
    pub payload_words: u32,
}

pub fn build(context: Context<'_>, key: RayKey, lanes: u32) -> Function {
    let builder = Builder::new("ray tracing", lanes);
    emit(&builder, context, key);
    builder.finish()
}

fn emit(builder: &Builder, context: Context<'_>, key: RayKey) {
    let (model, lanes) = (context.program.model(), builder.lanes());
    let call = AbiStruct(argument(builder, offset_of!(StageArgs, call)));
    let first = builder.argument(INSTANCE_ARGUMENT as _).narrow() * lanes;
    let (index, zero) = (first + builder.lane_index(), builder.int(0));
    let per_invocation =
        |field| Memory::unchecked(call.address(field), Stability::Constant).load(index << 2, Type::I32);
    let (mut tile_id, mut column, mut record) = (None, zero, builder.int(GROUP_HANDLE_BYTES));
    let exists = if model == Model::RayGeneration {
        let origin = [0, 4, 8].map(|axis| call.int(offset_of!(RayCall, tile_origin) + axis));
        let size = [0, 4].map(|axis| call.int(offset_of!(RayCall, launch_size) + axis));
        let shift = call.int(offset_of!(RayCall, tile_width_log2));
        let row = first >> shift;
        let id = [origin[0] + (first - (row << shift)) + builder.lane_index(), origin[1] + row, origin[2]];
        tile_id = Some(id);
        id[0].below(size[0]) & id[1].below(size[1])
    } else {
        (column, record) =
            (per_invocation(offset_of!(RayCall, columns)), per_invocation(offset_of!(RayCall, records)));
        index.below(call.int(offset_of!(RayCall, count)))
    };
    let rows = if context.program.usage().calls_shaders { request::PAYLOAD + key.payload_words } else { 1 };
    let mut invocation =
        RayInvocation { model, call, index, tile_id, column, record, request: builder.local(rows) };
    builder.when(exists, || {
        if !context.layout.heaps.as_ref().is_some_and(HeapLayout::reads_shader_record) {
            return context.emit(builder, &mut invocation);
        }
        // The address of an image's descriptor must be uniform, so lanes with different records take turns.
        builder.repeat(false, |again| {
            invocation.record = record.first();
            builder.jump_if(record.ne(invocation.record), again);
            context.emit(builder, &mut invocation);
        });
    });
}

struct RayInvocation<'b> {
    model: Model,
    call: AbiStruct<'b>,
    index: Val<'b>,
    /// The `LaunchIdKHR` of a ray generation shader. Any other has it from its caller.
    tile_id: Option<[Val<'b>; 3]>,
    column: Val<'b>,
    record: Val<'b>,
    /// The shader's own request, which all its calls use in turn.
    request: Local,
}

impl<'b> RayInvocation<'b> {
    /// The memory of the caller's request, and the offset of this invocation's word in a row of it.
    fn place(&self, row: u32) -> (Memory<'b>, Val<'b>) {
        let (base, size) =
            (self.call.address(offset_of!(RayCall, callers)), offset_of!(RayCall, caller_bytes));
        let memory = Memory::of_application(base, self.call.int(size), Stability::Mutable);
        (Memory { is_clustered: true, ..memory }, self.column + 4 * row * base.builder().lanes())
    }

    fn read(&self, row: u32) -> Val<'b> {
        let (memory, offset) = self.place(row);
        memory.load(offset, Type::I32)
    }

    fn write(&self, row: u32, value: Val<'b>) {
        let (memory, offset) = self.place(row);
        memory.store(offset, &[value.bits()]);
    }

    /// The first row of the hit that the shader runs for.
    fn hit(&self) -> u32 {
        if matches!(self.model, Model::AnyHit | Model::Intersection) {
            query::CANDIDATE
        } else {
            query::COMMITTED
        }
    }

    fn launch_id(&self, axis: u32) -> Val<'b> {
        self.tile_id.map_or_else(|| self.read(request::LAUNCH_ID + axis), |id| id[axis as usize])
    }

    fn built_in(&self, name: BuiltIn, element: usize) -> Option<Val<'b>> {
        let reader = HitReader { row: &|row| self.read(row), first: self.hit() };
        let axis = (element < 3).then_some(element as u32);
        Some(match name {
            BuiltIn::LaunchIdKHR => self.launch_id(axis?),
            BuiltIn::LaunchSizeKHR => self.call.int(offset_of!(RayCall, launch_size) + 4 * axis? as usize),
            BuiltIn::WorldRayOriginKHR => self.read(query::ORIGIN + axis?),
            BuiltIn::WorldRayDirectionKHR => self.read(query::DIRECTION + axis?),
            BuiltIn::RayTminKHR => self.read(query::T_MIN),
            BuiltIn::RayTmaxKHR if self.model == Model::AnyHit => reader.word(hit::T),
            BuiltIn::RayTmaxKHR => self.read(query::COMMITTED + hit::T),
            BuiltIn::IncomingRayFlagsKHR => self.read(request::FLAGS),
            BuiltIn::CullMaskKHR => self.read(query::CULL_MASK),
            BuiltIn::PrimitiveId => reader.word(hit::PRIMITIVE),
            BuiltIn::RayGeometryIndexKHR => reader.word(hit::GEOMETRY),
            BuiltIn::InstanceId => reader.word(hit::INSTANCE),
            BuiltIn::InstanceCustomIndexKHR => reader.word(hit::CUSTOM_INDEX),
            BuiltIn::HitKindKHR => reader.word(hit::KIND),
            BuiltIn::ObjectRayOriginKHR => *reader.object_vector(query::ORIGIN).get(element)?,
            BuiltIn::ObjectRayDirectionKHR => *reader.object_vector(query::DIRECTION).get(element)?,
            BuiltIn::ObjectToWorldKHR => *reader.object_to_world().get(element)?,
            BuiltIn::WorldToObjectKHR => *reader.world_to_object().get(element)?,
            BuiltIn::HitTriangleVertexPositionsKHR => *reader.vertices().get(element)?,
            _ => return None,
        })
    }

    /// Hands the request to the scheduler, and waits until it has been served.
    fn wait_for(&self, kind: RequestKind) {
        let builder = self.index.builder();
        let submit: HostFunction = match kind {
            RequestKind::Trace => submit::<{ RequestKind::Trace as u8 }>,
            RequestKind::Call => submit::<{ RequestKind::Call as u8 }>,
            RequestKind::Report => submit::<{ RequestKind::Report as u8 }>,
        };
        let server = self.call.address(offset_of!(RayCall, server));
        builder.call(submit, server, self.request);
        builder.barrier();
        builder.call(finish, server, self.request);
    }

    /// Makes a request that has a payload, and replaces that by what the shaders have left of it.
    fn call_with(&self, kind: RequestKind, index: Val<'b>, payload: &mut [Val<'b>]) {
        let builder = index.builder();
        (0..3).for_each(|axis| builder.set(self.request, request::LAUNCH_ID + axis, self.launch_id(axis)));
        builder.set(self.request, request::INDEX, index);
        (request::PAYLOAD..).zip(&*payload).for_each(|(row, &word)| builder.set(self.request, row, word));
        self.wait_for(kind);
        (request::PAYLOAD..)
            .zip(payload)
            .for_each(|(row, word)| *word = builder.get(self.request, row, Type::I32));
    }
}

impl<'b> Stage<'b> for RayInvocation<'b> {
    fn load_input(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Val<'b> {
        let value = match slot {
            Slot::BuiltIn { name, element } => self.built_in(name, element as usize),
            Slot::User { .. } | Slot::Barycentric { .. } => None,
        };
        super::input(self.index.builder(), value, ty)
    }

    fn rays(&mut self) -> Option<&mut dyn RayStage<'b>> {
        Some(self)
    }
}

impl<'b> RayStage<'b> for RayInvocation<'b> {
    fn load_incoming(&mut self, variable: IncomingVariable, word: u32) -> Val<'b> {
        match variable {
            IncomingVariable::Payload => self.read(request::PAYLOAD + word),
            IncomingVariable::Attributes => self.read(self.hit() + hit::ATTRIBUTES + word),
        }
    }

    fn store_payload(&mut self, word: u32, value: Val<'b>) {
        self.write(request::PAYLOAD + word, value);
    }

    fn shader_record(&mut self) -> (Memory<'b>, Val<'b>) {
        let (table, size) = (self.call.address(offset_of!(RayCall, table)), offset_of!(RayCall, table_bytes));
        (Memory::of_application(table, self.call.int(size), Stability::Constant), self.record)
    }

    fn trace(&mut self, ray: RayOperands<'b>, [offset, stride, miss]: [Val<'b>; 3], payload: &mut [Val<'b>]) {
        let builder = self.index.builder();
        ray.start(self.request, builder.int(0));
        builder.set(self.request, request::FLAGS, ray.flags);
        builder.set(self.request, request::RECORD_OFFSET, offset & 0xf);
        builder.set(self.request, request::RECORD_STRIDE, stride & 0xf);
        self.call_with(RequestKind::Trace, miss & 0xffff, payload);
    }

    fn execute_callable(&mut self, index: Val<'b>, data: &mut [Val<'b>]) {
        self.call_with(RequestKind::Call, index, data);
    }

    fn report(&mut self, t: Val<'b>, kind: Val<'b>, attributes: &[Val<'b>]) -> [Val<'b>; 2] {
        let builder = t.builder();
        let [t_min, t_max] =
            [query::T_MIN, query::COMMITTED + hit::T].map(|row| self.read(row).bitcast(Type::F32));
        let outcome = builder.either(t_min.le(t) & t.le(t_max), 2, |is_in_range| {
            if !is_in_range {
                return [builder.bool(false); 2].into_iter().collect();
            }
            self.write(query::CANDIDATE + hit::T, t);
            self.write(query::CANDIDATE + hit::KIND, kind);
            (query::CANDIDATE + hit::ATTRIBUTES..)
                .zip(attributes)
                .for_each(|(row, &word)| self.write(row, word));
            builder.set(self.request, 0, self.index);
            self.wait_for(RequestKind::Report);
            let is_accepted = self.read(request::VERDICT).ne(verdict::IGNORE);
            [is_accepted, self.read(query::PHASE).eq(phase::ENDED)].into_iter().collect()
        });
        [outcome[0], outcome[1]]
    }

    fn end_any_hit(&mut self, terminates: bool) {
        let verdict = if terminates { verdict::TERMINATE } else { verdict::IGNORE };
        self.write(request::VERDICT, self.index.like(verdict));
    }
}

/// Lends the server to `work`. A panic has printed its message, and cannot unwind through compiled code.
///
/// # Safety
/// `server` is the [`RayCall::server`] of a kernel that is running on this thread.
unsafe fn with_server(server: u64, work: impl FnOnce(&mut dyn RequestServer)) {
    // SAFETY: the caller's promise. One instance runs at a time, so no other borrow exists.
    let _ =
        catch_unwind(AssertUnwindSafe(|| work(unsafe { &mut **(server as *mut &mut dyn RequestServer) })));
}

/// # Safety
/// The arguments are those that [`RayInvocation::wait_for`] emits.
unsafe extern "C" fn submit<const KIND: u8>(server: u64, rows: *mut u32, active: u32) {
    let kind = [RequestKind::Trace, RequestKind::Call, RequestKind::Report][usize::from(KIND)];
    // SAFETY: the request is a local, whose frame stays in place while its instance waits.
    unsafe { with_server(server, |server| server.submit(kind, rows, active)) }
}

/// # Safety
/// The arguments are those that [`RayInvocation::wait_for`] emits.
unsafe extern "C" fn finish(server: u64, rows: *mut u32, _active: u32) {
    // SAFETY: a barrier has opened, so each instance has ended or waits.
    unsafe { with_server(server, |server| server.finish(rows)) }
}
