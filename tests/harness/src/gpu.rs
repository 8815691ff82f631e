//! An instance, a device and a queue, which own everything that is made from them.

use std::cell::RefCell;
use std::ffi::{CStr, c_char};
use std::ops::Deref;
use std::sync::{Arc, Mutex, RwLock};

use ash::prelude::VkResult;
use ash::vk;

use crate::extensions::{self, Extension};
use crate::validation::{self, Validation};
use crate::vulkan;

/// What to ask of the instance and the device. The default is bare Vulkan 1.0.
#[derive(Default)]
pub struct Options<'a> {
    /// Such as `vk::API_VERSION_1_3`. Zero stands for 1.0.
    pub version: u32,
    pub instance_extensions: &'a [&'a CStr],
    pub device_extensions: &'a [&'a CStr],
    /// More device extensions, each with those that it needs and all its features that the device has.
    pub extensions: &'a [&'static Extension],
    pub features: vk::PhysicalDeviceFeatures,
    /// The feature structures of extensions and later versions.
    pub more_features: Vec<&'a mut dyn vk::ExtendsDeviceCreateInfo>,
    /// Runs under the validation layer. Dropping the [`Gpu`] then panics if the layer saw an error.
    pub validate: bool,
}

/// Debian 12's loader looks through every device of the process to find a command, even one that another thread has just
/// destroyed. So looking up and destroying keep out of each other's way.
static DEVICES: RwLock<()> = RwLock::new(());

/// Runs something that looks up commands of a device.
pub fn looking_up<T>(look_up: impl FnOnce() -> T) -> T {
    let _devices = DEVICES.read();
    look_up()
}

type Destructor = Box<dyn FnOnce(&ash::Device)>;

pub struct Gpu {
    pub entry: ash::Entry,
    pub instance: ash::Instance,
    pub physical: vk::PhysicalDevice,
    pub properties: vk::PhysicalDeviceProperties,
    pub queue: vk::Queue,
    pub(crate) command_pool: vk::CommandPool,
    device: ash::Device,
    /// Held while the queue is used through [`Gpu::submit`].
    pub(crate) queue_lock: Arc<Mutex<()>>,
    /// Another `Gpu` owns the instance and the device.
    is_guest: bool,
    /// Every buffer has a device address, since the device has that extension.
    pub(crate) has_addresses: bool,
    validation: Option<Validation>,
    destructors: RefCell<Vec<Destructor>>,
}

impl Gpu {
    /// Opens the loader's first device, with one queue of its first family.
    pub fn new(options: Options) -> Self {
        Self::try_new(options).expect("cannot create a device")
    }

    /// Gives the error of `vkCreateDevice`, as when the device lacks an extension or a feature.
    pub fn try_new(options: Options) -> VkResult<Self> {
        let entry = vulkan!(ash::Entry::load()).expect("cannot load the Vulkan loader");
        let instance = create_instance(&entry, &options);
        let validation = options.validate.then(|| Validation::new(&entry, &instance));
        let physical = vulkan!(instance.enumerate_physical_devices()).expect("the driver has no device")[0];

        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let mut extensions = pointers(options.device_extensions);
        let mut offered = Vec::new();
        let wanted = extensions::with_needs(options.extensions);
        for extension in &wanted {
            extensions.push(extension.name.as_ptr());
            offered.extend(extension.features(&instance, physical));
        }
        let mut info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&extensions)
            .enabled_features(&options.features);
        for features in options.more_features {
            info = info.push_next(features);
        }
        for features in &mut offered {
            info = info.push_next(features);
        }
        let device = match looking_up(|| vulkan!(instance.create_device(physical, &info, None))) {
            Ok(device) => device,
            Err(error) => {
                validation.map(Validation::finish);
                vulkan!(instance.destroy_instance(None));
                return Err(error);
            }
        };

