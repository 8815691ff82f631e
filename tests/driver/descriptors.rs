//! Descriptors beyond Vulkan 1.0: pushed, inline, mutable, and in arrays of any length.

use ash::vk::{self, DescriptorBindingFlags as Flags, DescriptorType as Type};
use harness::extensions::{DESCRIPTOR_INDEXING, INLINE_UNIFORM_BLOCK, MUTABLE_DESCRIPTOR, PUSH_DESCRIPTOR};
use harness::{Binding, Buffer, Gpu, Set, Shader, command, vulkan};

use crate::support::gpu_with;

/// Bindings numbered from 0.
fn bindings(sizes: &[(Type, u32)]) -> Vec<vk::DescriptorSetLayoutBinding<'static>> {
    let binding = vk::DescriptorSetLayoutBinding::default().stage_flags(vk::ShaderStageFlags::COMPUTE);
    (0..)
        .zip(sizes)
        .map(|(number, &(kind, count))| binding.binding(number).descriptor_type(kind).descriptor_count(count))
        .collect()
}

/// A set from a pool that has room for `sizes` and no more. The last of them is the variable count, if one is needed.
fn allocate(gpu: &Gpu, info: &vk::DescriptorSetLayoutCreateInfo, sizes: &[(Type, u32)]) -> Set {
    let layouts = [gpu.own(vulkan!(gpu.create_descriptor_set_layout(info, None)))];
    let counts = [sizes[sizes.len() - 1].1];
    let sizes = Vec::from_iter(
        sizes.iter().map(|&(ty, descriptor_count)| vk::DescriptorPoolSize { ty, descriptor_count }),
    );
    let mut inline =
        vk::DescriptorPoolInlineUniformBlockCreateInfo::default().max_inline_uniform_block_bindings(1);
    let mut pool = vk::DescriptorPoolCreateInfo::default()
        .flags(vk::DescriptorPoolCreateFlags::UPDATE_AFTER_BIND)
        .max_sets(1)
        .pool_sizes(&sizes);
    if sizes.iter().any(|size| size.ty == Type::INLINE_UNIFORM_BLOCK) {
        pool = pool.push_next(&mut inline);
    }
    let pool = gpu.own(vulkan!(gpu.create_descriptor_pool(&pool, None)));
    let mut counts =
        vk::DescriptorSetVariableDescriptorCountAllocateInfo::default().descriptor_counts(&counts);
    let info = vk::DescriptorSetAllocateInfo::default()
        .descriptor_pool(pool)
        .set_layouts(&layouts)
        .push_next(&mut counts);
    Set { handle: vulkan!(gpu.allocate_descriptor_sets(&info)).unwrap()[0], layout: layouts[0] }
}

fn write(gpu: &Gpu, set: Set, [binding, element]: [u32; 2], descriptors: &Binding) {
    let write = descriptors.write().dst_set(set.handle).dst_binding(binding).dst_array_element(element);
    vulkan!(gpu.update_descriptor_sets(&[write], &[]));
}

fn run_once(gpu: &Gpu, source: &str, set: Set) {
    let pipeline = gpu.compute(Shader::compute(source), &[set]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([1; 3]);
    });
}

const ADD: &str = "
    layout(binding = 0) buffer Sum { uint sum; };
    layout(binding = 1) uniform Terms { uvec2 terms; };
    void main() { sum += terms.x + terms.y; }";

#[test]
fn a_push_keeps_the_earlier_ones_and_changes_no_earlier_dispatch() {
    let gpu = gpu_with(&[PUSH_DESCRIPTOR]);
    let bindings = bindings(&[(Type::STORAGE_BUFFER, 1), (Type::UNIFORM_BUFFER, 1)]);
    let info = vk::DescriptorSetLayoutCreateInfo::default()
        .flags(vk::DescriptorSetLayoutCreateFlags::PUSH_DESCRIPTOR_KHR)
        .bindings(&bindings);
    // The two layouts are compatible, though they are different objects.
    let pipelines = [(); 2].map(|()| {
        let layout = gpu.own(vulkan!(gpu.create_descriptor_set_layout(&info, None)));
        gpu.compute(Shader::compute(ADD), &[Set { handle: vk::DescriptorSet::null(), layout }])
    });
    let sums = [10_u32, 20, 30].map(|start| gpu.buffer(&[start]));
    gpu.run(|commands| {
        let point = vk::PipelineBindPoint::COMPUTE;
        let push = |layout, number, descriptors: Binding| {
            let write = descriptors.write().dst_binding(number);
            command!(
                commands,
                khr::push_descriptor::cmd_push_descriptor_set_khr(point, layout, 0, 1, &write)
            );
        };
        push(pipelines[0].layout, 1, Binding::uniform(gpu.buffer(&[1_u32, 2, 0, 0])));
        for (sum, pipeline) in sums.into_iter().zip([0, 0, 1].map(|index| &pipelines[index])) {
            vulkan!(gpu.cmd_bind_pipeline(commands.handle, point, pipeline.handle));
            push(pipeline.layout, 0, Binding::storage(sum));
            commands.dispatch([1; 3]);
        }
    });
    assert_eq!(sums.map(|sum| gpu.read::<u32>(sum)[0]), [13, 23, 33]);
}

