//! What the tests share: devices, child processes and comparisons.

pub mod amplification;
pub mod canvas;
pub mod capture;
pub mod compositor;
pub mod compute_objects;
pub mod display;
pub mod geometry;
pub mod guarded;
pub mod presenter;
pub mod query;
pub mod rays;
pub mod rendering;
pub mod sparse;

use std::ffi::CStr;
use std::fmt::Debug;
use std::path::PathBuf;
use std::process::{self, Command, Output};
use std::{env, thread};

use ash::ext::debug_utils;
use ash::vk;
use harness::extensions::{self, Extension};
pub use harness::newer;
use harness::{Binding, Gpu, Options, Shader, vulkan};

pub type Color = [u8; 4];

pub const CLEAR: Color = [0; 4];
pub const RED: Color = [255, 0, 0, 255];
pub const GREEN: Color = [0, 255, 0, 255];
pub const BLUE: Color = [0, 0, 255, 255];
pub const WHITE: Color = [255; 4];

/// An opaque colour that differs for each number below 2²⁴, and visibly so for near ones.
pub fn numbered(number: u32) -> Color {
    let [red, green, blue, _] = (number + 1).wrapping_mul(0x35_79b1).to_le_bytes();
    [red, green, blue, 255]
}

/// [`numbered`] in GLSL.
pub const NUMBERED: &str =
    "vec4 numbered(uint number) { return vec4(unpackUnorm4x8((number + 1) * 0x3579b1).rgb, 1); }";

pub fn to_floats(color: Color) -> [f32; 4] {
    color.map(|level| f32::from(level) / 255.0)
}

pub fn to_levels(color: [f32; 4]) -> Color {
    color.map(|value| (value * 255.0).round() as u8)
}

pub fn average(colors: [Color; 4]) -> Color {
    [0, 1, 2, 3]
        .map(|channel| ((colors.iter().map(|color| u32::from(color[channel])).sum::<u32>() + 2) / 4) as u8)
}

/// Points the loader at the driver under test, for this process and its children.
pub fn select_driver() {
    harness::select_driver(|| {
        env::var_os("LAPILLI_TEST_DRIVER").map_or_else(harness::built_manifest, PathBuf::from)
    });
}

/// Validation, and the optional features that the tests rely on. Start from these to ask for more.
pub fn options<'a>() -> Options<'a> {
    select_driver();
    let features = vk::PhysicalDeviceFeatures::default()
        .draw_indirect_first_instance(true)
        .fragment_stores_and_atomics(true)
        .full_draw_index_uint32(true)
        .multi_draw_indirect(true)
        .occlusion_query_precise(true)
        .shader_clip_distance(true)
        .shader_cull_distance(true)
        .shader_sampled_image_array_dynamic_indexing(true)
        .shader_storage_buffer_array_dynamic_indexing(true)
        .texture_compression_bc(true);
    Options { features, validate: true, ..Options::default() }
}

pub fn gpu() -> Gpu {
    Gpu::new(options())
}

/// Extensions that Debian 12's validation layer, or its SPIR-V validator, takes for errors.
const NEWER_THAN_THE_LAYER: &[&Extension] = &[
    extensions::ADDRESS_COMMANDS,
    extensions::CLUSTER_CULLING,
    extensions::CONSERVATIVE,
    extensions::COPY_INDIRECT,
    extensions::DEPTH_BIAS_CONTROL,
    extensions::DEPTH_CLAMP_ZERO_ONE,
    extensions::DESCRIPTOR_BUFFER,
    extensions::DESCRIPTOR_HEAP,
    extensions::GENERATED_COMMANDS,
    extensions::LOCAL_READ,
    extensions::MAINTENANCE_10,
    extensions::MAINTENANCE_11,
    extensions::MAINTENANCE_5,
    extensions::MAINTENANCE_6,
    extensions::MAINTENANCE_9,
    extensions::MAP_PLACED,
    extensions::PIPELINE_BINARY,
    extensions::PRESENT_WAIT,
    extensions::RAY_GROUP_HANDLES,
    extensions::RAY_POSITIONS,
    extensions::RENDER_TO_SWAPCHAIN,
    extensions::RESTART_INDEX,
    extensions::SHADER_OBJECT,
    extensions::UNTYPED_POINTERS,
    extensions::ZERO_INITIALIZE,
];

