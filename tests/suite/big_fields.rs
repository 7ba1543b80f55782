//! The Reed-Solomon codes over large fields, at sizes that the rest of the suite cannot afford.

use std::time::Instant;

use regrow::{Context, Request};

use crate::stripe::Stripe;
use crate::table::open;

#[test]
fn the_largest_extension_field_decodes_and_repairs() {
    let context = &mut Context::new();
    for profile in ["rs-extension k=10 m=4", "rs-extension k=5 m=3 base=3"] {
        let stripe = Stripe::new(&open(profile), context, 1);
        stripe.decode(context, &[0, 1, 7], &[0, 1, 7]);
        let sent = stripe.repair(context, &Request::new([4])).sent;
        assert!(stripe.in_shards(sent) < 0.6 * stripe.code.data_shards() as f64);
    }
}

/// Repairs from all shards that are not away, at exactly `h d / (h + d - k)` shards.
fn check_cut_set(stripe: &Stripe, lost: &[usize], away: &[usize]) {
    let (k, h) = (stripe.code.data_shards(), lost.len());
    let d = stripe.code.shards() - h - away.len();
    let request = Request::new(lost.to_vec()).unavailable(away.to_vec());
    let sent = stripe.repair(&mut Context::new(), &request).sent;
    assert_eq!(
        sent * (h + d - k),
        h * d * stripe.shard_bytes(),
        "{request:?}"
    );
}

#[test]
fn towers_meet_the_cut_set_bound() {
    let stripe = Stripe::new(&open("rs-tower k=4 m=2"), &mut Context::new(), 1);
    (0..6).for_each(|lost| check_cut_set(&stripe, &[lost], &[]));
    let stripe = Stripe::new(&open("rs-tower k=2 m=3 d=3"), &mut Context::new(), 1);
    check_cut_set(&stripe, &[1], &[]);
    check_cut_set(&stripe, &[4], &[0]);
}

#[test]
#[ignore = "takes minutes and 8 GiB"]
fn a_tower_repairs_two_shards_of_half_a_gigabyte() {
    let start = Instant::now();
    let stripe = Stripe::new(&open("rs-tower k=3 m=3"), &mut Context::new(), 1);
    println!("encoded after {:?}", start.elapsed());
    check_cut_set(&stripe, &[1, 4], &[]);
    println!("repaired after {:?}", start.elapsed());
}
