//! Something to draw into: a render pass with its framebuffer.

use ash::vk;

use crate::{Commands, Gpu, Image, image_2d, vulkan};

/// Describes a pass of one subpass, with one colour attachment and perhaps depth and stencil.
#[derive(Clone, Copy)]
pub struct TargetOptions {
    pub size: [u32; 2],
    pub color: vk::Format,
    pub depth: Option<vk::Format>,
    /// With more than one, the pass resolves the colour.
    pub samples: vk::SampleCountFlags,
    /// Depth is cleared to 1 and stencil to 0.
    pub clear: [f32; 4],
    /// Whether depth, stencil and unresolved colour are stored, to be read after the pass.
    pub store_all: bool,
}

impl TargetOptions {
    /// RGBA8 alone, cleared to zero.
    pub fn new(size: [u32; 2]) -> Self {
        let (color, samples) = (vk::Format::R8G8B8A8_UNORM, vk::SampleCountFlags::TYPE_1);
        Self { size, color, depth: None, samples, clear: [0.0; 4], store_all: true }
    }
}

#[derive(Clone)]
pub struct Target {
    pub pass: vk::RenderPass,
    pub framebuffer: vk::Framebuffer,
    /// From [`Gpu::target`]: the picture, then any depth and stencil, then any unresolved colour.
    pub attachments: Vec<Image>,
    pub clear_values: Vec<vk::ClearValue>,
    pub area: vk::Rect2D,
    pub samples: vk::SampleCountFlags,
}

/// Describes an attachment in the general layout that is cleared and stored.
pub fn attachment(format: vk::Format, samples: vk::SampleCountFlags) -> vk::AttachmentDescription {
    vk::AttachmentDescription::default()
        .format(format)
        .samples(samples)
        .load_op(vk::AttachmentLoadOp::CLEAR)
        .stencil_load_op(vk::AttachmentLoadOp::CLEAR)
        .initial_layout(vk::ImageLayout::GENERAL)
        .final_layout(vk::ImageLayout::GENERAL)
}

impl Gpu {
    pub fn target(&self, options: &TargetOptions) -> Target {
        use vk::ImageUsageFlags as Usage;
        let color = vk::ClearValue { color: vk::ClearColorValue { float32: options.clear } };
        let far = vk::ClearValue { depth_stencil: vk::ClearDepthStencilValue { depth: 1.0, stencil: 0 } };
        let (mut images, mut descriptions, mut clear_values) = (Vec::new(), Vec::new(), Vec::new());
        let mut add = |format, usage, samples, clear_value| {
            let mut description = attachment(format, samples);
            if !options.store_all && !images.is_empty() {
                let discard = vk::AttachmentStoreOp::DONT_CARE;
                description = description.store_op(discard).stencil_store_op(discard);
            }
            images.push(self.image(&image_2d(format, options.size, usage).samples(samples)));
            descriptions.push(description);
            clear_values.push(clear_value);
            vk::AttachmentReference { attachment: images.len() as u32 - 1, layout: vk::ImageLayout::GENERAL }
        };

        let (single, samples) = (vk::SampleCountFlags::TYPE_1, options.samples);
        let picture = [add(options.color, Usage::COLOR_ATTACHMENT, single, color)];
        let depth = options.depth.map(|format| add(format, Usage::DEPTH_STENCIL_ATTACHMENT, samples, far));
        let unresolved =
            (samples != single).then(|| [add(options.color, Usage::COLOR_ATTACHMENT, samples, color)]);

        let mut subpass = vk::SubpassDescription::default().color_attachments(&picture);
        if let Some(depth) = &depth {
            subpass = subpass.depth_stencil_attachment(depth);
        }
        if let Some(unresolved) = &unresolved {
            subpass = subpass.color_attachments(unresolved).resolve_attachments(&picture);
            descriptions[0].load_op = vk::AttachmentLoadOp::DONT_CARE;
        }
        let subpasses = [subpass];
        let info = vk::RenderPassCreateInfo::default().attachments(&descriptions).subpasses(&subpasses);
        Target { clear_values, samples, ..self.custom_target(&info, &images) }
    }

    /// Any render pass over `attachments`. It starts with clear values of zero, and one sample.
    pub fn custom_target(&self, info: &vk::RenderPassCreateInfo, attachments: &[Image]) -> Target {
        let pass = self.own(vulkan!(self.create_render_pass(info, None)));
        let vk::Extent3D { width, height, .. } = attachments[0].extent;
        let views: Vec<_> = attachments.iter().map(|image| image.view).collect();
        let info = vk::FramebufferCreateInfo::default().render_pass(pass).attachments(&views);
        let info = info.width(width).height(height).layers(attachments[0].range.layer_count);
        Target {
            pass,
            framebuffer: self.own(vulkan!(self.create_framebuffer(&info, None))),
            attachments: attachments.to_vec(),
            clear_values: vec![vk::ClearValue::default(); attachments.len()],
            area: vk::Extent2D { width, height }.into(),
            samples: vk::SampleCountFlags::TYPE_1,
        }
    }

    /// The RGBA8 pixels of a target's first attachment.
    pub fn pixels(&self, target: &Target) -> Vec<[u8; 4]> {
        self.download(&target.attachments[0], 0)
    }

    /// Runs one pass over `target`, and waits for it.
    pub fn render(&self, target: &Target, draw: impl FnOnce(&Commands)) {
        self.run(|commands| commands.pass(target, || draw(commands)));
    }
}
