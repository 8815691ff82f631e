//! Waiting for presentations, the mode that shows the latest of them, and the newer properties of surfaces.

use std::thread;

use ash::ext::{hdr_metadata, headless_surface, swapchain_colorspace};
use ash::khr::{get_surface_capabilities2, surface, surface_protected_capabilities, swapchain, xcb_surface};
use harness::extensions::{FIFO_LATEST_READY, HDR_METADATA, PRESENT_WAIT, RENDER_TO_SWAPCHAIN};
use harness::{Gpu, Image, Options, Target, vulkan};

use crate::support::canvas::{Canvas, flat};
use crate::support::display::{Window, Xvfb};
use crate::support::newer::{call, next, structure, vk};
use crate::support::presenter::{Presenter, assert_comes_to_show, headless, picture, xcb};
use crate::support::rendering::{self, attached};
use crate::support::{self, assert_same};

fn gpu() -> Gpu {
    let instance_extensions = &[
        surface::NAME,
        get_surface_capabilities2::NAME,
        headless_surface::NAME,
        surface_protected_capabilities::NAME,
        swapchain_colorspace::NAME,
        xcb_surface::NAME,
    ];
    Gpu::new(Options {
        instance_extensions,
        ..support::options_with(&[FIFO_LATEST_READY, HDR_METADATA, PRESENT_WAIT, RENDER_TO_SWAPCHAIN])
    })
}

fn present(presenter: &Presenter, size: [u32; 2], id: u64) {
    let ids = structure!(PresentId2KHR { swapchain_count: 1, p_present_ids: &id });
    let info = vk::PresentInfoKHR { p_next: next(&ids), ..Default::default() };
    assert_eq!(presenter.present(&picture(size, id as u32), info), Ok(false));
}

fn wait(gpu: &Gpu, swapchain: vk::SwapchainKHR, present_id: u64, timeout: u64) -> vk::Result {
    call!(gpu, vkWaitForPresent2KHR(gpu.handle(), swapchain, &structure!(PresentWait2InfoKHR { present_id, timeout })) -> vk::Result)
}

#[test]
fn the_window_shows_a_presentation_once_the_wait_for_it_has_ended() {
    let (server, size) = (Xvfb::start(&[]), [40, 30]);
    let (window, gpu) = (Window::open(&server, size), gpu());
    let mut presenter = Presenter::new(&gpu, xcb(&gpu, &window));
    presenter.flags = vk::SWAPCHAIN_CREATE_PRESENT_ID_2_BIT_KHR | vk::SWAPCHAIN_CREATE_PRESENT_WAIT_2_BIT_KHR;
    for mode in
        [vk::PresentModeKHR::FIFO, vk::PresentModeKHR::MAILBOX, vk::PRESENT_MODE_FIFO_LATEST_READY_KHR]
    {
        presenter.fit(size, mode);
        let metadata = vk::HdrMetadataEXT::default().max_luminance(1000.0);
        vulkan!(
            hdr_metadata::Device::new(&gpu.instance, &gpu)
                .set_hdr_metadata(&[presenter.swapchain], &[metadata])
        );
        for id in [1, 2, 3, 10] {
            present(&presenter, size, id);
        }
        assert_eq!(wait(&gpu, presenter.swapchain, 10, u64::MAX), vk::Result::SUCCESS);
        assert_same(&window.pixels(), &picture(size, 10), "the window");
        assert_eq!(
            [2, 11].map(|id| wait(&gpu, presenter.swapchain, id, 1000)),
            [vk::Result::SUCCESS, vk::Result::TIMEOUT]
        );
    }
}

#[test]
fn one_thread_waits_while_another_presents() {
    let gpu = gpu();
    let mut presenter = Presenter::new(&gpu, headless(&gpu));
    presenter.flags = vk::SWAPCHAIN_CREATE_PRESENT_ID_2_BIT_KHR | vk::SWAPCHAIN_CREATE_PRESENT_WAIT_2_BIT_KHR;
    presenter.fit([4, 4], vk::PresentModeKHR::FIFO);
    let (share, swapchain) = (gpu.sharer(), presenter.swapchain);
    thread::scope(|scope| {
        let waiter = scope.spawn(|| wait(&share(), swapchain, 5, u64::MAX));
        (1..5).for_each(|id| present(&presenter, [4, 4], id));
        assert!(!waiter.is_finished());
        present(&presenter, [4, 4], 5);
        assert_eq!(waiter.join().unwrap(), vk::Result::SUCCESS);
    });
}

