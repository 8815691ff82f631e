//! The scene `draws` again, with commands that the device reads from memory.

use std::ptr;

use ash::vk::Handle;
use harness::extensions::GENERATED_COMMANDS;
use harness::newer::vk::{IndirectCommandsTokenDataEXT as Data, IndirectCommandsTokenTypeEXT as Type};
use harness::newer::{address, call, structure, vk};
use harness::{ALPHA_BLEND, Graphics, Options};

use super::pixels::{quad, sprites};
use super::{Measurement, Stage, shaders};
use crate::settings::Settings;

const NO_CALLBACKS: *const vk::AllocationCallbacks = ptr::null();

pub fn options() -> Options<'static> {
    Options { version: vk::API_VERSION_1_1, extensions: &[GENERATED_COMMANDS], ..Options::default() }
}

/// 20,000 sequences, each of which pushes constants and draws one quad.
pub fn draws(settings: &Settings) -> Measurement {
    let stage = Stage::with(options(), settings.size, vk::SampleCountFlags::TYPE_1);
    let (gpu, (quad, layout)) = (&stage.gpu, quad(&stage));
    let graphics = Graphics::new(shaders!("sprite", "color"));
    let graphics = Graphics { vertex_buffers: vec![layout], blend: vec![ALPHA_BLEND], ..graphics };
    let pipeline = gpu.graphics(&stage.target, &graphics);

    let sprites = sprites(settings, 20_000, 16);
    let sequence =
        |sprite: &[[f32; 4]; 2]| [bytemuck::cast_slice(sprite), &[quad.index_count, 1, 0, 0, 0]].concat();
    let sequences = gpu.buffer(&Vec::from_iter(sprites.iter().flat_map(sequence)));
    let size = size_of_val(&sprites[0]) as u32;
    let constants = vk::IndirectCommandsPushConstantTokenEXT {
        update_range: vk::PushConstantRange { stage_flags: pipeline.stages, offset: 0, size },
    };
    let tokens = [
        structure!(IndirectCommandsLayoutTokenEXT {
            ty: Type::PUSH_CONSTANT_EXT,
            data: Data { p_push_constant: &constants }
        }),
        structure!(IndirectCommandsLayoutTokenEXT { ty: Type::DRAW_INDEXED_EXT, offset: size }),
    ];
    let info = structure!(IndirectCommandsLayoutCreateInfoEXT {
        shader_stages: pipeline.stages,
        indirect_stride: (sequences.size / sprites.len()) as u32,
        pipeline_layout: pipeline.layout,
        token_count: tokens.len() as u32,
        p_tokens: tokens.as_ptr(),
    });
    let mut layout = vk::IndirectCommandsLayoutEXT::from_raw(0);
    call!(gpu, vkCreateIndirectCommandsLayoutEXT(gpu.handle(), &info, NO_CALLBACKS, &mut layout) -> vk::Result).result().unwrap();

    let mut named = structure!(GeneratedCommandsPipelineInfoEXT { pipeline: pipeline.handle });
    let mut query = structure!(GeneratedCommandsMemoryRequirementsInfoEXT {
        indirect_commands_layout: layout,
        max_sequence_count: sprites.len() as u32,
    });
    query.header.p_next = (&raw mut named).cast();
    let mut needed = vk::MemoryRequirements2::default();
    call!(gpu, vkGetGeneratedCommandsMemoryRequirementsEXT(gpu.handle(), &query, &mut needed));
    let preprocess_size = needed.memory_requirements.size;
    let mut info = structure!(GeneratedCommandsInfoEXT {
        shader_stages: pipeline.stages,
        indirect_commands_layout: layout,
        indirect_address: address(gpu, sequences),
        indirect_address_size: sequences.size as u64,
        preprocess_address: match preprocess_size {
            0 => 0,
            size => address(gpu, gpu.buffer(&vec![0_u8; size as usize])),
        },
        preprocess_size,
        max_sequence_count: query.max_sequence_count,
    });
    info.header.p_next = query.header.p_next;
    let measurement = stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        quad.bind(commands);
        call!(gpu, vkCmdExecuteGeneratedCommandsEXT(commands.handle, vk::FALSE, &info));
    });
    call!(gpu, vkDestroyIndirectCommandsLayoutEXT(gpu.handle(), layout, NO_CALLBACKS));
    measurement
}
