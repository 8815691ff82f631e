//! `LAPILLI_FRAMES`: each presented image as a PNG file.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use super::pixels::{Converter, PixelLayout};
use crate::device::Settings;
use crate::diagnostic::report;
use crate::resource::Surface;

/// The frames of all swapchains, so that the numbers go on when a window is resized.
static SAVED: AtomicU64 = AtomicU64::new(0);

static HAS_FAILED: AtomicBool = AtomicBool::new(false);

/// The pixels of the files: a byte each of red, green and blue.
const RGB: PixelLayout = PixelLayout { masks: [0xff, 0xff00, 0xff_0000, 0], bytes: 3, is_big_endian: false };

pub struct Capture {
    folder: PathBuf,
}

impl Capture {
    /// `None` unless the setting asks for files.
    pub fn from_environment() -> Option<Self> {
        Settings::frames_folder().map(|folder| Self { folder })
    }

    /// The first failure gets a line, and ends the capture.
    pub fn save(&self, image: &Surface) {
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

/// Alpha is left out, as a screen would.
fn write_png(path: &Path, image: &Surface) -> io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    let mut encoder = png::Encoder::new(&mut file, image.width, image.height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    let mut colors = Vec::new();
    colors.try_reserve_exact(3 * image.width as usize * image.height as usize)?;
    let converter = Converter::new(image.format, RGB);
    (0..image.height).for_each(|y| converter.append(super::row(image, y), &mut colors));
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&colors)?;
    writer.finish()?;
    file.flush()
}
