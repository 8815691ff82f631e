//! Transform feedback captures each word where its decorations say.

use spirv::BuiltIn;

use super::glsl;
use crate::spirv::environment::Slot;
use crate::spirv::{Model, ShaderEntry};

/// The component, buffer, offset and stream of each capture of a user's output, in order.
fn captures(program: &ShaderEntry) -> Vec<[u32; 4]> {
    let user = program.usage().captures.iter().filter_map(|capture| match capture.slot {
        Slot::User { component, .. } => Some([component, capture.buffer, capture.offset, capture.stream]),
        _ => None,
    });
    let mut all: Vec<_> = user.collect();
    all.sort_unstable();
    all
}

pub const PACKED: &str = "
    struct Mixed { float single; double wide; };
    layout(location = 0, xfb_buffer = 1, xfb_offset = 8, xfb_stride = 40) out Mixed mixed;
    layout(location = 2) out float uncaptured;
    layout(xfb_buffer = 0) out gl_PerVertex { vec4 gl_Position; layout(xfb_offset = 4) float gl_PointSize; };
    void main() { gl_Position = vec4(0); uncaptured = 1; mixed.single = 2; }";

#[test]
fn scalars_are_packed_and_doubles_aligned() {
    let program = ShaderEntry::new(&glsl("vert", PACKED), "main", Model::Vertex, &[], false).unwrap();
    assert_eq!(captures(&program), [[0, 1, 8, 0], [4, 1, 16, 0], [5, 1, 20, 0]]);
    let built_in = program.usage().captures.iter().filter(|capture| capture.buffer == 0);
    assert_eq!(
        built_in.map(|capture| (capture.slot, capture.offset)).collect::<Vec<_>>(),
        [(Slot::BuiltIn { name: BuiltIn::PointSize, element: 0 }, 4)]
    );
    assert_eq!(program.usage().capture_strides, [8, 40, 0, 0]);
}

#[test]
fn an_array_of_blocks_fills_consecutive_buffers_of_its_stream() {
    let source = "
        layout(points) in;
        layout(points, max_vertices = 1) out;
        layout(location = 0, stream = 2, xfb_buffer = 1, xfb_stride = 16) out Block {
            float skipped;
            layout(xfb_offset = 4) vec2 kept;
        } blocks[2];
        void main() { blocks[0].kept = vec2(1); EmitStreamVertex(2); }";
    let program = ShaderEntry::new(&glsl("geom", source), "main", Model::Geometry, &[], false).unwrap();
    assert_eq!(captures(&program), [[4, 1, 4, 2], [5, 1, 8, 2], [12, 2, 4, 2], [13, 2, 8, 2]]);
    assert_eq!(program.usage().capture_strides, [0, 16, 16, 0]);
}

#[test]
fn a_capture_past_its_stride_is_refused() {
    let mut words = glsl("vert", PACKED);
    let stride = [spirv::Decoration::XfbStride as u32, 40];
    let at = words.windows(2).position(|pair| pair == stride).unwrap();
    words[at + 1] = 20;
    let error = ShaderEntry::new(&words, "main", Model::Vertex, &[], false).err().unwrap();
    assert!(error.to_string().contains("XfbStride"), "{error}");
}
