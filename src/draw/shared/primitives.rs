//! Shaded vertices, and the primitives that one stage hands to the next.

use std::ops::Deref;

use crate::kernel::abi::{PrimitiveInputs, Ptr, RawPtr, VertexHead};
use crate::kernel::varyings::{Component, Varyings};

/// The records that a kernel has written, with their outcodes.
#[derive(Clone, Copy)]
pub struct Vertices<'a> {
    pub records: &'a [u32],
    /// The words in a record.
    pub stride: usize,
    pub varyings: Varyings,
    pub outcodes: &'a [u32],
}

/// One shaded vertex of some [`Vertices`].
#[derive(Clone, Copy)]
pub struct Vertex<'a> {
    record: &'a [u32],
    varyings: &'a Varyings,
    pub outcode: u32,
}

impl<'a> Vertices<'a> {
    pub fn new(records: &'a [u32], varyings: Varyings, outcodes: &'a [u32]) -> Self {
        Vertices { records, stride: varyings.stride() as usize / 4, varyings, outcodes }
    }

    /// Gives the vertices from `first` on.
    pub fn from(self, first: usize) -> Self {
        Vertices { records: &self.records[first * self.stride..], outcodes: &self.outcodes[first..], ..self }
    }

    #[inline(always)]
    pub fn get(&self, slot: u32) -> Vertex<'_> {
        Vertex {
            record: &self.records[slot as usize * self.stride..],
            varyings: &self.varyings,
            outcode: self.outcodes[slot as usize],
        }
    }
}

impl<'a> Vertex<'a> {
    pub fn varyings(self) -> Varyings {
        *self.varyings
    }

    /// The vertex's whole record.
    pub fn words(self) -> &'a [u32] {
        &self.record[..self.varyings.stride() as usize / 4]
    }

    /// A vertex with another record of the same layout.
    pub fn with_record(self, record: &'a [u32]) -> Self {
        Vertex { record, ..self }
    }

    /// Gives a pointer to the vertex's record, for what lasts as long as the segment.
    pub fn record_ptr(self) -> RawPtr<u32> {
        RawPtr::to_slice(self.record)
    }

    #[inline(always)]
    pub fn head(self) -> VertexHead {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&self.record[..size_of::<VertexHead>() / 4]))
    }

    #[inline(always)]
    pub fn word(self, component: Component) -> Option<u32> {
        self.varyings.word(component).map(|word| self.record[word as usize])
    }

    pub fn float(self, component: Component) -> Option<f32> {
        self.word(component).map(f32::from_bits)
    }
}

/// Points, lines, triangles or patches, in primitive order, which kernels may read with no checks.
#[derive(Clone, Copy)]
pub struct Primitives<'a>(PrimitiveLists<'a>);

/// The lists that [`Primitives`] consist of.
#[derive(Clone, Copy)]
pub struct PrimitiveLists<'a> {
    pub vertices: Vertices<'a>,
    /// For each vertex of each primitive, this says which of `vertices` it is.
    pub slots: &'a [u32],
    /// The vertices in each primitive.
    pub size: u32,
    pub first_id: u32,
    /// The step from one primitive ID to the next is one, or zero where all come from one patch.
    pub id_step: u32,
    /// For each line, this says whether it goes on from the one before. It is empty where none does.
    pub continues: &'a [bool],
}

impl<'a> Deref for Primitives<'a> {
    type Target = PrimitiveLists<'a>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'a> Primitives<'a> {
    /// # Safety
    /// Each slot names one of the vertices, and their records have the layout that the next stage was linked to. If no
    /// stage follows, the records last until the end of the segment.
    #[inline(always)]
    pub unsafe fn new(lists: PrimitiveLists<'a>) -> Self {
        Primitives(lists)
    }

    pub fn count(&self) -> u32 {
        self.slots.len() as u32 / self.size
    }

    pub fn id(&self, index: usize) -> u32 {
        self.first_id + index as u32 * self.id_step
    }

    /// Gives `count` of the primitives, from `first` on, as the input of a kernel.
    pub fn inputs(&self, first: u32, count: u32) -> PrimitiveInputs<'_> {
        PrimitiveInputs {
            records: Ptr::to_slice(self.vertices.records),
            slots: Ptr::to_slice(&self.slots[(first * self.size) as usize..]),
            count,
            first_id: self.id(first as usize),
            id_step: self.id_step,
        }
    }
}
