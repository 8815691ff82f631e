//! Untyped pointers, which let a shader read the same memory as several types.

use ash::vk;
use harness::extensions::{EXPLICIT_WORKGROUP_LAYOUT, UNTYPED_POINTERS};
use harness::{Binding, Shader};

use crate::support::gpu_with;

/// The opcodes that Debian 12's assembler lacks.
const NEWER_OPCODES: [(&str, usize); 8] = [
    ("OpTypeUntypedPointerKHR", 4417),
    ("OpUntypedVariableKHR", 4418),
    ("OpUntypedAccessChainKHR", 4419),
    ("OpUntypedArrayLengthKHR", 4425),
    ("OpTypeBufferEXT", 5115),
    ("OpBufferPointerEXT", 5119),
    ("OpMemberDecorateIdEXT", 5127),
    ("OpConstantSizeOfEXT", 5129),
];

/// Assembles a compute shader of one invocation. A line that starts with a newer opcode has its operands in the order of
/// the binary form, with numbers for names.
pub fn assemble(decorations: &str, declarations: &str, body: &str) -> Shader {
    let source = format!(
        "OpCapability Shader
        OpCapability !4473
        OpCapability WorkgroupMemoryExplicitLayoutKHR
        OpExtension \"SPV_KHR_untyped_pointers\"
        OpExtension \"SPV_KHR_workgroup_memory_explicit_layout\"
        OpMemoryModel Logical GLSL450
        OpEntryPoint GLCompute %main \"main\"
        OpExecutionMode %main LocalSize 1 1 1
        OpDecorate %words ArrayStride 4
        OpDecorate %block Block
        OpMemberDecorate %block 0 Offset 0
        {decorations}
        %void = OpTypeVoid
        %function = OpTypeFunction %void
        %uint = OpTypeInt 32 0
        %float = OpTypeFloat 32
        %words = OpTypeRuntimeArray %uint
        %block = OpTypeStruct %words
        %zero = OpConstant %uint 0
        %one = OpConstant %uint 1
        %two = OpConstant %uint 2
        %three = OpConstant %uint 3
        OpTypeUntypedPointerKHR %pointer 12
        {declarations}
        %main = OpFunction %void None %function
        %entry = OpLabel
        {body}
        OpReturn
        OpFunctionEnd"
    );
    Shader::newer_assembly(vk::ShaderStageFlags::COMPUTE, "vulkan1.1", &NEWER_OPCODES, &source)
}

/// Runs a shader whose untyped `%buffer` is bound to all but the last of these words, and gives them all.
fn run(declarations: &str, body: &str, words: &[u32]) -> Vec<u32> {
    let gpu = gpu_with(&[EXPLICIT_WORKGROUP_LAYOUT, UNTYPED_POINTERS]);
    let shader = assemble(
        "OpDecorate %buffer DescriptorSet 0
        OpDecorate %buffer Binding 0",
        &format!("OpUntypedVariableKHR %pointer %buffer 12 %block\n{declarations}"),
        body,
    );
    let buffer = gpu.buffer(words);
    let bound = Binding::range(vk::DescriptorType::STORAGE_BUFFER, buffer, 0, buffer.size as u64 - 4);
    let pipeline = gpu.compute(shader, &[gpu.set(&[bound])]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([1; 3]);
    });
    gpu.read(buffer)
}

#[test]
fn each_instruction_gives_the_memory_its_own_type() {
    let body = "
        OpUntypedAccessChainKHR %pointer %second %block %buffer %zero %one
        OpUntypedAccessChainKHR %pointer %third %block %buffer %zero %two
        OpUntypedAccessChainKHR %pointer %fourth %block %buffer %zero %three
        %floats = OpLoad %pair %buffer
        %product = OpDot %float %floats %floats
        OpStore %second %product
        OpUntypedArrayLengthKHR %uint %length %block %buffer 0
        %old = OpAtomicIAdd %uint %third %one %zero %length
        OpStore %fourth %old";
    let [three, four, product] = [3.0, 4.0, 25.0].map(f32::to_bits);
    assert_eq!(
        run("%pair = OpTypeVector %float 2", body, &[three, four, 100, 0, 9]),
        [three, product, 104, 100, 9]
    );
}

#[test]
fn a_sized_copy_moves_its_bytes_and_stops_at_the_end_of_the_buffer() {
    let body = "
        OpUntypedAccessChainKHR %pointer %third %block %buffer %zero %two
        OpCopyMemorySized %third %buffer %size";
    let words = [0x1111_1111, 0x2222_2222, 0x3333_3333, 0x4444_4444, 9];
    let copied = |size: u32| run(&format!("%size = OpConstant %uint {size}"), body, &words);
    assert_eq!(copied(0), words);
    assert_eq!(copied(6), [words[0], words[1], words[0], 0x4444_2222, 9]);
    assert_eq!(copied(4000), [words[0], words[1], words[0], words[1], 9]);
}

#[test]
fn a_type_that_is_larger_than_the_buffer_does_not_reach_past_it() {
    let declarations = "
        %quad = OpTypeVector %uint 4
        %ones = OpConstantComposite %quad %one %one %one %one
        %far = OpConstant %uint 500000000";
    let body = "
        OpUntypedAccessChainKHR %pointer %outside %block %buffer %zero %far
        OpStore %outside %ones
        OpStore %buffer %ones";
    assert_eq!(run(declarations, body, &[7, 7, 7, 9])[3], 9);
}

#[test]
fn only_the_workgroup_blocks_that_say_so_share_their_memory() {
    let gpu = gpu_with(&[EXPLICIT_WORKGROUP_LAYOUT, UNTYPED_POINTERS]);
    let shader = assemble(
        "OpDecorate %buffer DescriptorSet 0
        OpDecorate %buffer Binding 0
        OpDecorate %cell Block
        OpMemberDecorate %cell 0 Offset 0
        OpDecorate %first Aliased
        OpDecorate %second Aliased",
        "%cell = OpTypeStruct %uint
        %pair = OpTypeVector %uint 2
        OpTypeUntypedPointerKHR %shared 4
        OpUntypedVariableKHR %pointer %buffer 12 %block
        OpUntypedVariableKHR %shared %apart 4 %cell
        OpUntypedVariableKHR %shared %first 4 %cell
        OpUntypedVariableKHR %shared %second 4 %cell",
        "OpStore %apart %one
        OpStore %first %two
        OpStore %second %three
        %kept = OpLoad %uint %apart
        %replaced = OpLoad %uint %first
        %both = OpCompositeConstruct %pair %kept %replaced
        OpStore %buffer %both",
    );
    let buffer = gpu.buffer(&[0_u32; 2]);
    let pipeline = gpu.compute(shader, &[gpu.set(&[Binding::storage(buffer)])]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([1; 3]);
    });
    assert_eq!(gpu.read::<u32>(buffer), [1, 3]);
}
