use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const FAMILIES: [Grammar; 3] = [
    Grammar {
        name: "rs",
        keys: &["matrix", "allow_non_mds"],
    },
    Grammar {
        name: "clay",
        keys: &["d", "scalar"],
    },
    Grammar {
        name: "rs-tower",
        keys: &["d"],
    },
];

/// Reads a profile as a family would, asking for the keys out of canonical order.
fn canonical(text: &str) -> Result<String, ProfileError> {
    let mut profile = Profile::parse(text, &FAMILIES)?;
    let m = profile.number("m", None)?;
    let k = profile.number("k", None)?;
    match profile.family() {
        "rs" => {
            profile.flag("allow_non_mds")?;
            let matrices = ["cauchy", "backblaze", "jerasure", "isal-vandermonde"];
            profile.choice("matrix", &matrices.map(|name| (name, ())))?;
        }
        "clay" => {
            profile.choice("scalar", &[("jerasure", ()), ("isa", ())])?;
            profile.number("d", Some(k.saturating_add(m).saturating_sub(1)))?;
        }
        _ => drop(profile.optional_number("d")?),
    }
    Ok(profile.canonical())
}

#[track_caller]
fn assert_rs(text: &str, k: u64, m: u64, matrix: &str) {
    let expected = format!("rs k={k} m={m} matrix={matrix} allow_non_mds=no");
    assert_eq!(canonical(text), Ok(expected), "{text:?}");
}

#[track_caller]
fn assert_refused(text: &str, fragments: &[&str]) {
    let message = canonical(text).expect_err(text).to_string();
    for fragment in fragments {
        assert!(message.contains(fragment), "{text:?} gave: {message}");
    }
}

#[test]
fn takes_profiles_as_people_type_them() {
    for text in [
        "rs k=10 m=4",
        "RS K=10 M=4 Matrix=CAUCHY",
        "rs,k=10;m=4,",
        "  m = 4\tk =10 rs ",
        "code=rs k= 10 m=004",
        "rs k=\"10\" m=' 4 ' matrix=“cauchy”",
        "\"rs k=10 m='4'\"",
        "rs 'k=10' 'm=4'",
        "\u{feff}# Bob's pool\r\nrs\r\nk=10 # was k=8\r\nm=4#four\r\n",
        "# old line ends\rrs\rk=10\rm=4",
        "rs\u{a0}k\u{a0}=\u{202f}10\u{200b} m=4",
        "rs k=10 m=4 allow-non-mds=False allow_non_mds=no",
        "rs code=RS k=10 m=4 k=010",
    ] {
        assert_rs(text, 10, 4, "cauchy");
    }
    assert_rs(
        "rs k=3 m=2 matrix=ISAL_Vandermonde",
        3,
        2,
        "isal-vandermonde",
    );
}

#[test]
fn canonical_text_spells_out_defaults_and_omits_absent_options() {
    for (text, expected) in [
        ("clay m=2 k=4", "clay k=4 m=2 d=5 scalar=jerasure"),
        ("RS_Tower k=2 m=2", "rs-tower k=2 m=2"),
        ("rs-tower d=3 k=2 m=2", "rs-tower k=2 m=2 d=3"),
        (
            "rs allow_non_mds=1 k=2 m=2",
            "rs k=2 m=2 matrix=cauchy allow_non_mds=yes",
        ),
    ] {
        assert_eq!(canonical(text).unwrap(), expected);
    }
}

#[test]
fn errors_name_the_fault_and_the_choices() {
    assert_refused("", &["no family", "rs, clay, rs-tower"]);
    assert_refused("k=10 m=4", &["no family"]);
    assert_refused("sr k=10 m=4", &["\"sr\"", "rs, clay, rs-tower"]);
    assert_refused("rs k=1 m=4 d=3", &["\"d\"", "k, m, matrix, allow_non_mds"]);
    assert_refused("rs k=10 m=4 crush-root=a", &["crush_root"]);
    assert_refused(
        "plugin=isa crush-root=a#b technique=cauchy",
        &["quote a value"],
    );
    assert_refused(
        "plugin=regrow code=clay k=4 m=2 alignment=1 repair=x z=1",
        &["\"z\""],
    );
    assert_refused("rs k=10 m=4 K=8", &["k is", "\"10\"", "\"8\""]);
    assert_refused("rs clay k=10 m=4", &["\"rs\"", "\"clay\""]);
    assert_refused("rs k=10", &["lacks m="]);
    assert_refused("rs k=1 m=4 matrix=x", &["matrix=x", "cauchy, backblaze"]);
    assert_refused("rs k=1 m=4 allow_non_mds=2", &["allow_non_mds=2", "yes"]);
    for number in ["", "-1", "+1", "1.5", "0x10", "ten", "１"] {
        let pair = format!("k={number}");
        assert_refused(&format!("rs {pair} m=4"), &[&pair, "whole number"]);
    }
    assert_refused("rs k=18446744073709551616 m=4", &["too large"]);
    assert_refused("rs 10 4", &["\"10\"", "key=value"]);
    assert_refused("rs k=10m=4", &["10m=4", "between pairs"]);
    assert_refused("rs k=10,=4", &["no key"]);
    assert_refused("rs k=\"10 m=4", &["never closed"]);
    assert_refused("rs k=10\0 m=4", &["\\0", "control character"]);
}

