//! Device-generated commands: sequences of tokens that the device reads from memory.

use std::ptr;

use ash::vk::Handle;
use harness::extensions::{DYNAMIC_STATE, GENERATED_COMMANDS, SHADER_OBJECT};
use harness::{Binding, Buffer, Commands, Gpu, Graphics, Pipeline, Shader};

use crate::support::canvas::{Canvas, flat};
use crate::support::compute_objects::ComputeObject;
use crate::support::newer::vk::{
    IndirectCommandsTokenDataEXT as Data, IndirectCommandsTokenTypeEXT as Type,
    IndirectExecutionSetInfoTypeEXT as SetType,
};
use crate::support::newer::{address, call, structure, vk};
use crate::support::{BLUE, CLEAR, GREEN, RED, gpu_with};

const COMPUTE: vk::ShaderStageFlags = vk::ShaderStageFlags::COMPUTE;
const NO_DATA: Data = Data { p_push_constant: ptr::null() };
const NO_CALLBACKS: *const vk::AllocationCallbacks = ptr::null();

/// A layout of commands, which lives as long as this does.
struct Layout<'a> {
    gpu: &'a Gpu,
    stages: vk::ShaderStageFlags,
    handle: vk::IndirectCommandsLayoutEXT,
}

impl<'a> Layout<'a> {
    /// Each token comes with its offset. The stride is in bytes.
    fn new(gpu: &'a Gpu, pipeline: &Pipeline, stride: u32, tokens: &[(u32, Type, Data)]) -> Self {
        let tokens = Vec::from_iter(
            tokens
                .iter()
                .map(|&(offset, ty, data)| structure!(IndirectCommandsLayoutTokenEXT { offset, ty, data })),
        );
        let info = structure!(IndirectCommandsLayoutCreateInfoEXT {
            shader_stages: pipeline.stages,
            indirect_stride: stride,
            pipeline_layout: pipeline.layout,
            token_count: tokens.len() as u32,
            p_tokens: tokens.as_ptr(),
        });
        let mut handle = vk::IndirectCommandsLayoutEXT::from_raw(0);
        let result = call!(gpu, vkCreateIndirectCommandsLayoutEXT(gpu.handle(), &info, NO_CALLBACKS, &mut handle) -> vk::Result);
        assert_eq!(result, vk::Result::SUCCESS);
        Self { gpu, stages: pipeline.stages, handle }
    }

    /// Executes at most five sequences, each of at most two draws.
    fn execute(
        &self,
        commands: &Commands,
        set: vk::IndirectExecutionSetEXT,
        sequences: Buffer,
        count: Option<Buffer>,
    ) {
        let info = structure!(GeneratedCommandsInfoEXT {
            shader_stages: self.stages,
            indirect_execution_set: set,
            indirect_commands_layout: self.handle,
            indirect_address: address(self.gpu, sequences),
            indirect_address_size: sequences.size as u64,
            max_sequence_count: 5,
            sequence_count_address: count.map_or(0, |count| address(self.gpu, count)),
            max_draw_count: 2,
        });
        call!(self.gpu, vkCmdExecuteGeneratedCommandsEXT(commands.handle, vk::FALSE, &info));
    }
}

impl Drop for Layout<'_> {
    fn drop(&mut self) {
        call!(self.gpu, vkDestroyIndirectCommandsLayoutEXT(self.gpu.handle(), self.handle, NO_CALLBACKS));
    }
}

fn execution_set(
    gpu: &Gpu,
    ty: SetType,
    info: vk::IndirectExecutionSetInfoEXT,
) -> vk::IndirectExecutionSetEXT {
    let (info, mut set) = (structure!(IndirectExecutionSetCreateInfoEXT { ty, info }), Handle::from_raw(0));
    let result = call!(gpu, vkCreateIndirectExecutionSetEXT(gpu.handle(), &info, NO_CALLBACKS, &mut set) -> vk::Result);
    assert_eq!(result, vk::Result::SUCCESS);
    set
}

