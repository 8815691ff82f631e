//! The extensions that add instructions and modes to shaders.

use ash::vk::{self, Filter, Format, ImageUsageFlags as Usage};
use harness::extensions::{ATOMIC_FLOAT_2, EXPLICIT_WORKGROUP_LAYOUT, SHADER_CLOCK};
use harness::{Binding, Gpu, Options, image_2d, sampler_info};

use crate::shader_features::{assembly, glsl, gpu, options, run};
use crate::support::{assert_same, numbered};
use crate::textures::sampled;

/// For the SPIR-V extensions that Debian 12's layer does not know.
fn unvalidated_gpu() -> Gpu {
    gpu(Options { validate: false, ..options() })
}

#[test]
fn float_atomics_reach_buffers_shared_memory_and_images() {
    let gpu = gpu(Options { extensions: &[ATOMIC_FLOAT_2], ..options() });
    let image = gpu.image(&image_2d(Format::R32_SFLOAT, [3, 1], Usage::STORAGE));
    gpu.upload(&image, 0, &[0.5f32; 3]);
    let buffer = gpu.buffer(&[0f64; 3]);
    let shader = glsl(
        "#extension GL_EXT_shader_atomic_float : require
        #extension GL_EXT_shader_atomic_float2 : require
        layout(local_size_x = 20) in;
        layout(binding = 0) buffer Totals { double sum, least, greatest; };
        layout(binding = 1, r32f) uniform image2D image;
        shared float partial = {};
        void main() {
            float value = float(gl_GlobalInvocationID.x) - 10.25;
            atomicAdd(partial, value);
            barrier();
            if (gl_LocalInvocationIndex == 0) atomicAdd(sum, double(partial));
            atomicMin(least, double(value));
            atomicMax(greatest, double(value));
            imageAtomicAdd(image, ivec2(0, 0), value);
            imageAtomicMin(image, ivec2(1, 0), value);
            imageAtomicMax(image, ivec2(2, 0), value);
        }",
    );
    let set = gpu.set(&[Binding::storage(buffer), Binding::image(vk::DescriptorType::STORAGE_IMAGE, &image)]);
    let pipeline = gpu.compute(shader, &[set]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([5, 1, 1]);
    });
    assert_eq!(gpu.read::<f64>(buffer), [3925.0, -10.25, 88.75]);
    assert_eq!(gpu.download::<f32>(&image, 0), [3925.5, -10.25, 88.75]);
}

#[test]
fn the_clock_runs_on_from_one_dispatch_to_the_next() {
    let gpu = gpu(Options { extensions: &[SHADER_CLOCK], ..options() });
    let shader = glsl(
        "#extension GL_EXT_shader_realtime_clock : require
        layout(local_size_x = 8) in;
        layout(binding = 0) buffer Times { u64vec2 times[]; };
        void main() {
            uint64_t first = clockRealtimeEXT();
            times[gl_LocalInvocationIndex] = u64vec2(first, pack64(clockRealtime2x32EXT()));
        }",
    );
    let [early, late] = [(); 2].map(|()| run(&gpu, shader.clone(), &[[0u64; 2]; 8], 1));
    for (early, late) in early.into_iter().zip(late) {
        assert!(early[0] <= early[1] && early[1] < late[0] && late[0] <= late[1], "{early:?} {late:?}");
    }
}

#[test]
fn derivatives_in_a_workgroup_follow_its_quads_or_its_lines() {
    let gpu = unvalidated_gpu();
    for (group, steps) in [("quads", [1.0, 10.0]), ("linear", [1.0, 2.0])] {
        let width = if group == "quads" { 6 } else { 4 };
        let shader = glsl(&format!(
            "#extension GL_NV_compute_shader_derivatives : require
            layout(local_size_x = {width}, local_size_y = 2, local_size_z = 3, derivative_group_{group}NV) in;
            layout(binding = 0) buffer Results {{ vec4 results[]; }};
            void main() {{
                float value = dot(vec3(gl_LocalInvocationID), vec3(1, 10, 100));
                results[gl_LocalInvocationIndex] = vec4(dFdx(value), dFdy(value), value, subgroupMax(gl_SubgroupID) - gl_SubgroupID);
            }}"
        ));
        let value = |i: usize| (i % width + i / width % 2 * 10 + i / width / 2 * 100) as f32;
        let expected = Vec::from_iter((0..6 * width).map(|i| [steps[0], steps[1], value(i), 0.0]));
        assert_same(&run(&gpu, shader, &vec![[-1f32; 4]; 6 * width], 1), &expected, group);
    }
}

#[test]
fn a_workgroup_with_derivatives_picks_a_level_implicitly() {
    let gpu = unvalidated_gpu();
    let (image, results) = (gpu.image(&sampled([8, 8]).mip_levels(4)), gpu.buffer(&[[0u8; 4]; 16]));
    for level in 0..4 {
        gpu.upload(&image, level, &vec![numbered(level); 64 >> (2 * level)]);
    }
    let shader = glsl(
        "#extension GL_NV_compute_shader_derivatives : require
        layout(local_size_x = 4, local_size_y = 4, derivative_group_quadsNV) in;
        layout(binding = 0) buffer Results { uint results[]; };
        layout(binding = 1) uniform sampler2D image;
        void main() {
            results[gl_LocalInvocationIndex] = packUnorm4x8(texture(image, vec2(gl_LocalInvocationID.xy) / 2));
        }",
    );
    let texture = Binding::texture(&image, gpu.sampler(&sampler_info(Filter::NEAREST)));
    let pipeline = gpu.compute(shader, &[gpu.set(&[Binding::storage(results), texture])]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([1; 3]);
    });
    assert_eq!(gpu.read::<[u8; 4]>(results), [numbered(2); 16]);
}

