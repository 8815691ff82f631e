//! Cube maps at their seams and corners, against a filter that works with the geometry of the cube itself.

use ash::vk::{self, Format, ImageUsageFlags as Usage};
use harness::{Binding, Gpu, Image, image_2d, sampler_info};

use crate::support::{self, dispatch};

type Vector = [f64; 3];

/// For each face, the direction of its centre, and those in which its texels' x and y grow.
const FACES: [[Vector; 3]; 6] = [
    [[1.0, 0.0, 0.0], [0.0, 0.0, -1.0], [0.0, -1.0, 0.0]],
    [[-1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]],
    [[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]],
    [[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]],
    [[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, -1.0, 0.0]],
    [[0.0, 0.0, -1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]],
];

fn dot(a: Vector, b: Vector) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The face that a direction meets, and where, in texels.
fn project(direction: Vector, size: i64) -> (usize, [f64; 2]) {
    let face =
        (0..6).max_by(|&a, &b| dot(direction, FACES[a][0]).total_cmp(&dot(direction, FACES[b][0]))).unwrap();
    let [major, s, t] = FACES[face].map(|axis| dot(direction, axis));
    (face, [s, t].map(|along| (along / major + 1.0) / 2.0 * size as f64))
}

/// The direction of a place on a face, in texels.
fn direction(face: usize, place: [f64; 2], size: i64) -> Vector {
    let ([major, across, down], [s, t]) = (FACES[face], place.map(|texels| 2.0 * texels / size as f64 - 1.0));
    [0, 1, 2].map(|axis| major[axis] + s * across[axis] + t * down[axis])
}

/// The level of a texel, which is far from those of its neighbours.
fn level(face: usize, [x, y]: [i64; 2]) -> u8 {
    (face as i64 * 43 + x * 101 + y * 59) as u8
}

/// A texel that may lie one step off its face. Past a corner it is the mean of the three that meet there.
fn texel(face: usize, [x, y]: [i64; 2], size: i64) -> f64 {
    let [inner_x, inner_y] = [x, y].map(|index| index.clamp(0, size - 1));
    if x != inner_x && y != inner_y {
        return [[inner_x, inner_y], [x, inner_y], [inner_x, y]]
            .map(|it| texel(face, it, size))
            .iter()
            .sum::<f64>()
            / 3.0;
    }
    // A place just over the edge, level with the centre of the texel, lies in its neighbour.
    let place = [(x, inner_x), (y, inner_y)]
        .map(|(index, inner)| inner as f64 + 0.5 + (index - inner) as f64 * 0.501);
    let (face, place) = project(direction(face, place, size), size);
    f64::from(level(face, place.map(|texels| texels as i64))) / 255.0
}

fn filtered(direction: Vector, size: i64) -> f64 {
    let (face, place) = project(direction, size);
    let [(x, across), (y, down)] =
        place.map(|texels| ((texels - 0.5).floor() as i64, (texels - 0.5).rem_euclid(1.0)));
    let row = |y| texel(face, [x, y], size) * (1.0 - across) + texel(face, [x + 1, y], size) * across;
    row(y) * (1.0 - down) + row(y + 1) * down
}

fn cube(gpu: &Gpu, format: Format, size: i64) -> Image {
    let info = image_2d(format, [size as u32; 2], Usage::SAMPLED).array_layers(6);
    let image = gpu.image(&info.flags(vk::ImageCreateFlags::CUBE_COMPATIBLE));
    let levels = (0..6).flat_map(|face| (0..size * size).map(move |at| level(face, [at % size, at / size])));
    match format {
        Format::R8_UNORM => gpu.upload(&image, 0, &Vec::from_iter(levels)),
        _ => gpu.upload(&image, 0, &Vec::from_iter(levels.map(|level| f32::from(level) / 255.0))),
    }
    image
}

/// The value of an expression of `cube` and `direction`, for each direction.
fn sample(gpu: &Gpu, image: &Image, directions: &[[f32; 4]], expression: &str) -> Vec<f32> {
    let (buffer, sampler) = (gpu.buffer(directions), gpu.sampler(&sampler_info(vk::Filter::LINEAR)));
    let source = format!(
        "layout(local_size_x = 24) in;
        layout(binding = 0) uniform samplerCube cube;
        layout(binding = 1) buffer Directions {{ vec4 directions[]; }};
        void main() {{
            vec3 direction = directions[gl_GlobalInvocationID.x].xyz;
            directions[gl_GlobalInvocationID.x].w = {expression};
        }}"
    );
    let bindings = [Binding::texture(image, sampler), Binding::storage(buffer)];
    dispatch(gpu, &source, &bindings, [directions.len() as u32 / 24, 1, 1]);
    gpu.read::<[f32; 4]>(buffer).iter().map(|found| found[3]).collect()
}

#[test]
fn filters_cross_every_seam_and_corner_from_one_texel_to_thousands() {
    let (gpu, mut random) = (support::gpu(), fastrand::Rng::with_seed(1));
    let sizes =
        [1, 2, 3, 16].into_iter().flat_map(|size| [(Format::R8_UNORM, size), (Format::R32_SFLOAT, size)]);
    for (format, size) in sizes.chain([(Format::R8_UNORM, 2500)]) {
        // Each lies within a texel or two of a corner.
        let mut near_edge = || {
            let distance = 0.01 + random.f64() * 1.9_f64.min(size as f64 / 2.0);
            if random.bool() { distance } else { size as f64 - distance }
        };
        let directions = Vec::from_iter((0..960).map(|index| {
            let [x, y, z] = direction(index % 6, [near_edge(), near_edge()], size);
            [x, y, z, 0.0].map(|axis| axis as f32)
        }));
        let found = sample(&gpu, &cube(&gpu, format, size), &directions, "textureLod(cube, direction, 0).x");
        for (&[x, y, z, _], found) in directions.iter().zip(found) {
            let expected = filtered([x, y, z].map(f64::from), size);
            let is_near = (f64::from(found) - expected).abs() < 0.006;
            assert!(is_near, "{format:?}, {size}: {found}, not {expected}, toward {x} {y} {z}");
        }
    }
}

#[test]
fn a_gather_at_a_corner_has_the_mean_of_three_texels_for_its_fourth() {
    let gpu = support::gpu();
    let corners =
        Vec::from_iter((0..24).map(|index| (index / 4, [index & 1, index >> 1 & 1].map(|side| side as i64))));
    let directions = corners.iter().map(|&(face, sides)| {
        let [x, y, z] = direction(face, sides.map(|side| 0.2 + 3.6 * side as f64), 4);
        [x, y, z, 0.0].map(|axis| axis as f32)
    });
    let expression = "dot(textureGather(cube, direction), vec4(0.25))";
    let found = sample(&gpu, &cube(&gpu, Format::R8_UNORM, 4), &Vec::from_iter(directions), expression);
    for ((face, sides), found) in corners.into_iter().zip(found) {
        let expected = texel(face, sides.map(|side| 5 * side - 1), 4);
        assert!(
            (f64::from(found) - expected).abs() < 1e-5,
            "face {face}, {sides:?}: {found}, not {expected}"
        );
    }
}
