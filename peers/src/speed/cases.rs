//! What is measured. Both `ratios` and the criterion benchmark run every row.

use Cache::{Cold, Hot};
use Work::{Encode, Helper, PlainRebuild, Rebuild};
use std::fmt;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

#[rustfmt::skip]
pub const CASES: &[Case] = &[
    case("rs k=10 m=4",                 Encode,       64 * KIB, Hot,  Some(1.0)),
    case("rs k=10 m=4",                 Encode,       MIB,      Cold, Some(1.0)),
    case("rs k=10 m=4",                 PlainRebuild, 64 * KIB, Hot,  Some(1.0)),
    case("rs k=10 m=4",                 PlainRebuild, MIB,      Cold, Some(1.0)),
    case("rs k=10 m=4",                 Rebuild,      MIB,      Cold, Some(1.0)),
    case("rs k=10 m=4",                 Helper,       MIB,      Cold, None),
    case("long k=10 m=4 sub_chunks=16", Encode,       MIB,      Cold, Some(0.4)),
    case("long k=10 m=4 sub_chunks=16", Rebuild,      MIB,      Cold, Some(1.0)),
    case("atrahasis k=10 m=4 d=12",     Encode,       MIB,      Cold, Some(0.3)),
    case("atrahasis k=10 m=4 d=12",     Rebuild,      MIB,      Cold, Some(0.3)),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Work {
    /// All parity shards from the data shards.
    Encode,
    /// One data shard from the payloads of the default plan, which for `rs` is trace repair.
    Rebuild,
    /// One data shard from the payloads of a transfer-only plan, which for `rs` are k shards.
    PlainRebuild,
    /// The payload of the default plan's first helper.
    Helper,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cache {
    /// Every call uses the same buffers.
    Hot,
    /// The calls rotate through 1 GiB.
    Cold,
}

#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub profile: &'static str,
    pub work: Work,
    pub shard_bytes: usize,
    pub cache: Cache,
    /// The least ratio of regrow's speed to the peer's that the project aims for.
    pub target: Option<f64>,
}

const fn case(
    profile: &'static str,
    work: Work,
    shard_bytes: usize,
    cache: Cache,
    target: Option<f64>,
) -> Case {
    Case {
        profile,
        work,
        shard_bytes,
        cache,
        target,
    }
}

impl fmt::Display for Case {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let work = match self.work {
            Encode => "encode",
            Rebuild => "rebuild",
            PlainRebuild => "plain rebuild",
            Helper => "helper",
        };
        let (size, unit) = match self.shard_bytes {
            bytes if bytes.is_multiple_of(MIB) => (bytes / MIB, "MiB"),
            bytes if bytes.is_multiple_of(KIB) => (bytes / KIB, "KiB"),
            bytes => (bytes, "B"),
        };
        let cache = if self.cache == Hot { "hot" } else { "cold" };
        write!(out, "{}, {work}, {size} {unit} {cache}", self.profile)
    }
}
