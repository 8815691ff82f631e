//! Casting rays with a query, and what testing each triangle in doubles says that they hit.

use std::array;

use ash::vk;
use bytemuck::{Pod, Zeroable};
use fastrand::Rng;
use harness::extensions::{self, Extension};
use harness::{Binding, Gpu, Instance, Options, Shader, Structure};

use super::options_with;

pub type Triangle = [[f32; 3]; 3];

pub fn ray_options<'a>(extensions: &'a [&'static Extension]) -> Options<'a> {
    Options { version: vk::API_VERSION_1_2, ..options_with(extensions) }
}

pub fn query_gpu() -> Gpu {
    Gpu::new(ray_options(&[extensions::RAY_QUERY]))
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Ray {
    pub origin: [f32; 3],
    pub flags: u32,
    pub direction: [f32; 3],
    pub mask: u32,
}

impl Ray {
    pub fn new(origin: [f32; 3], direction: [f32; 3]) -> Self {
        Self { origin, flags: 0, direction, mask: 0xff }
    }
}

#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
pub struct Hit {
    /// The distance, which is [`FAR`] for a miss.
    pub t: f32,
    pub barycentrics: [f32; 2],
    pub is_front: u32,
    /// The indices of the instance, the geometry and the primitive.
    pub indices: [u32; 3],
    /// How many times the query stopped at a candidate.
    pub candidates: u32,
}

/// The end of every ray.
pub const FAR: f32 = 1000.0;

/// The declarations of the bindings of [`cast_with`].
pub const BINDINGS: &str = "
    struct Ray { vec3 origin; uint flags; vec3 direction; uint mask; };
    struct Hit { float t, u, v; uint is_front, instance, geometry, primitive, candidates; };
    layout(binding = 0) uniform accelerationStructureEXT scene;
    layout(binding = 1) readonly buffer Rays { Ray rays[]; };
    layout(binding = 2) buffer Hits { Hit hits[]; };";

/// Casts rays, and confirms each candidate.
pub fn cast(gpu: &Gpu, scene: &Structure, rays: &[Ray]) -> Vec<Hit> {
    cast_with(gpu, scene, rays, "rayQueryConfirmIntersectionEXT(query);")
}

/// Casts rays, and runs some GLSL at each candidate.
pub fn cast_with(gpu: &Gpu, scene: &Structure, rays: &[Ray], at_candidate: &str) -> Vec<Hit> {
    let source = format!(
        "{BINDINGS}
        layout(local_size_x = 32) in;
        void main() {{
            if (gl_GlobalInvocationID.x >= rays.length()) return;
            Ray ray = rays[gl_GlobalInvocationID.x];
            Hit hit = Hit({FAR}, 0, 0, 0, 0, 0, 0, 0);
            rayQueryEXT query;
            rayQueryInitializeEXT(query, scene, ray.flags, ray.mask, ray.origin, 0, ray.direction, {FAR});
            while (rayQueryProceedEXT(query)) {{
                hit.candidates++;
                {at_candidate}
            }}
            uint type = rayQueryGetIntersectionTypeEXT(query, true);
            if (type != gl_RayQueryCommittedIntersectionNoneEXT) {{
                hit.t = rayQueryGetIntersectionTEXT(query, true);
                hit.instance = rayQueryGetIntersectionInstanceIdEXT(query, true);
                hit.geometry = rayQueryGetIntersectionGeometryIndexEXT(query, true);
                hit.primitive = rayQueryGetIntersectionPrimitiveIndexEXT(query, true);
            }}
            if (type == gl_RayQueryCommittedIntersectionTriangleEXT) {{
                hit.u = rayQueryGetIntersectionBarycentricsEXT(query, true).x;
                hit.v = rayQueryGetIntersectionBarycentricsEXT(query, true).y;
                hit.is_front = uint(rayQueryGetIntersectionFrontFaceEXT(query, true));
            }}
            hits[gl_GlobalInvocationID.x] = hit;
        }}"
    );
    let hits = gpu.buffer(&vec![Hit::zeroed(); rays.len()]);
    let set = gpu.set(&[
        Binding::structure(scene.handle),
        Binding::storage(gpu.buffer(rays)),
        Binding::storage(hits),
    ]);
    let pipeline = gpu.compute(Shader::with_rays(vk::ShaderStageFlags::COMPUTE, &source), &[set]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([rays.len().div_ceil(32) as u32, 1, 1]);
    });
    gpu.read(hits)
}

/// A top-level structure with one instance, at the origin.
pub fn alone(gpu: &Gpu, structure: &Structure) -> Structure {
    gpu.structure(&[gpu.instances(&[Instance::at(structure, [0.0; 3])])])
}

/// A point within a distance of the origin along each axis.
pub fn point(random: &mut Rng, reach: f32) -> [f32; 3] {
    array::from_fn(|_| reach * (2.0 * random.f32() - 1.0))
}

/// Triangles of about one size, strewn over the cube from -1 to 1.
pub fn soup(random: &mut Rng, count: usize, size: f32) -> Vec<Triangle> {
    let triangle = |_| {
        let centre = point(random, 1.0);
        array::from_fn(|_| array::from_fn(|axis| centre[axis] + point(random, size)[axis]))
    };
    (0..count).map(triangle).collect()
}

pub fn random_rays(random: &mut Rng, count: usize, reach: f32) -> Vec<Ray> {
    (0..count).map(|_| Ray::new(point(random, reach), point(random, 1.0))).collect()
}

fn determinant([a, b, c]: [[f64; 3]; 3]) -> f64 {
    a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
}

/// Every triangle of a scene in world space, with the indices that a hit on it has and whether its instance mirrors it.
#[derive(Default)]
pub struct Reference(Vec<([[f64; 3]; 3], [u32; 3], bool)>);

impl Reference {
    /// A scene of one instance of one geometry, at the origin.
    pub fn of(triangles: &[Triangle]) -> Self {
        let mut reference = Self::default();
        reference.add(
            triangles,
            array::from_fn(|row| array::from_fn(|column| f32::from(row == column))),
            [0, 0],
        );
        reference
    }

    pub fn add(&mut self, triangles: &[Triangle], rows: [[f32; 4]; 3], [instance, geometry]: [u32; 2]) {
        let rows = rows.map(|row| row.map(f64::from));
        let place = |point: [f32; 3]| {
            rows.map(|row| (0..3).fold(row[3], |sum, i| sum + row[i] * f64::from(point[i])))
        };
        let mirrors = determinant(rows.map(|[x, y, z, _]| [x, y, z])) < 0.0;
        self.0.extend(
            (0..).zip(triangles).map(|(index, it)| (it.map(place), [instance, geometry, index], mirrors)),
        );
    }

    /// Every hit of a ray, the nearest first, by Cramer's rule. The result is `None` if rounding could change it.
    pub fn crossings(&self, ray: &Ray) -> Option<Vec<Hit>> {
        const DOUBT: f64 = 1e-4;
        let (origin, back) = (ray.origin.map(f64::from), ray.direction.map(|along| -f64::from(along)));
        let mut hits = Vec::new();
        for &([a, b, c], indices, mirrors) in &self.0 {
            let [first, second, offset] =
                [b, c, origin].map(|point| array::from_fn(|axis| point[axis] - a[axis]));
            let whole = determinant([back, first, second]);
            let [t, u, v] = [[offset, first, second], [back, offset, second], [back, first, offset]]
                .map(|columns| determinant(columns) / whole);
            let margin = t.min(u).min(v).min(1.0 - u - v);
            if margin.abs() < DOUBT {
                return None;
            }
            if margin > 0.0 && t < FAR.into() {
                let is_front = u32::from((whole > 0.0) != mirrors);
                hits.push(Hit {
                    t: t as f32,
                    barycentrics: [u as f32, v as f32],
                    is_front,
                    indices,
                    candidates: 0,
                });
            }
        }
        hits.sort_by(|a, b| a.t.total_cmp(&b.t));
        hits.windows(2).all(|pair| f64::from(pair[1].t - pair[0].t) > DOUBT).then_some(hits)
    }

    /// Checks that each ray has the nearest of the hits that `counts`. Nearly all must be beyond doubt, and many must hit.
    #[track_caller]
    pub fn check_where(&self, rays: &[Ray], found: &[Hit], counts: impl Fn(&Ray, &Hit) -> bool) {
        let (mut doubted, mut hits) = (0, 0);
        for (ray, found) in rays.iter().zip(found) {
            let Some(crossings) = self.crossings(ray) else {
                doubted += 1;
                continue;
            };
            let expected = crossings.into_iter().find(|hit| counts(ray, hit));
            hits += usize::from(expected.is_some());
            let expected = expected.unwrap_or(Hit { t: FAR, ..Hit::zeroed() });
            let errors = [0, 1].map(|axis| (found.barycentrics[axis] - expected.barycentrics[axis]).abs());
            let is_near = (found.t - expected.t).abs() < 1e-3 && errors[0] + errors[1] < 1e-2;
            let is_same = (found.indices, found.is_front) == (expected.indices, expected.is_front);
            assert!(is_near && is_same, "{ray:?} gives {found:?}, not {expected:?}");
        }
        assert!(
            doubted < rays.len() / 10 && hits > rays.len() / 20,
            "{doubted} rays are in doubt, and {hits} hit"
        );
    }

    #[track_caller]
    pub fn check(&self, rays: &[Ray], found: &[Hit]) {
        self.check_where(rays, found, |_, _| true);
    }
}
