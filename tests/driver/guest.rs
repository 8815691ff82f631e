//! The driver inside an application that pins threads, handles signals, uses memory, is stopped, or forks.
//!
//! Each test is a process of its own.

use std::collections::BTreeSet;
use std::process::{self, Command};
use std::time::Duration;
use std::{env, fs, mem, thread};

use ash::vk;
use harness::{Binding, Buffer, Gpu, Shader, vulkan};

use crate::support::display::{Window, Xvfb};
use crate::support::presenter::{Presenter, assert_comes_to_show, headless, picture, presenting_gpu, xcb};
use crate::support::{dispatch, in_child, unvalidated_gpu};

const THIS_THREAD: i32 = 0;
const MIB: u64 = 1 << 20;

/// The ID and the name of each thread of this process.
pub fn threads() -> Vec<(i32, String)> {
    let describe = |thread: fs::DirEntry| {
        let name = fs::read_to_string(thread.path().join("comm")).ok()?;
        Some((thread.file_name().to_str()?.parse().ok()?, name.trim().to_owned()))
    };
    fs::read_dir("/proc/self/task").unwrap().flatten().filter_map(describe).collect()
}

pub fn workers() -> Vec<i32> {
    let is_worker = |name: &str| name.strip_prefix("lapilli-").is_some_and(|end| end.parse::<u32>().is_ok());
    threads().into_iter().filter(|(_, name)| is_worker(name)).map(|(id, _)| id).collect()
}

/// One row of a thread's status.
fn status(thread: i32, row: &str) -> String {
    let path = if thread == THIS_THREAD { "thread-self".into() } else { format!("self/task/{thread}") };
    let text = fs::read_to_string(format!("/proc/{path}/status")).unwrap();
    text.lines().find_map(|line| line.strip_prefix(row)?.strip_prefix(':')).unwrap().trim().into()
}

fn affinity(thread: i32) -> String {
    status(thread, "Cpus_allowed_list")
}

/// The driver's threads, once each has named itself and gone to sleep.
pub fn settled_threads() -> Vec<(i32, String)> {
    // SAFETY: the call takes nothing.
    let this = unsafe { libc::gettid() };
    while threads().iter().any(|&(id, _)| id != this && !status(id, "State").starts_with('S')) {
        thread::sleep(Duration::from_millis(5));
    }
    threads().into_iter().filter(|(_, name)| name.starts_with("lapilli-")).collect()
}

/// Confines threads to the processor that the caller is on.
fn pin(threads: impl IntoIterator<Item = i32>) {
    // SAFETY: an empty set is all zeros, and the size is the set's.
    unsafe {
        let mut processors: libc::cpu_set_t = mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut processors);
        for thread in threads {
            assert_eq!(libc::sched_setaffinity(thread, size_of_val(&processors), &processors), 0);
        }
    }
}

fn pin_every_thread() {
    pin(threads().into_iter().map(|(id, _)| id));
}

fn assert_computes(gpu: &Gpu) {
    let value = gpu.buffer(&[6_u32]);
    let source = "layout(binding = 0) buffer Value { uint value; }; void main() { value *= 7; }";
    dispatch(gpu, source, &[Binding::storage(value)], [1; 3]);
    assert_eq!(gpu.read::<u32>(value), [42]);
}

/// Starts every kind of thread that outlives a call.
fn start_threads(gpu: &Gpu) -> Presenter<'_> {
    let mut presenter = Presenter::new(gpu, headless(gpu));
    presenter.fit([4, 4], vk::PresentModeKHR::FIFO);
    assert_computes(gpu);
    presenter
}

#[test]
fn the_threads_use_the_processors_of_the_process_whenever_the_caller_is_pinned() {
    for moment in ["first", "main thread first", "after an instance", "after the device"] {
        in_child(&[("MOMENT", moment)], || {
            let (all, count) = (affinity(THIS_THREAD), thread::available_parallelism().unwrap().get());
            let moment = env::var("MOMENT").unwrap();
            let _earlier = (moment == "after an instance").then(unvalidated_gpu);
            // Pinning every thread is what a program with only one does.
            match &*moment {
                "first" => pin([THIS_THREAD]),
                "main thread first" => pin([process::id() as i32]),
                "after an instance" => pin_every_thread(),
                _ => {}
            }
            let gpu = presenting_gpu(true);
            if moment == "after the device" {
                pin_every_thread();
            }
            let own = affinity(THIS_THREAD);
            let _presenter = start_threads(&gpu);
            let masks = Vec::from_iter(settled_threads().into_iter().map(|(id, _)| affinity(id)));
            assert_eq!(masks, vec![all; count + 3], "{moment}");
            assert_eq!((workers().len(), affinity(THIS_THREAD)), (count, own), "{moment}");
        });
    }
}

