//! Cluster culling shaders: each picture is that of the plain draws that the clusters stand for.
//!
//! No compiler knows this stage, and the assembler knows none of its names, so they stand here as numbers.

use ash::vk::{self, PrimitiveTopology as Topology};
use fastrand::Rng;
use harness::extensions::{CLUSTER_CULLING, DRAW_PARAMETERS};
use harness::{ALPHA_BLEND, Binding, Commands, Graphics, Shader, command};

use crate::support::canvas::{Canvas, flat, flat_fragment};
use crate::support::query::Query;
use crate::support::{CLEAR, NUMBERED, assert_same, numbered, under_every_setting};

const EXECUTION_MODEL: u32 = 6272;
const CAPABILITY: u32 = 6273;
const INDEX_COUNT: u32 = 6274;
const VERTEX_COUNT: u32 = 6275;
const INSTANCE_COUNT: u32 = 6276;
const FIRST_INDEX: u32 = 6277;
const FIRST_VERTEX: u32 = 6278;
const VERTEX_OFFSET: u32 = 6279;
const FIRST_INSTANCE: u32 = 6280;
const CLUSTER_ID: u32 = 6281;
/// The whole instruction: a length of one word, and the opcode.
const DISPATCH_CLUSTER: u32 = 1 << 16 | 6282;

/// The invocations in a workgroup, which fill no whole number of vectors, and the most clusters from each.
const INVOCATIONS: u32 = 21;
const ROUNDS: u32 = 3;

/// Whether it survives, then its count, instance count, first, first instance, ID and vertex offset.
type Cluster = [u32; 7];

/// Reads a [`Cluster`] in each round and dispatches it, until it meets one that does not survive.
///
/// The buffer is ordered by workgroup, round and invocation, which is the order that clusters are drawn in.
fn culling_shader(indexed: bool) -> Shader {
    let built_ins: &[u32] = match indexed {
        true => &[INDEX_COUNT, INSTANCE_COUNT, FIRST_INDEX, FIRST_INSTANCE, CLUSTER_ID, VERTEX_OFFSET],
        false => &[VERTEX_COUNT, INSTANCE_COUNT, FIRST_VERTEX, FIRST_INSTANCE, CLUSTER_ID],
    };
    let each = |line: fn(u32, u32) -> String| -> String {
        (1..).zip(built_ins).map(|(word, &id)| line(word, id)).collect()
    };
    let interface = each(|word, _| format!(" %output{word}"));
    let decorations = each(|word, built_in| format!("OpDecorate %output{word} BuiltIn !{built_in}\n"));
    let variables = each(|word, _| {
        format!("%output{word} = OpVariable %output Output\n%word{word} = OpConstant %uint {word}\n")
    });
    let stores = each(|word, _| {
        format!(
            "%place{word} = OpAccessChain %stored %buffer %zero %cluster %word{word}
            %value{word} = OpLoad %uint %place{word}
            OpStore %output{word} %value{word}\n"
        )
    });
    let source = format!(
        r#"OpCapability Shader
        OpCapability !{CAPABILITY}
        OpExtension "SPV_HUAWEI_cluster_culling_shader"
        OpMemoryModel Logical GLSL450
        OpEntryPoint !{EXECUTION_MODEL} %main "main" %group_id %local_id {interface}
        OpExecutionMode %main LocalSize {INVOCATIONS} 1 1
        OpDecorate %group_id BuiltIn WorkgroupId
        OpDecorate %local_id BuiltIn LocalInvocationId
        OpDecorate %words ArrayStride 4
        OpDecorate %clusters ArrayStride 28
        OpDecorate %block Block
        OpMemberDecorate %block 0 Offset 0
        OpMemberDecorate %block 0 NonWritable
        OpDecorate %buffer DescriptorSet 0
        OpDecorate %buffer Binding 0
        {decorations}
        %void = OpTypeVoid
        %function = OpTypeFunction %void
        %bool = OpTypeBool
        %uint = OpTypeInt 32 0
        %uvec3 = OpTypeVector %uint 3
        %zero = OpConstant %uint 0
        %one = OpConstant %uint 1
        %seven = OpConstant %uint 7
        %rounds = OpConstant %uint {ROUNDS}
        %invocations = OpConstant %uint {INVOCATIONS}
        %words = OpTypeArray %uint %seven
        %clusters = OpTypeRuntimeArray %words
        %block = OpTypeStruct %clusters
        %storage = OpTypePointer StorageBuffer %block
        %stored = OpTypePointer StorageBuffer %uint
        %input = OpTypePointer Input %uvec3
        %output = OpTypePointer Output %uint
        %buffer = OpVariable %storage StorageBuffer
        %group_id = OpVariable %input Input
        %local_id = OpVariable %input Input
        {variables}
        %main = OpFunction %void None %function
        %entry = OpLabel
        %id = OpLoad %uvec3 %group_id
        %local = OpLoad %uvec3 %local_id
        %group = OpCompositeExtract %uint %id 0
        %invocation = OpCompositeExtract %uint %local 0
        %first_turn = OpIMul %uint %group %rounds
        OpBranch %loop

        %loop = OpLabel
        %round = OpPhi %uint %zero %entry %next_round %continue
        %turn = OpIAdd %uint %first_turn %round
        %first_cluster = OpIMul %uint %turn %invocations
        %cluster = OpIAdd %uint %first_cluster %invocation
        %flag_place = OpAccessChain %stored %buffer %zero %cluster %zero
        %flag = OpLoad %uint %flag_place
        %survives = OpINotEqual %bool %flag %zero
        OpLoopMerge %end %continue None
        OpBranchConditional %survives %body %end

        %body = OpLabel
        {stores}
        OpBranch %continue

        %continue = OpLabel
        !{DISPATCH_CLUSTER}
        %next_round = OpIAdd %uint %round %one
        %more = OpULessThan %bool %next_round %rounds
        OpBranchConditional %more %loop %end

        %end = OpLabel
        OpReturn
        OpFunctionEnd"#
    );
    Shader::assembly(vk::ShaderStageFlags::CLUSTER_CULLING_HUAWEI, "vulkan1.1", &source)
}

