//! What Vulkan 1.2 to 1.4 add to shaders: scalars of every width, dot products, float controls and the like.

use ash::vk::{self, PrimitiveTopology as Topology};
use bytemuck::Pod;
use harness::extensions::TRANSFORM_FEEDBACK;
use harness::{Binding, Gpu, Graphics, Options, Shader};

use crate::support::canvas::{Canvas, full_screen};
use crate::support::capture::unrasterized;
use crate::support::{self, CLEAR, WHITE, assert_same};

const COMPUTE: vk::ShaderStageFlags = vk::ShaderStageFlags::COMPUTE;

/// Vulkan 1.3 with the features that shaders can have.
pub fn options<'a>() -> Options<'a> {
    let features = (support::options().features)
        .geometry_shader(true)
        .tessellation_shader(true)
        .vertex_pipeline_stores_and_atomics(true)
        .shader_float64(true)
        .shader_int16(true)
        .shader_int64(true);
    Options { version: vk::API_VERSION_1_3, features, ..support::options() }
}

pub fn gpu(options: Options) -> Gpu {
    let mut one = vk::PhysicalDeviceVulkan11Features::default()
        .storage_buffer16_bit_access(true)
        .storage_input_output16(true)
        .variable_pointers(true)
        .variable_pointers_storage_buffer(true);
    let mut two = vk::PhysicalDeviceVulkan12Features::default()
        .buffer_device_address(true)
        .runtime_descriptor_array(true)
        .scalar_block_layout(true)
        .shader_buffer_int64_atomics(true)
        .shader_float16(true)
        .shader_int8(true)
        .shader_shared_int64_atomics(true)
        .shader_storage_buffer_array_non_uniform_indexing(true)
        .shader_subgroup_extended_types(true)
        .storage_buffer8_bit_access(true)
        .vulkan_memory_model(true)
        .vulkan_memory_model_device_scope(true);
    let mut three = vk::PhysicalDeviceVulkan13Features::default()
        .maintenance4(true)
        .shader_demote_to_helper_invocation(true)
        .shader_integer_dot_product(true)
        .shader_terminate_invocation(true)
        .shader_zero_initialize_workgroup_memory(true);
    Gpu::new(Options { more_features: vec![&mut one, &mut two, &mut three], ..options })
}

pub fn glsl(source: &str) -> Shader {
    let extensions = [
        "EXT_buffer_reference2",
        "EXT_nonuniform_qualifier",
        "EXT_null_initializer",
        "EXT_scalar_block_layout",
        "EXT_shader_atomic_int64",
        "EXT_shader_explicit_arithmetic_types",
        "EXT_shader_subgroup_extended_types_int64",
        "EXT_shader_subgroup_extended_types_int8",
        "KHR_memory_scope_semantics",
        "KHR_shader_subgroup_arithmetic",
    ];
    let header = extensions.map(|name| format!("#extension GL_{name} : require\n")).concat();
    Shader::glsl(COMPUTE, "vulkan1.2", &format!("{header}{source}"))
}

/// Eight invocations, each of which stores `%result` over its word, `%x`. Its index is `%i`.
pub fn assembly(capabilities: &str, annotations: &str, declarations: &str, body: &str) -> Shader {
    let source = format!(
        "OpCapability Shader {capabilities}
        %glsl = OpExtInstImport \"GLSL.std.450\"
        OpMemoryModel Logical GLSL450
        OpEntryPoint GLCompute %main \"main\" %index %data
        OpExecutionMode %main LocalSize 8 1 1
        {annotations}
        OpDecorate %index BuiltIn LocalInvocationIndex
        OpDecorate %Data Block OpMemberDecorate %Data 0 Offset 0 OpDecorate %words ArrayStride 4
        OpDecorate %data DescriptorSet 0 OpDecorate %data Binding 0
        %void = OpTypeVoid %signature = OpTypeFunction %void %bool = OpTypeBool
        %uint = OpTypeInt 32 0 %float = OpTypeFloat 32
        %words = OpTypeRuntimeArray %uint %Data = OpTypeStruct %words
        %input = OpTypePointer Input %uint %block = OpTypePointer StorageBuffer %Data
        %word = OpTypePointer StorageBuffer %uint
        %index = OpVariable %input Input %data = OpVariable %block StorageBuffer
        %zero = OpConstant %uint 0 %one = OpConstant %uint 1 %three = OpConstant %uint 3 %four = OpConstant %uint 4
        {declarations}
        %main = OpFunction %void None %signature
        %entry = OpLabel
        %i = OpLoad %uint %index
        %own = OpAccessChain %word %data %zero %i
        %x = OpLoad %uint %own None
        {body}
        OpStore %own %result
        OpReturn
        OpFunctionEnd"
    );
    Shader::assembly(COMPUTE, "vulkan1.3", &source)
}

