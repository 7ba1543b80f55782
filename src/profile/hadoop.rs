//! Hadoop's policy names, such as `RS-6-3-1024k`: a codec, k, m and a cell size.

use super::ProfileError;
use super::settings::{Settings, fold, is_digits, unsupported};

/// If `word` is a policy name, adds the settings that give its bytes and returns true.
pub(super) fn translate(word: &str, settings: &mut Settings) -> Result<bool, ProfileError> {
    let name = fold(word);
    let mut parts: Vec<&str> = name.split('_').collect();
    // The cell size says how a file is cut into stripes, which is the caller's business.
    parts.pop_if(|last| last.strip_suffix('k').is_some_and(is_digits));
    let [codec @ .., k, m] = parts.as_slice() else {
        return Ok(false);
    };
    if !is_digits(k) || !is_digits(m) {
        return Ok(false);
    }
    let matrix = match codec {
        ["rs"] => "cauchy",
        // The first parity row of this matrix is all ones.
        ["xor"] if m.parse() == Ok(1) => "isal-vandermonde",
        ["xor"] => return Err(unsupported(word, "XOR has exactly one parity shard")),
        ["rs", "legacy"] => {
            return Err(unsupported(
                word,
                "RS-LEGACY has a matrix of its own; Hadoop's RS and XOR policies are supported",
            ));
        }
        _ => return Ok(false),
    };
    for (key, value) in [("code", "rs"), ("k", k), ("m", m), ("matrix", matrix)] {
        settings.set(key, value)?;
    }
    Ok(true)
}
