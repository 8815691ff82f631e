//! Compiling the kernels that a new pipeline is likely to need, while the device has nothing else to do.
//!
//! One worker does it, and stops after the kernel in hand once there is other work. The guesses that no command has
//! confirmed have a budget, so pipelines that are never used cost little however many they are.

use std::sync::{Arc, Weak};

use super::key::Key;
use super::{Compiler, Shader, Variant};

/// A larger shader is not compiled on a guess. The reserve of memory could not see its compilation through, should the
/// application take the last of the process's memory meanwhile.
const MAX_SHADER_SIZE: usize = 1 << 13;
/// The fixed-function part of a kernel counts as this many instructions.
const KERNEL_SIZE: usize = 1 << 10;
/// The most instructions in all the unconfirmed guesses.
const MAX_UNCONFIRMED_SIZE: usize = 1 << 17;

/// The kernels of a device that were made on a guess.
#[derive(Default)]
pub(super) struct Guesses {
    /// The guesses that may still be unconfirmed, the oldest first.
    unconfirmed: Vec<Guess>,
    /// Whether a worker has the task of compiling them.
    has_worker: bool,
}

struct Guess {
    variant: Weak<Variant>,
    size: usize,
    is_begun: bool,
}

impl Guesses {
    fn need_worker(&self) -> bool {
        !self.has_worker && self.unconfirmed.iter().any(Guess::is_waiting)
    }
}

impl Guess {
    fn is_waiting(&self) -> bool {
        !self.is_begun && self.variant.upgrade().is_some_and(|variant| variant.is_guess())
    }
}

impl Compiler {
    /// Whether guesses are wanted. A device that has no workers yet starts none for them.
    pub fn takes_guesses(&self) -> bool {
        let settings = &self.runtime.settings;
        settings.threads > 1 && !settings.disabled.precompilation && self.runtime.has_workers()
    }

    /// Notes a key that a shader is likely to be needed for, within the budget. [`Self::resume_guesses`] has it compiled.
    pub fn guess(&self, shader: &Shader, key: Key) {
        let mut guesses = self.guesses.lock();
        guesses.unconfirmed.retain(|guess| guess.variant.upgrade().is_some_and(|variant| variant.is_guess()));
        let size = shader.usage().size + KERNEL_SIZE;
        let total = guesses.unconfirmed.iter().map(|guess| guess.size).sum::<usize>() + size;
        if shader.usage().size <= MAX_SHADER_SIZE
            && total <= MAX_UNCONFIRMED_SIZE
            && let Some(variant) = shader.guess_variant(key)
        {
            guesses.unconfirmed.push(Guess { variant: Arc::downgrade(&variant), size, is_begun: false });
        }
    }

    /// Whether there are guesses to compile, and no worker has that task.
    pub fn has_waiting_guesses(&self) -> bool {
        self.guesses.lock().need_worker()
    }

    /// Sets a worker to compile the guesses that are left, unless the device is busy. The workers have started.
    pub fn resume_guesses(self: &Arc<Self>) {
        let mut guesses = self.guesses.lock();
        if guesses.need_worker() && !self.runtime.is_executing() {
            guesses.has_worker = true;
            drop(guesses);
            let compiler = self.clone();
            self.runtime.workers.detach(move || {
                while let Some(variant) = compiler.next_guess() {
                    // A failure is met again by the command that needs the kernel.
                    _ = variant.upgrade().map(|variant| variant.program(&compiler).is_ok());
                }
            });
        }
    }

    /// Drops the guesses that have not been compiled, so that the worker's task ends soon.
    pub fn forget_guesses(&self) {
        self.guesses.lock().unconfirmed.clear();
    }

    /// Gives the worker its next kernel, or ends its task.
    fn next_guess(&self) -> Option<Weak<Variant>> {
        let Guesses { unconfirmed, has_worker } = &mut *self.guesses.lock();
        let is_idle = !self.runtime.is_executing();
        let next = unconfirmed.iter_mut().find(|guess| is_idle && guess.is_waiting());
        *has_worker = next.is_some();
        next.map(|guess| {
            guess.is_begun = true;
            guess.variant.clone()
        })
    }
}
