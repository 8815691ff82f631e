//! Drawing without a whole pipeline or a render pass: shader objects, libraries and dynamic rendering.

use std::ptr;

use ash::ext::shader_object;
use ash::vk::{self, GraphicsPipelineLibraryFlagsEXT as Part, ShaderStageFlags as Stage};
use harness::extensions::{DYNAMIC_RENDERING, GRAPHICS_LIBRARY, MAINTENANCE_11, SHADER_OBJECT};
use harness::{Binding, Commands, Gpu, Graphics, Shader, command, vulkan};

use crate::dynamic_state::set_state;
use crate::support::canvas::{Canvas, flat, flat_fragment, shaded};
use crate::support::geometry::{rect_2d, within};
use crate::support::newer::vk::SHADER_CREATE_INDEPENDENT_SETS_BIT_KHR;
use crate::support::{BLUE, CLEAR, GREEN, RED, WHITE, gpu_with, to_floats};

/// Clears `area` of the canvas to green and draws in it, with no render pass object.
fn render_dynamically(canvas: &Canvas, area: vk::Rect2D, record: impl FnOnce(&Commands)) {
    let colors = [vk::RenderingAttachmentInfo::default()
        .image_view(canvas.target.attachments[0].view)
        .image_layout(vk::ImageLayout::GENERAL)
        .load_op(vk::AttachmentLoadOp::CLEAR)
        .clear_value(vk::ClearValue { color: vk::ClearColorValue { float32: to_floats(GREEN) } })];
    let info = vk::RenderingInfo::default().render_area(area).layer_count(1).color_attachments(&colors);
    canvas.gpu.run(|commands| {
        command!(commands, khr::dynamic_rendering::cmd_begin_rendering_khr(&info));
        record(commands);
        command!(commands, khr::dynamic_rendering::cmd_end_rendering_khr());
    });
}

#[test]
fn dynamic_rendering_clears_and_draws_inside_its_area_alone() {
    let canvas = Canvas::using(&[DYNAMIC_RENDERING], 128);
    let (gpu, formats) = (&canvas.gpu, [vk::Format::R8G8B8A8_UNORM]);
    let pipeline = gpu.graphics_with(&canvas.target, &flat(), |info| {
        let mut rendering = vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&formats);
        gpu.create_graphics(
            vk::PipelineCache::null(),
            &info.render_pass(vk::RenderPass::null()).push_next(&mut rendering),
        )
    });
    let (area, drawn) = ([9, 30, 101, 77], [20, 40, 70, 70]);
    canvas.paint(&flat(), &canvas.everything(0.0, WHITE));
    render_dynamically(&canvas, rect_2d(area), |commands| {
        canvas.draw(commands, &pipeline, &canvas.rectangle(drawn, 0.0, RED))
    });
    canvas.expect(|x, y| {
        [WHITE, GREEN, RED][usize::from(within(area, x, y)) + usize::from(within(drawn, x, y))]
    });
}

/// The library for one part of a whole pipeline's description.
fn library(gpu: &Gpu, whole: vk::GraphicsPipelineCreateInfo, part: Part) -> vk::Pipeline {
    let flags = vk::PipelineCreateFlags::LIBRARY_KHR
        | vk::PipelineCreateFlags::RETAIN_LINK_TIME_OPTIMIZATION_INFO_EXT;
    let mut parts = vk::GraphicsPipelineLibraryCreateInfoEXT::default().flags(part);
    let mut info = whole.flags(flags).push_next(&mut parts);
    (info.stage_count, info.p_stages) = match part {
        Part::PRE_RASTERIZATION_SHADERS => (1, whole.p_stages),
        Part::FRAGMENT_SHADER => (1, whole.p_stages.wrapping_add(1)),
        _ => (0, ptr::null()),
    };
    gpu.create_graphics(vk::PipelineCache::null(), &info)
}

