//! Transform feedback.
//!
//! Where a primitive goes in the buffers depends on all before it. So a batch only notes which vertices it captured.
//! Once the batches of a segment are done, a sum over them in order gives each its place, and they are copied in parallel.

use std::ops::RangeInclusive;

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use crate::command::BufferRange;
use crate::device::limits::MAX_TRANSFORM_FEEDBACK_BUFFERS;
use crate::draw::shared::{Captures, DrawState, Primitives};
use crate::host_memory::{OutOfMemory, PageVec, TryGrow, try_collect};
use crate::kernel::abi::RawPtr;
use crate::resource::Counter;

/// The primitives that one thread's batches have captured.
#[derive(Default)]
pub struct Captured {
    /// The record of each captured vertex.
    vertices: PageVec<RawPtr<u32>>,
    spans: PageVec<CapturedSpan>,
}

/// Consecutive primitives of one batch, draw and stream.
#[derive(Clone, Copy)]
struct CapturedSpan {
    batch: u32,
    draw: u32,
    stream: u32,
    /// The vertices in each primitive.
    size: usize,
    /// The span's vertices lie from `start` to `end` in [`Captured::vertices`].
    start: usize,
    end: usize,
}

impl Captured {
    pub fn clear(&mut self) {
        self.vertices.clear();
        self.spans.clear();
    }

    pub fn bytes(&self) -> usize {
        self.vertices.bytes() + self.spans.bytes()
    }

    pub fn resident_bytes(&self) -> usize {
        self.vertices.resident_bytes() + self.spans.resident_bytes()
    }

    pub fn add(
        &mut self,
        batch: u32,
        draw: u32,
        stream: u32,
        primitives: &Primitives<'_>,
    ) -> Result<(), OutOfMemory> {
        let start = self.vertices.len();
        for (vertex, &slot) in
            self.vertices.try_append(primitives.slots.len())?.iter_mut().zip(primitives.slots)
        {
            *vertex = primitives.vertices.get(slot).record_ptr();
        }
        let end = self.vertices.len();
        match self.spans.last_mut() {
            Some(last) if (last.batch, last.draw, last.stream) == (batch, draw, stream) => last.end = end,
            _ => self.spans.try_push(CapturedSpan {
                batch,
                draw,
                stream,
                size: primitives.size as usize,
                start,
                end,
            })?,
        }
        Ok(())
    }
}

/// The buffers that transform feedback writes to, and how far each is filled.
#[derive(Default)]
pub struct TransformFeedback {
    pub buffers: [BufferRange; MAX_TRANSFORM_FEEDBACK_BUFFERS],
    /// The offset in each buffer that the next vertex goes to.
    pub offsets: [u64; MAX_TRANSFORM_FEEDBACK_BUFFERS],
}

impl TransformFeedback {
    /// Appends what the workers have captured in some batches, in primitive order. `state_of` gives the state of a
    /// draw from its index.
    ///
    /// # Safety
    /// The captured vertices and the buffers are alive.
    pub unsafe fn write<'a>(
        &mut self,
        state_of: impl Fn(u32) -> Option<&'a DrawState>,
        captured: impl Iterator<Item = &'a Captured>,
        batches: &RangeInclusive<u32>,
    ) -> Result<(), OutOfMemory> {
        let spans =
            captured.flat_map(|all| all.spans.iter().map(|span| (span, &all.vertices[span.start..span.end])));
        let mut spans = try_collect(spans.filter(|(span, _)| batches.contains(&span.batch)))?;
        spans.sort_unstable_by_key(|(span, _)| (span.batch, span.start));

        let mut copies = Vec::new();
        for (span, vertices) in spans {
            let Some(state) = state_of(span.draw) else { continue };
            let Some(Captures(targets)) = &state.captures else { continue };
            let is_fed = |&index: &usize| {
                targets[index].stream == span.stream
                    && !targets[index].words.is_empty()
                    && self.buffers[index].address != 0
            };
            let fed = (0..targets.len()).filter(is_fed);
            // A primitive goes to all the buffers of its stream, or to none.
            let room = |index: usize| {
                self.buffers[index].size.saturating_sub(self.offsets[index])
                    / (u64::from(targets[index].stride.max(1)) * span.size as u64)
            };
            let needed = (vertices.len() / span.size) as u64;
            let written = fed.clone().map(room).min().map_or(0, |room| room.min(needed));
            for tally in &state.tallies {
                tally.add(Counter::PrimitivesNeeded(span.stream as u8), needed);
                tally.add(Counter::PrimitivesWritten(span.stream as u8), written);
            }
            let vertices = &vertices[..written as usize * span.size];
            for index in fed {
                copies.try_push((&targets[index], self.buffers[index], self.offsets[index], vertices))?;
                self.offsets[index] += vertices.len() as u64 * u64::from(targets[index].stride);
            }
        }

        copies.into_par_iter().for_each(|(target, buffer, start, vertices)| {
            for (index, &record) in (0..).zip(vertices) {
                for &(word, offset) in &target.words {
                    // SAFETY: the word is inside the record, and the caller keeps both that and the buffer alive.
                    unsafe {
                        let value = word.map_or(0, |word| *record.as_ptr().add(word as usize));
                        buffer.write(
                            start + index * u64::from(target.stride) + u64::from(offset),
                            &value.to_le_bytes(),
                        );
                    }
                }
            }
        });
        Ok(())
    }
}
