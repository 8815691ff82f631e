//! Acceleration structures: building them, and tracing rays through them.
//!
//! A structure is a tree whose nodes and leaves have up to 16 entries, stored as rows. One ray is tested against all
//! the entries of one at once, so a vector is as full for scattered rays as for coherent ones, and the order in which a
//! ray meets its candidates depends on no other ray. `docs/rays.md` has the design.
//!
//! | Module | Job |
//! | --- | --- |
//! | [`layout`] | The words of a structure |
//! | [`input`], [`split`], [`collapse`], [`fit`] | The steps of a [`build`], in order. An update is the last alone. |
//! | [`copy`] | Copies, serialisation and properties |
//! | [`query`], [`emit`] | The words of a ray query, and how compiled code reads them |
//! | [`walk`], [`triangle`] | The tests of boxes and of triangles, which are the steps of a [`journey`] |
//! | [`traverse`] | Interleaving the steps of several rays |

mod bounds;
mod build;
mod collapse;
mod copy;
mod emit;
mod fit;
mod input;
mod journey;
mod layout;
pub mod query;
mod split;
mod traverse;
mod triangle;
mod walk;

pub use build::{BuildSizes, StructureBuild};
pub use copy::{StructureCopy, StructureProperty, is_compatible};
pub use emit::{HitReader, RayOperands};
pub use input::{BuildRange, GeometryData, GeometryInput, TriangleData};
pub use layout::PrimitiveKind;
pub use traverse::Tracer;
