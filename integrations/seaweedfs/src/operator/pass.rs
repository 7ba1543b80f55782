//! `repair`: one pass over the damaged volumes, nearest to loss first and several at a time.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;

use super::cluster::{Cluster, Spread};
use super::damage::Findings;
use super::repair::{Options, Pending, Repair};
use super::report::{Outcome, Report, State};
use super::{Setting, lock, scrub};
use crate::seaweed::master::Master;
use crate::throttle::Throttle;

/// `weed shell` asks for the lock once a second, so this lets it in.
pub const PAUSE_FOR_OTHERS: Duration = Duration::from_millis(1500);

/// The lowest comes first. A shard whose file is gone counts as lost, but is also the quickest to save.
pub fn urgency(spread: &Spread) -> i64 {
    spread.margin() - spread.own().filter(|it| it.is_unlinked).count() as i64
}

/// Whether its repair could write anything, and so needs the lock.
fn is_hopeful(outcome: &Outcome) -> bool {
    outcome.margin >= 0 || !outcome.damage.unlinked.is_empty()
}

/// Repairs these volumes side by side, under one hold of the lock. `done` gets each as it ends.
pub async fn repair_together(
    (setting, options): (&Setting, &Options),
    master: &Master,
    pending: &Pending,
    volumes: Vec<Outcome>,
    done: impl Fn(Outcome),
) -> Result<()> {
    let (hopeful, hopeless): (Vec<_>, Vec<_>) = volumes.into_iter().partition(is_hopeful);
    for mut outcome in hopeless {
        let k = i64::from(outcome.data_shards);
        let why = format!(
            "only {} sound shards are left, and {k} are needed",
            k + outcome.margin
        );
        (outcome.state, outcome.error) = (State::Failed, Some(why));
        done(outcome);
    }
    let share = options
        .bytes_per_second
        .div_ceil(hopeful.len().max(1) as u64);
    let needs_lock = options.apply && !hopeful.is_empty();
    let repair = async |outcome| {
        let bytes_per_second = share;
        done(
            Repair {
                setting,
                options,
                master,
                pending,
                bytes_per_second,
                outcome,
            }
            .run()
            .await,
        );
    };
    let all = async { drop(join_all(hopeful.into_iter().map(repair)).await) };
    if needs_lock {
        return lock::holding(master, options.lock_wait, all).await;
    }
    all.await;
    Ok(())
}

async fn fill(
    setting: &Setting,
    options: &Options,
    scrubbing: Option<&Throttle>,
    report: &RefCell<Report<Outcome>>,
) -> Result<()> {
    let master = Master::find(&setting.masters, &setting.network).await?;
    let mut cluster = Cluster::look(&master, setting, None).await?;
    cluster.check_has_chosen(setting)?;
    cluster.check_has_agents()?;
    report.borrow_mut().note_cluster(&cluster, setting.screen);
    let mut found = BTreeMap::new();
    if let Some(throttle) = scrubbing {
        for &id in cluster.volumes.keys() {
            let Some(scrubbed) = scrub::volume(setting, &master, id, throttle).await? else {
                continue;
            };
            if !scrubbed.is_complete() {
                setting.screen.line(&scrubbed.text());
            }
            found.insert(id, scrubbed.findings);
        }
        cluster = Cluster::look(&master, setting, None).await?;
    }
    found
        .iter()
        .for_each(|(&id, it): (_, &Findings)| it.apply(&mut cluster, id));

    let mut spreads = Vec::from_iter(cluster.volumes.values());
    spreads.sort_by_key(|it| urgency(it));
    let outcome = |it: &Spread| {
        Outcome::of(
            &cluster,
            it,
            found.remove(&it.volume.id).unwrap_or_default(),
        )
    };
    let damaged = Vec::from_iter(
        spreads
            .into_iter()
            .map(outcome)
            .filter(|it| !it.damage.is_none()),
    );
    let (pending, mut has_held_lock) = (Pending::default(), false);
    for some in damaged.chunks(options.parallel) {
        if has_held_lock {
            tokio::time::sleep(PAUSE_FOR_OTHERS).await;
        }
        has_held_lock = options.apply && some.iter().any(is_hopeful);
        let done = |outcome: Outcome| {
            setting.screen.line(&outcome.text());
            report.borrow_mut().volumes.push(outcome);
        };
        repair_together((setting, options), &master, &pending, some.to_vec(), done).await?;
    }
    Ok(())
}

/// Whether every damaged volume was repaired, or could be. With `scrubbing`, it looks for rot first.
pub async fn run(
    setting: &Setting,
    options: &Options,
    scrubbing: Option<&Throttle>,
) -> Result<bool, ()> {
    let report = RefCell::default();
    let ending = lock::until_interrupted(fill(setting, options, scrubbing, &report)).await;
    let report = report.into_inner();
    if ending.is_ok() {
        let (damaged, all) = (report.volumes.len(), report.volume_count);
        let mended = report
            .volumes
            .iter()
            .filter(|it| it.state != State::Failed)
            .count();
        let hint = match (damaged, options.apply) {
            (0, _) if scrubbing.is_none() => "; to look for rot too, add --scrub".into(),
            (0, _) => String::new(),
            (_, true) => format!(", and {mended} are repaired"),
            (_, false) => format!(", and --apply would repair {mended}"),
        };
        let summary = format!("{damaged} of {all} erasure-coded volumes were damaged{hint}");
        setting.screen.line(&summary);
    }
    let is_mended = report.volumes.iter().all(|it| it.state != State::Failed);
    setting.screen.finish(report, ending).map(|()| is_mended)
}
