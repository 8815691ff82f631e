//! Render passes and framebuffers, lowered to dynamic rendering.
//!
//! Each subpass becomes one [`Rendering`]. An attachment's load operation happens in the subpass that first
//! uses it, and its contents are stored until the last. Input attachments are read from memory through
//! their descriptors, so one that starts with a clear gets an empty rendering of its own beforehand.

use std::sync::Arc;

use ash::vk::{self, ImageAspectFlags as Aspect};

use crate::command::{Attachment, Command, CommandBuffer, Load, Rendering};
use crate::device::limits::MAX_COLOR_ATTACHMENTS;
use crate::resource::ImageView;

pub struct RenderPass {
    attachments: Vec<PassAttachment>,
    subpasses: Vec<Subpass>,
}

struct PassAttachment {
    description: vk::AttachmentDescription,
    /// The first and the last subpass that use it.
    uses: Option<(usize, usize)>,
}

/// The attachments of a subpass, as indices into those of its render pass.
#[derive(Default)]
pub struct Subpass {
    pub inputs: Vec<usize>,
    pub colors: [Option<usize>; MAX_COLOR_ATTACHMENTS],
    pub resolves: [Option<usize>; MAX_COLOR_ATTACHMENTS],
    pub depth_stencil: Option<usize>,
}

impl Subpass {
    fn attachments(&self) -> impl Iterator<Item = usize> {
        let outputs = self.colors.into_iter().chain(self.resolves).chain([self.depth_stencil]);
        outputs.flatten().chain(self.inputs.iter().copied())
    }
}

impl RenderPass {
    pub fn new(
        descriptions: &[vk::AttachmentDescription],
        subpasses: Vec<Subpass>,
    ) -> Result<Self, vk::Result> {
        let mut attachments = Vec::new();
        attachments
            .try_reserve_exact(descriptions.len())
            .map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        attachments
            .extend(descriptions.iter().map(|&description| PassAttachment { description, uses: None }));
        for (number, subpass) in subpasses.iter().enumerate() {
            for index in subpass.attachments() {
                attachments[index].uses.get_or_insert((number, number)).1 = number;
            }
        }
        Ok(Self { attachments, subpasses })
    }

    pub fn subpass(&self, number: usize) -> &Subpass {
        &self.subpasses[number]
    }
}

impl PassAttachment {
    /// The operation that is due when a subpass begins.
    fn load_op(&self, aspect: Aspect, subpass: usize) -> vk::AttachmentLoadOp {
        match (self.uses, aspect) {
            (Some((first, _)), Aspect::STENCIL) if first == subpass => self.description.stencil_load_op,
            (Some((first, _)), _) if first == subpass => self.description.load_op,
            _ => vk::AttachmentLoadOp::LOAD,
        }
    }

    /// Whether anything can read what a subpass leaves.
    fn outlives(&self, aspect: Aspect, subpass: usize) -> bool {
        let vk::AttachmentDescription { flags, store_op, stencil_store_op, .. } = self.description;
        let store_op = if aspect == Aspect::STENCIL { stencil_store_op } else { store_op };
        store_op != vk::AttachmentStoreOp::DONT_CARE
            || flags.contains(vk::AttachmentDescriptionFlags::MAY_ALIAS)
            || self.uses.is_some_and(|(_, last)| last > subpass)
    }
}

pub struct Framebuffer {
    pub attachments: Vec<ImageView>,
    pub layers: u32,
}

/// A render pass between `vkCmdBeginRenderPass` and `vkCmdEndRenderPass`.
pub struct RenderPassInstance {
    pub pass: Arc<RenderPass>,
    pub framebuffer: Arc<Framebuffer>,
    pub area: vk::Rect2D,
    pub clear_values: Vec<vk::ClearValue>,
    pub subpass: usize,
}

impl RenderPassInstance {
    fn empty_rendering(&self) -> Rendering {
        Rendering { area: self.area, layers: self.framebuffer.layers, ..Rendering::default() }
    }

    /// One aspect of an attachment, with the operations that fall in the current subpass.
    fn attachment(&self, index: usize, aspect: Aspect) -> Option<Attachment> {
        let surface = self.framebuffer.attachments[index].surface(aspect)?;
        let attachment = &self.pass.attachments[index];
        let load = match attachment.load_op(aspect, self.subpass) {
            vk::AttachmentLoadOp::CLEAR => {
                let value = self.clear_values.get(index).copied().unwrap_or_default();
                // SAFETY: any bits are valid in both members of the union.
                let (color, depth_stencil) = unsafe { (value.color, value.depth_stencil) };
                Load::Clear(match aspect {
                    Aspect::COLOR => surface.format.encode(&color),
                    _ => surface.format.encode_depth_stencil(depth_stencil),
                })
            }
            vk::AttachmentLoadOp::DONT_CARE => Load::DontCare,
            _ => Load::Keep,
        };
        Some(Attachment { surface, load, store: attachment.outlives(aspect, self.subpass), resolve: None })
    }

