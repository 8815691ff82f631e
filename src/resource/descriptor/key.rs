//! The parts of views and samplers that code is specialised on, each packed into one word, so that comparing what
//! is bound with what was compiled is one comparison.

use ash::vk;
use bytemuck::{Pod, Zeroable};

use crate::format::{self, Format};
use crate::resource::sampler::Conversion;

/// A run of bits in a key.
#[derive(Clone, Copy)]
struct KeyField {
    shift: u32,
    bits: u32,
}

impl KeyField {
    const fn first(bits: u32) -> Self {
        Self { shift: 0, bits }
    }

    /// The field of `bits` bits that follows this one.
    const fn then(self, bits: u32) -> Self {
        assert!(self.shift + self.bits + bits <= u32::BITS);
        Self { shift: self.shift + self.bits, bits }
    }

    /// This field divided into `N` equal ones.
    fn split<const N: usize>(self) -> [Self; N] {
        let bits = self.bits / N as u32;
        std::array::from_fn(|index| Self { shift: self.shift + index as u32 * bits, bits })
    }

    fn put(self, value: u32) -> u32 {
        (value & ((1 << self.bits) - 1)) << self.shift
    }

    fn get(self, key: u32) -> u32 {
        (key >> self.shift) & ((1 << self.bits) - 1)
    }
}

/// A `VkImageViewType`, or a texel buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ViewType {
    D1,
    D2,
    D3,
    Cube,
    D1Array,
    D2Array,
    CubeArray,
    Buffer,
}

impl ViewType {
    /// Every type of view, in the order of `VkImageViewType`.
    const ALL: [Self; 8] = [
        Self::D1,
        Self::D2,
        Self::D3,
        Self::Cube,
        Self::D1Array,
        Self::D2Array,
        Self::CubeArray,
        Self::Buffer,
    ];

    pub fn of(view_type: vk::ImageViewType) -> Option<Self> {
        Self::ALL.get(view_type.as_raw() as usize).copied()
    }
}

/// Where one component of a sampled value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Swizzle {
    R,
    G,
    B,
    A,
    Zero,
    One,
}

impl Swizzle {
    const ALL: [Self; 6] = [Self::R, Self::G, Self::B, Self::A, Self::Zero, Self::One];

    /// Resolves a mapping so that it names only channels that the format has, and constants.
    pub fn resolve(mapping: vk::ComponentMapping, format: &Format) -> [Self; 4] {
        let channel = |index: usize| match (format.channels[index], Self::ALL[index]) {
            (Some(_), present) => present,
            (None, Self::A) => Self::One,
            (None, _) => Self::Zero,
        };
        let mapping = [mapping.r, mapping.g, mapping.b, mapping.a];
        std::array::from_fn(|component| match mapping[component] {
            vk::ComponentSwizzle::ZERO => Self::Zero,
            vk::ComponentSwizzle::ONE => Self::One,
            vk::ComponentSwizzle::R => channel(0),
            vk::ComponentSwizzle::G => channel(1),
            vk::ComponentSwizzle::B => channel(2),
            vk::ComponentSwizzle::A => channel(3),
            _ => channel(component),
        })
    }
}

/// What code that reads or writes a view is specialised on. Zero is the null view.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
pub struct ViewKey(pub u32);

impl ViewKey {
    /// The field that holds one more than the format's index, so that zero is a null view.
    const FORMAT: KeyField = KeyField::first(9);
    const VIEW_TYPE: KeyField = Self::FORMAT.then(3);
    const SWIZZLE: KeyField = Self::VIEW_TYPE.then(4 * 3);
    const LOG2_SAMPLES: KeyField = Self::SWIZZLE.then(3);
    const MIPMAPPED: KeyField = Self::LOG2_SAMPLES.then(1);
    const LARGE: KeyField = Self::MIPMAPPED.then(1);
    const WATCHED: KeyField = Self::LARGE.then(1);
    const HAS_MIN_LOD: KeyField = Self::WATCHED.then(1);

    pub fn new(
        format: &Format,
        view_type: ViewType,
        swizzle: [Swizzle; 4],
        samples: u32,
        mipmapped: bool,
    ) -> Self {
        let swizzle = Self::SWIZZLE.split::<4>().into_iter().zip(swizzle);
        Self(
            Self::FORMAT.put(format.index() as u32 + 1)
                | Self::VIEW_TYPE.put(view_type as u32)
                | swizzle.map(|(field, source)| field.put(source as u32)).sum::<u32>()
                | Self::LOG2_SAMPLES.put(samples.ilog2())
                | Self::MIPMAPPED.put(mipmapped.into()),
        )
    }

    pub fn texel_buffer(format: &Format) -> Self {
        Self::new(
            format,
            ViewType::Buffer,
            Swizzle::resolve(vk::ComponentMapping::default(), format),
            1,
            false,
        )
    }

