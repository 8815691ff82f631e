//! Memory, semaphores and fences that are shared with another process, and the application's own memory.

use std::env;
use std::fs::File;
use std::os::fd::AsRawFd;

use ash::ext::external_memory_host;
use ash::khr::{external_fence_fd, external_memory_fd, external_semaphore_fd};
use ash::prelude::VkResult;
use ash::vk::{self, ExternalMemoryHandleTypeFlags as HandleType};
use harness::{Gpu, Options, image_2d, vulkan};

use crate::support::{self, in_child};

const OPAQUE_SEMAPHORE: vk::ExternalSemaphoreHandleTypeFlags =
    vk::ExternalSemaphoreHandleTypeFlags::OPAQUE_FD;
const OPAQUE_FENCE: vk::ExternalFenceHandleTypeFlags = vk::ExternalFenceHandleTypeFlags::OPAQUE_FD;
const INVALID: vk::Result = vk::Result::ERROR_INVALID_EXTERNAL_HANDLE;
const PAGE: u64 = 4096;
const PATIENCE: u64 = 60_000_000_000;

/// The validation layer cannot follow what another process does to an object.
fn gpu() -> Gpu {
    let mut features = vk::PhysicalDeviceVulkan12Features::default().timeline_semaphore(true);
    Gpu::new(Options {
        version: vk::API_VERSION_1_2,
        device_extensions: &[
            external_fence_fd::NAME,
            external_memory_fd::NAME,
            external_memory_host::NAME,
            external_semaphore_fd::NAME,
            ash::ext::queue_family_foreign::NAME,
        ],
        more_features: vec![&mut features],
        validate: false,
        ..support::options()
    })
}

fn allocate(
    gpu: &Gpu,
    size: u64,
    how: &mut impl vk::ExtendsMemoryAllocateInfo,
) -> VkResult<vk::DeviceMemory> {
    let info = vk::MemoryAllocateInfo::default().allocation_size(size).push_next(how);
    vulkan!(gpu.allocate_memory(&info, None)).map(|memory| gpu.own(Ok(memory)))
}

fn exportable_memory(gpu: &Gpu) -> (vk::DeviceMemory, i32) {
    let mut export = vk::ExportMemoryAllocateInfo::default().handle_types(HandleType::OPAQUE_FD);
    let memory = allocate(gpu, PAGE, &mut export).unwrap();
    let info = vk::MemoryGetFdInfoKHR::default().memory(memory).handle_type(HandleType::OPAQUE_FD);
    (memory, vulkan!(external_memory_fd::Device::new(&gpu.instance, gpu).get_memory_fd(&info)).unwrap())
}

fn import_memory(gpu: &Gpu, file: i32, size: u64) -> VkResult<vk::DeviceMemory> {
    allocate(gpu, size, &mut vk::ImportMemoryFdInfoKHR::default().handle_type(HandleType::OPAQUE_FD).fd(file))
}

/// Commands that copy the first word of a page of memory to the second.
fn copy_word(gpu: &Gpu, memory: vk::DeviceMemory, handle_type: HandleType) -> vk::CommandBuffer {
    let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(handle_type);
    let usage = vk::BufferUsageFlags::TRANSFER_SRC | vk::BufferUsageFlags::TRANSFER_DST;
    let info = vk::BufferCreateInfo::default().size(PAGE).usage(usage).push_next(&mut external);
    let buffer = gpu.own(vulkan!(gpu.create_buffer(&info, None)));
    vulkan!(gpu.bind_buffer_memory(buffer, memory, 0)).unwrap();
    let region = vk::BufferCopy { src_offset: 0, dst_offset: 4, size: 4 };
    gpu.record(|commands| vulkan!(gpu.cmd_copy_buffer(commands.handle, buffer, buffer, &[region])))
}

fn semaphore(gpu: &Gpu, kind: vk::SemaphoreType) -> (vk::Semaphore, i32) {
    let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(kind);
    let mut export = vk::ExportSemaphoreCreateInfo::default().handle_types(OPAQUE_SEMAPHORE);
    let info = vk::SemaphoreCreateInfo::default().push_next(&mut kind).push_next(&mut export);
    let semaphore = gpu.own(vulkan!(gpu.create_semaphore(&info, None)));
    let info = vk::SemaphoreGetFdInfoKHR::default().semaphore(semaphore).handle_type(OPAQUE_SEMAPHORE);
    (
        semaphore,
        vulkan!(external_semaphore_fd::Device::new(&gpu.instance, gpu).get_semaphore_fd(&info)).unwrap(),
    )
}

fn import_semaphore(gpu: &Gpu, semaphore: vk::Semaphore, file: i32) -> VkResult<()> {
    let info =
        vk::ImportSemaphoreFdInfoKHR::default().semaphore(semaphore).handle_type(OPAQUE_SEMAPHORE).fd(file);
    vulkan!(external_semaphore_fd::Device::new(&gpu.instance, gpu).import_semaphore_fd(&info))
}

