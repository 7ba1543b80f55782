//! Rebuilds a volume's lost shards into staged files, and keeps track of the helpers meanwhile.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use anyhow::{Result, ensure};
use futures_util::future::join_all;
use futures_util::{FutureExt, StreamExt, stream};
use prost::Message;
use regrow::{Code, Plan};
use tokio::sync::mpsc;
use tonic::Status;

use super::help::answer;
use super::store::{Source, Staged};
use super::{Agent, blocking};
use crate::address::Address;
use crate::fingerprint::fresh_seed;
use crate::protocol::{
    AgentClient, Answer, Holder, MOST_SHARDS, Progress, Read, Rebuild, Ticket, WINDOW_BYTES, pieces,
};
use crate::route::Route;
use crate::rpc::{Damaged, to_status};
use crate::seaweed::checksums::Checksums;
use crate::seaweed::server::Server;
use crate::throttle::Throttle;

/// The windows in flight hold about this many shards' worth.
const SHARDS_IN_FLIGHT: u32 = 56;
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
            let staged = tokio::select! {
                staged = rebuilder.run() => staged,
                never = reports => never,
            };
            let outcome = staged.map(|staged| {
                rebuilder.progress().staged = staged.iter().map(|it| it.0.clone()).collect();
                self.set_staged(staged);
            });
            report().await;
            outcome?;
            std::future::pending::<Result<()>>().await
        };
        tokio::select! {
            Err(error) = work => drop(replies.send(Err(to_status(error))).await),
            () = replies.closed() => {}
        }
        self.set_staged(Vec::new());
    }
}

pub(super) struct Rebuilder<'a> {
    pub agent: &'a Agent,
    pub job: Rebuild,
    pub code: Code,
    pub seed: u64,
    pub throttle: Throttle,
    /// For each of the job's holders.
    peers: Vec<(AgentClient, Server)>,
    /// The job's holders, less the agents and shards that have failed or are rotten.
    holders: Mutex<Vec<Holder>>,
    /// The latest route, and the holders that it was chosen for.
    route: tokio::sync::Mutex<Option<(Vec<Holder>, Route)>>,
    progress: Mutex<Progress>,
}

