//! Rendering one tile: its primitives in order, through the rasterizer, the queue and the fragment kernels.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use smallvec::SmallVec;

use super::conservative::{ConservativeEdges, mark_inner_pixels, rasterize_conservative};
use super::coverage::{DepthRule, EarlyDepthTest, rasterize, rasterize_small};
use super::hierarchical_z::HierarchicalZ;
use super::mask::BlockMask;
use super::packer::{Fragments, quads_of_block};
use super::queue::BlockQueue;
use super::specializations::cut_by_specialization;
use super::tile::{Tile, TileMemory};
use super::{Bins, DrawList, Job, Shading, TileBand, TiledFramebuffer};
use crate::device::job_graph;
use crate::host_memory::{OutOfMemory, TryGrow};
use crate::jit::Scratch;
use crate::kernel::abi::{FragmentArgs, Primitive, Ptr, Shape, VertexHead};
use crate::kernel::fragment::{FragmentKey, QuadSpecialization};
use crate::kernel::tile::{DEPTH, TILE_SIZE, depth_scale};
use crate::pipeline::state::Estimate;
use crate::pipeline::{Compiler, EarlyDepth, FragmentPlan, KernelFor};
use crate::resource::Counter;
use crate::simd::{Simd, Unrolled, Vectorized, prefetch, prefetch_line};

/// The rasterizer prefetches this many primitives ahead, and their draws half as far ahead. Another thread may
/// have written them.
const PREFETCH_DISTANCE: usize = 12;

/// At most this many blocks wait for a kernel that writes the depth which later blocks are tested against early.
const SCREENED_BLOCKS: usize = 48;

/// The bits of the colour attachments, in a mask of a tile's.
const COLORS: u16 = (1 << DEPTH) - 1;

/// In a long draw, the hierarchical Z is measured again after this many primitives.
const PRIMITIVES_PER_MEASUREMENT: usize = 128;

/// A part of a render pass whose primitives are all binned, so that its tiles can be rendered.
#[derive(Clone, Copy)]
pub struct Segment<'a> {
    pub compiler: &'a Compiler,
    pub framebuffer: &'a TiledFramebuffer,
    /// The draws, which primitives name by number.
    pub draws: &'a [DrawList<'a>],
    pub bins: &'a [&'a Bins],
    /// The batches to render. The bins may have others too.
    pub batches: &'a RangeInclusive<u32>,
    /// Whether the render pass ends with this segment.
    pub is_last: bool,
}

impl<'a> Segment<'a> {
    /// Gives the job of a draw, and the shadings among which it names one.
    #[inline(always)]
    fn job(&self, draw: u32) -> (&'a Job, &'a [Arc<Shading>]) {
        let (list, index) = DrawList::locate(draw);
        let DrawList { jobs, shadings } = self.draws[list];
        (&jobs[index], shadings)
    }
}

/// The memory that one thread renders tiles in.
#[derive(Default)]
pub struct TileWorker {
    workspace: Workspace,
    /// Each sample count has a queue, which is made when a pass first has that count.
    of_one: Option<BlockQueue<u16>>,
    of_two: Option<BlockQueue<u32>>,
    of_four: Option<BlockQueue<u64>>,
    of_eight: Option<BlockQueue<u128>>,
}

impl TileWorker {
    /// Renders some tiles of a segment, from their load operations to their store operations.
    ///
    /// # Safety
    /// The memory of the attachments, what each job names and the vertices of the binned primitives are alive. Each
    /// shading's kernel was made for the framebuffer's layout. The bands are the framebuffer's, and no other thread uses them.
    pub unsafe fn render(
        &mut self,
        segment: Segment<'_>,
        tiles: impl Iterator<Item = TileBand>,
    ) -> Result<(), OutOfMemory> {
        let TileWorker { workspace, of_one, of_two, of_four, of_eight } = self;
        // SAFETY: the caller's promise.
        unsafe {
            match segment.framebuffer.layout.samples {
                1 => workspace.render(of_one.get_or_insert_default(), segment, tiles),
                2 => workspace.render(of_two.get_or_insert_default(), segment, tiles),
                4 => workspace.render(of_four.get_or_insert_default(), segment, tiles),
                _ => workspace.render(of_eight.get_or_insert_default(), segment, tiles),
            }
        }
    }
}

/// The part of a worker's memory that does not depend on the sample count.
#[derive(Default)]
struct Workspace {
    memory: TileMemory,
    scratch: Scratch,
}

