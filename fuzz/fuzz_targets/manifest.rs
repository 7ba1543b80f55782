//! Any bytes are refused, or are a manifest that is written and read back unchanged, even with one
//! digit changed. Cut short, it is never taken for another program's file.
#![no_main]

#[path = "../../src/bin/regrow/manifest.rs"]
mod manifest;

use libfuzzer_sys::fuzz_target;
use manifest::Manifest;
use serde_json::Value;

/// The same document with the checksum that its values call for.
fn with_checksum(bytes: &[u8]) -> Option<(Manifest, String)> {
    let mut json: Value = serde_json::from_slice(bytes).ok()?;
    let manifest = Manifest {
        profile: json["profile"].as_str()?.into(),
        file_bytes: json["file_bytes"].as_u64()?,
        file_checksum: u64::from_str_radix(json["file_checksum"].as_str()?, 16).ok()?,
        block_bytes: json["block_bytes"].as_u64()?,
    };
    json["checksum"] = format!("{:016x}", manifest.checksum()).into();
    Some((manifest, json.to_string()))
}

fn parse(bytes: &[u8]) -> Option<Manifest> {
    let manifest = Manifest::parse(bytes)
        .inspect_err(|error| assert!(!error.to_string().is_empty()))
        .ok()?;
    assert!(manifest.block_bytes > 0 && manifest.file_bytes <= 1 << 52);
    let mut text = manifest.to_json().unwrap().into_bytes();
    assert_eq!(Manifest::parse(&text).unwrap(), manifest);
    let at = manifest.checksum() as usize % text.len();
    assert!(!Manifest::parse(&text[..at]).is_err_and(|error| error.is_other_json()));
    // The search is slow in a long text.
    if text.len() < 300 && text[at].is_ascii_digit() {
        text[at] ^= 1;
        assert_eq!(Manifest::correct(&text).unwrap(), manifest);
    }
    Some(manifest)
}

fuzz_target!(|bytes: &[u8]| {
    parse(bytes);
    if let Some((expected, text)) = with_checksum(bytes)
        && let Some(manifest) = parse(text.as_bytes())
    {
        assert_eq!(manifest, expected);
    }
});