/// Vulkan 1.1 with the optional stages and modes of drawing, and with these extensions.
pub fn gpu_with(extensions: &[&'static Extension]) -> Gpu {
    Gpu::new(options_with(extensions))
}

/// The options of [`gpu_with`].
pub fn options_with<'a>(extensions: &'a [&'static Extension]) -> Options<'a> {
    let has = |sought: &Extension| extensions.iter().any(|extension| extension.name == sought.name);
    let features = options()
        .features
        .depth_clamp(true)
        .fill_mode_non_solid(true)
        .geometry_shader(true)
        .large_points(true)
        .multi_viewport(true)
        .pipeline_statistics_query(true)
        .robust_buffer_access(has(extensions::ROBUSTNESS_2))
        .tessellation_shader(true)
        .wide_lines(true);
    let validate =
        env::var_os("LAPILLI_TEST_VALIDATE").is_some() || !NEWER_THAN_THE_LAYER.iter().copied().any(has);
    Options { version: vk::API_VERSION_1_1, extensions, features, validate, ..options() }
}

/// For tests that break the rules on purpose.
pub fn unvalidated_gpu() -> Gpu {
    Gpu::new(Options { validate: false, ..options() })
}

/// For tests that give objects a [`name`] to find in the driver's messages.
pub fn naming_gpu() -> Gpu {
    Gpu::new(Options { instance_extensions: &[debug_utils::NAME], validate: false, ..options() })
}

pub fn name(gpu: &Gpu, object_type: vk::ObjectType, object_handle: u64, name: &CStr) {
    let info = vk::DebugUtilsObjectNameInfoEXT { object_type, object_handle, ..Default::default() }
        .object_name(name);
    vulkan!(debug_utils::Device::new(&gpu.instance, gpu).set_debug_utils_object_name(&info)).unwrap();
}

/// Runs a compute shader on one set of bindings, and waits for it.
pub fn dispatch(gpu: &Gpu, source: &str, bindings: &[Binding], groups: [u32; 3]) {
    let pipeline = gpu.compute(Shader::compute(source), &[gpu.set(bindings)]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch(groups);
    });
}

/// Names the first element that differs, which `assert_eq!` on thousands of them would bury.
#[track_caller]
pub fn assert_same<T: PartialEq + Debug>(found: &[T], expected: &[T], what: &str) {
    assert_eq!(found.len(), expected.len(), "{what}: lengths");
    let wrong: Vec<_> = (0..found.len()).filter(|&index| found[index] != expected[index]).collect();
    if let Some(&first) = wrong.first() {
        panic!("{what}: {} differ; [{first}] is {:?}, not {:?}", wrong.len(), found[first], expected[first]);
    }
}

/// Checks each pixel against `expected(x, y)`, to within `tolerance` levels. `None` accepts anything.
#[track_caller]
pub fn assert_picture<Expected: Into<Option<Color>>>(
    pixels: &[Color],
    width: u32,
    tolerance: u8,
    expected: impl Fn(u32, u32) -> Expected,
) {
    let fault = |(index, &found): (u32, &Color)| {
        let (x, y) = (index % width, index / width);
        let expected: Color = expected(x, y).into()?;
        let off = found.iter().zip(expected).any(|(found, expected)| found.abs_diff(expected) > tolerance);
        off.then(|| format!("({x}, {y}) is {found:?}, not {expected:?}"))
    };
    let faults: Vec<_> = (0..).zip(pixels).filter_map(fault).collect();
    assert!(
        faults.is_empty(),
        "{} pixels are wrong: {}",
        faults.len(),
        faults[..faults.len().min(4)].join("; ")
    );
}

/// One of the sizes in `/proc/self/status`, such as `VmRSS`, in bytes.
pub fn process_bytes(name: &str) -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).unwrap();
    line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() << 10
}

