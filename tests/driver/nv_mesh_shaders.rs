//! Task and mesh shaders in the form of `VK_NV_mesh_shader`.

use ash::vk::ShaderStageFlags as Stage;
use harness::extensions::{DRAW_INDIRECT_COUNT, DRAW_PARAMETERS, NV_MESH_SHADER};
use harness::{Commands, Graphics, Options, Shader, command};

use crate::support::canvas::{Canvas, flat_fragment};
use crate::support::geometry::within;
use crate::support::{self, CLEAR, NUMBERED, numbered, on_every_instruction_set};

/// A shader for a canvas of 16 pixels, in which `at` makes a position of pixels.
fn shader(stage: Stage, source: &str) -> Shader {
    let source = format!(
        "#version 460
        #extension GL_NV_mesh_shader : require
        {NUMBERED}
        vec4 at(vec2 pixels) {{ return vec4(pixels / 8 - 1, 0, 1); }}
        {source}"
    );
    Shader::glsl(stage, "vulkan1.1", &source)
}

/// A mesh shader that draws one point at a pixel, in the colour of a number.
fn point(declarations: &str, pixel: &str, number: &str) -> Shader {
    shader(
        Stage::MESH_NV,
        &format!(
            "layout(points, max_vertices = 1, max_primitives = 1) out;
            layout(location = 0) out vec4 color[];
            {declarations}
            void main() {{
                gl_PrimitiveCountNV = 1;
                gl_PrimitiveIndicesNV[0] = 0;
                gl_MeshVerticesNV[0].gl_Position = at(vec2({pixel}) + 0.5);
                gl_MeshVerticesNV[0].gl_PointSize = 1.0;
                color[0] = numbered({number});
            }}"
        ),
    )
}

fn paint(canvas: &Canvas, shaders: &[Shader], record: impl FnOnce(&Commands)) {
    let pipeline = canvas.pipeline(&Graphics::new([shaders, &[flat_fragment("color")]].concat()));
    canvas.render(|commands| {
        commands.bind(&pipeline);
        record(commands);
    });
}

fn draw(commands: &Commands, count: u32, first: u32) {
    command!(commands, nv::mesh_shader::cmd_draw_mesh_tasks_nv(count, first));
}

#[test]
fn the_three_commands_start_at_their_first_task() {
    let canvas = Canvas::using(&[NV_MESH_SHADER, DRAW_INDIRECT_COUNT, DRAW_PARAMETERS], 16);
    let mesh = [point("", "gl_WorkGroupID.x % 16, gl_DrawID", "gl_WorkGroupID.x")];
    let draws = [[3_u32, 5], [0, 1], [4, 16_000_002]];
    let expect = |draws: &[[u32; 2]]| {
        canvas.expect(|x, y| {
            let &[count, first] = draws.get(y as usize).unwrap_or(&[0; 2]);
            (first..first + count).find(|task| task % 16 == x).map_or(CLEAR, numbered)
        });
    };
    let (buffer, count) = (canvas.gpu.buffer(&draws).handle, canvas.gpu.buffer(&[2_u32]).handle);
    paint(&canvas, &mesh, |commands| draw(commands, 3, 5));
    expect(&draws[..1]);
    paint(&canvas, &mesh, |commands| {
        command!(commands, nv::mesh_shader::cmd_draw_mesh_tasks_indirect_nv(buffer, 0, 3, 8))
    });
    expect(&draws);
    paint(&canvas, &mesh, |commands| {
        command!(commands, nv::mesh_shader::cmd_draw_mesh_tasks_indirect_count_nv(buffer, 0, count, 0, 3, 8));
    });
    expect(&draws[..2]);
}

#[test]
fn any_invocation_of_a_task_sets_its_count_and_its_outputs() {
    on_every_instruction_set(|| {
        let canvas = Canvas::using(&[NV_MESH_SHADER], 16);
        let block = "Payload { uint row; vec3 unused; uint numbers[16]; } payload;";
        let task = shader(
            Stage::TASK_NV,
            &format!(
                "layout(local_size_x = 32) in;
                taskNV out {block}
                void main() {{
                    uint id = gl_LocalInvocationID.x;
                    if (id < 16) payload.numbers[id] = 100 * gl_WorkGroupID.x + id;
                    if (id == 31) gl_TaskCountNV = gl_WorkGroupID.x;
                    barrier();
                    if (id == 3) payload.row = gl_TaskCountNV + 1;
                }}"
            ),
        );
        let mesh = point(
            &format!("taskNV in {block}"),
            "gl_WorkGroupID.x, payload.row",
            "payload.numbers[gl_WorkGroupID.x]",
        );
        paint(&canvas, &[task, mesh], |commands| draw(commands, 9, 4));
        canvas.expect(
            |x, y| if (5..14).contains(&y) && x < y - 1 { numbered(100 * (y - 1) + x) } else { CLEAR },
        );
    });
}

