//! Samplers. A sampler is its descriptor and nothing more.

use ash::vk;

use super::descriptor::{SamplerDescriptor, SamplerKey};

/// A `VkSampler`.
pub struct Sampler {
    descriptor: SamplerDescriptor,
}

impl Sampler {
    pub fn new(info: &vk::SamplerCreateInfo<'_>, reduction: vk::SamplerReductionMode) -> Self {
        let key = SamplerKey::new(info, reduction);
        let descriptor = SamplerDescriptor {
            key,
            lod_bias: info.mip_lod_bias,
            min_lod: info.min_lod,
            max_lod: info.max_lod,
            max_anisotropy: if key.is_anisotropic() { info.max_anisotropy } else { 1.0 },
            border: border(info.border_color),
            _pad: 0,
        };
        Self { descriptor }
    }

    pub fn descriptor(&self) -> &SamplerDescriptor {
        &self.descriptor
    }
}

fn border(color: vk::BorderColor) -> [u32; 4] {
    const ONE: u32 = 1f32.to_bits();
    match color {
        vk::BorderColor::FLOAT_OPAQUE_BLACK => [0, 0, 0, ONE],
        vk::BorderColor::INT_OPAQUE_BLACK => [0, 0, 0, 1],
        vk::BorderColor::FLOAT_OPAQUE_WHITE => [ONE; 4],
        vk::BorderColor::INT_OPAQUE_WHITE => [1; 4],
        _ => [0; 4],
    }
}
