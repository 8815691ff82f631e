//! The table of scenes, and how a frame is timed. Each scene stands for a kind of work.

mod compute;
mod deferred;
mod descriptors;
mod forest;
mod game;
mod generated;
mod growth;
mod latency;
mod matrices;
mod pixels;
mod primitives;
mod rays;
mod sampling;
mod shading;
mod stages;
mod submit;
mod text;
mod uploads;

use std::time::Instant;

use ash::vk;
use harness::{Commands, Gpu, Graphics, Options, Shader, Target, TargetOptions, vulkan};

use crate::Result;
use crate::child::Driver;
use crate::compare::Check;
use crate::settings::Settings;
use rays::RayKind;
pub use rays::embree;

const HALVES: vk::Format = vk::Format::R16G16B16A16_SFLOAT;

pub struct Scene {
    pub name: &'static str,
    pub run: fn(&Settings) -> Measurement,
    pub check: Check,
    pub group: Group,
    /// What it asks of the device, if that is more than every driver has.
    needs: Option<fn() -> Options<'static>>,
    /// Says whether a device that has those options has the rest of what it needs.
    suits: fn(&Gpu) -> bool,
}

/// Each group has a geometric mean of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Group {
    /// One kind of work each, in Vulkan 1.0.
    Basic,
    /// The same, through a geometry or a tessellation shader.
    Stages,
    /// What applications put together from them.
    Composite,
    /// Each of these isolates a kind of work that real programs spend their time on.
    Kinds,
    /// Acceleration structures, ray queries and ray tracing pipelines.
    Rays,
    Other,
}

impl Scene {
    /// Whether this process's driver has what the scene needs.
    pub fn is_supported(&self) -> bool {
        match self.needs.map(|needs| Gpu::try_new(needs())) {
            Some(Ok(gpu)) => (self.suits)(&gpu),
            Some(Err(vk::Result::ERROR_FEATURE_NOT_PRESENT | vk::Result::ERROR_EXTENSION_NOT_PRESENT)) => {
                false
            }
            _ => true,
        }
    }
}

const fn picture(name: &'static str, run: fn(&Settings) -> Measurement) -> Scene {
    Scene { name, run, check: Check::Picture, group: Group::Basic, needs: None, suits: |_| true }
}

const fn optional(
    name: &'static str,
    run: fn(&Settings) -> Measurement,
    needs: fn() -> Options<'static>,
) -> Scene {
    Scene { group: Group::Stages, needs: Some(needs), ..picture(name, run) }
}

const fn kind(name: &'static str, run: fn(&Settings) -> Measurement) -> Scene {
    Scene { group: Group::Kinds, ..picture(name, run) }
}

const fn cooperative(name: &'static str, run: fn(&Settings) -> Measurement) -> Scene {
    Scene { group: Group::Other, check: Check::Numbers, ..optional(name, run, harness::matrices::options) }
}

const fn traced(name: &'static str, run: fn(&Settings) -> Measurement) -> Scene {
    Scene { group: Group::Rays, ..optional(name, run, rays::options) }
}

/// Each of these names selects the scenes of some groups.
pub static SELECTIONS: &[(&str, &[Group])] = &[
    ("twelve", &[Group::Basic, Group::Stages]),
    ("composite", &[Group::Composite]),
    ("kinds", &[Group::Kinds]),
    ("rays", &[Group::Rays]),
];

