//! Graphics and compute pipelines, with defaults for everything but the shaders.

use ash::prelude::VkResult;
use ash::vk;

use crate::{Gpu, Set, Shader, Target, vulkan};

/// Writes every channel, and does not blend.
pub const OPAQUE: vk::PipelineColorBlendAttachmentState =
    vk::PipelineColorBlendAttachmentState { blend_enable: vk::FALSE, ..ALPHA_BLEND };

/// The source over the destination.
pub const ALPHA_BLEND: vk::PipelineColorBlendAttachmentState = vk::PipelineColorBlendAttachmentState {
    blend_enable: vk::TRUE,
    src_color_blend_factor: vk::BlendFactor::SRC_ALPHA,
    dst_color_blend_factor: vk::BlendFactor::ONE_MINUS_SRC_ALPHA,
    color_blend_op: vk::BlendOp::ADD,
    src_alpha_blend_factor: vk::BlendFactor::ONE,
    dst_alpha_blend_factor: vk::BlendFactor::ONE_MINUS_SRC_ALPHA,
    alpha_blend_op: vk::BlendOp::ADD,
    color_write_mask: vk::ColorComponentFlags::RGBA,
};

/// Every pipeline has the push constants that Vulkan guarantees, in each of its stages.
const PUSH_CONSTANT_BYTES: u32 = 128;

/// Tests depth with `compare`, and writes it.
pub fn depth_test(compare: vk::CompareOp) -> vk::PipelineDepthStencilStateCreateInfo<'static> {
    let state = vk::PipelineDepthStencilStateCreateInfo::default();
    state.depth_test_enable(true).depth_write_enable(true).depth_compare_op(compare)
}

/// The layout of one vertex buffer. Locations count up from 0 through all of a pipeline's buffers.
#[derive(Clone)]
pub struct VertexBuffer {
    pub stride: u32,
    pub rate: vk::VertexInputRate,
    /// The format and offset of each.
    pub attributes: Vec<(vk::Format, u32)>,
}

impl VertexBuffer {
    /// Packed vectors of floats, with these numbers of components.
    pub fn floats(rate: vk::VertexInputRate, components: &[u32]) -> Self {
        use vk::Format;
        let formats = [
            Format::R32_SFLOAT,
            Format::R32G32_SFLOAT,
            Format::R32G32B32_SFLOAT,
            Format::R32G32B32A32_SFLOAT,
        ];
        let mut layout = Self { stride: 0, rate, attributes: Vec::new() };
        for &count in components {
            layout.attributes.push((formats[count as usize - 1], layout.stride));
            layout.stride += 4 * count;
        }
        layout
    }
}

/// Describes a graphics pipeline. Start from [`Graphics::new`].
#[derive(Clone)]
pub struct Graphics<'a> {
    pub shaders: Vec<Shader>,
    pub sets: Vec<Set>,
    pub vertex_buffers: Vec<VertexBuffer>,
    /// For the instance-rate buffers whose divisor is not 1.
    pub divisors: Vec<vk::VertexInputBindingDivisorDescriptionEXT>,
    pub topology: vk::PrimitiveTopology,
    pub primitive_restart: bool,
    pub patch_control_points: u32,
    pub domain_origin: Option<vk::TessellationDomainOrigin>,
    /// Each viewport is its own scissor too. With none, there is one over the whole target.
    pub viewports: Vec<vk::Rect2D>,
    pub depth_negative_one_to_one: bool,
    pub rasterization: vk::PipelineRasterizationStateCreateInfo<'a>,
    /// Its sample count is replaced by the target's.
    pub multisample: vk::PipelineMultisampleStateCreateInfo<'a>,
    pub depth_stencil: vk::PipelineDepthStencilStateCreateInfo<'a>,
    /// One for each colour attachment.
    pub blend: Vec<vk::PipelineColorBlendAttachmentState>,
    pub dynamic: Vec<vk::DynamicState>,
    pub subpass: u32,
    pub cache: vk::PipelineCache,
}

impl Graphics<'_> {
    /// Opaque triangle lists over the whole target, with no vertex buffer, culling or test.
    pub fn new(shaders: impl Into<Vec<Shader>>) -> Self {
        Self {
            shaders: shaders.into(),
            sets: Vec::new(),
            vertex_buffers: Vec::new(),
            divisors: Vec::new(),
            topology: vk::PrimitiveTopology::TRIANGLE_LIST,
            primitive_restart: false,
            patch_control_points: 3,
            domain_origin: None,
            viewports: Vec::new(),
            depth_negative_one_to_one: false,
            rasterization: vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0),
            multisample: Default::default(),
            depth_stencil: Default::default(),
            blend: vec![OPAQUE],
            dynamic: Vec::new(),
            subpass: 0,
            cache: vk::PipelineCache::null(),
        }
    }
}

