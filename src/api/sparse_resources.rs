//! The chapter "Sparse Resources".

use ash::vk;

use crate::api::arguments::{
    array, collect, enumerate, enumerate_with, optional_array, reserve, try_collect,
};
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::api::{Result, chain, command_buffers};
use crate::queue::Batch;
use crate::resource::sparse::{self, BlockGrid, SparseBind};
use crate::resource::{self, Image};

/// Gives the requirements of each aspect of an image, which has none unless it is partially resident.
fn requirements(image: Option<&Image>) -> Vec<vk::SparseImageMemoryRequirements> {
    let grids = image.filter(|image| image.is_partially_resident()).map(BlockGrid::of).unwrap_or_default();
    grids.iter().map(BlockGrid::requirements).collect()
}

fn format_properties(
    info: &vk::PhysicalDeviceSparseImageFormatInfo2<'_>,
) -> Vec<vk::SparseImageFormatProperties> {
    let flags = vk::ImageCreateFlags::SPARSE_BINDING | vk::ImageCreateFlags::SPARSE_RESIDENCY;
    let &vk::PhysicalDeviceSparseImageFormatInfo2 { format, ty, samples, usage, tiling, .. } = info;
    let kind = vk::PhysicalDeviceImageFormatInfo2 { format, ty, usage, tiling, flags, ..Default::default() };
    if !resource::image_capabilities(&kind).is_some_and(|limits| limits.sample_counts.contains(samples)) {
        return Vec::new();
    }
    let extent = vk::Extent3D { width: 1, height: 1, depth: 1 };
    let image = Image::new(&vk::ImageCreateInfo {
        flags,
        image_type: ty,
        format,
        extent,
        samples,
        ..Default::default()
    });
    requirements(image.as_ref().ok()).iter().map(|aspect| aspect.format_properties).collect()
}

unsafe fn write_requirements(
    image: Option<&Image>,
    count: *mut u32,
    output: *mut vk::SparseImageMemoryRequirements2<'_>,
) {
    _ = enumerate_with(requirements(image), count, output, |place, aspect| {
        (*place).memory_requirements = aspect
    });
}

/// Converts the binds of one batch. Those of a resource that is not sparse are left out.
unsafe fn binds(info: &vk::BindSparseInfo<'_>) -> Result<Vec<SparseBind>> {
    let mut binds = Vec::new();
    let mut add = |bind| reserve(&mut binds, 1).map(|()| binds.push(bind));
    for buffer in array(info.p_buffer_binds, info.buffer_bind_count) {
        let Some(resource) = buffer.buffer.object().sparse() else { continue };
        for bind in array(buffer.p_binds, buffer.bind_count) {
            add(SparseBind::of_bytes(resource, bind, bind.memory.optional())?)?;
        }
    }
    for opaque in array(info.p_image_opaque_binds, info.image_opaque_bind_count) {
        let Some(image) = opaque.image.object().sparse() else { continue };
        for bind in array(opaque.p_binds, opaque.bind_count) {
            add(SparseBind::of_opaque(image, bind, bind.memory.optional())?)?;
        }
    }
    for image in array(info.p_image_binds, info.image_bind_count) {
        for bind in array(image.p_binds, image.bind_count) {
            SparseBind::of_box(image.image.object(), bind, bind.memory.optional(), &mut add)?;
        }
    }
    Ok(binds)
}

unsafe fn batch(queue: vk::Queue, info: &vk::BindSparseInfo<'_>, binds: Vec<SparseBind>) -> Result<Batch> {
    let values = chain::find::<vk::TimelineSemaphoreSubmitInfo<'_>>(info.p_next).copied().unwrap_or_default();
    // The values may be left out where every semaphore is binary.
    let padded =
        |first, count| optional_array::<u64>(first, count).iter().copied().chain(std::iter::repeat(0));
    let waits = array(info.p_wait_semaphores, info.wait_semaphore_count)
        .iter()
        .zip(padded(values.p_wait_semaphore_values, values.wait_semaphore_value_count));
    let signals = array(info.p_signal_semaphores, info.signal_semaphore_count)
        .iter()
        .zip(padded(values.p_signal_semaphore_values, values.signal_semaphore_value_count));
    Ok(Batch {
        waits: collect(waits.map(|(semaphore, value)| semaphore.object().wait_point(value)))?,
        job: Some(queue.object().binding_job(binds)),
        signals: collect(signals.map(|(semaphore, value)| semaphore.object().signal_point(value)))?,
        ..Batch::default()
    })
}

commands!(
    fn vkGetPhysicalDeviceSparseImageFormatProperties(
        _physical_device: vk::PhysicalDevice,
        format: vk::Format,
        ty: vk::ImageType,
        samples: vk::SampleCountFlags,
        usage: vk::ImageUsageFlags,
        tiling: vk::ImageTiling,
        count: *mut u32,
        output: *mut vk::SparseImageFormatProperties,
    ) {
        let info = vk::PhysicalDeviceSparseImageFormatInfo2 {
            format,
            ty,
            samples,
            usage,
            tiling,
            ..Default::default()
        };
        _ = enumerate(format_properties(&info), count, output);
    }

    fn vkGetPhysicalDeviceSparseImageFormatProperties2(
        _physical_device: vk::PhysicalDevice,
        info: *const vk::PhysicalDeviceSparseImageFormatInfo2<'_>,
        count: *mut u32,
        output: *mut vk::SparseImageFormatProperties2<'_>,
    ) {
        _ = enumerate_with(format_properties(&*info), count, output, |place, aspect| {
            (*place).properties = aspect
        });
    }

    fn vkGetImageSparseMemoryRequirements(
        _device: vk::Device,
        image: vk::Image,
        count: *mut u32,
        output: *mut vk::SparseImageMemoryRequirements,
    ) {
        _ = enumerate(requirements(Some(image.object())), count, output);
    }

    fn vkGetImageSparseMemoryRequirements2(
        _device: vk::Device,
        info: *const vk::ImageSparseMemoryRequirementsInfo2<'_>,
        count: *mut u32,
        output: *mut vk::SparseImageMemoryRequirements2<'_>,
    ) {
        write_requirements(Some((*info).image.object()), count, output);
    }

    fn vkGetDeviceImageSparseMemoryRequirements(
        _device: vk::Device,
        info: *const vk::DeviceImageMemoryRequirements<'_>,
        count: *mut u32,
        output: *mut vk::SparseImageMemoryRequirements2<'_>,
    ) {
        write_requirements(Image::new(&*(*info).p_create_info).as_ref().ok(), count, output);
    }

    /// Every bind is checked before any is submitted, so a failure changes no resource and no semaphore.
    fn vkQueueBindSparse(
        queue: vk::Queue,
        count: u32,
        infos: *const vk::BindSparseInfo<'_>,
        fence: vk::Fence,
    ) -> Result {
        let infos = array(infos, count);
        let lists = try_collect(infos.iter().map(|info| binds(info)))?;
        sparse::count_mappings(lists.iter().flatten())?;
        command_buffers::submit(
            queue,
            infos.iter().zip(lists).map(|(info, binds)| batch(queue, info, binds)),
            fence,
        )
    }
);
