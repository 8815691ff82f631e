//! SPIR-V to IR.
//!
//! The folders follow the order of the work, and each imports only from the rows before its own:
//!
//! 1. [`words`] decodes instructions. [`environment`] has the two traits by which a shader reaches the outside.
//! 2. [`module`] holds the declarations: types, constants, variables, functions and decorations.
//! 3. [`structure`] turns a function's graph of blocks into a tree. [`values`] splits each value into scalars of the IR.
//! 4. [`operation`] emits the instructions that depend on their operands alone.
//! 5. [`reader`] makes a module from the words. It structures each function, and folds constants with those operations.
//! 6. [`translate`] walks the trees and emits the entry point, with its functions inlined.
//! 7. [`usage`] learns what the entry point uses, from a translation that is thrown away.
//!
//! A [`ShaderEntry`] is one entry point, specialized. Making it reads the module and learns its usage, once. It is then
//! translated for every variant.
//!
//! There is no separate validator. The translator checks what it relies on as it goes, and no check depends
//! on the [`Environment`]. So one translation at creation finds every error, and learns the [`Usage`] too.

pub mod environment;
mod module;
mod operation;
mod reader;
mod structure;
#[cfg(test)]
mod tests;
mod translate;
mod usage;
mod values;
mod words;

use spirv::ExecutionMode;

use crate::jit::Builder;
use environment::Environment;
use module::Module;
use translate::Purpose;
pub use usage::{Interlock, Usage};
pub use words::Model;
pub use words::error::Error;

/// One entry point of a module, specialized and checked, which can be translated any number of times.
pub struct ShaderEntry {
    module: Module,
    usage: Usage,
    exact_bounds: bool,
}

impl ShaderEntry {
    /// Reads and checks an entry point.
    ///
    /// `specialization` has the bytes of each specialization constant that is set, by its `SpecId`. With
    /// `exact_bounds`, a vector that is partly outside its buffer still reaches the components that are inside,
    /// and no index is so large that its offset wraps back into the buffer.
    pub fn new(
        words: &[u32],
        entry: &str,
        model: Model,
        specialization: &[(u32, Vec<u8>)],
        exact_bounds: bool,
    ) -> Result<ShaderEntry, Error> {
        let module = reader::read(words, entry, model, specialization)?;
        let usage = Usage::of(&module)?;
        Ok(ShaderEntry { module, usage, exact_bounds })
    }

    /// Emits the entry point into the open region. Every lane that enters comes out at the end.
    pub fn translate<'b>(&self, builder: &'b Builder, environment: Environment<'_, 'b>) {
        let Usage { writes_memory, may_spin: yields, .. } = self.usage;
        let purpose = Purpose::Emit { writes_memory, exact_bounds: self.exact_bounds, yields };
        if let Err(error) = translate::entry_point(&self.module, builder, environment, purpose) {
            unreachable!("the environment gave a value of the wrong type: {error}");
        }
    }

    /// Notes that the shader's environment may read any of the push constants, whatever the shader declares.
    pub fn reach_all_push_constants(&mut self) {
        self.usage.push_constant_bytes = u32::MAX;
    }

    /// The module as it was given.
    pub fn words(&self) -> &[u32] {
        &self.module.words
    }

    pub fn model(&self) -> Model {
        self.module.model
    }

    pub fn usage(&self) -> &Usage {
        &self.usage
    }

    /// The operands of an execution mode, if the entry point has it. Ids are replaced by their values.
    pub fn mode(&self, mode: ExecutionMode) -> Option<&[u32]> {
        self.module.mode(mode)
    }
}
