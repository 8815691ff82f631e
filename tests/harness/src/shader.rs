//! Shaders from source. `glslangValidator` and `spirv-as` run once for each text; the result is kept on disk.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::process::{Command, Stdio};

use ash::vk;

use crate::files::{scratch_folder, write_atomically};

/// The SPIR-V of one stage, whose entry point is `main`.
#[derive(Clone)]
pub struct Shader {
    pub stage: vk::ShaderStageFlags,
    pub code: Vec<u32>,
    /// The bits of the specialization constants, numbered from 0.
    pub constants: Vec<u32>,
}

impl Shader {
    pub fn vertex(source: &str) -> Self {
        Self::glsl(vk::ShaderStageFlags::VERTEX, "vulkan1.0", source)
    }

    pub fn fragment(source: &str) -> Self {
        Self::glsl(vk::ShaderStageFlags::FRAGMENT, "vulkan1.0", source)
    }

    pub fn compute(source: &str) -> Self {
        Self::glsl(vk::ShaderStageFlags::COMPUTE, "vulkan1.0", source)
    }

    pub fn control(source: &str) -> Self {
        Self::glsl(vk::ShaderStageFlags::TESSELLATION_CONTROL, "vulkan1.0", source)
    }

    pub fn evaluation(source: &str) -> Self {
        Self::glsl(vk::ShaderStageFlags::TESSELLATION_EVALUATION, "vulkan1.0", source)
    }

    pub fn geometry(source: &str) -> Self {
        Self::glsl(vk::ShaderStageFlags::GEOMETRY, "vulkan1.0", source)
    }

    pub fn task(source: &str) -> Self {
        Self::glsl(vk::ShaderStageFlags::TASK_EXT, "spirv1.4", source)
    }

    pub fn mesh(source: &str) -> Self {
        Self::glsl(vk::ShaderStageFlags::MESH_EXT, "spirv1.4", source)
    }

    /// A shader of a ray tracing pipeline, or one of any other stage that has ray queries.
    pub fn with_rays(stage: vk::ShaderStageFlags, source: &str) -> Self {
        let is_ray_stage = stage.as_raw() >= vk::ShaderStageFlags::RAYGEN_KHR.as_raw();
        let extension = if is_ray_stage { "GL_EXT_ray_tracing" } else { "GL_EXT_ray_query" };
        Self::glsl(stage, "vulkan1.2", &format!("#version 460\n#extension {extension} : require\n{source}"))
    }

    /// Compiles GLSL for an `environment` such as `vulkan1.3` or `spirv1.4`. `#version 450` is implied.
    pub fn glsl(stage: vk::ShaderStageFlags, environment: &str, source: &str) -> Self {
        let name = match stage {
            vk::ShaderStageFlags::VERTEX => "vert",
            vk::ShaderStageFlags::TESSELLATION_CONTROL => "tesc",
            vk::ShaderStageFlags::TESSELLATION_EVALUATION => "tese",
            vk::ShaderStageFlags::GEOMETRY => "geom",
            vk::ShaderStageFlags::FRAGMENT => "frag",
            vk::ShaderStageFlags::COMPUTE => "comp",
            vk::ShaderStageFlags::TASK_EXT => "task",
            vk::ShaderStageFlags::MESH_EXT => "mesh",
            vk::ShaderStageFlags::RAYGEN_KHR => "rgen",
            vk::ShaderStageFlags::INTERSECTION_KHR => "rint",
            vk::ShaderStageFlags::ANY_HIT_KHR => "rahit",
            vk::ShaderStageFlags::CLOSEST_HIT_KHR => "rchit",
            vk::ShaderStageFlags::MISS_KHR => "rmiss",
            vk::ShaderStageFlags::CALLABLE_KHR => "rcall",
            _ => panic!("GLSL has no {stage:?} stage"),
        };
        let version = if source.contains("#version") { "" } else { "#version 450\n" };
        let arguments = ["-V", "--target-env", environment, "--stdin", "-S", name];
        let code = translate("glslangValidator", &arguments, &format!("{version}{source}"));
        Self { stage, code, constants: Vec::new() }
    }

    /// Assembles SPIR-V for an `environment` such as `vulkan1.0`, without checking that it is valid.
    pub fn assembly(stage: vk::ShaderStageFlags, environment: &str, source: &str) -> Self {
        let code = translate("spirv-as", &["--target-env", environment, "-"], source);
        Self { stage, code, constants: Vec::new() }
    }

    /// Assembles SPIR-V with instructions that Debian 12's assembler lacks, whose opcodes are given. A line that starts with
    /// one has its operands in the order of the binary form, with numbers for names.
    pub fn newer_assembly(
        stage: vk::ShaderStageFlags,
        environment: &str,
        opcodes: &[(&str, usize)],
        source: &str,
    ) -> Self {
        // An `OpNop` ends the instruction before a raw word, which would take that word for an operand.
        let lines = source.lines().map(|line| {
            let (name, operands) = line.trim().split_once(' ').unwrap_or_default();
            match opcodes.iter().find(|(newer, _)| *newer == name) {
                Some((_, opcode)) => {
                    format!("OpNop !{} {operands}\n", (operands.split(' ').count() + 1) << 16 | opcode)
                }
                None => format!("{line}\n"),
            }
        });
        let mut shader = Self::assembly(stage, environment, &String::from_iter(lines));
        let mut place = 5;
        while let Some(&word) = shader.code.get(place) {
            match word {
                0x1_0000 => _ = shader.code.remove(place),
                _ => place += word as usize >> 16,
            }
        }
        shader
    }

    pub fn specialized(self, constants: &[u32]) -> Self {
        Self { constants: constants.to_vec(), ..self }
    }
}

fn translate(tool: &str, arguments: &[&str], source: &str) -> Vec<u32> {
    let mut hasher = DefaultHasher::new();
    (tool, arguments, source).hash(&mut hasher);
    let path = scratch_folder().join(format!("{:016x}.spv", hasher.finish()));
    if !path.exists() {
        write_atomically(&path, |partial| {
            let mut command = Command::new(tool);
            command.args(arguments).arg("-o").arg(partial);
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
            let mut child = command.spawn().unwrap_or_else(|error| panic!("cannot run {tool}: {error}"));
            child.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
            let output = child.wait_with_output().unwrap();
            let log = [output.stdout, output.stderr].concat();
            assert!(output.status.success(), "{tool}: {}\n{source}", String::from_utf8_lossy(&log));
        });
    }
    ash::util::read_spv(&mut fs::File::open(path).unwrap()).unwrap()
}
