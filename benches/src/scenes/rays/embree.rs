//! The same rays and builds on Embree 3, as a yardstick. Its library is loaded at run time, if the system has it.
//!
//! Embree gets its default quality and single rays. Its scenes are *robust*, since only those are watertight, as Vulkan's are.

use std::ffi::{CString, c_char, c_void};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;
use std::{env, thread};

use libloading::Library;

use super::world::{self, FAR, Ray, RayKind};
use super::{BOULDER, MOVED};
use crate::scenes::{median, milliseconds_since};
use crate::settings::Settings;

const TRIANGLES: u32 = 0;
const INSTANCE: u32 = 121;
const INDEX_BUFFER: u32 = 0;
const VERTEX_BUFFER: u32 = 1;
const UINT3: u32 = 0x5003;
const FLOAT3: u32 = 0x9003;
const ROWS_3X4: u32 = 0x9134;
const DYNAMIC: u32 = 1;
const ROBUST: u32 = 4;
const LOW_QUALITY: u32 = 0;
const REFIT: u32 = 3;

/// The address of one of Embree's objects, which any thread may use.
type Object = usize;

/// An `RTCRayHit`.
#[repr(C, align(16))]
struct RayHit {
    origin_and_near: [f32; 4],
    direction_and_time: [f32; 4],
    far: f32,
    /// The mask, the ID and the flags of the ray, and then the hit.
    rest: [u32; 11],
}

/// Calls a function of the library, whose parameters have these types.
macro_rules! call {
    ($embree:expr, $name:ident($($argument:expr => $type:ty),*) $(-> $result:ty)?) => {
        // SAFETY: the signature is that of Embree 3's header, and each object and array is alive.
        unsafe {
            let function = $embree.library.get::<unsafe extern "C" fn($($type),*) $(-> $result)?>(stringify!($name).as_bytes());
            function.expect("Embree lacks a function")($($argument),*)
        }
    };
}

/// A device. It and its objects are left for the end of the process to free.
struct Embree {
    library: &'static Library,
    device: Object,
    threads: usize,
}

impl Embree {
    fn load() -> Option<Self> {
        // SAFETY: loading the library runs only its own initialisers.
        let library = Box::leak(Box::new(unsafe { Library::new("libembree3.so.3") }.ok()?));
        let asked = env::var("LAPILLI_THREADS").ok().and_then(|text| text.parse().ok());
        let threads = asked.unwrap_or_else(|| thread::available_parallelism().map_or(1, usize::from));
        let (embree, options) =
            (Self { library, device: 0, threads }, CString::new(format!("threads={threads}")).ok()?);
        Some(Self {
            device: call!(embree, rtcNewDevice(options.as_ptr() => *const c_char) -> Object),
            ..embree
        })
    }

    fn scene(&self, flags: u32, geometries: &[Object]) -> Object {
        let scene = call!(self, rtcNewScene(self.device => Object) -> Object);
        call!(self, rtcSetSceneFlags(scene => Object, flags => u32));
        if flags & DYNAMIC != 0 {
            call!(self, rtcSetSceneBuildQuality(scene => Object, LOW_QUALITY => u32));
        }
        for &geometry in geometries {
            call!(self, rtcAttachGeometry(scene => Object, geometry => Object) -> u32);
        }
        self.commit(scene, geometries);
        scene
    }

    fn commit(&self, scene: Object, geometries: &[Object]) {
        geometries.iter().for_each(|&geometry| call!(self, rtcCommitGeometry(geometry => Object)));
        call!(self, rtcCommitScene(scene => Object));
    }

    fn set_buffer(&self, geometry: Object, (kind, format): (u32, u32), words: &[u32]) {
        let buffer = call!(self, rtcSetNewGeometryBuffer(
            geometry => Object, kind => u32, 0 => u32, format => u32, 12 => usize, words.len() / 3 => usize
        ) -> *mut u32);
        // SAFETY: Embree has made room for so many words.
        unsafe { buffer.copy_from(words.as_ptr(), words.len()) };
    }

    fn boulder(&self) -> Object {
        let (vertices, indices) = world::boulder(BOULDER, 0.0);
        let geometry = call!(self, rtcNewGeometry(self.device => Object, TRIANGLES => u32) -> Object);
        self.set_buffer(geometry, (VERTEX_BUFFER, FLOAT3), bytemuck::cast_slice(&vertices));
        self.set_buffer(geometry, (INDEX_BUFFER, UINT3), &indices);
        geometry
    }

