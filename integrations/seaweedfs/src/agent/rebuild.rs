//! Rebuilds windows of a volume's shards into staged files, and keeps track of the helpers meanwhile.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use futures_util::{FutureExt, StreamExt, stream};
use prost::Message;
use regrow::{Code, Plan};
use tokio::sync::{OnceCell, mpsc};
use tonic::Status;

use super::Agent;
use super::gather::{MOST_HOLDERS, Peer, connect};
use super::help::answer;
use super::staged::Staged;
use super::store::Source;
use crate::address::Address;
use crate::protocol::{
    Gather, HOME, Holder, Progress, Read, Rebuild, Recipe, Rot, ShardAnswer, Ticket, Windows,
    fresh_number,
};
use crate::route::Held;
use crate::rpc::{Damaged, to_status};
use crate::seaweed::checksums::Checksums;
use crate::seaweed::index;
use crate::seaweed::needles::{Checker, Layout, named};
use crate::seaweed::volume::Info;
use crate::throttle::Throttle;

const WINDOWS_IN_FLIGHT: usize = 4;
const REPORT_EVERY: Duration = Duration::from_millis(250);

impl Agent {
    /// Reports until the shards are staged, and keeps them until the caller hangs up. If it does so
    /// earlier, because it was killed or has lost the lock, the work stops.
    pub(super) async fn rebuild(
        self: Arc<Self>,
        job: Rebuild,
        replies: mpsc::Sender<Result<Progress, Status>>,
    ) {
        let work = async {
            let rebuilder = Rebuilder::new(&self, job)?;
            let report = async || {
                let progress = rebuilder.progress().clone();
                drop(replies.send(Ok(progress)).await);
            };
            let reports = async {
                loop {
                    tokio::time::sleep(REPORT_EVERY).await;
                    report().await;
                }
            };
            let files = tokio::select! {
                files = rebuilder.run() => files,
                never = reports => never,
            };
            report().await;
            let _kept = files?;
            std::future::pending::<Result<()>>().await
        };
        tokio::select! {
            Err(error) = work => drop(replies.send(Err(to_status(error))).await),
            () = replies.closed() => {}
        }
    }
}

pub(super) struct Rebuilder<'a> {
    pub agent: &'a Agent,
    pub job: Rebuild,
    pub code: Code,
    pub throttle: Throttle,
    pub seed: u64,
    /// For each of the job's holders.
    peers: Vec<Peer>,
    /// The job's holders, less the agents and shards that have failed altogether.
    holders: Mutex<Vec<Holder>>,
    /// What was rotten in the window that ended last. It is checked in the next, but does not help.
    suspects: Mutex<BTreeSet<Held>>,
    sums: OnceCell<Option<Checksums>>,
    progress: Mutex<Progress>,
}

