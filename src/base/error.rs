//! What can go wrong, with the numbers needed to put it right.

use std::fmt;

use super::{ProfileError, Strategy};

/// The result of a call to this library.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. A call that fails has written to none of its outputs.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what the fields mean")]
pub enum Error {
    /// The profile names no code that the library can make.
    #[error(transparent)]
    Profile(#[from] ProfileError),

    /// A call was given too many or too few buffers.
    #[error("{what} has {given} entries, but needs {needed}")]
    WrongCount {
        what: &'static str,
        given: usize,
        needed: usize,
    },

    /// A buffer is too long or too short.
    #[error("{buffer} has {bytes} bytes, but {needed_bytes} are needed")]
    WrongLength {
        buffer: Buffer,
        bytes: u64,
        needed_bytes: u64,
    },

    /// A shard cannot be cut into equal sub-chunks.
    #[error(
        "{buffer} has {bytes} bytes, which is not a multiple of the code's {sub_chunks} \
         sub-chunks; the next length that fits is {}",
        u128::from(*bytes).next_multiple_of(u128::from(*sub_chunks).max(1))
    )]
    UnevenLength {
        buffer: Buffer,
        bytes: u64,
        sub_chunks: u64,
    },

    /// A window passes the end of the sub-chunks.
    #[error(
        "a window of {width} bytes at offset {offset} passes the end of a sub-chunk of {sub_chunk_bytes} bytes"
    )]
    WindowTooLong {
        offset: u64,
        width: u64,
        sub_chunk_bytes: u64,
    },

    /// A window has no bytes of a shard that has some.
    #[error(
        "the window at offset {offset} has a width of 0, and so no byte of the shard; \
         for all the rest, make its width REGROW_TO_END, or in Rust Window::TO_END"
    )]
    EmptyWindow { offset: u64 },

    /// A buffer has bytes, and the window is that of a shard that has none.
    #[error("{buffer} has {bytes} bytes, but the window's shard length is 0")]
    NoShardLength { buffer: Buffer, bytes: u64 },

    /// An operand ends early, and nothing says whether it should.
    #[error(
        "{buffer} ends early, after {bytes} bytes, so it may be cut or missing; \
         give the job the object's length"
    )]
    NoObjectLength { buffer: Buffer, bytes: u64 },

    /// A job's stripes cannot hold its object.
    #[error("the object has {bytes} bytes, but the job's stripes hold only {room}")]
    ObjectTooLong { bytes: u64, room: u64 },

    /// A shard lacks some of the object's bytes, and the others do not make up for it.
    #[error(
        "{buffer} has {bytes} bytes, where the object's length needs {needed_bytes}, \
         and too few other shards are left to do without it"
    )]
    CutShard {
        buffer: Buffer,
        bytes: u64,
        needed_bytes: u64,
    },

    /// An input differs from its stored checksums. `block` is the first such place in its table.
    #[error("block {block} of {buffer} (input {input}) does not match its stored checksum")]
    BadChecksum {
        buffer: Buffer,
        input: usize,
        block: u64,
    },

    /// A call's arguments do not go together, or would make it do nothing.
    #[error("{reason}")]
    BadArguments { reason: &'static str },

    /// An operand's stripes would overlap.
    #[error("{buffer} has a stride of {stride} bytes, but each stripe has {needed_bytes}")]
    StrideTooShort {
        buffer: Buffer,
        stride: u64,
        needed_bytes: u64,
    },

    /// A window of a whole payload starts or ends within a block of packed bits.
    #[error(
        "{buffer} is whole, so its windows must be cut at multiples of {step} bytes, but this one has {width} at offset {offset}"
    )]
    BadCut {
        buffer: Buffer,
        offset: u64,
        width: u64,
        step: u64,
    },

    /// An operand has too little room for its checksums.
    #[error("{buffer} has room for {given} checksums, but {needed} are needed")]
    TooFewChecksums {
        buffer: Buffer,
        given: u64,
        needed: u64,
    },

    /// An operand asks for something that its job cannot give.
    #[error("{buffer} {reason}")]
    BadOperand {
        buffer: Buffer,
        reason: &'static str,
    },

    /// A shard's number is not below the number of shards.
    #[error("there is no shard {shard}: the code has {shards} shards, numbered from 0")]
    NoSuchShard { shard: usize, shards: usize },

    /// A request names a lost shard twice.
    #[error("shard {shard} is named twice among the lost shards")]
    RepeatedShard { shard: usize },

    /// An index passes the end of a list, such as that of a plan's helpers.
    #[error("there is no {what} with index {index}: there are {count}, numbered from 0")]
    NoSuchIndex {
        what: &'static str,
        index: usize,
        count: usize,
    },

    /// The plan asks nothing of this shard.
    #[error("shard {shard} is not a helper in this plan")]
    NotAHelper { shard: usize },

    /// The plan asks nothing of this site.
    #[error("site {site} has no helper in this plan")]
    NotASite { site: u32 },

    /// A helper's payload depends on other shards of its site.
    #[error(
        "the payload of shard {shard} is made together with those of the other helpers of site {site}: \
         compute the site's payload in one call"
    )]
    NeedsItsSite { shard: usize, site: u32 },

    /// Too many shards are lost or unavailable.
    #[error(
        "too many shards are lost or unavailable: {available} are left, but {needed} are needed"
    )]
    TooFewShards { available: usize, needed: usize },

    /// A code that is not MDS has met one of the losses that it cannot undo.
    #[error(
        "shard {shard} cannot be recovered from the {available} shards that are left, because the code is not MDS"
    )]
    Undetermined { shard: usize, available: usize },

    /// The request allows only one strategy, and the code has no such repair for it.
    #[error(
        "this code has no {strategy} repair that suits the request ({lost} lost, {available} available); \
         allow any strategy to get the cheapest that does"
    )]
    StrategyUnusable {
        strategy: Strategy,
        lost: usize,
        available: usize,
    },

    /// A byte range does not lie within its shard.
    #[error("the bytes from {start} to {end} are not within a shard of {shard_bytes} bytes")]
    RangeOutside {
        start: u64,
        end: u64,
        shard_bytes: u64,
    },

    /// A request asks for no sub-chunks, or for some that do not exist.
    #[error("the sub-chunks from {start} up to {end} are none, or pass the code's {sub_chunks}")]
    NoSuchSubChunks {
        start: u64,
        end: u64,
        sub_chunks: u64,
    },

    /// The request of a degraded read names sub-chunks.
    #[error("the request names sub-chunks, but a read takes those from its byte range")]
    SubChunksInRead,

    /// A cost is negative, infinite or not a number.
    #[error("a cost of shard {shard} is negative or not a finite number")]
    BadCost { shard: usize },

    /// Costs cannot be weighed against each other without a length.
    #[error("costs need the length of a shard to be weighed at, but it is 0")]
    NoCostLength,

    /// Only a data shard can be written to.
    #[error("shard {shard} holds parity: the data shards are those below {data_shards}")]
    NotData { shard: usize, data_shards: usize },

    /// The call needs a whole plan.
    #[error(
        "this is only one helper's part of a plan, which can compute that helper's payload and nothing else"
    )]
    OnlyAPart,

    /// The plan cannot check its payloads.
    #[error("the plan has no spare helper: ask for one in its request")]
    NoSpareHelper,

    /// A plan that an earlier release exported has a check that leaves a payload out.
    #[error("the plan's check does not cover the payload of shard {shard}: make the plan again")]
    PartlyChecked { shard: usize },

    /// The request asks for a spare helper, and no repair that it allows can check every payload.
    #[error(
        "no repair that suits the request can check every payload ({lost} lost, {available} available); \
         that takes a shard more than plain decoding does, and a request that allows plain decoding"
    )]
    NoCheck { lost: usize, available: usize },

    /// A plan cannot be amended by this code for this request.
    #[error("the earlier plan cannot be amended: {reason}")]
    ForeignPlan { reason: &'static str },

    /// A sum names its payloads by their shards, which may come twice in an amended plan.
    #[error("an amended plan that keeps payloads has no partial sums: rebuild from the payloads")]
    AmendedSum,

    /// A payload would be in a sum twice.
    #[error("the payload of shard {shard} is in the sum already")]
    RepeatedPayload { shard: usize },

    /// A sum is not complete.
    #[error("the sum lacks the payload of shard {shard} ({missing} missing in all)")]
    MissingPayload { shard: usize, missing: usize },

    /// A sum's header is not one of this plan and window.
    #[error(
        "a sum was made for another plan or window, was never started, or has a damaged header"
    )]
    ForeignSum,

    /// A sum was started with another tag, such as that of another stripe.
    #[error("a sum has the tag {tag}, where {needed} is needed")]
    ForeignTag { tag: u64, needed: u64 },

    /// Bytes are not an exported plan.
    #[error("these bytes are not a valid plan: {reason}")]
    BadPlan { reason: &'static str },

    /// An exported plan is in a format that this release does not know.
    #[error("the plan has format version {version}, but this release reads only up to {latest}")]
    UnknownVersion { version: u32, latest: u32 },

    /// Some text is not a tuning for this processor.
    #[error("cannot use the tuning's {setting:?}: {reason}")]
    BadTuning {
        setting: String,
        reason: &'static str,
    },

    /// `REGROW_TUNING` is set to something that this processor cannot use.
    #[error("cannot use {setting:?} in the environment variable REGROW_TUNING: {reason}")]
    BadEnvironment {
        setting: String,
        reason: &'static str,
    },

    /// A query for advice describes no store.
    #[error("cannot advise: {reason}")]
    BadQuery { reason: &'static str },

    /// The job is larger than the library takes on.
    #[error("too many {what}: {amount}, where the limit is {limit}")]
    OverLimit {
        what: &'static str,
        amount: u64,
        limit: u64,
    },

    /// An allocation failed.
    #[error("could not allocate {bytes} bytes")]
    NoMemory { bytes: u64 },

    /// A fault in the library.
    #[error("internal error: {0}")]
    Internal(&'static str),
}

/// The kinds of [`Error`], one for each status of the C interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A count, a shard's number or another argument is wrong.
    InvalidArgument,
    /// The profile is not valid.
    BadProfile,
    /// A buffer or a window has the wrong length.
    BadLength,
    /// The shards that are left do not determine the lost ones, or not by the requested strategy.
    Unrecoverable,
    /// The job is larger than the library takes on.
    OverLimit,
    /// An allocation failed.
    NoMemory,
    /// A fault in the library.
    Internal,
    /// An exported plan or a partial sum is damaged, malformed or foreign.
    BadData,
    /// An input differs from its stored checksums.
    BadChecksum,
}

impl Error {
    /// The kind of this error.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Profile(ProfileError::TooLong { .. }) | Self::OverLimit { .. } => {
                ErrorKind::OverLimit
            }
            Self::Profile(_) => ErrorKind::BadProfile,
            Self::WrongCount { .. }
            | Self::BadOperand { .. }
            | Self::BadTuning { .. }
            | Self::BadEnvironment { .. }
            | Self::BadArguments { .. }
            | Self::PartlyChecked { .. }
            | Self::BadQuery { .. }
            | Self::NoSuchShard { .. }
            | Self::RepeatedShard { .. }
            | Self::NoSuchIndex { .. }
            | Self::NoSuchSubChunks { .. }
            | Self::SubChunksInRead
            | Self::BadCost { .. }
            | Self::NoCostLength
            | Self::NotData { .. }
            | Self::OnlyAPart
            | Self::NoSpareHelper
            | Self::ForeignPlan { .. }
            | Self::AmendedSum
            | Self::RepeatedPayload { .. }
            | Self::MissingPayload { .. }
            | Self::NotASite { .. }
            | Self::NeedsItsSite { .. }
            | Self::NotAHelper { .. } => ErrorKind::InvalidArgument,
            Self::BadChecksum { .. } => ErrorKind::BadChecksum,
            Self::ForeignSum
            | Self::ForeignTag { .. }
            | Self::BadPlan { .. }
            | Self::UnknownVersion { .. } => ErrorKind::BadData,
            Self::RangeOutside { .. }
            | Self::WrongLength { .. }
            | Self::StrideTooShort { .. }
            | Self::BadCut { .. }
            | Self::EmptyWindow { .. }
            | Self::NoShardLength { .. }
            | Self::NoObjectLength { .. }
            | Self::ObjectTooLong { .. }
            | Self::TooFewChecksums { .. }
            | Self::UnevenLength { .. }
            | Self::WindowTooLong { .. } => ErrorKind::BadLength,
            Self::TooFewShards { .. }
            | Self::Undetermined { .. }
            | Self::CutShard { .. }
            | Self::NoCheck { .. }
            | Self::StrategyUnusable { .. } => ErrorKind::Unrecoverable,
            Self::NoMemory { .. } => ErrorKind::NoMemory,
            Self::Internal(_) => ErrorKind::Internal,
        }
    }

    pub(crate) fn check_limit(what: &'static str, amount: u64, limit: u64) -> Result<()> {
        if amount > limit {
            return Err(Self::OverLimit {
                what,
                amount,
                limit,
            });
        }
        Ok(())
    }

    /// The item of a list at an index that a caller gave.
    pub(crate) fn item<'a, T>(what: &'static str, list: &'a [T], index: usize) -> Result<&'a T> {
        let count = list.len();
        (list.get(index)).ok_or(Self::NoSuchIndex { what, index, count })
    }

    /// A value of a profile that its family cannot take.
    pub(crate) fn invalid(
        key: &'static str,
        value: impl ToString,
        reason: impl Into<String>,
    ) -> Self {
        ProfileError::Invalid {
            key,
            value: value.to_string(),
            reason: reason.into(),
        }
        .into()
    }
}

