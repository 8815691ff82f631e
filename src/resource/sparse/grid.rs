//! How one aspect of a partially resident image divides into blocks.
//!
//! Blocks are numbered as opaque binds count them: by aspect, then layer, then level, and in a level along x, y and z. The
//! levels that have fewer texels than a block follow the others of their layer, as its mip tail.

use std::ops::Range;

use ash::vk;
use bytemuck::{Pod, Zeroable};
use smallvec::SmallVec;

use super::BLOCK_BYTES;
use crate::format::Format;
use crate::resource::image::Image;
use crate::resource::layout::{LevelTable, Subresource};

/// Gives the specification's standard shape of a block, in texels or compressed blocks, if a plane's format has one.
pub fn block_shape(plane: &Format, is_3d: bool, samples: u32) -> Option<[u32; 3]> {
    let mut shape = if is_3d { [64, 32, 32] } else { [256, 256, 1] };
    let halved_by_size: &[usize] = if is_3d { &[0, 2, 1, 0] } else { &[1, 0, 1, 0] };
    let by_size = halved_by_size.get(..plane.bytes.ilog2() as usize)?;
    let by_samples = [0, 1, 0, 1].get(..samples.ilog2() as usize)?;
    by_size.iter().chain(by_samples).for_each(|&axis| shape[axis] /= 2);
    (plane.bytes.is_power_of_two() && !plane.is_ycbcr()).then_some(shape)
}

/// A box of one level, in texels or compressed blocks. Its third axis counts slices or layers.
#[derive(Clone, Copy)]
pub struct TexelBox {
    pub level: u32,
    pub first: [u32; 3],
    pub count: [u32; 3],
}

/// What compiled code needs to find the block of a texel, for each level of one aspect. The number of the block is
/// `first + min(x, last_column) + y * row_step + z * depth_step`, where x, y and z count blocks.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct ResidencyTable {
    pub first: [u32; LevelTable::ROWS],
    pub last_column: [u32; LevelTable::ROWS],
    pub row_step: [u32; LevelTable::ROWS],
    pub depth_step: [u32; LevelTable::ROWS],
    /// The address of a byte for each block of the image, which is not zero while the block is bound.
    pub flags: u64,
    pub block_count: u32,
    pub _pad: u32,
}

/// The blocks of one aspect of an image.
pub struct BlockGrid {
    pub aspect: vk::ImageAspectFlags,
    /// The extent of a block, in texels or compressed blocks.
    pub shape: [u32; 3],
    levels: SmallVec<[Subresource; Image::MAX_LEVELS]>,
    /// The number, within its layer, of the first block of each level before the mip tail, and then that of the tail.
    starts: SmallVec<[u32; Image::MAX_LEVELS + 1]>,
    /// The numbers of all its blocks.
    pub blocks: Range<u32>,
    per_layer: u32,
    is_3d: bool,
}

impl BlockGrid {
    /// Divides each aspect of an image, which need not be bound. There are no grids if its format has no shape of block.
    pub fn of(image: &Image) -> SmallVec<[Self; 2]> {
        let mut grids = SmallVec::<[Self; 2]>::new();
        for aspect in crate::format::ASPECTS {
            let first = grids.last().map_or(0, |grid| grid.blocks.end);
            grids.extend(Self::new(image, aspect, first));
        }
        grids
    }

    fn new(image: &Image, aspect: vk::ImageAspectFlags, first: u32) -> Option<Self> {
        let plane = image.format.plane(aspect).filter(|_| !image.format.is_ycbcr())?;
        let (is_3d, shape) = (image.is_3d(), block_shape(plane, image.is_3d(), image.samples)?);
        let levels =
            (0..image.levels).map(|level| image.level_layout(aspect, level)).collect::<Option<_>>()?;
        let mut grid =
            Self { aspect, shape, levels, starts: [0][..].into(), blocks: 0..0, per_layer: 0, is_3d };
        for level in 0..image.levels {
            let [columns, rows, layers] = grid.levels[level as usize].blocks();
            if columns * rows * if is_3d { layers } else { 1 } < shape.iter().product() {
                break;
            }
            grid.starts.push(grid.tail_start() + grid.counts(level).iter().product::<u32>());
        }
        let tail_bytes: u64 = grid.tail(0).map(|(_, bytes)| bytes.end - bytes.start).sum();
        grid.per_layer = grid.tail_start() + tail_bytes.div_ceil(BLOCK_BYTES) as u32;
        grid.blocks = first..first + grid.per_layer * if is_3d { 1 } else { image.layers };
        Some(grid)
    }

    /// The extent of a block in texels.
    pub fn granularity(&self) -> vk::Extent3D {
        let ([width, height, depth], block) = (self.shape, self.levels[0].format.block);
        vk::Extent3D { width: width * block[0], height: height * block[1], depth }
    }

