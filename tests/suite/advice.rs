//! Advice agrees with real repairs.

use itertools::Itertools;
use regrow::advice::{Advice, Medium};
use regrow::{Cache, Context, ErrorKind, Query, Request, Window, recommend};

use crate::stripe::Stripe;
use crate::table::open;

fn unbeaten(query: Query) -> Vec<Advice> {
    recommend(&query.all_unbeaten(true)).unwrap().unbeaten
}

#[test]
fn the_figures_are_those_of_real_repairs() {
    let (list, context) = (unbeaten(Query::new(6, 3)), &mut Context::new());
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
    let list = unbeaten(query);
    assert_eq!(list.iter().map(|advice| advice.sub_chunks).max(), Some(16));
    assert!(
        list.iter()
            .all(|advice| advice.mean_read == advice.mean_sent)
    );
}

fn best(query: &Query) -> Advice {
    recommend(query).unwrap().choices.remove(0)
}

fn request(choice: &Advice, lost: &[usize]) -> Request {
    Request::new(lost.to_vec())
        .transfer_only(choice.transfer_only)
        .equal_payloads(choice.equal_payloads)
}

#[test]
fn bad_days_are_those_of_real_repairs() {
    let query = Query::new(4, 3).least_read_bytes(1 << 16);
    let (list, context) = (unbeaten(query.clone().patterns(42)), &mut Context::new());
    let name = |choice: &Advice| (choice.profile.clone(), choice.transfer_only);
    let sampled = unbeaten(query.clone());
    assert!(list.len() > 2 && list.iter().map(name).eq(sampled.iter().map(name)));
    for choice in &list {
        let stripe = Stripe::new(&open(&choice.profile), context, 8);
        for (lost, figure) in [(1, choice.one_away_sent), (2, choice.two_lost_sent)] {
            let repair = |pair: Vec<usize>| {
                let request = request(choice, &pair[..lost]).unavailable(pair);
                stripe.repair(context, &request).sent
            };
            let sent = stripe.in_shards((0..7).permutations(2).map(repair).sum()) / 42.0;
            assert!((figure.unwrap() - sent).abs() < 1e-9, "{choice:?}: {sent}");
        }
        assert!(!choice.is_sample);
    }
    assert!(best(&query.patterns(41)).is_sample);
    let single = best(&Query::new(4, 1));
    assert_eq!((single.one_away_sent, single.two_lost_sent), (None, None));
}

/// A shard of one block has only one place to write or read, so the sample is everything.
#[test]
fn small_writes_and_degraded_reads_are_those_of_real_plans() {
    let query = Query::new(4, 2).shard_bytes(4096).least_read_bytes(512);
    for choice in unbeaten(query.patterns(4)) {
        let code = open(&choice.profile);
        let (mut written, mut sent, bytes) = (0, 0, choice.shard_bytes);
        for shard in 0..4 {
            let update = code.update(shard, bytes, 0..4096).unwrap();
            let ranges = (4..6).flat_map(|parity| update.ranges(parity).unwrap());
            written += ranges.map(|range| range.end - range.start).sum::<u64>();
            let request = request(&choice, &[shard]);
            let read = code.read(&mut Cache::new(1 << 20), &request, bytes, 0..4096);
            sent += read.unwrap().totals().send_bytes;
        }
        assert_eq!(choice.write_amplification, written as f64 / 16384.0);
        assert_eq!(choice.read_amplification, sent as f64 / 16384.0);
    }
}

#[test]
fn every_recommendation_works_in_its_store() {
    let (context, mut profiles) = (&mut Context::new(), Vec::new());
    let stores = itertools::iproduct!(
        [(1, 2), (3, 1), (4, 2), (3, 3)],
        [1, 300_001, 200 << 20],
        [
            (Medium::Flash, 0.0),
            (Medium::Flash, 1.0),
            (Medium::Disk, 0.1)
        ],
        [(false, false), (true, false), (false, true)]
    );
    for ((k, m), object_bytes, (medium, share), (transfer_only, ceph)) in stores {
        let query = Query::new(k, m)
            .object_bytes(object_bytes)
            .medium(medium)
            .second_away(share)
            .transfer_only(transfer_only)
            .ceph(ceph)
            .patterns(2);
        let answer = recommend(&query).unwrap();
        assert!(answer.choices.is_sorted_by_key(|choice| choice.cost));
        assert!(answer.reason.contains("plain"), "{query:?}: {answer:?}");
        let choice = &answer.choices[0];
        let code = open(&choice.profile);
        assert!(code.capabilities().is_mds);
        assert_eq!((code.data_shards(), code.parity_shards()), (k, m));
        assert_eq!(choice.ceph_profile.is_some(), ceph);
        if let Some(pairs) = &choice.ceph_profile {
            let (pairs, alignment) = pairs.split_once(" alignment=").unwrap();
            assert_eq!(open(pairs).profile(), code.profile());
            let chunk_bytes = alignment.parse::<u64>().unwrap() * code.sub_chunks();
            assert!(chunk_bytes == choice.shard_bytes && chunk_bytes.is_multiple_of(4096));
        } else {
            assert_eq!(Ok(choice.shard_bytes), code.shard_bytes(object_bytes));
        }

        let (stripe, mut sent) = (Stripe::new(&code, context, 8), 0);
        for lost in 0..k + m {
            let plan = stripe.plan(&request(choice, &[lost]));
            sent += stripe.run(context, &plan, stripe.whole()).sent;
            let helpers = plan.helpers(Window::whole(choice.shard_bytes)).unwrap();
            assert!(!(transfer_only || ceph) || helpers.iter().all(|it| !it.must_compute));
            assert!(!ceph || helpers.iter().map(|it| it.send_bytes).all_equal());
            let absent = (lost..lost + m).map(|shard| shard % (k + m));
            stripe.repair(context, &request(choice, &[lost]).unavailable(absent));
        }
        let mean = stripe.in_shards(sent) / (k + m) as f64;
        assert!((choice.mean_sent - mean).abs() < 1e-9);
        profiles.push(choice.profile.clone());
    }
    assert!(profiles.iter().unique().count() > 6, "{profiles:?}");
}

