//! Running one shader on a list of invocations, and serving the requests that it makes: "Ray Intersection Confirmation" and
//! "Ray Result Determination".

use spirv::RayFlags;

use super::launch::RayLaunch;
use super::regroup::{InvocationList, ShaderInvocation};
use crate::jit::Scratch;
use crate::kernel::abi::ray::{RayCall, RequestKind, RequestServer, request, verdict};
use crate::kernel::abi::{MutPtr, Ptr, StageArgs, padded};
use crate::ray::query::{self, LaneColumn, each_lane, hit, phase};
use crate::resource::DeviceAddress;
use crate::spirv::Model;

/// The most shaders that may wait for each other. It leaves room for callable shaders on top of the limit on recursion.
const MAX_NESTING: usize = 256;

/// The memory of one thread, for the length of a launch.
#[derive(Default)]
pub struct RayWorker {
    /// The memory of the levels that no shader is running on, the next one last.
    spare: Vec<CallLevel>,
    /// The number of shaders that are running or waiting.
    nesting: usize,
    /// A zero for each shader of the pipeline.
    counts: Vec<u32>,
}

/// The memory of one shader while it runs.
#[derive(Default)]
struct CallLevel {
    scratch: Scratch,
    columns: Vec<u32>,
    records: Vec<u32>,
    requests: Requests,
}

/// The requests that the instances of one shader have made.
#[derive(Default)]
struct Requests {
    /// The addresses of the locals whose vectors wait.
    waiting: Vec<usize>,
    traces: Vec<LaneColumn>,
    /// The rays of `traces` that have not ended.
    travelling: Vec<LaneColumn>,
    /// The rays that have a candidate which is accepted unless an any-hit shader objects.
    candidates: Vec<LaneColumn>,
    invocations: InvocationList,
}

/// The invocations that a shader runs on.
#[derive(Clone, Copy)]
enum Invocations<'a> {
    Tile { origin: [u32; 3], size: [u32; 2] },
    Called(&'a [ShaderInvocation]),
}

impl RayWorker {
    /// Runs the ray generation shader on a tile, and all the shaders that it leads to.
    pub fn generate(&mut self, launch: &RayLaunch<'_>, shader: u32, origin: [u32; 3], size: [u32; 2]) {
        self.counts.resize(launch.pipeline.shaders().len(), 0);
        self.run(launch, shader, Invocations::Tile { origin, size });
    }

    fn run(&mut self, launch: &RayLaunch<'_>, shader: u32, invocations: Invocations<'_>) {
        let (compiler, lanes) = (launch.compiler, launch.compiler.lanes());
        if self.nesting == MAX_NESTING {
            compiler.runtime.lose("the shaders of a ray tracing pipeline call each other too deeply");
        }
        if !compiler.runtime.is_running() {
            return;
        }
        let (origin, width, count, called) = match invocations {
            Invocations::Tile { origin, size: [width, height] } => (origin, width, width * height, &[][..]),
            Invocations::Called(list) => ([0; 3], 1, list.len() as u32, list),
        };
        // The callers are instances of one shader, so their requests lie in one block of scratch memory.
        let addresses = called.iter().map(|invocation| invocation.caller.address());
        let (first, last) = (addresses.clone().min().unwrap_or(0), addresses.clone().max().unwrap_or(0));
        let rows = request::PAYLOAD + launch.pipeline.key().payload_words;
        let Ok(span) = i32::try_from(last - first + 4 * u64::from((rows - 1) * lanes + 1)) else {
            return compiler.runtime.lose("the variables of a ray tracing shader are too large");
        };
        let mut level = self.spare.pop().unwrap_or_default();
        let CallLevel { scratch, columns, records, requests } = &mut level;
        fill(columns, addresses.map(|address| (address - first) as u32));
        fill(records, called.iter().map(|invocation| invocation.record));

        self.nesting += 1;
        let mut server: &mut dyn RequestServer = &mut Scheduler { launch, worker: self, called, requests };
        let table = launch.table(shader);
        let call = RayCall {
            server: MutPtr::new(&mut server).cast(),
            callers: first,
            columns: Ptr::to_slice(columns),
            records: Ptr::to_slice(records),
            table: DeviceAddress(table.address),
            table_bytes: table.size as u32,
            caller_bytes: if called.is_empty() { 0 } else { span as u32 },
            count,
            launch_size: launch.size,
            tile_origin: origin,
            tile_width_log2: width.ilog2(),
        };
        let kernel = launch.kernel(shader).optimized_for_images(count as usize, compiler);
        let (arguments, instances) =
            (StageArgs { draw: Ptr::new(&launch.data), call: Ptr::new(&call) }, count.div_ceil(lanes));
        // SAFETY: the lists have room for whole vectors, the callers wait with requests of the key's size, and the maker of the
        // launch keeps the rest alive.
        unsafe {
            match invocations {
                Invocations::Tile { .. } => kernel.run_group(compiler, arguments, instances, scratch),
                Invocations::Called(_) => kernel.run_nested(compiler, arguments, instances, scratch),
            }
        }
        self.nesting -= 1;
        // A shader that was cancelled leaves requests that lead into its frames.
        if level.requests.waiting.is_empty() {
            self.spare.push(level);
        }
    }
}

