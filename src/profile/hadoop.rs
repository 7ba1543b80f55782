//! Hadoop's and Ozone's policies, such as `RS-6-3-1024k`: a codec, k, m and a cell size.

use super::lexer::syntax;
use super::settings::{Pair, fold, is_digits, unsupported};
use crate::base::ProfileError;
use crate::base::memory::Vec;

/// If `text` is a policy as `hdfs ec -listPolicies` or Ozone describes it: the names that it gives
/// or spells out, which must then agree.
pub(super) fn names(text: &str) -> Result<Option<String>, ProfileError> {
    let lines = text.lines().filter_map(|line| line.split('#').next());
    let text = lines.collect::<Vec<_>>().join(" ");
    let marks = ["[Name=", "ECSchema=[", "ECReplicationConfig{", "EC{"];
    if !marks.iter().any(|mark| text.contains(mark)) {
        return Ok(None);
    }
    if marks.iter().any(|mark| text.matches(mark).count() > 1) {
        return Err(syntax(&text, "it lists several policies; give one"));
    }
    let mut names = Vec::new();
    let mut schema = [None; 3];
    for word in text.split(|c: char| c.is_whitespace() || ",[]{}\"'`\u{feff}".contains(c)) {
        match word.split_once('=') {
            Some(("Name", name)) => names.push(name.to_owned()),
            Some(("Codec" | "codec", codec)) => schema[0] = Some(codec),
            Some(("numDataUnits" | "data", k)) => schema[1] = Some(k),
            Some(("numParityUnits" | "parity", m)) => schema[2] = Some(m),
            Some(("CellSize" | "ecChunkSize" | "Id" | "State", _) | (_, "")) => {}
            None if ["", "Erasure", "Coding", "Policies:", "EC"].contains(&word) => {}
            None if word.ends_with("ECReplicationConfig") => {}
            _ => names.push(word.to_owned()),
        }
    }
    match schema {
        [Some(codec), Some(k), Some(m)] => names.push(format!("{codec}-{k}-{m}")),
        [None, None, None] => {}
        _ => return Err(syntax(&text, "the policy's schema is cut short")),
    }
    Ok(Some(names.join(" ")))
}

/// If `word` is a policy name, adds the pairs that give its bytes and returns true.
pub(super) fn translate(word: &str, pairs: &mut Vec<Pair>) -> Result<bool, ProfileError> {
    let name = fold(word);
    let mut parts: Vec<&str> = name.split('_').collect();
    // The cell size says how a file is cut into stripes, which is the caller's business.
    let has_three_numbers = parts.iter().filter(|part| is_digits(part)).count() == 3;
    let is_cell_size = |last: &&str| {
        let in_unit = |unit: &&str| last.strip_suffix(unit).is_some_and(is_digits);
        (has_three_numbers && is_digits(last)) || ["k", "kb", "m", "mb"].iter().any(in_unit)
    };
    if parts.last().is_some_and(is_cell_size) {
        parts.pop();
    }
    let [codec @ .., k, m] = &parts[..] else {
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
        pairs.push((key.to_owned(), value.to_owned()));
    }
    Ok(true)
}
