//! A swapchain that presents numbered pictures.

use ash::ext::{headless_surface, surface_maintenance1, swapchain_maintenance1};
use ash::khr::{
    get_surface_capabilities2, incremental_present, surface, swapchain, wayland_surface, xcb_surface,
    xlib_surface,
};
use ash::prelude::VkResult;
use ash::vk;
use harness::{Gpu, Options, vulkan};

use super::{Color, numbered};

const FORMAT: vk::Format = vk::Format::B8G8R8A8_UNORM;

/// A device that can present to any kind of surface. Debian 12's validation layer does not know `maintenance`.
pub fn presenting_gpu(maintenance: bool) -> Gpu {
    let mut instance_extensions = vec![
        surface::NAME,
        headless_surface::NAME,
        wayland_surface::NAME,
        xcb_surface::NAME,
        xlib_surface::NAME,
    ];
    let mut device_extensions = vec![swapchain::NAME, incremental_present::NAME];
    let mut feature =
        vk::PhysicalDeviceSwapchainMaintenance1FeaturesEXT::default().swapchain_maintenance1(true);
    let mut options = Options { version: vk::API_VERSION_1_1, validate: !maintenance, ..super::options() };
    if maintenance {
        instance_extensions.extend([get_surface_capabilities2::NAME, surface_maintenance1::NAME]);
        device_extensions.push(swapchain_maintenance1::NAME);
        options.more_features.push(&mut feature);
    }
    Gpu::new(Options {
        instance_extensions: &instance_extensions,
        device_extensions: &device_extensions,
        ..options
    })
}

/// A picture that is unique to `frame`.
pub fn picture([width, height]: [u32; 2], frame: u32) -> Vec<Color> {
    (0..width * height).map(|index| numbered(100_000 * frame + index)).collect()
}

pub struct Presenter<'a> {
    gpu: &'a Gpu,
    surfaces: surface::Instance,
    swapchains: swapchain::Device,
    surface: vk::SurfaceKHR,
    pub swapchain: vk::SwapchainKHR,
    images: Vec<vk::Image>,
    size: [u32; 2],
}

impl<'a> Presenter<'a> {
    pub fn new(gpu: &'a Gpu, surface: vk::SurfaceKHR) -> Self {
        let surfaces = surface::Instance::new(&gpu.entry, &gpu.instance);
        assert_eq!(vulkan!(surfaces.get_physical_device_surface_support(gpu.physical, 0, surface)), Ok(true));
        let formats = vulkan!(surfaces.get_physical_device_surface_formats(gpu.physical, surface)).unwrap();
        assert!(formats.iter().any(|offered| offered.format == FORMAT), "{formats:?}");
        let swapchains = swapchain::Device::new(&gpu.instance, gpu);
        Self {
            gpu,
            surfaces,
            swapchains,
            surface,
            swapchain: vk::SwapchainKHR::null(),
            images: Vec::new(),
            size: [0; 2],
        }
    }

    pub fn capabilities(&self) -> VkResult<vk::SurfaceCapabilitiesKHR> {
        vulkan!(self.surfaces.get_physical_device_surface_capabilities(self.gpu.physical, self.surface))
    }

    /// Replaces the swapchain. A window that has a size of its own must have this one.
    pub fn fit(&mut self, size: [u32; 2], mode: vk::PresentModeKHR) {
        let capabilities = self.capabilities().unwrap();
        let current = [capabilities.current_extent.width, capabilities.current_extent.height];
        assert!(current == size || current == [u32::MAX; 2], "{current:?}");
        let info = vk::SwapchainCreateInfoKHR::default()
            .surface(self.surface)
            .min_image_count(capabilities.min_image_count)
            .image_format(FORMAT)
            .image_extent(vk::Extent2D { width: size[0], height: size[1] })
            .image_array_layers(1)
            .image_usage(vk::ImageUsageFlags::TRANSFER_DST)
            .pre_transform(capabilities.current_transform)
            .composite_alpha(vk::CompositeAlphaFlagsKHR::OPAQUE)
            .present_mode(mode)
            .old_swapchain(self.swapchain);
        (self.swapchain, self.size) = (vulkan!(self.swapchains.create_swapchain(&info, None)).unwrap(), size);
        self.images = vulkan!(self.swapchains.get_swapchain_images(self.swapchain)).unwrap();
        vulkan!(self.swapchains.destroy_swapchain(info.old_swapchain, None));
    }

    /// The index of an image, and the semaphore that says when it may be written.
    pub fn acquire(&self, timeout: u64) -> VkResult<(u32, vk::Semaphore)> {
        let semaphore = self.gpu.own(vulkan!(self.gpu.create_semaphore(&Default::default(), None)));
        let acquired = vulkan!(self.swapchains.acquire_next_image(
            self.swapchain,
            timeout,
            semaphore,
            vk::Fence::null()
        ));
        acquired.map(|(index, _)| (index, semaphore))
    }

    /// Presents a picture, with `info` for its chain, and waits for the queue. Gives whether it was suboptimal.
    pub fn present(&self, picture: &[Color], info: vk::PresentInfoKHR) -> VkResult<bool> {
        let (gpu, [width, height]) = (self.gpu, self.size);
        let source = gpu.buffer(&Vec::from_iter(
            picture.iter().map(|&[red, green, blue, alpha]| [blue, green, red, alpha]),
        ));
        let (index, acquired) = self.acquire(u64::MAX)?;
        let (acquired, drawn) =
            ([acquired], [gpu.own(vulkan!(gpu.create_semaphore(&Default::default(), None)))]);
        let image = self.images[index as usize];

        let commands = [gpu.record(|commands| {
            let (color, layout) = (vk::ImageAspectFlags::COLOR, vk::ImageLayout::TRANSFER_DST_OPTIMAL);
            let range = vk::ImageSubresourceRange::default().aspect_mask(color).level_count(1).layer_count(1);
            let region = vk::BufferImageCopy::default()
                .image_subresource(vk::ImageSubresourceLayers::default().aspect_mask(color).layer_count(1))
                .image_extent(vk::Extent3D { width, height, depth: 1 });
            commands.transition(image, range, vk::ImageLayout::UNDEFINED, layout);
            vulkan!(gpu.cmd_copy_buffer_to_image(commands.handle, source.handle, image, layout, &[region]));
            commands.transition(image, range, layout, vk::ImageLayout::PRESENT_SRC_KHR);
        })];
        let submit = vk::SubmitInfo::default()
            .wait_semaphores(&acquired)
            .wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS])
            .command_buffers(&commands)
            .signal_semaphores(&drawn);
        vulkan!(gpu.queue_submit(gpu.queue, &[submit], vk::Fence::null())).unwrap();
        let (swapchains, indices) = ([self.swapchain], [index]);
        let info = info.wait_semaphores(&drawn).swapchains(&swapchains).image_indices(&indices);
        let presented = vulkan!(self.swapchains.queue_present(gpu.queue, &info));
        vulkan!(gpu.queue_wait_idle(gpu.queue)).unwrap();
        presented
    }

    /// Presents until the swapchain has something to say, which it may learn only from an earlier frame.
    pub fn first_complaint(&self) -> VkResult<bool> {
        let mut results = (0..6).map(|frame| self.present(&picture(self.size, frame), Default::default()));
        results.find(|result| *result != Ok(false)).unwrap_or(Ok(false))
    }
}

impl Drop for Presenter<'_> {
    fn drop(&mut self) {
        vulkan!(self.swapchains.destroy_swapchain(self.swapchain, None));
        vulkan!(self.surfaces.destroy_surface(self.surface, None));
    }
}
