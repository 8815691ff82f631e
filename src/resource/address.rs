//! Addresses in the device's memory.

use bytemuck::{Pod, Zeroable};

/// The address of a byte of device memory, as a shader sees it. Zero is the null address.
///
/// It is a number and not a pointer: holding one proves nothing, and following one is `unsafe`.
#[repr(transparent)]
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Debug, Pod, Zeroable)]
pub struct DeviceAddress(pub u64);
