//! Shaded vertices, and the primitives that one stage hands to the next.

use crate::kernel::abi::{PrimitiveInputs, VertexHead};
use crate::kernel::varyings::{Component, Varyings};
use crate::pipeline::address;

/// The records that a kernel has written, with their outcodes.
#[derive(Clone, Copy)]
pub struct Vertices<'a> {
    pub records: &'a [u32],
    /// The words in a record.
    pub stride: usize,
    pub varyings: Varyings,
    pub outcodes: &'a [u32],
}

/// One of [`Vertices`].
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

    /// Those from `first` on.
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

    pub fn address(self) -> u64 {
        self.record.as_ptr() as u64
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

/// Points, lines, triangles or patches, in primitive order.
#[derive(Clone, Copy)]
pub struct Primitives<'a> {
    pub vertices: Vertices<'a>,
    /// For each vertex of each primitive, which of `vertices` it is.
    pub slots: &'a [u32],
    /// The vertices in each.
    pub size: u32,
    pub first_id: u32,
    /// One, or zero where all come from one patch.
    pub id_step: u32,
    /// For each line, whether it goes on from the one before. It is empty where none does.
    pub continues: &'a [bool],
}

impl Primitives<'_> {
    pub fn count(&self) -> u32 {
        self.slots.len() as u32 / self.size
    }

    pub fn id(&self, index: usize) -> u32 {
        self.first_id + index as u32 * self.id_step
    }

    /// Some of them, as the input of a kernel.
    pub fn inputs(&self, first: u32, count: u32) -> PrimitiveInputs {
        PrimitiveInputs {
            records: address(self.vertices.records),
            slots: address(&self.slots[(first * self.size) as usize..]),
            count,
            first_id: self.id(first as usize),
            id_step: self.id_step,
        }
    }
}