#[test]
fn a_linked_pipeline_takes_each_part_from_its_own_library() {
    let canvas = Canvas::using(&[GRAPHICS_LIBRARY], 16);
    let gpu = &canvas.gpu;
    // Each description differs from the plain one in its own part alone.
    let no_green =
        harness::OPAQUE.color_write_mask(!vk::ColorComponentFlags::G & vk::ColorComponentFlags::RGBA);
    let libraries = [
        (
            Part::VERTEX_INPUT_INTERFACE,
            Graphics { topology: vk::PrimitiveTopology::TRIANGLE_STRIP, ..flat() },
        ),
        (Part::PRE_RASTERIZATION_SHADERS, Graphics { viewports: vec![rect_2d([2, 3, 11, 9])], ..flat() }),
        (Part::FRAGMENT_SHADER, shaded(flat_fragment("color.brra"))),
        (Part::FRAGMENT_OUTPUT_INTERFACE, Graphics { blend: vec![no_green], ..flat() }),
    ]
    .map(|(part, graphics)| {
        gpu.graphics_with(&canvas.target, &graphics, |whole| library(gpu, whole, part)).handle
    });
    let quad = canvas.everything(0.0, RED);
    for flags in [vk::PipelineCreateFlags::empty(), vk::PipelineCreateFlags::LINK_TIME_OPTIMIZATION_EXT] {
        let pipeline = gpu.graphics_with(&canvas.target, &flat(), |whole| {
            let mut linked = vk::PipelineLibraryCreateInfoKHR::default().libraries(&libraries);
            let info = vk::GraphicsPipelineCreateInfo::default()
                .flags(flags)
                .layout(whole.layout)
                .render_pass(whole.render_pass);
            gpu.create_graphics(vk::PipelineCache::null(), &info.push_next(&mut linked))
        });
        canvas.render(|commands| canvas.draw(commands, &pipeline, &[quad[0], quad[1], quad[2], quad[5]]));
        canvas.expect(|x, y| if within([2, 3, 11, 9], x, y) { BLUE } else { CLEAR });
    }
}

/// Shader objects, which live as long as this does.
struct Objects {
    functions: shader_object::Device,
    handles: Vec<vk::ShaderEXT>,
}

impl Objects {
    fn new(
        gpu: &Gpu,
        flags: vk::ShaderCreateFlagsEXT,
        code_type: vk::ShaderCodeTypeEXT,
        codes: &[(Stage, &[u8])],
    ) -> (Self, vk::Result) {
        let info = |&(stage, code)| {
            let next = if stage == Stage::VERTEX { Stage::FRAGMENT } else { Stage::empty() };
            let info = vk::ShaderCreateInfoEXT::default().flags(flags).stage(stage).next_stage(next);
            info.code_type(code_type).code(code).name(c"main")
        };
        let (infos, functions) =
            (Vec::from_iter(codes.iter().map(info)), shader_object::Device::new(&gpu.instance, gpu));
        let (create, mut handles) =
            (functions.fp().create_shaders_ext, vec![vk::ShaderEXT::null(); codes.len()]);
        let result = vulkan!(create(
            gpu.handle(),
            infos.len() as u32,
            infos.as_ptr(),
            ptr::null(),
            handles.as_mut_ptr()
        ));
        (Self { functions, handles }, result)
    }

    fn from_spirv(gpu: &Gpu, flags: vk::ShaderCreateFlagsEXT, shaders: &[Shader]) -> Self {
        let bytes = Vec::from_iter(
            shaders.iter().map(|shader| Aligned::new(shader.code.iter().flat_map(|word| word.to_ne_bytes()))),
        );
        let codes =
            Vec::from_iter(shaders.iter().zip(&bytes).map(|(shader, bytes)| (shader.stage, bytes.bytes())));
        let (objects, result) = Self::new(gpu, flags, vk::ShaderCodeTypeEXT::SPIRV, &codes);
        assert_eq!(result, vk::Result::SUCCESS);
        objects
    }

