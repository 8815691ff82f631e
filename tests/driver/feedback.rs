//! Transform feedback: what is captured and where, counters, overflow, and drawing from a byte count.

use ash::vk::{self, PrimitiveTopology as Topology, ProvokingVertexModeEXT as Provoking};
use harness::extensions::{PRIMITIVES_GENERATED, PROVOKING_VERTEX, TRANSFORM_FEEDBACK};
use harness::{Graphics, Shader, command};

use crate::support::assert_same;
use crate::support::canvas::Canvas;
use crate::support::capture::{UNTOUCHED, bind_feedback, feedback, feedback_buffer, recording, unrasterized};
use crate::support::geometry::{TOPOLOGIES, corners, provoking_state};
use crate::support::query::Query;

/// Captures one word of each vertex: its index.
fn indices(topology: Topology) -> Graphics<'static> {
    let vertex = Shader::vertex(
        "layout(location = 0, xfb_buffer = 0, xfb_offset = 0) out uint index;
        void main() { index = gl_VertexIndex; gl_PointSize = 1.0; }",
    );
    unrasterized(topology, [vertex])
}

#[test]
fn each_topology_is_captured_as_a_list_that_keeps_its_provoking_vertex() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, PROVOKING_VERTEX], 1);
    for topology in TOPOLOGIES {
        for provoking in [Provoking::FIRST_VERTEX, Provoking::LAST_VERTEX] {
            let (graphics, mut state) = (recording("", "gl_VertexIndex"), provoking_state(provoking));
            let rasterization = graphics.rasterization.push_next(&mut state);
            let graphics = Graphics { topology, rasterization, ..graphics };
            let found = canvas.capture_words(&graphics, |commands| commands.draw(3..2500, 0..1));
            let expected = corners(topology, provoking, &Vec::from_iter(3..2500)).concat();
            assert_same(&found, &expected, &format!("{topology:?}, {provoking:?}"));
        }
    }
}

#[test]
fn outputs_land_at_their_offsets_and_the_gaps_are_left_alone() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    let vertex = Shader::vertex(
        "layout(location = 0, xfb_buffer = 0, xfb_offset = 4, xfb_stride = 20) out uvec2 pair;
        layout(location = 1, xfb_buffer = 0, xfb_offset = 16) out uint single;
        layout(location = 2, xfb_buffer = 1, xfb_offset = 0) out uint array[2];
        void main() {
            uint i = 10 * gl_VertexIndex;
            pair = uvec2(i, i + 1), single = i + 2, array = uint[](i + 3, i + 4), gl_PointSize = 1.0;
        }",
    );
    let pipeline = canvas.pipeline(&unrasterized(Topology::POINT_LIST, [vertex]));
    let buffers = [11, 7].map(|words| feedback_buffer(&canvas.gpu, words));
    canvas.render(|commands| {
        commands.bind(&pipeline);
        bind_feedback(commands, 0, buffers[0], 0, vk::WHOLE_SIZE);
        bind_feedback(commands, 1, buffers[1], 8, vk::WHOLE_SIZE);
        feedback(commands, None, None, || commands.draw(1..3, 0..1));
    });
    let gap = UNTOUCHED;
    assert_eq!(canvas.gpu.read::<u32>(buffers[0]), [gap, 10, 11, gap, 12, gap, 20, 21, gap, 22, gap]);
    assert_eq!(canvas.gpu.read::<u32>(buffers[1]), [gap, gap, 13, 14, 23, 24, gap]);
}

#[test]
fn a_counter_resumes_where_it_paused_and_no_counter_starts_again() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    let (gpu, pipeline) = (&canvas.gpu, canvas.pipeline(&indices(Topology::POINT_LIST)));
    let (buffer, counter) = (feedback_buffer(gpu, 8), feedback_buffer(gpu, 1));
    let pass = |resume, pause, vertices| {
        canvas.render(|commands| {
            commands.bind(&pipeline);
            bind_feedback(commands, 0, buffer, 0, vk::WHOLE_SIZE);
            commands.draw(70..73, 0..1);
            feedback(commands, resume, pause, || commands.draw(vertices, 0..1));
            commands.draw(80..83, 0..1);
        });
        gpu.read::<u32>(counter)[0]
    };
    assert_eq!(pass(None, Some(counter), 10..13), 12);
    assert_eq!(pass(Some(counter), Some(counter), 20..22), 20);
    assert_eq!(pass(None, None, 30..31), 20);
    assert_eq!(pass(Some(counter), None, 40..42), 20);
    assert_eq!(gpu.read::<u32>(buffer), [30, 11, 12, 20, 21, 40, 41, UNTOUCHED]);
}

