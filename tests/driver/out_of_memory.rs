//! A process at its limit of memory gets an error code or a lost device, and lives on.

use std::ffi::c_void;
use std::ptr::null_mut;

use ash::prelude::VkResult;
use ash::vk;
use harness::{Binding, Commands, Gpu, Shader, vulkan};

use crate::support::amplification::{Amplified, canvas};
use crate::support::query::Query;
use crate::support::{dispatch, in_child, process_bytes, unvalidated_gpu};

const NO_MEMORY: vk::Result = vk::Result::ERROR_OUT_OF_HOST_MEMORY;
const THREADS: [(&str, &str); 1] = [("LAPILLI_THREADS", "3")];

/// A limit of the process, and the size in `/proc/self/status` that it bounds.
type Limit = (libc::__rlimit_resource_t, &'static str);
const DATA: Limit = (libc::RLIMIT_DATA, "VmData");
const ADDRESS_SPACE: Limit = (libc::RLIMIT_AS, "VmSize");

/// Runs `body`, which must not allocate, with nothing left in this thread's heap and `slack` bytes left of a limit.
fn starved<T>((resource, size): Limit, slack: u64, body: impl FnOnce() -> T) -> T {
    let (used, mut original) = (process_bytes(size), libc::rlimit { rlim_cur: 0, rlim_max: 0 });
    // SAFETY: the calls are given valid structures, and each block holds the address of the one before until it is freed.
    unsafe {
        assert_eq!(libc::getrlimit(resource, &mut original), 0);
        let set_limit =
            |rlim_cur| assert_eq!(libc::setrlimit(resource, &libc::rlimit { rlim_cur, ..original }), 0);
        set_limit(used);
        let mut last: *mut c_void = null_mut();
        for bytes in [1 << 20, 1 << 14].into_iter().chain((1..=128).rev().map(|words| 8 * words)) {
            while let Some(block) = libc::malloc(bytes).cast::<*mut c_void>().as_mut() {
                *block = std::mem::replace(&mut last, std::ptr::from_mut(block).cast());
            }
        }
        set_limit(used + slack);
        let result = body();
        set_limit(original.rlim_cur);
        while !last.is_null() {
            let before = *last.cast();
            libc::free(std::mem::replace(&mut last, before));
        }
        result
    }
}

/// Submits in a starved process, and says whether the work was done. If not, the device is lost and every wait says so.
fn submit_starved(gpu: Gpu, limit: Limit, slack: u64, commands: vk::CommandBuffer) -> Option<Gpu> {
    let (commands, fence) = ([commands], gpu.fence());
    let submit = [vk::SubmitInfo::default().command_buffers(&commands)];
    let waits = starved(limit, slack, || {
        [
            vulkan!(gpu.queue_submit(gpu.queue, &submit, fence)),
            vulkan!(gpu.wait_for_fences(&[fence], true, 120_000_000_000)),
            vulkan!(gpu.queue_wait_idle(gpu.queue)),
        ]
    });
    if waits == [Ok(()); 3] {
        return Some(gpu);
    }
    assert_eq!(waits, [Ok(()), Err(vk::Result::ERROR_DEVICE_LOST), Err(vk::Result::ERROR_DEVICE_LOST)]);
    print!("lost ");
    // The harness would take the loss for a failure.
    std::mem::forget(gpu);
    None
}

/// Runs `body` in a child. It must lose some device, and each loss must have one line that blames memory.
fn losing_devices(body: fn()) {
    let printed = in_child(&THREADS, body);
    let losses = printed.stdout.matches("lost").count();
    let lines = Vec::from_iter(printed.stderr.lines().filter(|line| !line.contains("using the interpreter")));
    println!("{}\n{}", printed.stdout, printed.stderr);
    assert!(losses > 0 && lines.len() == losses);
    assert!(lines.iter().all(|line| line.contains("the device is lost: there is no memory")));
}

#[test]
fn a_draw_at_the_limit_is_right_or_loses_the_device() {
    losing_devices(|| {
        let works = [
            Amplified::instances(1000),
            Amplified::wide_patches(20),
            Amplified::patches_into_geometry(1),
            Amplified::tasks(1000),
        ];
        let limits =
            [(DATA, 0), (ADDRESS_SPACE, 0), (DATA, 3 << 20), (ADDRESS_SPACE, 12 << 20), (DATA, 200 << 20)];
        for (work, (limit, slack)) in works.iter().flat_map(|work| limits.map(|limit| (work, limit))) {
            let mut canvas = canvas();
            let (pipeline, passed) =
                (canvas.pipeline(&work.graphics), Query::new(&canvas.gpu, vk::QueryType::OCCLUSION));
            let commands = canvas.gpu.record(|commands| {
                commands.pass(&canvas.target, || {
                    commands.bind(&pipeline);
                    passed.around(commands, || (work.draw)(commands));
                })
            });
            match submit_starved(canvas.gpu, limit, slack, commands) {
                Some(gpu) => {
                    canvas.gpu = gpu;
                    work.check(&canvas, &passed);
                }
                None => assert!(slack < 200 << 20, "there was memory enough"),
            }
        }
    });
}

/// A compute shader whose calls multiply into so many steps of a generator, and the value that it stores.
fn long_shader(doublings: u32) -> (String, u32) {
    let functions = (0..doublings)
        .map(|level| format!("uint f{}(uint x) {{ return f{level}(f{level}(x)); }}", level + 1));
    let source = format!(
        "layout(binding = 0) buffer Value {{ uint value; }};
        uint f0(uint x) {{ return (x ^ x >> 7) * 1664525 + 1; }}
        {}
        void main() {{ value = f{doublings}(value + gl_LocalInvocationIndex); }}",
        String::from_iter(functions)
    );
    (source, (0..1 << doublings).fold(0, |x: u32, _| (x ^ x >> 7).wrapping_mul(1_664_525).wrapping_add(1)))
}

#[test]
fn compiling_at_the_limit_is_right_or_loses_the_device() {
    losing_devices(|| {
        for (doublings, slack) in [(0, 0), (13, 0), (13, 8), (13, 32), (13, 400)] {
            let (gpu, (source, expected)) = (unvalidated_gpu(), long_shader(doublings));
            let value = gpu.buffer(&[0_u32]);
            gpu.run(|_| {});
            let pipeline = gpu.compute(Shader::compute(&source), &[gpu.set(&[Binding::storage(value)])]);
            let commands = gpu.record(|commands| {
                commands.bind(&pipeline);
                commands.dispatch([1; 3]);
            });
            match submit_starved(gpu, DATA, slack << 20, commands) {
                Some(gpu) => assert_eq!(gpu.read::<u32>(value), [expected]),
                None => assert!(slack < 400, "there was memory enough"),
            }
        }
    });
}

#[test]
fn recording_at_the_limit_fails_at_the_end_and_the_buffer_can_be_used_again() {
    in_child(&THREADS, || {
        let gpu = unvalidated_gpu();
        let value = gpu.buffer(&[0_u32; 16]);
        let source = "layout(binding = 0) buffer Value { uint value; }; void main() { value++; }";
        let pipeline = gpu.compute(Shader::compute(source), &[gpu.set(&[Binding::storage(value)])]);
        let recorders: [&dyn Fn(&Commands); 4] = [
            &|commands| commands.dispatch([1; 3]),
            &|commands| commands.push(&pipeline, &[0_u32; 32]),
            &|commands| vulkan!(gpu.cmd_update_buffer(commands.handle, value.handle, 0, &[0; 64])),
            &|commands| vulkan!(gpu.cmd_fill_buffer(commands.handle, value.handle, 0, 4, 0)),
        ];
        for (record, slack) in recorders.into_iter().flat_map(|record| [(record, 0), (record, 1 << 20)]) {
            let handle = gpu.record(|_| {});
            let (commands, begin) = (Commands { handle, gpu: &gpu }, vk::CommandBufferBeginInfo::default());
            let ended = starved(DATA, slack, || {
                vulkan!(gpu.begin_command_buffer(handle, &begin))?;
                (0..60_000).for_each(|_| record(&commands));
                vulkan!(gpu.end_command_buffer(handle))
            });
            assert_eq!(ended, Err(NO_MEMORY));
            vulkan!(gpu.begin_command_buffer(handle, &begin)).unwrap();
            commands.bind(&pipeline);
            commands.dispatch([1; 3]);
            vulkan!(gpu.end_command_buffer(handle)).unwrap();
            gpu.submit(&[handle], vk::Fence::null());
            gpu.run(|_| {});
        }
        assert_eq!(gpu.read::<u32>(value)[0], 8);
    });
}

#[test]
fn making_objects_at_the_limit_ends_in_an_error_code() {
    in_child(&THREADS, || {
        let gpu = unvalidated_gpu();
        let (value, (source, expected)) = (gpu.buffer(&[0_u32]), long_shader(14));
        let set = gpu.set(&[Binding::storage(value)]);
        let layout = gpu.compute(Shader::compute("void main() {}"), &[set]).layout;
        let code = Shader::compute(&source).code;
        let module = gpu
            .own(vulkan!(gpu.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)));
        let stage = vk::PipelineShaderStageCreateInfo::default().stage(vk::ShaderStageFlags::COMPUTE);
        let pipeline =
            vk::ComputePipelineCreateInfo::default().stage(stage.module(module).name(c"main")).layout(layout);
        let sizes =
            [vk::DescriptorPoolSize { ty: vk::DescriptorType::STORAGE_BUFFER, descriptor_count: u32::MAX }];
        let pool = vk::DescriptorPoolCreateInfo::default().max_sets(u32::MAX).pool_sizes(&sizes);
        let (pool, layouts) = (gpu.own(vulkan!(gpu.create_descriptor_pool(&pool, None))), [set.layout]);
        let sets = vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&layouts);
        let queries =
            vk::QueryPoolCreateInfo::default().query_type(vk::QueryType::OCCLUSION).query_count(100);

        // The wrappers that return a `Vec` would allocate.
        let (functions, device) = (gpu.fp_v1_0(), gpu.handle());
        let makers: [&dyn Fn() -> VkResult<()>; 5] = [
            &|| {
                vulkan!((functions.allocate_descriptor_sets)(device, &sets, &mut Default::default())).result()
            },
            &|| vulkan!(gpu.create_query_pool(&queries, None)).map(drop),
            &|| vulkan!(gpu.create_event(&Default::default(), None)).map(drop),
            &|| vulkan!(gpu.create_fence(&Default::default(), None)).map(drop),
            &|| {
                let (cache, callbacks, made) =
                    (vk::PipelineCache::null(), std::ptr::null(), &mut Default::default());
                vulkan!((functions.create_compute_pipelines)(device, cache, 1, &pipeline, callbacks, made))
                    .result()
            },
        ];
        for (make, slack) in
            makers.into_iter().flat_map(|make| [(make, 0), (make, 1 << 20), (make, 21 << 20)])
        {
            assert_eq!(starved(DATA, slack, || (0..10_000_000).try_for_each(|_| make())), Err(NO_MEMORY));
        }
        dispatch(&gpu, &source, &[Binding::storage(value)], [1; 3]);
        assert_eq!(gpu.read::<u32>(value), [expected]);
    });
}

#[test]
fn a_first_submission_with_no_memory_for_threads_fails() {
    in_child(&THREADS, || {
        for slack in (0..40).map(|step| step << 19).chain([32 << 20, 33 << 20]) {
            let gpu = unvalidated_gpu();
            let commands = [gpu.record(|_| {})];
            let submit = [vk::SubmitInfo::default().command_buffers(&commands)];
            let submitted =
                starved(DATA, slack, || vulkan!(gpu.queue_submit(gpu.queue, &submit, vk::Fence::null())));
            assert_eq!(submitted, Err(NO_MEMORY), "with {slack} bytes");
        }
    });
}
