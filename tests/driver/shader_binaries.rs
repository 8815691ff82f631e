//! Shader binaries that an application stored, and what the driver says of damaged ones.

use ash::{ext, vk};
use harness::{Binding, Gpu, Options, Set, extensions, vulkan};

use crate::support::{self, in_child};

/// A binary for each version of the format. None may ever be changed or removed. Each holds this shader, with
/// `FACTOR` specialized to 1000:
///
/// ```glsl
/// layout(constant_id = 5) const uint FACTOR = 1;
/// layout(binding = 0) buffer Value { uint value; };
/// void main() { value = value * FACTOR + 1; }
/// ```
///
/// From version 2 on, it also maps the binding to the address at the start of the push data, for use with heaps.
pub const STORED: [&[u8]; 2] =
    [include_bytes!("../data/shader-v1.bin"), include_bytes!("../data/shader-v2.bin")];

const STAGE: vk::ShaderStageFlags = vk::ShaderStageFlags::COMPUTE;

fn gpu() -> (Gpu, ext::shader_object::Device) {
    let extensions = &[extensions::SHADER_OBJECT];
    // A validation layer older than the extension would pass its own handles on to the driver.
    let gpu =
        Gpu::new(Options { version: vk::API_VERSION_1_1, extensions, validate: false, ..support::options() });
    let functions = ext::shader_object::Device::new(&gpu.instance, &gpu);
    (gpu, functions)
}

fn open(functions: &ext::shader_object::Device, binary: &[u8], set: Set) -> (vk::Result, vk::ShaderEXT) {
    // A binary must be aligned to 16 bytes.
    let mut room = vec![0u128; binary.len().div_ceil(16)];
    let aligned = &mut bytemuck::cast_slice_mut(&mut room)[..binary.len()];
    aligned.copy_from_slice(binary);
    let layouts = [set.layout];
    let info = vk::ShaderCreateInfoEXT::default()
        .stage(STAGE)
        .code_type(vk::ShaderCodeTypeEXT::BINARY)
        .code(aligned)
        .name(c"main")
        .set_layouts(&layouts);
    let mut shader = vk::ShaderEXT::null();
    let create = functions.fp().create_shaders_ext;
    (vulkan!(create(functions.device(), 1, &info, std::ptr::null(), &mut shader)), shader)
}

#[test]
fn the_stored_binary_of_every_version_opens_and_runs() {
    let (gpu, functions) = gpu();
    let mut properties = vk::PhysicalDeviceShaderObjectPropertiesEXT::default();
    let mut all = vk::PhysicalDeviceProperties2::default().push_next(&mut properties);
    vulkan!(gpu.instance.get_physical_device_properties2(gpu.physical, &mut all));
    assert_eq!(&properties.shader_binary_uuid, b"lapilli shaders\0");
    assert_eq!(properties.shader_binary_version as usize, STORED.len());

    for binary in STORED {
        let buffer = gpu.buffer(&[42u32]);
        let set = gpu.set(&[Binding::storage(buffer)]);
        let layouts = [set.layout];
        let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&layouts);
        let layout = gpu.own(vulkan!(gpu.create_pipeline_layout(&info, None)));
        let (result, shader) = open(&functions, binary, set);
        assert_eq!(result, vk::Result::SUCCESS);
        gpu.run(|commands| {
            let bind_point = vk::PipelineBindPoint::COMPUTE;
            vulkan!(functions.cmd_bind_shaders(commands.handle, &[STAGE], &[shader]));
            vulkan!(gpu.cmd_bind_descriptor_sets(commands.handle, bind_point, layout, 0, &[set.handle], &[]));
            commands.dispatch([1; 3]);
        });
        vulkan!(functions.destroy_shader(shader, None));
        assert_eq!(gpu.read::<u32>(buffer), [42_001]);
    }
}

#[test]
fn a_binary_that_is_cut_short_or_altered_is_incompatible_and_gets_one_line() {
    let printed = in_child(&[], || {
        let (gpu, functions) = gpu();
        let set = gpu.set(&[Binding::storage(gpu.buffer(&[0u32]))]);
        let mut altered = STORED[0].to_vec();
        altered[100] ^= 1;
        for binary in [&STORED[0][..100], &altered] {
            let refusal = (vk::Result::INCOMPATIBLE_SHADER_BINARY_EXT, vk::ShaderEXT::null());
            assert_eq!(open(&functions, binary, set), refusal);
        }
    });
    let lines: Vec<_> = printed.stderr.lines().collect();
    assert!(
        matches!(lines[..], [cut, altered] if cut.contains("it has 100 bytes") && altered.contains("checksum")),
        "{lines:?}"
    );
}
