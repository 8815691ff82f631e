//! Draws all eleven topologies into one picture: `cargo run --example topologies [FILE.png]`.
//!
//! Each vertex is a dot in a colour of its own, and each primitive takes that of its provoking vertex.

use std::path::PathBuf;

use ash::vk::{self, PrimitiveTopology as Topology};
use harness::{Gpu, Graphics, Options, Shader, TargetOptions, VertexBuffer};

/// The picture is a grid of square cells, of this many pixels.
const CELL: u32 = 240;
const COLUMNS: u32 = 4;
const ROWS: u32 = 3;

const ZIGZAG: &[[u8; 2]] = &[[1, 8], [2, 2], [4, 8], [6, 2], [8, 8], [9, 2]];

/// Each topology with its vertices, in tenths of a cell. The patches take two cells.
#[rustfmt::skip]
const DRAWS: [(Topology, &[[u8; 2]]); 11] = [
    (Topology::POINT_LIST, ZIGZAG),
    (Topology::LINE_LIST, ZIGZAG),
    (Topology::LINE_STRIP, ZIGZAG),
    (Topology::TRIANGLE_LIST, ZIGZAG),
    (Topology::TRIANGLE_STRIP, ZIGZAG),
    (Topology::TRIANGLE_FAN, &[[5, 8], [1, 6], [2, 3], [5, 2], [8, 3], [9, 6]]),
    (Topology::LINE_LIST_WITH_ADJACENCY, &[[1, 4], [3, 2], [7, 2], [9, 4], [1, 8], [3, 6], [7, 6], [9, 8]]),
    (Topology::LINE_STRIP_WITH_ADJACENCY, ZIGZAG),
    (Topology::TRIANGLE_LIST_WITH_ADJACENCY, &[[3, 6], [2, 3], [5, 3], [8, 3], [7, 6], [5, 9]]),
    (Topology::TRIANGLE_STRIP_WITH_ADJACENCY, &[[2, 7], [1, 4], [3, 3], [3, 9], [5, 7], [5, 1], [7, 3], [7, 9], [8, 7], [9, 4]]),
    (Topology::PATCH_LIST, &[[1, 8], [5, 1], [9, 8], [10, 2], [19, 2], [15, 9]]),
];

const VERTEX: &str = "
    layout(push_constant) uniform Grid { vec2 corner, cells; };
    layout(location = 0) in vec2 place;
    layout(location = 0) out vec3 color;
    void main() {
        gl_Position = vec4((corner + place) / cells * 2.0 - 1.0, 0.0, 1.0);
        gl_PointSize = 12.0;
        color = 0.6 + 0.4 * cos(2.4 * gl_VertexIndex + vec3(0.0, 2.1, 4.2));
    }";

const CONTROL: &str = "
    layout(vertices = 3) out;
    layout(location = 0) in vec3 color[];
    layout(location = 0) out vec3 corner_color[];
    void main() {
        gl_out[gl_InvocationID].gl_Position = gl_in[gl_InvocationID].gl_Position;
        corner_color[gl_InvocationID] = color[gl_InvocationID];
        gl_TessLevelOuter[gl_InvocationID] = gl_TessLevelInner[0] = 3 + 3 * gl_PrimitiveID;
    }";

const EVALUATION: &str = "
    layout(triangles) in;
    layout(location = 0) in vec3 corner_color[];
    layout(location = 0) out vec3 color;
    void main() {
        gl_Position = mat3x4(gl_in[0].gl_Position, gl_in[1].gl_Position, gl_in[2].gl_Position) * gl_TessCoord;
        color = mat3(corner_color[0], corner_color[1], corner_color[2]) * gl_TessCoord;
    }";

/// Primitives are darker than the dots, so that those show on top of them.
const FRAGMENT: &str = "
    layout(constant_id = 0) const float BRIGHTNESS = 0.7;
    layout(location = 0) flat in vec3 color;
    layout(location = 0) out vec4 result;
    void main() { result = vec4(BRIGHTNESS * color, 1.0); }";

fn graphics(topology: Topology, fragment: Shader) -> Graphics<'static> {
    let mut graphics = Graphics::new([Shader::vertex(VERTEX), fragment]);
    graphics.vertex_buffers = vec![VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[2])];
    graphics.topology = topology;
    graphics.rasterization.line_width = 3.0;
    if topology == Topology::PATCH_LIST {
        graphics.shaders.extend([Shader::control(CONTROL), Shader::evaluation(EVALUATION)]);
        graphics.rasterization.polygon_mode = vk::PolygonMode::LINE;
    }
    graphics
}

fn main() -> std::io::Result<()> {
    harness::select_driver(harness::built_manifest);
    let features = vk::PhysicalDeviceFeatures::default()
        .fill_mode_non_solid(true)
        .geometry_shader(true)
        .large_points(true)
        .tessellation_shader(true)
        .wide_lines(true);
    let gpu = Gpu::new(Options { features, ..Options::default() });
    let (samples, clear) = (vk::SampleCountFlags::TYPE_4, [0.08, 0.09, 0.12, 1.0]);
    let target =
        gpu.target(&TargetOptions { samples, clear, ..TargetOptions::new([COLUMNS * CELL, ROWS * CELL]) });
    let bright = Shader::fragment(FRAGMENT).specialized(&[1f32.to_bits()]);
    let dots = gpu.graphics(&target, &graphics(Topology::POINT_LIST, bright));

    gpu.render(&target, |commands| {
        for (cell, (topology, vertices)) in (0..).zip(DRAWS) {
            let places: Vec<_> =
                vertices.iter().map(|place| place.map(|tenths| f32::from(tenths) / 10.0)).collect();
            commands.bind_vertices(0, gpu.buffer(&places));
            for pipeline in [&gpu.graphics(&target, &graphics(topology, Shader::fragment(FRAGMENT))), &dots] {
                commands.bind(pipeline);
                commands.push(
                    pipeline,
                    &[cell % COLUMNS, cell / COLUMNS, COLUMNS, ROWS].map(|cells| cells as f32),
                );
                commands.draw(0..places.len() as u32, 0..1);
            }
        }
    });

    let path = PathBuf::from(std::env::args_os().nth(1).unwrap_or("topologies.png".into()));
    harness::save_png(&path, COLUMNS * CELL, &gpu.pixels(&target))?;
    println!("Saved {}", path.display());
    Ok(())
}
