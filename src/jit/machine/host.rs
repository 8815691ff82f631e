//! The operations that compiled code leaves to Rust: the rarer atomics, and the rare ones on 64 bits.
//!
//! The operands are staged in the frame, each as a vector of low words and one of high words. The result
//! takes the place of the first.

use std::collections::LinkedList;
use std::sync::atomic::{Ordering, fence};

use crate::jit::evaluate;
use crate::jit::interpret::update_atomically;
use crate::jit::ir::{Contention, Op, Type};

pub struct Request {
    pub op: Op,
    /// The types of the first operand and of the result.
    pub from: Type,
    pub to: Type,
    pub lanes: usize,
}

/// A list, whose entries never move.
pub type Requests = LinkedList<Request>;

/// A [`crate::jit::ir::HostFunction`]. An atomic's operands are the address, the operand and the expected
/// value, and its lanes that are out of range are not active.
///
/// # Safety
/// `request` is the address of a [`Request`], and `words` that of six vectors.
pub unsafe extern "C" fn serve(request: u64, words: *mut u32, active: u32) {
    // SAFETY: the caller's promise.
    let Request { op, from, to, lanes } = *unsafe { &*(request as *const Request) };
    // SAFETY: the caller's promise.
    let words = unsafe { std::slice::from_raw_parts_mut(words, 6 * lanes) };
    if matches!(op, Op::Atomic(_, Contention::AnyThread)) {
        fence(Ordering::SeqCst);
    }
    for lane in 0..lanes {
        let read = |operand: usize, ty: Type| {
            let [low, high] = [0, 1].map(|half| u64::from(words[(2 * operand + half) * lanes + lane]));
            (high << 32 | low) & evaluate::all_ones(ty)
        };
        let result = match op {
            _ if active >> lane & 1 == 0 => 0,
            // SAFETY: compiled code has checked the lane's address.
            Op::Atomic(atomic, _) => unsafe {
                update_atomically(read(0, Type::I64) as *mut u8, atomic, to, read(1, to), read(2, to))
            },
            _ => evaluate::lane(op, from, to, [0, 1, 2].map(|operand| read(operand, from))).unwrap_or(0),
        };
        (words[lane], words[lanes + lane]) = (result as u32, (result >> 32) as u32);
    }
}
