//! Plans for every kind of request.

use itertools::Itertools;
use regrow::{Code, Context, HelperInfo, Request, Strategy, Window};

use crate::stripe::{Stripe, patterns, tries};
use crate::table::{codes, open};

/// Losses of every size, with the absent shards split at random into lost and unavailable ones.
fn losses(code: &Code, most: usize) -> Vec<(Vec<usize>, Vec<usize>)> {
    let mut rng = fastrand::Rng::with_seed(7);
    let sizes = 1..=code.parity_shards();
    let split = |mut lost: Vec<usize>| {
        rng.shuffle(&mut lost);
        let unavailable = lost.split_off(rng.usize(1..=lost.len()));
        (lost, unavailable)
    };
    sizes
        .flat_map(|size| patterns(code.shards(), size, tries(code, most)))
        .map(split)
        .collect()
}

/// Checks a plan's promises on a real repair.
fn check(
    stripe: &Stripe,
    context: &mut Context,
    request: Request,
    away: &[usize],
) -> Vec<HelperInfo> {
    let code = &stripe.code;
    let plan = stripe.plan(&request);
    let helpers = plan.helpers(stripe.whole()).unwrap();
    assert!(helpers.is_sorted_by_key(|helper| helper.shard));
    assert!(helpers.iter().all(|helper| !away.contains(&helper.shard)));
    let sent = stripe.run(context, &plan, stripe.whole()).sent;
    assert!(
        sent <= code.data_shards() * stripe.shard_bytes(),
        "{code:?} {request:?}"
    );

    let is_unused = |shard: &usize| helpers.iter().all(|helper| helper.shard != *shard);
    let narrowed = request.unavailable((0..code.shards()).filter(is_unused));
    assert_eq!(
        stripe.plan(&narrowed).id(),
        plan.id(),
        "{code:?} {narrowed:?}"
    );
    helpers
}

#[test]
fn any_loss_is_repaired_from_the_shards_that_are_available() {
    let mut context = Context::new();
    for code in codes() {
        let stripe = Stripe::new(&code, &mut context, 8);
        for (lost, unavailable) in losses(&code, 50) {
            let request = Request::new(lost).unavailable(unavailable.clone());
            check(&stripe, &mut context, request, &unavailable);
        }
    }
}

#[test]
fn flags_are_honoured() {
    let mut context = Context::new();
    for code in codes() {
        let stripe = Stripe::new(&code, &mut context, 8);
        for (lost, unavailable) in losses(&code, 8) {
            for (transfer, equal) in [(true, false), (false, true), (true, true)] {
                let request = Request::new(lost.clone())
                    .unavailable(unavailable.clone())
                    .transfer_only(transfer)
                    .equal_payloads(equal);
                let helpers = check(&stripe, &mut context, request, &unavailable);
                assert!(!transfer || helpers.iter().all(|helper| !helper.must_compute));
                assert!(!equal || helpers.iter().map(|helper| helper.send_bytes).all_equal());
            }
        }
    }
}

#[test]
fn losing_nothing_needs_no_helpers() {
    let mut context = Context::new();
    for code in codes() {
        let stripe = Stripe::new(&code, &mut context, 1);
        let request = Request::new([]).unavailable(0..code.shards());
        assert_eq!(stripe.plan(&request).helper_count(), 0);
        assert_eq!(stripe.repair(&mut context, &request).sent, 0);
    }
}

#[test]
fn ids_tell_codes_and_losses_apart_but_not_the_order_of_a_request() {
    let id = |code: &Code, lost: &[usize]| code.plan(&Request::new(lost.to_vec())).unwrap().id();
    let mut ids = Vec::new();
    for code in codes() {
        ids.extend([id(&code, &[0]), id(&code, &[1])]);
        if code.parity_shards() > 1 {
            assert_eq!(id(&code, &[0, 2]), id(&open(code.profile()), &[2, 0]));
        }
    }
    assert!(ids.iter().all_unique());
}

#[test]
fn a_repair_that_is_too_large_to_cut_down_is_fetched_whole() {
    let code = open("rs-tower k=3 m=3");
    let (request, whole) = (Request::new([1]), Window::whole(code.sub_chunks()));
    let most = request.clone().sub_chunks(0..code.sub_chunks() - 1);
    let (most, all) = (code.plan(&most).unwrap(), code.plan(&request).unwrap());
    assert_eq!(most.output_bytes(whole).unwrap(), code.sub_chunks() - 1);
    assert_eq!(most.helpers(whole).unwrap(), all.helpers(whole).unwrap());
}

#[test]
fn a_repair_that_is_too_much_work_gives_way_to_plain_decoding() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("diagonal k=3 m=40"), context, 1);
    let plan = stripe.plan(&Request::new([0, 1]));
    assert_eq!(plan.strategy(), Strategy::PlainDecoding);
    stripe.run(context, &plan, stripe.whole());
}

#[test]
fn a_stripe_with_too_many_sub_chunks_borrows_only_for_some_of_them() {
    let code = open("diagonal k=16 m=2 sub_chunks=32768");
    let request = Request::new([0])
        .transfer_only(true)
        .strategy(Strategy::Pooled);
    assert!(code.plan(&request.clone().sub_chunks(0..1)).is_ok());
    assert_eq!(
        code.plan(&request).unwrap_err().kind(),
        regrow::ErrorKind::Unrecoverable
    );
}
