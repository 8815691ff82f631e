//! The geometry stage: running the shader on primitives, and assembling the strips that it emits.

use super::sink::Sink;
use super::suspension::{SavedPrimitives, Stop};
use crate::device::limits::MAX_STREAMS;
use crate::draw::assembly::Topology;
use crate::draw::shared::{GeometryState, PrimitiveLists, Primitives, Vertices};
use crate::host_memory::{OutOfMemory, TryGrow};
use crate::kernel::abi::{Emission, GeometryCall, MutPtr};
use crate::resource::Counter;

/// The kernel writes to memory with room for all that it might emit. About this many words of it stay in the cache.
const STAGING_WORDS: usize = 16 << 10;

/// The memory that one thread runs the geometry stage in.
#[derive(Default)]
pub struct GeometryRunner {
    staged_records: Vec<u32>,
    emissions: Vec<Emission>,
    counts: Vec<u32>,
    /// The outcodes of the vertices that were emitted, with no gaps.
    outcodes: Vec<u32>,
    streams: [VertexStream; MAX_STREAMS],
    /// The primitives that the shader had not run on when the batch was suspended.
    suspended: Option<Box<SavedPrimitives>>,
}

/// The strips of one vertex stream, as lists.
#[derive(Default)]
struct VertexStream {
    strip: Vec<u32>,
    slots: Vec<u32>,
    continues: Vec<bool>,
}

impl GeometryRunner {
    /// Goes on with the primitives that were left when the batch was suspended.
    pub fn resume(&mut self, sink: &mut Sink<'_>, state: &GeometryState) -> Result<(), Stop> {
        let Some(saved) = self.suspended.take() else { return Ok(()) };
        // SAFETY: these are copies of primitives that this stage was given.
        self.run(sink, state, &unsafe { Primitives::new(saved.lists()) })
    }

    pub fn run(
        &mut self,
        sink: &mut Sink<'_>,
        state: &GeometryState,
        primitives: &Primitives<'_>,
    ) -> Result<(), Stop> {
        let key = state.link.key;
        let words_per_invocation = (key.max_vertices * key.emitted.varyings.stride() / 4) as usize;
        let at_once = (STAGING_WORDS / words_per_invocation.max(1))
            .next_multiple_of(16)
            .max(16)
            .div_ceil(key.invocations as usize);
        for first in (0..primitives.count()).step_by(at_once) {
            let count = (primitives.count() - first).min(at_once as u32);
            let invocations = (count * key.invocations) as usize;
            self.staged_records.try_lengthen(invocations * words_per_invocation, 0)?;
            self.emissions.try_lengthen(invocations * key.max_vertices as usize, Emission::default())?;
            self.counts.resize(invocations, 0);
            let call = GeometryCall {
                primitives: primitives.inputs(first, count),
                records: MutPtr::to_slice(&mut self.staged_records),
                emissions: MutPtr::to_slice(&mut self.emissions),
                counts: MutPtr::to_slice(&mut self.counts),
            };
            // SAFETY: each invocation has its room, and the primitives are those that the kernel was linked to.
            unsafe { sink.kernels().run(&state.kernel, &call) }?;
            sink.count(Counter::GeometryShaderInvocations, invocations);
            self.assemble(sink, state)?;
            if let Err(full) = sink.check_room() {
                self.suspended = SavedPrimitives::new(primitives, (first + count) as usize)?;
                return Err(full);
            }
        }
        Ok(())
    }

    fn assemble(&mut self, sink: &mut Sink<'_>, state: &GeometryState) -> Result<(), OutOfMemory> {
        let (key, size) = (state.link.key, state.link.corners);
        let (varyings, mode) = (key.emitted.varyings, sink.state.rasterization.provoking_vertex);
        let (stride, room) = (varyings.stride() as usize / 4, key.max_vertices as usize);
        let topology = [Topology::PointList, Topology::LineStrip, Topology::TriangleStrip][size as usize - 1];

        self.outcodes.clear();
        for (invocation, count) in self.counts.iter().map(|&count| count as usize).enumerate() {
            let (from, to) = (invocation * room, self.outcodes.len());
            if from != to {
                self.staged_records.copy_within(from * stride..(from + count) * stride, to * stride);
            }
            for emission in &self.emissions[from..from + count] {
                let stream = &mut self.streams[emission.stream as usize % MAX_STREAMS];
                if emission.continues == 0 {
                    stream.strip.clear();
                }
                stream.strip.push(self.outcodes.len() as u32);
                self.outcodes.push(emission.outcode);
                if let Some(i) = stream.strip.len().checked_sub(size as usize) {
                    topology.primitive(i as u32, i as u32 + 1, mode, |vertex| {
                        stream.slots.push(stream.strip[vertex as usize])
                    });
                    stream.continues.push(i > 0);
                }
            }
        }

        let vertices = Vertices::new(
            sink.keep(&self.staged_records[..self.outcodes.len() * stride])?,
            varyings,
            &self.outcodes,
        );
        for (index, VertexStream { slots, continues, .. }) in (0..).zip(&mut self.streams) {
            if slots.is_empty() {
                continue;
            }
            sink.count(Counter::GeometryShaderPrimitives, continues.len());
            let lists = PrimitiveLists { vertices, slots, size, first_id: 0, id_step: 0, continues };
            // SAFETY: each slot is the place of an emitted vertex, and their records were kept.
            sink.finish(index, &unsafe { Primitives::new(lists) })?;
            slots.clear();
            continues.clear();
        }
        Ok(())
    }
}
