//! Memory that other processes can map: an anonymous file, sealed so that nobody can shrink it under a mapping.

use std::ffi::CStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd};

use super::soft_limit;

/// The system's name for an open file, which the holder closes.
pub type OwnedHandle = std::os::fd::OwnedFd;

/// The system's name for an open file, which somebody else closes.
pub type BorrowedHandle<'a> = std::os::fd::BorrowedFd<'a>;

/// Why a handle could not be imported.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum ImportError {
    /// The handle is not that of a sealed anonymous file.
    InvalidHandle,
    /// The process may open no more files.
    TooManyHandles,
}

/// A file in memory whose size never falls.
pub struct SharedFile {
    file: File,
    size: usize,
}

impl SharedFile {
    /// Makes a file of zeros. Its name shows in `/proc`.
    pub fn new(name: &CStr, size: usize) -> io::Result<Self> {
        // Growing a file past `ulimit -f` raises a signal that ends the process.
        if size as u64 > soft_limit(libc::RLIMIT_FSIZE) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        // SAFETY: the name is a C string.
        let descriptor =
            unsafe { libc::memfd_create(name.as_ptr(), libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING) };
        if descriptor < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the descriptor is new, and nothing else owns it.
        let file = unsafe { File::from_raw_fd(descriptor) };
        file.set_len(size as u64)?;
        // SAFETY: the call takes only values.
        unsafe { libc::fcntl(descriptor, libc::F_ADD_SEALS, libc::F_SEAL_SHRINK) };
        Ok(Self { file, size })
    }

    /// Opens what [`SharedFile::export`] gave, in any process. The handle stays the caller's.
    pub fn import(handle: BorrowedHandle<'_>) -> Result<Self, ImportError> {
        // SAFETY: the call takes only values.
        let seals = unsafe { libc::fcntl(handle.as_raw_fd(), libc::F_GET_SEALS) };
        if seals < 0 || seals & libc::F_SEAL_SHRINK == 0 {
            return Err(ImportError::InvalidHandle);
        }
        let file = File::from(handle.try_clone_to_owned().map_err(|_| ImportError::TooManyHandles)?);
        let size = file.metadata().map_err(|_| ImportError::InvalidHandle)?.len() as usize;
        Ok(Self { file, size })
    }

    /// Makes a new handle of the file.
    pub fn export(&self) -> io::Result<OwnedHandle> {
        self.handle().try_clone_to_owned()
    }

    pub fn handle(&self) -> BorrowedHandle<'_> {
        self.file.as_fd()
    }

    pub fn into_handle(self) -> OwnedHandle {
        self.file.into()
    }

    pub fn size(&self) -> usize {
        self.size
    }
}
