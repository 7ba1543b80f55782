//! What a code says of itself is what its plans then do.

use regrow::{Code, Plan, Request, Strategy, Window};

use crate::table::{codes, open};

/// The table's codes that have sub-chunks, and some on the edges of the families' formulas.
fn regenerating_codes() -> impl Iterator<Item = Code> {
    let edges = [
        "product-matrix k=3 m=4 d=5",
        "atrahasis k=5 m=3 d=6",
        "sliding k=2 m=5 base=2 digits=2",
        "less k=4 m=4 sub_chunks=3",
        "diagonal k=3 m=2 sub_chunks=2",
        "long k=3 m=2 sub_chunks=4",
    ];
    codes()
        .chain(edges.map(open))
        .filter(|code| code.capabilities().family != "rs")
}

fn own_repair(code: &Code, request: Request) -> Option<Plan> {
    code.plan(&request.strategy(Strategy::Regenerating)).ok()
}

#[test]
fn transfer_shards_counts_the_repairs_by_transfer() {
    let mut wrong = Vec::new();
    for code in regenerating_codes() {
        let shard_bytes = code.sub_chunks();
        let is_by_transfer = |plan: &Plan| {
            let helpers = plan.helpers(Window::whole(shard_bytes)).unwrap();
            helpers.iter().all(|helper| !helper.must_compute)
                && helpers.iter().any(|helper| helper.read_bytes < shard_bytes)
        };
        let plans = (0..code.shards()).filter_map(|lost| own_repair(&code, Request::new([lost])));
        let (counted, told) = (
            plans.filter(is_by_transfer).count(),
            code.capabilities().transfer_shards,
        );
        let is_only_a_bound = code.capabilities().family == "rs-extension";
        if counted > told || (counted < told && !is_only_a_bound) {
            wrong.push(format!("{}: {counted}, not {told}", code.profile()));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

/// A host whose helpers cannot compute need not plan for these codes.
#[test]
fn without_transfer_shards_no_repair_by_transfer_gains() {
    for code in codes().filter(|code| code.capabilities().transfer_shards == 0) {
        for lost in [0, code.shards() / 2, code.shards() - 1] {
            let plan = code
                .plan(&Request::new([lost]).transfer_only(true))
                .unwrap();
            assert_eq!(plan.strategy(), Strategy::PlainDecoding, "{code:?} {lost}");
        }
    }
}

#[test]
fn the_own_repair_works_with_repair_helpers_and_not_with_fewer() {
    for code in regenerating_codes() {
        let (needed, shards) = (code.capabilities().repair_helpers, code.shards());
        // The first shard, whose nearest neighbours matter most, or the last.
        let works = |helpers: usize| {
            let first = Request::new([0]).unavailable(1 + helpers..shards);
            let last = Request::new([shards - 1]).unavailable(0..shards - 1 - helpers);
            [first, last].map(|request| own_repair(&code, request).is_some())
        };
        assert!(works(needed).contains(&true), "{code:?}");
        assert!(!works(needed - 1).contains(&true), "{code:?}");
    }
}

#[test]
fn a_trace_repair_needs_more_than_k_helpers() {
    for code in codes().filter(|code| code.capabilities().family == "rs") {
        let needed = code.capabilities().repair_helpers;
        let request = Request::new([0]).unavailable(needed..code.shards());
        assert_eq!(
            code.plan(&request).unwrap().strategy(),
            Strategy::PlainDecoding
        );
    }
}

#[test]
fn at_a_good_length_helpers_read_whole_blocks() {
    for code in codes() {
        let window = Window::whole(code.capabilities().good_shard_multiple);
        assert_eq!(window.shard_bytes(), 4096 * code.sub_chunks());
        let plan = code.plan(&Request::new([0])).unwrap();
        for helper in plan.helpers(window).unwrap() {
            for range in plan.ranges(helper.shard, window).unwrap() {
                assert_eq!((range.start % 4096, range.end % 4096), (0, 0), "{code:?}");
            }
        }
    }
}

#[test]
fn the_family_and_mds_do_not_depend_on_the_spelling() {
    for code in codes() {
        let told = code.capabilities();
        assert!(told.is_mds && code.profile().starts_with(&format!("{} ", told.family)));
    }
    assert_eq!(open("RS-6-3-1024k").capabilities().family, "rs");
    assert_eq!(open("plugin=clay k=4 m=2").capabilities().family, "clay");
    let allowed = |sizes| {
        open(&format!(
            "rs {sizes} matrix=isal-vandermonde allow_non_mds=yes"
        ))
    };
    assert!(allowed("k=5 m=3").capabilities().is_mds);

    let code = allowed("k=6 m=5");
    assert!(!code.capabilities().is_mds);
    let mut losses = itertools::Itertools::combinations(0..code.shards(), 5);
    assert!(losses.any(|lost| code.plan(&Request::new(lost)).is_err()));
}
