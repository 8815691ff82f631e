//! Running one batch: each of its pieces through the stages that its draw has.

use super::batch::{Batch, Piece, Setting};
use super::geometry::GeometryStage;
use super::mesh::MeshStage;
use super::primitives::Primitives;
use super::sink::{Products, Sink};
use super::state::Record;
use super::tessellation::TessellationStage;
use super::vertex::VertexStage;
use crate::jit::Scratch;
use crate::kernel::abi::{Flags, Primitive};
use crate::pipeline::Compiler;
use crate::raster::Bounds;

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
    /// `None` if the device was lost.
    pub fn run(&mut self, compiler: &Compiler, number: u32, batch: &Batch) -> Option<()> {
        self.products.bins.batch = number;
        let (mut settings, mut setting) = (batch.settings.iter().peekable(), None);
        batch.pieces.iter().enumerate().try_for_each(|(place, (piece, record))| {
            setting = settings.next_if(|next| next.first_piece == place).or(setting);
            self.run_piece(compiler, piece, record, setting)
        })
    }

    fn bin_clear(&mut self, bounds: Bounds, piece: &Piece) {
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
    }

    fn run_piece(
        &mut self,
        compiler: &Compiler,
        piece: &Piece,
        record: &Record,
        setting: Option<&Setting>,
    ) -> Option<()> {
        let (data, setting) = match record {
            Record::Vertices(data, _) | Record::Meshes { data, .. } => (data, setting?),
            Record::Clear(bounds) => {
                self.bin_clear(*bounds, piece);
                return Some(());
            }
        };
        let sink = &mut Sink::new(compiler, data, setting, piece.draw, &mut self.products, &mut self.scratch);
        let state = sink.state;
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
        match *record {
            Record::Vertices(_, ref draw) => self.vertex.run(sink, draw, piece, &mut after_vertices),
            Record::Meshes { count, payload, .. } => {
                self.mesh.run(sink, state.mesh.as_ref()?, piece.primitives.clone(), count, payload)
            }
            Record::Clear(_) => None,
        }
    }
}
