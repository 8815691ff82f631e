//! Taking ray queries to their next candidate or to their end.
//!
//! Up to 16 rays are under way at once. Each round gives every ray one step, sorted by the kind of step, so that the processor
//! overlaps them and has few branches to guess. No ray's steps depend on another's.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::journey::{Journey, NextStep, OpenStructures};
use super::query::{self, LaneColumn, each_lane, phase};
use super::walk::BoxesMet;
use crate::device::Runtime;
use crate::jit::Builder;
use crate::jit::ir::{HostFunction, Local};
use crate::resource::AddressSpace;
use crate::simd::{Simd, Vectorized};

const RAYS_UNDER_WAY: usize = 16;

/// What traversal needs of a device. The address tables of compiled shaders point to it, so it outlives them.
pub struct Tracer {
    runtime: Arc<Runtime>,
    /// The device's memory, outside which no structure lies. A device with none has only misses.
    space: Option<Arc<AddressSpace>>,
}

impl Tracer {
    pub fn new(runtime: &Arc<Runtime>, space: Option<&Arc<AddressSpace>>) -> Self {
        Self { runtime: runtime.clone(), space: space.cloned() }
    }

    pub fn space(&self) -> Option<&AddressSpace> {
        self.space.as_deref()
    }

    /// Emits a call that takes the queries of the active lanes on. They start at the first element of the local.
    pub fn emit_proceed(&self, builder: &Builder, queries: Local) {
        builder.call(proceed_lanes as HostFunction, builder.host_address(self), queries);
    }

    /// Takes each query to its next candidate or to its end.
    ///
    /// # Safety
    /// Each column has the rows of a query. Nothing writes or frees the structures that they lead to meanwhile.
    pub unsafe fn proceed(&self, queries: &[LaneColumn]) {
        let Some(space) = &self.space else {
            return queries.iter().for_each(|query| query.set(query::PHASE, phase::ENDED));
        };
        // SAFETY: the caller's promise.
        self.runtime.settings.simd.dispatch(&mut unsafe { Traversal::new(&self.runtime, space) }, queries);
    }
}

/// # Safety
/// The arguments are those that [`Tracer::emit_proceed`] emits.
unsafe extern "C" fn proceed_lanes(tracer: u64, rows: *mut u32, active: u32) {
    // A panic has printed its message, and cannot unwind through compiled code.
    // SAFETY: the tracer outlives the caller, the local starts with a query, and the application keeps the structures that its
    // shaders use as they are.
    let _ = catch_unwind(AssertUnwindSafe(|| unsafe {
        let tracer = &*(tracer as *const Tracer);
        let lanes = tracer.runtime.settings.isa.lanes() as usize;
        let (mut queries, mut count) = ([LaneColumn::new(rows, lanes, 0); 16], 0);
        for (query, lane) in queries.iter_mut().zip(each_lane(active)) {
            (*query, count) = (LaneColumn::new(rows, lanes, lane), count + 1);
        }
        tracer.proceed(&queries[..count]);
    }));
}

struct Traversal<'a> {
    runtime: &'a Runtime,
    structures: OpenStructures<'a>,
}

/// For each [`NextStep`], a field with a bit for each ray that waits for it.
struct Waiting(u128);

impl Waiting {
    const EVERY_RAY: u128 = (1 << RAYS_UNDER_WAY) - 1;
    const ALL_IDLE: u128 = Self::EVERY_RAY << (NextStep::Idle as usize * RAYS_UNDER_WAY);

    #[inline(always)]
    fn take(&mut self, step: NextStep) -> impl Iterator<Item = usize> + Clone + use<> {
        let shift = step as usize * RAYS_UNDER_WAY;
        let rays = self.0 >> shift & Self::EVERY_RAY;
        self.0 ^= rays << shift;
        each_lane(rays as u32)
    }

    #[inline(always)]
    fn add(&mut self, ray: usize, step: NextStep) {
        self.0 |= 1 << (step as usize * RAYS_UNDER_WAY + ray);
    }
}

impl<'a> Traversal<'a> {
    /// # Safety
    /// Nothing writes or frees the structures that its rays lead to, while it lives.
    #[inline(always)]
    unsafe fn new(runtime: &'a Runtime, space: &'a AddressSpace) -> Self {
        // SAFETY: the caller's promise.
        Self { runtime, structures: unsafe { OpenStructures::new(space) } }
    }
}

impl Vectorized<&[LaneColumn]> for Traversal<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, queries: &[LaneColumn]) {
        let (Self { runtime, structures }, mut queries) = (self, queries.iter());
        let mut journeys = [Journey::default(); RAYS_UNDER_WAY];
        let (mut met, mut crossed) = ([BoxesMet::default(); RAYS_UNDER_WAY], [0; RAYS_UNDER_WAY]);
        let mut waiting = Waiting(Waiting::ALL_IDLE);
        while !runtime.is_lost() {
            if queries.len() != 0 {
                for ray in waiting.take(NextStep::Idle) {
                    let next = queries
                        .next()
                        .map_or(NextStep::Idle, |&query| journeys[ray].begin(query, structures));
                    waiting.add(ray, next);
                }
            } else if waiting.0 == Waiting::ALL_IDLE {
                return;
            }
            // What follows a test waits for all of it, and would keep the processor from reaching the next ray's test.
            let (at_boxes, at_triangles) = (waiting.take(NextStep::Boxes), waiting.take(NextStep::Triangles));
            for ray in at_boxes.clone() {
                met[ray] = journeys[ray].test_boxes(simd);
            }
            for ray in at_triangles.clone() {
                crossed[ray] = journeys[ray].test_triangles(simd);
            }
            for ray in at_boxes {
                waiting.add(ray, journeys[ray].follow_boxes(met[ray]));
            }
            for ray in at_triangles {
                waiting.add(ray, journeys[ray].follow_triangles(crossed[ray]));
            }
            for ray in waiting.take(NextStep::Primitive) {
                waiting.add(ray, journeys[ray].meet_primitive(structures));
            }
            for ray in waiting.take(NextStep::Crossing) {
                waiting.add(ray, journeys[ray].cross_triangle(simd));
            }
            for ray in waiting.take(NextStep::Leave) {
                waiting.add(ray, journeys[ray].leave());
            }
        }
    }
}
