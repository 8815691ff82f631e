//! Handles, and the host memory of the objects behind them.
//!
//! A handle is the address of a [`HandleTarget`], which comes from the application's allocator. Whatever a
//! worker may outlive the object with is shared from inside it by an `Arc`, so the slot itself is always
//! freed by the destroying call.

use std::alloc::Layout;
use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicU64, Ordering};

use ash::vk;

use crate::api::Result;
use crate::host_memory;

/// What the loader expects in the first word of a new dispatchable object.
pub const ICD_LOADER_MAGIC: usize = 0x01CD_C0DE;

/// What a handle points to. One layout serves both kinds of handle, so a non-dispatchable object wastes a word.
#[repr(C)]
struct HandleTarget<T> {
    /// The loader overwrites this with the address of its dispatch table.
    loader_data: UnsafeCell<usize>,
    serial_number: u64,
    /// The name that the application has given the object through `VK_EXT_debug_utils`.
    name: Option<Box<str>>,
    object: T,
}

static OBJECTS_CREATED: AtomicU64 = AtomicU64::new(0);

/// Gives the number that tells an object of any type from the earlier ones that had the same handle.
pub unsafe fn serial_number(handle: u64) -> u64 {
    (*std::ptr::with_exposed_provenance::<HandleTarget<()>>(handle as usize)).serial_number
}

/// Names an object of any type, which is externally synchronised.
pub unsafe fn set_name(handle: u64, name: Option<Box<str>>) {
    (*std::ptr::with_exposed_provenance_mut::<HandleTarget<()>>(handle as usize)).name = name;
}

/// A Vulkan handle, tied to the type of its object by [`handles!`].
pub trait Handle: vk::Handle + Copy {
    type Object;

    /// Gives the object of a handle that is not null.
    unsafe fn object<'a>(self) -> &'a Self::Object {
        &(*slot(self)).object
    }

    /// Gives the object of a handle that is externally synchronised.
    unsafe fn object_mut<'a>(self) -> &'a mut Self::Object {
        &mut (*slot(self)).object
    }

    /// Gives what the application calls the object of a handle that may be null.
    unsafe fn name<'a>(self) -> Option<&'a str>
    where
        Self::Object: 'a,
    {
        if self.is_null() { None } else { (*slot(self)).name.as_deref() }
    }

    /// Gives the object of a handle that may be null.
    unsafe fn optional<'a>(self) -> Option<&'a Self::Object> {
        (!self.is_null()).then(|| self.object())
    }
}

fn slot<H: Handle>(handle: H) -> *mut HandleTarget<H::Object> {
    std::ptr::with_exposed_provenance_mut(handle.as_raw() as usize)
}

/// Names the object behind each handle: `handles!(vk::Fence => Fence, vk::Event => Arc<Event>);`
macro_rules! handles {
    ($($handle:ty => $object:ty),* $(,)?) => {$(
        impl $crate::api::handle::Handle for $handle {
            type Object = $object;
        }
    )*};
}
pub(super) use handles;

/// The application's allocation callbacks, or Rust's allocator where it gave none.
#[derive(Clone, Copy, Default)]
pub struct HostAllocator(Option<vk::AllocationCallbacks<'static>>);

impl HostAllocator {
    /// Picks the more specific of a command's `pAllocator` and this one, which is the parent object's.
    pub unsafe fn overridden_by(self, callbacks: *const vk::AllocationCallbacks<'_>) -> Self {
        Self(callbacks.cast::<vk::AllocationCallbacks<'static>>().as_ref().copied().or(self.0))
    }

    /// Moves an object into host memory, and gives its handle.
    pub unsafe fn create<H: Handle>(self, object: H::Object) -> Result<H> {
        // The small allocations inside the object cannot have failed, so they are answered for here.
        host_memory::check()?;
        let layout = Layout::new::<HandleTarget<H::Object>>();
        let scope = match H::TYPE {
            vk::ObjectType::INSTANCE | vk::ObjectType::PHYSICAL_DEVICE => vk::SystemAllocationScope::INSTANCE,
            vk::ObjectType::DEVICE | vk::ObjectType::QUEUE => vk::SystemAllocationScope::DEVICE,
            _ => vk::SystemAllocationScope::OBJECT,
        };
        let slot: *mut HandleTarget<H::Object> = match self.0 {
            Some(vk::AllocationCallbacks { pfn_allocation: Some(allocate), p_user_data, .. }) => {
                allocate(p_user_data, layout.size(), layout.align(), scope).cast()
            }
            _ => std::alloc::alloc(layout).cast(),
        };
        if slot.is_null() {
            return Err(vk::Result::ERROR_OUT_OF_HOST_MEMORY);
        }
        let serial_number = OBJECTS_CREATED.fetch_add(1, Ordering::Relaxed);
        slot.write(HandleTarget {
            loader_data: UnsafeCell::new(ICD_LOADER_MAGIC),
            serial_number,
            name: None,
            object,
        });
        Ok(H::from_raw(slot.expose_provenance() as u64))
    }

    /// Drops an object and frees its memory. A null handle is ignored.
    pub unsafe fn destroy<H: Handle>(self, handle: H) {
        if handle.is_null() {
            return;
        }
        let slot = slot(handle);
        slot.drop_in_place();
        match self.0 {
            Some(vk::AllocationCallbacks { pfn_free: Some(free), p_user_data, .. }) => {
                free(p_user_data, slot.cast());
            }
            _ => std::alloc::dealloc(slot.cast(), Layout::new::<HandleTarget<H::Object>>()),
        }
    }
}

/// An instance or a device: an object whose allocator its children fall back on.
pub trait Parent: Copy {
    unsafe fn allocator(self) -> HostAllocator;

    /// Moves an object into host memory and writes its handle, which is the last step of a `vkCreate*`.
    unsafe fn create<H: Handle>(
        self,
        callbacks: *const vk::AllocationCallbacks<'_>,
        object: H::Object,
        handle: *mut H,
    ) -> Result {
        handle.write(self.allocator().overridden_by(callbacks).create(object)?);
        Ok(())
    }

    /// Drops an object and frees its memory, which is all that a typical `vkDestroy*` does.
    unsafe fn destroy<H: Handle>(self, callbacks: *const vk::AllocationCallbacks<'_>, handle: H) {
        self.allocator().overridden_by(callbacks).destroy(handle);
    }
}
