//! The section "Push Descriptor Updates".

use std::ffi::c_void;

use ash::vk;

use crate::api::arguments::array;
use crate::api::binding::bind_points;
use crate::api::descriptor_updates::write_descriptors;
use crate::api::entry::commands;
use crate::api::handle::Handle;

commands!(
    fn vkCmdPushDescriptorSet(
        command_buffer: vk::CommandBuffer,
        bind_point: vk::PipelineBindPoint,
        layout: vk::PipelineLayout,
        index: u32,
        count: u32,
        writes: *const vk::WriteDescriptorSet<'_>,
    ) {
        command_buffer.object_mut().push_descriptors(bind_point, layout.object(), index, |set| {
            array(writes, count).iter().for_each(|write| write_descriptors(set, write));
        });
    }

    fn vkCmdPushDescriptorSet2(
        command_buffer: vk::CommandBuffer,
        info: *const vk::PushDescriptorSetInfoKHR<'_>,
    ) {
        let info = &*info;
        let (count, writes) = (info.descriptor_write_count, info.p_descriptor_writes);
        for bind_point in bind_points(info.stage_flags) {
            vkCmdPushDescriptorSet(command_buffer, bind_point, info.layout, info.set, count, writes);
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
        command_buffer
            .object_mut()
            .push_descriptors(template.bind_point, layout.object(), index, |set| template.write(set, data));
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
