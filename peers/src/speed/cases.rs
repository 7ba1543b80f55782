//! What is measured. Both `ratios` and the criterion benchmark run every case.

use Cache::{Cold, Hot};
use Work::{Decode, Encode, Helper, PlainPlan, PlainRebuild, Rebuild, WholeRepair};
use std::fmt;

const KIB: usize = 1 << 10;
pub(super) const MIB: usize = 1 << 20;
pub(super) const SEGMENT_BYTES: usize = 4 * KIB;
pub(super) const CHECKSUM_BYTES: usize = 4 * KIB;
/// The objects of a batch.
pub(super) const OBJECTS: usize = 256;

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
    /// The same shard, by `regrow_decode`.
    Decode,
    /// The default plan's helpers, one after another, and then its rebuild.
    WholeRepair,
    /// The payload of the default plan's first helper.
    Helper,
    /// Making and freeing a transfer-only plan.
    PlainPlan,
}

/// How regrow is given the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// One call on whole buffers.
    Whole,
    /// A job whose operands are lists of their pages.
    Segments,
    /// The same, with the pages out of order.
    Scattered,
    /// A job that checksums every page of every operand.
    Checksums,
    /// One job for many objects of the case's size.
    Batch,
    /// A call for each of those objects.
    OneByOne,
    /// A rebuild that adds each payload to a partial sum.
    Sums,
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
    /// klauspost/reedsolomon, held to AVX2 if regrow is.
    Klauspost,
    /// Another build of regrow, on whole buffers or one object at a time.
    Baseline,
    /// This build, likewise.
    PlainCalls,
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
            Self::Klauspost => "klauspost",
            Self::Baseline => "the baseline",
            Self::PlainCalls => "plain calls",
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
    pub form: Form,
    /// In a batch, the length of an object.
    pub shard_bytes: usize,
    pub cache: Cache,
    pub peer: Peer,
    /// The least ratio of regrow's speed to the peer's that the project aims for.
    pub target: Option<f64>,
}

