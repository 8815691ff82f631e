//! The depth test stands both in the rasterizer and in the fragment kernel. This test holds the two together.

use ash::vk;
use bytemuck::{Pod, Zeroable};
use fastrand::Rng;

use super::coverage::{DepthRule, EarlyDepthTest, RasterArea, rasterize};
use super::mask::BlockMask;
use crate::device::limits::SUB_PIXEL_BITS;
use crate::jit::Scratch;
use crate::kernel::abi::{
    DrawData, FragmentArgs, MutPtr, Outline, PlaneEquation, Primitive, Ptr, Quad, RawPtr, StateData, TileHead,
};
use crate::kernel::fragment::{DepthTest, FragmentKey, QuadSpecialization, Tests, Timing};
use crate::kernel::tile::{
    BLOCK_SIZE, DEPTH, PLANE_PITCH, TILE_SIZE, TileLayout, depth_scale, pixel_index, standard_locations,
};
use crate::pipeline::Compiler;
use crate::simd::{LaneArray, Simd, Vectorized};

/// One cache line of a tile: its head, or a block of one of its planes.
#[repr(C, align(64))]
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
struct TileLine(LaneArray);

/// A primitive that covers one block of a tile at the framebuffer's origin, and the state of its depth test.
struct DepthCase {
    primitive: Primitive,
    /// The first pixel of the block.
    corner: [u32; 2],
    layout: TileLayout,
    state: StateData,
    test: DepthTest,
}

impl DepthCase {
    fn new(random: &mut Rng, layout: TileLayout, test: DepthTest) -> Self {
        let corner @ [left, top] = [(); 2].map(|()| random.u32(..TILE_SIZE / BLOCK_SIZE) * BLOCK_SIZE);
        let [right, bottom] = corner.map(|side| side + BLOCK_SIZE);
        let corners = [[left, top], [right, top], [right, bottom]];
        let [dx, dy] = [(); 2].map(|()| (random.f32() - 0.5) * random.choice([0.0, 1e-4, 0.02]).unwrap());
        let primitive = Primitive {
            outline: Outline::of_corners(
                corners.map(|corner| corner.map(|axis| (axis << SUB_PIXEL_BITS) as i32)),
            ),
            bounds: [left, top, right, bottom].map(|side| side as u16),
            origin: corner.map(|side| random.u32(..=side) as u16 & !3),
            depth: PlaneEquation { dx, dy, at_origin: 1.2 * random.f32() - 0.1 },
            ..Primitive::default()
        };
        let scale = layout.format(DEPTH).and_then(depth_scale);
        let range: [f32; 2] = random.choice([[0.0, 1.0], [0.25, 0.7]]).unwrap();
        let state = StateData {
            depth_range: range.map(|end| [scale.map_or(end, |scale| (end * scale).round()); _]),
            bias_steps: scale.map_or(0.0, |_| random.i32(-3..4) as f32),
            ..StateData::default()
        };
        DepthCase { primitive, corner, layout, state, test }
    }

    /// Gives the index among a tile's lines of the block of each sample.
    fn lines(&self) -> impl Iterator<Item = usize> + use<> {
        let block = pixel_index(self.corner[0], self.corner[1]) / 16;
        (0..self.layout.samples as usize).map(move |sample| 1 + sample * PLANE_PITCH / 64 + block)
    }

    #[inline(always)]
    fn rasterize<S: Simd, M: BlockMask>(&self, simd: S, tile: &mut [TileLine]) -> u32 {
        let rule = DepthRule::new(simd, self.test, self.layout.format(DEPTH).and_then(depth_scale));
        let depth = EarlyDepthTest {
            rule: &rule,
            range: self.state.depth_range.map(|ends| ends[0]),
            bias_steps: self.state.bias_steps,
            planes: bytemuck::cast_slice_mut(&mut tile[1..]),
            hierarchical_z: None,
        };
        let mut passed = 0;
        rasterize::<S, M, 4>(
            simd,
            &self.primitive,
            RasterArea { origin: [0, 0], rows: [0, TILE_SIZE] },
            super::SamplePattern { mask: !0, locations: standard_locations(self.layout.samples) },
            Some(depth),
            |_, mask| passed += mask.count(),
        );
        passed
    }

