//! The chapter "Render Pass", and the one clear command that works inside a pass.

use std::sync::Arc;

use ash::vk;

use crate::api::Result;
use crate::api::arguments::{array, collect, try_collect};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::command::render_pass::{Framebuffer, RenderPass, RenderPassInstance, Subpass};
use crate::command::{ClearAttachment, ClearTarget, Command};

handles!(vk::RenderPass => Arc<RenderPass>, vk::Framebuffer => Arc<Framebuffer>);

fn used(reference: &vk::AttachmentReference) -> Option<usize> {
    (reference.attachment != vk::ATTACHMENT_UNUSED).then_some(reference.attachment as usize)
}

unsafe fn subpass(description: &vk::SubpassDescription<'_>) -> Result<Subpass> {
    let by_color_slot = |references: *const vk::AttachmentReference| {
        let count = if references.is_null() { 0 } else { description.color_attachment_count };
        std::array::from_fn(|slot| array(references, count).get(slot).and_then(used))
    };
    let inputs = array(description.p_input_attachments, description.input_attachment_count);
    Ok(Subpass {
        inputs: collect(inputs.iter().filter_map(used))?,
        colors: by_color_slot(description.p_color_attachments),
        resolves: by_color_slot(description.p_resolve_attachments),
        depth_stencil: description.p_depth_stencil_attachment.as_ref().and_then(used),
    })
}

commands!(
    /// Subpasses run one after another, which satisfies every dependency between them.
    fn vkCreateRenderPass(
        device: vk::Device,
        info: *const vk::RenderPassCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::RenderPass,
    ) -> Result {
        let info = &*info;
        let subpasses =
            try_collect(array(info.p_subpasses, info.subpass_count).iter().map(|each| subpass(each)))?;
        let pass = RenderPass::new(array(info.p_attachments, info.attachment_count), subpasses)?;
        device.create(callbacks, Arc::new(pass), handle)
    }

    fn vkDestroyRenderPass(
        device: vk::Device,
        pass: vk::RenderPass,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, pass);
    }

    fn vkGetRenderAreaGranularity(
        _device: vk::Device,
        _pass: vk::RenderPass,
        granularity: *mut vk::Extent2D,
    ) {
        granularity.write(vk::Extent2D { width: 1, height: 1 });
    }

    fn vkCreateFramebuffer(
        device: vk::Device,
        info: *const vk::FramebufferCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::Framebuffer,
    ) -> Result {
        let info = &*info;
        let views = array(info.p_attachments, info.attachment_count);
        let attachments = collect(views.iter().map(|view| view.object().clone()))?;
        device.create(callbacks, Arc::new(Framebuffer { attachments, layers: info.layers }), handle)
    }

    fn vkDestroyFramebuffer(
        device: vk::Device,
        framebuffer: vk::Framebuffer,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, framebuffer);
    }

    fn vkCmdBeginRenderPass(
        command_buffer: vk::CommandBuffer,
        info: *const vk::RenderPassBeginInfo<'_>,
        _contents: vk::SubpassContents,
    ) {
        let (command_buffer, info) = (command_buffer.object_mut(), &*info);
        match collect(array(info.p_clear_values, info.clear_value_count).iter().copied()) {
            Ok(clear_values) => command_buffer.begin_subpass(RenderPassInstance {
                pass: info.render_pass.object().clone(),
                framebuffer: info.framebuffer.object().clone(),
                area: info.render_area,
                clear_values,
                subpass: 0,
            }),
            Err(error) => command_buffer.fail(error),
        }
    }

    fn vkCmdNextSubpass(command_buffer: vk::CommandBuffer, _contents: vk::SubpassContents) {
        command_buffer.object_mut().next_subpass();
    }

    fn vkCmdEndRenderPass(command_buffer: vk::CommandBuffer) {
        command_buffer.object_mut().end_subpass();
    }

    fn vkCmdClearAttachments(
        command_buffer: vk::CommandBuffer,
        attachment_count: u32,
        attachments: *const vk::ClearAttachment,
        rect_count: u32,
        rects: *const vk::ClearRect,
    ) {
        for attachment in array(attachments, attachment_count) {
            let targets = [
                (vk::ImageAspectFlags::COLOR, ClearTarget::Color(attachment.color_attachment)),
                (vk::ImageAspectFlags::DEPTH, ClearTarget::Depth),
                (vk::ImageAspectFlags::STENCIL, ClearTarget::Stencil),
            ];
            for (_, target) in
                targets.into_iter().filter(|(aspect, _)| attachment.aspect_mask.contains(*aspect))
            {
                let clear = ClearAttachment { target, value: attachment.clear_value };
                for &rect in array(rects, rect_count) {
                    command_buffer.object_mut().record_with((clear, rect), Command::ClearAttachment);
                }
            }
        }
    }
);