impl<'a> Rebuilder<'a> {
    fn new(agent: &'a Agent, job: Rebuild) -> Result<Self> {
        job.volume
            .check(&Vec::from_iter(job.wanted.iter().map(|it| it.shard)))?;
        job.wanted
            .iter()
            .try_for_each(|it| job.volume.check_windows(it))?;
        ensure!(job.holders.len() <= MOST_HOLDERS, "too many servers");
        let mut peers = Vec::new();
        for holder in &job.holders {
            job.volume.check(&holder.shards)?;
            let last_site = if holder.is_local {
                HOME
            } else {
                job.holders.len() as u32
            };
            ensure!(holder.site <= last_site, "{} is in no site", holder.address);
            peers.push(connect(&agent.network, holder, job.timeout_millis)?);
        }
        Ok(Self {
            agent,
            code: job.volume.code()?,
            throttle: Throttle::new(job.bytes_per_second),
            seed: fresh_number()?,
            peers,
            holders: Mutex::new(job.holders.clone()),
            suspects: Mutex::default(),
            sums: OnceCell::new(),
            progress: Mutex::default(),
            job,
        })
    }

    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().expect("nothing panics here")
    }

    pub(super) fn holders(&self) -> MutexGuard<'_, Vec<Holder>> {
        self.holders.lock().expect("nothing panics here")
    }

    pub(super) fn suspects(&self) -> MutexGuard<'_, BTreeSet<Held>> {
        self.suspects.lock().expect("nothing panics here")
    }

    pub(super) async fn sums(&self) -> Option<&Checksums> {
        let servers = Vec::from_iter(self.peers.iter().map(|peer| peer.1.clone()));
        let fetch = async || Some(Checksums::fetch(&self.job.volume, &servers).await?.0);
        self.sums.get_or_init(fetch).await.as_ref()
    }

    /// The progress has the tickets of the files that this gives.
    async fn run(&self) -> Result<Vec<Arc<Staged>>> {
        let (job, store) = (&self.job, &self.agent.store);
        let place = store.place(&job.volume, job.disk_type.as_deref()).await?;
        let stage = |_| store.stage(&place.shards).map(Arc::new);
        let files = job.wanted.iter().map(stage).collect::<Result<Vec<_>>>()?;
        let mut crcs = None;
        if !job.lacks_spare() {
            crcs = self.write(&files, false).await?;
        }
        if crcs.is_none() {
            let why =
                "too few shards are left to check the rebuilt ones, which --checked-only asks for";
            ensure!(!job.needs_spare, Damaged(why.into()));
            self.progress().lacks_spare = true;
            crcs = self.write(&files, true).await?;
        }
        let mut tickets = Vec::new();
        for ((windows, file), crc) in job
            .wanted
            .iter()
            .zip(&files)
            .zip(crcs.into_iter().flatten())
        {
            let (number, windows) = (self.agent.offer(file)?, windows.clone());
            tickets.push(Ticket {
                number,
                windows,
                crc,
            });
        }
        self.progress().staged = tickets;
        Ok(files)
    }

    /// Rebuilds the wanted windows, and gives their CRC in each shard. Unless it checks the needles,
    /// it gives none once it meets a window that has no spare shard.
    async fn write(&self, files: &[Arc<Staged>], by_needles: bool) -> Result<Option<Vec<u32>>> {
        let (job, volume) = (&self.job, &self.job.volume);
        let layout = Layout::of(volume, &Info::parse(&job.index.info));
        let (mut checker, mut needles) = (Checker::new(layout), Vec::new());
        if by_needles {
            let live =
                |content, bytes| index::needles(content, bytes, &job.index.deleted, |_| true);
            needles = self.agent.with_index(volume, &job.index, live).await?;
            self.progress().traffic.bytes += job.index.summary.bytes;
        }
        let window = async |number| {
            let turn = self.agent.in_flight.acquire_many(volume.shards()).await?;
            let outputs = self.window(number, by_needles).await?;
            anyhow::Ok((number, outputs, turn))
        };
        let windows = stream::iter(job.windows(by_needles)).map(|it| window(it).boxed());
        let (mut windows, mut crcs) = (windows.buffered(WINDOWS_IN_FLIGHT), vec![0; files.len()]);
        while let Some(done) = windows.next().await {
            let (number, Some(outputs), _turn) = done? else {
                return Ok(None);
            };
            let (range, wanted) = (volume.window(number), job.wanted_in(number));
            for ((windows, file), crc) in job.wanted.iter().zip(files).zip(&mut crcs) {
                if wanted.contains(&windows.shard) {
                    *crc = crc32c::crc32c_append(*crc, &outputs[&windows.shard]);
                    file.write(range.start, outputs[&windows.shard].clone())
                        .await?;
                }
            }
            for shard in (0..volume.data_shards).filter(|_| by_needles) {
                checker.scan(
                    &needles,
                    layout.locate(volume, shard, range.start),
                    &outputs[&shard],
                );
            }
            self.progress().done_bytes = range.end;
        }
        self.progress().damaged_needles.clone_from(&checker.damaged);
        if !checker.damaged.is_empty() && !job.accepts_damage {
            bail!(Damaged(format!(
                "no shard is left over, and {} fail their CRCs, so a shard is rotten and the rebuilt ones \
                 would be wrong. Bring back a lost server, or give those files up with --accept-damage",
                named(&checker.damaged)
            )));
        }
        Ok(Some(crcs))
    }

    /// Has `reader` gather a window of these shards, and gives the answer for each that did not fail.
    /// `holders` is what the errand was made from.
    pub(super) async fn ask(
        &self,
        holders: &[Holder],
        (reader, held): (Option<usize>, &[Held]),
        window: u32,
        plan: Option<(&Recipe, &Plan)>,
    ) -> Vec<(Held, ShardAnswer)> {
        let holder = |held: &[Held]| Holder {
            shards: held.iter().map(|it| it.1).collect(),
            is_local: reader.map_or(holders[held[0].0].is_local, |it| it == held[0].0),
            ..holders[held[0].0].clone()
        };
        let gather = Gather {
            volume: self.job.volume.clone(),
            window,
            seed: self.seed,
            holders: held.chunk_by(|a, b| a.0 == b.0).map(holder).collect(),
            timeout_millis: self.job.timeout_millis,
            recipe: plan.map(|it| it.0.clone()),
            plan_id: plan.map_or(0, |it| it.1.id()),
        };
        let answer = match reader {
            Some(at) => self.peers[at].0.gather(gather).await,
            None => {
                self.agent
                    .gather_by(&gather, plan.map(|it| it.1.clone()))
                    .await
            }
        };
        let answer = match answer {
            Ok(answer) => answer,
            Err(error) => {
                self.blame(holders, (reader, held), &format!("{error:#}"));
                return Vec::new();
            }
        };
        if let Some(at) = reader {
            self.progress()
                .traffic
                .add(answer.encoded_len() as u64, holders[at].is_far);
        }
        let (range, mut answers) = (self.job.volume.window(window), Vec::new());
        for (&held, found) in held.iter().zip(answer.shards) {
            if let Some(why) = &found.failure {
                self.give_up(holders, held, reader, why);
                continue;
            }
            let bytes = (range.end - range.start) * u64::from(!found.fingerprints[0].is_empty());
            self.progress()
                .traffic
                .add_read(holders, held.0, reader, bytes);
            answers.push((held, found));
        }
        answers
    }

    /// The CRCs of a block of a shard, unless its holder fails.
    pub(super) async fn crcs(
        &self,
        holders: &[Holder],
        (at, shard): Held,
        block: &Range<u64>,
        block_bytes: u64,
    ) -> Option<Vec<u32>> {
        let read = Read {
            volume: self.job.volume.clone(),
            shards: vec![shard],
            offset: block.start,
            bytes: block.end - block.start,
            seed: self.seed,
            block_bytes,
            ..Read::default()
        };
        let ((agent, server), holder) = (&self.peers[at], &holders[at]);
        let answer = if holder.is_local {
            answer(
                &read,
                vec![(self.agent.store.open(&read.volume, shard), Vec::new())],
            )
            .await
        } else if holder.has_agent {
            agent.read(read).await
        } else {
            self.progress().traffic.add(read.bytes, holder.is_far);
            let source = Source::Server(server.clone(), read.volume.id, shard);
            answer(&read, vec![(source, Vec::new())]).await
        };
        let answer =
            answer.map_err(|it| self.give_up(holders, (at, shard), None, &format!("{it:#}")));
        Some(answer.ok()?.shards.remove(0).crcs)
    }

    /// Gives up on whoever has failed at a whole errand.
    pub(super) fn blame(
        &self,
        holders: &[Holder],
        (reader, held): (Option<usize>, &[Held]),
        why: &str,
    ) {
        for &(at, shard) in held {
            self.give_up(holders, (reader.unwrap_or(at), shard), reader, why);
        }
    }

    /// Whoever fails is not asked again. The server stands in for its agent. If the gathering agent
    /// cannot read that, the rebuilder tries, and if it cannot either, the shard is done without.
    fn give_up(&self, holders: &[Holder], (at, shard): Held, reader: Option<usize>, why: &str) {
        let (holder, left) = (&holders[at], &mut self.holders()[at]);
        let (before, name) = (left.clone(), name_of(holder));
        let what = if holder.has_agent && !holder.is_local {
            left.has_agent = false;
            self.progress()
                .failed_agents
                .extend(before.has_agent.then_some(at as u32));
            format!("the agent of {name}")
        } else if let Some(reader) = reader {
            left.site = (holders.len() + 1 + at) as u32;
            format!("gathering from {name} on {}", name_of(&holders[reader]))
        } else {
            left.shards.retain(|&it| it != shard);
            format!("shard {shard} on {name}")
        };
        if *left != before {
            let warning = format!("went on without {what}: {why}");
            self.progress().warnings.push(warning);
        }
    }

    pub(super) fn note_rot(&self, (at, shard): Held, window: u32) {
        let (known, holder) = (&mut self.progress().rot, at as u32);
        match known
            .iter_mut()
            .find(|it| (it.holder, it.windows.shard) == (holder, shard))
        {
            Some(rot) => rot.windows.numbers.push(window),
            None => known.push(Rot {
                holder,
                windows: Windows {
                    shard,
                    numbers: vec![window],
                },
            }),
        }
    }
}

fn name_of(holder: &Holder) -> String {
    let address = holder.address.parse::<Address>();
    address.map_or_else(|_| holder.address.clone(), |it| it.to_string())
}