/// Runs workgroups on one buffer, and returns what it then holds.
pub fn run<T: Pod>(gpu: &Gpu, shader: Shader, initial: &[T], groups: u32) -> Vec<T> {
    let buffer = gpu.buffer(initial);
    let pipeline = gpu.compute(shader, &[gpu.set(&[Binding::storage(buffer)])]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([groups, 1, 1]);
    });
    gpu.read(buffer)
}

#[test]
fn narrow_scalars_wrap_round_and_lie_packed_in_the_scalar_layout() {
    let shader = glsl(
        "layout(local_size_x = 20) in;
        struct Item { i8vec3 bytes; uint8_t sum; int16_t short_; float16_t half_; };
        layout(binding = 0, scalar) buffer Items { Item items[]; };
        void main() {
            int i = int(gl_LocalInvocationIndex);
            int8_t byte = int8_t(i * 13);
            items[i] = Item(i8vec3(byte, byte / int8_t(3), byte >> 2), subgroupInclusiveAdd(uint8_t(100)),
                int16_t(byte) * int16_t(300), float16_t(2048) + float16_t(i));
        }",
    );
    let expected = (0..20).map(|i: i32| {
        let byte = (i * 13) as i8;
        let [short, half] =
            [i16::from(byte).wrapping_mul(300), 0x6800 + (i as f32 / 2.0).round_ties_even() as i16];
        let bytes = [byte, byte / 3, byte >> 2, (100 * (i % 8 + 1)) as i8].map(|byte| byte as u8);
        [bytes.to_vec(), short.to_le_bytes().into(), half.to_le_bytes().into()].concat()
    });
    assert_same(&run(&gpu(options()), shader, &[0u8; 160], 1), &Vec::from_iter(expected).concat(), "items");
}

#[test]
fn wide_atomics_sum_in_zeroed_shared_memory_under_the_memory_model() {
    let shader = glsl(
        "#pragma use_vulkan_memory_model
        layout(local_size_x = 24) in;
        layout(binding = 0) buffer Totals { uint64_t sum, greatest; };
        shared uint64_t partial = {};
        void main() {
            uint64_t value = uint64_t(sqrt(double(gl_GlobalInvocationID.x) * 1e24lf)) / 7;
            atomicAdd(partial, subgroupMax(value));
            barrier();
            if (gl_LocalInvocationIndex == 0) {
                atomicAdd(sum, partial, gl_ScopeDevice, gl_StorageSemanticsBuffer, gl_SemanticsRelease);
            }
            atomicMax(greatest, value);
        }",
    );
    let value = |i: u32| (f64::from(i) * 1e24).sqrt() as u64 / 7;
    assert_eq!(
        run(&gpu(options()), shader, &[0u64; 2], 10),
        [(0..240).map(|i| value(i | 7)).sum(), value(239)]
    );
}

