//! Sampler Y′CbCr conversion.

use ash::vk::{self, Format, ImageAspectFlags as Aspect, SamplerYcbcrModelConversion as Model};
use harness::extensions::{YCBCR_444, YCBCR_ARRAYS};
use harness::{Gpu, Graphics, Image, Set, image_2d, vulkan};

use crate::support::canvas::{Canvas, full_screen};
use crate::support::{BLUE, RED};

/// An image of two layers of two by two texels in two planes. It has no view.
fn image(gpu: &Gpu, format: Format, luma: [u8; 8], chroma: &[[u8; 2]]) -> Image {
    let info = image_2d(format, [2, 2], vk::ImageUsageFlags::SAMPLED).array_layers(2);
    let image = gpu.image_without_view(&info);
    gpu.upload(&image.aspect(Aspect::PLANE_0), 0, &luma);
    let side = (chroma.len() as u32 / 2).isqrt();
    let extent = vk::Extent3D { width: side, height: side, depth: 1 };
    gpu.upload(&Image { extent, ..image.aspect(Aspect::PLANE_1) }, 0, chroma);
    image
}

/// A set whose one binding has the image, and an immutable sampler with the conversion.
fn converting_set(gpu: &Gpu, image: &Image, info: vk::SamplerYcbcrConversionCreateInfo) -> Set {
    let conversion = gpu.own(vulkan!(gpu.create_sampler_ycbcr_conversion(&info.format(image.format), None)));
    let mut link = vk::SamplerYcbcrConversionInfo::default().conversion(conversion);
    let edge = vk::SamplerAddressMode::CLAMP_TO_EDGE;
    let info =
        vk::SamplerCreateInfo::default().address_mode_u(edge).address_mode_v(edge).address_mode_w(edge);
    let samplers = [gpu.sampler(&info.push_next(&mut link))];
    let info =
        vk::ImageViewCreateInfo::default().image(image.handle).view_type(vk::ImageViewType::TYPE_2D_ARRAY);
    let info = info.format(image.format).subresource_range(image.range).push_next(&mut link);
    let view = gpu.own(vulkan!(gpu.create_image_view(&info, None)));

    let ty = vk::DescriptorType::COMBINED_IMAGE_SAMPLER;
    let entry = vk::DescriptorSetLayoutBinding::default().descriptor_type(ty).immutable_samplers(&samplers);
    let entries = [entry.stage_flags(vk::ShaderStageFlags::FRAGMENT)];
    let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&entries);
    let layouts = [gpu.own(vulkan!(gpu.create_descriptor_set_layout(&info, None)))];
    let sizes = [vk::DescriptorPoolSize { ty, descriptor_count: 3 }];
    let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
    let pool = gpu.own(vulkan!(gpu.create_descriptor_pool(&info, None)));
    let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&layouts);
    let handle = vulkan!(gpu.allocate_descriptor_sets(&info)).unwrap()[0];
    let binding = harness::Binding::views(ty, &[(view, samplers[0])]);
    vulkan!(gpu.update_descriptor_sets(&[binding.write().dst_set(handle)], &[]));
    Set { handle, layout: layouts[0] }
}

/// Shows the first layer in the upper half of the canvas and the second in the lower, each twice.
fn show(canvas: &Canvas, set: Set) {
    let graphics = full_screen(
        "layout(binding = 0) uniform sampler2DArray image;
        layout(location = 0) out vec4 result;
        void main() { result = texture(image, vec3(fract(gl_FragCoord.xy / 2), floor(gl_FragCoord.y / 2))); }",
    );
    canvas.fill(&Graphics { sets: vec![set], ..graphics });
}

#[test]
fn each_layer_of_a_full_resolution_image_has_its_own_chroma() {
    let canvas = Canvas::using(&[YCBCR_444, YCBCR_ARRAYS], 4);
    let luma = [10, 11, 12, 13, 14, 15, 16, 17];
    let image = image(&canvas.gpu, Format::G8_B8R8_2PLANE_444_UNORM, luma, &luma.map(|y| [y + 50, y + 100]));
    show(&canvas, converting_set(&canvas.gpu, &image, Default::default()));
    canvas.expect(|x, y| {
        let luma = luma[(2 * y + x % 2) as usize];
        [luma + 100, luma, luma + 50, 255]
    });
}

#[test]
fn the_narrow_range_of_bt_601_gives_back_the_primaries() {
    let canvas = Canvas::using(&[YCBCR_ARRAYS], 4);
    let luma = [81, 81, 81, 81, 41, 41, 41, 41];
    let image = image(&canvas.gpu, Format::G8_B8R8_2PLANE_420_UNORM, luma, &[[90, 240], [240, 110]]);
    let info = vk::SamplerYcbcrConversionCreateInfo::default().ycbcr_model(Model::YCBCR_601);
    show(&canvas, converting_set(&canvas.gpu, &image, info.ycbcr_range(vk::SamplerYcbcrRange::ITU_NARROW)));
    canvas.expect_near(1, |_, y| if y < 2 { RED } else { BLUE });
}