    fn binary(&self, index: usize) -> Vec<u8> {
        vulkan!(self.functions.get_shader_binary_data(self.handles[index])).unwrap()
    }
}

impl Drop for Objects {
    fn drop(&mut self) {
        self.handles.iter().for_each(|&handle| vulkan!(self.functions.destroy_shader(handle, None)));
    }
}

/// Bytes at a multiple of 16, as the code of a shader object must be.
struct Aligned {
    storage: Vec<u8>,
    start: usize,
}

impl Aligned {
    fn new(bytes: impl IntoIterator<Item = u8>) -> Self {
        let bytes = Vec::from_iter(bytes);
        let mut storage = Vec::<u8>::with_capacity(bytes.len() + 16);
        let start = storage.as_ptr().align_offset(16);
        storage.resize(start, 0);
        storage.extend(bytes);
        Self { storage, start }
    }

    fn bytes(&self) -> &[u8] {
        &self.storage[self.start..]
    }
}

/// Draws a red column of the canvas with each pair of a vertex and a fragment shader.
fn draw_columns(canvas: &Canvas, pairs: &[[vk::ShaderEXT; 2]]) {
    draw_columns_after(canvas, pairs, |_| {});
}

fn draw_columns_after(canvas: &Canvas, pairs: &[[vk::ShaderEXT; 2]], set_up: impl Fn(&Commands)) {
    let functions = shader_object::Device::new(&canvas.gpu.instance, &canvas.gpu);
    let unused = [Stage::TESSELLATION_CONTROL, Stage::TESSELLATION_EVALUATION, Stage::GEOMETRY];
    render_dynamically(canvas, canvas.target.area, |commands| {
        let (handle, samples) = (commands.handle, vk::SampleCountFlags::TYPE_1);
        set_state(commands, &Graphics { viewports: vec![canvas.target.area], ..flat() });
        vulkan!({
            functions.cmd_set_rasterization_samples(handle, samples);
            functions.cmd_set_sample_mask(handle, samples, &[1]);
            functions.cmd_set_alpha_to_coverage_enable(handle, false);
            functions.cmd_set_depth_bias_enable(handle, false);
            functions.cmd_set_stencil_test_enable(handle, false);
            functions.cmd_bind_shaders(handle, &unused, &[vk::ShaderEXT::null(); 3]);
        });
        set_up(commands);
        for (x, pair) in (0..).zip(pairs) {
            vulkan!(functions.cmd_bind_shaders(handle, &[Stage::VERTEX, Stage::FRAGMENT], pair));
            commands
                .bind_vertices(0, canvas.gpu.buffer(&canvas.rectangle([x, 0, x + 1, canvas.size], 0.0, RED)));
            commands.draw(0..6, 0..1);
        }
    });
}

#[test]
fn shader_objects_draw_linked_and_unlinked_in_any_pairing() {
    let canvas = Canvas::using(&[SHADER_OBJECT], 4);
    let gpu = &canvas.gpu;
    let linked = Objects::from_spirv(gpu, vk::ShaderCreateFlagsEXT::LINK_STAGE, &flat().shaders);
    let shaders = [flat().shaders.remove(0), flat_fragment("color.bgra"), flat_fragment("color.rrra")];
    let unlinked = Objects::from_spirv(gpu, vk::ShaderCreateFlagsEXT::empty(), &shaders);
    let (linked, unlinked) = (&linked.handles, &unlinked.handles);
    draw_columns(&canvas, &[[unlinked[0], unlinked[1]], [linked[0], linked[1]], [unlinked[0], unlinked[2]]]);
    canvas.expect(|x, _| [BLUE, RED, WHITE, GREEN][x as usize]);
}

