//! `regrow ceph-profile`. `integrations/ceph/tests/differential.py` holds its answers to Ceph's bytes.

use std::fs;

use crate::sandbox::Sandbox;

const ISA: &str = "crush-device-class=\ncrush-failure-domain=host\ncrush-root=default\n\
                   k=4\nm=1\nplugin=isa\ntechnique=cauchy\n";

fn holding(text: &str) -> Sandbox {
    let sandbox = Sandbox::new(0);
    fs::write(sandbox.path("in"), text).unwrap();
    sandbox
}

fn lines(pairs: &str) -> String {
    pairs.replace(' ', "\n")
}

#[test]
fn every_form_of_input_gives_the_same_profile() {
    let json = r#"{"crush-device-class": "", "crush-failure-domain": "host",
        "crush-root": "default", "k": "4", "m": "1", "plugin": "isa", "technique": "cauchy"}"#;
    let pasted: String = ISA.lines().map(|line| format!("  {line}\r\n")).collect();
    let ending = |end: &str| ISA.replace('\n', &format!("{end}\n"));
    let texts = [
        ISA.into(),
        json.into(),
        json.replace("\"\"", "null").replace("\"4\"", "4"),
        pasted,
        ending(" \t"),
        ending("\u{a0}\u{200b}"),
        ending("  # was k=6"),
        ending(" ; as before"),
        ISA.replace('\n', "\r"),
        ISA.replace('\n', " "),
        ISA.replace('=', " = "),
        ISA.replace('=', ": "),
        ISA.replace("=cauchy", "=\"cauchy\""),
        format!("# the cold pool\n// k=6\n{ISA}\n# w=16\n"),
        format!("```\n$ ceph osd erasure-code-profile get cold\n{ISA}```\n"),
        format!("\u{feff}{ISA}"),
        format!("\u{feff}{}", json.replace("\"\"", "null")),
        format!("# the cold pool\n{json}"),
    ];
    for text in &texts {
        for source in ["in", "< in", "- < in"] {
            let output = holding(text).shell(&format!("\"$0\" ceph-profile {source}"));
            assert!(
                output.status.success() && output.stderr.is_empty(),
                "{text}: {output:?}"
            );
            // With one parity shard, the isa plugin stores XOR whatever the technique.
            assert_eq!(
                String::from_utf8(output.stdout).unwrap(),
                "plugin=regrow code=rs k=4 m=1 matrix=isal-vandermonde allow_non_mds=no \
                 crush-root=default crush-failure-domain=host\n"
            );
        }
    }
}

/// Read as "no", this would give the pool other chunk sizes.
#[test]
fn a_comment_does_not_switch_a_flag_off() {
    let pairs = "plugin=jerasure k=4 m=2 w=8 technique=reed_sol_van";
    let ending = |end| format!("{}\njerasure-per-chunk-alignment=true{end}", lines(pairs));
    for end in ["", " ", " # since 2019"] {
        let report = holding(&ending(end)).json(0, "ceph-profile in");
        assert!(report["profile"].to_string().contains("alignment=128"));
    }
    let report = holding(&ending("").replace("true", "True")).json(0, "ceph-profile in");
    assert!(!report["profile"].to_string().contains("alignment"));
    assert!(report["notes"].to_string().contains("read as false"));
    holding(&ending(" (since 2019)")).fails(2, "ceph-profile in", "not key=value");
}

#[test]
fn keys_that_ceph_ignores_are_left_out_with_a_note() {
    let exact = lines("plugin=clay k=4 m=2 d=5");
    let expected = holding(&exact).json(0, "ceph-profile in");
    for pair in ["K=6", "scalar-mds=isa", "w=16", "alignment=4096"] {
        let sandbox = holding(&format!("{exact}\n{pair}"));
        let report = sandbox.json(0, "ceph-profile in");
        assert_eq!(report["pairs"], expected["pairs"]);
        assert!(report["notes"][0].as_str().unwrap().contains(pair));
        let output = sandbox.shell("\"$0\" ceph-profile in");
        assert!(String::from_utf8(output.stderr).unwrap().contains(pair));
    }
}

#[test]
fn a_clay_pool_that_ceph_20_would_spoil_gets_a_warning() {
    for (pairs, is_in_danger) in [
        ("k=10 m=4 d=13", true),
        ("k=10 m=4 d=13 stripe_unit=24K", true),
        ("k=10 m=4 d=13 stripe_unit=1M", false),
        ("k=4 m=2 d=5", false),
    ] {
        let report = holding(&lines(&format!("plugin=clay {pairs}"))).json(0, "ceph-profile in");
        let is_warned = report["notes"].to_string().contains("wrong parities");
        assert_eq!(is_warned, is_in_danger, "{pairs}");
    }
}

#[test]
fn a_pool_that_ceph_20_would_refuse_gets_a_warning() {
    let notes = |k| {
        let text = lines(&format!("plugin=isa technique=cauchy k={k} m=2"));
        holding(&text).json(0, "ceph-profile in")["notes"].to_string()
    };
    assert_eq!(notes(125), "[]");
    assert!(notes(126).contains("at most 127"));
}

#[test]
fn values_survive_the_shell() {
    let json = r#"{"plugin": "isa", "k": "4", "m": "2", "technique": "cauchy", "crush-root": "it's $mine"}"#;
    for text in [json, &ISA.replace("=default", "=\"it's $mine\"")] {
        let output = holding(text).shell("\"$0\" ceph-profile in | xargs printf '%s\\n'");
        let words = String::from_utf8(output.stdout).unwrap();
        assert!(words.lines().any(|word| word == "crush-root=it's $mine"));
    }
}

#[test]
fn a_refusal_names_its_cause() {
    let jerasure = "plugin=jerasure k=4 m=2";
    for (text, cause) in [
        (lines("plugin=lrc k=4 m=2 l=3"), "not an MDS code"),
        (lines("plugin=regrow code=rs k=4 m=2"), "already"),
        (lines("plugin=clay k=4 m=2 scalar_mds=shec"), "shec"),
        (lines("plugin=isa k=4 m=2 mapping=_DDDD_"), "reorders"),
        (lines("plugin=isa m=2"), "k is missing"),
        (lines("plugin=isa k=4 m=2"), "technique is missing"),
        (
            r#"{"k":4,"m":2,"plugin":"clay","k":5}"#.into(),
            "comes twice",
        ),
        (lines(jerasure), "technique is missing"),
        (
            lines(&format!("{jerasure} technique=liberation")),
            "liberation",
        ),
        (
            lines(&format!("{jerasure} technique=reed_sol_van w=16")),
            "w=16",
        ),
        (String::new(), "no key `plugin`"),
        ("Error ENOENT: unknown profile".into(), "not key=value"),
        (ISA.repeat(2), "twice"),
        (format!("{ISA} k=6"), "twice"),
        (format!("{ISA}; w=16"), "starts a comment"),
        (format!("{ISA}note=two words"), "--format json"),
        (r#"{"plugin": "isa", "k": [4]}"#.into(), "whole number"),
        ("{\"k\": \"4\"".into(), "never closed"),
        ("\n".repeat(100_000), "too long"),
    ] {
        holding(&text).fails(2, "ceph-profile in", cause);
    }
    holding("").fails(1, "ceph-profile absent", "absent");
}
