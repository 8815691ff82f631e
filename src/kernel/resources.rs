//! How a shader reaches push constants and descriptors.
//!
//! Every lookup is checked against the binding's length and the set's size, and what fails reads as null.

use std::mem::offset_of;

use smallvec::SmallVec;
use spirv::Dim;

use super::AbiStruct;
use super::abi::BoundResources;
use super::heaps::{self, BoundHeaps, DescriptorPart};
use super::image::{self, BoundSampler, FastPaths, InlineCache, Routines, View};
use crate::device::limits::{MAX_BOUND_SETS, MAX_PUSH_CONSTANT_BYTES};
use crate::jit::ir::Local;
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::ray::Tracer;
use crate::resource::{
    Binding, BoundSet, BufferDescriptor, DescriptorHeap, ImageDescriptor, PipelineLayout, SamplerDescriptor,
    SamplerKey, ViewKey,
};
use crate::spirv::environment::{BindingPoint, Descriptor, Environment, ImageOperation, Resources, Stage};
use crate::spirv::{ShaderEntry, Usage};

/// What a missing image or sampler reads as.
static NULL: [u64; size_of::<ImageDescriptor>() / 8 + 8] = [0; _];

/// Picks the offset of one part of an element.
type PartOffset = fn(&Binding) -> Option<u32>;
const VIEW: PartOffset = |binding| binding.form.view;
const SAMPLER: PartOffset = |binding| binding.form.sampler;

/// The keys of the views and samplers that a shader reaches by constant indices, in the order of its [`Usage`].
/// With no keys, the code works for whatever is bound.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct ImageKeys {
    views: SmallVec<[ViewKey; 8]>,
    samplers: SmallVec<[SamplerKey; 8]>,
}

impl ImageKeys {
    /// # Safety
    /// The memory of the sets is alive.
    pub unsafe fn read(usage: &Usage, layout: &PipelineLayout, sets: &[BoundSet]) -> Self {
        if let Some(layout) = &layout.heaps {
            // SAFETY: the caller's promise covers heaps, which are bound as sets.
            return unsafe {
                Self {
                    views: usage.images.iter().map(|&image| heaps::view_key(layout, sets, image)).collect(),
                    samplers: usage
                        .samplers
                        .iter()
                        .map(|&sampler| heaps::sampler_key(layout, sets, sampler))
                        .collect(),
                }
            };
        }
        let is_unbounded = |(point, _): &(BindingPoint, u32)| {
            layout.set(point.set).is_some_and(|set| set.is_unbounded(point.binding))
        };
        if usage.images.iter().chain(&usage.samplers).any(is_unbounded) {
            return Self::default();
        }
        let word = |&(point, index): &(BindingPoint, u32), offset: PartOffset| {
            let binding = layout.binding(point.set, point.binding).filter(|binding| index < binding.count)?;
            let set = sets.get(point.set as usize)?;
            let start = binding.offset + index * binding.form.size;
            let address = set.address + u64::from(start + offset(binding)?);
            // SAFETY: the descriptor lies inside the set.
            (start + binding.form.size <= set.size).then(|| unsafe { *(address as *const u32) })
        };
        let view_key = |binding: &Binding| Some(binding.form.view? + offset_of!(ImageDescriptor, key) as u32);
        Self {
            views: usage.images.iter().map(|image| ViewKey(word(image, view_key).unwrap_or(0))).collect(),
            samplers: (usage.samplers.iter())
                .map(|sampler| SamplerKey(word(sampler, SAMPLER).unwrap_or(0)))
                .collect(),
        }
    }
}

/// How much of the push constants a shader can read.
pub fn push_constant_bytes(usage: &Usage) -> u32 {
    usage.push_constant_bytes.min(MAX_PUSH_CONSTANT_BYTES as u32)
}

/// A shader, and all that its resources are compiled against.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub program: &'a ShaderEntry,
    pub layout: &'a PipelineLayout,
    pub images: &'a ImageKeys,
    pub routines: &'a Routines,
    pub tracer: &'a Tracer,
    /// The inline caches, which outlive the kernel. There are none if the kernel will not be compiled again.
    pub caches: &'a [InlineCache],
    pub fast_paths: FastPaths,
}

