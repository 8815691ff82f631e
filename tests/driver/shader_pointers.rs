//! Pointers as values, and indices that lead far away.

use ash::vk;
use harness::extensions::ROBUSTNESS_2;
use harness::{Gpu, Options, vulkan};

use crate::shader_features::{assembly, glsl, gpu, options, run};
use crate::support::assert_same;

/// The address of a new buffer of these words.
fn address_of(gpu: &Gpu, words: impl Fn(u64) -> Vec<u64>) -> u64 {
    let size = size_of_val(&*words(0)) as u64;
    let info = vk::BufferCreateInfo::default().size(size).usage(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS);
    let buffer = gpu.own(vulkan!(gpu.create_buffer(&info, None)));
    let mut flags = vk::MemoryAllocateFlagsInfo::default().flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
    let needed = vulkan!(gpu.get_buffer_memory_requirements(buffer)).size;
    let info = vk::MemoryAllocateInfo::default().allocation_size(needed).push_next(&mut flags);
    let memory = gpu.own(vulkan!(gpu.allocate_memory(&info, None)));
    vulkan!(gpu.bind_buffer_memory(buffer, memory, 0)).unwrap();
    let address =
        vulkan!(gpu.get_buffer_device_address(&vk::BufferDeviceAddressInfo::default().buffer(buffer)));
    let (words, mapped) =
        (words(address), vulkan!(gpu.map_memory(memory, 0, size, Default::default())).unwrap());
    // SAFETY: the mapping has the size of the words.
    unsafe { mapped.cast::<u64>().copy_from(words.as_ptr(), words.len()) };
    address
}

#[test]
fn each_invocation_follows_a_list_of_physical_pointers_to_its_null_end() {
    let gpu = gpu(options());
    let node = |start: u64, n: u64| [if n == 19 { 0 } else { start + 16 * (n + 1) }, n * n];
    let start = address_of(&gpu, |start| (0..20).flat_map(|n| node(start, n)).collect());
    let shader = glsl(
        "layout(local_size_x = 20) in;
        layout(buffer_reference) buffer Node;
        layout(buffer_reference, buffer_reference_align = 16) buffer Node { Node next; uint64_t value; };
        layout(binding = 0) buffer Values { uint64_t values[]; };
        void main() {
            uint64_t sum = 0;
            Node node = Node(values[gl_LocalInvocationIndex]) + int(gl_LocalInvocationIndex);
            for (; uint64_t(node) != 0; node = node.next) sum += node.value;
            values[gl_LocalInvocationIndex] = sum;
        }",
    );
    let expected = (0..20).map(|first| (first..20).map(|n| n * n).sum());
    assert_same(&run(&gpu, shader, &[start; 20], 1), &Vec::from_iter(expected), "sums");
}

#[test]
fn an_index_behind_a_physical_pointer_may_lead_gigabytes_away() {
    let gpu = gpu(options());
    let start = address_of(&gpu, |_| (100..116).collect());
    for skipped in [0, 3 << 27, 1 << 31] {
        let shader = glsl(&format!(
            "layout(local_size_x = 16) in;
            layout(buffer_reference) buffer Words {{ uint64_t words[]; }};
            layout(binding = 0) buffer Values {{ uint64_t start, values[]; }};
            void main() {{
                uint i = gl_LocalInvocationIndex;
                values[i] = Words(start).words[{skipped}u + (i ^ 5)];
            }}"
        ));
        let found = run(&gpu, shader, &[start.wrapping_sub(8 * skipped); 17], 1);
        assert_same(&found[1..], &Vec::from_iter((0..16).map(|i| 100 + (i ^ 5))), "words");
    }
}

#[test]
fn variable_pointers_are_chosen_stepped_and_subtracted() {
    let shader = assembly(
        "OpCapability VariablePointers",
        "OpDecorate %word ArrayStride 4",
        "%eight = OpConstant %uint 8 %back = OpConstant %uint 0xffffffff",
        "%low = OpULessThan %bool %i %four
        %first = OpAccessChain %word %data %zero %eight
        %later = OpPtrAccessChain %word %first %four
        %chosen = OpSelect %word %low %first %later
        %stepped = OpPtrAccessChain %word %chosen %i
        %before = OpPtrAccessChain %word %stepped %back
        %distance = OpPtrDiff %uint %before %own
        %next = OpPtrAccessChain %word %before %one
        %value = OpLoad %uint %next
        %result = OpIAdd %uint %value %distance",
    );
    let found = run(&gpu(options()), shader, &Vec::from_iter((0..20).map(|n| 100 * n)), 1);
    assert_eq!(found[..8], [807, 907, 1007, 1107, 1611, 1711, 1811, 1911]);
}

#[test]
fn with_exact_bounds_a_huge_index_does_not_wrap_into_the_buffer() {
    let features = options().features.robust_buffer_access(true);
    let gpu = gpu(Options { extensions: &[ROBUSTNESS_2], features, ..options() });
    let shader = glsl(
        "layout(local_size_x = 4) in;
        layout(binding = 0) buffer Values { uint head, values[]; };
        void main() { values[gl_LocalInvocationIndex] = values[values[gl_LocalInvocationIndex]]; }",
    );
    assert_eq!(run(&gpu, shader, &[9, 1 << 30, u32::MAX, 0x8000_0001, 4, 7], 1), [9, 0, 0, 0, 7, 7]);
}

#[test]
fn a_difference_counts_the_elements_of_the_array_even_if_the_pointer_type_has_no_stride() {
    let body = "%fourth = OpAccessChain %word %data %zero %three
        %result = OpPtrDiff %uint %own %fourth";
    let shader = assembly("OpCapability VariablePointersStorageBuffer", "", "", body);
    assert_eq!(run(&gpu(options()), shader, &[9i32; 8], 1), [-3, -2, -1, 0, 1, 2, 3, 4]);
}