/// A pipeline, with the sets that are bound along with it.
#[derive(Clone)]
pub struct Pipeline {
    pub handle: vk::Pipeline,
    pub layout: vk::PipelineLayout,
    pub bind_point: vk::PipelineBindPoint,
    pub stages: vk::ShaderStageFlags,
    pub sets: Vec<vk::DescriptorSet>,
}

/// The viewport that covers `area` and every depth.
pub fn viewport(area: vk::Rect2D) -> vk::Viewport {
    let (x, y) = (area.offset.x as f32, area.offset.y as f32);
    let (width, height) = (area.extent.width as f32, area.extent.height as f32);
    vk::Viewport { x, y, width, height, min_depth: 0.0, max_depth: 1.0 }
}

impl Gpu {
    pub fn graphics(&self, target: &Target, graphics: &Graphics) -> Pipeline {
        self.graphics_with(target, graphics, |info| self.create_graphics(graphics.cache, &info))
    }

    /// Lets `create` make the pipeline from its whole description, as it sees fit.
    pub fn graphics_with(
        &self,
        target: &Target,
        graphics: &Graphics,
        create: impl FnOnce(vk::GraphicsPipelineCreateInfo) -> vk::Pipeline,
    ) -> Pipeline {
        let (mut bindings, mut attributes) = (Vec::new(), Vec::new());
        for (binding, buffer) in (0..).zip(&graphics.vertex_buffers) {
            let (stride, input_rate) = (buffer.stride, buffer.rate);
            bindings.push(vk::VertexInputBindingDescription { binding, stride, input_rate });
            for &(format, offset) in &buffer.attributes {
                let location = attributes.len() as u32;
                attributes.push(vk::VertexInputAttributeDescription { location, binding, format, offset });
            }
        }
        let mut vertex_input = vk::PipelineVertexInputStateCreateInfo::default()
            .vertex_binding_descriptions(&bindings)
            .vertex_attribute_descriptions(&attributes);
        let mut divisors = vk::PipelineVertexInputDivisorStateCreateInfoEXT::default()
            .vertex_binding_divisors(&graphics.divisors);
        if !graphics.divisors.is_empty() {
            vertex_input = vertex_input.push_next(&mut divisors);
        }
        let input_assembly = vk::PipelineInputAssemblyStateCreateInfo::default()
            .topology(graphics.topology)
            .primitive_restart_enable(graphics.primitive_restart);
        let mut tessellation = vk::PipelineTessellationStateCreateInfo::default()
            .patch_control_points(graphics.patch_control_points);
        let mut origin = vk::PipelineTessellationDomainOriginStateCreateInfo::default();
        if let Some(domain_origin) = graphics.domain_origin {
            origin.domain_origin = domain_origin;
            tessellation = tessellation.push_next(&mut origin);
        }
        let scissors = if graphics.viewports.is_empty() { &vec![target.area] } else { &graphics.viewports };
        let viewports: Vec<_> = scissors.iter().copied().map(viewport).collect();
        let mut viewport =
            vk::PipelineViewportStateCreateInfo::default().viewports(&viewports).scissors(scissors);
        let mut clip_control =
            vk::PipelineViewportDepthClipControlCreateInfoEXT::default().negative_one_to_one(true);
        if graphics.depth_negative_one_to_one {
            viewport = viewport.push_next(&mut clip_control);
        }
        if graphics.dynamic.contains(&vk::DynamicState::VIEWPORT_WITH_COUNT) {
            (viewport.viewport_count, viewport.scissor_count) = (0, 0);
        }
        let multisample = graphics.multisample.rasterization_samples(target.samples);
        let color_blend = vk::PipelineColorBlendStateCreateInfo::default().attachments(&graphics.blend);
        let dynamic = vk::PipelineDynamicStateCreateInfo::default().dynamic_states(&graphics.dynamic);

        let info = vk::GraphicsPipelineCreateInfo::default()
            .vertex_input_state(&vertex_input)
            .input_assembly_state(&input_assembly)
            .tessellation_state(&tessellation)
            .viewport_state(&viewport)
            .rasterization_state(&graphics.rasterization)
            .multisample_state(&multisample)
            .depth_stencil_state(&graphics.depth_stencil)
            .color_blend_state(&color_blend)
            .dynamic_state(&dynamic)
            .render_pass(target.pass)
            .subpass(graphics.subpass);
        self.pipeline(vk::PipelineBindPoint::GRAPHICS, &graphics.shaders, &graphics.sets, |stages, layout| {
            Ok(create(info.stages(stages).layout(layout)))
        })
        .expect("cannot create a shader module")
    }

