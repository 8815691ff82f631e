//! The set-up kernel: culling, bounds and planes for a vector of filled triangles at a time.
//!
//! Its arguments are [`SetupArgs`]. A draw's other primitives are set up one by one, in
//! `draw/setup/planes.rs`, with the same arithmetic: a triangle's depths must not depend on which of the two it meets.

use std::mem::offset_of;

use super::abi::{
    Outline, Primitive, PrimitiveFlags, SetupArgs, SetupCall, SetupRules, Shape, VertexHead, Weight, outcode,
};
use super::tile::BLOCK_SIZE;
use super::{AbiStruct, argument};
use crate::device::limits::SUB_PIXEL_BITS;
use crate::jit::ir::{Convert, Function};
use crate::jit::{Builder, Memory, Stability, Type, Val};

const SUB_PIXELS: u32 = 1 << SUB_PIXEL_BITS;

type Xy<'b> = [Val<'b>; 2];

/// One corner of the triangle in each lane.
#[derive(Clone, Copy)]
struct LaneCorner<'b> {
    /// The offset of the corner's vertex record from the first record.
    offset: Val<'b>,
    xy: Xy<'b>,
    z: Val<'b>,
    inverse_w: Val<'b>,
}

fn double(value: Val<'_>) -> Val<'_> {
    value.convert(
        if value.ty().is_float() { Convert::FloatToFloat } else { Convert::SignedToFloat },
        Type::F64,
    )
}

fn single(value: Val<'_>) -> Val<'_> {
    value.convert(Convert::FloatToFloat, Type::F32)
}

pub fn build(lanes: u32) -> Function {
    let builder = Builder::new("set-up", lanes);
    let (rules, call) = (
        AbiStruct(argument(&builder, offset_of!(SetupArgs, rules))),
        AbiStruct(argument(&builder, offset_of!(SetupArgs, call))),
    );
    let array = |field| Memory::unchecked(rules.address(field), Stability::Constant);
    let field = |field| Memory::unchecked(call.0 + field, Stability::Mutable);
    builder.count(builder.int(0), call.int(offset_of!(SetupCall, count)), lanes, |first| {
        let triangle = first + builder.lane_index();
        let report =
            |set, members: Val<'_>| field(set).store_narrow(first >> 3, lanes as u8 / 8, members.ballot());

        let slots = field(offset_of!(SetupCall, slots)).load_vector(triangle * 12, Type::I32, 3);
        let last_provokes = rules.int(offset_of!(SetupRules, last_provokes)).ne(0);
        let slots = [0, 1, 2].map(|corner| last_provokes.select(slots[(corner + 2) % 3], slots[corner]));
        let [in_all, in_any] = [(); 2].map(|()| builder.variable(builder.int(0)));
        builder.when(rules.int(offset_of!(SetupRules, any_outcode)).ne(0), || {
            let [a, b, c] =
                slots.map(|slot| array(offset_of!(SetupRules, outcodes)).load(slot << 2, Type::I32));
            in_all.set(a & b & c);
            in_any.set(a | b | c);
        });
        let corners = slots.map(|slot| {
            let offset = slot * rules.int(offset_of!(SetupRules, stride));
            let window = array(offset_of!(SetupRules, records)).load_vector(offset, Type::I32, 4);
            let [z, inverse_w] = [window[2], window[3]].map(|word| word.bitcast(Type::F32));
            LaneCorner { offset, xy: [window[0], window[1]], z, inverse_w }
        });
        let is_deep =
            corners[1].inverse_w.max(corners[2].inverse_w).gt(corners[0].inverse_w * SetupCall::DEEP);
        let shape = Triangle::new(rules, corners);
        let is_degenerate =
            single(shape.area).eq(0.0) & rules.int(offset_of!(SetupRules, keeps_degenerate)).ne(0);
        let (survives, is_clipped) =
            (in_all.get().eq(0), (in_any.get() & outcode::CLIPPED).ne(0) | is_deep | is_degenerate);
        report(offset_of!(SetupCall, whole), survives & !is_clipped);
        report(offset_of!(SetupCall, clipped), survives & is_clipped);

        let is_drawn = builder.variable(survives & !is_clipped & shape.is_visible());
        builder.when(is_drawn.get().any(), || {
            let mask = builder.variable(builder.int(0));
            builder.when((is_drawn.get() & shape.is_small).any(), || mask.set(shape.small_mask()));
            is_drawn.set(is_drawn.get() & (!shape.is_small | mask.get().ne(0)));
            let id = call.int(offset_of!(SetupCall, first_id))
                + triangle * rules.int(offset_of!(SetupRules, id_step));
            for (row, words) in shape.primitive(id, mask.get()).chunks(4).enumerate() {
                let offset = triangle * size_of::<Primitive>() + 16 * row;
                field(offset_of!(SetupCall, primitives)).store(offset, words);
            }
        });
        report(offset_of!(SetupCall, drawn), is_drawn.get());
    });
    builder.finish()
}

/// The triangle in each lane, with what culling and set-up both need of it.
struct Triangle<'b> {
    rules: AbiStruct<'b>,
    corners: [LaneCorner<'b>; 3],
    /// The vectors from the first corner to the second and to the third, as doubles.
    sides: [Xy<'b>; 2],
    /// Twice the area. A double holds it exactly.
    area: Val<'b>,
    is_clockwise: Val<'b>,
    /// The first pixel of the bounds, and one past the last.
    bounds: [Xy<'b>; 2],
    is_small: Val<'b>,
}

impl<'b> Triangle<'b> {
    fn new(rules: AbiStruct<'b>, corners: [LaneCorner<'b>; 3]) -> Self {
        let sides = [1, 2].map(|to| [0, 1].map(|axis| double(corners[to].xy[axis] - corners[0].xy[axis])));
        let area = sides[0][0] * sides[1][1] - sides[0][1] * sides[1][0];
        let [first_sample, last_sample] =
            [0, 4].map(|end| rules.int(offset_of!(SetupRules, sample_reach) + end));
        let pixel_at_or_after = |position: Val<'b>| (position + (SUB_PIXELS - 1)).sar(SUB_PIXEL_BITS);
        let [across, down] = [0, 1].map(|axis| {
            let [a, b, c] = corners.map(|corner| corner.xy[axis]);
            [a.min(b).min(c) - last_sample, a.max(b).max(c) - first_sample].map(pixel_at_or_after)
        });
        let scissor = |side: usize| rules.int(offset_of!(SetupRules, scissor) + 4 * side);
        let size = (across[1] - across[0]).max(down[1] - down[0]);
        Triangle {
            rules,
            corners,
            sides,
            area,
            is_clockwise: single(area).gt(0.0),
            bounds: [
                [across[0].max(scissor(0)), down[0].max(scissor(1))],
                [across[1].min(scissor(2)), down[1].min(scissor(3))],
            ],
            is_small: size.le(BLOCK_SIZE) & first_sample.eq(last_sample),
        }
    }

    /// The entry for the triangle's winding, of a field that has one for each.
    fn by_winding(&self, field: usize) -> Val<'b> {
        self.is_clockwise.select(self.rules.int(field + 4), self.rules.int(field))
    }

    fn is_visible(&self) -> Val<'b> {
        let [start, end] = self.bounds;
        let is_kept = self.by_winding(offset_of!(SetupRules, is_culled)).eq(0);
        single(self.area).ne(0.0) & is_kept & start[0].lt(end[0]) & start[1].lt(end[1])
    }

    fn clockwise(&self) -> [Xy<'b>; 3] {
        let [a, b, c] = self.corners.map(|corner| corner.xy);
        let pick =
            |one: Xy<'b>, other: Xy<'b>| [0, 1].map(|axis| self.is_clockwise.select(one[axis], other[axis]));
        [pick(a, c), b, pick(c, a)]
    }

    /// Gives the [`Outline::coverage_mask`] of a small triangle. So close to the corners, the edge functions fit in 32 bits.
    fn small_mask(&self) -> Val<'b> {
        let ([start, end], corners) = (self.bounds, self.clockwise());
        let centre = start.map(|pixel| (pixel << SUB_PIXEL_BITS) + SUB_PIXELS / 2);
        let edges = [0, 1, 2].map(|index| {
            let (from, to) = (corners[index], corners[(index + 1) % 3]);
            let (dx, dy) = (from[1] - to[1], to[0] - from[0]);
            // The top-left rule. This is negative unless the edge owns the samples on it.
            let ownership = (dx << 16) + dy - 1;
            let value = dx * (centre[0] - from[0]) + dy * (centre[1] - from[1]) + ownership.sar(31);
            (value.sar(SUB_PIXEL_BITS), [dx, dy])
        });
        let advance =
            |values: [Val<'b>; 3], axis: usize| [0, 1, 2].map(|edge| values[edge] + edges[edge].1[axis]);
        let (mut outside, mut row) = (start[0].like(0), edges.map(|edge| edge.0));
        for y in 0..BLOCK_SIZE {
            let mut values = row;
            for x in 0..BLOCK_SIZE {
                outside = outside | (values[0] | values[1] | values[2]).sar(31) & 1u32 << (8 * y + x);
                values = advance(values, 0);
            }
            row = advance(row, 1);
        }
        let [width, height] = [0, 1].map(|axis| end[axis] - start[axis]);
        let one_row = (width.like(1) << width) - 1;
        let row_starts = height.like(0x0101_0101) >> (height.like(32) - (height << 3));
        !outside & (one_row * row_starts)
    }

    /// Depth, each weight over w, and one over w: each as a [`super::abi::PlaneEquation`].
    fn planes(&self, origin: Xy<'b>) -> [[Val<'b>; 3]; 4] {
        let scale = self.area.like(SUB_PIXELS) / self.area;
        let [to_second, to_third] = self.sides.map(|side| side.map(|length| length * scale));
        let (of_second, of_third) = ([to_third[1], -to_third[0]], [-to_second[1], to_second[0]]);
        let slopes = |[first, second, third]: [Val<'b>; 3]| {
            [0, 1].map(|axis| (second - first) * of_second[axis] + (third - first) * of_third[axis])
        };
        let [x, y] = [0, 1].map(|axis| {
            double((origin[axis] << SUB_PIXEL_BITS) - self.corners[0].xy[axis])
                * (1.0 / f64::from(SUB_PIXELS))
        });
        let plane = |first: Val<'b>, [dx, dy]: Xy<'b>| [dx, dy, first + dx * x + dy * y].map(single);
        let weight =
            |inverse_w: Val<'b>, slopes: Xy<'b>| plane(x.like(-0.0), slopes.map(|slope| inverse_w * slope));

        let (z, inverse_w) =
            (self.corners.map(|it| double(it.z)), self.corners.map(|it| double(it.inverse_w)));
        [
            plane(z[0] + double(self.depth_bias(slopes(z))), slopes(z)),
            weight(inverse_w[1], of_second),
            weight(inverse_w[2], of_third),
            plane(inverse_w[0], slopes(inverse_w)),
        ]
    }

    fn depth_bias(&self, slopes: Xy<'b>) -> Val<'b> {
        let (rules, builder) = (self.rules, self.area.builder());
        let bias = builder.variable(builder.float(0.0));
        builder.when(rules.int(offset_of!(SetupRules, has_bias)).ne(0), || {
            let [a, b, c] = self.corners.map(|corner| corner.z.abs());
            let last_place =
                (a.max(b).max(c).bits() & f32::INFINITY.to_bits()).bitcast(Type::F32) * f32::EPSILON;
            let fixed = rules.float(offset_of!(SetupRules, depth_resolution));
            let [in_x, in_y] = slopes.map(|slope| single(slope).abs());
            let offset = in_x.max(in_y) * rules.float(offset_of!(SetupRules, slope_factor))
                + fixed.ne(0.0).select(fixed, last_place)
                    * rules.float(offset_of!(SetupRules, constant_factor));
            let [least, greatest] = [0, 4].map(|end| rules.float(offset_of!(SetupRules, bias_range) + end));
            bias.set(offset.clamp(least, greatest) - rules.float(offset_of!(SetupRules, step_bias)));
        });
        bias.get()
    }

    /// The words of a [`Primitive`].
    fn primitive(&self, id: Val<'b>, small_mask: Val<'b>) -> [Val<'b>; size_of::<Primitive>() / 4] {
        let (rules, mut words) = (self.rules, [id; _]);
        let mut put = |field: usize, values: &[Val<'b>]| {
            values.iter().zip(field / 4..).for_each(|(value, word)| words[word] = value.bits())
        };
        let pack = |[x, y]: Xy<'b>| x | y << 16;

        let mut outline = self.clockwise();
        let mask = &mut outline.as_flattened_mut()[Outline::COVERAGE_MASK_WORD];
        *mask = self.is_small.select(small_mask, *mask);
        put(offset_of!(Primitive, outline), outline.as_flattened());
        put(offset_of!(Primitive, bounds), &self.bounds.map(pack));
        let flags = self.by_winding(offset_of!(SetupRules, flags));
        let as_small = flags | (Shape::Small as u32) << (8 * offset_of!(PrimitiveFlags, shape));
        put(offset_of!(Primitive, flags), &[self.is_small.select(as_small, flags)]);
        put(offset_of!(Primitive, draw), &[rules.int(offset_of!(SetupRules, draw))]);
        put(offset_of!(Primitive, id), &[id]);

        let records = Memory::unchecked(rules.address(offset_of!(SetupRules, records)), Stability::Constant);
        for (index, corner) in self.corners.iter().enumerate() {
            let address = records.base + corner.offset.widen();
            put(offset_of!(Primitive, vertices) + 8 * index, &[address.narrow(), (address >> 32).narrow()]);
        }
        let origin = self.bounds[0].map(|pixel| pixel & !(BLOCK_SIZE - 1));
        put(offset_of!(Primitive, origin), &[pack(origin)]);
        let [depth, weights @ .., inverse_w] = self.planes(origin);
        put(offset_of!(Primitive, depth), &depth);
        put(offset_of!(Primitive, inverse_w), &inverse_w);
        for (index, [dx, dy, at_origin]) in weights.into_iter().enumerate() {
            let w = records
                .load(self.corners[index + 1].offset + offset_of!(VertexHead, position) + 12, Type::F32);
            put(offset_of!(Primitive, interpolants) + index * size_of::<Weight>(), &[dx, dy, at_origin, w]);
        }
        words
    }
}
