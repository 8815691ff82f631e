//! The memory of the tile that a worker is rendering, and its load and store operations.
//!
//! An attachment is loaded, or cleared, when a draw first uses it, unless it is wholly painted over. It is stored only if it
//! has changed.

use bytemuck::{Pod, Zeroable};

use super::coverage::RasterArea;
use super::planes::{Patch, Planes};
use super::{Bounds, TileBand, TileId, TiledFramebuffer, intersect};
use crate::command::Load;
use crate::host_memory::{OutOfMemory, TryGrow, try_collect};
use crate::jit::Scratch;
use crate::kernel::abi::{MutPtr, ResolveArgs, TileHead};
use crate::kernel::tile::{ATTACHMENTS, BLOCK_SIZE, DEPTH, TILE_SIZE, pixel_index};
use crate::pipeline::Compiler;
use crate::simd::{LaneArray, SimdLevel};

/// One block of one plane, aligned to a cache line.
#[repr(C, align(64))]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct AlignedBlock(LaneArray);

/// A tile that is being rendered, with its attachments in a worker's memory.
pub struct Tile<'a> {
    framebuffer: &'a TiledFramebuffer,
    id: TileId,
    pub area: RasterArea,
    /// The part of the render area that lies in the band.
    bounds: Bounds,
    memory: &'a mut [AlignedBlock],
    /// The first line of each attachment.
    starts: &'a [usize; ATTACHMENTS],
    is_new: bool,
    level: SimdLevel,
    /// A bit for each attachment that has been loaded or cleared.
    loaded: u16,
    /// A bit for each attachment that was loaded from its image, whose memory is then in the cache.
    read: u16,
    changed: u16,
}

/// What a worker keeps from one tile to the next.
#[derive(Default)]
pub struct TileMemory {
    lines: Vec<AlignedBlock>,
    starts: [usize; ATTACHMENTS],
}

impl TileMemory {
    pub fn prepare(&mut self, framebuffer: &TiledFramebuffer) -> Result<(), OutOfMemory> {
        let lines = framebuffer.layout.size() / size_of::<AlignedBlock>() + 1;
        self.starts = std::array::from_fn(|attachment| {
            framebuffer.layout.offset(attachment) / size_of::<AlignedBlock>()
        });
        self.lines.try_lengthen(lines, AlignedBlock::zeroed())
    }

    /// Begins a band of a tile, with none of its attachments loaded.
    ///
    /// # Safety
    /// The memory has been prepared for this framebuffer. While the tile lasts, the memory of the attachments is alive
    /// and no other thread uses the band's part of it.
    pub unsafe fn open<'a>(
        &'a mut self,
        framebuffer: &'a TiledFramebuffer,
        TileBand { tile: id, rows }: TileBand,
        level: SimdLevel,
    ) -> Tile<'a> {
        let [x, y] = [id.column * TILE_SIZE, id.row * TILE_SIZE];
        let mut tile = Tile {
            framebuffer,
            id,
            area: RasterArea { origin: [x, y], rows },
            bounds: intersect(framebuffer.area, [x, y + rows[0], x + TILE_SIZE, y + rows[1]]),
            memory: &mut self.lines,
            starts: &self.starts,
            is_new: !framebuffer.is_begun(id),
            level,
            loaded: 0,
            read: 0,
            changed: 0,
        };
        *tile.head() = TileHead { origin: [x as u16, y as u16], ..TileHead::default() };
        tile
    }
}