impl Workspace {
    /// # Safety
    /// The contract of [`TileWorker::render`] holds.
    unsafe fn render<M: BlockMask>(
        &mut self,
        queue: &mut BlockQueue<M>,
        segment: Segment<'_>,
        mut tiles: impl Iterator<Item = TileBand>,
    ) -> Result<(), OutOfMemory> {
        self.memory.prepare(segment.framebuffer)?;
        let depth_scale = segment.framebuffer.layout.format(DEPTH).and_then(depth_scale);
        let (mut pieces, mut primitives) = (Vec::new(), Vec::new());
        let mut render = |band: TileBand| {
            pieces.clear();
            segment
                .bins
                .iter()
                .try_for_each(|bins| pieces.try_extend(bins.pieces(band.tile, segment.batches)))?;
            pieces.sort_unstable_by_key(|piece| piece.order);
            primitives.clear();
            pieces.iter().try_for_each(|piece| primitives.try_extend(piece.primitives()))?;
            if !band.is_whole() {
                let [top, bottom] = band.rows.map(|row| band.tile.row * TILE_SIZE + row);
                primitives.retain(|primitive| {
                    u32::from(primitive.bounds[1]) < bottom && top < primitive.bounds[3].into()
                });
            }
            // SAFETY: the memory has been prepared, and the caller vouches for the attachments and the tile.
            let tile = unsafe {
                self.memory.open(segment.framebuffer, band, segment.compiler.runtime.settings.simd)
            };
            let (queue, scratch) = (&mut *queue, &mut self.scratch);
            let mut renderer = TileRenderer {
                segment,
                tile,
                queue,
                scratch,
                depth_scale,
                hierarchical_z: None,
                tests_wait: None,
                fetches_wait: false,
                colors_wanted: 0,
            };
            segment.compiler.runtime.settings.simd.dispatch(&mut renderer, &primitives[..]);
            renderer.shade();
            renderer.tile.close(segment.is_last, segment.compiler, renderer.scratch)
        };
        tiles.try_for_each(|band| job_graph::job(|| render(band)))
    }
}

/// The state of rendering one tile. `M` is the mask for its sample count. It exists only inside
/// [`TileWorker::render`], and relies on that contract.
struct TileRenderer<'a, M> {
    segment: Segment<'a>,
    tile: Tile<'a>,
    queue: &'a mut BlockQueue<M>,
    scratch: &'a mut Scratch,
    depth_scale: Option<f32>,
    hierarchical_z: Option<HierarchicalZ>,
    /// Set while the queue holds fragments whose kernel has yet to test depth. The inner value is the early test that they
    /// all passed, if there was one.
    tests_wait: Option<Option<EarlyDepth>>,
    /// Whether the queue holds fragments whose shader reads the tile, so that hidden-surface removal must keep all before
    /// them.
    fetches_wait: bool,
    /// A bit for each colour attachment that the queued fragments use.
    colors_wanted: u16,
}

impl<M: BlockMask> Vectorized<&[&Primitive]> for TileRenderer<'_, M> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, mut primitives: &[&Primitive]) {
        primitives.iter().take(PREFETCH_DISTANCE).for_each(|&primitive| prefetch(primitive));
        while let Some(&&Primitive { draw, bounds, .. }) = primitives.first() {
            let (job, shadings) = self.segment.job(draw);
            let done = match *job {
                Job::Shade { state, .. } => match &*shadings[state as usize] {
                    shading @ Shading { estimate: None, .. } => {
                        self.draw::<S, false>(simd, draw, shading, primitives)
                    }
                    shading => self.draw_conservative(ConservativeDraw { draw, shading, primitives }),
                },
                Job::Clear { attachment, texel } => {
                    self.shade();
                    self.hierarchical_z.take_if(|_| attachment == DEPTH);
                    self.tile.clear(attachment, texel, bounds.each(u32::from));
                    1
                }
            };
            primitives = &primitives[done..];
        }
    }
}

/// The arguments of [`TileRenderer::draw`] under conservative rasterization.
struct ConservativeDraw<'a> {
    draw: u32,
    shading: &'a Shading,
    primitives: &'a [&'a Primitive],
}

impl<M: BlockMask> Vectorized<ConservativeDraw<'_>> for TileRenderer<'_, M> {
    type Output = usize;

    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, input: ConservativeDraw<'_>) -> usize {
        self.draw::<S, true>(simd, input.draw, input.shading, input.primitives)
    }
}

