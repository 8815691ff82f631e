//! Running one batch: from the pieces of draws to primitives in bins.

use std::alloc::Layout;

use bumpalo::Bump;

use super::batch::Piece;
use super::rasterization::Rasterizer;
use super::state::{DrawRecord, Record};
use super::vertices::{VertexCache, Vertices};
use crate::jit::Scratch;
use crate::kernel::abi::{Flags, Primitive, VertexCall};
use crate::pipeline::{Compiler, address};
use crate::raster::Bins;

/// Lists are padded to the widest vector.
const WIDEST_VECTOR: usize = 16;

/// The memory that one thread runs batches in. Its bins and vertices last until the end of the segment.
#[derive(Default)]
pub struct FrontWorker {
    pub bins: Bins,
    records: Bump,
    record_bytes: usize,
    cache: VertexCache,
    scratch: Scratch,
    /// For each vertex of each primitive of a piece: first its index, and then its slot among the shaded vertices.
    slots: Vec<u32>,
    vertex_indices: Vec<u32>,
    instance_indices: Vec<u32>,
    outcodes: Vec<u32>,
}

impl FrontWorker {
    pub fn reset(&mut self, grid: [u32; 2]) {
        self.bins.reset(grid);
        self.records.reset();
        self.record_bytes = 0;
    }

    /// The memory that the segment is holding.
    pub fn bytes(&self) -> usize {
        self.bins.bytes() + self.record_bytes
    }

    pub fn run(&mut self, compiler: &Compiler, records: &[Record], batch: u32, pieces: &[Piece]) {
        self.bins.batch = batch;
        for piece in pieces {
            match &records[piece.draw as usize] {
                Record::Draw(record) => {
                    self.assemble(record, piece);
                    if self.draw(compiler, record, piece).is_none() {
                        return compiler.runtime.lose("there is no memory for the vertices of a draw");
                    }
                }
                Record::Clear(bounds) => piece.instances.clone().for_each(|layer| {
                    let flags = Flags { target: layer as u16, ..Flags::default() };
                    self.bins.add_rectangle(Primitive {
                        bounds: bounds.map(|side| side as u16),
                        flags,
                        draw: piece.draw,
                        ..Primitive::default()
                    });
                }),
            }
        }
    }

    /// Finds the vertices of one instance of the piece.
    fn assemble(&mut self, DrawRecord { draw, indices, state, .. }: &DrawRecord, piece: &Piece) {
        let (topology, slots, mut cursor) = (state.topology, &mut self.slots, piece.cursor);
        slots.clear();
        let find_restart = |positions| indices.find_restart(positions);
        cursor.advance(
            topology,
            draw.count,
            piece.primitives.len() as u32,
            find_restart,
            |start, primitives| {
                if topology.is_list() {
                    return indices.read(
                        start + primitives.start * topology.size()..start + primitives.end * topology.size(),
                        slots,
                    );
                }
                for primitive in primitives {
                    topology.primitive(primitive, state.rasterization.provoking_vertex, |vertex| {
                        slots.push(indices.get(start + vertex))
                    });
                }
            },
        );
        self.cache.deduplicate(slots, indices.offset, &mut self.vertex_indices);
    }

    /// `None` if memory ran out.
    fn draw(&mut self, compiler: &Compiler, record: &DrawRecord, piece: &Piece) -> Option<()> {
        let (state, per_instance) = (&*record.state, self.vertex_indices.len());
        let together = if record.mixes_instances { piece.instances.len() } else { 1 };
        let count = per_instance * together;
        let padded = count.next_multiple_of(WIDEST_VECTOR);
        (1..together).for_each(|_| self.vertex_indices.extend_from_within(..per_instance));
        self.vertex_indices.resize(padded, *self.vertex_indices.last()?);
        self.outcodes.resize(padded, 0);

        let stride = state.varyings.stride() as usize / 4;
        for first in piece.instances.clone().step_by(together) {
            let instance = |vertex: usize| {
                (first + (vertex.min(count - 1) / per_instance) as u32)
                    .wrapping_add(record.draw.first_instance)
            };
            self.instance_indices.clear();
            self.instance_indices.extend((0..if record.mixes_instances { padded } else { 1 }).map(instance));

            let layout = Layout::from_size_align(4 * stride * padded, 64).ok()?;
            let records = self.records.try_alloc_layout(layout).ok()?.as_ptr();
            self.record_bytes += layout.size();
            let call = VertexCall {
                vertex_indices: address(&self.vertex_indices[..]),
                instance_indices: address(&self.instance_indices[..]),
                records: records as u64,
                outcodes: self.outcodes.as_mut_ptr() as u64,
                count: count as u32,
            };
            // SAFETY: every array has room for whole vectors, and the renderer keeps alive what the draw names.
            unsafe {
                compiler.run(
                    &record.vertex_kernel,
                    [address(&record.data), address(&call), 0, 0],
                    &mut self.scratch,
                )
            };
            if state.rasterization.rasterizer_discard || compiler.runtime.is_lost() {
                continue;
            }
            // SAFETY: the kernel has run to its end, and so has written every word of these records.
            let records = unsafe { std::slice::from_raw_parts(records.cast::<u32>(), stride * count) };
            let mut rasterizer = Rasterizer { state, draw: piece.draw, bins: &mut self.bins };
            for (records, outcodes) in
                records.chunks(stride * per_instance).zip(self.outcodes.chunks(per_instance))
            {
                let vertices = Vertices::new(records, state.varyings, outcodes);
                rasterizer.draw(&vertices, &self.slots, state.topology.size(), piece.primitives.start);
            }
        }
        Some(())
    }
}
