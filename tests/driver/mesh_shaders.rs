//! Task and mesh shaders: their three commands, their outputs, their order and their queries.

use ash::vk::{self, QueryPipelineStatisticFlags as Statistic};
use harness::extensions::{DRAW_INDIRECT_COUNT, DRAW_PARAMETERS, MESH_SHADER};
use harness::{Commands, Graphics, Shader, command};

use crate::support::canvas::Canvas;
use crate::support::geometry::{rect_2d, within};
use crate::support::query::Query;
use crate::support::{CLEAR, NUMBERED, gpu_with, numbered, under_every_setting};

const HEADER: &str = "#version 460\n#extension GL_EXT_mesh_shader : require\n";

/// A mesh shader for a canvas of 16 pixels. Each primitive has a `color`, and `at` makes a position of pixels.
fn mesh(source: &str) -> Shader {
    Shader::mesh(&format!(
        "{HEADER} {NUMBERED}
        layout(location = 0) perprimitiveEXT out vec4 color[];
        vec4 at(vec2 pixels) {{ return vec4(pixels / 8 - 1, 0, 1); }}
        {source}"
    ))
}

/// Points, of which `put(i, pixel, number)` sets one.
fn points(source: &str) -> Shader {
    mesh(&format!(
        "layout(points, max_vertices = 40, max_primitives = 40) out;
        void put(uint i, uint pixel, uint number) {{
            gl_MeshVerticesEXT[i].gl_Position = at(vec2(pixel % 16, pixel / 16) + 0.5);
            gl_MeshVerticesEXT[i].gl_PointSize = 1.0;
            gl_PrimitivePointIndicesEXT[i] = i;
            color[i] = numbered(number);
        }}
        {source}"
    ))
}

fn graphics(mut shaders: Vec<Shader>) -> Graphics<'static> {
    let source = format!(
        "{HEADER}
        layout(location = 0) perprimitiveEXT flat in vec4 color;
        layout(location = 0) out vec4 result;
        void main() {{ result = color; }}"
    );
    shaders.push(Shader::glsl(vk::ShaderStageFlags::FRAGMENT, "spirv1.4", &source));
    Graphics::new(shaders)
}

fn draw(commands: &Commands, [x, y, z]: [u32; 3]) {
    command!(commands, ext::mesh_shader::cmd_draw_mesh_tasks_ext(x, y, z));
}

fn paint(canvas: &Canvas, graphics: &Graphics, record: impl FnOnce(&Commands)) {
    let pipeline = canvas.pipeline(graphics);
    canvas.render(|commands| {
        commands.bind(&pipeline);
        record(commands);
    });
}

#[test]
fn the_three_commands_launch_their_workgroups_and_number_their_draws() {
    let canvas = Canvas::using(&[MESH_SHADER, DRAW_INDIRECT_COUNT, DRAW_PARAMETERS], 16);
    let gpu = &canvas.gpu;
    // Each draw has four rows, and each z four columns.
    let graphics = graphics(vec![points(
        "layout(local_size_x = 1) in;
        void main() {
            SetMeshOutputsEXT(1, 1);
            uvec3 id = gl_WorkGroupID, all = gl_NumWorkGroups;
            put(0, 64 * gl_DrawID + 16 * id.y + 4 * id.z + id.x, all.x * all.y * all.z);
        }",
    )]);
    let expect = |draws: &[[u32; 3]]| {
        canvas.expect(|x, y| match draws.get(y as usize / 4) {
            Some(&[across, down, deep]) if x % 4 < across && y % 4 < down && x / 4 < deep => {
                numbered(across * down * deep)
            }
            _ => CLEAR,
        });
    };
    let draws = [[3, 2, 4], [2, 0, 2], [1, 4, 2], [4, 1, 1]];
    let buffer = gpu.buffer(&draws.map(|[x, y, z]| [9, x, y, z])).handle;

    paint(&canvas, &graphics, |commands| draw(commands, draws[0]));
    expect(&draws[..1]);
    paint(&canvas, &graphics, |commands| {
        command!(commands, ext::mesh_shader::cmd_draw_mesh_tasks_indirect_ext(buffer, 4, 4, 16))
    });
    expect(&draws);
    for (count, most) in [(3, 4), (9, 3), (0, 3)] {
        let counts = gpu.buffer(&[1, count]).handle;
        paint(&canvas, &graphics, |commands| {
            command!(
                commands,
                ext::mesh_shader::cmd_draw_mesh_tasks_indirect_count_ext(buffer, 4, counts, 4, most, 16)
            );
        });
        expect(&draws[..count.min(most) as usize]);
    }
}

