//! Advice agrees with real repairs.

use itertools::Itertools;
use regrow::{Advice, Context, Query, Request, advise};

use crate::stripe::Stripe;
use crate::table::open;

#[test]
fn the_figures_are_those_of_real_repairs() {
    let (list, context) = (advise(&Query::new(6, 3)).unwrap(), &mut Context::new());
    for advice in &list {
        let stripe = Stripe::new(&open(&advice.profile), context, 8);
        let repair = |lost| {
            stripe.repair(
                context,
                &Request::new([lost]).transfer_only(advice.transfer_only),
            )
        };
        let traffic: Vec<_> = (0..9).map(repair).collect();
        let worst = traffic.iter().map(|traffic| traffic.sent).max().unwrap();
        let read: usize = traffic.iter().map(|traffic| traffic.read).sum();
        assert_eq!(advice.worst_sent, stripe.in_shards(worst));
        assert!((advice.mean_read - stripe.in_shards(read) / 9.0).abs() < 1e-9);
    }
    // From plain decoding to the cut-set bound.
    assert!(list.iter().any(|advice| advice.worst_sent == 6.0));
    assert!(list.iter().any(|advice| advice.worst_sent == 8.0 / 3.0));
    let figures = |of: &Advice| {
        let arithmetic = of.encode_products + of.rebuild_products;
        [
            of.sub_chunks as f64,
            of.worst_sent,
            of.mean_sent,
            of.mean_read,
            of.mean_seeks,
            arithmetic,
        ]
    };
    for pair in list.iter().map(figures).permutations(2) {
        assert!(
            pair[0]
                .iter()
                .zip(pair[1])
                .any(|(ours, theirs)| *ours < theirs)
        );
    }
}

#[test]
fn the_limits_of_the_host_are_kept() {
    let query = Query::new(10, 4)
        .shard_bytes(64 << 10)
        .least_read_bytes(4096)
        .transfer_only(true);
    let list = advise(&query).unwrap();
    assert_eq!(list.iter().map(|advice| advice.sub_chunks).max(), Some(16));
    assert!(
        list.iter()
            .all(|advice| advice.mean_read == advice.mean_sent)
    );
    assert!(advise(&Query::new(0, 4)).is_err());
}
