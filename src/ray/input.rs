//! Reading the geometry that a build is given.
//!
//! Every read is checked against the device's memory. A primitive that lies outside it is inactive.

use bytemuck::{Pod, Zeroable};

use super::bounds::Aabb;
use super::layout::{InstanceRecord, Link, OPAQUE, PrimitiveKind, Structure};
use crate::format::{Channel, Format, Numeric};
use crate::resource::{AddressSpace, DeviceAddress};

/// A `VkAccelerationStructureBuildRangeInfoKHR`.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct BuildRange {
    pub primitive_count: u32,
    pub primitive_offset: u32,
    pub first_vertex: u32,
    pub transform_offset: u32,
}

/// A `VkAccelerationStructureGeometryTrianglesDataKHR`.
#[derive(Clone, Copy)]
pub struct TriangleData {
    /// The format of a vertex, which is `None` if the device does not know it.
    pub format: Option<&'static Format>,
    pub vertices: u64,
    pub stride: u64,
    pub max_vertex: u32,
    pub indices: u64,
    /// The size of an index, or zero if there are none.
    pub index_bytes: u64,
    /// The address of a `VkTransformMatrixKHR`, or zero.
    pub transform: u64,
}

/// Where the primitives of a geometry lie.
#[derive(Clone, Copy)]
pub enum GeometryData {
    Triangles(TriangleData),
    Boxes { address: u64, stride: u64 },
    Instances { address: u64, are_pointers: bool },
}

/// One geometry of a build.
#[derive(Clone, Copy)]
pub struct GeometryInput {
    pub data: GeometryData,
    pub is_opaque: bool,
    pub range: BuildRange,
}

impl GeometryData {
    pub fn kind(&self) -> PrimitiveKind {
        match self {
            Self::Triangles(_) => PrimitiveKind::Triangles,
            Self::Boxes { .. } => PrimitiveKind::Boxes,
            Self::Instances { .. } => PrimitiveKind::Instances,
        }
    }
}

/// An array of the application's, which reaches as far as the device's memory does.
#[derive(Clone, Copy)]
pub struct InputArray<'a> {
    space: &'a AddressSpace,
    start: u64,
    /// So many bytes from the start are known to be the device's. A read past them asks the address space.
    checked: u64,
}

impl<'a> InputArray<'a> {
    /// # Safety
    /// None of the device's memory that is read through the array is freed meanwhile.
    pub unsafe fn new(space: &'a AddressSpace, start: u64, expected_bytes: u64) -> Self {
        Self { space, start, checked: space.reach(DeviceAddress(start), expected_bytes) }
    }

    #[inline(always)]
    pub fn read<T: Pod>(&self, offset: u64) -> Option<T> {
        let (address, bytes) = (self.start.wrapping_add(offset), size_of::<T>() as u64);
        let is_readable = offset.saturating_add(bytes) <= self.checked || self.reaches(address, bytes);
        // SAFETY: the bytes are the device's memory, and any bits are a `T`.
        is_readable.then(|| unsafe { (address as *const T).read_unaligned() })
    }

    #[cold]
    fn reaches(&self, address: u64, bytes: u64) -> bool {
        self.space.reach(DeviceAddress(address), bytes) == bytes
    }

    /// Reads at an address that the array held.
    fn follow<T: Pod>(&self, address: u64) -> Option<T> {
        Self { start: address, checked: 0, ..*self }.read(0)
    }
}

/// A `VkAccelerationStructureInstanceKHR`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct InstanceInput {
    rows: [[f32; 4]; 3],
    custom_index_and_mask: u32,
    record_offset_and_flags: u32,
    structure: u64,
}

impl InstanceInput {
    pub fn mask(&self) -> u32 {
        self.custom_index_and_mask >> 24
    }