/// Blended, so that order shows. A cluster's ID arrives as the draw index, and a plain draw's is pushed.
fn shading(topology: Topology) -> Graphics<'static> {
    let vertex = Shader::vertex(&format!(
        "#version 460
        layout(push_constant) uniform Constants {{ uint id; }};
        layout(location = 0) in vec4 position;
        layout(location = 1) in vec4 tint;
        layout(location = 0) out vec4 color;
        {NUMBERED}
        void main() {{
            gl_Position = position + vec4(gl_InstanceIndex / 32.0, 0, 0, 0);
            color = vec4(tint.r, numbered(id + gl_DrawID).gb, 0.6);
        }}"
    ));
    Graphics { shaders: vec![vertex, flat_fragment("color")], topology, blend: vec![ALPHA_BLEND], ..flat() }
}

fn random_clusters(random: &mut Rng, workgroups: u32) -> Vec<Cluster> {
    let mut clusters: Vec<Cluster> = Vec::new();
    for number in 0..workgroups * ROUNDS * INVOCATIONS {
        let alive = (number / INVOCATIONS).is_multiple_of(ROUNDS)
            || clusters[(number - INVOCATIONS) as usize][0] != 0;
        let survives = u32::from(alive && random.u8(..4) != 0);
        // A few are larger than a batch.
        let count = if number % 200 == 7 { 3300 } else { random.u32(..20) };
        clusters.push([
            survives,
            count,
            random.u32(..3),
            random.u32(..600),
            random.u32(..4),
            random.u32(..9999),
            random.u32(..90),
        ]);
    }
    clusters
}