fn fence(gpu: &Gpu) -> (vk::Fence, i32) {
    let mut export = vk::ExportFenceCreateInfo::default().handle_types(OPAQUE_FENCE);
    let fence =
        gpu.own(vulkan!(gpu.create_fence(&vk::FenceCreateInfo::default().push_next(&mut export), None)));
    let info = vk::FenceGetFdInfoKHR::default().fence(fence).handle_type(OPAQUE_FENCE);
    (fence, vulkan!(external_fence_fd::Device::new(&gpu.instance, gpu).get_fence_fd(&info)).unwrap())
}

fn import_fence(gpu: &Gpu, file: i32, flags: vk::FenceImportFlags) -> vk::Fence {
    let info = vk::ImportFenceFdInfoKHR::default()
        .fence(gpu.fence())
        .handle_type(OPAQUE_FENCE)
        .flags(flags)
        .fd(file);
    vulkan!(external_fence_fd::Device::new(&gpu.instance, gpu).import_fence_fd(&info)).unwrap();
    info.fence
}

#[test]
fn another_process_feeds_starts_and_awaits_a_submission() {
    let gpu = gpu();
    let (memory, memory_file) = exportable_memory(&gpu);
    let (start, start_file) = semaphore(&gpu, vk::SemaphoreType::TIMELINE);
    let (done, done_file) = semaphore(&gpu, vk::SemaphoreType::BINARY);
    let (finished, finished_file) = fence(&gpu);
    let all_commands = &[vk::PipelineStageFlags::ALL_COMMANDS];
    let (start, done) = ([start], [done]);

    if env::var_os("FILES").is_none() {
        let commands = [copy_word(&gpu, memory, HandleType::OPAQUE_FD)];
        let mut values = vk::TimelineSemaphoreSubmitInfo::default().wait_semaphore_values(&[7]);
        let submit = vk::SubmitInfo::default().wait_semaphores(&start).wait_dst_stage_mask(all_commands);
        let submit = submit.command_buffers(&commands).signal_semaphores(&done).push_next(&mut values);
        vulkan!(gpu.queue_submit(gpu.queue, &[submit], finished)).unwrap();
        assert_eq!(vulkan!(gpu.wait_for_fences(&[finished], true, 1_000_000)), Err(vk::Result::TIMEOUT));
    }
    // A duplicate stays open in a child.
    let files =
        [memory_file, start_file, done_file, finished_file].map(|file| vulkan!(libc::dup(file)).to_string());
    let printed = in_child(&[("FILES", &files.join(" "))], || {
        let files = Vec::from_iter(env::var("FILES").unwrap().split(' ').map(|file| file.parse().unwrap()));
        let memory = import_memory(&gpu, files[0], PAGE).unwrap();
        import_semaphore(&gpu, start[0], files[1]).unwrap();
        import_semaphore(&gpu, done[0], files[2]).unwrap();
        let finished = import_fence(&gpu, files[3], vk::FenceImportFlags::empty());
        let words = vulkan!(gpu.map_memory(memory, 0, PAGE, Default::default())).unwrap().cast::<u32>();
        vulkan!(words.write(42));
        vulkan!(gpu.signal_semaphore(&vk::SemaphoreSignalInfo::default().semaphore(start[0]).value(7)))
            .unwrap();

        let submit = vk::SubmitInfo::default().wait_semaphores(&done).wait_dst_stage_mask(all_commands);
        let waited = gpu.fence();
        vulkan!(gpu.queue_submit(gpu.queue, &[submit], waited)).unwrap();
        gpu.wait(waited);
        print!("{}", vulkan!(words.add(1).read()));
        vulkan!(gpu.wait_for_fences(&[gpu.fence(), finished], false, PATIENCE)).unwrap();
        vulkan!(gpu.reset_fences(&[finished])).unwrap();
    });
    assert_eq!(printed.stdout, "42");
    assert_eq!(vulkan!(gpu.get_semaphore_counter_value(start[0])), Ok(7));
    assert_eq!(vulkan!(gpu.get_fence_status(finished)), Ok(false), "the child has reset it");
}

#[test]
fn a_temporary_import_ends_with_a_reset_and_leaves_the_exporter_signalled() {
    let gpu = gpu();
    let (exporter, file) = fence(&gpu);
    let importer = import_fence(&gpu, file, vk::FenceImportFlags::TEMPORARY);
    gpu.submit(&[], exporter);
    gpu.wait(importer);
    vulkan!(gpu.reset_fences(&[importer])).unwrap();
    assert_eq!([exporter, importer].map(|fence| vulkan!(gpu.get_fence_status(fence))), [Ok(true), Ok(false)]);
}

#[test]
fn a_descriptor_of_the_wrong_kind_is_refused_and_stays_open() {
    let gpu = gpu();
    let (_, memory_file) = exportable_memory(&gpu);
    let (semaphore, semaphore_file) = semaphore(&gpu, vk::SemaphoreType::BINARY);
    let ordinary = File::open(harness::built_library()).unwrap();
    for file in [-1, ordinary.as_raw_fd(), semaphore_file] {
        assert_eq!(import_memory(&gpu, file, PAGE), Err(INVALID));
    }
    assert_eq!(import_memory(&gpu, memory_file, 2 * PAGE), Err(INVALID));
    assert_eq!(import_semaphore(&gpu, semaphore, memory_file), Err(INVALID));
    import_memory(&gpu, memory_file, PAGE).unwrap();
    import_semaphore(&gpu, semaphore, semaphore_file).unwrap();
}

