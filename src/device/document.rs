//! Writes `docs/features.md` from the tables, and keeps it current.

use std::path::Path;

use ash::vk;

use crate::device::extensions::{self, API_VERSION};
use crate::device::{features, limits};
use crate::registry::Extension;

const COMMAND: &str = "LAPILLI_WRITE_DOCS=1 cargo test --lib document";

/// The differences in extensions, features, formats and limits that `vulkaninfo` shows.
const ONLY_IN_LAVAPIPE: &str = "\
| What | Why Lapilli lacks it |
| --- | --- |
| Partially resident images of Y′CbCr formats, and of 12-byte texels | Only the standard block shapes are offered, and the specification has none for subsampled chroma or for 12 bytes. |
| `VK_NV_cooperative_matrix2` | Matrices belong to a subgroup and have fixed sizes, as in `VK_KHR_cooperative_matrix`. There are none of a workgroup, and no tensor addressing. |
| `VK_AMDX_shader_enqueue` | Work graphs are provisional. |
| `VK_EXT_debug_marker` | `VK_EXT_debug_utils` has replaced it, and has its names, tags and labels. |
| `unifiedImageLayoutsVideo` | It concerns only video, which neither driver has. |
| `strictLines` | Lines in the default mode are parallelograms, and a change would alter the pictures of existing programs. `VK_KHR_line_rasterization` gives rectangles. |
| `quadDivergentImplicitLod` | It is not promised that the lanes of one quad may sample different images with an implicit level of detail. |
| The `NonUniformIndexingNative` properties of images | Indexing works, but each distinct image in a vector is sampled in turn. |
| Blits of the `USCALED` and `SSCALED` formats | These formats serve only as vertex attributes. lavapipe can neither copy to such an image nor sample it. |
| Images and texel buffers of two to four 64-bit integers | SPIR-V has image formats for one 64-bit integer alone. |
| Linear filtering of `S8_UINT` | Integers are not filtered. |
| Cubes of 32,768 texels on a side | A descriptor has room for 15 levels, and no 2D image of either driver is wider than 16,384. |
| Descriptor buffers of 4 GiB, heaps of 12 GB, and their alignment of 4 | Kernels hold offsets in signed 32-bit lanes. The alignment is 16, so that no field of a descriptor straddles a cache line. |
| Interpolation offsets of up to 2 pixels, in 256ths | Offsets are in sixteenths and stay inside the pixel, which is what the specification asks. Finer steps would alter the pictures of existing programs. |
| Two attachments with dual-source blending | Only the first colour output has a second source, as in Direct3D. |
| Command buffers nested without limit | Freeing nested recordings takes stack, so the limit is 256. |
| `viewportBoundsRange` up to 32,768 | It ends at 32,767, as the specification asks for viewports of 16,384. |
";

/// Gives the specification's spelling of one of `ash`'s names.
fn spelled(name: &str) -> String {
    let mut words = name.split('_');
    let first = words.next().unwrap_or_default().to_owned();
    words.fold(first, |name, word| match word {
        "etc2" | "bc" | "astc" | "a4r4g4b4" | "a4b4g4r4" => name + &word.to_uppercase(),
        "ldr" | "hdr" => name + "_" + &word.to_uppercase(),
        _ => name + &word[..1].to_uppercase() + &word[1..],
    })
}

fn extension_table(extensions: &[Extension]) -> String {
    let rows = extensions.iter().map(Extension::properties).map(|properties| {
        let name = properties.extension_name_as_c_str().unwrap().to_string_lossy();
        format!("| `{name}` | {} |\n", properties.spec_version)
    });
    format!("| Extension | Revision |\n| --- | --- |\n{}", String::from_iter(rows))
}

fn feature_list(offered: bool) -> String {
    let features = features::all().into_iter().filter(|&(_, is_offered)| is_offered == offered);
    features.map(|(name, _)| format!("- `{}`\n", spelled(name))).collect()
}

/// Tabulates the limits from their `Debug` form, which alone lists the members. Each starts a line, indented once.
fn limit_table() -> String {
    let members = format!("{:#?}", limits::limits()).replace("\n        ", " ").replace(",\n    ]", " ]");
    let rows = members.lines().filter_map(|line| line.trim().trim_end_matches(',').split_once(": "));
    let rows = rows.map(|(name, value)| format!("| `{}` | {} |\n", spelled(name), value.replace(" |", ",")));
    format!("| Limit | Value |\n| --- | --- |\n{}", String::from_iter(rows))
}

fn document() -> String {
    let [major, minor] = [vk::api_version_major, vk::api_version_minor].map(|part| part(API_VERSION));
    let sections = [
        ("Instance extensions", extension_table(extensions::INSTANCE)),
        ("Device extensions", extension_table(extensions::DEVICE)),
        ("Features offered", feature_list(true)),
        ("Features not offered", feature_list(false)),
        ("What only lavapipe 26.2 has", ONLY_IN_LAVAPIPE.to_owned()),
        ("Limits", limit_table()),
    ];
    format!(
        "# Features\n\nThe device reports Vulkan {major}.{minor}. This page is generated from the tables in `src/device`:\n\n\
         ```sh\n{COMMAND}\n```\n{}",
        sections.map(|(title, body)| format!("\n## {title}\n\n{body}")).concat()
    )
}

#[test]
fn the_page_is_current() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/features.md");
    if std::env::var_os("LAPILLI_WRITE_DOCS").is_some() {
        std::fs::write(&path, document()).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == document(),
        "docs/features.md is stale: run `{COMMAND}`"
    );
}
