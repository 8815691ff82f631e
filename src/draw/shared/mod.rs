//! The data that gathering, the geometry stages and set-up hand to each other.

mod batch;
mod captures;
mod depth_bias;
mod primitives;
mod records;
mod state;

pub use batch::{BATCH_PRIMITIVES, DrawBatch, Piece, PieceState};
pub use captures::Captures;
pub use primitives::{PrimitiveLists, Primitives, Vertex, Vertices};
pub use records::RecordArena;
pub use state::{
    DrawState, GUARD_BAND, GeometryState, MeshState, SUB_PIXELS, Scissors, TessellationState, VertexDraw,
    VertexState, Work,
};
