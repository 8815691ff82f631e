//! The kernel's sync files, each of which stands for the end of some work of a device.

use std::io;
use std::os::fd::AsRawFd;

use super::shared_file::BorrowedHandle;

/// The request `SYNC_IOC_FILE_INFO`, which only a sync file answers, and the 64-bit words of its argument.
const FILE_INFO: u32 = 0xc038_3e04;
const FILE_INFO_WORDS: usize = 7;

/// Sleeps until a sync file is signalled, which the kernel promises to be soon. It fails at once for any other file.
pub fn wait(file: BorrowedHandle<'_>) -> io::Result<()> {
    let mut info = [0_u64; FILE_INFO_WORDS];
    // SAFETY: the request writes no more than its argument, which asks for no list of fences.
    if unsafe { libc::ioctl(file.as_raw_fd(), FILE_INFO as _, info.as_mut_ptr()) } != 0 {
        return Err(io::Error::last_os_error());
    }
    let mut awaited = libc::pollfd { fd: file.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    // SAFETY: the list is one local.
    while unsafe { libc::poll(&mut awaited, 1, -1) } < 0 {
        let error = io::Error::last_os_error();
        if !matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock) {
            return Err(error);
        }
    }
    Ok(())
}