    /// The format of the plane, which is never compressed. `None` for the null view, and for bytes that no view gave: a
    /// kernel may be compiled for a descriptor that was never written, and that it never reaches.
    pub fn format(self) -> Option<&'static Format> {
        let format = format::all().get(Self::FORMAT.get(self.0).checked_sub(1)? as usize)?;
        format::can_be_viewed(format).then_some(format)
    }

    pub fn swizzle(self) -> [Swizzle; 4] {
        Self::SWIZZLE
            .split()
            .map(|field| *Swizzle::ALL.get(field.get(self.0) as usize).unwrap_or(&Swizzle::Zero))
    }

    pub fn samples(self) -> u32 {
        1 << Self::LOG2_SAMPLES.get(self.0)
    }

    /// Whether the view has more than one level.
    pub fn is_mipmapped(self) -> bool {
        Self::MIPMAPPED.get(self.0) != 0
    }

    pub fn with_large(self, is_large: bool) -> Self {
        Self(self.0 | Self::LARGE.put(is_large.into()))
    }

    /// Whether the view reaches further than a 32-bit offset does, as the decoded copy of a compressed image may.
    pub fn is_large(self) -> bool {
        Self::LARGE.get(self.0) != 0
    }

    /// The bytes that the view's pitches and the offsets of its levels count. Those of a large view count cache lines.
    pub fn pitch_unit(self) -> u32 {
        if self.is_large() { crate::resource::allocation::ALIGNMENT as u32 } else { 1 }
    }

    pub fn with_min_lod(self, has_min_lod: bool) -> Self {
        Self(self.0 | Self::HAS_MIN_LOD.put(has_min_lod.into()))
    }

    /// Whether the view's [`minLod`](crate::resource::PlaneDescriptor::min_lod) keeps shaders from its first levels.
    pub fn has_min_lod(self) -> bool {
        Self::HAS_MIN_LOD.get(self.0) != 0
    }

    pub fn with_watch(self) -> Self {
        Self(self.0 | Self::WATCHED.put(1))
    }

    /// Whether the view shows the blocks of a compressed image, so that a write must set the word at
    /// [`super::ImageDescriptor::written`].
    pub fn is_watched(self) -> bool {
        Self::WATCHED.get(self.0) != 0
    }
}

/// What code that uses a sampler is specialised on.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
pub struct SamplerKey(pub u32);

impl SamplerKey {
    const MAG_FILTER: KeyField = KeyField::first(1);
    const MIN_FILTER: KeyField = Self::MAG_FILTER.then(1);
    const MIPMAP_MODE: KeyField = Self::MIN_FILTER.then(1);
    const ADDRESS_MODES: KeyField = Self::MIPMAP_MODE.then(3 * 3);
    /// The field that holds one more than the comparison operator, or zero for no comparison.
    const COMPARE_OP: KeyField = Self::ADDRESS_MODES.then(4);
    const UNNORMALIZED: KeyField = Self::COMPARE_OP.then(1);
    const ANISOTROPIC: KeyField = Self::UNNORMALIZED.then(1);
    const REDUCTION_MODE: KeyField = Self::ANISOTROPIC.then(2);
    const MODEL: KeyField = Self::REDUCTION_MODE.then(3);
    const RANGE: KeyField = Self::MODEL.then(1);
    const COSITED: KeyField = Self::RANGE.then(2);
    const CHROMA_FILTER: KeyField = Self::COSITED.then(1);
    const NON_SEAMLESS: KeyField = Self::CHROMA_FILTER.then(1);

    pub fn new(info: &vk::SamplerCreateInfo<'_>, reduction: vk::SamplerReductionMode) -> Self {
        let modes = [info.address_mode_u, info.address_mode_v, info.address_mode_w];
        let modes = Self::ADDRESS_MODES.split::<3>().into_iter().zip(modes);
        let compare_op =
            if info.compare_enable == vk::FALSE { 0 } else { (info.compare_op.as_raw() & 7) + 1 };
        Self(
            Self::MAG_FILTER.put(info.mag_filter.as_raw() as u32)
                | Self::MIN_FILTER.put(info.min_filter.as_raw() as u32)
                | Self::MIPMAP_MODE.put(info.mipmap_mode.as_raw() as u32)
                | modes.map(|(field, mode)| field.put(mode.as_raw() as u32)).sum::<u32>()
                | Self::COMPARE_OP.put(compare_op as u32)
                | Self::UNNORMALIZED.put((info.unnormalized_coordinates != vk::FALSE).into())
                | Self::ANISOTROPIC
                    .put((info.anisotropy_enable != vk::FALSE && info.max_anisotropy > 1.0).into())
                | Self::REDUCTION_MODE.put(reduction.as_raw() as u32)
                | Self::NON_SEAMLESS
                    .put(info.flags.contains(vk::SamplerCreateFlags::NON_SEAMLESS_CUBE_MAP_EXT).into()),
        )
    }