#[test]
fn dot_products_extend_each_side_by_its_sign_and_saturate() {
    let gpu = gpu(options());
    let inputs = [0, 1, 0x7f7f_7f7f, 0x8080_8080, 0x7fff_ffff, 0xffff_ffff, 0x8000_00ff, 0x12c4_56f8_u32];
    for (op, signed) in [("SDot", [true, true]), ("SUDot", [true, false]), ("UDot", [false, false])] {
        let capabilities = "OpCapability DotProduct OpCapability DotProductInput4x8BitPacked";
        let body = format!("%result = Op{op}AccSat %uint %x %x %x PackedVectorFormat4x8Bit");
        let expected = inputs.map(|x| {
            let side = |byte: u8, signed| if signed { i32::from(byte as i8) } else { byte.into() };
            let dot: i32 =
                x.to_le_bytes().iter().map(|&byte| side(byte, signed[0]) * side(byte, signed[1])).sum();
            if signed[0] { dot.saturating_add(x as i32) as u32 } else { x.saturating_add(dot as u32) }
        });
        assert_eq!(run(&gpu, assembly(capabilities, "", "", &body), &inputs, 1), expected, "{op}");
    }
}

#[test]
fn rotation_stays_inside_its_cluster() {
    let shader = |cluster| {
        let capabilities = "OpCapability GroupNonUniformRotateKHR OpCapability ExpectAssumeKHR
            OpExtension \"SPV_KHR_subgroup_rotate\" OpExtension \"SPV_KHR_expect_assume\"";
        let body = format!(
            "%likely = OpExpectKHR %uint %x %zero
            %result = OpGroupNonUniformRotateKHR %uint %three %likely %three {cluster}"
        );
        assembly(capabilities, "", "", &body)
    };
    // Debian 12's layer knows neither extension.
    let (gpu, inputs) = (gpu(Options { validate: false, ..options() }), [0, 1, 2, 3, 4, 5, 6, 7]);
    assert_eq!(run(&gpu, shader(""), &inputs, 1), [3, 4, 5, 6, 7, 0, 1, 2]);
    assert_eq!(run(&gpu, shader("%four"), &inputs, 1), [3, 0, 1, 2, 7, 4, 5, 6]);
}

#[test]
fn a_double_is_rounded_to_a_half_only_once() {
    let shader = glsl(
        "layout(local_size_x = 4) in;
        layout(binding = 0) buffer Values { double values[]; };
        void main() { values[gl_LocalInvocationIndex] = double(float16_t(values[gl_LocalInvocationIndex])); }",
    );
    let found = run(&gpu(options()), shader, &[2_049.000_000_1, -2_050.999_999_9, 2049.0, 1e300], 1);
    assert_eq!(found, [2050.0, -2050.0, 2048.0, f64::INFINITY]);
}

#[test]
fn preserved_zeros_are_ordered_by_their_sign() {
    let shader = assembly(
        "OpCapability SignedZeroInfNanPreserve",
        "OpExecutionMode %main SignedZeroInfNanPreserve 32",
        "",
        "%a = OpBitcast %float %x %b = OpFNegate %float %a
        %least = OpExtInst %float %glsl FMin %a %b %result = OpBitcast %uint %least",
    );
    let inputs = [0.0, -0.0, 1.0, -1.0, 1e-45, 2.0, f32::INFINITY, -3.0].map(f32::to_bits);
    assert_eq!(run(&gpu(options()), shader, &inputs, 1), inputs.map(|bits| bits | 1 << 31));
}

