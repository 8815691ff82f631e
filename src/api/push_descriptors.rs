//! The section "Push Descriptor Updates".

use std::ffi::c_void;

use ash::vk;

use crate::api::arguments::array;
use crate::api::descriptor_updates::write_descriptors;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::{BindPoint, BindPoints};

unsafe fn push(
    command_buffer: vk::CommandBuffer,
    bind_point: BindPoint,
    layout: vk::PipelineLayout,
    index: u32,
    writes: &[vk::WriteDescriptorSet<'_>],
) {
    command_buffer.object_mut().push_descriptors(bind_point, layout.object(), index, |set| {
        writes.iter().for_each(|write| write_descriptors(set, write));
    });
}

commands!(
    fn vkCmdPushDescriptorSet(
        command_buffer: vk::CommandBuffer,
        bind_point: vk::PipelineBindPoint,
        layout: vk::PipelineLayout,
        index: u32,
        count: u32,
        writes: *const vk::WriteDescriptorSet<'_>,
    ) {
        let Some(bind_point) = BindPoint::new(bind_point) else { return };
        push(command_buffer, bind_point, layout, index, array(writes, count));
    }

    fn vkCmdPushDescriptorSet2(
        command_buffer: vk::CommandBuffer,
        info: *const vk::PushDescriptorSetInfoKHR<'_>,
    ) {
        let info = &*info;
        let writes = array(info.p_descriptor_writes, info.descriptor_write_count);
        for bind_point in BindPoints::of_stages(info.stage_flags).iter() {
            push(command_buffer, bind_point, info.layout, info.set, writes);
        }
    }

    fn vkCmdPushDescriptorSetWithTemplate(
        command_buffer: vk::CommandBuffer,
        template: vk::DescriptorUpdateTemplate,
        layout: vk::PipelineLayout,
        index: u32,
        data: *const c_void,
    ) {
        let template = template.object();
        let Some(bind_point) = template.bind_point else { return };
        command_buffer
            .object_mut()
            .push_descriptors(bind_point, layout.object(), index, |set| template.write(set, data));
    }

    fn vkCmdPushDescriptorSetWithTemplate2(
        command_buffer: vk::CommandBuffer,
        info: *const vk::PushDescriptorSetWithTemplateInfoKHR<'_>,
    ) {
        let info = &*info;
        vkCmdPushDescriptorSetWithTemplate(
            command_buffer,
            info.descriptor_update_template,
            info.layout,
            info.set,
            info.p_data,
        );
    }
);
