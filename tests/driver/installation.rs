//! What `scripts/install` and `scripts/package` make of the library.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::run;

/// An empty folder whose name needs quoting.
fn folder(name: &str) -> PathBuf {
    let folder = harness::scratch_folder().join(format!("{name} & \"co\""));
    _ = fs::remove_dir_all(&folder);
    fs::create_dir(&folder).unwrap();
    folder
}

fn script(name: &str) -> Command {
    let mut command = Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts").join(name));
    command.arg("--library").arg(harness::built_library()).env_remove("XDG_DATA_HOME");
    command
}

/// Whether `vulkaninfo` finds the driver with no variable of the loader's set.
fn finds_lapilli(vulkaninfo: &mut Command) -> bool {
    for variable in ["VK_DRIVER_FILES", "VK_ICD_FILENAMES", "XDG_DATA_HOME", "DISPLAY", "WAYLAND_DISPLAY"] {
        vulkaninfo.env_remove(variable);
    }
    let output = vulkaninfo.arg("--summary").env("XDG_DATA_DIRS", "/nonexistent").output().unwrap();
    String::from_utf8_lossy(&output.stdout).contains("= Lapilli")
}

#[test]
fn the_loader_finds_a_users_installation_until_it_is_removed() {
    let home = folder("home");
    run(script("install").arg("--user").env("HOME", &home));
    assert!(finds_lapilli(Command::new("vulkaninfo").env("HOME", &home)));
    assert!(home.join(".local/include/lapilli.h").is_file());
    run(script("install").args(["--user", "--uninstall"]).env("HOME", &home));
    assert_eq!(run(Command::new("find").arg(&home).args(["-type", "f"])).stdout, "");
}

#[test]
fn the_tarball_works_wherever_it_is_unpacked_and_the_deb_names_its_library() {
    let folder = folder("packages");
    let printed = run(script("package").arg("--output").arg(&folder)).stdout;
    let (deb, tarball) = printed.trim().split_once('\n').unwrap();
    run(Command::new("tar").args(["--strip-components=1", "-xf", tarball]).current_dir(&folder));
    assert!(finds_lapilli(Command::new(folder.join("bin/lapilli-run")).arg("vulkaninfo")));

    run(Command::new("dpkg-deb").args(["--extract", deb]).arg(&folder));
    let manifest = fs::read_to_string(folder.join("usr/share/vulkan/icd.d/lapilli_icd.json")).unwrap();
    let library = manifest.split('"').find(|word| word.ends_with(".so")).unwrap();
    assert!(folder.join(library.strip_prefix('/').unwrap()).is_file(), "{library}");
    fs::remove_dir_all(folder).unwrap();
}