#[test]
fn commands_work_in_the_applications_own_memory() {
    #[repr(align(4096))]
    struct Page([u32; 1024]);

    let mut page = Box::new(Page([9; 1024]));
    page.0[0] = 5;
    let (gpu, host) = (gpu(), HandleType::HOST_ALLOCATION_EXT);
    let mut import = vk::ImportMemoryHostPointerInfoEXT::default()
        .handle_type(host)
        .host_pointer(page.0.as_mut_ptr().cast());
    let fence = gpu.fence();
    gpu.submit(&[copy_word(&gpu, allocate(&gpu, PAGE, &mut import).unwrap(), host)], fence);
    gpu.wait(fence);
    assert_eq!(page.0[..3], [5, 5, 9]);
}

#[test]
fn an_image_for_the_applications_memory_asks_for_room_to_read_past_its_last_texel() {
    let gpu = gpu();
    let [plain, imported] = [HandleType::empty(), HandleType::HOST_ALLOCATION_EXT].map(|handle_types| {
        let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(handle_types);
        let info =
            image_2d(vk::Format::R8_UNORM, [64, 64], vk::ImageUsageFlags::SAMPLED).push_next(&mut external);
        vulkan!(gpu.get_image_memory_requirements(gpu.own(gpu.create_image(&info, None)))).size
    });
    assert_eq!([plain, imported], [PAGE, PAGE + 64]);
}

#[test]
fn a_sync_file_carries_a_finished_signal_and_leaves_its_exporter_unsignalled() {
    let gpu = gpu();
    let (fences, semaphores) = (
        external_fence_fd::Device::new(&gpu.instance, &gpu),
        external_semaphore_fd::Device::new(&gpu.instance, &gpu),
    );
    let (of_fence, of_semaphore) =
        (vk::ExternalFenceHandleTypeFlags::SYNC_FD, vk::ExternalSemaphoreHandleTypeFlags::SYNC_FD);
    let mut export = vk::ExportFenceCreateInfo::default().handle_types(of_fence);
    let fence =
        gpu.own(vulkan!(gpu.create_fence(&vk::FenceCreateInfo::default().push_next(&mut export), None)));
    let mut export = vk::ExportSemaphoreCreateInfo::default().handle_types(of_semaphore);
    let info = vk::SemaphoreCreateInfo::default().push_next(&mut export);
    let [exporter, importer] = [(); 2].map(|()| [gpu.own(vulkan!(gpu.create_semaphore(&info, None)))]);
    let buffer = gpu.buffer(&vec![0_u32; 1 << 20]);
    let commands = [gpu.record(|commands| {
        vulkan!(gpu.cmd_fill_buffer(commands.handle, buffer.handle, 0, vk::WHOLE_SIZE, 7))
    })];
    vulkan!(gpu.queue_submit(
        gpu.queue,
        &[vk::SubmitInfo::default().command_buffers(&commands).signal_semaphores(&exporter)],
        fence
    ))
    .unwrap();

    let info = vk::SemaphoreGetFdInfoKHR::default().semaphore(exporter[0]).handle_type(of_semaphore);
    let file = vulkan!(semaphores.get_semaphore_fd(&info)).unwrap();
    let import = vk::ImportSemaphoreFdInfoKHR::default()
        .semaphore(importer[0])
        .handle_type(of_semaphore)
        .flags(vk::SemaphoreImportFlags::TEMPORARY);
    let ordinary = File::open(harness::built_library()).unwrap();
    assert_eq!(vulkan!(semaphores.import_semaphore_fd(&import.fd(ordinary.as_raw_fd()))), Err(INVALID));
    vulkan!(semaphores.import_semaphore_fd(&import.fd(file))).unwrap();
    let (waited, stages) = (gpu.fence(), [vk::PipelineStageFlags::ALL_COMMANDS]);
    vulkan!(gpu.queue_submit(
        gpu.queue,
        &[vk::SubmitInfo::default().wait_semaphores(&importer).wait_dst_stage_mask(&stages)],
        waited
    ))
    .unwrap();
    gpu.wait(waited);
    assert_eq!(gpu.read::<u32>(buffer).last(), Some(&7));

    let file =
        vulkan!(fences.get_fence_fd(&vk::FenceGetFdInfoKHR::default().fence(fence).handle_type(of_fence)))
            .unwrap();
    let import = vk::ImportFenceFdInfoKHR::default()
        .fence(gpu.fence())
        .handle_type(of_fence)
        .flags(vk::FenceImportFlags::TEMPORARY);
    vulkan!(fences.import_fence_fd(&import.fd(file))).unwrap();
    assert_eq!(
        [fence, import.fence].map(|fence| vulkan!(gpu.get_fence_status(fence))),
        [Ok(false), Ok(true)]
    );
}
