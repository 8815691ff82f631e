//! Memory, semaphores and fences as file descriptors, and memory from the application's own pointers.
//!
//! A process cannot make a sync file of its own. So exporting one waits for the signal and gives -1, which stands for a
//! sync file that is already signalled, and importing one waits for its signal.

use std::ffi::{c_int, c_void};
use std::os::fd::{BorrowedFd, FromRawFd, IntoRawFd, OwnedFd};
use std::time::Duration;

use ash::vk::{self, ExternalMemoryHandleTypeFlags as HandleType};

use crate::api::Result;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::os::sync_file;
use crate::resource::DeviceMemory;
use crate::resource::sync::{self, Needed, Payload, TimePoint, Timeline};

const INVALID: vk::Result = vk::Result::ERROR_INVALID_EXTERNAL_HANDLE;

/// The descriptor that stands for a sync file which is already signalled.
const SIGNALED: c_int = -1;

/// The handle types that are pointers.
pub const HOST: HandleType = HandleType::from_raw(
    HandleType::HOST_ALLOCATION_EXT.as_raw() | HandleType::HOST_MAPPED_FOREIGN_MEMORY_EXT.as_raw(),
);

/// Lends a descriptor to `import`, and closes it if that succeeds: only then does it become the driver's.
pub unsafe fn import(file: c_int, is_opaque: bool, import: impl FnOnce(BorrowedFd<'_>) -> Result) -> Result {
    if file < 0 || !is_opaque {
        return Err(INVALID);
    }
    import(BorrowedFd::borrow_raw(file))?;
    drop(OwnedFd::from_raw_fd(file));
    Ok(())
}

unsafe fn import_payload(payload: &mut Payload, file: c_int, is_opaque: bool, is_temporary: bool) -> Result {
    import(file, is_opaque, |file| {
        Timeline::import(file).map(|timeline| payload.import(timeline, is_temporary))
    })
}

unsafe fn import_sync_file(payload: &mut Payload, file: c_int) -> Result {
    let signaled = Timeline::new(0, false)?;
    if file != SIGNALED {
        import(file, true, |file| sync_file::wait(file).map_err(|_| INVALID))?;
    }
    payload.import(signaled, true);
    Ok(())
}

unsafe fn export_sync_file(device: vk::Device, point: TimePoint, file: *mut c_int) -> Result {
    file.write(SIGNALED);
    match sync::wait(&device.object().runtime, &[point], Needed::All, Duration::MAX) {
        // The commands that export have no code for a lost device, whose work counts as complete.
        Err(vk::Result::ERROR_DEVICE_LOST) => Ok(()),
        outcome => outcome,
    }
}

pub fn check_host_pointer(handle_type: HandleType, pointer: *const c_void) -> Result {
    let alignment = DeviceMemory::requirements(0).alignment as usize;
    let is_usable =
        HOST.contains(handle_type) && !pointer.is_null() && pointer.addr().is_multiple_of(alignment);
    if is_usable { Ok(()) } else { Err(INVALID) }
}

commands!(
    fn vkGetMemoryFdKHR(
        _device: vk::Device,
        info: *const vk::MemoryGetFdInfoKHR<'_>,
        file: *mut c_int,
    ) -> Result {
        file.write((*info).memory.object().export()?.into_raw_fd());
        Ok(())
    }

    /// This asks about descriptors from outside Vulkan, and only opaque ones can be imported.
    fn vkGetMemoryFdPropertiesKHR(
        _device: vk::Device,
        _handle_type: HandleType,
        _file: c_int,
        _properties: *mut vk::MemoryFdPropertiesKHR<'_>,
    ) -> Result {
        Err(INVALID)
    }

    fn vkGetMemoryHostPointerPropertiesEXT(
        _device: vk::Device,
        handle_type: HandleType,
        pointer: *const c_void,
        properties: *mut vk::MemoryHostPointerPropertiesEXT<'_>,
    ) -> Result {
        check_host_pointer(handle_type, pointer)?;
        (*properties).memory_type_bits =
            DeviceMemory::requirements(0).memory_type_bits & !(1 << DeviceMemory::SHARED_TYPE);
        Ok(())
    }

    fn vkGetSemaphoreFdKHR(
        device: vk::Device,
        info: *const vk::SemaphoreGetFdInfoKHR<'_>,
        file: *mut c_int,
    ) -> Result {
        if (*info).handle_type == vk::ExternalSemaphoreHandleTypeFlags::SYNC_FD {
            return export_sync_file(device, (*info).semaphore.object().wait_point(0), file);
        }
        file.write((*info).semaphore.object().payload.export()?.into_raw_fd());
        Ok(())
    }

    fn vkImportSemaphoreFdKHR(_device: vk::Device, info: *const vk::ImportSemaphoreFdInfoKHR<'_>) -> Result {
        let info = &*info;
        if info.handle_type == vk::ExternalSemaphoreHandleTypeFlags::SYNC_FD {
            return import_sync_file(&mut info.semaphore.object_mut().payload, info.fd);
        }
        let is_opaque = info.handle_type == vk::ExternalSemaphoreHandleTypeFlags::OPAQUE_FD;
        let is_temporary = info.flags.contains(vk::SemaphoreImportFlags::TEMPORARY);
        import_payload(&mut info.semaphore.object_mut().payload, info.fd, is_opaque, is_temporary)
    }

    fn vkGetFenceFdKHR(
        device: vk::Device,
        info: *const vk::FenceGetFdInfoKHR<'_>,
        file: *mut c_int,
    ) -> Result {
        if (*info).handle_type == vk::ExternalFenceHandleTypeFlags::SYNC_FD {
            let fence = (*info).fence.object();
            return export_sync_file(device, fence.point(), file).map(|()| fence.reset());
        }
        file.write((*info).fence.object().payload.export()?.into_raw_fd());
        Ok(())
    }

    fn vkImportFenceFdKHR(_device: vk::Device, info: *const vk::ImportFenceFdInfoKHR<'_>) -> Result {
        let info = &*info;
        if info.handle_type == vk::ExternalFenceHandleTypeFlags::SYNC_FD {
            return import_sync_file(&mut info.fence.object_mut().payload, info.fd);
        }
        let is_opaque = info.handle_type == vk::ExternalFenceHandleTypeFlags::OPAQUE_FD;
        let is_temporary = info.flags.contains(vk::FenceImportFlags::TEMPORARY);
        import_payload(&mut info.fence.object_mut().payload, info.fd, is_opaque, is_temporary)
    }
);
