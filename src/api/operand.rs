//! Where the bytes of a job's inputs and outputs lie.

use std::cell::Cell;

use crate::kernel::{Bytes, Region, Segments};

/// All that is said of an operand but for its bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traits<'a> {
    pub is_short: bool,
    pub is_whole: bool,
    /// 0 if stripes follow one another.
    pub stride: u64,
    /// Checksums to write.
    pub checksums: Option<&'a [Cell<u32>]>,
    /// Checksums to compare an input with.
    pub stored: Option<&'a [u32]>,
}

/// An input or an output, as a job sees it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Operand<'a> {
    pub bytes: Bytes<'a>,
    pub traits: Traits<'a>,
}

impl<'a> Operand<'a> {
    #[inline]
    pub(crate) fn plain(region: Region<'a>) -> Self {
        Self {
            bytes: Bytes::One(region),
            traits: Traits::default(),
        }
    }

    /// Whether it marks a shard as absent, in a task that allows that.
    #[inline]
    pub(crate) fn is_absent(&self) -> bool {
        self.bytes.len() == 0 && !self.traits.is_short
    }
}

/// A job's inputs and its outputs, in each of the forms in which callers give them.
#[derive(Clone, Copy)]
pub(crate) enum Operands<'a> {
    /// Each segment is an operand.
    Plain(&'a Segments<'a>, &'a Segments<'a>),
    Typed(&'a [Input<'a>], &'a [Output<'a>]),
    #[cfg(feature = "ffi")]
    Raw(
        &'a [(Segments<'a>, Traits<'a>)],
        &'a [(Segments<'a>, Traits<'a>)],
    ),
}

impl<'a> Operands<'a> {
    #[inline]
    pub(crate) fn counts(self) -> [usize; 2] {
        match self {
            Self::Plain(inputs, outputs) => [inputs.count(), outputs.count()],
            Self::Typed(inputs, outputs) => [inputs.len(), outputs.len()],
            #[cfg(feature = "ffi")]
            Self::Raw(inputs, outputs) => [inputs.len(), outputs.len()],
        }
    }

    #[inline]
    pub(crate) fn inputs(self) -> usize {
        self.counts()[0]
    }

    /// The outputs are numbered on from the inputs.
    #[inline]
    pub(crate) fn all(self) -> std::ops::Range<usize> {
        0..self.counts().iter().sum()
    }

    #[inline(always)]
    pub(crate) fn get(self, index: usize) -> Operand<'a> {
        let described = |segments: &'a Segments, traits| Operand {
            bytes: segments.joined(),
            traits,
        };
        match (self, index.checked_sub(self.inputs())) {
            (Self::Plain(inputs, _), None) => Operand::plain(inputs.get(index)),
            (Self::Plain(_, outputs), Some(at)) => Operand::plain(outputs.get(at)),
            (Self::Typed(inputs, _), None) => {
                described(&inputs[index].segments, inputs[index].traits)
            }
            (Self::Typed(_, outputs), Some(at)) => {
                described(&outputs[at].segments, outputs[at].traits)
            }
            #[cfg(feature = "ffi")]
            (Self::Raw(inputs, outputs), at) => {
                let (segments, traits) = at.map_or_else(|| &inputs[index], |at| &outputs[at]);
                described(segments, *traits)
            }
        }
    }
}

macro_rules! operand {
    ($(#[$doc:meta])* $name:ident, $write_checksums:ident, $beyond:literal) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $name<'a> {
            segments: Segments<'a>,
            traits: Traits<'a>,
        }

        impl<'a> $name<'a> {
            fn from_segments(segments: Segments<'a>) -> Self {
                let traits = Traits::default();
                Self { segments, traits }
            }

            /// No bytes. Where a task allows it, this marks a shard as absent or not wanted.
            pub fn absent() -> Self {
                Self::from_segments(Segments::one(Region::of_mut(&mut [])))
            }

            #[doc = concat!("Lets the bytes end early, even at once. ", $beyond)]
            #[must_use]
            pub fn short(mut self) -> Self {
                self.traits.is_short = true;
                self
            }

            /// Says that the bytes are a whole shard or payload, of which only the job's window is
            /// used, in place. For [`Task::Helper`](crate::Task::Helper) that is the helper's shard.
            #[must_use]
            pub fn whole(mut self) -> Self {
                self.traits.is_whole = true;
                self
            }

            /// Sets the distance from one stripe's start to the next's. By default they follow one another.
            #[must_use]
            pub fn stride(mut self, bytes: u64) -> Self {
                self.traits.stride = bytes;
                self
            }

            /// Has the job write the CRC32C of each block of [`Job::checksum_bytes`](crate::Job::checksum_bytes),
            /// stripe after stripe. A stripe's last block may be shorter, and so may that of a short
            /// operand. For a whole one, only the blocks within the window are set.
            #[must_use]
            pub fn $write_checksums(mut self, checksums: &'a mut [u32]) -> Self {
                self.traits.checksums = Some(Cell::from_mut(checksums).as_slice_of_cells());
                self
            }
        }
    };
}

operand! {
    /// Bytes that a [`Job`](crate::Job) reads.
    Input, write_checksums, "The rest count as zeros. Unless it is data to encode, that needs the
    [object's length](crate::Job::object_bytes)."
}

operand! {
    /// Bytes that a [`Job`](crate::Job) writes.
    Output, checksums, "The rest are dropped. Unless it has no bytes, and so is not wanted, that needs
    the [object's length](crate::Job::object_bytes)."
}

impl<'a> Input<'a> {
    /// Bytes in one buffer.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self::from_segments(Segments::one(Region::of(bytes)))
    }

    /// Bytes in buffers of any lengths, one after another.
    pub fn segments(segments: &'a [&[u8]]) -> Self {
        Self::from_segments(Segments::of(segments))
    }

    /// Has the job compare the bytes with their stored checksums before it writes anything. They are
    /// laid out as for [`write_checksums`](Self::write_checksums), but of a whole operand every block
    /// that the window touches is compared. A mismatch is
    /// [`Error::BadChecksum`](crate::Error::BadChecksum), which names the input and the block.
    #[must_use]
    pub fn compare_checksums(mut self, stored: &'a [u32]) -> Self {
        self.traits.stored = Some(stored);
        self
    }
}

impl<'a> Output<'a> {
    /// Room in one buffer.
    pub fn new(bytes: &'a mut [u8]) -> Self {
        Self::from_segments(Segments::one(Region::of_mut(bytes)))
    }

    /// Room in buffers of any lengths, one after another.
    pub fn segments(segments: &'a mut [&mut [u8]]) -> Self {
        Self::from_segments(Segments::of_mut(segments))
    }
}
