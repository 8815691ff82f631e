//! Dynamic rendering as plain data. It is the only kind of render pass that the renderer knows.

use ash::vk;

use crate::device::limits::{MAX_COLOR_ATTACHMENTS, RATE_TEXEL_SIZES};
use crate::format::Format;
use crate::resource::{ImageView, Subresource};

/// The attachments and the area of one `vkCmdBeginRendering`, or of one subpass.
#[derive(Clone, Copy, Default)]
pub struct Rendering {
    pub area: vk::Rect2D,
    pub layers: u32,
    pub view_mask: u32,
    /// The number of samples with which single-sampled attachments are rendered, or zero to render them as they are.
    /// They are resolved when they are stored.
    pub implicit_samples: u32,
    pub colors: [Option<Attachment>; MAX_COLOR_ATTACHMENTS],
    pub depth: Option<Attachment>,
    pub stencil: Option<Attachment>,
    pub rate_attachment: Option<RateAttachment>,
}

impl Rendering {
    /// Makes a rendering that has no attachments. Under multiview its layers reach up to the last view.
    pub fn new(area: vk::Rect2D, layers: u32, view_mask: u32) -> Self {
        let layers = view_mask.checked_ilog2().map_or(layers, |last| last + 1);
        Self { area, layers, view_mask, ..Self::default() }
    }

    /// Moves the clears of some attachments to a rendering of their own, which is to run first. A tile is cleared only
    /// when it is rendered, which is too late for shaders that read the attachment's memory.
    pub fn take_clears(&mut self, is_read: impl Fn(ClearTarget) -> bool) -> Option<Self> {
        let mut any = false;
        let mut take = |target, attachment: &mut Option<Attachment>| {
            let attachment =
                attachment.as_mut().filter(|it| matches!(it.load, Load::Clear(_)) && is_read(target))?;
            any = true;
            Some(Attachment::stored(
                attachment.subresource,
                std::mem::replace(&mut attachment.load, Load::Keep),
            ))
        };
        let clears = Self {
            colors: std::array::from_fn(|slot| take(ClearTarget::Color(slot as u32), &mut self.colors[slot])),
            depth: take(ClearTarget::Depth, &mut self.depth),
            stencil: take(ClearTarget::Stencil, &mut self.stencil),
            ..*self
        };
        any.then_some(clears)
    }

    /// Gives each subresource that the rendering may write, those that it resolves to included.
    pub fn subresources(&self) -> impl Iterator<Item = &Subresource> {
        let attachments = self.colors.iter().chain([&self.depth, &self.stencil]).flatten();
        attachments.flat_map(|attachment| attachment.resolve.iter().chain([&attachment.subresource]))
    }

    /// Says whether two renderings have no byte of an attachment in common. Areas of one image must lie in different
    /// squares of `grain` pixels.
    pub fn is_apart_from(&self, other: &Self, grain: u32) -> bool {
        let is_before = |a: vk::Rect2D, b: vk::Rect2D| {
            let ends = [(a.offset.x, a.extent.width), (a.offset.y, a.extent.height)];
            let ends = ends.map(|(start, length)| {
                (start.max(0) as u64 + u64::from(length)).next_multiple_of(grain.into())
            });
            ends[0] <= b.offset.x.max(0) as u64 || ends[1] <= b.offset.y.max(0) as u64
        };
        let areas_are_apart = is_before(self.area, other.area) || is_before(other.area, self.area);
        !self.writes_rates_of(other)
            && !other.writes_rates_of(self)
            && self.subresources().all(|a| {
                other.subresources().all(|b| {
                    let (first, second) = (a.addresses(), b.addresses());
                    let has_same_texels =
                        (a.base, a.pitches, a.format.bytes) == (b.base, b.pitches, b.format.bytes);
                    first.end <= second.start
                        || second.end <= first.start
                        || has_same_texels && areas_are_apart
                })
            })
    }

    /// Says whether the rendering may write a byte of another's shading rate attachment.
    fn writes_rates_of(&self, other: &Self) -> bool {
        other.rate_attachment.is_some_and(|rates| {
            let read = rates.subresource.addresses();
            self.subresources()
                .map(Subresource::addresses)
                .any(|written| written.start < read.end && read.start < written.end)
        })
    }

