//! Bare shard files, with no manifest and no checksums.

mod doubts;
mod model;
mod naive;

use std::fs;
use std::os::unix::fs::FileExt;
use std::process::Output;

use itertools::Itertools;
use regrow::{Code, Context};
use serde_json::{Value, json};

use crate::sandbox::Sandbox;
use naive::Disk;

/// Writes the shards of `stripes` stripes, joined, as `s/shard-00` and so on.
fn bare(profile: &str, chunk_bytes: usize, stripes: usize) -> Sandbox {
    let code = Code::new(profile).unwrap();
    let mut random = fastrand::Rng::with_seed(19);
    let mut files = vec![Vec::new(); code.shards()];
    for _ in 0..stripes {
        let mut chunks = vec![vec![0; chunk_bytes]; code.shards()];
        let (data, parity) = chunks.split_at_mut(code.data_shards());
        data.iter_mut().for_each(|chunk| random.fill(chunk));
        code.encode(&mut Context::new(), data, parity).unwrap();
        (files.iter_mut().zip(chunks)).for_each(|(file, chunk)| file.extend(chunk));
    }
    holding(&files)
}

fn encoded(profile: &str, mut data: Vec<Vec<u8>>) -> Sandbox {
    let code = Code::new(profile).unwrap();
    let mut parity = vec![vec![0; data[0].len()]; code.parity_shards()];
    (code.encode(&mut Context::new(), &data, &mut parity)).unwrap();
    data.extend(parity);
    holding(&data)
}

fn holding(files: &[Vec<u8>]) -> Sandbox {
    let sandbox = Sandbox::new(0);
    fs::create_dir(sandbox.path("s")).unwrap();
    for (shard, bytes) in files.iter().enumerate() {
        fs::write(sandbox.shard(shard), bytes).unwrap();
    }
    sandbox
}

fn name(shard: usize) -> String {
    format!("s/shard-{shard:02}")
}

fn noise(bytes: usize) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    fastrand::Rng::with_seed(bytes as u64 + 1000).fill(&mut noise);
    noise
}

fn overwrite(sandbox: &Sandbox, shard: usize, offset: usize, bytes: &[u8]) {
    let file = fs::File::options().write(true).open(sandbox.shard(shard));
    file.unwrap().write_all_at(bytes, offset as u64).unwrap();
}

/// Every file, with the drafts and the kept ones.
fn disk(sandbox: &Sandbox) -> Disk {
    let mut disk = Disk::new();
    for folder in ["s", "s/regrow-kept"] {
        for entry in fs::read_dir(sandbox.path(folder)).into_iter().flatten() {
            let path = format!("{folder}/{}", entry.unwrap().file_name().display());
            if sandbox.path(&path).is_file() {
                disk.insert(path.clone(), fs::read(sandbox.path(&path)).unwrap());
            }
        }
    }
    disk
}

/// Every file but the kept ones.
fn named(sandbox: &Sandbox) -> Disk {
    let mut disk = disk(sandbox);
    disk.retain(|path, _| !path.contains("regrow-kept"));
    disk
}

/// Runs the command under the faults of `faults.c`, however it ends.
fn run_under(sandbox: &Sandbox, faults: &str, arguments: &str) -> Output {
    if faults.is_empty() {
        return sandbox.shell(&format!("exec \"$0\" {arguments}"));
    }
    // The first use of `under` builds the library.
    #[cfg(target_os = "linux")]
    {
        static BUILD: std::sync::Once = std::sync::Once::new();
        BUILD.call_once(|| drop(sandbox.under("", Some(0), "--version")));
    }
    let library = concat!(env!("CARGO_TARGET_TMPDIR"), "/faults.so");
    sandbox.shell(&format!(
        "FAULTS={faults} LD_PRELOAD='{library}' exec \"$0\" {arguments}"
    ))
}

