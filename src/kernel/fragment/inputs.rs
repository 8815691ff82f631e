//! Interpolation, and the built-in inputs of a fragment shader.
//!
//! Whatever comes from a primitive or a vertex is read here, before the shader, while all four lanes of each quad are
//! active. What the shader then does not use is dead code.

use std::mem::offset_of;

use rustc_hash::FxHashMap;
use spirv::BuiltIn;

use super::coverage::{self, Coverage, Samples};
use super::{FragmentKey, Quads};
use crate::jit::{Type, Val};
use crate::kernel::abi::{Interpolants, Primitive, PrimitiveFlags, StateData, Weight};
use crate::kernel::varyings::Component;
use crate::spirv::environment::{InterpolateAt, Qualifiers, Slot};

/// A place in the pixel, from its upper left corner.
type PixelOffset<'b> = [Val<'b>; 2];

/// A [`crate::kernel::abi::PlaneEquation`] in each lane.
#[derive(Clone, Copy)]
struct LanePlane<'b>([Val<'b>; 3]);

impl<'b> LanePlane<'b> {
    fn load(quads: &Quads<'b>, offset: usize) -> Self {
        LanePlane(std::array::from_fn(|index| quads.primitive(offset + 4 * index, Type::F32)))
    }

    /// The rasterizer evaluates depth in this order too.
    fn at(self, [x, y]: [Val<'b>; 2]) -> Val<'b> {
        let LanePlane([dx, dy, at_origin]) = self;
        dy.fma(y, dx.fma(x, at_origin))
    }
}

/// A component at the first vertex, and its change from there to the other two.
type Attribute<'b> = [Val<'b>; 3];

/// The interpolated and built-in inputs of the fragment in each lane.
pub struct FragmentInputs<'b> {
    samples: u32,
    corner: [Val<'b>; 2],
    depth: LanePlane<'b>,
    inverse_w: LanePlane<'b>,
    /// The primitive's [`Interpolants`], each with its vertex's w.
    weights: [(LanePlane<'b>, Val<'b>); 2],
    /// Where most inputs are interpolated, and w there, if there is a quicker way to it than dividing.
    usual_w: Option<(PixelOffset<'b>, Val<'b>)>,
    centroid: PixelOffset<'b>,
    flags: Val<'b>,
    attributes: FxHashMap<Slot, Attribute<'b>>,
    values: FxHashMap<Slot, Val<'b>>,
}

impl<'b> FragmentInputs<'b> {
    pub fn new(
        quads: &Quads<'b>,
        key: &FragmentKey,
        samples: Samples<'b>,
        covered: Coverage<'b>,
        slots: &[Slot],
    ) -> Self {
        let (builder, count) = (quads.builder, key.layout.samples);
        let centre = [builder.float(0.5); 2];
        let mut inputs = FragmentInputs {
            samples: count,
            corner: quads.relative_position(),
            depth: LanePlane::load(quads, offset_of!(Primitive, depth)),
            inverse_w: LanePlane::load(quads, offset_of!(Primitive, inverse_w)),
            weights: [0, 1].map(|index| {
                let weight = offset_of!(Primitive, interpolants) + index * size_of::<Weight>();
                (LanePlane::load(quads, weight), quads.primitive(weight + offset_of!(Weight, w), Type::F32))
            }),
            usual_w: None,
            centroid: if count == 1 { centre } else { quads.coverage.centroid(count) },
            flags: quads.primitive(offset_of!(Primitive, flags), Type::I32),
            attributes: FxHashMap::default(),
            values: FxHashMap::default(),
        };
        let (sample, place) = match samples {
            Samples::One(sample) => (sample, coverage::location(sample, count)),
            Samples::All(_) => (builder.int(0), centre),
        };
        inputs.usual_w = quads.is_uniform.then(|| (place, inputs.w_of_one_primitive(place)));

        for &slot in slots {
            let built_in = match slot {
                Slot::BuiltIn { name, element } => {
                    inputs.built_in(quads, name, element as usize, sample, place, covered)
                }
                Slot::User { .. } => None,
            };
            let word = Component::of(slot).and_then(|component| key.varyings.word(component));
            let value = built_in.or_else(|| {
                inputs.attributes.insert(slot, quads.attribute(word? as usize));
                inputs.interpolate(slot, if qualifiers(slot).centroid { inputs.centroid } else { place })
            });
            inputs.values.extend(value.map(|value| (slot, value)));
        }
        inputs
    }

