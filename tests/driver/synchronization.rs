//! Fences, semaphores, events, and work that runs while the application goes on.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use ash::vk::{self, PipelineStageFlags as Stage};
use harness::{Binding, Buffer, Commands, Gpu, Shader, vulkan};

use crate::support;

fn copy_word(gpu: &Gpu, commands: &Commands, buffer: Buffer, from: u64, to: u64) {
    let region = vk::BufferCopy { src_offset: 4 * from, dst_offset: 4 * to, size: 4 };
    vulkan!(gpu.cmd_copy_buffer(commands.handle, buffer.handle, buffer.handle, &[region]));
}

#[test]
fn fences_are_signalled_reset_and_waited_for_singly_or_together() {
    let gpu = support::gpu();
    let info = vk::FenceCreateInfo::default().flags(vk::FenceCreateFlags::SIGNALED);
    let fences = [gpu.own(vulkan!(gpu.create_fence(&info, None))), gpu.fence()];
    let statuses = || fences.map(|fence| vulkan!(gpu.get_fence_status(fence)).unwrap());
    assert_eq!(statuses(), [true, false]);
    assert_eq!(vulkan!(gpu.wait_for_fences(&fences, false, 0)), Ok(()));
    assert_eq!(vulkan!(gpu.wait_for_fences(&fences, true, 1_000_000)), Err(vk::Result::TIMEOUT));

    vulkan!(gpu.reset_fences(&fences[..1])).unwrap();
    vulkan!(gpu.queue_submit(gpu.queue, &[], fences[1])).unwrap();
    assert_eq!(vulkan!(gpu.wait_for_fences(&fences, false, u64::MAX)), Ok(()));
    assert_eq!(statuses(), [false, true]);
}

#[test]
fn a_semaphore_orders_a_chain_of_submissions() {
    let gpu = support::gpu();
    let semaphores = [gpu.own(vulkan!(gpu.create_semaphore(&Default::default(), None)))];
    let buffer = gpu.buffer(&[42u32, 0, 0, 0, 0]);
    for step in 0..4 {
        let commands = [gpu.record(|commands| copy_word(&gpu, commands, buffer, step, step + 1))];
        let mut submit = vk::SubmitInfo::default().command_buffers(&commands).signal_semaphores(&semaphores);
        if step > 0 {
            submit = submit.wait_semaphores(&semaphores).wait_dst_stage_mask(&[Stage::TRANSFER]);
        }
        vulkan!(gpu.queue_submit(gpu.queue, &[submit], vk::Fence::null())).unwrap();
    }
    vulkan!(gpu.queue_wait_idle(gpu.queue)).unwrap();
    assert_eq!(gpu.read::<u32>(buffer), [42; 5]);
}

#[test]
fn events_are_set_and_reset_by_the_host_and_by_the_device() {
    let gpu = support::gpu();
    let event = gpu.own(vulkan!(gpu.create_event(&Default::default(), None)));
    let is_set = || vulkan!(gpu.get_event_status(event)).unwrap();
    assert!(!is_set());
    vulkan!(gpu.set_event(event)).unwrap();
    assert!(is_set());
    gpu.run(|commands| vulkan!(gpu.cmd_reset_event(commands.handle, event, Stage::TRANSFER)));
    assert!(!is_set());

    let buffer = gpu.buffer(&[5u32, 0, 0]);
    gpu.run(|commands| {
        copy_word(&gpu, commands, buffer, 0, 1);
        vulkan!(gpu.cmd_set_event(commands.handle, event, Stage::TRANSFER));
        let barrier = vk::MemoryBarrier::default().src_access_mask(vk::AccessFlags::TRANSFER_WRITE);
        let barriers = [barrier.dst_access_mask(vk::AccessFlags::TRANSFER_READ)];
        vulkan!(gpu.cmd_wait_events(
            commands.handle,
            &[event],
            Stage::TRANSFER,
            Stage::TRANSFER,
            &barriers,
            &[],
            &[]
        ));
        copy_word(&gpu, commands, buffer, 1, 2);
    });
    assert!(is_set());
    assert_eq!(gpu.read::<u32>(buffer), [5; 3]);
    vulkan!(gpu.reset_event(event)).unwrap();
    assert!(!is_set());
}

