//! Entry points: the macro that defines them, and the table that finds them by name.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ash::vk;

use crate::api::handle::Handle;
use crate::api::{CHAPTERS, Result};
use crate::registry::CommandNames;

/// Defines a chapter's entry points, and its `COMMANDS` table.
///
/// ```text
/// commands!(
///     fn vkResetEvent(device: vk::Device, event: vk::Event) -> Result { .. }
/// );
/// ```
///
/// Each function has the name of a constant in `registry::commands`, which gives its aliases and their providers.
/// Each body is an `unsafe` context, returns a [`ReturnValue`], and cannot unwind into the application. The parentheses
/// let rustfmt see inside.
macro_rules! commands {
    ($(
        $(#[doc = $doc:literal])*
        fn $name:ident($first:ident: $first_type:ty $(, $parameter:ident: $type:ty)* $(,)?)
        $(-> $outcome:ty)? $body:block
    )*) => {
        $(
            $(#[doc = $doc])*
            #[allow(non_snake_case, unused_parens)]
            pub(super) unsafe extern "system" fn $name(
                $first: $first_type $(, $parameter: $type)*
            ) -> <($($outcome)?) as $crate::api::entry::ReturnValue>::Abi {
                $crate::api::entry::guard::<($($outcome)?)>($first, || $body)
            }
        )*

        pub(super) const COMMANDS: &[$crate::api::entry::EntryPoint] = &[$(
            $crate::api::entry::EntryPoint {
                names: $crate::registry::commands::$name,
                level: <$first_type as $crate::api::entry::FirstParameter>::LEVEL,
                address: $name as *const (),
            },
        )*];
    };
}
pub(super) use commands;

/// The driver's function for one command.
pub struct EntryPoint {
    pub names: CommandNames,
    pub level: DispatchLevel,
    pub address: *const (),
}

impl EntryPoint {
    /// Finds the command with this name, if a version or extension that provides the name is available.
    pub fn find(name: &[u8], is_available: impl Fn(&str) -> bool) -> Option<&'static EntryPoint> {
        CHAPTERS.iter().copied().flatten().find(|command| {
            command.names.iter().any(|(known, provider)| known.as_bytes() == name && is_available(provider))
        })
    }
}

/// Converts the address of an entry point to the type that the application receives.
pub unsafe fn function(address: *const ()) -> vk::PFN_vkVoidFunction {
    std::mem::transmute(address)
}

/// The kind of object that a command is dispatched on.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum DispatchLevel {
    Global,
    Instance,
    PhysicalDevice,
    Device,
}

/// A command's first parameter, which decides its level.
pub trait FirstParameter: Copy {
    const LEVEL: DispatchLevel;

    /// Keeps the failure of a command for a later one that can report it.
    unsafe fn note_panic(self) {}
}

impl<T> FirstParameter for *const T {
    const LEVEL: DispatchLevel = DispatchLevel::Global;
}

impl<T> FirstParameter for *mut T {
    const LEVEL: DispatchLevel = DispatchLevel::Global;
}

impl FirstParameter for vk::Instance {
    const LEVEL: DispatchLevel = DispatchLevel::Instance;
}

impl FirstParameter for vk::PhysicalDevice {
    const LEVEL: DispatchLevel = DispatchLevel::PhysicalDevice;
}

impl FirstParameter for vk::Device {
    const LEVEL: DispatchLevel = DispatchLevel::Device;
}

impl FirstParameter for vk::Queue {
    const LEVEL: DispatchLevel = DispatchLevel::Device;
}

impl FirstParameter for vk::CommandBuffer {
    const LEVEL: DispatchLevel = DispatchLevel::Device;

    unsafe fn note_panic(self) {
        self.object_mut().fail(vk::Result::ERROR_UNKNOWN);
    }
}

/// What the body of a command returns.
pub trait ReturnValue {
    /// What the application receives.
    type Abi;
    const AFTER_PANIC: Self::Abi;

    fn into_abi(self) -> Self::Abi;
}

impl ReturnValue for Result {
    type Abi = vk::Result;
    const AFTER_PANIC: vk::Result = vk::Result::ERROR_UNKNOWN;

    fn into_abi(self) -> vk::Result {
        self.err().unwrap_or(vk::Result::SUCCESS)
    }
}

macro_rules! plain_outcomes {
    ($($type:ty => $after_panic:expr,)*) => {$(
        impl ReturnValue for $type {
            type Abi = Self;
            const AFTER_PANIC: Self = $after_panic;

            fn into_abi(self) -> Self {
                self
            }
        }
    )*};
}

plain_outcomes! {
    () => (),
    vk::Bool32 => vk::FALSE,
    u64 => 0,
    vk::PFN_vkVoidFunction => None,
}

/// Runs the body of a command, and stops a panic. The panic hook has already said what happened.
#[inline(always)]
pub unsafe fn guard<T: ReturnValue>(first: impl FirstParameter, body: impl FnOnce() -> T) -> T::Abi {
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(outcome) => outcome.into_abi(),
        Err(_) => {
            first.note_panic();
            T::AFTER_PANIC
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{CHAPTERS, EntryPoint};

    #[test]
    fn each_name_has_one_entry_point() {
        let mut commands = std::collections::HashSet::new();
        for entry in CHAPTERS.iter().copied().flatten() {
            assert!(commands.insert(entry.names), "{:?} is defined twice", entry.names);
            for &(name, _) in entry.names {
                assert_eq!(EntryPoint::find(name.as_bytes(), |_| true).unwrap().names, entry.names);
            }
        }
    }
}
