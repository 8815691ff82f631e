//! Encoders from RGBA8 texels to the other formats that scenes sample.

use std::array;

use ash::vk::Format;

/// Gives the bytes of rows of `width` texels in `format`. sRGB takes the bytes as they are.
pub fn encode(format: Format, texels: &[[u8; 4]], width: usize) -> Vec<u8> {
    match format {
        Format::R8G8B8A8_UNORM | Format::R8G8B8A8_SRGB => texels.as_flattened().to_vec(),
        Format::R16G16B16A16_SFLOAT => {
            let halves = texels.as_flattened().iter().map(|&level| half(f32::from(level) / 255.0));
            halves.flat_map(u16::to_ne_bytes).collect()
        }
        Format::BC1_RGB_UNORM_BLOCK => {
            let corners =
                (0..texels.len() / 16).map(|block| block / (width / 4) * 4 * width + block * 4 % width);
            corners
                .flat_map(|at| bc1(array::from_fn(|index| texels[at + index / 4 * width + index % 4])))
                .collect()
        }
        _ => panic!("there is no encoder for {format:?}"),
    }
}

/// Gives the bits of a number from 0 to 65,504 as a half float, rounded towards zero and with no subnormals.
pub fn half(value: f32) -> u16 {
    (value.to_bits() >> 13).checked_sub((127 - 14) << 10).map_or(0, |bits| bits as u16 + (1 << 10))
}

/// Encodes a block whose end colours are the corners of its texels' bounding box.
fn bc1(texels: [[u8; 4]; 16]) -> [u8; 8] {
    let channel = |index: usize| texels.map(|texel| i32::from(texel[index]));
    let high = [0, 1, 2].map(|index| channel(index).into_iter().fold(0, i32::max));
    let low = [0, 1, 2].map(|index| channel(index).into_iter().fold(255, i32::min));
    let [first, second] = [high, low].map(|[red, green, blue]| red >> 3 << 11 | green >> 2 << 5 | blue >> 3);
    let along = |color: [i32; 3]| (0..3).map(|at| (color[at] - low[at]) * (high[at] - low[at])).sum::<i32>();
    let selector = |[red, green, blue, _]: [u8; 4]| match first == second {
        // Equal ends select the mode whose last colour is black.
        true => 0,
        false => [1, 3, 2, 0][(4 * along([red, green, blue].map(i32::from)) / (along(high) + 1)) as usize],
    };
    let selectors = texels.into_iter().rev().fold(0u64, |bits, texel| bits << 2 | selector(texel));
    (first as u64 | (second as u64) << 16 | selectors << 32).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::{bc1, half};

    #[test]
    fn halves_have_the_bits_of_the_standard() {
        assert_eq!([0.0, 0.5, 1.0, 65504.0].map(half), [0, 0x3800, 0x3c00, 0x7bff]);
    }

    #[test]
    fn a_block_of_black_and_white_selects_its_ends() {
        let texels = std::array::from_fn(|index| [if index < 4 { 255 } else { 0 }; 4]);
        assert_eq!(bc1(texels), [0xff, 0xff, 0, 0, 0, 0x55, 0x55, 0x55]);
    }
}
