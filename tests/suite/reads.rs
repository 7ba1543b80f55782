//! A degraded read gives its range in order, costs what it says, and is the cheapest on offer.

use std::ops::Range;

use itertools::Itertools;
use regrow::{Cache, Code, Context, Cost, ErrorKind, Read, Request, Strategy, Window};

use crate::byte_ranges::{parts, ranges};
use crate::errors::assert_refused;
use crate::stripe::{Stripe, Traffic, UNWRITTEN, for_all, requests, tries};
use crate::table::{codes, open};

const ROOMY: u64 = 64 << 20;

fn payloads(stripe: &Stripe, read: &Read) -> Vec<Vec<u8>> {
    let of_part = |part: &regrow::read::ReadPart| {
        stripe.payloads(&mut Context::new(), part.plan(), part.window())
    };
    read.parts().iter().flat_map(of_part).collect()
}

/// Reads a range from only the bytes that are asked for, and counts those.
pub fn serve(stripe: &Stripe, cache: &mut Cache, request: &Request, range: Range<u64>) -> Traffic {
    let shard_bytes = stripe.shard_bytes() as u64;
    let read = stripe.code.read(cache, request, shard_bytes, range.clone());
    let read = read.unwrap_or_else(|error| panic!("{:?} {request:?}: {error}", stripe.code));
    let (payloads, range) = (
        payloads(stripe, &read),
        range.start as usize..range.end as usize,
    );
    let mut outputs = vec![vec![UNWRITTEN; range.len()]; read.lost_count()];
    read.rebuild(&mut Context::new(), &payloads, &mut outputs)
        .unwrap();
    assert_eq!(read.parts().is_empty(), range.is_empty());
    for part in read.parts() {
        for (&shard, output) in part.plan().lost().iter().zip_eq(&outputs) {
            assert!(*output == stripe.shards[shard][range.clone()], "{read:?}");
        }
    }

    let (mut traffic, mut range_count) = (Traffic::default(), 0);
    for ((part, helper), payload) in read.helpers().zip_eq(&payloads) {
        assert_eq!(helper.send_bytes as usize, payload.len());
        traffic.sent += payload.len();
        traffic.read += (stripe.gather(part.plan(), helper.shard, part.window())).len();
        range_count += helper.range_count;
    }
    let (totals, shards) = (read.totals(), read.helpers().map(|(_, it)| it.shard));
    assert_eq!(
        (totals.send_bytes, totals.read_bytes, totals.range_count),
        (traffic.sent as u64, traffic.read as u64, range_count)
    );
    assert_eq!(totals.helper_count, shards.unique().count());
    assert_eq!(read.payload_count(), payloads.len());
    traffic
}

fn disks(code: &Code, per_seek: f64) -> Vec<Cost> {
    let cost = Cost {
        per_byte_sent: 1.0,
        per_byte_read: 0.5,
        per_seek,
    };
    vec![cost; code.shards()]
}

/// What a range costs with a plan for each of its [`parts`].
fn cost_by_parts(code: &Code, request: &Request, shard_bytes: u64, range: Range<u64>) -> f64 {
    let cost = |(sub_chunks, window)| {
        let plan = code.plan(&request.clone().sub_chunks(sub_chunks));
        plan.unwrap().summary(window).unwrap().totals.cost
    };
    parts(code, shard_bytes, range).into_iter().map(cost).sum()
}

#[test]
fn a_read_gives_its_range_in_order() {
    // One cache serves every code and request, and is too small for them all.
    let cache = std::cell::RefCell::new(Cache::new(1 << 20));
    for code in codes() {
        let stripe = Stripe::new(&code, &mut Context::new(), 24);
        let inputs = (requests(&code), ranges(&stripe), 0..3u64);
        for_all(&code, 5, inputs, |(request, range, blocks)| {
            let cache = &mut *cache.borrow_mut();
            serve(&stripe, cache, &request.read_alignment(16 * blocks), range);
            assert!(cache.memory_bytes() <= cache.limit_bytes());
            Ok(())
        });
    }
}