/// A grid of 8 by 8 squares on shared vertices, whose triangles each run `per_primitive`.
fn grid(per_primitive: &str) -> Graphics<'static> {
    graphics(vec![mesh(&format!(
        "layout(local_size_x = 27) in;
        layout(triangles, max_vertices = 81, max_primitives = 128) out;
        // Left as it is, glslang's block has a shading rate, which would need another extension.
        perprimitiveEXT out gl_MeshPerPrimitiveEXT {{
            int gl_Layer, gl_ViewportIndex;
            bool gl_CullPrimitiveEXT;
        }} gl_MeshPrimitivesEXT[];
        void main() {{
            SetMeshOutputsEXT(81, 128);
            for (uint i = gl_LocalInvocationIndex; i < 81; i += 27) {{
                gl_MeshVerticesEXT[i].gl_Position = at(2 * vec2(i % 9, i / 9));
            }}
            for (uint i = gl_LocalInvocationIndex; i < 128; i += 27) {{
                uint square = i / 2;
                gl_PrimitiveTriangleIndicesEXT[i] = square + square / 8 + (i % 2 == 0 ? uvec3(0, 9, 1) : uvec3(1, 9, 10));
                color[i] = numbered(square);
                {per_primitive}
            }}
        }}"
    ))])
}

#[test]
fn triangles_share_vertices_have_outputs_of_their_own_and_can_be_culled() {
    let canvas = Canvas::using(&[MESH_SHADER], 16);
    let mut graphics = grid(
        "gl_MeshPrimitivesEXT[i].gl_CullPrimitiveEXT = square % 3 == 0;
        if (square % 5 == 0) gl_PrimitiveTriangleIndicesEXT[i] = square + square / 8 + uvec3(0, 1, 9);",
    );
    graphics.rasterization.cull_mode = vk::CullModeFlags::BACK;
    paint(&canvas, &graphics, |commands| draw(commands, [1; 3]));
    canvas.expect(|x, y| {
        Some(y / 2 * 8 + x / 2).filter(|square| square % 3 != 0 && square % 5 != 0).map_or(CLEAR, numbered)
    });
}

#[test]
fn each_primitive_chooses_its_layer_and_its_viewport() {
    let canvas = Canvas::layered(gpu_with(&[MESH_SHADER]), 16, 3, 0);
    let mut graphics = grid(
        "gl_MeshPrimitivesEXT[i].gl_Layer = int(square % 3);
        gl_MeshPrimitivesEXT[i].gl_ViewportIndex = int(square % 2);",
    );
    let areas = [[0, 0, 8, 8], [8, 8, 16, 16]];
    graphics.viewports = areas.map(rect_2d).into();
    paint(&canvas, &graphics, |commands| draw(commands, [1; 3]));
    canvas.expect(|x, y| {
        let square = y % 8 * 8 + x % 8;
        if square % 3 == y / 16 && within(areas[square as usize % 2], x, y % 16) {
            numbered(square)
        } else {
            CLEAR
        }
    });
}

