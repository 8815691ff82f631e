//! A swapchain image for the time in which it is presented.

use crate::format::Format;
use crate::resource::Subresource;

/// The texels of a swapchain image, which stay alive and unchanged for as long as they are read through this.
pub struct PresentedImage(Subresource);

impl PresentedImage {
    /// # Safety
    ///
    /// Whenever a row of the result is read, the image's memory is alive and nothing writes it.
    pub unsafe fn new(image: Subresource) -> Self {
        Self(image)
    }

    pub fn format(&self) -> &'static Format {
        self.0.format
    }

    pub fn width(&self) -> u32 {
        self.0.width
    }

    pub fn height(&self) -> u32 {
        self.0.height
    }

    /// The number of texels from the start of one row to the start of the next.
    pub fn padded_width(&self) -> u32 {
        self.0.describe(0).row_pitch as u32 / self.0.format.bytes
    }

    /// The bytes of one row, without its padding.
    pub fn row(&self, y: u32) -> &[u8] {
        assert!(y < self.height());
        let bytes = (self.width() * self.format().bytes) as usize;
        // SAFETY: the row lies in the image, which the caller of `new` keeps alive and unwritten.
        unsafe { std::slice::from_raw_parts(self.0.texel(0, y, 0, 0), bytes) }
    }
}