    fn first_tail_level(&self) -> u32 {
        self.starts.len() as u32 - 1
    }

    fn tail_start(&self) -> u32 {
        self.starts[self.starts.len() - 1]
    }

    /// The blocks of one layer of a level, along each axis.
    fn counts(&self, level: u32) -> [u32; 3] {
        let [columns, rows, layers] = self.levels[level as usize].blocks();
        let extent = [columns, rows, if self.is_3d { layers } else { 1 }];
        [0, 1, 2].map(|axis| extent[axis].div_ceil(self.shape[axis]))
    }

    /// The box and the addresses of each level in the mip tail of a layer.
    fn tail(&self, layer: u32) -> impl Iterator<Item = (TexelBox, Range<u64>)> {
        (self.first_tail_level()..self.levels.len() as u32).map(move |level| {
            let whole = self.levels[level as usize];
            let part = if self.is_3d { whole } else { whole.with_layers(layer, 1) };
            (TexelBox { level, first: [0, 0, layer], count: part.blocks() }, part.addresses())
        })
    }

    /// The numbers of the blocks of the mip tail that a block belongs to, if it does.
    pub fn tail_around(&self, block: u32) -> Option<Range<u32>> {
        let layer_start = block - (block - self.blocks.start) % self.per_layer;
        let tail = layer_start + self.tail_start()..layer_start + self.per_layer;
        tail.contains(&block).then_some(tail)
    }

    pub fn requirements(&self) -> vk::SparseImageMemoryRequirements {
        let bytes = |blocks: u32| u64::from(blocks) * BLOCK_BYTES;
        vk::SparseImageMemoryRequirements {
            format_properties: vk::SparseImageFormatProperties::default()
                .aspect_mask(self.aspect)
                .image_granularity(self.granularity()),
            image_mip_tail_first_lod: self.first_tail_level(),
            image_mip_tail_size: bytes(self.per_layer - self.tail_start()),
            image_mip_tail_offset: bytes(self.blocks.start + self.tail_start()),
            image_mip_tail_stride: bytes(self.per_layer),
        }
    }

    /// Gives the table of the levels, without the image's own members. A whole mip tail has the flag of its first block.
    pub fn table(&self) -> ResidencyTable {
        let mut table = ResidencyTable::default();
        table.first.fill(self.blocks.start + self.tail_start());
        table.depth_step.fill(if self.is_3d { 0 } else { self.per_layer });
        for level in 0..self.first_tail_level() as usize {
            let [columns, rows, _] = self.counts(level as u32);
            table.first[level] = self.blocks.start + self.starts[level];
            (table.last_column[level], table.row_step[level]) = (columns - 1, columns);
            if self.is_3d {
                table.depth_step[level] = columns * rows;
            }
        }
        table
    }

    /// Gives each row of the blocks that a bind covers. What lies outside the image or in a mip tail is left out.
    pub fn rows_of_blocks(
        &self,
        bind: &vk::SparseImageMemoryBind,
    ) -> impl Iterator<Item = Range<u32>> + use<> {
        let vk::ImageSubresource { mip_level: level, array_layer: layer, .. } = bind.subresource;
        let exists = level < self.first_tail_level() && layer < self.blocks.len() as u32 / self.per_layer;
        let (counts, start) = match exists {
            true => {
                (self.counts(level), self.blocks.start + layer * self.per_layer + self.starts[level as usize])
            }
            false => ([0; 3], 0),
        };
        let sides = |extent: vk::Extent3D| [extent.width, extent.height, extent.depth];
        let (offset, extent, block) =
            ([bind.offset.x, bind.offset.y, bind.offset.z], sides(bind.extent), sides(self.granularity()));
        let [columns, rows, slices] = [0, 1, 2].map(|axis| {
            let first = (offset[axis] as u32 / block[axis]).min(counts[axis]);
            first..first + extent[axis].div_ceil(block[axis]).min(counts[axis] - first)
        });
        let starts =
            slices.flat_map(move |z| rows.clone().map(move |y| start + (z * counts[1] + y) * counts[0]));
        starts.map(move |row| row + columns.start..row + columns.end)
    }

    /// Gives the box of a block that is not in a mip tail, cut to its level.
    fn texels(&self, block: u32) -> TexelBox {
        let (layer, index) =
            ((block - self.blocks.start) / self.per_layer, (block - self.blocks.start) % self.per_layer);
        let level = self.starts.partition_point(|&start| start <= index) - 1;
        let ([columns, rows, _], index) = (self.counts(level as u32), index - self.starts[level]);
        let place = [index % columns, index / columns % rows, index / columns / rows + layer];
        let first = [0, 1, 2].map(|axis| place[axis] * self.shape[axis]);
        let count =
            [0, 1, 2].map(|axis| self.shape[axis].min(self.levels[level].blocks()[axis] - first[axis]));
        TexelBox { level: level as u32, first, count }
    }

