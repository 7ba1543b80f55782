//! `regrow verify`: every byte of a store is checked, and nothing is written.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use crate::custody;
use crate::holdings::shard_name;
use crate::output;
use crate::rescue::rescue;
use crate::spread::{Spread, can_recover};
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
    #[serde(flatten)]
    spread: Spread,
    #[serde(skip)]
    advice: String,
}

#[derive(Serialize)]
struct BadShard {
    shard: usize,
    /// Where it is, or belongs if it is missing.
    path: String,
    state: &'static str,
    damaged_stripe_count: u64,
    detail: String,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let store = Store::open(&arguments.dirs)?;
    let shards = store.code.shards();
    let progress = output::progress("verifying", Some(store.file_bytes()));
    let (mut blocks, mut damage) = (vec![Vec::new(); shards], vec![0; store.places.len()]);
    let (mut latest, mut unrecoverable_stripe_count) = ((Vec::new(), true), 0);
    let mut recoverable = |lost: &[usize]| -> Result<bool> {
        if latest.0 != lost {
            latest = (lost.into(), can_recover(&store.code, lost)?);
        }
        Ok(latest.1)
    };
    let mut misnamed = BTreeMap::new();
    store.check_readable()?;
    for stripe in store.stripes() {
        let findings = store.check(stripe, &mut blocks)?;
        store.check_readable()?;
        for place in findings.damaged {
            damage[place] += 1;
        }
        let mut lost = findings.bad_blocks;
        if let Some(row) = findings.row
            && !recoverable(&lost)?
        {
            misnamed.extend(rescue(&store, stripe, &row, &mut blocks, &mut lost)?);
        }
        unrecoverable_stripe_count += u64::from(!recoverable(&lost)?);
        progress.inc(stripe.data_bytes as u64);
    }
    if unrecoverable_stripe_count == 0 {
        // Advice to repair is given only where a repair would take these folders.
        custody::check_folders(&store)?;
    } else if let Some(error) = store.read_failure() {
        return Err(error);
    }

    let plainly_lost = store.plainly_lost();
    let describe = |place: usize| {
        let (shard, damaged_stripe_count) = (store.places[place], damage[place]);
        let (state, detail) = match store.absence(place) {
            Some(error) => ("missing", error.to_string()),
            None if damaged_stripe_count > 0
                && misnamed.get(&place).is_some_and(|it| *it != shard) =>
            {
                (
                    "damaged",
                    format!("it holds {}", shard_name(misnamed[&place])),
                )
            }
            None if plainly_lost.contains(&place) => (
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
            path: store.path(place).display().to_string(),
            state,
            damaged_stripe_count,
            detail,
        })
    };
    let bad_shards: Vec<BadShard> = (0..damage.len()).filter_map(describe).collect();
    let bad_manifests = store.bad_manifests();
    let manifest_count = arguments.dirs.len() - bad_manifests.len();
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
        spread: store.spread(|place| describe(place).is_none(), manifest_count)?,
        advice: output::repair_advice(&arguments.dirs),
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for bad in &self.bad_shards {
            let name = match bad.state {
                "missing" => &shard_name(bad.shard),
                _ => &bad.path,
            };
            writeln!(f, "{name} is {}: {}", bad.state, bad.detail)?;
        }
        for path in &self.bad_manifests {
            writeln!(f, "{path} is missing or damaged")?;
        }
        match self.status {
            Status::Ok => write!(
                f,
                "All {} shards are sound.\n{}",
                self.shard_count, self.spread
            ),
            Status::Damaged => writeln!(f, "{}No data is lost. {}", self.spread, self.advice),
            _ => writeln!(
                f,
                "{} of {} stripes cannot be recovered from these folders with this manifest. Name \
                 every folder of the store, and check that the manifest is its own.",
                self.unrecoverable_stripe_count, self.stripe_count
            ),
        }
    }
}
