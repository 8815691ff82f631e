//! The version and the extensions on offer. Offering another is one more row here.

use std::ffi::CStr;

use ash::{khr, vk};

/// The version of Vulkan that the device implements. `icd.json` repeats it for the loader.
pub const API_VERSION: u32 = vk::make_api_version(0, 1, 0, vk::HEADER_VERSION);

/// The registry's name for each minor version of Vulkan 1.
const VERSIONS: [&str; 5] =
    ["VK_VERSION_1_0", "VK_VERSION_1_1", "VK_VERSION_1_2", "VK_VERSION_1_3", "VK_VERSION_1_4"];

macro_rules! extensions {
    ($($author:ident::$extension:ident),* $(,)?) => {
        &[$(Extension { name: $author::$extension::NAME, revision: $author::$extension::SPEC_VERSION }),*]
    };
}

pub const INSTANCE: &[Extension] =
    extensions![khr::get_physical_device_properties2, khr::surface, khr::xcb_surface, khr::xlib_surface,];

pub const DEVICE: &[Extension] = extensions![
    khr::maintenance1,
    khr::sampler_mirror_clamp_to_edge,
    khr::shader_draw_parameters,
    khr::storage_buffer_storage_class,
    khr::swapchain,
];

pub struct Extension {
    name: &'static CStr,
    revision: u32,
}

impl Extension {
    pub fn properties(&self) -> vk::ExtensionProperties {
        vk::ExtensionProperties::default()
            .spec_version(self.revision)
            .extension_name(self.name)
            .expect("the registry's names fit")
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.name.to_bytes() == name.as_bytes()
    }
}

pub fn is_device_extension(name: &str) -> bool {
    DEVICE.iter().any(|extension| extension.is_named(name))
}

/// The extensions that an instance or a device was created with.
pub struct Enabled(Vec<&'static Extension>);

impl Enabled {
    pub fn new<'a>(
        offered: &'static [Extension],
        names: impl Iterator<Item = &'a CStr> + Clone,
    ) -> Result<Self, vk::Result> {
        if names.clone().any(|name| offered.iter().all(|extension| extension.name != name)) {
            return Err(vk::Result::ERROR_EXTENSION_NOT_PRESENT);
        }
        Ok(Self(
            offered.iter().filter(|extension| names.clone().any(|name| name == extension.name)).collect(),
        ))
    }

    /// Whether the commands of a version or an extension, by its name in the registry, may be called.
    pub fn provides(&self, provider: &str) -> bool {
        VERSIONS[..=vk::api_version_minor(API_VERSION) as usize].contains(&provider)
            || self.0.iter().any(|extension| extension.is_named(provider))
    }
}