    pub fn has_attachments(&self) -> bool {
        self.subresources().next().is_some()
    }

    pub fn attachment(&self, target: ClearTarget) -> Option<&Attachment> {
        match target {
            ClearTarget::Color(index) => self.colors.get(index as usize)?.as_ref(),
            ClearTarget::Depth => self.depth.as_ref(),
            ClearTarget::Stencil => self.stencil.as_ref(),
        }
    }
}

/// The formats of the attachments that a pipeline renders to, with `UNDEFINED` where there is none.
#[derive(Default)]
pub struct AttachmentFormats {
    pub colors: [vk::Format; MAX_COLOR_ATTACHMENTS],
    pub depth: vk::Format,
    pub stencil: vk::Format,
}

/// One aspect of an attachment.
#[derive(Clone, Copy)]
pub struct Attachment {
    pub subresource: Subresource,
    pub load: Load,
    /// Whether anything reads the contents afterwards. A resolve happens either way.
    pub store: bool,
    pub resolve: Option<Subresource>,
    /// How samples are combined, both for `resolve` and for the implicit resolve of a single-sampled attachment.
    pub resolve_mode: vk::ResolveModeFlags,
    /// Whether the samples of an sRGB attachment are averaged as they are stored, and not in linear light.
    pub skips_transfer_function: bool,
}

impl Attachment {
    pub fn stored(subresource: Subresource, load: Load) -> Self {
        Self {
            subresource,
            load,
            store: true,
            resolve: None,
            resolve_mode: vk::ResolveModeFlags::NONE,
            skips_transfer_function: false,
        }
    }
}

/// A fragment shading rate attachment.
#[derive(Clone, Copy)]
pub struct RateAttachment {
    subresource: Subresource,
    /// The logarithms of the width and the height of the pixels that one texel stands for.
    texel_logarithms: [u32; 2],
}

impl RateAttachment {
    pub fn new(view: &ImageView, texel_size: vk::Extent2D) -> Option<Self> {
        let texel_logarithms =
            [texel_size.width, texel_size.height].map(|side| side.max(RATE_TEXEL_SIZES[0]).ilog2());
        Some(Self { subresource: view.subresource(vk::ImageAspectFlags::COLOR)?, texel_logarithms })
    }

    /// Reads the code of a pixel's rate, which is zero outside the attachment. A single layer serves all layers.
    ///
    /// # Safety
    /// The memory of the attachment is alive.
    #[inline]
    pub unsafe fn read(&self, pixel: [u32; 2], layer: u32) -> u8 {
        let (image, [x, y]) =
            (&self.subresource, [0, 1].map(|axis| pixel[axis] >> self.texel_logarithms[axis]));
        let layer = if image.layers == 1 { 0 } else { layer };
        if x >= image.width || y >= image.height || layer >= image.layers {
            return 0;
        }
        // SAFETY: the texel lies in the subresource, which the caller keeps alive.
        unsafe { image.texel(x, y, layer, 0).read() }
    }
}

/// What the render area of an attachment holds when rendering begins.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Load {
    Keep,
    /// The area is cleared to this texel, which is packed in the subresource's format.
    Clear([u32; 4]),
    DontCare,
}

impl Load {
    /// Converts a load operation and its clear value for a plane of the format `format`.
    pub fn new(operation: vk::AttachmentLoadOp, value: vk::ClearValue, format: &Format) -> Self {
        // SAFETY: any bits are valid in both members of the union.
        let (color, depth_stencil) = unsafe { (value.color, value.depth_stencil) };
        match (operation, format.aspects()) {
            (vk::AttachmentLoadOp::CLEAR, vk::ImageAspectFlags::COLOR) => Self::Clear(format.encode(&color)),
            (vk::AttachmentLoadOp::CLEAR, _) => Self::Clear(format.encode_depth_stencil(depth_stencil)),
            (vk::AttachmentLoadOp::DONT_CARE, _) => Self::DontCare,
            _ => Self::Keep,
        }
    }
}

/// One aspect of a `VkClearAttachment`.
#[derive(Clone, Copy)]
pub struct ClearAttachment {
    pub target: ClearTarget,
    pub value: vk::ClearValue,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum ClearTarget {
    /// The colour attachment at this index of [`Rendering::colors`].
    Color(u32),
    Depth,
    Stencil,
}
