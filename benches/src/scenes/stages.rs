//! Scenes for the optional stages: geometry, tessellation, and task and mesh shaders.

use std::array;

use ash::vk;
use harness::{Binding, Graphics, Options, Shader, command, extensions};

use super::primitives::{WALL_EYE, measure, wall};
use super::{Measurement, Stage, shaders, solid};
use crate::assets::{self, Mesh, Vertex};
use crate::settings::Settings;

pub fn geometry_options() -> Options<'static> {
    Options { features: vk::PhysicalDeviceFeatures::default().geometry_shader(true), ..Options::default() }
}

pub fn tessellation_options() -> Options<'static> {
    Options {
        features: vk::PhysicalDeviceFeatures::default().tessellation_shader(true),
        ..Options::default()
    }
}

pub fn meshlet_options() -> Options<'static> {
    Options { version: vk::API_VERSION_1_1, extensions: &[extensions::MESH_SHADER], ..Options::default() }
}

/// 131,072 triangles, which a geometry shader shrinks, lifts off their spheres and gives flat normals.
pub fn geometry(settings: &Settings) -> Measurement {
    let stage = Stage::with(geometry_options(), settings.size, vk::SampleCountFlags::TYPE_1);
    let [vertex, fragment] = shaders!("world", "diffuse");
    let graphics = solid([vertex, Shader::geometry(include_str!("../../shaders/facets.geom")), fragment]);
    let (camera, sphere) = (assets::camera(settings.size, WALL_EYE, 0.0), Mesh::sphere(&stage.gpu, 64, 32));
    measure(&stage, settings, graphics, camera, sphere, &wall())
}

/// 8,192 triangle patches at level 6, rounded towards their normals and rippled.
pub fn tessellation(settings: &Settings) -> Measurement {
    let stage = Stage::with(tessellation_options(), settings.size, vk::SampleCountFlags::TYPE_1);
    let [vertex, fragment] = shaders!("world", "diffuse");
    let control = Shader::control(include_str!("../../shaders/rounded.tesc"));
    let evaluation = Shader::evaluation(include_str!("../../shaders/rounded.tese"));
    let topology = vk::PrimitiveTopology::PATCH_LIST;
    let graphics = Graphics { topology, ..solid([vertex, control, evaluation, fragment]) };
    let (camera, sphere) = (assets::camera(settings.size, WALL_EYE, 0.0), Mesh::sphere(&stage.gpu, 16, 8));
    measure(&stage, settings, graphics, camera, sphere, &wall())
}

/// A mesh cut into pieces that each fit one mesh workgroup.
#[derive(Default)]
struct Meshlets {
    /// The first vertex and the first triangle of each, and the numbers of both.
    ranges: Vec<[u32; 4]>,
    /// A sphere around each, and a cone around its normals: the axis and the sine of the half angle.
    bounds: Vec<[[f32; 4]; 2]>,
    /// Indices into the mesh's vertices.
    vertices: Vec<u32>,
    /// Three bytes each, which index the meshlet's own vertices.
    triangles: Vec<[u8; 4]>,
}

impl Meshlets {
    fn add(&mut self, mesh: &[Vertex], indices: &[u32]) {
        let mut used = indices.to_vec();
        used.sort_unstable();
        used.dedup();
        let sizes = [self.vertices.len(), self.triangles.len(), used.len(), indices.len() / 3];
        self.ranges.push(sizes.map(|size| size as u32));
        let local = |index| used.binary_search(index).expect("every index is used") as u8;
        self.triangles
            .extend(indices.as_chunks().0.iter().map(|[a, b, c]| [local(a), local(b), local(c), 0]));

        // The mean of the positions or the normals, and the distance from it to the farthest.
        let ball = |part: usize| {
            let points = || used.iter().map(|&index| &mesh[index as usize][part..part + 3]);
            let [x, y, z] =
                array::from_fn(|axis| points().map(|point| point[axis]).sum::<f32>() / used.len() as f32);
            let distances = points().map(|point| (point[0] - x).hypot(point[1] - y).hypot(point[2] - z));
            [x, y, z, distances.fold(0.0, f32::max)]
        };
        let ([x, y, z, spread], sphere) = (ball(3), ball(0));
        let length = x.hypot(y).hypot(z);
        self.bounds.push([sphere, [x, y, z, spread].map(|value| value / length)]);
        self.vertices.extend(used);
    }
}

/// The spheres of `mesh` as 32,768 meshlets of 64 triangles. A task shader drops those that face away.
pub fn meshlets(settings: &Settings) -> Measurement {
    const MESHLETS_PER_TASK: u32 = 32;
    let (slices, stacks) = (256, 128);
    let (vertices, indices) = assets::sphere(slices as u32, stacks as u32);
    let mut meshlets = Meshlets::default();
    for top in (0..stacks).step_by(4) {
        for left in (0..slices).step_by(8) {
            let rows = (top..top + 4).flat_map(|row| &indices[6 * (row * slices + left)..][..6 * 8]);
            meshlets.add(&vertices, &Vec::from_iter(rows.copied()));
        }
    }

    let stage = Stage::with(meshlet_options(), settings.size, vk::SampleCountFlags::TYPE_1);
    let (gpu, instances) = (&stage.gpu, wall());
    let [x, y, z] = WALL_EYE;
    let camera = [&assets::camera(settings.size, WALL_EYE, 0.0)[..], &[[x, y, z, 1.0]]].concat();
    let mut graphics = solid([
        Shader::task(include_str!("../../shaders/meshlets.task")),
        Shader::mesh(include_str!("../../shaders/meshlets.mesh")),
        Shader::fragment(include_str!("../../shaders/diffuse.frag")),
    ]);
    graphics.sets = vec![gpu.set(&[
        Binding::uniform(gpu.buffer(&camera)),
        Binding::uniform(gpu.buffer(&instances)),
        Binding::storage(gpu.buffer(&meshlets.bounds)),
        Binding::storage(gpu.buffer(&meshlets.ranges)),
        Binding::storage(gpu.buffer(&meshlets.vertices)),
        Binding::storage(gpu.buffer(&meshlets.triangles)),
        Binding::storage(gpu.buffer(&vertices)),
    ])];
    let pipeline = gpu.graphics(&stage.target, &graphics);
    let tasks = meshlets.ranges.len() as u32 / MESHLETS_PER_TASK;
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        command!(commands, ext::mesh_shader::cmd_draw_mesh_tasks_ext(tasks, instances.len() as u32, 1));
    })
}
