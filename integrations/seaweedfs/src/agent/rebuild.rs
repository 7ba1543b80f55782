//! Rebuilds windows of a volume's shards into staged files, and keeps track of the helpers meanwhile.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use futures_util::{FutureExt, StreamExt, stream};
use prost::Message;
use regrow::{Code, Plan};
use tokio::sync::{OnceCell, mpsc};
use tonic::Status;

use super::help::answer;
use super::staged::Staged;
use super::store::Source;
use super::{Agent, blocking};
use crate::address::Address;
use crate::protocol::{
    AgentClient, Answer, Holder, Progress, Read, Rebuild, Rot, Ticket, Windows, fresh_number,
};
use crate::route::{Method, Route};
use crate::rpc::{Damaged, to_status};
use crate::seaweed::checksums::Checksums;
use crate::seaweed::index;
use crate::seaweed::needles::{Checker, Layout, named};
use crate::seaweed::server::Server;
use crate::seaweed::volume::{Info, MOST_SHARDS};
use crate::throttle::Throttle;

const WINDOWS_IN_FLIGHT: usize = 4;
const CACHED_ROUTES: usize = 16;
const REPORT_EVERY: Duration = Duration::from_millis(250);

/// A holder's place in the job, and one of its shards.
pub(super) type Held = (usize, u32);
/// What `Route::choose` was given.
type RouteKey = (Vec<u32>, Vec<Holder>, Method);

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
    seed: u64,
    /// For each of the job's holders.
    peers: Vec<(AgentClient, Server)>,
    /// The job's holders, less the agents and shards that have failed altogether.
    holders: Mutex<Vec<Holder>>,
    /// What was rotten in the window that ended last. It is checked in the next, but does not help.
    suspects: Mutex<BTreeSet<Held>>,
    routes: tokio::sync::Mutex<VecDeque<(RouteKey, Route)>>,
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
        ensure!(
            job.holders.len() <= 4 * MOST_SHARDS as usize,
            "too many servers"
        );
        let mut network = agent.network.clone();
        network.timeout = Duration::from_millis(job.timeout_millis.min(3_600_000));
        let mut peers = Vec::new();
        for holder in &job.holders {
            job.volume.check(&holder.shards)?;
            let address: Address = holder.address.parse()?;
            let server = Server::new(&address, &network)?;
            peers.push((AgentClient::new(&address, &network)?, server));
        }
        Ok(Self {
            agent,
            code: job.volume.code()?,
            throttle: Throttle::new(job.bytes_per_second),
            seed: fresh_number()?,
            peers,
            holders: Mutex::new(job.holders.clone()),
            suspects: Mutex::default(),
            routes: tokio::sync::Mutex::default(),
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
            self.progress().traffic_bytes += job.index.summary.bytes;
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

    pub(super) async fn route(
        &self,
        lost: &[u32],
        holders: Vec<Holder>,
        method: Method,
    ) -> Result<Route> {
        let (mut routes, key) = (self.routes.lock().await, (lost.to_vec(), holders, method));
        if let Some((_, route)) = routes.iter().find(|it| it.0 == key) {
            return Ok(route.clone());
        }
        let (volume, given) = (self.job.volume.clone(), key.clone());
        let route = blocking(move || Route::choose(&volume, &given.0, &given.1, method)).await?;
        routes.truncate(CACHED_ROUTES - 1);
        routes.push_front((key, route.clone()));
        Ok(route)
    }

    pub(super) fn read(&self, shards: Vec<u32>, range: &Range<u64>) -> Read {
        Read {
            volume: self.job.volume.clone(),
            shards,
            offset: range.start,
            bytes: range.end - range.start,
            seed: self.seed,
            ..Read::default()
        }
    }

    /// Asks a holder's agent, or does its work here for one shard. Whoever fails is not asked again:
    /// the server stands in for its agent, and the shard is done without if the server fails too.
    pub(super) async fn ask(
        &self,
        at: usize,
        holder: &Holder,
        read: Read,
        plan: Option<Plan>,
    ) -> Option<Answer> {
        let ((agent, server), shard) = (&self.peers[at], read.shards[0]);
        let is_remote_agent = holder.has_agent && !holder.is_local;
        let asking = async {
            if is_remote_agent {
                let answer = agent.read(read).await?;
                self.progress().traffic_bytes += answer.encoded_len() as u64;
                return anyhow::Ok(answer);
            }
            let source = match holder.is_local {
                true => self.agent.store.open(&read.volume, shard),
                false => Source::Server(server.clone(), read.volume.id, shard),
            };
            let answer = answer(&read, vec![(source, Vec::new())], plan).await?;
            self.progress().traffic_bytes += read.bytes * u64::from(!holder.is_local);
            Ok(answer)
        };
        let error = match asking.await {
            Ok(answer) => return Some(answer),
            Err(error) => error,
        };
        let (left, name) = (&mut self.holders()[at], name_of(holder));
        let before = left.clone();
        let what = if is_remote_agent {
            left.has_agent = false;
            self.progress().failed_agents.push(at as u32);
            format!("the agent of {name}")
        } else {
            left.shards.retain(|&it| it != shard);
            format!("shard {shard} on {name}")
        };
        if *left != before {
            let warning = format!("went on without {what}: {error:#}");
            self.progress().warnings.push(warning);
        }
        None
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
