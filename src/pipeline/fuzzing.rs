//! What the targets in `fuzz/` call. Shaders are compiled and never run, since a valid one may loop or follow a pointer.

use std::sync::Arc;

use ash::vk::{self, ShaderStageFlags as Stage};
use once_cell::sync::Lazy;
use spirv::{ExecutionMode, ExecutionModel, Op};

use super::key::{ClusterCullingKey, ComputeKey, Key, TaskKey};
use super::state::{GraphicsState, VertexAttribute};
use super::{Compiler, Linked, Shader, Shaders, Surroundings, VertexOrigin, binary, link_fragment};
use crate::device::{Features, Runtime, Settings, with_large_stack};
use crate::kernel::fragment::QuadSpecialization;
use crate::kernel::tessellation::{ControlKey, EvaluationKey, PatchLayout};
use crate::kernel::tile::{DEPTH, TileLayout};
use crate::kernel::varyings::Varyings;
use crate::kernel::{Consumed, Emitted, ImageKeys};
use crate::resource::{BindingInfo, BindingMapping, Form, HeapLayout, PipelineLayout, SetLayout};

static COMPILER: Lazy<Compiler> =
    Lazy::new(|| Compiler::new(&Arc::new(Runtime::new(Settings::default(), Features::default()))));

/// Mutable descriptors serve whatever a shader declares.
static LAYOUT: Lazy<Arc<PipelineLayout>> = Lazy::new(|| {
    let descriptor_type = vk::DescriptorType::MUTABLE_EXT;
    let form = Form::of(descriptor_type);
    let binding = |number| BindingInfo { number, descriptor_type, count: 4, form, ..BindingInfo::default() };
    let set = SetLayout::new((0..8).map(binding).collect()).ok().map(Arc::new);
    Arc::new(PipelineLayout { sets: vec![set; 2], heaps: None })
});

/// A layout that maps sixteen bindings into descriptor heaps, through various sources.
static HEAP_LAYOUT: Lazy<Arc<PipelineLayout>> = Lazy::new(|| {
    let mappings = Vec::from_iter((0..16).map(|number| BindingMapping {
        set: number / 8,
        first_binding: number % 8,
        binding_count: 1,
        resource_mask: u32::MAX,
        source: (number % 8) as i32,
        has_combined_index: number / 8,
        ..BindingMapping::default()
    }));
    let heaps = HeapLayout::new(&mappings).ok();
    Arc::new(PipelineLayout { sets: Vec::new(), heaps })
});

/// Reads a module, and compiles its entry point `main`.
pub fn shader(bytes: &[u8]) {
    let words: Vec<u32> = bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
    let Some(entry) = words.windows(2).skip(5).find(|pair| pair[0] & 0xffff == Op::EntryPoint as u32) else {
        return;
    };
    let stage = match ExecutionModel::from_u32(entry[1]) {
        Some(ExecutionModel::TaskEXT) => Stage::TASK_EXT,
        Some(ExecutionModel::MeshEXT) => Stage::MESH_EXT,
        Some(_) => Stage::from_raw(1 << (entry[1] % 6)),
        None => Stage::CLUSTER_CULLING_HUAWEI,
    };
    // The generator's number means nothing to the driver, so it picks among the ways to compile.
    let specialization = [
        QuadSpecialization::Any,
        QuadSpecialization::Pairs,
        QuadSpecialization::PairsOfOnePrimitive,
        QuadSpecialization::WholeBlocks,
    ][words[2] as usize / 2 % 4];
    let features = Features { robust_buffer_access2: words[2] % 2 == 1, ..Features::default() };
    let layout = if words[2] & 8 == 0 { &LAYOUT } else { &HEAP_LAYOUT };
    _ = with_large_stack(|| {
        let Ok(shader) = Shader::new(stage, &words, "main", &[], layout, &features) else { return };
        let Some(key) = key(stage, &shader) else { return };
        let variant = shader.variant(key, ImageKeys::default());
        _ = variant.program(&COMPILER);
        variant.optimized(specialization, usize::MAX / 2, &COMPILER);
    });
}