    /// The rendering that clears an input attachment in memory, if a clear is due.
    fn clear_of_input(&self, index: usize) -> Option<Rendering> {
        let [color, depth, stencil] = [Aspect::COLOR, Aspect::DEPTH, Aspect::STENCIL].map(|aspect| {
            let attachment = self.attachment(index, aspect)?;
            matches!(attachment.load, Load::Clear(_)).then_some(Attachment { store: true, ..attachment })
        });
        let mut rendering = Rendering { depth, stencil, ..self.empty_rendering() };
        rendering.colors[0] = color;
        color.or(depth).or(stencil).map(|_| rendering)
    }

    fn rendering(&self) -> Rendering {
        let subpass = self.pass.subpass(self.subpass);
        let output = |index: Option<usize>, aspect| {
            let attachment = self.attachment(index?, aspect)?;
            let is_input = subpass.inputs.contains(&index?);
            Some(if is_input {
                Attachment { load: Load::Keep, store: true, ..attachment }
            } else {
                attachment
            })
        };
        // A resolve covers the render area, so the load operation of its target has nothing to add.
        let resolve = |index: Option<usize>| {
            let surface = self.framebuffer.attachments[index?].surface(Aspect::COLOR)?;
            let is_integer = surface.format.numeric.is_integer();
            Some((
                surface,
                if is_integer { vk::ResolveModeFlags::SAMPLE_ZERO } else { vk::ResolveModeFlags::AVERAGE },
            ))
        };
        Rendering {
            colors: std::array::from_fn(|slot| {
                let attachment = output(subpass.colors[slot], Aspect::COLOR)?;
                Some(Attachment { resolve: resolve(subpass.resolves[slot]), ..attachment })
            }),
            depth: output(subpass.depth_stencil, Aspect::DEPTH),
            stencil: output(subpass.depth_stencil, Aspect::STENCIL),
            ..self.empty_rendering()
        }
    }
}

impl CommandBuffer {
    pub fn begin_subpass(&mut self, instance: RenderPassInstance) {
        for &input in &instance.pass.subpass(instance.subpass).inputs {
            if let Some(clear) = instance.clear_of_input(input) {
                self.record_with(clear, Command::BeginRendering);
                self.record(Command::EndRendering);
            }
        }
        self.record_with(instance.rendering(), Command::BeginRendering);
        self.render_pass = Some(instance);
    }

    pub fn next_subpass(&mut self) {
        if let Some(instance) = self.end_subpass() {
            self.begin_subpass(RenderPassInstance { subpass: instance.subpass + 1, ..instance });
        }
    }

    pub fn end_subpass(&mut self) -> Option<RenderPassInstance> {
        self.record(Command::EndRendering);
        self.render_pass.take()
    }
}

#[cfg(test)]
mod tests {
    use ash::vk::{self, AttachmentLoadOp as LoadOp, ImageAspectFlags as Aspect};

    use super::{RenderPass, Subpass};

    #[test]
    fn an_attachment_is_loaded_at_its_first_use_and_kept_until_its_last() {
        let description = vk::AttachmentDescription {
            load_op: LoadOp::CLEAR,
            store_op: vk::AttachmentStoreOp::DONT_CARE,
            stencil_load_op: LoadOp::DONT_CARE,
            stencil_store_op: vk::AttachmentStoreOp::STORE,
            ..Default::default()
        };
        let writes = || Subpass { depth_stencil: Some(0), ..Subpass::default() };
        let reads = Subpass { inputs: vec![0], ..Subpass::default() };
        let pass =
            RenderPass::new(&[description], vec![Subpass::default(), writes(), writes(), reads]).unwrap();
        let attachment = &pass.attachments[0];
        let operations =
            |aspect| [1, 2, 3].map(|at| (attachment.load_op(aspect, at), attachment.outlives(aspect, at)));
        assert_eq!(
            operations(Aspect::DEPTH),
            [(LoadOp::CLEAR, true), (LoadOp::LOAD, true), (LoadOp::LOAD, false)]
        );
        assert_eq!(
            operations(Aspect::STENCIL),
            [(LoadOp::DONT_CARE, true), (LoadOp::LOAD, true), (LoadOp::LOAD, true)]
        );
    }
}
