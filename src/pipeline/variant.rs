//! A kernel for one key, compiled when it is first needed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use once_cell::sync::OnceCell;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::Compiler;
use super::key::Key;
use crate::device::ContentionEstimate;
use crate::host_memory::{self, OutOfMemory};
use crate::jit::Effort;
use crate::jit::ir::Function;
use crate::kernel::fragment::{FragmentKey, QuadSpecialization};
use crate::kernel::image::{FastPaths, InlineCaches};
use crate::kernel::{self, Context, ImageKeys};
use crate::resource::PipelineLayout;
use crate::{jit, spirv};

/// What the variants of one shader are made from.
pub(super) struct ShaderSource {
    pub program: spirv::ShaderEntry,
    pub layout: Arc<PipelineLayout>,
}

/// The code of one kernel, whatever its arguments. A [`super::Kernel`] adds their type, and runs it.
pub struct Variant {
    source: Option<Arc<ShaderSource>>,
    key: Key,
    images: ImageKeys,
    program: OnceCell<jit::CompiledFunction>,
    /// A fragment kernel starts in the baseline tier, which is compiled in haste. These replace it, one for each
    /// [`QuadSpecialization`]. A compute kernel is replaced only to take in what its inline caches have seen.
    optimized: Option<[OptimizedTier; QuadSpecialization::COUNT]>,
    /// A kernel shares its inline caches with the kernels that replace it.
    caches: Option<Arc<InlineCaches>>,
    /// Whether the variant was made on a guess, and no command has asked for it yet.
    is_guess: AtomicBool,
    /// For a compute kernel that adds floats atomically, whether one thread does that sooner than all.
    pub contention: ContentionEstimate,
}

/// A kernel that is faster than the baseline and slower to compile, so it waits until there has been work enough.
#[derive(Default)]
struct OptimizedTier {
    quads: AtomicUsize,
    variant: OnceCell<Arc<Variant>>,
}

/// So many quads take about as long to shade as their kernel takes to compile.
const QUADS_BEFORE_OPTIMIZING: usize = 1 << 16;
/// The most instructions in a kernel that shades two vectors at a time, which takes longer to compile.
const MAX_PAIRED_SIZE: usize = 30_000;
/// The compiler cannot fail midway, so it starts only if the system has this much memory for each instruction of the IR.
const COMPILER_BYTES_PER_INSTRUCTION: usize = 1024;

impl Variant {
    fn new(source: Option<Arc<ShaderSource>>, key: Key, images: ImageKeys) -> Self {
        let optimized =
            matches!(key, Key::Fragment(_) | Key::Compute(_) | Key::Ray(_)).then(Default::default);
        let caches = optimized.is_some().then(Arc::default);
        Variant {
            source,
            key,
            images,
            program: OnceCell::new(),
            optimized,
            caches,
            is_guess: AtomicBool::new(false),
            contention: ContentionEstimate::default(),
        }
    }

    fn is_baseline(&self, compiler: &Compiler) -> bool {
        self.optimized.is_some()
            && !matches!(self.key, Key::Compute(_) | Key::Ray(_))
            && !compiler.runtime.settings.disabled.tiering
    }

