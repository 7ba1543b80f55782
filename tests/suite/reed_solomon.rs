//! Trace repair of `rs`: the choice of scheme, and what each one really sends.

use regrow::{Context, ErrorKind, Request, Strategy};

use crate::stripe::Stripe;
use crate::table::open;
use crate::traffic::{measure, worst};

/// Runs a repair, and returns its strategy and the bits sent for each byte of a shard.
fn repair(profile: &str, request: &Request) -> (Strategy, usize) {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open(profile), context, 64);
    let plan = stripe.plan(request);
    let sent = stripe.run(context, &plan, stripe.whole()).sent;

    let helpers = plan.helpers(stripe.whole()).unwrap();
    let is_unused = |shard: &usize| helpers.iter().all(|helper| helper.shard != *shard);
    let unused = (0..stripe.shards.len()).filter(is_unused);
    let narrowed = stripe.plan(&request.clone().unavailable(unused));
    assert_eq!(narrowed.id(), plan.id(), "{profile} {request:?}");
    (plan.strategy(), sent / 8)
}

#[test]
fn the_cheapest_scheme_is_taken_and_named() {
    for (profile, lost, strategy, most_bits) in [
        ("rs k=10 m=4", 1, Strategy::TraceTable, 50),
        ("rs k=10 m=4", 2, Strategy::TraceTable, 72),
        ("rs k=10 m=4", 4, Strategy::PlainDecoding, 80),
        ("rs k=1 m=1", 1, Strategy::PlainDecoding, 8),
        ("rs k=20 m=4", 1, Strategy::TraceSearch, 120),
        ("rs k=36 m=4", 1, Strategy::TraceSearch, 233),
        ("rs k=128 m=128", 1, Strategy::GuruswamiWootters, 255),
        ("rs k=128 m=128", 2, Strategy::Collisions, 507),
        ("rs k=128 m=128", 4, Strategy::SubspacePolynomials, 885),
        ("rs k=224 m=32", 1, Strategy::SubspacePolynomials, 765),
    ] {
        let (chosen, bits) = repair(profile, &Request::new(0..lost));
        assert_eq!(chosen, strategy, "{profile}, {lost} lost");
        assert!(bits <= most_bits, "{profile}, {lost} lost: {bits}");
    }
}

#[test]
fn the_constructions_serve_every_matrix_and_the_point_at_infinity() {
    for matrix in ["cauchy", "backblaze", "jerasure"] {
        let profile = format!("rs k=100 m=130 matrix={matrix}");
        for (lost, strategy, most_bits) in [
            (&[229][..], Strategy::GuruswamiWootters, 227),
            (&[229, 7], Strategy::Collisions, 226 * 2),
            (&[3, 229, 150], Strategy::SubspacePolynomials, 175 * 4),
        ] {
            let request = Request::new(lost.to_vec()).unavailable([0, 99]);
            let (chosen, bits) = repair(&profile, &request.strategy(strategy));
            assert!(
                chosen == strategy && bits <= most_bits,
                "{profile} {chosen} {bits}"
            );
        }
    }
    for lost in [0, 40, 41] {
        let request = Request::new([lost]).strategy(Strategy::SubspacePolynomials);
        let sent = repair("rs k=40 m=2 matrix=isal-vandermonde", &request);
        assert_eq!(sent, (Strategy::SubspacePolynomials, 41 * 7));
    }
}

#[test]
fn an_unavailable_shard_costs_no_more_than_a_second_lost_one() {
    for (lost, away) in [(0, 1), (9, 2), (13, 6)] {
        let (_, both) = repair("rs k=10 m=4", &Request::new([lost, away]));
        let request = Request::new([lost]).unavailable([away]);
        let (_, cheapest) = repair("rs k=10 m=4", &request);
        let (_, tabulated) = repair("rs k=10 m=4", &request.strategy(Strategy::TraceTable));
        assert!(cheapest <= tabulated && tabulated <= both && both < 80);
    }
}

