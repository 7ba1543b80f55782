//! What agents are asked, by the operator's commands and by each other.

use std::collections::BTreeMap;
use std::ops::{AddAssign, Range};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use bytes::Bytes;
use prost::{Enumeration, Message};
use regrow::job::FINGERPRINT_BYTES;

use crate::address::Address;
use crate::rpc::{Client, Network, Replies};
use crate::seaweed::index::Summary;
use crate::seaweed::needles::{Findings, Layout};
use crate::seaweed::server::Piece;
use crate::seaweed::volume::Volume;

/// Shards are checked and repaired in windows of this length, which are numbered from 0.
pub const WINDOW_BYTES: u64 = 1 << 20;
/// The longest range of a shard that one request can have read.
pub const MOST_SCAN_BYTES: u64 = 64 << 20;

/// The site of the server that rebuilds.
pub const HOME: u32 = 0;

// The version changes with the meaning of any message, so that other releases refuse the call.
pub const STATUS: &str = "/regrow.v3.Agent/Status";
pub const SURVEY: &str = "/regrow.v3.Agent/Survey";
pub const READ: &str = "/regrow.v3.Agent/Read";
pub const GATHER: &str = "/regrow.v3.Agent/Gather";
pub const LEND: &str = "/regrow.v3.Agent/Lend";
pub const REBUILD: &str = "/regrow.v3.Agent/Rebuild";
pub const FETCH: &str = "/regrow.v3.Agent/Fetch";
pub const INSTALL: &str = "/regrow.v3.Agent/Install";

/// The range, cut into pieces of `step` bytes.
pub fn pieces(range: Range<u64>, step: u64) -> impl Iterator<Item = Range<u64>> + Send {
    let end = range.end;
    let starts = range.step_by(step as usize);
    starts.map(move |start| start..end.min(start.saturating_add(step)))
}

/// A number other than 0 that nobody could have known.
pub fn fresh_number() -> Result<u64> {
    let bytes = ring::rand::generate(&ring::rand::SystemRandom::new());
    let bytes = bytes.map_err(|_| anyhow!("the system gives no random bytes"))?;
    Ok(u64::from_le_bytes(bytes.expose()).max(1))
}

/// Asks how an agent is, and with a volume whether its server can take a shard of that.
#[derive(Clone, Message)]
pub struct Status {
    #[prost(message, optional, tag = "1")]
    pub volume: Option<Volume>,
    /// Given if the server has other types of disk too.
    #[prost(string, optional, tag = "2")]
    pub disk_type: Option<String>,
}

#[derive(Clone, Message)]
pub struct AgentStatus {
    /// The lengths of the shards in its folders, by their names.
    #[prost(btree_map = "string, uint64", tag = "1")]
    pub files: BTreeMap<String, u64>,
    /// Why it writes nothing.
    #[prost(string, optional, tag = "2")]
    pub read_only: Option<String>,
    /// Why it takes no further shard of the volume.
    #[prost(string, optional, tag = "3")]
    pub obstacle: Option<String>,
    /// The room in the folder that would get the shard.
    #[prost(uint64, tag = "4")]
    pub free_bytes: u64,
    /// Whether the server has an index of the volume, in use or not.
    #[prost(bool, tag = "5")]
    pub has_index: bool,
    #[prost(bool, tag = "6")]
    pub has_folders: bool,
}

/// Asks for summaries of a server's copies of a volume's index.
#[derive(Clone, Message)]
pub struct Survey {
    #[prost(message, required, tag = "1")]
    pub volume: Volume,
    /// The needles that are known to be deleted, in order.
    #[prost(uint64, repeated, tag = "2")]
    pub deleted: Vec<u64>,
    #[prost(message, optional, tag = "3")]
    pub layout: Option<Layout>,
}

#[derive(Clone, Message)]
pub struct Surveyed {
    #[prost(message, repeated, tag = "1")]
    pub copies: Vec<Summary>,
    /// The other needles that the server has deleted.
    #[prost(uint64, repeated, tag = "2")]
    pub deleted: Vec<u64>,
    /// Its `.vif`.
    #[prost(bytes = "bytes", tag = "3")]
    pub info: Bytes,
    /// The shards in which needles begin that are known to be deleted, but not to this server.
    #[prost(uint32, repeated, tag = "4")]
    pub unaware_in: Vec<u32>,
    /// Whether it will forget its deletions when it restarts.
    #[prost(bool, tag = "5")]
    pub lacks_journal: bool,
}

