//! Stripes with more than m bad blocks, whose data is all there nonetheless.

use std::fs;

use crate::sandbox::{BLOCK_BYTES, Sandbox};

/// Damages a store, and has each command in turn see through that.
#[track_caller]
fn assert_survives(profile: &str, bytes: u64, damage: impl FnOnce(&Sandbox)) {
    let sandbox = Sandbox::with_store(bytes, profile);
    let before = sandbox.snapshot();
    damage(&sandbox);
    sandbox.json(3, "verify s");
    sandbox.assert_decodes();
    sandbox.json(0, "repair s");
    assert_eq!(sandbox.snapshot(), before, "{profile}");
}

#[test]
fn shards_under_each_others_names_are_known_by_their_checksums() {
    assert_survives("rs k=2 m=2", 2 * BLOCK_BYTES + 1001, |sandbox| {
        sandbox.rotate(&[0, 1, 2]);
        let report = sandbox.json(3, "verify s");
        assert_eq!(report["bad_shards"][0]["detail"], "it holds shard-01");
    });
    assert_survives("clay k=4 m=2", 50_000, |sandbox| {
        sandbox.rotate(&[0, 1, 2, 3, 4, 5]);
        sandbox.lose(1);
        sandbox.flip(3, 9);
    });
}

#[test]
fn shards_under_other_names_are_used_and_left_alone() {
    let sandbox = Sandbox::with_store(5000, "rs k=2 m=1");
    for shard in 0..3 {
        let stray = sandbox.path(&format!("s/shard-{}", shard + 1));
        fs::rename(sandbox.shard(shard), stray).unwrap();
    }
    sandbox.json(3, "verify s");
    sandbox.assert_decodes();
    sandbox.json(0, "repair s");
    sandbox.json(0, "verify s");
    assert_eq!(sandbox.snapshot().len(), 7);
}

#[test]
fn wrong_bytes_at_different_offsets_are_corrected() {
    let mut random = fastrand::Rng::with_seed(1);
    for profile in [
        "rs k=4 m=2",
        "clay k=4 m=2",
        "long k=4 m=2",
        "shift k=4 m=2",
        "rs-tower k=2 m=2",
        "product-matrix k=3 m=3",
    ] {
        let code = regrow::Code::new(profile).unwrap();
        let block_bytes = 500 * code.sub_chunks();
        let bytes = block_bytes * code.data_shards() as u64;
        // Every block is hit, at offsets that share no column.
        assert_survives(profile, bytes, |sandbox| {
            for shard in 0..code.shards() {
                for offset in [shard as u64, 100 + 50 * shard as u64] {
                    sandbox.flip(shard, random.u64(..code.sub_chunks()) * 500 + offset);
                }
            }
        });
    }
}

#[test]
fn wrong_bytes_are_corrected_in_one_column_and_beside_other_damage() {
    assert_survives("clay k=4 m=2", 4 * 8 * 100, |sandbox| {
        (0..3).for_each(|shard| sandbox.flip(shard, 100 * shard as u64));
    });
    assert_survives("rs k=4 m=3", 4 * BLOCK_BYTES + 5000, |sandbox| {
        sandbox.lose(0);
        for shard in 1..5 {
            let start = 200_000 * shard as u64;
            (start..start + 512).for_each(|offset| sandbox.flip(shard, offset));
        }
    });
}

#[test]
fn too_many_wrong_bytes_at_the_same_offsets_are_never_passed_off_as_right() {
    let sandbox = Sandbox::with_store(5000, "rs k=4 m=2");
    for shard in 0..3 {
        (0..20).for_each(|offset| sandbox.flip(shard, offset));
    }
    let before = sandbox.snapshot();
    sandbox.json(4, "verify s");
    sandbox.fails(4, "decode s out", "(0, 1, 2)");
    sandbox.fails(4, "repair s", "(0, 1, 2)");
    assert_eq!(sandbox.snapshot(), before);
}
