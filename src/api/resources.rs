//! The chapter "Resource Creation".

use std::ffi::c_void;

use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, chain, external, samplers};
use crate::registry::vk;
use crate::resource::{Buffer, BufferView, DeviceMemory, Image, ImageView, Placement, sparse};
use crate::{diagnostic, format};

handles!(vk::Buffer => Buffer, vk::BufferView => BufferView, vk::Image => Image, vk::ImageView => ImageView);

/// Writes the memory requirements of a resource. No resource gains from an allocation of its own.
unsafe fn write_requirements(requirements: vk::MemoryRequirements, output: *mut vk::MemoryRequirements2<'_>) {
    (*output).memory_requirements = requirements;
    if let Some(dedicated) = chain::find_mut::<vk::MemoryDedicatedRequirements<'_>>((*output).p_next) {
        dedicated.prefers_dedicated_allocation = vk::FALSE;
        dedicated.requires_dedicated_allocation = vk::FALSE;
    }
}

/// Gives the result of one bind to the `VkBindMemoryStatus` of its chain, and passes it on.
unsafe fn report_status(chain: *const c_void, result: Result) -> Result {
    if let Some(status) = chain::find::<vk::BindMemoryStatusKHR<'_>>(chain) {
        status.p_result.write(result.err().unwrap_or(vk::Result::SUCCESS));
    }
    result
}

unsafe fn new_image(info: &vk::ImageCreateInfo<'_>) -> Result<Image> {
    let mut image = Image::new(info)?;
    let memory = chain::find::<vk::ExternalMemoryImageCreateInfo<'_>>(info.p_next);
    if memory.is_some_and(|memory| memory.handle_types.intersects(external::HOST)) {
        image.include_slack();
    }
    Ok(image)
}

pub unsafe fn new_view(info: &vk::ImageViewCreateInfo<'_>, placement: Placement) -> Result<ImageView> {
    let mut info = *info;
    if let Some(conversion) = samplers::conversion(info.p_next) {
        info.components = conversion.components;
    }
    let min_lod =
        chain::find::<vk::ImageViewMinLodCreateInfoEXT<'_>>(info.p_next).map_or(0.0, |it| it.min_lod);
    ImageView::new(info.image.object(), &info, min_lod, placement)?.sliced(chain::find(info.p_next))
}

/// Reads the opaque data of an image or a view that is created for capture and replay.
unsafe fn replay_placement(next: *const c_void) -> Placement {
    let of_buffers = chain::find::<vk::OpaqueCaptureDescriptorDataCreateInfoEXT<'_>>(next)
        .map(|info| info.opaque_capture_descriptor_data);
    let of_heaps =
        || Some(chain::find::<vk::OpaqueCaptureDataCreateInfoEXT<'_>>(next)?.p_data.as_ref()?.address);
    Placement::of_opaque_address(
        of_buffers.or_else(of_heaps).map_or(0, |data| data.cast::<u64>().read_unaligned()),
    )
}

/// Reads what a sparse buffer asks of its address.
unsafe fn buffer_placement(info: &vk::BufferCreateInfo<'_>) -> Placement {
    let asked = chain::find::<vk::BufferOpaqueCaptureAddressCreateInfo<'_>>(info.p_next);
    let of_address = asked.map(|asked| asked.opaque_capture_address).filter(|&address| address != 0);
    let captured = vk::BufferCreateFlags::DEVICE_ADDRESS_CAPTURE_REPLAY
        | vk::BufferCreateFlags::DESCRIPTOR_BUFFER_CAPTURE_REPLAY_EXT;
    match info.flags.intersects(captured) {
        true => of_address.map_or_else(|| replay_placement(info.p_next), Placement::of_opaque_address),
        false => Placement::Anywhere,
    }
}

unsafe fn bind_buffer(buffer: vk::Buffer, memory: vk::DeviceMemory, offset: u64) -> Result {
    diagnostic::about(buffer.name(), || buffer.object_mut().bind(memory.object(), offset))
}

unsafe fn bind_image(info: &vk::BindImageMemoryInfo<'_>) -> Result {
    let image = info.image.object_mut();
    match chain::find::<vk::BindImageMemorySwapchainInfoKHR<'_>>(info.p_next) {
        // The image was created like those of the swapchain, so it becomes one of them.
        Some(alias) if alias.swapchain != vk::SwapchainKHR::null() => {
            image.clone_from(alias.swapchain.object().image(alias.image_index));
            Ok(())
        }
        _ => {
            let plane = chain::find::<vk::BindImagePlaneMemoryInfo<'_>>(info.p_next);
            let aspect = plane.map(|plane| plane.plane_aspect).unwrap_or_default();
            diagnostic::about(info.image.name(), || {
                image.bind_plane(aspect, info.memory.object(), info.memory_offset)
            })
        }
    }
}

