//! `pNext` chains. Structures that nobody asks for are skipped, as the specification requires.

use std::ffi::c_void;

use ash::vk;

/// Yields each structure of a chain, starting with `first`, which may be null.
pub unsafe fn structures(first: *const c_void) -> impl Iterator<Item = (vk::StructureType, *mut c_void)> {
    let mut next = first.cast::<vk::BaseInStructure<'_>>();
    std::iter::from_fn(move || {
        let address = next.cast_mut().cast();
        let header = *next.as_ref()?;
        next = header.p_next;
        Some((header.s_type, address))
    })
}

/// Finds the structure of type `T` in an input chain.
pub unsafe fn find<'a, T: vk::TaggedStructure>(first: *const c_void) -> Option<&'a T> {
    structures(first).find(|&(tag, _)| tag == T::STRUCTURE_TYPE).map(|(_, address)| &*address.cast())
}

/// Finds the structure of type `T` in an output chain.
pub unsafe fn find_mut<'a, T: vk::TaggedStructure>(first: *mut c_void) -> Option<&'a mut T> {
    structures(first).find(|&(tag, _)| tag == T::STRUCTURE_TYPE).map(|(_, address)| &mut *address.cast())
}
