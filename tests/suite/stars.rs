//! `flex`, and `long` with mixed radices: their profiles, their bytes and what their repairs send.

use itertools::Itertools;
use regrow::{Code, Context, ErrorKind, Request, Strategy};

use crate::stripe::{Stripe, patterns};
use crate::table::open;
use crate::traffic::worst;

fn mixed(radices: &str) -> String {
    format!("long k=10 m=4 variant=transfer radices={radices}")
}

#[test]
fn parities_begin_with_the_known_answers() {
    for (profile, answers) in [
        (
            "flex k=10 m=4 d=12 sub_chunks=81",
            [0xc1de65b2u32, 0x01286192, 0x7329ac1a, 0x0a2011b9],
        ),
        (
            "flex k=10 m=4 d=12 sub_chunks=81 variant=transfer",
            [0xe93b37c0, 0xfbd69f9d, 0xbdb0b65e, 0x16a2a780],
        ),
        (
            &mixed("4x4x3x3"),
            [0x2285ca5c, 0x6678faf3, 0x7c732735, 0x48fe678a],
        ),
    ] {
        let code = open(profile);
        let len = code.sub_chunks() as usize;
        let bytes = (0..10 * len).map(|j| (7 * j + 1) as u8).collect_vec();
        let (data, mut parity) = (bytes.chunks(len).collect_vec(), vec![vec![0; len]; 4]);
        code.encode(&mut Context::new(), &data, &mut parity)
            .unwrap();
        for (shard, answer) in parity.iter().zip(answers) {
            assert_eq!(shard[..4], answer.to_be_bytes(), "{profile}");
        }
    }
}

#[test]
fn canonical_profiles_spell_out_the_defaults_and_read_back() {
    let radices = "long k=10 m=4 sub_chunks=144 variant=transfer radices=4x4x3x3";
    for (profile, canonical) in [
        (
            "flex k=10 m=4",
            "flex k=10 m=4 d=12 sub_chunks=81 variant=c4",
        ),
        (
            "flex k=10 m=4 d=11",
            "flex k=10 m=4 d=11 sub_chunks=32 variant=c4",
        ),
        (
            "plugin=regrow code=flex k=10 m=4 variant=transfer crush-root=default",
            "flex k=10 m=4 d=12 sub_chunks=243 variant=transfer",
        ),
        ("long k=10 m=4", "long k=10 m=4 sub_chunks=16 variant=c4"),
        (&mixed("4X04x3x3"), radices),
        (
            "plugin=regrow\ncode=long\nk=10\nm=4\nradices=\"4x4x3x3\"\nvariant=transfer",
            radices,
        ),
        (
            r#"{"code": "long", "k": 10, "m": 4, "radices": "4x4x3x3", "variant": "transfer"}"#,
            radices,
        ),
    ] {
        assert_eq!(open(profile).profile(), canonical);
        assert_eq!(open(canonical).profile(), canonical);
    }
}

#[test]
fn refusals_name_what_would_work() {
    use ErrorKind::{BadProfile, OverLimit};
    for (profile, kind, advice) in [
        ("flex k=10 m=1", BadProfile, "use `rs`"),
        ("flex k=10 m=2", BadProfile, "use `long`"),
        ("flex k=10 m=4 d=10", BadProfile, "k+1=11 to k+m-2=12"),
        ("flex k=10 m=4 d=13", BadProfile, "is `long`"),
        ("flex k=10 m=4 sub_chunks=64", BadProfile, "27 or 81"),
        ("flex k=10 m=4 sub_chunks=0", BadProfile, "3 or 9"),
        ("flex k=10 m=4 sub_chunks=1", BadProfile, "3 or 9"),
        ("flex k=40 m=4", BadProfile, "power of 3, up to 19683"),
        ("flex k=250 m=3", BadProfile, "power of 2, up to 8192"),
        ("flex k=10 m=4 sub_chunks=177147", OverLimit, "65536"),
        ("flex k=36 m=4", BadProfile, "up to 19683"),
        ("flex k=36 m=4 sub_chunks=59049", OverLimit, "terms"),
        ("flex k=30 m=12 d=31 sub_chunks=16", OverLimit, "corrupt"),
        ("flex k=10 m=4 radices=3x2", BadProfile, "d, sub_chunks"),
        ("long k=10 m=4 radices=4x3", BadProfile, "variant=transfer"),
        ("plugin=isa k=10 m=4 radices=4x3", BadProfile, "radices"),
        (&mixed("4x5"), BadProfile, "2 to m=4"),
        (&mixed("4x1"), BadProfile, "2 to m=4"),
        (&mixed("4x"), BadProfile, "such as 4x4x3x3"),
        (&mixed("4*3"), BadProfile, "such as 4x4x3x3"),
        (&mixed("4x99999999999999999999"), BadProfile, "too large"),
        (&mixed("4x3 sub_chunks=16"), BadProfile, "radices, 12"),
        (&mixed(&["4x3"; 500].join("x")), OverLimit, "65536"),
        (
            &mixed("4x4"),
            BadProfile,
            "\"long k=10 m=4 sub_chunks=16 variant=transfer\"",
        ),
        (
            &mixed("3"),
            BadProfile,
            "\"flex k=10 m=4 d=12 sub_chunks=3 variant=transfer\"",
        ),
    ] {
        let error = Code::new(profile).expect_err(profile);
        assert_eq!(error.kind(), kind, "{profile}: {error}");
        assert!(error.to_string().contains(advice), "{profile}: {error}");
    }
}

