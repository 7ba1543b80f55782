//! Encoding, repairing, decoding and verifying, with shards lost and damaged.

use std::fs;

use serde_json::json;

use crate::sandbox::{BLOCK_BYTES, Sandbox};

const SMALL: &str = "clay k=2 m=2";
/// Three stripes of `SMALL`, the last one ragged.
const THREE_STRIPES: u64 = 4 * BLOCK_BYTES + 1001;

#[test]
fn files_of_any_length_survive_losing_m_shards() {
    for (profile, bytes) in [
        (SMALL, 0),
        (SMALL, 1),
        (SMALL, 2 * BLOCK_BYTES),
        (SMALL, 2 * BLOCK_BYTES + 1),
        ("RS-6-3-1024k", 100_003),
        ("product-matrix k=4 m=3", 100_003),
        ("rs-tower k=2 m=2", 10_007),
    ] {
        let sandbox = Sandbox::with_store(bytes, profile);
        let before = sandbox.snapshot();
        sandbox.lose(0);
        sandbox.lose(3);
        sandbox.assert_decodes();
        assert_eq!(
            sandbox.json(3, "verify s")["bad_shards"][1]["state"],
            "missing"
        );
        assert_eq!(
            sandbox.json(0, "repair s")["repaired_shards"],
            json!([0, 3])
        );
        assert_eq!(sandbox.snapshot(), before, "{profile}, {bytes} bytes");
        assert_eq!(sandbox.json(0, "verify s")["status"], "ok");
        assert_eq!(sandbox.json(0, "repair s")["repaired_shards"], json!([]));
    }
}

#[test]
fn a_missing_shard_is_rebuilt_from_the_planned_ranges_alone() {
    let (profile, block_bytes) = ("clay k=10 m=4", 65_536);
    let sandbox = Sandbox::with_store(10 * block_bytes, profile);
    let before = sandbox.snapshot();
    let plan = regrow::Code::new(profile)
        .unwrap()
        .plan(&regrow::Request::new([3]))
        .unwrap();
    for shard in (0..14).filter(|&shard| shard != 3) {
        let stored = fs::read(sandbox.shard(shard)).unwrap();
        let mut kept = stored.clone();
        kept[..block_bytes as usize].fill(0);
        for range in plan
            .ranges(shard, regrow::Window::whole(block_bytes))
            .unwrap()
        {
            let range = range.start as usize..range.end as usize;
            kept[range.clone()].copy_from_slice(&stored[range]);
        }
        fs::write(sandbox.shard(shard), kept).unwrap();
    }
    sandbox.lose(3);
    let report = sandbox.json(0, "repair s");
    assert_eq!(sandbox.snapshot()["shard-03"], before["shard-03"]);
    assert_eq!(report["sent_bytes"], block_bytes * 13 / 4);
    assert_eq!(report["read_bytes"], block_bytes * 13 / 4 + 15 * 8);
    assert_eq!(report["scanned"], false);
}

#[test]
fn a_damaged_helper_is_planned_round_and_mended() {
    let sandbox = Sandbox::with_store(THREE_STRIPES, SMALL);
    let before = sandbox.snapshot();
    sandbox.lose(0);
    for sub_chunk in 0..4 {
        sandbox.flip(2, BLOCK_BYTES + sub_chunk * BLOCK_BYTES / 4);
    }
    assert_eq!(
        sandbox.json(0, "repair s")["repaired_shards"],
        json!([0, 2])
    );
    assert_eq!(sandbox.snapshot(), before);
}

#[test]
fn damage_to_every_shard_is_mended_if_each_stripe_has_enough() {
    let sandbox = Sandbox::with_store(THREE_STRIPES, SMALL);
    let before = sandbox.snapshot();
    let length = fs::metadata(sandbox.shard(0)).unwrap().len();
    for (shard, offset) in [
        (0, 5),
        (1, 6),
        (2, BLOCK_BYTES),
        (3, 2 * BLOCK_BYTES),
        (0, length - 1),
    ] {
        sandbox.flip(shard, offset);
    }
    let report = sandbox.json(3, "verify s");
    assert_eq!(report["bad_shards"].as_array().unwrap().len(), 4);
    assert_eq!(report["bad_shards"][0]["damaged_stripe_count"], 2);
    sandbox.assert_decodes();
    sandbox.json(0, "repair s");
    assert_eq!(sandbox.snapshot(), before);

    // More than m shards have the wrong length, but their blocks are still good.
    for (shard, bytes) in [(0, length - 50), (1, length + 1), (2, BLOCK_BYTES)] {
        let file = fs::File::options().write(true).open(sandbox.shard(shard));
        file.unwrap().set_len(bytes).unwrap();
    }
    sandbox.json(0, "repair s");
    sandbox.discard_kept(&["shard-01.1"]);
    assert_eq!(sandbox.snapshot(), before);
}

