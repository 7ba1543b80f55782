//! Partial sums equal a rebuild.

use itertools::Itertools;
use regrow::job::{Input, Job, Output, Task};
use regrow::{Context, ErrorKind, Plan, Request, Window};

use crate::errors::assert_refused;
use crate::stripe::{Stripe, UNWRITTEN, effort, for_all, requests};
use crate::table::{codes, open};

type Payload = (usize, Vec<u8>);

fn payloads(stripe: &Stripe, plan: &Plan) -> Vec<Payload> {
    let helpers = plan.helpers(stripe.whole()).unwrap().into_iter();
    let payloads = stripe.payloads(&mut Context::new(), plan, stripe.whole());
    helpers.map(|helper| helper.shard).zip(payloads).collect()
}

fn sum_of(plan: &Plan, window: Window, payloads: &[Payload]) -> Vec<u8> {
    let (context, mut sum) = (
        &mut Context::new(),
        vec![UNWRITTEN; plan.sum_bytes(window).unwrap() as usize],
    );
    plan.sum_start(window, &mut sum).unwrap();
    for (shard, payload) in payloads {
        plan.sum_add(context, window, *shard, payload, &mut sum)
            .unwrap();
    }
    sum
}

fn check_finished(stripe: &Stripe, plan: &Plan, sum: &[u8]) {
    let mut lost = vec![vec![UNWRITTEN; stripe.shard_bytes()]; plan.lost().len()];
    plan.sum_finish(stripe.whole(), sum, &mut lost).unwrap();
    assert!(
        plan.lost()
            .iter()
            .map(|&shard| &stripe.shards[shard])
            .eq(&lost)
    );
}

#[test]
fn sums_in_any_order_and_grouping_equal_a_rebuild() {
    for code in codes() {
        let stripe = Stripe::new(
            &code,
            &mut Context::new(),
            if effort(&code, 12) > 2 { 523 } else { 3 },
        );
        for_all(
            &code,
            12,
            (requests(&code), 1..5usize, 0..u64::MAX),
            |(request, group, seed)| {
                let (plan, whole) = (stripe.plan(&request), stripe.whole());
                let elsewhere = Plan::import(&plan.export()?)?;
                let mut payloads = payloads(&stripe, &plan);
                fastrand::Rng::with_seed(seed).shuffle(&mut payloads);
                let mut sum = sum_of(&plan, whole, &payloads[..1]);
                for group in payloads[1..].chunks(group) {
                    plan.sum_merge(
                        &mut Context::new(),
                        whole,
                        &sum_of(&elsewhere, whole, group),
                        &mut sum,
                    )?;
                }
                check_finished(&stripe, &plan, &sum);
                Ok(())
            },
        );
    }
}

#[test]
fn a_sum_for_empty_shards_is_its_header() {
    let stripe = Stripe::new(&open("clay k=2 m=2"), &mut Context::new(), 0);
    let plan = stripe.plan(&Request::new([0]));
    let sum = sum_of(&plan, stripe.whole(), &payloads(&stripe, &plan));
    assert_eq!(sum.len(), 64);
    check_finished(&stripe, &plan, &sum);
}

#[test]
fn a_missing_repeated_or_foreign_payload_is_an_error() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("clay k=4 m=2"), context, 4);
    let (plan, whole) = (stripe.plan(&Request::new([0])), stripe.whole());
    let all = payloads(&stripe, &plan);
    let before = sum_of(&plan, whole, &all[..4]);
    let (mut sum, mut lost) = (before.clone(), [[UNWRITTEN; 32]]);
    let invalid = ErrorKind::InvalidArgument;
    assert_refused(plan.sum_finish(whole, &sum, &mut lost), invalid, &[5]);
    assert_refused(
        plan.sum_add(context, whole, 2, &all[1].1, &mut sum),
        invalid,
        &[2],
    );
    assert_refused(
        plan.sum_add(context, whole, 0, &all[1].1, &mut sum),
        invalid,
        &[0],
    );
    assert_refused(
        plan.sum_merge(context, whole, &sum_of(&plan, whole, &all[3..]), &mut sum),
        invalid,
        &[4],
    );
    let mut damaged = sum_of(&plan, whole, &[]);
    damaged[16] ^= 1 << 5;
    for foreign in [
        sum_of(&stripe.plan(&Request::new([1])), whole, &[]),
        sum_of(&plan, Window::new(64, 4, 4), &[]),
        vec![0; sum.len()],
        damaged,
    ] {
        assert_refused(
            plan.sum_merge(context, whole, &foreign, &mut sum),
            ErrorKind::BadData,
            &[],
        );
    }
    assert!(sum == before && lost == [[UNWRITTEN; 32]]);
}

