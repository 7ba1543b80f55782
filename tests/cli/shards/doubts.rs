//! Files for which nothing vouches, or which can be read in two ways.

use std::fs;

use itertools::Itertools;
use serde_json::json;

use super::{bare, disk, encoded, line, name, noise, overwrite, run_under};
use crate::sandbox::Sandbox;

const CAUCHY: &str = "rs k=10 m=4";
const BACKBLAZE: &str = "rs k=10 m=4 matrix=backblaze";

/// Neither command writes without `--unchecked`, and both give the cause.
#[track_caller]
fn is_doubted(sandbox: &Sandbox, profile: &str, cause: &str) {
    let before = disk(sandbox);
    for command in ["verify", "repair", "repair --force"] {
        let report = sandbox.json(6, &line(command, profile));
        assert_eq!(report["checked"], false, "{report}");
        assert!(report["notes"].to_string().contains(cause), "{report}");
    }
    assert!(disk(sandbox) == before);
}

/// Nothing is written, whatever the flags.
#[track_caller]
fn is_refused(sandbox: &Sandbox, exit_code: i32, profile: &str, cause: &str) {
    let before = disk(sandbox);
    for command in ["verify", "repair", "repair --force --unchecked"] {
        sandbox.fails(exit_code, &line(command, profile), cause);
    }
    assert!(disk(sandbox) == before);
}

#[test]
fn with_no_spare_only_unchecked_writes() {
    let sandbox = bare(BACKBLAZE, 999, 1);
    let whole = disk(&sandbox);
    [0, 3, 7, 12].iter().for_each(|&shard| sandbox.lose(shard));
    for profile in [CAUCHY, "rs k=10 m=4 matrix=zfec", BACKBLAZE] {
        is_doubted(&sandbox, profile, "no shard to spare");
    }
    let report = sandbox.json(0, &line("repair --unchecked", BACKBLAZE));
    assert_eq!(report["checked"], false);
    assert!(report["notes"].to_string().contains("whatever the truth"));
    assert!(disk(&sandbox) == whole);
}

#[test]
fn a_spare_that_two_matrices_fit_vouches_for_neither() {
    let [right, wrong] =
        ["jerasure", "isal-vandermonde"].map(|it| format!("rs k=4 m=2 matrix={it}"));
    let sandbox = bare(&right, 999, 1);
    let whole = disk(&sandbox);
    sandbox.lose(5);
    is_doubted(&sandbox, &wrong, &right);
    is_doubted(&sandbox, &right, &wrong);
    sandbox.json(0, &line("repair --unchecked", &right));
    assert!(disk(&sandbox) == whole);
}

/// Without shard 0 these are one code, however many files are spare.
#[test]
fn zfec_and_swift_differ_only_in_their_first_shard() {
    let profile = "rs k=10 m=4 matrix=zfec";
    let sandbox = bare(profile, 999, 1);
    let whole = disk(&sandbox);
    sandbox.lose(0);
    is_doubted(&sandbox, profile, "swift-vand-inv");
    is_doubted(&sandbox, "rs k=10 m=4 matrix=swift-vand-inv", "zfec");
    sandbox.json(0, &line("repair --unchecked", profile));
    assert!(disk(&sandbox) == whole);
}

/// In the first window the two matrices also agree on the lost shard.
#[test]
fn matrices_are_compared_on_every_window() {
    let profile = "rs k=4 m=2 matrix=jerasure";
    let mut data = vec![vec![0; 3_000_000]; 4];
    (data[0][0], data[1][2_999_999]) = (1, 1);
    let sandbox = encoded(profile, data);
    sandbox.lose(5);
    is_doubted(&sandbox, profile, "isal-vandermonde");
}

/// Cauchy's 10+4 is its 11+3 with zeros for shard 10.
#[test]
fn a_wrong_k_for_the_same_n_is_noticed() {
    let sandbox = bare(CAUCHY, 999, 1);
    let right = "\"rs k=10 m=4 matrix=cauchy\"";
    for wrong in ["rs k=11 m=3", "rs k=12 m=2", "rs k=9 m=5", "rs k=4 m=10"] {
        is_refused(&sandbox, 2, wrong, right);
    }
    sandbox.lose(10);
    is_doubted(&sandbox, "rs k=11 m=3", "rs k=10 m=4 matrix=cauchy");
    sandbox.lose(11);
    is_doubted(&sandbox, "rs k=12 m=2", "rs k=10 m=4 matrix=cauchy");
    sandbox.json(0, &line("repair", CAUCHY));
}