pub static SCENES: &[Scene] = &[
    picture("layers", pixels::layers),
    picture("draws", pixels::draws),
    picture("march", pixels::march),
    picture("mesh", primitives::mesh),
    picture("game", |settings| game::run(settings, vk::SampleCountFlags::TYPE_1)),
    picture("msaa", |settings| game::run(settings, vk::SampleCountFlags::TYPE_4)),
    picture("strips", primitives::strips),
    Scene { check: Check::Lines, ..picture("lines", primitives::lines) },
    Scene { check: Check::Numbers, ..picture("matmul", compute::matmul) },
    Scene { check: Check::Numbers, ..picture("nbody", compute::nbody) },
    optional("geometry", stages::geometry, stages::geometry_options),
    optional("tessellation", stages::tessellation, stages::tessellation_options),
    Scene { group: Group::Composite, ..picture("deferred", deferred::run) },
    Scene { group: Group::Composite, ..picture("forest", forest::run) },
    Scene { group: Group::Composite, ..picture("text", text::run) },
    Scene { group: Group::Composite, check: Check::Numbers, ..picture("reduce", compute::reduce) },
    Scene { group: Group::Composite, ..picture("uploads", uploads::run) },
    kind("floor", |settings| sampling::floor(settings, vk::Format::R8G8B8A8_UNORM)),
    kind("floor-srgb", |settings| sampling::floor(settings, vk::Format::R8G8B8A8_SRGB)),
    kind("floor-half", |settings| sampling::floor(settings, HALVES)),
    Scene { needs: Some(sampling::compression_options), ..kind("floor-bc1", sampling::compressed) },
    Scene { needs: Some(sampling::anisotropy_options), ..kind("anisotropy", sampling::anisotropy) },
    kind("shadows", sampling::shadows),
    kind("volume", sampling::volume),
    kind("cube", sampling::cube),
    kind("blur", sampling::blur),
    kind("blend-srgb", |settings| shading::blend(settings, vk::Format::R8G8B8A8_SRGB)),
    kind("blend-half", |settings| shading::blend(settings, HALVES)),
    kind("lights", shading::lights),
    Scene { check: Check::Within(0.0), ..kind("sort", compute::sort) },
    Scene { check: Check::Within(0.0), ..kind("tree", compute::tree) },
    Scene { check: Check::Numbers, ..kind("matvec", compute::matvec) },
    Scene { check: Check::Numbers, ..kind("singles", compute::singles) },
    Scene { check: Check::Within(0.0), ..kind("submit", submit::run) },
    traced("primary", |settings| rays::cast(settings, RayKind::Primary)),
    traced("occlusion", |settings| rays::cast(settings, RayKind::Shadow)),
    traced("scattered", |settings| rays::cast(settings, RayKind::Scattered)),
    traced("paths", rays::paths),
    traced("build", |settings| rays::build(settings, rays::BOULDER, false)),
    traced("update", |settings| rays::build(settings, rays::BOULDER, true)),
    Scene { group: Group::Other, ..optional("meshlets", stages::meshlets, stages::meshlet_options) },
    Scene { group: Group::Other, ..optional("materials", game::materials, game::material_options) },
    Scene { group: Group::Other, check: Check::Numbers, ..picture("histogram", compute::histogram) },
    Scene { suits: matrices::has_singles, ..cooperative("sgemm", matrices::singles) },
    cooperative("hgemm", matrices::halves),
    Scene { group: Group::Other, ..picture("compile", latency::compile) },
    Scene { group: Group::Other, ..picture("startup", latency::startup) },
];

/// They run only when they are named, or in pairs for `--growth` and `--overheads`.
pub static PAIRED: &[Scene] = &[
    paired("1m-triangles", |settings| growth::triangles(settings, 1, 1_000_000)),
    paired("10m-triangles", |settings| growth::triangles(settings, 1, 10_000_000)),
    paired("20k-draws", |settings| growth::triangles(settings, 20_000, 2)),
    paired("200k-draws", |settings| growth::triangles(settings, 200_000, 2)),
    paired("100-lines", |settings| growth::shader(settings, 100)),
    paired("1k-lines", |settings| growth::shader(settings, 1_000)),
    paired("10k-lines", |settings| growth::shader(settings, 10_000)),
    Scene { needs: Some(generated::options), ..paired("generated", generated::draws) },
    paired("sets-small", |settings| descriptors::sets(settings, descriptors::SMALL)),
    paired("sets-large", |settings| descriptors::sets(settings, descriptors::LARGE)),
    Scene {
        needs: Some(descriptors::heap_options),
        ..paired("heaps-small", |settings| descriptors::heaps(settings, descriptors::SMALL))
    },
    Scene {
        needs: Some(descriptors::heap_options),
        ..paired("heaps-large", |settings| descriptors::heaps(settings, descriptors::LARGE))
    },
    Scene {
        group: Group::Other,
        ..traced("200k-build", |settings| rays::build(settings, [400, 250], false))
    },
    Scene { group: Group::Other, ..traced("2m-build", |settings| rays::build(settings, [1250, 800], false)) },
];

const fn paired(name: &'static str, run: fn(&Settings) -> Measurement) -> Scene {
    Scene { group: Group::Other, ..picture(name, run) }
}

/// What a scene drew or computed.
#[derive(Clone, PartialEq)]
pub struct Output {
    /// In pixels, or 0 if the words are numbers.
    pub width: u32,
    pub words: Vec<[u8; 4]>,
}

impl Output {
    fn picture(gpu: &Gpu, target: &Target) -> Self {
        let frame = &target.attachments[0];
        let words = gpu.download(&if frame.format == HALVES { to_rgba8(gpu, frame) } else { *frame }, 0);
        Self { width: target.area.extent.width, words }
    }

