//! What the stages of one draw work with, and where their primitives end: queries, transform feedback and rasterization.

use std::alloc::Layout;

use bumpalo::Bump;

use super::batch::Setting;
use super::feedback::Captured;
use super::primitives::{Primitives, Vertices};
use super::rasterization::Rasterizer;
use super::state::DrawState;
use super::triangles::Triangles;
use crate::jit::{Isa, Scratch};
use crate::kernel::abi::{DrawData, VertexOutputs};
use crate::kernel::varyings::Varyings;
use crate::pipeline::{Compiler, Variant, address};
use crate::raster::{Bins, Bounds, claim_before};
use crate::resource::Counter;

/// The rest of the pipeline, after a stage. It gives `None` if the device was lost.
pub type Next<'n> = &'n mut dyn FnMut(&mut Sink<'_>, &Primitives<'_>) -> Option<()>;

/// What one thread's batches have made. It lasts until the end of the segment.
#[derive(Default)]
pub struct Products {
    pub bins: Bins,
    pub captured: Captured,
    triangles: Triangles,
    records: Bump,
    record_bytes: usize,
    /// Where a few vertices are shaded, so that their padding need not be kept.
    staging: Vec<u32>,
}

impl Products {
    pub fn reset(&mut self, grid: [u32; 2]) {
        self.bins.reset(grid);
        self.captured.clear();
        self.records.reset();
        self.record_bytes = 0;
    }

    pub fn bytes(&self) -> usize {
        self.bins.bytes() + self.captured.bytes() + self.record_bytes
    }
}

pub struct Sink<'a> {
    pub compiler: &'a Compiler,
    pub data: &'a DrawData,
    pub state: &'a DrawState,
    scissors: &'a [Bounds],
    draw: u32,
    bins: &'a mut Bins,
    captured: &'a mut Captured,
    triangles: &'a mut Triangles,
    records: &'a Bump,
    record_bytes: &'a mut usize,
    staging: &'a mut Vec<u32>,
    pub scratch: &'a mut Scratch,
}

impl<'a> Sink<'a> {
    /// `draw` is the draw's index in its segment.
    pub fn new(
        compiler: &'a Compiler,
        data: &'a DrawData,
        Setting { state, scissors, .. }: &'a Setting,
        draw: u32,
        products: &'a mut Products,
        scratch: &'a mut Scratch,
    ) -> Self {
        let Products { bins, captured, triangles, records, record_bytes, staging } = products;
        Sink {
            compiler,
            data,
            state,
            scissors,
            draw,
            bins,
            captured,
            triangles,
            records,
            record_bytes,
            staging,
            scratch,
        }
    }

    /// The length of a list with room for a whole last vector, of the widest kind.
    pub fn padded(count: usize) -> usize {
        count.next_multiple_of(16)
    }

    pub fn count(&self, counter: Counter, amount: usize) {
        self.state.tallies.iter().for_each(|tally| tally.add(counter, amount as u64));
    }

    /// Runs a kernel of the draw. `None` if the device is lost.
    ///
    /// # Safety
    /// `call` is the kernel's second argument, and what it names is alive.
    pub unsafe fn run<Call>(&mut self, kernel: &Variant, call: &Call) -> Option<()> {
        // SAFETY: the renderer keeps alive what the draw names, and the caller vouches for the rest.
        unsafe { self.compiler.run(kernel, [address(self.data), address(call), 0, 0], self.scratch) };
        self.compiler.is_running()
    }

    fn allocate(&mut self, words: usize) -> Option<*mut u32> {
        *self.record_bytes += 4 * words;
        let memory = Layout::from_size_align(4 * words, 16)
            .ok()
            .and_then(|layout| self.records.try_alloc_layout(layout).ok());
        if memory.is_none() {
            self.compiler.runtime.lose("there is no memory for the vertices of a draw");
        }
        memory.map(|memory| memory.as_ptr().cast())
    }

    /// Room for `count` vertices that last until the end of the segment, which `kernel` runs a kernel on.
    pub fn shade<'o>(
        &mut self,
        varyings: Varyings,
        count: usize,
        outcodes: &'o mut Vec<u32>,
        kernel: impl FnOnce(&mut Self, VertexOutputs),
    ) -> Option<Vertices<'o>>
    where
        'a: 'o,
    {
        let (stride, padded) = (varyings.stride() as usize / 4, Self::padded(count.max(1)));
        let is_few = 2 * count <= padded;
        if is_few && self.staging.len() < stride * padded {
            self.staging.resize(stride * padded, 0);
        }
        let records = if is_few { self.staging.as_mut_ptr() } else { self.allocate(stride * padded)? };
        outcodes.resize(padded, 0);
        kernel(
            self,
            VertexOutputs {
                records: records as u64,
                outcodes: outcodes.as_mut_ptr() as u64,
                count: count as u32,
            },
        );
        self.compiler.is_running()?;
        // SAFETY: the kernel has run to its end, and so has written every word of these records.
        let records = unsafe { std::slice::from_raw_parts(records, stride * count) };
        Some(Vertices::new(if is_few { self.keep(records)? } else { records }, varyings, outcodes))
    }

    /// A copy of some records that lasts until the end of the segment.
    pub fn keep(&mut self, records: &[u32]) -> Option<&'a [u32]> {
        let copy = self.allocate(records.len())?;
        // SAFETY: the memory is new, and has this length.
        let copy = unsafe {
            copy.copy_from_nonoverlapping(records.as_ptr(), records.len());
            std::slice::from_raw_parts(copy, records.len())
        };
        claim_before(copy);
        Some(copy)
    }

    /// Takes the primitives of the last stage. Their vertices must last until the end of the segment.
    pub fn finish(&mut self, stream: u32, primitives: &Primitives<'_>) {
        let (state, count) = (self.state, primitives.count() as usize);
        self.count(Counter::PrimitivesGenerated(stream as u8), count);
        if state.captures.is_some() {
            self.captured.add(self.bins.batch, self.draw, stream, primitives);
        }
        if stream == state.rasterization.stream && !state.rasterization.rasterizer_discard {
            let mut rasterizer = Rasterizer {
                state,
                scissors: self.scissors,
                draw: self.draw,
                view: self.data.view_index,
                bins: self.bins,
                survivors: 0,
            };
            let settings = &self.compiler.runtime.settings;
            // The interpreter would run the kernel slower than this code runs without it.
            if settings.disabled.vector_setup
                || settings.isa == Isa::Portable
                || self.triangles.draw(&mut rasterizer, primitives, self.compiler, self.scratch).is_none()
            {
                rasterizer.draw(primitives, settings.isa);
            }
            let survivors = rasterizer.survivors;
            self.count(Counter::ClippingInvocations, count);
            self.count(Counter::ClippingPrimitives, survivors);
        }
    }
}