#[test]
fn a_process_that_may_use_one_processor_starts_one_worker_there() {
    in_child(&[], || {
        // A library's thread of low priority may have a wider mask than the process was given.
        let (tell, told) = std::sync::mpsc::channel();
        thread::spawn(move || {
            // SAFETY: all zeros is the only priority of this policy.
            assert_eq!(
                unsafe { libc::sched_setscheduler(THIS_THREAD, libc::SCHED_BATCH, &mem::zeroed()) },
                0
            );
            // SAFETY: the call takes nothing.
            tell.send(unsafe { libc::gettid() }).unwrap();
            thread::sleep(Duration::MAX);
        });
        let background = told.recv().unwrap();
        pin(threads().into_iter().map(|(id, _)| id).filter(|&id| id != background));
        let gpu = presenting_gpu(true);
        let _presenter = start_threads(&gpu);
        let masks = Vec::from_iter(settled_threads().into_iter().map(|(id, _)| affinity(id)));
        assert_eq!((masks, workers().len()), (vec![affinity(THIS_THREAD); 4], 1));
    });
}

#[test]
fn narrowing_a_running_process_holds_for_the_threads_that_start_later() {
    in_child(&[], || {
        let first = unvalidated_gpu();
        assert_computes(&first);
        let count = settled_threads().len();
        pin_every_thread();
        let second = presenting_gpu(true);
        let _presenter = start_threads(&second);
        let masks = Vec::from_iter(settled_threads().into_iter().map(|(id, _)| affinity(id)));
        assert_eq!(masks, vec![affinity(THIS_THREAD); count + 4]);
    });
}

#[test]
fn every_thread_blocks_asynchronous_signals_and_the_caller_keeps_its_mask() {
    in_child(&[("LAPILLI_THREADS", "2")], || {
        let blocked = |thread| {
            let mask = u64::from_str_radix(&status(thread, "SigBlk"), 16).unwrap();
            let signals = (1..=libc::SIGSYS).chain(libc::SIGRTMIN()..=libc::SIGRTMAX());
            signals.partition::<Vec<_>, _>(|signal| mask >> (signal - 1) & 1 == 1)
        };
        // SAFETY: an empty set is all zeros.
        unsafe {
            let mut own: libc::sigset_t = mem::zeroed();
            libc::sigaddset(&mut own, libc::SIGUSR2);
            libc::pthread_sigmask(libc::SIG_SETMASK, &own, std::ptr::null_mut());
        }
        let gpu = presenting_gpu(true);
        let _presenter = start_threads(&gpu);
        assert_eq!(blocked(THIS_THREAD).0, [libc::SIGUSR2]);
        let faults = [libc::SIGILL, libc::SIGTRAP, libc::SIGBUS, libc::SIGFPE, libc::SIGSEGV, libc::SIGSYS];
        let open = BTreeSet::from_iter(faults.into_iter().chain([libc::SIGKILL, libc::SIGSTOP]));
        let threads = settled_threads();
        assert_eq!(threads.len(), 5, "{threads:?}");
        for (id, name) in threads {
            assert_eq!(BTreeSet::from_iter(blocked(id).1), open, "{name}");
        }
    });
}

/// What the process may still allocate, by the budget.
fn headroom(gpu: &Gpu) -> u64 {
    let mut budget = vk::PhysicalDeviceMemoryBudgetPropertiesEXT::default();
    let mut properties = vk::PhysicalDeviceMemoryProperties2::default().push_next(&mut budget);
    vulkan!(gpu.instance.get_physical_device_memory_properties2(gpu.physical, &mut properties));
    budget.heap_budget[0] - budget.heap_usage[0]
}

#[test]
fn the_budget_leaves_out_the_memory_of_the_application() {
    in_child(&[], || {
        let gpu = presenting_gpu(true);
        // Other processes move the budget too, so one quiet moment is enough.
        let falls_by_what_is_used = |_| {
            let before = headroom(&gpu);
            let own = std::hint::black_box(vec![1_u8; 512 << 20]);
            let fall = before.saturating_sub(headroom(&gpu));
            drop(own);
            (256 * MIB..768 * MIB).contains(&fall)
        };
        assert!((0..20).any(falls_by_what_is_used));
    });
}

#[test]
fn the_budget_is_what_a_resource_limit_still_allows() {
    for row in ["VmSize", "VmData"] {
        in_child(&[("ROW", row)], || {
            let (gpu, row) = (presenting_gpu(true), env::var("ROW").unwrap());
            let used = status(THIS_THREAD, &row).trim_end_matches(" kB").parse::<u64>().unwrap() << 10;
            let limit = libc::rlimit { rlim_cur: used + 300 * MIB, rlim_max: used + 300 * MIB };
            let resource = if row == "VmSize" { libc::RLIMIT_AS } else { libc::RLIMIT_DATA };
            // SAFETY: the limit is a local.
            assert_eq!(unsafe { libc::setrlimit(resource, &limit) }, 0);
            let allocate = |bytes| {
                vulkan!(gpu.allocate_memory(&vk::MemoryAllocateInfo::default().allocation_size(bytes), None))
            };
            let _own = std::hint::black_box(vec![1_u8; 100 << 20]);
            gpu.own(allocate(50 * MIB));
            let left = headroom(&gpu);
            assert!((140 * MIB..=151 * MIB).contains(&left), "{left} bytes");
            assert_eq!(allocate(left + 8 * MIB), Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY));
            gpu.own(allocate(left - 8 * MIB));
        });
    }
}

