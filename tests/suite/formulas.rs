//! The papers' formulas for traffic, against real repairs across many sizes.

use itertools::iproduct;
use regrow::{Context, Request, Strategy};

use crate::stripe::Stripe;
use crate::table::open;

/// Each shard's repair sends `formula(shard)` sub-chunks, where that beats plain decoding.
fn check(profile: &str, by_transfer: bool, formula: impl Fn(usize) -> usize) {
    let (code, context) = (open(profile), &mut Context::new());
    let stripe = Stripe::new(&code, context, 1);
    let plain = code.data_shards() * stripe.shard_bytes();
    for shard in 0..code.shards() {
        let traffic = stripe.repair(context, &Request::new([shard]));
        if formula(shard) >= plain {
            assert!(traffic.sent <= plain, "{profile}: {shard}");
            continue;
        }
        assert_eq!(traffic.sent, formula(shard), "{profile}: {shard}");
        assert!(
            !by_transfer || traffic.read == traffic.sent,
            "{profile}: {shard}"
        );
    }
}

#[test]
fn the_transformation_costs_a_whole_shard_for_each_of_the_same_class() {
    for (k, m, digits) in iproduct!([2, 5, 7, 9], 2..=4usize, 1..=3) {
        let (n, l) = (k + m, m.pow(digits as u32));
        for (family, classes, by_transfer) in [
            ("long", (m + 1) * digits, false),
            ("long variant=transfer", m * digits, true),
            ("diagonal", digits, false),
            ("diagonal variant=c1", digits, false),
            ("shift", digits + 1, true),
            ("shift variant=c3", digits + 1, true),
        ] {
            let profile = format!("{family} k={k} m={m} sub_chunks={l}");
            check(&profile, by_transfer, |shard| {
                let class_size = (shard % classes..n).step_by(classes).count();
                (n - 1) * l / m + (class_size - 1) * (l - l / m)
            });
        }
    }
}

#[test]
fn sliding_windows_cost_more_for_near_helpers() {
    for (k, m, base, digits) in [
        (5, 2, 2, 1),
        (3, 3, 3, 1),
        (4, 4, 2, 1),
        (4, 4, 2, 2),
        (4, 5, 2, 2),
    ] {
        let (n, radix) = (k + m, usize::pow(base, digits));
        let profile = format!("sliding k={k} m={m} base={base} digits={digits}");
        check(&profile, false, |shard| {
            let others = (0..n).filter(|&other| other != shard);
            let sums =
                others.map(|other| base.pow(digits.saturating_sub(other.abs_diff(shard) as u32)));
            // Each spare check does the work of one distant helper.
            base.pow(n as u32 - 1) * (sums.sum::<usize>() - (m - radix))
        });
    }
}

#[test]
fn sliding_transfer_costs_more_for_each_overlapping_window() {
    for (base, digits, places) in [(2, 1, 4), (3, 1, 3), (4, 1, 2), (2, 2, 2), (2, 2, 3)] {
        let m = usize::pow(base, digits);
        let (k, l) = (m * places, m * base.pow(places as u32 - 1));
        let profile = format!("sliding-transfer k={k} m={m} base={base} digits={digits}");
        check(&profile, true, |shard| {
            let distances = (0..places).map(|place| place.abs_diff(shard % places) as u32);
            let overlapping = distances.filter(|distance| (1..digits).contains(distance));
            let extra: usize = overlapping
                .map(|distance| l - l * base.pow(distance) / m)
                .sum();
            if shard < k {
                (k + m - 1) * l / m + extra
            } else {
                k * l
            }
        });
    }
}

#[test]
fn clay_meets_the_cut_set_bound() {
    for (k, m) in iproduct!([2, 3, 5, 8], 2..=4) {
        for d in k + 1..k + m {
            let profile = format!("clay k={k} m={m} d={d}");
            let l = open(&profile).sub_chunks() as usize;
            check(&profile, true, |_| d * l / (d - k + 1));
        }
    }
}

#[test]
fn less_reads_one_word() {
    for (k, m) in iproduct!([3, 7, 12, 16], 2..=4usize) {
        for a in 2..=m {
            let sizes = (0..=a).map(|group| (k + m + a - group) / (a + 1));
            let sizes: Vec<usize> = sizes.flat_map(|size| vec![size; size]).collect();
            let profile = format!("less k={k} m={m} sub_chunks={a}");
            check(&profile, true, |shard| k + (a - 1) * sizes[shard]);
        }
    }
}

#[test]
fn some_other_losses_are_still_cheaper_than_plain_decoding() {
    for (profile, lost, unavailable, shards) in [
        ("clay k=10 m=4", &[0, 1][..], &[][..], 6.0),
        ("clay k=10 m=4", &[0], &[1], 5.5),
        ("clay k=10 m=4 d=12", &[0], &[7], 4.0),
        ("less k=10 m=4", &[0, 5], &[], 8.0),
        ("less k=10 m=4 sub_chunks=2", &[0], &[7, 12], 7.5),
        ("long k=10 m=4 sub_chunks=64", &[0, 3], &[], 6.0),
    ] {
        let context = &mut Context::new();
        let stripe = Stripe::new(&open(profile), context, 1);
        let request = Request::new(lost.to_vec()).unavailable(unavailable.to_vec());
        let sent = stripe.repair(context, &request).sent;
        assert_eq!(stripe.in_shards(sent), shards, "{profile} {request:?}");
    }
}

#[test]
fn regenerating_codes_take_any_d_helpers_and_say_when_they_fall_back() {
    let context = &mut Context::new();
    let mut repair = |profile: &str, lost: &[usize], away: &[usize]| {
        let stripe = Stripe::new(&open(profile), context, 1);
        let plan = stripe.plan(&Request::new(lost.to_vec()).unavailable(away.to_vec()));
        (
            plan.strategy(),
            stripe.run(context, &plan, stripe.whole()).sent,
        )
    };
    let profile = "atrahasis k=10 m=4 d=12";
    for (lost, away) in iproduct!([0, 5, 12], 0..14) {
        assert_eq!(
            repair(profile, &[lost], &[away]),
            (Strategy::Regenerating, 4 * 84)
        );
    }
    assert_eq!(
        repair(profile, &[3, 11], &[]),
        (Strategy::Regenerating, 560)
    );
    assert_eq!(repair(profile, &[3], &[4, 5]), (Strategy::Pooled, 700));
    assert_eq!(
        repair(profile, &[3], &[4, 5, 6]),
        (Strategy::PlainDecoding, 840)
    );
    // Shortened by one node, which would have sent 49 of the 560.
    assert_eq!(
        repair("atrahasis k=9 m=4 d=11", &[2, 7], &[]),
        (Strategy::Regenerating, 511)
    );
}