impl Tile<'_> {
    pub fn head(&mut self) -> &mut TileHead {
        const _: () = assert!(size_of::<TileHead>() == size_of::<AlignedBlock>());
        // SAFETY: the head has a line to itself, and any bits are a valid one.
        unsafe { &mut *self.memory.as_mut_ptr().cast() }
    }

    /// Gives the tile as an argument of a kernel.
    pub fn as_argument(&mut self) -> MutPtr<'_, TileHead> {
        MutPtr::to_slice(self.memory).cast()
    }

    #[inline(always)]
    pub fn depth_planes(&mut self) -> &mut [LaneArray] {
        bytemuck::cast_slice_mut(&mut self.memory[self.starts[DEPTH]..])
    }

    fn planes(&mut self, attachment: usize) -> Option<Planes<'_>> {
        Some(Planes {
            format: self.framebuffer.attachments[attachment].as_ref()?.subresource.format,
            words: bytemuck::cast_slice_mut(&mut self.memory[self.starts[attachment]..]),
            samples: self.framebuffer.layout.samples,
            is_depth: attachment == DEPTH,
            level: self.level,
            rows: self.area.rows,
        })
    }

    /// Loads the attachments that a draw uses, and notes those that it writes. Each mask has a bit for each attachment.
    #[inline(always)]
    pub fn require(&mut self, uses: u16, writes: u16) {
        while uses & !self.loaded != 0 {
            self.load((uses & !self.loaded).trailing_zeros() as usize);
        }
        self.changed |= writes;
    }

    /// Notes that every sample of some attachments is about to be replaced, so that they need no load.
    pub fn overwrite(&mut self, attachments: u16) {
        self.loaded |= attachments;
    }

    /// The index of each block that has a pixel of the render area.
    pub fn blocks(&self) -> impl Iterator<Item = usize> + use<> {
        let [left, top, right, bottom] = self.bounds;
        let starts = |first: u32, end: u32| {
            (first / BLOCK_SIZE..end.div_ceil(BLOCK_SIZE)).map(|block| block * BLOCK_SIZE % TILE_SIZE)
        };
        starts(top, bottom).flat_map(move |y| starts(left, right).map(move |x| pixel_index(x, y) / 16))
    }

    fn pending_clear(&self, attachment: usize) -> Option<[u32; 4]> {
        match self.framebuffer.attachments[attachment].as_ref()?.load {
            Load::Clear(texel) if self.is_new => Some(texel),
            // Keeping what the application does not care about makes the picture the same every time.
            Load::Clear(_) | Load::Keep | Load::DontCare => None,
        }
    }

    fn load(&mut self, index: usize) {
        self.loaded |= 1 << index;
        let (framebuffer, bounds, id, clear) =
            (self.framebuffer, self.bounds, self.id, self.pending_clear(index));
        self.read |= u16::from(clear.is_none()) << index;
        let (Some(attachment), Some(mut planes)) = (&framebuffer.attachments[index], self.planes(index))
        else {
            return;
        };
        if let Some(texel) = clear {
            return planes.fill(texel, None);
        }
        let is_implicit = attachment.subresource.samples < planes.samples;
        if is_implicit && let Some(words) = framebuffer.spilled.lock().get(&(id, index)) {
            return planes.all().copy_from_slice(words);
        }
        for sample in 0..planes.samples.min(attachment.subresource.samples) {
            // SAFETY: the bounds were cut to the subresource, which is alive while its pass runs, and only this worker has
            // the tile.
            unsafe {
                planes.load(Patch { subresource: &attachment.subresource, bounds, layer: id.layer, sample })
            };
        }
        if is_implicit {
            planes.replicate();
        }
    }

    pub fn clear(&mut self, attachment: usize, texel: [u32; 4], bounds: Bounds) {
        let part = Some(intersect(bounds, self.bounds)).filter(|&part| part != self.bounds);
        self.loaded |= u16::from(part.is_none()) << attachment;
        self.require(1 << attachment, 1 << attachment);
        if let Some(mut planes) = self.planes(attachment) {
            planes.fill(texel, part);
        }
    }

    /// Stores what a later segment or the application will read. The last segment also resolves.
    pub fn close(
        mut self,
        is_last: bool,
        compiler: &Compiler,
        scratch: &mut Scratch,
    ) -> Result<(), OutOfMemory> {
        let (framebuffer, bounds, layer) = (self.framebuffer, self.bounds, self.id.layer);
        let id = self.id;
        for (index, attachment) in framebuffer.attachments.iter().enumerate() {
            let Some(attachment) = attachment else { continue };
            let changed = self.changed >> index & 1 != 0 || self.pending_clear(index).is_some();
            let mut stores = changed && (attachment.store || !is_last);
            let mut resolve = attachment.resolve.as_ref().filter(|_| is_last);
            let is_implicit = attachment.subresource.samples < framebuffer.layout.samples;
            if is_implicit {
                resolve = std::mem::take(&mut stores).then_some(&attachment.subresource);
            }
            self.require(u16::from(stores || resolve.is_some()) << index, 0);
            let is_cold = self.read >> index & 1 == 0;
            let Some(mut planes) = self.planes(index) else { continue };
            if is_implicit && resolve.is_some() && !is_last {
                let words = try_collect(planes.all().iter().copied())?;
                let mut spilled = framebuffer.spilled.lock();
                spilled.try_reserve(1).map_err(|_| OutOfMemory)?;
                spilled.insert((id, index), words);
            }
            // SAFETY: as in `load`. The kernel was made for these planes.
            unsafe {
                for sample in (0..planes.samples).filter(|_| stores) {
                    let patch = Patch { subresource: &attachment.subresource, bounds, layer, sample };
                    planes.store(patch, sample, is_cold);
                }
                if let Some(subresource) =
                    resolve.filter(|subresource| subresource.format.bytes == planes.format.bytes)
                {
                    if let Some(kernel) = &framebuffer.resolve_kernels[index] {
                        kernel.run(
                            compiler,
                            ResolveArgs { planes: MutPtr::to_slice(planes.words).cast() },
                            scratch,
                        );
                    }
                    planes.store(Patch { subresource, bounds, layer, sample: 0 }, 0, true);
                }
            }
        }
        Ok(())
    }
}
