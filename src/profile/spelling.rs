//! Whether a key looks like a slip for another.

use crate::base::memory::Vec;

/// Whether `typed` differs from `key` only in case, punctuation or a doubled letter; or, if `key`
/// is a whole word, by two edits, by an affix or by being cut short.
pub(super) fn resembles(typed: &str, key: &str) -> bool {
    let (typed, key) = (letters(typed), letters(key));
    if typed == key {
        return true;
    }
    let holds = |long: &[u8], short: &[u8]| {
        short.len() >= 3 && (long.starts_with(short) || long.ends_with(short))
    };
    key.len() > 3 && (holds(&typed, &key) || holds(&key, &typed) || edits(&typed, &key) <= 2)
}

fn letters(word: &str) -> Vec<u8> {
    let mut letters: Vec<u8> = word.to_ascii_lowercase().bytes().collect();
    letters.retain(u8::is_ascii_alphanumeric);
    letters.dedup();
    letters
}

/// Levenshtein's distance.
fn edits(from: &[u8], to: &[u8]) -> usize {
    let mut row: Vec<usize> = (0..=to.len()).collect();
    for letter in from {
        let mut diagonal = row[0];
        row[0] += 1;
        for (at, other) in to.iter().enumerate() {
            let replaced = diagonal + usize::from(letter != other);
            diagonal = row[at + 1];
            row[at + 1] = replaced.min(diagonal + 1).min(row[at] + 1);
        }
    }
    row[to.len()]
}
