//! Presenting to windows on a private X server.

use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use ash::khr::{surface, swapchain, xcb_surface, xlib_surface};
use ash::vk;
use harness::{Gpu, Options, vulkan};

use crate::support::display::{Window, Xvfb};
use crate::support::{self, assert_same, numbered};

const FORMAT: vk::Format = vk::Format::B8G8R8A8_UNORM;

fn xcb(gpu: &Gpu, window: &Window) -> vk::SurfaceKHR {
    let info = vk::XcbSurfaceCreateInfoKHR::default().connection(window.connection).window(window.id as u32);
    vulkan!(xcb_surface::Instance::new(&gpu.entry, &gpu.instance).create_xcb_surface(&info, None)).unwrap()
}

fn xlib(gpu: &Gpu, window: &Window) -> vk::SurfaceKHR {
    let info = vk::XlibSurfaceCreateInfoKHR::default().dpy(window.display.cast()).window(window.id);
    vulkan!(xlib_surface::Instance::new(&gpu.entry, &gpu.instance).create_xlib_surface(&info, None)).unwrap()
}

struct Presenter<'a> {
    gpu: &'a Gpu,
    surfaces: surface::Instance,
    swapchains: swapchain::Device,
    surface: vk::SurfaceKHR,
    swapchain: vk::SwapchainKHR,
}

impl<'a> Presenter<'a> {
    fn new(gpu: &'a Gpu, surface: vk::SurfaceKHR) -> Self {
        let surfaces = surface::Instance::new(&gpu.entry, &gpu.instance);
        assert_eq!(vulkan!(surfaces.get_physical_device_surface_support(gpu.physical, 0, surface)), Ok(true));
        let formats = vulkan!(surfaces.get_physical_device_surface_formats(gpu.physical, surface)).unwrap();
        assert!(formats.iter().any(|offered| offered.format == FORMAT), "{formats:?}");
        let swapchains = swapchain::Device::new(&gpu.instance, gpu);
        Self { gpu, surfaces, swapchains, surface, swapchain: vk::SwapchainKHR::null() }
    }

    /// Replaces the swapchain with one of the window's present size.
    fn fit(&mut self, window: &Window) {
        let capabilities =
            vulkan!(self.surfaces.get_physical_device_surface_capabilities(self.gpu.physical, self.surface))
                .unwrap();
        assert_eq!([capabilities.current_extent.width, capabilities.current_extent.height], window.size);
        let info = vk::SwapchainCreateInfoKHR::default()
            .surface(self.surface)
            .min_image_count(capabilities.min_image_count)
            .image_format(FORMAT)
            .image_extent(capabilities.current_extent)
            .image_array_layers(1)
            .image_usage(vk::ImageUsageFlags::TRANSFER_DST)
            .pre_transform(capabilities.current_transform)
            .composite_alpha(vk::CompositeAlphaFlagsKHR::OPAQUE)
            .present_mode(vk::PresentModeKHR::FIFO)
            .old_swapchain(self.swapchain);
        self.swapchain = vulkan!(self.swapchains.create_swapchain(&info, None)).unwrap();
        vulkan!(self.swapchains.destroy_swapchain(info.old_swapchain, None));
    }

    /// Presents a picture that is unique to `frame`, and checks that the window comes to show it.
    fn show(&self, window: &Window, frame: u32) {
        let (gpu, [width, height]) = (self.gpu, window.size);
        let picture = Vec::from_iter((0..width * height).map(|index| numbered(100_000 * frame + index)));
        let source = gpu.buffer(&Vec::from_iter(
            picture.iter().map(|&[red, green, blue, alpha]| [blue, green, red, alpha]),
        ));
        let [acquired, drawn] =
            [(); 2].map(|()| [gpu.own(vulkan!(gpu.create_semaphore(&Default::default(), None)))]);
        let images = vulkan!(self.swapchains.get_swapchain_images(self.swapchain)).unwrap();
        let (index, _) = vulkan!(self.swapchains.acquire_next_image(
            self.swapchain,
            u64::MAX,
            acquired[0],
            vk::Fence::null()
        ))
        .unwrap();
        let image = images[index as usize];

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
            .wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS]);
        vulkan!(gpu.queue_submit(
            gpu.queue,
            &[submit.command_buffers(&commands).signal_semaphores(&drawn)],
            vk::Fence::null()
        ))
        .unwrap();
        let (swapchains, indices) = ([self.swapchain], [index]);
        let info = vk::PresentInfoKHR::default()
            .wait_semaphores(&drawn)
            .swapchains(&swapchains)
            .image_indices(&indices);
        assert_eq!(
            vulkan!(self.swapchains.queue_present(gpu.queue, &info)),
            Ok(false),
            "presenting frame {frame}"
        );
        vulkan!(gpu.queue_wait_idle(gpu.queue)).unwrap();

        // Vulkan 1.0 has no way to wait for a presentation.
        let deadline = Instant::now() + Duration::from_secs(20);
        while window.pixels() != picture && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
        assert_same(&window.pixels(), &picture, &format!("frame {frame}"));
    }
}

impl Drop for Presenter<'_> {
    fn drop(&mut self) {
        vulkan!(self.swapchains.destroy_swapchain(self.swapchain, None));
        vulkan!(self.surfaces.destroy_surface(self.surface, None));
    }
}

/// Shows more frames than a swapchain has images, at each of three sizes.
fn present_and_resize(server: &Xvfb, create_surface: fn(&Gpu, &Window) -> vk::SurfaceKHR) {
    let mut window = Window::open(server, [100, 60]);
    let gpu = Gpu::new(Options {
        instance_extensions: &[surface::NAME, xcb_surface::NAME, xlib_surface::NAME],
        device_extensions: &[swapchain::NAME],
        ..support::options()
    });
    let mut presenter = Presenter::new(&gpu, create_surface(&gpu, &window));
    for (round, size) in (0..).zip([[100, 60], [333, 257], [17, 5]]) {
        window.resize(size);
        presenter.fit(&window);
        (0..6).for_each(|frame| presenter.show(&window, 6 * round + frame));
    }
}

#[test]
fn an_xcb_window_shows_each_frame_through_resizes() {
    present_and_resize(&Xvfb::start(&[]), xcb);
}

#[test]
fn an_xlib_window_shows_each_frame_through_resizes() {
    present_and_resize(&Xvfb::start(&[]), xlib);
}

#[test]
fn a_server_without_shared_memory_shows_each_frame() {
    present_and_resize(&Xvfb::start(&["-extension", "MIT-SHM"]), xcb);
}

#[test]
fn the_khronos_tools_run_and_exit_cleanly() {
    support::select_driver();
    let server = Xvfb::start(&[]);
    let cube = ["--c", "5", "--validate"];
    for (program, arguments) in [("vkcube", &cube[..]), ("vkcubepp", &cube), ("vulkaninfo", &[])] {
        let mut command = Command::new(program);
        let printed =
            support::run(command.args(arguments).env("DISPLAY", &server.name).env_remove("WAYLAND_DISPLAY"));
        let all = printed.stdout + &printed.stderr;
        assert!(!all.contains("VUID-") && !all.contains("lapilli: "), "{program}: {all}");
    }
}
