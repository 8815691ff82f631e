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

mod addresses;
mod arguments;
mod chain;
mod entry;
mod exported_commands;
mod exports;
mod handle;
mod mappings;
mod pipeline_state;

mod absent_state;
mod acceleration_structures;
mod binding;
mod capabilities;
mod clears;
mod command_buffers;
mod copies;
mod debugging;
mod deferred_operations;
mod descriptor_buffers;
mod descriptor_heaps;
mod descriptor_sets;
mod descriptor_updates;
mod device_groups;
mod devices;
mod dispatching;
mod drawing;
mod dynamic_rendering;
mod dynamic_state;
mod external;
mod formats;
mod fragment_state;
mod generated_commands;
mod host_copies;
mod initialization;
mod memory;
mod pipeline_binaries;
mod pipeline_caches;
mod pipelines;
mod private_data;
mod push_descriptors;
mod queries;
mod ray_tracing;
mod render_pass;
mod resources;
mod samplers;
mod shader_objects;
mod shaders;
mod sparse_resources;
mod surfaces;
mod swapchains;
mod synchronization;
mod timestamps;
mod transform_feedback;

/// The commands of every chapter.
const CHAPTERS: &[&[entry::EntryPoint]] = &[
    absent_state::COMMANDS,
    acceleration_structures::COMMANDS,
    binding::COMMANDS,
    capabilities::COMMANDS,
    clears::COMMANDS,
    command_buffers::COMMANDS,
    copies::COMMANDS,
    descriptor_buffers::COMMANDS,
    debugging::COMMANDS,
    deferred_operations::COMMANDS,
    descriptor_heaps::COMMANDS,
    descriptor_sets::COMMANDS,
    descriptor_updates::COMMANDS,
    device_groups::COMMANDS,
    devices::COMMANDS,
    dispatching::COMMANDS,
    drawing::COMMANDS,
    dynamic_rendering::COMMANDS,
    dynamic_state::COMMANDS,
    external::COMMANDS,
    formats::COMMANDS,
    fragment_state::COMMANDS,
    generated_commands::COMMANDS,
    host_copies::COMMANDS,
    initialization::COMMANDS,
    memory::COMMANDS,
    pipeline_binaries::COMMANDS,
    pipeline_caches::COMMANDS,
    pipelines::COMMANDS,
    private_data::COMMANDS,
    push_descriptors::COMMANDS,
    queries::COMMANDS,
    ray_tracing::COMMANDS,
    render_pass::COMMANDS,
    resources::COMMANDS,
    samplers::COMMANDS,
    shader_objects::COMMANDS,
    shaders::COMMANDS,
    sparse_resources::COMMANDS,
    surfaces::COMMANDS,
    swapchains::COMMANDS,
    synchronization::COMMANDS,
    timestamps::COMMANDS,
    transform_feedback::COMMANDS,
];

/// What a command returns. `Err` also carries the codes that are neither success nor failure, such as
/// `INCOMPLETE` and `TIMEOUT`.
type Result<T = ()> = std::result::Result<T, ash::vk::Result>;
