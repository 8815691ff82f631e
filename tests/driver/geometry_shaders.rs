//! Geometry shaders: the vertices that they are given, and where their primitives go.

use ash::vk::{self, PrimitiveTopology as Topology, ProvokingVertexModeEXT as Provoking};
use harness::extensions::{LIST_RESTART, PROVOKING_VERTEX, TRANSFORM_FEEDBACK};
use harness::{Graphics, Shader};

use crate::support::canvas::{Canvas, flat_fragment};
use crate::support::capture::{
    RECORD, UNTOUCHED, bind_feedback, feedback, feedback_buffer, index_shader, unrasterized,
};
use crate::support::geometry::{TOPOLOGIES, corners, primitives, provoking_state, rect_2d, within};
use crate::support::query::Query;
use crate::support::{CLEAR, NUMBERED, assert_same, gpu_with, numbered};

/// Records each input vertex with its primitive's ID.
fn echo(topology: Topology) -> Graphics<'static> {
    let input = match primitives(topology, &[(); 6])[0].len() {
        1 => "points",
        2 => "lines",
        3 => "triangles",
        4 => "lines_adjacency",
        _ => "triangles_adjacency",
    };
    let geometry = Shader::geometry(&format!(
        "layout({input}) in;
        layout(points, max_vertices = 6) out;
        layout(location = 0) in uint index[];
        {RECORD}
        void main() {{
            for (int i = 0; i < index.length(); i++) {{
                record = uvec4(index[i], gl_PrimitiveIDIn, 0, 0);
                EmitVertex();
            }}
        }}"
    ));
    unrasterized(topology, [index_shader(), geometry])
}

/// What [`echo`] records for one instance of these runs of vertices.
fn echoed<'a>(topology: Topology, runs: impl IntoIterator<Item = &'a [u32]>) -> Vec<[u32; 4]> {
    let all = runs.into_iter().flat_map(|run| primitives(topology, run));
    (0..)
        .zip(all)
        .flat_map(|(id, vertices)| vertices.into_iter().map(move |index| [index, id, 0, 0]))
        .collect()
}

#[test]
fn each_topology_gives_the_vertices_of_its_equation_and_ids_restart_with_each_instance() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    for topology in TOPOLOGIES {
        let found = canvas.capture(&echo(topology), |commands| commands.draw(5..28, 0..2));
        let expected = echoed(topology, [&Vec::from_iter(5..28)[..]]).repeat(2);
        assert_same(&found, &expected, &format!("{topology:?}"));
    }
}

#[test]
fn a_strip_with_adjacency_has_its_only_first_middle_and_last_triangles_at_any_length() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    let topology = Topology::TRIANGLE_STRIP_WITH_ADJACENCY;
    // The long ones end just before, on and just after the edge of a batch of 1,024 triangles.
    for counts in [Vec::from_iter(0..16), vec![2050, 2052], vec![2054, 2057], vec![4102]] {
        let found = canvas.capture(&echo(topology), |commands| {
            counts.iter().for_each(|&count| commands.draw(0..count, 0..1));
        });
        let expected = counts.iter().flat_map(|&count| echoed(topology, [&Vec::from_iter(0..count)[..]]));
        assert_same(&found, &Vec::from_iter(expected), &format!("{counts:?} vertices"));
    }
}

#[test]
fn restart_ends_a_run_with_adjacency_and_leaves_the_primitive_id_counting() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, LIST_RESTART], 1);
    let runs = [6, 0, 5, 9, 10, 2034, 12, 7, 2061].map(|length| Vec::from_iter(length..2 * length));
    let indices = runs.join(&u32::MAX);
    for &topology in &TOPOLOGIES[6..] {
        let found = canvas.capture(&Graphics { primitive_restart: true, ..echo(topology) }, |commands| {
            commands.bind_indices(canvas.gpu.buffer(&indices), vk::IndexType::UINT32);
            commands.draw_indexed(0..indices.len() as u32, 0, 0..1);
        });
        assert_same(&found, &echoed(topology, runs.iter().map(Vec::as_slice)), &format!("{topology:?}"));
    }
}

#[test]
fn invocations_emit_strips_in_turn_and_incomplete_primitives_are_dropped() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, PROVOKING_VERTEX], 1);
    for (output, topology) in
        [("line_strip", Topology::LINE_STRIP), ("triangle_strip", Topology::TRIANGLE_STRIP)]
    {
        let geometry = Shader::geometry(&format!(
            "layout(points, invocations = 5) in;
            layout({output}, max_vertices = 9) out;
            layout(location = 0) in uint index[];
            {RECORD}
            void main() {{
                for (uint i = 0; i < index[0] % 10; i++) {{
                    if (i == gl_InvocationID) EndPrimitive();
                    record = uvec4(index[0], gl_InvocationID, i, 0);
                    EmitVertex();
                }}
            }}"
        ));
        for provoking in [Provoking::FIRST_VERTEX, Provoking::LAST_VERTEX] {
            let mut state = provoking_state(provoking);
            let mut graphics = unrasterized(Topology::POINT_LIST, [index_shader(), geometry.clone()]);
            graphics.rasterization = graphics.rasterization.push_next(&mut state);
            let found = canvas.capture(&graphics, |commands| commands.draw(0..40, 0..1));
            let mut expected = Vec::new();
            for (index, invocation) in (0..200).map(|number| (number / 5, number % 5)) {
                let emitted = Vec::from_iter((0..index % 10).map(|i| [index, invocation, i, 0]));
                let (first, second) = emitted.split_at(emitted.len().min(invocation as usize));
                expected.extend(
                    [first, second].map(|strip| corners(topology, provoking, strip).concat()).concat(),
                );
            }
            assert_same(&found, &expected, &format!("{output}, {provoking:?}"));
        }
    }
}