impl<M: BlockMask> TileRenderer<'_, M> {
    /// Calls a copy of [`TileRenderer::draw`] that is compiled apart, so that it costs other draws no registers.
    #[inline(never)]
    fn draw_conservative(&mut self, input: ConservativeDraw<'_>) -> usize {
        self.segment.compiler.runtime.settings.simd.dispatch(self, input)
    }

    /// Rasterizes primitives for as long as they belong to the draw and the queue has room, and says how many.
    #[inline(always)]
    fn draw<S: Simd, const IS_CONSERVATIVE: bool>(
        &mut self,
        simd: S,
        draw: u32,
        shading: &Shading,
        primitives: &[&Primitive],
    ) -> usize {
        let plan = shading.plan;
        let screening = plan.early_depth.filter(|_| plan.kernel_tests);
        let room =
            if screening.is_some() && plan.writes_depth() { SCREENED_BLOCKS } else { BlockQueue::<M>::ROOM };
        let is_stale = |waiting: Option<EarlyDepth>| screening.is_none() || waiting != screening;
        if self.queue.len() >= room
            || plan.early_depth.is_some() && self.tests_wait.is_some_and(is_stale)
            || self.fetches_wait && plan.is_opaque
        {
            self.shade();
        }
        if plan.kernel_tests {
            self.tests_wait = Some(screening);
        }
        self.fetches_wait |= plan.fetches;
        // Colours wait for the shading, when it is known whether any of them shows.
        let later = if plan.fetches { 0 } else { plan.uses & COLORS };
        self.tile.require(plan.uses & !later, plan.writes);
        self.colors_wanted |= later;
        self.queue.begin(draw, plan);
        let has_hierarchical_z = self.update_hierarchical_z(simd, plan);

        // A closure would be compiled without this function's instruction set.
        #[allow(clippy::manual_map)]
        let rule = match plan.early_depth {
            Some(test) => Some(DepthRule::new(simd, test, self.depth_scale)),
            None => None,
        };
        let (area, queued) = (self.tile.area, M::all_if(shading.kernel.is_some()));
        let (mut done, mut passed, mut edges) = (0, 0, ConservativeEdges::default());
        for &primitive in primitives {
            if primitive.draw != draw || self.queue.len() >= room || done == PRIMITIVES_PER_MEASUREMENT {
                break;
            }
            if let Some(&later) = primitives.get(done + PREFETCH_DISTANCE) {
                prefetch(later);
                prefetch(self.segment.job(primitives[done + PREFETCH_DISTANCE / 2].draw).0);
            }
            prefetch_attributes(primitive, shading.record_bytes);
            let range = shading.depth_range.each_ref().each(|table| table[primitive.flags.viewport()]);
            let hierarchical_z = self.hierarchical_z.as_mut().filter(|_| has_hierarchical_z);
            let depth = rule.as_ref().map(|rule| EarlyDepthTest {
                rule,
                range,
                bias_steps: shading.bias_steps,
                planes: self.tile.depth_planes(),
                hierarchical_z,
            });
            let emit = |block, mask: M| {
                passed += u64::from(mask.count());
                self.queue.push(primitive, block, mask & queued);
            };
            match primitive.flags.shape {
                _ if IS_CONSERVATIVE => {
                    // SAFETY: the segment keeps its records alive.
                    unsafe { edges.set(primitive, shading.estimate.unwrap_or(Estimate::Under), area.origin) };
                    rasterize_conservative(simd, primitive, &edges, area, shading.samples, depth, emit)
                }
                Shape::ConservativeTriangle
                | Shape::ConservativeParallelogram
                | Shape::ConservativePolygon => {}
                Shape::Small => rasterize_small(simd, primitive, area, shading.samples, depth, emit),
                Shape::Triangle => rasterize::<S, M, 3>(simd, primitive, area, shading.samples, depth, emit),
                Shape::Parallelogram => {
                    rasterize::<S, M, 4>(simd, primitive, area, shading.samples, depth, emit)
                }
                Shape::Band => rasterize::<S, M, 2>(simd, primitive, area, shading.samples, depth, emit),
            }
            done += 1;
        }
        if let Some(counter) = shading.counter.as_ref().filter(|_| !plan.kernel_tests) {
            counter.fetch_add(passed, Ordering::Relaxed);
        }
        if let Some(coarse) = &shading.coarse {
            let attachment = self.segment.framebuffer.rate_attachment.as_ref();
            // SAFETY: the segment keeps its primitives, their vertices and its attachments alive.
            unsafe { coarse.assign_rates(self.queue.last_draw_blocks(), attachment, area.origin) };
        }
        if !shading.tallies.is_empty() {
            let invocations = self.queue.last_draw_fragments(plan.per_sample);
            shading
                .tallies
                .iter()
                .for_each(|tally| tally.add(Counter::FragmentShaderInvocations, invocations));
        }
        done
    }

    /// Brings the hierarchical Z up to date for a draw, and says whether the draw can use it.
    #[inline(always)]
    fn update_hierarchical_z<S: Simd>(&mut self, simd: S, plan: FragmentPlan) -> bool {
        let Some(away) = plan.early_depth.and_then(|test| HierarchicalZ::direction(test.compare)) else {
            self.hierarchical_z.take_if(|_| plan.writes_depth());
            return false;
        };
        match &mut self.hierarchical_z {
            Some(hierarchical_z) if hierarchical_z.away == away => {
                hierarchical_z.measure(simd, self.tile.depth_planes(), M::SAMPLES)
            }
            hierarchical_z => *hierarchical_z = Some(HierarchicalZ::new(away)),
        }
        true
    }

    /// Runs the kernels on all that is queued.
    #[inline(never)]
    fn shade(&mut self) {
        let TileRenderer { segment, tile, queue, scratch, colors_wanted, .. } = self;
        if queue.remove_hidden(tile.blocks()) {
            tile.overwrite(*colors_wanted);
        }
        tile.require(std::mem::take(colors_wanted), 0);
        let (compiler, origin) = (segment.compiler, tile.area.origin);
        queue.drain(|draw, fragments| {
            let (Job::Shade { data, state }, shadings) = segment.job(draw) else { return };
            let shading = &shadings[*state as usize];
            let baseline = match (&fragments, &shading.coarse, &shading.kernel) {
                (Fragments::Quads(_, rate), Some(coarse), _) if rate.is_coarse() => {
                    tile.head().fragment_logarithms = rate.logarithms();
                    &coarse.kernel
                }
                (.., Some(kernel)) => kernel,
                (.., None) => return,
            };
            let mut run = |kernel: Option<&KernelFor<FragmentKey>>, list: Ptr<'_, u8>, quads: usize| {
                let arguments = FragmentArgs {
                    draw: Ptr::new(data),
                    list,
                    quads: quads as u64,
                    tile: tile.as_argument(),
                };
                // SAFETY: the kernel was made for this tile's layout and this kind of list, and the segment keeps the rest alive.
                unsafe { kernel.unwrap_or(baseline).run(compiler, arguments, scratch) };
            };
            match fragments {
                Fragments::Quads(quads, rate) => {
                    if shading.plan.marks_inner_pixels {
                        // SAFETY: the segment keeps its primitives and its records alive.
                        unsafe { mark_inner_pixels(quads, origin) };
                    }
                    let group = rate.pixels() as usize;
                    for (specialization, quads) in
                        cut_by_specialization(quads, compiler.lanes() as usize / 2, group)
                    {
                        let kernel = baseline.optimized(specialization, quads.len(), compiler);
                        run(kernel, Ptr::to_slice(quads).cast(), quads.len() >> group.trailing_zeros());
                    }
                }
                Fragments::Blocks(list, count) => {
                    match baseline.optimized(QuadSpecialization::WholeBlocks, 4 * count, compiler) {
                        None => {
                            for blocks in list.blocks[..count].chunks(64) {
                                let quads = SmallVec::<[_; 64]>::from_iter(
                                    blocks.iter().map(|&block| quads_of_block::<M>(list.primitive, block)),
                                );
                                run(None, Ptr::to_slice(&quads).cast(), 4 * quads.len());
                            }
                        }
                        kernel => run(kernel, Ptr::new(list).cast(), 4 * count),
                    }
                }
            }
            if let Some(counter) = &shading.counter {
                counter.fetch_add(std::mem::take(&mut tile.head().samples_passed).into(), Ordering::Relaxed);
            }
        });
        (self.tests_wait, self.fetches_wait) = (None, false);
    }
}

/// Asks for the first and the last of each vertex's attributes. A vertex's record has `record_bytes` bytes.
#[inline(always)]
fn prefetch_attributes(primitive: &Primitive, record_bytes: usize) {
    for record in primitive.vertices {
        prefetch_line((record.as_ptr() as usize + size_of::<VertexHead>()) as *const u8);
        prefetch_line((record.as_ptr() as usize + record_bytes - 1) as *const u8);
    }
}