#[test]
fn the_recommendation_follows_the_store() {
    let query = || Query::new(6, 3).patterns(9);
    let usual = best(&query());
    assert!((usual.mean_sent - 8.0 / 3.0).abs() < 1e-9, "{usual:?}");
    assert_eq!(best(&query()), usual);
    assert_eq!(best(&query().object_bytes(100)).sub_chunks, 1);
    assert!(best(&query().least_read_bytes(1 << 17)).sub_chunks <= 8);

    let disks = |bytes| best(&query().medium(Medium::Disk).shard_bytes(bytes));
    assert_eq!(disks(16 << 10).mean_seeks, 6.0);
    assert!(disks(1 << 20).mean_seeks < usual.mean_seeks);
    assert_eq!(disks(1 << 30).mean_read, usual.mean_sent);

    let stormy = best(&query().second_away(1.0));
    assert_eq!(stormy.one_away_sent, Some(3.5), "{stormy:?}");
    assert!(stormy.one_away_sent < usual.one_away_sent);

    // The plugin fetches whole chunks for a client's read.
    let ceph = best(&query().ceph(true));
    assert!(ceph.mean_sent < 3.6 && ceph.two_lost_sent < Some(6.0));
    assert_eq!(
        ceph.read_amplification,
        6.0 * ceph.shard_bytes as f64 / 4096.0
    );
}

#[test]
fn long_is_listed_where_its_search_is_dear_only_on_paper() {
    let query = Query::new(10, 6).least_read_bytes((1 << 20) / 36);
    let list = unbeaten(query);
    let long = list
        .iter()
        .find(|it| it.profile.starts_with("long k=10 m=6 sub_chunks=36"));
    assert_eq!(long.map(|advice| advice.worst_sent), Some(10.0 / 3.0));
}

#[test]
fn listing_the_unbeaten_changes_nothing_else() {
    let query = Query::new(5, 3).least_read_bytes(1 << 15);
    let short = recommend(&query).unwrap();
    let full = recommend(&query.all_unbeaten(true)).unwrap();
    assert_eq!(
        (&full.reason, &full.choices),
        (&short.reason, &short.choices)
    );
    assert!(short.unbeaten.is_empty() && full.unbeaten.len() > full.choices.len());
    assert!((full.unbeaten).is_sorted_by_key(|it| (it.sub_chunks, it.worst_sent)));
    let in_both = itertools::iproduct!(&full.unbeaten, &full.choices)
        .filter(|(a, b)| (&a.profile, a.transfer_only) == (&b.profile, b.transfer_only))
        .collect_vec();
    assert!(!in_both.is_empty() && in_both.iter().all(|(a, b)| a == b));
}

/// At this size the work runs out, both for good days and for samples.
#[test]
fn advice_that_is_cut_short_has_only_the_figures_of_whole_plans() {
    let choices = recommend(&Query::new(30, 10)).unwrap().choices;
    assert!(choices[0].mean_sent < 18.0, "{choices:?}");
    assert!(choices.iter().any(|it| it.mean_sent == 30.0));
    for choice in choices.iter().filter(|it| it.mean_sent < 30.0) {
        let code = open(&choice.profile);
        let whole = Window::whole(8 * code.sub_chunks());
        let sent = |lost| {
            let plan = code.plan(&request(choice, &[lost])).unwrap();
            plan.summary(whole).unwrap().totals.send_bytes as f64 / (8 * code.sub_chunks()) as f64
        };
        let mean = (0..40).map(sent).sum::<f64>() / 40.0;
        assert!((choice.mean_sent - mean).abs() < 1e-9, "{choice:?}");
        assert!(choice.is_sample && choice.one_away_sent > Some(mean));
    }
}

#[test]
fn a_query_that_describes_no_store_is_refused() {
    let query = || Query::new(4, 2);
    for (query, kind, cause) in [
        (
            Query::new(0, 2).object_bytes(9),
            ErrorKind::BadProfile,
            "k=0",
        ),
        (Query::new(4, 0), ErrorKind::BadProfile, "m=0"),
        (Query::new(usize::MAX, 2), ErrorKind::OverLimit, "shards"),
        (Query::new(255, 1).ceph(true), ErrorKind::OverLimit, "Ceph"),
        (
            query().object_bytes(0),
            ErrorKind::InvalidArgument,
            "one byte",
        ),
        (query().shard_bytes(u64::MAX), ErrorKind::OverLimit, "bytes"),
        (
            query().second_away(1.5),
            ErrorKind::InvalidArgument,
            "0 to 1",
        ),
        (
            query().second_away(f64::NAN),
            ErrorKind::InvalidArgument,
            "0 to 1",
        ),
    ] {
        for all in [false, true] {
            let error = recommend(&query.clone().all_unbeaten(all)).unwrap_err();
            assert!(
                error.kind() == kind && error.to_string().contains(cause),
                "{error}"
            );
        }
    }
    assert!(best(&query().shard_bytes(1 << 48)).cost.is_finite());
}
