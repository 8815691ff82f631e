//! Changes the bindings of sparse resources, and keeps the decoded copies of compressed ones up to date.

use std::io;

use super::refresh;
use crate::command::copy;
use crate::resource::Image;
use crate::resource::sparse::{self, SparseBind, TexelBox};

fn decode(image: &Image, TexelBox { level, first, count }: TexelBox) {
    // SAFETY: the box is cut to the image, whose memory is its own, and no command runs meanwhile.
    copy::after_box(image, level, first, count).iter().for_each(|step| unsafe { super::copy(step) });
}

/// Passes what has been written to blocks of images on to their aliases. It costs one load where there are none.
///
/// # Safety
/// The commands before have ended, and those after have not begun.
pub unsafe fn reconcile_aliases() {
    if sparse::has_aliased_blocks() {
        // SAFETY: the caller's promise.
        unsafe { sparse::reconcile_aliases(&decode) };
    }
}

/// Makes some binds, in their order.
///
/// # Safety
/// The device is executing no command.
pub unsafe fn bind(binds: &[SparseBind]) -> io::Result<()> {
    // SAFETY: the caller's promise, and each bind was cut to its resource.
    unsafe {
        reconcile_aliases();
        binds.iter().try_for_each(|bind| match bind {
            SparseBind::Bytes { resource, bytes, memory } => {
                resource.bind(bytes, memory.as_ref()).map(refresh::after_write)
            }
            SparseBind::Blocks { image, blocks, memory } => image
                .bind(blocks.clone(), memory.as_ref(), &decode)
                .map_err(|_| io::ErrorKind::OutOfMemory.into()),
        })
    }
}
