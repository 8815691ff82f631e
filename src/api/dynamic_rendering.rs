//! The section "Dynamic Render Pass Commands", and the one clear command that works inside a pass.

use std::ffi::c_void;

use ash::vk::{self, ImageAspectFlags as Aspect};

use crate::api::arguments::{array, optional_array};
use crate::api::chain;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::{Attachment, ClearAttachment, ClearTarget, Command, Load, RateAttachment, Rendering};
use crate::device::limits::MAX_COLOR_ATTACHMENTS;
use crate::pipeline::state::Locations;
use crate::registry::vk::{
    RenderingAttachmentFlagsInfoKHR, RenderingAttachmentFlagsKHR, RenderingEndInfoKHR,
};

/// The granularity of render areas is one pixel, since any area is as good as another.
pub const GRANULARITY: vk::Extent2D = vk::Extent2D { width: 1, height: 1 };

/// Says whether shaders may read an attachment that is in this layout while it is written.
pub fn allows_feedback_loop(layout: vk::ImageLayout) -> bool {
    matches!(
        layout,
        vk::ImageLayout::GENERAL
            | vk::ImageLayout::RENDERING_LOCAL_READ_KHR
            | vk::ImageLayout::ATTACHMENT_FEEDBACK_LOOP_OPTIMAL_EXT
    )
}

pub unsafe fn implicit_samples(first: *const c_void) -> u32 {
    chain::find::<vk::MultisampledRenderToSingleSampledInfoEXT<'_>>(first)
        .filter(|info| info.multisampled_render_to_single_sampled_enable != vk::FALSE)
        .map_or(0, |info| info.rasterization_samples.as_raw())
}

/// Converts one attachment of a rendering.
///
/// A suspended rendering leaves its attachments in memory, where the one that resumes it finds them.
unsafe fn attachment(
    info: Option<&vk::RenderingAttachmentInfo<'_>>,
    aspect: Aspect,
    flags: vk::RenderingFlags,
) -> Option<Attachment> {
    let info = info?;
    let subresource = info.image_view.optional()?.subresource(aspect)?;
    let (resuming, suspending) =
        (flags.contains(vk::RenderingFlags::RESUMING), flags.contains(vk::RenderingFlags::SUSPENDING));
    let resolves = info.resolve_mode != vk::ResolveModeFlags::NONE && !suspending;
    let target = || info.resolve_image_view.optional()?.subresource(aspect);
    Some(Attachment {
        subresource,
        load: if resuming {
            Load::Keep
        } else {
            Load::new(info.load_op, info.clear_value, subresource.format)
        },
        store: suspending || info.store_op != vk::AttachmentStoreOp::DONT_CARE,
        resolve: resolves.then(target).flatten(),
        resolve_mode: info.resolve_mode,
        skips_transfer_function: chain::find::<RenderingAttachmentFlagsInfoKHR<'_>>(info.p_next).is_some_and(
            |more| more.flags.0 & RenderingAttachmentFlagsKHR::RESOLVE_SKIP_TRANSFER_FUNCTION_KHR.0 != 0,
        ),
    })
}

commands!(
    fn vkCmdBeginRendering(command_buffer: vk::CommandBuffer, info: *const vk::RenderingInfo<'_>) {
        let info = &*info;
        let colors = array(info.p_color_attachments, info.color_attachment_count);
        let rates = chain::find::<vk::RenderingFragmentShadingRateAttachmentInfoKHR<'_>>(info.p_next);
        let mut rendering = Rendering {
            rate_attachment: rates.and_then(|rates| {
                RateAttachment::new(rates.image_view.optional()?, rates.shading_rate_attachment_texel_size)
            }),
            implicit_samples: implicit_samples(info.p_next),
            colors: std::array::from_fn(|slot| attachment(colors.get(slot), Aspect::COLOR, info.flags)),
            depth: attachment(info.p_depth_attachment.as_ref(), Aspect::DEPTH, info.flags),
            stencil: attachment(info.p_stencil_attachment.as_ref(), Aspect::STENCIL, info.flags),
            ..Rendering::new(info.render_area, info.layer_count, info.view_mask)
        };
        let is_read = |target| {
            let attachment = match target {
                ClearTarget::Color(slot) => &colors[slot as usize],
                ClearTarget::Depth => &*info.p_depth_attachment,
                ClearTarget::Stencil => &*info.p_stencil_attachment,
            };
            allows_feedback_loop(attachment.image_layout) && attachment.image_view.object().feeds_back
        };
        if let Some(clears) = rendering.take_clears(is_read) {
            command_buffer.object_mut().record_clears(clears);
        }
        command_buffer.object_mut().record_with(rendering, |rendering| Command::BeginRendering(rendering));
    }

    fn vkCmdEndRendering(command_buffer: vk::CommandBuffer) {
        command_buffer.object_mut().record(Command::EndRendering);
    }

    fn vkCmdEndRendering2KHR(command_buffer: vk::CommandBuffer, _info: *const RenderingEndInfoKHR<'_>) {
        vkCmdEndRendering(command_buffer);
    }

    fn vkCmdSetRenderingAttachmentLocations(
        command_buffer: vk::CommandBuffer,
        info: *const vk::RenderingAttachmentLocationInfoKHR<'_>,
    ) {
        let given = optional_array((*info).p_color_attachment_locations, (*info).color_attachment_count);
        let mut locations = Locations::default();
        for (location, &given) in locations.0.iter_mut().zip(given) {
            *location = (given < MAX_COLOR_ATTACHMENTS as u32).then_some(given as u8);
        }
        command_buffer.object_mut().set_state(move |state| state.color_blend.locations = locations);
    }

    /// An input attachment is read through its descriptor, whatever its index.
    fn vkCmdSetRenderingInputAttachmentIndices(
        _command_buffer: vk::CommandBuffer,
        _info: *const vk::RenderingInputAttachmentIndexInfoKHR<'_>,
    ) {
    }

    /// Shaders read an attachment from memory and draws write it in tiles, so a loop needs no preparation.
    fn vkCmdSetAttachmentFeedbackLoopEnableEXT(_command_buffer: vk::CommandBuffer, _aspects: Aspect) {}

    fn vkGetRenderingAreaGranularity(
        _device: vk::Device,
        _info: *const vk::RenderingAreaInfoKHR<'_>,
        granularity: *mut vk::Extent2D,
    ) {
        granularity.write(GRANULARITY);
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
                    command_buffer
                        .object_mut()
                        .record_with((clear, rect), |clear| Command::ClearAttachment(clear));
                }
            }
        }
    }
);
