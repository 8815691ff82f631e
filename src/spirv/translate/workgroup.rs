//! The instructions by which a workgroup hands on its work: those of task, mesh and cluster culling shaders.

use spirv::BuiltIn;

use super::Translator;
use crate::jit::Type;
use crate::spirv::environment::Slot;
use crate::spirv::words::Model;
use crate::spirv::words::error::{Checked, require};
use crate::spirv::words::instruction::{SpirvInstruction, leading};

impl Translator<'_, '_> {
    fn require_model(&self, model: Model) -> Checked {
        require(self.module.model == model, "it belongs to another stage")
    }

    pub(super) fn set_mesh_outputs(&mut self, instruction: SpirvInstruction) -> Checked {
        self.require_model(Model::Mesh)?;
        let [vertices, primitives] = leading(instruction.words)?.map(|id| self.values.scalar(id, Type::I32));
        self.stage.set_mesh_outputs(vertices?, primitives?);
        Ok(())
    }

    pub(super) fn write_packed_indices(&mut self, instruction: SpirvInstruction) -> Checked {
        self.require_model(Model::Mesh)?;
        let [first, packed] = leading(instruction.words)?.map(|id| self.values.scalar(id, Type::I32));
        let slot = Slot::BuiltIn { name: BuiltIn::PrimitiveIndicesNV, element: 0 };
        for byte in 0..4_u32 {
            self.stage.store_output(slot, Some(first? + byte), packed? >> (8 * byte) & 0xff);
        }
        Ok(())
    }

    #[inline(never)]
    pub(super) fn emit_mesh_tasks(&mut self, position: usize) -> Checked {
        let instruction = self.fetch(position)?;
        self.require_model(Model::Task)?;
        let [x, y, z] = leading(instruction.words)?.map(|id| self.values.scalar(id, Type::I32));
        // The payload needs its memory even if nothing has written it.
        if let Ok(payload) = instruction.word(3) {
            self.pointer(payload)?;
        }
        self.stage.emit_mesh_tasks([x?, y?, z?]);
        Ok(())
    }

    pub(super) fn dispatch_cluster(&mut self, position: usize) -> Checked {
        self.position = Some(position);
        self.require_model(Model::ClusterCulling)?;
        self.stage.dispatch_cluster();
        self.values.spend(1)
    }
}