#[test]
fn a_surface_tells_of_its_identifiers_flags_modes_and_colour_spaces() {
    let gpu = gpu();
    let (surface, surfaces) = (headless(&gpu), surface::Instance::new(&gpu.entry, &gpu.instance));
    let mut flags = structure!(SwapchainFlagsSurfaceCapabilitiesEXT {});
    let (mut ids, mut waits) =
        (structure!(SurfaceCapabilitiesPresentId2KHR {}), structure!(SurfaceCapabilitiesPresentWait2KHR {}));
    let mut protected = vk::SurfaceProtectedCapabilitiesKHR::default().supports_protected(true);
    for p_next in
        [(&raw mut flags).cast(), (&raw mut ids).cast(), (&raw mut waits).cast(), (&raw mut protected).cast()]
    {
        let (info, mut all) = (
            vk::PhysicalDeviceSurfaceInfo2KHR::default().surface(surface),
            vk::SurfaceCapabilities2KHR { p_next, ..Default::default() },
        );
        let functions = get_surface_capabilities2::Instance::new(&gpu.entry, &gpu.instance);
        vulkan!(functions.get_physical_device_surface_capabilities2(gpu.physical, &info, &mut all)).unwrap();
    }
    assert_eq!(
        [ids.present_id2_supported, waits.present_wait2_supported, protected.supports_protected],
        [1, 1, 0]
    );
    assert!(
        flags
            .swapchain_supported_flags
            .contains(vk::SWAPCHAIN_CREATE_MULTISAMPLED_RENDER_TO_SINGLE_SAMPLED_BIT_EXT)
    );
    let modes = vulkan!(surfaces.get_physical_device_surface_present_modes(gpu.physical, surface)).unwrap();
    assert!(modes.contains(&vk::PRESENT_MODE_FIFO_LATEST_READY_KHR));
    let formats = vulkan!(surfaces.get_physical_device_surface_formats(gpu.physical, surface)).unwrap();
    let spaces = [vk::ColorSpaceKHR::SRGB_NONLINEAR, vk::ColorSpaceKHR::PASS_THROUGH_EXT];
    assert_eq!(
        Vec::from_iter(formats.iter().map(|format| format.color_space)),
        spaces.map(|space| [space; 2]).concat()
    );
    vulkan!(surfaces.destroy_surface(surface, None));
}

#[test]
fn a_swapchain_image_is_rendered_with_several_samples_and_shown_resolved() {
    let (server, canvas) = (Xvfb::start(&[]), Canvas::on(gpu(), 8, |_| {}));
    let (window, gpu) = (Window::open(&server, [8; 2]), &canvas.gpu);
    let (mut presenter, swapchains) =
        (Presenter::new(gpu, xcb(gpu, &window)), swapchain::Device::new(&gpu.instance, gpu));
    presenter.flags = vk::SWAPCHAIN_CREATE_MULTISAMPLED_RENDER_TO_SINGLE_SAMPLED_BIT_EXT;
    presenter.usage = vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::TRANSFER_DST;
    presenter.fit([8; 2], vk::PresentModeKHR::FIFO);
    let handles = vulkan!(swapchains.get_swapchain_images(presenter.swapchain)).unwrap();
    for (count, level) in [(2, 120), (4, 60), (8, 30)] {
        let ((index, _), samples) =
            (presenter.acquire(u64::MAX).unwrap(), vk::SampleCountFlags::from_raw(count));
        let image =
            gpu.adopt(handles[index as usize], &harness::image_2d(presenter.format, [8; 2], presenter.usage));
        let image = Image { view: gpu.view(&image, |view| view), ..image };
        gpu.run(|commands| {
            commands.transition(
                image.handle,
                image.range,
                vk::ImageLayout::UNDEFINED,
                vk::ImageLayout::GENERAL,
            )
        });
        gpu.upload(&image, 0, &[[240_u8, 0, 0, 255]; 64]);
        let (mut graphics, formats) = (flat(), [presenter.format]);
        graphics.multisample = graphics.multisample.sample_mask(&[0b10]);
        let formats = vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&formats);
        let pipeline =
            rendering::pipeline(gpu, &Target { samples, ..canvas.target.clone() }, &graphics, formats);
        let colors = [attached(&image, vk::AttachmentLoadOp::LOAD)
            .resolve_mode(vk::ResolveModeFlags::AVERAGE)
            .resolve_image_layout(vk::ImageLayout::GENERAL)];
        let mut implicit = vk::MultisampledRenderToSingleSampledInfoEXT::default()
            .multisampled_render_to_single_sampled_enable(true)
            .rasterization_samples(samples);
        let info = vk::RenderingInfo::default().color_attachments(&colors).push_next(&mut implicit);
        rendering::render(gpu, canvas.target.area, info, |commands| {
            canvas.draw(commands, &pipeline, &canvas.everything(0.0, [0, 240, 0, 255]))
        });
        gpu.run(|commands| {
            commands.transition(
                image.handle,
                image.range,
                vk::ImageLayout::GENERAL,
                vk::ImageLayout::PRESENT_SRC_KHR,
            )
        });
        let (chains, indices) = ([presenter.swapchain], [index]);
        let info = vk::PresentInfoKHR::default().swapchains(&chains).image_indices(&indices);
        assert_eq!(vulkan!(swapchains.queue_present(gpu.queue, &info)), Ok(false));
        // One sample is green, and the others keep the blue that was loaded.
        assert_comes_to_show(&window, &[[0, level, 240 - level, 255]; 64]);
    }
}
