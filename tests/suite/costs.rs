//! The planner minimises the caller's costs.

use itertools::Itertools;
use regrow::{Context, Cost, ErrorKind, Plan, Request, Strategy, Window};

use crate::errors::assert_refused;
use crate::stripe::{Stripe, for_all};
use crate::table::open;

fn cost(per_byte_sent: f64, per_byte_read: f64, per_seek: f64) -> Cost {
    Cost {
        per_byte_sent,
        per_byte_read,
        per_seek,
    }
}

fn total(plan: &Plan, costs: &[Cost], window: Window) -> f64 {
    let helpers = plan.helpers(window).unwrap().into_iter();
    let of = |helper: regrow::HelperInfo| {
        let Cost {
            per_byte_sent,
            per_byte_read,
            per_seek,
        } = costs[helper.shard];
        helper.send_bytes as f64 * per_byte_sent
            + helper.read_bytes as f64 * per_byte_read
            + helper.range_count as f64 * per_seek
    };
    helpers.map(of).sum()
}

/// The rivals are made without costs: every set of helpers, with each way of using it.
#[test]
fn no_set_of_helpers_and_no_strategy_is_cheaper() {
    for profile in [
        "rs k=3 m=3",
        "long k=4 m=3 sub_chunks=9",
        "clay k=3 m=4 d=5",
        "less k=4 m=4 sub_chunks=2",
        "atrahasis k=4 m=4 d=5",
        "product-matrix k=3 m=4 d=4",
        "sliding k=2 m=3",
    ] {
        let stripe = Stripe::new(&open(profile), &mut Context::new(), 8);
        let (code, whole) = (&stripe.code, stripe.whole());
        let (n, m) = (code.shards(), code.parity_shards());
        for lost in [vec![0], vec![n - 1], vec![1, 2]] {
            let others = (0..n).filter(|shard| !lost.contains(shard));
            let sets = others
                .powerset()
                .take_while(|away| away.len() + lost.len() <= m);
            let ways = |away| {
                let request = Request::new(lost.clone()).unavailable(away);
                [
                    request.clone().strategy(Strategy::PlainDecoding),
                    request.clone().transfer_only(true),
                    request,
                ]
            };
            let rivals = sets
                .flat_map(ways)
                .map(|request| stripe.plan(&request))
                .collect_vec();
            let prices = proptest::collection::vec((0..4u32, 0..3u32, 0..3u32), n);
            for_all(code, 8, prices, |prices| {
                let price = |(sent, read, seek): (u32, u32, u32)| {
                    cost(4u32.pow(sent).into(), read.into(), (8 * seek).into())
                };
                let costs = prices.into_iter().map(price).collect_vec();
                let request =
                    Request::new(lost.clone()).costs(costs.clone(), stripe.shard_bytes() as u64);
                let plan = stripe.plan(&request);
                stripe.run(&mut Context::new(), &plan, whole);
                let least = rivals
                    .iter()
                    .map(|rival| total(rival, &costs, whole))
                    .fold(f64::MAX, f64::min);
                assert_eq!(
                    plan.summary(whole)?.totals.cost,
                    total(&plan, &costs, whole)
                );
                assert!(
                    total(&plan, &costs, whole) <= least,
                    "{plan:?} against {least}"
                );

                let unused = (0..n).filter(|&shard| plan.ranges(shard, whole).unwrap().len() == 0);
                assert_eq!(stripe.plan(&request.unavailable(unused)).id(), plan.id());
                Ok(())
            });
        }
    }
}

#[test]
fn dear_disks_favour_plain_decoding() {
    let code = open("rs k=10 m=4");
    for (per_byte_read, strategy) in [(0.1, Strategy::TraceTable), (4.0, Strategy::PlainDecoding)] {
        let request = Request::new([3]).costs([cost(1.0, per_byte_read, 0.0); 14], 1 << 20);
        assert_eq!(code.plan(&request).unwrap().strategy(), strategy);
    }
}

#[test]
fn a_far_helper_is_avoided() {
    for (profile, strategy) in [
        ("atrahasis k=10 m=4 d=12", Strategy::Regenerating),
        ("rs k=10 m=4", Strategy::TraceSearch),
        ("clay k=10 m=4", Strategy::Pooled),
    ] {
        let costs = (0..14).map(|shard| cost(if shard == 1 { 100.0 } else { 1.0 }, 0.0, 0.0));
        let plan = open(profile)
            .plan(&Request::new([3]).costs(costs, 1 << 20))
            .unwrap();
        let far = plan.ranges(1, Window::whole(plan.sub_chunks())).unwrap();
        assert_eq!((plan.strategy(), far.len()), (strategy, 0), "{profile}");
    }
}

#[test]
fn the_summary_counts_what_a_repair_moves() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("long k=10 m=4 sub_chunks=16"), context, 4);
    let plan = stripe.plan(&Request::new([8]));
    let (traffic, summary) = (
        stripe.run(context, &plan, stripe.whole()),
        plan.summary(stripe.whole()).unwrap(),
    );
    assert_eq!(
        [summary.totals.send_bytes, summary.totals.read_bytes],
        [traffic.sent as u64, traffic.read as u64]
    );
    assert_eq!(
        [
            summary.plain.send_bytes,
            summary.plain.range_count,
            summary.cut_set_bytes
        ],
        [640, 10, 208]
    );
}

#[test]
fn bad_costs_are_refused() {
    let plan =
        |costs: &[Cost]| open("rs k=1 m=1").plan(&Request::new([0]).costs(costs.to_vec(), 100));
    assert_refused(
        plan(&[Cost::default(); 3]),
        ErrorKind::InvalidArgument,
        &[3, 2],
    );
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        assert_refused(
            plan(&[Cost::default(), cost(1.0, bad, 0.0)]),
            ErrorKind::InvalidArgument,
            &[1],
        );
    }
}
