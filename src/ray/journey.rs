//! One ray's way through a scene, in steps: the chapter "Ray Traversal".

use std::hint::select_unpredictable;

use ash::vk::GeometryInstanceFlagsKHR as InstanceFlags;
use spirv::RayFlags;

use super::layout::{InstanceRecord, Link, OPAQUE, PrimitiveKind, Structure};
use super::query::{self, LaneColumn, hit, phase};
use super::triangle::Shear;
use super::walk::{BlockView, BoxesMet, Ray, Walk};
use crate::resource::AddressSpace;
use crate::simd::Simd;

/// The structures that have been opened lately, by address. Opening one checks its range, which takes longer.
pub struct OpenStructures<'a> {
    space: &'a AddressSpace,
    entries: [(u64, Option<Structure<'a>>); 8],
}

impl<'a> OpenStructures<'a> {
    /// # Safety
    /// Nothing writes or frees a structure that is opened through the result, while that lives.
    pub unsafe fn new(space: &'a AddressSpace) -> Self {
        Self { space, entries: [(0, None); _] }
    }

    #[inline(always)]
    fn get(&mut self, address: u64) -> Option<Structure<'a>> {
        let entry = &mut self.entries[(address.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 61) as usize];
        if entry.0 != address {
            // SAFETY: the maker of this list vouches for the structure.
            *entry = (address, unsafe { Structure::open(self.space, address) });
        }
        entry.1
    }
}

/// What a ray does next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NextStep {
    Boxes,
    /// The ray has met the box of an instance, or of procedural geometry.
    Primitive,
    Triangles,
    Crossing,
    Leave,
    /// The ray has ended, or waits at a candidate.
    Idle,
}

/// A ray query that is under way.
#[derive(Clone, Copy, Default)]
pub struct Journey<'a> {
    query: Option<LaneColumn>,
    flags: u32,
    cull_mask: u32,
    t_min: f32,
    t_max: f32,
    instances: &'a [InstanceRecord],
    /// The walks of the top-level structure and of the present instance's.
    walks: [Walk<'a>; 2],
    is_in_instance: bool,
    /// Whether the leaves of the present walk hold triangles, and not boxes.
    has_triangles: bool,
    instance: u32,
    shear: Shear,
}

