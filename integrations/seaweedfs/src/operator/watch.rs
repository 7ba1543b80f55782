//! `repair --watch`: three loops side by side. One looks at the cluster, one repairs, and one scrubs.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use tokio::time::sleep;

use super::cluster::{Cluster, Spread};
use super::damage::{Damage, Findings};
use super::lock::Interrupted;
use super::pass::{PAUSE_FOR_OTHERS, repair_together, urgency};
use super::repair::{Options, Pending};
use super::report::{Outcome, Report, State, agent_lines};
use super::{Setting, lock, metrics, scrub};
use crate::protocol::fresh_number;
use crate::seaweed::master::Master;
use crate::throttle::Throttle;

/// The wait after a failed repair doubles up to this.
const LONGEST_WAIT: Duration = Duration::from_secs(6 * 3600);
/// A scrub that could not read every shard is made again this much sooner.
const RESCRUB_SOONER: u32 = 8;
/// How often the loops see whether the look has found work for them.
const IDLE: Duration = Duration::from_millis(100);

pub struct Schedule {
    pub interval: Duration,
    pub grace: Duration,
    /// `None` for never.
    pub scrub_every: Option<Duration>,
    pub metrics_address: String,
}

/// What is kept of a volume from look to look.
#[derive(Default)]
pub struct Record {
    pub damage: Damage,
    findings: Findings,
    /// When a repair or a scrub last changed those. What was seen earlier is out of date.
    changed_at: Option<Instant>,
    lacking_since: Option<Instant>,
    /// How many second copies of shards it has.
    duplicates: usize,
    /// How many repairs in a row have left this damage, and when the next may be.
    pub failures: u32,
    retry_at: Option<Instant>,
    /// When it was last scrubbed, and whether that read every shard.
    pub scrubbed: Option<(Instant, bool)>,
}

#[derive(Default)]
pub struct Totals {
    pub failed_passes: u64,
    pub repaired_shards: u64,
    pub failed_repairs: u64,
    pub unchecked_repairs: u64,
    pub rotten_shards: u64,
    pub traffic_bytes: u64,
    pub cross_rack_bytes: u64,
    pub plain_decoding_bytes: u64,
    pub scrubs: u64,
}

/// All that is known. The metrics are read off it.
#[derive(Default)]
pub struct Knowledge {
    /// `None` until the master has answered, and while it does not.
    pub cluster: Option<Cluster>,
    pub looked_at: Option<SystemTime>,
    pub records: BTreeMap<u32, Record>,
    pub repairing: usize,
    pub totals: Totals,
    /// What was last said of the agents.
    agent_lines: Vec<String>,
}

struct Watch<'a> {
    setting: &'a Setting,
    options: &'a Options,
    schedule: &'a Schedule,
    known: Arc<Mutex<Knowledge>>,
}

