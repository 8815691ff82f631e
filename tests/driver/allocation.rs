//! Allocations that fail give an error code, and leak nothing.

use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ffi::c_void;
use std::ptr;

use ash::prelude::VkResult;
use ash::vk;
use harness::{Binding, Shader, vulkan};

use crate::support;

#[test]
fn sixty_four_tebibytes_are_out_of_memory_and_the_device_goes_on() {
    let gpu = support::unvalidated_gpu();
    for size in [64 << 40, u64::MAX - 63] {
        let result =
            vulkan!(gpu.allocate_memory(&vk::MemoryAllocateInfo::default().allocation_size(size), None));
        assert_eq!(result, Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY), "{size} bytes");
    }
    let buffer = gpu.buffer(&[0u32]);
    gpu.run(|commands| vulkan!(gpu.cmd_fill_buffer(commands.handle, buffer.handle, 0, 4, 5)));
    assert_eq!(gpu.read::<u32>(buffer), [5]);
}

/// An application's allocator that grants a number of requests and refuses the rest.
#[derive(Default)]
struct Allocator {
    grants_left: Cell<u32>,
    live: RefCell<HashMap<*mut c_void, Layout>>,
}

impl Allocator {
    fn callbacks(&self) -> vk::AllocationCallbacks<'_> {
        vk::AllocationCallbacks::default()
            .user_data(ptr::from_ref(self).cast_mut().cast())
            .pfn_allocation(Some(allocate))
            .pfn_reallocation(Some(reallocate))
            .pfn_free(Some(free))
    }
}

unsafe extern "system" fn allocate(
    user: *mut c_void,
    size: usize,
    alignment: usize,
    _: vk::SystemAllocationScope,
) -> *mut c_void {
    // SAFETY: `callbacks` borrows the allocator, and Vulkan calls back only on the thread that called it.
    let allocator = unsafe { &*user.cast::<Allocator>() };
    let Some(grants_left) = allocator.grants_left.get().checked_sub(1) else { return ptr::null_mut() };
    allocator.grants_left.set(grants_left);
    let layout = Layout::from_size_align(size.max(1), alignment).unwrap();
    // SAFETY: the size is not zero.
    let block = unsafe { alloc::alloc(layout) }.cast();
    allocator.live.borrow_mut().insert(block, layout);
    block
}

unsafe extern "system" fn reallocate(
    user: *mut c_void,
    old: *mut c_void,
    size: usize,
    alignment: usize,
    scope: vk::SystemAllocationScope,
) -> *mut c_void {
    // SAFETY: as in `allocate`; and the copy is no longer than either block.
    unsafe {
        let new = allocate(user, size, alignment, scope);
        if !new.is_null() && !old.is_null() {
            let old_size = (*user.cast::<Allocator>()).live.borrow()[&old].size();
            new.copy_from(old, size.min(old_size));
            free(user, old);
        }
        new
    }
}

unsafe extern "system" fn free(user: *mut c_void, block: *mut c_void) {
    if !block.is_null() {
        // SAFETY: as in `allocate`; and the block was live, with this layout.
        unsafe {
            let layout = (*user.cast::<Allocator>()).live.borrow_mut().remove(&block).expect("not our block");
            alloc::dealloc(block.cast(), layout);
        }
    }
}

/// Fails each allocation that `create_and_destroy` makes in turn, until it has enough to succeed.
fn fail_each_allocation(
    what: &str,
    create_and_destroy: impl Fn(Option<&vk::AllocationCallbacks>) -> VkResult<()>,
) {
    for grants in 0..1000 {
        let allocator = Allocator { grants_left: grants.into(), ..Allocator::default() };
        let result = create_and_destroy(Some(&allocator.callbacks()));
        assert!(allocator.live.borrow().is_empty(), "{what} leaks after {grants} allocations");
        if result.is_ok() {
            return assert!(grants > 0, "{what} does not use the application's allocator");
        }
        assert_eq!(result, Err(vk::Result::ERROR_OUT_OF_HOST_MEMORY), "{what} after {grants} allocations");
    }
    panic!("{what} never succeeds");
}