/// A shader that is running, and that ends when it is told to.
pub struct Spinner {
    pub flags: Buffer,
    pub fence: vk::Fence,
}

impl Spinner {
    pub fn start(gpu: &Gpu) -> Self {
        let source = "
            layout(binding = 0) coherent volatile buffer Flags { uint may_end; uint state; };
            void main() { state = 1; while (may_end == 0) {} state = 2; }";
        let (flags, fence) = (gpu.buffer(&[0_u32; 2]), gpu.fence());
        let pipeline = gpu.compute(Shader::compute(source), &[gpu.set(&[Binding::storage(flags)])]);
        let commands = gpu.record(|commands| {
            commands.bind(&pipeline);
            commands.dispatch([1; 3]);
        });
        gpu.submit(&[commands], fence);
        while gpu.read::<u32>(flags)[1] == 0 {
            thread::sleep(Duration::from_millis(1));
        }
        Self { flags, fence }
    }

    fn finish(self, gpu: &Gpu) {
        gpu.write(self.flags, &[1_u32]);
        gpu.wait(self.fence);
        assert_eq!(gpu.read::<u32>(self.flags), [1, 2]);
    }
}

#[test]
fn time_spent_stopped_is_not_a_hang_however_it_is_divided() {
    for [stops, seconds] in [["1", "3"], ["14", "0.3"]] {
        let printed = in_child(
            &[("LAPILLI_HANG_SECONDS", "2"), ("STOPS", stops), ("PAUSE", seconds)],
            || {
                let gpu = unvalidated_gpu();
                let spinner = Spinner::start(&gpu);
                let script = "for _ in $(seq $STOPS); do kill -STOP $PPID; sleep $PAUSE; kill -CONT $PPID; sleep 0.02; done";
                assert!(Command::new("sh").args(["-c", script]).status().unwrap().success());
                spinner.finish(&gpu);
            },
        );
        assert_eq!(printed.stderr, "");
    }
}

/// Runs `body` in a forked child, which must then get through `exit`. The parent does not run or drop it.
fn assert_forked_child_exits(body: impl FnOnce()) {
    let mut status = 0;
    // SAFETY: the other threads are the driver's, which is what is tested, and the harness's, which only waits.
    unsafe {
        match libc::fork() {
            0 => {
                libc::alarm(30);
                libc::exit(std::panic::catch_unwind(std::panic::AssertUnwindSafe(body)).is_err().into());
            }
            child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
        }
    }
    mem::forget(body);
    assert_eq!(status, 0, "the status of the forked child");
}

/// Destroys what a value owns, as a static destructor of the application would in a forked child.
fn destroy<T>(value: &T) {
    // SAFETY: the child exits without using the value again.
    drop(unsafe { std::ptr::read(value) });
}

#[test]
fn a_forked_child_can_destroy_everything_and_exit_and_the_parent_goes_on() {
    let printed = in_child(&[], || {
        let (server, size) = (Xvfb::start(&[]), [16, 16]);
        let (window, gpu) = (Window::open(&server, size), presenting_gpu(true));
        let mut presenter = Presenter::new(&gpu, xcb(&gpu, &window));
        presenter.fit(size, vk::PresentModeKHR::FIFO);
        let tear_down = || {
            destroy(&presenter);
            destroy(&gpu);
        };
        // First only the swapchain has a thread, then the device is idle, and then it is busy.
        assert_forked_child_exits(tear_down);
        presenter.present(&picture(size, 0), Default::default()).unwrap();
        assert_forked_child_exits(tear_down);
        let spinner = Spinner::start(&gpu);
        assert_forked_child_exits(|| {});
        assert_forked_child_exits(|| {
            let lost = Err(vk::Result::ERROR_DEVICE_LOST);
            assert_eq!(vulkan!(gpu.wait_for_fences(&[spinner.fence], true, u64::MAX)), lost);
            assert_eq!(vulkan!(gpu.queue_submit(gpu.queue, &[Default::default()], vk::Fence::null())), lost);
            assert_eq!(presenter.acquire(u64::MAX).map(drop), lost);
            tear_down();
        });
        spinner.finish(&gpu);
        assert_eq!(presenter.present(&picture(size, 1), Default::default()), Ok(false));
        assert_comes_to_show(&window, &picture(size, 1));
    });
    assert_eq!(printed.stderr, "");
}

#[test]
fn a_forked_child_can_use_a_device_that_has_no_threads_yet_or_a_new_one() {
    in_child(&[], || {
        let gpu = unvalidated_gpu();
        assert_forked_child_exits(|| assert_computes(&gpu));
        assert_computes(&gpu);
        settled_threads();
        for _ in 0..10 {
            assert_forked_child_exits(|| assert_computes(&unvalidated_gpu()));
        }
    });
}