#[test]
fn submission_returns_while_the_work_waits_for_the_host() {
    // Newer validation layers object to an event that the host sets only after the submission.
    let gpu = support::unvalidated_gpu();
    let (event, fence) = (gpu.own(vulkan!(gpu.create_event(&Default::default(), None))), gpu.fence());
    let buffer = gpu.buffer(&[1u32, 0]);
    let commands = gpu.record(|commands| {
        vulkan!(gpu.cmd_wait_events(commands.handle, &[event], Stage::HOST, Stage::TRANSFER, &[], &[], &[]));
        copy_word(&gpu, commands, buffer, 0, 1);
    });

    let device: &ash::Device = &gpu;
    thread::scope(|scope| {
        // The event is always set in the end, so a submission that blocks fails the test and does not hang it.
        let (_release, released) = mpsc::channel::<()>();
        scope.spawn(move || {
            let _ = released.recv_timeout(Duration::from_secs(30));
            vulkan!(device.set_event(event)).unwrap();
        });
        gpu.submit(&[commands], fence);
        assert_eq!(vulkan!(gpu.wait_for_fences(&[fence], true, 20_000_000)), Err(vk::Result::TIMEOUT));
        gpu.write(buffer, &[2u32]);
    });
    gpu.wait(fence);
    assert_eq!(gpu.read::<u32>(buffer), [2, 2]);
}

#[test]
fn a_command_buffer_runs_again_on_new_data_and_can_be_recorded_anew() {
    let gpu = support::gpu();
    let buffer = gpu.buffer(&[0u32; 2]);
    let commands = gpu.record(|commands| copy_word(&gpu, commands, buffer, 0, 1));
    let run_with = |value: u32| {
        gpu.write(buffer, &[value, 0]);
        gpu.submit(&[commands], vk::Fence::null());
        vulkan!(gpu.device_wait_idle()).unwrap();
        gpu.read::<u32>(buffer)
    };
    assert_eq!([run_with(3), run_with(4)], [[3, 3], [4, 4]]);

    vulkan!(gpu.begin_command_buffer(commands, &Default::default())).unwrap();
    vulkan!(gpu.cmd_fill_buffer(commands, buffer.handle, 0, 4, 9));
    vulkan!(gpu.end_command_buffer(commands)).unwrap();
    assert_eq!(run_with(5), [9, 0]);
}

/// Each submission changes a word in a way that shows its place in the order.
fn submit_some_that_wait_among_others() {
    let gpu = support::unvalidated_gpu();
    let value = gpu.buffer(&[0_u32]);
    let source = "layout(binding = 0) buffer Value { uint value; };
        layout(push_constant) uniform Step { uint step; };
        void main() { value = value * 3 + step; }";
    let pipeline = gpu.compute(Shader::compute(source), &[gpu.set(&[Binding::storage(value)])]);
    let (fence, mut expected, mut events) = (gpu.fence(), 0_u32, Vec::new());
    for step in 0..1500_u32 {
        let waits = (step % 7 == 3).then(|| {
            let event = gpu.own(vulkan!(gpu.create_event(&Default::default(), None)));
            events.push(event);
            gpu.record_secondary(None, |commands| {
                vulkan!(gpu.cmd_wait_events(
                    commands.handle,
                    &[event],
                    Stage::HOST,
                    Stage::ALL_COMMANDS,
                    &[],
                    &[],
                    &[]
                ))
            })
        });
        let commands = gpu.record(|commands| {
            waits.inspect(|&waits| vulkan!(gpu.cmd_execute_commands(commands.handle, &[waits])));
            commands.bind(&pipeline);
            commands.push(&pipeline, &step);
            commands.dispatch([1; 3]);
            commands.barrier();
        });
        expected = expected.wrapping_mul(3).wrapping_add(step);
        if step % 5 != 4 && step < 1000 {
            gpu.submit(&[commands], vk::Fence::null());
            continue;
        }
        gpu.submit(&[commands], fence);
        assert!(events.is_empty() || !vulkan!(gpu.get_fence_status(fence)).unwrap());
        events.drain(..).for_each(|event| vulkan!(gpu.set_event(event)).unwrap());
        if step % 2 == 0 {
            gpu.wait(fence)
        } else {
            vulkan!(gpu.queue_wait_idle(gpu.queue)).unwrap()
        }
        assert_eq!(gpu.read::<u32>(value), [expected], "after {step}");
        vulkan!(gpu.reset_fences(&[fence])).unwrap();
    }
    // This returns only once no thread polls.
    crate::guest::settled_threads();
}