#[test]
fn every_kind_of_object_survives_a_failing_allocator() {
    let gpu = support::unvalidated_gpu();
    macro_rules! check {
        ($create:ident, $destroy:ident, $info:expr) => {
            fail_each_allocation(stringify!($create), |allocator| {
                vulkan!(gpu.$create(&$info, allocator).map(|object| gpu.$destroy(object, allocator)))
            })
        };
    }
    let format = vk::Format::R8G8B8A8_UNORM;
    let image_info = harness::image_2d(format, [4; 2], vk::ImageUsageFlags::SAMPLED);
    let (image, buffer) = (gpu.image(&image_info), gpu.buffer(&[0u32; 4]));
    let shader = Shader::compute("void main() {}");
    let subpasses = [vk::SubpassDescription::default()];
    let pass_info = vk::RenderPassCreateInfo::default().subpasses(&subpasses);
    let pass = gpu.own(vulkan!(gpu.create_render_pass(&pass_info, None)));
    let sizes = [vk::DescriptorPoolSize { ty: vk::DescriptorType::STORAGE_BUFFER, descriptor_count: 4 }];
    let set_layouts = [gpu.set(&[Binding::storage(buffer)]).layout];

    let buffer_info = vk::BufferCreateInfo::default().size(16).usage(vk::BufferUsageFlags::INDEX_BUFFER);
    let buffer_view_info = vk::BufferViewCreateInfo::default().buffer(buffer.handle).format(format).range(16);
    let view_info =
        vk::ImageViewCreateInfo::default().image(image.handle).format(format).subresource_range(image.range);
    let framebuffer_info =
        vk::FramebufferCreateInfo::default().render_pass(pass).width(4).height(4).layers(1);
    let pool_info = vk::DescriptorPoolCreateInfo::default().max_sets(2).pool_sizes(&sizes);
    let layout_info = vk::PipelineLayoutCreateInfo::default().set_layouts(&set_layouts);
    let module_info = vk::ShaderModuleCreateInfo::default().code(&shader.code);
    check!(allocate_memory, free_memory, vk::MemoryAllocateInfo::default().allocation_size(64));
    check!(create_buffer, destroy_buffer, buffer_info);
    check!(create_buffer_view, destroy_buffer_view, buffer_view_info);
    check!(create_command_pool, destroy_command_pool, Default::default());
    check!(create_descriptor_pool, destroy_descriptor_pool, pool_info);
    check!(create_event, destroy_event, Default::default());
    check!(create_fence, destroy_fence, Default::default());
    check!(create_framebuffer, destroy_framebuffer, framebuffer_info);
    check!(create_image, destroy_image, image_info);
    check!(create_image_view, destroy_image_view, view_info.view_type(vk::ImageViewType::TYPE_2D));
    check!(create_pipeline_cache, destroy_pipeline_cache, Default::default());
    check!(create_query_pool, destroy_query_pool, vk::QueryPoolCreateInfo::default().query_count(2));
    check!(create_render_pass, destroy_render_pass, pass_info);
    check!(create_sampler, destroy_sampler, Default::default());
    check!(create_semaphore, destroy_semaphore, Default::default());
    check!(create_shader_module, destroy_shader_module, module_info);
    check!(create_descriptor_set_layout, destroy_descriptor_set_layout, Default::default());
    check!(create_pipeline_layout, destroy_pipeline_layout, layout_info);

    let module = gpu.own(vulkan!(gpu.create_shader_module(&module_info, None)));
    let stage = vk::PipelineShaderStageCreateInfo::default().stage(shader.stage).module(module).name(c"main");
    let layout = gpu.own(vulkan!(gpu.create_pipeline_layout(&layout_info, None)));
    let infos = [vk::ComputePipelineCreateInfo::default().stage(stage).layout(layout)];
    fail_each_allocation("create_compute_pipelines", |allocator| {
        let created = vulkan!(gpu.create_compute_pipelines(vk::PipelineCache::null(), &infos, allocator));
        created
            .map(|pipelines| vulkan!(gpu.destroy_pipeline(pipelines[0], allocator)))
            .map_err(|(_, error)| error)
    });
}

#[test]
fn creating_a_device_survives_a_failing_allocator() {
    let gpu = support::unvalidated_gpu();
    let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
    let info = vk::DeviceCreateInfo::default().queue_create_infos(&queues);
    fail_each_allocation("create_device", |allocator| {
        vulkan!(
            gpu.instance
                .create_device(gpu.physical, &info, allocator)
                .map(|device| device.destroy_device(allocator))
        )
    });
}
