//! Entry points: the macro that defines them, and the table that finds them by name.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ash::vk;

use crate::api::handle::Handle;
use crate::api::{CHAPTERS, Result};

/// Defines a chapter's entry points, and its `COMMANDS` table.
///
/// ```text
/// commands!(
///     fn vkResetEvent(device: vk::Device, event: vk::Event) -> Result { .. }
///
///     #[provided_by(VK_VERSION_1_1)]
///     #[alias(vkTrimCommandPoolKHR, VK_KHR_maintenance1)]
///     fn vkTrimCommandPool(device: vk::Device, ..) { .. }
/// );
/// ```
///
/// A command with no `provided_by` is part of Vulkan 1.0. A name that several extensions provide is an alias for
/// each. Each body is an `unsafe` context, returns an [`Outcome`], and cannot unwind into the application. The
/// parentheses let rustfmt see inside.
macro_rules! commands {
    ($(
        $(#[doc = $doc:literal])*
        $(#[provided_by($provider:ident)])?
        $(#[alias($alias:ident, $alias_provider:ident)])*
        fn $name:ident($first:ident: $first_type:ty $(, $parameter:ident: $type:ty)* $(,)?)
        $(-> $outcome:ty)? $body:block
    )*) => {
        $(
            $(#[doc = $doc])*
            #[allow(non_snake_case, unused_parens)]
            pub(super) unsafe extern "system" fn $name(
                $first: $first_type $(, $parameter: $type)*
            ) -> <($($outcome)?) as $crate::api::entry::Outcome>::Abi {
                $crate::api::entry::guard::<($($outcome)?)>($first, || $body)
            }
        )*

        pub(super) const COMMANDS: &[$crate::api::entry::Command] = &[$(
            $crate::api::entry::Command {
                names: &[
                    (stringify!($name), [$(stringify!($provider),)? "VK_VERSION_1_0"][0]),
                    $((stringify!($alias), stringify!($alias_provider)),)*
                ],
                level: <$first_type as $crate::api::entry::FirstParameter>::LEVEL,
                address: $name as *const (),
            },
        )*];
    };
}
pub(super) use commands;

/// One entry point.
pub struct Command {
    /// Each name of the command, with the version or extension that provides that name.
    pub names: &'static [(&'static str, &'static str)],
    pub level: Level,
    pub address: *const (),
}

impl Command {
    /// The command with this name, if a version or extension that provides the name is available.
    pub fn find(name: &[u8], is_available: impl Fn(&str) -> bool) -> Option<&'static Command> {
        CHAPTERS.iter().copied().flatten().find(|command| {
            command.names.iter().any(|(known, provider)| known.as_bytes() == name && is_available(provider))
        })
    }
}

/// The address of an entry point, in the type that the application receives.
pub unsafe fn function(address: *const ()) -> vk::PFN_vkVoidFunction {
    std::mem::transmute(address)
}

/// The kind of object that a command is dispatched on.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Level {
    Global,
    Instance,
    PhysicalDevice,
    Device,
}

/// A command's first parameter, which decides its level.
pub trait FirstParameter: Copy {
    const LEVEL: Level;

    /// Keeps the failure of a command for a later one that can report it.
    unsafe fn note_panic(self) {}
}

impl<T> FirstParameter for *const T {
    const LEVEL: Level = Level::Global;
}

impl<T> FirstParameter for *mut T {
    const LEVEL: Level = Level::Global;
}

impl FirstParameter for vk::Instance {
    const LEVEL: Level = Level::Instance;
}

impl FirstParameter for vk::PhysicalDevice {
    const LEVEL: Level = Level::PhysicalDevice;
}

impl FirstParameter for vk::Device {
    const LEVEL: Level = Level::Device;
}

impl FirstParameter for vk::Queue {
    const LEVEL: Level = Level::Device;
}

impl FirstParameter for vk::CommandBuffer {
    const LEVEL: Level = Level::Device;

    unsafe fn note_panic(self) {
        self.object_mut().fail(vk::Result::ERROR_UNKNOWN);
    }
}

/// What the body of a command returns.
pub trait Outcome {
    /// What the application receives.
    type Abi;
    const AFTER_PANIC: Self::Abi;

    fn into_abi(self) -> Self::Abi;
}

impl Outcome for Result {
    type Abi = vk::Result;
    const AFTER_PANIC: vk::Result = vk::Result::ERROR_UNKNOWN;

    fn into_abi(self) -> vk::Result {
        self.err().unwrap_or(vk::Result::SUCCESS)
    }
}

macro_rules! plain_outcomes {
    ($($type:ty => $after_panic:expr,)*) => {$(
        impl Outcome for $type {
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
pub unsafe fn guard<T: Outcome>(first: impl FirstParameter, body: impl FnOnce() -> T) -> T::Abi {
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
    use super::{CHAPTERS, Command};
    use crate::device::extensions;

    #[test]
    fn each_name_has_one_command_and_a_known_provider() {
        for command in CHAPTERS.iter().copied().flatten() {
            for &(name, provider) in command.names {
                assert_eq!(Command::find(name.as_bytes(), |_| true).unwrap().names, command.names);
                let is_offered = [extensions::INSTANCE, extensions::DEVICE]
                    .into_iter()
                    .flatten()
                    .any(|extension| extension.is_named(provider));
                assert!(is_offered || provider.starts_with("VK_VERSION_1_"), "{name}: {provider}");
            }
        }
    }
}