unsafe fn write_layout(
    image: &Image,
    subresource: &vk::ImageSubresource,
    layout: *mut vk::SubresourceLayout2KHR<'_>,
) {
    (*layout).subresource_layout = image.subresource_layout(subresource);
    if let Some(host) = chain::find_mut::<vk::SubresourceHostMemcpySizeEXT<'_>>((*layout).p_next) {
        host.size = image.packed_size(subresource);
    }
}

/// Says whether acceleration structures may lie in a buffer.
unsafe fn holds_structures(info: &vk::BufferCreateInfo<'_>) -> bool {
    let wide = chain::find::<vk::BufferUsageFlags2CreateInfoKHR<'_>>(info.p_next);
    let usage = wide.map_or(info.usage, |wide| vk::BufferUsageFlags::from_raw(wide.usage.as_raw() as u32));
    usage.contains(vk::BufferUsageFlags::ACCELERATION_STRUCTURE_STORAGE_KHR)
}

commands!(
    fn vkCreateBuffer(
        device: vk::Device,
        info: *const vk::BufferCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        buffer: *mut vk::Buffer,
    ) -> Result {
        let mut created = Buffer::new((*info).size, holds_structures(&*info))?;
        if (*info).flags.contains(vk::BufferCreateFlags::SPARSE_BINDING) {
            created.make_sparse(&device.object().address_space, buffer_placement(&*info))?;
        }
        device.create(allocator, created, buffer)
    }

    fn vkDestroyBuffer(
        device: vk::Device,
        buffer: vk::Buffer,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, buffer);
    }

    fn vkCreateBufferView(
        device: vk::Device,
        info: *const vk::BufferViewCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        view: *mut vk::BufferView,
    ) -> Result {
        let info = &*info;
        let format = format::describe(info.format).ok_or(vk::Result::ERROR_FORMAT_NOT_SUPPORTED)?;
        device.create(allocator, BufferView::new(info.buffer.object(), format, info.offset, info.range), view)
    }

    fn vkDestroyBufferView(
        device: vk::Device,
        view: vk::BufferView,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, view);
    }

    fn vkCreateImage(
        device: vk::Device,
        info: *const vk::ImageCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        image: *mut vk::Image,
    ) -> Result {
        let mut created = new_image(&*info)?;
        if (*info).flags.contains(vk::ImageCreateFlags::SPARSE_BINDING) {
            created.make_sparse(&device.object().address_space)?;
        } else if (*info).flags.contains(vk::ImageCreateFlags::DESCRIPTOR_BUFFER_CAPTURE_REPLAY_EXT) {
            created.place_for_replay(&device.object().address_space, replay_placement((*info).p_next))?;
        }
        device.create(allocator, created, image)
    }

    fn vkDestroyImage(device: vk::Device, image: vk::Image, allocator: *const vk::AllocationCallbacks<'_>) {
        device.destroy(allocator, image);
    }

    fn vkGetImageSubresourceLayout(
        _device: vk::Device,
        image: vk::Image,
        subresource: *const vk::ImageSubresource,
        layout: *mut vk::SubresourceLayout,
    ) {
        layout.write(image.object().subresource_layout(&*subresource));
    }

    fn vkCreateImageView(
        device: vk::Device,
        info: *const vk::ImageViewCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        view: *mut vk::ImageView,
    ) -> Result {
        let is_captured =
            (*info).flags.contains(vk::ImageViewCreateFlags::DESCRIPTOR_BUFFER_CAPTURE_REPLAY_EXT);
        let placement = if is_captured { replay_placement((*info).p_next) } else { Placement::Anywhere };
        device.create(allocator, new_view(&*info, placement)?, view)
    }

    fn vkDestroyImageView(
        device: vk::Device,
        view: vk::ImageView,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, view);
    }

    fn vkGetBufferMemoryRequirements(
        _device: vk::Device,
        buffer: vk::Buffer,
        requirements: *mut vk::MemoryRequirements,
    ) {
        requirements.write(buffer.object().memory_requirements());
    }

    fn vkGetImageMemoryRequirements(
        _device: vk::Device,
        image: vk::Image,
        requirements: *mut vk::MemoryRequirements,
    ) {
        requirements.write(image.object().memory_requirements());
    }

    fn vkBindBufferMemory(
        _device: vk::Device,
        buffer: vk::Buffer,
        memory: vk::DeviceMemory,
        offset: vk::DeviceSize,
    ) -> Result {
        bind_buffer(buffer, memory, offset)
    }

    fn vkBindImageMemory(
        _device: vk::Device,
        image: vk::Image,
        memory: vk::DeviceMemory,
        offset: vk::DeviceSize,
    ) -> Result {
        bind_image(&vk::BindImageMemoryInfo::default().image(image).memory(memory).memory_offset(offset))
    }

    fn vkGetBufferMemoryRequirements2(
        _device: vk::Device,
        info: *const vk::BufferMemoryRequirementsInfo2<'_>,
        output: *mut vk::MemoryRequirements2<'_>,
    ) {
        write_requirements((*info).buffer.object().memory_requirements(), output);
    }

    fn vkGetImageMemoryRequirements2(
        _device: vk::Device,
        info: *const vk::ImageMemoryRequirementsInfo2<'_>,
        output: *mut vk::MemoryRequirements2<'_>,
    ) {
        let plane = chain::find::<vk::ImagePlaneMemoryRequirementsInfo<'_>>((*info).p_next);
        let aspect = plane.map(|plane| plane.plane_aspect).unwrap_or_default();
        write_requirements((*info).image.object().plane_requirements(aspect), output);
    }

    fn vkGetDeviceBufferMemoryRequirements(
        _device: vk::Device,
        info: *const vk::DeviceBufferMemoryRequirements<'_>,
        output: *mut vk::MemoryRequirements2<'_>,
    ) {
        let vk::BufferCreateInfo { flags, size, .. } = *(*info).p_create_info;
        let is_sparse = flags.contains(vk::BufferCreateFlags::SPARSE_BINDING);
        write_requirements(
            if is_sparse {
                sparse::requirements(size)
            } else {
                Buffer::requirements(size, holds_structures(&*(*info).p_create_info))
            },
            output,
        );
    }

    /// An image that cannot be created needs more memory than there is.
    fn vkGetDeviceImageMemoryRequirements(
        _device: vk::Device,
        info: *const vk::DeviceImageMemoryRequirements<'_>,
        output: *mut vk::MemoryRequirements2<'_>,
    ) {
        let image = new_image(&*(*info).p_create_info);
        write_requirements(
            image.map_or(DeviceMemory::requirements(u64::MAX), |image| {
                image.plane_requirements((*info).plane_aspect)
            }),
            output,
        );
    }

    fn vkGetImageSubresourceLayout2(
        _device: vk::Device,
        image: vk::Image,
        subresource: *const vk::ImageSubresource2KHR<'_>,
        layout: *mut vk::SubresourceLayout2KHR<'_>,
    ) {
        write_layout(image.object(), &(*subresource).image_subresource, layout);
    }

    fn vkGetDeviceImageSubresourceLayout(
        _device: vk::Device,
        info: *const vk::DeviceImageSubresourceInfoKHR<'_>,
        layout: *mut vk::SubresourceLayout2KHR<'_>,
    ) {
        match Image::new(&*(*info).p_create_info) {
            Ok(image) => write_layout(&image, &(*(*info).p_subresource).image_subresource, layout),
            Err(_) => (*layout).subresource_layout = vk::SubresourceLayout::default(),
        }
    }

    /// Every bind is tried, and the first failure is returned.
    fn vkBindBufferMemory2(
        _device: vk::Device,
        count: u32,
        infos: *const vk::BindBufferMemoryInfo<'_>,
    ) -> Result {
        let mut outcome = Ok(());
        for info in array(infos, count) {
            let result = bind_buffer(info.buffer, info.memory, info.memory_offset);
            outcome = outcome.and(report_status(info.p_next, result));
        }
        outcome
    }

    /// Every bind is tried, and the first failure is returned.
    fn vkBindImageMemory2(
        _device: vk::Device,
        count: u32,
        infos: *const vk::BindImageMemoryInfo<'_>,
    ) -> Result {
        let mut outcome = Ok(());
        for info in array(infos, count) {
            outcome = outcome.and(report_status(info.p_next, bind_image(info)));
        }
        outcome
    }
);
