//! Stopping a batch midway, and going on with it in the next segment.
//!
//! What a batch makes is known only as it runs: one patch may become millions of triangles, and one triangle may touch
//! every tile. So a batch that has spent its allowance is suspended. [`Stop::Full`] passes up through the stages, and
//! each notes the input that it has not begun on. They resume in the opposite order, the last stage first, so primitive
//! order holds, no shader runs twice and nothing is counted twice.

use crate::draw::shared::{PrimitiveLists, Primitives, Vertices};
use crate::host_memory::{OutOfMemory, TryGrow};
use crate::kernel::varyings::Varyings;

/// Why a batch has not run to its end.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Stop {
    /// The batch has spent its allowance. The stage that says so has taken all its input, and is ready to resume.
    Full,
    OutOfMemory,
    DeviceLost,
}

impl From<OutOfMemory> for Stop {
    fn from(_: OutOfMemory) -> Self {
        Stop::OutOfMemory
    }
}

/// A copy of some [`Primitives`] that outlives the segment which has their vertices.
pub struct SavedPrimitives {
    records: Vec<u32>,
    varyings: Varyings,
    outcodes: Vec<u32>,
    slots: Vec<u32>,
    size: u32,
    first_id: u32,
    id_step: u32,
    continues: Vec<bool>,
}

/// Copies a list, with room after it for a kernel to read a whole vector from its last item.
fn padded_copy<T: Copy>(items: &[T]) -> Result<Vec<T>, OutOfMemory> {
    let mut copy = Vec::new();
    copy.try_make_room(items.len() + 16)?;
    copy.extend_from_slice(items);
    Ok(copy)
}

impl SavedPrimitives {
    /// Copies the primitives from `first` on, or gives `None` if there are none.
    #[cold]
    pub fn new(primitives: &Primitives<'_>, first: usize) -> Result<Option<Box<Self>>, OutOfMemory> {
        let PrimitiveLists { vertices, slots, size, id_step, continues, .. } = **primitives;
        if first >= primitives.count() as usize {
            return Ok(None);
        }
        Ok(Some(Box::new(SavedPrimitives {
            records: padded_copy(vertices.records)?,
            varyings: vertices.varyings,
            outcodes: padded_copy(vertices.outcodes)?,
            slots: padded_copy(&slots[first * size as usize..])?,
            size,
            first_id: primitives.id(first),
            id_step,
            continues: padded_copy(continues.get(first..).unwrap_or_default())?,
        })))
    }

    pub fn lists(&self) -> PrimitiveLists<'_> {
        PrimitiveLists {
            vertices: Vertices::new(&self.records, self.varyings, &self.outcodes),
            slots: &self.slots,
            size: self.size,
            first_id: self.first_id,
            id_step: self.id_step,
            continues: &self.continues,
        }
    }
}