#[test]
fn empty_blank_and_copied_files_are_no_all_clear() {
    let sandbox = bare(BACKBLAZE, 999, 1);
    let fill = |bytes: &[u8]| (0..14).for_each(|it| fs::write(sandbox.shard(it), bytes).unwrap());
    fill(&[]);
    is_refused(&sandbox, 6, BACKBLAZE, "empty");
    for (bytes, cause) in [
        (vec![0; 999], "constant parity"),
        (vec![0xff; 999], "constant parity"),
        (noise(999), "copies of one file"),
    ] {
        fill(&bytes);
        is_doubted(&sandbox, BACKBLAZE, cause);
        sandbox.lose(2);
        is_doubted(&sandbox, BACKBLAZE, cause);
    }
}

#[test]
fn wiped_files_do_not_outvote_the_last_sound_one() {
    for wiped in [0..999, 512..999] {
        let sandbox = bare(CAUCHY, 999, 1);
        (1..14).for_each(|it| overwrite(&sandbox, it, wiped.start, &vec![0; wiped.len()]));
        is_refused(&sandbox, 6, CAUCHY, "two readings");
    }
    let sandbox = encoded(CAUCHY, vec![vec![0; 999]; 10]);
    sandbox.flip(3, 5);
    is_refused(&sandbox, 6, CAUCHY, "two readings");
}

/// Under this matrix, a column of equal bytes is two corrections away from a stripe.
#[test]
fn bytes_that_all_files_share_are_not_taken_for_damage() {
    for (offset, bytes) in [(999, noise(120)), (0, noise(4)), (512, vec![0xff; 400])] {
        let sandbox = bare(CAUCHY, 999, 1);
        (0..14).for_each(|shard| overwrite(&sandbox, shard, offset, &bytes));
        is_refused(&sandbox, 6, CAUCHY, "all hold the same bytes");
    }
}

/// Gives shard 0 the bytes that decoding from a zeroed first parity does, from `start` on.
fn rebuild_from_zeros(sandbox: &Sandbox, profile: &str, start: usize) {
    let code = regrow::Code::new(profile).unwrap();
    let (k, mut have) = (code.data_shards(), vec![Vec::new(); code.shards()]);
    overwrite(sandbox, k, start, &vec![0; 2048 - start]);
    let mut want = have.clone();
    (1..=k).for_each(|shard| have[shard] = fs::read(sandbox.shard(shard)).unwrap());
    want[0] = vec![0; 2048];
    (code.decode(&mut regrow::Context::new(), &have, &mut want)).unwrap();
    overwrite(sandbox, 0, 0, &want[0]);
}

#[test]
fn a_constant_parity_is_suspect() {
    let profile = "RS-3-2-1024k";
    for start in [0, 1024] {
        let sandbox = bare(profile, 2048, 1);
        let whole = disk(&sandbox);
        rebuild_from_zeros(&sandbox, profile, start);
        is_refused(&sandbox, 6, profile, "readings fit");

        // The message's advice.
        let chosen = line("repair --unchecked", profile).replace("s/shard-00", "data");
        sandbox.json(0, &chosen.replace("s/shard-03", "parity"));
        assert!(fs::read(sandbox.path("data")).unwrap() == whole["s/shard-00"]);
    }

    // Once the last sound parity is lost, all that is left agrees.
    let sandbox = bare(profile, 2048, 1);
    rebuild_from_zeros(&sandbox, profile, 0);
    sandbox.lose(4);
    is_doubted(&sandbox, profile, "constant parity");
    sandbox.json(0, &line("repair --unchecked", profile));
    is_doubted(&sandbox, profile, "constant parity");

    // Three sound parities undo it.
    let sandbox = bare("RS-10-4-1024k", 2048, 1);
    let whole = disk(&sandbox);
    rebuild_from_zeros(&sandbox, "RS-10-4-1024k", 0);
    let report = sandbox.json(0, &line("repair --force", "RS-10-4-1024k"));
    assert_eq!(report["repaired_shards"], json!([0, 10]));
    assert!(whole.iter().all(|it| disk(&sandbox)[it.0] == *it.1));
}

#[test]
fn stale_parities_do_not_outvote_the_data() {
    for written in [100, 999] {
        let sandbox = bare("rs k=4 m=2", 999, 1);
        overwrite(&sandbox, 1, 0, &noise(written));
        is_refused(&sandbox, 6, "rs k=4 m=2", "two readings");
    }

    // The write reached one parity of four.
    let sandbox = bare(CAUCHY, 999, 1);
    overwrite(&sandbox, 1, 0, &noise(999));
    let data = (0..10).map(|shard| fs::read(sandbox.shard(shard)).unwrap());
    let fresh = encoded(CAUCHY, data.collect());
    fs::copy(fresh.shard(10), sandbox.shard(10)).unwrap();
    let cause = "did not reach s/shard-11, s/shard-12, s/shard-13";
    is_refused(&sandbox, 6, CAUCHY, cause);
}

