//! The tables of traffic in the README and the manual hold the bytes of real repairs, at k=10, m=4.
//!
//! Each page names the profiles, so a new row is checked without a change here. A failure shows
//! every stale cell beside what it should say.

use std::fs;
use std::path::Path;

use itertools::Itertools;
use regrow::{Cache, Context, Medium, Query, Request, Strategy, recommend};

use crate::amending::with_one_helper_failing;
use crate::bad_days;
use crate::reads::serve;
use crate::sites::Layout;
use crate::spreading::{STRIPES, recover};
use crate::stripe::{Stripe, Traffic};
use crate::table::open;
use crate::traffic::{self, mean, worst};

const ALL: usize = usize::MAX;
const READ_BYTES: usize = 4096;
const READS_OF_EACH_SHARD: usize = 5;

/// Compares the table whose head starts so with what `measure` gives for each row. That is a list
/// of figures for each of the columns from `first_column` on.
fn check(page: &str, head: &str, first_column: usize, measure: impl Fn(&[&str]) -> Vec<Vec<f64>>) {
    let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(page)).unwrap();
    let lines = text.lines().skip_while(|line| !line.starts_with(head));
    let rows = lines
        .take_while(|line| line.starts_with('|'))
        .skip(2)
        .collect_vec();
    assert!(!rows.is_empty(), "{page} has no table that starts {head}");
    let mut stale = Vec::new();
    for row in rows {
        let cells = row.split('|').skip(1).map(str::trim).collect_vec();
        for (index, figures) in measure(&cells).iter().enumerate() {
            let cell = cells[first_column + index];
            if !shows(cell, figures) {
                stale.push(format!("{row}\n    \"{cell}\" should be {figures:.3?}"));
            }
        }
    }
    assert!(stale.is_empty(), "{page}:\n{}", stale.join("\n"));
}

fn numbers(cell: &str) -> Vec<String> {
    let words = cell.split(' ').map(|word| word.replace([',', ';'], ""));
    words.filter(|word| word.parse::<f64>().is_ok()).collect()
}

/// Whether a cell's numbers are these figures, rounded. A whole number must be exact.
fn shows(cell: &str, figures: &[f64]) -> bool {
    let is_shown = |(number, figure): (&String, &f64)| match number.split_once('.') {
        Some((_, decimals)) => format!("{figure:.*}", decimals.len()) == *number,
        None => figure.to_string() == *number,
    };
    let numbers = numbers(cell);
    numbers.len() == figures.len() && numbers.iter().zip(figures).all(is_shown)
}

fn profile(cell: &str) -> String {
    format!(
        "{} k=10 m=4",
        cell.trim_matches('`').replace(" k=10 m=4", "")
    )
}

fn mean_and_worst(figures: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let figures = Vec::from_iter(figures);
    vec![mean(&figures), worst(&figures)]
}

#[test]
fn a_cell_shows_only_its_own_figures() {
    assert!(shows("7.3 / 10", &[7.26, 10.0]) && shows("4.25; 10 for a parity", &[4.25, 10.0]));
    assert!(!shows("7.3", &[7.36]) && !shows("4", &[4.1]) && !shows("4, 4", &[4.0]));
}

#[test]
fn the_readme_s_figures() {
    check("README.md", "| data | profile | one lost |", 2, |row| {
        let is_plain = row[0].contains("plain decoding");
        let flags = if is_plain { "transfer" } else { "none" };
        let sent = |absent| bad_days::measure(&profile(row[1]), flags, absent, ALL);
        let figures = [
            worst(&sent([1, 0])),
            mean(&sent([1, 1])),
            mean(&sent([2, 0])),
        ];
        figures.map(|figure| vec![figure]).into()
    });
}

#[test]
fn the_traffic_of_each_family() {
    check("docs/choosing.md", "| profile | sub-chunks |", 1, |row| {
        let (mut sub_chunks, mut sent) = (Vec::new(), Vec::new());
        let counts = numbers(row[1]);
        for count in &counts {
            let code = match counts.len() {
                1 => open(&profile(row[0])),
                _ => open(&format!("{} sub_chunks={count}", profile(row[0]))),
            };
            sub_chunks.push(code.sub_chunks() as f64);
            let by_shard = traffic::measure(&code, 1, ALL);
            match row[2].ends_with("for a parity shard") {
                true => sent.extend(by_shard.chunks(code.data_shards()).map(worst)),
                false => sent.push(worst(&by_shard)),
            }
        }
        vec![sub_chunks, sent]
    });
}

