//! Running one batch: each of its pieces through the stages that its draw has.

use super::geometry::GeometryRunner;
use super::mesh::MeshRunner;
use super::sink::{Products, Sink, SinkMemory};
use super::suspension::Stop;
use super::tessellation::TessellationRunner;
use super::vertex::VertexRunner;
use crate::draw::shared::{DrawBatch, Piece, PieceState, Primitives, Work};
use crate::kernel::abi::{Primitive, PrimitiveFlags};
use crate::pipeline::Compiler;
use crate::raster::Bounds;

/// The memory that one thread runs batches in.
#[derive(Default)]
pub struct FrontWorker {
    pub products: Products,
    sink: SinkMemory,
    vertex: VertexRunner,
    tessellation: TessellationRunner,
    geometry: GeometryRunner,
    mesh: MeshRunner,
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
        batch: &DrawBatch,
        allowance: usize,
    ) -> Result<(), Stop> {
        self.products.bins.begin_batch(number, allowance);
        let (mut states, mut piece_state) = (batch.states.iter().peekable(), None);
        let suspended = self.suspended_piece.take();
        for (place, (piece, work)) in batch.pieces.iter().enumerate() {
            piece_state = states.next_if(|next| next.first_piece == place).or(piece_state);
            if Some(place) >= suspended {
                self.run_piece(compiler, piece, work, piece_state, Some(place) == suspended)
                    .inspect_err(|_| self.suspended_piece = Some(place))?;
            }
        }
        Ok(())
    }

    fn bin_clear(&mut self, bounds: Bounds, piece: &Piece) -> Result<(), Stop> {
        let bins = &mut self.products.bins;
        for layer in self.suspended_layer.take().unwrap_or(piece.instances.start)..piece.instances.end {
            let (bounds, flags) = (
                bounds.map(|side| side as u16),
                PrimitiveFlags { target: layer as u16, ..PrimitiveFlags::default() },
            );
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
        work: &Work,
        piece_state: Option<&PieceState>,
        resumes: bool,
    ) -> Result<(), Stop> {
        let (data, piece_state) = match (work, piece_state) {
            (Work::Assembled(data, _) | Work::Meshes { data, .. }, Some(piece_state)) => (data, piece_state),
            (Work::Clear(bounds), _) => return self.bin_clear(*bounds, piece),
            (_, None) => return Ok(()),
        };
        let sink =
            &mut Sink::new(compiler, data, piece_state, piece.draw, &mut self.products, &mut self.sink);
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
        match (work, &state.vertex, &state.mesh) {
            (Work::Assembled(_, draw), Some(vertex), _) => {
                self.vertex.run(sink, vertex, draw, piece, &mut after_vertices)
            }
            (&Work::Meshes { count, payload, .. }, _, Some(mesh)) => {
                self.mesh.run(sink, mesh, piece.primitives.clone(), count, payload)
            }
            _ => Ok(()),
        }
    }
}
