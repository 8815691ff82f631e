//! Images and samplers, and moving texels to and from them.

use ash::vk;
use bytemuck::Pod;

use crate::{Gpu, vulkan};

/// An image in the general layout, with a view of all of it.
#[derive(Clone, Copy)]
pub struct Image {
    pub handle: vk::Image,
    /// Null if the image is only for transfers.
    pub view: vk::ImageView,
    pub format: vk::Format,
    pub extent: vk::Extent3D,
    pub range: vk::ImageSubresourceRange,
}

/// Describes a plain 2D image that also allows transfers. Its setters make any other kind.
pub fn image_2d(
    format: vk::Format,
    [width, height]: [u32; 2],
    usage: vk::ImageUsageFlags,
) -> vk::ImageCreateInfo<'static> {
    vk::ImageCreateInfo::default()
        .image_type(vk::ImageType::TYPE_2D)
        .format(format)
        .extent(vk::Extent3D { width, height, depth: 1 })
        .mip_levels(1)
        .array_layers(1)
        .samples(vk::SampleCountFlags::TYPE_1)
        .usage(usage | vk::ImageUsageFlags::TRANSFER_SRC | vk::ImageUsageFlags::TRANSFER_DST)
}

/// Describes a repeating sampler that reaches every level, and uses `filter` within and between them.
pub fn sampler_info(filter: vk::Filter) -> vk::SamplerCreateInfo<'static> {
    let mipmap_mode = match filter {
        vk::Filter::LINEAR => vk::SamplerMipmapMode::LINEAR,
        _ => vk::SamplerMipmapMode::NEAREST,
    };
    vk::SamplerCreateInfo::default()
        .mag_filter(filter)
        .min_filter(filter)
        .mipmap_mode(mipmap_mode)
        .max_lod(vk::LOD_CLAMP_NONE)
}

fn aspects(format: vk::Format) -> vk::ImageAspectFlags {
    use vk::{Format, ImageAspectFlags as Aspect};
    match format {
        Format::D16_UNORM | Format::X8_D24_UNORM_PACK32 | Format::D32_SFLOAT => Aspect::DEPTH,
        Format::S8_UINT => Aspect::STENCIL,
        Format::D16_UNORM_S8_UINT | Format::D24_UNORM_S8_UINT | Format::D32_SFLOAT_S8_UINT => {
            Aspect::DEPTH | Aspect::STENCIL
        }
        _ => Aspect::COLOR,
    }
}

fn view_type(info: &vk::ImageCreateInfo) -> vk::ImageViewType {
    match (info.image_type, info.array_layers) {
        _ if info.flags.contains(vk::ImageCreateFlags::CUBE_COMPATIBLE) => vk::ImageViewType::CUBE,
        (vk::ImageType::TYPE_1D, 1) => vk::ImageViewType::TYPE_1D,
        (vk::ImageType::TYPE_1D, _) => vk::ImageViewType::TYPE_1D_ARRAY,
        (vk::ImageType::TYPE_2D, 1) => vk::ImageViewType::TYPE_2D,
        (vk::ImageType::TYPE_2D, _) => vk::ImageViewType::TYPE_2D_ARRAY,
        _ => vk::ImageViewType::TYPE_3D,
    }
}

impl Image {
    /// Every layer of one level.
    pub fn level(&self, mip_level: u32) -> vk::ImageSubresourceLayers {
        let vk::ImageSubresourceRange { aspect_mask, layer_count, .. } = self.range;
        vk::ImageSubresourceLayers { aspect_mask, mip_level, base_array_layer: 0, layer_count }
    }

    pub fn level_extent(&self, level: u32) -> vk::Extent3D {
        let vk::Extent3D { width, height, depth } = self.extent;
        let [width, height, depth] = [width, height, depth].map(|size| (size >> level).max(1));
        vk::Extent3D { width, height, depth }
    }

    /// The same image, for transfers of its depth or its stencil alone.
    pub fn aspect(self, aspect: vk::ImageAspectFlags) -> Self {
        Self { range: self.range.aspect_mask(aspect), ..self }
    }

    fn whole_level(&self, level: u32) -> vk::BufferImageCopy {
        vk::BufferImageCopy::default()
            .image_subresource(self.level(level))
            .image_extent(self.level_extent(level))
    }
}

impl Gpu {
    pub fn image(&self, info: &vk::ImageCreateInfo) -> Image {
        let mut image = self.image_without_view(info);
        if info.usage.intersects(!(vk::ImageUsageFlags::TRANSFER_SRC | vk::ImageUsageFlags::TRANSFER_DST)) {
            image.view = self.view(&image, |view| view.view_type(view_type(info)));
        }
        image
    }

    pub fn image_without_view(&self, info: &vk::ImageCreateInfo) -> Image {
        let handle = self.own(vulkan!(self.create_image(info, None)));
        let requirements = vulkan!(self.get_image_memory_requirements(handle));
        let memory = self.memory(requirements, vk::MemoryPropertyFlags::DEVICE_LOCAL);
        vulkan!(self.bind_image_memory(handle, memory, 0)).unwrap();

        let image = self.adopt(handle, info);
        self.run(|commands| {
            commands.transition(handle, image.range, vk::ImageLayout::UNDEFINED, vk::ImageLayout::GENERAL);
        });
        image
    }

    /// Describes an image that the caller has made and bound. It has no view, and its layout is the caller's to set.
    pub fn adopt(&self, handle: vk::Image, info: &vk::ImageCreateInfo) -> Image {
        let range = vk::ImageSubresourceRange::default()
            .aspect_mask(aspects(info.format))
            .level_count(info.mip_levels)
            .layer_count(info.array_layers);
        Image { handle, view: vk::ImageView::null(), format: info.format, extent: info.extent, range }
    }

    /// Another view. `change` alters the description of a 2D view of the whole image.
    pub fn view(
        &self,
        image: &Image,
        change: impl FnOnce(vk::ImageViewCreateInfo) -> vk::ImageViewCreateInfo,
    ) -> vk::ImageView {
        let info = vk::ImageViewCreateInfo::default()
            .image(image.handle)
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(image.format)
            .subresource_range(image.range);
        self.own(vulkan!(self.create_image_view(&change(info), None)))
    }

    pub fn sampler(&self, info: &vk::SamplerCreateInfo) -> vk::Sampler {
        self.own(vulkan!(self.create_sampler(info, None)))
    }

    /// Fills every layer of a level from tightly packed texels or blocks.
    pub fn upload<T: Pod>(&self, image: &Image, level: u32, texels: &[T]) {
        let (source, regions) = (self.buffer(texels).handle, [image.whole_level(level)]);
        let layout = vk::ImageLayout::GENERAL;
        self.run(|commands| {
            vulkan!(self.cmd_copy_buffer_to_image(commands.handle, source, image.handle, layout, &regions));
        });
    }

    /// Every layer of a level, row by row. `T` is one texel.
    pub fn download<T: Pod>(&self, image: &Image, level: u32) -> Vec<T> {
        let vk::Extent3D { width, height, depth } = image.level_extent(level);
        let buffer =
            self.buffer(&vec![T::zeroed(); (width * height * depth * image.range.layer_count) as usize]);
        let (layout, regions) = (vk::ImageLayout::GENERAL, [image.whole_level(level)]);
        self.run(|commands| {
            vulkan!(self.cmd_copy_image_to_buffer(
                commands.handle,
                image.handle,
                layout,
                buffer.handle,
                &regions
            ));
        });
        self.read(buffer)
    }
}
