//! The mesh kernel, and the kernel that turns its outputs into vertex records.
//!
//! A workgroup writes each component to an array of its own, so that invocations which write consecutive vertices make
//! one vector store.

use std::mem::offset_of;

use spirv::BuiltIn;

use super::abi::{MeshCall, StageArgs};
use super::outputs::{Emitted, for_each_vertex};
use super::varyings::{Component, Varyings};
use super::workgroup::{self, Invocation};
use super::{AbiStruct, Context, argument};
use crate::jit::ir::{Binary, Function};
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::spirv::environment::{Slot, Stage};

/// The outputs of a workgroup, as columns of words. The first begins with the counts of vertices and of primitives,
/// and whether they are set. Then come the corners, whether each primitive is culled, and a column for each word of a record.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct MeshLayout {
    /// The outputs that are kept, both those of vertices and those of primitives.
    pub emitted: Emitted,
    pub per_primitive: Varyings,
    pub max_vertices: u32,
    pub max_primitives: u32,
    /// The number of vertices in each primitive.
    pub corners: u32,
}

impl MeshLayout {
    pub const CORNERS: u32 = 1;
    pub const CULLED: u32 = Self::CORNERS + 3;

    /// The column of a word of a record. The window position has none, so the others start in its place.
    pub fn column_of_word(word: u32) -> u32 {
        Self::CULLED + 1 + word - 4
    }

    /// Gives the words in a column. Each has room for whole vectors.
    pub fn column_length(&self) -> u32 {
        self.max_vertices.max(self.max_primitives).max(1).next_multiple_of(16)
    }

    pub fn words(&self) -> u32 {
        Self::column_of_word(self.emitted.varyings.words()) * self.column_length()
    }

    fn column(&self, slot: Slot) -> Option<u32> {
        use BuiltIn::{
            CullPrimitiveEXT, PrimitiveLineIndicesEXT, PrimitivePointIndicesEXT, PrimitiveTriangleIndicesEXT,
        };
        match slot {
            Slot::BuiltIn {
                name: PrimitivePointIndicesEXT | PrimitiveLineIndicesEXT | PrimitiveTriangleIndicesEXT,
                element: element @ ..3,
            } => Some(Self::CORNERS + element),
            Slot::BuiltIn { name: CullPrimitiveEXT, .. } => Some(Self::CULLED),
            _ => self.emitted.varyings.word(Component::of(slot)?).map(Self::column_of_word),
        }
    }

    /// Gives the memory and the offset of an output, if it is kept. `index` is that of its vertex or its primitive.
    fn locate<'b>(
        &self,
        outputs: Val<'b>,
        slot: Slot,
        index: Option<Val<'b>>,
    ) -> Option<(Memory<'b>, Val<'b>)> {
        let (builder, bytes) = (outputs.builder(), 4 * self.column_length());
        let columns = |first: u32, count: u32| {
            Memory::of_driver(outputs + first * bytes, builder.int(count * bytes), Stability::Mutable)
        };
        Some(match slot {
            Slot::BuiltIn { name: BuiltIn::PrimitiveCountNV, .. } => (columns(0, 1), builder.int(4)),
            // This is one list of the corners of all primitives.
            Slot::BuiltIn { name: BuiltIn::PrimitiveIndicesNV, .. } => {
                let [primitive, corner] =
                    [Binary::UDiv, Binary::URem].map(|op| Some(index?.binary(op, self.corners)));
                (columns(Self::CORNERS, self.corners), corner? * bytes + (primitive? << 2))
            }
            _ => (columns(self.column(slot)?, 1), index? << 2),
        })
    }
}

pub fn build(context: Context<'_>, layout: &MeshLayout, lanes: u32) -> Function {
    let builder = Builder::new("mesh", lanes);
    workgroup::emit(&builder, context, |invocation| MeshStage { layout, invocation });
    builder.finish()
}

/// Builds the kernel that turns the columns of a [`MeshCall`] into vertex records.
pub fn build_records(emitted: Emitted, lanes: u32) -> Function {
    let builder = Builder::new("mesh records", lanes);
    let call = AbiStruct(argument(&builder, offset_of!(StageArgs, call)));
    let columns = Memory::unchecked(call.address(offset_of!(MeshCall, columns)), Stability::Constant);
    for_each_vertex(AbiStruct(call.0 + offset_of!(MeshCall, outputs)), emitted, false, |vertex, outputs| {
        for component in emitted.varyings.with_position() {
            if let Some(word) = emitted.varyings.word(component) {
                let start = call.int(offset_of!(MeshCall, column_length)) * MeshLayout::column_of_word(word);
                outputs.set(component, columns.load((start + vertex) << 2, Type::F32));
            }
        }
    });
    builder.finish()
}

struct MeshStage<'a, 'b> {
    layout: &'a MeshLayout,
    invocation: Invocation<'b>,
}

impl<'b> Stage<'b> for MeshStage<'_, 'b> {
    fn load_input(&mut self, slot: Slot, vertex: Option<Val<'b>>, ty: Type) -> Val<'b> {
        self.invocation.load_input(slot, vertex, ty)
    }

    fn load_output(&mut self, slot: Slot, index: Option<Val<'b>>, ty: Type) -> Option<Val<'b>> {
        let (memory, offset) = self.layout.locate(self.invocation.outputs().base, slot, index)?;
        Some(if ty == Type::Bool { memory.load(offset, Type::I32).ne(0) } else { memory.load(offset, ty) })
    }

    fn store_output(&mut self, slot: Slot, index: Option<Val<'b>>, value: Val<'b>) {
        let Some((memory, offset)) = self.layout.locate(self.invocation.outputs().base, slot, index) else {
            return;
        };
        let word = if value.ty() == Type::Bool { value.select(offset.like(1), 0) } else { value };
        memory.store(offset, &[word]);
        // Such a shader gives no count of its vertices, so it has as many as it declares.
        if let Slot::BuiltIn { name: BuiltIn::PrimitiveCountNV, .. } = slot {
            memory.store(0, &[offset.like(self.layout.max_vertices)]);
        }
    }

    fn workgroup_memory(&mut self) -> Option<Val<'b>> {
        self.invocation.workgroup_memory()
    }

    fn task_payload(&mut self) -> Option<Val<'b>> {
        self.invocation.task_payload()
    }

    fn set_mesh_outputs(&mut self, vertices: Val<'b>, primitives: Val<'b>) {
        // The workgroup's first invocation decides. Vectors run in order, so its call is the first.
        let (head, builder) = (self.invocation.outputs(), vertices.builder());
        builder.when(head.load(8, Type::I32).eq(0), || {
            head.store(0, &[vertices.first(), primitives.first(), builder.int(1)])
        });
    }
}
