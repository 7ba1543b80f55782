//! Borrowed bytes that are reached only by pointer, so they may be shared or uninitialised.

use std::marker::PhantomData;
use std::ptr;

use super::Kernel;

/// Like a slice of cells: it can be copied, and any copy can write if it was borrowed mutably.
///
/// Every method panics, having written nothing, rather than leave the bytes or write to read-only ones.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Region<'a> {
    pub(super) start: *mut u8,
    bytes: usize,
    pub(super) is_writable: bool,
    borrow: PhantomData<&'a [u8]>,
}

impl<'a> Region<'a> {
    #[inline]
    pub(crate) fn of(bytes: &'a [u8]) -> Self {
        // SAFETY: they are borrowed for 'a.
        unsafe { Self::from_raw(bytes.as_ptr().cast_mut(), bytes.len(), false) }
    }

    #[inline]
    pub(crate) fn of_mut(bytes: &'a mut [u8]) -> Self {
        // SAFETY: they are borrowed for 'a, and by nothing else.
        unsafe { Self::from_raw(bytes.as_mut_ptr(), bytes.len(), true) }
    }

    /// # Safety
    /// For 'a the bytes are readable, or writable if that is claimed, and only regions on this
    /// thread write to them or, if they are writable, read them. `start` is not NULL.
    #[inline]
    pub(super) unsafe fn from_raw(start: *mut u8, bytes: usize, is_writable: bool) -> Self {
        Self {
            start,
            bytes,
            is_writable,
            borrow: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.bytes
    }

    /// For alignment and hints.
    #[inline]
    pub(crate) fn address(self) -> usize {
        self.start.addr()
    }

    #[inline]
    pub(crate) fn after(self, offset: usize) -> Self {
        assert!(offset <= self.bytes, "a part leaves its region");
        Self {
            start: self.start.wrapping_add(offset),
            bytes: self.bytes - offset,
            ..self
        }
    }

    /// At most so many of the first bytes.
    #[inline]
    pub(crate) fn up_to(self, bytes: usize) -> Self {
        Self {
            bytes: self.bytes.min(bytes),
            ..self
        }
    }

    pub(crate) fn clear(self) {
        assert!(self.is_writable);
        // SAFETY: the bytes are writable.
        unsafe { self.start.write_bytes(0, self.bytes) }
    }

    /// Copies all of `from` to the start.
    pub(crate) fn copy_from(self, from: Region) {
        assert!(self.is_writable && from.bytes <= self.bytes);
        // SAFETY: both have that many bytes, and they may overlap.
        unsafe { ptr::copy(from.start, self.start, from.bytes) }
    }

    /// XORs all of `from` into the start.
    pub(crate) fn add_from(self, kernel: Kernel, from: Region) {
        assert!(self.is_writable && from.bytes <= self.bytes);
        assert!(self.address().abs_diff(from.address()) >= from.bytes);
        // SAFETY: both have that many bytes, they are apart, and nothing else runs meanwhile.
        let (to, from) = unsafe {
            (
                std::slice::from_raw_parts_mut(self.start, from.bytes),
                std::slice::from_raw_parts(from.start, from.bytes),
            )
        };
        kernel.mul_add(to, from, 1);
    }

    /// The CRC32C of some earlier bytes, which is `before`, and then these.
    pub(crate) fn crc32c(self, before: u32) -> u32 {
        // SAFETY: the bytes are readable, and nothing else runs meanwhile.
        crc32c::crc32c_append(before, unsafe { self.as_slice() })
    }

    /// The offset of the first byte that is not zero.
    pub(crate) fn find_nonzero(self) -> Option<usize> {
        // SAFETY: the bytes are readable, and nothing else runs meanwhile.
        let bytes = unsafe { self.as_slice() };
        // The fold has no early exit, so it is vectorised.
        if bytes.iter().fold(0, |any, byte| any | byte) == 0 {
            return None;
        }
        bytes.iter().position(|&byte| byte != 0)
    }

    /// # Safety
    /// Nothing writes to the bytes while the slice is in use.
    unsafe fn as_slice(self) -> &'a [u8] {
        // SAFETY: as the caller vouches.
        unsafe { std::slice::from_raw_parts(self.start, self.bytes) }
    }

    /// Copies `pieces` pieces of `len` bytes. Each side is a region and the distance between its pieces.
    pub(crate) fn copy_pieces(from: (Self, usize), to: (Self, usize), len: usize, pieces: usize) {
        let Some(gaps) = pieces.checked_sub(1) else {
            return;
        };
        let fits = |(region, stride): (Self, usize)| {
            stride.saturating_mul(gaps).saturating_add(len) <= region.bytes
        };
        assert!(to.0.is_writable && fits(from) && fits(to));
        // SAFETY: every piece lies within its region.
        unsafe { copy_pieces((from.0.start, from.1), (to.0.start, to.1), len, pieces) }
    }
}

/// # Safety
/// Each side has `pieces` pieces of `len` bytes, at the given distance.
pub(super) unsafe fn copy_pieces(
    from: (*mut u8, usize),
    to: (*mut u8, usize),
    len: usize,
    pieces: usize,
) {
    // Short pieces are two moves of a fixed size that overlap: a call to memcpy would cost more.
    macro_rules! each_piece {
        ($($size:expr => $offset:expr),*) => {
            for piece in 0..pieces {
                // SAFETY: the moves stay within a piece.
                unsafe {
                    let (from, to) = (from.0.add(piece * from.1), to.0.add(piece * to.1));
                    $(ptr::copy(from.add($offset), to.add($offset), $size);)*
                }
            }
        };
    }
    match len {
        1 => each_piece!(1 => 0),
        2..4 => each_piece!(2 => 0, 2 => len - 2),
        4..8 => each_piece!(4 => 0, 4 => len - 4),
        8..16 => each_piece!(8 => 0, 8 => len - 8),
        16..32 => each_piece!(16 => 0, 16 => len - 16),
        32..=64 => each_piece!(32 => 0, 32 => len - 32),
        _ => each_piece!(len => 0),
    }
}
