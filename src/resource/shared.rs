//! Memory that other processes can map: an anonymous file, sealed so that nobody can shrink it under a mapping.

use std::ffi::CStr;
use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use ash::vk;

use super::allocation::Allocation;

/// A file, and a mapping of all of it.
pub struct SharedMemory {
    file: File,
    mapping: Allocation,
    size: usize,
}

impl SharedMemory {
    /// Zeroed bytes. `name` shows in `/proc`.
    pub fn new(name: &CStr, size: usize) -> Result<Self, vk::Result> {
        // SAFETY: the name is a C string.
        let descriptor =
            unsafe { libc::memfd_create(name.as_ptr(), libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING) };
        if descriptor < 0 {
            return Err(vk::Result::ERROR_OUT_OF_HOST_MEMORY);
        }
        // SAFETY: the descriptor is new, and nothing else owns it.
        let file = unsafe { File::from_raw_fd(descriptor) };
        file.set_len(size as u64).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        // SAFETY: the call takes only values.
        unsafe { libc::fcntl(descriptor, libc::F_ADD_SEALS, libc::F_SEAL_SHRINK) };
        let mapping = Allocation::shared(file.as_fd(), size).ok_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        Ok(Self { file, mapping, size })
    }

    /// Maps what [`SharedMemory::export`] gave, in any process. The descriptor stays the caller's.
    pub fn import(descriptor: BorrowedFd<'_>) -> Result<Self, vk::Result> {
        const INVALID: vk::Result = vk::Result::ERROR_INVALID_EXTERNAL_HANDLE;
        // SAFETY: the call takes only values.
        let seals = unsafe { libc::fcntl(descriptor.as_raw_fd(), libc::F_GET_SEALS) };
        if seals < 0 || seals & libc::F_SEAL_SHRINK == 0 {
            return Err(INVALID);
        }
        let file = descriptor.try_clone_to_owned().map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        let file = File::from(file);
        let size = file.metadata().map_err(|_| INVALID)?.len() as usize;
        Ok(Self { mapping: Allocation::shared(file.as_fd(), size).ok_or(INVALID)?, file, size })
    }

    /// A new descriptor of the file.
    pub fn export(&self) -> Result<OwnedFd, vk::Result> {
        self.file.as_fd().try_clone_to_owned().map_err(|_| vk::Result::ERROR_TOO_MANY_OBJECTS)
    }

    /// The mapping, which does not need the file to stay open, and the file.
    pub fn into_parts(self) -> (Allocation, OwnedFd) {
        (self.mapping, self.file.into())
    }

    /// Aligned to a page.
    pub fn base(&self) -> *mut u8 {
        self.mapping.base()
    }

    pub fn size(&self) -> usize {
        self.size
    }
}

impl AsFd for SharedMemory {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}
