//! SPIR-V to IR.
//!
//! A [`Program`] is one entry point, specialized. Making it does all that needs doing once: [`module`] reads
//! the declarations, and [`structure`] turns each function's graph into a tree. [`translate`] then walks
//! those trees for every variant, with functions inlined and every value split into scalars.
//!
//! There is no separate validator. The translator checks what it relies on as it goes, and no check depends
//! on the [`Environment`]. So one translation at creation finds every error, and learns the [`Usage`] too.

mod cluster;
mod constant;
mod decoration;
pub mod environment;
mod error;
mod feedback;
mod id_map;
mod instruction;
mod interface;
mod limits;
mod model;
mod module;
mod operation;
mod structure;
#[cfg(test)]
mod tests;
mod translate;
mod types;
mod usage;
mod values;

use spirv::ExecutionMode;

use crate::jit::Builder;
use environment::Environment;
pub use error::Error;
pub use model::Model;
use module::Module;
use translate::Purpose;
pub use usage::Usage;

pub struct Program {
    module: Module,
    usage: Usage,
    exact_bounds: bool,
}

impl Program {
    /// `specialization` has the bytes of each specialization constant that is set, by its `SpecId`. With
    /// `exact_bounds`, a vector that is partly outside its buffer still reaches the components that are inside,
    /// and no index is so large that its offset wraps back into the buffer.
    pub fn new(
        words: &[u32],
        entry: &str,
        model: Model,
        specialization: &[(u32, Vec<u8>)],
        exact_bounds: bool,
    ) -> Result<Program, Error> {
        let module = Module::read(words, entry, model, specialization)?;
        let usage = Usage::of(&module)?;
        Ok(Program { module, usage, exact_bounds })
    }

    /// Emits the entry point into the open region. Every lane that enters comes out at the end.
    pub fn translate<'b>(&self, builder: &'b Builder, environment: Environment<'_, 'b>) {
        let Usage { writes_memory, may_spin: yields, .. } = self.usage;
        let purpose = Purpose::Emit { writes_memory, exact_bounds: self.exact_bounds, yields };
        if let Err(error) = translate::entry_point(&self.module, builder, environment, purpose) {
            unreachable!("the environment gave a value of the wrong type: {error}");
        }
    }

    pub fn usage(&self) -> &Usage {
        &self.usage
    }

    /// The operands of an execution mode, if the entry point has it. Ids are replaced by their values.
    pub fn mode(&self, mode: ExecutionMode) -> Option<&[u32]> {
        self.module.mode(mode)
    }
}
