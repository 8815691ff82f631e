//! What the stages of one draw work with, and where their primitives end: queries, transform feedback and rasterization.

use super::kernels::DrawKernels;
use super::suspension::{SavedPrimitives, Stop};
use super::transform_feedback::Captured;
use crate::draw::setup::{BulkSetup, Rasterizer};
use crate::draw::shared::{DrawState, PieceState, Primitives, RecordArena, Vertices};
use crate::host_memory::{OutOfMemory, PageArena, TryGrow};
use crate::jit::{Isa, Scratch};
use crate::kernel::abi::{DrawData, MutPtr, VertexOutputs, padded};
use crate::kernel::varyings::Varyings;
use crate::pipeline::Compiler;
use crate::raster::{Bins, Bounds};
use crate::resource::Counter;
use crate::simd::claim_before;

/// The rest of the pipeline, after a stage.
pub type Next<'n> = &'n mut dyn FnMut(&mut Sink<'_>, &Primitives<'_>) -> Result<(), Stop>;

/// What one thread's batches have made. It lasts until their tiles have been rendered.
#[derive(Default)]
pub struct Products {
    pub bins: Bins,
    pub captured: Captured,
    records: PageArena,
}

impl Products {
    pub fn reset(&mut self, grid: [u32; 2]) {
        self.bins.reset(grid);
        self.captured.clear();
        self.records.clear();
    }

    /// The memory in use.
    pub fn bytes(&self) -> usize {
        self.bins.bytes() + self.captured.bytes() + self.records.bytes()
    }

    /// The memory that is in use, or has been.
    pub fn resident_bytes(&self) -> usize {
        self.bins.resident_bytes() + self.captured.resident_bytes() + self.records.resident_bytes()
    }
}

/// What one thread's sinks work in, and hand on from one segment to the next.
#[derive(Default)]
pub struct SinkMemory {
    scratch: Scratch,
    triangles: BulkSetup,
    /// The memory that a few vertices are shaded in, so that their padding need not be kept.
    staging: Vec<u32>,
    stipple_counter: f64,
    /// The primitives that a suspended batch has counted and captured, but not rasterized.
    suspended: Option<Box<SavedPrimitives>>,
}

/// One piece of a draw on its way through the stages: its state, and where its results go.
pub struct Sink<'a> {
    pub compiler: &'a Compiler,
    pub data: &'a DrawData,
    pub state: &'a DrawState,
    scissors: &'a [Bounds],
    draw: u32,
    bins: &'a mut Bins,
    captured: &'a mut Captured,
    records: RecordArena<'a>,
    memory: &'a mut SinkMemory,
}

impl<'a> Sink<'a> {
    /// Makes the sink of one piece. `draw` is the draw's index in its segment.
    pub fn new(
        compiler: &'a Compiler,
        data: &'a DrawData,
        PieceState { state, scissors, .. }: &'a PieceState,
        draw: u32,
        products: &'a mut Products,
        memory: &'a mut SinkMemory,
    ) -> Self {
        let Products { bins, captured, records } = products;
        // SAFETY: nothing else allocates from the arena of the products.
        let records = unsafe { RecordArena::new(records) };
        Sink { compiler, data, state, scissors, draw, bins, captured, records, memory }
    }

    pub fn count(&self, counter: Counter, amount: usize) {
        self.state.tallies.iter().for_each(|tally| tally.add(counter, amount as u64));
    }

    /// Fails once the batch has spent its allowance.
    pub fn check_room(&self) -> Result<(), Stop> {
        if self.bins.is_full() { Err(Stop::Full) } else { Ok(()) }
    }

