//! A caller's list of buffers, whichever way its language holds one.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::Region;

/// A buffer as C gives it. `start` may be NULL if there are no bytes.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub(crate) struct RawSegment {
    pub start: *mut u8,
    pub bytes: usize,
}

#[derive(Clone, Copy, Debug)]
enum SegmentList {
    One(RawSegment),
    Slices(*const *mut [u8]),
    #[cfg_attr(not(feature = "ffi"), allow(dead_code))]
    Raw(*const RawSegment),
}

/// A segment's number, and the bytes of all before it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bookmark {
    index: usize,
    start: u64,
}

/// Borrowed buffers that count as one string of bytes.
#[derive(Debug)]
pub(crate) struct Segments<'a> {
    list: SegmentList,
    count: usize,
    bytes: u64,
    is_writable: bool,
    /// Where the last search ended. The next is seldom far from it.
    bookmark: Cell<Bookmark>,
    borrow: PhantomData<&'a [u8]>,
}

impl<'a> Segments<'a> {
    #[inline]
    fn new(list: SegmentList, count: usize, is_writable: bool) -> Self {
        let mut segments = Self {
            list,
            count,
            bytes: 0,
            is_writable,
            bookmark: Cell::default(),
            borrow: PhantomData,
        };
        let lengths = (0..count).map(|index| segments.get(index).len() as u64);
        segments.bytes = lengths.fold(0, u64::saturating_add);
        segments
    }

    #[inline]
    pub(crate) fn one(region: Region<'a>) -> Self {
        let (start, bytes) = (region.start, region.len());
        Self::new(
            SegmentList::One(RawSegment { start, bytes }),
            1,
            region.is_writable,
        )
    }

    #[inline]
    pub(crate) fn of(list: &'a [&[u8]]) -> Self {
        Self::new(SegmentList::Slices(list.as_ptr().cast()), list.len(), false)
    }

    #[inline]
    pub(crate) fn of_mut(list: &'a mut [&mut [u8]]) -> Self {
        Self::new(SegmentList::Slices(list.as_ptr().cast()), list.len(), true)
    }

    /// # Safety
    /// Each segment is as [`Region::from_raw`] needs, but may be NULL if it is empty.
    #[cfg(feature = "ffi")]
    pub(crate) unsafe fn from_raw(list: &'a [RawSegment], is_writable: bool) -> Self {
        Self::new(SegmentList::Raw(list.as_ptr()), list.len(), is_writable)
    }

    /// The list that [`from_raw`](Self::from_raw) was given.
    #[cfg(feature = "ffi")]
    pub(crate) fn raw_list(&self) -> &'a [RawSegment] {
        match self.list {
            // SAFETY: it was a slice of that length, borrowed for 'a.
            SegmentList::Raw(list) => unsafe { std::slice::from_raw_parts(list, self.count) },
            _ => &[],
        }
    }

    /// The bytes of all together.
    #[inline]
    pub(crate) fn len(&self) -> u64 {
        self.bytes
    }

    #[inline]
    fn get(&self, index: usize) -> Region<'a> {
        assert!(index < self.count);
        // SAFETY: the list has `count` entries, and it and they are borrowed for 'a. A reference to a
        // slice is laid out as a pointer to it, and reading it as one leaves earlier regions valid.
        unsafe {
            let RawSegment { start, bytes } = match self.list {
                SegmentList::One(segment) => segment,
                SegmentList::Raw(list) => list.add(index).read(),
                SegmentList::Slices(list) => {
                    let slice = list.add(index).read();
                    return Region::from_raw(slice.cast(), slice.len(), self.is_writable);
                }
            };
            let start = NonNull::new(start).unwrap_or(NonNull::dangling());
            Region::from_raw(start.as_ptr(), bytes, self.is_writable)
        }
    }

    /// As [`Bytes::at_from`], for a position that exists.
    #[inline]
    fn seek(&self, position: u64, own: Option<&mut Option<Bookmark>>) -> Region<'a> {
        let known = own.as_ref().and_then(|own| **own);
        let mut at = known.unwrap_or(self.bookmark.get());
        while at.start > position {
            at.index -= 1;
            at.start -= self.get(at.index).len() as u64;
        }
        loop {
            let segment = self.get(at.index);
            if position - at.start < segment.len() as u64 {
                self.bookmark.set(at);
                own.into_iter().for_each(|own| *own = Some(at));
                return segment.after((position - at.start) as usize);
            }
            at.index += 1;
            at.start += segment.len() as u64;
        }
    }

    #[inline]
    pub(crate) fn joined(&self) -> Bytes<'_> {
        match self.count {
            0 => Bytes::One(Region::of_mut(&mut [])),
            1 => Bytes::One(self.get(0)),
            _ => Bytes::Many(self),
        }
    }
}

/// A string of bytes, in one piece or in several.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Bytes<'a> {
    One(Region<'a>),
    Many(&'a Segments<'a>),
}

impl<'a> Bytes<'a> {
    #[inline]
    pub(crate) fn len(self) -> u64 {
        match self {
            Self::One(region) => region.len() as u64,
            Self::Many(segments) => segments.bytes,
        }
    }

    /// The rest of the segment that holds `position`, if any does.
    #[inline]
    pub(crate) fn at(self, position: u64) -> Option<Region<'a>> {
        self.at_from(position, None)
    }

    /// The same, with the search starting from `own` if that is set, and then noted there. A reader
    /// that jumps between places keeps one for each.
    #[inline(always)]
    pub(crate) fn at_from(
        self,
        position: u64,
        own: Option<&mut Option<Bookmark>>,
    ) -> Option<Region<'a>> {
        match self {
            _ if position >= self.len() => None,
            Self::One(region) => Some(region.after(position as usize)),
            Self::Many(segments) => Some(segments.seek(position, own)),
        }
    }

    /// The pieces of a range, as far as there are bytes, each with its offset within the range.
    pub(crate) fn pieces(
        self,
        range: std::ops::Range<u64>,
    ) -> impl Iterator<Item = (usize, Region<'a>)> {
        let mut next = range.start;
        std::iter::from_fn(move || {
            let left = range.end.checked_sub(next).filter(|&left| left > 0)?;
            let piece = self.at(next)?.up_to(left.try_into().unwrap_or(usize::MAX));
            let offset = (next - range.start) as usize;
            next += piece.len() as u64;
            Some((offset, piece))
        })
    }
}
