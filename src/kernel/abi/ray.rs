//! What the kernels of a ray tracing pipeline share with the scheduler that runs them.
//!
//! A shader that traces a ray or calls another shader writes its operands to a local, its *request*, and waits at a barrier. The
//! shader that is called reads and writes that local in place, in the waiting caller's frame.

use super::pointer::{MutPtr, Ptr};
use crate::resource::DeviceAddress;

/// The rows of a request. It starts with a ray query.
pub mod request {
    use crate::ray::query;

    pub const LAUNCH_ID: u32 = query::WORDS;
    /// The flags as the shader gave them. Those of the query have the pipeline's too.
    pub const FLAGS: u32 = LAUNCH_ID + 3;
    pub const RECORD_OFFSET: u32 = FLAGS + 1;
    pub const RECORD_STRIDE: u32 = RECORD_OFFSET + 1;
    /// The index of the miss shader, or of the callable shader.
    pub const INDEX: u32 = RECORD_STRIDE + 1;
    /// What has become of the candidate, which is one of [`super::verdict`].
    pub const VERDICT: u32 = INDEX + 1;
    /// The first word of the payload, or of the callable data.
    pub const PAYLOAD: u32 = VERDICT + 1;
}

/// What an any-hit shader makes of a candidate.
pub mod verdict {
    pub const ACCEPT: u32 = 0;
    pub const IGNORE: u32 = 1;
    pub const TERMINATE: u32 = 2;
}

/// What a shader waits for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum RequestKind {
    Trace,
    Call,
    /// An intersection shader has made a hit the candidate of its own caller. Its request has one row, which is the index of
    /// the invocation.
    Report,
}

/// The scheduler, as the instances of one kernel see it.
pub trait RequestServer {
    /// Takes the requests of some lanes of a vector, which then waits at a barrier.
    ///
    /// # Safety
    /// `rows` is a request of this kind, which stays in place until the vector has been through [`RequestServer::finish`].
    unsafe fn submit(&mut self, kind: RequestKind, rows: *mut u32, active: u32);

    /// Serves all the requests that have been taken, unless this vector's have been served already.
    ///
    /// # Safety
    /// Every vector whose requests have not been served is waiting.
    unsafe fn finish(&mut self, rows: *mut u32);
}

/// The invocations that a kernel of a ray tracing pipeline runs, with an instance for each vector.
#[repr(C)]
pub struct RayCall<'a> {
    /// Points to a `&mut dyn RequestServer`, which the kernel's host functions borrow.
    pub server: MutPtr<'a, ()>,
    /// The start of the memory that the requests of all the callers lie in.
    pub callers: u64,
    /// The offset in that memory of each invocation's word in the first row. This array and the next have room for a whole
    /// last vector.
    pub columns: Ptr<'a, u32>,
    /// The offset in the table of the data of each invocation's shader record.
    pub records: Ptr<'a, u32>,
    /// The shader binding table.
    pub table: DeviceAddress,
    pub table_bytes: u32,
    pub caller_bytes: u32,
    pub count: u32,
    pub launch_size: [u32; 3],
    /// The first `LaunchIdKHR` of the tile that a ray generation shader runs. It has no callers, and one record.
    pub tile_origin: [u32; 3],
    /// The base-2 logarithm of the tile's width, which is at least one vector.
    pub tile_width_log2: u32,
}
