//! What enters and leaves the graphics stages beyond 32-bit scalars, and their subgroups.

use ash::vk::{self, Format, PrimitiveTopology as Topology};
use harness::extensions::{ROBUSTNESS_2, TRANSFORM_FEEDBACK};
use harness::{Graphics, Options, Shader, VertexBuffer};

use crate::shader_features::{gpu, options};
use crate::support::canvas::Canvas;
use crate::support::capture::{RECORD, recording, unrasterized};
use crate::support::{WHITE, assert_same};

const SUBGROUPS: &str = "#extension GL_KHR_shader_subgroup_arithmetic : require
    #extension GL_KHR_shader_subgroup_quad : require\n";

fn feedback_canvas() -> Canvas {
    Canvas::on(gpu(Options { extensions: &[TRANSFORM_FEEDBACK], ..options() }), 1, |_| {})
}

fn one_attribute(format: Format, stride: u32) -> Vec<VertexBuffer> {
    vec![VertexBuffer { stride, rate: vk::VertexInputRate::VERTEX, attributes: vec![(format, 0)] }]
}

#[test]
fn an_attribute_of_doubles_fills_two_locations() {
    let canvas = feedback_canvas();
    let values = Vec::from_iter((0..80).map(|i| f64::from(i) / 3.0));
    for (format, count) in [(Format::R64G64B64_SFLOAT, 3), (Format::R64G64B64A64_SFLOAT, 4)] {
        let graphics = recording(
            &format!("layout(location = 0) in dvec{count} given;"),
            &format!("unpackDouble2x32(given.y), unpackDouble2x32(given[{count} - 1])"),
        );
        let graphics = Graphics { vertex_buffers: one_attribute(format, 8 * count as u32), ..graphics };
        let found = canvas.capture(&graphics, |commands| {
            commands.bind_vertices(0, canvas.gpu.buffer(&values));
            commands.draw(0..20, 0..1);
        });
        let expected =
            values.chunks(count).take(20).map(|vertex| bytemuck::cast([vertex[1], vertex[count - 1]]));
        assert_same(&found, &Vec::from_iter(expected), "records");
    }
}

#[test]
fn an_attribute_that_is_partly_past_the_end_reads_as_zeros() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, ROBUSTNESS_2], 1);
    let graphics = recording("layout(location = 0) in uvec4 given;", "given");
    let graphics = Graphics { vertex_buffers: one_attribute(Format::R16G16B16_UINT, 8), ..graphics };
    let found = canvas.capture(&graphics, |commands| {
        commands.bind_vertices(0, canvas.gpu.buffer(&[1u16, 2, 3, 4, 5, 6]));
        // The offset of the last would wrap round to zero.
        commands.bind_indices(canvas.gpu.buffer(&[0u32, 1, 1 << 29]), vk::IndexType::UINT32);
        commands.draw_indexed(0..3, 0, 0..1);
    });
    assert_eq!(found, [[1, 2, 3, 1], [0, 0, 0, 1], [0, 0, 0, 1]]);
}

#[test]
fn narrow_and_wide_scalars_reach_the_fragment_shader() {
    const TYPES: &str = "#extension GL_EXT_shader_explicit_arithmetic_types : require\n";
    let canvas = Canvas::on(gpu(options()), 4, |_| {});
    let vertex = Shader::vertex(&format!(
        "{TYPES}
        layout(location = 0) out f16vec2 place;
        layout(location = 1) flat out int16_t short_;
        layout(location = 2) flat out i64vec3 long_;
        void main() {{
            vec2 corner = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1);
            gl_Position = vec4(corner * 4 - 1, 0, 1);
            place = f16vec2(corner * 8);
            short_ = int16_t(gl_VertexIndex - 300);
            long_ = i64vec3(1, 2, gl_VertexIndex - 3) << 40;
        }}"
    ));
    let fragment = Shader::fragment(&format!(
        "{TYPES}
        layout(location = 0) in f16vec2 place;
        layout(location = 1) flat in int16_t short_;
        layout(location = 2) flat in i64vec3 long_;
        layout(location = 0) out f16vec4 result;
        void main() {{
            result = f16vec4(vec2(place) == gl_FragCoord.xy, short_ == -300s, long_.y == 2l << 40, long_.z == -3l << 40);
        }}"
    ));
    canvas.fill(&Graphics::new([vertex, fragment]));
    canvas.expect(|_, _| WHITE);
}

#[test]
fn a_subgroup_of_vertices_has_only_those_of_the_draw() {
    let canvas = feedback_canvas();
    let source = format!(
        "{SUBGROUPS} {RECORD}
        void main() {{
            record = uvec4(subgroupAdd(1), subgroupAdd(gl_VertexIndex), subgroupQuadBroadcast(gl_VertexIndex, 0), 0);
            gl_PointSize = 1.0;
        }}"
    );
    let vertex = Shader::glsl(vk::ShaderStageFlags::VERTEX, "vulkan1.1", &source);
    let found =
        canvas.capture(&unrasterized(Topology::POINT_LIST, [vertex]), |commands| commands.draw(0..11, 0..1));
    let expected = (0..11).map(|i| if i < 8 { [8, 28, i & !3, 0] } else { [3, 27, 8, 0] });
    assert_same(&found, &Vec::from_iter(expected), "records");
}
