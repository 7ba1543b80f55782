//! The saving when a second shard is away or lost, counted in the bytes that real repairs are given.

use itertools::Itertools;
use regrow::{Context, Request};

use crate::reed_solomon::shared_rows;
use crate::stripe::{Stripe, patterns, tries};
use crate::table::open;
use crate::traffic::{exact_width, mean, worst};

/// What repairs send, in shards, with at most `most` sets of absent shards, and each way to say
/// which of them are lost. `flags` is `none`, `transfer`, or `ceph` for equal payloads as well.
pub fn measure(profile: &str, flags: &str, [lost, away]: [usize; 2], most: usize) -> Vec<f64> {
    let (code, context) = (open(profile), &mut Context::new());
    let (stripe, mut sent) = (Stripe::new(&code, context, exact_width(&code)), Vec::new());
    for absent in patterns(code.shards(), lost + away, most) {
        for lost in absent.iter().copied().combinations(lost) {
            let request = Request::new(lost.clone())
                .unavailable(absent.iter().copied().filter(|it| !lost.contains(it)))
                .transfer_only(flags != "none")
                .equal_payloads(flags == "ceph");
            sent.push(stripe.in_shards(stripe.repair(context, &request).sent));
        }
    }
    sent
}

/// On a sample of the patterns, so it checks only the worst.
#[test]
fn a_second_absent_shard_keeps_most_of_the_saving() {
    for (profile, flags, absent, most_sent) in [
        ("long k=10 m=4 sub_chunks=64", "none", [1, 1], 5.5),
        ("long k=10 m=4 sub_chunks=64", "none", [2, 0], 6.75),
        ("long k=10 m=4 sub_chunks=64", "none", [1, 2], 8.0),
        ("long k=10 m=4 sub_chunks=16", "none", [1, 1], 8.5),
        ("long k=10 m=4 variant=transfer", "ceph", [1, 0], 6.5),
        ("less k=10 m=4", "none", [1, 1], 8.75),
        ("less k=10 m=4", "none", [1, 2], 9.25),
        ("less k=10 m=4", "transfer", [2, 0], 9.5),
        ("clay k=10 m=4", "none", [2, 0], 6.75),
        ("clay k=10 m=4", "ceph", [1, 1], 6.0),
        ("clay k=6 m=3", "none", [1, 1], 4.334),
        ("clay k=6 m=3", "ceph", [2, 0], 5.445),
    ] {
        let sent = measure(profile, flags, absent, tries(&open(profile), 200));
        assert!(worst(&sent) <= most_sent, "{profile} {flags} {sent:?}");
    }
}

/// `REGROW_ROWS` selects the rows that contain it.
#[test]
#[ignore = "needs REGROW_SHARED"]
fn shared_bad_day_figures_are_met() {
    let only = std::env::var("REGROW_ROWS").unwrap_or_default();
    let mut rows = shared_rows("bad-days.csv").split_off(1);
    rows.retain(|row| row.join(",").contains(&only));
    assert!(!rows.is_empty());
    rows.retain(|row| {
        let absent = [2, 3].map(|at| row[at].parse().unwrap());
        let sent = measure(&row[0], &row[1], absent, 1000);
        let [most_mean, most] = [4, 5].map(|at| 1.02 * row[at].parse::<f64>().unwrap());
        println!("{}: {:.3} {:.3}", row.join(","), mean(&sent), worst(&sent));
        mean(&sent) > most_mean || worst(&sent) > most
    });
    assert!(rows.is_empty(), "{rows:?}");
}
