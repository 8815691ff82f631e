//! Decodes compressed blocks into the copy that samplers read.

use ash::vk;
use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

use super::{astc, etc};
use crate::format::{Format, Numeric};
use crate::resource::MemoryRegion;

/// The blocks of one task: enough to repay waking a worker.
pub const TASK_BLOCKS: u64 = 1024;

/// The width and the height of a BC or ETC block.
const SIDE: usize = 4;
const TEXELS: usize = SIDE * SIDE;

/// The decoded texels of one block, row after row with no gap. The largest is ASTC's 12 by 12.
type Texels = [u8; astc::MAX_TEXELS * 8];

/// Decodes a box of blocks. `texels` is the same box in the decoded copy, where the image's edge may cut blocks short.
///
/// # Safety
/// `blocks` must be valid to read and `texels` to write.
pub unsafe fn decode(format: &'static Format, blocks: &MemoryRegion, texels: &MemoryRegion) {
    let [row_bytes, rows, layers] = blocks.extent;
    let task = |index: usize| {
        let (row, layer) = (index as u64 % rows, index as u64 / rows);
        // SAFETY: the row lies in `blocks`, and no other task has its texels.
        unsafe {
            let bytes = std::slice::from_raw_parts(blocks.at([0, row, layer]), row_bytes as usize);
            decode_row(format, bytes, texels, [0, row, layer]);
        }
    };
    let rows_in_task = TASK_BLOCKS.div_ceil((row_bytes / u64::from(format.bytes)).max(1)) as usize;
    (0..(rows * layers) as usize).into_par_iter().with_min_len(rows_in_task).for_each(task);
}

/// Decodes consecutive blocks of one row. The place of the first is its column, its row and its layer in `texels`.
///
/// # Safety
/// Each block must start inside `texels`, which must be valid to write there.
pub unsafe fn decode_row(
    format: &'static Format,
    blocks: &[u8],
    texels: &MemoryRegion,
    [first, row, layer]: [u64; 3],
) {
    let [block_width, block_height] = format.block.map(u64::from);
    let decoded_row_bytes = block_width * u64::from(format.decoded().bytes);
    let mut decoded: Texels = [0; _];
    for (column, block) in (first..).zip(blocks.chunks(format.bytes as usize)) {
        decode_block(format, block, &mut decoded);
        let left = column * decoded_row_bytes;
        let length = decoded_row_bytes.min(texels.extent[0] - left) as usize;
        let lines = decoded.chunks(decoded_row_bytes as usize).take(block_height as usize);
        for (y, line) in (row * block_height..texels.extent[1]).zip(lines) {
            // SAFETY: `length` and the range of `y` end at the edges of `texels`.
            unsafe { texels.at([left, y, layer]).copy_from_nonoverlapping(line.as_ptr(), length) };
        }
    }
}

fn decode_block(format: &Format, block: &[u8], texels: &mut Texels) {
    const RGBA8_PITCH: usize = SIDE * 4;
    let signed = matches!(format.numeric, Numeric::Snorm | Numeric::Sfloat);
    match format.vk {
        vk::Format::BC1_RGB_UNORM_BLOCK | vk::Format::BC1_RGB_SRGB_BLOCK => {
            bcdec_rs::bc1(block, texels, RGBA8_PITCH);
            texels.as_chunks_mut().0[..TEXELS].iter_mut().for_each(|[_, _, _, alpha]| *alpha = u8::MAX);
        }
        vk::Format::BC1_RGBA_UNORM_BLOCK | vk::Format::BC1_RGBA_SRGB_BLOCK => {
            bcdec_rs::bc1(block, texels, RGBA8_PITCH)
        }
        vk::Format::BC2_UNORM_BLOCK | vk::Format::BC2_SRGB_BLOCK => bcdec_rs::bc2(block, texels, RGBA8_PITCH),
        vk::Format::BC3_UNORM_BLOCK | vk::Format::BC3_SRGB_BLOCK => bcdec_rs::bc3(block, texels, RGBA8_PITCH),
        vk::Format::BC4_UNORM_BLOCK | vk::Format::BC4_SNORM_BLOCK => {
            let mut values = [0.0; TEXELS];
            bcdec_rs::bc4_float(block, &mut values, SIDE, signed);
            store(values.map(|value| normalize(value, signed)), texels);
        }
        vk::Format::BC5_UNORM_BLOCK | vk::Format::BC5_SNORM_BLOCK => {
            let mut values = [0.0; TEXELS * 2];
            bcdec_rs::bc5_float(block, &mut values, SIDE * 2, signed);
            store(values.map(|value| normalize(value, signed)), texels);
        }
        vk::Format::BC6H_UFLOAT_BLOCK | vk::Format::BC6H_SFLOAT_BLOCK => {
            let mut colors = [[0; 3]; TEXELS];
            bcdec_rs::bc6h_half(block, colors.as_flattened_mut(), SIDE * 3, signed);
            let opaque = half::f16::ONE.to_bits();
            store(colors.into_iter().flat_map(|[red, green, blue]| [red, green, blue, opaque]), texels);
        }
        vk::Format::BC7_UNORM_BLOCK | vk::Format::BC7_SRGB_BLOCK => bcdec_rs::bc7(block, texels, RGBA8_PITCH),
        vk::Format::ETC2_R8G8B8_UNORM_BLOCK | vk::Format::ETC2_R8G8B8_SRGB_BLOCK => {
            store_colors(etc::EtcBlock::new(block).colors(false), texels);
        }
        vk::Format::ETC2_R8G8B8A1_UNORM_BLOCK | vk::Format::ETC2_R8G8B8A1_SRGB_BLOCK => {
            store_colors(etc::EtcBlock::new(block).colors(true), texels);
        }
        vk::Format::ETC2_R8G8B8A8_UNORM_BLOCK | vk::Format::ETC2_R8G8B8A8_SRGB_BLOCK => {
            let mut colors = etc::EtcBlock::new(&block[8..]).colors(false);
            colors
                .iter_mut()
                .zip(etc::EtcBlock::new(block).alphas())
                .for_each(|(color, alpha)| color[3] = alpha);
            store_colors(colors, texels);
        }
        vk::Format::EAC_R11_UNORM_BLOCK | vk::Format::EAC_R11_SNORM_BLOCK => {
            store(etc::EtcBlock::new(block).values(signed).map(|value| normalize(value, signed)), texels);
        }
        vk::Format::EAC_R11G11_UNORM_BLOCK | vk::Format::EAC_R11G11_SNORM_BLOCK => {
            let [red, green] = [block, &block[8..]].map(|half| etc::EtcBlock::new(half).values(signed));
            let values = red.into_iter().zip(green).flat_map(<[f32; 2]>::from);
            store(values.map(|value| normalize(value, signed)), texels);
        }
        _ => {
            let block = block.try_into().expect("an ASTC block has sixteen bytes");
            let (is_srgb, mut wide) = (format.numeric == Numeric::Srgb, [[0; 4]; astc::MAX_TEXELS]);
            let channels = astc::decode(block, format.block, is_srgb, &mut wide).as_flattened();
            if is_srgb {
                texels.iter_mut().zip(channels).for_each(|(byte, channel)| *byte = (channel >> 8) as u8);
            } else {
                store(channels.iter().copied().map(astc::to_half), texels);
            }
        }
    }
}

