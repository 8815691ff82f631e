//! `LAPILLI_HIDE`: the device extensions that are left out, with those that cannot stay without them.
//!
//! The device keeps its version. So the rows of [`super::features`] and [`super::properties`] name an extension only
//! where that version does not require them.

use std::ffi::CStr;

use crate::device::extensions;
use crate::registry::Extension;

/// The device extensions that one instance leaves out. Hiding one also hides the extensions that depend on it, and
/// those that report the same optional features.
#[derive(Default)]
pub struct Hidden(Vec<&'static CStr>);

impl Hidden {
    /// Hides an extension, and whatever has to go with it.
    pub fn insert(&mut self, name: &'static CStr) {
        if self.contains(name) {
            return;
        }
        self.0.push(name);
        for extension in extensions::DEVICE {
            let is_unmet = |choices: &&[&CStr]| choices.iter().all(|choice| self.contains(choice));
            if extension.dependencies.iter().any(is_unmet) || extension.shares_features_with.contains(&name) {
                self.insert(extension.name);
            }
        }
    }

    pub fn contains(&self, name: &CStr) -> bool {
        self.0.contains(&name)
    }

    /// Yields the device extensions that are still on offer.
    pub fn remaining(&self) -> impl Iterator<Item = &'static Extension> + Clone {
        extensions::DEVICE.iter().filter(|extension| !self.contains(extension.name))
    }
}