    /// Gives what it takes to run the kernels of the draw.
    pub fn kernels(&mut self) -> DrawKernels<'_> {
        DrawKernels { compiler: self.compiler, data: self.data, scratch: &mut self.memory.scratch }
    }

    fn allocate(&mut self, words: usize) -> Result<&'a mut [u32], OutOfMemory> {
        self.bins.spend(4 * words);
        self.records.allocate(words)
    }

    /// Makes room for `count` vertices that last until the end of the segment, and has `run` fill it.
    pub fn shade<'o>(
        &mut self,
        varyings: Varyings,
        count: usize,
        outcodes: &'o mut Vec<u32>,
        run: impl FnOnce(DrawKernels<'_>, VertexOutputs<'_>) -> Result<(), Stop>,
    ) -> Result<Vertices<'o>, Stop>
    where
        'a: 'o,
    {
        let (stride, padded) = (varyings.stride() as usize / 4, padded(count.max(1)));
        let mut lasting = None;
        let records = if 2 * count <= padded {
            self.memory.staging.try_lengthen(stride * padded, 0)?;
            &mut self.memory.staging[..]
        } else {
            &mut **lasting.insert(self.allocate(stride * padded)?)
        };
        outcodes.resize(padded, 0);
        run(
            DrawKernels { compiler: self.compiler, data: self.data, scratch: &mut self.memory.scratch },
            VertexOutputs {
                records: MutPtr::to_slice(records),
                outcodes: MutPtr::to_slice(outcodes),
                count: count as u32,
            },
        )?;
        let records = match lasting {
            Some(records) => &records[..stride * count],
            None => copy_records(self.allocate(stride * count)?, &self.memory.staging[..stride * count]),
        };
        Ok(Vertices::new(records, varyings, outcodes))
    }

    /// Gives a copy of some records that lasts until the end of the segment.
    pub fn keep(&mut self, records: &[u32]) -> Result<&'a [u32], OutOfMemory> {
        Ok(copy_records(self.allocate(records.len())?, records))
    }

    /// Gives saved primitives vertices that last until the end of the segment.
    pub fn restore<'s>(&mut self, saved: &'s SavedPrimitives) -> Result<Primitives<'s>, OutOfMemory>
    where
        'a: 's,
    {
        let mut lists = saved.lists();
        lists.vertices.records = self.keep(lists.vertices.records)?;
        // SAFETY: these are copies of the lists of other primitives, with records that last.
        Ok(unsafe { Primitives::new(lists) })
    }

    /// Takes the primitives of the last stage. Their vertices must last until the end of the segment, and
    /// [`Sink::check_room`] must pass before one stream is given more.
    pub fn finish(&mut self, stream: u32, primitives: &Primitives<'_>) -> Result<(), OutOfMemory> {
        let (state, count) = (self.state, primitives.count() as usize);
        self.count(Counter::PrimitivesGenerated(stream as u8), count);
        if state.captures.is_some() {
            let Sink { bins, captured, .. } = self;
            let before = captured.bytes();
            captured.add(bins.batch(), self.draw, stream, primitives)?;
            bins.spend(captured.bytes() - before);
        }
        if stream == state.rasterization.stream && !state.rasterization.rasterizer_discard {
            self.count(Counter::ClippingInvocations, count);
            self.rasterize(primitives)?;
        }
        Ok(())
    }

    /// Goes on with the primitives that were left when the batch was suspended.
    pub fn resume(&mut self) -> Result<(), Stop> {
        if let Some(saved) = self.memory.suspended.take() {
            let primitives = self.restore(&saved)?;
            self.rasterize(&primitives)?;
        }
        self.check_room()
    }

    /// Bins as many of the primitives as there is room for, and saves the rest.
    fn rasterize(&mut self, primitives: &Primitives<'_>) -> Result<(), OutOfMemory> {
        let SinkMemory { scratch, triangles, stipple_counter, suspended, .. } = self.memory;
        let mut rasterizer = Rasterizer {
            state: self.state,
            scissors: self.scissors,
            draw: self.draw,
            view: self.data.view_index,
            bins: self.bins,
            records: self.records.reborrow(),
            survivors: 0,
            stipple_counter: *stipple_counter,
        };
        let settings = &self.compiler.runtime.settings;
        // The interpreter would run the kernel slower than this code runs without it.
        let in_bulk = if settings.disabled.vector_setup || settings.isa == Isa::Interpreter {
            None
        } else {
            triangles.draw(&mut rasterizer, primitives, self.compiler, scratch)
        };
        let drawn = in_bulk.unwrap_or_else(|| rasterizer.draw(primitives, settings.simd));
        *stipple_counter = rasterizer.stipple_counter;
        if rasterizer.bins.is_full() {
            rasterizer.bins.status()?;
            *suspended = SavedPrimitives::new(primitives, drawn)?;
        }
        let survivors = rasterizer.survivors;
        self.count(Counter::ClippingPrimitives, survivors);
        Ok(())
    }
}

#[inline(always)]
fn copy_records<'a>(copy: &'a mut [u32], records: &[u32]) -> &'a [u32] {
    copy.copy_from_slice(records);
    claim_before(copy);
    copy
}
