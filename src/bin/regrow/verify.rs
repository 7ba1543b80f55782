//! `regrow verify`: every byte of a store is checked, and nothing is written.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use regrow::{ErrorKind, Request, Strategy};
use serde::Serialize;

use crate::folders::shard_name;
use crate::layout::is_dear_to_solve;
use crate::output;
use crate::rescue::rescue;
use crate::status::Status;
use crate::store::Store;

#[derive(clap::Args)]
pub struct Arguments {
    /// The store's folders, in any order, which are only read
    #[arg(required = true, value_name = "DIR")]
    dirs: Vec<PathBuf>,
}

#[derive(Serialize)]
pub struct Report {
    pub status: Status,
    profile: String,
    file_bytes: u64,
    shard_count: usize,
    stripe_count: u64,
    unrecoverable_stripe_count: u64,
    read_bytes: u64,
    bad_shards: Vec<BadShard>,
    /// The copies of the manifest that are missing or damaged.
    bad_manifests: Vec<String>,
}

#[derive(Serialize)]
struct BadShard {
    shard: usize,
    state: &'static str,
    damaged_stripe_count: u64,
    detail: String,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let store = Store::open(&arguments.dirs)?;
    let shards = store.code.shards();
    let progress = output::progress("verifying", Some(store.file_bytes()));
    let (mut blocks, mut damage) = (vec![Vec::new(); shards], vec![0; shards]);
    let (mut latest, mut unrecoverable_stripe_count) = ((Vec::new(), true), 0);
    let mut recoverable = |lost: &[usize]| -> Result<bool> {
        if lost.len() > store.code.parity_shards() {
            return Ok(false);
        }
        if latest.0 != lost {
            latest = (lost.into(), can_recover(&store, lost)?);
        }
        Ok(latest.1)
    };
    let mut misnamed = BTreeMap::new();
    store.check_readable()?;
    for stripe in store.stripes() {
        let findings = store.check(stripe, &mut blocks);
        store.check_readable()?;
        for shard in findings.damaged {
            damage[shard] += 1;
        }
        let mut lost = findings.bad_blocks;
        if is_dear_to_solve(&store.code) && (1..=store.code.parity_shards()).contains(&lost.len()) {
            blocks.fill(Vec::new());
            if !recoverable(&lost)? {
                lost = store.check(stripe, &mut blocks).bad_blocks;
            }
        }
        if let Some(row) = findings.row
            && !recoverable(&lost)?
        {
            misnamed.extend(rescue(&store, stripe, &row, &mut blocks, &mut lost)?);
        }
        unrecoverable_stripe_count += u64::from(!recoverable(&lost)?);
        progress.inc(stripe.data_bytes as u64);
    }
    if let Some(error) = store
        .read_failure()
        .filter(|_| unrecoverable_stripe_count > 0)
    {
        return Err(error);
    }

    let plainly_lost = store.plainly_lost();
    let describe = |(shard, damaged_stripe_count): (usize, u64)| {
        let (state, detail) = match store.absence(shard) {
            Some(error) => ("missing", error.to_string()),
            None if misnamed.contains_key(&shard) => (
                "damaged",
                format!("it holds {}", shard_name(misnamed[&shard])),
            ),
            None if plainly_lost.contains(&shard) => (
                "damaged",
                format!("its length should be {} bytes", store.shard_file_bytes()),
            ),
            None if damaged_stripe_count > 0 => (
                "damaged",
                format!("{damaged_stripe_count} of {} stripes", store.stripe_count()),
            ),
            None => return None,
        };
        Some(BadShard {
            shard,
            state,
            damaged_stripe_count,
            detail,
        })
    };
    let bad_shards: Vec<BadShard> = damage
        .into_iter()
        .enumerate()
        .filter_map(describe)
        .collect();
    let bad_manifests = output::names(&store.folders.bad_manifests);
    Ok(Report {
        status: match (
            unrecoverable_stripe_count,
            bad_shards.len() + bad_manifests.len(),
        ) {
            (0, 0) => Status::Ok,
            (0, _) => Status::Damaged,
            _ => Status::Unrecoverable,
        },
        profile: store.code.profile().into(),
        file_bytes: store.file_bytes(),
        shard_count: shards,
        stripe_count: store.stripe_count(),
        unrecoverable_stripe_count,
        read_bytes: store.read_bytes(),
        bad_shards,
        bad_manifests,
    })
}

/// Counting the shards would not do for a code that is not MDS.
fn can_recover(store: &Store, lost: &[usize]) -> Result<bool> {
    let request = Request::new(lost.iter().copied()).strategy(Strategy::PlainDecoding);
    match store.code.plan(&request) {
        Ok(_) => Ok(true),
        Err(error) if error.kind() == ErrorKind::Unrecoverable => Ok(false),
        Err(error) => Err(error.into()),
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for bad in &self.bad_shards {
            writeln!(
                f,
                "{} is {}: {}",
                shard_name(bad.shard),
                bad.state,
                bad.detail
            )?;
        }
        for path in &self.bad_manifests {
            writeln!(f, "{path} is missing or damaged")?;
        }
        match self.status {
            Status::Ok => writeln!(f, "All {} shards are sound.", self.shard_count),
            Status::Damaged => writeln!(f, "No data is lost. Run `regrow repair --scan`."),
            _ => writeln!(
                f,
                "{} of {} stripes cannot be recovered.",
                self.unrecoverable_stripe_count, self.stripe_count
            ),
        }
    }
}