/// No decoder can tell these from damage.
#[test]
fn a_write_that_passes_for_damage_is_named_and_kept() {
    for (profile, written) in [("rs k=4 m=2", 8), (CAUCHY, 999)] {
        let sandbox = bare(profile, 999, 1);
        overwrite(&sandbox, 1, 0, &noise(written));
        let fresh = fs::read(sandbox.shard(1)).unwrap();
        for (exit_code, command) in [(3, "verify"), (0, "repair --force")] {
            let report = sandbox.json(exit_code, &line(command, profile));
            assert!(report["notes"].to_string().contains("parities are stale"));
        }
        assert!(disk(&sandbox)["s/regrow-kept/shard-01.1"] == fresh);
    }
}

#[test]
fn files_in_the_wrong_order_are_not_rewritten_to_fit_it() {
    let sandbox = bare(BACKBLAZE, 999, 1);
    sandbox.rotate(&[2, 11]);
    sandbox.flip(2, 7);
    let cause = "s/shard-02 is named as shard 2, but holds shard 11";
    is_refused(&sandbox, 2, BACKBLAZE, cause);
    sandbox.lose(11);
    is_refused(&sandbox, 2, BACKBLAZE, cause);

    // The first parity is a plain sum, which any order of the data fits.
    let profile = "rs k=4 m=2 matrix=jerasure";
    let sandbox = bare(profile, 999, 1);
    sandbox.rotate(&[0, 1]);
    is_refused(&sandbox, 2, profile, "trade places");
}

#[test]
fn a_file_that_is_no_shard_is_never_replaced() {
    let glob = format!("shards repair --force --unchecked -p '{BACKBLAZE}' s/c_1.ec*");
    for (lost, exit_code) in [("12 c_1.ec13", 2), ("03 c_1.ec08", 4)] {
        for index_bytes in [0, 160, 999, 1600] {
            let sandbox = bare(BACKBLAZE, 999, 1);
            sandbox.shell("cd s; for n in $(seq -w 0 13); do mv shard-$n c_1.ec$n; done");
            sandbox.shell(&format!("cd s; rm c_1.ec{lost}; touch c_1.ecj"));
            fs::write(sandbox.path("s/c_1.ecx"), noise(index_bytes)).unwrap();
            let before = disk(&sandbox);
            sandbox.fails(exit_code, &glob, "s/c_1.ecj");
            assert!(disk(&sandbox) == before);
        }
    }
    let sandbox = bare(BACKBLAZE, 999, 1);
    fs::write(sandbox.shard(3), "a letter").unwrap();
    is_refused(&sandbox, 2, BACKBLAZE, "is not in s/shard-03");
}

#[test]
fn a_whole_file_is_not_taken_for_a_long_one_among_cut_ones() {
    let sandbox = bare("rs k=4 m=3", 999, 1);
    sandbox.shell("truncate -s 500 s/shard-0[0-4]");
    sandbox.lose(6);
    is_refused(&sandbox, 6, "rs k=4 m=3", "cut short at 500 bytes");
}

/// Shard 6 checks only shards 0 and 1, and nothing checks shard 2 once 5 is lost.
#[test]
fn a_spare_vouches_only_for_the_shards_that_it_covers() {
    let profile = "rs k=4 m=3 rows=02040810-00000101-01010000 allow_non_mds=yes";
    let sandbox = bare(profile, 999, 1);
    sandbox.lose(5);
    sandbox.json(0, &line("repair", profile));
    sandbox.lose(4);
    sandbox.lose(5);
    sandbox.flip(2, 0);
    is_doubted(&sandbox, profile, "no shard to spare");
}

#[cfg(target_os = "linux")]
#[test]
fn a_bad_sector_can_use_up_the_spares() {
    let (profile, faults) = ("rs k=4 m=2", format!("pread:shard-02:{}", libc::EIO));
    let sandbox = bare(profile, 999, 1);
    let whole = disk(&sandbox);
    let exit_code = |command| {
        run_under(&sandbox, &faults, &line(command, profile))
            .status
            .code()
    };
    assert_eq!(exit_code("verify"), Some(3));
    sandbox.lose(0);
    assert_eq!(exit_code("repair --force"), Some(6));
    assert_eq!(disk(&sandbox).len(), 5);
    assert_eq!(exit_code("repair --force --unchecked"), Some(0));
    assert!(whole.iter().all(|it| disk(&sandbox)[it.0] == *it.1));
}

#[test]
fn a_wrong_order_is_not_blamed_on_the_profile() {
    let profile = "rs k=4 m=2 matrix=backblaze";
    for pair in (0..6).combinations(2) {
        let sandbox = bare(profile, 1000, 1);
        sandbox.rotate(&pair);
        sandbox.fails(
            2,
            &line("verify", profile),
            &format!("{}, {}", name(pair[0]), name(pair[1])),
        );
    }
    let sandbox = bare(profile, 1000, 1);
    sandbox.rotate(&[0, 3, 4]);
    let files = line("verify", profile).replace("-00 s/shard-01", "-01 s/shard-00");
    sandbox.fails(4, &files, "do not count up");
}
