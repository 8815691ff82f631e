//! Ray tracing scenes. Their sizes do not depend on the frame's.

pub mod embree;
mod world;

use ash::vk::{self, ShaderStageFlags as Stage};
use harness::{
    Binding, Buffer, Commands, Gpu, Instance, Options, Pipeline, RayShaders, Shader, Structure, extensions,
};

use super::{Measurement, Output, time_frames};
use crate::settings::Settings;
pub use world::RayKind;
use world::{FAR, SIDE};

/// The slices and the stacks of the boulder, which has 131,072 triangles.
pub const BOULDER: [u32; 2] = [256, 256];
/// The phase of the boulder's bumps after an update.
const MOVED: f32 = 0.5;

pub fn options() -> Options<'static> {
    let extensions = &[extensions::RAY_QUERY, extensions::RAY_PIPELINE];
    Options { version: vk::API_VERSION_1_2, extensions, ..Options::default() }
}

/// A pipeline that casts one kind of rays into 16 instances of a mesh, and draws their distances.
struct Caster {
    pipeline: Pipeline,
    pixels: Buffer,
}

impl Caster {
    fn new(gpu: &Gpu, mesh: &Structure, kind: RayKind) -> Self {
        let scene =
            gpu.structure(&[gpu.instances(&world::centres().map(|centre| Instance::at(mesh, centre)))]);
        let (rays, pixels) =
            (gpu.buffer(&world::rays(kind)), gpu.buffer(&vec![0_u32; (SIDE * SIDE) as usize]));
        let set =
            gpu.set(&[Binding::structure(scene.handle), Binding::storage(rays), Binding::storage(pixels)]);
        let shader = Shader::with_rays(Stage::COMPUTE, include_str!("../../../shaders/cast.comp"));
        Self {
            pipeline: gpu
                .compute(shader.specialized(&[(kind == RayKind::Shadow).into(), FAR.to_bits()]), &[set]),
            pixels,
        }
    }

    fn record(&self, commands: &Commands) {
        commands.bind(&self.pipeline);
        commands.dispatch([SIDE * SIDE / 64, 1, 1]);
    }

    fn output(&self, gpu: &Gpu) -> Output {
        Output { width: SIDE, words: gpu.read(self.pixels) }
    }
}

/// A million ray queries.
pub fn cast(settings: &Settings, kind: RayKind) -> Measurement {
    let (gpu, (vertices, indices)) = (Gpu::new(options()), world::boulder(BOULDER, 0.0));
    let caster = Caster::new(&gpu, &gpu.structure(&[gpu.triangles(&vertices, &indices)]), kind);
    let milliseconds = time_frames(&gpu, settings, |commands| caster.record(commands));
    Measurement { milliseconds, output: caster.output(&gpu) }
}

/// Builds a boulder, or updates it. The result is what primary rays then see.
pub fn build(settings: &Settings, shape: [u32; 2], is_update: bool) -> Measurement {
    let (gpu, (vertices, indices)) = (Gpu::new(options()), world::boulder(shape, 0.0));
    let geometry = gpu.triangles(&vertices, &indices);
    let (build, mut source) = (gpu.plan_build(&[geometry]), vk::AccelerationStructureKHR::null());
    if is_update {
        gpu.run(|commands| commands.build(&build));
        gpu.write(geometry.buffer, &world::boulder(shape, MOVED).0);
        source = build.structure.handle;
    }
    let milliseconds = time_frames(&gpu, settings, |commands| commands.build_from(&build, source));
    let caster = Caster::new(&gpu, &build.structure, RayKind::Primary);
    gpu.run(|commands| caster.record(commands));
    Measurement { milliseconds, output: caster.output(&gpu) }
}

/// A ray tracing pipeline that follows paths of up to four bounces among 100 boulders of 32 materials, with a shadow ray
/// from each hit.
pub fn paths(settings: &Settings) -> Measurement {
    const SIZE: [u32; 2] = [640, 360];
    const MATERIALS: u32 = 32;
    let (gpu, (vertices, indices)) = (Gpu::new(options()), world::boulder([128, 64], 0.0));
    let geometry = gpu.triangles(&vertices, &indices);
    let boulder = gpu.structure(&[geometry]);
    let corners = [[-60.0, -60.0], [-60.0, 60.0], [60.0, -60.0], [60.0, 60.0]].map(|[x, z]| [x, 0.0, z]);
    let ground = gpu.structure(&[gpu.triangles(&corners, &[0, 1, 2, 2, 1, 3])]);
    let mut random = fastrand::Rng::with_seed(17);
    let place = |index: u32| {
        let [x, z] = [index % 10, index / 10].map(|step| 2.4 * (step as f32 - 4.5) + random.f32() - 0.5);
        let (size, (sin, cos)) = (0.45 + 0.55 * random.f32(), (index as f32).sin_cos());
        let rows = [
            [size * cos, 0.0, size * sin, x],
            [0.0, size, 0.0, 0.9 * size],
            [-size * sin, 0.0, size * cos, z],
        ];
        Instance { rows, record_offset: 1 + index % (MATERIALS - 1), ..Instance::at(&boulder, [0.0; 3]) }
    };
    let instances: Vec<_> = (0..100).map(place).chain([Instance::at(&ground, [0.0; 3])]).collect();
    let scene = gpu.structure(&[gpu.instances(&instances)]);
    let pixels = gpu.buffer(&vec![0_u32; (SIZE[0] * SIZE[1]) as usize]);
    let buffers = [pixels, geometry.buffer, gpu.buffer(&indices)].map(Binding::storage);
    let set = gpu.set(&[Binding::structure(scene.handle)].into_iter().chain(buffers).collect::<Vec<_>>());

    let compile = |stage, source| {
        Shader::with_rays(stage, &[include_str!("../../../shaders/path.glsl"), source].concat())
    };
    let material = compile(Stage::CLOSEST_HIT_KHR, include_str!("../../../shaders/path.rchit"));
    let shaders = RayShaders {
        generation: vec![compile(Stage::RAYGEN_KHR, include_str!("../../../shaders/path.rgen"))],
        miss: vec![compile(Stage::MISS_KHR, include_str!("../../../shaders/path.rmiss"))],
        hit: (0..MATERIALS).map(|index| vec![material.clone().specialized(&[index])]).collect(),
        ..RayShaders::default()
    };
    let pipeline = gpu.ray_pipeline(&shaders, &[set]);
    let samples =
        std::env::var("BENCH_SAMPLES").map_or(1_u32, |text| text.parse().expect("BENCH_SAMPLES is a number"));
    let milliseconds = time_frames(&gpu, settings, |commands| {
        commands.push(&pipeline.pipeline, &samples);
        commands.trace(&pipeline, [SIZE[0], SIZE[1], 1]);
    });
    Measurement { milliseconds, output: Output { width: SIZE[0], words: gpu.read(pixels) } }
}
