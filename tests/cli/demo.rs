//! `regrow demo`, run as a user runs it.

use std::path::Path;
use std::process::{Command, Output};

fn demo(name: &str, contents: Option<&[u8]>) -> Output {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    if let Some(contents) = contents {
        std::fs::write(&path, contents).unwrap();
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_regrow"));
    command.args(["demo", "--json"]).arg(path).output().unwrap()
}

#[test]
fn every_code_sends_less_than_plain_decoding() {
    // More than one stripe, and a ragged last one.
    let mut contents = vec![0; 10_600_003];
    fastrand::Rng::with_seed(1).fill(&mut contents);
    let output = demo("demo-input", Some(&contents));
    assert!(output.status.success(), "{output:?}");
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["file_bytes"], contents.len());
    let rows = report["codes"].as_array().unwrap().iter();
    let sent: Vec<u64> = rows
        .map(|row| row["sent_bytes"].as_u64().unwrap())
        .collect();
    assert_eq!(sent[0], 10_600_010);
    assert!(sent.len() > 3 && sent[1..].iter().all(|&bytes| bytes < sent[0] * 2 / 3));
}

#[test]
fn a_missing_or_empty_file_is_named() {
    for (name, contents, cause) in [
        ("no-such-file", None, "cannot read"),
        ("no-bytes", Some(&[][..]), "empty"),
    ] {
        let output = demo(name, contents);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains(name) && message.contains(cause));
    }
}
