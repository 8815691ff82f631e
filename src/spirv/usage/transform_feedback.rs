//! Where transform feedback puts each word of a shader's outputs.
//!
//! An output is captured if it has an `Offset`: a whole variable, or a member of a block. From there its scalars
//! are packed, but that whatever holds a 64-bit scalar starts and ends at a multiple of 8 bytes. The elements of
//! an array of blocks go to consecutive buffers.

use spirv::{Decoration, ExecutionMode, StorageClass};

use crate::spirv::environment::Slot;
use crate::spirv::module::Module;
use crate::spirv::module::decoration::Decorations;
use crate::spirv::module::types::{SpirvType, TypeKind};
use crate::spirv::words::error::{Checked, Error, require};

/// One word of an output that transform feedback captures, and where it goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CapturedWord {
    pub slot: Slot,
    pub buffer: u32,
    /// The offset in bytes from the start of the vertex. The word lies inside the buffer's stride.
    pub offset: u32,
    pub stream: u32,
}

/// All that transform feedback captures of an entry point's outputs.
#[derive(Default)]
pub struct CaptureLayout {
    pub captures: Vec<CapturedWord>,
    /// The stride of each buffer in bytes, which is zero for a buffer that captures nothing.
    pub strides: [u32; 4],
}

/// The decorations that a member inherits from its block.
#[derive(Clone, Copy, Default)]
struct XfbDecorations {
    buffer: Option<u32>,
    stride: u32,
    stream: u32,
}

impl XfbDecorations {
    fn with(self, decorations: &Decorations) -> Self {
        XfbDecorations {
            buffer: decorations.get(Decoration::XfbBuffer).or(self.buffer),
            stride: decorations.get(Decoration::XfbStride).unwrap_or(self.stride),
            stream: decorations.get(Decoration::Stream).unwrap_or(self.stream),
        }
    }
}

impl CaptureLayout {
    pub fn of(module: &Module) -> Result<CaptureLayout, Error> {
        let mut layout = CaptureLayout::default();
        if module.mode(ExecutionMode::Xfb).is_none() {
            return Ok(layout);
        }
        for (id, variable) in module.variables() {
            if let (StorageClass::Output, Some(interface)) = (variable.class, &variable.interface)
                && !interface.arrayed
            {
                let outcome = layout.variable(&variable.ty, module.annotations.of(id), &interface.slots);
                outcome.map_err(|fault| Error::at(&module.words, variable.position, fault))?;
            }
        }
        Ok(layout)
    }

    fn variable(&mut self, ty: &SpirvType, decorations: &Decorations, slots: &[Slot]) -> Checked {
        let (outer, block) = (XfbDecorations::default().with(decorations), ty.innermost());
        let offset = decorations.get(Decoration::Offset);
        let is_block = block.decorations.has(Decoration::Block);
        if offset.is_some() && !(is_block && block.any_member_has(Decoration::Offset)) {
            return self.output(ty, slots, outer, offset);
        }
        for (element, slots) in (0..).zip(slots.chunks(block.scalars.max(1) as usize)) {
            for member in block.members() {
                let mut to = outer.with(&member.decorations);
                to.buffer = to.buffer.map(|first| first.saturating_add(element));
                let offset = member.decorations.get(Decoration::Offset);
                self.output(&member.ty, &slots[member.first_scalar as usize..], to, offset)?;
            }
        }
        Ok(())
    }

    /// Captures a variable or a member, whose slots are the first of `slots`, if it is decorated for that.
    fn output(&mut self, ty: &SpirvType, slots: &[Slot], to: XfbDecorations, offset: Option<u32>) -> Checked {
        let (Some(buffer), Some(offset)) = (to.buffer, offset) else { return Ok(()) };
        *self.strides.get_mut(buffer as usize).ok_or("its transform feedback buffer is out of range")? =
            to.stride;
        let mut slots = slots.iter();
        let end = pack(ty, offset.into(), &mut |offset, is_wide| {
            let Some(&low) = slots.next() else { return };
            let words = [(low, offset), (low.next(), offset + 4)].into_iter().take(1 + usize::from(is_wide));
            let capture =
                |(slot, offset)| CapturedWord { slot, buffer, offset: offset as u32, stream: to.stream };
            self.captures.extend(words.map(capture));
        });
        let last = self.captures.last().map_or(0, |capture| u64::from(capture.offset) + 4);
        require(
            ty.scalars == 0 || end <= u32::MAX.into() && last <= to.stride.into(),
            "it does not fit in its XfbStride",
        )
    }
}

/// Visits the offset of each scalar, and whether it has 64 bits. Gives the offset after the type.
fn pack(ty: &SpirvType, offset: u64, visit: &mut impl FnMut(u64, bool)) -> u64 {
    let alignment = if ty.has_wide_scalar { 8 } else { 4 };
    let start = offset.next_multiple_of(alignment);
    let end = match (&ty.kind, ty.element()) {
        (TypeKind::Scalar, _) => {
            visit(start, ty.has_wide_scalar);
            start + alignment
        }
        (_, Some(element)) => (0..ty.length).fold(start, |offset, _| pack(element, offset, visit)),
        (_, None) => ty.members().iter().fold(start, |offset, member| pack(&member.ty, offset, visit)),
    };
    end.next_multiple_of(alignment)
}