#[test]
fn swapped_shards_and_those_of_another_store_are_noticed() {
    let sandbox = Sandbox::with_store(5000, SMALL);
    let before = sandbox.snapshot();
    let other = Sandbox::with_store(4999, SMALL);
    fs::copy(other.shard(0), sandbox.shard(0)).unwrap();
    fs::copy(sandbox.shard(2), sandbox.shard(1)).unwrap();
    sandbox.assert_decodes();
    assert_eq!(
        sandbox.json(0, "repair s")["repaired_shards"],
        json!([0, 1])
    );
    sandbox.discard_kept(&["shard-00.1"]);
    assert_eq!(sandbox.snapshot(), before);
}

#[test]
fn too_much_damage_is_reported_and_changes_nothing() {
    let sandbox = Sandbox::with_store(THREE_STRIPES, SMALL);
    sandbox.lose(0);
    sandbox.flip(1, BLOCK_BYTES);
    sandbox.flip(3, BLOCK_BYTES + 9);
    let before = sandbox.snapshot();
    assert_eq!(sandbox.json(4, "verify s")["unrecoverable_stripe_count"], 1);
    sandbox.fails(4, "repair s", "stripe 1");
    sandbox.fails(4, "decode s in --force", "(0, 1, 3)");
    assert_eq!(sandbox.snapshot(), before);
    assert!(fs::read(sandbox.path("in")).unwrap() == sandbox.input);
}

#[test]
fn a_manifest_with_more_than_one_wrong_byte_is_refused() {
    let sandbox = Sandbox::with_store(5000, SMALL);
    let path = sandbox.path("s/manifest.json");
    let text = fs::read_to_string(&path).unwrap();
    for (old, new, cause) in [
        ("5000,", "5011,", "checksum"),
        ("k=2 m=2", "k=3 m=1", "checksum"),
        ("1048576", "524288", "checksum"),
        ("\"version\": 1", "\"version\": 2, \"new\": 0", "version 2"),
        ("{", "{\"shards\": [\"../in\"],", "unknown field"),
        ("\"\n}", "", "damaged"),
    ] {
        fs::write(&path, text.replace(old, new)).unwrap();
        sandbox.fails(5, "repair s", cause);
    }
    fs::remove_file(path).unwrap();
    sandbox.fails(5, "verify s", "manifest.json");
}

#[test]
fn the_stored_format_is_frozen() {
    let sandbox = Sandbox::new(0);
    let input: Vec<u8> = (0..THREE_STRIPES)
        .map(|index| (index % 251) as u8)
        .collect();
    fs::write(sandbox.path("in"), input).unwrap();
    sandbox.json(0, "encode - s --profile 'Clay, K=2, M=2' < in");
    let hashes: Vec<u64> = sandbox.snapshot().into_values().collect();
    assert_eq!(
        hashes,
        [
            6223751430768486583,
            15851958481773797762,
            1590854347595405468,
            3742971810862499314,
            11721622980001166747
        ]
    );
}

#[test]
fn a_store_of_the_first_format_still_opens() {
    let mut sandbox = Sandbox::new(0);
    let numbers: String = (1..=300).map(|number| format!("{number}\n")).collect();
    sandbox.input = numbers.into_bytes();
    fs::create_dir(sandbox.path("s")).unwrap();
    for entry in fs::read_dir(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/frozen/v1-store"
    ))
    .unwrap()
    {
        let entry = entry.unwrap();
        fs::copy(entry.path(), sandbox.path("s").join(entry.file_name())).unwrap();
    }
    let before = sandbox.snapshot();
    sandbox.lose(1);
    sandbox.json(0, "repair s");
    assert_eq!(sandbox.snapshot(), before);
    sandbox.assert_decodes();
}