/// Replaces a list, and gives it room for a whole last vector and for the padding of the driver's memory.
fn fill(list: &mut Vec<u32>, words: impl Iterator<Item = u32>) {
    list.clear();
    list.extend(words);
    list.resize(padded(list.len()) + padded(1), 0);
}

/// Serves the requests of one shader.
struct Scheduler<'a> {
    launch: &'a RayLaunch<'a>,
    worker: &'a mut RayWorker,
    /// The invocations of the shader itself.
    called: &'a [ShaderInvocation],
    requests: &'a mut Requests,
}

impl RequestServer for Scheduler<'_> {
    unsafe fn submit(&mut self, kind: RequestKind, rows: *mut u32, active: u32) {
        let (launch, requests, lanes) =
            (self.launch, &mut *self.requests, self.launch.compiler.lanes() as usize);
        requests.waiting.push(rows.addr());
        // SAFETY: the caller keeps the request in place until it has been served, which is when the columns are dropped.
        for column in each_lane(active).map(|lane| unsafe { LaneColumn::new(rows, lanes, lane) }) {
            match kind {
                RequestKind::Trace => {
                    column.set(query::FLAGS, launch.pipeline.traversal_flags(column.get(request::FLAGS)));
                    requests.traces.push(column);
                }
                RequestKind::Call => {
                    requests.invocations.add(column, launch.find(Model::Callable, column.get(request::INDEX)))
                }
                RequestKind::Report => {
                    requests.candidates.extend(self.called.get(column.get(0) as usize).map(|own| own.caller));
                }
            }
        }
    }

    unsafe fn finish(&mut self, rows: *mut u32) {
        if self.requests.waiting.contains(&rows.addr()) {
            self.run_invocations();
            self.confirm_candidates();
            self.trace();
            self.requests.waiting.clear();
        }
    }
}

impl Scheduler<'_> {
    fn run_invocations(&mut self) {
        for group in self.requests.invocations.take(&mut self.worker.counts) {
            self.worker.run(self.launch, group[0].shader, Invocations::Called(group));
        }
    }

    /// Asks the any-hit shaders about the candidates that are not opaque, and commits those that are accepted.
    fn confirm_candidates(&mut self) {
        for &ray in &self.requests.candidates {
            ray.set(request::VERDICT, verdict::ACCEPT);
            if ray.get(query::IS_OPAQUE) == 0 {
                self.requests
                    .invocations
                    .add(ray, self.launch.find_for_hit(Model::AnyHit, ray, query::CANDIDATE));
            }
        }
        self.run_invocations();
        for ray in
            self.requests.candidates.drain(..).filter(|ray| ray.get(request::VERDICT) != verdict::IGNORE)
        {
            let is_triangle = ray.get(query::CANDIDATE + hit::TYPE) == hit::TRIANGLE;
            for row in 0..if is_triangle { hit::ATTRIBUTES + 2 } else { hit::WORDS } {
                ray.set(query::COMMITTED + row, ray.get(query::CANDIDATE + row));
            }
            let stops_at_first = ray.get(query::FLAGS) & RayFlags::TERMINATE_ON_FIRST_HIT_KHR.bits() != 0;
            if stops_at_first || ray.get(request::VERDICT) == verdict::TERMINATE {
                ray.set(query::PHASE, phase::ENDED);
            }
        }
    }

    /// Traces the rays to their ends, with a round of shaders for each candidate, and then runs the closest hit and miss shaders.
    fn trace(&mut self) {
        let (launch, compiler) = (self.launch, self.launch.compiler);
        self.requests.travelling.clone_from(&self.requests.traces);
        while !self.requests.travelling.is_empty() && !compiler.runtime.is_lost() {
            let Requests { travelling, candidates, invocations, .. } = &mut *self.requests;
            // SAFETY: each request starts with a query, and the maker of the launch keeps the structures as they are.
            unsafe { compiler.tracer.proceed(travelling) };
            travelling.retain(|ray| ray.get(query::PHASE) == phase::AT_CANDIDATE);
            for &ray in &*travelling {
                match ray.get(query::CANDIDATE + hit::TYPE) {
                    hit::TRIANGLE => candidates.push(ray),
                    _ => {
                        invocations.add(ray, launch.find_for_hit(Model::Intersection, ray, query::CANDIDATE))
                    }
                }
            }
            self.run_invocations();
            self.confirm_candidates();
        }
        for ray in self.requests.traces.drain(..) {
            let found = match ray.get(query::COMMITTED + hit::TYPE) {
                0 => launch.find(Model::Miss, ray.get(request::INDEX)),
                _ if ray.get(request::FLAGS) & RayFlags::SKIP_CLOSEST_HIT_SHADER_KHR.bits() != 0 => None,
                _ => launch.find_for_hit(Model::ClosestHit, ray, query::COMMITTED),
            };
            self.requests.invocations.add(ray, found);
        }
        self.run_invocations();
    }
}
