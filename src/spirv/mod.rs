//! SPIR-V to IR.

pub mod environment;
