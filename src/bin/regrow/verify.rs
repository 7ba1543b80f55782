//! `regrow verify`: every byte of a store is checked, and nothing is written.

use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use regrow::{ErrorKind, Request, Strategy};
use serde::Serialize;

use crate::output;
use crate::status::Status;
use crate::store::{Store, shard_name};

#[derive(clap::Args)]
pub struct Arguments {
    /// The store, which is only read
    dir: PathBuf,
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
}

#[derive(Serialize)]
struct BadShard {
    shard: usize,
    state: &'static str,
    damaged_stripe_count: u64,
    detail: String,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let store = Store::open(&arguments.dir)?;
    let shards = store.code.shards();
    let progress = output::progress("verifying", Some(store.manifest.file_bytes));
    let (mut blocks, mut damage) = (vec![Vec::new(); shards], vec![0; shards]);
    let (mut latest_loss, mut recoverable, mut unrecoverable_stripe_count) = (Vec::new(), true, 0);
    for stripe in store.stripes() {
        let findings = store.check(stripe, &mut blocks);
        for shard in findings.damaged {
            damage[shard] += 1;
        }
        if findings.bad_blocks != latest_loss {
            latest_loss = findings.bad_blocks;
            recoverable = can_recover(&store, &latest_loss)?;
        }
        unrecoverable_stripe_count += u64::from(!recoverable);
        progress.inc(stripe.data_bytes as u64);
    }

    let plainly_lost = store.plainly_lost();
    let describe = |(shard, damaged_stripe_count): (usize, u64)| {
        let (state, detail) = match store.absence(shard) {
            Some(error) => ("missing", error.to_string()),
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
    Ok(Report {
        status: match (unrecoverable_stripe_count, bad_shards.len()) {
            (0, 0) => Status::Ok,
            (0, _) => Status::Damaged,
            _ => Status::Unrecoverable,
        },
        profile: store.code.profile().into(),
        file_bytes: store.manifest.file_bytes,
        shard_count: shards,
        stripe_count: store.stripe_count(),
        unrecoverable_stripe_count,
        read_bytes: store.read_bytes(),
        bad_shards,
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