#[test]
fn submissions_that_wait_and_those_that_do_not_run_in_order_and_then_every_thread_sleeps() {
    for (threads, disabled) in [("1", ""), ("2", ""), ("7", ""), ("2", "polling")] {
        let settings = [("LAPILLI_THREADS", threads), ("LAPILLI_DISABLE", disabled)];
        support::in_child(&settings, submit_some_that_wait_among_others);
    }
}

#[test]
fn a_thread_that_polls_a_fence_sleeps_in_its_queries_and_gets_true_answers() {
    support::in_child(&[], || {
        let sleeps = || {
            let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
            let count = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
            count.unwrap().trim().parse::<u64>().unwrap()
        };
        let gpu = support::unvalidated_gpu();
        let spinner = crate::guest::Spinner::start(&gpu);
        let before = sleeps();
        let has_slept = |_| {
            assert!((0..100).all(|_| vulkan!(gpu.get_fence_status(spinner.fence)) == Ok(false)));
            sleeps() >= before + 50
        };
        assert!((0..20_000).any(has_slept));
        gpu.write(spinner.flags, &[1_u32]);
        while !vulkan!(gpu.get_fence_status(spinner.fence)).unwrap() {}
        assert_eq!(gpu.read::<u32>(spinner.flags), [1, 2]);
    });
}

#[test]
fn dispatches_with_no_barrier_between_them_keep_their_own_bindings_and_end_before_the_next_barrier() {
    let gpu = support::gpu();
    let source = "layout(binding = 0) buffer Words { uint words[]; };
        layout(push_constant) uniform Step { uint from; uint to; uint rounds; };
        void main() {
            uint word = words[from];
            for (uint round = 0; round < rounds; round++) word = word * 5 + to;
            words[to] = word;
        }";
    const COUNT: u32 = 600;
    let start = Vec::from_iter(0..3 * COUNT);
    let buffers = [(); 2].map(|()| gpu.buffer(&start));
    let pipelines =
        buffers.map(|buffer| gpu.compute(Shader::compute(source), &[gpu.set(&[Binding::storage(buffer)])]));
    let mut expected = [start.clone(), start];
    gpu.run(|commands| {
        for stage in 0..2 {
            for index in 0..COUNT {
                // The first of a stage reads what the last before the barrier wrote.
                let (from, to) = ((stage + 1) * COUNT - 1 - index, (stage + 1) * COUNT + index);
                let (which, rounds) = ((stage + index) as usize % 2, 1 + index % 3 * 2000);
                commands.bind(&pipelines[which]);
                commands.push(&pipelines[which], &[from, to, rounds]);
                commands.dispatch([1; 3]);
                let words = &mut expected[which];
                words[to as usize] =
                    (0..rounds).fold(words[from as usize], |word, _| word.wrapping_mul(5).wrapping_add(to));
            }
            commands.barrier();
        }
    });
    assert_eq!(buffers.map(|buffer| gpu.read::<u32>(buffer)), expected);
}

#[test]
fn a_dispatch_begins_while_an_earlier_one_still_runs() {
    support::in_child(&[("LAPILLI_THREADS", "2")], || {
        let gpu = support::unvalidated_gpu();
        let flags = gpu.buffer(&[0_u32; 2]);
        let pipelines = ["while (first == 0) {} second = 2;", "first = 1;"].map(|body| {
            let source = format!(
                "layout(binding = 0) coherent volatile buffer Flags {{ uint first; uint second; }}; void main() {{ {body} }}"
            );
            gpu.compute(Shader::compute(&source), &[gpu.set(&[Binding::storage(flags)])])
        });
        gpu.run(|commands| {
            for pipeline in &pipelines {
                commands.bind(pipeline);
                commands.dispatch([1; 3]);
            }
        });
        assert_eq!(gpu.read::<u32>(flags), [1, 2]);
    });
}