#[test]
fn every_range_of_a_small_shard_costs_no_more_than_its_parts() {
    let stripe = Stripe::new(&open("long k=4 m=2 sub_chunks=4"), &mut Context::new(), 4);
    let (code, cache) = (&stripe.code, &mut Cache::new(ROOMY));
    let priced = |per_seek| Request::new([2]).costs(disks(code, per_seek), 16);
    for (request, is_priced) in [
        (Request::new([1]).least_traffic(true), false),
        (Request::new([5, 0]).least_traffic(true), false),
        (priced(40.0), true),
        (priced(2.0).read_alignment(4), true),
        (priced(2.0).read_alignment(4).transfer_only(true), true),
    ] {
        let mut saved = 0.0;
        for (start, end) in (0..=16).tuple_combinations() {
            serve(&stripe, cache, &request, start..end);
            let read = code.read(cache, &request, 16, start..end).unwrap();
            let saving = cost_by_parts(code, &request, 16, start..end) - read.totals().cost;
            // Prices are weighed at a round width, which can mislead for a single range.
            assert!(saving >= 0.0 || is_priced, "{request:?} {read:?}");
            saved += saving;
        }
        assert!(saved > 0.0 || !is_priced, "{request:?}");
    }
}

#[test]
fn by_default_a_read_takes_at_most_half_as_much_again_from_disk_as_it_must() {
    let (rng, cache) = (&mut fastrand::Rng::with_seed(2), &mut Cache::new(ROOMY));
    let wide = ["long k=20 m=4 sub_chunks=64", "rs k=4 m=4"].map(open);
    let mut was_needed = 0;
    for code in codes().filter(|it| it.shards() < 20).chain(wide) {
        let (stripe, n) = (Stripe::new(&code, &mut Context::new(), 64), code.shards());
        let by_reads = Cost {
            per_byte_sent: 0.0,
            per_byte_read: 1.0,
            per_seek: 0.0,
        };
        for _ in 0..tries(&code, 3) {
            let (lost, start) = (rng.usize(..n), rng.u64(..stripe.shard_bytes() as u64 - 32));
            let away = (code.parity_shards() > 1 && rng.bool()).then(|| rng.usize(..n));
            let request = Request::new([lost])
                .unavailable(away)
                .read_alignment(rng.u64(..2) * 48);
            let mut read = |request| serve(&stripe, cache, &request, start..start + 32).read;
            let least = read(request.clone().costs(vec![by_reads; n], 1))
                .min(read(request.clone().transfer_only(true)));
            assert!(
                2 * read(request.clone()) <= 3 * least,
                "{code:?} {request:?} {start}"
            );
            was_needed += usize::from(2 * read(request.least_traffic(true)) > 3 * least);
        }
    }
    assert!(was_needed > 5, "{was_needed}");
}

#[test]
fn a_read_with_sites_takes_at_most_a_sum_from_each() {
    for profile in [
        "rs k=10 m=4",
        "less k=10 m=4",
        "long k=10 m=4 sub_chunks=16",
    ] {
        let (stripe, cache) = (
            Stripe::new(&open(profile), &mut Context::new(), 800),
            &mut Cache::new(ROOMY),
        );
        let request = crate::sites::Layout::dealt(14, 4, 1).request();
        serve(&stripe, cache, &request, 80..720);
        let request = request.least_traffic(true);
        serve(&stripe, cache, &request, 80..720);
        let read = stripe
            .code
            .read(cache, &request, stripe.shard_bytes() as u64, 80..720);
        assert!(
            read.unwrap().totals().cross_site_bytes <= 2 * 640,
            "{profile}"
        );
    }
}

#[test]
fn long_ranges_are_rebuilt_strip_by_strip() {
    for (profile, width) in [
        ("rs k=3 m=2", 600_001),
        ("long k=4 m=2 sub_chunks=8", 70_001),
    ] {
        let stripe = Stripe::new(&open(profile), &mut Context::new(), width);
        let range = 77..stripe.shard_bytes() as u64 - 1000;
        for lost in [&[1][..], &[4, 0]] {
            let request = Request::new(lost.to_vec());
            serve(&stripe, &mut Cache::new(0), &request, range.clone());
        }
    }
}

#[test]
fn a_range_across_a_boundary_costs_no_more_than_its_halves() {
    let stripe = Stripe::new(&open("clay k=6 m=3"), &mut Context::new(), 1000);
    let (cache, request) = (&mut Cache::new(ROOMY), Request::new([3]));
    let mut sent = |range| serve(&stripe, cache, &request, range).sent;
    assert_eq!(sent(4990..5020), sent(4990..5000) + sent(5000..5020));
    assert!(sent(4990..5020) < 1000);
    assert!(sent(1..26_999) <= sent(0..27_000));
}