        let gpu = Self {
            queue_lock: Arc::default(),
            is_guest: false,
            has_addresses: wanted.iter().any(|extension| extension.name == extensions::DEVICE_ADDRESS.name),
            properties: vulkan!(instance.get_physical_device_properties(physical)),
            queue: vulkan!(device.get_device_queue(0, 0)),
            command_pool: vk::CommandPool::null(),
            destructors: RefCell::default(),
            entry,
            instance,
            physical,
            device,
            validation,
        };
        Ok(gpu.with_pool())
    }

    /// Lets any thread make a `Gpu` of its own on this device. Each must wait for its work, and be dropped first.
    pub fn sharer(&self) -> impl Fn() -> Self + Sync + use<> {
        let Self { physical, properties, queue, has_addresses, .. } = *self;
        let (entry, instance, device) = (self.entry.clone(), self.instance.clone(), self.device.clone());
        let queue_lock = self.queue_lock.clone();
        move || {
            Self::with_pool(Self {
                entry: entry.clone(),
                instance: instance.clone(),
                device: device.clone(),
                queue_lock: queue_lock.clone(),
                physical,
                properties,
                queue,
                command_pool: vk::CommandPool::null(),
                is_guest: true,
                has_addresses,
                validation: None,
                destructors: RefCell::default(),
            })
        }
    }

    fn with_pool(mut self) -> Self {
        let info =
            vk::CommandPoolCreateInfo::default().flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER);
        self.command_pool = self.own(vulkan!(self.create_command_pool(&info, None)));
        self
    }

    /// Unwraps a new object, and destroys it with the `Gpu`.
    #[track_caller]
    pub fn own<T: Object>(&self, created: VkResult<T>) -> T {
        let object = created.unwrap();
        self.defer(move |device| object.destroy(device));
        object
    }

    /// Runs `destroy` when the `Gpu` is dropped.
    pub(crate) fn defer(&self, destroy: impl FnOnce(&ash::Device) + 'static) {
        self.destructors.borrow_mut().push(Box::new(destroy));
    }

    pub fn memory(
        &self,
        requirements: vk::MemoryRequirements,
        flags: vk::MemoryPropertyFlags,
    ) -> vk::DeviceMemory {
        let properties = vulkan!(self.instance.get_physical_device_memory_properties(self.physical));
        let (index, _) = (0..)
            .zip(properties.memory_types_as_slice())
            .filter(|(index, _)| requirements.memory_type_bits >> index & 1 == 1)
            .find(|(_, memory_type)| memory_type.property_flags.contains(flags))
            .expect("no memory type fits");
        let mut info =
            vk::MemoryAllocateInfo::default().allocation_size(requirements.size).memory_type_index(index);
        let mut addressed =
            vk::MemoryAllocateFlagsInfo::default().flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
        if self.has_addresses {
            info = info.push_next(&mut addressed);
        }
        self.own(vulkan!(self.allocate_memory(&info, None)))
    }
}

fn pointers(names: &[&CStr]) -> Vec<*const c_char> {
    names.iter().map(|name| name.as_ptr()).collect()
}

fn create_instance(entry: &ash::Entry, options: &Options) -> ash::Instance {
    let mut extensions = pointers(options.instance_extensions);
    let mut layers = Vec::new();
    if options.validate {
        extensions.push(ash::ext::debug_utils::NAME.as_ptr());
        layers.push(validation::LAYER.as_ptr());
    }
    let application = vk::ApplicationInfo::default().api_version(options.version.max(vk::API_VERSION_1_0));
    let info = vk::InstanceCreateInfo::default()
        .application_info(&application)
        .enabled_extension_names(&extensions)
        .enabled_layer_names(&layers);
    vulkan!(entry.create_instance(&info, None)).expect("cannot create an instance")
}

impl Deref for Gpu {
    type Target = ash::Device;

    fn deref(&self) -> &ash::Device {
        &self.device
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        // After a failure the queue may never go idle. Leak everything, and keep the loader mapped for it.
        if std::thread::panicking() {
            std::mem::forget((self.entry.clone(), self.validation.take()));
            return;
        }
        if !self.is_guest {
            vulkan!(self.device_wait_idle()).unwrap();
        }
        for destroy in self.destructors.take().into_iter().rev() {
            destroy(&self.device);
        }
        if self.is_guest {
            return;
        }
        let devices = DEVICES.write();
        vulkan!(self.destroy_device(None));
        drop(devices);
        let errors = self.validation.take().map(Validation::finish).unwrap_or_default();
        vulkan!(self.instance.destroy_instance(None));
        assert!(errors.is_empty(), "{} validation errors, the first: {}", errors.len(), errors[0]);
    }
}

/// A handle that [`Gpu::own`] knows how to destroy.
pub trait Object: Copy + 'static {
    fn destroy(self, device: &ash::Device);
}

macro_rules! objects {
    ($($handle:ident: $destroy:ident,)*) => {$(
        impl Object for vk::$handle {
            fn destroy(self, device: &ash::Device) {
                vulkan!(device.$destroy(self, None))
            }
        }
    )*};
}

objects! {
    Buffer: destroy_buffer,
    BufferView: destroy_buffer_view,
    CommandPool: destroy_command_pool,
    DescriptorPool: destroy_descriptor_pool,
    DescriptorSetLayout: destroy_descriptor_set_layout,
    DeviceMemory: free_memory,
    Event: destroy_event,
    Fence: destroy_fence,
    Framebuffer: destroy_framebuffer,
    Image: destroy_image,
    ImageView: destroy_image_view,
    Pipeline: destroy_pipeline,
    PipelineCache: destroy_pipeline_cache,
    PipelineLayout: destroy_pipeline_layout,
    QueryPool: destroy_query_pool,
    RenderPass: destroy_render_pass,
    Sampler: destroy_sampler,
    SamplerYcbcrConversion: destroy_sampler_ycbcr_conversion,
    Semaphore: destroy_semaphore,
    ShaderModule: destroy_shader_module,
}
