//! How a shader reaches descriptors and data in heaps, directly or through the mappings of its bindings.
//!
//! Every offset is checked against the size of its heap, and what fails reads as null. An address in push data is the
//! application's to vouch for, like any device address.

use std::mem::offset_of;

use super::AbiStruct;
use super::abi::BoundResources;
use crate::device::limits::{HEAP_ALIGNMENT, HEAP_IMAGE_BYTES, HEAP_SAMPLER_BYTES};
use crate::jit::{Memory, Stability, Type, Val};
use crate::resource::{
    BindingMapping, BoundSet, BufferDescriptor, DescriptorHeap, HeapLayout, HeapLocator, ImageDescriptor,
    MAX_RANGE, MappingSource, SamplerDescriptor, SamplerKey, ViewKey,
};
use crate::spirv::environment::{BindingPoint, Descriptor, ResourceKind};

/// A combined index has the image's in so many low bits, and the sampler's above them.
const IMAGE_INDEX_BITS: u32 = 20;

/// The part of a variable that a descriptor is sought for. Only a combined image sampler has two.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DescriptorPart {
    Resource,
    Sampler,
}

fn mapping(layout: &HeapLayout, point: BindingPoint) -> Option<&(BindingMapping, Option<SamplerDescriptor>)> {
    layout.mapping(point.set, point.binding, point.kind.mask())
}

fn locator(mapping: &BindingMapping, point: BindingPoint, part: DescriptorPart) -> &HeapLocator {
    match (point.kind, part) {
        (ResourceKind::CombinedImageSampler, DescriptorPart::Sampler) => &mapping.sampler,
        _ => &mapping.resource,
    }
}

/// Gives the offset of a descriptor in its heap, if that depends on nothing that a command sets.
fn constant_offset(
    layout: &HeapLayout,
    point: BindingPoint,
    index: u32,
    part: DescriptorPart,
) -> Option<u32> {
    if point.kind == ResourceKind::InHeap {
        return Some(index & !(HEAP_ALIGNMENT - 1));
    }
    let (mapping, _) = mapping(layout, point)?;
    let (locator, index) =
        (locator(mapping, point, part), index.wrapping_add(point.binding - mapping.first_binding));
    let offset = locator.heap_offset.wrapping_add(index.wrapping_mul(locator.array_stride));
    (mapping.source() == Some(MappingSource::ConstantOffset)).then_some(offset & !(HEAP_ALIGNMENT - 1))
}

/// Says whether a kernel is specialised on the key of a descriptor, which is then read before each draw or dispatch.
pub fn has_key(layout: &HeapLayout, point: BindingPoint, part: DescriptorPart) -> bool {
    match (mapping(layout, point), part) {
        (Some((_, Some(_))), DescriptorPart::Sampler) => true,
        (Some((mapping, _)), DescriptorPart::Resource) if mapping.has_conversion() => false,
        _ => constant_offset(layout, point, 0, part).is_some(),
    }
}

/// Reads a word of a descriptor of so many bytes, if the descriptor lies in its heap.
///
/// # Safety
/// The memory of the heap is alive.
unsafe fn read_word(heap: &BoundSet, offset: u32, bytes: u32, field: usize) -> Option<u32> {
    let word = (heap.address + u64::from(offset) + field as u64) as *const u32;
    // SAFETY: the word lies inside the heap.
    (offset.checked_add(bytes)? <= heap.size).then(|| unsafe { word.read_unaligned() })
}

/// Reads the key of a view, which is null unless a kernel [has it](has_key).
///
/// # Safety
/// The memory of the heaps is alive.
pub unsafe fn view_key(
    layout: &HeapLayout,
    heaps: &[BoundSet],
    (point, index): (BindingPoint, u32),
) -> ViewKey {
    let key = constant_offset(layout, point, index, DescriptorPart::Resource).and_then(|offset| {
        // SAFETY: the caller's promise.
        unsafe {
            read_word(
                &heaps[DescriptorHeap::Resources as usize],
                offset,
                HEAP_IMAGE_BYTES,
                offset_of!(ImageDescriptor, key),
            )
        }
    });
    ViewKey(key.unwrap_or(0))
}

