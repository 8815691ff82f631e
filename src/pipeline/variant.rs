//! A kernel for one key, compiled when it is first needed.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use once_cell::sync::OnceCell;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::Compiler;
use crate::format::Format;
use crate::host_memory::{self, OutOfMemory};
use crate::jit::Effort;
use crate::jit::ir::Function;
use crate::kernel::blit::BlitKey;
use crate::kernel::fragment::{FragmentKey, Gait};
use crate::kernel::geometry::GeometryKey;
use crate::kernel::image::Sites;
use crate::kernel::mesh::MeshLayout;
use crate::kernel::tessellation::{ControlKey, EvaluationKey};
use crate::kernel::vertex::VertexKey;
use crate::kernel::{self, Context, Emitted, ImageKeys};
use crate::resource::PipelineLayout;
use crate::{jit, spirv};

/// Which kernel, and the state that it is specialised on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Key {
    Vertex(VertexKey),
    Control(ControlKey),
    Evaluation(EvaluationKey),
    Geometry(GeometryKey),
    Task,
    Mesh(MeshLayout),
    MeshRecords(Emitted),
    ClusterCulling,
    Setup,
    Fragment(FragmentKey),
    Compute,
    Blit(BlitKey),
    ResolveTile { format: &'static Format, samples: u32, mode: ash::vk::ResolveModeFlags },
}

/// What the variants of one shader are made from.
pub(super) struct Source {
    pub program: spirv::Program,
    pub layout: Arc<PipelineLayout>,
}

pub struct Variant {
    source: Option<Arc<Source>>,
    key: Key,
    images: ImageKeys,
    program: OnceCell<jit::Program>,
    /// A fragment kernel starts as a draft, which is compiled in haste. These replace it, one for each [`Gait`]. A compute
    /// kernel is replaced only to take in what its sites have seen.
    tuned: Option<[Tuned; 4]>,
    /// A kernel shares them with those that replace it.
    sites: Option<Arc<Sites>>,
}

/// A kernel that is faster than a draft and slower to compile, so it waits until there has been work enough.
#[derive(Default)]
struct Tuned {
    quads: AtomicUsize,
    variant: OnceLock<Box<Variant>>,
}

/// They take about as long to shade as their kernel takes to compile.
const QUADS_BEFORE_TUNING: usize = 1 << 16;
/// In instructions. Twice as many would crowd the processor's cache of code.
const MOST_PAIRED_SIZE: usize = 3000;
/// The compiler cannot fail midway, so it starts only if the system has this much memory for each instruction of the IR.
const COMPILER_BYTES_PER_INSTRUCTION: usize = 1024;

impl Variant {
    fn new(source: Option<Arc<Source>>, key: Key, images: ImageKeys) -> Self {
        let tuned = matches!(key, Key::Fragment(_) | Key::Compute).then(Default::default);
        let sites = tuned.is_some().then(Arc::default);
        Variant { source, key, images, program: OnceCell::new(), tuned, sites }
    }

    fn is_draft(&self, compiler: &Compiler) -> bool {
        self.tuned.is_some() && self.key != Key::Compute && !compiler.runtime.settings.disabled.tuning
    }

    /// The compute kernel to run so many invocations on.
    pub fn tuned_for_images(&self, invocations: usize, compiler: &Compiler) -> &Variant {
        let picks_images =
            self.sites.iter().flat_map(|sites| &**sites).any(|site| site.seen().next().is_some());
        if picks_images { self.tuned(Gait::Any, invocations.div_ceil(4), compiler) } else { self }
    }

