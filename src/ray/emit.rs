//! The IR that starts a ray query, and that reads what follows from one of its hits.

use std::mem::offset_of;

use super::layout::{InstanceRecord, TRIANGLE_ROWS};
use super::query::{self, hit};
use crate::jit::ir::Local;
use crate::jit::{Memory, Stability, Type, Val};

/// The operands that `OpRayQueryInitializeKHR` and `OpTraceRayKHR` share.
#[derive(Clone, Copy)]
pub struct RayOperands<'b> {
    /// The address of the top-level structure.
    pub structure: Val<'b>,
    pub flags: Val<'b>,
    pub cull_mask: Val<'b>,
    pub origin: [Val<'b>; 3],
    pub direction: [Val<'b>; 3],
    pub t_min: Val<'b>,
    pub t_max: Val<'b>,
}

impl<'b> RayOperands<'b> {
    /// Starts the query at an element of a local.
    pub fn start(self, local: Local, first: Val<'b>) {
        let builder = first.builder();
        let set = |row: u32, value: Val<'b>| builder.set(local, first + row, value.bits());
        for axis in 0..3 {
            set(query::ORIGIN + axis, self.origin[axis as usize]);
            set(query::DIRECTION + axis, self.direction[axis as usize]);
        }
        set(query::T_MIN, self.t_min);
        set(query::FLAGS, self.flags);
        set(query::CULL_MASK, self.cull_mask & 0xff);
        set(query::STRUCTURE, self.structure.narrow());
        set(query::STRUCTURE + 1, (self.structure >> 32).narrow());
        set(query::PHASE, builder.int(query::phase::NEW));
        set(query::COMMITTED + hit::TYPE, builder.int(0));
        set(query::COMMITTED + hit::T, self.t_max);
    }
}

/// Reads one hit of a query. What lies in a structure is loaded only where a shader asks for it.
#[derive(Clone, Copy)]
pub struct HitReader<'a, 'b> {
    /// Gives a row of the query, as an `I32`.
    pub row: &'a dyn Fn(u32) -> Val<'b>,
    /// The first row of the hit.
    pub first: u32,
}

impl<'b> HitReader<'_, 'b> {
    /// Gives a row of the [`hit`].
    pub fn word(self, row: u32) -> Val<'b> {
        (self.row)(self.first + row)
    }

    fn address(self, row: u32) -> Val<'b> {
        self.word(row).widen() | (self.word(row + 1).widen() << 32)
    }

    /// Gives the origin or the direction of the ray, by its first row.
    pub fn world_vector(self, row: u32) -> [Val<'b>; 3] {
        [0, 1, 2].map(|axis| (self.row)(row + axis).bitcast(Type::F32))
    }

    /// Loads the columns of a matrix of the instance. A query that has had no hit gives zeros.
    fn matrix(self, offset: usize) -> [Val<'b>; 12] {
        let address = self.address(hit::INSTANCE_ADDRESS);
        let size = address.ne(0).select(address.builder().int(size_of::<InstanceRecord>() as u32), 0);
        let record = Memory::of_application(address, size, Stability::Constant);
        let parts = [0, 16, 32].map(|part| record.load_vector(offset + part, Type::F32, 4));
        std::array::from_fn(|element| parts[element / 4][element % 4])
    }

    pub fn object_to_world(self) -> [Val<'b>; 12] {
        self.matrix(offset_of!(InstanceRecord, object_to_world))
    }

    pub fn world_to_object(self) -> [Val<'b>; 12] {
        self.matrix(offset_of!(InstanceRecord, world_to_object))
    }

    /// Gives the origin or the direction of the ray in the instance's space, as traversal has computed it.
    pub fn object_vector(self, row: u32) -> [Val<'b>; 3] {
        let (matrix, [x, y, z]) = (self.world_to_object(), self.world_vector(row));
        [0, 1, 2].map(|axis| {
            let first =
                if row == query::ORIGIN { matrix[axis].fma(x, matrix[9 + axis]) } else { matrix[axis] * x };
            matrix[6 + axis].fma(z, matrix[3 + axis].fma(y, first))
        })
    }

    /// Loads the vertices of a triangle. Any other hit gives zeros.
    pub fn vertices(self) -> [Val<'b>; TRIANGLE_ROWS] {
        let pitch = self.word(hit::VERTEX_PITCH);
        let size = pitch.ne(0).select(pitch * (TRIANGLE_ROWS - 1) + 4, 0);
        let rows = Memory::of_application(self.address(hit::VERTICES), size, Stability::Constant);
        std::array::from_fn(|row| rows.load(pitch * row, Type::F32))
    }
}
