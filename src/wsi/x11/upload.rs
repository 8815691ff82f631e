//! Sends pixels through the socket, to a server that cannot read the images as they are.
//!
//! A window loses its contents when it is covered, unmapped or resized, and only the application hears of that. So
//! sending only the rows that changed is safe only into a pixmap, from which the server then fills the whole window.

use std::ops::Range;
use std::sync::Arc;

use ash::vk;

use super::connection::{Connection, Drawable};
use super::visual::Visual;
use crate::format::Format;
use crate::wsi::PresentedImage;
use crate::wsi::pixels::Converter;

/// The limit on the bytes of pixels in one request. So few stay in cache on their way to the socket.
const CHUNK_BYTES: usize = 256 << 10;

/// The server's copy of the latest image.
#[derive(Clone, Copy)]
enum ServerCopy {
    /// Every presentation so far has changed every row.
    Unneeded,
    Pixmap(Drawable),
    /// The server had no room for it, so every image is sent whole.
    Refused,
}

/// The sender of one swapchain's images through the socket. It must be given every image that the window shows.
pub struct Upload {
    connection: Arc<Connection>,
    window: Drawable,
    visual: Visual,
    /// The conversion to the visual's pixels, or `None` where the texels are those already.
    converter: Option<Converter>,
    server_copy: ServerCopy,
    /// The pixels of one request.
    chunk: Vec<u8>,
}

impl Upload {
    pub fn new(connection: &Arc<Connection>, window: Drawable, visual: Visual, format: &Format) -> Self {
        let converter = (!visual.layout.matches(format)).then(|| Converter::new(format, visual.layout));
        let connection = Arc::clone(connection);
        Self { connection, window, visual, converter, server_copy: ServerCopy::Unneeded, chunk: Vec::new() }
    }

    /// Makes the window show all of an image, of which only `rows` differ from the image before.
    pub fn show(&mut self, image: &PresentedImage, mut rows: Range<u32>) -> Result<(), vk::Result> {
        let all = 0..image.height();
        if matches!(self.server_copy, ServerCopy::Unneeded) && rows != all {
            let pixmap = self.connection.create_pixmap(self.window, image.width(), image.height());
            (self.server_copy, rows) = (pixmap.map_or(ServerCopy::Refused, ServerCopy::Pixmap), all.clone());
        }
        let ServerCopy::Pixmap(pixmap) = self.server_copy else { return self.send(self.window, image, all) };
        self.send(pixmap, image, rows)?;
        self.connection.copy_pixmap(pixmap, self.window, image.width(), image.height());
        Ok(())
    }

    fn send(
        &mut self,
        drawable: Drawable,
        image: &PresentedImage,
        rows: Range<u32>,
    ) -> Result<(), vk::Result> {
        let max_bytes = self.connection.max_image_bytes()?.min(CHUNK_BYTES);
        self.chunk.clear();
        self.chunk.try_reserve_exact(max_bytes).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        let texel_bytes = image.format().bytes as usize;
        for [columns, rows] in requests(&self.visual, image.width(), rows, max_bytes) {
            self.chunk.clear();
            for y in rows.clone() {
                let row = image.row(y);
                let texels = &row[columns.start as usize * texel_bytes..columns.end as usize * texel_bytes];
                match &self.converter {
                    Some(converter) => converter.append(texels, &mut self.chunk),
                    None => self.chunk.extend_from_slice(texels),
                }
                self.chunk.resize(self.chunk.len().next_multiple_of(self.visual.row_alignment), 0);
            }
            self.connection.put_pixels(drawable, columns, rows, &self.chunk);
        }
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let ServerCopy::Pixmap(pixmap) = self.server_copy {
            self.connection.free_pixmap(pixmap);
        }
    }
}

/// Cuts rows into rectangles, as columns and rows, of at most `max_bytes` each. That is a multiple of four.
fn requests(
    visual: &Visual,
    width: u32,
    rows: Range<u32>,
    max_bytes: usize,
) -> impl Iterator<Item = [Range<u32>; 2]> + use<> {
    let columns_at_once = (max_bytes / visual.layout.bytes).min(width as usize);
    let rows_at_once =
        max_bytes / (columns_at_once * visual.layout.bytes).next_multiple_of(visual.row_alignment);
    let cut = |whole: Range<u32>, step: usize| {
        whole.clone().step_by(step).map(move |start| start..whole.end.min(start + step as u32))
    };
    cut(rows, rows_at_once)
        .flat_map(move |rows| cut(0..width, columns_at_once).map(move |columns| [columns, rows.clone()]))
}

#[cfg(test)]
mod tests {
    use super::{Visual, requests};
    use crate::wsi::pixels::PixelLayout;

    #[test]
    fn requests_fit_the_smallest_limit_of_the_protocol_and_cover_each_pixel_once() {
        const MAX_BYTES: usize = 16384 - 28;
        for (bytes, width) in [(4, 1), (2, 333), (4, 4089), (4, 4090), (3, 16384), (1, 16384)] {
            let layout = PixelLayout { masks: [0; 4], bytes, is_big_endian: false };
            let mut covered = vec![0; 40 * width];
            let visual = Visual { depth: 8, layout, row_alignment: 4 };
            for [columns, rows] in requests(&visual, width as u32, 3..40, MAX_BYTES) {
                assert!((columns.len() * bytes).next_multiple_of(4) * rows.len() <= MAX_BYTES);
                for y in rows {
                    columns.clone().for_each(|x| covered[y as usize * width + x as usize] += 1);
                }
            }
            assert!(
                covered == [vec![0; 3 * width], vec![1; 37 * width]].concat(),
                "{width} of {bytes} bytes"
            );
        }
    }
}
