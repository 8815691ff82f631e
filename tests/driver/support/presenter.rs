//! A swapchain that presents numbered pictures.

use std::fmt::Debug;
use std::thread;
use std::time::{Duration, Instant};

use ash::ext::{headless_surface, surface_maintenance1, swapchain_maintenance1};
use ash::khr::{
    get_surface_capabilities2, incremental_present, surface, swapchain, wayland_surface, xcb_surface,
    xlib_surface,
};
use ash::prelude::VkResult;
use ash::vk;
use harness::{Gpu, Options, vulkan};

use super::display::Window;
use super::{Color, assert_same, numbered};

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

pub fn xcb(gpu: &Gpu, window: &Window) -> vk::SurfaceKHR {
    let info = vk::XcbSurfaceCreateInfoKHR::default().connection(window.connection).window(window.id as u32);
    vulkan!(xcb_surface::Instance::new(&gpu.entry, &gpu.instance).create_xcb_surface(&info, None)).unwrap()
}

pub fn xlib(gpu: &Gpu, window: &Window) -> vk::SurfaceKHR {
    let info = vk::XlibSurfaceCreateInfoKHR::default().dpy(window.display.cast()).window(window.id);
    vulkan!(xlib_surface::Instance::new(&gpu.entry, &gpu.instance).create_xlib_surface(&info, None)).unwrap()
}

pub fn headless(gpu: &Gpu) -> vk::SurfaceKHR {
    let surfaces = headless_surface::Instance::new(&gpu.entry, &gpu.instance);
    vulkan!(surfaces.create_headless_surface(&Default::default(), None)).unwrap()
}

/// Vulkan 1.0 has no way to wait for a presentation.
#[track_caller]
pub fn assert_comes_to_be<T: PartialEq + Debug>(read: impl Fn() -> Vec<T>, expected: &[T], what: &str) {
    let deadline = Instant::now() + Duration::from_secs(20);
    while read() != expected && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(5));
    }
    assert_same(&read(), expected, what);
}

#[track_caller]
pub fn assert_comes_to_show(window: &Window, picture: &[Color]) {
    assert_comes_to_be(|| window.pixels(), picture, "the window");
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
    /// The formats that the surface offers, and that of the next swapchain.
    pub formats: Vec<vk::Format>,
    pub format: vk::Format,
    /// The flags and the usage of the next swapchain.
    pub flags: vk::SwapchainCreateFlagsKHR,
    pub usage: vk::ImageUsageFlags,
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
            formats: formats.iter().map(|offered| offered.format).collect(),
            format: FORMAT,
            flags: Default::default(),
            usage: vk::ImageUsageFlags::TRANSFER_DST,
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
        let old = self.swapchain;
        (self.swapchain, self.size) = (self.create(size, mode, old).unwrap(), size);
        self.images = vulkan!(self.swapchains.get_swapchain_images(self.swapchain)).unwrap();
        self.destroy(old);
    }

    /// Creates a swapchain that the caller destroys.
    pub fn create(
        &self,
        size: [u32; 2],
        mode: vk::PresentModeKHR,
        old: vk::SwapchainKHR,
    ) -> VkResult<vk::SwapchainKHR> {
        let capabilities = self.capabilities().unwrap();
        let current = [capabilities.current_extent.width, capabilities.current_extent.height];
        assert!(current == size || current == [u32::MAX; 2], "{current:?}");
        let first_alpha = 1 << capabilities.supported_composite_alpha.as_raw().trailing_zeros();
        let info = vk::SwapchainCreateInfoKHR::default()
            .surface(self.surface)
            .min_image_count(capabilities.min_image_count)
            .image_format(self.format)
            .image_extent(vk::Extent2D { width: size[0], height: size[1] })
            .image_array_layers(1)
            .flags(self.flags)
            .image_usage(self.usage)
            .pre_transform(capabilities.current_transform)
            .composite_alpha(vk::CompositeAlphaFlagsKHR::from_raw(first_alpha))
            .present_mode(mode)
            .old_swapchain(old);
        vulkan!(self.swapchains.create_swapchain(&info, None))
    }

    pub fn destroy(&self, swapchain: vk::SwapchainKHR) {
        vulkan!(self.swapchains.destroy_swapchain(swapchain, None));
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
        let texels =
            picture.iter().map(|&[red, green, blue, alpha]| u32::from_le_bytes([blue, green, red, alpha]));
        self.present_texels(&Vec::from_iter(texels), info)
    }

    /// [`Presenter::present`] for texels of the swapchain's format.
    pub fn present_texels(&self, texels: &[u32], info: vk::PresentInfoKHR) -> VkResult<bool> {
        let (gpu, [width, height]) = (self.gpu, self.size);
        let source = gpu.buffer(texels);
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
        self.destroy(self.swapchain);
        vulkan!(self.surfaces.destroy_surface(self.surface, None));
    }
}
