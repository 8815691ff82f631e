//! A frame of five passes, each reading what the earlier ones drew.

use ash::vk::{self, Format, ImageUsageFlags as Usage};
use harness::{Binding, Gpu, Graphics, Image, OPAQUE, Target};

use super::game::{self, Game};
use super::{HALVES, Measurement, Output, Stage, shaders, time_frames};
use crate::assets;
use crate::settings::Settings;

/// A pass that clears and stores these colours and perhaps depth, all of which can be sampled.
fn pass(gpu: &Gpu, size: [u32; 2], colors: &[Format], has_depth: bool) -> Target {
    let kinds = colors.iter().map(|&format| (format, Usage::COLOR_ATTACHMENT));
    let kinds = kinds.chain(has_depth.then_some((Format::D32_SFLOAT, Usage::DEPTH_STENCIL_ATTACHMENT)));
    let images: Vec<Image> = kinds
        .map(|(format, usage)| gpu.image(&harness::image_2d(format, size, usage | Usage::SAMPLED)))
        .collect();
    let attachments: Vec<_> =
        images.iter().map(|image| harness::attachment(image.format, vk::SampleCountFlags::TYPE_1)).collect();
    let references: Vec<_> = (0..images.len() as u32)
        .map(|attachment| vk::AttachmentReference { attachment, layout: vk::ImageLayout::GENERAL })
        .collect();
    let mut subpass = vk::SubpassDescription::default().color_attachments(&references[..colors.len()]);
    if let Some(depth) = references.get(colors.len()) {
        subpass = subpass.depth_stencil_attachment(depth);
    }
    let subpasses = [subpass];
    let mut target = gpu.custom_target(
        &vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses),
        &images,
    );
    if let Some(depth) = target.clear_values.get_mut(colors.len()) {
        depth.depth_stencil = vk::ClearDepthStencilValue { depth: 1.0, stencil: 0 };
    }
    target
}

/// 300 objects into a 1024² shadow map and into a G-buffer, lighting with four filtered shadow taps into 16-bit
/// floats, a blur at half size, and tone mapping.
pub fn run(settings: &Settings) -> Measurement {
    let Stage { gpu, target: picture } = &Stage::single_sampled(settings.size);
    let (game, objects) = (Game::new(gpu, settings.size), game::scattered(300));
    let shadow = pass(gpu, [1024; 2], &[], true);
    let surfaces = pass(gpu, settings.size, &[Format::R8G8B8A8_UNORM, HALVES, HALVES], true);
    let lit = pass(gpu, settings.size, &[HALVES], false);
    let blurred = pass(gpu, settings.size.map(|side| side.div_ceil(2)), &[HALVES], false);

    let sun = gpu.buffer(&assets::camera([1, 1], [4.0, 12.0, 25.0], 0.25));
    let from_sun = Graphics {
        shaders: vec![game.graphics.shaders[0].clone()],
        sets: vec![gpu.set(&[Binding::uniform(sun)])],
        blend: Vec::new(),
        ..game.graphics.clone()
    };
    let from_eye = Graphics {
        shaders: shaders!("game", "surface").into(),
        blend: vec![OPAQUE; 3],
        ..game.graphics.clone()
    };
    let of_objects = [(&shadow, from_sun), (&surfaces, from_eye)]
        .map(|(target, graphics)| (target, gpu.graphics(target, &graphics)));

    let edge = vk::SamplerAddressMode::CLAMP_TO_EDGE;
    let info = |filter| harness::sampler_info(filter).address_mode_u(edge).address_mode_v(edge);
    let [nearest, linear] =
        [vk::Filter::NEAREST, vk::Filter::LINEAR].map(|filter| gpu.sampler(&info(filter)));
    let compares =
        gpu.sampler(&info(vk::Filter::LINEAR).compare_enable(true).compare_op(vk::CompareOp::LESS));
    let [albedo, normal, position] =
        [0, 1, 2].map(|index| Binding::texture(&surfaces.attachments[index], nearest));
    let smooth = |target: &Target| Binding::texture(&target.attachments[0], linear);
    let shadows = Binding::texture(&shadow.attachments[0], compares);
    let of_pixels = [
        (
            &lit,
            shaders!("screen", "lighting"),
            vec![Binding::uniform(sun), albedo, normal, position, shadows],
        ),
        (&blurred, shaders!("screen", "blur"), vec![smooth(&lit)]),
        (picture, shaders!("screen", "tone"), vec![smooth(&lit), smooth(&blurred)]),
    ]
    .map(|(target, shaders, bindings)| {
        (target, gpu.graphics(target, &Graphics { sets: vec![gpu.set(&bindings)], ..Graphics::new(shaders) }))
    });

    let milliseconds = time_frames(gpu, settings, |commands| {
        for (target, pipeline) in &of_objects {
            commands.pass(target, || game.draw(commands, pipeline, &objects));
        }
        for (target, pipeline) in &of_pixels {
            commands.barrier();
            commands.pass(target, || {
                commands.bind(pipeline);
                commands.draw(0..3, 0..1);
            });
        }
    });
    Measurement { milliseconds, output: Output::picture(gpu, picture) }
}