/// Reads the key of a sampler, which is null unless a kernel [has it](has_key).
///
/// # Safety
/// The memory of the heaps is alive.
pub unsafe fn sampler_key(
    layout: &HeapLayout,
    heaps: &[BoundSet],
    (point, index): (BindingPoint, u32),
) -> SamplerKey {
    if let Some((_, Some(embedded))) = mapping(layout, point) {
        return embedded.key;
    }
    let key = constant_offset(layout, point, index, DescriptorPart::Sampler).and_then(|offset| {
        // SAFETY: the caller's promise.
        unsafe {
            read_word(
                &heaps[DescriptorHeap::Samplers as usize],
                offset,
                HEAP_SAMPLER_BYTES,
                offset_of!(SamplerDescriptor, key),
            )
        }
    });
    SamplerKey(key.unwrap_or(0))
}

/// Gives the memory of a heap, in a kernel whose first argument is `bound`.
pub fn memory(bound: AbiStruct<'_>, heap: DescriptorHeap) -> Memory<'_> {
    let set =
        AbiStruct(bound.address(offset_of!(BoundResources, sets)) + heap as usize * size_of::<BoundSet>());
    Memory::of_application(
        set.address(offset_of!(BoundSet, address)),
        set.int(offset_of!(BoundSet, size)),
        Stability::Constant,
    )
}

/// The heaps and the push data of a kernel, with the mappings of its shader.
pub struct BoundHeaps<'a, 'b> {
    pub layout: &'a HeapLayout,
    pub bound: AbiStruct<'b>,
    pub push_data: Memory<'b>,
    /// The data of the shader record, which is uniform. It is empty outside a ray tracing pipeline.
    pub record: Memory<'b>,
    /// The address of zeros, which are a null descriptor of any kind.
    pub null: Val<'b>,
}

impl<'b> BoundHeaps<'_, 'b> {
    /// The memory behind an address in push data.
    fn indirect(&self, locator: &HeapLocator) -> Memory<'b> {
        let address = self.push_data.load(locator.push_offset, Type::I64);
        Memory::unchecked_of_application(address + locator.address_offset, Stability::Constant)
    }

    /// Gives the offset of a descriptor in its heap, by the equations of its mapping. It is `None` if it has no such mapping.
    fn offset(&self, Descriptor { point, index }: Descriptor<'b>, part: DescriptorPart) -> Option<Val<'b>> {
        if point.kind == ResourceKind::InHeap {
            return Some(index & !(HEAP_ALIGNMENT - 1));
        }
        let (mapping, _) = mapping(self.layout, point)?;
        let (own, index) = (locator(mapping, point, part), index + (point.binding - mapping.first_binding));
        let is_combined = mapping.has_combined_index != 0 && point.kind == ResourceKind::CombinedImageSampler;
        let shared = if is_combined { &mapping.resource } else { own };
        let word = match mapping.source()? {
            MappingSource::ConstantOffset => index.like(0),
            MappingSource::PushIndex => self.push_data.load(shared.push_offset, Type::I32),
            MappingSource::RecordIndex => self.record.load(shared.push_offset, Type::I32),
            MappingSource::IndirectIndex => self.indirect(shared).load(0, Type::I32),
            MappingSource::IndirectIndexArray => self.indirect(shared).load(index << 2, Type::I32),
            _ => return None,
        };
        let heap_index = match part {
            _ if !is_combined => word,
            DescriptorPart::Resource => word & ((1_u32 << IMAGE_INDEX_BITS) - 1),
            DescriptorPart::Sampler => word >> IMAGE_INDEX_BITS,
        };
        Some(
            (heap_index * own.index_stride + index * own.array_stride + own.heap_offset)
                & !(HEAP_ALIGNMENT - 1),
        )
    }

    /// Gives the address of a descriptor of so many bytes, or that of the null one if it does not lie in its heap.
    fn address(&self, heap: DescriptorHeap, offset: Val<'b>, bytes: u32) -> Val<'b> {
        let heap = memory(self.bound, heap);
        let exists = offset.below(heap.size) & (offset + bytes).le(heap.size);
        exists.select(heap.base + offset.widen(), self.null)
    }

    /// Gives the address of the descriptor of a view. The index is uniform.
    pub fn view(&self, descriptor: Descriptor<'b>) -> Val<'b> {
        let Some(offset) = self.offset(descriptor, DescriptorPart::Resource) else { return self.null };
        let address = self.address(DescriptorHeap::Resources, offset, HEAP_IMAGE_BYTES);
        if !mapping(self.layout, descriptor.point).is_some_and(|(mapping, _)| mapping.has_conversion()) {
            return address;
        }
        // No pass moves a cross-lane operation, so this one keeps a stale address from being followed where no lane asks.
        let whole = AbiStruct(address).address(offset_of!(ImageDescriptor, level_table)).first();
        (AbiStruct(address).int(offset_of!(ImageDescriptor, key)).eq(0) & whole.ne(0)).select(whole, address)
    }

    /// Gives the address of the descriptor of a sampler. The index is uniform.
    pub fn sampler(&self, descriptor: Descriptor<'b>) -> Val<'b> {
        let builder = self.null.builder();
        if let Some((_, Some(embedded))) = mapping(self.layout, descriptor.point) {
            return builder.host_address(embedded);
        }
        let Some(offset) = self.offset(descriptor, DescriptorPart::Sampler) else { return self.null };
        self.address(DescriptorHeap::Samplers, offset, HEAP_SAMPLER_BYTES)
    }

    /// Gives the memory of a uniform or storage buffer.
    pub fn buffer(&self, descriptor: Descriptor<'b>) -> Memory<'b> {
        let heap = memory(self.bound, DescriptorHeap::Resources);
        let of_range = |base, size| Memory::of_application(base, size, Stability::Mutable);
        if let Some(offset) = self.offset(descriptor, DescriptorPart::Resource) {
            let offset = offset.unsigned_min(heap.size);
            let size = heap.load(offset + offset_of!(BufferDescriptor, size), Type::I32);
            return of_range(heap.load(offset + offset_of!(BufferDescriptor, address), Type::I64), size);
        }
        let rest = |memory: Memory<'b>, offset: Val<'b>| {
            let offset = offset.unsigned_min(memory.size);
            Memory { base: memory.base + offset.widen(), size: memory.size - offset, ..memory }
        };
        // Nothing says how far a buffer at an address reaches.
        let at = |address: Val<'b>| of_range(address, address.ne(0).select(heap.size.like(MAX_RANGE), 0));
        let found =
            mapping(self.layout, descriptor.point).map(|(mapping, _)| (mapping.source(), &mapping.resource));
        match found {
            Some((Some(MappingSource::HeapData), locator)) => {
                rest(heap, self.push_data.load(locator.push_offset, Type::I32) + locator.heap_offset)
            }
            // Push data is the driver's own memory, which no shader may write.
            Some((Some(MappingSource::PushData), locator))
                if descriptor.point.kind == ResourceKind::UniformBuffer =>
            {
                rest(self.push_data, heap.size.like(locator.push_offset))
            }
            Some((Some(MappingSource::PushAddress), locator)) => {
                at(self.push_data.load(locator.push_offset, Type::I64))
            }
            Some((Some(MappingSource::IndirectAddress), locator)) => {
                at(self.indirect(locator).load(0, Type::I64))
            }
            Some((Some(MappingSource::RecordData), locator)) => {
                rest(self.record, heap.size.like(locator.push_offset))
            }
            Some((Some(MappingSource::RecordAddress), locator)) => {
                at(self.record.load(locator.push_offset, Type::I64))
            }
            _ => of_range(self.null, heap.size.like(0)),
        }
    }
}
