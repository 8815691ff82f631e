//! Where a view's texels lie: the twin in IR of `resource::layout`. No other kernel code reads a pitch.

use std::mem::offset_of;

use spirv::Dim;

use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::kernel::AbiStruct;
use crate::resource::{ImageDescriptor, LevelTable, PlaneDescriptor, ViewKey};
use crate::spirv::environment::ImageType;

/// The extent and the layout of one plane of a view, as its descriptor gives them. The descriptor's address is uniform.
#[derive(Clone, Copy)]
pub struct ViewLayout<'b> {
    pub descriptor: AbiStruct<'b>,
    pub image_type: ImageType,
    pub key: ViewKey,
    /// The index of the plane, which is zero but for the chroma of a multi-planar view.
    pub plane: usize,
}

/// One mip level, which may differ by lane.
#[derive(Clone, Copy)]
pub struct MipLevel<'b> {
    /// The width, the height, and the slices or layers.
    pub extent: [Val<'b>; 3],
    pub index: Val<'b>,
    layout: ViewLayout<'b>,
}

/// Where the rows of one mip level lie.
#[derive(Clone, Copy)]
pub struct LevelRows<'b> {
    layout: ViewLayout<'b>,
    offset: Val<'b>,
    row_pitch: Val<'b>,
    layer_pitch: Val<'b>,
}

/// The start of one row of texels.
#[derive(Clone, Copy)]
pub struct TexelRow<'b> {
    /// The offset from the start of the view, in multiples of `unit` bytes.
    start: Val<'b>,
    unit: u32,
}

impl<'b> ViewLayout<'b> {
    pub fn new(descriptor: Val<'b>, key: ViewKey, image_type: ImageType) -> Self {
        ViewLayout { descriptor: AbiStruct(descriptor), image_type, key, plane: 0 }
    }

    pub fn builder(self) -> &'b Builder {
        self.descriptor.0.builder()
    }

    /// How many coordinates address a texel of one layer.
    pub fn axes(self) -> usize {
        match self.image_type.dim {
            Dim::Dim1D | Dim::DimBuffer => 1,
            Dim::Dim3D => 3,
            _ => 2,
        }
    }

    pub fn is_cube(self) -> bool {
        self.image_type.dim == Dim::DimCube
    }

    pub fn levels(self) -> Val<'b> {
        self.descriptor.int(offset_of!(ImageDescriptor, levels))
    }

    /// The least level of detail that shaders may reach, if the view has one above zero.
    pub fn min_lod(self) -> Option<Val<'b>> {
        self.key
            .has_min_lod()
            .then(|| self.plane_field(offset_of!(PlaneDescriptor, min_lod)).bitcast(Type::F32))
    }

    /// Works out the number of samples, for code that is compiled with no key.
    pub fn samples(self) -> Val<'b> {
        let pitch = |field| self.plane_field(field);
        pitch(offset_of!(PlaneDescriptor, layer_pitch))
            / pitch(offset_of!(PlaneDescriptor, sample_pitch)).max(1)
    }

    fn plane_field(self, field: usize) -> Val<'b> {
        self.descriptor
            .int(offset_of!(ImageDescriptor, planes) + self.plane * size_of::<PlaneDescriptor>() + field)
    }

    pub fn base_level(self) -> MipLevel<'b> {
        let extent = [
            offset_of!(ImageDescriptor, width),
            offset_of!(ImageDescriptor, height),
            offset_of!(ImageDescriptor, depth),
        ];
        MipLevel {
            extent: extent.map(|field| self.descriptor.int(field)),
            index: self.builder().int(0),
            layout: self,
        }
    }

    /// Gives a level. The result means nothing if the view lacks that level.
    pub fn level(self, index: Val<'b>) -> MipLevel<'b> {
        let mut level = MipLevel { index, ..self.base_level() };
        if index.known() != Some(0) {
            level.extent[..self.axes()].iter_mut().for_each(|size| *size = (*size >> index).max(1));
        }
        level
    }

    /// The bytes that offsets of texels count from.
    pub fn memory(self) -> Memory<'b> {
        let memory = Memory::of_application(
            self.descriptor.address(ImageDescriptor::address_field(self.plane)),
            self.descriptor.int(offset_of!(ImageDescriptor, size)),
            if self.image_type.storage { Stability::Mutable } else { Stability::Constant },
        );
        Memory { is_clustered: self.image_type.storage || self.image_type.dim == Dim::DimBuffer, ..memory }
    }
}

impl<'b> MipLevel<'b> {
    /// Looks up where the level lies.
    pub fn rows(self) -> LevelRows<'b> {
        let MipLevel { layout, index, .. } = self;
        if index.known() == Some(0) || !layout.key.is_mipmapped() {
            return LevelRows {
                layout,
                offset: index.like(0),
                row_pitch: layout.plane_field(offset_of!(PlaneDescriptor, row_pitch)),
                layer_pitch: layout.plane_field(offset_of!(PlaneDescriptor, layer_pitch)),
            };
        }
        // An unused descriptor may point anywhere, so its table is read as the application's memory is.
        let table = layout.descriptor.address(offset_of!(ImageDescriptor, level_table));
        let look_up = |column: usize| {
            let column = Memory::of_application(
                table + column,
                index.like(4 * LevelTable::ROWS as u32),
                Stability::Constant,
            );
            column.load((index & (LevelTable::ROWS as u32 - 1)) << 2, Type::I32)
        };
        LevelRows {
            layout,
            offset: look_up(offset_of!(LevelTable, offset)),
            row_pitch: look_up(offset_of!(LevelTable, row_pitch)),
            layer_pitch: look_up(offset_of!(LevelTable, layer_pitch)),
        }
    }
}

impl<'b> LevelRows<'b> {
    /// The bytes from a texel to the one below it, and to the one in the next layer or slice, in a view that is not large.
    pub fn steps(self) -> [Val<'b>; 2] {
        [self.row_pitch, self.layer_pitch].map(Val::widen)
    }

    /// Locates a row of one sample of a layer or a slice. Terms that are the constant zero cost nothing.
    pub fn row(self, y: Val<'b>, layer: Val<'b>, sample: Option<Val<'b>>) -> TexelRow<'b> {
        let start = self.offset + layer * self.layer_pitch + y * self.row_pitch;
        let sample_pitch = || self.layout.plane_field(offset_of!(PlaneDescriptor, sample_pitch));
        TexelRow {
            start: sample.map_or(start, |sample| start + sample * sample_pitch()),
            unit: self.layout.key.pitch_unit(),
        }
    }
}

impl<'b> TexelRow<'b> {
    /// The offset of a texel of so many bytes from the start of the view: `I64` if the view is large, and otherwise `I32`.
    pub fn texel(self, x: Val<'b>, bytes: u32) -> Val<'b> {
        let column = x * bytes;
        if self.unit == 1 { self.start + column } else { self.start.widen() * self.unit + column.widen() }
    }
}
