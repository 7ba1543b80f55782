//! Holds every row of `coefficients.txt` to the bytes that it gave when it was added.

use std::io::Write;

use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::table::{TableRow, rows};
use super::{TABLE, recorded, replay};
use crate::api::{Code, Context};

const PINS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/frozen/coefficients.txt");

/// The hash of a stripe with 2 bytes in each sub-chunk.
fn shards_hash(profile: &str) -> u128 {
    let code = Code::new(profile).unwrap();
    let mut shards = vec![vec![0; 2 * code.sub_chunks() as usize]; code.shards()];
    let (data, parity) = shards.split_at_mut(code.data_shards());
    for (byte, index) in data.iter_mut().flatten().zip(0u64..) {
        *byte = xxh3_64(&index.to_le_bytes()) as u8;
    }
    code.encode(&mut Context::new(), data, parity).unwrap();
    xxh3_128(&shards.concat())
}

/// The row's name, its longest code and the hash of that code's shards. A row that ends too soon
/// to give any code has the hash of its coefficients.
fn pin(row: &TableRow) -> String {
    let name = row.sequence.name();
    match row.longest_profile() {
        Some(profile) => format!("{name}: {profile}: {:032x}", shards_hash(&profile)),
        None => {
            let chosen = replay(&*row.sequence, &recorded(&name).0);
            let coefficients: Vec<u8> = chosen.into_iter().flatten().collect();
            format!("{name}: no code: {:032x}", xxh3_128(&coefficients))
        }
    }
}

fn name(line: &str) -> &str {
    line.split_once(':').unwrap().0
}

/// With `REGROW_FREEZE=1`, this adds the pins that are missing and changes no other.
#[test]
fn every_row_gives_the_same_shards_as_ever() {
    let (pinned, rows) = (std::fs::read_to_string(PINS).unwrap(), rows());
    let pin_of = |line| {
        let row = rows.iter().find(|row| row.sequence.name() == name(line));
        pin(row.unwrap_or_else(|| panic!("no family lists {line}")))
    };
    for known in pinned.lines() {
        assert_eq!(pin_of(known), known);
    }
    for line in TABLE.lines() {
        if !pinned.lines().any(|known| name(known) == name(line)) {
            let may_add = std::env::var_os("REGROW_FREEZE").is_some();
            assert!(may_add, "{line} is not pinned: run with REGROW_FREEZE=1");
            let mut file = std::fs::File::options().append(true).open(PINS).unwrap();
            writeln!(file, "{}", pin_of(line)).unwrap();
        }
    }
}