    /// The kernel to run on a list of so many quads that suits a gait. One caller compiles it, and the others go on
    /// with this one.
    #[inline]
    pub fn tuned(&self, gait: Gait, quads: usize, compiler: &Compiler) -> &Variant {
        let Some(tuned) = &self.tuned else { return self };
        let Ok(program) = self.program(compiler) else { return self };
        let gait = if program.size() > MOST_PAIRED_SIZE { Gait::Any } else { gait };
        let tuned = &tuned[gait as usize];
        if let Some(variant) = tuned.variant.get() {
            return variant;
        }
        if compiler.runtime.settings.disabled.tuning {
            return self;
        }
        let before = tuned.quads.fetch_add(quads, Ordering::Relaxed);
        if (before..before + quads).contains(&QUADS_BEFORE_TUNING) {
            let key = match &self.key {
                Key::Fragment(key) => Key::Fragment(FragmentKey { gait, ..key.clone() }),
                other => other.clone(),
            };
            let variant = Variant {
                tuned: None,
                sites: self.sites.clone(),
                ..Variant::new(self.source.clone(), key, self.images.clone())
            };
            if variant.program(compiler).is_ok() {
                return tuned.variant.get_or_init(|| Box::new(variant));
            }
        }
        self
    }

    pub fn is_compiled(&self) -> bool {
        self.program.get().is_some()
    }

    /// The first caller compiles, and any others wait for it.
    #[inline]
    pub fn program(&self, compiler: &Compiler) -> Result<&jit::Program, OutOfMemory> {
        self.program.get_or_try_init(|| {
            let most = if self.is_draft(compiler) { Effort::Quick } else { Effort::Full };
            let options = jit::Options { effort: compiler.options.effort.min(most), ..compiler.options };
            let shader_size = self.source.as_ref().map_or(0, |source| source.program.usage().size);
            host_memory::require(shader_size * COMPILER_BYTES_PER_INSTRUCTION)?;
            let function = self.build(compiler);
            // The reserve has no pages for machine code, so the system is asked even for a small kernel.
            host_memory::probe(function.instructions.len() * COMPILER_BYTES_PER_INSTRUCTION)?;
            Ok(jit::compile(function, &options))
        })
    }

    fn build(&self, compiler: &Compiler) -> Function {
        let lanes = compiler.lanes();
        let (generic, specializes) =
            (ImageKeys::default(), !compiler.runtime.settings.disabled.specialization);
        let shader = self.source.as_deref().map(|Source { program, layout }| Context {
            program,
            layout,
            images: if specializes { &self.images } else { &generic },
            sites: self.sites.as_deref().filter(|_| specializes).map_or(&[], |sites| sites),
            routines: &compiler.routines,
        });
        let required = || shader.expect("this key comes from a shader");
        match &self.key {
            Key::Vertex(key) => kernel::vertex::build(required(), key, lanes),
            Key::Fragment(key) => kernel::fragment::build(shader, key, lanes),
            Key::Control(key) => kernel::tessellation::build_control(required(), key, lanes),
            Key::Evaluation(key) => kernel::tessellation::build_evaluation(required(), key, lanes),
            Key::Geometry(key) => kernel::geometry::build(required(), key, lanes),
            Key::Task => kernel::workgroup::build("task", required(), lanes),
            Key::Mesh(layout) => kernel::mesh::build(required(), layout, lanes),
            Key::MeshRecords(emitted) => kernel::mesh::build_records(*emitted, lanes),
            Key::ClusterCulling => kernel::cluster::build(required(), lanes),
            Key::Setup => kernel::setup::build(lanes),
            Key::Compute => kernel::workgroup::build("compute", required(), lanes),
            Key::Blit(key) => kernel::blit::build(key, lanes),
            Key::ResolveTile { format, samples, mode } => {
                kernel::tile::build_resolve(format, *samples, *mode, lanes)
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Variants(Mutex<FxHashMap<(Key, ImageKeys), Arc<Variant>>>);

impl Variants {
    /// Past this many, a new variant is not specialised on images, so one shader that meets ever more kinds of
    /// texture stops being compiled again.
    const SPECIALISED: usize = 48;

    pub fn get(&self, source: Option<&Arc<Source>>, key: Key, images: ImageKeys) -> Arc<Variant> {
        let mut variants = self.0.lock();
        let mut wanted = (key, images);
        if variants.len() >= Self::SPECIALISED && !variants.contains_key(&wanted) {
            wanted.1 = ImageKeys::default();
        }
        let make = |(key, images): &(Key, ImageKeys)| {
            Arc::new(Variant::new(source.cloned(), key.clone(), images.clone()))
        };
        variants.entry(wanted).or_insert_with_key(make).clone()
    }
}
