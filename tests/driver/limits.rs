//! Shaders that never end. Each test is a process of its own.

use std::time::Duration;
use std::{fs, mem, thread};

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

/// How often the driver's threads have gone to sleep.
fn sleeps() -> u64 {
    let threads = fs::read_dir("/proc/self/task").unwrap().flatten();
    let statuses = threads.filter_map(|thread| fs::read_to_string(thread.path().join("status")).ok());
    let count = |status: String| {
        status
            .lines()
            .find_map(|line| line.strip_prefix("voluntary_ctxt_switches:")?.trim().parse::<u64>().ok())
    };
    statuses.filter(|status| status.starts_with("Name:\tlapilli")).filter_map(count).sum()
}

#[test]
fn an_idle_device_never_wakes_and_still_finds_a_hang_afterwards() {
    in_child(&[("LAPILLI_HANG_SECONDS", "1")], || {
        let gpu = support::unvalidated_gpu();
        rounds(&gpu, 1);
        let stays_asleep = |_| {
            let before = sleeps();
            thread::sleep(Duration::from_millis(500));
            before > 0 && sleeps() == before
        };
        assert!((0..20).any(stays_asleep));
        let set = gpu.set(&[Binding::storage(gpu.buffer(&[1u32, 0, 0]))]);
        let pipeline = gpu.compute(Shader::compute(COUNT), &[set]);
        let commands = gpu.record(|commands| {
            commands.bind(&pipeline);
            commands.dispatch([1; 3]);
        });
        gpu.submit(&[commands], vk::Fence::null());
        assert_eq!(vulkan!(gpu.device_wait_idle()), Err(vk::Result::ERROR_DEVICE_LOST));
        mem::forget(gpu);
    });
}
