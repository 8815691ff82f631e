//! What Khronos's `vk.xml` says about the version and the extensions on offer.
//!
//! `scripts/registry` generates the modules below from the rows of `device/extensions.rs`. Their text is committed,
//! so a build needs no XML.

pub mod commands;
pub mod extensions;
pub mod vk;

use std::ffi::CStr;

/// Each name of one command, paired with a version or an extension that provides that name.
pub type CommandNames = &'static [(&'static str, &'static str)];

/// An instance extension or a device extension.
pub struct Extension {
    pub name: &'static CStr,
    revision: u32,
    /// The extension needs one device extension from each of these lists. What the device's version or an instance
    /// extension satisfies is left out.
    pub dependencies: &'static [&'static [&'static CStr]],
    /// The extensions that this one was promoted to or from, and that report the same optional features.
    pub shares_features_with: &'static [&'static CStr],
}

impl Extension {
    const fn new(name: &'static CStr, revision: u32) -> Self {
        Self { name, revision, dependencies: &[], shares_features_with: &[] }
    }

    const fn depending_on(self, dependencies: &'static [&'static [&'static CStr]]) -> Self {
        Self { dependencies, ..self }
    }

    const fn sharing_features_with(self, shares_features_with: &'static [&'static CStr]) -> Self {
        Self { shares_features_with, ..self }
    }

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
