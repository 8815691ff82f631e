//! The chapter "Devices and Queues", with the queries of the chapter "Features".

use std::sync::Arc;

use crate::api::arguments::{array, enumerate, enumerate_with};
use crate::api::entry::commands;
use crate::api::handle::{Handle, HostAllocator, Parent, handles};
use crate::api::{Result, chain, initialization};
use crate::device::extensions::Enabled;
use crate::device::{Features, Hidden, Runtime, Settings, cooperative_matrices, features, properties};
use crate::diagnostic::report;
use crate::pipeline::Compiler;
use crate::queue::Queue;
use crate::registry;
use crate::registry::vk;
use crate::resource::{AddressSpace, BorderColors};

pub struct Device {
    allocator: HostAllocator,
    pub instance: vk::Instance,
    pub enabled: Enabled,
    pub runtime: Arc<Runtime>,
    pub compiler: Arc<Compiler>,
    pub address_space: Arc<AddressSpace>,
    pub border_colors: BorderColors,
    pub queue: vk::Queue,
    /// The flags that the queue was created with. It locks itself whether or not they ask for that.
    queue_flags: vk::DeviceQueueCreateFlags,
}

handles!(vk::Device => Device, vk::Queue => Queue);

impl Parent for vk::Device {
    unsafe fn allocator(self) -> HostAllocator {
        self.object().allocator
    }
}

unsafe fn requested_features(info: &vk::DeviceCreateInfo<'_>, hidden: &Hidden) -> Result<Features> {
    let head = vk::PhysicalDeviceFeatures2 {
        p_next: info.p_next.cast_mut(),
        features: info.p_enabled_features.as_ref().copied().unwrap_or_default(),
        ..Default::default()
    };
    let names = array(info.pp_enabled_extension_names, info.enabled_extension_count);
    let unrestricted = registry::extensions::VK_EXT_depth_range_unrestricted.name;
    let depth_range_unrestricted = names.iter().any(|&name| std::ffi::CStr::from_ptr(name) == unrestricted);
    let mut features = Features { depth_range_unrestricted, ..Features::default() };
    for (structure, address) in chain::structures((&raw const head).cast()) {
        features.enable(structure, address, hidden)?;
    }
    Ok(features)
}

unsafe fn check_queues(info: &vk::DeviceCreateInfo<'_>, features: &Features) -> Result {
    for queues in array(info.p_queue_create_infos, info.queue_create_info_count) {
        let (family, count) = (queues.queue_family_index, queues.queue_count);
        if family != 0 || count > properties::queue_family().queue_count {
            report!("the device does not have {count} queues in family {family}");
            return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
        }
        if let Some(wanted) = chain::find::<vk::DeviceQueueGlobalPriorityCreateInfoKHR<'_>>(queues.p_next)
            && features.global_priority_query
            && !properties::GLOBAL_PRIORITIES.contains(&wanted.global_priority)
        {
            return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
        }
    }
    Ok(())
}