#[test]
fn doubles_pass_through_tessellation_and_geometry_into_feedback() {
    let canvas = Canvas::on(gpu(Options { extensions: &[TRANSFORM_FEEDBACK], ..options() }), 1, |_| {});
    let shaders = [
        Shader::vertex(
            "layout(location = 0) out dvec3 given;
            void main() { given = dvec3(1, 2, 3) / (gl_VertexIndex + 7); }",
        ),
        Shader::control(
            "layout(vertices = 2) out;
            layout(location = 0) in dvec3 given[];
            layout(location = 0) out dvec3 swapped[];
            layout(location = 2) patch out double common_;
            void main() {
                swapped[gl_InvocationID] = given[1 - gl_InvocationID];
                common_ = given[0].y;
                gl_TessLevelOuter = float[](1, 1, 1, 1);
            }",
        ),
        Shader::evaluation(
            "layout(isolines) in;
            layout(location = 0) in dvec3 swapped[];
            layout(location = 2) patch in double common_;
            layout(location = 1) out dvec2 pair;
            void main() { pair = dvec2(swapped[int(gl_TessCoord.x)].z, common_); }",
        ),
        Shader::geometry(
            "layout(lines) in;
            layout(points, max_vertices = 1) out;
            layout(location = 1) in dvec2 pair[];
            layout(location = 0, xfb_buffer = 0, xfb_offset = 0) out dvec2 record;
            void main() { record = min(pair[0], pair[1]); EmitVertex(); }",
        ),
    ];
    let graphics = Graphics { patch_control_points: 2, ..unrasterized(Topology::PATCH_LIST, shaders) };
    let found = canvas.capture(&graphics, |commands| commands.draw(0..40, 0..1));
    let expected = (0..20).map(|patch| f64::from(2 * patch + 7)).map(|n| [3.0 / (n + 1.0), 2.0 / n]);
    assert_same(&found, &Vec::from_iter(expected.map(bytemuck::cast)), "records");
}

#[test]
fn each_invocation_picks_its_own_buffer_of_a_runtime_array() {
    let gpu = gpu(options());
    let buffers = [0; 3].map(|word: u32| gpu.buffer(&[word; 4]));
    let infos =
        buffers.map(|buffer| vk::DescriptorBufferInfo { buffer: buffer.handle, offset: 0, range: 16 });
    let shader = glsl(
        "layout(local_size_x = 12) in;
        layout(binding = 0) buffer Words { uint words[]; } buffers[];
        void main() { uint i = gl_LocalInvocationIndex; buffers[nonuniformEXT(i % 3)].words[i / 3] += i; }",
    );
    let set = gpu.set(&[Binding::Buffers(vk::DescriptorType::STORAGE_BUFFER, infos.into())]);
    let pipeline = gpu.compute(shader, &[set]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([1; 3]);
    });
    assert_eq!(buffers.map(|buffer| gpu.read::<u32>(buffer)), [[0, 3, 6, 9], [1, 4, 7, 10], [2, 5, 8, 11]]);
}

#[test]
fn a_demoted_invocation_still_feeds_derivatives_and_a_terminated_one_writes_nothing() {
    let canvas = Canvas::on(gpu(options()), 4, |_| {});
    let graphics = full_screen(
        "#extension GL_EXT_demote_to_helper_invocation : require
        #extension GL_EXT_terminate_invocation : require
        layout(location = 0) out vec4 result;
        void main() {
            if (gl_FragCoord.y > 2) terminateInvocation;
            if (int(gl_FragCoord.x) % 2 == 1) demote;
            result = vec4(dFdx(float(helperInvocationEXT())));
        }",
    );
    canvas.fill(&graphics);
    canvas.expect(|x, y| if y < 2 && x % 2 == 0 { WHITE } else { CLEAR });
}

#[test]
fn a_conversion_to_unsigned_saturates() {
    let shader = assembly("", "", "", "%number = OpBitcast %float %x %result = OpConvertFToU %uint %number");
    let inputs = [-1e30, -7.0, -0.5, 0.0, 2.75, 3e9, 5e9, f32::NAN].map(f32::to_bits);
    assert_eq!(run(&gpu(options()), shader, &inputs, 1), [0, 0, 0, 0, 2, 3_000_000_000, u32::MAX, 0]);
}

#[test]
fn the_sign_of_a_nan_is_zero_and_halves_turn_into_degrees_by_a_half() {
    let shader = glsl(
        "layout(local_size_x = 1) in;
        layout(binding = 0) buffer Values { float values[]; };
        void main() { values[0] = sign(values[0]); values[1] = float(degrees(float16_t(values[1]))); }",
    );
    // 63 times 57.28125 is 3608.7, and times the finer factor it is 3609.6.
    assert_eq!(run(&gpu(options()), shader, &[f32::NAN, 63.0], 1), [0.0, 3608.0]);
}
