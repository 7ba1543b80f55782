//! Structs that start with their `size`, so that caller and library may differ in release.

use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use super::failure::{Failure, Name, Result};
use super::pointer::{self, Addresses, Array};

/// No struct will grow past this. A larger `size` is one that the caller forgot to set.
const MAX_STRUCT_BYTES: usize = 4096;

/// A struct to which later releases may append fields. Zero in such a field must mean what the
/// call did before the field existed, and the field must start at or after the older `sizeof`.
///
/// # Safety
///
/// The type is `repr(C)`, starts with a `usize`, and any bytes are a valid value of it.
pub(super) unsafe trait Extensible: Copy {
    /// The struct's size in the release that introduced it. This never changes.
    const FIRST_BYTES: usize;
}

/// The caller's struct and its size.
///
/// # Safety
///
/// If `pointer` passes [`pointer::check`], its `size` is readable.
#[inline]
unsafe fn measure<T: Extensible>(
    name: impl Into<Name>,
    pointer: *const T,
) -> Result<(NonNull<u8>, usize)> {
    let name = name.into();
    let start = pointer::check(name, pointer)?;
    // SAFETY: the struct starts with a `usize`, which the caller promises is readable.
    let size = unsafe { start.cast::<usize>().read() };
    let (least, most) = (T::FIRST_BYTES, MAX_STRUCT_BYTES);
    if !(least..=most).contains(&size) {
        return Err(Failure::StructSize {
            name,
            size,
            least,
            most,
        });
    }
    Ok((start.cast(), size))
}

/// The addresses of the caller's struct.
///
/// # Safety
///
/// As for [`measure`].
pub(super) unsafe fn span<T: Extensible>(
    name: impl Into<Name>,
    pointer: *const T,
) -> Result<Addresses> {
    // SAFETY: the contract is the same.
    unsafe { measure(name, pointer) }.map(|(start, size)| Addresses::new(start.as_ptr(), size))
}

/// Copies an input struct. Fields that an older caller lacks are zero, and fields that only a
/// newer caller has must be zero.
///
/// # Safety
///
/// If `pointer` passes [`pointer::check`], it leads to as many readable bytes as its `size` says.
pub(super) unsafe fn read<T: Extensible>(name: impl Into<Name>, pointer: *const T) -> Result<T> {
    let name = name.into();
    let mut value = MaybeUninit::<T>::zeroed();
    // SAFETY: only the caller's `size` bytes are read, at most a `T` of them is copied, and any
    // bytes are a valid `T`.
    unsafe {
        let (start, size) = measure(name, pointer)?;
        let known = size.min(size_of::<T>());
        let unknown = Array::new(name, start.add(known).as_ptr(), size - known)?.as_slice();
        if let Some(position) = unknown.iter().position(|&byte| byte != 0) {
            return Err(Failure::UnknownField {
                name,
                offset: known + position,
                known,
            });
        }
        ptr::copy_nonoverlapping(start.as_ptr(), value.as_mut_ptr().cast(), known);
        Ok(value.assume_init())
    }
}

/// Fills an output struct, but for its `size`. An older caller gets the fields that it has room
/// for, and a newer one gets zero in those that this release lacks.
///
/// # Safety
///
/// If `pointer` passes [`pointer::check`], it leads to as many writable bytes as its `size` says.
#[inline]
pub(super) unsafe fn write<T: Extensible>(
    name: impl Into<Name>,
    pointer: *mut T,
    value: T,
) -> Result<()> {
    // SAFETY: only the caller's `size` bytes are written, and at most a `T` is read from `value`.
    unsafe {
        let (start, size) = measure(name, pointer)?;
        let known = size.min(size_of::<T>());
        ptr::copy_nonoverlapping((&raw const value).cast(), start.as_ptr(), known);
        start.add(known).write_bytes(0, size - known);
        start.cast::<usize>().write(size);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A struct that has gained a field since its first release.
    #[repr(C)]
    #[derive(Clone, Copy)]
    struct Grown {
        size: usize,
        first: usize,
        added: usize,
    }

    // SAFETY: it is three integers, of which the first is the size.
    unsafe impl Extensible for Grown {
        const FIRST_BYTES: usize = 2 * size_of::<usize>();
    }

    #[test]
    fn a_field_that_an_older_caller_lacks_is_neither_read_nor_written() {
        let mut memory = [Grown::FIRST_BYTES, 5, 99];
        // SAFETY: `memory` is longer than the size that it states.
        let seen = unsafe { read::<Grown>("in", memory.as_ptr().cast()) }.unwrap();
        assert_eq!((seen.first, seen.added), (5, 0));

        let value = Grown {
            size: 0,
            first: 6,
            added: 7,
        };
        // SAFETY: as above.
        unsafe { write("out", memory.as_mut_ptr().cast(), value) }.unwrap();
        assert_eq!(memory, [Grown::FIRST_BYTES, 6, 99]);
    }
}
