//! Sparse buffers: binding, aliasing, their order on the queue, and what they cost.

use ash::prelude::VkResult;
use ash::vk::{self, BufferCreateFlags as Create, BufferUsageFlags as Usage};
use harness::extensions::TIMELINE_SEMAPHORE;
use harness::{Binding, Gpu, Options, vulkan};

use crate::support::sparse::{self, BLOCK, blocks, run_of};
use crate::support::{dispatch, in_child, process_bytes};

const NONE: vk::DeviceMemory = vk::DeviceMemory::null();

/// Makes a buffer of so many blocks, and gives the types of memory that it takes.
fn buffer(gpu: &Gpu, count: u64) -> (vk::Buffer, u32) {
    let info = vk::BufferCreateInfo::default()
        .flags(Create::SPARSE_BINDING | Create::SPARSE_RESIDENCY | Create::SPARSE_ALIASED)
        .size(count * BLOCK)
        .usage(Usage::STORAGE_BUFFER | Usage::TRANSFER_SRC | Usage::TRANSFER_DST);
    let buffer = gpu.own(vulkan!(gpu.create_buffer(&info, None)));
    let needed = vulkan!(gpu.get_buffer_memory_requirements(buffer));
    assert_eq!([needed.size, needed.alignment], [count * BLOCK, BLOCK]);
    (buffer, needed.memory_type_bits)
}

fn bind(gpu: &Gpu, buffer: vk::Buffer, binds: &[vk::SparseMemoryBind]) -> VkResult<()> {
    let lists = [vk::SparseBufferMemoryBindInfo::default().buffer(buffer).binds(binds)];
    sparse::bind(gpu, vk::BindSparseInfo::default().buffer_binds(&lists))
}

/// Reads the last word of each of some blocks.
fn last_words<const N: usize>(gpu: &Gpu, buffer: vk::Buffer, numbers: [u64; N]) -> Vec<u32> {
    let words = gpu.buffer(&[u32::MAX; N]);
    let region = |(index, block): (u64, u64)| vk::BufferCopy {
        src_offset: (block + 1) * BLOCK - 4,
        dst_offset: 4 * index,
        size: 4,
    };
    let regions = Vec::from_iter((0..).zip(numbers).map(region));
    gpu.run(|commands| vulkan!(gpu.cmd_copy_buffer(commands.handle, buffer, words.handle, &regions)));
    gpu.read(words)
}

fn fill(gpu: &Gpu, buffer: vk::Buffer, block: u64, word: u32) {
    gpu.run(|commands| vulkan!(gpu.cmd_fill_buffer(commands.handle, buffer, block * BLOCK, BLOCK, word)));
}

#[test]
fn contents_follow_their_memory_from_block_to_block() {
    let gpu = &sparse::gpu();
    let (buffer, types) = buffer(gpu, 4);
    let memory = blocks(gpu, 3, types);
    bind(gpu, buffer, &[run_of(0, 2, memory, 1), run_of(3, 1, memory, 0)]).unwrap();
    let source = "layout(binding = 0) buffer Words { uint words[]; };
        void main() { words[(gl_WorkGroupID.x + 1) * 16384 - 1] = 10 + gl_WorkGroupID.x; }";
    let whole = vk::DescriptorBufferInfo { buffer, offset: 0, range: vk::WHOLE_SIZE };
    dispatch(gpu, source, &[Binding::Buffers(vk::DescriptorType::STORAGE_BUFFER, vec![whole])], [4, 1, 1]);
    let mapped =
        vulkan!(gpu.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default())).unwrap().cast::<u32>();
    assert_eq!([1, 2, 3].map(|block| vulkan!(mapped.add(block * 16384 - 1).read())), [13, 10, 11]);

    bind(gpu, buffer, &[run_of(1, 3, memory, 0), run_of(0, 1, NONE, 0)]).unwrap();
    assert_eq!(last_words(gpu, buffer, [0, 1, 2, 3]), [0, 13, 10, 11]);
}

#[test]
fn a_write_is_seen_at_each_alias_after_a_barrier() {
    let gpu = &sparse::gpu();
    let [(first, types), (second, _)] = [2, 1].map(|count| buffer(gpu, count));
    let (memory, word) = (blocks(gpu, 1, types), gpu.buffer(&[0_u32]));
    bind(gpu, first, &[run_of(0, 1, memory, 0), run_of(1, 1, memory, 0)]).unwrap();
    bind(gpu, second, &[run_of(0, 1, memory, 0)]).unwrap();
    gpu.run(|commands| {
        vulkan!(gpu.cmd_fill_buffer(commands.handle, first, BLOCK, BLOCK, 7));
        commands.barrier();
        vulkan!(gpu.cmd_copy_buffer(
            commands.handle,
            second,
            word.handle,
            &[vk::BufferCopy::default().size(4)]
        ));
    });
    assert_eq!((gpu.read::<u32>(word), last_words(gpu, first, [0, 1])), (vec![7], vec![7, 7]));
}

