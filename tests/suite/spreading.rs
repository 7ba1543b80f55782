//! The recovery of a whole node spreads its load, and plans through the cache.

use itertools::Itertools;
use regrow::{Cache, Code, Context, Request, Strategy, Window};

use crate::sites::Layout;
use crate::stripe::Stripe;
use crate::table::{codes, open};

pub const STRIPES: u64 = 300;

/// Repairs stripes that share their nodes. It gives what the busiest helper read over the mean, the
/// bytes that crossed sites, and how often it planned.
pub fn recover(code: &Code, request: &Request, is_told: bool) -> (f64, u64, u64) {
    let (mut cache, window) = (Cache::new(64 << 20), Window::whole(8 * code.sub_chunks()));
    let (mut busy, mut sent) = (vec![0; code.shards()], 0);
    for _ in 0..STRIPES {
        let request = match is_told {
            true => request.clone().busy(busy.clone()),
            false => request.clone(),
        };
        let plan = cache.plan(code, &request).unwrap();
        plan.helpers(window)
            .unwrap()
            .iter()
            .for_each(|it| busy[it.shard] += it.read_bytes);
        sent += plan.summary(window).unwrap().totals.cross_site_bytes;
    }
    let mean = busy.iter().sum::<u64>() as f64 / (code.shards() - 1) as f64;
    (
        *busy.iter().max().unwrap() as f64 / mean,
        sent,
        cache.misses(),
    )
}

#[test]
fn helpers_that_can_stand_in_for_each_other_take_turns_at_no_cost() {
    for (profile, request) in [
        ("rs k=10 m=4", Request::new([3]).transfer_only(true)),
        (
            "rs k=4 m=8",
            Request::new([3]).strategy(Strategy::PlainDecoding),
        ),
        ("flex k=10 m=4 d=12", Request::new([0])),
        ("product-matrix k=3 m=5 d=4", Request::new([7])),
        (
            "rs k=10 m=4",
            Request::new([0])
                .sites((0..14).map(|it| it / 3))
                .at(9)
                .strategy(Strategy::PlainDecoding),
        ),
    ] {
        let [alone, told] = [false, true].map(|it| recover(&open(profile), &request, it));
        assert!(
            told.0 < alone.0 || (told.0 <= 1.3 && told.0 == alone.0),
            "{profile}: {alone:?} {told:?}"
        );
        assert!(
            told.0 <= 1.3 && told.1 == alone.1 && told.2 < STRIPES / 10,
            "{profile}: {told:?}"
        );
    }
}

#[test]
fn a_repair_that_leans_on_a_few_helpers_gives_way_to_plain_decoding() {
    for profile in [
        "less k=10 m=4",
        "less k=10 m=4 sub_chunks=2",
        "long k=10 m=4 sub_chunks=16",
    ] {
        for lost in [0, 6, 13] {
            let [alone, told] =
                [false, true].map(|it| recover(&open(profile), &Request::new([lost]), it));
            assert!(
                told.0 <= 1.3 && told.1 < 2 * alone.1,
                "{profile}: {alone:?} {told:?}"
            );
        }
    }
}

#[test]
fn so_it_does_with_sites() {
    let (code, request) = (
        open("long k=10 m=4 sub_chunks=16"),
        Layout::dealt(14, 7, 0).request(),
    );
    let [alone, told] = [false, true].map(|it| recover(&code, &request, it));
    assert!(alone.0 > 3.0 && told.0 <= 1.3, "{alone:?} {told:?}");
}

#[test]
fn an_even_repair_stays_as_it_is() {
    for profile in [
        "rs k=10 m=4",
        "long k=10 m=4 sub_chunks=64",
        "clay k=10 m=4",
    ] {
        let (code, busy) = (open(profile), (0..14).map(|shard| 1 << shard));
        let id = |request: Request| code.plan(&request).unwrap().id();
        assert_eq!(id(Request::new([2]).busy(busy)), id(Request::new([2])));
    }
}

#[test]
fn any_load_gives_a_right_repair_and_the_same_through_the_cache() {
    let (rng, mut cache) = (&mut fastrand::Rng::with_seed(5), Cache::new(16 << 20));
    for code in codes() {
        let (stripe, n) = (Stripe::new(&code, &mut Context::new(), 8), code.shards());
        let layout = Layout::dealt(n, 3, rng.usize(..n));
        for request in [layout.request(), Request::new(layout.lost.clone())] {
            let busy = (0..n).map(|_| rng.u64(..) >> rng.u8(..3)).collect_vec();
            let plan = stripe.plan(&request.clone().busy(busy.clone()));
            stripe.run(&mut Context::new(), &plan, stripe.whole());
            assert_eq!(
                cache.plan(&code, &request.busy(busy)).unwrap().id(),
                plan.id()
            );
            if plan.at().is_some() {
                let plain = layout.plain_with_sums(code.data_shards());
                assert!(layout.crossing(&stripe, &plan) <= plain as f64);
            }
        }
    }
}
