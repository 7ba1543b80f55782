//! Known ways to lose data or to give a false all-clear, one at a time.

use std::fs;

use itertools::Itertools;
use serde_json::json;

use crate::faults::{KILL, PAUSE};
use crate::naive::{Disk, read_disk};
use crate::sandbox::{BLOCK_BYTES, Sandbox};

const PROFILE: &str = "rs k=4 m=2";

impl Sandbox {
    #[track_caller]
    fn does(&self, line: &str) {
        let output = self.shell(line);
        assert!(output.status.success(), "{output:?}");
    }

    fn files(&self) -> Disk {
        read_disk(&self.path("."))
    }

    /// Checks that the command fails and changes no file.
    #[track_caller]
    fn refuses(&self, exit_code: i32, arguments: &str, cause: &str) {
        let before = self.files();
        self.fails(exit_code, arguments, cause);
        assert!(self.files() == before);
    }
}

/// A store in `d1` and `d2`, which needs both.
fn in_two_folders(bytes: u64) -> Sandbox {
    let sandbox = Sandbox::new(bytes);
    sandbox.json(0, &format!("encode in d1 d2 -p '{PROFILE}'"));
    sandbox
}

#[test]
fn an_empty_files_manifest_does_not_empty_a_store() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    sandbox.json(0, &format!("encode /dev/null e -p '{PROFILE}'"));
    for slip in ["rm s/manifest.json", "cp e/manifest.json s"] {
        sandbox.does(slip);
        sandbox.refuses(5, "repair e s", "different stores");
    }
    for arguments in ["repair s", "verify s", "decode s out"] {
        sandbox.refuses(5, arguments, "different stores");
    }
}

#[test]
fn encode_does_not_take_a_repairs_draft_for_its_own() {
    for moment in ["pwrite:manifest", "rename:manifest"] {
        let sandbox = in_two_folders(5000);
        sandbox.does("rm d2/manifest.json; echo other > other");
        sandbox.under(&format!("{moment}:{KILL}"), None, "repair d1 d2");
        for profile in [PROFILE, "rs k=2 m=1"] {
            let arguments = format!("encode other d2 -p '{profile}'");
            sandbox.refuses(1, &arguments, "never overwritten");
        }
        sandbox.json(0, "repair d1 d2");
        sandbox.json(0, "verify d1 d2");
    }
}

#[test]
fn a_folder_without_a_manifest_is_known_by_its_blocks() {
    for damage in [
        "truncate -s -1",
        "truncate -s -56",
        "truncate -s -56 d2/shard*; truncate -s +56",
    ] {
        let sandbox = in_two_folders(5000);
        let before = sandbox.files();
        sandbox.does(&format!("rm d2/manifest.json; {damage} d2/shard*"));
        let report = String::from_utf8(sandbox.shell("\"$0\" verify d1 d2").stdout).unwrap();
        assert!(report.contains("No data is lost. Run `regrow repair --scan d1 d2`."));
        sandbox.json(0, "repair --scan d1 d2");
        let mut after = sandbox.files();
        after.retain(|name, _| !name.contains("regrow-kept"));
        assert!(after == before, "{damage}");
    }
}

#[test]
fn a_folder_of_another_version_of_the_file_is_not_taken() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    sandbox.does("head -c 4990 in > other; echo 123456789 >> other");
    sandbox.json(0, &format!("encode other t -p '{PROFILE}'"));
    sandbox.does("cmp -n 1250 s/shard-00 t/shard-00 && rm t/manifest.json");
    for arguments in ["repair s t", "verify s t"] {
        sandbox.refuses(2, arguments, "name a new folder");
    }
}

