//! The codes that every test of the suite runs over.

use regrow::Code;

/// A profile, and the most that a repair of one shard may send, in shards.
const ROWS: &[(&str, f64)] = &[
    ("rs k=1 m=1", 1.0),
    ("rs k=3 m=2", 2.25),
    ("rs k=10 m=4", 6.25),
    ("rs k=8 m=4 matrix=backblaze", 5.125),
    ("rs k=6 m=3 matrix=jerasure", 3.875),
    ("rs k=10 m=4 matrix=jerasure", 6.5),
    ("rs k=5 m=3 matrix=isal-vandermonde", 3.5),
    ("rs k=6 m=3 matrix=zfec", 4.0),
    ("rs k=4 m=3 rows=1d07e3a2-5b90c4f1-3e8a6d17", 3.0),
    ("rs k=9 m=6", 6.75),
    ("rs k=250 m=6", 189.75),
    ("long k=1 m=2 sub_chunks=2", 1.0),
    ("long k=4 m=2 sub_chunks=2", 3.0),
    ("long k=6 m=3 sub_chunks=9", 3.3334),
    ("long k=10 m=4 sub_chunks=4", 4.75),
    ("long k=10 m=4 sub_chunks=16", 4.0),
    ("long k=10 m=4 sub_chunks=64", 3.25),
    ("long k=6 m=3 sub_chunks=9 variant=transfer", 3.3334),
    ("diagonal k=10 m=4 sub_chunks=16", 7.75),
    ("diagonal k=6 m=3 sub_chunks=27 variant=c1", 4.0),
    ("diagonal k=3 m=2 sub_chunks=32 variant=c1", 2.0),
    ("shift k=10 m=4 sub_chunks=16", 6.25),
    ("shift k=3 m=2 sub_chunks=16", 2.0),
    ("shift k=6 m=3 sub_chunks=27 variant=c3", 4.0),
    ("sliding k=3 m=4 base=2 digits=2", 2.0),
    ("sliding k=3 m=3 base=2 digits=1", 2.0),
    ("sliding-transfer k=8 m=4 base=2 digits=2", 8.0),
    ("sliding-transfer k=5 m=3", 5.0),
    ("product-matrix k=3 m=3 d=4", 2.0),
    ("product-matrix k=4 m=5 form=skew", 1.6),
    ("product-matrix k=1 m=2", 1.0),
    ("atrahasis k=4 m=2", 2.5),
    ("atrahasis k=6 m=4 d=7 form=symmetric", 3.5),
    ("atrahasis k=10 m=4 d=12", 4.0),
    ("rs-extension k=3 m=2", 2.75),
    ("rs-extension k=3 m=4", 2.75),
    ("rs-extension k=2 m=3 base=3", 2.0),
    ("rs-tower k=2 m=2", 1.5),
    ("clay k=4 m=2", 2.5),
    ("clay k=5 m=3 scalar=isa", 2.3334),
    ("clay k=5 m=4 d=6", 3.0),
    ("clay k=10 m=4", 3.25),
    ("less k=10 m=4", 4.75),
    ("less k=10 m=4 sub_chunks=2", 7.5),
    ("less k=1 m=3", 1.0),
    ("long k=5 m=4 variant=transfer radices=2x3x4", 3.0),
    ("flex k=1 m=3", 1.0),
    ("flex k=6 m=3", 3.5),
    ("flex k=10 m=4 sub_chunks=27", 4.6667),
    ("flex k=3 m=5 d=5 variant=transfer", 1.6667),
];

pub struct Case {
    pub code: Code,
    pub worst_shards: f64,
}

pub fn cases() -> impl Iterator<Item = Case> {
    ROWS.iter().map(|&(profile, worst_shards)| Case {
        code: open(profile),
        worst_shards,
    })
}

pub fn codes() -> impl Iterator<Item = Code> {
    cases().map(|case| case.code)
}

pub fn open(profile: &str) -> Code {
    Code::new(profile).unwrap_or_else(|error| panic!("{profile}: {error}"))
}
