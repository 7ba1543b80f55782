//! regrow stores the bytes that Ceph, Hadoop, zfec and Swift stored.
//!
//! The recorded SHA-256 sums are in `$REGROW_SHARED/vectors`.

use anyhow::{Context, Result};
use regrow::Code;
use regrow_peers::stripe::{self, Shards};
use serde_json::Value;
use sha2::{Digest, Sha256};
use sha3::Shake256;
use sha3::digest::ExtendableOutput;
use std::path::Path;

fn load(name: &str) -> Result<Vec<Value>> {
    let folder = std::env::var_os("REGROW_SHARED")
        .with_context(|| format!("set REGROW_SHARED to the folder that holds vectors/{name}"))?;
    let path = Path::new(&folder).join("vectors").join(name);
    let text = std::fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let mut file: Value = serde_json::from_slice(&text)?;
    Ok(serde_json::from_value(file["vectors"].take())?)
}

fn text<'a>(vector: &'a Value, key: &str) -> &'a str {
    vector[key]
        .as_str()
        .unwrap_or_else(|| panic!("no text {key} in {vector}"))
}

fn number(vector: &Value, key: &str) -> usize {
    vector[key]
        .as_u64()
        .unwrap_or_else(|| panic!("no number {key} in {vector}")) as usize
}

fn input(seed: &str, bytes: usize) -> Vec<u8> {
    let mut input = vec![0; bytes];
    Shake256::digest_xof(seed, &mut input);
    input
}

fn split(bytes: &[u8], shard_bytes: usize) -> Shards {
    bytes.chunks(shard_bytes).map(<[u8]>::to_vec).collect()
}

fn sums(shards: &[Vec<u8>]) -> Value {
    shards
        .iter()
        .map(|shard| format!("{:x}", Sha256::digest(shard)))
        .collect()
}

#[test]
#[ignore = "needs REGROW_SHARED"]
fn chunks_equal_cephs() -> Result<()> {
    let vectors = load("ceph.json")?;
    assert!(!vectors.is_empty());

    for vector in &vectors {
        let profile = text(vector, "profile");
        let code = Code::new(profile)?;
        let shard_bytes = number(vector, "stripe_unit");
        let stripe_bytes = code.data_shards() * shard_bytes;
        let mut object = input("ceph-ec-vectors-1", number(vector, "input_length"));
        object.resize(object.len().next_multiple_of(stripe_bytes), 0);

        // Ceph encodes each stripe alone, and a chunk joins one shard of every stripe.
        let mut chunks = vec![Vec::new(); code.shards()];
        for bytes in object.chunks(stripe_bytes) {
            let data = split(bytes, shard_bytes);
            let parity = stripe::parity(&code, &data)?;
            for (chunk, shard) in chunks.iter_mut().zip(data.iter().chain(&parity)) {
                chunk.extend_from_slice(shard);
            }
        }
        assert_eq!(sums(&chunks), vector["sha256"], "{profile}");
    }
    Ok(())
}

#[test]
#[ignore = "needs REGROW_SHARED"]
fn parity_equals_hadoops_and_others() -> Result<()> {
    const SHARD_BYTES: usize = 4096;
    for (file, key, seed) in [
        ("hadoop.json", "policy", "hadoop-ec-vectors-1"),
        ("others.json", "profile", "other-ec-vectors-1"),
    ] {
        let vectors = load(file)?;
        assert!(!vectors.is_empty());
        for vector in &vectors {
            let code = Code::new(text(vector, key))?;
            let bytes = input(seed, code.data_shards() * SHARD_BYTES);
            let parity = stripe::parity(&code, &split(&bytes, SHARD_BYTES))?;
            assert_eq!(sums(&parity), vector["parity_sha256"], "{code:?}");
        }
    }
    Ok(())
}