fn line(command: &str, profile: &str) -> String {
    let shards = 0..Code::new(profile).unwrap().shards();
    let files = shards.map(name).join(" ");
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
        let before = named(&sandbox);
        assert_eq!(run(0, "verify")["checked"], true);
        sandbox.lose(1);
        sandbox.flip(6, (chunk_bytes * stripes - 1) as u64);
        sandbox.shell("truncate -s 1000 s/shard-03");
        let damaged = named(&sandbox);
        let expected = json!([[1, "missing"], [3, "corrupt"], [6, "corrupt"]]);
        assert_eq!(states(&run(3, "verify")), expected);
        assert_eq!(named(&sandbox), damaged);

        assert_eq!(run(3, "repair")["repaired_shards"], json!([1]));
        let mut after = named(&sandbox);
        assert_eq!(
            after.remove("s/shard-01").as_ref(),
            before.get("s/shard-01")
        );
        assert_eq!(after, damaged);
        assert_eq!(run(0, "repair --force")["repaired_shards"], json!([3, 6]));
        assert_eq!(named(&sandbox), before, "{profile}");
    }
}

#[test]
fn every_file_may_be_corrupt_at_another_offset() {
    let profile = "rs k=4 m=2";
    let sandbox = bare(profile, 5000, 1);
    let before = named(&sandbox);
    (0..6).for_each(|shard| sandbox.flip(shard, 7 * shard as u64));
    sandbox.json(0, &line("repair --force", profile));
    assert_eq!(named(&sandbox), before);
}

/// Some pairs share their first parity, and then a wrong matrix looks like one corrupt shard.
#[test]
fn a_wrong_matrix_is_noticed_and_the_right_one_suggested() {
    let refusal = Code::new("rs k=4 m=2 matrix=?").unwrap_err().to_string();
    let (_, names) = refusal.split_once("choices are ").unwrap();
    let matrices = names.split(", ").filter(|name| *name != "custom");
    let profiles = matrices
        .map(|name| format!("rs k=4 m=2 matrix={name}"))
        .collect_vec();
    assert!(profiles.len() >= 6);
    for right in &profiles {
        let sandbox = bare(right, 999, 1);
        let before = named(&sandbox);
        for wrong in profiles.iter().filter(|profile| *profile != right) {
            sandbox.fails(2, &line("repair --force", wrong), &format!("\"{right}\""));
        }
        assert_eq!(named(&sandbox), before);
    }
    let sandbox = bare("clay k=4 m=2 scalar=isa", 800, 1);
    sandbox.lose(0);
    sandbox.fails(2, &line("repair", "clay k=4 m=2"), "scalar=isa\"");
    assert_eq!(named(&sandbox).len(), 5);
}

#[test]
fn nothing_is_written_from_files_that_cannot_be_trusted() {
    let profile = "rs k=4 m=2";
    let sandbox = bare(profile, 999, 1);
    let repair = line("repair --force", profile);
    sandbox.lose(0);
    sandbox.flip(2, 998);
    let before = named(&sandbox);
    sandbox.fails(4, &repair, "disagree at byte 998");
    sandbox.fails(2, &format!("{repair} more"), "7 files");
    sandbox.fails(2, &repair.replace("shard-00", "shard-01"), "are the same");
    sandbox.fails(2, &line("verify", "clay k=4 m=2"), "8 equal sub-chunks");
    sandbox.fails(4, &repair.replace("shard-0", "absent"), "at most 2");
    sandbox.fails(1, &repair.replace("s/shard-00", "s"), "not a regular file");
    assert_eq!(named(&sandbox), before);
}

#[test]
fn ordinary_damage_needs_no_flag() {
    for matrix in ["cauchy", "backblaze", "jerasure", "isal-vandermonde"] {
        let profile = format!("rs k=10 m=4 matrix={matrix}");
        let sandbox = bare(&profile, 2000, 1);
        let whole = named(&sandbox);
        let mend = |command| {
            assert_eq!(sandbox.json(0, &line(command, &profile))["checked"], true);
            assert!(named(&sandbox) == whole);
        };
        for lost in [&[0][..], &[9], &[10], &[3, 10], &[10, 11], &[12, 13]] {
            lost.iter().for_each(|&shard| sandbox.lose(shard));
            mend("repair");
        }
        for shard in [4, 10] {
            for bytes in [noise(4), noise(2000), vec![0; 2000]] {
                overwrite(&sandbox, shard, 0, &bytes);
                mend("repair --force");
            }
        }
        overwrite(&sandbox, 4, 0, &noise(2000));
        overwrite(&sandbox, 10, 7, &noise(1900));
        mend("repair --force");
        fs::copy(sandbox.shard(1), sandbox.shard(2)).unwrap();
        fs::write(sandbox.shard(7), "").unwrap();
        mend("repair --force");
    }
}

