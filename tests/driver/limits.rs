//! Shaders that never end, and the share of the machine that the driver takes. Each test is a process of its own.

use std::{fs, mem};

use ash::vk::{self, Handle};
use harness::{Binding, Gpu, Shader, vulkan};

use crate::support::{self, in_child};

/// Counts up to `limit` in steps of `step`.
const COUNT: &str = "
    layout(binding = 0) buffer Loop { uint limit; uint step; uint rounds; };
    void main() { uint n = 0; for (uint i = 0; i < limit; i += step) n++; rounds = n; }";

fn rounds(gpu: &Gpu, limit: u32) -> u32 {
    let buffer = gpu.buffer(&[limit, 1, 0]);
    support::dispatch(gpu, COUNT, &[Binding::storage(buffer)], [1; 3]);
    gpu.read::<u32>(buffer)[2]
}

#[test]
fn an_endless_loop_loses_the_device_by_name_and_a_new_device_works() {
    for isa in support::instruction_sets() {
        let printed = in_child(&[("LAPILLI_HANG_SECONDS", "1"), ("LAPILLI_ISA", isa)], || {
            let gpu = support::naming_gpu();
            let set = gpu.set(&[Binding::storage(gpu.buffer(&[1u32, 0, 0]))]);
            let pipeline = gpu.compute(Shader::compute(COUNT), &[set]);
            let commands = gpu.record(|commands| {
                commands.bind(&pipeline);
                commands.dispatch([64, 1, 1]);
            });
            support::name(&gpu, vk::ObjectType::COMMAND_BUFFER, commands.as_raw(), c"simulation");
            let (fence, lost) = (gpu.fence(), Err(vk::Result::ERROR_DEVICE_LOST));
            gpu.submit(&[commands], fence);
            assert_eq!(vulkan!(gpu.wait_for_fences(&[fence], true, u64::MAX)), lost);
            assert_eq!(vulkan!(gpu.device_wait_idle()), lost);
            vulkan!(gpu.destroy_device(None));
            mem::forget(gpu);
            assert_eq!(rounds(&support::unvalidated_gpu(), 3), 3);
        });
        let line =
            "lapilli: \"simulation\": the device is lost: a shader has run for 1s (LAPILLI_HANG_SECONDS)\n";
        assert_eq!(printed.stderr, line, "{isa}");
    }
}

#[test]
fn a_long_loop_runs_every_iteration() {
    for seconds in ["0", ""] {
        let printed =
            in_child(&[("LAPILLI_HANG_SECONDS", seconds)], || print!("{}", rounds(&support::gpu(), 300_000)));
        assert_eq!((&*printed.stdout, &*printed.stderr), ("300000", ""));
    }
}

#[test]
fn a_process_that_may_use_one_processor_starts_one_worker() {
    let printed = in_child(&[], || {
        // SAFETY: an empty set is all zeros, and the size is the set's.
        unsafe {
            let mut processors: libc::cpu_set_t = mem::zeroed();
            libc::CPU_SET(libc::sched_getcpu() as usize, &mut processors);
            assert_eq!(libc::sched_setaffinity(0, size_of_val(&processors), &processors), 0);
        }
        let gpu = support::unvalidated_gpu();
        rounds(&gpu, 1);
        let threads = fs::read_dir("/proc/self/task").unwrap().flatten();
        let names = threads.filter_map(|thread| fs::read_to_string(thread.path().join("comm")).ok());
        let numbers = names.filter_map(|name| name.trim().strip_prefix("lapilli-")?.parse::<u32>().ok());
        print!("{:?}", Vec::from_iter(numbers));
    });
    assert_eq!(printed.stdout, "[0]");
}
