//! A matrix that the profile spells out: reading it, and finding out what code it gives.

use super::matrices::Grs;
use crate::base::memory::{Vec, list};
use crate::base::{Error, Result};
use crate::codes::toolkit::subsets::{any_subset, binomial};
use crate::field::gf256::{div, mul, product};
use crate::linear::Matrix;

/// So many keep the canonical profile within a profile's length.
const MAX_COEFFICIENTS: u64 = 1800;
/// Trying this many losses takes under a second.
const MAX_LOSSES: usize = 250_000;

/// The checks for `rows`, which has `k` bytes in hexadecimal for each parity shard, between dashes.
pub(super) fn checks(rows: &str, k: usize, m: usize) -> Result<Matrix> {
    let what = "coefficients (k x m) of a custom matrix";
    Error::check_limit(what, (k * m) as u64, MAX_COEFFICIENTS)?;
    let refuse = |reason: String| Err(Error::invalid("rows", rows, reason));
    let words: Vec<&str> = rows.split('-').collect();
    if words.len() != m {
        let count = words.len();
        return refuse(format!(
            "m={m} needs {m} rows with - between them, and it has {count}"
        ));
    }
    let mut parity = Vec::new();
    for word in words {
        let digits = word.chars().map(|digit| digit.to_digit(16));
        let digits: Option<Vec<u32>> = digits.collect();
        let Some(digits) = digits.filter(|digits| digits.len() == 2 * k) else {
            let needed = 2 * k;
            return refuse(format!(
                "k={k} needs {needed} hexadecimal digits in each row, unlike {word:?}"
            ));
        };
        parity.extend(digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8));
    }
    Ok(Matrix::from_fn(m, k + m, |row, shard| match shard < k {
        true => parity[row * k + shard],
        false => u8::from(shard == k + row),
    }))
}

/// The points and weights, if the parity rows are a Cauchy matrix with scaled rows and columns.
///
/// Any three points can be chosen, so the first two parity shards get infinity and 0. Check 0 over
/// check `i` is then linear in a data shard's point, with its root at parity shard `i`'s.
pub(super) fn grs(checks: &Matrix, k: usize, m: usize) -> Option<Grs> {
    if k < 2 || m < 2 || (0..m).any(|row| checks.row(row)[..k].contains(&0)) {
        return None;
    }
    let ratio = |row: usize, shard: usize| div(checks[(0, shard)], checks[(row, shard)]);
    let data: Vec<u8> = (0..k).map(|shard| ratio(1, shard)).collect();
    let (mut slopes, mut roots) = (Vec::new(), Vec::new());
    for row in 1..m {
        let rise = ratio(row, 0) ^ ratio(row, 1);
        let slope = (rise != 0 && data[0] != data[1]).then(|| div(rise, data[0] ^ data[1]))?;
        let root = data[0] ^ div(ratio(row, 0), slope);
        if (0..k).any(|shard| ratio(row, shard) != mul(slope, data[shard] ^ root)) {
            return None;
        }
        slopes.push(slope);
        roots.push(root);
    }
    let mut points: Vec<Option<u8>> = data.iter().map(|&x| Some(x)).collect();
    points.push(None);
    points.extend(roots.iter().map(|&x| Some(x)));
    if (1..k + m).any(|shard| points[..shard].contains(&points[shard])) {
        return None;
    }
    let vanishing = |x: u8| product(roots.iter().map(|root| x ^ root).filter(|&term| term != 0));
    let mut weights = list![1; k + m];
    for (shard, &x) in data.iter().enumerate() {
        weights[shard] = div(checks[(0, shard)], vanishing(x));
    }
    for (row, (&slope, &root)) in slopes.iter().zip(&roots).enumerate() {
        weights[k + 1 + row] = div(slope, vanishing(root));
    }
    Some(Grs { points, weights })
}

/// Why the code is not known to survive every loss of `m` shards, if it is not.
pub(super) fn flaw(checks: &Matrix, k: usize, m: usize) -> Option<String> {
    if binomial(k + m, m) > MAX_LOSSES {
        return Some(format!(
            "it cannot be checked: it is no Reed-Solomon matrix, and has more than {MAX_LOSSES} \
             losses of {m} shards to try"
        ));
    }
    let mut flaw = None;
    any_subset(k + m, m, |lost| {
        let (data, parity) = lost.split_at(lost.partition_point(|&shard| shard < k));
        let rows: Vec<usize> = (0..m).filter(|row| !parity.contains(&(k + row))).collect();
        let minor = Matrix::from_fn(data.len(), data.len(), |row, at| {
            checks[(rows[row], data[at])]
        });
        if !minor.has_full_column_rank() {
            flaw = Some(format!(
                "it is not MDS: the loss of shards {lost:?} cannot be recovered"
            ));
        }
        flaw.is_some()
    });
    flaw
}
