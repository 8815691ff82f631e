//! The kernel of blits and resolves: one row of the destination.

use std::mem::offset_of;
use std::ops::Add;

use ash::vk::{self, ResolveModeFlags as Mode};
use spirv::Dim;

use super::abi::{Arguments, Ptr};
use super::image::{self, BoundSampler, View};
use super::texel::{self, Words};
use super::{AbiStruct, argument, tile};
use crate::format::{Format, Numeric};
use crate::jit::ir::{Convert, Function};
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::resource::{
    DeviceAddress, ImageDescriptor, SamplerDescriptor, SamplerKey, Swizzle, ViewKey, ViewType,
};
use crate::spirv::environment::{ImageOperands, ImageType};

/// The state that a blit kernel is specialised on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct BlitKey {
    pub source: &'static Format,
    pub destination: &'static Format,
    pub method: Method,
    /// The source is a [large](ViewKey::is_large) view. A halving blit needs no such view, since it is given the address of each row.
    pub is_large: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Method {
    Nearest,
    /// Inside one slice.
    Bilinear,
    /// Bilinear, where each texel lies between four of its own, as in the next level of a mip chain.
    Halving,
    Trilinear,
    /// This many samples combined in this way, with no scaling.
    Resolve(u32, vk::ResolveModeFlags),
}

/// The argument of a blit kernel.
#[repr(C)]
pub struct BlitArgs<'a> {
    pub row: Ptr<'a, BlitRow>,
}

// SAFETY: its field is a pointer.
unsafe impl Arguments for BlitArgs<'_> {}

/// One row of a blit's destination, and where in the source it comes from.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct BlitRow {
    /// One level of the source. Its address is that of the slice, for a bilinear blit, and that of the row's first texel, for a
    /// halving or a resolve.
    pub source: ImageDescriptor,
    /// The sampler's descriptor, which is all zeros.
    pub sampler: SamplerDescriptor,
    pub destination: DeviceAddress,
    pub width: u32,
    /// The row's start in source texels: x at the left edge of the row, and y and z at its centre.
    pub start: [f32; 3],
    /// The change in x from one texel to the next.
    pub step: f32,
}

pub fn build(key: &BlitKey, lanes: u32) -> Function {
    let builder = Builder::new("blit", lanes);
    let row = AbiStruct(argument(&builder, offset_of!(BlitArgs, row)));
    let width = row.int(offset_of!(BlitRow, width));
    builder.count(builder.int(0), width, lanes, |first| {
        let x = first + builder.lane_index();
        builder.when(x.below(width), || {
            let (destination, bytes) = (row.address(offset_of!(BlitRow, destination)), key.destination.bytes);
            texel::store(
                Memory::unchecked(destination, Stability::Mutable),
                x * bytes,
                bytes,
                &texel_at(key, row, x),
            );
        });
    });
    builder.finish()
}

fn texel_at<'b>(key: &BlitKey, row: AbiStruct<'b>, x: Val<'b>) -> Words<'b> {
    let source = AbiStruct(row.0 + offset_of!(BlitRow, source));
    // What a blit reads and what it writes may not overlap.
    let memory = Memory::unchecked_of_application(
        source.address(ImageDescriptor::address_field(0)),
        Stability::Constant,
    );
    let bytes = key.source.bytes;
    let mut point: [Val; 3] = std::array::from_fn(|axis| row.float(offset_of!(BlitRow, start) + 4 * axis));
    point[0] = (x.to_float() + 0.5).fma(row.float(offset_of!(BlitRow, step)), point[0]);

    match key.method {
        Method::Resolve(samples, mode) => {
            let view = linear_source(key, row).0;
            let load =
                |sample| texel::load(memory, view.base_texel([x, x.like(0)], Some(x.like(sample))), bytes);
            let all = || (0..samples).map(load).collect::<Vec<_>>();
            match mode {
                _ if samples == 1 => load(0),
                Mode::AVERAGE if key.source.aspects() == vk::ImageAspectFlags::COLOR => {
                    tile::average(key.source, &all())
                }
                Mode::AVERAGE | Mode::MIN | Mode::MAX => {
                    [combine_depth_or_stencil(key.source, mode, &all())][..].into()
                }
                _ => load(0),
            }
        }
        Method::Nearest => {
            let words = image::nearest_words(linear_source(key, row).0, point.map(Val::to_int));
            if key.source == key.destination {
                return words;
            }
            texel::encode(key.destination, texel::decode(key.source, &words))
        }
        Method::Halving => {
            let (view, sampler) = linear_source(key, row);
            let rows = [memory.base, memory.base + view.base_texel([x.like(0), x.like(1)], None).widen()];
            let rows = rows.map(|base| Memory { base, ..memory });
            texel::encode(key.destination, image::between_four(view, sampler, rows, x * (2 * bytes)))
        }
        Method::Bilinear | Method::Trilinear => {
            let ((view, sampler), [x, y, z]) = (linear_source(key, row), point);
            let operands = ImageOperands {
                coordinates: [Some(x), Some(y), Some(z), None],
                lod: Some(x.like(0.0)),
                ..Default::default()
            };
            texel::encode(key.destination, image::sample(view, sampler, &operands))
        }
    }
}

/// Combines the samples of a depth or stencil texel, as they lie in memory. A mean is rounded only once.
fn combine_depth_or_stencil<'b>(format: &Format, mode: Mode, samples: &[Words<'b>]) -> Val<'b> {
    let is_float = format.numeric == Numeric::Sfloat;
    let values = samples.iter().map(|words| match is_float {
        true => words[0].bitcast(Type::F32),
        false => words[0] & texel::greatest(format.channels[0].map_or(32, |channel| channel.bits)),
    });
    let count = samples.len() as u32;
    let combined = match mode {
        Mode::MIN => values.reduce(Val::min),
        Mode::MAX => values.reduce(Val::max),
        _ if is_float => {
            let sum = values.map(|value| value.convert(Convert::FloatToFloat, Type::F64)).reduce(Add::add);
            sum.map(|sum| (sum / count).convert(Convert::FloatToFloat, Type::F32))
        }
        _ => values.reduce(Add::add).map(|sum| (sum + count / 2) >> count.ilog2()),
    };
    combined.expect("a texel has samples").bits()
}

fn linear_source<'b>(key: &BlitKey, row: AbiStruct<'b>) -> (View<'b>, BoundSampler<'b>) {
    let (dim, view_type) =
        if key.method == Method::Trilinear { (Dim::Dim3D, ViewType::D3) } else { (Dim::Dim2D, ViewType::D2) };
    let image_type = ImageType {
        dim,
        arrayed: false,
        multisampled: false,
        storage: false,
        texel: Type::F32,
        is_64_bit: false,
    };
    let view_key =
        ViewKey::new(key.source, view_type, Swizzle::resolve(Default::default(), key.source), 1, false);
    let clamp = vk::SamplerAddressMode::CLAMP_TO_EDGE;
    let info =
        (vk::SamplerCreateInfo::default().mag_filter(vk::Filter::LINEAR).min_filter(vk::Filter::LINEAR))
            .address_mode_u(clamp)
            .address_mode_v(clamp)
            .address_mode_w(clamp)
            .unnormalized_coordinates(true);
    let sampler_key = SamplerKey::new(&info, vk::SamplerReductionMode::WEIGHTED_AVERAGE);

    let view = View::new(row.0 + offset_of!(BlitRow, source), view_key.with_large(key.is_large), image_type);
    (
        view.expect("the key has a format"),
        BoundSampler::new(row.0 + offset_of!(BlitRow, sampler), sampler_key),
    )
}