#[test]
fn a_mesh_shader_reads_back_its_outputs_and_writes_packed_indices() {
    on_every_instruction_set(|| {
        let canvas = Canvas::using(&[NV_MESH_SHADER], 16);
        let mesh = shader(
            Stage::MESH_NV,
            "layout(local_size_x = 32) in;
            layout(triangles, max_vertices = 32, max_primitives = 4) out;
            layout(location = 0) out vec4 color[];
            layout(location = 1) out uint unconsumed[];
            void main() {
                uint id = gl_LocalInvocationID.x;
                unconsumed[31 - id] = 7;
                gl_MeshVerticesNV[31 - id].gl_Position = at(vec2(2, 3) + vec2(id & 1, id >> 1 & 1) * vec2(9, 5));
                if (id == 20) {
                    writePackedPrimitiveIndices4x8NV(0, 0x1e1d1e1f);
                    writePackedPrimitiveIndices4x8NV(4, 0x00001c1d);
                    gl_PrimitiveCountNV = 1;
                }
                barrier();
                color[id] = numbered(unconsumed[id] + gl_PrimitiveIndicesNV[5]);
                barrier();
                if (id == 1) gl_PrimitiveCountNV += 1;
            }",
        );
        paint(&canvas, &[mesh], |commands| draw(commands, 1, 0));
        canvas.expect(|x, y| if within([2, 3, 11, 8], x, y) { numbered(7 + 0x1c) } else { CLEAR });
    });
}

#[test]
fn each_view_takes_its_element_of_the_arrays_over_views() {
    // The validation layer asks for an extension that the arrays do not need.
    let gpu = harness::Gpu::new(Options { validate: false, ..support::options_with(&[NV_MESH_SHADER]) });
    let canvas = Canvas::layered(gpu, 16, 3, 0b101);
    let mesh = shader(
        Stage::MESH_NV,
        "layout(points, max_vertices = 1, max_primitives = 1) out;
        layout(location = 0) perviewNV out vec4 color[][gl_MaxMeshViewCountNV];
        void main() {
            gl_PrimitiveCountNV = 1;
            gl_PrimitiveIndicesNV[0] = 0;
            gl_MeshVerticesNV[0].gl_PointSize = 1.0;
            for (uint i = 0; i < gl_MeshViewCountNV; i++) {
                gl_MeshVerticesNV[0].gl_PositionPerViewNV[i] = at(vec2(gl_MeshViewIndicesNV[i], 0) + 0.5);
                color[0][i] = numbered(gl_MeshViewIndicesNV[i]);
            }
        }",
    );
    paint(&canvas, &[mesh], |commands| draw(commands, 1, 0));
    canvas.expect(|x, y| (y / 16 != 1).then(|| if [x, y % 16] == [y / 16, 0] { numbered(x) } else { CLEAR }));
}

#[test]
fn counts_and_indices_out_of_range_draw_only_what_the_shader_declares() {
    let gpu = harness::Gpu::new(Options { validate: false, ..support::options_with(&[NV_MESH_SHADER]) });
    let canvas = Canvas::on(gpu, 16, |_| {});
    let mesh = shader(
        Stage::MESH_NV,
        "layout(points, max_vertices = 1, max_primitives = 2) out;
        layout(location = 0) out vec4 color[];
        void main() {
            uint far = 1000000 + gl_WorkGroupID.x;
            gl_PrimitiveCountNV = far;
            gl_PrimitiveIndicesNV[0] = far;
            gl_PrimitiveIndicesNV[far] = 1;
            gl_MeshVerticesNV[0].gl_Position = at(vec2(0.5));
            gl_MeshVerticesNV[0].gl_PointSize = 1.0;
            color[0] = numbered(1) + color[far];
        }",
    );
    paint(&canvas, &[mesh], |commands| {
        [[1, 0], [u32::MAX, 0], [9, u32::MAX]]
            .into_iter()
            .for_each(|[count, first]| draw(commands, count, first))
    });
    canvas.expect(|x, y| if [x, y] == [0, 0] { numbered(1) } else { CLEAR });
}
