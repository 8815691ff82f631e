//! Presents three frames of a fan whose blades are a linked list in device memory: `cargo run --example addresses`.
//!
//! The links are device addresses that no Vulkan command names, so a tool can replay the program only if the driver
//! gives every buffer its address again. The surface is headless, and `LAPILLI_FRAMES=DIR` saves what it is shown.

use ash::ext::headless_surface;
use ash::khr::{surface, swapchain};
use ash::vk;
use harness::extensions::{DEVICE_ADDRESS, SWAPCHAIN};
use harness::newer::address;
use harness::{Gpu, Graphics, Options, Shader, Target, TargetOptions, vulkan};

const SIZE: u32 = 256;
const BLADES: u32 = 12;
const FORMAT: vk::Format = vk::Format::B8G8R8A8_UNORM;

const VERTEX: &str = "
    #version 450
    #extension GL_EXT_buffer_reference : require
    layout(buffer_reference) buffer Blade;
    layout(buffer_reference) buffer Blade { Blade next; uint color; float angle; };
    layout(push_constant) uniform Frame { Blade first; float turn; };
    layout(location = 0) out vec4 color;
    void main() {
        Blade blade = first;
        for (int skipped = 0; skipped < gl_InstanceIndex; skipped++) { blade = blade.next; }
        float angle = turn + blade.angle + 0.4 * gl_VertexIndex;
        gl_Position = vec4(0.9 * min(gl_VertexIndex, 1) * vec2(cos(angle), sin(angle)), 0.0, 1.0);
        color = unpackUnorm4x8(blade.color);
    }";

const FRAGMENT: &str = "
    layout(location = 0) in vec4 color;
    layout(location = 0) out vec4 result;
    void main() { result = color; }";

/// Copies the target's picture to the next image of a swapchain, and presents that.
fn present(gpu: &Gpu, swapchains: &swapchain::Device, swapchain: vk::SwapchainKHR, target: &Target) {
    let (acquired, picture) = (gpu.fence(), target.attachments[0]);
    let (index, _) =
        vulkan!(swapchains.acquire_next_image(swapchain, u64::MAX, vk::Semaphore::null(), acquired)).unwrap();
    gpu.wait(acquired);
    let image = vulkan!(swapchains.get_swapchain_images(swapchain)).unwrap()[index as usize];
    let (layers, layout) = (picture.level(0), vk::ImageLayout::GENERAL);
    let whole =
        vk::ImageCopy::default().src_subresource(layers).dst_subresource(layers).extent(picture.extent);
    gpu.run(|commands| {
        commands.transition(image, picture.range, vk::ImageLayout::UNDEFINED, layout);
        vulkan!(gpu.cmd_copy_image(commands.handle, picture.handle, layout, image, layout, &[whole]));
        commands.transition(image, picture.range, layout, vk::ImageLayout::PRESENT_SRC_KHR);
    });
    let (chains, indices) = ([swapchain], [index]);
    let info = vk::PresentInfoKHR::default().swapchains(&chains).image_indices(&indices);
    vulkan!(swapchains.queue_present(gpu.queue, &info)).unwrap();
}

fn main() {
    harness::select_driver(harness::built_manifest);
    let gpu = &Gpu::new(Options {
        version: vk::API_VERSION_1_1,
        instance_extensions: &[surface::NAME, headless_surface::NAME],
        extensions: &[DEVICE_ADDRESS, SWAPCHAIN],
        ..Options::default()
    });
    let headless = headless_surface::Instance::new(&gpu.entry, &gpu.instance);
    let surface = vulkan!(headless.create_headless_surface(&Default::default(), None)).unwrap();
    let info = vk::SwapchainCreateInfoKHR::default()
        .surface(surface)
        .min_image_count(3)
        .image_format(FORMAT)
        .image_extent(vk::Extent2D { width: SIZE, height: SIZE })
        .image_array_layers(1)
        .image_usage(vk::ImageUsageFlags::TRANSFER_DST)
        .pre_transform(vk::SurfaceTransformFlagsKHR::IDENTITY)
        .composite_alpha(vk::CompositeAlphaFlagsKHR::OPAQUE)
        .present_mode(vk::PresentModeKHR::FIFO);
    let swapchains = swapchain::Device::new(&gpu.instance, gpu);
    let swapchain = vulkan!(swapchains.create_swapchain(&info, None)).unwrap();

    // Each blade has an allocation of its own, and starts with the address of the one that was made before it.
    let first = (0..BLADES).fold(0, |next: u64, blade| {
        let (color, angle) =
            (0xff00_0000 | (0x15_29c3 * (blade + 1)), std::f32::consts::TAU * blade as f32 / BLADES as f32);
        address(gpu, gpu.buffer(&[next, u64::from(color) | u64::from(angle.to_bits()) << 32]))
    });
    let target = gpu.target(&TargetOptions { color: FORMAT, ..TargetOptions::new([SIZE; 2]) });
    let pipeline =
        gpu.graphics(&target, &Graphics::new([Shader::vertex(VERTEX.trim()), Shader::fragment(FRAGMENT)]));
    for turn in [0.0_f32, 0.1, 0.2] {
        gpu.render(&target, |commands| {
            commands.bind(&pipeline);
            commands.push(&pipeline, &[first, turn.to_bits().into()]);
            commands.draw(0..3, 0..BLADES);
        });
        present(gpu, &swapchains, swapchain, &target);
    }
    vulkan!(gpu.device_wait_idle()).unwrap();
    vulkan!(swapchains.destroy_swapchain(swapchain, None));
    vulkan!(surface::Instance::new(&gpu.entry, &gpu.instance).destroy_surface(surface, None));
}
