//! The `vkCmdSet*` commands for the state of extensions that the device does not offer.
//!
//! `VK_EXT_extended_dynamic_state3` and `VK_EXT_shader_object` bring them all the same, and applications load and
//! call them without asking. Without its extension a state can only be turned off, so there is nothing to record.

use ash::vk;

use crate::api::entry::commands;

commands!(
    fn vkCmdSetViewportWScalingEnableNV(_command_buffer: vk::CommandBuffer, _enable: vk::Bool32) {}

    fn vkCmdSetViewportSwizzleNV(
        _command_buffer: vk::CommandBuffer,
        _first: u32,
        _count: u32,
        _swizzles: *const vk::ViewportSwizzleNV,
    ) {
    }

    fn vkCmdSetCoverageToColorEnableNV(_command_buffer: vk::CommandBuffer, _enable: vk::Bool32) {}

    fn vkCmdSetCoverageToColorLocationNV(_command_buffer: vk::CommandBuffer, _location: u32) {}

    fn vkCmdSetCoverageModulationModeNV(
        _command_buffer: vk::CommandBuffer,
        _mode: vk::CoverageModulationModeNV,
    ) {
    }

    fn vkCmdSetCoverageModulationTableEnableNV(_command_buffer: vk::CommandBuffer, _enable: vk::Bool32) {}

    fn vkCmdSetCoverageModulationTableNV(
        _command_buffer: vk::CommandBuffer,
        _count: u32,
        _table: *const f32,
    ) {
    }

    fn vkCmdSetCoverageReductionModeNV(
        _command_buffer: vk::CommandBuffer,
        _mode: vk::CoverageReductionModeNV,
    ) {
    }

    fn vkCmdSetShadingRateImageEnableNV(_command_buffer: vk::CommandBuffer, _enable: vk::Bool32) {}

    fn vkCmdSetRepresentativeFragmentTestEnableNV(_command_buffer: vk::CommandBuffer, _enable: vk::Bool32) {}
);
