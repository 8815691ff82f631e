//! The commands that build, copy and query acceleration structures.

use std::sync::Arc;

use rayon::prelude::{IntoParallelRefIterator, ParallelIterator};

use crate::device::Runtime;
use crate::ray::{StructureBuild, StructureCopy, StructureProperty};
use crate::resource::AddressSpace;
use crate::resource::query::QueryPool;

/// One such command. Each is complete before the next command begins.
pub enum StructureCommand {
    /// Builds that nothing orders among themselves, which run side by side.
    Build(Vec<StructureBuild>),
    Copy(StructureCopy),
    WriteProperties {
        addresses: Vec<u64>,
        property: StructureProperty,
        pool: Arc<QueryPool>,
        first_query: u32,
    },
}

impl StructureCommand {
    /// Executes the command, on the pool that it is called from.
    ///
    /// # Safety
    /// The memory that the command names is alive, and the device runs nothing else meanwhile.
    pub unsafe fn run(&self, runtime: &Runtime, space: &AddressSpace) {
        match self {
            Self::Build(builds) => builds.par_iter().for_each(|build| {
                // SAFETY: the caller's promise, and the builds of one command write nothing that another uses.
                if runtime.is_running() && unsafe { build.run(space) }.is_err() {
                    runtime.lose("there is no memory to build an acceleration structure");
                }
            }),
            // SAFETY: the caller's promise.
            Self::Copy(copy) => unsafe { copy.run(space) },
            Self::WriteProperties { addresses, property, pool, first_query } => {
                for (query, &address) in (*first_query..u32::MAX).zip(addresses) {
                    // SAFETY: the caller's promise.
                    pool.publish(query, [unsafe { property.of(space, address) }]);
                }
                runtime.notify();
            }
        }
    }
}
