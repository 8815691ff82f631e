//! Compute shaders as shader objects.

use std::ptr;

use ash::ext::shader_object;
use ash::vk;
use harness::{Commands, Gpu, vulkan};

const STAGE: vk::ShaderStageFlags = vk::ShaderStageFlags::COMPUTE;

/// A shader object, which lives as long as this does.
pub struct ComputeObject {
    functions: shader_object::Device,
    pub handle: vk::ShaderEXT,
}

impl ComputeObject {
    /// Completes a description with the stage, the entry point and the code.
    pub fn new(
        gpu: &Gpu,
        info: vk::ShaderCreateInfoEXT,
        code_type: vk::ShaderCodeTypeEXT,
        code: &[u8],
    ) -> Self {
        // A binary must be aligned to 16 bytes.
        let mut room = vec![0u128; code.len().div_ceil(16)];
        let aligned = &mut bytemuck::cast_slice_mut(&mut room)[..code.len()];
        aligned.copy_from_slice(code);
        let info = info.stage(STAGE).name(c"main").code_type(code_type).code(aligned);
        let (functions, mut handle) = (shader_object::Device::new(&gpu.instance, gpu), vk::ShaderEXT::null());
        let create = functions.fp().create_shaders_ext;
        assert_eq!(vulkan!(create(gpu.handle(), 1, &info, ptr::null(), &mut handle)), vk::Result::SUCCESS);
        Self { functions, handle }
    }

    pub fn binary(&self) -> Vec<u8> {
        vulkan!(self.functions.get_shader_binary_data(self.handle)).unwrap()
    }

    pub fn bind(&self, commands: &Commands) {
        vulkan!(self.functions.cmd_bind_shaders(commands.handle, &[STAGE], &[self.handle]));
    }
}

impl Drop for ComputeObject {
    fn drop(&mut self) {
        vulkan!(self.functions.destroy_shader(self.handle, None));
    }
}
