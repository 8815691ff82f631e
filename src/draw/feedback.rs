//! Transform feedback.
//!
//! Where a primitive goes in the buffers depends on all before it. So a batch only notes which vertices it captured.
//! Once the batches of a segment are done, a sum over them in order gives each its place, and they are copied in parallel.

use std::ops::RangeInclusive;

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::primitives::Primitives;
use super::segment::Gathered;
use crate::command::BufferRange;
use crate::device::limits::MAX_FEEDBACK_BUFFERS;
use crate::host_memory::{OutOfMemory, PageVec, TryGrow, try_collect};
use crate::kernel::varyings::{Component, Varyings};
use crate::resource::Counter;
use crate::spirv::Usage;

/// What the last stage of a draw writes to each buffer.
pub struct Captures([Target; MAX_FEEDBACK_BUFFERS]);

#[derive(Default)]
struct Target {
    stream: u32,
    stride: u32,
    /// A word of a vertex's record, and its offset in the buffer's. An output that is never written has no word.
    words: Vec<(Option<u32>, u32)>,
}

impl Captures {
    pub fn new(usage: &Usage, varyings: Varyings) -> Self {
        let mut targets = usage.capture_strides.map(|stride| Target { stride, ..Target::default() });
        for capture in &usage.captures {
            if let Some(target) = targets.get_mut(capture.buffer as usize) {
                target.stream = capture.stream;
                target.words.push((
                    Component::of(capture.slot).and_then(|component| varyings.word(component)),
                    capture.offset,
                ));
            }
        }
        Captures(targets)
    }
}

/// The primitives that one thread's batches have captured.
#[derive(Default)]
pub struct Captured {
    /// The address of each vertex's record.
    vertices: PageVec<u64>,
    runs: PageVec<Run>,
}

/// Consecutive primitives of one batch, draw and stream.
#[derive(Clone, Copy)]
struct Run {
    batch: u32,
    draw: u32,
    stream: u32,
    /// The vertices in each primitive.
    size: usize,
    /// Where its vertices lie in [`Captured::vertices`].
    start: usize,
    end: usize,
}

impl Captured {
    pub fn clear(&mut self) {
        self.vertices.clear();
        self.runs.clear();
    }

    pub fn bytes(&self) -> usize {
        self.vertices.bytes() + self.runs.bytes()
    }

    pub fn resident_bytes(&self) -> usize {
        self.vertices.resident_bytes() + self.runs.resident_bytes()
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
            *vertex = primitives.vertices.get(slot).address();
        }
        let end = self.vertices.len();
        match self.runs.last_mut() {
            Some(last) if (last.batch, last.draw, last.stream) == (batch, draw, stream) => last.end = end,
            _ => {
                self.runs.try_push(Run { batch, draw, stream, size: primitives.size as usize, start, end })?
            }
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct Feedback {
    pub buffers: [BufferRange; MAX_FEEDBACK_BUFFERS],
    /// Where the next vertex goes in each.
    pub offsets: [u64; MAX_FEEDBACK_BUFFERS],
}

impl Feedback {
    /// Appends what the workers have captured in some batches, in primitive order.
    ///
    /// # Safety
    /// The captured vertices and the buffers are alive.
    pub unsafe fn write<'a>(
        &mut self,
        gathered: &Gathered,
        captured: impl Iterator<Item = &'a Captured>,
        batches: &RangeInclusive<u32>,
    ) -> Result<(), OutOfMemory> {
        let runs =
            captured.flat_map(|all| all.runs.iter().map(|run| (run, &all.vertices[run.start..run.end])));
        let mut runs = try_collect(runs.filter(|(run, _)| batches.contains(&run.batch)))?;
        runs.sort_unstable_by_key(|(run, _)| (run.batch, run.start));

        let mut copies = Vec::new();
        for (run, vertices) in runs {
            let Some(state) = gathered.state(run.draw) else { continue };
            let Some(Captures(targets)) = &state.captures else { continue };
            let is_fed = |&index: &usize| {
                targets[index].stream == run.stream
                    && !targets[index].words.is_empty()
                    && self.buffers[index].address != 0
            };
            let fed = (0..targets.len()).filter(is_fed);
            // A primitive goes to all the buffers of its stream, or to none.
            let room = |index: usize| {
                self.buffers[index].size.saturating_sub(self.offsets[index])
                    / (u64::from(targets[index].stride.max(1)) * run.size as u64)
            };
            let needed = (vertices.len() / run.size) as u64;
            let written = fed.clone().map(room).min().map_or(0, |room| room.min(needed));
            for tally in &state.tallies {
                tally.add(Counter::PrimitivesNeeded(run.stream as u8), needed);
                tally.add(Counter::PrimitivesWritten(run.stream as u8), written);
            }
            let vertices = &vertices[..written as usize * run.size];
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
                        let value = word.map_or(0, |word| *(record as *const u32).add(word as usize));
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