    fn time_build(&self, settings: &Settings, is_update: bool) -> f64 {
        let geometry = self.boulder();
        if is_update {
            call!(self, rtcSetGeometryBuildQuality(geometry => Object, REFIT => u32));
        }
        let scene = self.scene(if is_update { ROBUST | DYNAMIC } else { ROBUST }, &[geometry]);
        if is_update {
            self.set_buffer(
                geometry,
                (VERTEX_BUFFER, FLOAT3),
                bytemuck::cast_slice(&world::boulder(BOULDER, MOVED).0),
            );
        }
        time(settings, || {
            call!(self, rtcUpdateGeometryBuffer(geometry => Object, VERTEX_BUFFER => u32, 0 => u32));
            self.commit(scene, &[geometry]);
        })
    }

    fn time_rays(&self, settings: &Settings, kind: RayKind) -> f64 {
        let mesh = self.scene(ROBUST, &[self.boulder()]);
        let instances = world::centres().map(|[x, y, z]| {
            let instance = call!(self, rtcNewGeometry(self.device => Object, INSTANCE => u32) -> Object);
            let rows = [1.0, 0.0, 0.0, x, 0.0, 1.0, 0.0, y, 0.0, 0.0, 1.0, z];
            call!(self, rtcSetGeometryInstancedScene(instance => Object, mesh => Object));
            call!(self, rtcSetGeometryTransform(instance => Object, 0 => u32, ROWS_3X4 => u32, rows.as_ptr() => *const f32));
            instance
        });
        let (scene, rays) = (self.scene(ROBUST, &instances), world::rays(kind));
        let name: &[u8] = if kind == RayKind::Shadow { b"rtcOccluded1" } else { b"rtcIntersect1" };
        // SAFETY: both functions have this signature. The first reads only the ray.
        let cast =
            unsafe { self.library.get::<unsafe extern "C" fn(Object, *mut c_void, *mut RayHit)>(name) };
        let cast = *cast.expect("Embree lacks a function");
        let cast_one = |&[origin_and_near, direction_and_time]: &Ray| {
            // An `RTCIntersectContext` with no flag, no filter and no instance.
            let mut context = [0, 0, u64::MAX];
            let mut ray = RayHit { origin_and_near, direction_and_time, far: FAR, rest: [u32::MAX; 11] };
            ray.rest[2] = 0;
            // SAFETY: the scene is committed, and the context and the ray have Embree's layout.
            unsafe { cast(scene, context.as_mut_ptr().cast(), &mut ray) };
            ray.far < FAR
        };
        time(settings, || {
            let (next, hits) = (AtomicUsize::new(0), AtomicUsize::new(0));
            let work = || {
                while let Some(chunk) = rays.chunks(4096).nth(next.fetch_add(1, Ordering::Relaxed)) {
                    hits.fetch_add(chunk.iter().filter(|ray| cast_one(ray)).count(), Ordering::Relaxed);
                }
            };
            thread::scope(|scope| (0..self.threads).for_each(|_| _ = scope.spawn(work)));
            assert!(hits.into_inner() > rays.len() / 10, "Embree's rays hit too little");
        })
    }
}

/// The median time of some work, after one run to warm up.
fn time(settings: &Settings, work: impl Fn()) -> f64 {
    let frame = |_| {
        let start = Instant::now();
        work();
        milliseconds_since(start)
    };
    frame(0);
    median((0..settings.frames).map(frame).collect())
}

/// Prints Embree's time for each scene of the run that it can do.
pub fn print(settings: &Settings) {
    let work = |name| -> Option<fn(&Embree, &Settings) -> f64> {
        Some(match name {
            "primary" => |embree, settings| embree.time_rays(settings, RayKind::Primary),
            "occlusion" => |embree, settings| embree.time_rays(settings, RayKind::Shadow),
            "scattered" => |embree, settings| embree.time_rays(settings, RayKind::Scattered),
            "build" => |embree, settings| embree.time_build(settings, false),
            "update" => |embree, settings| embree.time_build(settings, true),
            _ => return None,
        })
    };
    let scenes: Vec<_> =
        settings.scenes.iter().filter_map(|scene| Some((scene.name, work(scene.name)?))).collect();
    if scenes.is_empty() {
        return;
    }
    let Some(embree) = Embree::load() else {
        return println!("\nEmbree has no times: libembree3 is not installed.");
    };
    println!("\nEmbree's milliseconds, on {} threads:", embree.threads);
    scenes.into_iter().for_each(|(name, time)| println!("  {name:<12} {:>9.2}", time(&embree, settings)));
}
