//! What the system knows of a thread: its stack, and the time that it has run.

use std::mem::MaybeUninit;
use std::ops::Range;
use std::os::unix::thread::JoinHandleExt;
use std::thread::JoinHandle;
use std::time::Duration;

use super::clock;

/// The addresses of the calling thread's stack. The range is empty if the system does not tell.
pub fn stack_bounds() -> Range<usize> {
    let mut attributes = MaybeUninit::uninit();
    let (mut start, mut size) = (std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only if the first call has initialised them.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 {
            libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
    }
    start.addr()..start.addr() + size
}

/// How long a thread has run on a processor, if the system tells.
pub fn processor_time(thread: &JoinHandle<()>) -> Option<Duration> {
    let mut id = 0;
    // SAFETY: the handle has been neither joined nor detached, and the result is a local.
    let has_clock = unsafe { libc::pthread_getcpuclockid(thread.as_pthread_t(), &mut id) } == 0;
    has_clock.then(|| clock::read(id))?.map(Duration::from_nanos)
}
