//! The device's threads, and the floating-point mode that they run in.

use std::io;
use std::os::unix::thread::JoinHandleExt;
use std::sync::OnceLock;
use std::thread::JoinHandle;
use std::time::Duration;

use ash::vk;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::device::affinity::{Holder, Processors};
use crate::device::signals::with_signals_blocked;
use crate::diagnostic::report;
use crate::host_memory::thread_builder;

/// Workers run the compiler, which recurses over the nesting of a shader. Untouched pages cost nothing.
pub(super) const STACK_BYTES: usize = 16 << 20;

/// Starts a thread that takes none of the application's signals, and that has neither the affinity nor the
/// floating-point mode of the calling thread.
pub fn spawn(name: String, body: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    spawn_on(Processors::of_process(), name, body)
}

fn spawn_on(
    processors: Processors,
    name: String,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    with_signals_blocked(|| {
        thread_builder(STACK_BYTES)?.name(name).spawn(move || {
            processors.adopt();
            with_default_float_mode(body)
        })
    })
}

/// A pool of threads that starts on first use, and is joined when dropped.
pub struct Workers {
    count: usize,
    started: OnceLock<Started>,
}

struct Started {
    /// It is `None` if the system refused a thread.
    pool: Option<(Holder, ThreadPool)>,
    threads: Vec<JoinHandle<()>>,
}

impl Workers {
    pub fn new(count: usize) -> Self {
        Self { count, started: OnceLock::new() }
    }

    /// The pool. Inside its `install`, rayon's functions use these workers and never the global pool.
    pub fn pool(&self) -> Result<&ThreadPool, vk::Result> {
        let started = self.started.get_or_init(|| {
            let (processors, mut threads) = (Processors::of_process(), Vec::new());
            let pool = ThreadPoolBuilder::new()
                .num_threads(self.count)
                .spawn_handler(|worker| {
                    threads
                        .push(spawn_on(processors, format!("lapilli-{}", worker.index()), || worker.run())?);
                    Ok(())
                })
                .build()
                .inspect_err(|error| report!("cannot start {} worker threads: {error}", self.count));
            let hold = |pool: ThreadPool| {
                // Once a worker answers, it has adopted the set.
                pool.install(|| ());
                (Holder::new(), pool)
            };
            Started { pool: pool.ok().map(hold), threads }
        });
        started.pool.as_ref().map(|(_, pool)| pool).ok_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)
    }

    /// How long a worker has run on a processor, if it has started and the system tells.
    pub fn processor_time(&self, worker: usize) -> Option<Duration> {
        let started = self.started.get().filter(|started| started.pool.is_some())?;
        let thread = started.threads.get(worker)?.as_pthread_t();
        let (mut clock, mut time) = (0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
        // SAFETY: the thread lives as long as the pool, and both results are locals.
        let is_known = unsafe {
            libc::pthread_getcpuclockid(thread, &mut clock) == 0 && libc::clock_gettime(clock, &mut time) == 0
        };
        is_known.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        let Some(Started { pool, threads }) = self.started.take() else { return };
        // Dropping a pool only asks its threads to end, and the library may be unloaded next.
        drop(pool);
        for thread in threads {
            _ = thread.join();
        }
    }
}

/// Runs `body` rounding to nearest, with denormals kept and no traps, then restores the caller's mode.
pub fn with_default_float_mode<T>(body: impl FnOnce() -> T) -> T {
    struct Restore(float_mode::Mode);

    impl Drop for Restore {
        fn drop(&mut self) {
            float_mode::replace(self.0);
        }
    }

    /// The call keeps the compiler from moving arithmetic across a change of mode.
    #[inline(never)]
    fn call<T>(body: impl FnOnce() -> T) -> T {
        std::hint::black_box(std::hint::black_box(body)())
    }

    let _restore = Restore(float_mode::replace(float_mode::DEFAULT));
    call(body)
}

#[cfg(target_arch = "x86_64")]
mod float_mode {
    /// The MXCSR register.
    pub type Mode = u32;
    pub const DEFAULT: Mode = 0x1F80;

    pub fn replace(mode: Mode) -> Mode {
        let mut old: Mode = 0;
        // SAFETY: both pointers are to locals, and `mode` is the default or was read from the register.
        unsafe { std::arch::asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &mut old, in(reg) &mode) };
        old
    }
}

#[cfg(target_arch = "aarch64")]
mod float_mode {
    /// The FPCR register.
    pub type Mode = u64;
    pub const DEFAULT: Mode = 0;

    pub fn replace(mode: Mode) -> Mode {
        let old;
        // SAFETY: `mode` is the default or was read from the register.
        unsafe { std::arch::asm!("mrs {}, fpcr", "msr fpcr, {}", out(reg) old, in(reg) mode) };
        old
    }
}

/// Other processors keep the mode that they were given.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod float_mode {
    pub type Mode = ();
    pub const DEFAULT: Mode = ();

    pub fn replace(_: Mode) -> Mode {}
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use std::hint::black_box;

    use super::{Workers, float_mode, with_default_float_mode};

    const FLUSH_TO_ZERO: u32 = 0x8000;

    fn denormal_bits() -> u32 {
        (black_box(f32::MIN_POSITIVE) * black_box(0.5)).to_bits()
    }

    #[test]
    fn the_callers_float_mode_is_neither_used_nor_changed() {
        let workers = Workers::new(1);
        let original = float_mode::replace(float_mode::DEFAULT | FLUSH_TO_ZERO);
        let here = with_default_float_mode(denormal_bits);
        let on_a_worker = workers.pool().unwrap().install(denormal_bits);
        let afterwards = float_mode::replace(original);
        assert_eq!([here, on_a_worker], [0x0040_0000; 2]);
        assert_ne!(afterwards & FLUSH_TO_ZERO, 0);
    }
}
