//! The back end: tiles, coverage, depth, fragment shading and resolves.
//!
//! One thread takes a tile through a whole segment, with the attachments in its cache. It rasterizes the tile's
//! primitives in order into a queue of covered blocks, testing depth as it goes. Before the queue is shaded,
//! hidden-surface removal takes from it whatever later opaque fragments cover.

mod band;
mod bins;
mod coarse;
mod conservative;
mod coverage;
mod edges;
mod framebuffer;
mod hierarchical_z;
mod mask;
mod packer;
mod planes;
mod queue;
mod specializations;
mod strips;
mod swizzle;
#[cfg(test)]
mod tests;
mod tile;
mod worker;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crate::kernel::abi::{DrawData, FragmentArgs, PerViewport};
use crate::kernel::tile::SampleLocations;
use crate::pipeline::state::Estimate;
use crate::pipeline::{FragmentPlan, Kernel};
use crate::resource::Tally;

pub use band::TileBand;
pub use bins::{Bins, TileId};
pub use coarse::CoarseShading;
#[cfg(test)]
pub use edges::EdgeFunction;
pub use framebuffer::TiledFramebuffer;
pub use worker::{Segment, TileWorker};

/// What the back end does with the primitives of one draw.
pub enum Job {
    Shade {
        data: DrawData,
        /// The index of the draw's [`Shading`] in its list.
        state: u32,
    },
    /// Fills the bounds of each primitive with a texel of the attachment's format.
    Clear { attachment: usize, texel: [u32; 4] },
}

/// The draws of a segment that one gatherer has made. A draw's number holds the place of its list, and its index there.
#[derive(Clone, Copy)]
pub struct DrawList<'a> {
    pub jobs: &'a [Job],
    pub shadings: &'a [Arc<Shading>],
}

impl DrawList<'_> {
    const INDEX_BITS: u32 = 20;

    pub fn first_draw(list: u32) -> u32 {
        list << Self::INDEX_BITS
    }

    /// Gives the place of a draw's list, and its index there.
    #[inline(always)]
    pub fn locate(draw: u32) -> (usize, usize) {
        ((draw >> Self::INDEX_BITS) as usize, (draw % (1 << Self::INDEX_BITS)) as usize)
    }
}

/// The back end's part of the draw state.
pub struct Shading {
    pub plan: FragmentPlan,
    /// The kernel for fragments of one pixel.
    pub kernel: Option<Kernel<FragmentArgs<'static>>>,
    pub coarse: Option<CoarseShading>,
    pub samples: SamplePattern,
    /// The rule of coverage, if rasterization is conservative. The primitives then have the conservative shapes.
    pub estimate: Option<Estimate>,
    /// The size of one vertex record, in bytes.
    pub record_bytes: usize,
    /// The least and the greatest depth that a fragment is clamped to in each viewport, in the form that the tile holds.
    pub depth_range: [PerViewport; 2],
    /// The whole steps of a normalised attachment that are added to each depth once it has been rounded.
    pub bias_steps: f32,
    /// The sample counter of the occlusion query that is active during the draw.
    pub counter: Option<Arc<AtomicU64>>,
    /// The counters of the other queries that are active during the draw.
    pub tallies: Vec<Arc<Tally>>,
}

/// The samples of each pixel: which of them a draw may cover, and where they lie.
#[derive(Clone, Copy)]
pub struct SamplePattern {
    pub mask: u32,
    pub locations: SampleLocations,
}

/// A rectangle of pixels as left, top, right and bottom. The last two are one past the end.
pub type Bounds = [u32; 4];

pub fn intersect(a: Bounds, b: Bounds) -> Bounds {
    [a[0].max(b[0]), a[1].max(b[1]), a[2].min(b[2]), a[3].min(b[3])]
}

pub fn is_empty([left, top, right, bottom]: Bounds) -> bool {
    left >= right || top >= bottom
}

pub fn bounds_of(rectangle: ash::vk::Rect2D) -> Bounds {
    let [left, top] = [rectangle.offset.x, rectangle.offset.y];
    let [right, bottom] = [
        left.saturating_add_unsigned(rectangle.extent.width),
        top.saturating_add_unsigned(rectangle.extent.height),
    ];
    [left, top, right, bottom].map(|side| side.max(0) as u32)
}