/// The index that a volume's servers agree on.
#[derive(Clone, Message)]
pub struct Index {
    /// With the needles in `deleted` marked.
    #[prost(message, required, tag = "1")]
    pub summary: Summary,
    #[prost(uint64, repeated, tag = "2")]
    pub deleted: Vec<u64>,
    /// The needles that were deleted after the copies were compared.
    #[prost(uint64, repeated, tag = "3")]
    pub deleted_later: Vec<u64>,
    #[prost(bytes = "bytes", tag = "4")]
    pub info: Bytes,
    /// The servers that have it. Only one that several have is ever installed.
    #[prost(string, repeated, tag = "5")]
    pub sources: Vec<String>,
}

/// How to make a plan. Every agent plans for itself, so none runs a program that it was sent.
#[derive(Clone, PartialEq, Message)]
pub struct Recipe {
    #[prost(uint32, repeated, tag = "1")]
    pub lost: Vec<u32>,
    /// The first makes a plan, and each other amends it.
    #[prost(message, repeated, tag = "2")]
    pub rounds: Vec<Round>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Round {
    #[prost(uint32, repeated, tag = "1")]
    pub unavailable: Vec<u32>,
    #[prost(enumeration = "Method", tag = "2")]
    pub method: i32,
    /// One for each shard.
    #[prost(uint32, repeated, tag = "3")]
    pub sites: Vec<u32>,
    /// The helpers of the round before whose payloads arrived.
    #[prost(uint32, repeated, tag = "4")]
    pub arrived: Vec<u32>,
    /// The shards whose sites have no agent. They come whole, and then count as the rebuilder's.
    #[prost(uint32, repeated, tag = "5")]
    pub bare: Vec<u32>,
}

/// How a window's payloads are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Enumeration)]
pub enum Method {
    Cheapest = 0,
    /// Plain decoding, with a sum from each site. Its plan is made at once.
    Plain = 1,
    /// The rebuilder gets k shards as they are. No shard need be lost.
    Whole = 2,
}

/// Asks for the fingerprints of one window of some shards, and with a recipe for their payloads too.
#[derive(Clone, Message)]
pub struct Gather {
    #[prost(message, required, tag = "1")]
    pub volume: Volume,
    #[prost(uint32, tag = "2")]
    pub window: u32,
    #[prost(fixed64, tag = "3")]
    pub seed: u64,
    /// Some of the rebuild's holders, with the shards that are asked for. The agent's own is local.
    #[prost(message, repeated, tag = "4")]
    pub holders: Vec<Holder>,
    /// How long to wait for the others.
    #[prost(uint64, tag = "5")]
    pub timeout_millis: u64,
    #[prost(message, optional, tag = "6")]
    pub recipe: Option<Recipe>,
    /// What the recipe must give. An agent of another release may plan otherwise.
    #[prost(fixed64, tag = "7")]
    pub plan_id: u64,
}

/// Asks for a window of one of the agent's own shards, as it is.
#[derive(Clone, Message)]
pub struct Lend {
    #[prost(message, required, tag = "1")]
    pub volume: Volume,
    #[prost(uint32, tag = "2")]
    pub shard: u32,
    #[prost(uint32, tag = "3")]
    pub window: u32,
}

/// Asks for the fingerprints of some windows of some shards.
#[derive(Clone, Message)]
pub struct Read {
    #[prost(message, required, tag = "1")]
    pub volume: Volume,
    #[prost(uint32, repeated, tag = "2")]
    pub shards: Vec<u32>,
    #[prost(uint64, tag = "3")]
    pub offset: u64,
    #[prost(uint64, tag = "4")]
    pub bytes: u64,
    #[prost(fixed64, tag = "5")]
    pub seed: u64,
    /// If not 0, also a CRC32C of each so many bytes.
    #[prost(uint64, tag = "6")]
    pub block_bytes: u64,
    /// If given, the needles in data shards are checked too.
    #[prost(message, optional, tag = "7")]
    pub layout: Option<Layout>,
}

#[derive(Clone, Message)]
pub struct Answer {
    #[prost(message, repeated, tag = "1")]
    pub shards: Vec<ShardAnswer>,
}

impl Answer {
    fn checked(self, shards: usize, windows: usize) -> Result<Self> {
        let is_whole = |it: &ShardAnswer| {
            let fits = |print: &Vec<u8>| [0, FINGERPRINT_BYTES].contains(&print.len());
            it.fingerprints.len() == windows && it.fingerprints.iter().all(fits)
        };
        ensure!(
            self.shards.len() == shards && self.shards.iter().all(is_whole),
            "its answer is malformed"
        );
        Ok(self)
    }
}

#[derive(Clone, Message)]
pub struct ShardAnswer {
    /// One for each window. It is empty if the disk does not give that window.
    #[prost(bytes, repeated, tag = "1")]
    pub fingerprints: Vec<Vec<u8>>,
    #[prost(fixed32, repeated, tag = "2")]
    pub crcs: Vec<u32>,
    #[prost(bytes = "bytes", tag = "3")]
    pub payload: Bytes,
    #[prost(message, optional, tag = "4")]
    pub needles: Option<Findings>,
    /// Why a gathering agent had no answer from the shard's holder.
    #[prost(string, optional, tag = "5")]
    pub failure: Option<String>,
}

/// A volume server with some shards of a volume.
#[derive(Clone, PartialEq, Message)]
pub struct Holder {
    #[prost(string, tag = "1")]
    pub address: String,
    #[prost(uint32, repeated, tag = "2")]
    pub shards: Vec<u32>,
    #[prost(bool, tag = "3")]
    pub has_agent: bool,
    /// Whether it is the server on which the shards are rebuilt.
    #[prost(bool, tag = "4")]
    pub is_local: bool,
    /// The lengths of those of its shards that are short.
    #[prost(btree_map = "uint32, uint64", tag = "5")]
    pub ends: BTreeMap<u32, u64>,
    /// Traffic within a site is not scarce. Sites are numbered from `HOME` up to the count of holders.
    #[prost(uint32, tag = "6")]
    pub site: u32,
    /// Whether it is in another rack than the rebuilder.
    #[prost(bool, tag = "7")]
    pub is_far: bool,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct Traffic {
    /// All that goes from one server to another.
    #[prost(uint64, tag = "1")]
    pub bytes: u64,
    #[prost(uint64, tag = "2")]
    pub cross_rack_bytes: u64,
}

impl Traffic {
    pub fn add(&mut self, bytes: u64, crosses_racks: bool) {
        self.bytes += bytes;
        self.cross_rack_bytes += bytes * u64::from(crosses_racks);
    }
}

impl AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        self.bytes += other.bytes;
        self.cross_rack_bytes += other.cross_rack_bytes;
    }
}