#[test]
fn each_sequence_dispatches_its_own_shader_with_its_own_constants() {
    let gpu = &gpu_with(&[GENERATED_COMMANDS, SHADER_OBJECT]);
    let sums = gpu.buffer(&[0_u32; 6]);
    let sets = [gpu.set(&[Binding::storage(sums)])];
    let shaders = [1, 100].map(|factor| {
        Shader::compute(&format!(
            "layout(binding = 0) buffer Sums {{ uint sums[]; }};
            layout(push_constant) uniform Pushed {{ uint value, sequence; }};
            void main() {{ atomicAdd(sums[sequence], value * {factor}); }}"
        ))
    });
    let pipelines = shaders.clone().map(|shader| gpu.compute(shader, &sets));
    let (set_layouts, ranges) =
        ([sets[0].layout], [vk::PushConstantRange { stage_flags: COMPUTE, offset: 0, size: 128 }]);
    let objects = shaders.map(|shader| {
        let info = vk::ShaderCreateInfoEXT::default().flags(vk::SHADER_CREATE_INDIRECT_BINDABLE_BIT_EXT);
        let info = info.set_layouts(&set_layouts).push_constant_ranges(&ranges);
        ComputeObject::new(gpu, info, vk::ShaderCodeTypeEXT::SPIRV, bytemuck::cast_slice(&shader.code))
    });

    let info = structure!(IndirectExecutionSetPipelineInfoEXT {
        initial_pipeline: pipelines[0].handle,
        max_pipeline_count: 3
    });
    let of_pipelines = execution_set(
        gpu,
        SetType::PIPELINES_EXT,
        vk::IndirectExecutionSetInfoEXT { p_pipeline_info: &info },
    );
    let write = structure!(WriteIndirectExecutionSetPipelineEXT { index: 2, pipeline: pipelines[1].handle });
    call!(gpu, vkUpdateIndirectExecutionSetPipelineEXT(gpu.handle(), of_pipelines, 1_u32, &write));
    let info = structure!(IndirectExecutionSetShaderInfoEXT {
        shader_count: 1,
        p_initial_shaders: &objects[0].handle,
        max_shader_count: 3
    });
    let of_objects = execution_set(
        gpu,
        SetType::SHADER_OBJECTS_EXT,
        vk::IndirectExecutionSetInfoEXT { p_shader_info: &info },
    );
    let write = structure!(WriteIndirectExecutionSetShaderEXT { index: 2, shader: objects[1].handle });
    call!(gpu, vkUpdateIndirectExecutionSetShaderEXT(gpu.handle(), of_objects, 1_u32, &write));

    // Each has an index, a value and the groups. Entry 1 was never written, and the set has no entry 9.
    let sequences = [
        [0_u32, 7, 2, 3, 1],
        [2, 5, 1, 1, 3],
        [1, 1, 1, 1, 1],
        [9, 1, 1, 1, 1],
        [0, 8, 1, 1, 1],
        [0, 1, 1, 1, 1],
    ];
    let [value, sequence] = [0, 4].map(|offset| vk::IndirectCommandsPushConstantTokenEXT {
        update_range: vk::PushConstantRange { stage_flags: COMPUTE, offset, size: 4 },
    });
    for (ty, set) in [(SetType::PIPELINES_EXT, of_pipelines), (SetType::SHADER_OBJECTS_EXT, of_objects)] {
        let selection = vk::IndirectCommandsExecutionSetTokenEXT { ty, shader_stages: COMPUTE };
        let tokens = [
            (0, Type::EXECUTION_SET_EXT, Data { p_execution_set: &selection }),
            (4, Type::PUSH_CONSTANT_EXT, Data { p_push_constant: &value }),
            (4, Type::SEQUENCE_INDEX_EXT, Data { p_push_constant: &sequence }),
            (8, Type::DISPATCH_EXT, NO_DATA),
        ];
        let layout = Layout::new(gpu, &pipelines[0], 20, &tokens);
        let run = |words: usize, count: Option<u32>| {
            gpu.write(sums, &[0_u32; 6]);
            gpu.run(|commands| {
                commands.bind(&pipelines[0]);
                if ty == SetType::SHADER_OBJECTS_EXT {
                    objects[0].bind(commands);
                }
                layout.execute(
                    commands,
                    set,
                    gpu.buffer(&sequences.as_flattened()[..words]),
                    count.map(|count| gpu.buffer(&[count])),
                );
            });
            gpu.read::<u32>(sums)
        };
        assert_eq!(run(30, None), [42, 1500, 0, 0, 8, 0]);
        assert_eq!(run(30, Some(u32::MAX)), [42, 1500, 0, 0, 8, 0]);
        assert_eq!(run(30, Some(2)), [42, 1500, 0, 0, 0, 0]);
        assert_eq!(run(9, None), [42, 0, 0, 0, 0, 0]);
        call!(gpu, vkDestroyIndirectExecutionSetEXT(gpu.handle(), set, NO_CALLBACKS));
    }
}

