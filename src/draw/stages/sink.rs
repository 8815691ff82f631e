//! What the stages of one draw work with, and where their primitives end: queries, transform feedback and rasterization.

use super::suspension::{SavedPrimitives, Stop};
use super::transform_feedback::Captured;
use crate::draw::setup::{BulkSetup, Rasterizer};
use crate::draw::shared::{DrawState, PieceState, Primitives, Vertices};
use crate::host_memory::{OutOfMemory, PageArena, TryGrow};
use crate::jit::{Isa, Scratch};
use crate::kernel::abi::{DrawData, VertexOutputs, padded};
use crate::kernel::varyings::Varyings;
use crate::pipeline::{Compiler, Variant, address};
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
    /// Where a few vertices are shaded, so that their padding need not be kept.
    staging: Vec<u32>,
    stipple_counter: f64,
    /// The primitives that a suspended batch has counted and captured, but not rasterized.
    suspended: Option<Box<SavedPrimitives>>,
}

pub struct Sink<'a> {
    pub compiler: &'a Compiler,
    pub data: &'a DrawData,
    pub state: &'a DrawState,
    scissors: &'a [Bounds],
    draw: u32,
    products: &'a mut Products,
    memory: &'a mut SinkMemory,
}

impl<'a> Sink<'a> {
    /// `draw` is the draw's index in its segment.
    pub fn new(
        compiler: &'a Compiler,
        data: &'a DrawData,
        PieceState { state, scissors, .. }: &'a PieceState,
        draw: u32,
        products: &'a mut Products,
        memory: &'a mut SinkMemory,
    ) -> Self {
        Sink { compiler, data, state, scissors, draw, products, memory }
    }

    pub fn scratch(&mut self) -> &mut Scratch {
        &mut self.memory.scratch
    }

    pub fn count(&self, counter: Counter, amount: usize) {
        self.state.tallies.iter().for_each(|tally| tally.add(counter, amount as u64));
    }

    /// Fails once the device is lost, when kernels stop before they have written their results.
    pub fn check_device(&self) -> Result<(), Stop> {
        if self.compiler.is_running() { Ok(()) } else { Err(Stop::DeviceLost) }
    }

    /// Fails once the batch has spent its allowance.
    pub fn check_room(&self) -> Result<(), Stop> {
        if self.products.bins.is_full() { Err(Stop::Full) } else { Ok(()) }
    }

    /// Runs a kernel of the draw.
    ///
    /// # Safety
    /// `call` is the kernel's second argument, and what it names is alive.
    pub unsafe fn run<Call>(&mut self, kernel: &Variant, call: &Call) -> Result<(), Stop> {
        // SAFETY: the renderer keeps alive what the draw names, and the caller vouches for the rest.
        unsafe { self.compiler.run(kernel, [address(self.data), address(call), 0, 0], self.scratch()) };
        self.check_device()
    }

    fn allocate(&mut self, words: usize) -> Result<*mut u32, OutOfMemory> {
        self.products.bins.spend(4 * words);
        self.products.records.allocate(words)
    }

    /// Room for `count` vertices that last until the end of the segment, which `kernel` runs a kernel on.
    pub fn shade<'o>(
        &mut self,
        varyings: Varyings,
        count: usize,
        outcodes: &'o mut Vec<u32>,
        kernel: impl FnOnce(&mut Self, VertexOutputs) -> Result<(), Stop>,
    ) -> Result<Vertices<'o>, Stop>
    where
        'a: 'o,
    {
        let (stride, padded) = (varyings.stride() as usize / 4, padded(count.max(1)));
        let is_few = 2 * count <= padded;
        let records = if is_few {
            self.memory.staging.try_lengthen(stride * padded, 0)?;
            self.memory.staging.as_mut_ptr()
        } else {
            self.allocate(stride * padded)?
        };
        outcodes.resize(padded, 0);
        kernel(
            self,
            VertexOutputs {
                records: records as u64,
                outcodes: outcodes.as_mut_ptr() as u64,
                count: count as u32,
            },
        )?;
        // SAFETY: the kernel has run to its end, and so has written every word of these records.
        let records = unsafe { std::slice::from_raw_parts(records, stride * count) };
        Ok(Vertices::new(if is_few { self.keep(records)? } else { records }, varyings, outcodes))
    }

    /// A copy of some records that lasts until the end of the segment.
    pub fn keep(&mut self, records: &[u32]) -> Result<&'a [u32], OutOfMemory> {
        let copy = self.allocate(records.len())?;
        // SAFETY: the memory is new, and has this length.
        let copy = unsafe {
            copy.copy_from_nonoverlapping(records.as_ptr(), records.len());
            std::slice::from_raw_parts(copy, records.len())
        };
        claim_before(copy);
        Ok(copy)
    }

    /// Gives saved primitives vertices that last until the end of the segment.
    pub fn restore<'s>(&mut self, saved: &'s SavedPrimitives) -> Result<Primitives<'s>, OutOfMemory>
    where
        'a: 's,
    {
        let mut primitives = saved.primitives();
        primitives.vertices.records = self.keep(primitives.vertices.records)?;
        Ok(primitives)
    }

    /// Takes the primitives of the last stage. Their vertices must last until the end of the segment, and
    /// [`Sink::check_room`] must pass before one stream is given more.
    pub fn finish(&mut self, stream: u32, primitives: &Primitives<'_>) -> Result<(), OutOfMemory> {
        let (state, count) = (self.state, primitives.count() as usize);
        self.count(Counter::PrimitivesGenerated(stream as u8), count);
        if state.captures.is_some() {
            let Products { bins, captured, .. } = self.products;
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
            bins: &mut self.products.bins,
            records: &mut self.products.records,
            survivors: 0,
            stipple_counter: *stipple_counter,
        };
        let settings = &self.compiler.runtime.settings;
        // The interpreter would run the kernel slower than this code runs without it.
        let in_bulk = if settings.disabled.vector_setup || settings.isa == Isa::Portable {
            None
        } else {
            triangles.draw(&mut rasterizer, primitives, self.compiler, scratch)
        };
        let drawn = in_bulk.unwrap_or_else(|| rasterizer.draw(primitives, settings.isa));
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
