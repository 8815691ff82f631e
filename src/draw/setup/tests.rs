//! Set-up and the top-left rule stand both in Rust and in the set-up kernel. These tests hold the two together.

use ash::vk;
use fastrand::Rng;

use super::rasterization::Rasterizer;
use super::triangles::BulkSetup;
use crate::device::Features;
use crate::draw::shared::{DrawState, PrimitiveLists, Primitives, RecordArena, Vertices};
use crate::host_memory::PageArena;
use crate::jit::Scratch;
use crate::kernel::DepthClip;
use crate::kernel::abi::{Primitive, Shape, VertexHead, WindowPosition};
use crate::kernel::tile::DEPTH;
use crate::kernel::varyings::Varyings;
use crate::pipeline::Compiler;
use crate::pipeline::state::{DepthBias, GraphicsState};
use crate::raster::{Bins, EdgeFunction, TiledFramebuffer};

/// The width and the height of the framebuffer, in pixels.
const SIZE: u32 = 256;
const TRIANGLES: u32 = 100;
const PIXEL: i32 = 256;

fn random_state(random: &mut Rng, samples: u32) -> DrawState {
    let mut framebuffer = TiledFramebuffer::default();
    (framebuffer.area, framebuffer.layers, framebuffer.layout.samples) = ([0, 0, SIZE, SIZE], 1, samples);
    framebuffer.layout.formats[DEPTH] = random
        .choice([vk::Format::D16_UNORM, vk::Format::X8_D24_UNORM_PACK32, vk::Format::D32_SFLOAT])
        .unwrap();
    let mut state = GraphicsState::default();
    let rasterization = &mut state.rasterization;
    rasterization.cull_mode = vk::CullModeFlags::from_raw(random.u32(..3));
    rasterization.front_face = vk::FrontFace::from_raw(random.i32(0..2));
    rasterization.provoking_vertex = vk::ProvokingVertexModeEXT::from_raw(random.i32(0..2));
    rasterization.depth_bias_enable = random.u32(..4) > 0;
    let mut signed =
        |reach: f32| (2.0 * random.f32() - 1.0) * random.choice([0.0, reach / 100.0, reach]).unwrap();
    rasterization.depth_bias =
        DepthBias { constant_factor: signed(1e5), clamp: signed(0.1), slope_factor: signed(8.0) };
    DrawState::new(&state, 3, DepthClip::ZeroToOne, &framebuffer, &Features::default()).unwrap()
}

/// Makes the vertices of triangles whose corners lie on a grid of `step` sub-pixels, within `reach` pixels of a point.
fn random_vertices(random: &mut Rng, reach: i32, step: i32) -> Vec<VertexHead> {
    let mut vertices = Vec::new();
    for _ in 0..TRIANGLES {
        let centre = [(); 2].map(|()| random.i32(0..SIZE as i32) * PIXEL);
        vertices.extend([(); 3].map(|()| {
            let xy = centre.map(|axis| axis + random.i32(-reach * PIXEL..=reach * PIXEL) / step * step);
            let w = 1.0 + 9.0 * random.f32();
            let window = WindowPosition { xy, z: random.f32(), inverse_w: w.recip() };
            VertexHead { window, position: [0.0, 0.0, 0.0, w] }
        }));
    }
    vertices
}

/// Sets up the same triangles one by one and then with the kernel, and pairs the results by primitive ID.
fn set_up_both_ways(
    compiler: &Compiler,
    state: &DrawState,
    heads: &[VertexHead],
) -> Vec<[Option<Primitive>; 2]> {
    // A kernel may read a whole vector from the last item of a list.
    let records = [bytemuck::cast_slice(heads), &[0; 16]].concat();
    let (outcodes, slots) = (vec![0; heads.len() + 16], Vec::from_iter(0..3 * TRIANGLES));
    let vertices = Vertices::new(&records, Varyings::default(), &outcodes);
    let lists = PrimitiveLists { vertices, slots: &slots, size: 3, first_id: 0, id_step: 1, continues: &[] };
    // SAFETY: there is a vertex for each slot, and nothing follows the pointers to their records.
    let primitives = unsafe { Primitives::new(lists) };

    let mut pairs = vec![[None; 2]; TRIANGLES as usize];
    let survivors = [0, 1].map(|way| {
        let (mut bins, mut arena) = (Bins::default(), PageArena::default());
        bins.reset([SIZE / 64; 2]);
        bins.begin_batch(0, 1 << 24);
        let mut rasterizer = Rasterizer {
            state,
            scissors: &[[3, 5, SIZE - 7, SIZE - 2]],
            draw: 7,
            view: 0,
            bins: &mut bins,
            // SAFETY: the arena is new.
            records: unsafe { RecordArena::new(&mut arena) },
            survivors: 0,
            stipple_counter: 0.0,
        };
        let drawn = match way {
            0 => Some(rasterizer.draw(&primitives, compiler.runtime.settings.simd)),
            _ => BulkSetup::default().draw(&mut rasterizer, &primitives, compiler, &mut Scratch::default()),
        };
        assert_eq!(drawn, Some(TRIANGLES as usize));
        let survivors = rasterizer.survivors;
        bins.primitives().iter().for_each(|primitive| pairs[primitive.id as usize][way] = Some(*primitive));
        survivors
    });
    assert_eq!(survivors[0], survivors[1]);
    pairs
}

