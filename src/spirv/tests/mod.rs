//! Compiles shaders with `glslangValidator` and `spirv-as`, and runs them on the interpreter.

mod execution;
mod refusal;
mod stages;
mod subgroup;
mod transform_feedback;
mod usage;

use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use super::environment::{Descriptor, Environment, ImageOperation, Resources, Slot, Stage};
use super::{Model, ShaderEntry};
use crate::jit::ir::Function;
use crate::jit::{self, Builder, Isa, Memory, Stability, Type, Val};

const LANES: usize = 16;
const BUFFER_WORDS: usize = 256;

/// Runs a tool that reads source on standard input and writes the file after `-o`.
fn run_tool(tool: &str, arguments: &[&str], source: &str) -> Vec<u32> {
    static FILES: AtomicU32 = AtomicU32::new(0);
    let name = format!("lapilli-{}-{}.spv", std::process::id(), FILES.fetch_add(1, Ordering::Relaxed));
    let path = std::env::temp_dir().join(name);
    let mut command = Command::new(tool);
    command.args(arguments).arg("-o").arg(&path).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap_or_else(|error| panic!("{tool}: {error}"));
    child.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    let bytes = std::fs::read(&path).unwrap();
    std::fs::remove_file(path).unwrap();
    bytes.chunks(4).map(|word| u32::from_le_bytes(word.try_into().unwrap())).collect()
}

fn glsl(stage: &str, source: &str) -> Vec<u32> {
    run_tool("glslangValidator", &["-V", "--stdin", "-S", stage], &format!("#version 450\n{source}"))
}

/// Compiles GLSL to SPIR-V 1.4, which subgroups and mesh shaders need.
fn glsl_1_4(stage: &str, source: &str) -> Vec<u32> {
    let arguments = ["-V", "--target-env", "spirv1.4", "--stdin", "-S", stage];
    run_tool("glslangValidator", &arguments, &format!("#version 450\n{source}"))
}

/// A compute shader that stores `f` of each invocation's index at that index of its buffer.
fn compute(declarations: &str) -> Vec<u32> {
    let source = format!(
        "#extension GL_EXT_shader_explicit_arithmetic_types : enable
        layout(local_size_x = {LANES}) in;
        layout(binding = 0) buffer Data {{ int data[]; }};
        {declarations}
        void main() {{ data[gl_LocalInvocationIndex] = f(int(gl_LocalInvocationIndex)); }}"
    );
    glsl("comp", &source)
}

/// Assembles a shader like [`compute`]'s. `body` goes on in block `%entry`, reads `%i`, and ends having defined `%result`.
fn assembly(body: &str) -> Vec<u32> {
    let source = format!(
        "OpCapability Shader
        OpCapability Int64
        OpMemoryModel Logical GLSL450
        OpEntryPoint GLCompute %main \"main\" %index
        OpExecutionMode %main LocalSize {LANES} 1 1
        OpDecorate %index BuiltIn LocalInvocationIndex
        OpDecorate %group BufferBlock
        %group = OpDecorationGroup
        OpGroupDecorate %group %Data
        OpMemberDecorate %Data 0 Offset 0
        OpDecorate %ints ArrayStride 4
        %void = OpTypeVoid %signature = OpTypeFunction %void %bool = OpTypeBool %int = OpTypeInt 32 1
        %long = OpTypeInt 64 0 %ints = OpTypeRuntimeArray %int %Data = OpTypeStruct %ints
        %input = OpTypePointer Input %int %block = OpTypePointer Uniform %Data
        %element = OpTypePointer Uniform %int
        %index = OpVariable %input Input %data = OpVariable %block Uniform
        %zero = OpConstant %int 0 %one = OpConstant %int 1 %five = OpConstant %int 5
        %main = OpFunction %void None %signature
        %entry = OpLabel
        %i = OpLoad %int %index
        {body}
        %target = OpAccessChain %element %data %zero %i
        OpStore %target %result
        OpReturn
        OpFunctionEnd"
    );
    run_tool("spirv-as", &["--target-env", "spv1.0", "-"], &source)
}

fn read(words: &[u32]) -> Result<ShaderEntry, super::Error> {
    ShaderEntry::new(words, "main", Model::Compute, &[], false)
}

/// Every input follows from the lane's index, and every buffer is the one at the first argument.
struct Fixture<'b>(&'b Builder);

impl<'b> Stage<'b> for Fixture<'b> {
    fn load_input(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Val<'b> {
        match slot {
            Slot::BuiltIn { name: spirv::BuiltIn::SubgroupId, .. } => self.0.lane_index() >> 3,
            _ if ty == Type::Bool => self.0.lane_index().ne(0),
            _ => self.0.lane_index().bitcast(ty),
        }
    }

    fn workgroup_memory(&mut self) -> Option<Val<'b>> {
        Some(self.0.argument(1))
    }
}

impl<'b> Resources<'b> for Fixture<'b> {
    fn heap(&mut self, _: crate::resource::DescriptorHeap) -> Memory<'b> {
        self.push_constants()
    }

    fn push_constants(&mut self) -> Memory<'b> {
        Memory::of_application(self.0.argument(0), self.0.int(4 * BUFFER_WORDS as u32), Stability::Mutable)
    }

    fn buffer(&mut self, _: Descriptor<'b>) -> Memory<'b> {
        self.push_constants()
    }

    fn image(&mut self, _: &ImageOperation<'b>) -> [Val<'b>; 4] {
        unreachable!("the shaders that run have no images")
    }

    fn texel_pointer(&mut self, _: &ImageOperation<'b>) -> (Memory<'b>, Val<'b>) {
        unreachable!("the shaders that run have no images")
    }
}

fn translate(program: &ShaderEntry, isa: Isa) -> Function {
    let builder = Builder::new("test", isa.lanes());
    let environment = Environment { stage: &mut Fixture(&builder), resources: &mut Fixture(&builder) };
    program.translate(&builder, environment);
    builder.finish()
}

/// Runs a program on a buffer whose words start as their own index, and gives the first of them.
fn run(program: &ShaderEntry) -> Vec<i32> {
    run_on(program, Isa::Interpreter)
}

/// Runs one vector of invocations, and gives a word for each.
fn run_on(program: &ShaderEntry, isa: Isa) -> Vec<i32> {
    const PADDING: usize = 16;
    let options = jit::Options { isa, ..jit::Options::default() };
    let compiled = jit::compile(translate(program, options.isa), &options);
    let mut buffer: Vec<i32> = (0..(BUFFER_WORDS + PADDING) as i32).collect();
    let mut workgroup = vec![0u64; program.usage().workgroup_bytes as usize / 8 + PADDING];
    let arguments = [buffer.as_mut_ptr() as u64, workgroup.as_mut_ptr() as u64, 0, 0];
    // SAFETY: both memories are as large as the shader is told, and padded.
    let outcome = unsafe { compiled.run(arguments, &mut jit::Scratch::default(), &AtomicU32::new(0)) };
    assert_eq!(outcome, jit::RunOutcome::Finished);
    buffer[..isa.lanes() as usize].to_vec()
}
