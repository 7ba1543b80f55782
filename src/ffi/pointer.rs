//! Raw pointers to references, slices and handles.
//!
//! NULL, misalignment and lengths that no memory can have are refused here. That any other
//! pointer leads to what its type says is the C caller's promise.

use std::alloc::{Layout, alloc};
use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::slice;

use safer_ffi::layout::{Opaque, from_raw};

use super::failure::{Failure, Name, Result};
use crate::base::Error;

/// Applies safer-ffi's layout check: the pointer is not NULL, and is aligned for `T`.
#[inline]
pub(super) fn check<T>(name: impl Into<Name>, pointer: *const T) -> Result<NonNull<T>> {
    // SAFETY: `NonNull` asks for nothing beyond what `from_raw` checks.
    match unsafe { from_raw::<NonNull<Opaque<T>>>(pointer.cast_mut().cast()) } {
        Some(valid) => Ok(valid.cast()),
        None if pointer.is_null() => Err(Failure::Null { name: name.into() }),
        None => Err(Failure::Misaligned {
            name: name.into(),
            alignment: align_of::<T>(),
        }),
    }
}

/// An array of the caller's whose address and length are possible. It may be NULL if it is empty.
pub(super) struct Array<T> {
    start: NonNull<T>,
    length: usize,
}

impl<T> Array<T> {
    #[inline]
    pub(super) fn new(name: impl Into<Name>, pointer: *const T, length: usize) -> Result<Self> {
        let name = name.into();
        if length == 0 {
            return Ok(Self {
                start: NonNull::dangling(),
                length,
            });
        }
        if pointer.is_null() {
            return Err(Failure::NullWithLength { name, length });
        }
        let start = check(name, pointer)?;
        let layout = Layout::array::<T>(length).ok();
        match layout.and_then(|layout| pointer.addr().checked_add(layout.size())) {
            Some(_) => Ok(Self { start, length }),
            None => Err(Failure::ImpossibleLength { name, length }),
        }
    }

    #[inline]
    pub(super) fn span(&self) -> Addresses {
        Addresses {
            start: self.start.addr().get(),
            bytes: self.length * size_of::<T>(),
        }
    }

    /// # Safety
    ///
    /// The array is readable, and nothing writes to it while the slice is in use.
    #[inline]
    pub(super) unsafe fn as_slice<'a>(&self) -> &'a [T] {
        // SAFETY: `new` checked the address and the size; the rest is the caller's promise.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.length) }
    }

    /// # Safety
    ///
    /// The array is writable, and nothing else touches it while the slice is in use.
    #[inline]
    pub(super) unsafe fn as_mut_slice<'a>(&self) -> &'a mut [T] {
        // SAFETY: `new` checked the address and the size; the rest is the caller's promise.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.length) }
    }
}

/// The addresses that an argument occupies.
#[derive(Clone, Copy)]
pub(super) struct Addresses {
    pub start: usize,
    pub bytes: usize,
}

impl Addresses {
    #[inline]
    pub(super) fn new(start: *const u8, bytes: usize) -> Self {
        Self {
            start: start.addr(),
            bytes,
        }
    }

    #[inline]
    pub(super) fn end(self) -> usize {
        self.start + self.bytes
    }

    #[inline]
    pub(super) fn of<T>(pointer: *const T) -> Self {
        Self {
            start: pointer.addr(),
            bytes: size_of::<T>(),
        }
    }

    #[inline]
    pub(super) fn of_slice<T>(slice: &[T]) -> Self {
        Self {
            start: slice.as_ptr().addr(),
            bytes: size_of_val(slice),
        }
    }

    #[inline]
    pub(super) fn overlaps(self, other: Self) -> bool {
        let starts_in = |a: Self, b: Self| a.start.wrapping_sub(b.start) < b.bytes && a.bytes != 0;
        starts_in(self, other) || starts_in(other, self)
    }
}

/// Refuses an output that shares a byte with another argument.
#[inline]
pub(super) fn apart(
    output: (impl Into<Name>, Addresses),
    other: (impl Into<Name>, Addresses),
) -> Result<()> {
    if output.1.overlaps(other.1) {
        return Err(Failure::Overlap {
            output: output.0.into(),
            output_bytes: output.1.bytes,
            other: other.0.into(),
            other_bytes: other.1.bytes,
        });
    }
    Ok(())
}

/// # Safety
///
/// If `pointer` passes [`check`], it leads to a `T` that does not change while it is borrowed.
#[inline]
pub(super) unsafe fn borrow<'a, T>(name: &'static str, pointer: *const T) -> Result<&'a T> {
    // SAFETY: the caller's promise.
    Ok(unsafe { check(name, pointer)?.as_ref() })
}

/// # Safety
///
/// If `pointer` passes [`check`], it leads to a `T` that nothing else uses while it is borrowed.
#[inline]
pub(super) unsafe fn borrow_mut<'a, T>(name: &'static str, pointer: *mut T) -> Result<&'a mut T> {
    // SAFETY: the caller's promise.
    Ok(unsafe { check(name, pointer)?.as_mut() })
}

/// A place for a result, which need not hold a value yet.
///
/// # Safety
///
/// If `pointer` passes [`check`], it leads to room for a `T` that nothing else uses meanwhile.
#[inline]
pub(super) unsafe fn out<'a, T>(
    name: &'static str,
    pointer: *mut T,
) -> Result<&'a mut MaybeUninit<T>> {
    // SAFETY: the caller's promise, and any bytes are a `MaybeUninit`.
    unsafe { borrow_mut(name, pointer.cast()) }
}

/// # Safety
///
/// `pointer` is NULL, or leads to a terminated string that does not change while it is borrowed.
pub(super) unsafe fn string<'a>(name: &'static str, pointer: *const c_char) -> Result<&'a CStr> {
    // SAFETY: the caller's promise.
    Ok(unsafe { CStr::from_ptr(check(name, pointer)?.as_ptr()) })
}

/// Moves `value` to the heap for C to own. `Box::new` would abort if memory ran out.
pub(super) fn new_handle<T>(value: T) -> Result<*mut T> {
    const { assert!(size_of::<T>() != 0) };
    // SAFETY: the layout is not empty.
    let handle = unsafe { alloc(Layout::new::<T>()) }.cast::<T>();
    if handle.is_null() {
        let bytes = size_of::<T>() as u64;
        return Err(Error::NoMemory { bytes }.into());
    }
    // SAFETY: the memory was just allocated for a `T`.
    unsafe { handle.write(value) };
    Ok(handle)
}

/// # Safety
///
/// If `handle` passes [`check`], it came from [`new_handle`] and is never used again.
pub(super) unsafe fn free_handle<T>(handle: *mut T) -> Result<()> {
    // SAFETY: `new_handle` allocates as `Box` does, and the caller gives up the handle.
    drop(unsafe { Box::from_raw(check("the handle", handle)?.as_ptr()) });
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_overlap_when_they_share_a_byte() {
        let spans = || (0..6).flat_map(|start| (0..6).map(move |bytes| Addresses { start, bytes }));
        let holds = |span: Addresses, byte| (span.start..span.start + span.bytes).contains(&byte);
        for (a, b) in spans().flat_map(|a| spans().map(move |b| (a, b))) {
            assert_eq!(
                a.overlaps(b),
                (0..12).any(|byte| holds(a, byte) && holds(b, byte))
            );
        }
    }
}
