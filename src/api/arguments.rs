//! The application's arrays, in and out.

use std::ffi::c_void;

use ash::vk;

use crate::api::Result;

/// Makes a slice of an array and its count. The pointer of an empty array may be anything.
pub unsafe fn array<'a, T>(first: *const T, count: u32) -> &'a [T] {
    if count == 0 { &[] } else { std::slice::from_raw_parts(first, count as usize) }
}

/// Makes a slice of an array that the application may leave out, which is then empty.
pub unsafe fn optional_array<'a, T>(first: *const T, count: u32) -> &'a [T] {
    array(first, if first.is_null() { 0 } else { count })
}

/// Yields the items of an array that are `stride` bytes apart.
pub unsafe fn strided<T>(first: *const T, count: u32, stride: usize) -> impl Iterator<Item = T> {
    (0..count as usize).map(move |index| first.byte_add(index * stride).read_unaligned())
}

/// Collects as many items as the application chose, without aborting if there is no room for them.
pub fn collect<T>(items: impl IntoIterator<Item = T>) -> Result<Vec<T>> {
    try_collect(items.into_iter().map(Ok))
}

/// Collects items that may fail, without aborting if there is no room for them.
pub fn try_collect<T>(items: impl IntoIterator<Item = Result<T>>) -> Result<Vec<T>> {
    let items = items.into_iter();
    let mut collected = Vec::new();
    reserve(&mut collected, items.size_hint().0)?;
    for item in items {
        reserve(&mut collected, 1)?;
        collected.push(item?);
    }
    Ok(collected)
}

pub fn reserve<T>(vector: &mut Vec<T>, additional: usize) -> Result {
    vector.try_reserve(additional).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)
}

/// Answers the two-call idiom for opaque data, of which a part is useless. It gives all the bytes or none.
pub unsafe fn give_bytes(bytes: &[u8], size: *mut usize, output: *mut c_void) -> Result {
    if !output.is_null() {
        if *size < bytes.len() {
            size.write(0);
            return Err(vk::Result::INCOMPLETE);
        }
        output.cast::<u8>().copy_from(bytes.as_ptr(), bytes.len());
    }
    size.write(bytes.len());
    Ok(())
}

/// Answers the two-call idiom: gives the count if `output` is null, and otherwise as many items as fit.
pub unsafe fn enumerate<T>(items: impl IntoIterator<Item = T>, count: *mut u32, output: *mut T) -> Result {
    enumerate_with(items, count, output, |place, item| place.write(item))
}

/// Answers the two-call idiom for outputs that have an `sType` and a `pNext` to keep.
pub unsafe fn enumerate_with<T, Output>(
    items: impl IntoIterator<Item = T>,
    count: *mut u32,
    output: *mut Output,
    mut write: impl FnMut(*mut Output, T),
) -> Result {
    let mut items = items.into_iter();
    if output.is_null() {
        count.write(items.count() as u32);
        return Ok(());
    }
    let capacity = count.replace(0);
    for item in items.by_ref().take(capacity as usize) {
        write(output.add(*count as usize), item);
        *count += 1;
    }
    if items.next().is_some() { Err(vk::Result::INCOMPLETE) } else { Ok(()) }
}
