//! Samplers. A sampler is its descriptor and nothing more.

use ash::vk;
use bytemuck::{Pod, Zeroable};

use super::descriptor::{SamplerDescriptor, SamplerKey};
use crate::device::limits::MAX_ANISOTROPY;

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

/// All that an application says of a sampler, as the words of Vulkan's own structures. Shader binaries store them as they
/// stand here, since a descriptor means something only to one build.
#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug, Pod, Zeroable)]
pub struct SamplerDescription {
    flags: u32,
    /// The magnification filter, the minification filter and the mipmap mode.
    filters: [i32; 3],
    address_modes: [i32; 3],
    /// The bits of the bias, the least level of detail, the greatest, and the greatest anisotropy.
    floats: [u32; 4],
    /// Whether anisotropy, comparison, unnormalized coordinates and a conversion are enabled.
    switches: [u32; 4],
    compare_op: i32,
    reduction: i32,
    border_color: i32,
    custom_border: [u32; 4],
    /// The conversion's model and range, whether it is cosited along x and along y, and its chroma filter.
    conversion: [i32; 5],
}

impl SamplerDescription {
    pub fn new(
        info: &vk::SamplerCreateInfo<'_>,
        reduction: vk::SamplerReductionMode,
        custom_border: [u32; 4],
        conversion: Option<Conversion>,
    ) -> Self {
        let Conversion { model, range, cosited: [x, y], chroma_filter } = conversion.unwrap_or_default();
        Self {
            flags: info.flags.as_raw(),
            filters: [info.mag_filter.as_raw(), info.min_filter.as_raw(), info.mipmap_mode.as_raw()],
            address_modes: [info.address_mode_u, info.address_mode_v, info.address_mode_w]
                .map(|mode| mode.as_raw()),
            floats: [info.mip_lod_bias, info.min_lod, info.max_lod, info.max_anisotropy].map(f32::to_bits),
            switches: [
                info.anisotropy_enable,
                info.compare_enable,
                info.unnormalized_coordinates,
                conversion.is_some().into(),
            ],
            compare_op: info.compare_op.as_raw(),
            reduction: reduction.as_raw(),
            border_color: info.border_color.as_raw(),
            custom_border,
            conversion: [model.as_raw(), range.as_raw(), x.into(), y.into(), chroma_filter.as_raw()],
        }
    }

    pub fn has_conversion(&self) -> bool {
        self.switches[3] != vk::FALSE
    }

    pub fn descriptor(&self) -> SamplerDescriptor {
        let [address_mode_u, address_mode_v, address_mode_w] =
            self.address_modes.map(vk::SamplerAddressMode::from_raw);
        let [lod_bias, min_lod, max_lod, max_anisotropy] = self.floats.map(f32::from_bits);
        let [anisotropy_enable, compare_enable, unnormalized_coordinates, _] = self.switches;
        let info = vk::SamplerCreateInfo {
            flags: vk::SamplerCreateFlags::from_raw(self.flags),
            mag_filter: vk::Filter::from_raw(self.filters[0]),
            min_filter: vk::Filter::from_raw(self.filters[1]),
            mipmap_mode: vk::SamplerMipmapMode::from_raw(self.filters[2]),
            address_mode_u,
            address_mode_v,
            address_mode_w,
            anisotropy_enable,
            max_anisotropy,
            compare_enable,
            compare_op: vk::CompareOp::from_raw(self.compare_op),
            unnormalized_coordinates,
            ..Default::default()
        };
        let [model, range, x, y, chroma_filter] = self.conversion;
        let conversion = Conversion {
            model: vk::SamplerYcbcrModelConversion::from_raw(model),
            range: vk::SamplerYcbcrRange::from_raw(range),
            cosited: [x != 0, y != 0],
            chroma_filter: vk::Filter::from_raw(chroma_filter),
        };
        let key = SamplerKey::new(&info, vk::SamplerReductionMode::from_raw(self.reduction))
            .with_conversion(conversion);
        let mut max_lod = max_lod.to_bits();
        if key.is_anisotropic() {
            let steps = (max_anisotropy.min(MAX_ANISOTROPY) - 1.0) / SamplerDescriptor::ANISOTROPY_STEP;
            max_lod = max_lod & !SamplerDescriptor::ANISOTROPY_MASK | steps as u32;
        }
        let border = border(vk::BorderColor::from_raw(self.border_color), self.custom_border);
        SamplerDescriptor { key, lod_bias, min_lod, max_lod, border }
    }
}

/// A `VkSampler`.
pub struct Sampler {
    descriptor: SamplerDescriptor,
}

impl Sampler {
    pub fn new(description: &SamplerDescription) -> Self {
        Self { descriptor: description.descriptor() }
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
