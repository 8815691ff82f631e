//! Render pass objects and framebuffers, of the chapter "Render Pass".

use std::sync::Arc;

use ash::vk;

use crate::api::arguments::{array, collect, optional_array, try_collect};
use crate::api::dynamic_rendering::{GRANULARITY, allows_feedback_loop, implicit_samples};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, chain};
use crate::command::render_pass::{Framebuffer, RenderPass, RenderPassInstance, Subpass};

handles!(vk::RenderPass => Arc<RenderPass>, vk::Framebuffer => Arc<Framebuffer>);

fn used(attachment: u32) -> Option<usize> {
    (attachment != vk::ATTACHMENT_UNUSED).then_some(attachment as usize)
}

/// Reads the members that both versions of `VkSubpassDescription` have, under the same names.
macro_rules! subpass {
    ($description:ident) => {{
        let [colors, resolves] =
            [$description.p_color_attachments, $description.p_resolve_attachments].map(|first| {
                let references = optional_array(first, $description.color_attachment_count);
                std::array::from_fn(|slot| used(references.get(slot)?.attachment))
            });
        let inputs = array($description.p_input_attachments, $description.input_attachment_count);
        let outputs = optional_array($description.p_color_attachments, $description.color_attachment_count);
        let outputs = outputs.iter().chain($description.p_depth_stencil_attachment.as_ref());
        Subpass {
            feedback_loops: collect(
                outputs.filter(|it| allows_feedback_loop(it.layout)).filter_map(|it| used(it.attachment)),
            )?,
            inputs: collect(inputs.iter().filter_map(|input| used(input.attachment)))?,
            colors,
            resolves,
            depth_stencil: $description
                .p_depth_stencil_attachment
                .as_ref()
                .and_then(|it| used(it.attachment)),
            ..Subpass::default()
        }
    }};
}

unsafe fn subpass2(description: &vk::SubpassDescription2<'_>) -> Result<Subpass> {
    let resolve = chain::find::<vk::SubpassDescriptionDepthStencilResolve<'_>>(description.p_next);
    let resolve = resolve.copied().unwrap_or_default();
    let target = resolve.p_depth_stencil_resolve_attachment.as_ref();
    let rates = chain::find::<vk::FragmentShadingRateAttachmentInfoKHR<'_>>(description.p_next);
    Ok(Subpass {
        rate_attachment: rates.and_then(|rates| {
            let index = used(rates.p_fragment_shading_rate_attachment.as_ref()?.attachment)?;
            Some((index, rates.shading_rate_attachment_texel_size))
        }),
        view_mask: description.view_mask,
        implicit_samples: implicit_samples(description.p_next),
        depth_stencil_resolve: target.and_then(|target| used(target.attachment)),
        depth_resolve_mode: resolve.depth_resolve_mode,
        stencil_resolve_mode: resolve.stencil_resolve_mode,
        ..subpass!(description)
    })
}

/// Converts the flags and the operations of an attachment to the older structure. The rest comes from the views.
fn description(attachment: &vk::AttachmentDescription2<'_>) -> vk::AttachmentDescription {
    let vk::AttachmentDescription2 { flags, load_op, store_op, stencil_load_op, stencil_store_op, .. } =
        *attachment;
    vk::AttachmentDescription {
        flags,
        load_op,
        store_op,
        stencil_load_op,
        stencil_store_op,
        ..Default::default()
    }
}

unsafe fn framebuffer(views: &[vk::ImageView], layers: u32) -> Result<Arc<Framebuffer>> {
    Ok(Arc::new(Framebuffer {
        attachments: collect(views.iter().map(|view| view.object().clone()))?,
        layers,
    }))
}

unsafe fn instance(info: &vk::RenderPassBeginInfo<'_>) -> Result<RenderPassInstance> {
    let views = chain::find::<vk::RenderPassAttachmentBeginInfo<'_>>(info.p_next)
        .map_or(&[][..], |imageless| array(imageless.p_attachments, imageless.attachment_count));
    let named = info.framebuffer.object();
    Ok(RenderPassInstance {
        pass: info.render_pass.object().clone(),
        framebuffer: if views.is_empty() { named.clone() } else { framebuffer(views, named.layers)? },
        area: info.render_area,
        clear_values: collect(array(info.p_clear_values, info.clear_value_count).iter().copied())?,
        subpass: 0,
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
        let view_masks = chain::find::<vk::RenderPassMultiviewCreateInfo<'_>>(info.p_next)
            .map_or(&[][..], |multiview| array(multiview.p_view_masks, multiview.subpass_count));
        let view_masks = view_masks.iter().copied().chain(std::iter::repeat(0));
        let subpasses = array(info.p_subpasses, info.subpass_count).iter().zip(view_masks);
        let subpasses =
            try_collect(subpasses.map(|(each, view_mask)| Ok(Subpass { view_mask, ..subpass!(each) })))?;
        let pass = RenderPass::new(array(info.p_attachments, info.attachment_count), subpasses)?;
        device.create(callbacks, Arc::new(pass), handle)
    }

    fn vkCreateRenderPass2(
        device: vk::Device,
        info: *const vk::RenderPassCreateInfo2<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::RenderPass,
    ) -> Result {
        let info = &*info;
        let attachments = collect(array(info.p_attachments, info.attachment_count).iter().map(description))?;
        let subpasses =
            try_collect(array(info.p_subpasses, info.subpass_count).iter().map(|each| subpass2(each)))?;
        device.create(callbacks, Arc::new(RenderPass::new(&attachments, subpasses)?), handle)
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
        granularity.write(GRANULARITY);
    }

    fn vkCreateFramebuffer(
        device: vk::Device,
        info: *const vk::FramebufferCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::Framebuffer,
    ) -> Result {
        let info = &*info;
        let is_imageless = info.flags.contains(vk::FramebufferCreateFlags::IMAGELESS);
        let views = array(info.p_attachments, if is_imageless { 0 } else { info.attachment_count });
        device.create(callbacks, framebuffer(views, info.layers)?, handle)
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
        match instance(&*info) {
            Ok(instance) => command_buffer.object_mut().begin_subpass(instance),
            Err(error) => command_buffer.object_mut().fail(error),
        }
    }

    fn vkCmdNextSubpass(command_buffer: vk::CommandBuffer, _contents: vk::SubpassContents) {
        command_buffer.object_mut().next_subpass();
    }

    fn vkCmdEndRenderPass(command_buffer: vk::CommandBuffer) {
        command_buffer.object_mut().end_subpass();
    }

    fn vkCmdBeginRenderPass2(
        command_buffer: vk::CommandBuffer,
        info: *const vk::RenderPassBeginInfo<'_>,
        begin: *const vk::SubpassBeginInfo<'_>,
    ) {
        vkCmdBeginRenderPass(command_buffer, info, (*begin).contents);
    }

    fn vkCmdNextSubpass2(
        command_buffer: vk::CommandBuffer,
        _begin: *const vk::SubpassBeginInfo<'_>,
        _end: *const vk::SubpassEndInfo<'_>,
    ) {
        command_buffer.object_mut().next_subpass();
    }

    fn vkCmdEndRenderPass2(command_buffer: vk::CommandBuffer, _end: *const vk::SubpassEndInfo<'_>) {
        command_buffer.object_mut().end_subpass();
    }
);