/// The buffer that an [`Error`] is about. Each number is a shard's, unless it is a site's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Buffer {
    /// A shard given to the call.
    Shard(usize),
    /// The room for a shard that the call writes.
    Output(usize),
    /// What a helper has read.
    Read(usize),
    /// What a helper sends.
    Payload(usize),
    /// The shard that a window or a range is cut from.
    Window,
    /// A partial sum.
    Sum,
    /// What a changed range held.
    Old(usize),
    /// What it holds now.
    New(usize),
    /// The bytes that are split into shards, or joined from them.
    Object,
    /// The room for the bytes of a degraded read.
    Range,
    /// The room for a shard's fingerprint.
    Fingerprint,
    /// What a site sends.
    Site(u32),
}

impl Buffer {
    /// The shard whose bytes it holds, or is made from.
    pub(crate) fn shard(self) -> Option<usize> {
        match self {
            Self::Shard(shard) | Self::Output(shard) | Self::Read(shard) | Self::Payload(shard) => {
                Some(shard)
            }
            _ => None,
        }
    }
}

impl fmt::Display for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Shard(shard) => write!(f, "shard {shard}"),
            Self::Output(shard) => write!(f, "the output for shard {shard}"),
            Self::Read(shard) => write!(f, "the data read from shard {shard}"),
            Self::Payload(shard) => write!(f, "the payload of shard {shard}"),
            Self::Window => f.write_str("the shard"),
            Self::Object => f.write_str("the object"),
            Self::Range => f.write_str("an output of the read"),
            Self::Sum => f.write_str("a sum"),
            Self::Fingerprint => f.write_str("the fingerprint"),
            Self::Site(site) => write!(f, "the payload of site {site}"),
            Self::Old(shard) => write!(f, "the old bytes of shard {shard}"),
            Self::New(shard) => write!(f, "the new bytes of shard {shard}"),
        }
    }
}
