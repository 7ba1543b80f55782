//! Decoding into a pipe, and what is left of a file that has lost data.

use std::fs;

use serde_json::json;

use crate::sandbox::{BLOCK_BYTES, Sandbox};

#[test]
fn standard_output_gets_the_file_and_nothing_else() {
    let sandbox = Sandbox::with_store(2 * BLOCK_BYTES + 77, "rs k=2 m=1");
    sandbox.lose(1);
    let output = sandbox.shell("\"$0\" decode s -");
    assert!(output.status.success() && output.stdout == sandbox.input);
    assert!(String::from_utf8_lossy(&output.stderr).contains("shards: 1."));
    sandbox.fails(2, "decode s -", "standard output");
    let output = sandbox.shell("\"$0\" decode s - > /dev/full");
    assert_eq!(output.status.code(), Some(1));
}

#[test]
fn all_that_is_sound_is_salvaged() {
    let sandbox = Sandbox::with_store(6 * BLOCK_BYTES + 3000, "rs k=3 m=1");
    assert_eq!(
        sandbox.json(0, "decode s whole --salvage")["holes"],
        json!([])
    );
    sandbox.lose(1);
    sandbox.flip(2, 9);
    sandbox.flip(3, 2 * BLOCK_BYTES);
    sandbox.fails(4, "decode s out", "stripe 0");
    assert!(!sandbox.path("out").exists());

    let holes = [
        (BLOCK_BYTES, 2 * BLOCK_BYTES),
        (6 * BLOCK_BYTES + 1000, 1000),
    ];
    let mut expected = sandbox.input.clone();
    for (offset, bytes) in holes {
        expected[offset as usize..][..bytes as usize].fill(0);
    }
    assert_eq!(
        sandbox.json(4, "decode s out --salvage")["holes"],
        json!(holes.map(|(offset, bytes)| json!({"offset": offset, "bytes": bytes})))
    );
    assert!(fs::read(sandbox.path("out")).unwrap() == expected);

    let output = sandbox.shell("\"$0\" decode s - --salvage");
    assert!(output.status.code() == Some(4) && output.stdout == expected);
    assert!(String::from_utf8_lossy(&output.stderr).contains("1000 bytes at offset 6292456"));
}
