//! Moving a value keeps every bit of it, those of signalling NaNs too.

use ash::vk;
use harness::{Binding, Graphics, Shader, TargetOptions};

use crate::shader_features::{glsl, gpu, options};
use crate::support::{assert_same, on_every_instruction_set};

/// Takes each element through all the ways in which a shader can move one. `zero` is not known to the compiler.
fn moved(ty: &str, vector: &str, to_bits: &str, from_bits: &str, bytes: &[u8], size: usize) -> Vec<u8> {
    let gpu = gpu(options());
    let shader = glsl(&format!(
        "#extension GL_KHR_shader_subgroup_shuffle : require
        #extension GL_EXT_shader_subgroup_extended_types_float16 : require
        layout(local_size_x = 64) in;
        layout(binding = 0) readonly buffer Source {{ {ty} source[]; }};
        layout(binding = 1) writeonly buffer Copy {{ {ty} copy[]; }};
        layout(push_constant) uniform Constants {{ uint zero; }};
        shared {ty} staged[64];
        {ty} pass({ty} value) {{ if (zero == 0) return value; return {ty}(1); }}
        void main() {{
            uint i = gl_LocalInvocationIndex;
            staged[i ^ 1] = source[gl_GlobalInvocationID.x];
            barrier();
            {ty} array[3];
            array[i % 3] = subgroupShuffleXor(staged[i], 1);
            {vector} vector = {vector}(0);
            vector[zero + 1] = pass(array[(i + zero) % 3]);
            vector = mix(vector.wzyx, vector, bvec4(zero != 0));
            copy[gl_GlobalInvocationID.x] = {from_bits}({to_bits}(vector[zero + 2]));
        }}"
    ));
    let [source, copy] = [bytes, &vec![0; bytes.len()]].map(|data| gpu.buffer(data));
    let pipeline = gpu.compute(shader, &[gpu.set(&[Binding::storage(source), Binding::storage(copy)])]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.push(&pipeline, &0_u32);
        commands.dispatch([(bytes.len() / size / 64) as u32, 1, 1]);
    });
    gpu.read(copy)
}

#[test]
fn every_half_and_the_nans_of_wider_floats_are_moved_unchanged() {
    on_every_instruction_set(|| {
        let halves = Vec::from_iter((0..=u16::MAX).flat_map(u16::to_le_bytes));
        let found = moved("float16_t", "f16vec4", "float16BitsToUint16", "uint16BitsToFloat16", &halves, 2);
        assert_same(&found, &halves, "halves");
        // Each sign and exponent, with each of the top bits of the fraction and its lowest.
        let singles = Vec::from_iter((0..1_u32 << 12).flat_map(|top| (top << 20 | 1).to_le_bytes()));
        assert_same(
            &moved("float", "vec4", "floatBitsToUint", "uintBitsToFloat", &singles, 4),
            &singles,
            "singles",
        );
        let doubles = Vec::from_iter((0..1_u64 << 14).flat_map(|top| (top << 50 | 1).to_le_bytes()));
        let found = moved("double", "dvec4", "doubleBitsToUint64", "uint64BitsToDouble", &doubles, 8);
        assert_same(&found, &doubles, "doubles");
    });
}

#[test]
fn a_flat_half_goes_from_stage_to_stage_unchanged() {
    let gpu = gpu(options());
    let header = "#extension GL_EXT_shader_explicit_arithmetic_types : require\n";
    let vertex = "
        layout(location = 0) flat out float16_t value;
        void main() {
            value = uint16BitsToFloat16(uint16_t(gl_VertexIndex));
            gl_Position = vec4((vec2(gl_VertexIndex & 255, gl_VertexIndex >> 8) + 0.5) / 128 - 1, 0, 1);
            gl_PointSize = 1;
        }";
    let fragment = "
        layout(location = 0) flat in float16_t value;
        layout(location = 0) out uint bits;
        void main() { bits = float16BitsToUint16(value); }";
    let shaders =
        [Shader::vertex(&format!("{header}{vertex}")), Shader::fragment(&format!("{header}{fragment}"))];
    let target = gpu.target(&TargetOptions { color: vk::Format::R16_UINT, ..TargetOptions::new([256; 2]) });
    let graphics = Graphics { topology: vk::PrimitiveTopology::POINT_LIST, ..Graphics::new(shaders) };
    let pipeline = gpu.graphics(&target, &graphics);
    gpu.render(&target, |commands| {
        commands.bind(&pipeline);
        commands.draw(0..1 << 16, 0..1);
    });
    assert_same(&gpu.download::<u16>(&target.attachments[0], 0), &Vec::from_iter(0..=u16::MAX), "halves");
}
