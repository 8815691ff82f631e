//! Pages of machine code. They are written, then made executable, and are never both.

use std::io;

use crate::os::pages::{self, Protection};

pub struct Pages(pages::Pages);

impl Pages {
    pub fn new(bytes: &[u8]) -> io::Result<Self> {
        let pages = pages::Pages::zeroed(bytes.len())?;
        // SAFETY: the mapping is new, writable, and as long as `bytes`. Nothing writes it afterwards.
        unsafe {
            pages.start().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
            pages.protect(0..bytes.len(), Protection::ReadExecute)?;
        }
        Ok(Self(pages))
    }

    pub fn start(&self) -> *const u8 {
        self.0.start()
    }
}
