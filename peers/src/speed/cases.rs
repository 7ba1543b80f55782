//! What is measured. Both `ratios` and the criterion benchmark run every case.

use Cache::{Cold, Hot};
use Work::{Encode, Helper, PlainPlan, PlainRebuild, Rebuild};
use std::fmt;

const KIB: usize = 1 << 10;
pub(super) const MIB: usize = 1 << 20;

/// The sizes (n, k) that the targets apply to.
pub const SIZES: [(usize, usize); 6] = [(6, 4), (9, 6), (12, 8), (14, 10), (16, 12), (20, 16)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Work {
    /// All parity shards from the data shards.
    Encode,
    /// One shard from the payloads of the default plan, which for `rs` is trace repair.
    Rebuild,
    /// One data shard from the payloads of a transfer-only plan, which for `rs` are k shards.
    PlainRebuild,
    /// The payload of the default plan's first helper.
    Helper,
    /// Making and freeing a transfer-only plan.
    PlainPlan,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cache {
    /// Every call uses the same buffers.
    Hot,
    /// The calls rotate through 1 GiB.
    Cold,
}

/// What regrow is compared with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    Isal,
    /// ISA-L's AVX2 code, against regrow's `avx2` kernel.
    IsalAvx2,
    Tape,
    ClayCodes,
    Xor,
    Memcpy,
    /// regrow itself on shards a tenth as long.
    Tenth,
    /// regrow itself on one thread, against each of two threads that share a plan.
    OneThread,
}

impl Peer {
    pub fn name(self) -> &'static str {
        match self {
            Self::Isal => "ISA-L",
            Self::IsalAvx2 => "ISA-L, both avx2",
            Self::Tape => "tape-reed-solomon",
            Self::ClayCodes => "clay-codes",
            Self::Xor => "XOR",
            Self::Memcpy => "memcpy",
            Self::Tenth => "a tenth the length",
            Self::OneThread => "one thread, on two",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Case {
    pub family: &'static str,
    /// What follows k and m in the profile, with a space before it.
    pub settings: String,
    /// (n, k).
    pub size: (usize, usize),
    pub work: Work,
    pub shard_bytes: usize,
    pub cache: Cache,
    pub peer: Peer,
    /// The least ratio of regrow's speed to the peer's that the project aims for.
    pub target: Option<f64>,
}

/// Every case. Those of one row of the table are neighbours.
pub fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    let mut row = |code: &'static str, sizes: &[_], work, (shard_bytes, cache), peer, target| {
        let (family, settings) = code.split_at(code.find(' ').unwrap_or(code.len()));
        cases.extend(sizes.iter().map(|&size| Case {
            family,
            settings: settings.into(),
            size,
            work,
            shard_bytes,
            cache,
            peer,
            target,
        }));
    };
    let (usual, cold) = (&[(14, 10)][..], (MIB, Cold));
    let rs_targets = [
        ((4 * KIB, Hot), 1.2),
        ((64 * KIB, Hot), 1.2),
        (cold, 1.5),
        ((16 * MIB, Cold), 1.0),
    ];
    let array_targets = [(Encode, 0.75), (Rebuild, 1.5)];

    for work in [Encode, PlainRebuild] {
        for (shards, target) in rs_targets {
            row("rs", &SIZES, work, shards, Peer::Isal, Some(target));
        }
    }
    row("rs", usual, Rebuild, cold, Peer::Isal, Some(1.3));
    row("rs", usual, Helper, cold, Peer::Memcpy, Some(1.0));
    for (work, target) in array_targets {
        for (code, sub_chunks) in LONG {
            let mut sizes = SIZES.to_vec();
            sizes.retain(|(n, k)| (1..=6).any(|digits| (n - k).pow(digits) == sub_chunks));
            row(code, &sizes, work, cold, Peer::Isal, Some(target));
        }
    }
    for (work, target) in array_targets {
        row("less", &SIZES, work, cold, Peer::Isal, Some(target));
    }
    for (work, target) in [(Encode, 0.6), (Rebuild, 1.5)] {
        row("clay", usual, work, cold, Peer::Isal, Some(target));
        row("clay", usual, work, (8 * KIB, Hot), Peer::Isal, Some(0.05));
    }
    for work in [Encode, Rebuild] {
        row("atrahasis d=12", usual, work, cold, Peer::Isal, Some(0.5));
    }
    row(
        "rs",
        usual,
        PlainPlan,
        (KIB, Hot),
        Peer::Isal,
        Some(1.0 / 3.0),
    );

    for work in [Encode, Rebuild] {
        for shards in [cold, (8 * KIB, Hot)] {
            row("clay", usual, work, shards, Peer::ClayCodes, None);
        }
    }
    for work in [Encode, PlainRebuild] {
        // Only the narrowest stripe of such shards fits into the arena.
        row(
            "rs",
            &SIZES[..1],
            work,
            (160 * MIB, Cold),
            Peer::Tenth,
            None,
        );
    }
    for (code, work) in [("rs", PlainRebuild), ("long sub_chunks=16", Rebuild)] {
        row(code, usual, work, (64 * KIB, Hot), Peer::OneThread, None);
    }
    for (peer, target) in [
        (Peer::Tape, Some(1.0)),
        (Peer::Xor, None),
        (Peer::IsalAvx2, Some(1.0)),
    ] {
        for work in [Encode, PlainRebuild] {
            for (shards, _) in rs_targets {
                row("rs", &SIZES, work, shards, peer, target);
            }
        }
    }
    cases
}

/// `long` takes powers of m, so each of these suits only some sizes.
const LONG: [(&str, usize); 9] = [
    ("long sub_chunks=2", 2),
    ("long sub_chunks=3", 3),
    ("long sub_chunks=4", 4),
    ("long sub_chunks=8", 8),
    ("long sub_chunks=9", 9),
    ("long sub_chunks=16", 16),
    ("long sub_chunks=27", 27),
    ("long sub_chunks=32", 32),
    ("long sub_chunks=64", 64),
];

impl Case {
    pub fn profile(&self) -> String {
        let (n, k) = self.size;
        format!("{} k={k} m={}{}", self.family, n - k, self.settings)
    }

    /// The work, and the shards that it is done on.
    pub fn task(&self) -> String {
        let work = match self.work {
            Encode => "encode",
            Rebuild => "rebuild",
            PlainRebuild => "plain rebuild",
            Helper => "helper",
            PlainPlan => return "plain plan".into(),
        };
        let (size, unit) = match self.shard_bytes {
            bytes if bytes.is_multiple_of(MIB) => (bytes / MIB, "MiB"),
            bytes => (bytes / KIB, "KiB"),
        };
        let cache = if self.cache == Hot { "hot" } else { "cold" };
        format!("{work}, {size} {unit} {cache}")
    }

    /// Whether this process has the kernel that the case is about.
    pub fn runs_here(&self) -> bool {
        self.peer != Peer::IsalAvx2 || regrow::Kernel::detect().name() == "avx2"
    }
}

impl fmt::Display for Case {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "{}, {}, vs {}",
            self.profile(),
            self.task(),
            self.peer.name()
        )
    }
}