    /// Gives boxes that hold all the texels of a block.
    pub fn boxes(&self, block: u32) -> SmallVec<[TexelBox; Image::MAX_LEVELS]> {
        match self.tail_around(block) {
            Some(_) => {
                self.tail((block - self.blocks.start) / self.per_layer).map(|(texels, _)| texels).collect()
            }
            None => [self.texels(block)][..].into(),
        }
    }

    /// Visits each run of a block's bytes, with its addresses in the image and its offset in the block. That offset depends
    /// only on the shape, so images that alias a block agree on it.
    pub fn for_each_run(&self, block: u32, mut visit: impl FnMut(Range<u64>, usize)) {
        if let Some(tail) = self.tail_around(block) {
            let (start, mut passed) = (u64::from(block - tail.start) * BLOCK_BYTES, 0);
            for (_, addresses) in self.tail((block - self.blocks.start) / self.per_layer) {
                let end = passed + (addresses.end - addresses.start);
                let [from, to] = [start, start + BLOCK_BYTES].map(|edge| edge.clamp(passed, end));
                if from < to {
                    visit(
                        addresses.start + (from - passed)..addresses.start + (to - passed),
                        (from - start) as usize,
                    );
                }
                passed = end;
            }
            return;
        }
        let TexelBox { level, first: [x, y, z], count: [width, height, depth] } = self.texels(block);
        let (level, [columns, rows, slices]) = (&self.levels[level as usize], self.shape);
        for (sample, slice) in
            (0..level.samples).flat_map(|sample| (0..depth).map(move |slice| (sample, slice)))
        {
            for row in 0..height {
                let [start, end] = [x, x + width].map(|x| level.texel(x, y + row, z + slice, sample) as u64);
                visit(
                    start..end,
                    (((sample * slices + slice) * rows + row) * columns * level.format.bytes) as usize,
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ash::vk;

    use super::{BLOCK_BYTES, BlockGrid, block_shape};
    use crate::format;
    use crate::resource::Image;

    #[test]
    fn the_shapes_are_those_of_the_specification() {
        let shape = |format, is_3d, samples| block_shape(format::describe(format).unwrap(), is_3d, samples);
        assert_eq!(shape(vk::Format::R16_UINT, false, 1), Some([256, 128, 1]));
        assert_eq!(shape(vk::Format::R32G32_UINT, true, 1), Some([32, 16, 16]));
        assert_eq!(shape(vk::Format::R32_UINT, false, 8), Some([32, 64, 1]));
        assert_eq!(shape(vk::Format::BC7_UNORM_BLOCK, false, 1), Some([64, 64, 1]));
        assert_eq!(shape(vk::Format::R32G32B32_UINT, false, 1), None);
    }

    #[test]
    fn every_texel_lies_in_one_block_and_the_table_finds_it() {
        let mut random = fastrand::Rng::with_seed(1);
        for format in
            [vk::Format::R8_UINT, vk::Format::R32G32B32A32_UINT, vk::Format::D32_SFLOAT_S8_UINT].repeat(8)
        {
            let is_3d = random.bool();
            let (side, depth) = if is_3d { (100, random.u32(1..50)) } else { (600, 1) };
            let info = vk::ImageCreateInfo::default()
                .image_type(if is_3d { vk::ImageType::TYPE_3D } else { vk::ImageType::TYPE_2D })
                .format(format)
                .extent(vk::Extent3D { width: random.u32(16..side), height: random.u32(1..side), depth })
                .mip_levels(random.u32(1..5))
                .array_layers(if is_3d { 1 } else { 2 });
            let image = Image::new(&info).unwrap();
            let mut owners = vec![None; image.memory_requirements().size as usize];
            for grid in BlockGrid::of(&image) {
                for block in grid.blocks.clone() {
                    grid.for_each_run(block, |run, offset| {
                        assert!(offset as u64 + run.end - run.start <= BLOCK_BYTES);
                        let flag = grid.tail_around(block).map_or(block, |tail| tail.start);
                        run.for_each(|byte| assert_eq!(owners[byte as usize].replace(flag), None));
                    });
                }
                let table = grid.table();
                for (index, level) in grid.levels.iter().enumerate() {
                    for _ in 0..200 {
                        let texel = level.blocks().map(|count| random.u32(..count));
                        let [x, y, z] = [0, 1, 2].map(|axis| texel[axis] / grid.shape[axis]);
                        let block = table.first[index]
                            + x.min(table.last_column[index])
                            + y * table.row_step[index]
                            + z * table.depth_step[index];
                        assert_eq!(
                            owners[level.texel(texel[0], texel[1], texel[2], 0) as usize],
                            Some(block)
                        );
                    }
                }
            }
        }
    }
}
