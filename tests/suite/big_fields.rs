//! The Reed-Solomon codes over large fields, at sizes that the rest of the suite cannot afford.

use regrow::{Context, Request, Strategy};

use crate::reed_solomon::shared_rows;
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
    let request = Request::new(lost.to_vec())
        .unavailable(away.to_vec())
        .strategy(Strategy::Regenerating);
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
    check_cut_set(&stripe, &[0, 3], &[]);
}

/// Checks the rows of `figures/reed-solomon.csv` for these codes, but for those of 512 MB shards.
#[test]
#[ignore = "needs REGROW_SHARED"]
fn shared_figures_of_the_large_fields_are_reproduced() {
    let context = &mut Context::new();
    let (mut last, mut checked) = (None::<(String, Stripe)>, 0);
    for row in shared_rows("reed-solomon.csv") {
        let number = |text: &str| text.parse::<usize>().unwrap();
        let param = |key: &str| {
            row[4]
                .split(';')
                .find_map(|pair| pair.strip_prefix(key))
                .unwrap()
        };
        let (n, k) = match (row[2].parse::<usize>(), row[3].parse::<usize>()) {
            (Ok(n), Ok(k)) => (n, k),
            _ => continue,
        };
        let (profile, helpers): (_, Vec<usize>) = match &*row[0] {
            "cv_thm6" | "cv_cor7" => (
                format!("rs-extension base={} digits={}", param("s="), param("m=")),
                (0..n).collect(),
            ),
            "yb_tower" if number(param("l=")) < 1 << 24 => (
                "rs-tower".into(),
                param("helper_set=").split('/').map(number).collect(),
            ),
            _ => continue,
        };
        let profile = format!("{profile} k={k} m={}", n - k);
        if last.as_ref().is_none_or(|last| last.0 != profile) {
            last = Some((profile.clone(), Stripe::new(&open(&profile), context, 1)));
        }
        let request = Request::new(row[5].split('+').map(number))
            .unavailable((0..n).filter(|shard| !helpers.contains(shard)))
            .strategy(Strategy::Regenerating);
        let sent = last.as_ref().unwrap().1.repair(context, &request).sent;
        assert_eq!(sent, number(&row[6]), "{row:?}");
        checked += 1;
    }
    assert!(checked > 300);
}