    /// Makes the instance's record. A matrix with no inverse gets one that is not finite, which no ray passes.
    pub fn record(&self) -> InstanceRecord {
        let rows = self.rows.map(|row| row.map(f64::from));
        let cofactor = |row: usize, column: usize| {
            let ([a, b], [c, d]) = ([(row + 1) % 3, (row + 2) % 3], [(column + 1) % 3, (column + 2) % 3]);
            rows[a][c] * rows[b][d] - rows[a][d] * rows[b][c]
        };
        let scale = 1.0 / (0..3).map(|column| rows[0][column] * cofactor(0, column)).sum::<f64>();
        let [x, y, z] = [0, 1, 2].map(|column| [0, 1, 2].map(|row| cofactor(column, row) * scale));
        let translation =
            [0, 1, 2].map(|row| -(x[row] * rows[0][3] + y[row] * rows[1][3] + z[row] * rows[2][3]));
        // The sign of a NaN depends on the processor, and the words of a structure must not.
        let narrow = |value: f64| if value.is_nan() { f32::INFINITY } else { value as f32 };
        InstanceRecord {
            world_to_object: [x, y, z, translation].map(|column| column.map(narrow)),
            structure: Link(self.structure).words(),
            custom_index_and_mask: self.custom_index_and_mask,
            record_offset_and_flags: self.record_offset_and_flags,
            object_to_world: [0, 1, 2, 3].map(|column| self.rows.map(|row| row[column])),
        }
    }
}

/// Reads the primitives of one geometry.
pub struct GeometryReader<'a> {
    input: GeometryInput,
    /// The vertices, the boxes or the instances.
    items: InputArray<'a>,
    indices: InputArray<'a>,
    transform: Option<[[f32; 4]; 3]>,
    /// The number of primitives in the geometries before this one.
    pub first: usize,
    /// The second word of the label of each primitive.
    pub label: u32,
}

impl<'a> GeometryReader<'a> {
    /// # Safety
    /// The memory that the geometry leads to stays alive and unchanged while the reader lives.
    pub unsafe fn new(space: &'a AddressSpace, input: GeometryInput, index: usize, first: usize) -> Self {
        // SAFETY: the caller's promise.
        let array = |address: u64, offset: u32, items: u64, stride: u64| unsafe {
            InputArray::new(space, address.wrapping_add(offset.into()), items.saturating_mul(stride))
        };
        let BuildRange { primitive_count, primitive_offset: offset, first_vertex, transform_offset } =
            input.range;
        let (count, none) = (u64::from(primitive_count), array(0, 0, 0, 0));
        let (items, indices) = match input.data {
            GeometryData::Triangles(data) if data.index_bytes == 0 => {
                (array(data.vertices, offset, 3 * count + u64::from(first_vertex), data.stride), none)
            }
            GeometryData::Triangles(data) => (
                array(data.vertices, 0, u64::from(data.max_vertex) + 1, data.stride),
                array(data.indices, offset, 3 * count, data.index_bytes),
            ),
            GeometryData::Boxes { address, stride } => (array(address, offset, count, stride), none),
            GeometryData::Instances { address, are_pointers } => {
                let stride = if are_pointers { size_of::<u64>() } else { size_of::<InstanceInput>() };
                (array(address, offset, count, stride as u64), none)
            }
        };
        let transform = match input.data {
            GeometryData::Triangles(data) if data.transform != 0 => {
                Some(array(data.transform, transform_offset, 0, 0).read(0).unwrap_or([[f32::NAN; 4]; 3]))
            }
            _ => None,
        };
        let label = index as u32 | if input.is_opaque { OPAQUE } else { 0 };
        Self { input, items, indices, transform, first, label }
    }

    pub fn count(&self) -> u32 {
        self.input.range.primitive_count
    }

    /// Gives the vertices of an active triangle.
    #[inline]
    pub fn triangle(&self, primitive: u32) -> Option<[[f32; 3]; 3]> {
        let GeometryData::Triangles(data) = &self.input.data else { return None };
        let first = 3 * u64::from(primitive);
        let [a, b, c] = match data.index_bytes {
            0 => [0, 1, 2].map(|corner| (first as u32).wrapping_add(corner)),
            1 => self.indices.read::<[u8; 3]>(first)?.map(u32::from),
            2 => self.indices.read::<[u16; 3]>(2 * first)?.map(u32::from),
            _ => self.indices.read(4 * first)?,
        };
        Some([self.vertex(data, a)?, self.vertex(data, b)?, self.vertex(data, c)?])
    }

