//! Multiview: each draw and clear reaches the layers of the view mask, and every stage knows its view.

use ash::vk::{self, PrimitiveTopology as Topology};
use harness::extensions::{MESH_SHADER, MULTIVIEW};
use harness::{Graphics, Shader, command, vulkan};

use crate::support::canvas::Canvas;
use crate::support::capture::index_shader;
use crate::support::geometry::rect_2d;
use crate::support::{CLEAR, GREEN, WHITE, gpu_with, to_floats};

const VIEW_MASK: u32 = 0b10_1101;

/// `place()` is the pixel of the top row whose number is the view's.
const PLACE: &str = "
    #extension GL_EXT_multiview : require
    vec4 place() { return vec4((vec2(gl_ViewIndex, 0) + 0.5) / 4 - 1, 0, 1); }";

/// Checks a draw whose shaders put a point at `place()`, followed by a clear of the bottom row.
fn check(
    canvas: &Canvas,
    topology: Topology,
    mut shaders: Vec<Shader>,
    draw: impl FnOnce(&harness::Commands),
) {
    shaders.push(Shader::fragment(
        "#extension GL_EXT_multiview : require
        layout(location = 0) out vec4 result;
        void main() { result = vec4(gl_ViewIndex / 255.0, 0, 0, 1); }",
    ));
    let pipeline = canvas.pipeline(&Graphics { topology, patch_control_points: 1, ..Graphics::new(shaders) });
    let clear = vk::ClearAttachment::default()
        .aspect_mask(vk::ImageAspectFlags::COLOR)
        .clear_value(vk::ClearValue { color: vk::ClearColorValue { float32: to_floats(GREEN) } });
    let area = vk::ClearRect::default().rect(rect_2d([0, 7, 8, 8])).layer_count(1);
    canvas.render(|commands| {
        commands.bind(&pipeline);
        draw(commands);
        vulkan!(canvas.gpu.cmd_clear_attachments(commands.handle, &[clear], &[area]));
    });
    canvas.expect(|x, y| match (y / 8, y % 8) {
        (view, _) if VIEW_MASK >> view & 1 == 0 => WHITE,
        (view, 0) if x == view => [view as u8, 0, 0, 255],
        (_, 7) => GREEN,
        _ => CLEAR,
    });
}

#[test]
fn vertex_tessellation_and_geometry_shaders_run_for_each_view_of_the_mask() {
    let canvas = Canvas::layered(gpu_with(&[MULTIVIEW]), 8, 6, VIEW_MASK);
    let vertex =
        Shader::vertex(&format!("{PLACE} void main() {{ gl_Position = place(); gl_PointSize = 1.0; }}"));
    let control = Shader::control(
        "layout(vertices = 1) out; void main() { gl_TessLevelOuter[0] = gl_TessLevelOuter[1] = 1.0; }",
    );
    let evaluation = Shader::evaluation(&format!(
        "{PLACE} layout(isolines, point_mode) in; void main() {{ gl_Position = place(); }}"
    ));
    let geometry = Shader::geometry(&format!(
        "{PLACE}
        layout(points) in;
        layout(points, max_vertices = 1) out;
        void main() {{ gl_Position = place(); EmitVertex(); }}"
    ));
    for (topology, shaders) in [
        (Topology::POINT_LIST, vec![vertex]),
        (Topology::PATCH_LIST, vec![index_shader(), control, evaluation]),
        (Topology::POINT_LIST, vec![index_shader(), geometry]),
    ] {
        println!("up to {:?}", shaders[shaders.len() - 1].stage);
        check(&canvas, topology, shaders, |commands| commands.draw(0..1, 0..1));
    }
}

#[test]
fn mesh_shaders_run_for_each_view_of_the_mask() {
    let canvas = Canvas::layered(gpu_with(&[MESH_SHADER]), 8, 6, VIEW_MASK);
    let mesh = Shader::mesh(&format!(
        "#extension GL_EXT_mesh_shader : require
        {PLACE}
        layout(local_size_x = 1) in;
        layout(points, max_vertices = 1, max_primitives = 1) out;
        void main() {{
            SetMeshOutputsEXT(1, 1);
            gl_MeshVerticesEXT[0].gl_Position = place();
            gl_MeshVerticesEXT[0].gl_PointSize = 1.0;
            gl_PrimitivePointIndicesEXT[0] = 0;
        }}"
    ));
    check(&canvas, Topology::POINT_LIST, vec![mesh], |commands| {
        command!(commands, ext::mesh_shader::cmd_draw_mesh_tasks_ext(1, 1, 1));
    });
}
