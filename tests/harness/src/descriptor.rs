//! Descriptor sets, whose layout follows from their contents.

use ash::vk;

use crate::{Buffer, Gpu, Image, vulkan};

/// The descriptors of one binding.
pub enum Binding {
    Buffers(vk::DescriptorType, Vec<vk::DescriptorBufferInfo>),
    Images(vk::DescriptorType, Vec<vk::DescriptorImageInfo>),
    Texels(vk::DescriptorType, Vec<vk::BufferView>),
    /// An acceleration structure, and the part of its write that points to it.
    Structure(Box<vk::AccelerationStructureKHR>, vk::WriteDescriptorSetAccelerationStructureKHR<'static>),
}

impl Binding {
    pub fn uniform(buffer: Buffer) -> Self {
        Self::range(vk::DescriptorType::UNIFORM_BUFFER, buffer, 0, vk::WHOLE_SIZE)
    }

    pub fn storage(buffer: Buffer) -> Self {
        Self::range(vk::DescriptorType::STORAGE_BUFFER, buffer, 0, vk::WHOLE_SIZE)
    }

    pub fn range(kind: vk::DescriptorType, buffer: Buffer, offset: u64, range: u64) -> Self {
        Self::Buffers(kind, vec![vk::DescriptorBufferInfo { buffer: buffer.handle, offset, range }])
    }

    pub fn structure(handle: vk::AccelerationStructureKHR) -> Self {
        let handle = Box::new(handle);
        let list = vk::WriteDescriptorSetAccelerationStructureKHR {
            acceleration_structure_count: 1,
            p_acceleration_structures: &*handle,
            ..Default::default()
        };
        Self::Structure(handle, list)
    }

    pub fn texture(image: &Image, sampler: vk::Sampler) -> Self {
        Self::views(vk::DescriptorType::COMBINED_IMAGE_SAMPLER, &[(image.view, sampler)])
    }

    /// A storage image, an input attachment, or a sampled image with no sampler.
    pub fn image(kind: vk::DescriptorType, image: &Image) -> Self {
        Self::views(kind, &[(image.view, vk::Sampler::null())])
    }

    pub fn views(kind: vk::DescriptorType, views: &[(vk::ImageView, vk::Sampler)]) -> Self {
        let image_layout = vk::ImageLayout::GENERAL;
        let infos = views.iter().map(|&(image_view, sampler)| vk::DescriptorImageInfo {
            sampler,
            image_view,
            image_layout,
        });
        Self::Images(kind, infos.collect())
    }

    /// The write of these descriptors, with no destination yet.
    pub fn write(&self) -> vk::WriteDescriptorSet<'_> {
        let write = vk::WriteDescriptorSet::default();
        match self {
            Self::Buffers(kind, buffers) => write.descriptor_type(*kind).buffer_info(buffers),
            Self::Images(kind, images) => write.descriptor_type(*kind).image_info(images),
            Self::Texels(kind, views) => write.descriptor_type(*kind).texel_buffer_view(views),
            Self::Structure(_, list) => {
                vk::WriteDescriptorSet { p_next: std::ptr::from_ref(list).cast(), ..write }
                    .descriptor_type(vk::DescriptorType::ACCELERATION_STRUCTURE_KHR)
                    .descriptor_count(1)
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Set {
    pub handle: vk::DescriptorSet,
    pub layout: vk::DescriptorSetLayout,
}

impl Gpu {
    /// A set that holds `bindings`, numbered from 0, for every stage that may use them.
    pub fn set(&self, bindings: &[Binding]) -> Set {
        let mut writes: Vec<_> =
            (0..).zip(bindings).map(|(number, binding)| binding.write().dst_binding(number)).collect();
        let (mut entries, mut sizes) = (Vec::new(), Vec::new());
        for write in &writes {
            let (ty, descriptor_count) = (write.descriptor_type, write.descriptor_count);
            let stages = match ty {
                vk::DescriptorType::INPUT_ATTACHMENT => vk::ShaderStageFlags::FRAGMENT,
                _ => vk::ShaderStageFlags::ALL,
            };
            let entry = vk::DescriptorSetLayoutBinding::default().binding(write.dst_binding);
            entries.push(entry.descriptor_type(ty).descriptor_count(descriptor_count).stage_flags(stages));
            sizes.push(vk::DescriptorPoolSize { ty, descriptor_count });
        }

        let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&entries);
        let layouts = [self.own(vulkan!(self.create_descriptor_set_layout(&info, None)))];
        let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
        let pool = self.own(vulkan!(self.create_descriptor_pool(&info, None)));
        let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&layouts);
        let handle = vulkan!(self.allocate_descriptor_sets(&info)).unwrap()[0];
        writes.iter_mut().for_each(|write| write.dst_set = handle);
        vulkan!(self.update_descriptor_sets(&writes, &[]));
        Set { handle, layout: layouts[0] }
    }
}
