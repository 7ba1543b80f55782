//! Where the bytes of a job's inputs and outputs lie.

use std::cell::Cell;

use crate::kernel::{Region, Segments};

/// An input or an output.
#[derive(Debug)]
pub(crate) struct Operand<'a> {
    pub segments: Segments<'a>,
    pub is_short: bool,
    pub is_whole: bool,
    /// 0 if stripes follow one another.
    pub stride: u64,
    /// Checksums to write.
    pub checksums: Option<&'a [Cell<u32>]>,
    /// Checksums to compare an input with.
    pub stored: Option<&'a [u32]>,
}

impl<'a> Operand<'a> {
    #[inline]
    fn new(segments: Segments<'a>) -> Self {
        Self {
            segments,
            is_short: false,
            is_whole: false,
            stride: 0,
            checksums: None,
            stored: None,
        }
    }

    #[inline]
    pub(super) fn len(&self) -> u64 {
        self.segments.len()
    }

    /// Whether it marks a shard as absent, in a task that allows that.
    #[inline]
    pub(super) fn is_absent(&self) -> bool {
        self.len() == 0 && !self.is_short
    }
}

macro_rules! operand {
    ($(#[$doc:meta])* $name:ident, $write_checksums:ident, $beyond:literal) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $name<'a>(pub(crate) Operand<'a>);

        impl<'a> $name<'a> {
            /// No bytes. Where a task allows it, this marks a shard as absent or not wanted.
            pub fn absent() -> Self {
                Self(Operand::new(Segments::one(Region::of_mut(&mut []))))
            }

            #[doc = concat!("Lets the bytes end early, even at once. ", $beyond)]
            #[must_use]
            pub fn short(mut self) -> Self {
                self.0.is_short = true;
                self
            }

            /// Says that the bytes are a whole shard or payload, of which only the job's window is
            /// used, in place. For [`Task::Helper`](crate::job::Task::Helper) that is the helper's shard.
            #[must_use]
            pub fn whole(mut self) -> Self {
                self.0.is_whole = true;
                self
            }

            /// Sets the distance from one stripe's start to the next's. By default they follow one another.
            #[must_use]
            pub fn stride(mut self, bytes: u64) -> Self {
                self.0.stride = bytes;
                self
            }

            /// Has the job write the CRC32C of each block of [`Job::checksum_bytes`](crate::job::Job::checksum_bytes),
            /// stripe after stripe. A stripe's last block may be shorter, and so may that of a short
            /// operand. For a whole one, only the blocks within the window are set.
            #[must_use]
            pub fn $write_checksums(mut self, checksums: &'a mut [u32]) -> Self {
                self.0.checksums = Some(Cell::from_mut(checksums).as_slice_of_cells());
                self
            }
        }
    };
}

operand! {
    /// Bytes that a [`Job`](crate::job::Job) reads.
    Input, write_checksums, "The rest count as zeros. Unless it is data to encode, that needs the
    [object's length](crate::job::Job::object_bytes)."
}

operand! {
    /// Bytes that a [`Job`](crate::job::Job) writes.
    Output, checksums, "The rest are dropped. Unless it has no bytes, and so is not wanted, that needs
    the [object's length](crate::job::Job::object_bytes)."
}

impl<'a> Input<'a> {
    /// Bytes in one buffer.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(Operand::new(Segments::one(Region::of(bytes))))
    }

    /// Bytes in buffers of any lengths, one after another.
    pub fn segments(segments: &'a [&[u8]]) -> Self {
        Self(Operand::new(Segments::of(segments)))
    }

    /// Has the job compare the bytes with their stored checksums before it writes anything. They are
    /// laid out as for [`write_checksums`](Self::write_checksums), but of a whole operand every block
    /// that the window touches is compared. A mismatch is
    /// [`Error::BadChecksum`](crate::Error::BadChecksum), which names the input and the block.
    #[must_use]
    pub fn compare_checksums(mut self, stored: &'a [u32]) -> Self {
        self.0.stored = Some(stored);
        self
    }
}

impl<'a> Output<'a> {
    /// Room in one buffer.
    #[inline]
    pub fn new(bytes: &'a mut [u8]) -> Self {
        Self(Operand::new(Segments::one(Region::of_mut(bytes))))
    }

    /// Room in buffers of any lengths, one after another.
    pub fn segments(segments: &'a mut [&mut [u8]]) -> Self {
        Self(Operand::new(Segments::of_mut(segments)))
    }
}
