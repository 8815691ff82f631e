//! Interpolation, and the built-in inputs of a fragment shader.
//!
//! Whatever comes from a primitive or a vertex is read here, before the shader, while all four lanes of each quad are
//! active. What the shader then does not use is dead code.

use std::convert::identity;
use std::mem::offset_of;

use rustc_hash::FxHashMap;
use spirv::BuiltIn;

use super::area::FragmentArea;
use super::coverage::{Coverage, Locations, Samples};
use super::{FragmentKey, Quads, VertexOrder};
use crate::jit::{Type, Val};
use crate::kernel::abi::{Interpolants, Primitive, PrimitiveFlags, StateData, Weight};
use crate::kernel::varyings::Component;
use crate::spirv::environment::{InterpolateAt, Slot};

/// A place in the fragment, from its upper left corner.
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

fn changes([first, second, third]: [Val<'_>; 3]) -> Attribute<'_> {
    [first, second - first, third - first]
}

/// The interpolated and built-in inputs of the fragment in each lane.
pub struct FragmentInputs<'b> {
    /// The fragment's pixel, or the first of its pixels.
    pub pixel: [Val<'b>; 2],
    samples: u32,
    locations: Locations<'b>,
    corner: [Val<'b>; 2],
    depth: LanePlane<'b>,
    inverse_w: LanePlane<'b>,
    /// The primitive's [`Interpolants`], each with its vertex's w.
    weights: [(LanePlane<'b>, Val<'b>); 2],
    /// Where most inputs are interpolated, and w there, if there is a quicker way to it than dividing.
    usual_w: Option<(PixelOffset<'b>, Val<'b>)>,
    area: Option<FragmentArea<'b>>,
    centre: PixelOffset<'b>,
    centroid: PixelOffset<'b>,
    flags: Val<'b>,
    attributes: FxHashMap<Slot, Attribute<'b>>,
    values: FxHashMap<Slot, Val<'b>>,
    vertex_order: Option<VertexOrder>,
    /// The inputs that are not interpolated, with their value at each of the primitive's vertices.
    per_vertex: FxHashMap<Slot, [Val<'b>; 3]>,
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
        let (centre, locations) = (
            quads.area.map_or([builder.float(0.5); 2], |area| area.size.centre()),
            Locations::new(quads, key),
        );
        let mut inputs = FragmentInputs {
            pixel: quads.pixel(),
            samples: count,
            locations,
            corner: quads.relative_position(),
            depth: LanePlane::load(quads, offset_of!(Primitive, depth)),
            inverse_w: LanePlane::load(quads, offset_of!(Primitive, inverse_w)),
            weights: [0, 1].map(|index| {
                let weight = offset_of!(Primitive, interpolants) + index * size_of::<Weight>();
                (LanePlane::load(quads, weight), quads.primitive(weight + offset_of!(Weight, w), Type::F32))
            }),
            usual_w: None,
            area: quads.area,
            centre,
            centroid: match quads.area {
                Some(area) => area.centroid(locations),
                None if count == 1 => centre,
                None => locations.centroid(quads.coverage),
            },
            flags: quads.primitive(offset_of!(Primitive, flags), Type::I32),
            attributes: FxHashMap::default(),
            values: FxHashMap::default(),
            vertex_order: key.vertex_order,
            per_vertex: FxHashMap::default(),
        };
        let (sample, place) = match samples {
            Samples::One(sample) => (sample, locations.of(sample)),
            Samples::All(_) => (builder.int(0), centre),
        };
        inputs.usual_w = quads.is_uniform.then(|| (place, inputs.w_of_one_primitive(place)));

        for &slot in slots {
            let word = Component::of(slot).and_then(|component| key.varyings.word(component));
            if slot.qualifiers().per_vertex {
                inputs.per_vertex.extend(word.map(|word| (slot, quads.attribute(word as usize, identity))));
                continue;
            }
            let built_in = match slot {
                Slot::BuiltIn { name, element } => {
                    inputs.built_in(quads, name, element as usize, sample, place, covered)
                }
                Slot::User { .. } | Slot::Barycentric { .. } => None,
            };
            let value = built_in.or_else(|| {
                inputs.attributes.extend(word.map(|word| (slot, quads.attribute(word as usize, changes))));
                inputs.interpolate(slot, if slot.qualifiers().centroid { inputs.centroid } else { place })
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
            (BuiltIn::FullyCoveredEXT, _) => quads.is_inner,
            (BuiltIn::SampleId, _) => sample,
            (BuiltIn::SamplePosition, 0 | 1) => place[element],
            (BuiltIn::SampleMask, 0) => {
                self.area.map_or_else(|| covered.mask(self.samples), |area| area.mask)
            }
            (BuiltIn::ShadingRateKHR, _) => self.area?.size.code(),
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

    /// The weights of the primitive's second and third vertex.
    fn weights_at(&self, place: PixelOffset<'b>, no_perspective: bool) -> [Val<'b>; 2] {
        let position = self.position(place);
        let known =
            self.usual_w.filter(|(usual, _)| usual.each_ref().map(Val::id) == place.each_ref().map(Val::id));
        let w = known.map_or_else(|| place[0].like(1.0) / self.inverse_w.at(position), |(_, w)| w);
        self.weights.map(|(plane, own_w)| plane.at(position) * if no_perspective { own_w } else { w })
    }

    fn interpolate(&self, slot: Slot, place: PixelOffset<'b>) -> Option<Val<'b>> {
        let qualifiers = slot.qualifiers();
        let weights = || self.weights_at(place, qualifiers.no_perspective);
        if let Slot::Barycentric { vertex, .. } = slot {
            return Some(self.vertex_order?.weight(weights(), vertex as usize));
        }
        let [first, to_second, to_third] = *self.attributes.get(&slot)?;
        if qualifiers.flat || qualifiers.per_primitive {
            return Some(first);
        }
        let [second, third] = weights();
        Some(to_third.fma(third, to_second.fma(second, first)))
    }

    pub fn at_vertex(&self, slot: Slot, vertex: Val<'b>) -> Option<Val<'b>> {
        Some(self.vertex_order?.value(*self.per_vertex.get(&slot)?, vertex))
    }

    pub fn get(&self, slot: Slot) -> Option<Val<'b>> {
        self.values.get(&slot).copied()
    }

    pub fn get_at(&self, slot: Slot, at: InterpolateAt<'b>) -> Option<Val<'b>> {
        let place = match at {
            InterpolateAt::Centroid => self.centroid,
            InterpolateAt::Sample(sample) => match self.area {
                Some(area) => area.size.place_of(sample, self.locations),
                None => self.locations.of(sample),
            },
            InterpolateAt::Offset(offset) => [0, 1].map(|axis| offset[axis] + self.centre[axis]),
        };
        self.interpolate(slot, place)
    }

    pub fn depth_at(&self, sample: Val<'b>) -> Val<'b> {
        self.depth.at(self.position(self.locations.of(sample)))
    }

    /// About how much of the pixel a smooth line covers: the part across the line, times the part along it.
    pub fn line_coverage(&self) -> Val<'b> {
        let (distance, faded) = self.weights[Interpolants::LINE_DISTANCE];
        let centre = self.position([faded.like(0.5); 2]);
        let across = faded - distance.at(centre).abs();
        if self.vertex_order.is_some() {
            // The vertices are then those from before clipping, which may lie behind the eye and have no place on the screen.
            return across.clamp(0.0, 1.0);
        }
        // The second vertex's weight without perspective goes from zero to one, so its slope gives the length.
        let (weight @ LanePlane([dx, dy, _]), own_w) = self.weights[0];
        let slope = (dx * own_w).fma(dx * own_w, (dy * own_w) * (dy * own_w)).sqrt();
        let length = faded.like(1.0) / slope;
        let place = weight.at(centre) * own_w * length;
        let along = (place + 0.5).min(length) - (place - 0.5).max(0.0);
        across.clamp(0.0, 1.0) * along.clamp(0.0, 1.0)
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
