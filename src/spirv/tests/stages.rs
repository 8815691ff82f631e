//! Tessellation, task, mesh and cluster culling shaders make the calls that their stages expect.

use spirv::{BuiltIn, ExecutionModel};

use super::{Fixture, glsl, glsl_1_4, run_tool};
use crate::jit::{Builder, Type, Val};
use crate::spirv::environment::{Environment, Qualifiers, Slot, Stage};
use crate::spirv::words::cluster;
use crate::spirv::{Model, ShaderEntry};

/// A call that a shader makes to its stage. Operands are given where they are constants.
#[derive(Debug, PartialEq)]
enum Call {
    Store(Slot, Option<u64>),
    MeshOutputs([Option<u64>; 2]),
    MeshTasks([Option<u64>; 3]),
    Cluster,
}

struct Recorder<'b>(&'b Builder, Vec<Call>);

impl<'b> Stage<'b> for Recorder<'b> {
    fn load_input(&mut self, slot: Slot, vertex: Option<Val<'b>>, ty: Type) -> Val<'b> {
        Fixture(self.0).load_input(slot, vertex, ty)
    }

    fn store_output(&mut self, slot: Slot, vertex: Option<Val<'b>>, _: Val<'b>) {
        self.1.push(Call::Store(slot, vertex.map(|vertex| vertex.known().unwrap())));
    }

    fn task_payload(&mut self) -> Option<Val<'b>> {
        Some(self.0.argument(2))
    }

    fn set_mesh_outputs(&mut self, vertices: Val<'b>, primitives: Val<'b>) {
        self.1.push(Call::MeshOutputs([vertices, primitives].map(Val::known)));
    }

    fn emit_mesh_tasks(&mut self, count: [Val<'b>; 3]) {
        self.1.push(Call::MeshTasks(count.map(Val::known)));
    }

    fn dispatch_cluster(&mut self) {
        self.1.push(Call::Cluster);
    }
}

fn record(words: &[u32], model: Model) -> (ShaderEntry, Vec<Call>) {
    let program = ShaderEntry::new(words, "main", model, &[], false).unwrap();
    let builder = Builder::new("test", 8);
    let mut stage = Recorder(&builder, Vec::new());
    program.translate(&builder, Environment { stage: &mut stage, resources: &mut Fixture(&builder) });
    (program, stage.1)
}

fn user(component: u32, qualifiers: Qualifiers, vertex: Option<u64>) -> Call {
    Call::Store(Slot::User { component, qualifiers }, vertex)
}

fn built_in(name: BuiltIn, element: u32, vertex: Option<u64>) -> Call {
    Call::Store(Slot::BuiltIn { name, element }, vertex)
}

#[test]
fn what_is_per_patch_has_no_vertex() {
    let source = "
        layout(vertices = 3) out;
        layout(location = 1) patch out float weights[2];
        void main() { gl_TessLevelOuter[2] = 1; barrier(); weights[1] = 2; }";
    let (program, calls) = record(&glsl("tesc", source), ExecutionModel::TessellationControl.into());
    let patch = Qualifiers { patch: true, ..Qualifiers::default() };
    assert_eq!(calls, [built_in(BuiltIn::TessLevelOuter, 2, None), user(8, patch, None)]);
    assert!(program.usage().has_barrier);
}

pub const TASK: &str = "#extension GL_EXT_mesh_shader : require
    layout(local_size_x = 4) in;
    taskPayloadSharedEXT vec3 payload[5];
    void main() { payload[gl_LocalInvocationIndex].x = 1; EmitMeshTasksEXT(2, gl_WorkGroupID.x, 3); }";

pub const MESH: &str = "#extension GL_EXT_mesh_shader : require
    layout(local_size_x = 4) in;
    layout(lines, max_vertices = 8, max_primitives = 4) out;
    taskPayloadSharedEXT vec3 payload[5];
    layout(location = 0) out float shade[];
    layout(location = 1) perprimitiveEXT out float tint[];
    void main() {
        SetMeshOutputsEXT(8, 4);
        shade[7] = payload[1].x;
        tint[3] = 1;
        gl_PrimitiveLineIndicesEXT[2] = uvec2(0, 1);
        gl_MeshPrimitivesEXT[1].gl_CullPrimitiveEXT = true;
    }";

#[test]
fn a_task_shader_emits_its_count_and_payload() {
    let (program, calls) = record(&glsl_1_4("task", TASK), Model::Task);
    assert_eq!(calls, [Call::MeshTasks([Some(2), None, Some(3)])]);
    assert_eq!(program.usage().payload_bytes, 60);
}

#[test]
fn mesh_outputs_are_indexed_by_vertex_or_primitive() {
    let (program, calls) = record(&glsl_1_4("mesh", MESH), Model::Mesh);
    let plain = Qualifiers::default();
    let expected = [
        Call::MeshOutputs([Some(8), Some(4)]),
        user(0, plain, Some(7)),
        user(4, Qualifiers { per_primitive: true, ..plain }, Some(3)),
        built_in(BuiltIn::PrimitiveLineIndicesEXT, 0, Some(2)),
        built_in(BuiltIn::PrimitiveLineIndicesEXT, 1, Some(2)),
        built_in(BuiltIn::CullPrimitiveEXT, 0, Some(1)),
    ];
    assert_eq!(calls, expected);
    assert_eq!(program.usage().payload_bytes, 60);
}

/// The assembler does not know cluster culling, so its numbers are written as raw words.
fn cluster_shader(model: Model) -> Vec<u32> {
    let source = format!(
        "OpCapability Shader
        OpMemoryModel Logical GLSL450
        OpEntryPoint !{} %main \"main\" %count %id
        OpExecutionMode %main LocalSize 4 1 1
        OpDecorate %count BuiltIn !6275
        OpDecorate %id BuiltIn !6281
        %void = OpTypeVoid %signature = OpTypeFunction %void %int = OpTypeInt 32 0
        %output = OpTypePointer Output %int %count = OpVariable %output Output %id = OpVariable %output Output
        %three = OpConstant %int 3
        %main = OpFunction %void None %signature
        %entry = OpLabel
        OpStore %count %three
        OpStore %id %three
        OpNop
        OpReturn
        OpFunctionEnd",
        model as u32
    );
    let mut words = run_tool("spirv-as", &["--target-env", "spv1.0", "-"], &source);
    let nop = words.len() - 3;
    words[nop] = cluster::DISPATCH;
    words
}

#[test]
fn a_cluster_is_described_by_components_and_then_dispatched() {
    let (program, calls) = record(&cluster_shader(Model::ClusterCulling), Model::ClusterCulling);
    let plain = Qualifiers::default();
    assert_eq!(calls, [user(1, plain, None), user(7, plain, None), Call::Cluster]);
    assert_eq!(program.usage().local_size, [4, 1, 1]);
    let error =
        ShaderEntry::new(&cluster_shader(Model::Compute), "main", Model::Compute, &[], false).err().unwrap();
    assert!(error.to_string().contains("another stage"), "{error}");
}
