//! The pointers that Rust gives to compiled code.
//!
//! Each is one word. They are safe to make and to send, and it is following one or running a kernel that is
//! unsafe. A pointer to an array is a pointer to its first element, and has no length.

use std::marker::PhantomData;

use bytemuck::{Pod, Zeroable};

/// A pointer that a kernel reads through, and that keeps its target borrowed.
#[repr(transparent)]
pub struct Ptr<'a, T>(RawPtr<T>, PhantomData<&'a ()>);

/// A pointer that a kernel may write through, and that keeps its target borrowed uniquely.
#[repr(transparent)]
pub struct MutPtr<'a, T>(RawPtr<T>, PhantomData<&'a mut ()>);

/// A pointer that a kernel reads through, for structures that outlive any borrow of its target.
///
/// Most lead into an arena that lasts as long as the segment. Whoever runs a kernel vouches that the target is alive.
#[repr(transparent)]
pub struct RawPtr<T>(u64, PhantomData<fn() -> T>);

impl<'a, T> Ptr<'a, T> {
    #[inline(always)]
    pub fn new(value: &'a T) -> Self {
        Ptr(RawPtr::new(value), PhantomData)
    }

    #[inline(always)]
    pub fn to_slice(values: &'a [T]) -> Self {
        Ptr(RawPtr::to_slice(values), PhantomData)
    }

    /// Gives the same pointer as one to the type that the memory starts with.
    #[inline(always)]
    pub fn cast<U>(self) -> Ptr<'a, U> {
        Ptr(RawPtr(self.0.0, PhantomData), PhantomData)
    }
}

impl<'a, T> MutPtr<'a, T> {
    #[inline(always)]
    pub fn new(value: &'a mut T) -> Self {
        Self::to_slice(std::slice::from_mut(value))
    }

    #[inline(always)]
    pub fn to_slice(values: &'a mut [T]) -> Self {
        MutPtr(RawPtr(values.as_mut_ptr() as u64, PhantomData), PhantomData)
    }

    /// Gives the same pointer as one to the type that the memory starts with.
    #[inline(always)]
    pub fn cast<U>(self) -> MutPtr<'a, U> {
        MutPtr(RawPtr(self.0.0, PhantomData), PhantomData)
    }
}

impl<T> RawPtr<T> {
    pub const NULL: Self = RawPtr(0, PhantomData);

    #[inline(always)]
    pub fn new(value: &T) -> Self {
        Self::to_slice(std::slice::from_ref(value))
    }

    #[inline(always)]
    pub fn to_slice(values: &[T]) -> Self {
        RawPtr(values.as_ptr() as u64, PhantomData)
    }

    #[inline(always)]
    pub fn is_null(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub fn as_ptr(self) -> *const T {
        self.0 as *const T
    }
}

// SAFETY: it is a `u64`, and no safe code follows it, so any bits will do.
unsafe impl<T> Zeroable for RawPtr<T> {}
// SAFETY: as above.
unsafe impl<T: 'static> Pod for RawPtr<T> {}

// Deriving these would ask the same of `T`.
impl<T> Clone for RawPtr<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for RawPtr<T> {}

impl<T> Default for RawPtr<T> {
    fn default() -> Self {
        Self::NULL
    }
}

impl<T> PartialEq for RawPtr<T> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}