impl Watch<'_> {
    fn known(&self) -> MutexGuard<'_, Knowledge> {
        self.known.lock().expect("nothing panics here")
    }

    async fn master(&self) -> Result<Master> {
        Master::find(&self.setting.masters, &self.setting.network).await
    }

    fn tell(&self, outcomes: Vec<Outcome>, ending: Result<()>) {
        let mut known = self.known();
        let mut report = known.cluster.as_ref().map(Report::of).unwrap_or_default();
        known.totals.failed_passes += u64::from(ending.is_err());
        outcomes
            .iter()
            .for_each(|it| self.setting.screen.line(&it.text()));
        report.volumes = outcomes;
        if !report.volumes.is_empty() || ending.is_err() {
            _ = self.setting.screen.finish(report, ending);
        }
    }

    async fn look(&self) {
        let began = Instant::now();
        let looking = async { Cluster::look(&self.master().await?, self.setting, None).await };
        match looking.await {
            Ok(cluster) => {
                let ending = cluster
                    .check_has_chosen(self.setting)
                    .and(cluster.check_has_agents());
                let waiting = self.note_look(cluster, began, ending.is_ok());
                self.tell(waiting, ending);
            }
            Err(error) => {
                self.known().cluster = None;
                self.tell(Vec::new(), Err(error));
            }
        }
    }

    /// Gives the volumes whose grace period starts now.
    fn note_look(&self, mut cluster: Cluster, began: Instant, has_agents: bool) -> Vec<Outcome> {
        let (known, mut waiting) = (&mut *self.known(), Vec::new());
        let lines = Vec::from_iter(agent_lines(&cluster));
        let new_lines = lines.iter().filter(|it| !known.agent_lines.contains(it));
        new_lines.for_each(|line| self.setting.screen.line(line));
        // A server or an agent that comes back may be what a failed repair lacked.
        let writable = |it: &Cluster| {
            it.nodes
                .iter()
                .filter(|it| it.read_only().is_none())
                .count()
        };
        let has_gained = known
            .cluster
            .as_ref()
            .is_none_or(|old| writable(&cluster) > writable(old));
        known.agent_lines = lines;

        known
            .records
            .retain(|id, _| cluster.volumes.contains_key(id));
        for id in Vec::from_iter(cluster.volumes.keys().copied()) {
            let record = known.records.entry(id).or_default();
            record.findings.apply(&mut cluster, id);
            if record.changed_at.is_some_and(|it| it > began) {
                continue;
            }
            let outcome = Outcome::of(&cluster, &cluster.volumes[&id], record.findings.clone());
            if outcome.damage != record.damage || has_gained {
                (record.failures, record.retry_at) = (0, None);
            }
            // With shards that have come back, a scrub may tell what it could not.
            if outcome.damage.lost.len() < record.damage.lost.len()
                && record.findings != Findings::default()
            {
                record.scrubbed = None;
            }
            // A server that returns after a repair has missed deletions, and knows of others.
            let spread = &cluster.volumes[&id];
            let duplicates =
                spread.own().count() + outcome.damage.lost.len() - spread.volume.shards() as usize;
            if duplicates > std::mem::replace(&mut record.duplicates, duplicates) {
                record.scrubbed = None;
            }
            let has_lost_more = outcome
                .damage
                .lost
                .iter()
                .any(|it| !record.damage.lost.contains(it));
            record.damage = outcome.damage.clone();
            if record.damage.lost.is_empty() {
                record.lacking_since = None;
            } else if has_lost_more && record.lacking_since.is_none() {
                record.lacking_since = Some(began);
                waiting.extend(Some(outcome).filter(|_| !self.schedule.grace.is_zero()));
            }
        }
        known.cluster = Some(cluster);
        known.looked_at = has_agents.then(SystemTime::now).or(known.looked_at);
        waiting
    }

    /// The volumes to repair next.
    fn due(&self) -> Vec<Outcome> {
        let Knowledge {
            cluster, records, ..
        } = &*self.known();
        let Some(cluster) = cluster.as_ref().filter(|it| it.check_has_agents().is_ok()) else {
            return Vec::new();
        };
        let is_due = |record: &Record| {
            // Lost shards may be on a server that is restarting, but an unlinked one cannot wait for that.
            let may_return = record
                .lacking_since
                .is_some_and(|it| it.elapsed() < self.schedule.grace);
            !record.damage.is_none()
                && (!may_return || !record.damage.unlinked.is_empty())
                && record.retry_at.is_none_or(|it| it <= Instant::now())
        };
        let mut due = Vec::from_iter(
            cluster
                .volumes
                .values()
                .filter(|it| is_due(&records[&it.volume.id])),
        );
        due.sort_by_key(|it| urgency(it));
        let outcome = |it: &&Spread| {
            let record = &records[&it.volume.id];
            let mut outcome = Outcome::of(cluster, it, record.findings.clone());
            outcome.damage.clone_from(&record.damage);
            outcome
        };
        due.iter()
            .take(self.options.parallel)
            .map(outcome)
            .collect()
    }

    fn note_outcome(&self, outcome: Outcome) {
        let mut known = self.known();
        let Knowledge {
            records,
            totals,
            repairing,
            ..
        } = &mut *known;
        *repairing -= 1;
        if self.options.apply {
            totals.repaired_shards += (outcome.placed.len() + outcome.mended.len()) as u64;
            totals.failed_repairs += u64::from(outcome.state == State::Failed);
            totals.unchecked_repairs += u64::from(outcome.unchecked && !outcome.placed.is_empty());
            totals.traffic_bytes += outcome.traffic_bytes;
            totals.cross_rack_bytes += outcome.cross_rack_bytes;
            totals.plain_decoding_bytes += outcome.plain_decoding_bytes;
        }
        if let Some(record) = records.get_mut(&outcome.volume) {
            let new = outcome
                .damage
                .rotten
                .iter()
                .filter(|it| !record.damage.rotten.contains(it));
            totals.rotten_shards += new.count() as u64;
            (record.damage, record.findings) =
                (outcome.remaining.clone(), outcome.findings.clone());
            record.changed_at = Some(Instant::now());
            record.failures = if outcome.state == State::Repaired {
                0
            } else {
                record.failures + 1
            };
            let wait = self
                .schedule
                .interval
                .saturating_mul(1 << record.failures.min(20));
            record.retry_at =
                Some(Instant::now() + wait.min(LONGEST_WAIT)).filter(|_| record.failures > 0);
            record.lacking_since = record
                .lacking_since
                .filter(|_| !record.damage.lost.is_empty());
            // Needles beside rot go unchecked, and with more shards a scrub can tell more.
            if !outcome.mended.is_empty()
                || (!outcome.placed.is_empty() && !record.damage.is_none())
            {
                record.scrubbed = record.scrubbed.filter(|_| !self.options.apply);
            }
        }
        drop(known);
        self.tell(vec![outcome], Ok(()));
    }

    async fn repair(&self) {
        let due = self.due();
        if due.is_empty() {
            return sleep(IDLE.max(self.schedule.interval / 30)).await;
        }
        self.known().repairing = due.len();
        let repairing = async {
            let (master, given) = (self.master().await?, (self.setting, self.options));
            repair_together(given, &master, &Pending::default(), due, |it| {
                self.note_outcome(it)
            })
            .await
        };
        let ending = repairing.await;
        self.known().repairing = 0;
        let pause = if ending.is_ok() {
            PAUSE_FOR_OTHERS
        } else {
            self.schedule.interval.max(PAUSE_FOR_OTHERS)
        };
        self.tell(Vec::new(), ending);
        sleep(pause).await;
    }

    /// The volume that has waited longest. Those that have not been scrubbed yet come in the order of
    /// their ids from `start` on, so that restarts do not always leave out the same ones.
    fn next_to_scrub(&self, every: Duration, start: u64) -> Option<u32> {
        let Knowledge {
            cluster, records, ..
        } = &*self.known();
        cluster
            .as_ref()
            .filter(|it| it.check_has_agents().is_ok())?;
        let first = *records.keys().nth(start as usize % records.len().max(1))?;
        let is_due = |record: &Record| match record.scrubbed {
            // Its repair comes first, and needs the disks.
            _ if !record.damage.is_none() && record.failures == 0 => false,
            Some((at, is_complete)) => {
                at.elapsed() >= every / if is_complete { 1 } else { RESCRUB_SOONER }
            }
            None => true,
        };
        let due = records.iter().filter(|it| is_due(it.1));
        due.min_by_key(|(id, it)| (it.scrubbed, id.wrapping_sub(first)))
            .map(|it| *it.0)
    }

    async fn scrub(&self, id: u32, throttle: &Throttle) -> Result<()> {
        let began = Instant::now();
        let scrubbed = scrub::volume(self.setting, &self.master().await?, id, throttle).await?;
        let Knowledge {
            cluster,
            records,
            totals,
            ..
        } = &mut *self.known();
        let Some(record) = records
            .get_mut(&id)
            .filter(|it| it.changed_at.is_none_or(|it| it < began))
        else {
            return Ok(());
        };
        record.scrubbed = Some((
            Instant::now(),
            scrubbed.as_ref().is_some_and(|it| it.is_complete()),
        ));
        let Some(scrubbed) = scrubbed else {
            return Ok(());
        };
        totals.scrubs += 1;
        if !scrubbed.is_sound() {
            self.setting.screen.line(&scrubbed.text());
        }
        // A scrub that has not seen everything clears nothing.
        if scrubbed.findings != record.findings
            && (scrubbed.is_complete() || scrubbed.findings != Findings::default())
        {
            let new = scrubbed
                .findings
                .rot
                .keys()
                .filter(|it| !record.findings.rot.contains_key(it));
            totals.rotten_shards += new.count() as u64;
            (record.damage, record.findings) = (scrubbed.damage, scrubbed.findings);
            (record.changed_at, record.failures, record.retry_at) = (Some(Instant::now()), 0, None);
            cluster
                .iter_mut()
                .for_each(|it| record.findings.apply(it, id));
        }
        Ok(())
    }
}

