//! A user interface.

use ash::vk;
use fastrand::Rng;
use harness::{ALPHA_BLEND, Binding, Graphics, VertexBuffer, vulkan};

use super::{Measurement, Stage, shaders};
use crate::assets::{self, Mesh};
use crate::settings::Settings;

const GLYPH: [u32; 2] = [8, 16];
/// The columns and the rows of glyphs in a panel.
const PANEL: [u32; 2] = [40, 10];
const ATLAS: u32 = 256;

/// 120 overlapping panels, each a background and 400 blended glyphs from an 8-bit atlas, under its own scissor.
pub fn run(settings: &Settings) -> Measurement {
    let stage = Stage::single_sampled(settings.size);
    let gpu = &stage.gpu;
    let atlas = gpu.image(&harness::image_2d(vk::Format::R8_UNORM, [ATLAS; 2], vk::ImageUsageFlags::SAMPLED));
    let mut ink: Vec<u8> =
        assets::waves(ATLAS, 12).iter().map(|texel| texel[0].saturating_sub(130).saturating_mul(8)).collect();
    // Backgrounds sample this corner.
    [0, 1, ATLAS, ATLAS + 1].into_iter().for_each(|texel| ink[texel as usize] = 255);
    gpu.upload(&atlas, 0, &ink);

    let mut random = Rng::with_seed(13);
    let (mut vertices, mut indices, mut panels) = (Vec::<[f32; 8]>::new(), Vec::new(), Vec::new());
    let mut quad =
        |corner: [u32; 2], size: [u32; 2], texel: [u32; 2], texels: [u32; 2], [r, g, b, a]: [f32; 4]| {
            indices.extend([0, 1, 2, 2, 1, 3].map(|index| index + vertices.len() as u32));
            for step in [[0, 0], [1, 0], [0, 1], [1, 1]] {
                let [x, y] = [0, 1]
                    .map(|axis| (corner[axis] + step[axis] * size[axis]) as f32 / settings.size[axis] as f32);
                let [u, v] =
                    [0, 1].map(|axis| (texel[axis] + step[axis] * texels[axis]) as f32 / ATLAS as f32);
                vertices.push([2.0 * x - 1.0, 2.0 * y - 1.0, u, v, r, g, b, a]);
            }
            indices.len() as u32
        };
    let (size, mut end) = ([0, 1].map(|axis| GLYPH[axis] * PANEL[axis]), 0);
    for _ in 0..120 {
        let corner = [0, 1].map(|axis| random.u32(..=settings.size[axis].saturating_sub(size[axis])));
        let start = end;
        quad(corner, size, [1, 1], [0, 0], [0.3 * random.f32(), 0.3 * random.f32(), 0.3, 0.9]);
        for cell in 0..PANEL[0] * PANEL[1] {
            let place = [corner[0] + cell % PANEL[0] * GLYPH[0], corner[1] + cell / PANEL[0] * GLYPH[1]];
            end = quad(
                place,
                GLYPH,
                GLYPH.map(|side| random.u32(..ATLAS / side) * side),
                GLYPH,
                [1.0, 1.0, 0.9, 1.0],
            );
        }
        let offset = vk::Offset2D { x: corner[0] as i32, y: corner[1] as i32 };
        panels.push((
            start..end,
            vk::Rect2D { offset, extent: vk::Extent2D { width: size[0] - 21, height: size[1] - 7 } },
        ));
    }
    let mesh = Mesh::new(gpu, &vertices, &indices);

    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::LINEAR));
    let graphics = Graphics {
        sets: vec![gpu.set(&[Binding::texture(&atlas, sampler)])],
        vertex_buffers: vec![VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[4, 4])],
        blend: vec![ALPHA_BLEND],
        dynamic: vec![vk::DynamicState::SCISSOR],
        ..Graphics::new(shaders!("glyph", "glyph"))
    };
    let pipeline = gpu.graphics(&stage.target, &graphics);
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        mesh.bind(commands);
        for (indices, scissor) in &panels {
            vulkan!(gpu.cmd_set_scissor(commands.handle, 0, &[*scissor]));
            commands.draw_indexed(indices.clone(), 0, 0..1);
        }
    })
}
