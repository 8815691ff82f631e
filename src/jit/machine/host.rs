//! The operations that compiled code leaves to Rust: the rarer atomics, and the rare ones on 64 bits.
//!
//! The operands are staged in the frame, each as a vector of low words and one of high words. The result
//! takes the place of the first.

use std::cell::Cell;
use std::collections::LinkedList;
use std::sync::atomic::{AtomicU32, Ordering, fence};

use crate::jit::evaluate;
use crate::jit::interpret::update_atomically;
use crate::jit::ir::{Atomic, Binary, Contention, Op, Type};
use crate::simd::claim_line;

thread_local! {
    /// Whether this thread is inside [`without_locks`].
    static IS_EXCLUSIVE: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, whose atomic sums of singles on this thread then take no lock.
///
/// # Safety
/// No other thread uses the memory of those sums meanwhile.
pub unsafe fn without_locks(work: impl FnOnce()) {
    struct RestoreLocks(bool);

    impl Drop for RestoreLocks {
        fn drop(&mut self) {
            IS_EXCLUSIVE.set(self.0);
        }
    }

    let _restore = RestoreLocks(IS_EXCLUSIVE.replace(true));
    work()
}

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
    if let (Op::Atomic(Atomic::Update(Binary::FAdd), contention), Type::F32) = (op, to) {
        let is_exclusive = contention == Contention::OwnThread || IS_EXCLUSIVE.get();
        // SAFETY: compiled code has checked the addresses of the active lanes.
        return unsafe {
            match lanes {
                8 => add_floats::<8>(words, active, is_exclusive),
                _ => add_floats::<16>(words, active, is_exclusive),
            }
        };
    }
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

/// Does an atomic sum of singles. Neighbouring lanes that share an address take one update, in their order.
///
/// # Safety
/// The address of each active lane is valid. If the memory `is_exclusive`, no other thread uses it.
unsafe fn add_floats<const LANES: usize>(words: &mut [u32], mut active: u32, is_exclusive: bool) {
    let [olds, highs, addends, ..] = words.as_chunks_mut::<LANES>().0 else { return };
    let lows = std::mem::replace(olds, [0; LANES]);
    let address = |lane: usize| (highs[lane] as usize) << 32 | lows[lane] as usize;
    let is_same = |row: &[u32; LANES]| row.iter().fold(0, |bits, word| bits | word ^ row[0]) == 0;
    if active == (1 << LANES) - 1 && is_same(&lows) && is_same(highs) {
        let add_all =
            |old| addends.iter().zip(&mut *olds).fold(old, |sum, (&addend, old)| add(sum, addend, old));
        // SAFETY: the caller's promise.
        return unsafe { update(address(0), is_exclusive, add_all) };
    }
    if is_exclusive {
        for lane in (0..LANES).filter(|lane| active >> lane & 1 != 0) {
            // SAFETY: the caller's promise.
            unsafe { update(address(lane), true, |sum| add(sum, addends[lane], &mut olds[lane])) };
        }
        return;
    }
    // A locked update waits for its line, so the lines that other cores hold are all asked for first.
    (0..LANES).filter(|lane| active >> lane & 1 != 0).for_each(|lane| claim_line(address(lane) as *const u8));
    while active != 0 {
        let (first, run) = (address(active.trailing_zeros() as usize), active);
        while active != 0 && address(active.trailing_zeros() as usize) == first {
            active &= active - 1;
        }
        let add_run = |mut sum| {
            let mut left = run & !active;
            while left != 0 {
                let lane = left.trailing_zeros() as usize;
                (sum, left) = (add(sum, addends[lane], &mut olds[lane]), left & (left - 1));
            }
            sum
        };
        // SAFETY: the caller's promise.
        unsafe { update(first, false, add_run) };
    }
}

/// Gives one lane the sum so far as its old value, and adds its operand.
#[inline(always)]
fn add(sum: f32, addend: u32, old: &mut u32) -> f32 {
    *old = sum.to_bits();
    sum + f32::from_bits(addend)
}

/// Replaces a single atomically, unless its address is not aligned.
///
/// # Safety
/// The address is valid. If the memory `is_exclusive`, no other thread uses it.
#[inline(always)]
unsafe fn update(address: usize, is_exclusive: bool, mut new: impl FnMut(f32) -> f32) {
    if address.is_multiple_of(4) {
        // SAFETY: the address is valid and aligned.
        let word = unsafe { AtomicU32::from_ptr(address as *mut u32) };
        if is_exclusive {
            return word
                .store(new(f32::from_bits(word.load(Ordering::Relaxed))).to_bits(), Ordering::Relaxed);
        }
        _ = word.fetch_update(Ordering::SeqCst, Ordering::Relaxed, |old| {
            Some(new(f32::from_bits(old)).to_bits())
        });
    }
}
