//! Samplers. A sampler is its descriptor and nothing more.

use ash::vk;

use super::descriptor::{SamplerDescriptor, SamplerKey};

/// The part of a Y′CbCr conversion that a sampler holds.
#[derive(Clone, Copy, Default)]
pub struct Conversion {
    pub model: vk::SamplerYcbcrModelConversion,
    pub range: vk::SamplerYcbcrRange,
    /// Along x and y, whether chroma lies on the even texels rather than between two.
    pub cosited: [bool; 2],
    pub chroma_filter: vk::Filter,
}

/// A `VkSamplerYcbcrConversion`. The application gives the same to a sampler and to a view, and each takes its part.
pub struct YcbcrConversion {
    pub of_sampler: Conversion,
    pub components: vk::ComponentMapping,
}

impl YcbcrConversion {
    pub fn new(info: &vk::SamplerYcbcrConversionCreateInfo<'_>) -> Self {
        let of_sampler = Conversion {
            model: info.ycbcr_model,
            range: info.ycbcr_range,
            cosited: [info.x_chroma_offset, info.y_chroma_offset]
                .map(|offset| offset == vk::ChromaLocation::COSITED_EVEN),
            chroma_filter: info.chroma_filter,
        };
        Self { of_sampler, components: info.components }
    }
}

/// A `VkSampler`.
pub struct Sampler {
    descriptor: SamplerDescriptor,
}

impl Sampler {
    pub fn new(
        info: &vk::SamplerCreateInfo<'_>,
        reduction: vk::SamplerReductionMode,
        custom_border: [u32; 4],
        conversion: Conversion,
    ) -> Self {
        let key = SamplerKey::new(info, reduction).with_conversion(conversion);
        let descriptor = SamplerDescriptor {
            key,
            lod_bias: info.mip_lod_bias,
            min_lod: info.min_lod,
            max_lod: info.max_lod,
            max_anisotropy: if key.is_anisotropic() { info.max_anisotropy } else { 1.0 },
            border: border(info.border_color, custom_border),
            _pad: 0,
        };
        Self { descriptor }
    }

    pub fn descriptor(&self) -> &SamplerDescriptor {
        &self.descriptor
    }
}

fn border(color: vk::BorderColor, custom: [u32; 4]) -> [u32; 4] {
    const ONE: u32 = 1f32.to_bits();
    match color {
        vk::BorderColor::FLOAT_OPAQUE_BLACK => [0, 0, 0, ONE],
        vk::BorderColor::INT_OPAQUE_BLACK => [0, 0, 0, 1],
        vk::BorderColor::FLOAT_OPAQUE_WHITE => [ONE; 4],
        vk::BorderColor::INT_OPAQUE_WHITE => [1; 4],
        vk::BorderColor::FLOAT_CUSTOM_EXT | vk::BorderColor::INT_CUSTOM_EXT => custom,
        _ => [0; 4],
    }
}