    /// Saves a picture, if the settings ask for that.
    pub fn save(&self, settings: &Settings, work: &str, driver: &Driver) -> Result<()> {
        if let Some(folder) = settings.save.as_ref().filter(|_| self.width > 0) {
            std::fs::create_dir_all(folder)?;
            harness::save_png(
                &folder.join(format!("{}-{}.png", work.replace('/', "-"), driver.name)),
                self.width,
                &self.words,
            )?;
        }
        Ok(())
    }
}

/// Converts a frame by a blit, so that it can be compared and saved as any other.
fn to_rgba8(gpu: &Gpu, frame: &harness::Image) -> harness::Image {
    let vk::Extent3D { width, height, .. } = frame.extent;
    let copy = gpu.image(&harness::image_2d(vk::Format::R8G8B8A8_UNORM, [width, height], Default::default()));
    let corners = [vk::Offset3D::default(), vk::Offset3D { x: width as i32, y: height as i32, z: 1 }];
    let source = vk::ImageBlit::default().src_subresource(frame.level(0)).src_offsets(corners);
    let regions = [source.dst_subresource(copy.level(0)).dst_offsets(corners)];
    let (layout, filter) = (vk::ImageLayout::GENERAL, vk::Filter::NEAREST);
    gpu.run(|commands| {
        vulkan!(gpu.cmd_blit_image(
            commands.handle,
            frame.handle,
            layout,
            copy.handle,
            layout,
            &regions,
            filter
        ));
    });
    copy
}

pub struct Measurement {
    pub milliseconds: f64,
    pub output: Output,
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

fn milliseconds_since(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e3
}

/// The median time of a frame, from the start of its recording to its fence, after one frame to warm up.
fn time_frames(gpu: &Gpu, settings: &Settings, record: impl Fn(&Commands)) -> f64 {
    let frame = |_| {
        let start = Instant::now();
        gpu.run(&record);
        milliseconds_since(start)
    };
    frame(0);
    median((0..settings.frames).map(frame).collect())
}

/// A device and the frame that a scene draws: RGBA8, with D32 depth that is not kept after the pass.
struct Stage {
    gpu: Gpu,
    target: Target,
}

impl Stage {
    fn new(size: [u32; 2], samples: vk::SampleCountFlags) -> Self {
        Self::with(Options::default(), size, samples)
    }

    fn with(options: Options, size: [u32; 2], samples: vk::SampleCountFlags) -> Self {
        let gpu = Gpu::new(options);
        let (depth, clear) = (Some(vk::Format::D32_SFLOAT), [0.04, 0.08, 0.16, 1.0]);
        let target = gpu.target(&TargetOptions {
            depth,
            samples,
            clear,
            store_all: false,
            ..TargetOptions::new(size)
        });
        Self { gpu, target }
    }

    /// Makes a frame in `color` with no depth.
    fn flat(options: Options, size: [u32; 2], color: vk::Format) -> Self {
        let gpu = Gpu::new(options);
        let target = gpu.target(&TargetOptions { color, ..TargetOptions::new(size) });
        Self { gpu, target }
    }

    fn single_sampled(size: [u32; 2]) -> Self {
        Self::new(size, vk::SampleCountFlags::TYPE_1)
    }

    /// Times frames of one render pass, whose contents `draw` records.
    fn measure(&self, settings: &Settings, draw: impl Fn(&Commands)) -> Measurement {
        let Self { gpu, target } = self;
        let milliseconds = time_frames(gpu, settings, |commands| commands.pass(target, || draw(commands)));
        Measurement { milliseconds, output: Output::picture(gpu, target) }
    }
}

/// The state for solid objects: a depth test, and back faces culled.
fn solid(shaders: impl Into<Vec<Shader>>) -> Graphics<'static> {
    let mut graphics = Graphics::new(shaders);
    graphics.depth_stencil = harness::depth_test(vk::CompareOp::LESS);
    graphics.rasterization.cull_mode = vk::CullModeFlags::BACK;
    graphics
}

/// The vertex and the fragment shader of these names in `shaders/`.
macro_rules! shaders {
    ($vertex:literal, $fragment:literal) => {
        [
            harness::Shader::vertex(include_str!(concat!("../../shaders/", $vertex, ".vert"))),
            harness::Shader::fragment(include_str!(concat!("../../shaders/", $fragment, ".frag"))),
        ]
    };
}
use shaders;