/// Every case. Those of one row of the table are neighbours.
pub fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    let form = std::cell::Cell::new(Form::Whole);
    let mut row = |code: &'static str, sizes: &[_], work, (shard_bytes, cache), peer, target| {
        let (family, settings) = code.split_at(code.find(' ').unwrap_or(code.len()));
        cases.extend(sizes.iter().map(|&size| Case {
            family,
            settings: settings.into(),
            size,
            work,
            form: form.get(),
            shard_bytes,
            cache,
            peer,
            target,
        }));
    };
    let (usual, cold, small) = (&[(14, 10)][..], (MIB, Cold), (4 * KIB, Hot));
    let has_gfni = regrow::Tuning::detect().kernel().name().contains("gfni");
    for peer in [Peer::Isal, Peer::IsalAvx2] {
        let pick = |gfni: f64, avx2: f64| {
            if has_gfni && peer == Peer::Isal {
                gfni
            } else {
                avx2
            }
        };
        let rs_targets = [
            (small, [1.0, 1.0]),
            ((64 * KIB, Hot), [1.0, 1.2]),
            ((64 * KIB, Cold), [1.1, 1.05]),
            (cold, [pick(1.5, 1.1), 1.1]),
            ((16 * MIB, Cold), [1.1, 1.05]),
        ];
        for (index, work) in [Encode, PlainRebuild].into_iter().enumerate() {
            for (shards, targets) in rs_targets {
                row("rs", &SIZES, work, shards, peer, Some(targets[index]));
            }
        }
        row(
            "rs",
            &SIZES[2..4],
            Rebuild,
            cold,
            peer,
            Some(pick(1.2, 0.6)),
        );
        for code in ARRAY_CODES {
            let encode = pick(0.75, if code == ARRAY_CODES[0] { 0.4 } else { 0.5 });
            row(code, &SIZES[2..4], Encode, cold, peer, Some(encode));
            row(
                code,
                &SIZES[2..4],
                Rebuild,
                cold,
                peer,
                Some(pick(1.5, 1.0)),
            );
        }
    }
    let (isal, long) = (Peer::Isal, "long sub_chunks=64");
    for code in ["rs", long, "clay"] {
        row(code, usual, WholeRepair, cold, isal, None);
    }
    row("rs", usual, Helper, cold, Peer::Memcpy, None);
    for work in [Encode, Rebuild] {
        row("flex d=12", usual, work, cold, isal, None);
        row("atrahasis d=12", usual, work, cold, isal, None);
        row("clay", usual, work, (8 * KIB, Hot), isal, None);
    }
    row("rs", usual, PlainPlan, (KIB, Hot), isal, None);
    let rs_shards = [
        small,
        (64 * KIB, Hot),
        (64 * KIB, Cold),
        cold,
        (16 * MIB, Cold),
    ];
    for peer in [Peer::Klauspost, Peer::Tape] {
        for (work, shards) in [Encode, PlainRebuild]
            .into_iter()
            .flat_map(|work| rs_shards.map(|shards| (work, shards)))
        {
            row("rs", &SIZES, work, shards, peer, None);
        }
    }

    let ends = [SIZES[0], SIZES[3]];
    for shards in [small, cold] {
        for work in [Encode, PlainRebuild, Decode, Rebuild, Helper] {
            row("rs", &ends, work, shards, Peer::Baseline, Some(1.0));
        }
        for work in [Encode, Rebuild] {
            row(long, &ends, work, shards, Peer::Baseline, Some(1.0));
        }
    }
    let jobs = [
        ("rs", Encode),
        ("rs", PlainRebuild),
        (long, Encode),
        (long, Rebuild),
    ];
    for pages in [Form::Segments, Form::Scattered] {
        form.set(pages);
        for (code, work) in jobs {
            row(code, usual, work, cold, Peer::PlainCalls, Some(1.0 / 1.1));
        }
    }
    form.set(Form::Checksums);
    row("rs", &ends, Encode, cold, isal, Some(1.0 / 0.9));
    form.set(Form::Batch);
    for (peer, target) in [(Peer::PlainCalls, None), (Peer::Baseline, Some(3.0))] {
        for (code, work) in [(long, Encode), (long, Rebuild), ("rs", Rebuild)] {
            row(code, usual, work, small, peer, target);
        }
    }
    form.set(Form::Sums);
    for (code, work) in [("rs", PlainRebuild), ("rs", Rebuild), (long, Rebuild)] {
        row(code, usual, work, cold, Peer::PlainCalls, Some(1.0 / 1.5));
    }
    form.set(Form::Whole);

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
    for work in [Encode, PlainRebuild] {
        row("rs", usual, work, cold, Peer::Xor, None);
    }
    cases
}

const ARRAY_CODES: [&str; 5] = [
    "long sub_chunks=4",
    "long sub_chunks=16",
    "long sub_chunks=64",
    "less",
    "clay",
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
            Decode => "decode",
            WholeRepair => "whole repair",
            Helper => "helper",
            PlainPlan => return "plain plan".into(),
        };
        let (size, unit) = match self.shard_bytes {
            bytes if bytes.is_multiple_of(MIB) => (bytes / MIB, "MiB"),
            bytes => (bytes / KIB, "KiB"),
        };
        let cache = if self.cache == Hot { "hot" } else { "cold" };
        let form = match self.form {
            Form::Whole | Form::OneByOne => "",
            Form::Segments => " in segments",
            Form::Scattered => " in scattered segments",
            Form::Checksums => " with CRC32C",
            Form::Batch => " in a batch",
            Form::Sums => " through sums",
        };
        format!("{work}{form}, {size} {unit} {cache}")
    }

    /// Whether this process has the kernel that the case is about.
    pub fn runs_here(&self) -> bool {
        self.peer != Peer::IsalAvx2 || regrow::Tuning::detect().kernel().name() == "avx2"
    }

    /// Whether its peer is there. Those that take a build of their own may not be.
    pub fn has_peer(&self) -> bool {
        match self.peer {
            Peer::Klauspost => super::klauspost::version().is_some(),
            Peer::Baseline => super::abi::baseline_source().path().exists(),
            // Without a better kernel, those rows would repeat the others.
            Peer::IsalAvx2 => regrow::tuning::Kernel::available()
                .skip(1)
                .any(|kernel| kernel.name() == "avx2"),
            _ => true,
        }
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