#[test]
fn replicated_composites_repeat_their_one_operand() {
    // Debian 12's assembler takes the new opcodes only as numbers.
    let shader = assembly(
        "OpCapability !6024",
        "",
        "%uvec3 = OpTypeVector %uint 3 %pair = OpTypeArray %uvec3 %four
        !0x4116d %uvec3 %threes %three
        !0x4116e %pair %table %threes",
        "!0x4116f %uvec3 %xs %x
        %corner = OpCompositeExtract %uint %table 3 2
        %last = OpCompositeExtract %uint %xs 2
        %result = OpIMul %uint %last %corner",
    );
    assert_eq!(run(&unvalidated_gpu(), shader, &[1, 2, 3, 4, 5, 6, 7, 8], 1), [3, 6, 9, 12, 15, 18, 21, 24]);
}

#[test]
fn what_only_informs_tools_is_passed_over() {
    let shader = assembly(
        "OpExtension \"SPV_GOOGLE_decorate_string\" OpExtension \"SPV_GOOGLE_hlsl_functionality1\"
        OpExtension \"SPV_GOOGLE_user_type\" %notes = OpExtInstImport \"NonSemantic.Notes\"",
        "OpDecorateString %index UserSemantic \"SV_GroupIndex\" OpDecorateString %data UserTypeGOOGLE \"buffer\"
        OpMemberDecorateString %Data 0 UserSemantic \"words\" OpDecorateId %data CounterBuffer %data",
        // This is `OpExtInstWithForwardRefsKHR`.
        "!0x61151 %void %early %notes !1 %late
        %late = OpExtInst %void %notes 2",
        "%result = OpIAdd %uint %x %i",
    );
    assert_eq!(run(&unvalidated_gpu(), shader, &[1; 8], 1), [1, 2, 3, 4, 5, 6, 7, 8]);
}

#[test]
fn the_older_ballots_and_votes_see_the_active_invocations() {
    let shader = glsl(
        "#extension GL_ARB_shader_ballot : require
        #extension GL_ARB_shader_group_vote : require
        layout(local_size_x = 8) in;
        layout(binding = 0) buffer Results { uvec4 results[]; };
        void main() {
            uint i = gl_SubGroupInvocationARB;
            if (i >= 2) {
                uint votes = uint(anyInvocationARB(i < 2)) + 2 * uint(allInvocationsARB(i > 1));
                results[i] = uvec4(ballotARB(i % 2 == 1), readFirstInvocationARB(i) + readInvocationARB(i, 5), votes, gl_SubGroupLtMaskARB);
            }
        }",
    );
    let expected = Vec::from_iter((0..8).map(|i| if i < 2 { [0; 4] } else { [0xa8, 7, 2, (1 << i) - 1] }));
    assert_eq!(run(&unvalidated_gpu(), shader, &[[0u32; 4]; 8], 1), expected);
}

#[test]
fn invocations_stay_apart_until_their_construct_ends() {
    let shader = glsl(
        "#extension GL_KHR_shader_subgroup_ballot : require
        layout(local_size_x = 8) in;
        layout(binding = 0) buffer Results { uvec4 results[]; };
        uint present() { return subgroupBallot(true).x; }
        uint early(uint i) { if (i < 3) return present(); return present(); }
        void main() {
            uint i = gl_SubgroupInvocationID;
            for (uint round = 0; ; round++) {
                if (round == i / 2) { results[i].x = present(); break; }
            }
            results[i].y = present();
            results[i].z = early(i);
            results[i].w = present();
        }",
    );
    let expected = Vec::from_iter((0..8).map(|i| [3 << (i & 6), 0xff, if i < 3 { 7 } else { 0xf8 }, 0xff]));
    assert_eq!(run(&gpu(options()), shader, &[[0u32; 4]; 8], 1), expected);
}

#[test]
fn shared_blocks_lie_over_one_another_in_their_own_layouts() {
    let shader = glsl(
        "#extension GL_EXT_shared_memory_block : require
        layout(local_size_x = 32) in;
        layout(binding = 0) buffer Results { uint results[]; };
        shared Bytes { uint8_t bytes[32]; };
        shared Words { uint first; uint words[7]; };
        void main() {
            uint i = gl_LocalInvocationIndex;
            bytes[i] = uint8_t(i);
            barrier();
            if (i < 7) results[i] = words[i] - first;
        }",
    );
    let gpu = gpu(Options { extensions: &[EXPLICIT_WORKGROUP_LAYOUT], ..options() });
    assert_eq!(run(&gpu, shader, &[0u32; 7], 1), [1, 2, 3, 4, 5, 6, 7].map(|word| word * 0x0404_0404));
}

#[test]
fn each_quad_holds_a_vote_of_its_own() {
    // These are `OpGroupNonUniformQuadAllKHR` and `OpGroupNonUniformQuadAnyKHR`.
    let shader = assembly(
        "OpCapability !5087",
        "",
        "",
        "%holds = OpINotEqual %bool %x %zero
        !0x413f6 %bool %all %holds
        !0x413f7 %bool %any %holds
        %some = OpSelect %uint %any %one %zero
        %result = OpSelect %uint %all %three %some",
    );
    let gpu = unvalidated_gpu();
    assert_eq!(run(&gpu, shader.clone(), &[0, 0, 0, 0, 0, 1, 0, 0], 1), [0, 0, 0, 0, 1, 1, 1, 1]);
    assert_eq!(run(&gpu, shader, &[1, 1, 1, 1, 1, 1, 1, 0], 1), [3, 3, 3, 3, 1, 1, 1, 1]);
}