    pub fn create_graphics(
        &self,
        cache: vk::PipelineCache,
        info: &vk::GraphicsPipelineCreateInfo,
    ) -> vk::Pipeline {
        let created = vulkan!(self.create_graphics_pipelines(cache, &[*info], None));
        self.own(Ok(created.expect("cannot create a graphics pipeline")[0]))
    }

    pub fn compute(&self, shader: Shader, sets: &[Set]) -> Pipeline {
        self.try_compute(shader, sets).expect("cannot create a compute pipeline")
    }

    pub fn compute_with(&self, shader: Shader, sets: &[Set], flags: vk::PipelineCreateFlags) -> Pipeline {
        self.try_compute_with(shader, sets, flags).expect("cannot create a compute pipeline")
    }

    /// Gives the error of whichever call refuses the shader.
    pub fn try_compute(&self, shader: Shader, sets: &[Set]) -> VkResult<Pipeline> {
        self.try_compute_with(shader, sets, vk::PipelineCreateFlags::empty())
    }

    fn try_compute_with(
        &self,
        shader: Shader,
        sets: &[Set],
        flags: vk::PipelineCreateFlags,
    ) -> VkResult<Pipeline> {
        self.pipeline(vk::PipelineBindPoint::COMPUTE, &[shader], sets, |stages, layout| {
            let info = vk::ComputePipelineCreateInfo::default().flags(flags).stage(stages[0]).layout(layout);
            let created = vulkan!(self.create_compute_pipelines(vk::PipelineCache::null(), &[info], None));
            Ok(self.own(Ok(created.map_err(|(_, error)| error)?[0])))
        })
    }

    /// Makes the layout and the stages, which `create` turns into a pipeline.
    pub(crate) fn pipeline(
        &self,
        bind_point: vk::PipelineBindPoint,
        shaders: &[Shader],
        sets: &[Set],
        create: impl FnOnce(&[vk::PipelineShaderStageCreateInfo], vk::PipelineLayout) -> VkResult<vk::Pipeline>,
    ) -> VkResult<Pipeline> {
        let stages =
            shaders.iter().fold(vk::ShaderStageFlags::empty(), |stages, shader| stages | shader.stage);
        let set_layouts: Vec<_> = sets.iter().map(|set| set.layout).collect();
        let ranges = [vk::PushConstantRange { stage_flags: stages, offset: 0, size: PUSH_CONSTANT_BYTES }];
        let info =
            vk::PipelineLayoutCreateInfo::default().set_layouts(&set_layouts).push_constant_ranges(&ranges);
        let layout = self.own(vulkan!(self.create_pipeline_layout(&info, None)));

        let max_constants = shaders.iter().map(|shader| shader.constants.len()).max().unwrap_or(0);
        let entries: Vec<_> = (0..max_constants as u32)
            .map(|constant_id| vk::SpecializationMapEntry { constant_id, offset: 4 * constant_id, size: 4 })
            .collect();
        let specializations: Vec<_> = shaders
            .iter()
            .map(|Shader { constants, .. }| {
                let info = vk::SpecializationInfo::default().map_entries(&entries[..constants.len()]);
                info.data(bytemuck::cast_slice(constants))
            })
            .collect();
        let mut infos = Vec::new();
        for (shader, specialization) in shaders.iter().zip(&specializations) {
            let info = vk::ShaderModuleCreateInfo::default().code(&shader.code);
            let module = self.own(Ok(vulkan!(self.create_shader_module(&info, None))?));
            let info = vk::PipelineShaderStageCreateInfo::default().stage(shader.stage).module(module);
            infos.push(info.name(c"main").specialization_info(specialization));
        }

        let handle = create(&infos, layout)?;
        Ok(Pipeline { handle, layout, bind_point, stages, sets: sets.iter().map(|set| set.handle).collect() })
    }
}