    pub fn with_conversion(self, conversion: Conversion) -> Self {
        let cosited = Self::COSITED.split::<2>().into_iter().zip(conversion.cosited);
        Self(
            self.0
                | Self::MODEL.put(conversion.model.as_raw() as u32)
                | Self::RANGE.put(conversion.range.as_raw() as u32)
                | cosited.map(|(field, cosited)| field.put(cosited.into())).sum::<u32>()
                | Self::CHROMA_FILTER.put(conversion.chroma_filter.as_raw() as u32),
        )
    }

    pub fn conversion(self) -> Conversion {
        Conversion {
            model: vk::SamplerYcbcrModelConversion::from_raw(Self::MODEL.get(self.0) as i32),
            range: vk::SamplerYcbcrRange::from_raw(Self::RANGE.get(self.0) as i32),
            cosited: Self::COSITED.split().map(|field| field.get(self.0) != 0),
            chroma_filter: vk::Filter::from_raw(Self::CHROMA_FILTER.get(self.0) as i32),
        }
    }

    pub fn mag_filter(self) -> vk::Filter {
        vk::Filter::from_raw(Self::MAG_FILTER.get(self.0) as i32)
    }

    pub fn min_filter(self) -> vk::Filter {
        vk::Filter::from_raw(Self::MIN_FILTER.get(self.0) as i32)
    }

    pub fn mipmap_mode(self) -> vk::SamplerMipmapMode {
        vk::SamplerMipmapMode::from_raw(Self::MIPMAP_MODE.get(self.0) as i32)
    }

    /// The address modes along U, V and W.
    pub fn address_modes(self) -> [vk::SamplerAddressMode; 3] {
        Self::ADDRESS_MODES.split().map(|field| vk::SamplerAddressMode::from_raw(field.get(self.0) as i32))
    }

    pub fn compare_op(self) -> Option<vk::CompareOp> {
        Self::COMPARE_OP.get(self.0).checked_sub(1).map(|op| vk::CompareOp::from_raw(op as i32))
    }

    pub fn is_unnormalized(self) -> bool {
        Self::UNNORMALIZED.get(self.0) != 0
    }

    pub fn is_anisotropic(self) -> bool {
        Self::ANISOTROPIC.get(self.0) != 0
    }

    /// Whether a filter reaches across the edges of a cube's faces, whatever the address modes.
    pub fn is_seamless(self) -> bool {
        Self::NON_SEAMLESS.get(self.0) == 0
    }

    /// Whether filters average texels, as opposed to taking the least or the greatest.
    pub fn averages(self) -> bool {
        self.reduction_mode() == vk::SamplerReductionMode::WEIGHTED_AVERAGE
    }

    pub fn reduction_mode(self) -> vk::SamplerReductionMode {
        vk::SamplerReductionMode::from_raw(Self::REDUCTION_MODE.get(self.0) as i32)
    }
}

#[cfg(test)]
mod tests {
    use ash::vk::{self, ComponentSwizzle, SamplerAddressMode};

    use super::{SamplerKey, Swizzle, ViewKey, ViewType};
    use crate::format;

    #[test]
    fn a_view_key_gives_back_what_went_in() {
        let swizzle = [Swizzle::One, Swizzle::A, Swizzle::Zero, Swizzle::G];
        for format in format::all().iter().filter(|format| format::can_be_viewed(format)) {
            let key = ViewKey::new(format, ViewType::CubeArray, swizzle, 4, true);
            assert_eq!(key.format(), Some(format));
            assert_eq!((key.swizzle(), key.samples(), key.is_mipmapped()), (swizzle, 4, true));
        }
        assert_eq!(ViewKey::default().format(), None);
    }

    #[test]
    fn missing_channels_resolve_to_constants() {
        let mapping = vk::ComponentMapping::default().r(ComponentSwizzle::A).a(ComponentSwizzle::R);
        let swizzle = Swizzle::resolve(mapping, format::describe(vk::Format::R8G8_UNORM).unwrap());
        assert_eq!(swizzle, [Swizzle::One, Swizzle::G, Swizzle::Zero, Swizzle::R]);
    }

    #[test]
    fn a_sampler_key_gives_back_what_went_in() {
        let modes = [
            SamplerAddressMode::MIRROR_CLAMP_TO_EDGE,
            SamplerAddressMode::REPEAT,
            SamplerAddressMode::CLAMP_TO_BORDER,
        ];
        let info = vk::SamplerCreateInfo::default()
            .min_filter(vk::Filter::LINEAR)
            .address_mode_u(modes[0])
            .address_mode_w(modes[2])
            .compare_enable(true)
            .compare_op(vk::CompareOp::ALWAYS);
        let key = SamplerKey::new(&info, vk::SamplerReductionMode::MAX);
        assert_eq!((key.mag_filter(), key.min_filter()), (vk::Filter::NEAREST, vk::Filter::LINEAR));
        assert_eq!((key.address_modes(), key.compare_op()), (modes, Some(vk::CompareOp::ALWAYS)));
        assert_eq!((key.is_unnormalized(), key.is_anisotropic()), (false, false));
        assert_eq!(key.mipmap_mode(), info.mipmap_mode);
    }
}