/// Each of three invocations covers the viewport in its own colour, having run `routing`.
fn routed(routing: &str) -> Graphics<'static> {
    let geometry = Shader::geometry(&format!(
        "layout(points, invocations = 3) in;
        layout(triangle_strip, max_vertices = 3) out;
        layout(location = 0) in uint index[];
        layout(location = 0) out vec4 color;
        {NUMBERED}
        void main() {{
            for (int i = 0; i < 3; i++) {{
                gl_Position = vec4(vec2(i & 1, i >> 1) * 4 - 1, 0, 1);
                color = numbered(gl_InvocationID);
                {routing}
                EmitVertex();
            }}
        }}"
    ));
    Graphics {
        topology: Topology::POINT_LIST,
        ..Graphics::new([index_shader(), geometry, flat_fragment("color")])
    }
}

#[test]
fn primitives_go_to_their_layer_and_the_fragment_shader_sees_it_and_their_id() {
    let canvas = Canvas::layered(gpu_with(&[]), 8, 5, 0);
    let mut graphics = routed("gl_Layer = 4 - 2 * gl_InvocationID; gl_PrimitiveID = 10 * int(index[0]);");
    graphics.shaders[2] = flat_fragment("vec4(color.rg, vec2(gl_Layer, gl_PrimitiveID) / 255)");
    canvas.fill(&graphics);
    canvas.expect(|_, y| {
        let (layer, [red, green, ..]) = (y / 8, numbered(2 - y / 16));
        if layer % 2 == 0 { [red, green, layer as u8, 20] } else { CLEAR }
    });
}

#[test]
fn primitives_go_to_their_viewport_and_its_scissor() {
    let canvas = Canvas::using(&[], 128);
    let areas: Vec<_> = (0..16).map(|i| [5 * i, 70 - 4 * i, 5 * i + 50, 128 - 4 * i]).collect();
    let viewports = areas.iter().copied().map(rect_2d).collect();
    canvas.fill(&Graphics { viewports, ..routed("gl_ViewportIndex = 15 - 7 * gl_InvocationID;") });
    canvas.expect(|x, y| (0..3).rfind(|&i| within(areas[15 - 7 * i as usize], x, y)).map_or(CLEAR, numbered));
}

#[test]
fn four_streams_fill_their_own_buffers_and_the_chosen_one_is_rasterized() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 8);
    let gpu = &canvas.gpu;
    // Stream `s` takes the points whose index is a multiple of `s + 1`, and puts them in row `s`.
    let [declarations, emissions] = [
        "layout(location = $, stream = $, xfb_buffer = $, xfb_offset = 0) out uint word$;",
        "if (index[0] % ($ + 1) == 0) { word$ = 100 * $ + index[0]; place($); EmitStreamVertex($); }",
    ]
    .map(|text| ["0", "1", "2", "3"].map(|stream| text.replace('$', stream)).concat());
    for rasterized in [0, 2] {
        let geometry = Shader::geometry(&format!(
            "layout(points) in;
            layout(points, max_vertices = 4) out;
            layout(location = 0) in uint index[];
            layout(stream = {rasterized}) out gl_PerVertex {{ vec4 gl_Position; }};
            {declarations}
            void place(int row) {{ gl_Position = vec4((vec2(index[0], row) + 0.5) / 4 - 1, 0, 1); }}
            void main() {{ {emissions} }}"
        ));
        let fragment =
            Shader::fragment("layout(location = 0) out vec4 result; void main() { result = vec4(1); }");
        let mut stream =
            vk::PipelineRasterizationStateStreamCreateInfoEXT::default().rasterization_stream(rasterized);
        let graphics = Graphics::new([index_shader(), geometry, fragment]);
        let rasterization = graphics.rasterization.push_next(&mut stream);
        let pipeline =
            canvas.pipeline(&Graphics { topology: Topology::POINT_LIST, rasterization, ..graphics });
        let buffers = [(); 4].map(|()| feedback_buffer(gpu, 9));
        let query = Query::of_stream(gpu, vk::QueryType::TRANSFORM_FEEDBACK_STREAM_EXT, rasterized + 1);
        canvas.render(|commands| {
            commands.bind(&pipeline);
            (0..).zip(buffers).for_each(|(binding, buffer)| bind_feedback(commands, binding, buffer, 0, 36));
            query.around(commands, || feedback(commands, None, None, || commands.draw(0..8, 0..1)));
        });

        for (stream, buffer) in (0..).zip(buffers) {
            let mut expected =
                Vec::from_iter((0..8).step_by(stream as usize + 1).map(|index| 100 * stream + index));
            expected.resize(9, UNTOUCHED);
            assert_eq!(gpu.read::<u32>(buffer), expected, "stream {stream}");
        }
        assert_eq!(query.result(gpu), [8 / u64::from(rasterized + 2); 2]);
        canvas.expect(|x, y| if y == rasterized && x % (rasterized + 1) == 0 { [255; 4] } else { CLEAR });
    }
}
