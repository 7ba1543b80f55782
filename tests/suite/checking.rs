//! A spare helper shows damaged payloads.

use itertools::Itertools;
use regrow::{Context, ErrorKind, Plan, Request, Strategy, Window};

use crate::errors::assert_refused;
use crate::promises::Wish;
use crate::stripe::{Stripe, tries};
use crate::table::{codes, open};

#[test]
fn a_spare_helper_shows_every_damaged_byte_of_a_payload() {
    let context = &mut Context::new();
    for (profile, transfer_only, helpers, unchecked) in [
        ("rs k=10 m=4", true, 11, None),
        ("atrahasis k=5 m=4 d=6", false, 7, None),
        ("product-matrix k=3 m=3 d=4", false, 5, None),
        ("less k=10 m=4 sub_chunks=2", false, 12, None),
        ("sliding k=3 m=3", false, 5, None),
        // Shard 1 is in the lost shard's column.
        ("clay k=5 m=3 d=6", false, 7, Some(1)),
    ] {
        let stripe = Stripe::new(&open(profile), context, 2);
        let request = Request::new([0])
            .transfer_only(transfer_only)
            .spare_helper(true);
        let (plan, whole) = (stripe.plan(&request), stripe.whole());
        assert_eq!(
            (plan.helper_count(), plan.can_check()),
            (helpers, true),
            "{profile}"
        );
        stripe.run(context, &plan, whole);
        let mut payloads = stripe.payloads(context, &plan, whole);
        assert!(plan.check(context, whole, &payloads).unwrap());
        for (index, helper) in plan.helpers(whole).unwrap().into_iter().enumerate() {
            for at in 0..payloads[index].len() {
                payloads[index][at] ^= 0x10;
                let passes = plan.check(context, whole, &payloads).unwrap();
                assert!(!passes || helper.unchecked, "{profile} {helper:?}");
                assert_eq!(
                    passes,
                    Some(helper.shard) == unchecked,
                    "{profile} {helper:?}"
                );
                payloads[index][at] ^= 0x10;
            }
        }
    }
}

/// The helpers with some damage that spoils the rebuild and passes the check, found without the
/// library's algebra. It damages single rows, and then two rows with every ratio between their
/// errors, since those may cancel.
fn helpers_that_slip_through(stripe: &Stripe, plan: &Plan, rng: &mut fastrand::Rng) -> Vec<usize> {
    let (context, whole) = (&mut Context::new(), stripe.whole());
    stripe.run(context, plan, whole);
    let mut payloads = stripe.payloads(context, plan, whole);
    assert!(plan.check(context, whole, &payloads).unwrap());
    let blank = vec![vec![0; plan.output_bytes(whole).unwrap() as usize]; plan.lost().len()];
    let (mut sound, mut rebuilt) = (blank.clone(), blank);
    plan.rebuild(context, whole, &payloads, &mut sound).unwrap();
    let mut found = Vec::new();
    for (index, helper) in plan.helpers(whole).unwrap().into_iter().enumerate() {
        let rows = payloads[index].len();
        let singles = rng.choose_multiple(0..rows, 32).into_iter();
        let mut errors = singles.map(|row| vec![(row, 1 << (row % 8))]).collect_vec();
        if (2..=16).contains(&rows) {
            let pair = rng.choose_multiple(0..rows, 2);
            errors.extend((1..=255).map(|ratio| vec![(pair[0], 1), (pair[1], ratio)]));
        }
        let slips = |error: &Vec<(usize, u8)>| {
            let flip = |payload: &mut Vec<u8>| error.iter().for_each(|&(at, by)| payload[at] ^= by);
            flip(&mut payloads[index]);
            let passes = plan.check(context, whole, &payloads).unwrap();
            plan.rebuild(context, whole, &payloads, &mut rebuilt)
                .unwrap();
            flip(&mut payloads[index]);
            passes && rebuilt != sound
        };
        found.extend(errors.iter().any(slips).then_some(helper.shard));
    }
    found
}

fn unchecked_helpers(plan: &Plan) -> Vec<usize> {
    let helpers = plan.helpers(Window::whole(0)).unwrap().into_iter();
    helpers
        .filter(|it| it.unchecked)
        .map(|it| it.shard)
        .collect()
}

#[test]
fn several_losses_and_single_sub_chunks_are_fully_checked() {
    let rng = &mut fastrand::Rng::with_seed(2);
    for (profile, request) in [
        ("product-matrix k=4 m=5 d=6", Request::new([0, 1])),
        ("atrahasis k=10 m=4 d=11", Request::new([0, 1])),
        ("long k=4 m=2", Request::new([0]).sub_chunks(2..3)),
        ("clay k=10 m=4", Request::new([3, 12]).sub_chunks(7..9)),
        (
            "rs-extension k=7 m=2",
            Request::new([0]).strategy(Strategy::PlainDecoding),
        ),
    ] {
        let stripe = Stripe::new(&open(profile), &mut Context::new(), 1);
        let plan = stripe.plan(&request.spare_helper(true));
        assert_eq!(unchecked_helpers(&plan), [], "{profile}");
        assert_eq!(
            helpers_that_slip_through(&stripe, &plan, rng),
            [],
            "{profile}"
        );
    }
}

#[test]
fn a_helper_that_the_spare_cannot_stand_in_for_is_named() {
    let rng = &mut fastrand::Rng::with_seed(2);
    for (profile, unchecked) in [
        ("clay k=5 m=3 d=6", &[1][..]),
        // These send two rows, and the spare one. Damage to both rows can cancel.
        ("less k=10 m=4 sub_chunks=2", &[1, 2, 3, 4]),
    ] {
        let stripe = Stripe::new(&open(profile), &mut Context::new(), 1);
        let plan = stripe.plan(&Request::new([0]).spare_helper(true));
        assert_eq!(unchecked_helpers(&plan), unchecked);
        assert_eq!(helpers_that_slip_through(&stripe, &plan, rng), unchecked);
    }
}

#[test]
fn a_plan_names_the_helpers_whose_damage_can_pass_its_check() {
    let (rng, mut checked) = (&mut fastrand::Rng::with_seed(3), 0);
    for code in codes() {
        let stripe = Stripe::new(&code, &mut Context::new(), 1);
        for _ in 0..tries(&code, 8) {
            let request = Wish::random(&code, rng).request().spare_helper(true);
            let plan = stripe.plan(&request);
            if plan.can_check() {
                let named = unchecked_helpers(&plan);
                let found = helpers_that_slip_through(&stripe, &plan, rng);
                assert!(
                    found.iter().all(|shard| named.contains(shard)),
                    "{code:?} {request:?}"
                );
                // A plain decoding can do without any one of `k + 1` shards.
                assert!(named.is_empty() || plan.strategy() != Strategy::PlainDecoding);
                checked += 1;
            }
        }
    }
    assert!(checked > 20, "{checked}");
}

#[test]
fn without_a_spare_helper_there_is_no_check() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("clay k=4 m=2"), context, 1);
    let plan = stripe.plan(&Request::new([0]).spare_helper(true));
    let payloads = stripe.payloads(context, &plan, stripe.whole());
    assert!(!plan.can_check());
    assert_refused(
        plan.check(context, stripe.whole(), &payloads),
        ErrorKind::InvalidArgument,
        &[],
    );
}
