//! A program reports what it uses.

use spirv::{BuiltIn, ExecutionMode};

use super::{compute, execution, glsl, read};
use crate::spirv::environment::{BindingPoint, Qualifiers, ResourceKind, Slot};
use crate::spirv::{Model, ShaderEntry};

pub const FRAGMENT: &str = "
    layout(early_fragment_tests) in;
    layout(location = 1, component = 2) sample in vec2 position;
    layout(location = 2) flat in int which;
    layout(location = 3) in float weights[2];
    layout(location = 1) out vec2 colour;
    layout(set = 1, binding = 2) uniform texture2D textures[4];
    layout(set = 1, binding = 3) uniform sampler bilinear;
    layout(binding = 0, r32i) uniform iimage2D counts;
    void main() {
        if (weights[which] < 0) discard;
        imageAtomicAdd(counts, ivec2(which), 1);
        colour = texture(sampler2D(textures[2], bilinear), position).xy
            + textureProjLod(sampler2D(textures[which], bilinear), position.xyy, 1).xy;
    }";

fn user(component: u32, qualifiers: Qualifiers) -> Slot {
    Slot::User { component, qualifiers }
}

#[test]
fn a_fragment_shader_lists_its_interface_and_descriptors() {
    let program = ShaderEntry::new(&glsl("frag", FRAGMENT), "main", Model::Fragment, &[], false).unwrap();
    let (usage, plain) = (program.usage(), Qualifiers::default());
    let (flat, sample) = (Qualifiers { flat: true, ..plain }, Qualifiers { sample: true, ..plain });
    assert_eq!(
        usage.inputs,
        [user(8, flat), user(12, plain), user(16, plain), user(6, sample), user(7, sample)]
    );
    assert_eq!(usage.outputs, [user(4, plain), user(5, plain)]);
    let point = |set, binding, kind| BindingPoint { set, binding, kind };
    assert_eq!(
        usage.images,
        [(point(0, 0, ResourceKind::ReadWriteImage), 0), (point(1, 2, ResourceKind::SampledImage), 2)]
    );
    assert_eq!(usage.samplers, [(point(1, 3, ResourceKind::Sampler), 0)]);
    assert!(usage.discards && usage.writes_memory && usage.per_sample && usage.early_fragment_tests);
}

pub const GEOMETRY: &str = "
    layout(lines) in;
    layout(points, max_vertices = 3) out;
    layout(location = 0) in dvec3 wide[];
    out float gl_ClipDistance[2];
    void main() { gl_ClipDistance[1] = float(wide[gl_PrimitiveIDIn].z); EmitVertex(); }";

#[test]
fn the_vertex_index_is_not_part_of_a_slot() {
    let program = ShaderEntry::new(&glsl("geom", GEOMETRY), "main", Model::Geometry, &[], false).unwrap();
    let (usage, plain) = (program.usage(), Qualifiers::default());
    assert_eq!(usage.inputs[1..], [user(4, plain), user(5, plain)]);
    assert_eq!(usage.outputs, [Slot::BuiltIn { name: BuiltIn::ClipDistance, element: 1 }]);
    assert_eq!(program.mode(ExecutionMode::OutputVertices), Some(&[3][..]));
}

#[test]
fn a_compute_shader_gives_its_workgroup() {
    let program = read(&compute(execution::VARIABLES)).unwrap();
    let usage = program.usage();
    assert_eq!((usage.local_size, usage.workgroup_bytes, usage.has_barrier), ([16, 1, 1], 16 * 16 + 4, true));
}

#[test]
fn listing_the_sample_index_is_static_use() {
    let is_per_sample = |statement| {
        let words = glsl("frag", &format!("void main() {{ {statement}; }}"));
        ShaderEntry::new(&words, "main", Model::Fragment, &[], false).unwrap().usage().per_sample
    };
    assert_eq!(["gl_SampleID", "gl_SamplePosition", "gl_FragCoord"].map(is_per_sample), [true, true, false]);
}

#[test]
fn push_constants_end_with_their_last_scalar() {
    let bytes = |members, value| {
        let source =
            format!("layout(push_constant) uniform P {{ {members} }}; int f(int i) {{ return {value}; }}");
        read(&compute(&source)).unwrap().usage().push_constant_bytes
    };
    assert_eq!(bytes("int a; vec3 b[2];", "a"), 16 + 16 + 12);
    assert_eq!(bytes("int a; layout(row_major) mat2x3 b;", "a"), 8 + 2 * 8 + 8);
    assert_eq!(bytes("int a;", "i"), 0);
}

#[test]
fn a_loop_that_ends_by_push_constants_waits_for_nothing() {
    let waits = |storage: &str| {
        let source = format!(
            "layout(local_size_x = 16) in;
            layout({storage} Limits {{ uint limit; }};
            shared uint sum;
            void main() {{ for (uint step = 0; step < limit; step++) {{ sum = step; memoryBarrierShared(); }} }}"
        );
        ShaderEntry::new(&glsl("comp", &source), "main", Model::Compute, &[], false)
            .unwrap()
            .usage()
            .waits_in_loop
    };
    assert_eq!([waits("push_constant) uniform"), waits("binding = 0) buffer")], [false, true]);
}
