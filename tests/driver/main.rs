//! Tests of the driver as an application meets it: through the loader, under the validation layer.
//!
//! Each checks pixels or buffers against values that the test works out itself. They run on the library that
//! Cargo has just built, or on the manifest that `LAPILLI_TEST_DRIVER` names, which is how a doubtful test
//! gets a second opinion. `allocation`, `diagnostics`, `layout`, `library` and `shader_binaries` hold for
//! Lapilli alone.

mod allocation;
mod assembly;
mod clipping;
mod compute;
mod determinism;
mod diagnostics;
mod draws;
mod fragment_operations;
mod layout;
mod library;
mod multisampling;
mod pipeline_cache;
mod queries;
mod rasterization;
mod render_passes;
mod robustness;
mod shader_binaries;
mod support;
mod swapchain;
mod synchronization;
mod textures;
mod transfers;