#[test]
fn the_files_checksum_vouches_where_no_row_is_left() {
    // A row has 56 bytes.
    for (bytes, cut) in [
        (5000, 1),
        (5000, 20),
        (5000, 56),
        (4 * BLOCK_BYTES + 99, 100),
    ] {
        let sandbox = Sandbox::with_store(bytes, PROFILE);
        let before = sandbox.snapshot();
        sandbox.does(&format!("truncate -s -{cut} s/shard*"));
        sandbox.flip(1, 3);
        sandbox.json(3, "verify s");
        assert_eq!(
            sandbox.json(0, "decode s out --salvage")["holes"],
            json!([])
        );
        sandbox.assert_decodes();
        sandbox.does("\"$0\" repair s && rm -rf s/regrow-kept");
        assert_eq!(sandbox.snapshot(), before);
    }
}

#[test]
fn data_that_has_lost_its_checksums_is_salvaged_as_unchecked() {
    let sandbox = Sandbox::with_store(2000, "rs k=2 m=1");
    sandbox.does("truncate -s 900 s/shard*");
    sandbox.refuses(4, "decode s out", "stripe 0");
    let report = sandbox.json(4, "decode s out --salvage");
    let parts =
        |offsets: [u64; 2], bytes| json!(offsets.map(|it| json!({"offset": it, "bytes": bytes})));
    assert_eq!(report["unchecked"], parts([0, 1000], 900));
    assert_eq!(report["holes"], parts([900, 1900], 100));
    let mut expected = sandbox.input.clone();
    expected
        .chunks_mut(1000)
        .for_each(|block| block[900..].fill(0));
    assert!(sandbox.files()["out"] == expected);
}

#[test]
fn a_store_survives_any_changed_digit_in_its_only_manifest() {
    let mut sandbox = Sandbox::new(0);
    sandbox.input = (1..=300)
        .map(|number| format!("{number}\n"))
        .join("")
        .into();
    sandbox.does(concat!(
        "cp -r '",
        env!("CARGO_MANIFEST_DIR"),
        "/tests/frozen/v1-store' s"
    ));
    let (before, path) = (sandbox.snapshot(), sandbox.path("s/manifest.json"));
    let text = fs::read(&path).unwrap();
    for at in text.iter().positions(u8::is_ascii_digit) {
        let mut changed = text.clone();
        changed[at] = b'0' + (text[at] - b'0' + 1) % 10;
        fs::write(&path, changed).unwrap();
        sandbox.json(3, "verify s");
        sandbox.assert_decodes();
        sandbox.json(0, "repair s");
        assert_eq!(sandbox.snapshot(), before, "{at}");
    }
}

#[test]
fn a_corrupt_duplicate_is_found_in_any_order() {
    let sandbox = in_two_folders(5000);
    sandbox.does("cp d1/shard-00 d2 && printf rot | dd of=d2/shard-00 conv=notrunc");
    for dirs in ["d1 d2", "d2 d1"] {
        let report = sandbox.json(3, &format!("verify {dirs}"));
        assert_eq!(report["bad_shards"][0]["path"], "d2/shard-00");
    }
    sandbox.does("\"$0\" repair d1 d2 && cmp d1/shard-00 d2/shard-00");
}

#[test]
fn a_misnamed_shard_is_found_though_its_name_has_a_sound_duplicate() {
    let sandbox = in_two_folders(5000);
    sandbox.does("mv d1/shard-00 d1/shard-01; rm d1/shard-02 d1/shard-04");
    sandbox.json(3, "verify d1 d2");
    sandbox.does("\"$0\" repair d1 d2 && \"$0\" decode d1 d2 - | cmp - in");
}

#[test]
fn verify_and_repair_say_how_many_folders_may_still_be_lost() {
    let sandbox = Sandbox::new(5000);
    sandbox.json(0, "encode in a b c d -p 'rs k=6 m=2'");
    assert_eq!(sandbox.json(0, "verify a b c d")["spare_dir_count"], 1);
    sandbox.does("rm -r d");
    for arguments in ["repair a b c", "verify a b c"] {
        assert_eq!(sandbox.json(0, arguments)["spare_dir_count"], 0);
    }
    sandbox.does("\"$0\" verify a b c | grep 'None of the 3 folders is spare'");
}

