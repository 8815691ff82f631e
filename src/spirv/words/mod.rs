//! The binary form of SPIR-V: instructions, ids, and the errors and limits by which a module is refused.

pub mod cluster;
pub mod error;
pub mod id_map;
pub mod instruction;
pub mod limits;
mod model;

pub use model::Model;
