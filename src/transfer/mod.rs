//! Copies, blits and clears.
//!
//! Whatever only moves bytes is plain Rust. Blits and resolves convert texels, so they are compiled like the rest
//! of the fixed-function work. Large transfers spread over the worker pool that the caller runs on.

mod astc;
mod blit;
mod bytes;
mod decode;
mod etc;
mod group;
pub mod refresh;
mod resolve;
pub mod sparse;

use blit::blit;
use resolve::resolve;

pub use group::{MAX_GROUP_LENGTH, may_be_grouped, run_group};

use crate::command::Transfer;
use crate::command::copy::Step;
use crate::pipeline::Compiler;

/// Takes one step of a copy.
///
/// # Safety
/// The step's regions must be valid, and have no other writer.
pub unsafe fn copy(step: &Step) {
    match step {
        Step::Bytes { source, destination } => {
            // SAFETY: the caller's promise.
            unsafe { bytes::copy(source, destination) };
            refresh::after_write(destination.addresses());
        }
        Step::Refresh(blocks) => refresh::after_write(blocks.addresses()),
        // SAFETY: the caller's promise.
        Step::Decode { format, blocks, texels } => unsafe { decode::decode(format, blocks, texels) },
    }
}

/// Carries out a recorded transfer.
///
/// # Safety
/// The memory that the transfer names must be alive, and what it writes must have no other user meanwhile.
pub unsafe fn run(compiler: &Compiler, transfer: &Transfer) {
    let written = match transfer {
        // SAFETY: the caller's promise.
        Transfer::Copy(step) => return unsafe { copy(step) },
        Transfer::Fill { destination, texel, texel_bytes } => {
            // SAFETY: the caller's promise.
            unsafe { bytes::fill(destination, *texel, *texel_bytes) };
            destination.addresses()
        }
        Transfer::Update { bytes, address } => {
            // SAFETY: the caller's promise.
            unsafe { (*address as *mut u8).copy_from(bytes.as_ptr(), bytes.len()) };
            *address..address + bytes.len() as u64
        }
        Transfer::Blit { source, destination, source_box, destination_box, filter } => {
            // SAFETY: the caller's promise.
            unsafe { blit(compiler, source, destination, *source_box, *destination_box, *filter) };
            destination.addresses()
        }
        &Transfer::Resolve {
            ref source,
            ref destination,
            source_offset,
            destination_offset,
            extent,
            mode,
        } => {
            // SAFETY: the caller's promise.
            unsafe {
                resolve(compiler, source, destination, [source_offset, destination_offset], extent, mode)
            };
            destination.addresses()
        }
        Transfer::Indirect(copies) => {
            // SAFETY: the caller's promise, and each step has been cut to the device's memory.
            return unsafe { copies.for_each_step(|| compiler.runtime.is_running(), |step| copy(step)) };
        }
    };
    refresh::after_write(written);
}