/// Runs until it is interrupted. A step that fails is reported, and followed by the next.
pub async fn run(
    setting: &Setting,
    options: &Options,
    schedule: &Schedule,
    throttle: &Throttle,
) -> Result<()> {
    let watch = Watch {
        setting,
        options,
        schedule,
        known: Arc::default(),
    };
    metrics::serve(
        &schedule.metrics_address,
        watch.known.clone(),
        schedule.scrub_every,
    )
    .await?;
    let looks = async {
        loop {
            watch.look().await;
            sleep(schedule.interval).await;
        }
    };
    let repairs = async {
        loop {
            watch.repair().await;
        }
    };
    let start = fresh_number()?;
    let scrubs = async {
        loop {
            let Some(id) = schedule
                .scrub_every
                .and_then(|it| watch.next_to_scrub(it, start))
            else {
                sleep(IDLE.max(schedule.interval / 30)).await;
                continue;
            };
            if let Err(error) = watch.scrub(id, throttle).await {
                watch.tell(Vec::new(), Err(error));
                sleep(schedule.interval).await;
            }
        }
    };
    let all = async { tokio::join!(looks, repairs, scrubs).0 };
    lock::until_interrupted(all)
        .await
        .or_else(|it| it.downcast().map(|Interrupted| ()))
}
