//! Every symbol that the library exports: the loader's interface, and the drawing commands.
//!
//! cbindgen reads this file alone and expands no macro, so the functions are spelled out, and the types
//! go by their C names.

use std::ffi::{CStr, c_char};

use ash::vk::{
    Buffer as VkBuffer, CommandBuffer as VkCommandBuffer, DeviceSize as VkDeviceSize,
    IndexType as VkIndexType, Instance as VkInstance, MultiDrawIndexedInfoEXT as VkMultiDrawIndexedInfoEXT,
    MultiDrawInfoEXT as VkMultiDrawInfoEXT, PFN_vkVoidFunction, Result as VkResult,
};

use crate::api::drawing;
use crate::api::entry::{Level, function, guard};
use crate::api::initialization::{instance_command, vkGetInstanceProcAddr};

/// From version 5 the loader checks `apiVersion` itself, and lets the driver create its own surfaces.
const OLDEST_INTERFACE: u32 = 5;
const NEWEST_INTERFACE: u32 = 7;

/// Agrees on a version of the loader's interface, from 5 to 7.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vk_icdNegotiateLoaderICDInterfaceVersion(version: *mut u32) -> VkResult {
    if *version < OLDEST_INTERFACE {
        return VkResult::ERROR_INCOMPATIBLE_DRIVER;
    }
    *version = NEWEST_INTERFACE.min(*version);
    VkResult::SUCCESS
}

/// Finds any command, and the other two functions of the loader's interface.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vk_icdGetInstanceProcAddr(
    instance: VkInstance,
    name: *const c_char,
) -> PFN_vkVoidFunction {
    match CStr::from_ptr(name).to_bytes() {
        b"vk_icdNegotiateLoaderICDInterfaceVersion" => {
            function(vk_icdNegotiateLoaderICDInterfaceVersion as _)
        }
        b"vk_icdGetPhysicalDeviceProcAddr" => function(vk_icdGetPhysicalDeviceProcAddr as _),
        _ => vkGetInstanceProcAddr(instance, name),
    }
}

