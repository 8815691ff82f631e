//! Where things are on disk: the driver that Cargo built, its manifest, and scratch files.

use std::path::{Path, PathBuf};
use std::sync::Once;
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, fs, io, process};

/// `target/debug` or its like: the folder of the profile that this program was built in.
fn profile_folder() -> PathBuf {
    let program = env::current_exe().expect("the program has no path");
    let folder = program.parent().expect("a file is in a folder");
    let nested = folder.ends_with("deps") || folder.ends_with("examples");
    folder.parent().filter(|_| nested).unwrap_or(folder).to_owned()
}

/// A folder under `target/` for files that can be made again.
pub fn scratch_folder() -> PathBuf {
    let folder = profile_folder().join("scratch");
    fs::create_dir_all(&folder).expect("cannot create the scratch folder");
    folder
}

/// Has `make` write the file under another name first, so that parallel readers never see half of it.
pub(crate) fn write_atomically(path: &Path, make: impl FnOnce(&Path)) {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let partial = path.with_extension(format!("{}-{}", process::id(), COUNT.fetch_add(1, Ordering::Relaxed)));
    make(&partial);
    fs::rename(&partial, path).expect("cannot rename a scratch file");
}

/// The driver that Cargo built along with this test or example.
pub fn built_library() -> PathBuf {
    let library = profile_folder().join("deps/libvulkan_lapilli.so");
    assert!(library.exists(), "{} has not been built", library.display());
    library
}

/// The project's `icd.json`, pointed at [`built_library`].
pub fn built_manifest() -> PathBuf {
    let original = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../icd.json");
    let text = fs::read_to_string(original).expect("cannot read icd.json");
    let library = text.split('"').find(|word| word.ends_with(".so")).expect("icd.json names no library");
    let text = text.replace(&format!("{library:?}"), &format!("{:?}", built_library()));
    let manifest = scratch_folder().join("icd.json");
    write_atomically(&manifest, |partial| fs::write(partial, text).expect("cannot write the manifest"));
    manifest
}

/// Makes the loader, in this process and its children, see one driver and no implicit layer.
///
/// Only the first call counts. Every thread must make it before its first use of Vulkan.
pub fn select_driver(manifest: impl FnOnce() -> PathBuf) {
    static SELECTED: Once = Once::new();
    SELECTED.call_once(|| {
        let manifest = std::path::absolute(manifest()).expect("the manifest's path is empty");
        assert!(manifest.is_file(), "there is no manifest at {}", manifest.display());
        // SAFETY: Rust's own readers of the environment take a lock. The others are the loader and the
        // driver, and no thread enters them before this returns.
        unsafe {
            env::set_var("VK_ICD_FILENAMES", &manifest);
            env::set_var("VK_DRIVER_FILES", &manifest);
            env::set_var("VK_LOADER_LAYERS_DISABLE", "~implicit~");
        }
    });
}

/// Saves rows of RGBA8 pixels, without their alpha.
pub fn save_png(path: &Path, width: u32, pixels: &[[u8; 4]]) -> io::Result<()> {
    let file = io::BufWriter::new(fs::File::create(path)?);
    let mut encoder = png::Encoder::new(file, width, pixels.len() as u32 / width);
    encoder.set_color(png::ColorType::Rgb);
    let colors: Vec<u8> = pixels.iter().flat_map(|&[red, green, blue, _]| [red, green, blue]).collect();
    Ok(encoder.write_header()?.write_image_data(&colors)?)
}
