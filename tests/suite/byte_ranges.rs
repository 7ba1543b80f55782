//! A small write equals encoding again, and a degraded read equals the lost bytes.

use std::ops::Range;

use itertools::Itertools;
use proptest::strategy::Strategy;
use regrow::{Code, Context, ErrorKind, Request, Window};

use crate::errors::assert_refused;
use crate::stripe::{Stripe, effort, for_all, random_bytes, requests};
use crate::table::{codes, open};

/// Ranges of a shard, most of them short.
pub fn ranges(stripe: &Stripe) -> impl Strategy<Value = Range<u64>> + use<> {
    let len = stripe.shard_bytes() as u64;
    (0..len, 0..=len, 0..3u32)
        .prop_map(move |(start, most, shift)| start..len.min(start + (most >> (3 * shift))))
}

#[test]
fn an_update_equals_encoding_again() {
    for code in codes() {
        let k = code.data_shards();
        let stripe = Stripe::new(
            &code,
            &mut Context::new(),
            if effort(&code, 20) > 10 { 4200 } else { 5 },
        );
        for_all(&code, 20, (0..k, ranges(&stripe)), |(shard, range)| {
            let context = &mut Context::new();
            let update = code.update(shard, stripe.shard_bytes() as u64, range.clone())?;
            let range = range.start as usize..range.end as usize;
            let new = random_bytes(&mut fastrand::Rng::with_seed(3), range.len());
            let mut expected = stripe.shards.clone();
            expected[shard][range.clone()].copy_from_slice(&new);
            let (data, parity) = expected.split_at_mut(k);
            code.encode(context, data, parity)?;

            let places = |shard: usize| {
                update
                    .ranges(shard)
                    .unwrap()
                    .iter()
                    .cloned()
                    .flatten()
                    .map(|at| at as usize)
            };
            let read = |shard: usize| {
                places(shard)
                    .map(|at| stripe.shards[shard][at])
                    .collect_vec()
            };
            let mut joined = (k..code.shards()).map(read).collect_vec();
            update.apply(context, &stripe.shards[shard][range], &new, &mut joined)?;
            for (bytes, shard) in joined.into_iter().zip(k..) {
                let mut stored = stripe.shards[shard].clone();
                places(shard)
                    .zip_eq(bytes)
                    .for_each(|(at, byte)| stored[at] = byte);
                assert!(stored == expected[shard]);
                assert!(update.ranges(shard)?.is_sorted_by(|a, b| a.end < b.start));
            }
            Ok(())
        });
    }
}

#[test]
fn optimal_update_codes_touch_the_same_range_of_each_parity() {
    for profile in [
        "rs k=4 m=3",
        "diagonal k=4 m=3",
        "diagonal k=4 m=3 variant=c1",
        "sliding k=4 m=3",
    ] {
        let code = open(profile);
        let update = code.update(2, 100 * code.sub_chunks(), 10..30).unwrap();
        (4..7).for_each(|parity| {
            assert_eq!(
                update.ranges(parity).unwrap(),
                std::slice::from_ref(&(10..30))
            )
        });
    }
}

#[test]
fn bad_ranges_are_refused() {
    let code = open("clay k=4 m=2");
    assert_refused(code.update(4, 80, 0..1), ErrorKind::InvalidArgument, &[4]);
    assert_refused(code.update(0, 80, 70..81), ErrorKind::BadLength, &[81, 80]);
    assert_refused(code.update(0, 81, 0..1), ErrorKind::BadLength, &[81, 8]);
    assert_refused(
        code.plan(&Request::new([0]).sub_chunks(7..9)),
        ErrorKind::InvalidArgument,
        &[9, 8],
    );
    let (update, mut parity) = (code.update(0, 80, 0..2).unwrap(), [vec![], vec![7; 99]]);
    assert_refused(
        update.apply(&mut Context::new(), &[0; 2], &[1; 2], &mut parity),
        ErrorKind::BadLength,
        &[5, 99],
    );
    assert_eq!(parity[1], [7; 99]);
}

/// Cuts a range of a shard into windows that do not overlap, each with the sub-chunks it touches.
pub fn parts(code: &Code, shard_bytes: u64, range: Range<u64>) -> Vec<(Range<u64>, Window)> {
    let width = shard_bytes / code.sub_chunks();
    let cuts = [0, range.start % width, range.end % width, width];
    let part = |(from, to): (u64, u64)| {
        let first_from = |byte: u64| byte.saturating_sub(from).div_ceil(width);
        let window = Window::new(shard_bytes, from, to - from);
        (first_from(range.start)..first_from(range.end), window)
    };
    let parts = cuts.into_iter().sorted().dedup().tuple_windows().map(part);
    parts
        .filter(|(sub_chunks, _)| !sub_chunks.is_empty())
        .collect()
}

/// Reads a range of the lost shards with plans for some sub-chunks, and returns the bytes sent.
fn degraded_read(stripe: &Stripe, request: &Request, range: Range<u64>) -> usize {
    let (mut covered, mut sent) = (Vec::new(), 0);
    for (sub_chunks, window) in parts(&stripe.code, stripe.shard_bytes() as u64, range.clone()) {
        let plan = stripe.plan(&request.clone().sub_chunks(sub_chunks));
        sent += stripe.run(&mut Context::new(), &plan, window).sent;
        covered.extend(plan.ranges(plan.lost()[0], window).unwrap().flatten());
    }
    assert!(covered.into_iter().sorted().eq(range));
    sent
}

#[test]
fn a_degraded_read_gives_exactly_its_range() {
    for code in codes() {
        let stripe = Stripe::new(&code, &mut Context::new(), 24);
        for_all(
            &code,
            8,
            (requests(&code), ranges(&stripe)),
            |(request, range)| {
                degraded_read(&stripe, &request, range);
                Ok(())
            },
        );
    }
}

#[test]
fn a_degraded_read_fetches_little() {
    // The most bytes fetched for each byte served, where a whole repair of the window fetches up to 832.
    for (profile, most) in [
        ("rs k=10 m=4", 7),
        ("diagonal k=10 m=4 sub_chunks=64", 10),
        ("long k=10 m=4 sub_chunks=64", 30),
        ("clay k=10 m=4", 25),
    ] {
        let stripe = Stripe::new(&open(profile), &mut Context::new(), 200);
        for sub_chunk in (0..stripe.code.sub_chunks()).step_by(7) {
            let sent = degraded_read(
                &stripe,
                &Request::new([3]),
                200 * sub_chunk + 8..200 * sub_chunk + 88,
            );
            assert!(sent <= most * 80, "{profile}: {sent}");
        }
    }
}