/// How many pages this process has had to be given so far.
pub fn page_faults() -> i64 {
    // SAFETY: all zeros is a valid `rusage`, and the call only writes it.
    unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage.ru_minflt
    }
}

pub struct Printed {
    pub stdout: String,
    pub stderr: String,
}

/// Runs a program, which must succeed.
#[track_caller]
pub fn run(command: &mut Command) -> Printed {
    let Output { status, stdout, stderr } =
        command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(status.success(), "{command:?}: {status}\n{stdout}{stderr}");
    Printed { stdout, stderr }
}

/// Runs `body` in a process of its own, with these settings alone, and returns what it printed.
///
/// The child is the calling test, run again up to its first call of this function. So every call that one
/// test makes must pass the same body.
#[track_caller]
pub fn in_child(settings: &[(&str, &str)], body: impl FnOnce()) -> Printed {
    const MARK: &str = "LAPILLI_TEST_CHILD";
    const BEGIN: &str = "<body>";
    if env::var_os(MARK).is_some() {
        print!("{BEGIN}");
        body();
        println!();
        process::exit(0);
    }
    let mut command = Command::new(env::current_exe().unwrap());
    command.args([thread::current().name().expect("a test's thread has its name"), "--exact", "--nocapture"]);
    for setting in [
        "LAPILLI_THREADS",
        "LAPILLI_ISA",
        "LAPILLI_DUMP",
        "LAPILLI_DISABLE",
        "LAPILLI_FRAMES",
        "LAPILLI_HANG_SECONDS",
        "LAPILLI_HIDE",
    ] {
        command.env_remove(setting);
    }
    let Printed { stdout, stderr } = run(command.env(MARK, "1").envs(settings.iter().copied()));
    let (_, stdout) = stdout.split_once(BEGIN).expect("the child never reached the body");
    Printed { stdout: stdout.trim().to_owned(), stderr }
}

/// The words of `LAPILLI_DISABLE`.
pub const MECHANISMS: [&str; 15] = [
    "passes",
    "specialization",
    "early-depth",
    "hiding",
    "tuning",
    "vector-setup",
    "polling",
    "shader-cache",
    "precompilation",
    "overlap",
    "fast-sampling",
    "lockstep",
    "bands",
    "stretches",
    "run-ahead",
];

/// The values of `LAPILLI_ISA` that this processor can run, the fastest first.
pub fn instruction_sets() -> Vec<&'static str> {
    let mut sets = Vec::new();
    #[cfg(target_arch = "x86_64")]
    {
        // Every processor with the vector-length extension has the rest of the server set too.
        sets.extend(is_x86_feature_detected!("avx512vl").then_some("avx512"));
        sets.extend((is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")).then_some("avx2"));
    }
    sets.push("portable");
    sets
}

/// Runs `body` in a process of its own with each instruction set.
#[track_caller]
pub fn on_every_instruction_set(body: fn()) {
    for isa in instruction_sets() {
        in_child(&[("LAPILLI_ISA", isa)], body);
    }
}

/// Runs `body` with each instruction set and thread count, and returns what it printed for each.
pub fn under_every_setting(body: fn()) -> Vec<(String, String)> {
    let mut printed = Vec::new();
    for isa in instruction_sets() {
        for threads in ["1", "2", "7"] {
            let output = in_child(&[("LAPILLI_ISA", isa), ("LAPILLI_THREADS", threads)], body);
            assert!(!output.stderr.contains("LAPILLI_"), "a setting was refused: {}", output.stderr);
            printed.push((format!("{isa} with {threads} threads"), output.stdout));
        }
    }
    printed
}