#[test]
fn a_full_buffer_stops_at_a_whole_primitive_and_the_queries_show_it() {
    let canvas = Canvas::using(&[PRIMITIVES_GENERATED], 1);
    let (gpu, pipeline) = (&canvas.gpu, canvas.pipeline(&indices(Topology::TRIANGLE_LIST)));
    for room in [2, 3, 3 * 1500 + 2] {
        let (buffer, counter) = (feedback_buffer(gpu, 9000), feedback_buffer(gpu, 1));
        let stream = Query::new(gpu, vk::QueryType::TRANSFORM_FEEDBACK_STREAM_EXT);
        let generated = Query::new(gpu, vk::QueryType::PRIMITIVES_GENERATED_EXT);
        canvas.render(|commands| {
            commands.bind(&pipeline);
            bind_feedback(commands, 0, buffer, 0, 4 * room);
            generated.around(commands, || {
                commands.draw(0..21, 0..1);
                stream.around(commands, || {
                    feedback(commands, None, Some(counter), || {
                        commands.draw(0..7500, 0..1);
                        commands.draw(0..3, 0..1);
                    });
                });
            });
        });
        let written = room / 3;
        let mut expected = Vec::from_iter(0..3 * written as u32);
        expected.resize(9000, UNTOUCHED);
        assert_same(&gpu.read::<u32>(buffer), &expected, &format!("room for {room} vertices"));
        assert_eq!(gpu.read::<u32>(counter), [12 * written as u32]);
        assert_eq!((stream.result(gpu), generated.result(gpu)), ([written, 2501], [2508]));
    }
}

#[test]
fn a_byte_count_draws_the_whole_vertices_past_its_offset() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    let counters = canvas.gpu.buffer(&[0u32, 47]).handle;
    let found = canvas.capture(&recording("", "gl_VertexIndex, gl_InstanceIndex, 0, 0"), |commands| {
        command!(
            commands,
            ext::transform_feedback::cmd_draw_indirect_byte_count_ext(2, 5, counters, 4, 8, 12)
        );
        command!(
            commands,
            ext::transform_feedback::cmd_draw_indirect_byte_count_ext(1, 0, counters, 0, 0, 4)
        );
    });
    assert_eq!(found, [5, 6].map(|instance| [0, 1, 2].map(|vertex| [vertex, instance, 0, 0])).concat());
}

#[test]
fn captured_vertices_are_drawn_again_in_the_same_submission() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    let gpu = &canvas.gpu;
    let mut again = recording("layout(location = 0) in uint index;", "index");
    let attributes = vec![(vk::Format::R32_UINT, 0)];
    again.vertex_buffers =
        vec![harness::VertexBuffer { stride: 4, rate: vk::VertexInputRate::VERTEX, attributes }];
    let pipelines = [indices(Topology::LINE_STRIP), again].map(|graphics| canvas.pipeline(&graphics));
    let [first, counter, second] = [16, 1, 20].map(|words| feedback_buffer(gpu, words));
    gpu.run(|commands| {
        commands.pass(&canvas.target, || {
            commands.bind(&pipelines[0]);
            bind_feedback(commands, 0, first, 0, vk::WHOLE_SIZE);
            feedback(commands, None, Some(counter), || commands.draw(7..10, 0..1));
        });
        commands.barrier();
        commands.pass(&canvas.target, || {
            commands.bind(&pipelines[1]);
            commands.bind_vertices(0, first);
            bind_feedback(commands, 0, second, 0, vk::WHOLE_SIZE);
            feedback(commands, None, None, || {
                command!(
                    commands,
                    ext::transform_feedback::cmd_draw_indirect_byte_count_ext(1, 0, counter.handle, 0, 0, 4)
                );
            });
        });
    });
    assert_eq!(gpu.read::<[u32; 4]>(second), [7, 8, 8, 9, UNTOUCHED].map(|word| [word; 4]));
}