fn store_colors(colors: [[u8; 4]; TEXELS], texels: &mut Texels) {
    texels[..size_of_val(&colors)].copy_from_slice(colors.as_flattened());
}

/// BC4, BC5 and EAC are finer than eight bits can hold, so they decode to sixteen.
fn normalize(value: f32, signed: bool) -> u16 {
    let scale = if signed { f32::from(i16::MAX) } else { f32::from(u16::MAX) };
    (value * scale).round_ties_even() as i32 as u16
}

fn store(channels: impl IntoIterator<Item = u16>, texels: &mut Texels) {
    for (bytes, channel) in texels.as_chunks_mut().0.iter_mut().zip(channels) {
        *bytes = channel.to_le_bytes();
    }
}

#[cfg(test)]
mod tests {
    use ash::vk;

    use super::{Texels, decode, decode_block};
    use crate::format;
    use crate::resource::MemoryRegion;

    fn first_texel(format: vk::Format, block: &[u8]) -> Vec<u8> {
        let (format, mut texels): (_, Texels) = (format::describe(format).unwrap(), [0; _]);
        decode_block(format, block, &mut texels);
        texels[..format.decoded().bytes as usize].to_vec()
    }

    #[test]
    fn the_transparent_black_of_bc1_is_opaque_without_alpha() {
        let block = [0, 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff];
        assert_eq!(first_texel(vk::Format::BC1_RGBA_UNORM_BLOCK, &block), [0, 0, 0, 0]);
        assert_eq!(first_texel(vk::Format::BC1_RGB_UNORM_BLOCK, &block), [0, 0, 0, 255]);
    }

    #[test]
    fn bc4_keeps_values_between_the_steps_of_a_byte() {
        assert_eq!(first_texel(vk::Format::BC4_UNORM_BLOCK, &[1, 0, 2, 0, 0, 0, 0, 0]), 220u16.to_le_bytes());
        assert_eq!(
            first_texel(vk::Format::BC4_SNORM_BLOCK, &[0x80, 0, 0, 0, 0, 0, 0, 0]),
            (-32767i16).to_le_bytes()
        );
    }

    #[test]
    fn every_format_decodes_any_bits_and_stops_at_the_edge_of_the_image() {
        const UNTOUCHED: u8 = 0xcd;
        let mut random = fastrand::Rng::with_seed(1);
        for format in format::all().iter().filter(|format| format.is_compressed()) {
            let texel_bytes = format.decoded().bytes as usize;
            for _ in 0..100 {
                let (mut block, mut whole): (_, Texels) = ([0; 16], [0; _]);
                random.fill(&mut block);
                decode_block(format, &block[..format.bytes as usize], &mut whole);

                let mut image = [[UNTOUCHED; 32]; 4];
                let region = |address, extent| MemoryRegion {
                    address,
                    extent,
                    pitches: crate::resource::Pitches::of_rows(32, 4, 1),
                };
                let blocks = region(block.as_ptr() as u64, [format.bytes.into(), 1, 1]);
                // SAFETY: the regions lie in the arrays.
                unsafe {
                    decode(
                        format,
                        &blocks,
                        &region(image.as_mut_ptr() as u64, [3 * texel_bytes as u64, 2, 1]),
                    )
                };
                for (y, row) in image.iter().enumerate() {
                    let (inside, outside) = row.split_at(if y < 2 { 3 * texel_bytes } else { 0 });
                    assert_eq!(inside, &whole[y * format.block[0] as usize * texel_bytes..][..inside.len()]);
                    assert!(outside.iter().all(|&byte| byte == UNTOUCHED));
                }
            }
        }
    }
}
