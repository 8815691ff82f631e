//! Which outputs transform feedback captures, and where each goes.

use crate::device::limits::MAX_TRANSFORM_FEEDBACK_BUFFERS;
use crate::kernel::varyings::{Component, Varyings};
use crate::spirv::Usage;

/// What the last stage of a draw writes to each buffer.
pub struct Captures(pub [BufferCaptures; MAX_TRANSFORM_FEEDBACK_BUFFERS]);

/// What each vertex adds to one transform feedback buffer.
#[derive(Default)]
pub struct BufferCaptures {
    pub stream: u32,
    pub stride: u32,
    /// Each entry is a word of a vertex's record, and its offset in the buffer's. An output that is never written has
    /// no word.
    pub words: Vec<(Option<u32>, u32)>,
}

impl Captures {
    pub fn new(usage: &Usage, varyings: Varyings) -> Self {
        let mut targets =
            usage.capture_strides.map(|stride| BufferCaptures { stride, ..BufferCaptures::default() });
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
