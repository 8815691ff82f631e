//! Scenes of very many small primitives, which load the front end.

use std::f32::consts::TAU;

use ash::vk;
use fastrand::Rng;
use harness::{Binding, Graphics, VertexBuffer};

use super::{Measurement, Stage, shaders, solid};
use crate::assets::{self, Mesh, Vertex, between};
use crate::settings::Settings;

/// Times one indexed draw of `mesh`, seen through `camera`. Each instance has a place and a colour.
pub(super) fn measure(
    stage: &Stage,
    settings: &Settings,
    mut graphics: Graphics,
    camera: [[f32; 4]; 4],
    mesh: Mesh,
    instances: &[[[f32; 4]; 2]],
) -> Measurement {
    let gpu = &stage.gpu;
    graphics.sets = vec![gpu.set(&[Binding::uniform(gpu.buffer(&camera))])];
    graphics.vertex_buffers =
        vec![Mesh::vertex_layout(), VertexBuffer::floats(vk::VertexInputRate::INSTANCE, &[4, 4])];
    let pipeline = gpu.graphics(&stage.target, &graphics);
    let instance_buffer = gpu.buffer(instances);
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        mesh.bind(commands);
        commands.bind_vertices(1, instance_buffer);
        commands.draw_indexed(0..mesh.index_count, 0, 0..instances.len() as u32);
    })
}

/// Where a camera sees all of [`wall`].
pub(super) const WALL_EYE: [f32; 3] = [0.0, 0.0, 8.5];

/// The places and colours of 32 unit spheres that fill the frame.
pub(super) fn wall() -> Vec<[[f32; 4]; 2]> {
    let mut random = Rng::with_seed(3);
    let instance = |index: u8| {
        let (x, y) = (f32::from(index % 8) - 3.5, f32::from(index / 8) - 1.5);
        let place = [2.1 * x, 2.3 * y, between(&mut random, -1.5, 0.0), 1.15];
        [place, [0.3, 0.3, 0.3, 1.0].map(|least| between(&mut random, least, 1.0))]
    };
    (0..32).map(instance).collect()
}

/// 32 instances of an indexed sphere, 2.1 million triangles in all, culled and diffusely lit.
pub fn mesh(settings: &Settings) -> Measurement {
    let stage = Stage::single_sampled(settings.size);
    let (camera, sphere) = (assets::camera(settings.size, WALL_EYE, 0.0), Mesh::sphere(&stage.gpu, 256, 128));
    measure(&stage, settings, solid(shaders!("instanced", "diffuse")), camera, sphere, &wall())
}

/// A terrain of a million triangles, as strips with primitive restart.
pub fn strips(settings: &Settings) -> Measurement {
    const SIDE: u32 = 708;
    let height = |x: f32, z: f32| {
        1.1 * (0.45 * x).sin() * (0.38 * z).cos()
            + 0.35 * (1.3 * x + 0.9 * z).sin()
            + 0.08 * (4.1 * z - 3.3 * x).sin()
    };
    let vertex = |index: u32| -> Vertex {
        let [u, v] = [index % SIDE, index / SIDE].map(|step| step as f32 / (SIDE - 1) as f32);
        let (x, z, step) = (36.0 * u - 18.0, 24.0 * v - 14.0, 0.01);
        let y = height(x, z);
        [x, y, z, (y - height(x + step, z)) / step, 1.0, (y - height(x, z + step)) / step, u, v]
    };
    let vertices: Vec<_> = (0..SIDE * SIDE).map(vertex).collect();
    let strip =
        |row| (row * SIDE..(row + 1) * SIDE).flat_map(|index| [index, index + SIDE]).chain([Mesh::RESTART]);
    let indices: Vec<_> = (0..SIDE - 1).flat_map(strip).collect();

    let stage = Stage::single_sampled(settings.size);
    let topology = vk::PrimitiveTopology::TRIANGLE_STRIP;
    let graphics = Graphics { topology, primitive_restart: true, ..solid(shaders!("instanced", "diffuse")) };
    let (camera, terrain) =
        (assets::camera(settings.size, [0.0, 15.0, 16.0], 0.8), Mesh::new(&stage.gpu, &vertices, &indices));
    measure(&stage, settings, graphics, camera, terrain, &[[[0.0, 0.0, 0.0, 1.0], [0.55, 0.8, 0.4, 1.0]]])
}

/// 180,000 segments, as line strips with primitive restart: 300 curves that wind around a ring.
pub fn lines(settings: &Settings) -> Measurement {
    const SEGMENTS: u32 = 600;
    let mut random = Rng::with_seed(4);
    let (mut vertices, mut indices) = (Vec::<[f32; 7]>::new(), Vec::new());
    for _ in 0..300 {
        let (thickness, turns, phase) = (between(&mut random, 0.5, 2.2), random.u8(2..8), random.f32());
        let [red, green, blue] = [0.2; 3].map(|least| between(&mut random, least, 0.7));
        for step in 0..=SEGMENTS {
            let angle = step as f32 / SEGMENTS as f32 * TAU;
            let (y, outward) = (angle * f32::from(turns) + phase * TAU).sin_cos();
            let (radius, light) = (5.5 + thickness * outward, 0.8 + 0.2 * y);
            indices.push(vertices.len() as u32);
            let (x, z) = (radius * angle.cos(), radius * angle.sin());
            vertices.push([x, thickness * y, z, light * red, light * green, light * blue, 1.0]);
        }
        indices.push(Mesh::RESTART);
    }

    let stage = Stage::single_sampled(settings.size);
    let gpu = &stage.gpu;
    let curves = Mesh::new(gpu, &vertices, &indices);
    let camera = gpu.buffer(&assets::camera(settings.size, [0.0, 8.0, 11.5], 0.72));
    let graphics = Graphics {
        sets: vec![gpu.set(&[Binding::uniform(camera)])],
        vertex_buffers: vec![VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[3, 4])],
        topology: vk::PrimitiveTopology::LINE_STRIP,
        primitive_restart: true,
        ..solid(shaders!("lines", "color"))
    };
    let pipeline = gpu.graphics(&stage.target, &graphics);
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        curves.bind(commands);
        commands.draw_indexed(0..curves.index_count, 0, 0..1);
    })
}