#[test]
fn a_few_bytes_are_decoded_plainly_where_packed_bits_round_up() {
    let stripe = Stripe::new(&open("rs k=10 m=4"), &mut Context::new(), 4096);
    let (cache, request) = (&mut Cache::new(ROOMY), Request::new([3]));
    for len in 1..100 {
        assert!(serve(&stripe, cache, &request, 9..9 + len).sent as u64 <= 10 * len);
    }
    assert!(serve(&stripe, cache, &request, 0..4096).sent <= 4096 * 25 / 4);
    assert_eq!(cache.plan_count(), 2);

    let traces = request.strategy(Strategy::TraceTable);
    assert!(serve(&stripe, cache, &traces, 9..10).sent > 10);
}

#[test]
fn costs_are_weighed_for_the_range() {
    // Traces send less than plain decoding, from more helpers.
    let (code, cache) = (open("rs k=10 m=4"), &mut Cache::new(ROOMY));
    let request = Request::new([3]).costs(disks(&code, 1e4), 1 << 30);
    let mut strategy = |len| {
        let read = code.read(cache, &request, 1 << 30, 0..len).unwrap();
        read.parts()[0].plan().strategy()
    };
    assert_eq!(strategy(4096), Strategy::PlainDecoding);
    assert_eq!(strategy(1 << 20), Strategy::TraceTable);

    // Where seeks are dear, it pays to rebuild more than was asked for.
    let stripe = Stripe::new(&open("clay k=4 m=2"), &mut Context::new(), 100);
    let request = Request::new([1]).costs(disks(&stripe.code, 1e6), 800);
    serve(&stripe, cache, &request, 150..420);
    let read = stripe.code.read(cache, &request, 800, 150..420).unwrap();
    let whole = stripe.plan(&request).summary(Window::whole(800)).unwrap();
    assert!(read.totals().cost <= whole.totals.cost);
    assert!(read.totals().cost < cost_by_parts(&stripe.code, &request, 800, 150..420));
}

#[test]
fn the_cache_tells_requests_apart_and_nothing_else() {
    let (code, cache) = (open("long k=6 m=3 sub_chunks=9"), &mut Cache::new(ROOMY));
    let base = || Request::new([1]).unavailable([2, 3]);
    let ids = |read: Read| read.parts().iter().map(|it| it.plan().id()).collect_vec();
    let mut plans = |code: &Code, request: Request, shard_bytes, range: Range<u64>| {
        let misses = cache.misses();
        let cached = code.read(cache, &request, shard_bytes, range.clone());
        let fresh = code.read(&mut Cache::new(0), &request, shard_bytes, range);
        assert_eq!(cached.map(ids), fresh.map(ids));
        cache.misses() > misses
    };
    assert!(plans(&code, base(), 900, 10..20));
    let reordered = Request::new([1]).unavailable([3, 1, 2, 3]);
    assert!(!plans(&open(code.profile()), reordered, 9000, 500..777));

    assert!(plans(&code, base(), 900, 110..120));
    assert!(plans(&open("clay k=6 m=3"), base(), 2700, 10..20));
    for request in [
        Request::new([1]),
        Request::new([2]).unavailable([1, 3]),
        Request::new([1, 2]).unavailable([3]),
        Request::new([2, 1]).unavailable([3]),
        Request::new([1]).transfer_only(true),
        base().equal_payloads(true),
        Request::new([1]).spare_helper(true),
        base().strategy(Strategy::PlainDecoding),
        base().read_alignment(8),
        base().costs(disks(&code, 1.0), 900),
        base().costs(disks(&code, 2.0), 900),
    ] {
        assert!(plans(&code, request.clone(), 900, 10..20), "{request:?}");
        assert!(!plans(&code, request.clone(), 900, 30..41), "{request:?}");
    }
}