/// Gives all of a primitive that does not depend on its shape. A zero may have either sign.
fn attributes(primitive: &Primitive) -> impl PartialEq + std::fmt::Debug + use<> {
    let Primitive { bounds, origin, draw, flags, depth, inverse_w, .. } = *primitive;
    let [second, third] = primitive.interpolants.weights();
    let planes = [depth, second.over_w, third.over_w, inverse_w].map(|it| [it.dx, it.dy, it.at_origin]);
    let vertices = primitive.vertices.map(|record| record.as_ptr());
    (bounds, origin, draw, flags.back_facing, flags.target, vertices, planes, [second.w, third.w])
}

#[test]
fn the_kernel_and_rust_give_the_same_bounds_planes_and_depth_bias() {
    for compiler in Compiler::for_each_back_end() {
        let (mut random, mut compared) = (Rng::with_seed(1), 0);
        for round in 0..200 {
            let state = random_state(&mut random, [1, 4, 8][round % 3]);
            let reach = random.choice([2, 20, 300]).unwrap();
            for pair in set_up_both_ways(&compiler, &state, &random_vertices(&mut random, reach, 1)) {
                match pair {
                    [Some(rust), Some(kernel)] => {
                        assert_eq!(attributes(&rust), attributes(&kernel), "{:?}", state.rasterization);
                        if kernel.flags.shape != Shape::Small {
                            assert_eq!(rust.outline.corners(), kernel.outline.corners());
                        }
                        compared += 1;
                    }
                    // The kernel drops a small triangle that covers nothing.
                    [Some(rust), None] => assert_eq!(coverage_by_edges(&rust), 0),
                    [None, kernel] => assert!(kernel.is_none()),
                }
            }
        }
        assert!(compared > 5000);
    }
}

/// Gives the values of a triangle's edge functions at the centre of each pixel in its bounds, by the pixel's bit in a
/// coverage mask.
fn edge_values(triangle: &Primitive) -> impl Iterator<Item = (u32, [i64; 3])> {
    let ([left, top, right, bottom], edges) =
        (triangle.bounds.map(i32::from), EdgeFunction::all::<3>(triangle));
    assert!(right - left <= 4 && bottom - top <= 4, "the triangle is not small");
    (top..bottom).flat_map(move |y| {
        (left..right).map(move |x| {
            let centre = [x, y].map(|pixel| pixel * PIXEL + PIXEL / 2);
            (1 << (8 * (y - top) + x - left), edges.map(|edge| edge.at(centre)))
        })
    })
}

fn coverage_by_edges(triangle: &Primitive) -> u32 {
    edge_values(triangle)
        .filter(|(_, values)| values.iter().all(|&value| value >= 0))
        .map(|(bit, _)| bit)
        .sum()
}

#[test]
fn the_kernel_covers_small_triangles_by_the_top_left_rule_of_the_rasterizer() {
    for compiler in Compiler::for_each_back_end() {
        let (mut random, mut ties) = (Rng::with_seed(2), 0);
        for round in 0..200 {
            let state = random_state(&mut random, 1);
            // On a grid of half pixels, many edges pass through the centres of pixels.
            let vertices = random_vertices(&mut random, 2, [PIXEL / 2, PIXEL / 2, PIXEL / 4, 1][round % 4]);
            for [rust, kernel] in set_up_both_ways(&compiler, &state, &vertices) {
                let Some(rust) = rust else { continue };
                assert!(kernel.is_none_or(|kernel| kernel.flags.shape == Shape::Small));
                let mask = kernel.map_or(0, |kernel| kernel.outline.coverage_mask());
                assert_eq!(mask, coverage_by_edges(&rust), "{:?}", rust.outline.corners());
                ties += edge_values(&rust)
                    .filter(|(_, values)| matches!(values.iter().min(), Some(-1 | 0)))
                    .count();
            }
        }
        assert!(ties > 1000);
    }
}