/// Some rivals of this code are not MDS, and slow to search for culprits.
#[test]
fn a_code_with_many_parities_is_mended_and_recognised() {
    let profile = "rs k=20 m=20";
    let sandbox = bare(profile, 2000, 1);
    let whole = named(&sandbox);
    sandbox.lose(1);
    overwrite(&sandbox, 2, 0, &noise(2000));
    sandbox.json(0, &line("repair --force", profile));
    assert!(named(&sandbox) == whole);
    sandbox.fails(2, &line("verify", "rs k=20 m=20 matrix=zfec"), "cauchy");
}

/// A small volume fills only the start of its first shard.
#[test]
fn padding_is_not_taken_for_wiped_files() {
    let profile = "rs k=10 m=4 matrix=backblaze";
    let mut data = vec![vec![0; 5000]; 10];
    data[0][..300].copy_from_slice(&noise(300));
    let sandbox = encoded(profile, data);
    let whole = named(&sandbox);
    for lost in [0, 9, 10] {
        sandbox.lose(lost);
        sandbox.flip(5, 4000);
        sandbox.json(0, &line("repair --force", profile));
        assert!(named(&sandbox) == whole);
    }
}

#[test]
fn every_replaced_file_is_kept_and_the_report_says_where() {
    let profile = "rs k=4 m=2";
    let sandbox = bare(profile, 999, 1);
    for number in [1, 2] {
        sandbox.flip(2, number);
        let old = fs::read(sandbox.shard(2)).unwrap();
        let output = sandbox.shell(&format!("\"$0\" {}", line("repair --force", profile)));
        let kept = format!("s/regrow-kept/shard-02.{number}");
        assert!(String::from_utf8(output.stdout).unwrap().contains(&kept));
        assert_eq!(disk(&sandbox)[&kept], old);
    }
    overwrite(&sandbox, 5, 0, &[0; 999]);
    let report = sandbox.json(0, &line("repair --force", profile));
    assert_eq!(report["bad_shards"][0]["kept"], "s/regrow-kept/shard-05.1");
}

/// With one file moved away, the spare that is left cannot find the rot in the others.
#[cfg(target_os = "linux")]
#[test]
fn a_repair_that_is_stopped_anywhere_is_finished_by_the_next() {
    let profile = "rs k=4 m=2";
    let calls = ["rename:shard", "linkat:shard", "fsync:folder"];
    for (call, error, spared) in itertools::iproduct!(calls, [0, libc::EIO], 0..3) {
        let sandbox = bare(profile, 999, 1);
        let whole = named(&sandbox);
        (0..6).for_each(|shard| sandbox.flip(shard, shard as u64));
        let (before, repair) = (disk(&sandbox), line("repair --force", profile));
        let output = run_under(&sandbox, &format!("{call}:{error}:{spared}"), &repair);
        assert_eq!(output.status.code(), (error != 0).then_some(1));
        sandbox.json(0, &repair);
        assert!(named(&sandbox) == whole);
        assert!((before.values()).all(|old| disk(&sandbox).values().contains(old)));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_unchecked_repair_keeps_the_draft_of_a_checked_one() {
    let profile = "rs k=4 m=2";
    let sandbox = bare(profile, 999, 1);
    let lost = fs::read(sandbox.shard(0)).unwrap();
    sandbox.lose(0);
    run_under(&sandbox, "linkat:shard:0", &line("repair", profile));
    sandbox.lose(1);
    sandbox.flip(2, 0);
    sandbox.json(0, &line("repair --unchecked", profile));
    assert!(disk(&sandbox).values().contains(&lost));
}