#[test]
fn the_promise_about_folders_is_true_of_a_code_that_is_not_mds() {
    // The parities treat the first two data shards alike, so they cannot restore both.
    let profile = "rs k=3 m=2 rows=010101-010102 allow_non_mds=yes";
    let sandbox = Sandbox::new(5000);
    for arguments in [
        &format!("encode in 0 1 2 3 4 -p '{profile}'"),
        "verify 0 1 2 3 4",
    ] {
        assert_eq!(sandbox.json(0, arguments)["spare_dir_count"], 1);
    }
    sandbox.json(4, "verify 2 3 4");
    for left in (0..5).combinations(4) {
        sandbox.does(&format!(
            "\"$0\" decode {} - | cmp - in",
            left.iter().join(" ")
        ));
    }
}

#[test]
fn an_input_that_changes_gives_no_store() {
    for change in ["truncate -s 1000 in", "echo more >> in"] {
        let sandbox = Sandbox::new(5000);
        let encode = format!("encode in s -p '{PROFILE}'");
        let output = sandbox.paused(&format!("flock:shard:{PAUSE}"), &encode, || {
            sandbox.does(change)
        });
        assert_eq!(output.status.code(), Some(1), "{output:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains("changed while it was read"));
        assert!(sandbox.snapshot().is_empty());
    }
}

#[test]
fn a_closed_standard_stream_is_a_failure() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    let before = sandbox.files();
    for line in [
        "encode - t -p 'rs k=2 m=1' <&-",
        "encode /dev/stdin t -p 'rs k=2 m=1' <&-",
        "encode - t -p 'rs k=2 m=1' 0>/dev/null",
        "encode in t -p 'rs k=2 m=1' >&-",
        "decode s - >&-",
        "decode s - <&- >&- 2>&-",
        "decode s - 1</dev/null",
        "verify s >&-",
        "repair s >&-",
    ] {
        let output = sandbox.shell(&format!("exec \"$0\" {line}"));
        assert_eq!(output.status.code(), Some(1), "{line}: {output:?}");
        assert!(sandbox.files() == before, "{line}");
    }
    sandbox.json(0, "verify s <&-");
}

#[test]
fn a_manifest_that_no_one_may_read_is_mended() {
    let sandbox = in_two_folders(5000);
    sandbox.does("chmod 000 d2/manifest.json");
    // Root is never refused, so it is told what others are.
    let refused = format!("open:manifest.json:{}:1:1", libc::EACCES);
    sandbox.under(&refused, Some(3), "verify d1 d2");
    sandbox.under(&refused, Some(0), "repair d1 d2");
    sandbox.does("test $(stat -c %a d1/manifest.json) = $(stat -c %a d2/manifest.json)");
    sandbox.json(0, "verify d1 d2");
}

#[test]
fn running_out_of_memory_is_a_failure() {
    let sandbox = Sandbox::with_store(12 * BLOCK_BYTES, "rs k=12 m=4");
    sandbox.lose(0);
    let under = |mebibytes: u64, arguments: &str| {
        sandbox.shell(&format!(
            "ulimit -v {}; exec \"$0\" {arguments}",
            mebibytes << 10
        ))
    };
    let least = (1..)
        .find(|&it| under(it, "--version").status.success())
        .unwrap();
    for arguments in [
        "encode in t -p 'rs k=12 m=4'",
        "verify s",
        "decode s out",
        "repair s",
    ] {
        let output = under(least + 3, &format!("{arguments} --json"));
        assert_eq!(output.status.code(), Some(1), "{output:?}");
        assert!(
            String::from_utf8_lossy(&output.stdout).contains("memory"),
            "{output:?}"
        );
    }
    sandbox.json(0, "repair s");
    sandbox.assert_decodes();
}