#[test]
fn a_sum_of_another_stripe_is_known_by_its_tag() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("rs k=2 m=2"), context, 4);
    let (plan, whole) = (stripe.plan(&Request::new([0])), stripe.whole());
    let len = plan.sum_bytes(whole).unwrap() as usize;
    let tagged = |tag| {
        let mut sum = vec![UNWRITTEN; len];
        plan.sum_start_tagged(whole, tag, &mut sum).unwrap();
        sum
    };
    for (ours, theirs) in [(7, 8), (7, 0), (0, 7)] {
        let merged = plan.sum_merge(context, whole, &tagged(theirs), &mut tagged(ours));
        assert_refused(
            merged,
            ErrorKind::BadData,
            &[ours as usize, theirs as usize],
        );
    }

    // A job's stripes count on from its tag.
    let job = |task, tag| Job::new(task, whole).stripes(2).tag(tag);
    let mut sums = vec![UNWRITTEN; 2 * len];
    job(Task::SumStart(&plan), 7)
        .run(context, &[], &mut [Output::new(&mut sums)])
        .unwrap();
    assert!(sums == [tagged(7), tagged(8)].concat());
    for (shard, payload) in payloads(&stripe, &plan) {
        let payload = payload.repeat(2);
        let mut add = |tag| {
            job(Task::SumAdd(&plan, shard), tag).run(
                context,
                &[Input::new(&payload)],
                &mut [Output::new(&mut sums)],
            )
        };
        assert_refused(add(8), ErrorKind::BadData, &[7, 8]);
        add(7).unwrap();
    }
    check_finished(&stripe, &plan, &sums[len..]);
}

/// Shard `i` is in rack `i mod 4`, and the new node in that of shard 3. A rack sends its payloads or
/// their sum, whichever is less. `docs/integrating.md` quotes these figures.
#[test]
fn sums_cut_the_traffic_between_racks() {
    for (profile, transfer_only, without, with) in [
        ("rs k=10 m=4", true, 9.0, 3.0),
        ("rs k=10 m=4", false, 5.25, 3.0),
        ("long k=10 m=4 sub_chunks=4", false, 4.25, 2.75),
        ("long k=10 m=4 sub_chunks=64", false, 2.75, 2.75),
    ] {
        let context = &mut Context::new();
        let code = open(profile);
        let stripe = Stripe::new(&code, context, (1 << 18) / code.sub_chunks() as usize);
        let (plan, whole) = (
            stripe.plan(&Request::new([3]).transfer_only(transfer_only)),
            stripe.whole(),
        );
        let mut racks = payloads(&stripe, &plan)
            .into_iter()
            .into_group_map_by(|payload| payload.0 % 4);
        let mut total = sum_of(&plan, whole, &racks.remove(&3).unwrap());
        let mut crossed = [0, 0];
        for rack in racks.values() {
            let (apart, sum) = (
                rack.iter().map(|payload| payload.1.len()).sum::<usize>(),
                sum_of(&plan, whole, rack),
            );
            crossed = [crossed[0] + apart, crossed[1] + apart.min(sum.len())];
            plan.sum_merge(context, whole, &sum, &mut total).unwrap();
        }
        check_finished(&stripe, &plan, &total);
        let shards = crossed.map(|bytes| (stripe.in_shards(bytes) * 100.0).round() / 100.0);
        println!(
            "{profile}, {}: {crossed:?} bytes, {shards:?} shards",
            plan.strategy()
        );
        assert_eq!(shards, [without, with], "{profile}");
    }
}