#[test]
fn the_traffic_when_a_helper_fails() {
    let head = "| profile | with a new plan |";
    check("docs/integrating.md", head, 1, |row| {
        let ways = with_one_helper_failing(&profile(row[0]), 1);
        ways.map(mean_and_worst).into()
    });
}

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

#[test]
fn the_amplification_of_degraded_reads() {
    let cell = |reads: &[Traffic], bytes: fn(&Traffic) -> usize| {
        mean_and_worst(reads.iter().map(|it| bytes(it) as f64 / READ_BYTES as f64))
    };
    let head = "| profile at k=10, m=4 | sent | read |";
    check("docs/integrating.md", head, 1, |row| {
        let stripe = Stripe::new(&open(&profile(row[0])), &mut Context::new(), READ_BYTES);
        let days = [false, true].map(|is_another_away| {
            let [any, by_transfer] = [false, true].map(|it| reads(&stripe, is_another_away, it));
            assert!(by_transfer.iter().all(|it| it.read == it.sent));
            let (sent, read) = (cell(&any, |it| it.sent), cell(&any, |it| it.read));
            [sent, read, cell(&by_transfer, |it| it.sent)]
        });
        days.concat()
    });
}

/// The shards that cross sites in the way that a row names.
fn crossing(way: &str) -> impl Fn(&Layout) -> f64 {
    let is_plain = way.starts_with("plain");
    let code = open(&profile(if is_plain { "rs" } else { way }));
    let stripe = Stripe::new(&code, &mut Context::new(), 8);
    move |layout| match is_plain {
        true => layout.crossing(
            &stripe,
            &stripe.plan(&layout.request().strategy(Strategy::PlainDecoding)),
        ),
        false => layout.repair(&stripe),
    }
}

#[test]
fn the_traffic_between_racks() {
    check("README.md", "| way | 3 racks |", 1, |row| {
        let cell = |racks: u32| {
            if row[0].starts_with("LRC") {
                let query = Query::new(10, 4)
                    .sites(racks as usize)
                    .least_read_bytes(1 << 20);
                return vec![recommend(&query).unwrap().lrc_sent.unwrap()];
            }
            let layouts = (0..14)
                .map(|lost| Layout::dealt(14, racks, lost))
                .collect_vec();
            vec![mean(&layouts.iter().map(crossing(row[0])).collect_vec())]
        };
        [3, 4, 5, 7].map(cell).into()
    });
    check("docs/clusters.md", "| way | 4 sites |", 1, |row| {
        let cell = |sites: u32| {
            let lost = (0..14).step_by(sites as usize).collect_vec();
            let layouts = [1, 99].map(|at| Layout {
                lost: lost.clone(),
                at,
                ..Layout::dealt(14, sites, 0)
            });
            layouts.iter().map(crossing(row[0])).collect()
        };
        [4, 5, 7].map(cell).into()
    });
}

/// The code of a row, and its request for one shard.
fn code_and_request(cell: &str, lost: usize) -> (regrow::Code, Request) {
    let name = cell.trim_end_matches(", by transfer");
    (
        open(&profile(name)),
        Request::new([lost]).transfer_only(name != cell),
    )
}

#[test]
fn the_time_on_disks() {
    check(
        "docs/clusters.md",
        "| profile | as the plan lists",
        1,
        |row| {
            let time = |lost, medium: Option<Medium>| {
                let (code, request) = code_and_request(row[0], lost);
                let plan = code
                    .plan(&medium.into_iter().fold(request, Request::medium))
                    .unwrap();
                let totals = plan.summary(regrow::Window::whole(4 << 20)).unwrap().totals;
                totals.read_bytes as f64 / f64::from(1 << 20) + totals.range_count as f64
            };
            let cell =
                |medium| vec![mean(&(0..14).map(|lost| time(lost, medium)).collect_vec()).round()];
            [None, Some(Medium::Disk)].map(cell).into()
        },
    );
}

#[test]
fn the_load_of_a_recovery() {
    check("docs/clusters.md", "| profile | load |", 1, |row| {
        let (code, request) = code_and_request(row[0], 0);
        let cells = |is_told| {
            let (load, sent, _) = recover(&code, &request, is_told);
            [
                vec![load],
                vec![sent as f64 / (STRIPES * 8 * code.sub_chunks()) as f64],
            ]
        };
        [false, true].map(cells).concat()
    });
}
