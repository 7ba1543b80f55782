//! The profiles that advice tries.

use super::{Query, TEXT_BYTES};
use crate::base::memory::{Vec, list, make_room};

/// In a wide stripe, plans of `long` solve large blocks. Those of `flex` and of mixed radices do
/// too, and there are more such candidates.
const LONG_SLOWNESS: u64 = 4;
const FLEX_SLOWNESS: u64 = 16;

/// Each family's parameters that may keep within the query's sub-chunks. Of equals, the first is advised.
pub(super) fn of(query: &Query) -> Vec<String> {
    make_room(TEXT_BYTES);
    let (k, m, most) = (
        query.data_shards as u64,
        query.parity_shards as u64,
        query.most_sub_chunks(),
    );
    let n = k + m;
    let mut candidates = list!["rs".to_owned()];
    if m < 2 {
        return candidates;
    }
    for family in ["long", "long variant=transfer", "shift", "diagonal"] {
        let is_slow = family.starts_with("long") && m >= 4;
        let most = if is_slow {
            query.most_if_slower(LONG_SLOWNESS)
        } else {
            most
        };
        candidates.extend(
            (1..=most.ilog(m)).map(|digits| format!("{family} sub_chunks={}", m.pow(digits))),
        );
    }
    candidates.extend((2..=m.min(most)).map(|sub_chunks| format!("less sub_chunks={sub_chunks}")));
    for family in ["clay", "product-matrix", "atrahasis"] {
        candidates.extend((k + 1..n).rev().take(4).map(|d| format!("{family} d={d}")));
    }
    candidates.push("sliding-transfer".to_owned());
    if n <= most.ilog2().into() {
        candidates.push("sliding".to_owned());
    }
    let most = query.most_if_slower(FLEX_SLOWNESS);
    // `flex` that can do without one survivor or two, with the digits that meet the bound or one fewer.
    for radix in (2..m).rev().take(2) {
        for (variant, classes) in [("c4", radix + 1), ("transfer", radix)] {
            let digits = (n.div_ceil(classes) as u32).min(most.ilog(radix));
            let d = k + radix - 1;
            candidates.extend((digits.max(2) - 1..=digits).map(|digits| {
                let sub_chunks = radix.pow(digits);
                format!("flex d={d} variant={variant} sub_chunks={sub_chunks}")
            }));
        }
    }
    candidates.extend(mixed_radices(n, m, most).iter().map(|radices| {
        let words: Vec<String> = radices.iter().map(u64::to_string).collect();
        format!("long variant=transfer radices={}", words.join("x"))
    }));
    candidates
}

/// Lists that give each shard a class of its own with radices as even as can be, and shorter
/// codes that start with a radix of 2, whose spare equations serve a second shard of a class.
fn mixed_radices(n: u64, m: u64, most: u64) -> Vec<Vec<u64>> {
    let least = n.div_ceil(m);
    let even = |digits: u64| (1..=digits).map(|at| (n + digits - at) / digits).collect();
    let twos = |count: u64| {
        (0..least)
            .map(|at| if at < count { 2 } else { m })
            .collect()
    };
    let mut lists: Vec<Vec<u64>> = list![even(least), even(least + 1), twos(1), twos(2)];
    lists.retain(|radices| {
        let sub_chunks = radices.iter().copied().fold(1, u64::saturating_mul);
        sub_chunks <= most && !radices.contains(&1) && radices.first() != radices.last()
    });
    lists
}