/// Opens a binary as it is, and again with its length and its checksum put right. What opens must write back the same,
/// or else be of an earlier version and keep its contents.
pub fn shader_binary(bytes: &[u8]) {
    let mut sealed = [bytes, &[0; 4]].concat();
    let length = sealed.len() as u32;
    if let Some(field) = sealed.get_mut(12..16) {
        field.copy_from_slice(&length.to_le_bytes());
    }
    let checksum = crc32fast::hash(&sealed[..bytes.len()]);
    sealed[bytes.len()..].copy_from_slice(&checksum.to_le_bytes());
    for bytes in [bytes, &sealed] {
        if let Ok(code) = binary::open(bytes, Stage::COMPUTE) {
            let written = binary::write(&code).expect("there is memory for a binary");
            assert!(written == bytes || written[8..12] != bytes[8..12]);
            assert_eq!(binary::open(&written, Stage::COMPUTE).ok(), Some(code));
        }
    }
}

fn key(stage: Stage, shader: &Arc<Shader>) -> Option<Key> {
    let (usage, mut state) = (shader.usage(), GraphicsState::default());
    let (inputs, outputs) = (Varyings::of(&usage.inputs), Varyings::of(&usage.outputs));
    let vertices = shader.mode(ExecutionMode::OutputVertices).unwrap_or(3).max(1);
    let patch = |varyings| PatchLayout { per_patch: varyings, per_vertex: varyings, vertices };
    let (format, input_rate) = (vk::Format::R8G8B8A8_SNORM, vk::VertexInputRate::VERTEX);
    let attribute =
        |location| VertexAttribute { location, binding: 0, format, offset: 0, input_rate, divisor: 1 };
    state.vertex_input.attributes = (0..8).map(attribute).collect();
    // The shader stands in for its neighbours, so that all its outputs are kept.
    let own = || Some(shader.clone());
    let geometry = own().filter(|_| stage == Stage::GEOMETRY);
    let shaders = Shaders { vertex: own(), mesh: own(), fragment: own(), geometry, ..Shaders::default() };
    let linked = || Linked::new(&state, &shaders, (stage != Stage::MESH_EXT).then_some(3));
    Some(match stage {
        Stage::COMPUTE => ComputeKey::default().into(),
        Stage::TASK_EXT => TaskKey.into(),
        Stage::CLUSTER_CULLING_HUAWEI => ClusterCullingKey.into(),
        Stage::GEOMETRY => Key::Geometry(linked()?.geometry?.key),
        Stage::TESSELLATION_CONTROL => Key::Control(ControlKey {
            consumed: Consumed { varyings: inputs, size: 3 },
            patch: patch(outputs),
        }),
        Stage::TESSELLATION_EVALUATION => {
            let emitted = Emitted { varyings: outputs, projection: None };
            Key::Evaluation(EvaluationKey { patch: patch(inputs), barycentric: true, emitted })
        }
        Stage::FRAGMENT => {
            let mut layout = TileLayout { samples: 4, ..TileLayout::default() };
            (layout.formats[0], layout.formats[DEPTH]) = (format, vk::Format::D16_UNORM);
            (state.color_blend.write_masks[0], state.depth_stencil.depth_test) =
                (vk::ColorComponentFlags::RGBA, true);
            let surroundings = Surroundings {
                layout: &layout,
                varyings: inputs,
                corners: 3,
                may_test_early: true,
                has_coarse_rates: false,
                has_implicit_samples: true,
                counts_samples: false,
                counts_invocations: true,
            };
            Key::Fragment(link_fragment(&state, usage, surroundings).0?)
        }
        _ => match linked()?.origin {
            VertexOrigin::Vertex(key) => Key::Vertex(key),
            VertexOrigin::Mesh(layout) => Key::Mesh(layout),
        },
    })
}
