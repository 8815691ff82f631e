//! A small Vulkan client, shared by the tests, the benchmark and the examples.
//!
//! It reaches a driver as any application does, through the system's loader, and knows nothing of
//! Lapilli's insides. Three choices keep the programs that use it short:
//!
//! - The [`Gpu`] owns every object and destroys them all when it is dropped, so handles are `Copy`.
//! - Every buffer is mapped, and every image stays in the general layout.
//! - Every failure is a panic.
//!
//! Whatever has no helper here is one [`vulkan!`] or [`command!`] away, since a `Gpu` dereferences to its device.

#![expect(clippy::macro_metavars_in_unsafe, reason = "`vulkan!` exists to make unsafe calls")]

mod buffer;
mod commands;
mod descriptor;
pub mod extensions;
mod files;
mod gpu;
mod image;
pub mod matrices;
pub mod newer;
mod pipeline;
mod rays;
mod shader;
mod target;
mod validation;

pub use buffer::Buffer;
pub use commands::Commands;
pub use descriptor::{Binding, Set};
pub use files::{built_library, built_manifest, save_png, scratch_folder, select_driver};
pub use gpu::{Gpu, Object, Options, looking_up};
pub use image::{Image, image_2d, sampler_info};
pub use pipeline::{ALPHA_BLEND, Graphics, OPAQUE, Pipeline, VertexBuffer, depth_test, viewport};
pub use rays::{Build, Geometry, Instance, RayPipeline, RayShaders, Structure};
pub use shader::Shader;
pub use target::{Target, TargetOptions, attachment};

/// Makes one Vulkan call. Its contract is the specification's valid usage, stated here once.
#[macro_export]
macro_rules! vulkan {
    ($call:expr) => {
        // SAFETY: callers keep to valid usage, and the tests hold them to it with the validation layer.
        unsafe { $call }
    };
}

/// Records a command of an extension: `command!(commands, ext::mesh_shader::cmd_draw_mesh_tasks_ext(1, 1, 1))`.
#[macro_export]
macro_rules! command {
    ($commands:expr, $vendor:ident::$extension:ident::$command:ident($($argument:expr),* $(,)?)) => {{
        let functions = $crate::looking_up(|| ash::$vendor::$extension::Device::new(&$commands.gpu.instance, $commands.gpu));
        $crate::vulkan!((functions.fp().$command)($commands.handle, $($argument),*))
    }};
}
