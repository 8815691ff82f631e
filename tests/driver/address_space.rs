//! Device memory in a process with few addresses, small files or a great many allocations.

use std::fs;

use ash::vk;
use harness::extensions::DESCRIPTOR_BUFFER;
use harness::{Gpu, vulkan};

use crate::support::canvas::{Canvas, flat};
use crate::support::display::{Window, Xvfb};
use crate::support::presenter::{Presenter, assert_comes_to_show, picture, presenting_gpu, xcb};
use crate::support::{GREEN, gpu_with, in_child, page_faults, process_bytes, unvalidated_gpu};

fn set_limit(resource: libc::__rlimit_resource_t, bytes: u64) {
    // SAFETY: the kernel copies the structure.
    assert_eq!(unsafe { libc::setrlimit(resource, &libc::rlimit { rlim_cur: bytes, rlim_max: bytes }) }, 0);
}

fn allocate(gpu: &Gpu, bytes: u64) -> Result<vk::DeviceMemory, vk::Result> {
    vulkan!(gpu.allocate_memory(&vk::MemoryAllocateInfo::default().allocation_size(bytes), None))
}

fn words(gpu: &Gpu, memory: vk::DeviceMemory) -> *mut u32 {
    vulkan!(gpu.map_memory(memory, 0, vk::WHOLE_SIZE, vk::MemoryMapFlags::empty())).unwrap().cast()
}

fn draws(canvas: &Canvas) {
    canvas.paint(&flat(), &canvas.everything(0.5, GREEN));
    canvas.expect(|_, _| GREEN);
}

#[test]
fn the_driver_draws_in_two_gigabytes_of_addresses_and_leaves_most_of_them_to_the_application() {
    in_child(&[], || {
        set_limit(libc::RLIMIT_AS, 2 << 30);
        let canvas = Canvas::on(unvalidated_gpu(), 512, |_| ());
        draws(&canvas);
        assert_eq!(allocate(&canvas.gpu, 2 << 30), Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY));
        // Freed addresses go back to the system, or the second round would fail.
        for sizes in [&[1 << 30][..], &[1 << 20; 1000]] {
            let memories = Vec::from_iter(sizes.iter().map(|&size| allocate(&canvas.gpu, size).unwrap()));
            memories.into_iter().for_each(|memory| vulkan!(canvas.gpu.free_memory(memory, None)));
            Vec::<u8>::new().try_reserve(1 << 30).unwrap();
        }
        draws(&canvas);
    });
}

#[test]
fn under_a_small_limit_on_files_the_driver_draws_and_presents_and_refuses_only_to_export() {
    let printed = in_child(&[], || {
        let (server, size) = (Xvfb::start(&[]), [300, 200]);
        set_limit(libc::RLIMIT_FSIZE, 32 << 10);
        draws(&Canvas::on(unvalidated_gpu(), 512, |_| ()));

        let (window, gpu) = (Window::open(&server, size), presenting_gpu(false));
        let mut presenter = Presenter::new(&gpu, xcb(&gpu, &window));
        presenter.fit(size, vk::PresentModeKHR::FIFO);
        presenter.present(&picture(size, 0), Default::default()).unwrap();
        assert_comes_to_show(&window, &picture(size, 0));

        let mut export = vk::ExportMemoryAllocateInfo::default()
            .handle_types(vk::ExternalMemoryHandleTypeFlags::OPAQUE_FD);
        let info = vk::MemoryAllocateInfo::default().allocation_size(1 << 20).push_next(&mut export);
        let result = vulkan!(unvalidated_gpu().allocate_memory(&info, None));
        assert_eq!(result, Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY));
    });
    assert!(
        printed.stderr.lines().count() == 1 && printed.stderr.contains("ulimit -f"),
        "{}",
        printed.stderr
    );
}

#[test]
fn a_hundred_thousand_small_allocations_share_pages_and_mappings() {
    in_child(&[], || {
        let canvas = Canvas::on(unvalidated_gpu(), 64, |_| ());
        let (gpu, mappings) =
            (&canvas.gpu, || fs::read_to_string("/proc/self/maps").unwrap().lines().count());
        draws(&canvas);
        let (mapped, resident) = (mappings(), process_bytes("VmRSS"));
        let mut memories = Vec::from_iter((0..100_000).map(|index| {
            let memory = allocate(gpu, 4 + u64::from(index % 500)).unwrap();
            // SAFETY: the memory has a word at least.
            assert_eq!(unsafe { words(gpu, memory).replace(index) }, 0);
            (index, memory)
        }));
        for (_, memory) in memories.extract_if(.., |(index, _)| *index % 2 == 0) {
            vulkan!(gpu.free_memory(memory, None));
        }
        draws(&canvas);
        assert!(mappings() < mapped + 100 && process_bytes("VmRSS") < resident + (100 << 20));
        for (index, memory) in memories {
            // SAFETY: as above.
            assert_eq!(unsafe { words(gpu, memory).read() }, index);
            vulkan!(gpu.free_memory(memory, None));
        }
    });
}

#[test]
fn a_descriptor_of_the_programs_own_memory_has_no_bytes_and_says_so() {
    let printed = in_child(&[], || {
        let (gpu, own) = (gpu_with(&[DESCRIPTOR_BUFFER]), Box::new([0_u8; 64]));
        let api = ash::ext::descriptor_buffer::Device::new(&gpu.instance, &gpu);
        let range = vk::DescriptorAddressInfoEXT::default().address(own.as_ptr() as u64).range(64);
        let [stray, null] = [&raw const range, std::ptr::null()].map(|p_storage_buffer| {
            let data = vk::DescriptorDataEXT { p_storage_buffer };
            let info = vk::DescriptorGetInfoEXT::default().ty(vk::DescriptorType::STORAGE_BUFFER).data(data);
            let mut descriptor = [0xff; 16];
            vulkan!(api.get_descriptor(&info, &mut descriptor));
            descriptor
        });
        assert_eq!(stray, null);
    });
    assert!(printed.stderr.lines().count() == 1 && printed.stderr.contains("not in the device's memory"));
}

#[test]
fn memory_that_comes_and_goes_keeps_its_pages_and_starts_as_zeros_and_other_memory_goes_back() {
    in_child(&[], || {
        let gpu = unvalidated_gpu();
        let cycle = |bytes: u64| {
            let memory = allocate(&gpu, bytes).unwrap();
            // SAFETY: the memory has so many bytes, and is mapped until it is freed.
            let words = unsafe { std::slice::from_raw_parts_mut(words(&gpu, memory), bytes as usize / 4) };
            assert!(words.iter().all(|&word| word == 0));
            words.fill(7);
            vulkan!(gpu.free_memory(memory, None));
        };
        let resident = process_bytes("VmRSS");
        cycle(20 << 20);
        assert!(process_bytes("VmRSS") < resident + (6 << 20), "memory that was freed once has stayed");
        cycle(20 << 20);
        let faults = page_faults();
        (0..20).for_each(|_| cycle(20 << 20));
        // Even in huge pages, fresh memory would take ten faults each time.
        assert!(page_faults() - faults < 50);
        cycle(21 << 20);
        assert!(process_bytes("VmRSS") < resident + (6 << 20), "memory that is no longer wanted has stayed");
    });
}
