//! Render passes and framebuffers, lowered to dynamic rendering.
//!
//! Each subpass becomes one [`Rendering`]. Each view of an attachment is loaded in the subpass that first uses it,
//! and the contents are stored until the last. A clear that the subpass's own rendering cannot do gets an empty
//! rendering beforehand: that of an attachment that shaders read from memory, through a descriptor; of a
//! depth and stencil resolve target, where an aspect may stay unresolved; and of only some of a subpass's views.

use std::sync::Arc;

use ash::vk::{self, ImageAspectFlags as Aspect};
use smallvec::SmallVec;

use crate::command::{
    Attachment, AttachmentFormats, Command, CommandBuffer, Load, RateAttachment, Rendering,
};
use crate::device::limits::MAX_COLOR_ATTACHMENTS;
use crate::registry::vk::ATTACHMENT_DESCRIPTION_RESOLVE_SKIP_TRANSFER_FUNCTION_BIT_KHR;
use crate::resource::ImageView;

pub struct RenderPass {
    attachments: Vec<PassAttachment>,
    subpasses: Vec<Subpass>,
}

struct PassAttachment {
    description: vk::AttachmentDescription,
    /// Each subpass that is the first to use some views of the attachment, with the mask of those views.
    first_uses: SmallVec<[(usize, u32); 2]>,
    last_use: usize,
}

/// The attachments of a subpass, as indices into those of its render pass.
#[derive(Default)]
pub struct Subpass {
    pub inputs: Vec<usize>,
    pub colors: [Option<usize>; MAX_COLOR_ATTACHMENTS],
    pub resolves: [Option<usize>; MAX_COLOR_ATTACHMENTS],
    pub depth_stencil: Option<usize>,
    pub depth_stencil_resolve: Option<usize>,
    pub depth_resolve_mode: vk::ResolveModeFlags,
    pub stencil_resolve_mode: vk::ResolveModeFlags,
    pub view_mask: u32,
    /// The number of samples with which single-sampled attachments are rendered, or zero to render them as they are.
    pub implicit_samples: u32,
    /// The attachments whose layout lets shaders sample them.
    pub feedback_loops: Vec<usize>,
    /// The fragment shading rate attachment, and the pixels that each of its texels stands for. It is never cleared.
    pub rate_attachment: Option<(usize, vk::Extent2D)>,
}

impl Subpass {
    fn attachments(&self) -> impl Iterator<Item = usize> {
        let outputs = self
            .colors
            .into_iter()
            .chain(self.resolves)
            .chain([self.depth_stencil, self.depth_stencil_resolve]);
        outputs.flatten().chain(self.inputs.iter().copied())
    }

    /// Gives the mask of views, in which a subpass without multiview counts as one view.
    fn views(&self) -> u32 {
        self.view_mask.max(1)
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
        attachments.extend(descriptions.iter().map(|&description| PassAttachment {
            description,
            first_uses: SmallVec::new(),
            last_use: 0,
        }));
        for (number, subpass) in subpasses.iter().enumerate() {
            for index in subpass.attachments() {
                attachments[index].note_use(number, subpass.views());
            }
        }
        Ok(Self { attachments, subpasses })
    }

    pub fn subpass(&self, number: usize) -> &Subpass {
        &self.subpasses[number]
    }

    /// Gives the formats of the attachments that a subpass renders to.
    pub fn formats(&self, number: usize) -> AttachmentFormats {
        let format = |index: Option<usize>| {
            index.map_or(vk::Format::UNDEFINED, |index| self.attachments[index].description.format)
        };
        let Subpass { colors, depth_stencil, .. } = *self.subpass(number);
        AttachmentFormats {
            colors: colors.map(format),
            depth: format(depth_stencil),
            stencil: format(depth_stencil),
        }
    }
}

impl PassAttachment {
    fn note_use(&mut self, subpass: usize, views: u32) {
        let new_views = self.first_uses.iter().fold(views, |new, (_, old)| new & !old);
        if new_views != 0 {
            self.first_uses.push((subpass, new_views));
        }
        self.last_use = subpass;
    }

    /// Gives the views whose load operation is due when a subpass begins.
    fn new_views(&self, subpass: usize) -> u32 {
        self.first_uses.iter().find(|(first, _)| *first == subpass).map_or(0, |&(_, views)| views)
    }