#[test]
fn the_length_limit_is_exact() {
    assert_rs(&format!("{:4096}", "rs k=2 m=1"), 2, 1, "cauchy");
    assert_refused(&format!("{:4097}", "rs k=2 m=1"), &["4097", "4096"]);
}

#[test]
fn takes_ceph_profiles() {
    let printed = "crush-device-class=\ncrush-failure-domain=host\ncrush-root=default\n\
        jerasure-per-chunk-alignment=false\nk=4\nm=2\nplugin=jerasure\n\
        technique=reed_sol_van\nw=8\n";
    assert_rs(printed, 4, 2, "jerasure");
    assert_rs(&printed.replace('\n', " "), 4, 2, "jerasure");
    for (text, k, m, matrix) in [
        ("plugin=jerasure_sse4 packetsize=2048", 7, 3, "jerasure"),
        (
            "plugin=jerasure technique=reed_sol_r6_op k=7",
            7,
            2,
            "isal-vandermonde",
        ),
        (
            "plugin=isa k=7 m=3 technique= directory=/usr/lib",
            7,
            3,
            "isal-vandermonde",
        ),
        ("plugin=isa k=21 m=4", 21, 4, "isal-vandermonde"),
        ("plugin=isa k=32 m=3", 32, 3, "isal-vandermonde"),
        ("plugin=isa technique=cauchy k=40 m=5", 40, 5, "cauchy"),
        (
            "plugin=isa technique=cauchy k=7 m=1",
            7,
            1,
            "isal-vandermonde",
        ),
        (
            "plugin=regrow code=rs k=3 m=1 stripe_unit=4K",
            3,
            1,
            "cauchy",
        ),
    ] {
        assert_rs(text, k, m, matrix);
    }
    assert_eq!(
        canonical("plugin=clay").unwrap(),
        "clay k=4 m=2 d=5 scalar=jerasure"
    );
    assert_eq!(
        canonical("plugin=clay,scalar_mds=isa,technique=reed_sol_van,k=10,m=4,d=12,w=8").unwrap(),
        "clay k=10 m=4 d=12 scalar=isa"
    );
}

#[test]
fn refuses_by_name_what_ceph_stores_differently() {
    for (text, fragment) in [
        ("plugin=jerasure w=16", "w=16"),
        ("plugin=jerasure technique=cauchy_good", "cauchy_good"),
        ("plugin=jerasure technique=cauchy", "reed_sol_van or"),
        (
            "plugin=jerasure technique=reed_sol_r6_op k=4 m=3",
            "needs m=2",
        ),
        ("plugin=lrc k=4 m=2 l=3 mapping=DD_", "plugin=lrc"),
        ("plugin=shec k=4 m=3 c=2", "plugin=shec"),
        ("plugin=isal", "isa, jerasure, clay and regrow"),
        ("plugin=isa mapping=_DD", "mapping=_DD"),
        ("plugin=isa k=22 m=4", "k=22 m=4"),
        ("plugin=isa k=33 m=2", "k=33 m=2"),
        ("plugin=isa k=4 m=5", "k=4 m=5"),
        ("plugin=isa matrix=jerasure", "\"matrix\" for plugin=isa"),
        ("plugin=clay scalar_mds=shec", "scalar_mds=shec"),
        ("plugin=clay technique=cauchy", "=cauchy"),
        ("plugin=regrow k=4 m=2", "no family"),
        ("plugin=regrow technique=cauchy k=4 m=2", "ceph-profile"),
        ("plugin=regrow technique=clay code=rs k=4 m=2", "clay"),
    ] {
        assert_refused(text, &[fragment]);
    }
}

#[test]
fn takes_hadoop_policies() {
    assert_rs("RS-6-3-1024k", 6, 3, "cauchy");
    assert_rs("rs-10-4 k=10", 10, 4, "cauchy");
    assert_rs("XOR-2-1-1024k", 2, 1, "isal-vandermonde");
    assert_refused("RS-LEGACY-6-3-1024k", &["RS-LEGACY", "not supported"]);
    assert_refused("XOR-2-2-1024k", &["XOR-2-2", "one parity"]);
    assert_refused("RS-6-3-1024k m=4", &["m is", "\"3\"", "\"4\""]);
    assert_refused("RS-6-3-1024k matrix=jerasure", &["cauchy", "jerasure"]);
    assert_refused("RS-6-1024k", &["unknown family"]);
}

/// Pieces that reach every branch of the lexer when joined at random.
#[rustfmt::skip]
const PIECES: &[&str] = &[
    " ", " ", "\n", ",", "=", "#", "\"", "'", "“", "”", "\0", "é", "\u{feff}", "-", "7", "k", "rs",
    " d=3", " plugin=", "isa", "XOR-2-1", " matrix=", "jerasure", "{", "}", ":", ";", "\\", "`",
    "\u{200e}", "[Name=", "ceph osd erasure-code-profile set ", " K=",
];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_gives_a_stable_profile_or_a_message_fit_for_c(
        start in prop::sample::select(&["", "rs k=2 m=1", "plugin=clay"][..]),
        pieces in prop::collection::vec(prop::sample::select(PIECES), 0..8),
    ) {
        match canonical(&(start.to_owned() + &pieces.concat())) {
            Ok(text) => prop_assert_eq!(canonical(&text), Ok(text)),
            Err(error) => prop_assert!(!error.to_string().contains('\0')),
        }
    }
}
