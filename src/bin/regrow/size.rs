//! Sizes as people type them.

const PREFIXES: &str = "kmgt";

/// Reads `4096`, `4K`, `4KiB` (all the same), `1.5M` or `4kB` (4,000).
pub fn parse(text: &str) -> Result<u64, String> {
    let text = text.trim().to_ascii_lowercase();
    let (number, suffix) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let wrong = || "expected a size in bytes, such as 4096, 4KiB or 1.5M".to_string();
    let unit = unit(suffix).ok_or_else(wrong)?;
    let (whole, fraction) = number.trim().split_once('.').unwrap_or((number.trim(), ""));
    let digits: u64 = format!("{whole}{fraction}").parse().map_err(|_| wrong())?;
    let scale = 10_u128
        .checked_pow(fraction.len() as u32)
        .ok_or_else(wrong)?;
    u64::try_from((u128::from(digits) * unit).div_ceil(scale))
        .map_err(|_| "the size is too large".into())
}

/// As [`parse`], but not 0.
pub fn parse_positive(text: &str) -> Result<u64, String> {
    Some(parse(text)?)
        .filter(|&bytes| bytes > 0)
        .ok_or("the size must be above 0".into())
}

fn unit(suffix: &str) -> Option<u128> {
    if matches!(suffix, "" | "b") {
        return Some(1);
    }
    let (prefix, rest) = suffix.split_at_checked(1)?;
    let base: u128 = match rest {
        "" | "i" | "ib" => 1024,
        "b" => 1000,
        _ => return None,
    };
    Some(base.pow(PREFIXES.find(prefix)? as u32 + 1))
}
