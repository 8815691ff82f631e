//! `LAPILLI_FRAMES`: each presented image as a PNG file.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use super::PresentedImage;
use super::pixels::{Converter, PixelLayout};
use crate::device::Settings;
use crate::diagnostic::report;

/// The number of frames that all swapchains have saved. It is shared so that the numbers go on when a window is resized.
static SAVED: AtomicU64 = AtomicU64::new(0);

static HAS_FAILED: AtomicBool = AtomicBool::new(false);

/// The pixels of the files: a byte each of red, green and blue.
const RGB: PixelLayout = PixelLayout { masks: [0xff, 0xff00, 0xff_0000, 0], bytes: 3, is_big_endian: false };

/// The folder into which a swapchain saves each image that it presents.
pub struct FrameCapture {
    folder: PathBuf,
}

impl FrameCapture {
    /// Reads `LAPILLI_FRAMES`, and gives `None` unless it asks for files.
    pub fn from_environment() -> Option<Self> {
        Settings::frames_folder().map(|folder| Self { folder })
    }

    /// Writes an image to the next file. The first failure gets a line, and ends the capture.
    pub fn save(&self, image: &PresentedImage) {
        if HAS_FAILED.load(Ordering::Relaxed) {
            return;
        }
        let path = self.folder.join(format!("frame-{:06}.png", SAVED.fetch_add(1, Ordering::Relaxed) + 1));
        // Whoever watches the folder never meets half a picture.
        let partial = path.with_extension(format!("{}.part", std::process::id()));
        let saved = fs::create_dir_all(&self.folder)
            .and_then(|()| write_png(&partial, image))
            .and_then(|()| fs::rename(&partial, &path));
        if let Err(error) = saved {
            _ = fs::remove_file(&partial);
            HAS_FAILED.store(true, Ordering::Relaxed);
            report!("LAPILLI_FRAMES: cannot write {path:?}: {error}");
        }
    }
}

/// Writes an image without its alpha, as a screen would show it.
fn write_png(path: &Path, image: &PresentedImage) -> io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    let mut encoder = png::Encoder::new(&mut file, image.width(), image.height());
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    let mut colors = Vec::new();
    colors.try_reserve_exact(3 * image.width() as usize * image.height() as usize)?;
    let converter = Converter::new(image.format(), RGB);
    (0..image.height()).for_each(|y| converter.append(image.row(y), &mut colors));
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&colors)?;
    writer.finish()?;
    file.flush()
}