    /// The compute kernel to run so many invocations on.
    pub(super) fn optimized_for_images<'a>(
        self: &'a Arc<Self>,
        invocations: usize,
        compiler: &Compiler,
    ) -> &'a Arc<Variant> {
        let picks_images =
            self.caches.iter().flat_map(|caches| &**caches).any(|cache| cache.seen().next().is_some());
        if picks_images {
            self.optimized(QuadSpecialization::Any, invocations.div_ceil(4), compiler).unwrap_or(self)
        } else {
            self
        }
    }

    /// The kernel to run on a list of so many quads that suits a specialisation, once there is one. One caller compiles it, and the others go on
    /// with this one.
    #[inline]
    pub(super) fn optimized(
        &self,
        specialization: QuadSpecialization,
        quads: usize,
        compiler: &Compiler,
    ) -> Option<&Arc<Variant>> {
        // Effects on memory keep the order of the vectors, so that they do not depend on the tier.
        let writes_memory = self.source.as_ref().is_some_and(|source| source.program.usage().writes_memory);
        let is_paired = !writes_memory
            && !compiler.runtime.settings.disabled.lockstep
            && self.program(compiler).ok()?.size() <= MAX_PAIRED_SIZE;
        let specialization = if is_paired { specialization } else { specialization.unpaired() };
        let optimized = &self.optimized.as_ref()?[specialization as usize];
        if optimized.variant.get().is_some() || compiler.runtime.settings.disabled.tiering {
            return optimized.variant.get();
        }
        let before = optimized.quads.fetch_add(quads, Ordering::Relaxed);
        if (before..before + quads).contains(&QUADS_BEFORE_OPTIMIZING) {
            let key = match &self.key {
                Key::Fragment(key) => Key::Fragment(FragmentKey { specialization, ..key.clone() }),
                other => other.clone(),
            };
            let variant = Variant {
                optimized: None,
                caches: self.caches.clone(),
                ..Variant::new(self.source.clone(), key, self.images.clone())
            };
            if variant.program(compiler).is_ok() {
                return Some(optimized.variant.get_or_init(|| Arc::new(variant)));
            }
        }
        None
    }

    pub(super) fn is_guess(&self) -> bool {
        self.is_guess.load(Ordering::Relaxed)
    }

    /// The rough number of instructions in the kernel's shader, which the time to compile it follows.
    pub fn shader_size(&self) -> usize {
        self.source.as_ref().map_or(0, |source| source.program.usage().size)
    }

    pub fn is_compiled(&self) -> bool {
        self.program.get().is_some()
    }

    /// The first caller compiles, and any others wait for it.
    #[inline]
    pub fn program(&self, compiler: &Compiler) -> Result<&jit::CompiledFunction, OutOfMemory> {
        self.program.get_or_try_init(|| {
            let max_effort = if self.is_baseline(compiler) { Effort::Quick } else { Effort::Full };
            let options =
                jit::Options { effort: compiler.options.effort.min(max_effort), ..compiler.options };
            host_memory::require(self.shader_size() * COMPILER_BYTES_PER_INSTRUCTION)?;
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
        let has_fast_paths = self.caches.is_some()
            && !self.is_baseline(compiler)
            && !compiler.runtime.settings.disabled.fast_sampling;
        let shader = self.source.as_deref().map(|ShaderSource { program, layout }| Context {
            program,
            layout,
            images: if specializes { &self.images } else { &generic },
            caches: self.caches.as_deref().filter(|_| specializes).map_or(&[], |caches| caches),
            routines: &compiler.routines,
            tracer: &compiler.tracer,
            fast_paths: if has_fast_paths { FastPaths::ZeroWeights } else { FastPaths::None },
        });
        let required = || shader.expect("this key comes from a shader");
        match &self.key {
            Key::Vertex(key) => kernel::vertex::build(required(), key, lanes),
            Key::Fragment(key) => kernel::fragment::build(shader, key, lanes),
            Key::Control(key) => kernel::tessellation::build_control(required(), key, lanes),
            Key::Evaluation(key) => kernel::tessellation::build_evaluation(required(), key, lanes),
            Key::Geometry(key) => kernel::geometry::build(required(), key, lanes),
            Key::Task(_) => kernel::workgroup::build("task", required(), lanes),
            Key::Mesh(layout) => kernel::mesh::build(required(), layout, lanes),
            Key::MeshRecords(key) => kernel::mesh::build_records(key.0, lanes),
            Key::ClusterCulling(_) => kernel::cluster::build(required(), lanes),
            Key::Setup(_) => kernel::setup::build(lanes),
            Key::Compute(key) => match key.packing_axis {
                Some(axis) => kernel::workgroup::build_packed(required(), axis.into(), lanes),
                None => kernel::workgroup::build("compute", required(), lanes),
            },
            Key::Ray(key) => kernel::ray_tracing::build(required(), *key, lanes),
            Key::Blit(key) => kernel::blit::build(key, lanes),
            Key::Resolve(key) => kernel::tile::build_resolve(key, lanes),
        }
    }
}

/// The variants of one shader, or those that have no shader.
#[derive(Default)]
pub(super) struct Variants(Mutex<VariantTable>);

#[derive(Default)]
struct VariantTable {
    by_key: FxHashMap<Key, FxHashMap<ImageKeys, Arc<Variant>>>,
    /// The images of the newest variant that a command has asked for.
    latest_images: Option<ImageKeys>,
}

impl Variants {
    /// Past this many variants of one key, a new variant is not specialised on images, so one shader that meets ever more
    /// kinds of texture stops being compiled again.
    const SPECIALISED: usize = 48;

    pub fn get(&self, source: Option<&Arc<ShaderSource>>, key: Key, mut images: ImageKeys) -> Arc<Variant> {
        let VariantTable { by_key, latest_images } = &mut *self.0.lock();
        if let Some(variant) = by_key.get(&key).and_then(|variants| variants.get(&images)) {
            if variant.is_guess() {
                variant.is_guess.store(false, Ordering::Relaxed);
            }
            return variant.clone();
        }
        let variants = by_key.entry(key.clone()).or_default();
        if variants.len() >= Self::SPECIALISED {
            images = ImageKeys::default();
        }
        *latest_images = Some(images.clone());
        let make = |images: &ImageKeys| Arc::new(Variant::new(source.cloned(), key, images.clone()));
        variants.entry(images).or_insert_with_key(make).clone()
    }

    /// Makes the first variant of a key. A shader that reaches images is taken to meet the kinds that it last met.
    pub fn guess(&self, source: &Arc<ShaderSource>, key: Key) -> Option<Arc<Variant>> {
        let (mut table, usage) = (self.0.lock(), source.program.usage());
        if table.by_key.contains_key(&key) {
            return None;
        }
        let has_images = !usage.images.is_empty() || !usage.samplers.is_empty();
        let images = if has_images { table.latest_images.clone()? } else { ImageKeys::default() };
        let variant = Arc::new(Variant::new(Some(source.clone()), key.clone(), images.clone()));
        variant.is_guess.store(true, Ordering::Relaxed);
        table.by_key.entry(key).or_default().insert(images, variant.clone());
        Some(variant)
    }
}
