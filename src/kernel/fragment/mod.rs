//! The fragment kernel: interpolation, the fragment shader and the fragment operations, for a list of quads.
//!
//! Its arguments are [`FragmentArgs`]: the draw, a list of [`Quad`]s and a tile. Each quad
//! names its own primitive, so small triangles share a vector. The list is a whole number of vectors, and where the
//! kernel reads the tile, no two quads of one vector cover the same sample.

mod blend;
mod coverage;
mod depth_stencil;
mod fetch;
mod inputs;
mod shader;

use std::mem::offset_of;

use smallvec::SmallVec;

use super::abi::{DrawData, FragmentArgs, Primitive, Quad};
use super::image::FastPaths;
use super::texel::Words;
use super::tile::{PLANE_PITCH, TileLayout};
use super::varyings::Varyings;
use super::{AbiStruct, Context, argument};
use crate::device::limits::MAX_COLOR_ATTACHMENTS;
use crate::jit::ir::{Binary, Function};
use crate::jit::{Builder, Memory, Stability, Type, Val};
use coverage::{Coverage, Samples};
use depth_stencil::Exported;
use inputs::FragmentInputs;
use shader::FragmentStage;

pub use blend::{BlendEquation, BlendFunction, ColorTarget, Combine};
pub use depth_stencil::{DepthTest, StencilOps, Tests, Timing};

/// The state that a fragment kernel is specialised on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct FragmentKey {
    pub specialization: QuadSpecialization,
    pub layout: TileLayout,
    pub varyings: Varyings,
    /// The shader runs for each sample, and not for each pixel.
    pub per_sample: bool,
    pub alpha_to_coverage: bool,
    pub alpha_to_one: bool,
    pub smooth_lines: bool,
    /// The shader reads input attachments from the tile.
    pub fetches: bool,
    /// The kernel's tests, or `None` where the rasterizer has done all the testing and counting that there is.
    pub tests: Option<Tests>,
    pub targets: [Option<ColorTarget>; MAX_COLOR_ATTACHMENTS],
}

/// What a kernel may assume of its list. All give the same bytes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum QuadSpecialization {
    Any,
    /// The list is an even number of vectors, which are shaded two at a time.
    Pairs,
    /// The list is pairs of vectors of one primitive, whose planes and vertices are then read once.
    PairsOfOnePrimitive,
    /// The list is pairs of vectors of one primitive, and each four quads are a block with every sample covered.
    WholeBlocks,
    /// The list is that of `WholeBlocks`, and is shaded a vector at a time.
    WholeBlocksUnpaired,
}

impl QuadSpecialization {
    pub const COUNT: usize = Self::WholeBlocksUnpaired as usize + 1;

    /// What takes this one's place for a shader that is too long to shade two vectors at a time.
    pub fn unpaired(self) -> Self {
        if self.is_whole_blocks() { Self::WholeBlocksUnpaired } else { Self::Any }
    }

    fn is_whole_blocks(self) -> bool {
        matches!(self, Self::WholeBlocks | Self::WholeBlocksUnpaired)
    }
}