#[test]
fn lines_join_the_vertices_that_they_name() {
    let canvas = Canvas::using(&[MESH_SHADER], 16);
    let lines = mesh(
        "layout(local_size_x = 16) in;
        layout(lines, max_vertices = 32, max_primitives = 16) out;
        void main() {
            uint i = gl_LocalInvocationIndex;
            SetMeshOutputsEXT(32, 11);
            gl_MeshVerticesEXT[i].gl_Position = at(vec2(-1, i + 0.5));
            gl_MeshVerticesEXT[31 - i].gl_Position = at(vec2(17, i + 0.5));
            if (i < 11) gl_PrimitiveLineIndicesEXT[i] = uvec2(i, 31 - i), color[i] = numbered(i);
        }",
    );
    paint(&canvas, &graphics(vec![lines]), |commands| draw(commands, [1; 3]));
    canvas.expect(|_, y| if y < 11 { numbered(y) } else { CLEAR });
}

/// Task `t` launches `t % 4` workgroups, which get a number from its payload. Each emits up to 40 points.
fn tasks_and_points() -> Graphics<'static> {
    let payload = "taskPayloadSharedEXT uint payload[20];";
    let task = Shader::task(&format!(
        "{HEADER} {payload}
        layout(local_size_x = 20) in;
        void main() {{
            payload[19 - gl_LocalInvocationIndex] = 4 * gl_WorkGroupID.x + 19 - gl_LocalInvocationIndex;
            EmitMeshTasksEXT(gl_WorkGroupID.x % 4, 1, 1);
        }}"
    ));
    let mesh = points(&format!(
        "{payload}
        layout(local_size_x = 40) in;
        void main() {{
            uint group = payload[gl_WorkGroupID.x], i = gl_LocalInvocationIndex;
            SetMeshOutputsEXT(group % 41, group % 41);
            if (i < group % 41) put(i, (group * 7 + i / 2) % 256, 40 * group + i);
        }}"
    ));
    graphics(vec![task, mesh])
}

/// The number of each mesh workgroup that this many tasks launch, in order.
fn groups(tasks: u32) -> impl Iterator<Item = u32> {
    (0..tasks).flat_map(|task| 4 * task..4 * task + task % 4)
}

#[test]
fn primitives_keep_the_order_of_tasks_then_workgroups_then_their_own() {
    under_every_setting(|| {
        let canvas = Canvas::using(&[MESH_SHADER], 16);
        paint(&canvas, &tasks_and_points(), |commands| draw(commands, [300, 1, 1]));
        let mut expected = [CLEAR; 256];
        for group in groups(300) {
            (0..group % 41)
                .for_each(|i| expected[(group * 7 + i / 2) as usize % 256] = numbered(40 * group + i));
        }
        canvas.expect(|x, y| expected[(16 * y + x) as usize]);
    });
}

#[test]
fn queries_count_invocations_and_primitives() {
    let canvas = Canvas::using(&[MESH_SHADER], 16);
    let gpu = &canvas.gpu;
    let invocations = Query::statistics(
        gpu,
        Statistic::TASK_SHADER_INVOCATIONS_EXT | Statistic::MESH_SHADER_INVOCATIONS_EXT,
    );
    let primitives = Query::new(gpu, vk::QueryType::MESH_PRIMITIVES_GENERATED_EXT);
    paint(&canvas, &tasks_and_points(), |commands| {
        invocations.around(commands, || primitives.around(commands, || draw(commands, [30, 1, 1])));
    });
    assert_eq!(invocations.result(gpu), [30 * 20, 40 * groups(30).count() as u64]);
    assert_eq!(primitives.result(gpu), [groups(30).map(|group| u64::from(group % 41)).sum()]);
}

#[test]
fn the_first_invocation_gives_the_counts() {
    let canvas = Canvas::using(&[MESH_SHADER], 16);
    let graphics = graphics(vec![points(
        "layout(local_size_x = 40) in;
        void main() {
            uint i = gl_LocalInvocationIndex, count = i == 0 ? 40 : 3;
            SetMeshOutputsEXT(count, count);
            put(i, i, i);
        }",
    )]);
    paint(&canvas, &graphics, |commands| draw(commands, [1; 3]));
    canvas.expect(|x, y| if 16 * y + x < 40 { numbered(16 * y + x) } else { CLEAR });
}