impl Context<'_> {
    /// Emits the shader. The kernel's first argument points to a [`BoundResources`].
    pub(super) fn emit<'b>(self, builder: &'b Builder, stage: &mut dyn Stage<'b>) {
        self.emit_with(builder, stage, None);
    }

    pub(super) fn emit_with<'b>(
        self,
        builder: &'b Builder,
        stage: &mut dyn Stage<'b>,
        attachments: Option<&dyn Attachments<'b>>,
    ) {
        let record = stage.rays().filter(|_| self.layout.heaps.is_some()).map(|rays| {
            let (table, offset) = rays.shader_record();
            let offset = offset.unsigned_min(table.size);
            Memory { base: table.base + offset.widen(), size: table.size - offset, ..table }
        });
        let mut resources = Descriptors {
            record,
            context: self,
            cached_bindings: SmallVec::new(),
            builder,
            bound: AbiStruct(builder.argument(0)),
            attachments,
        };
        self.program.translate(builder, Environment { stage, resources: &mut resources });
    }
}

/// The attachments that a kernel holds in newer form than memory does.
pub(super) trait Attachments<'b> {
    /// Calls `found` with the fragment's own texel, where `address` is that of an attachment.
    fn read(&self, address: Val<'b>, sample: Option<Val<'b>>, ty: Type, found: &dyn Fn([Val<'b>; 4]));
}

struct Descriptors<'a, 'b> {
    attachments: Option<&'a dyn Attachments<'b>>,
    context: Context<'a>,
    /// The data of the shader record, in a shader of a ray tracing pipeline that uses heaps.
    record: Option<Memory<'b>>,
    /// The binding of the image of each operation that has taken an inline cache.
    cached_bindings: SmallVec<[BindingPoint; 8]>,
    builder: &'b Builder,
    bound: AbiStruct<'b>,
}

impl<'a, 'b> Descriptors<'a, 'b> {
    fn binding(&self, point: BindingPoint) -> Option<(AbiStruct<'b>, &'a Binding)> {
        let binding = self.context.layout.binding(point.set, point.binding)?;
        let set =
            self.bound.address(offset_of!(BoundResources, sets)) + point.set as usize * size_of::<BoundSet>();
        // A descriptor buffer may end inside an array of variable length. No pass moves a cross-lane operation, so
        // this one keeps the array's descriptors from being read where no lane asks for them.
        let is_unbounded = self.context.layout.set(point.set)?.is_unbounded(point.binding);
        let set = if is_unbounded { set.first() } else { set };
        (point.set < MAX_BOUND_SETS as u32).then_some((AbiStruct(set), binding))
    }

    fn push_data(&self) -> Memory<'b> {
        let base = self.bound.address(offset_of!(BoundResources, push_constants));
        let size = self.builder.int(push_constant_bytes(self.context.program.usage()));
        Memory::of_driver(base, size, Stability::Constant)
    }

    fn heaps(&self) -> Option<BoundHeaps<'a, 'b>> {
        let layout = self.context.layout.heaps.as_ref()?;
        Some(BoundHeaps {
            layout,
            bound: self.bound,
            push_data: self.push_data(),
            record: self.record.unwrap_or_else(|| Memory { size: self.builder.int(0), ..self.push_data() }),
            null: self.builder.host_address(&NULL),
        })
    }

    /// The address of the descriptor of a view. The index is uniform.
    fn view_address(&self, view @ Descriptor { point, index }: Descriptor<'b>) -> Val<'b> {
        self.heaps().map_or_else(|| self.element(point, index, VIEW), |heaps| heaps.view(view))
    }

    /// The address of the descriptor of a sampler. The index is uniform.
    fn sampler_address(&self, sampler @ Descriptor { point, index }: Descriptor<'b>) -> Val<'b> {
        self.heaps().map_or_else(|| self.element(point, index, SAMPLER), |heaps| heaps.sampler(sampler))
    }

    /// The address of a part of an element of a set. The index is uniform.
    fn element(&self, point: BindingPoint, index: Val<'b>, part: PartOffset) -> Val<'b> {
        let null = self.builder.host_address(&NULL);
        let Some((set, binding)) = self.binding(point) else { return null };
        let Some(part) = part(binding) else { return null };
        let start = index * binding.form.size + binding.offset;
        let exists =
            index.below(binding.count) & (start + binding.form.size).le(set.int(offset_of!(BoundSet, size)));
        exists.select(set.address(offset_of!(BoundSet, address)) + (start + part).widen(), null)
    }

    /// The key that the variant was specialised on for a descriptor, if it was.
    fn known<Key: Copy>(
        &self,
        descriptor: Descriptor<'b>,
        part: DescriptorPart,
        used: &[(BindingPoint, u32)],
        keys: &[Key],
    ) -> Option<Key> {
        if self
            .context
            .layout
            .heaps
            .as_ref()
            .is_some_and(|layout| !heaps::has_key(layout, descriptor.point, part))
        {
            return None;
        }
        let place = (descriptor.point, descriptor.index.known()? as u32);
        keys.get(used.iter().position(|&used| used == place)?).copied()
    }

    /// Runs `body` once for each distinct pair of indices among the active lanes, with the addresses of that
    /// view and that sampler, which are then uniform.
    fn for_each_distinct(&self, operation: &ImageOperation<'b>, body: impl FnOnce(Val<'b>, Val<'b>)) {
        let (image, sampler) = (operation.image, operation.sampler.unwrap_or(operation.image));
        self.builder.repeat(false, |again| {
            let (image_index, sampler_index) = (image.index.first(), sampler.index.first());
            self.builder.jump_if(image.index.ne(image_index) | sampler.index.ne(sampler_index), again);
            let sampler = match operation.sampler {
                None if self.context.layout.heaps.is_some() => self.builder.host_address(&NULL),
                _ => self.sampler_address(Descriptor { index: sampler_index, ..sampler }),
            };
            body(self.view_address(Descriptor { index: image_index, ..image }), sampler);
        });
    }

    /// Gives an operation the next inline cache. Once none is left, it shares that of the last operation on its binding.
    fn inline_cache(&mut self, point: BindingPoint) -> Option<&'a InlineCache> {
        let caches = self.context.caches;
        if self.cached_bindings.len() < caches.len() {
            self.cached_bindings.push(point);
        }
        caches.get(self.cached_bindings.iter().rposition(|&cached| cached == point)?)
    }

    fn image_in_memory(&mut self, operation: &ImageOperation<'b>) -> [Val<'b>; 4] {
        let (builder, action) = (self.builder, operation.action);
        let operands = image::with_explicit_gradients(operation);
        if let Some((view, sampler)) = self.specialised(operation) {
            return image::perform(builder, action, operation.image_type, view, sampler, &operands);
        }
        let ty = image::result_type(action, operation.image_type);
        let results = [(); 4].map(|()| builder.variable(builder.constant(ty, 0)));
        let keep =
            |values: [Val<'b>; 4]| results.iter().zip(values).for_each(|(result, value)| result.set(value));
        let (cache, image_type) = (self.inline_cache(operation.image.point), operation.image_type);
        self.for_each_distinct(operation, |view, sampler| {
            builder.block(|done| {
                for (view_key, sampler_key) in cache.into_iter().flat_map(InlineCache::seen) {
                    let matches = AbiStruct(view).int(offset_of!(ImageDescriptor, key)).eq(view_key.0)
                        & AbiStruct(sampler).int(offset_of!(SamplerDescriptor, key)).eq(sampler_key.0);
                    builder.when(matches, || {
                        let view = self.view(view, view_key, operation);
                        let sampler = Some(BoundSampler::new(sampler, sampler_key));
                        keep(image::perform(builder, action, image_type, view, sampler, &operands));
                        builder.jump(done);
                    });
                }
                keep(self.context.routines.call(action, image_type, [view, sampler], cache, operands));
            });
        });
        results.map(|result| result.get())
    }

    fn view(&self, descriptor: Val<'b>, key: ViewKey, operation: &ImageOperation<'b>) -> Option<View<'b>> {
        Some(View::new(descriptor, key, operation.image_type)?.with(self.context.fast_paths))
    }

    fn specialised(
        &self,
        operation: &ImageOperation<'b>,
    ) -> Option<(Option<View<'b>>, Option<BoundSampler<'b>>)> {
        let (usage, keys, image) = (self.context.program.usage(), self.context.images, operation.image);
        let key = self.known(image, DescriptorPart::Resource, &usage.images, &keys.views)?;
        let view = self.view(self.view_address(image), key, operation);
        let Some(sampler) = operation.sampler else { return Some((view, None)) };
        let key = self.known(sampler, DescriptorPart::Sampler, &usage.samplers, &keys.samplers)?;
        Some((view, Some(BoundSampler::new(self.sampler_address(sampler), key))))
    }
}

impl<'b> Resources<'b> for Descriptors<'_, 'b> {
    fn push_constants(&mut self) -> Memory<'b> {
        self.push_data()
    }

    fn proceed(&mut self, query: Local) {
        self.context.tracer.emit_proceed(self.builder, query);
    }

    fn heap(&mut self, heap: DescriptorHeap) -> Memory<'b> {
        let memory = heaps::memory(self.bound, heap);
        if self.context.layout.heaps.is_some() {
            memory
        } else {
            Memory { size: self.builder.int(0), ..memory }
        }
    }

    fn buffer(&mut self, descriptor @ Descriptor { point, index }: Descriptor<'b>) -> Memory<'b> {
        if let Some(heaps) = self.heaps() {
            return heaps.buffer(descriptor);
        }
        let constant = |base, size| Memory::of_driver(base, size, Stability::Constant);
        let nothing = || constant(self.builder.host_address(&NULL), self.builder.int(0));
        let Some((set, binding)) = self.binding(point) else { return nothing() };
        let descriptors =
            constant(set.address(offset_of!(BoundSet, address)), set.int(offset_of!(BoundSet, size)));
        if binding.is_inline() {
            let [start, end] = [binding.offset, binding.offset + binding.count]
                .map(|edge| descriptors.size.unsigned_min(edge));
            return Memory::of_application(
                descriptors.base + start.widen(),
                end - start,
                Stability::Constant,
            );
        }
        let Some(part) = binding.form.buffer else { return nothing() };
        let start =
            index.below(binding.count).select(index * binding.form.size + (binding.offset + part), i32::MAX);
        let mut base = descriptors.load(start + offset_of!(BufferDescriptor, address), Type::I64);
        let mut size = descriptors.load(start + offset_of!(BufferDescriptor, size), Type::I32);
        if let Some(first) = binding.dynamic_index {
            let offsets = set.address(offset_of!(BoundSet, dynamic_offsets));
            let bytes = offsets.ne(0).select(size.like(4 * (first + binding.count)), 0);
            // The range moves, and is cut at the end of the buffer.
            let reach = descriptors.load(start + offset_of!(BufferDescriptor, reach), Type::I32);
            let shift = constant(offsets, bytes).load((index + first) << 2, Type::I32).unsigned_min(reach);
            (base, size) = (base + shift.widen(), size.unsigned_min(reach - shift));
        }
        let stability = if binding.is_uniform_buffer() { Stability::Constant } else { Stability::Mutable };
        Memory::of_application(base, size, stability)
    }

    fn image(&mut self, operation: &ImageOperation<'b>) -> [Val<'b>; 4] {
        let in_memory = self.image_in_memory(operation);
        let Some(attachments) = self.attachments.filter(|_| operation.image_type.dim == Dim::DimSubpassData)
        else {
            return in_memory;
        };
        let results = in_memory.map(|value| self.builder.variable(value));
        self.for_each_distinct(operation, |view, _| {
            let address = AbiStruct(view).address(ImageDescriptor::address_field(0));
            attachments.read(address, operation.operands.sample, in_memory[0].ty(), &|values| {
                results.iter().zip(values).for_each(|(result, value)| result.set(value));
            });
        });
        results.map(|result| result.get())
    }

    fn texel_pointer(&mut self, operation: &ImageOperation<'b>) -> (Memory<'b>, Val<'b>) {
        let builder = self.builder;
        let [base, size, offset] =
            [Type::I64, Type::I32, Type::I32].map(|ty| builder.variable(builder.constant(ty, 0)));
        let locate = |view| {
            let (memory, place) = image::atomic_texel(view, operation);
            base.set(memory.base);
            size.set(memory.size);
            offset.set(place);
        };
        match operation.image {
            image if image.index.known().is_some() => locate(self.view_address(image)),
            _ => self.for_each_distinct(operation, |view, _| locate(view)),
        }
        (Memory::of_application(base.get(), size.get(), Stability::Mutable), offset.get())
    }
}