    fn built_in(
        &self,
        quads: &Quads<'b>,
        name: BuiltIn,
        element: usize,
        sample: Val<'b>,
        place: PixelOffset<'b>,
        covered: Coverage<'b>,
    ) -> Option<Val<'b>> {
        let position = self.position(place);
        Some(match (name, element) {
            (BuiltIn::FragCoord, 0) => (quads.position & 0xffff).to_float() + place[0],
            (BuiltIn::FragCoord, 1) => (quads.position >> 16).to_float() + place[1],
            (BuiltIn::FragCoord, 2) => {
                self.depth.at(position) + quads.state.float(offset_of!(StateData, step_bias))
            }
            (BuiltIn::FragCoord, 3) => self.inverse_w.at(position),
            (BuiltIn::PointCoord, 0 | 1) => self.weights[element].0.at(position),
            (BuiltIn::FrontFacing, _) => !self.is_back_facing(),
            (BuiltIn::SampleId, _) => sample,
            (BuiltIn::SamplePosition, 0 | 1) => place[element],
            (BuiltIn::SampleMask, 0) => covered.mask(self.samples),
            (BuiltIn::PrimitiveId, _) => quads.primitive(offset_of!(Primitive, id), Type::I32),
            (BuiltIn::Layer, _) => self.target() & ((1 << PrimitiveFlags::LAYER_BITS) - 1),
            (BuiltIn::ViewportIndex, _) => self.viewport(),

            _ => return crate::kernel::draw_parameter(quads.builder, name),
        })
    }

    fn position(&self, place: PixelOffset<'b>) -> [Val<'b>; 2] {
        [0, 1].map(|axis| self.corner[axis] + place[axis])
    }

    /// A primitive with no perspective, as in every user interface, has one w, and that is worked out before the loop.
    fn w_of_one_primitive(&self, place: PixelOffset<'b>) -> Val<'b> {
        let LanePlane([dx, dy, at_origin]) = self.inverse_w;
        let (builder, one) = (dx.builder(), dx.like(1.0));
        let w = builder.variable(one / at_origin);
        builder.when(!(dx.eq(0.0) & dy.eq(0.0) & at_origin.gt(0.0)), || {
            w.set(one / self.inverse_w.at(self.position(place)))
        });
        w.get()
    }

    fn interpolate(&self, slot: Slot, place: PixelOffset<'b>) -> Option<Val<'b>> {
        let ([first, to_second, to_third], qualifiers) = (*self.attributes.get(&slot)?, qualifiers(slot));
        if qualifiers.flat || qualifiers.per_primitive {
            return Some(first);
        }
        let position = self.position(place);
        let known =
            self.usual_w.filter(|(usual, _)| usual.each_ref().map(Val::id) == place.each_ref().map(Val::id));
        let w = known.map_or_else(|| first.like(1.0) / self.inverse_w.at(position), |(_, w)| w);
        let [second, third] = self
            .weights
            .map(|(plane, own_w)| plane.at(position) * if qualifiers.no_perspective { own_w } else { w });
        Some(to_third.fma(third, to_second.fma(second, first)))
    }

    pub fn get(&self, slot: Slot) -> Option<Val<'b>> {
        self.values.get(&slot).copied()
    }

    pub fn get_at(&self, slot: Slot, at: InterpolateAt<'b>) -> Option<Val<'b>> {
        let place = match at {
            InterpolateAt::Centroid => self.centroid,
            InterpolateAt::Sample(sample) => coverage::location(sample, self.samples),
            InterpolateAt::Offset(offset) => offset.map(|axis| axis + 0.5),
        };
        self.interpolate(slot, place)
    }

    pub fn depth_at(&self, sample: Val<'b>) -> Val<'b> {
        self.depth.at(self.position(coverage::location(sample, self.samples)))
    }

    /// About how much of the pixel a smooth line covers.
    pub fn line_coverage(&self) -> Val<'b> {
        let (distance, faded) = self.weights[Interpolants::LINE_DISTANCE];
        (faded - distance.at(self.position([faded.like(0.5); 2])).abs()).clamp(0.0, 1.0)
    }

    pub fn is_back_facing(&self) -> Val<'b> {
        (self.flags & 1u32 << (8 * offset_of!(PrimitiveFlags, back_facing))).ne(0)
    }

    fn target(&self) -> Val<'b> {
        self.flags >> (8 * offset_of!(PrimitiveFlags, target))
    }

    pub fn viewport(&self) -> Val<'b> {
        self.target() >> PrimitiveFlags::LAYER_BITS
    }
}

fn qualifiers(slot: Slot) -> Qualifiers {
    match slot {
        Slot::User { qualifiers, .. } => qualifiers,
        Slot::BuiltIn { .. } => Qualifiers::default(),
    }
}