/// The binaries of a vertex shader and of a fragment shader that swaps red and blue, from a device of their own.
fn binaries() -> [Vec<u8>; 2] {
    let gpu = gpu_with(&[SHADER_OBJECT]);
    let objects = Objects::from_spirv(&gpu, Default::default(), &shaded(flat_fragment("color.bgra")).shaders);
    [0, 1].map(|index| objects.binary(index))
}

#[test]
fn a_binary_from_another_device_draws_the_same_and_gives_the_same_binary() {
    let (canvas, binaries) = (Canvas::using(&[SHADER_OBJECT], 2), binaries());
    let [vertex, fragment] = binaries.clone().map(Aligned::new);
    let codes = [(Stage::VERTEX, vertex.bytes()), (Stage::FRAGMENT, fragment.bytes())];
    let (objects, result) =
        Objects::new(&canvas.gpu, Default::default(), vk::ShaderCodeTypeEXT::BINARY, &codes);
    assert_eq!(result, vk::Result::SUCCESS);
    assert_eq!([0, 1].map(|index| objects.binary(index)), binaries);
    draw_columns(&canvas, &[[objects.handles[0], objects.handles[1]]]);
    canvas.expect(|x, _| [BLUE, GREEN][x as usize]);
}

#[test]
fn shader_objects_with_independent_sets_each_know_only_their_own() {
    let canvas = Canvas::using(&[GRAPHICS_LIBRARY, MAINTENANCE_11, SHADER_OBJECT], 2);
    let gpu = &canvas.gpu;
    // The dynamic offset of the second set comes after that of the first, which its shader knows nothing of.
    let colors = gpu.buffer(&[RED, GREEN, BLUE].map(|color| [to_floats(color); 16]));
    let sets = [(); 2]
        .map(|()| gpu.set(&[Binding::range(vk::DescriptorType::UNIFORM_BUFFER_DYNAMIC, colors, 0, 16)]));
    let shaders = [
        Shader::vertex(
            "layout(location = 0) in vec4 position;
            layout(location = 0) out vec4 color;
            layout(set = 0, binding = 0) uniform Tint { vec4 tint; };
            void main() { gl_Position = position; color = tint; }",
        ),
        Shader::fragment(
            "layout(location = 0) flat in vec4 color;
            layout(location = 0) out vec4 result;
            layout(set = 1, binding = 0) uniform Tint { vec4 tint; };
            void main() { result = color + tint; }",
        ),
    ];
    let functions = shader_object::Device::new(&gpu.instance, gpu);
    let handles = [0, 1].map(|index| {
        let mut layouts = [vk::DescriptorSetLayout::null(); 2];
        layouts[index] = sets[index].layout;
        let info = vk::ShaderCreateInfoEXT::default()
            .flags(SHADER_CREATE_INDEPENDENT_SETS_BIT_KHR)
            .stage(shaders[index].stage)
            .next_stage([Stage::FRAGMENT, Stage::empty()][index])
            .code_type(vk::ShaderCodeTypeEXT::SPIRV)
            .code(bytemuck::cast_slice(&shaders[index].code))
            .name(c"main")
            .set_layouts(&layouts);
        vulkan!(functions.create_shaders(&[info], None)).unwrap()[0]
    });
    let _objects = Objects { functions, handles: handles.into() };
    let layouts = sets.map(|set| set.layout);
    let info =
        vk::PipelineLayoutCreateInfo::default().flags(vk::PipelineLayoutCreateFlags::INDEPENDENT_SETS_EXT);
    let layout = gpu.own(vulkan!(gpu.create_pipeline_layout(&info.set_layouts(&layouts), None)));
    draw_columns_after(&canvas, &[handles], |commands| {
        let (point, sets) = (vk::PipelineBindPoint::GRAPHICS, sets.map(|set| set.handle));
        vulkan!(gpu.cmd_bind_descriptor_sets(commands.handle, point, layout, 0, &sets, &[256, 512]));
    });
    canvas.expect(|x, _| [[0, 255, 255, 255], GREEN][x as usize]);
}