#[test]
fn equal_payloads_still_get_four_bits_from_each_helper() {
    for lost in 0..14 {
        let request = Request::new([lost]).equal_payloads(true);
        assert_eq!(repair("rs k=10 m=4", &request).1, 13 * 4);
    }
}

#[test]
fn a_requested_strategy_is_used_or_refused() {
    let only = |strategy| Request::new([3]).strategy(strategy);
    for (strategy, bits) in [
        (Strategy::PlainDecoding, 80),
        (Strategy::SubspacePolynomials, 77),
    ] {
        assert_eq!(repair("rs k=10 m=4", &only(strategy)), (strategy, bits));
    }
    for (profile, request) in [
        ("rs k=10 m=4", only(Strategy::GuruswamiWootters)),
        (
            "rs k=10 m=4",
            only(Strategy::TraceTable).transfer_only(true),
        ),
        ("rs k=10 m=4", only(Strategy::TraceSearch).unavailable(0..4)),
        ("clay k=4 m=2", only(Strategy::TraceTable)),
    ] {
        let error = open(profile).plan(&request).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unrecoverable);
        assert!(error.to_string().contains("strategy"), "{error}");
    }
}

pub fn shared_rows(file: &str) -> Vec<Vec<String>> {
    let folder = std::env::var("REGROW_SHARED").expect("REGROW_SHARED names the figures' folder");
    let text = std::fs::read_to_string(format!("{folder}/figures/{file}")).unwrap();
    let fields = |line: &str| line.split(',').map(String::from).collect();
    text.lines().map(fields).collect()
}

/// The `rs` rows of a group that real repairs miss: the profile, and the most bits sent.
fn misses(group: &str) -> Vec<(String, f64)> {
    let mut rows = shared_rows("traffic.csv");
    rows.retain(|row| row[0] == group && row[1].starts_with("rs "));
    assert!(!rows.is_empty());
    let miss = |row: Vec<String>| {
        let code = open(&row[1]);
        let most = if code.shards() > 20 { 6 } else { 200 };
        let sent = worst(&measure(&code, row[2].parse().unwrap(), most));
        (sent > row[4].parse().unwrap()).then(|| (row[1].clone(), 8.0 * sent))
    };
    rows.into_iter().filter_map(miss).collect()
}

#[test]
#[ignore = "needs REGROW_SHARED"]
fn shared_rs_figures_are_met() {
    assert_eq!(misses("rs"), []);
}

/// The records that the table does not reach, with the bits that it sends instead.
const MISSED_RECORDS: &[(&str, f64)] = &[];

#[test]
#[ignore = "needs REGROW_SHARED"]
fn shared_records_are_met_but_for_the_listed_misses() {
    let listed = MISSED_RECORDS
        .iter()
        .map(|&(name, bits)| (name.into(), bits));
    assert_eq!(misses("record"), listed.collect::<Vec<(String, f64)>>());
}

/// The planner leaves out helpers that Theorem 2 does not need, so it may beat the paper. The
/// library's own tests run the schemes exactly as the paper states them.
#[test]
#[ignore = "needs REGROW_SHARED"]
fn shared_theorems_are_met_when_requested() {
    let mut checked = 0;
    for row in shared_rows("reed-solomon.csv") {
        let strategy = match &*row[0] {
            "mbw_prop1" => Strategy::GuruswamiWootters,
            "mbw_thm2" if row[4].contains("B=2;") => Strategy::SubspacePolynomials,
            "mbw_thm3" if row[4].contains("holds") => Strategy::Collisions,
            _ => continue,
        };
        let [k, figure, plain] = [3, 6, 7].map(|at| row[at].parse::<usize>().unwrap());
        if figure < plain {
            let lost = row[5].split('+').map(|shard| shard.parse().unwrap());
            let profile = format!("rs k={k} m={} matrix=backblaze", 256 - k);
            let (chosen, bits) = repair(&profile, &Request::new(lost).strategy(strategy));
            assert!(chosen == strategy && bits <= figure, "{row:?}: {bits}");
            checked += 1;
        }
    }
    assert!(checked > 0);
}
