//! The C ABI: one file for each chapter of the specification, over a few files of plumbing.
//!
//! This layer turns the application's pointers into Rust values and holds no logic.
//!
//! # Safety
//!
//! The contract of every `unsafe` function here is stated once: the application keeps to the
//! specification's valid usage. Its pointers and handles are then valid for the length of the call,
//! and whatever the specification calls externally synchronised is not shared between threads.

#![allow(unsafe_op_in_unsafe_fn, clippy::missing_safety_doc)]

mod arguments;
mod chain;
mod entry;
mod exports;
mod handle;
mod pipeline_state;

mod binding;
mod command_buffers;
mod devices;
mod dispatching;
mod drawing;
mod dynamic_state;
mod initialization;
mod pipelines;
mod queries;
mod render_pass;
mod synchronization;

/// The commands of every chapter.
const CHAPTERS: &[&[entry::Command]] = &[
    binding::COMMANDS,
    command_buffers::COMMANDS,
    devices::COMMANDS,
    dispatching::COMMANDS,
    drawing::COMMANDS,
    dynamic_state::COMMANDS,
    initialization::COMMANDS,
    pipelines::COMMANDS,
    queries::COMMANDS,
    render_pass::COMMANDS,
    synchronization::COMMANDS,
];

/// What a command returns. `Err` also carries the codes that are neither success nor failure, such as
/// `INCOMPLETE` and `TIMEOUT`.
type Result<T = ()> = std::result::Result<T, ash::vk::Result>;