impl<'a> Journey<'a> {
    #[inline(always)]
    fn walk(&mut self) -> &mut Walk<'a> {
        &mut self.walks[usize::from(self.is_in_instance)]
    }

    /// Gives the step for the block that the present walk has come to.
    #[inline(always)]
    fn at_block(&mut self) -> NextStep {
        let link = self.walk().link;
        let step =
            select_unpredictable(link.is_leaf() & self.has_triangles, NextStep::Triangles, NextStep::Boxes);
        select_unpredictable(link.is_end(), NextStep::Leave, step)
    }

    #[inline(always)]
    fn go_back(&mut self) -> NextStep {
        self.walk().pop();
        self.at_block()
    }

    /// Takes up a query that is new or waits at a candidate. It counts as ended until it comes to another.
    #[inline(always)]
    pub fn begin(&mut self, query: LaneColumn, structures: &mut OpenStructures<'a>) -> NextStep {
        let phase = query.get(query::PHASE);
        query.set(query::PHASE, phase::ENDED);
        (self.t_min, self.t_max) = (query.float(query::T_MIN), query.float(query::COMMITTED + hit::T));
        if !(phase != phase::ENDED && self.t_min <= self.t_max) {
            return NextStep::Idle;
        }
        let scene = structures
            .get(query.wide(query::STRUCTURE))
            .filter(|scene| scene.kind == PrimitiveKind::Instances);
        let (Some(scene), Some(ray)) =
            (scene, Ray::new(query.vector(query::ORIGIN), query.vector(query::DIRECTION)))
        else {
            return NextStep::Idle;
        };
        (self.query, self.flags, self.cull_mask) =
            (Some(query), query.get(query::FLAGS), query.get(query::CULL_MASK));
        (self.instances, self.is_in_instance, self.has_triangles) = (scene.instances(), false, false);
        self.walks[0].start(&scene, ray);
        if phase == phase::NEW {
            return NextStep::Boxes;
        }
        self.walks[0].restore(query, query::TOP_WALK);
        if self.enter(query.get(query::CANDIDATE + hit::INSTANCE), structures).is_some() {
            self.walks[1].restore(query, query::BOTTOM_WALK);
        }
        self.go_back()
    }

    #[inline(always)]
    pub fn test_boxes<S: Simd>(&self, simd: S) -> BoxesMet {
        self.walks[usize::from(self.is_in_instance)].test(simd, self.t_min, self.t_max)
    }

    #[inline(always)]
    pub fn follow_boxes(&mut self, met: BoxesMet) -> NextStep {
        let is_primitive = self.walk().advance(met);
        select_unpredictable(is_primitive, NextStep::Primitive, self.at_block())
    }

    /// Enters the instance whose box the ray has met, or stops at procedural geometry, unless either is culled.
    #[inline(always)]
    pub fn meet_primitive(&mut self, structures: &mut OpenStructures<'a>) -> NextStep {
        let label @ [index, mask] = self.walk().link.words();
        if !self.is_in_instance {
            let is_entered = mask & self.cull_mask != 0 && self.enter(index, structures).is_some();
            return if is_entered { self.at_block() } else { self.go_back() };
        }
        let Some(visit) = self.visit() else { return NextStep::Idle };
        let Some(is_opaque) = visit.opacity(label[1]) else { return self.go_back() };
        visit.describe(query::CANDIDATE, hit::GENERATED, label);
        visit.query.set(query::CANDIDATE + hit::VERTEX_PITCH, 0);
        self.suspend(visit.query, is_opaque)
    }

    /// Starts the walk of an instance, unless the ray can hit nothing there.
    #[inline(always)]
    fn enter(&mut self, index: u32, structures: &mut OpenStructures<'a>) -> Option<()> {
        let record = self.instances.get(index as usize)?;
        let structure = structures.get(Link::from_words(record.structure).0)?;
        let skips = match structure.kind {
            PrimitiveKind::Triangles => RayFlags::SKIP_TRIANGLES_KHR,
            PrimitiveKind::Boxes => RayFlags::SKIP_AAB_BS_KHR,
            PrimitiveKind::Instances => return None,
        };
        let ray = object_ray(record, &self.walks[0].ray).filter(|_| self.flags & skips.bits() == 0)?;
        self.walks[1].start(&structure, ray);
        (self.is_in_instance, self.has_triangles) = (true, structure.kind == PrimitiveKind::Triangles);
        (self.instance, self.shear) = (index, Shear::new(&ray));
        Some(())
    }

    /// Leaves the present instance, or else the scene.
    #[inline(always)]
    pub fn leave(&mut self) -> NextStep {
        (self.is_in_instance, self.has_triangles) = (false, false);
        self.walks[0].pop();
        select_unpredictable(self.walks[0].link.is_end(), NextStep::Idle, NextStep::Boxes)
    }

    /// Finds the triangles of the present leaf that the ray may cross.
    #[inline(always)]
    pub fn test_triangles<S: Simd>(&self, simd: S) -> u16 {
        let Walk { words, link, .. } = self.walks[1];
        let Some(leaf) = BlockView::new(simd, words, link) else { return 0 };
        self.shear.test(simd, &leaf, link.entries())
    }

    #[inline(always)]
    pub fn follow_triangles(&mut self, crossed: u16) -> NextStep {
        let [_, walk] = &mut self.walks;
        walk.pop_unless(crossed != 0, walk.link.with_entries(crossed));
        select_unpredictable(crossed != 0, NextStep::Crossing, self.at_block())
    }

    /// Decides about the first of those triangles. It commits an opaque hit, and stops at any other.
    #[inline(always)]
    pub fn cross_triangle<S: Simd>(&mut self, simd: S) -> NextStep {
        let Walk { words, link, .. } = self.walks[1];
        let (Some(leaf), Some(visit)) = (BlockView::new(simd, words, link), self.visit()) else {
            return NextStep::Idle;
        };
        let (entries, query) = (link.entries(), visit.query);
        let (entry, rest) = (entries.trailing_zeros() as usize, entries & (entries - 1));
        let label = leaf.label(entry);
        if let Some(crossing) = self.shear.cross(&leaf, entry)
            && (self.t_min < crossing.t) & (crossing.t < self.t_max)
            && let (Some(kind), Some(is_opaque)) = (visit.facing(crossing.is_front), visit.opacity(label[1]))
        {
            let first = if is_opaque { query::COMMITTED } else { query::CANDIDATE };
            visit.describe(first, hit::TRIANGLE, label);
            query.set(first + hit::T, crossing.t.to_bits());
            query.set(first + hit::KIND, kind);
            query.set_wide(first + hit::VERTICES, leaf.address(entry));
            query.set(first + hit::VERTEX_PITCH, 4 * link.count() as u32);
            query.set(first + hit::ATTRIBUTES, crossing.barycentrics[0].to_bits());
            query.set(first + hit::ATTRIBUTES + 1, crossing.barycentrics[1].to_bits());
            if !is_opaque {
                self.walks[1].push(rest);
                return self.suspend(query, false);
            }
            if visit.flags.contains(RayFlags::TERMINATE_ON_FIRST_HIT_KHR) {
                return NextStep::Idle;
            }
            self.t_max = crossing.t;
        }
        self.walks[1].pop_unless(rest != 0, link.with_entries(rest));
        select_unpredictable(rest != 0, NextStep::Crossing, self.at_block())
    }

    /// Leaves the query waiting at the candidate that has been written to it.
    fn suspend(&self, query: LaneColumn, is_opaque: bool) -> NextStep {
        query.set(query::IS_OPAQUE, is_opaque.into());
        query.set(query::PHASE, phase::AT_CANDIDATE);
        self.walks[0].save(query, query::TOP_WALK);
        self.walks[1].save(query, query::BOTTOM_WALK);
        NextStep::Idle
    }

    #[inline(always)]
    fn visit(&self) -> Option<InstanceVisit<'a>> {
        let (flags, record) =
            (RayFlags::from_bits_retain(self.flags), self.instances.get(self.instance as usize)?);
        Some(InstanceVisit { query: self.query?, flags, index: self.instance, record })
    }
}

