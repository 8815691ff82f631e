//! A restart index of the application's choice: which indices it matches, and how long it lasts.

use ash::vk::{self, IndexType};
use harness::extensions::{INDEX_TYPE_UINT8, LIST_RESTART, RESTART_INDEX};
use harness::{Commands, Graphics, Pipeline, Shader, vulkan};

use crate::support::CLEAR;
use crate::support::canvas::{Canvas, flat_fragment};
use crate::support::newer::call;

const SIDE: u32 = 32;

/// Each vertex is a point on the pixel that the low bits of its index number.
struct Points {
    canvas: Canvas,
    restarting: Pipeline,
    plain: Pipeline,
}

impl Points {
    fn new() -> Self {
        let canvas = Canvas::using(&[INDEX_TYPE_UINT8, LIST_RESTART, RESTART_INDEX], SIDE);
        let vertex = Shader::vertex(
            "layout(location = 0) out vec4 color;
            void main() {
                gl_Position = vec4((vec2(gl_VertexIndex & 31, gl_VertexIndex >> 5 & 31) + 0.5) / 16 - 1, 0, 1);
                gl_PointSize = 1.0;
                color = vec4(1);
            }",
        );
        let graphics = Graphics {
            topology: vk::PrimitiveTopology::POINT_LIST,
            ..Graphics::new([vertex, flat_fragment("color")])
        };
        let [restarting, plain] = [true, false]
            .map(|primitive_restart| canvas.pipeline(&Graphics { primitive_restart, ..graphics.clone() }));
        Self { canvas, restarting, plain }
    }

    fn bind(&self, commands: &Commands, index_type: IndexType, indices: &[u32]) {
        let size = match index_type {
            IndexType::UINT8_EXT => 1,
            IndexType::UINT16 => 2,
            _ => 4,
        };
        let bytes =
            Vec::from_iter(indices.iter().flat_map(|index| index.to_le_bytes().into_iter().take(size)));
        commands.bind(&self.restarting);
        commands.bind_indices(self.canvas.gpu.buffer(&bytes), index_type);
    }

    fn lit(&self) -> Vec<u32> {
        let pixels = self.canvas.gpu.pixels(&self.canvas.target);
        (0..SIDE * SIDE).filter(|&index| pixels[index as usize] != CLEAR).collect()
    }

    fn drawn(&self, record: impl FnOnce(&Commands)) -> Vec<u32> {
        self.canvas.render(record);
        self.lit()
    }
}

fn restart_at(commands: &Commands, index: u32) {
    call!(commands.gpu, vkCmdSetPrimitiveRestartIndexEXT(commands.handle, index));
}

#[test]
fn the_chosen_index_takes_the_place_of_the_usual_one_in_every_type() {
    let points = Points::new();
    for (index_type, greatest) in
        [(IndexType::UINT8_EXT, 0xff), (IndexType::UINT16, 0xffff), (IndexType::UINT32, u32::MAX)]
    {
        let drawn = |restart| {
            points.drawn(|commands| {
                points.bind(commands, index_type, &[0, 7, greatest, 9]);
                restart_at(commands, restart);
                commands.draw_indexed(0..4, 0, 0..1);
            })
        };
        let last = greatest % (SIDE * SIDE);
        assert_eq!(drawn(7), [0, 9, last], "{index_type:?}");
        assert_eq!(drawn(0), [7, 9, last], "{index_type:?}");
        assert_eq!(drawn(greatest), [0, 7, 9], "{index_type:?}");
        // Its low bits are those of an index, and yet it matches none.
        assert_eq!(drawn(0x1_0007), [0, 7, 9, last], "{index_type:?}");
    }
}

#[test]
fn the_index_is_compared_before_the_vertex_offset_is_added() {
    let points = Points::new();
    let drawn = points.drawn(|commands| {
        points.bind(commands, IndexType::UINT16, &[3, 5, 7]);
        restart_at(commands, 5);
        commands.draw_indexed(0..3, 2, 0..1);
    });
    assert_eq!(drawn, [5, 9]);
}

#[test]
fn the_index_outlasts_pipelines_and_changes_between_draws() {
    let points = Points::new();
    let drawn = points.drawn(|commands| {
        points.bind(commands, IndexType::UINT32, &[1, 2]);
        restart_at(commands, 1);
        commands.bind(&points.plain);
        commands.draw_indexed(0..2, 10, 0..1);
        commands.bind(&points.restarting);
        commands.draw_indexed(0..2, 20, 0..1);
        commands.draw(30..33, 0..1);
        restart_at(commands, 2);
        commands.draw_indexed(0..2, 40, 0..1);
    });
    assert_eq!(drawn, [11, 12, 22, 30, 31, 32, 41]);
}

#[test]
fn a_secondary_command_buffer_has_an_index_of_its_own() {
    let points = Points::new();
    let Canvas { gpu, target, .. } = &points.canvas;
    let secondaries = [(Some(1), 10), (None, 20), (Some(2), 30)].map(|(restart, vertex_offset)| {
        gpu.record_secondary(Some(target), |commands| {
            points.bind(commands, IndexType::UINT16, &[1, 2, 0xffff]);
            restart.inspect(|&index| restart_at(commands, index));
            commands.draw_indexed(0..3, vertex_offset, 0..1);
        })
    });
    gpu.run(|commands| {
        commands.pass_with(vk::SubpassContents::SECONDARY_COMMAND_BUFFERS, target, || {
            vulkan!(gpu.cmd_execute_commands(commands.handle, &secondaries));
        });
    });
    assert_eq!(points.lit(), [9, 12, 21, 22, 29, 31]);
}