/// Some windows of a shard.
#[derive(Clone, PartialEq, Message)]
pub struct Windows {
    #[prost(uint32, tag = "1")]
    pub shard: u32,
    /// In order.
    #[prost(uint32, repeated, tag = "2")]
    pub numbers: Vec<u32>,
}

/// Asks an agent to rebuild and check some windows, and to keep them while the call lasts.
#[derive(Clone, Message)]
pub struct Rebuild {
    #[prost(message, required, tag = "1")]
    pub volume: Volume,
    /// In the order of the shards.
    #[prost(message, repeated, tag = "2")]
    pub wanted: Vec<Windows>,
    #[prost(message, repeated, tag = "3")]
    pub holders: Vec<Holder>,
    /// 0 for no cap.
    #[prost(uint64, tag = "4")]
    pub bytes_per_second: u64,
    /// Whether to give up if no shard is left over to check the others with.
    #[prost(bool, tag = "5")]
    pub needs_spare: bool,
    /// Whether to go on if needles then fail their CRCs.
    #[prost(bool, tag = "6")]
    pub accepts_damage: bool,
    #[prost(uint64, tag = "7")]
    pub timeout_millis: u64,
    #[prost(message, required, tag = "8")]
    pub index: Index,
    #[prost(string, optional, tag = "9")]
    pub disk_type: Option<String>,
}

/// Windows in which a holder's shard is wrong or cannot be read.
#[derive(Clone, Message)]
pub struct Rot {
    /// Its place among the rebuild's holders.
    #[prost(uint32, tag = "1")]
    pub holder: u32,
    #[prost(message, required, tag = "2")]
    pub windows: Windows,
}

#[derive(Clone, Message)]
pub struct Progress {
    /// Of each shard.
    #[prost(uint64, tag = "1")]
    pub done_bytes: u64,
    /// All that the agent, and those that gather for it, have been sent.
    #[prost(message, required, tag = "2")]
    pub traffic: Traffic,
    #[prost(message, repeated, tag = "3")]
    pub rot: Vec<Rot>,
    #[prost(string, repeated, tag = "4")]
    pub warnings: Vec<String>,
    /// Whether the needles' CRCs were the only check.
    #[prost(bool, tag = "5")]
    pub lacks_spare: bool,
    #[prost(uint64, repeated, tag = "6")]
    pub damaged_needles: Vec<u64>,
    /// One for each wanted shard, once all are ready.
    #[prost(message, repeated, tag = "7")]
    pub staged: Vec<Ticket>,
    /// The holders whose agents have failed, by their places.
    #[prost(uint32, repeated, tag = "8")]
    pub failed_agents: Vec<u32>,
}