/// The data of a token that starts with an address.
fn addressed(address: u64, first: u32, second: u32) -> [u32; 4] {
    [address as u32, (address >> 32) as u32, first, second]
}

#[test]
fn each_sequence_draws_from_its_own_buffers_and_a_stray_address_draws_nothing() {
    let canvas = Canvas::using(&[GENERATED_COMMANDS, DYNAMIC_STATE], 8);
    let gpu = &canvas.gpu;
    let pipeline =
        canvas.pipeline(&Graphics { dynamic: vec![vk::DynamicState::VERTEX_INPUT_BINDING_STRIDE], ..flat() });
    let columns = |first: u32, color| {
        Vec::from_iter((first..first + 3).map(|x| canvas.rectangle([x, 0, x + 1, 8], 0.0, color)))
    };
    let [red, green, blue] =
        [(0, RED), (3, GREEN), (5, BLUE)].map(|(first, color)| gpu.buffer(&columns(first, color)));
    let vertices = |buffer: Buffer| addressed(address(gpu, buffer), buffer.size as u32, 32);
    let draws = gpu.buffer(&[0, 6, 12].map(|vertex_offset: u32| [6, 1, 0, vertex_offset, 0]));
    let draws = |count| addressed(address(gpu, draws), 20, count);
    let [short, long] = [gpu.buffer(&[0_u16, 1, 2, 3, 4, 5]), gpu.buffer(&[0_u32, 1, 2, 3, 4, 5])];
    use vk::IndirectCommandsInputModeFlagsEXT as Mode;
    for (mode, [uint16, uint32]) in
        [(Mode::VULKAN_INDEX_BUFFER_EXT, [0, 1]), (Mode::DXGI_INDEX_BUFFER_EXT, [57, 42])]
    {
        let (short, long) =
            (addressed(address(gpu, short), 12, uint16), addressed(address(gpu, long), 24, uint32));
        let stray = addressed(0x1000, 4096, 1);
        let sequences = gpu.buffer(&[
            [vertices(red), short, draws(3)],
            [stray, short, draws(1)],
            [vertices(blue), stray, draws(1)],
            [vertices(blue), short, stray],
            [vertices(green), long, draws(1)],
        ]);
        let binding = vk::IndirectCommandsVertexBufferTokenEXT { vertex_binding_unit: 0 };
        let indices = vk::IndirectCommandsIndexBufferTokenEXT { mode };
        let tokens = [
            (0, Type::VERTEX_BUFFER_EXT, Data { p_vertex_buffer: &binding }),
            (16, Type::INDEX_BUFFER_EXT, Data { p_index_buffer: &indices }),
            (32, Type::DRAW_INDEXED_COUNT_EXT, NO_DATA),
        ];
        let layout = Layout::new(gpu, &pipeline, 48, &tokens);
        canvas.render(|commands| {
            commands.bind(&pipeline);
            layout.execute(commands, Handle::from_raw(0), sequences, None);
        });
        canvas.expect(|x, _| [RED, RED, CLEAR, GREEN, CLEAR, CLEAR, CLEAR, CLEAR][x as usize]);
    }
}