impl<'a> Rebuilder<'a> {
    fn new(agent: &'a Agent, job: Rebuild) -> Result<Self> {
        job.volume.check(&job.lost)?;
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
            seed: fresh_seed()?,
            throttle: Throttle::new(job.bytes_per_second),
            peers,
            holders: Mutex::new(job.holders.clone()),
            route: tokio::sync::Mutex::default(),
            progress: Mutex::default(),
            job,
        })
    }

    pub(super) fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().expect("nothing panics here")
    }

    fn holders(&self) -> MutexGuard<'_, Vec<Holder>> {
        self.holders.lock().expect("nothing panics here")
    }

    async fn run(&self) -> Result<Vec<(Ticket, Arc<Staged>)>> {
        let (volume, store) = (&self.job.volume, &self.agent.store);
        let stage = |_| store.stage(store.folder_for(volume)).map(Arc::new);
        let files = self
            .job
            .lost
            .iter()
            .map(stage)
            .collect::<Result<Vec<_>>>()?;
        let servers: Vec<Server> = self.peers.iter().map(|peer| peer.1.clone()).collect();
        let (sums, complaint) = Checksums::fetch(volume, &servers).await;
        self.progress().warnings.extend(complaint);

        let mut crcs = vec![0; files.len()];
        let block_bytes = sums
            .as_ref()
            .map_or(volume.shard_bytes, Checksums::block_bytes);
        for block in pieces(0..volume.shard_bytes, block_bytes) {
            let of_block = self
                .checked_block(block.clone(), &files, sums.as_ref())
                .await?;
            for (crc, next) in crcs.iter_mut().zip(of_block) {
                *crc = crc32c::crc32c_combine(*crc, next, (block.end - block.start) as usize);
            }
        }
        let number = fresh_seed()?;
        let ticket = |(&shard, crc)| Ticket {
            number,
            volume: volume.clone(),
            shard,
            crc,
        };
        Ok(self
            .job
            .lost
            .iter()
            .zip(crcs)
            .map(ticket)
            .zip(files)
            .collect())
    }

    /// Rebuilds a block. If it is wrong, stored checksums can name the rotten helpers for another try.
    async fn checked_block(
        &self,
        block: Range<u64>,
        files: &[Arc<Staged>],
        sums: Option<&Checksums>,
    ) -> Result<Vec<u32>> {
        let Some(sums) = sums else {
            return self.write_range(block, files, false).await;
        };
        loop {
            let agrees = |(&shard, &crc): (&u32, &u32)| sums.agree(shard, block.start, &[crc]);
            let error = match self.write_range(block.clone(), files, true).await {
                Ok(crcs) if self.job.lost.iter().zip(&crcs).all(agrees) => return Ok(crcs),
                Ok(_) => Damaged("the rebuilt shards do not match .ecsum".into()).into(),
                Err(error) => error,
            };
            if !error.is::<Damaged>() || !self.finds_rot(block.clone(), sums).await? {
                return Err(error);
            }
        }
    }

    /// Rebuilds a range of the lost shards, and gives its CRC32C in each.
    async fn write_range(
        &self,
        range: Range<u64>,
        files: &[Arc<Staged>],
        has_sums: bool,
    ) -> Result<Vec<u32>> {
        let in_flight = (SHARDS_IN_FLIGHT / self.job.volume.shards()).min(4) as usize;
        let window = async |range: Range<u64>| {
            let (outputs, is_checked) = self.window(range.clone()).await?;
            if !is_checked && !has_sums {
                let why = "too few shards are left to check the rebuilt ones";
                ensure!(!self.job.must_check, Damaged(why.into()));
                self.progress().is_unchecked = true;
            }
            for (file, output) in files.iter().zip(&outputs) {
                file.write(range.start, output.clone()).await?;
            }
            Ok((range.end, outputs))
        };
        let windows = stream::iter(pieces(range, WINDOW_BYTES)).map(|it| window(it).boxed());
        let (mut windows, mut crcs) = (windows.buffered(in_flight), vec![0; files.len()]);
        while let Some(done) = windows.next().await {
            let (end, outputs) = done?;
            for (crc, output) in crcs.iter_mut().zip(outputs) {
                *crc = crc32c::crc32c_append(*crc, &output);
            }
            self.progress().done_bytes = end;
        }
        Ok(crcs)
    }

    async fn finds_rot(&self, block: Range<u64>, sums: &Checksums) -> Result<bool> {
        let (route, mut found) = (self.route().await?, false);
        let mut asks = Vec::new();
        for (at, holder) in route.holders.iter().enumerate() {
            asks.extend(holder.shards.iter().map(|&shard| (at, holder, shard)));
        }
        let mut answers = Vec::new();
        for &(at, holder, shard) in &asks {
            let mut read = self.read(vec![shard], &block);
            read.block_bytes = sums.block_bytes();
            answers.push(self.ask(at, holder, read, None));
        }
        for (&(at, _, shard), answer) in asks.iter().zip(join_all(answers).await) {
            if answer.is_some_and(|it| !sums.agree(shard, block.start, &it.shards[0].crcs)) {
                self.note_rot(at, shard);
                found = true;
            }
        }
        Ok(found)
    }

    /// The best route from the helpers that are left.
    pub(super) async fn route(&self) -> Result<Route> {
        let mut latest = self.route.lock().await;
        let holders = self.holders().clone();
        if let Some((_, route)) = latest.as_ref().filter(|it| it.0 == holders) {
            return Ok(route.clone());
        }
        let (job, left) = (self.job.clone(), holders.clone());
        let route = blocking(move || Route::choose(&job.volume, &job.lost, &left)).await?;
        *latest = Some((holders, route.clone()));
        Ok(route)
    }

    pub(super) fn read(&self, shards: Vec<u32>, range: &Range<u64>) -> Read {
        Read {
            volume: self.job.volume.clone(),
            shards,
            offset: range.start,
            bytes: range.end - range.start,
            seed: self.seed.wrapping_add(range.start),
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
                Ok(answer)
            } else if holder.is_local {
                let source = self.agent.store.open(&read.volume, shard).await?;
                answer(&read, vec![source], plan).await
            } else {
                let source = Source::Server(server.clone(), read.volume.id, shard);
                let answer = answer(&read, vec![source], plan).await?;
                self.progress().traffic_bytes += read.bytes;
                Ok(answer)
            }
        };
        let error = match asking.await {
            Ok(answer) => return Some(answer),
            Err(error) => error,
        };
        let (left, name) = (&mut self.holders()[at], name_of(holder));
        let before = left.clone();
        let what = if is_remote_agent {
            left.has_agent = false;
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

    pub(super) fn note_rot(&self, at: usize, shard: u32) {
        let holder = &mut self.holders()[at];
        holder.shards.retain(|&it| it != shard);
        let rotten = Holder {
            address: name_of(holder),
            shards: vec![shard],
            ..Holder::default()
        };
        let known = &mut self.progress().rotten;
        if !known.contains(&rotten) {
            known.push(rotten);
        }
    }
}

fn name_of(holder: &Holder) -> String {
    let address = holder.address.parse::<Address>();
    address.map_or_else(|_| holder.address.clone(), |it| it.to_string())
}
