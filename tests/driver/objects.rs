//! Timeline semaphores, private data, and what memory tells of itself.

use ash::vk;
use harness::extensions::{PRIVATE_DATA, TIMELINE_SEMAPHORE};
use harness::vulkan;

use crate::support::gpu_with;

#[test]
fn a_submission_waits_for_a_value_that_the_host_signals_later() {
    let gpu = gpu_with(&[TIMELINE_SEMAPHORE]);
    let timelines = ash::khr::timeline_semaphore::Device::new(&gpu.instance, &gpu);
    let mut kind =
        vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE).initial_value(3);
    let semaphores = [gpu
        .own(vulkan!(gpu.create_semaphore(&vk::SemaphoreCreateInfo::default().push_next(&mut kind), None)))];
    let (opened, done) = ([5], [1 << 40]);
    let mut values = vk::TimelineSemaphoreSubmitInfo::default()
        .wait_semaphore_values(&opened)
        .signal_semaphore_values(&done);
    let submit = vk::SubmitInfo::default()
        .wait_semaphores(&semaphores)
        .wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS])
        .signal_semaphores(&semaphores)
        .push_next(&mut values);
    vulkan!(gpu.queue_submit(gpu.queue, &[submit], vk::Fence::null())).unwrap();

    let signal = |value| {
        vulkan!(
            timelines
                .signal_semaphore(&vk::SemaphoreSignalInfo::default().semaphore(semaphores[0]).value(value))
        )
        .unwrap()
    };
    let value = || vulkan!(timelines.get_semaphore_counter_value(semaphores[0])).unwrap();
    let wait = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&done);
    assert_eq!(value(), 3);
    signal(4);
    assert_eq!(
        (vulkan!(timelines.wait_semaphores(&wait, 1_000_000)), value()),
        (Err(vk::Result::TIMEOUT), 4)
    );
    signal(5);
    assert_eq!((vulkan!(timelines.wait_semaphores(&wait, u64::MAX)), value()), (Ok(()), done[0]));
}

#[test]
fn a_new_object_does_not_inherit_the_private_data_of_a_destroyed_one() {
    let gpu = gpu_with(&[PRIVATE_DATA]);
    let private = ash::ext::private_data::Device::new(&gpu.instance, &gpu);
    let slot = vulkan!(private.create_private_data_slot(&Default::default(), None)).unwrap();
    for data in 1..20 {
        let event = vulkan!(gpu.create_event(&Default::default(), None)).unwrap();
        assert_eq!(vulkan!(private.get_private_data(event, slot)), 0);
        vulkan!(private.set_private_data(event, slot, data)).unwrap();
        assert_eq!(vulkan!(private.get_private_data(event, slot)), data);
        vulkan!(gpu.destroy_event(event, None));
    }
    vulkan!(private.destroy_private_data_slot(slot, None));
}

#[test]
fn the_budget_counts_what_is_allocated() {
    let gpu = gpu_with(&[]);
    let buffer = gpu.buffer(&vec![0_u8; 4 << 20]);
    let mut budget = vk::PhysicalDeviceMemoryBudgetPropertiesEXT::default();
    let mut properties = vk::PhysicalDeviceMemoryProperties2::default().push_next(&mut budget);
    vulkan!(gpu.instance.get_physical_device_memory_properties2(gpu.physical, &mut properties));
    let heap = properties.memory_properties.memory_heaps[0].size;
    assert!((buffer.size as u64..=heap).contains(&budget.heap_usage[0]));
    assert!((1..=heap).contains(&budget.heap_budget[0]));
}

#[test]
fn a_timestamp_lies_between_the_calibrated_ones_around_it() {
    use ash::ext::calibrated_timestamps;
    let gpu = harness::Gpu::new(harness::Options {
        version: vk::API_VERSION_1_1,
        device_extensions: &[calibrated_timestamps::NAME],
        ..crate::support::options()
    });
    let clocks = calibrated_timestamps::Device::new(&gpu.instance, &gpu);
    let domains = [vk::TimeDomainEXT::DEVICE, vk::TimeDomainEXT::CLOCK_MONOTONIC]
        .map(|domain| vk::CalibratedTimestampInfoEXT::default().time_domain(domain));
    let now = || vulkan!(clocks.get_calibrated_timestamps(&domains)).unwrap().0;
    let info = vk::QueryPoolCreateInfo::default().query_type(vk::QueryType::TIMESTAMP).query_count(1);
    let pool = gpu.own(vulkan!(gpu.create_query_pool(&info, None)));

    let before = now();
    gpu.run(|commands| {
        vulkan!(gpu.cmd_reset_query_pool(commands.handle, pool, 0, 1));
        vulkan!(gpu.cmd_write_timestamp(commands.handle, vk::PipelineStageFlags::BOTTOM_OF_PIPE, pool, 0));
    });
    let (after, mut written) = (now(), [0u64]);
    vulkan!(gpu.get_query_pool_results(pool, 0, &mut written, vk::QueryResultFlags::TYPE_64)).unwrap();
    assert!(
        [before[0], written[0], after[0]].is_sorted() && before[1] < after[1],
        "{before:?} {written:?} {after:?}"
    );
}
