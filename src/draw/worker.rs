//! Running one batch: each of its pieces through the stages that its draw has.

use super::batch::{Batch, Piece, Setting};
use super::geometry::GeometryStage;
use super::mesh::MeshStage;
use super::primitives::Primitives;
use super::sink::{Products, Sink, SinkMemory};
use super::state::Record;
use super::suspension::Stop;
use super::tessellation::TessellationStage;
use super::vertex::VertexStage;
use crate::kernel::abi::{Flags, Primitive};
use crate::pipeline::Compiler;
use crate::raster::Bounds;

/// The memory that one thread runs batches in.
#[derive(Default)]
pub struct FrontWorker {
    pub products: Products,
    sink: SinkMemory,
    vertex: VertexStage,
    tessellation: TessellationStage,
    geometry: GeometryStage,
    mesh: MeshStage,
    /// The place of the piece that a suspended batch stopped in.
    suspended_piece: Option<usize>,
    /// The next layer, if that piece is a clear.
    suspended_layer: Option<u32>,
}

impl FrontWorker {
    /// Runs a batch until it has made `allowance` bytes. After [`Stop::Full`], the next call must be for the same batch,
    /// and goes on with it.
    pub fn run(
        &mut self,
        compiler: &Compiler,
        number: u32,
        batch: &Batch,
        allowance: usize,
    ) -> Result<(), Stop> {
        self.products.bins.begin_batch(number, allowance);
        let (mut settings, mut setting) = (batch.settings.iter().peekable(), None);
        let suspended = self.suspended_piece.take();
        for (place, (piece, record)) in batch.pieces.iter().enumerate() {
            setting = settings.next_if(|next| next.first_piece == place).or(setting);
            if Some(place) >= suspended {
                self.run_piece(compiler, piece, record, setting, Some(place) == suspended)
                    .inspect_err(|_| self.suspended_piece = Some(place))?;
            }
        }
        Ok(())
    }

    fn bin_clear(&mut self, bounds: Bounds, piece: &Piece) -> Result<(), Stop> {
        let bins = &mut self.products.bins;
        for layer in self.suspended_layer.take().unwrap_or(piece.instances.start)..piece.instances.end {
            let (bounds, flags) =
                (bounds.map(|side| side as u16), Flags { target: layer as u16, ..Flags::default() });
            bins.add_rectangle(Primitive { bounds, flags, draw: piece.draw, ..Primitive::default() });
            if bins.is_full() {
                bins.status()?;
                self.suspended_layer = Some(layer + 1);
                return Err(Stop::Full);
            }
        }
        Ok(())
    }

    fn run_piece(
        &mut self,
        compiler: &Compiler,
        piece: &Piece,
        record: &Record,
        setting: Option<&Setting>,
        resumes: bool,
    ) -> Result<(), Stop> {
        let (data, setting) = match (record, setting) {
            (Record::Vertices(data, _) | Record::Meshes { data, .. }, Some(setting)) => (data, setting),
            (Record::Clear(bounds), _) => return self.bin_clear(*bounds, piece),
            (_, None) => return Ok(()),
        };
        let sink = &mut Sink::new(compiler, data, setting, piece.draw, &mut self.products, &mut self.sink);
        let state = sink.state;
        if resumes {
            sink.resume()?;
            if let Some(geometry) = &state.geometry {
                self.geometry.resume(sink, geometry)?;
            }
        }
        let mut after_tessellation = |sink: &mut Sink<'_>, primitives: &Primitives<'_>| match &state.geometry
        {
            Some(geometry) => self.geometry.run(sink, geometry, primitives),
            None => {
                sink.finish(0, primitives)?;
                sink.check_room()
            }
        };
        if resumes && let Some(tessellation) = &state.tessellation {
            self.tessellation.evaluate(sink, tessellation, &mut after_tessellation)?;
        }
        let mut after_vertices = |sink: &mut Sink<'_>, primitives: &Primitives<'_>| match &state.tessellation
        {
            Some(tessellation) => {
                self.tessellation.run(sink, tessellation, primitives, &mut after_tessellation)
            }
            None => after_tessellation(sink, primitives),
        };
        match (record, &state.vertex, &state.mesh) {
            (Record::Vertices(_, draw), Some(vertex), _) => {
                self.vertex.run(sink, vertex, draw, piece, &mut after_vertices)
            }
            (&Record::Meshes { count, payload, .. }, _, Some(mesh)) => {
                self.mesh.run(sink, mesh, piece.primitives.clone(), count, payload)
            }
            _ => Ok(()),
        }
    }
}
