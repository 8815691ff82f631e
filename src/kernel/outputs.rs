//! The end of a stage that makes vertices: the viewport transform, the outcode, and the record.

use std::mem::offset_of;

use smallvec::SmallVec;

use super::abi::{DrawData, PerViewport, StageArgs, StateData, VertexOutputs, outcode};
use super::varyings::{Component, Varyings};
use super::{AbiStruct, argument};
use crate::device::limits::{MAX_CLIP_AND_CULL_DISTANCES, VIEWPORT_SLOTS};
use crate::jit::ir::Local;
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::spirv::environment::Slot;

/// The planes that bound the view volume in z.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum DepthClip {
    None,
    ZeroToOne,
    NegativeOneToOne,
}

/// What a stage leaves of each vertex.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Emitted {
    pub varyings: Varyings,
    /// Only the last stage before rasterization has a projection, and so computes window positions and outcodes.
    pub projection: Option<DepthClip>,
}

/// Loops over the vertices of a [`VertexOutputs`]. `shade` is given their indices, and sets their outputs. Unless
/// the loop `is_exact`, the lanes past the end run too, on padding.
pub fn for_each_vertex<'b>(
    target: AbiStruct<'b>,
    emitted: Emitted,
    is_exact: bool,
    shade: impl FnOnce(Val<'b>, Outputs<'b>),
) {
    let builder = target.0.builder();
    let array = |field| Memory::unchecked(target.address(field), Stability::Mutable);
    let count = target.int(offset_of!(VertexOutputs, count));
    builder.count(builder.int(0), count, builder.lanes(), |first| {
        let (vertex, outputs) = (first + builder.lane_index(), Outputs::new(builder));
        let runs = if is_exact { vertex.below(count) } else { builder.bool(true) };
        builder.when(runs, || shade(vertex, outputs));
        outputs.write(emitted, array(offset_of!(VertexOutputs, records)), vertex * emitted.varyings.stride());
        array(offset_of!(VertexOutputs, outcodes)).store(vertex << 2, &[outputs.outcode(emitted)]);
    });
}

/// The outputs of one vertex, while its shader runs.
#[derive(Clone, Copy)]
pub struct Outputs<'b> {
    builder: &'b Builder,
    words: Local,
}

impl<'b> Outputs<'b> {
    pub fn new(builder: &'b Builder) -> Self {
        Outputs { builder, words: builder.local(Component::COUNT) }
    }

    fn get(self, component: Component, ty: Type) -> Val<'b> {
        self.builder.get(self.words, component.0, Type::F32).bitcast(ty)
    }

    pub fn load(self, slot: Slot, ty: Type) -> Option<Val<'b>> {
        Some(self.get(Component::of(slot)?, ty))
    }

    pub fn store(self, slot: Slot, value: Val<'b>) {
        if let Some(component) = Component::of(slot) {
            self.set(component, value);
        }
    }

    pub fn set(self, component: Component, value: Val<'b>) {
        self.builder.set(self.words, component.0, value.bitcast(Type::F32));
    }

    fn position(self) -> [Val<'b>; 4] {
        std::array::from_fn(|axis| self.get(Component::POSITION.element(axis as u32), Type::F32))
    }

    /// Reads one of the tables in [`StateData`], for this vertex's viewport.
    fn viewport(self, varyings: Varyings, table: usize, row: usize) -> Val<'b> {
        let state = AbiStruct(argument(self.builder, offset_of!(StageArgs, draw)))
            .follow(offset_of!(DrawData, state));
        let index = match varyings.contains(Component::VIEWPORT_INDEX) {
            true => self.get(Component::VIEWPORT_INDEX, Type::I32) & (VIEWPORT_SLOTS - 1),
            false => self.builder.int(0),
        };
        state.lookup(table + row * size_of::<PerViewport>(), index, Type::F32)
    }

    /// Computes the vertex's outcode. Each test is written so that a NaN fails it.
    pub fn outcode(self, Emitted { varyings, projection }: Emitted) -> Val<'b> {
        let Some(depth_clip) = projection else { return self.builder.int(0) };
        let [x, y, z, w] = self.position();
        let mut code = self.builder.int(0);
        let mut require = |bit: u32, inside: Val<'b>| code = inside.select(code, code | 1u32 << bit);
        for (side, axis) in [x, x, y, y].into_iter().enumerate() {
            let bound = self.viewport(varyings, offset_of!(StateData, guard_band), side) * w;
            require(
                outcode::GUARD_BAND + side as u32,
                if side % 2 == 0 { axis.ge(bound) } else { axis.le(bound) },
            );
        }
        if depth_clip != DepthClip::None {
            require(outcode::NEAR, z.ge(if depth_clip == DepthClip::ZeroToOne { w.like(0.0) } else { -w }));
            require(outcode::FAR, z.le(w));
        }
        // An infinite x or y passes its own test if w is huge, but here it gives a NaN.
        let w = x.fma(0.0, y.fma(0.0, w));
        require(outcode::EYE, w.ge(outcode::LEAST_W) & w.lt(f32::INFINITY));
        let distances = [
            (Component::CLIP_DISTANCE, outcode::CLIP_DISTANCES),
            (Component::CULL_DISTANCE, outcode::CULL_DISTANCES),
        ];
        for (first, first_bit) in distances {
            for index in (0..MAX_CLIP_AND_CULL_DISTANCES as u32)
                .filter(|&index| varyings.contains(first.element(index)))
            {
                require(first_bit + index, self.get(first.element(index), Type::F32).ge(0.0));
            }
        }
        code
    }

    /// Writes the vertex's record at `offset`.
    pub fn write(self, Emitted { varyings, projection }: Emitted, records: Memory<'b>, offset: Val<'b>) {
        let position = self.position();
        let inverse_w = position[3].like(1.0) / position[3];
        let [x, y, z] = std::array::from_fn(|axis| {
            let table = |field| self.viewport(varyings, field, axis);
            // Depth is divided, so that z = w lands exactly on the far plane.
            let normalized = if axis == 2 { position[2] / position[3] } else { position[axis] * inverse_w };
            normalized.fma(table(offset_of!(StateData, scale)), table(offset_of!(StateData, offset)))
        });
        let [x, y] = [x, y].map(|axis| axis.to_nearest_int().bitcast(Type::F32));

        let mut words: SmallVec<[Val; 32]> =
            if projection.is_some() { [x, y, z, inverse_w] } else { position }
                .into_iter()
                .chain(position)
                .collect();
        words.extend(varyings.iter().map(|component| self.get(component, Type::F32)));
        words.resize(varyings.stride() as usize / 4, position[3]);
        for (row, words) in words.chunks(4).enumerate() {
            records.store(offset + 16 * row, words);
        }
    }
}