    /// Runs a kernel that only tests depth, and gives the number of samples that pass.
    fn run_kernel(&self, compiler: &Compiler, tile: &mut [TileLine]) -> u32 {
        let (timing, depth) = (Timing::Early, Some(self.test));
        let kernel = compiler.fixed(FragmentKey {
            specialization: QuadSpecialization::Any,
            layout: self.layout,
            varyings: Default::default(),
            per_sample: false,
            is_coarse: false,
            has_inner_pixels: false,
            alpha_to_coverage: false,
            alpha_to_one: false,
            smooth_lines: false,
            custom_locations: false,
            vertex_order: None,
            fetches: false,
            tests: Some(Tests { timing, depth_bounds: false, stencil: None, depth, count: Some(timing) }),
            targets: Default::default(),
        });
        let quads = [[0, 0], [2, 0], [0, 2], [2, 2]].map(|[across, down]| {
            let [x, y] = [self.corner[0] + across, self.corner[1] + down];
            Quad {
                primitive: RawPtr::new(&self.primitive),
                position: [x as u8, y as u8],
                offset: 4 * pixel_index(x, y) as u16,
                coverage: u32::MAX >> (32 - 4 * self.layout.samples),
            }
        });
        let data = DrawData { state: RawPtr::new(&self.state), ..DrawData::default() };
        let arguments = FragmentArgs {
            draw: Ptr::new(&data),
            list: Ptr::to_slice(&quads).cast(),
            quads: quads.len() as u64,
            tile: MutPtr::to_slice(tile).cast(),
        };
        // SAFETY: the tile has the key's layout, the quads are whole vectors, and the case holds all that they name.
        unsafe { kernel.run(compiler, arguments, &mut Scratch::default()) };
        std::mem::take(&mut tile[0].0[std::mem::offset_of!(TileHead, samples_passed) / 4]) as u32
    }
}

impl Vectorized<&mut [TileLine]> for DepthCase {
    /// The number of samples that pass the rasterizer's test.
    type Output = u32;

    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, tile: &mut [TileLine]) -> u32 {
        match self.layout.samples {
            1 => self.rasterize::<S, u16>(simd, tile),
            _ => self.rasterize::<S, u64>(simd, tile),
        }
    }
}

#[test]
fn the_rasterizer_and_the_kernel_pass_the_same_samples_and_write_the_same_depths() {
    const FORMATS: [vk::Format; 3] =
        [vk::Format::D16_UNORM, vk::Format::X8_D24_UNORM_PACK32, vk::Format::D32_SFLOAT];
    for compiler in Compiler::for_each_back_end() {
        let (mut random, simd, mut divided) = (Rng::with_seed(3), compiler.runtime.settings.simd, 0);
        for _ in 0..1000 {
            let mut layout = TileLayout { samples: random.choice([1, 4]).unwrap(), ..TileLayout::default() };
            layout.formats[DEPTH] = random.choice(FORMATS).unwrap();
            let mut case = DepthCase::new(
                &mut random,
                layout,
                DepthTest { compare: vk::CompareOp::ALWAYS, write: true },
            );

            // Each stored depth is the primitive's own, or the next float to either side of that.
            let mut tile = vec![TileLine::zeroed(); layout.size() / 64];
            assert_eq!(simd.dispatch(&mut case, &mut tile[..]), 16 * layout.samples);
            for line in case.lines() {
                tile[line].0.iter_mut().for_each(|bits| *bits = (*bits + random.i32(-1..2)).max(0));
            }

            case.test =
                DepthTest { compare: vk::CompareOp::from_raw(random.i32(0..8)), write: random.bool() };
            let mut copy = tile.clone();
            let passed = simd.dispatch(&mut case, &mut tile[..]);
            assert_eq!(passed, case.run_kernel(&compiler, &mut copy), "{:?} {layout:?}", case.test.compare);
            assert!(tile == copy, "{:?} {layout:?}", case.test.compare);
            divided += u32::from(passed % (16 * layout.samples) != 0);
        }
        assert!(divided > 500);
    }
}