/// The quads of one vector.
struct Quads<'b> {
    builder: &'b Builder,
    /// All the quads of the list have one primitive.
    is_uniform: bool,
    /// The address of each quad's primitive.
    primitives: SmallVec<[Val<'b>; 4]>,
    /// The address of each quad in the tile, but for the offset of a plane.
    places: SmallVec<[Val<'b>; 4]>,
    /// The position of each lane's pixel in the framebuffer: x in the low half, and y in the high.
    position: Val<'b>,
    coverage: Coverage<'b>,
    state: AbiStruct<'b>,
    /// The texel of each colour attachment that is blended into, if it has been read ahead of the shader.
    destinations: [Option<Words<'b>>; MAX_COLOR_ATTACHMENTS],
}

impl<'b> Quads<'b> {
    fn load(builder: &'b Builder, start: Val<'b>, key: &FragmentKey) -> Self {
        let is_whole = key.specialization.is_whole_blocks();
        let is_uniform = is_whole || key.specialization == QuadSpecialization::PairsOfOnePrimitive;
        let (lane, tile) = (builder.lane_index(), argument(builder, offset_of!(FragmentArgs, tile)));
        let list = Memory::unchecked(
            argument(builder, offset_of!(FragmentArgs, quads)) + start.widen(),
            Stability::Constant,
        );
        let each = |field: usize| {
            (0..builder.lanes() as usize / 4).map(move |quad| quad * size_of::<Quad>() + field)
        };
        let words = list.load(lane << 2, Type::I32);
        let word = |field: usize| words.quad_swizzle([field as u8 / 4; 4]);

        let corner =
            word(offset_of!(Quad, position)).unary(crate::jit::ir::Unary::ShuffleBytes([0, 4, 1, 4]));
        let origin = AbiStruct(tile).int(offset_of!(super::abi::TileHead, origin));
        let place = |field: usize| tile + list.load_narrow(field, 2).widen();
        Quads {
            builder,
            is_uniform,
            primitives: match is_uniform {
                true => [AbiStruct(argument(builder, offset_of!(FragmentArgs, quads)))
                    .address(offset_of!(Quad, primitive))][..]
                    .into(),
                false => each(offset_of!(Quad, primitive)).map(|field| list.load(field, Type::I64)).collect(),
            },
            places: match is_whole {
                true => {
                    (0..builder.lanes() / 4).map(|quad| place(offset_of!(Quad, offset)) + 16 * quad).collect()
                }
                false => each(offset_of!(Quad, offset)).map(place).collect(),
            },
            position: corner + (origin + ((lane & 1) | (lane & 2) << 15)),
            coverage: match is_whole {
                true => Coverage::whole(builder, key.layout.samples),
                false => Coverage::of_quad(word(offset_of!(Quad, coverage))),
            },
            state: AbiStruct(argument(builder, offset_of!(FragmentArgs, draw)))
                .follow(offset_of!(DrawData, state)),
            destinations: Default::default(),
        }
    }

    /// Reads the colour attachments of a tile of one sample now, if the draw needs them.
    fn with_destinations(self, key: &FragmentKey) -> Self {
        let destinations = std::array::from_fn(|attachment| {
            let is_read = key.targets[attachment].is_some_and(|target| target.reads_attachment());
            is_read.then(|| self.read_texel(&key.layout, attachment, self.builder.int(0)))
        });
        Quads { destinations, ..self }
    }

    /// The words of one sample of an attachment.
    fn read_texel(&self, layout: &TileLayout, attachment: usize, sample: Val<'b>) -> Words<'b> {
        let words = layout.format(attachment).map_or(0, |format| format.bytes.div_ceil(4));
        let plane = |word: u32| layout.offset(attachment) + (word * layout.samples) as usize * PLANE_PITCH;
        (0..words).map(|word| self.read(plane(word), sample, Type::I32)).collect()
    }

    /// A word of each lane's [`Primitive`]. It reads across the quad, so all lanes must be active.
    fn primitive(&self, offset: usize, ty: Type) -> Val<'b> {
        if self.is_uniform {
            return AbiStruct(self.primitives[0]).get(offset, ty);
        }
        let row = self.builder.load_quads(&self.primitives, offset & !15, Type::F32, Stability::Constant);
        row.quad_swizzle([(offset / 4 % 4) as u8; 4]).bitcast(ty)
    }

    /// A word of the first vertex of each lane's primitive, and its change from there to the other two.
    fn attribute(&self, word: usize) -> [Val<'b>; 3] {
        let vertices = [0, 1, 2].map(|vertex| {
            let field = offset_of!(Primitive, vertices) + 8 * vertex;
            SmallVec::<[Val; 4]>::from_iter(self.primitives.iter().map(|&one| AbiStruct(one).address(field)))
        });
        let changes = |[first, second, third]: [Val<'b>; 3]| [first, second - first, third - first];
        if self.is_uniform {
            return changes(vertices.map(|records| AbiStruct(records[0]).float(4 * word)));
        }
        // The differences are taken four components at a time, before each is spread over its quad.
        let rows = vertices
            .map(|records| self.builder.load_quads(&records, word / 4 * 16, Type::F32, Stability::Constant));
        changes(rows).map(|row| row.quad_swizzle([word as u8 % 4; 4]))
    }

    /// The pixel's corner, relative to the primitive's origin.
    fn relative_position(&self) -> [Val<'b>; 2] {
        let both =
            self.position.binary(Binary::PairSub, self.primitive(offset_of!(Primitive, origin), Type::I32));
        [both & 0xffff, both >> 16].map(Val::to_float)
    }

    fn in_sample(&self, sample: Val<'b>) -> SmallVec<[Val<'b>; 4]> {
        self.places.iter().map(|&place| place + (sample * PLANE_PITCH).widen()).collect()
    }

    /// One sample of the planes that start at `offset` in the tile.
    fn read(&self, offset: usize, sample: Val<'b>, ty: Type) -> Val<'b> {
        self.builder.load_quads(&self.in_sample(sample), offset, ty, Stability::Mutable)
    }

    fn write(&self, offset: usize, sample: Val<'b>, value: Val<'b>) {
        self.builder.store_quads(&self.in_sample(sample), offset, value);
    }
}

/// Builds a fragment kernel. `shader` is `None` for a draw that has no fragment shader.
pub fn build(shader: Option<Context<'_>>, key: &FragmentKey, lanes: u32) -> Function {
    let (name, vectors) = match key.specialization {
        QuadSpecialization::Any => ("fragment", 1),
        QuadSpecialization::Pairs => ("fragment pairs", 2),
        QuadSpecialization::PairsOfOnePrimitive => ("fragment pairs of one primitive", 2),
        QuadSpecialization::WholeBlocks => ("fragment blocks", 2),
        QuadSpecialization::WholeBlocksUnpaired => ("fragment unpaired blocks", 1),
    };
    let shader = shader.map(|shader| match shader.fast_paths {
        FastPaths::ZeroWeights if key.specialization.is_whole_blocks() => {
            Context { fast_paths: FastPaths::Windows, ..shader }
        }
        _ => shader,
    });
    let (builder, step) = (Builder::new(name, lanes), lanes / 4 * size_of::<Quad>() as u32);
    builder.count(
        builder.int(0),
        argument(&builder, offset_of!(FragmentArgs, quad_bytes)).narrow(),
        vectors * step,
        |start| {
            let load = |vector: u32| Quads::load(&builder, start + vector * step, key);
            // One primitive covers no pixel twice, so the second vector may read its colours before the first has
            // written. Only then can the two blend side by side.
            let reads_early =
                vectors == 2 && key.specialization != QuadSpecialization::Pairs && key.layout.samples == 1;
            let second = reads_early.then(|| load(1).with_destinations(key));
            shade_vector(shader, key, &load(0));
            if vectors == 2 {
                builder.interleave();
                shade_vector(shader, key, &second.unwrap_or_else(|| load(1)));
            }
        },
    );
    builder.finish()
}

fn shade_vector(shader: Option<Context<'_>>, key: &FragmentKey, quads: &Quads<'_>) {
    let (builder, count) = (quads.builder, key.layout.samples);
    if !key.per_sample {
        return shade(shader, key, quads, Samples::All(count), quads.coverage);
    }
    builder.count(builder.int(0), builder.int(count), 1, |sample| {
        let coverage = quads.coverage.only(sample);
        builder
            .when(coverage.is_covered().any(), || shade(shader, key, quads, Samples::One(sample), coverage));
    });
}

/// One invocation in each lane, with the fragment operations in the specification's order.
fn shade<'b>(
    shader: Option<Context<'_>>,
    key: &FragmentKey,
    quads: &Quads<'b>,
    samples: Samples<'b>,
    covered: Coverage<'b>,
) {
    let builder = quads.builder;
    let inputs = FragmentInputs::new(
        quads,
        key,
        samples,
        covered,
        shader.map_or(&[], |shader| &shader.program.usage().inputs),
    );
    let tester = key
        .tests
        .map(|tests| (depth_stencil::Tester::new(tests, &key.layout, quads, &inputs, samples), tests.timing));
    let (covered, worthwhile) = match &tester {
        Some((tester, Timing::Early)) => {
            let passed = tester.run(covered, Exported::default());
            tester.count(passed, Timing::Early);
            (passed, passed.is_covered().any())
        }
        Some((_, Timing::Late)) | None => (covered, builder.bool(true)),
    };
    builder.when(worthwhile, || {
        let mut stage = FragmentStage::new(builder, &inputs, covered);
        if let Some(shader) = shader {
            if shader.program.mode(spirv::ExecutionMode::PostDepthCoverage).is_some() {
                stage.sample_mask = Some(covered.mask(key.layout.samples));
            }
            let fetch = fetch::Fetch { quads, layout: &key.layout };
            shader.emit_with(builder, &mut stage, key.fetches.then_some(&fetch));
        }
        let mut covered = stage.coverage(key.layout.samples);
        if key.alpha_to_coverage {
            covered = covered.and(Coverage::of_alpha(stage.color(0)[3], key.layout.samples));
        }
        if let Some((tester, Timing::Late)) = &tester {
            covered = tester.run(covered, stage.exported());
        }
        if let Some((tester, _)) = &tester {
            tester.count(covered, Timing::Late);
        }
        for (attachment, target) in key.targets.iter().enumerate() {
            if let Some(target) = target {
                let mut sources = [stage.color(target.location.into()), stage.second_source()];
                if key.layout.format(attachment).is_some_and(|format| !format.numeric.is_integer()) {
                    if key.alpha_to_one {
                        sources.iter_mut().for_each(|source| source[3] = builder.float(1.0));
                    }
                    if key.smooth_lines && attachment == 0 {
                        sources[0][3] = sources[0][3] * inputs.line_coverage();
                    }
                }
                blend::write(quads, key, attachment, target, sources, samples, covered);
            }
        }
    });
}
