//! The quads under way in a fragment kernel: their primitives, their pixels, and their place in the tile.

use std::mem::offset_of;

use smallvec::{SmallVec, smallvec};

use super::area::FragmentArea;
use super::coverage::Coverage;
use super::{FragmentKey, QuadSpecialization};
use crate::jit::ir::{Binary, Unary};
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::kernel::abi::{BlockList, DrawData, FragmentArgs, Primitive, Quad, StateData, TileHead};
use crate::kernel::texel::Words;
use crate::kernel::tile::{BLOCK_SIZE, PLANE_PITCH, TILE_SIZE, TileLayout};
use crate::kernel::{AbiStruct, argument};

/// The quads that a kernel shades in one step.
pub struct Quads<'b> {
    pub builder: &'b Builder,
    /// All the quads of the list have one primitive.
    pub is_uniform: bool,
    /// The address of each quad's primitive.
    primitives: SmallVec<[Val<'b>; 8]>,
    /// The address of each quad in the tile, but for the offset of a plane.
    places: SmallVec<[Val<'b>; 8]>,
    /// The position of each lane's pixel in the framebuffer: x in the low half, and y in the high.
    pub position: Val<'b>,
    pub coverage: Coverage<'b>,
    /// Whether conservative rasterization has found each lane's pixel to lie wholly inside its primitive.
    pub is_inner: Val<'b>,
    /// This is set where each lane has a fragment of several pixels. The position is then that of its first pixel.
    pub area: Option<FragmentArea<'b>>,
    pub state: AbiStruct<'b>,
}

impl<'b> Quads<'b> {
    /// Loads the quads from the one with this index on.
    pub fn load(builder: &'b Builder, first: Val<'b>, key: &FragmentKey) -> Self {
        let list = argument(builder, offset_of!(FragmentArgs, list));
        match key.specialization.is_whole_blocks() {
            true => Self::of_blocks(list, first, key.layout.samples),
            false => Self::of_list(list, first, builder.int(1), key),
        }
        .in_framebuffer()
    }

    /// Loads the quad with one index in each group of `length` quads, from the group `first` on.
    pub fn of_groups(key: &FragmentKey, first: Val<'b>, length: Val<'b>, index: Val<'b>) -> Self {
        let list = argument(first.builder(), offset_of!(FragmentArgs, list));
        Self::of_list(list, first * length + index, length, key).in_framebuffer()
    }

    /// Takes the primitives of other quads that have the same ones, so that a loop need not load them again.
    pub fn with_primitives_of(self, other: &Self) -> Self {
        Quads { primitives: other.primitives.clone(), ..self }
    }

    /// Gives the quads of fragments that begin where these quads of pixels do.
    pub fn as_fragments(&self, area: FragmentArea<'b>, is_inner: Val<'b>) -> Self {
        let lane = self.builder.lane_index();
        let [x, y] = [0, 1].map(|axis| (lane >> axis as u32 & 1) << area.size.logarithms[axis]);
        Quads {
            position: self.position - Self::in_quad(self.builder) + (x | y << 16),
            is_inner,
            area: Some(area),
            primitives: self.primitives.clone(),
            places: SmallVec::new(),
            ..*self
        }
    }

    /// The position of each lane's pixel in its quad.
    fn in_quad(builder: &'b Builder) -> Val<'b> {
        let lane = builder.lane_index();
        (lane & 1) | (lane & 2) << 15
    }

    /// Goes from the position of each lane's quad in the tile to that of its pixel in the framebuffer.
    fn in_framebuffer(self) -> Self {
        let tile = argument(self.builder, offset_of!(FragmentArgs, tile));
        let origin = AbiStruct(tile).int(offset_of!(TileHead, origin));
        Quads { position: self.position + (origin + Self::in_quad(self.builder)), ..self }
    }

    /// Reads [`Quad`]s that lie `step` apart in a list. Each lane gets the position of its quad in the tile.
    fn of_list(list: Val<'b>, first: Val<'b>, step: Val<'b>, key: &FragmentKey) -> Self {
        let (builder, is_uniform) =
            (list.builder(), key.specialization == QuadSpecialization::PairsOfOnePrimitive);
        let start = list + (first * size_of::<Quad>()).widen();
        let addresses: SmallVec<[_; 8]> = (0..builder.all_lanes() as usize / 4)
            .map(|quad| start + (step * (quad * size_of::<Quad>())).widen())
            .collect();
        let words = builder.load_quads(&addresses, 0, Type::I32, Stability::Constant);
        let word = |field: usize| words.quad_swizzle([field as u8 / 4; 4]);
        let tile = argument(builder, offset_of!(FragmentArgs, tile));
        let quads = Memory::unchecked(start, Stability::Constant);
        let each =
            |field: usize| (0..addresses.len()).map(move |quad| step * (quad * size_of::<Quad>()) + field);
        let marks = if key.has_inner_pixels { u32::from(Quad::INNER_PIXELS) } else { 0 };
        let inner_pixels = word(offset_of!(Quad, offset)) >> (8 * (offset_of!(Quad, offset) % 4)) & marks;
        Quads {
            builder,
            is_uniform,
            area: None,
            is_inner: (inner_pixels >> (builder.lane_index() & 3) & 1).ne(0),
            primitives: match is_uniform {
                true => smallvec![AbiStruct(list).address(offset_of!(Quad, primitive))],
                false => {
                    each(offset_of!(Quad, primitive)).map(|field| quads.load(field, Type::I64)).collect()
                }
            },
            places: each(offset_of!(Quad, offset))
                .map(|field| tile + (quads.load_narrow(field, 2) & !marks).widen())
                .collect(),
            position: word(offset_of!(Quad, position)).unary(Unary::ShuffleBytes([0, 4, 1, 4])),
            coverage: Coverage::of_quad(word(offset_of!(Quad, coverage))),
            state: Self::state(builder),
        }
    }

    /// Reads a [`BlockList`]. Each lane gets the position of its quad in the tile.
    fn of_blocks(list: Val<'b>, first: Val<'b>, samples: u32) -> Self {
        const BLOCKS_PER_ROW: u32 = TILE_SIZE / BLOCK_SIZE;
        let builder = list.builder();
        let (lane, quads) = (builder.lane_index(), builder.lanes() / 4);
        let blocks = Memory::unchecked(list + offset_of!(BlockList, blocks), Stability::Constant);
        // For each vector, its block and which half of that it starts with.
        let starts =
            SmallVec::<[_; 2]>::from_iter((0..builder.all_lanes() / 4).step_by(quads as usize).map(|quad| {
                let half = if builder.all_lanes() < 16 { first & 2 } else { first.like(quad & 2) };
                (blocks.load_narrow((first >> 2) + quad / 4, 1), half)
            }));
        let tile = argument(builder, offset_of!(FragmentArgs, tile));
        let places = starts.iter().map(|&(block, half)| tile + ((block << 6) + (half << 4)).widen());
        let corner = builder.per_vector(|vector| {
            let (block, half) = starts[vector as usize];
            (block & (BLOCKS_PER_ROW - 1)) * BLOCK_SIZE
                + (((block >> BLOCKS_PER_ROW.ilog2()) * BLOCK_SIZE + half) << 16)
        });
        Quads {
            builder,
            is_uniform: true,
            area: None,
            is_inner: builder.bool(false),
            primitives: smallvec![AbiStruct(list).address(offset_of!(BlockList, primitive))],
            places: places.flat_map(|place| (0..quads).map(move |quad| place + 16 * quad)).collect(),
            position: corner + ((lane >> 1 & 2) | (lane & 8) << 14),
            coverage: Coverage::whole(builder, samples),
            state: Self::state(builder),
        }
    }

    fn state(builder: &'b Builder) -> AbiStruct<'b> {
        AbiStruct(argument(builder, offset_of!(FragmentArgs, draw))).follow(offset_of!(DrawData, state))
    }

    /// The words of one sample of an attachment.
    pub fn read_texel(&self, layout: &TileLayout, attachment: usize, sample: Val<'b>) -> Words<'b> {
        let words = layout.format(attachment).map_or(0, |format| format.bytes.div_ceil(4));
        let plane = |word: u32| layout.offset(attachment) + (word * layout.samples) as usize * PLANE_PITCH;
        (0..words).map(|word| self.read(plane(word), sample, Type::I32)).collect()
    }

    /// A word of each lane's [`Primitive`]. It reads across the quad, so all lanes must be active.
    pub fn primitive(&self, offset: usize, ty: Type) -> Val<'b> {
        if self.is_uniform {
            return AbiStruct(self.primitives[0]).get(offset, ty);
        }
        let row = self.builder.load_quads(&self.primitives, offset & !15, Type::F32, Stability::Constant);
        row.quad_swizzle([(offset / 4 % 4) as u8; 4]).bitcast(ty)
    }

    /// A word of the three vertices of each lane's primitive, after `combine` has worked on them.
    pub fn attribute(&self, word: usize, combine: fn([Val<'b>; 3]) -> [Val<'b>; 3]) -> [Val<'b>; 3] {
        let vertices = [0, 1, 2].map(|vertex| {
            let field = offset_of!(Primitive, vertices) + 8 * vertex;
            SmallVec::<[Val; 8]>::from_iter(self.primitives.iter().map(|&one| AbiStruct(one).address(field)))
        });
        if self.is_uniform {
            return combine(vertices.map(|records| AbiStruct(records[0]).float(4 * word)));
        }
        // Four components are combined at a time, before each is spread over its quad.
        let rows = vertices
            .map(|records| self.builder.load_quads(&records, word / 4 * 16, Type::F32, Stability::Constant));
        combine(rows).map(|row| row.quad_swizzle([word as u8 % 4; 4]))
    }

    /// Each lane's pixel in the framebuffer. Of several pixels it is the first, since the others may lie outside.
    pub fn pixel(&self) -> [Val<'b>; 2] {
        [self.position & 0xffff, self.position >> 16]
    }

    /// The pixel's corner, relative to the primitive's origin.
    pub fn relative_position(&self) -> [Val<'b>; 2] {
        let both =
            self.position.binary(Binary::PairSub, self.primitive(offset_of!(Primitive, origin), Type::I32));
        match self.area {
            None => [both & 0xffff, both >> 16],
            // A quad of large fragments may begin before the origin.
            Some(_) => [(both << 16).sar(16), both.sar(16)],
        }
        .map(Val::to_float)
    }

    fn in_sample(&self, sample: Val<'b>) -> SmallVec<[Val<'b>; 8]> {
        self.places.iter().map(|&place| place + (sample * PLANE_PITCH).widen()).collect()
    }

    /// One sample of the planes that start at `offset` in the tile. A fragment of several pixels reads the first
    /// that lies in the render area, since the tile holds no others.
    pub fn read(&self, offset: usize, sample: Val<'b>, ty: Type) -> Val<'b> {
        if self.area.is_none() {
            return self.builder.load_quads(&self.in_sample(sample), offset, ty, Stability::Mutable);
        }
        let [x, y] = [0, 1].map(|axis| {
            self.pixel()[axis].max(self.state.int(offset_of!(StateData, area_start) + 4 * axis))
                & (TILE_SIZE - 1)
        });
        // This is `tile::pixel_index`.
        let index =
            (y >> 2) * (4 * TILE_SIZE) + ((x >> 2) << 4 | (y & 2) << 2 | (x & 2 | y & 1) << 1 | x & 1);
        let tile =
            Memory::unchecked(argument(self.builder, offset_of!(FragmentArgs, tile)), Stability::Mutable);
        tile.load((index << 2) + sample * PLANE_PITCH + offset, ty)
    }

    pub fn write(&self, offset: usize, sample: Val<'b>, value: Val<'b>) {
        self.builder.store_quads(&self.in_sample(sample), offset, value);
    }
}
