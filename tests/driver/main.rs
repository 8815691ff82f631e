//! Tests of the driver as an application meets it: through the loader, under the validation layer.
//!
//! Each checks pixels or buffers against values that the test works out itself. They run on the library that
//! Cargo has just built, or on the manifest that `LAPILLI_TEST_DRIVER` names, which is how a doubtful test
//! gets a second opinion. `address_space`, `allocation`, `diagnostics`, `layout`, `library`, `memory_budget`, `out_of_memory`
//! and `shader_binaries` hold for Lapilli alone.

mod accuracy;
mod address_space;
mod allocation;
mod assembly;
mod clipping;
mod clusters;
mod compressed;
mod compute;
mod conditional;
mod cubes;
mod descriptor_buffers;
mod descriptors;
mod determinism;
mod diagnostics;
mod draws;
mod dynamic_state;
mod exported_values;
mod external;
mod feedback;
mod fragment_operations;
mod geometry_shaders;
mod guest;
mod halves;
mod hidden_extensions;
mod imported_ends;
mod indices;
mod installation;
mod lane_addresses;
mod layout;
mod library;
mod lifetime;
mod limits;
mod local_read;
mod memory_budget;
mod mesh_shaders;
mod moves;
mod multi_draws;
mod multisampling;
mod multiview;
mod objects;
mod out_of_memory;
mod packing;
mod pipeline_cache;
mod queries;
mod rasterization;
mod rasterization_modes;
mod render_passes;
mod resolves;
mod restrictions;
mod robustness;
mod separate_stages;
mod shader_binaries;
mod shader_extensions;
mod shader_features;
mod shader_interfaces;
mod shader_pointers;
mod shortcuts;
mod spinning;
mod statistics;
mod support;
mod surfaces;
mod survival;
mod swapchain;
mod synchronization;
mod tessellation;
mod texture_extensions;
mod textures;
mod transfers;
mod unreached;
mod windows;
mod ycbcr;
