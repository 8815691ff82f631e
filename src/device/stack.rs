//! Deep recursion on behalf of an application's thread, whose stack may be of any size.

use std::ops::Range;

use ash::vk;
use once_cell::unsync::OnceCell;

use crate::device::threads::STACK_BYTES;
use crate::diagnostic::{self, report};
use crate::host_memory::{OutOfMemory, thread_builder};
use crate::os::float_mode::with_default_float_mode;
use crate::os::signals::with_signals_blocked;
use crate::os::thread::stack_bounds;

/// More than reading the most deeply nested shader takes, and less than a main thread usually has.
const ENOUGH_BYTES: usize = 6 << 20;

/// Runs `body` in the default floating-point mode: on this thread if its stack has room, or else on a new one.
pub fn with_large_stack<T: Send>(body: impl FnOnce() -> T + Send) -> Result<T, vk::Result> {
    let body = || with_default_float_mode(body);
    if remaining_bytes() >= ENOUGH_BYTES {
        return Ok(body());
    }
    let subject = diagnostic::subject();
    let body = || diagnostic::about(subject.as_deref(), body);
    std::thread::scope(|scope| {
        let builder = thread_builder(STACK_BYTES).map_err(|_| OutOfMemory)?.name("lapilli-reader".into());
        let thread = with_signals_blocked(|| builder.spawn_scoped(scope, body)).map_err(|error| {
            report!("cannot start a thread to read a shader: {error}");
            vk::Result::ERROR_OUT_OF_HOST_MEMORY
        })?;
        Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// The room left on the calling stack. It is zero if it is not known, as on the stack of a coroutine.
fn remaining_bytes() -> usize {
    // For the main thread the C library finds the bounds by reading a file, so they are kept.
    thread_local!(static BOUNDS: OnceCell<Range<usize>> = const { OnceCell::new() });
    let stack = BOUNDS.with(|kept| kept.get_or_init(stack_bounds).clone());
    let here = (&raw const stack).addr();
    if stack.contains(&here) { here - stack.start } else { 0 }
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;
    use std::thread;

    use super::{ENOUGH_BYTES, with_large_stack};

    fn on_stack_of<T: Send + 'static>(bytes: usize, body: fn() -> T) -> T {
        thread::Builder::new().stack_size(bytes).spawn(body).unwrap().join().unwrap()
    }

    #[test]
    fn a_small_stack_can_ask_for_more_than_it_has() {
        #[inline(never)]
        fn use_a_megabyte() -> usize {
            black_box(&[black_box(1u8); 1 << 20]).iter().map(|&byte| usize::from(byte)).sum()
        }
        assert_eq!(on_stack_of(256 << 10, || with_large_stack(use_a_megabyte)), Ok(1 << 20));
    }

    #[test]
    fn a_large_stack_starts_no_thread() {
        let stays = || with_large_stack(|| thread::current().id()) == Ok(thread::current().id());
        assert!(on_stack_of(2 * ENOUGH_BYTES, stays));
    }
}