/// Finds a command whose first parameter is a physical device.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vk_icdGetPhysicalDeviceProcAddr(
    instance: VkInstance,
    name: *const c_char,
) -> PFN_vkVoidFunction {
    guard(instance, || {
        function(
            instance_command(instance, name)
                .filter(|command| command.level == Level::PhysicalDevice)?
                .address,
        )
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdBindIndexBuffer(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    index_type: VkIndexType,
) {
    drawing::vkCmdBindIndexBuffer(command_buffer, buffer, offset, index_type);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDraw(
    command_buffer: VkCommandBuffer,
    vertex_count: u32,
    instance_count: u32,
    first_vertex: u32,
    first_instance: u32,
) {
    drawing::vkCmdDraw(command_buffer, vertex_count, instance_count, first_vertex, first_instance);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawIndexed(
    command_buffer: VkCommandBuffer,
    index_count: u32,
    instance_count: u32,
    first_index: u32,
    vertex_offset: i32,
    first_instance: u32,
) {
    drawing::vkCmdDrawIndexed(
        command_buffer,
        index_count,
        instance_count,
        first_index,
        vertex_offset,
        first_instance,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawIndirect(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    draw_count: u32,
    stride: u32,
) {
    drawing::vkCmdDrawIndirect(command_buffer, buffer, offset, draw_count, stride);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawIndexedIndirect(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    draw_count: u32,
    stride: u32,
) {
    drawing::vkCmdDrawIndexedIndirect(command_buffer, buffer, offset, draw_count, stride);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdBindIndexBuffer2(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    size: VkDeviceSize,
    index_type: VkIndexType,
) {
    drawing::vkCmdBindIndexBuffer2(command_buffer, buffer, offset, size, index_type);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdBindIndexBuffer2KHR(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    size: VkDeviceSize,
    index_type: VkIndexType,
) {
    drawing::vkCmdBindIndexBuffer2(command_buffer, buffer, offset, size, index_type);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawMultiEXT(
    command_buffer: VkCommandBuffer,
    draw_count: u32,
    vertex_info: *const VkMultiDrawInfoEXT,
    instance_count: u32,
    first_instance: u32,
    stride: u32,
) {
    drawing::vkCmdDrawMultiEXT(
        command_buffer,
        draw_count,
        vertex_info,
        instance_count,
        first_instance,
        stride,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawMultiIndexedEXT(
    command_buffer: VkCommandBuffer,
    draw_count: u32,
    index_info: *const VkMultiDrawIndexedInfoEXT,
    instance_count: u32,
    first_instance: u32,
    stride: u32,
    vertex_offset: *const i32,
) {
    drawing::vkCmdDrawMultiIndexedEXT(
        command_buffer,
        draw_count,
        index_info,
        instance_count,
        first_instance,
        stride,
        vertex_offset,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawIndirectCount(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    count_buffer: VkBuffer,
    count_offset: VkDeviceSize,
    max_draw_count: u32,
    stride: u32,
) {
    drawing::vkCmdDrawIndirectCount(
        command_buffer,
        buffer,
        offset,
        count_buffer,
        count_offset,
        max_draw_count,
        stride,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawIndirectCountKHR(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    count_buffer: VkBuffer,
    count_offset: VkDeviceSize,
    max_draw_count: u32,
    stride: u32,
) {
    drawing::vkCmdDrawIndirectCount(
        command_buffer,
        buffer,
        offset,
        count_buffer,
        count_offset,
        max_draw_count,
        stride,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawIndirectCountAMD(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    count_buffer: VkBuffer,
    count_offset: VkDeviceSize,
    max_draw_count: u32,
    stride: u32,
) {
    drawing::vkCmdDrawIndirectCount(
        command_buffer,
        buffer,
        offset,
        count_buffer,
        count_offset,
        max_draw_count,
        stride,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawIndexedIndirectCount(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    count_buffer: VkBuffer,
    count_offset: VkDeviceSize,
    max_draw_count: u32,
    stride: u32,
) {
    drawing::vkCmdDrawIndexedIndirectCount(
        command_buffer,
        buffer,
        offset,
        count_buffer,
        count_offset,
        max_draw_count,
        stride,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawIndexedIndirectCountKHR(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    count_buffer: VkBuffer,
    count_offset: VkDeviceSize,
    max_draw_count: u32,
    stride: u32,
) {
    drawing::vkCmdDrawIndexedIndirectCount(
        command_buffer,
        buffer,
        offset,
        count_buffer,
        count_offset,
        max_draw_count,
        stride,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawIndexedIndirectCountAMD(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    count_buffer: VkBuffer,
    count_offset: VkDeviceSize,
    max_draw_count: u32,
    stride: u32,
) {
    drawing::vkCmdDrawIndexedIndirectCount(
        command_buffer,
        buffer,
        offset,
        count_buffer,
        count_offset,
        max_draw_count,
        stride,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawIndirectByteCountEXT(
    command_buffer: VkCommandBuffer,
    instance_count: u32,
    first_instance: u32,
    counter_buffer: VkBuffer,
    counter_buffer_offset: VkDeviceSize,
    counter_offset: u32,
    vertex_stride: u32,
) {
    drawing::vkCmdDrawIndirectByteCountEXT(
        command_buffer,
        instance_count,
        first_instance,
        counter_buffer,
        counter_buffer_offset,
        counter_offset,
        vertex_stride,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawMeshTasksEXT(
    command_buffer: VkCommandBuffer,
    group_count_x: u32,
    group_count_y: u32,
    group_count_z: u32,
) {
    drawing::vkCmdDrawMeshTasksEXT(command_buffer, group_count_x, group_count_y, group_count_z);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawMeshTasksIndirectEXT(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    draw_count: u32,
    stride: u32,
) {
    drawing::vkCmdDrawMeshTasksIndirectEXT(command_buffer, buffer, offset, draw_count, stride);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawMeshTasksIndirectCountEXT(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
    count_buffer: VkBuffer,
    count_offset: VkDeviceSize,
    max_draw_count: u32,
    stride: u32,
) {
    drawing::vkCmdDrawMeshTasksIndirectCountEXT(
        command_buffer,
        buffer,
        offset,
        count_buffer,
        count_offset,
        max_draw_count,
        stride,
    );
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawClusterHUAWEI(
    command_buffer: VkCommandBuffer,
    group_count_x: u32,
    group_count_y: u32,
    group_count_z: u32,
) {
    drawing::vkCmdDrawClusterHUAWEI(command_buffer, group_count_x, group_count_y, group_count_z);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vkCmdDrawClusterIndirectHUAWEI(
    command_buffer: VkCommandBuffer,
    buffer: VkBuffer,
    offset: VkDeviceSize,
) {
    drawing::vkCmdDrawClusterIndirectHUAWEI(command_buffer, buffer, offset);
}
