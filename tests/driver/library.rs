//! The shared library as a file: what it exports and needs, its manifest and its C header.

use std::path::Path;
use std::process::Command;

use ash::vk;

use crate::support::{self, run};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn exports_the_loader_interface_and_the_draw_commands_alone() {
    let symbols =
        run(Command::new("nm").args(["--dynamic", "--defined-only"]).arg(harness::built_library())).stdout;
    let mut names: Vec<_> = symbols.lines().filter_map(|line| line.split(' ').next_back()).collect();
    names.sort_unstable();
    let expected = [
        "vkCmdBindIndexBuffer",
        "vkCmdBindIndexBuffer2",
        "vkCmdBindIndexBuffer2KHR",
        "vkCmdBindIndexBuffer3KHR",
        "vkCmdDraw",
        "vkCmdDrawClusterHUAWEI",
        "vkCmdDrawClusterIndirectHUAWEI",
        "vkCmdDrawIndexed",
        "vkCmdDrawIndexedIndirect",
        "vkCmdDrawIndexedIndirect2KHR",
        "vkCmdDrawIndexedIndirectCount",
        "vkCmdDrawIndexedIndirectCount2KHR",
        "vkCmdDrawIndexedIndirectCountAMD",
        "vkCmdDrawIndexedIndirectCountKHR",
        "vkCmdDrawIndirect",
        "vkCmdDrawIndirect2KHR",
        "vkCmdDrawIndirectByteCount2EXT",
        "vkCmdDrawIndirectByteCountEXT",
        "vkCmdDrawIndirectCount",
        "vkCmdDrawIndirectCount2KHR",
        "vkCmdDrawIndirectCountAMD",
        "vkCmdDrawIndirectCountKHR",
        "vkCmdDrawMeshTasksEXT",
        "vkCmdDrawMeshTasksIndirect2EXT",
        "vkCmdDrawMeshTasksIndirectCount2EXT",
        "vkCmdDrawMeshTasksIndirectCountEXT",
        "vkCmdDrawMeshTasksIndirectCountNV",
        "vkCmdDrawMeshTasksIndirectEXT",
        "vkCmdDrawMeshTasksIndirectNV",
        "vkCmdDrawMeshTasksNV",
        "vkCmdDrawMultiEXT",
        "vkCmdDrawMultiIndexedEXT",
        "vk_icdGetInstanceProcAddr",
        "vk_icdGetPhysicalDeviceProcAddr",
        "vk_icdNegotiateLoaderICDInterfaceVersion",
    ];
    assert_eq!(names, expected);
}

#[test]
fn links_to_the_c_runtime_alone() {
    let runtime = ["libc.so", "libm.so", "libdl.so", "libpthread.so", "librt.so", "libgcc_s.so", "ld-linux"];
    let section = run(Command::new("readelf").arg("--dynamic").arg(harness::built_library())).stdout;
    let lines = section.lines().filter(|line| line.contains("(NEEDED)"));
    let needed: Vec<_> = lines.map(|line| line.split(['[', ']']).nth(1).unwrap()).collect();
    assert!(needed.iter().any(|library| library.starts_with("libc.so")), "{section}");
    assert!(needed.iter().all(|library| runtime.iter().any(|name| library.starts_with(name))), "{needed:?}");
}

#[test]
fn the_manifest_names_the_release_build_and_the_devices_version() {
    let manifest = std::fs::read_to_string(Path::new(ROOT).join("icd.json")).unwrap();
    let value = |key| manifest.split('"').skip_while(|word| *word != key).nth(2).unwrap();
    assert_eq!(value("library_path"), "./target/release/libvulkan_lapilli.so");

    let version = support::gpu().properties.api_version;
    let parts = [vk::api_version_major, vk::api_version_minor, vk::api_version_patch];
    assert_eq!(value("api_version"), parts.map(|part| part(version).to_string()).join("."));
}

#[test]
fn the_device_is_a_cpu_named_lapilli_with_no_borrowed_vendor() {
    let properties = support::gpu().properties;
    assert_eq!(properties.device_name_as_c_str().unwrap(), c"Lapilli");
    assert_eq!((properties.device_type, properties.vendor_id), (vk::PhysicalDeviceType::CPU, 0));
}

#[test]
fn a_c_program_compiles_against_the_header_and_runs() {
    let program = harness::scratch_folder().join("client");
    let library = harness::built_library();
    let mut compiler = Command::new("cc");
    compiler.current_dir(ROOT).args([
        "-std=c11",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-Iinclude",
        "tests/driver/client.c",
    ]);
    run(compiler.arg(&library).arg("-o").arg(&program));
    let printed = run(Command::new(program).env("LD_LIBRARY_PATH", library.parent().unwrap()));
    assert_eq!(printed.stdout, "Lapilli, interface version 7\n");
}