/// A profile that was accepted stays so. These have no row of limits, so the search's budget decides.
#[test]
fn searches_reach_as_far_as_ever() {
    for (kind, longest) in [
        ("flex m=4 sub_chunks=3", 24),
        ("flex m=4 sub_chunks=81", 81),
        ("long m=4 variant=transfer radices=3x4", 44),
    ] {
        let message = Code::new(&format!("{kind} k=90")).unwrap_err().to_string();
        let nearest = message.split('"').nth(1).expect(&message);
        assert_eq!(open(nearest).data_shards(), longest, "{message}");
    }
}

/// The shards' worth of bytes sent for each lost shard, with sets of `away` others unavailable: all
/// of them, or `most` for each lost shard.
fn sent(profile: &str, away: usize, most: usize, ceph: bool) -> Vec<f64> {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open(profile), context, 1);
    let n = stripe.code.shards();
    let repair = |(lost, others): (usize, Vec<usize>)| {
        let request = Request::new([lost])
            .unavailable(others.iter().map(|other| (lost + 1 + other) % n))
            .transfer_only(ceph)
            .equal_payloads(ceph);
        let traffic = stripe.repair(context, &request);
        assert!(
            !ceph || traffic.read == traffic.sent,
            "{profile} {request:?}"
        );
        stripe.in_shards(traffic.sent)
    };
    let losses = (0..n).cartesian_product(patterns(n - 1, away, most));
    losses.map(repair).collect()
}

#[test]
fn any_d_helpers_repair_flex_at_the_cut_set_bound() {
    for (k, m, d, sub_chunks, variant, most) in [
        (10, 4, 12, 81, "c4", 13),
        (10, 4, 12, 243, "transfer", 13),
        (10, 4, 11, 32, "c4", 78),
        (8, 4, 10, 27, "c4", 11),
        (9, 3, 10, 16, "c4", 11),
        (6, 3, 7, 8, "c4", 8),
        (3, 6, 5, 27, "transfer", 56),
        (16, 4, 18, 243, "c4", 2),
        (10, 6, 13, 256, "c4", 2),
        (10, 6, 14, 125, "c4", 2),
    ] {
        let profile = format!("flex k={k} m={m} d={d} variant={variant}");
        let code = open(&profile);
        assert_eq!(code.sub_chunks(), sub_chunks);
        assert_eq!(code.capabilities().repair_helpers, d);
        let bound = d as f64 / (d - k + 1) as f64;
        for away in [0, k + m - 1 - d] {
            let sent = sent(&profile, away, most, variant == "transfer");
            let is_met = sent.iter().all(|sent| (sent - bound).abs() < 1e-9);
            assert!(is_met, "{profile}, {away} away: {sent:?}");
        }
    }
}

#[test]
fn one_lost_shard_costs_what_the_manual_says() {
    for (profile, ceph, mean, most) in [
        ("flex k=10 m=4 sub_chunks=27", false, 4.19, 4.67),
        (
            "flex k=10 m=4 sub_chunks=81 variant=transfer",
            false,
            4.19,
            4.67,
        ),
        (
            "flex k=10 m=4 sub_chunks=27 variant=transfer",
            false,
            4.48,
            4.67,
        ),
        (
            "long k=10 m=4 sub_chunks=64 variant=transfer",
            false,
            3.46,
            4.0,
        ),
        (&mixed("4x4x3x3"), true, 3.57, 4.0),
        (&mixed("4x4x4x2"), true, 3.57, 5.5),
        (&mixed("2x3x4x4"), false, 3.96, 6.0),
        (&mixed("2x2x4x4"), false, 4.36, 6.0),
    ] {
        let sent = sent(profile, 0, 1, ceph);
        let figures = [sent.iter().sum::<f64>() / 14.0, worst(&sent)];
        let rounded = figures.map(|figure| (figure * 100.0).round() / 100.0);
        assert_eq!(rounded, [mean, most], "{profile}: {sent:?}");
    }
}

#[test]
fn a_shard_of_radix_s_is_repaired_by_any_k_plus_s_minus_1_helpers() {
    let (k, n, radices) = (5, 9, [4, 2, 3, 4, 2, 3, 4, 3, 4]);
    let (code, context) = (
        open("long k=5 m=4 variant=transfer radices=4x2x3"),
        &mut Context::new(),
    );
    let told = code.capabilities();
    assert_eq!((told.repair_helpers, told.transfer_shards), (k + 1, n));
    let stripe = Stripe::new(&code, context, 3);
    for (lost, radix) in radices.into_iter().enumerate() {
        let (others, helpers) = ((0..n).filter(|&shard| shard != lost), k + radix - 1);
        let own = |away| {
            Request::new([lost])
                .unavailable(away)
                .strategy(Strategy::Regenerating)
        };
        for away in others.clone().combinations(n - 1 - helpers) {
            let traffic = stripe.repair(context, &own(away));
            let expected = helpers * stripe.shard_bytes() / radix;
            assert_eq!((traffic.sent, traffic.read), (expected, expected));
        }
        assert!(code.plan(&own(others.skip(k).collect())).is_err());
    }
}

#[test]
fn a_shard_that_shares_a_class_sends_everything_and_any_others_will_do() {
    let (code, context) = (open("flex k=10 m=4 sub_chunks=27"), &mut Context::new());
    let stripe = Stripe::new(&code, context, 1);
    for (lost, away) in (0..14).cartesian_product(0..14) {
        if lost % 12 != away % 12 {
            let traffic = stripe.repair(context, &Request::new([lost]).unavailable([away]));
            assert_eq!(traffic.sent, 12 * 9 + if lost % 12 < 2 { 18 } else { 0 });
        }
    }
}