commands!(
    fn vkEnumeratePhysicalDevices(
        instance: vk::Instance,
        count: *mut u32,
        physical_devices: *mut vk::PhysicalDevice,
    ) -> Result {
        enumerate([instance.object().physical_device], count, physical_devices)
    }

    fn vkGetPhysicalDeviceProperties(
        _physical_device: vk::PhysicalDevice,
        output: *mut vk::PhysicalDeviceProperties,
    ) {
        output.write(properties::core());
    }

    fn vkGetPhysicalDeviceProperties2(
        physical_device: vk::PhysicalDevice,
        output: *mut vk::PhysicalDeviceProperties2<'_>,
    ) {
        chain::structures(output.cast()).for_each(|(structure, address)| {
            properties::report(structure, address, &physical_device.object().hidden)
        });
        let give =
            |count, layouts| _ = enumerate(properties::HOST_COPY_LAYOUTS.iter().copied(), count, layouts);
        if let Some(copy) = chain::find_mut::<vk::PhysicalDeviceHostImageCopyPropertiesEXT<'_>>(output.cast())
        {
            give(&raw mut copy.copy_src_layout_count, copy.p_copy_src_layouts);
            give(&raw mut copy.copy_dst_layout_count, copy.p_copy_dst_layouts);
        }
        if let Some(version) = chain::find_mut::<vk::PhysicalDeviceVulkan14Properties<'_>>(output.cast()) {
            give(&raw mut version.copy_src_layout_count, version.p_copy_src_layouts);
            give(&raw mut version.copy_dst_layout_count, version.p_copy_dst_layouts);
        }
    }

    fn vkGetPhysicalDeviceFeatures(
        physical_device: vk::PhysicalDevice,
        output: *mut vk::PhysicalDeviceFeatures,
    ) {
        let mut head = vk::PhysicalDeviceFeatures2::default();
        vkGetPhysicalDeviceFeatures2(physical_device, &mut head);
        output.write(head.features);
    }

    fn vkGetPhysicalDeviceFeatures2(
        physical_device: vk::PhysicalDevice,
        output: *mut vk::PhysicalDeviceFeatures2<'_>,
    ) {
        chain::structures(output.cast()).for_each(|(structure, address)| {
            features::report(structure, address, &physical_device.object().hidden)
        });
    }

    fn vkGetPhysicalDeviceQueueFamilyProperties(
        _physical_device: vk::PhysicalDevice,
        count: *mut u32,
        output: *mut vk::QueueFamilyProperties,
    ) {
        _ = enumerate([properties::queue_family()], count, output);
    }

    fn vkGetPhysicalDeviceQueueFamilyProperties2(
        _physical_device: vk::PhysicalDevice,
        count: *mut u32,
        output: *mut vk::QueueFamilyProperties2<'_>,
    ) {
        _ = enumerate_with([properties::queue_family()], count, output, |place, family| {
            (*place).queue_family_properties = family;
            if let Some(output) =
                chain::find_mut::<vk::QueueFamilyGlobalPriorityPropertiesKHR<'_>>(place.cast())
            {
                *output = output.priorities(&properties::GLOBAL_PRIORITIES);
            }
            if let Some(output) =
                chain::find_mut::<vk::QueueFamilyOwnershipTransferPropertiesKHR<'_>>(place.cast())
            {
                output.optimal_image_transfer_to_queue_families = 1;
            }
            if let Some(output) = chain::find_mut::<
                vk::QueueFamilyOptimalImageTransferGranularityPropertiesKHR<'_>,
            >(place.cast())
            {
                output.optimal_image_transfer_granularity = family.min_image_transfer_granularity;
            }
        });
    }

    fn vkCreateDevice(
        physical_device: vk::PhysicalDevice,
        info: *const vk::DeviceCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::Device,
    ) -> Result {
        let info = &*info;
        let (names, name_count) = (info.pp_enabled_extension_names, info.enabled_extension_count);
        let hidden = &physical_device.object().hidden;
        let enabled = initialization::enable(hidden.remaining(), names, name_count)?;
        let features = requested_features(info, hidden)?;
        check_queues(info, &features)?;

        let instance = physical_device.object().instance;
        let allocator = instance.allocator().overridden_by(callbacks);
        let address_space = AddressSpace::new()?;
        let runtime = Arc::new(Runtime::new(Settings::from_environment(), features));
        let compiler = Arc::new(Compiler::new(&runtime).with_address_space(&address_space));
        let queue: vk::Queue = allocator.create(Queue::new(&runtime, &compiler))?;
        let queues = array(info.p_queue_create_infos, info.queue_create_info_count);
        let queue_flags = queues.first().map(|queues| queues.flags).unwrap_or_default();
        let device = Device {
            allocator,
            instance,
            enabled,
            runtime,
            compiler,
            address_space,
            border_colors: BorderColors::default(),
            queue,
            queue_flags,
        };
        handle.write(allocator.create(device).inspect_err(|_| allocator.destroy(queue))?);
        Ok(())
    }

    fn vkDestroyDevice(device: vk::Device, callbacks: *const vk::AllocationCallbacks<'_>) {
        if let Some(object) = device.optional().filter(|object| !object.runtime.is_inherited()) {
            device.destroy(callbacks, object.queue);
            device.destroy(callbacks, device);
        }
    }

    fn vkGetDeviceQueue(device: vk::Device, _family: u32, _index: u32, queue: *mut vk::Queue) {
        queue.write(device.object().queue);
    }

    fn vkGetDeviceQueue2(device: vk::Device, info: *const vk::DeviceQueueInfo2<'_>, queue: *mut vk::Queue) {
        let device = device.object();
        queue.write(if (*info).flags == device.queue_flags { device.queue } else { vk::Queue::null() });
    }

    /// Tools are layers, which add themselves to the list.
    fn vkGetPhysicalDeviceCooperativeMatrixPropertiesKHR(
        _physical_device: vk::PhysicalDevice,
        count: *mut u32,
        output: *mut vk::CooperativeMatrixPropertiesKHR<'_>,
    ) -> Result {
        enumerate_with(cooperative_matrices::products(), count, output, |place, product| {
            *place = vk::CooperativeMatrixPropertiesKHR { p_next: (*place).p_next, ..product };
        })
    }

    fn vkGetPhysicalDeviceToolProperties(
        _physical_device: vk::PhysicalDevice,
        count: *mut u32,
        tools: *mut vk::PhysicalDeviceToolProperties<'_>,
    ) -> Result {
        enumerate([], count, tools)
    }
);
