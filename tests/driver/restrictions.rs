//! Processes that forbid something, and the parts of a process that the driver must leave alone.

#![cfg(target_arch = "x86_64")]

use ash::vk;
use harness::{Binding, Shader, vulkan};
use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W, sock_filter};

use crate::support::{dispatch, in_child, instruction_sets, unvalidated_gpu};

const HALVE: &str = "layout(binding = 0) buffer Value { float value; }; void main() { value *= 0.5; }";

/// Makes a system call fail in this thread and those that it starts, if its third argument has any of `bits`.
fn forbid(call: libc::c_long, bits: Option<i32>, error: i32) {
    let step = |code: u32, k: u32, jf: u8| sock_filter { code: code as u16, jt: 0, jf, k };
    let load = |offset| step(BPF_LD | BPF_W | BPF_ABS, offset, 0);
    let mut steps = [
        load(0),
        step(BPF_JMP | BPF_JEQ, call as u32, 3),
        load(32),
        step(BPF_JMP | BPF_JSET, bits.unwrap_or(0) as u32, bits.is_some().into()),
        step(BPF_RET, libc::SECCOMP_RET_ERRNO | error as u32, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: the kernel copies the program.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program), 0);
    }
}

#[test]
fn without_executable_memory_the_interpreter_runs() {
    let printed = in_child(&[], || {
        let gpu = unvalidated_gpu();
        forbid(libc::SYS_mprotect, Some(libc::PROT_EXEC), libc::EACCES);
        let value = gpu.buffer(&[42.0_f32]);
        dispatch(&gpu, HALVE, &[Binding::storage(value)], [1; 3]);
        assert_eq!(gpu.read::<f32>(value), [21.0]);
    });
    let lines = printed.stderr.lines().filter(|line| line.contains("executable memory was refused"));
    assert_eq!(lines.count(), usize::from(instruction_sets() != ["portable"]), "{}", printed.stderr);
}

#[test]
fn without_threads_a_submission_fails_and_says_why() {
    let printed = in_child(&[], || {
        let gpu = unvalidated_gpu();
        let pipeline = gpu.compute(Shader::compute("void main() {}"), &[]);
        let commands = [gpu.record(|commands| {
            commands.bind(&pipeline);
            commands.dispatch([1; 3]);
        })];
        [libc::SYS_clone, libc::SYS_clone3].into_iter().for_each(|call| forbid(call, None, libc::EAGAIN));
        let submit = [vk::SubmitInfo::default().command_buffers(&commands)];
        assert_eq!(
            vulkan!(gpu.queue_submit(gpu.queue, &submit, vk::Fence::null())),
            Err(vk::Result::ERROR_OUT_OF_HOST_MEMORY)
        );
    });
    assert!(printed.stderr.lines().count() == 1 && printed.stderr.contains("thread"), "{}", printed.stderr);
}

#[test]
fn signal_handlers_and_the_float_mode_stay_as_they_were_and_change_no_result() {
    in_child(&[], || {
        /// Denormals are zero, both in and out, and rounding is upward.
        const ODD_MODE: u32 = 0xdfc0;
        let caught = || {
            let status = std::fs::read_to_string("/proc/self/status").unwrap();
            status.lines().find(|line| line.starts_with("SigCgt")).unwrap().to_owned()
        };
        let (before, mut mode) = (caught(), 0_u32);
        // SAFETY: the mode masks every exception, and this thread does no arithmetic on floats.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &ODD_MODE) };
        let gpu = unvalidated_gpu();
        let value = gpu.buffer(&[5_u32]);
        dispatch(&gpu, HALVE, &[Binding::storage(value)], [1; 3]);
        // SAFETY: it writes a local.
        unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &mut mode) };
        assert_eq!((gpu.read::<u32>(value)[0], mode & !0x3f, caught()), (2, ODD_MODE, before));
    });
}