#[test]
fn a_bind_waits_for_its_semaphore_and_signals_the_next() {
    let gpu = &Gpu::new(Options {
        version: vk::API_VERSION_1_1,
        extensions: &[TIMELINE_SEMAPHORE],
        ..sparse::options()
    });
    let timelines = ash::khr::timeline_semaphore::Device::new(&gpu.instance, gpu);
    let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
    let semaphores = [gpu
        .own(vulkan!(gpu.create_semaphore(&vk::SemaphoreCreateInfo::default().push_next(&mut kind), None)))];
    let (buffer, types) = buffer(gpu, 2);
    let memory = blocks(gpu, 1, types);
    bind(gpu, buffer, &[run_of(0, 1, memory, 0)]).unwrap();
    fill(gpu, buffer, 0, 5);

    let binds = [run_of(1, 1, memory, 0)];
    let lists = [vk::SparseBufferMemoryBindInfo::default().buffer(buffer).binds(&binds)];
    let mut values =
        vk::TimelineSemaphoreSubmitInfo::default().wait_semaphore_values(&[3]).signal_semaphore_values(&[4]);
    let info = vk::BindSparseInfo::default()
        .wait_semaphores(&semaphores)
        .buffer_binds(&lists)
        .signal_semaphores(&semaphores);
    vulkan!(gpu.queue_bind_sparse(gpu.queue, &[info.push_next(&mut values)], vk::Fence::null())).unwrap();
    let done = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&[4]);
    assert_eq!(vulkan!(timelines.wait_semaphores(&done, 1_000_000)), Err(vk::Result::TIMEOUT));
    vulkan!(
        timelines.signal_semaphore(&vk::SemaphoreSignalInfo::default().semaphore(semaphores[0]).value(3))
    )
    .unwrap();
    vulkan!(timelines.wait_semaphores(&done, u64::MAX)).unwrap();
    assert_eq!(last_words(gpu, buffer, [1]), [5]);
}

#[test]
fn a_huge_buffer_costs_only_what_is_written() {
    in_child(&[], || {
        let gpu = &Gpu::new(Options { validate: false, ..sparse::options() });
        let (small, types) = buffer(gpu, 1);
        assert_eq!(last_words(gpu, small, [0]), [0]);
        let (before, last) = (process_bytes("VmRSS"), (1 << 22) - 1);
        let (buffer, _) = buffer(gpu, last + 1);
        bind(gpu, buffer, &[run_of(last - 4095, 4096, blocks(gpu, 4096, types), 0)]).unwrap();
        fill(gpu, buffer, last, 9);
        assert_eq!(last_words(gpu, buffer, [0, last / 2, last]), [0, 0, 9]);
        assert!(process_bytes("VmRSS") < before + (8 << 20));
    });
}

#[test]
fn binds_that_would_use_up_the_mappings_of_the_process_are_refused_whole() {
    in_child(&[], || {
        let limit: u64 =
            std::fs::read_to_string("/proc/sys/vm/max_map_count").unwrap().trim().parse().unwrap();
        let (gpu, count) = (&Gpu::new(Options { validate: false, ..sparse::options() }), limit.min(1 << 21));
        let (buffer, types) = buffer(gpu, count);
        let memory = blocks(gpu, 1024, types);
        // Neighbouring blocks of memory make one mapping, however many binds they take.
        bind(gpu, buffer, &Vec::from_iter((0..1024).map(|block| run_of(block, 1, memory, block)))).unwrap();
        fill(gpu, buffer, 1, 3);
        let mappings = || std::fs::read_to_string("/proc/self/maps").unwrap().lines().count();
        assert!(mappings() < 1024);
        if count == limit {
            let scattered = Vec::from_iter((0..count).map(|block| run_of(block, 1, memory, 0)));
            assert_eq!(bind(gpu, buffer, &scattered), Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY));
            assert_eq!(last_words(gpu, buffer, [0, 1]), [0, 3]);
            bind(gpu, buffer, &scattered[..2000]).unwrap();
        }
        bind(gpu, buffer, &[run_of(0, count, NONE, 0)]).unwrap();
        assert!(mappings() < 1024);
    });
}

#[test]
fn a_bind_stays_inside_its_buffer_and_its_memory_and_outlives_that() {
    let gpu = &Gpu::new(Options { validate: false, ..sparse::options() });
    let (buffer, types) = buffer(gpu, 2);
    let memory = blocks(gpu, 2, types);
    for bad in [
        run_of(0, 2, memory, 1),
        run_of(0, 1, memory, 0).memory_offset(64),
        run_of(0, 1, memory, 0).memory_offset(u64::MAX),
    ] {
        assert_eq!(bind(gpu, buffer, &[bad]), Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY));
    }
    bind(gpu, buffer, &[run_of(1, 1 << 40, memory, 1), run_of(1 << 40, 1, memory, 0)]).unwrap();
    fill(gpu, buffer, 1, 4);

    // Memory of the first type is not asked for, and keeps its bytes all the same.
    let freed = vulkan!(gpu.allocate_memory(&vk::MemoryAllocateInfo::default().allocation_size(BLOCK), None))
        .unwrap();
    let mapped = vulkan!(gpu.map_memory(freed, 0, BLOCK, Default::default())).unwrap().cast::<u32>();
    vulkan!(mapped.add(16383).write(8));
    bind(gpu, buffer, &[run_of(0, 1, freed, 0)]).unwrap();
    assert_eq!(last_words(gpu, buffer, [0, 1]), [8, 4]);
    vulkan!(gpu.free_memory(freed, None));
    let other = gpu.buffer(&[0_u8; BLOCK as usize]);
    fill(gpu, buffer, 0, 1);
    assert_eq!(gpu.read::<u8>(other), [0; BLOCK as usize]);
}
