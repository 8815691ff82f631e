//! The mesh stage: running workgroups, and turning what each leaves into primitives.

use std::ops::Range;

use super::sink::Sink;
use super::suspension::Stop;
use crate::compute::{GridPosition, WorkgroupRunner, WorkgroupShader};
use crate::draw::shared::{MeshState, PrimitiveLists, Primitives};
use crate::host_memory::TryGrow;
use crate::kernel::abi::{MeshCall, MutPtr, Ptr, RawPtr, padded};
use crate::kernel::mesh::MeshLayout;
use crate::kernel::workgroup::invocations;
use crate::resource::Counter;

/// The memory that one thread runs the mesh stage in.
#[derive(Default)]
pub struct MeshRunner {
    runner: WorkgroupRunner,
    /// The columns of a [`MeshLayout`].
    outputs: Vec<u32>,
    /// A copy of the outputs with a vertex for each corner, where primitives have outputs of their own.
    unshared: Vec<u32>,
    outcodes: Vec<u32>,
    slots: Vec<u32>,
    /// The primitives that are drawn.
    kept: Vec<u32>,
    /// The workgroup that a suspended piece goes on with.
    suspended: Option<u32>,
}

impl MeshRunner {
    /// Runs some workgroups of a grid of `count`, or the rest of them if they were suspended.
    pub fn run(
        &mut self,
        sink: &mut Sink<'_>,
        state: &MeshState,
        workgroups: Range<u32>,
        count: [u32; 3],
        payload: RawPtr<u32>,
    ) -> Result<(), Stop> {
        let usage = state.shader.usage();
        let invocations = invocations(usage) as usize;
        for index in self.suspended.take().unwrap_or(workgroups.start)..workgroups.end {
            sink.count(Counter::MeshShaderInvocations, invocations);
            self.outputs.clear();
            self.outputs.try_lengthen(state.layout.words() as usize + 16, 0)?;
            let shader =
                WorkgroupShader { compiler: sink.compiler, usage, kernel: &state.kernel, data: sink.data };
            let (position, outputs) =
                (GridPosition::new(index.into(), count), MutPtr::to_slice(&mut self.outputs));
            // SAFETY: the outputs have the layout's size, and the payload was given the shader's.
            unsafe { self.runner.run(shader, position, payload, outputs) };
            sink.kernels().check_device()?;
            self.emit(sink, state)?;
            sink.check_room().inspect_err(|_| self.suspended = Some(index + 1))?;
        }
        Ok(())
    }

    fn emit(
        &mut self,
        sink: &mut Sink<'_>,
        MeshState { layout, records, .. }: &MeshState,
    ) -> Result<(), Stop> {
        let (size, varyings, outputs) = (sink.state.corners, layout.emitted.varyings, &self.outputs);
        let cell = |column: u32, row: u32| outputs[(column * layout.column_length() + row) as usize];
        let (vertex_count, primitive_count) =
            (outputs[0].min(layout.max_vertices), outputs[1].min(layout.max_primitives));
        sink.count(Counter::MeshPrimitivesGenerated, primitive_count as usize);

        self.slots.clear();
        self.kept.clear();
        for primitive in (0..primitive_count).filter(|&primitive| cell(MeshLayout::CULLED, primitive) == 0) {
            let corners = (0..size).map(|corner| cell(MeshLayout::CORNERS + corner, primitive));
            if corners.clone().all(|vertex| vertex < vertex_count) {
                self.slots.extend(corners);
                self.kept.push(primitive);
            }
        }
        if self.kept.is_empty() {
            return Ok(());
        }

        let (mut columns, mut length, mut count) =
            (outputs, layout.column_length() as usize, vertex_count as usize);
        if layout.per_primitive != Default::default() {
            // A primitive's outputs ride on its vertices, and its viewport moves them, so it cannot share them.
            (count, length) = (self.slots.len(), padded(self.slots.len()));
            self.unshared.try_lengthen(MeshLayout::column_of_word(varyings.words()) as usize * length, 0)?;
            for component in varyings.with_position() {
                let Some(column) = varyings.word(component).map(MeshLayout::column_of_word) else { continue };
                let row = |corner: usize| {
                    if layout.per_primitive.contains(component) {
                        self.kept[corner / size as usize]
                    } else {
                        self.slots[corner]
                    }
                };
                let copy = &mut self.unshared[column as usize * length..][..count];
                copy.iter_mut().enumerate().for_each(|(corner, word)| *word = cell(column, row(corner)));
            }
            self.slots.iter_mut().zip(0..).for_each(|(slot, corner)| *slot = corner);
            columns = &self.unshared;
        }
        let vertices = sink.shade(varyings, count, &mut self.outcodes, |kernels, outputs| {
            let call = MeshCall { columns: Ptr::to_slice(columns), column_length: length as u32, outputs };
            // SAFETY: each column has room for whole vectors of these vertices.
            unsafe { kernels.run(records, &call) }
        })?;
        let lists =
            PrimitiveLists { vertices, slots: &self.slots, size, first_id: 0, id_step: 1, continues: &[] };
        // SAFETY: primitives with a vertex out of range were dropped above, and shaded records last.
        Ok(sink.finish(0, &unsafe { Primitives::new(lists) })?)
    }
}
