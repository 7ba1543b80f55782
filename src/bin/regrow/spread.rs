//! How many of a store's folders may be lost.

use std::cmp::Reverse;
use std::fmt;

use anyhow::Result;
use regrow::{Code, ErrorKind, Request, Strategy};
use serde::Serialize;

/// Past this many sets of folders, the count that has been proved stands.
const MAX_TRIALS: usize = 20_000;

/// Whether the other shards determine these. Counting would not do for a code that is not MDS.
pub fn can_recover(code: &Code, lost: &[usize]) -> Result<bool> {
    if lost.is_empty() || lost.len() > code.parity_shards() || code.capabilities().is_mds {
        return Ok(lost.len() <= code.parity_shards());
    }
    let request = Request::new(lost.iter().copied()).strategy(Strategy::PlainDecoding);
    match code.plan(&request) {
        Ok(_) => Ok(true),
        Err(error) if error.kind() == ErrorKind::Unrecoverable => Ok(false),
        Err(error) => Err(error.into()),
    }
}

#[derive(Default, Serialize)]
pub struct Spread {
    #[serde(skip)]
    dir_count: usize,
    /// How many of the folders may be lost, whichever they are.
    spare_dir_count: usize,
}

impl Spread {
    /// `held` lists the sound shards of each folder. So many of the folders have a manifest.
    pub fn of(code: &Code, mut held: Vec<Vec<usize>>, manifest_count: usize) -> Result<Self> {
        // The fullest come first, since their loss is the likeliest to be too much.
        held.sort_by_key(|shards| Reverse(shards.len()));
        let (mut spare_dir_count, mut trials) = (0, 0..MAX_TRIALS);
        while spare_dir_count + 1 < manifest_count
            && survives(
                code,
                &held,
                &mut Vec::new(),
                spare_dir_count + 1,
                &mut trials,
            )?
        {
            spare_dir_count += 1;
        }
        Ok(Self {
            dir_count: held.len(),
            spare_dir_count,
        })
    }
}

/// Whether the file survives the loss of the folders in `gone` and of any `more` later ones.
fn survives(
    code: &Code,
    held: &[Vec<usize>],
    gone: &mut Vec<usize>,
    more: usize,
    trials: &mut impl Iterator,
) -> Result<bool> {
    let mut is_left = vec![false; code.shards()];
    for folder in (0..held.len()).filter(|folder| !gone.contains(folder)) {
        held[folder].iter().for_each(|&shard| is_left[shard] = true);
    }
    let lost: Vec<usize> = (0..code.shards()).filter(|&it| !is_left[it]).collect();
    let next = gone.last().map_or(0, |last| last + 1);
    let at_risk: usize = held[next..].iter().take(more).map(Vec::len).sum();
    if code.capabilities().is_mds && lost.len() + at_risk <= code.parity_shards() {
        return Ok(true);
    }
    if trials.next().is_none() || !can_recover(code, &lost)? {
        return Ok(false);
    }
    for folder in (next..held.len()).take_while(|_| more > 0) {
        gone.push(folder);
        if !survives(code, held, gone, more - 1, trials)? {
            return Ok(false);
        }
        gone.pop();
    }
    Ok(true)
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.dir_count, self.spare_dir_count) {
            (1, _) => Ok(()),
            (all, 0) => writeln!(
                f,
                "None of the {all} folders is spare: the loss of one can leave too few files."
            ),
            (all, spare) => writeln!(
                f,
                "The file survives the loss of any {spare} of the {all} folders."
            ),
        }
    }
}