#[test]
fn a_cached_plan_is_the_one_that_the_code_makes() {
    let stripe = Stripe::new(&open("long k=6 m=3 sub_chunks=9"), &mut Context::new(), 8);
    let (code, mut cache, base) = (&stripe.code, Cache::new(ROOMY), || Request::new([1]));
    let requests = [
        base(),
        Request::new([4, 1]),
        Request::new([1, 4]),
        base().unavailable([2]),
        base().transfer_only(true),
        base().spare_helper(true),
        base().sub_chunks(2..4),
        base().read_alignment(16),
        base().read_alignment(4096).cost_shard_bytes(72),
        base().costs(disks(code, 500.0), 72),
        base().costs(disks(code, 500.0), 9 << 20),
    ];
    let mut plans = Vec::new();
    for request in requests.iter().chain(&requests) {
        let plan = cache.plan(code, request).unwrap();
        assert!(
            plan.export() == code.plan(request).unwrap().export(),
            "{request:?}"
        );
        plans.push(plan);
    }
    let count = requests.len() as u64;
    assert_eq!((cache.misses(), cache.hits()), (count, count));

    let refused = cache.plan(code, &Request::new([300]));
    assert_refused(refused, ErrorKind::InvalidArgument, &[300]);
    let refused = cache.plan(code, &base().sub_chunks(8..10));
    assert_refused(refused, ErrorKind::InvalidArgument, &[10, 9]);
    let refused = cache.plan(code, &Request::new(0..4));
    assert_refused(refused, ErrorKind::Unrecoverable, &[5]);
    assert_eq!(cache.plan_count(), requests.len());

    drop(cache);
    for plan in &plans {
        stripe.run(&mut Context::new(), plan, stripe.whole());
    }
}

#[test]
fn a_full_cache_drops_the_plan_that_was_used_longest_ago() {
    let code = open("rs k=4 m=2");
    let misses = |cache: &mut Cache, lost: usize| {
        let (request, before) = (Request::new([lost]).transfer_only(true), cache.misses());
        code.read(cache, &request, 100, 0..50).unwrap();
        assert!(cache.memory_bytes() <= cache.limit_bytes());
        cache.misses() > before
    };
    let roomy = &mut Cache::new(ROOMY);
    assert!(misses(roomy, 0));
    let cache = &mut Cache::new(roomy.memory_bytes() * 5 / 2);
    let seen = [0, 1, 0, 2, 0, 2, 1].map(|lost| misses(cache, lost));
    assert_eq!(seen, [true, true, false, true, false, false, true]);
    assert_eq!((cache.plan_count(), cache.hits()), (2, 3));

    let tiny = &mut Cache::new(100);
    assert!(misses(tiny, 0) && misses(tiny, 0) && tiny.plan_count() == 0);
}

#[test]
fn bad_reads_are_refused() {
    use ErrorKind::{BadLength, InvalidArgument, Unrecoverable};
    let stripe = Stripe::new(&open("clay k=4 m=2"), &mut Context::new(), 10);
    let (code, cache, good) = (&stripe.code, &mut Cache::new(ROOMY), || Request::new([1]));
    let mut read = |request, shard_bytes, range| code.read(cache, &request, shard_bytes, range);
    assert_refused(read(good(), 80, 70..81), BadLength, &[81, 80]);
    assert_refused(read(good(), 81, 0..1), BadLength, &[81, 8]);
    assert_refused(read(Request::new([0, 1, 2]), 80, 0..1), Unrecoverable, &[3]);
    for range in [0..0, 0..1] {
        for (request, numbers) in [
            (Request::new([300]), &[300][..]),
            (Request::new([2, 2]), &[2]),
            (good().unavailable([999]), &[999]),
            (good().costs([Cost::default()], 80), &[1, 6]),
            (good().sub_chunks(0..1), &[]),
        ] {
            assert_refused(read(request, 80, range.clone()), InvalidArgument, numbers);
        }
    }
    assert_eq!(read(good(), 0, 0..0).unwrap().payload_count(), 0);
    assert_eq!(read(Request::new([]), 80, 0..9).unwrap().lost_count(), 0);
    let huge = u64::MAX - 7;
    let priced = good().costs(disks(code, 1.0), 1).read_alignment(u64::MAX);
    assert_eq!(
        read(priced, huge, 1..huge).unwrap().output_bytes(),
        huge - 1
    );

    // The last payload belongs to the last part, and the first part is not written either.
    let read = read(good(), 80, 7..13).unwrap();
    let (context, mut sent) = (&mut Context::new(), payloads(&stripe, &read));
    let mut out = [[UNWRITTEN; 6]];
    assert_refused(
        read.rebuild(context, &sent, &mut [[0; 7]]),
        BadLength,
        &[7, 6],
    );
    assert_refused(
        read.rebuild(context, &sent[1..], &mut out),
        InvalidArgument,
        &[],
    );
    sent.last_mut().unwrap().push(0);
    assert_refused(read.rebuild(context, &sent, &mut out), BadLength, &[]);
    assert_eq!(out, [[UNWRITTEN; 6]]);
}
