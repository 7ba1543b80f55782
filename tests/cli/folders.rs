//! A store that is spread over several folders.

use std::fs;

use itertools::Itertools;
use serde_json::json;

use crate::sandbox::Sandbox;

const ENCODE: &str = "encode in a b c --profile 'clay k=4 m=2'";

fn spread() -> Sandbox {
    let sandbox = Sandbox::new(70_001);
    assert_eq!(sandbox.json(0, ENCODE)["spare_dir_count"], 1);
    sandbox
}

#[test]
fn any_m_shards_may_be_lost_with_their_folders() {
    let sandbox = Sandbox::new(70_001);
    let report = sandbox.json(0, "encode in 0 1 2 3 4 -p 'rs k=3 m=2'");
    assert_eq!(report["spare_dir_count"], 2);
    let everything = || {
        sandbox
            .shell("cksum [0-4]/* | cut -d ' ' -f 1 | sort")
            .stdout
    };
    let before = everything();
    for lost in (0..5).combinations(2) {
        for folder in &lost {
            fs::remove_dir_all(sandbox.path(&folder.to_string())).unwrap();
        }
        let left = (0..5).rev().filter(|it| !lost.contains(it)).join(" ");
        assert!(sandbox.shell(&format!("\"$0\" decode {left} -")).stdout == sandbox.input);
        let report = sandbox.json(3, "verify 3 1 4 0 2");
        assert_eq!(report["bad_manifests"].as_array().unwrap().len(), 2);
        sandbox.json(0, "repair 2 4 1 3 0");
        sandbox.json(0, "verify 0 1 2 3 4");
        assert_eq!(everything(), before);
        let count = |it: usize| fs::read_dir(sandbox.path(&it.to_string())).unwrap().count();
        assert!((0..5).all(|folder| count(folder) == 2));
    }
}

#[test]
fn a_new_folder_takes_a_lost_ones_place() {
    let sandbox = spread();
    fs::rename(sandbox.path("b"), sandbox.path("old")).unwrap();
    assert_eq!(
        sandbox.json(0, "repair new c a")["repaired_shards"],
        json!([1, 4])
    );
    assert!(sandbox.shell("diff -r old new").status.success());
    // With the old one back, two folders hold the same shards, and one of them is cut short.
    fs::write(sandbox.path("old/shard-01"), "short").unwrap();
    sandbox.json(3, "verify old a new c");
    sandbox.json(0, "repair old a new c");
    assert!(
        sandbox
            .shell("diff -x regrow-kept old new")
            .status
            .success()
    );
}

#[test]
fn a_damaged_copy_of_the_manifest_is_mended() {
    let sandbox = spread();
    fs::write(sandbox.path("a/manifest.json"), "{").unwrap();
    fs::remove_file(sandbox.path("c/manifest.json")).unwrap();
    let bad = json!(["a/manifest.json", "c/manifest.json"]);
    assert_eq!(sandbox.json(3, "verify a b c")["bad_manifests"], bad);
    sandbox.fails(5, "verify a c", "a/manifest.json");
    assert_eq!(sandbox.json(0, "repair a b c")["repaired_manifests"], bad);
    sandbox.json(0, "decode c a out");
    sandbox.fails(1, "decode a b c c/manifest.json --force", "store's own");
}

#[test]
fn a_later_releases_manifest_is_not_written_over() {
    let sandbox = spread();
    let later = r#"{"format": "regrow-store", "version": 2}"#;
    fs::write(sandbox.path("b/manifest.json"), later).unwrap();
    let everything = || sandbox.shell("find a b c -type f | sort | xargs cksum");
    let before = everything();
    assert!(before.status.success());
    sandbox.fails(5, "repair a b c", "version 2");
    assert_eq!(everything(), before);
    sandbox.json(0, "decode a b c out");
}

#[test]
fn wrong_folders_are_refused_and_left_alone() {
    let sandbox = spread();
    sandbox.shell("echo other | \"$0\" encode - s -p 'clay k=4 m=2'");
    sandbox.fails(2, "repair a b s", "different stores");
    fs::remove_file(sandbox.path("s/manifest.json")).unwrap();
    let before = sandbox.snapshot();
    sandbox.fails(2, "repair a b s", "this store's");
    assert_eq!(sandbox.snapshot(), before);

    sandbox.fails(2, "repair a b ./a", "are the same");
    sandbox.fails(2, "encode in x x -p 'rs k=2 m=1'", "are the same");
    sandbox.fails(2, "encode in w x y z -p 'rs k=2 m=1'", "only 3 shards");
    sandbox.fails(1, "encode in x b -p 'rs k=2 m=1'", "never overwritten");
    let output = sandbox.shell("\"$0\" encode in x y -p 'rs k=4 m=1'");
    assert!(String::from_utf8_lossy(&output.stdout).contains("too few"));
}

#[test]
fn a_kill_between_the_manifests_leaves_a_store() {
    let sandbox = spread();
    let unpublish = |folder: &str| {
        let [named, draft] = ["manifest.json", ".manifest.json.regrow-partial"]
            .map(|name| sandbox.path(folder).join(name));
        fs::rename(named, draft).unwrap();
    };
    unpublish("c");
    sandbox.fails(1, "encode in c b a -p 'clay k=4 m=2'", "never overwritten");
    assert_eq!(
        sandbox.json(0, "repair a b c")["repaired_shards"],
        json!([])
    );

    // Before the first of them, it leaves none.
    ["a", "b", "c"].into_iter().for_each(unpublish);
    sandbox.json(0, ENCODE);
    sandbox.json(0, "verify a b c");
}