    /// Says whether anything can read what a subpass leaves.
    fn outlives(&self, aspect: Aspect, subpass: usize) -> bool {
        let vk::AttachmentDescription { flags, store_op, stencil_store_op, .. } = self.description;
        let store_op = if aspect == Aspect::STENCIL { stencil_store_op } else { store_op };
        store_op != vk::AttachmentStoreOp::DONT_CARE
            || flags.contains(vk::AttachmentDescriptionFlags::MAY_ALIAS)
            || self.last_use > subpass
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
    fn current(&self) -> &Subpass {
        self.pass.subpass(self.subpass)
    }

    /// Says whether an attachment's load operation is left to the rendering of the current subpass.
    fn loads_in_place(&self, index: usize) -> bool {
        let subpass = self.current();
        self.pass.attachments[index].new_views(self.subpass) == subpass.views()
            && !subpass.inputs.contains(&index)
            && !(subpass.feedback_loops.contains(&index) && self.framebuffer.attachments[index].feeds_back)
            && subpass.depth_stencil_resolve != Some(index)
    }

    /// Gives one aspect of an attachment, as its first use loads it.
    fn attachment(&self, index: usize, aspect: Aspect) -> Option<Attachment> {
        let subresource = self.framebuffer.attachments[index].subresource(aspect)?;
        let description = &self.pass.attachments[index].description;
        let operation =
            if aspect == Aspect::STENCIL { description.stencil_load_op } else { description.load_op };
        let value = self.clear_values.get(index).copied().unwrap_or_default();
        Some(Attachment::stored(subresource, Load::new(operation, value, subresource.format)))
    }

    /// Builds the rendering that clears an attachment in memory before the current subpass, if one is needed.
    fn early_clear(&self, index: usize) -> Option<Rendering> {
        let views = self.pass.attachments[index].new_views(self.subpass);
        if views == 0 || self.loads_in_place(index) {
            return None;
        }
        let [color, depth, stencil] = [Aspect::COLOR, Aspect::DEPTH, Aspect::STENCIL].map(|aspect| {
            self.attachment(index, aspect).filter(|attachment| matches!(attachment.load, Load::Clear(_)))
        });
        let empty = Rendering::new(self.area, self.framebuffer.layers, views & self.current().view_mask);
        let mut rendering = Rendering { depth, stencil, ..empty };
        rendering.colors[0] = color;
        color.or(depth).or(stencil).map(|_| rendering)
    }

    /// Gives one aspect of an attachment that the current subpass draws to, with the operations that fall in it.
    fn output(&self, index: Option<usize>, resolve: Option<usize>, aspect: Aspect) -> Option<Attachment> {
        let (subpass, index) = (self.current(), index?);
        let Attachment { subresource, load, .. } = self.attachment(index, aspect)?;
        let mode = match aspect {
            Aspect::DEPTH => subpass.depth_resolve_mode,
            Aspect::STENCIL => subpass.stencil_resolve_mode,
            _ if subresource.format.numeric.is_integer() => vk::ResolveModeFlags::SAMPLE_ZERO,
            _ => vk::ResolveModeFlags::AVERAGE,
        };
        // A resolve covers the render area, so the load operation of its target has nothing to add.
        let target = resolve.and_then(|index| self.framebuffer.attachments[index].subresource(aspect));
        Some(Attachment {
            subresource,
            load: if self.loads_in_place(index) { load } else { Load::Keep },
            store: subpass.inputs.contains(&index)
                || self.pass.attachments[index].outlives(aspect, self.subpass),
            resolve: target.filter(|_| mode != vk::ResolveModeFlags::NONE),
            resolve_mode: mode,
            skips_transfer_function: (self.pass.attachments[resolve.unwrap_or(index)].description.flags)
                .contains(ATTACHMENT_DESCRIPTION_RESOLVE_SKIP_TRANSFER_FUNCTION_BIT_KHR),
        })
    }

    fn rendering(&self) -> Rendering {
        let subpass = self.current();
        Rendering {
            colors: std::array::from_fn(|slot| {
                self.output(subpass.colors[slot], subpass.resolves[slot], Aspect::COLOR)
            }),
            depth: self.output(subpass.depth_stencil, subpass.depth_stencil_resolve, Aspect::DEPTH),
            stencil: self.output(subpass.depth_stencil, subpass.depth_stencil_resolve, Aspect::STENCIL),
            implicit_samples: subpass.implicit_samples,
            rate_attachment: subpass.rate_attachment.and_then(|(index, texel_size)| {
                RateAttachment::new(&self.framebuffer.attachments[index], texel_size)
            }),
            ..Rendering::new(self.area, self.framebuffer.layers, subpass.view_mask)
        }
    }
}

impl CommandBuffer {
    pub fn begin_subpass(&mut self, instance: RenderPassInstance) {
        for clear in instance.current().attachments().filter_map(|index| instance.early_clear(index)) {
            self.record_clears(clear);
        }
        self.record_with(instance.rendering(), |rendering| Command::BeginRendering(rendering));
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
            |aspect| [1, 2, 3].map(|at| (attachment.new_views(at), attachment.outlives(aspect, at)));
        assert_eq!(operations(Aspect::DEPTH), [(1, true), (0, true), (0, false)]);
        assert_eq!(operations(Aspect::STENCIL), [(1, true), (0, true), (0, true)]);
    }

    #[test]
    fn each_view_is_loaded_at_its_own_first_use() {
        let subpasses = [0b001, 0b011, 0b010].map(|view_mask| Subpass {
            depth_stencil: Some(0),
            view_mask,
            ..Subpass::default()
        });
        let pass = RenderPass::new(&[vk::AttachmentDescription::default()], subpasses.into()).unwrap();
        assert_eq!([0, 1, 2].map(|at| pass.attachments[0].new_views(at)), [0b001, 0b010, 0]);
    }
}
