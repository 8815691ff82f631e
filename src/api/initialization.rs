//! The chapter "Initialization": command function pointers and instances.

use std::ffi::{CStr, c_char};

use ash::vk;
use parking_lot::Mutex;

use crate::api::Result;
use crate::api::arguments::{array, enumerate};
use crate::api::entry::{DispatchLevel, EntryPoint, commands, function};
use crate::api::handle::{Handle, HostAllocator, Parent, handles};
use crate::device::extensions::{self, API_VERSION, Enabled};
use crate::device::{Hidden, Processors, Settings};
use crate::registry::Extension;

pub struct Instance {
    allocator: HostAllocator,
    /// The newest version that the application means to use.
    version: u32,
    pub enabled: Enabled,
    pub physical_device: vk::PhysicalDevice,
    pub messengers: Mutex<Vec<vk::DebugUtilsMessengerEXT>>,
}

/// There is one physical device, and what it offers is constant for the life of its instance.
pub struct PhysicalDevice {
    pub instance: vk::Instance,
    pub hidden: Hidden,
}

handles!(vk::Instance => Instance, vk::PhysicalDevice => PhysicalDevice);

impl Parent for vk::Instance {
    unsafe fn allocator(self) -> HostAllocator {
        self.object().allocator
    }
}

/// Finds the command with this name, if `instance`, which may be null, offers it.
pub unsafe fn instance_command(instance: vk::Instance, name: *const c_char) -> Option<&'static EntryPoint> {
    let name = CStr::from_ptr(name);
    match instance.optional() {
        None => EntryPoint::find(name.to_bytes(), |_| true)
            .filter(|command| command.level == DispatchLevel::Global || name == c"vkGetInstanceProcAddr"),
        Some(instance) => EntryPoint::find(name.to_bytes(), |provider| {
            extensions::is_version_up_to(API_VERSION, provider)
                || instance.enabled.provides(provider)
                || instance.physical_device.object().hidden.remaining().any(|each| each.is_named(provider))
        })
        .filter(|command| command.level != DispatchLevel::Global),
    }
}

/// Checks the extensions that a create info names against those on offer.
pub unsafe fn enable(
    offered: impl Iterator<Item = &'static Extension> + Clone,
    names: *const *const c_char,
    count: u32,
) -> Result<Enabled> {
    Enabled::new(offered, array(names, count).iter().map(|&name| CStr::from_ptr(name)))
}

unsafe fn enumerate_extensions(
    offered: impl Iterator<Item = &'static Extension>,
    layer: *const c_char,
    count: *mut u32,
    properties: *mut vk::ExtensionProperties,
) -> Result {
    if !layer.is_null() {
        return Err(vk::Result::ERROR_LAYER_NOT_PRESENT);
    }
    enumerate(offered.map(Extension::properties), count, properties)
}

commands!(
    fn vkGetInstanceProcAddr(instance: vk::Instance, name: *const c_char) -> vk::PFN_vkVoidFunction {
        function(instance_command(instance, name)?.address)
    }

    fn vkGetDeviceProcAddr(device: vk::Device, name: *const c_char) -> vk::PFN_vkVoidFunction {
        let device = device.object();
        let instance = device.instance.object();
        // Without this feature, an application that understates its version still gets its commands.
        let version = if device.runtime.features.maintenance5 { instance.version } else { API_VERSION };
        let command = EntryPoint::find(CStr::from_ptr(name).to_bytes(), |provider| {
            extensions::is_version_up_to(version, provider)
                || device.enabled.provides(provider)
                || instance.enabled.provides(provider)
        })?;
        if command.level == DispatchLevel::Device { function(command.address) } else { None }
    }

    fn vkEnumerateInstanceVersion(version: *mut u32) -> Result {
        version.write(API_VERSION);
        Ok(())
    }

    fn vkCreateInstance(
        info: *const vk::InstanceCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::Instance,
    ) -> Result {
        let info = &*info;
        let enabled = enable(
            extensions::INSTANCE.iter(),
            info.pp_enabled_extension_names,
            info.enabled_extension_count,
        )?;
        // The application may pin this thread before the workers start.
        Processors::of_process();
        let allocator = HostAllocator::default().overridden_by(callbacks);
        let version = info.p_application_info.as_ref().map_or(0, |application| application.api_version);
        let instance: vk::Instance = allocator.create(Instance {
            allocator,
            version,
            enabled,
            physical_device: vk::PhysicalDevice::null(),
            messengers: Mutex::default(),
        })?;
        instance.object_mut().physical_device = allocator
            .create(PhysicalDevice { instance, hidden: Settings::hidden_extensions() })
            .inspect_err(|_| allocator.destroy(instance))?;
        handle.write(instance);
        Ok(())
    }

    fn vkDestroyInstance(instance: vk::Instance, callbacks: *const vk::AllocationCallbacks<'_>) {
        if let Some(object) = instance.optional() {
            instance.destroy(callbacks, object.physical_device);
            instance.destroy(callbacks, instance);
        }
    }

    fn vkEnumerateInstanceExtensionProperties(
        layer: *const c_char,
        count: *mut u32,
        properties: *mut vk::ExtensionProperties,
    ) -> Result {
        enumerate_extensions(extensions::INSTANCE.iter(), layer, count, properties)
    }

    fn vkEnumerateDeviceExtensionProperties(
        physical_device: vk::PhysicalDevice,
        layer: *const c_char,
        count: *mut u32,
        properties: *mut vk::ExtensionProperties,
    ) -> Result {
        enumerate_extensions(physical_device.object().hidden.remaining(), layer, count, properties)
    }

    fn vkEnumerateInstanceLayerProperties(count: *mut u32, properties: *mut vk::LayerProperties) -> Result {
        enumerate([], count, properties)
    }

    fn vkEnumerateDeviceLayerProperties(
        _physical_device: vk::PhysicalDevice,
        count: *mut u32,
        properties: *mut vk::LayerProperties,
    ) -> Result {
        enumerate([], count, properties)
    }
);
