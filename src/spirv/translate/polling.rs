//! Loops that may wait for another subgroup of the workgroup.
//!
//! A workgroup runs on one thread, so a subgroup that spins must hand that thread to the others. The translator notes
//! which values a loop polls, [`crate::jit::may_spin`] says whether they keep it going, and only then do loops yield.

use super::{Purpose, Translator};
use crate::jit::Val;
use crate::jit::ir::{Label, Value};

/// A loop yields once in this many iterations. One that retries a compare-and-swap is over sooner, and would only meet
/// more rivals if it yielded.
const ITERATIONS_PER_TURN: u32 = 64;

/// The reads from memory that the open loops make.
#[derive(Default)]
pub struct Polling {
    loops: Vec<OpenLoop>,
    /// The values that are read in a loop, in a way that sees what other invocations write meanwhile.
    pub polled: Vec<Value>,
}

#[derive(Default)]
struct OpenLoop {
    /// The values of ordinary loads, which see the writes of others only through a barrier.
    loaded: Vec<Value>,
    has_memory_barrier: bool,
    has_workgroup_barrier: bool,
}

impl Polling {
    /// Notes the results of a read from memory. Atomic, volatile and coherent reads are all `is_coherent`.
    pub fn note_read(&mut self, values: &[Val<'_>], is_coherent: bool) {
        if let Some(innermost) = self.loops.last_mut() {
            let list = if is_coherent { &mut self.polled } else { &mut innermost.loaded };
            list.extend(values.iter().filter(|value| value.known().is_none()).map(Val::id));
        }
    }

    pub fn note_barrier(&mut self, waits_for_workgroup: bool) {
        for open in &mut self.loops {
            open.has_memory_barrier = true;
            open.has_workgroup_barrier |= waits_for_workgroup;
        }
    }
}

impl Translator<'_, '_> {
    /// Emits a loop of the shader.
    pub(super) fn repeat<R>(&mut self, body: impl FnOnce(&mut Self, Label) -> R) -> R {
        let builder = self.builder;
        let yields = matches!(self.purpose, Purpose::Emit { yields: true, .. });
        let iterations = yields.then(|| builder.variable(builder.int(0)));
        self.polling.loops.push(OpenLoop::default());
        let result = builder.repeat(true, |label| {
            if let Some(iterations) = iterations {
                iterations.set(iterations.get() + 1);
                builder.when((iterations.get() & (ITERATIONS_PER_TURN - 1)).eq(0), || builder.yield_turn());
            }
            body(self, label)
        });
        let ended = self.polling.loops.pop().unwrap_or_default();
        // A barrier of the whole workgroup gives the other subgroups their turn already.
        if ended.has_memory_barrier && !ended.has_workgroup_barrier {
            self.polling.polled.extend(ended.loaded);
        }
        result
    }
}