/// Names the rebuilt windows of a shard that an agent keeps.
#[derive(Clone, Message)]
pub struct Ticket {
    #[prost(fixed64, tag = "1")]
    pub number: u64,
    #[prost(message, required, tag = "2")]
    pub windows: Windows,
    /// Of those windows, joined.
    #[prost(fixed32, tag = "3")]
    pub crc: u32,
}

/// Asks for one of them.
#[derive(Clone, Message)]
pub struct Fetch {
    #[prost(fixed64, tag = "1")]
    pub ticket: u64,
    #[prost(uint64, tag = "2")]
    pub offset: u64,
    #[prost(uint64, tag = "3")]
    pub bytes: u64,
}

/// Asks an agent to bring its server's part of a volume up to date.
#[derive(Clone, Message)]
pub struct Install {
    #[prost(message, required, tag = "1")]
    pub volume: Volume,
    #[prost(string, optional, tag = "2")]
    pub disk_type: Option<String>,
    /// The shards that the server has mounted.
    #[prost(uint32, repeated, tag = "3")]
    pub mounted: Vec<u32>,
    /// Whole shards to add, and windows to mend in mounted ones.
    #[prost(message, repeated, tag = "4")]
    pub tickets: Vec<Ticket>,
    /// The server whose agent keeps those.
    #[prost(string, tag = "5")]
    pub rebuilder: String,
    /// Mounted shards whose files are gone, to copy out of the server while it has them open.
    #[prost(uint32, repeated, tag = "6")]
    pub unlinked: Vec<u32>,
    #[prost(message, required, tag = "7")]
    pub index: Index,
    /// Whether the server's own index is damaged.
    #[prost(bool, tag = "8")]
    pub replaces_index: bool,
    /// Whether the server must know every deletion, because it gets a shard.
    #[prost(bool, tag = "9")]
    pub needs_deletions: bool,
    #[prost(uint64, tag = "10")]
    pub bytes_per_second: u64,
}

#[derive(Clone, Message)]
pub struct Installed {
    #[prost(uint64, tag = "1")]
    pub traffic_bytes: u64,
}

#[derive(Clone)]
pub struct AgentClient(Client);

impl AgentClient {
    /// The agent beside this volume server.
    pub fn new(server: &Address, network: &Network) -> Result<Self> {
        let address = server.agent(network.agent_port_offset)?;
        Client::new(&address, Some(&network.agent_tls), network.timeout).map(Self)
    }

    pub async fn status(&self, status: Status) -> Result<AgentStatus> {
        self.0.call(STATUS, status).await
    }

    pub async fn survey(&self, survey: Survey) -> Result<Surveyed> {
        let client = self.0.patient(6 * self.0.timeout);
        client.call(SURVEY, survey).await
    }

    pub async fn read(&self, read: Read) -> Result<Answer> {
        // Time for a disk that gives 2 MiB a second.
        let (count, reading) = (read.shards.len(), Duration::from_secs(read.bytes >> 21));
        let client = self.0.patient(self.0.timeout + reading * count as u32);
        let windows = read.bytes.div_ceil(WINDOW_BYTES) as usize;
        let answer: Answer = client.call(READ, read).await?;
        answer.checked(count, windows)
    }

    pub async fn gather(&self, gather: Gather) -> Result<Answer> {
        let count = gather.holders.iter().map(|it| it.shards.len()).sum();
        // It must have the time to give up on another server, and to say so.
        let is_alone = gather.holders.iter().all(|it| it.is_local);
        let client = self
            .0
            .patient(self.0.timeout * if is_alone { 1 } else { 3 });
        let answer: Answer = client.call(GATHER, gather).await?;
        answer.checked(count, 1)
    }

    pub async fn lend(&self, lend: Lend) -> Result<Piece> {
        self.0.call(LEND, lend).await
    }

    pub async fn rebuild(&self, rebuild: Rebuild) -> Result<Replies<Progress>> {
        let client = self.0.patient(Duration::MAX);
        client.receive(REBUILD, rebuild).await
    }

    pub async fn fetch(&self, fetch: Fetch) -> Result<Piece> {
        self.0.call(FETCH, fetch).await
    }

    pub async fn install(&self, install: Install) -> Result<Installed> {
        self.0.patient(Duration::MAX).call(INSTALL, install).await
    }
}
