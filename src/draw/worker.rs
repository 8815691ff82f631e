//! Running one batch: each of its pieces through the stages that its draw has.

use super::batch::Piece;
use super::geometry::GeometryStage;
use super::mesh::MeshStage;
use super::primitives::Primitives;
use super::sink::{Products, Sink};
use super::state::{Origin, Record};
use super::tessellation::TessellationStage;
use super::vertex::VertexStage;
use crate::jit::Scratch;
use crate::kernel::abi::{Flags, Primitive};
use crate::pipeline::Compiler;

/// The memory that one thread runs batches in.
#[derive(Default)]
pub struct FrontWorker {
    pub products: Products,
    scratch: Scratch,
    vertex: VertexStage,
    tessellation: TessellationStage,
    geometry: GeometryStage,
    mesh: MeshStage,
}

impl FrontWorker {
    pub fn run(&mut self, compiler: &Compiler, records: &[Record], batch: u32, pieces: &[Piece]) {
        self.products.bins.batch = batch;
        pieces.iter().try_for_each(|piece| self.run_piece(compiler, &records[piece.draw as usize], piece));
    }

    /// `None` if the device was lost.
    fn run_piece(&mut self, compiler: &Compiler, record: &Record, piece: &Piece) -> Option<()> {
        let (data, state, origin) = match record {
            Record::Draw { data, state, origin } => (data, &**state, origin),
            Record::Clear(bounds) => {
                for layer in piece.instances.clone() {
                    let (bounds, flags) =
                        (bounds.map(|side| side as u16), Flags { target: layer as u16, ..Flags::default() });
                    self.products.bins.add_rectangle(Primitive {
                        bounds,
                        flags,
                        draw: piece.draw,
                        ..Primitive::default()
                    });
                }
                return Some(());
            }
        };
        let sink = &mut Sink::new(compiler, data, state, piece.draw, &mut self.products, &mut self.scratch);
        let mut after_tessellation = |sink: &mut Sink<'_>, primitives: &Primitives<'_>| match &state.geometry
        {
            Some(geometry) => self.geometry.run(sink, geometry, primitives),
            None => {
                sink.finish(0, primitives);
                Some(())
            }
        };
        let mut after_vertices = |sink: &mut Sink<'_>, primitives: &Primitives<'_>| match &state.tessellation
        {
            Some(tessellation) => {
                self.tessellation.run(sink, tessellation, primitives, &mut after_tessellation)
            }
            None => after_tessellation(sink, primitives),
        };
        match *origin {
            Origin::Vertices(ref draw) => self.vertex.run(sink, draw, piece, &mut after_vertices),
            Origin::Meshes { count, payload } => {
                self.mesh.run(sink, state.mesh.as_ref()?, piece.primitives.clone(), count, payload)
            }
        }
    }
}
