//! The table in `docs/integrating.md` is what real reads fetch.
//!
//! To rewrite it: `REGROW_UPDATE_DOCS=1 cargo test --test suite amplification -- --ignored`.

use std::{env, fs};

use itertools::Itertools;
use regrow::{Cache, Context, Request};

use crate::reads::serve;
use crate::stripe::{Stripe, Traffic};
use crate::table::open;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/integrating.md");
const HEAD: &str = "\
| profile at k=10, m=4 | sent | read | by transfer | bad day: sent | read | by transfer |
|---|--:|--:|--:|--:|--:|--:|
";

const PROFILES: &[&str] = &["rs", "less", "long sub_chunks=64", "clay"];
const STALE: &str = "the table in docs/integrating.md is stale: see the top of this file";
const READ_BYTES: usize = 4096;
const READS_OF_EACH_SHARD: usize = 5;

/// What real reads of the data shards fetch.
fn reads(stripe: &Stripe, is_another_away: bool, transfer_only: bool) -> Vec<Traffic> {
    let (code, mut rng) = (&stripe.code, fastrand::Rng::with_seed(16));
    let cache = &mut Cache::new(64 << 20);
    let read = |lost: usize| {
        let start = rng.u64(..code.sub_chunks()) * READ_BYTES as u64;
        let away = (lost + rng.usize(1..code.shards())) % code.shards();
        let request = Request::new([lost])
            .unavailable(is_another_away.then_some(away))
            .transfer_only(transfer_only);
        serve(stripe, cache, &request, start..start + READ_BYTES as u64)
    };
    let shards = (0..READS_OF_EACH_SHARD).flat_map(|_| 0..code.data_shards());
    shards.map(read).collect()
}

/// The mean and the worst of some bytes, for each byte served.
fn cell(reads: &[Traffic], bytes: fn(&Traffic) -> usize) -> String {
    let times = |bytes: usize| bytes as f64 / READ_BYTES as f64;
    let mean = times(reads.iter().map(bytes).sum()) / reads.len() as f64;
    let worst = times(reads.iter().map(bytes).max().unwrap());
    format!("{mean:.1} / {worst:.1}")
}

fn row(profile: &str) -> String {
    let code = open(&format!("{profile} k=10 m=4"));
    let stripe = Stripe::new(&code, &mut Context::new(), READ_BYTES);
    let cells = [false, true].map(|is_another_away| {
        let [any, by_transfer] = [false, true].map(|flag| reads(&stripe, is_another_away, flag));
        assert!(by_transfer.iter().all(|it| it.read == it.sent));
        let (sent, read) = (cell(&any, |it| it.sent), cell(&any, |it| it.read));
        format!("{sent} | {read} | {}", cell(&by_transfer, |it| it.sent))
    });
    format!("| `{profile}` | {} |\n", cells.join(" | "))
}

#[test]
fn the_quick_rows_are_in_the_manual() {
    let page = fs::read_to_string(PAGE).unwrap();
    for row in ["rs", "less"].map(row) {
        assert!(page.contains(&row), "{STALE}\n{row}");
    }
}

#[test]
#[ignore = "plans 800 reads"]
fn every_row_is_in_the_manual() {
    let rows = PROFILES.iter().copied().map(row).join("");
    println!("{HEAD}{rows}");

    let page = fs::read_to_string(PAGE).unwrap();
    let (before, rest) = page.split_once(HEAD).expect("the page has the table");
    let after = &rest[rest.find("\n\n").unwrap() + 1..];
    let fresh = [before, HEAD, &rows, after].concat();
    if env::var_os("REGROW_UPDATE_DOCS").is_some_and(|value| value == "1") {
        fs::write(PAGE, fresh).unwrap();
    } else {
        assert!(page == fresh, "{STALE}");
    }
}
