//! The parts of one element of a binding, and where each lies.

use ash::vk::DescriptorType;

use super::{BufferDescriptor, ImageDescriptor, SamplerDescriptor};
use crate::device::limits;

const SAMPLER_BYTES: u32 = limits::SAMPLER_DESCRIPTOR_BYTES as u32;
const BUFFER_BYTES: u32 = limits::BUFFER_DESCRIPTOR_BYTES as u32;
/// A view always leaves room for a sampler before it. Each part then has one place whatever the type, which is all
/// that a shader knows of a mutable descriptor.
const VIEW_BYTES: u32 = limits::VIEW_DESCRIPTOR_BYTES as u32;

const _: () = assert!(
    size_of::<SamplerDescriptor>() <= SAMPLER_BYTES as usize
        && size_of::<BufferDescriptor>() <= BUFFER_BYTES as usize
        && size_of::<ImageDescriptor>() <= (VIEW_BYTES - SAMPLER_BYTES) as usize
);

/// The size of an element, and the offset of each part that it has.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Form {
    pub size: u32,
    pub view: Option<u32>,
    pub sampler: Option<u32>,
    pub buffer: Option<u32>,
}

impl Form {
    pub fn of(descriptor_type: DescriptorType) -> Self {
        let none = Self::default();
        let view = Self { size: VIEW_BYTES, view: Some(SAMPLER_BYTES), ..none };
        match descriptor_type {
            DescriptorType::INLINE_UNIFORM_BLOCK => Self { size: 1, ..none },
            DescriptorType::SAMPLER => Self { size: SAMPLER_BYTES, sampler: Some(0), ..none },
            DescriptorType::COMBINED_IMAGE_SAMPLER => Self { sampler: Some(0), ..view },
            // In a set the parts lie side by side, so that none is ever read as another.
            DescriptorType::MUTABLE_EXT => {
                Self { size: VIEW_BYTES + BUFFER_BYTES, sampler: Some(0), buffer: Some(VIEW_BYTES), ..view }
            }
            DescriptorType::UNIFORM_BUFFER
            | DescriptorType::STORAGE_BUFFER
            | DescriptorType::ACCELERATION_STRUCTURE_KHR
            | DescriptorType::UNIFORM_BUFFER_DYNAMIC
            | DescriptorType::STORAGE_BUFFER_DYNAMIC => Self { size: BUFFER_BYTES, buffer: Some(0), ..none },
            _ => view,
        }
    }

    /// The layout of a mutable descriptor in a descriptor buffer, where all its types start at the same byte.
    pub fn overlaid(types: &[DescriptorType]) -> Self {
        types.iter().map(|&each| Self::of(each)).fold(Self::default(), |all, one| Self {
            size: all.size.max(one.size),
            view: all.view.or(one.view),
            sampler: all.sampler.or(one.sampler),
            buffer: all.buffer.or(one.buffer),
        })
    }
}
