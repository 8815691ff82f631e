//! Meshes, textures and a camera, all made from formulas and fixed seeds.

use std::array;
use std::f32::consts::{PI, TAU};

use ash::vk;
use fastrand::Rng;
use harness::{Buffer, Commands, Gpu, Image, VertexBuffer};

/// Position, normal and texture coordinates.
pub type Vertex = [f32; 8];

pub fn between(random: &mut Rng, low: f32, high: f32) -> f32 {
    low + (high - low) * random.f32()
}

#[derive(Clone, Copy)]
pub struct Mesh {
    vertices: Buffer,
    indices: Buffer,
    index_type: vk::IndexType,
    pub index_count: u32,
}

impl Mesh {
    /// The index that restarts a strip.
    pub const RESTART: u32 = u32::MAX;

    /// Uses 16-bit indices where they are enough, as applications do.
    pub fn new<T: bytemuck::Pod>(gpu: &Gpu, vertices: &[T], indices: &[u32]) -> Self {
        let index_count = indices.len() as u32;
        let (indices, index_type) = if vertices.len() < usize::from(u16::MAX) {
            let short: Vec<u16> = indices.iter().map(|&index| index as u16).collect();
            (gpu.buffer(&short), vk::IndexType::UINT16)
        } else {
            (gpu.buffer(indices), vk::IndexType::UINT32)
        };
        Self { vertices: gpu.buffer(vertices), indices, index_type, index_count }
    }

    pub fn sphere(gpu: &Gpu, slices: u32, stacks: u32) -> Self {
        let (vertices, indices) = sphere(slices, stacks);
        Self::new(gpu, &vertices, &indices)
    }

    /// The layout of a [`Vertex`].
    pub fn vertex_layout() -> VertexBuffer {
        VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[3, 3, 2])
    }

    pub fn bind(&self, commands: &Commands) {
        commands.bind_vertices(0, self.vertices);
        commands.bind_indices(self.indices, self.index_type);
    }
}

/// A unit sphere of `2 * slices * stacks` triangles, counter-clockwise from outside, stack by stack.
pub fn sphere(slices: u32, stacks: u32) -> (Vec<Vertex>, Vec<u32>) {
    let (mut vertices, mut indices) = (Vec::<Vertex>::new(), Vec::new());
    for stack in 0..=stacks {
        for slice in 0..=slices {
            let (u, v) = (slice as f32 / slices as f32, stack as f32 / stacks as f32);
            let (radius, y) = (v * PI).sin_cos();
            let (x, z) = (radius * (u * TAU).sin(), radius * (u * TAU).cos());
            vertices.push([x, y, z, x, y, z, u, v]);
            if stack < stacks && slice < slices {
                let top = stack * (slices + 1) + slice;
                let bottom = top + slices + 1;
                indices.extend([top, bottom, top + 1, top + 1, bottom, bottom + 1]);
            }
        }
    }
    (vertices, indices)
}

/// A square of RGBA8 texels, of crossing waves, that tiles.
pub fn waves(size: u32, seed: u64) -> Vec<[u8; 4]> {
    let mut random = Rng::with_seed(seed);
    let waves: [[[f32; 3]; 3]; 4] = array::from_fn(|_| {
        [2, 7, 24].map(|most| [random.i32(1..=most) as f32, random.i32(-most..=most) as f32, random.f32()])
    });
    let texel = |index: u32| {
        let (u, v) = ((index % size) as f32 / size as f32, (index / size) as f32 / size as f32);
        let wave = |[across, down, phase]: [f32; 3]| ((across * u + down * v + phase) * TAU).sin();
        waves.map(|[low, middle, high]| {
            (140.0 + 55.0 * wave(low) + 35.0 * wave(middle) + 20.0 * wave(high)) as u8
        })
    };
    (0..size * size).map(texel).collect()
}

/// A texture of [`waves`], with `levels` box-filtered levels.
pub fn texture(gpu: &Gpu, size: u32, levels: u32, seed: u64) -> Image {
    let mut texels = waves(size, seed);
    let info = harness::image_2d(vk::Format::R8G8B8A8_UNORM, [size; 2], vk::ImageUsageFlags::SAMPLED);
    let image = gpu.image(&info.mip_levels(levels));
    for level in 0..levels {
        gpu.upload(&image, level, &texels);
        texels = halve(&texels, (size >> level) as usize);
    }
    image
}

/// Averages each 2x2 square of texels, which gives the next level.
pub fn halve(texels: &[[u8; 4]], size: usize) -> Vec<[u8; 4]> {
    let half = size / 2;
    let average = |index: usize| {
        let corner = index / half * 2 * size + index % half * 2;
        let square = [0, 1, size, size + 1].map(|step| texels[corner + step]);
        array::from_fn(|channel| {
            ((square.iter().map(|texel| u32::from(texel[channel])).sum::<u32>() + 2) / 4) as u8
        })
    };
    (0..half * half).map(average).collect()
}

/// The columns of a view-projection matrix: a 60° camera at `eye`, facing -z and `tilt` radians down.
pub fn camera([width, height]: [u32; 2], eye: [f32; 3], tilt: f32) -> [[f32; 4]; 4] {
    let (near, far) = (0.5, 100.0);
    let focal = 1.0 / (PI / 6.0).tan();
    let (sin, cos) = tilt.sin_cos();
    let axis = |[x, y, z]: [f32; 3]| [x, y, z, -(x * eye[0] + y * eye[1] + z * eye[2])];
    let (right, up, forward) = (axis([1.0, 0.0, 0.0]), axis([0.0, cos, -sin]), axis([0.0, -sin, -cos]));
    array::from_fn(|column| {
        let depth = (forward[column] - if column == 3 { near } else { 0.0 }) * far / (far - near);
        [right[column] * focal * height as f32 / width as f32, -up[column] * focal, depth, forward[column]]
    })
}
