//! What the fuzz targets share.

use std::sync::LazyLock;

use regrow::{Code, Context, Plan, Request, Window};

/// Small codes of many families. The first is slow to plan for, as it searches for trace repairs.
pub const PROFILES: [&str; 13] = [
    "rs k=4 m=4",
    "rs k=4 m=2",
    "clay k=4 m=2",
    "clay k=3 m=4 d=5",
    "diagonal k=4 m=2 sub_chunks=8",
    "less k=3 m=3 sub_chunks=2",
    "long k=4 m=3 sub_chunks=9",
    "product-matrix k=3 m=4 d=4",
    "atrahasis k=4 m=4 d=5",
    "shift k=3 m=2 sub_chunks=16",
    "sliding k=3 m=3 base=2 digits=1",
    "rs-tower k=2 m=2",
    "flex k=4 m=3",
];

/// Plans of each of those codes, with that code: for one loss and two, with a spare helper, and for one sub-chunk.
pub static PLANS: LazyLock<Vec<(Code, Plan)>> = LazyLock::new(|| {
    let requests = [
        Request::new([1]),
        Request::new([3, 0]),
        Request::new([0]).spare_helper(true),
        Request::new([2]).sub_chunks(0..1),
    ];
    let plans = |profile| {
        let code = Code::new(profile).unwrap();
        requests
            .each_ref()
            .map(|request| (code.clone(), code.plan(request).unwrap()))
    };
    PROFILES.into_iter().flat_map(plans).collect()
});

/// A request whose code's shards are dealt out to so many sites, of which site 1 rebuilds.
pub fn dealt(code: &Code, request: Request, site_count: u32) -> Request {
    let sites = (0..code.shards() as u32).map(|shard| shard % site_count);
    request.sites(sites).at(1)
}

/// The fuzzer's bytes as a series of choices. Once they run out, every choice is 0.
pub struct Choices<'a>(pub &'a [u8]);

impl Choices<'_> {
    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    /// A number below `count`, which is from 1 to 256.
    pub fn below(&mut self, count: usize) -> usize {
        usize::from(self.byte()) % count
    }

    /// Usually `right`; otherwise a near miss, a small number, or one that might overflow.
    pub fn near(&mut self, right: u64) -> u64 {
        match self.byte() {
            0..240 => right,
            240..243 => right.wrapping_add(1),
            243..246 => right.wrapping_sub(1),
            246..250 => self.byte().into(),
            250..253 => 1 << self.below(64),
            253.. => u64::MAX >> self.below(64),
        }
    }
}

/// Bytes without a short period.
pub fn noise(len: usize, seed: usize) -> Vec<u8> {
    let byte = |at: usize| {
        ((at + 977 * seed + 1)
            .wrapping_pow(2)
            .wrapping_mul(0x9e37_79b9)
            >> 20) as u8
    };
    (0..len).map(byte).collect()
}

/// The ranges of a shard that a plan names, joined.
pub fn gather(plan: &Plan, shard: usize, window: Window, bytes: &[u8]) -> Vec<u8> {
    let ranges = plan.ranges(shard, window).unwrap();
    let pieces: Vec<&[u8]> = ranges
        .map(|range| &bytes[range.start as usize..range.end as usize])
        .collect();
    pieces.concat()
}

/// An encoded stripe.
pub fn stripe(code: &Code, context: &mut Context, shard_bytes: usize) -> Vec<Vec<u8>> {
    let mut shards: Vec<_> = (0..code.shards())
        .map(|shard| noise(shard_bytes, shard))
        .collect();
    let (data, parity) = shards.split_at_mut(code.data_shards());
    code.encode(context, data, parity).unwrap();
    shards
}