#[test]
fn an_inline_block_is_written_and_copied_by_the_byte() {
    let gpu = gpu_with(&[DESCRIPTOR_INDEXING, INLINE_UNIFORM_BLOCK]);
    let sizes = [(Type::STORAGE_BUFFER, 1), (Type::INLINE_UNIFORM_BLOCK, 12)];
    let set =
        allocate(&gpu, &vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings(&sizes)), &sizes);
    let sum = gpu.buffer(&[0_u32]);
    write(&gpu, set, [0, 0], &Binding::storage(sum));
    let mut block =
        vk::WriteDescriptorSetInlineUniformBlock::default().data(bytemuck::bytes_of(&[70_000_u32, 5]));
    let write = vk::WriteDescriptorSet::default()
        .dst_set(set.handle)
        .dst_binding(1)
        .dst_array_element(4)
        .descriptor_type(Type::INLINE_UNIFORM_BLOCK)
        .descriptor_count(8)
        .push_next(&mut block);
    let copy = vk::CopyDescriptorSet::default()
        .src_set(set.handle)
        .src_binding(1)
        .src_array_element(8)
        .dst_set(set.handle)
        .dst_binding(1)
        .descriptor_count(4);
    vulkan!(gpu.update_descriptor_sets(&[write], &[copy]));
    run_once(&gpu, ADD, set);
    assert_eq!(gpu.read::<u32>(sum), [70_005]);
}

#[test]
fn a_mutable_descriptor_is_what_was_written_last() {
    let gpu = gpu_with(&[DESCRIPTOR_INDEXING, MUTABLE_DESCRIPTOR]);
    let sizes = [(Type::MUTABLE_EXT, 1); 2];
    let bindings = bindings(&sizes);
    let lists = [vk::MutableDescriptorTypeListEXT::default()
        .descriptor_types(&[Type::STORAGE_BUFFER, Type::UNIFORM_BUFFER]); 2];
    let mut types = vk::MutableDescriptorTypeCreateInfoEXT::default().mutable_descriptor_type_lists(&lists);
    let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings).push_next(&mut types);
    let set = allocate(&gpu, &info, &sizes);
    let (sum, terms) = (gpu.buffer(&[100_u32]), gpu.buffer(&[1_u32, 2, 0, 0]));
    write(&gpu, set, [0, 0], &Binding::uniform(terms));
    let copy = vk::CopyDescriptorSet::default()
        .src_set(set.handle)
        .dst_set(set.handle)
        .dst_binding(1)
        .descriptor_count(1);
    vulkan!(gpu.update_descriptor_sets(&[], &[copy]));
    write(&gpu, set, [0, 0], &Binding::storage(sum));
    run_once(&gpu, ADD, set);
    assert_eq!(gpu.read::<u32>(sum), [103]);
}

#[test]
fn each_lane_picks_from_a_sparse_array_that_was_filled_after_binding() {
    let gpu = gpu_with(&[DESCRIPTOR_INDEXING]);
    let bindings = bindings(&[(Type::STORAGE_BUFFER, 100_000)]);
    let flags = [Flags::UPDATE_AFTER_BIND | Flags::PARTIALLY_BOUND | Flags::VARIABLE_DESCRIPTOR_COUNT];
    let mut flags = vk::DescriptorSetLayoutBindingFlagsCreateInfo::default().binding_flags(&flags);
    let info = vk::DescriptorSetLayoutCreateInfo::default()
        .flags(vk::DescriptorSetLayoutCreateFlags::UPDATE_AFTER_BIND_POOL)
        .bindings(&bindings)
        .push_next(&mut flags);
    let set = allocate(&gpu, &info, &[(Type::STORAGE_BUFFER, 13)]);
    let source = "
        #extension GL_EXT_nonuniform_qualifier : require
        layout(local_size_x = 5) in;
        layout(binding = 0) buffer Cell { uint value; } cells[];
        void main() { cells[nonuniformEXT(3 * gl_LocalInvocationIndex)].value += gl_LocalInvocationIndex; }";
    let pipeline = gpu.compute(Shader::compute(source), &[set]);
    let commands = gpu.record(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([1; 3]);
    });
    let cells: [Buffer; 5] = [10_u32, 20, 30, 40, 50].map(|start| gpu.buffer(&[start]));
    for (lane, cell) in (0..).zip(cells) {
        write(&gpu, set, [0, 3 * lane], &Binding::storage(cell));
    }
    let fence = gpu.fence();
    gpu.submit(&[commands], fence);
    gpu.wait(fence);
    assert_eq!(cells.map(|cell| gpu.read::<u32>(cell)[0]), [10, 21, 32, 43, 54]);
}
