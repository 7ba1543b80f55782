//! Bare shard files, with no manifest and no checksums.

use std::fs;

use itertools::Itertools;
use regrow::{Code, Context};
use serde_json::{Value, json};

use crate::sandbox::Sandbox;

/// Writes the shards of `stripes` stripes, joined, as `s/shard-00` and so on.
fn bare(profile: &str, chunk_bytes: usize, stripes: usize) -> Sandbox {
    let (sandbox, code) = (Sandbox::new(0), Code::new(profile).unwrap());
    let mut random = fastrand::Rng::with_seed(19);
    let mut files = vec![Vec::new(); code.shards()];
    for _ in 0..stripes {
        let mut chunks = vec![vec![0; chunk_bytes]; code.shards()];
        let (data, parity) = chunks.split_at_mut(code.data_shards());
        data.iter_mut().for_each(|chunk| random.fill(chunk));
        code.encode(&mut Context::new(), data, parity).unwrap();
        (files.iter_mut().zip(chunks)).for_each(|(file, chunk)| file.extend(chunk));
    }
    fs::create_dir(sandbox.path("s")).unwrap();
    for (shard, bytes) in files.iter().enumerate() {
        fs::write(sandbox.shard(shard), bytes).unwrap();
    }
    sandbox
}

fn line(command: &str, profile: &str) -> String {
    let shards = 0..Code::new(profile).unwrap().shards();
    let files = shards.map(|shard| format!("s/shard-{shard:02}")).join(" ");
    format!("shards {command} --profile '{profile}' {files}")
}

fn states(report: &Value) -> Value {
    let bad = report["bad_shards"].as_array().unwrap().iter();
    bad.map(|it| json!([it["shard"], it["state"]])).collect()
}

#[test]
fn absent_files_are_rebuilt_and_corrupt_ones_replaced_only_when_asked() {
    for (profile, chunk_bytes, stripes, option) in [
        ("rs k=4 m=4 matrix=zfec", 2_100_001, 1, ""),
        ("clay k=4 m=4", 16 * 140_000, 1, ""),
        ("clay k=4 m=4", 16 * 32, 7, "--chunk-size 512"),
    ] {
        let sandbox = bare(profile, chunk_bytes, stripes);
        let run = |exit_code, command| {
            sandbox.json(exit_code, &format!("{} {option}", line(command, profile)))
        };
        let before = sandbox.snapshot();
        assert_eq!(run(0, "verify")["checked"], true);
        sandbox.lose(1);
        sandbox.flip(6, (chunk_bytes * stripes - 1) as u64);
        fs::write(sandbox.shard(3), "cut short").unwrap();
        let damaged = sandbox.snapshot();
        let expected = json!([[1, "missing"], [3, "corrupt"], [6, "corrupt"]]);
        assert_eq!(states(&run(3, "verify")), expected);
        assert_eq!(sandbox.snapshot(), damaged);

        assert_eq!(run(3, "repair")["repaired_shards"], json!([1]));
        let mut after = sandbox.snapshot();
        assert_eq!(after.remove("shard-01"), Some(before["shard-01"]));
        assert_eq!(after, damaged);
        assert_eq!(run(0, "repair --force")["repaired_shards"], json!([3, 6]));
        assert_eq!(sandbox.snapshot(), before, "{profile}");
    }
}

#[test]
fn every_file_may_be_corrupt_at_another_offset() {
    let profile = "rs k=4 m=2";
    let sandbox = bare(profile, 5000, 1);
    let before = sandbox.snapshot();
    (0..6).for_each(|shard| sandbox.flip(shard, 7 * shard as u64));
    sandbox.json(0, &line("repair --force", profile));
    assert_eq!(sandbox.snapshot(), before);
}

/// Some pairs share their first parity, and then a wrong matrix looks like one corrupt shard.
#[test]
fn a_wrong_matrix_is_noticed_and_the_right_one_suggested() {
    let refusal = Code::new("rs k=4 m=2 matrix=?").unwrap_err().to_string();
    let (_, names) = refusal.split_once("choices are ").unwrap();
    let named = names.split(", ").filter(|name| *name != "custom");
    let profiles = named
        .map(|name| format!("rs k=4 m=2 matrix={name}"))
        .collect_vec();
    assert!(profiles.len() >= 6);
    for right in &profiles {
        let sandbox = bare(right, 999, 1);
        let before = sandbox.snapshot();
        for wrong in profiles.iter().filter(|profile| *profile != right) {
            sandbox.fails(2, &line("repair --force", wrong), &format!("\"{right}\""));
        }
        assert_eq!(sandbox.snapshot(), before);
    }
    let sandbox = bare("clay k=4 m=2 scalar=isa", 800, 1);
    sandbox.lose(0);
    sandbox.fails(2, &line("repair", "clay k=4 m=2"), "scalar=isa\"");
    assert_eq!(sandbox.snapshot().len(), 5);
}

#[test]
fn what_could_not_be_checked_is_said() {
    let profile = "rs k=4 m=2 matrix=jerasure";
    let sandbox = bare(profile, 999, 1);
    let before = sandbox.snapshot();
    sandbox.lose(5);
    let report = sandbox.json(3, &line("verify", profile));
    assert!(
        report["notes"][0]
            .as_str()
            .unwrap()
            .contains("isal-vandermonde")
    );
    sandbox.lose(0);
    let report = sandbox.json(0, &line("repair", profile));
    assert_eq!(report["checked"], false);
    assert!(
        report["notes"][0]
            .as_str()
            .unwrap()
            .contains("could not be checked")
    );
    assert_eq!(sandbox.snapshot(), before);
}

#[test]
fn nothing_is_written_from_files_that_cannot_be_trusted() {
    let profile = "rs k=4 m=2";
    let sandbox = bare(profile, 999, 1);
    let repair = line("repair --force", profile);
    sandbox.lose(0);
    sandbox.flip(2, 998);
    let before = sandbox.snapshot();
    sandbox.fails(4, &repair, "disagree at byte 998");
    sandbox.fails(2, &format!("{repair} more"), "7 files");
    sandbox.fails(2, &repair.replace("shard-00", "shard-01"), "are the same");
    sandbox.fails(2, &line("verify", "clay k=4 m=2"), "8 equal sub-chunks");
    sandbox.fails(4, &repair.replace("shard-0", "absent"), "at most 2");
    sandbox.fails(1, &repair.replace("s/shard-00", "s"), "not a regular file");
    assert_eq!(sandbox.snapshot(), before);
}

#[test]
fn a_whole_file_is_not_cut_to_the_length_of_truncated_ones() {
    let profile = "rs k=4 m=2";
    let sandbox = bare(profile, 999, 1);
    sandbox.shell("truncate -s 500 s/shard-0[0-3]");
    let before = sandbox.snapshot();
    sandbox.fails(1, &line("repair --force", profile), "shard-04 is longer");
    assert_eq!(sandbox.snapshot(), before);
}