#[test]
fn a_file_that_may_be_of_value_is_kept() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    sandbox.does("echo precious > s/shard-02; echo older > out");
    let kept = json!([{"from": "s/shard-02", "to": "s/regrow-kept/shard-02.1"}]);
    assert_eq!(sandbox.json(0, "repair s")["kept"], kept);
    sandbox.assert_decodes();
    // An equal file is not.
    assert_eq!(sandbox.json(0, "decode s out --force")["kept"], json!([]));
    let files = sandbox.files();
    assert_eq!(files["s/regrow-kept/shard-02.1"], b"precious\n");
    assert_eq!(files["regrow-kept/out.1"], b"older\n");
}

#[test]
fn what_a_killed_encode_wrote_is_kept_when_another_file_takes_the_folder() {
    let sandbox = Sandbox::new(5000);
    let encode = format!("encode in s -p '{PROFILE}'");
    sandbox.under(&format!("fsync:shard:{KILL}"), None, &encode);
    sandbox.does("echo other > in");
    let drafts = sandbox.files();
    assert_eq!(
        sandbox.json(0, &encode)["kept"].as_array().unwrap().len(),
        6
    );
    let after = sandbox.files();
    assert!(drafts.values().all(|it| after.values().contains(it)));
}

#[test]
fn only_a_scan_shows_a_damaged_shard_to_be_worthless() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    // Shard 0 is rebuilt without shard 5, whose only sound block is under its name.
    sandbox.does("head -c -1 s/shard-05 > s/shard-00");
    sandbox.flip(5, 0);
    let report = sandbox.json(0, "repair s --transfer-only");
    assert_eq!(report["scanned"], false);
    assert_eq!(report["kept"][0]["from"], "s/shard-00");
}

#[test]
fn a_disk_error_while_names_are_put_right_loses_nothing() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    sandbox.does("mv s/shard-01 s/shard-00; rm s/shard-05");
    sandbox.under(
        &format!("rename:shard-01:{}", libc::EIO),
        Some(1),
        "repair s",
    );
    // Shard 1 is now only in its draft.
    sandbox.does("rm s/shard-02 s/shard-03");
    sandbox.assert_decodes();
}

#[test]
fn other_files_are_not_displaced() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    sandbox.does(r#"mkdir app; echo '{"name": "webapp"}' > app/manifest.json"#);
    sandbox.refuses(2, "repair s app", "app/manifest.json");
    sandbox.refuses(2, "verify s in", "in is not a folder");
    sandbox.refuses(
        1,
        &format!("encode in new s -p '{PROFILE}'"),
        "never overwritten",
    );
    assert!(!sandbox.path("new").exists());
    sandbox.does("ln -sf ../in s/shard-00");
    sandbox.refuses(1, "repair s", "add .old to the link's name");
    sandbox.does("mv s/shard-00 s/shard-00.old");
    sandbox.json(0, "repair s");
    assert!(fs::read(sandbox.path("in")).unwrap() == sandbox.input);
}

#[test]
fn a_kept_file_that_is_replaced_is_still_found() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    sandbox.does("rm s/shard-04 s/shard-05; echo other > other");
    sandbox.json(0, &format!("encode other o -p '{PROFILE}'"));
    sandbox.json(0, "decode o s/shard-00 --force");
    sandbox.json(0, "decode o s/regrow-kept/shard-00.1 --force");
    sandbox.json(0, "advise --k 2 --m 1 --chart s/shard-01 --force");
    sandbox.assert_decodes();
}

#[test]
fn a_manifest_that_was_saved_as_utf_16_is_read_and_mended() {
    let sandbox = Sandbox::with_store(5000, PROFILE);
    let (path, before) = (sandbox.path("s/manifest.json"), sandbox.snapshot());
    let text = format!("\u{feff}{}", fs::read_to_string(&path).unwrap());
    fs::write(
        &path,
        text.encode_utf16().flat_map(u16::to_le_bytes).collect_vec(),
    )
    .unwrap();
    sandbox.assert_decodes();
    sandbox.json(0, "repair s");
    assert_eq!(sandbox.snapshot(), before);
}