/// Compares what `launch` draws, which must be `workgroups` in all, with the plain draws.
fn check(
    canvas: &Canvas,
    topology: Topology,
    indexed: bool,
    workgroups: u32,
    launch: impl FnOnce(&Commands),
) {
    let (gpu, mut random) = (&canvas.gpu, Rng::with_seed(8));
    let mut point = [32.0; 2];
    let mut vertex = |number| {
        point = point.map(|pixels: f32| (pixels + 8.0 * random.f32() - 4.0).clamp(0.0, 64.0));
        canvas.vertex(point, 0.5, numbered(number))
    };
    let vertices = gpu.buffer(&Vec::from_iter((0..4100).map(&mut vertex)));
    let indices = gpu.buffer(&Vec::from_iter((0..4000).map(|place| place + random.u16(..4))));
    let clusters = random_clusters(&mut random, workgroups);

    let mut culling = shading(topology);
    culling.shaders.insert(0, culling_shader(indexed));
    culling.sets = vec![gpu.set(&[Binding::storage(gpu.buffer(&clusters))])];
    let [plain, culling] = [shading(topology), culling].map(|graphics| canvas.pipeline(&graphics));
    let bind = |commands: &Commands, pipeline| {
        commands.bind(pipeline);
        commands.push(pipeline, &0u32);
        commands.bind_vertices(0, vertices);
        commands.bind_indices(indices, vk::IndexType::UINT16);
    };

    canvas.render(|commands| {
        bind(commands, &plain);
        for &[_, count, instance_count, first, first_instance, id, offset] in
            clusters.iter().filter(|cluster| cluster[0] != 0)
        {
            let (range, instances) = (first..first + count, first_instance..first_instance + instance_count);
            commands.push(&plain, &id);
            match indexed {
                true => commands.draw_indexed(range, offset as i32, instances),
                false => commands.draw(range, instances),
            }
        }
    });
    let expected = gpu.pixels(&canvas.target);
    assert!(expected.iter().filter(|&&pixel| pixel != CLEAR).count() > 300, "too little was drawn");

    canvas.render(|commands| {
        bind(commands, &culling);
        launch(commands);
    });
    assert_same(&gpu.pixels(&canvas.target), &expected, &format!("{topology:?}, indexed {indexed}"));
}

fn canvas() -> Canvas {
    Canvas::using(&[CLUSTER_CULLING, DRAW_PARAMETERS], 64)
}

/// The limits allow workgroups along x alone.
fn draw(commands: &Commands, workgroups: u32) {
    command!(commands, huawei::cluster_culling_shader::cmd_draw_cluster_huawei(workgroups, 1, 1));
}

#[test]
fn surviving_clusters_are_drawn_with_their_ids_indexed_or_not() {
    let canvas = canvas();
    for topology in [Topology::TRIANGLE_LIST, Topology::TRIANGLE_STRIP, Topology::LINE_STRIP] {
        for indexed in [false, true] {
            check(&canvas, topology, indexed, 12, |commands| {
                draw(commands, 0);
                draw(commands, 12);
            });
        }
    }
}

#[test]
fn an_indirect_draw_reads_its_workgroup_counts_when_it_runs() {
    let canvas = canvas();
    for indexed in [false, true] {
        let counts = canvas.gpu.buffer(&[0u32; 7]);
        check(&canvas, Topology::TRIANGLE_LIST, indexed, 6, |commands| {
            command!(
                commands,
                huawei::cluster_culling_shader::cmd_draw_cluster_indirect_huawei(counts.handle, 16)
            );
            canvas.gpu.write(counts, &[1u32, 1, 1, 1, 6, 1, 1]);
        });
    }
}

#[test]
fn clusters_keep_the_order_of_workgroups_then_dispatches_then_invocations() {
    under_every_setting(|| check(&canvas(), Topology::TRIANGLE_LIST, true, 9, |commands| draw(commands, 9)));
}

#[test]
fn a_query_counts_the_invocations() {
    let canvas = canvas();
    let query = Query::statistics(
        &canvas.gpu,
        vk::QueryPipelineStatisticFlags::CLUSTER_CULLING_SHADER_INVOCATIONS_HUAWEI,
    );
    check(&canvas, Topology::TRIANGLE_LIST, false, 4, |commands| {
        query.around(commands, || draw(commands, 4))
    });
    assert_eq!(query.result(&canvas.gpu), [u64::from(4 * INVOCATIONS)]);
}