/// Takes a ray into the space of an instance. Shaders get the same numbers from the same operations.
#[inline(always)]
fn object_ray(record: &InstanceRecord, world: &Ray) -> Option<Ray> {
    let ([x, y, z, translation], from, along) = (&record.world_to_object, world.origin, world.direction);
    let (mut origin, mut direction) = ([0.0; 3], [0.0; 3]);
    for row in 0..3 {
        origin[row] =
            z[row].mul_add(from[2], y[row].mul_add(from[1], x[row].mul_add(from[0], translation[row])));
        direction[row] = z[row].mul_add(along[2], y[row].mul_add(along[1], x[row] * along[0]));
    }
    Ray::new(origin, direction)
}

/// One ray inside one instance, whose flags together decide what is culled.
struct InstanceVisit<'a> {
    query: LaneColumn,
    flags: RayFlags,
    index: u32,
    record: &'a InstanceRecord,
}

impl InstanceVisit<'_> {
    #[inline(always)]
    fn has(&self, flag: InstanceFlags) -> bool {
        self.record.record_offset_and_flags >> 24 & flag.as_raw() != 0
    }

    /// Says whether a primitive with this word of a label is opaque. The result is `None` if that culls it.
    #[inline(always)]
    fn opacity(&self, geometry: u32) -> Option<bool> {
        let in_instance = self.has(InstanceFlags::FORCE_OPAQUE)
            | (geometry & OPAQUE != 0) & !self.has(InstanceFlags::FORCE_NO_OPAQUE);
        let is_opaque = self.flags.contains(RayFlags::OPAQUE_KHR)
            | in_instance & !self.flags.contains(RayFlags::NO_OPAQUE_KHR);
        let culling = if is_opaque { RayFlags::CULL_OPAQUE_KHR } else { RayFlags::CULL_NO_OPAQUE_KHR };
        (!self.flags.contains(culling)).then_some(is_opaque)
    }

    /// Gives the hit kind of a face of a triangle, unless it is culled.
    #[inline(always)]
    fn facing(&self, is_front: bool) -> Option<u32> {
        let (kind, culling) = match is_front != self.has(InstanceFlags::TRIANGLE_FLIP_FACING) {
            true => (hit::FRONT_FACE, RayFlags::CULL_FRONT_FACING_TRIANGLES_KHR),
            false => (hit::BACK_FACE, RayFlags::CULL_BACK_FACING_TRIANGLES_KHR),
        };
        (!self.flags.contains(culling) | self.has(InstanceFlags::TRIANGLE_FACING_CULL_DISABLE))
            .then_some(kind)
    }

    /// Writes what hits of every type have, to the rows from `first` on.
    #[inline(always)]
    fn describe(&self, first: u32, hit_type: u32, [primitive, geometry]: [u32; 2]) {
        const LOW_24_BITS: u32 = (1 << 24) - 1;
        let query = self.query;
        query.set(first + hit::TYPE, hit_type);
        query.set(first + hit::PRIMITIVE, primitive);
        query.set(first + hit::GEOMETRY, geometry & !OPAQUE);
        query.set(first + hit::INSTANCE, self.index);
        query.set(first + hit::CUSTOM_INDEX, self.record.custom_index_and_mask & LOW_24_BITS);
        query.set(first + hit::RECORD_OFFSET, self.record.record_offset_and_flags & LOW_24_BITS);
        query.set_wide(first + hit::INSTANCE_ADDRESS, std::ptr::from_ref(self.record) as u64);
    }
}
