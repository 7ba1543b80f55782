//! Inputs on which other erasure-coding libraries have failed their users.
//!
//! The rest of that list is tested elsewhere: odd addresses and every kernel in `decoding.rs`, an empty
//! loss in `planning.rs`, repeated shards, bad lengths and Clay's `d` in `errors.rs`, and unmapped pages,
//! shards over 2 GiB and first use from many threads in `tests/c`.

use itertools::Itertools;
use regrow::tuning::Kernel;
use regrow::{Code, Context, Error, ErrorKind, Plan, Request};

use crate::errors::assert_refused;
use crate::stripe::{Stripe, UNWRITTEN, context_with, effort, patterns};
use crate::table::{codes, open};

#[test]
fn a_singular_matrix_is_refused_and_its_bad_losses_are_reported() {
    let context = &mut Context::new();
    for (sizes, lost) in [
        ("k=6 m=5", &[0, 2, 5, 7, 8][..]),
        ("k=22 m=4", &[0, 11, 21, 23]),
    ] {
        let profile = format!("rs {sizes} matrix=isal-vandermonde");
        assert!(
            Code::new(&profile)
                .unwrap_err()
                .to_string()
                .contains("not MDS")
        );
        let mut stripe = Stripe::new(&open(&format!("{profile} allow_non_mds=yes")), context, 9);
        assert_refused(
            stripe.code.plan(&Request::new(lost.to_vec())),
            ErrorKind::Unrecoverable,
            &[],
        );
        let mut want = vec![Vec::new(); stripe.shards.len()];
        for &shard in lost {
            (stripe.shards[shard], want[shard]) = (Vec::new(), vec![UNWRITTEN; 9]);
        }
        assert_refused(
            stripe.code.decode(context, &stripe.shards, &mut want),
            ErrorKind::Unrecoverable,
            &[],
        );
        assert!(want.concat().iter().all(|&byte| byte == UNWRITTEN));
    }
}

#[test]
fn other_survivors_are_chosen_if_the_first_k_are_singular() {
    let context = &mut Context::new();
    let stripe = Stripe::new(
        &open("rs k=10 m=6 matrix=isal-vandermonde allow_non_mds=yes"),
        context,
        9,
    );
    let lost = [0, 2, 5, 11, 12];
    stripe.decode(context, &lost, &lost);
    stripe.repair(context, &Request::new(lost));

    // The whole kind: any loss is either repaired rightly or reported, and some are reported.
    let mut refused = 0;
    for lost in patterns(16, 6, 8008) {
        match stripe.code.plan(&Request::new(lost).transfer_only(true)) {
            Ok(plan) => _ = stripe.run(context, &plan, stripe.whole()),
            Err(Error::Undetermined { .. }) => refused += 1,
            Err(error) => panic!("{error}"),
        }
    }
    assert!((1..400).contains(&refused), "{refused}");
}

#[test]
fn outputs_follow_the_request_and_a_lost_shard_never_helps() {
    let context = &mut Context::new();
    for code in codes().filter(|code| code.parity_shards() > 1) {
        let (stripe, last) = (Stripe::new(&code, context, 2), code.shards() - 1);
        let plan = stripe.plan(&Request::new([last, 0]).unavailable([0]));
        assert_eq!(plan.lost(), [last, 0]);
        stripe.run(context, &plan, stripe.whole());
        stripe.decode(context, &[0, last], &[last]);
    }
}

#[test]
fn one_code_and_context_serve_losses_of_any_size_in_turn() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("rs k=10 m=20"), context, 70);
    for count in [11, 15, 16, 17, 18, 19, 20, 11] {
        let lost = (0..count).collect_vec();
        stripe.decode(context, &lost, &lost);
        stripe.repair(context, &Request::new(lost));
    }
}

#[test]
fn every_length_up_to_300_works() {
    let context = &mut Context::new();
    for code in codes().filter(|code| effort(code, 10) > 2) {
        let plan = code.plan(&Request::new([0])).unwrap();
        for width in 0..=300 / code.sub_chunks() as usize {
            let stripe = Stripe::new(&code, context, width);
            stripe.decode(context, &[0], &[0]);
            stripe.run(context, &plan, stripe.whole());
        }
    }
}

#[test]
fn freeing_one_code_leaves_others_and_its_plans_working_on_any_kernel() {
    for code in codes() {
        let twin = open(code.profile());
        let plan = twin.plan(&Request::new([0])).unwrap();
        drop(twin);
        let stripe = Stripe::new(&code, &mut Context::new(), 3);
        let imported = Plan::import(&plan.export().unwrap()).unwrap();
        for mut context in Kernel::available().map(context_with) {
            stripe.run(&mut context, &plan, stripe.whole());
            stripe.run(&mut context, &imported, stripe.whole());
        }
    }
}

#[test]
fn cephs_single_cauchy_parity_is_plain_xor_and_isa_ls_is_not() {
    for (profile, is_xor) in [
        ("plugin=isa technique=cauchy k=3 m=1", true),
        ("rs matrix=cauchy k=3 m=1", false),
    ] {
        let shards = Stripe::new(&open(profile), &mut Context::new(), 50).shards;
        let cancels = |at: usize| shards.iter().fold(0, |sum, shard| sum ^ shard[at]) == 0;
        assert_eq!((0..50).all(cancels), is_xor);
    }
}
