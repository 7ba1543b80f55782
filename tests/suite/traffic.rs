//! The saving, counted in the bytes that real repairs are given.

use regrow::{Code, Context, Request};

use crate::reed_solomon::shared_rows;
use crate::stripe::{Stripe, patterns, tries};
use crate::table::{cases, open};

/// Only shards of one sub-chunk are sent as packed bits, which round up at other widths.
pub fn exact_width(code: &Code) -> usize {
    if code.sub_chunks() == 1 { 512 } else { 1 }
}

/// The shards' worth of bytes sent in repairs of `lost` shards, for at most `most` patterns.
pub fn measure(code: &Code, lost: usize, most: usize) -> Vec<f64> {
    let context = &mut Context::new();
    let stripe = Stripe::new(code, context, exact_width(code));
    let sent = |lost| stripe.in_shards(stripe.repair(context, &Request::new(lost)).sent);
    let patterns = patterns(code.shards(), lost, most);
    patterns.into_iter().map(sent).collect()
}

pub fn mean(figures: &[f64]) -> f64 {
    figures.iter().sum::<f64>() / figures.len() as f64
}

pub fn worst(figures: &[f64]) -> f64 {
    figures.iter().copied().fold(0.0, f64::max)
}

#[test]
fn repairs_send_no_more_than_the_table_says() {
    for case in cases() {
        let sent = measure(&case.code, 1, tries(&case.code, 1000));
        assert!(
            worst(&sent) <= case.worst_shards,
            "{:?} {sent:?}",
            case.code
        );
    }
}

/// Checks the rows of `figures/traffic.csv` whose group and profile start as given.
fn check_published(start: &str) {
    let mut rows = shared_rows("traffic.csv");
    rows.retain(|row| row.join(",").starts_with(start));
    assert!(!rows.is_empty());
    let mut misses = Vec::new();
    for row in rows {
        let code = open(&row[1]);
        let sent = measure(&code, row[2].parse().unwrap(), 256);
        let figures = [code.sub_chunks() as f64, worst(&sent), mean(&sent)];
        let passes = |(figure, ceiling): (&f64, &String)| {
            ceiling.is_empty() || *figure <= ceiling.parse::<f64>().unwrap() + 1e-9
        };
        if !figures.iter().zip(&row[3..]).all(passes) {
            misses.push(format!("{row:?}: measured {figures:?}"));
        }
    }
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}

#[test]
#[ignore = "needs REGROW_SHARED"]
fn shared_core_figures_are_met() {
    check_published("core");
}

#[test]
#[ignore = "needs REGROW_SHARED"]
fn shared_array_figures_are_met() {
    check_published("array");
}

#[test]
#[ignore = "needs REGROW_SHARED"]
fn shared_msr_figures_are_met() {
    check_published("msr");
}

#[test]
#[ignore = "needs REGROW_SHARED"]
fn shared_large_field_figures_are_met() {
    check_published("rs,rs-");
}
