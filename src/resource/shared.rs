//! Memory that other processes can map, and that no shader reaches: semaphores, and copies of frames for a window system.

use std::ffi::CStr;

use ash::vk;

use super::allocation::Allocation;
use crate::diagnostic::report;
use crate::os::shared_file::{BorrowedHandle, ImportError, OwnedHandle, SharedFile};

/// A file, and a mapping of all of it.
pub struct SharedMemory {
    file: SharedFile,
    mapping: Allocation,
}

impl SharedMemory {
    /// Makes zeroed bytes. The name shows in the system's list of the process's mappings.
    pub fn new(name: &CStr, size: usize) -> Result<Self, vk::Result> {
        let file = create_file(name, size)?;
        Ok(Self { mapping: Allocation::shared(&file).ok_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)?, file })
    }

    /// Maps what [`SharedMemory::export`] gave, in any process. The handle stays the caller's.
    pub fn import(handle: BorrowedHandle<'_>) -> Result<Self, vk::Result> {
        let file = import_file(handle)?;
        Ok(Self {
            mapping: Allocation::shared(&file).ok_or(vk::Result::ERROR_INVALID_EXTERNAL_HANDLE)?,
            file,
        })
    }

    /// Makes a new handle of the file.
    pub fn export(&self) -> Result<OwnedHandle, vk::Result> {
        export_file(&self.file)
    }

    pub fn handle(&self) -> BorrowedHandle<'_> {
        self.file.handle()
    }

    /// The address of the first byte, which is aligned to a page.
    pub fn base(&self) -> *mut u8 {
        self.mapping.base()
    }

    pub fn size(&self) -> usize {
        self.file.size()
    }
}

pub(super) fn create_file(name: &CStr, size: usize) -> Result<SharedFile, vk::Result> {
    SharedFile::new(name, size).map_err(|error| {
        if error.kind() == std::io::ErrorKind::FileTooLarge {
            report!("cannot share {size} bytes of memory: that is more than `ulimit -f` allows a file");
        }
        vk::Result::ERROR_OUT_OF_HOST_MEMORY
    })
}

pub(super) fn import_file(handle: BorrowedHandle<'_>) -> Result<SharedFile, vk::Result> {
    SharedFile::import(handle).map_err(|error| match error {
        ImportError::InvalidHandle => vk::Result::ERROR_INVALID_EXTERNAL_HANDLE,
        ImportError::TooManyHandles => vk::Result::ERROR_OUT_OF_HOST_MEMORY,
    })
}

pub(super) fn export_file(file: &SharedFile) -> Result<OwnedHandle, vk::Result> {
    file.export().map_err(|_| vk::Result::ERROR_TOO_MANY_OBJECTS)
}
