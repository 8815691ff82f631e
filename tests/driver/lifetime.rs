//! Many threads at once, many loads of the library, and an exit in the middle of a frame.
//!
//! `LAPILLI_TEST_ROUNDS` multiplies the rounds.

use std::{env, fs, thread};

use ash::vk;
use harness::{Gpu, vulkan};

use crate::support::canvas::{Canvas, flat};
use crate::support::{CLEAR, in_child, numbered, unvalidated_gpu};

fn rounds(usual: u32) -> u32 {
    usual * env::var("LAPILLI_TEST_ROUNDS").map_or(1, |factor| factor.parse().unwrap())
}

fn draw_and_check(gpu: Gpu, number: u32) {
    let canvas = Canvas::on(gpu, 128, |_| {});
    let edge = 1 + number % 127;
    canvas.paint(&flat(), &canvas.rectangle([0, 0, edge, 128], 0.0, numbered(number)));
    canvas.expect(|x, _| if x < edge { numbered(number) } else { CLEAR });
}

fn resident_bytes() -> usize {
    4096 * fs::read_to_string("/proc/self/statm")
        .unwrap()
        .split(' ')
        .nth(1)
        .unwrap()
        .parse::<usize>()
        .unwrap()
}

#[test]
fn sixteen_threads_draw_on_shared_and_separate_devices_in_flat_memory() {
    in_child(&[], || {
        let owner = unvalidated_gpu();
        let shared = owner.sharer();
        let round = |round: u32| {
            thread::scope(|scope| {
                for number in 16 * round..16 * (round + 1) {
                    let shared = &shared;
                    scope.spawn(move || {
                        draw_and_check(if number % 2 == 0 { shared() } else { unvalidated_gpu() }, number)
                    });
                }
            })
        };
        (0..4).for_each(round);
        let warm = resident_bytes();
        (0..rounds(8)).for_each(round);
        assert!(resident_bytes() < warm + (64 << 20), "from {warm} to {} bytes", resident_bytes());
    });
}

#[test]
fn loading_drawing_and_unloading_leave_nothing_behind() {
    // The C library keeps an arena for each of the most threads that ever met, and they would count as mappings.
    in_child(&[("GLIBC_TUNABLES", "glibc.malloc.arena_max=1:glibc.pthread.stack_cache_size=0")], || {
        let holdings = || {
            // A thread that has been joined may take a moment to leave the list.
            thread::sleep(std::time::Duration::from_millis(200));
            let maps = fs::read_to_string("/proc/self/maps").unwrap();
            let count = |folder| fs::read_dir(folder).unwrap().count();
            (
                count("/proc/self/task"),
                count("/proc/self/fd"),
                maps.lines().count(),
                maps.contains("libvulkan_lapilli"),
            )
        };
        (0..3).for_each(|number| draw_and_check(unvalidated_gpu(), number));
        let before = holdings();
        (0..rounds(20)).for_each(|number| draw_and_check(unvalidated_gpu(), number));
        assert_eq!(holdings(), before, "threads, files, mappings, and whether the library is loaded");
    });
}

#[test]
fn a_process_can_exit_with_work_in_flight() {
    let printed = in_child(&[], || {
        let canvas = Canvas::on(unvalidated_gpu(), 1024, |_| {});
        let (gpu, pipeline) = (&canvas.gpu, canvas.pipeline(&flat()));
        let (started, fence) = (gpu.own(vulkan!(gpu.create_event(&Default::default(), None))), gpu.fence());
        let commands = gpu.record(|commands| {
            vulkan!(gpu.cmd_set_event(commands.handle, started, vk::PipelineStageFlags::TOP_OF_PIPE));
            commands.pass(&canvas.target, || {
                canvas.draw(commands, &pipeline, &canvas.everything(0.0, CLEAR));
                commands.draw(0..6, 0..u32::MAX);
            });
        });
        gpu.submit(&[commands], fence);
        while !vulkan!(gpu.get_event_status(started)).unwrap() {
            thread::yield_now();
        }
        assert_eq!(vulkan!(gpu.get_fence_status(fence)), Ok(false));
        std::mem::forget(canvas);
    });
    assert_eq!(printed.stderr, "");
}