    #[inline(always)]
    fn vertex(&self, data: &TriangleData, index: u32) -> Option<[f32; 3]> {
        let offset = u64::from(index.wrapping_add(self.input.range.first_vertex)).wrapping_mul(data.stride);
        let mut point: [f32; 3] = match data.format? {
            Format { bytes: 12 | 16, numeric: Numeric::Sfloat, channels: [_, _, Some(_), _], .. } => {
                self.items.read(offset)?
            }
            format => self.decoded(format, offset)?,
        };
        if let Some(rows) = &self.transform {
            point =
                rows.map(|[x, y, z, translation]| x * point[0] + y * point[1] + z * point[2] + translation);
        }
        (!(point[0].is_nan() | point[1].is_nan() | point[2].is_nan())).then_some(point)
    }

    /// Reads a vertex in any format that has `VK_FORMAT_FEATURE_ACCELERATION_STRUCTURE_VERTEX_BUFFER_BIT_KHR`.
    fn decoded(&self, format: &Format, offset: u64) -> Option<[f32; 3]> {
        let texel = match format.bytes {
            2 => self.items.read::<u16>(offset)?.into(),
            4 => self.items.read::<u32>(offset)?.into(),
            6 => {
                self.items.read::<[u16; 3]>(offset)?.iter().rfold(0, |high, &low| high << 16 | u64::from(low))
            }
            8 => self.items.read::<u64>(offset)?,
            _ => return None,
        };
        let decode = |Channel { offset, bits }| {
            let (top, max) = (texel << (64 - bits - offset), u64::MAX >> (64 - bits));
            let (unsigned, signed) = (top >> (64 - bits), top as i64 >> (64 - bits));
            match (format.numeric, bits) {
                (Numeric::Sfloat, 16) => half::f16::from_bits(unsigned as u16).to_f32(),
                (Numeric::Sfloat, _) => f32::from_bits(unsigned as u32),
                (Numeric::Snorm, _) => (signed as f32 / (max / 2) as f32).max(-1.0),
                _ => unsigned as f32 / max as f32,
            }
        };
        Some([0, 1, 2].map(|axis| format.channels[axis].map_or(0.0, decode)))
    }

    /// Gives an instance, active or not.
    pub fn instance(&self, index: u32) -> Option<InstanceInput> {
        match self.input.data {
            GeometryData::Instances { are_pointers: true, .. } => {
                self.items.follow(self.items.read(u64::from(index) * size_of::<u64>() as u64)?)
            }
            GeometryData::Instances { .. } => {
                self.items.read(u64::from(index) * size_of::<InstanceInput>() as u64)
            }
            _ => None,
        }
    }

    /// Gives the box of an active primitive.
    #[inline]
    pub fn bounds(&self, primitive: u32) -> Option<Aabb> {
        match self.input.data {
            GeometryData::Triangles(_) => self.triangle(primitive).map(Aabb::of_triangle),
            GeometryData::Boxes { stride, .. } => {
                let [low, high]: [[f32; 3]; 2] =
                    self.items.read(u64::from(primitive).wrapping_mul(stride))?;
                (!low[0].is_nan()).then(|| Aabb::new(low, high))
            }
            GeometryData::Instances { .. } => self.instance_bounds(primitive),
        }
    }

    /// An instance of an empty structure is a point, so that it has a place in the tree if an update gives it another.
    fn instance_bounds(&self, index: u32) -> Option<Aabb> {
        let instance = self.instance(index).filter(|instance| instance.structure != 0)?;
        // SAFETY: the geometry leads to the structure, so the maker of the reader vouches for it.
        let structure = unsafe { Structure::open(self.items.space, instance.structure) };
        let bounds = structure.map(|structure| structure.header().bounds).filter(|bounds| !bounds.is_empty());
        Some(bounds.unwrap_or(Aabb::zeroed()).transformed(&instance.rows))
    }
}
