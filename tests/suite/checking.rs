//! A spare helper shows damaged payloads.

use itertools::Itertools;
use regrow::{Context, ErrorKind, Plan, Request, Strategy};

use crate::errors::assert_refused;
use crate::promises::Wish;
use crate::stripe::{Stripe, tries};
use crate::table::{codes, open};

#[test]
fn a_spare_helper_shows_every_damaged_byte_of_a_payload() {
    let context = &mut Context::new();
    for (profile, transfer_only, helpers) in [
        ("rs k=10 m=4", true, 11),
        ("atrahasis k=5 m=4 d=6", false, 7),
        ("product-matrix k=3 m=3 d=4", false, 5),
        ("sliding k=3 m=3", false, 5),
        // No shard can stand in for some helper of their own repairs, so these decode plainly.
        ("rs k=10 m=4", false, 11),
        ("long k=10 m=4", false, 11),
        ("less k=10 m=4 sub_chunks=2", false, 11),
        ("clay k=4 m=2", false, 5),
        ("clay k=5 m=3 d=6", false, 6),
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
                assert!(!passes, "{profile} {helper:?}");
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

#[test]
fn rare_requests_are_fully_checked() {
    let rng = &mut fastrand::Rng::with_seed(2);
    for (profile, request) in [
        ("clay k=10 m=4 d=12", Request::new([0])),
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
        assert_eq!(
            helpers_that_slip_through(&stripe, &plan, rng),
            [],
            "{profile}"
        );
    }
}

#[test]
fn no_damage_to_one_payload_passes_the_check_and_spoils_the_rebuild() {
    let (rng, mut checked) = (&mut fastrand::Rng::with_seed(3), 0);
    for code in codes() {
        let stripe = Stripe::new(&code, &mut Context::new(), 1);
        for _ in 0..tries(&code, 8) {
            let wish = Wish::random(&code, rng);
            let request = wish.request().spare_helper(true);
            if wish.lost.len() + wish.away.len() == code.parity_shards() {
                assert_refused(code.plan(&request), ErrorKind::Unrecoverable, &[]);
                continue;
            }
            let found = helpers_that_slip_through(&stripe, &stripe.plan(&request), rng);
            assert_eq!(found, [], "{code:?} {request:?}");
            checked += 1;
        }
    }
    assert!(checked > 20, "{checked}");
}

#[test]
fn a_check_that_cannot_be_given_is_refused() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("clay k=4 m=2"), context, 1);
    let request = Request::new([0]).strategy(Strategy::Regenerating);
    let plan = stripe.plan(&request);
    let payloads = stripe.payloads(context, &plan, stripe.whole());
    assert!(!plan.can_check());
    let checked = plan.check(context, stripe.whole(), &payloads);
    assert_refused(checked, ErrorKind::InvalidArgument, &[]);
    let planned = stripe.code.plan(&request.spare_helper(true));
    assert_refused(planned, ErrorKind::Unrecoverable, &[1, 5]);
}
