//! What agents are asked, by the operator's commands and by each other.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use prost::Message;
use regrow::Code;

use crate::address::Address;
use crate::fingerprint;
use crate::rpc::{Client, Network, Replies};
use crate::seaweed::server::Piece;

/// Shards are repaired in windows of this length.
pub const WINDOW_BYTES: u64 = 1 << 20;
/// The longest range of a shard whose fingerprint one request can ask for.
pub const MOST_SCAN_BYTES: u64 = 256 << 20;
/// SeaweedFS has no more.
pub const MOST_SHARDS: u32 = 32;

pub const STATUS: &str = "/regrow.v1.Agent/Status";
pub const READ: &str = "/regrow.v1.Agent/Read";
pub const REBUILD: &str = "/regrow.v1.Agent/Rebuild";
pub const FETCH: &str = "/regrow.v1.Agent/Fetch";
pub const INSTALL: &str = "/regrow.v1.Agent/Install";

/// The range, cut into pieces of `step` bytes.
pub fn pieces(range: Range<u64>, step: u64) -> impl Iterator<Item = Range<u64>> + Send {
    let end = range.end;
    let starts = range.step_by(step as usize);
    starts.map(move |start| start..end.min(start.saturating_add(step)))
}

#[derive(Clone, PartialEq, Message)]
pub struct Volume {
    #[prost(uint32, tag = "1")]
    pub id: u32,
    #[prost(string, tag = "2")]
    pub collection: String,
    #[prost(uint32, tag = "3")]
    pub data_shards: u32,
    #[prost(uint32, tag = "4")]
    pub parity_shards: u32,
    #[prost(uint64, tag = "5")]
    pub shard_bytes: u64,
}

impl Volume {
    pub fn shards(&self) -> u32 {
        self.data_shards.saturating_add(self.parity_shards)
    }

    /// Refuses what SeaweedFS could not have made, such as a name that leads to another folder.
    pub fn check(&self, shards: &[u32]) -> Result<()> {
        let name = &self.collection;
        ensure!(
            name.len() <= 200 && !name.contains(['/', '\\', '\0']),
            "{name:?} is not the name of a collection"
        );
        let (k, m) = (self.data_shards, self.parity_shards);
        ensure!(
            k > 0 && m > 0 && self.shards() <= MOST_SHARDS,
            "no volume has {k} + {m} shards"
        );
        ensure!(
            (1..1 << 48).contains(&self.shard_bytes),
            "no shard has {} bytes",
            self.shard_bytes
        );
        ensure!(
            shards.is_sorted_by(|a, b| a < b) && shards.iter().all(|&it| it < self.shards()),
            "{shards:?} are not ascending shards of the volume"
        );
        Ok(())
    }

    pub fn code(&self) -> Result<Code> {
        let (k, m) = (self.data_shards, self.parity_shards);
        Ok(Code::new(&format!("rs k={k} m={m} matrix=backblaze"))?)
    }

    /// The name of one of its files.
    pub fn file(&self, extension: &str) -> String {
        let joint = if self.collection.is_empty() { "" } else { "_" };
        format!("{}{joint}{}{extension}", self.collection, self.id)
    }
}

pub fn extension(shard: u32) -> String {
    format!(".ec{shard:02}")
}

#[derive(Clone, Message)]
pub struct AgentStatus {
    /// The most that a shard can take on one of the server's disks.
    #[prost(uint64, tag = "1")]
    pub free_bytes: u64,
    /// The room for shards while they are rebuilt.
    #[prost(uint64, tag = "2")]
    pub staging_bytes: u64,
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
    #[prost(bool, tag = "2")]
    pub is_plain: bool,
    /// For each shard, the price of a byte sent and of a byte read. Empty if only traffic counts.
    #[prost(uint32, repeated, tag = "3")]
    pub prices: Vec<u32>,
    /// The helpers of the round before whose payloads arrived.
    #[prost(uint32, repeated, tag = "4")]
    pub arrived: Vec<u32>,
}

/// Asks for the fingerprints of a range of some shards, and with a recipe for their payloads too.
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
    #[prost(message, optional, tag = "7")]
    pub recipe: Option<Recipe>,
    /// What the recipe must give. An agent of another release may plan otherwise.
    #[prost(fixed64, tag = "8")]
    pub plan_id: u64,
    /// Whether to send one partial sum in place of the payloads.
    #[prost(bool, tag = "9")]
    pub as_sum: bool,
}

#[derive(Clone, Message)]
pub struct Answer {
    #[prost(message, repeated, tag = "1")]
    pub shards: Vec<ShardAnswer>,
    #[prost(bytes = "bytes", tag = "2")]
    pub sum: Bytes,
}

#[derive(Clone, Message)]
pub struct ShardAnswer {
    #[prost(bytes, tag = "1")]
    pub fingerprint: Vec<u8>,
    #[prost(fixed32, repeated, tag = "2")]
    pub crcs: Vec<u32>,
    #[prost(bytes = "bytes", tag = "3")]
    pub payload: Bytes,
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
}

/// Asks an agent to rebuild and check the lost shards, and to keep them while the call lasts.
#[derive(Clone, Message)]
pub struct Rebuild {
    #[prost(message, required, tag = "1")]
    pub volume: Volume,
    #[prost(uint32, repeated, tag = "2")]
    pub lost: Vec<u32>,
    #[prost(message, repeated, tag = "3")]
    pub holders: Vec<Holder>,
    /// 0 for no cap.
    #[prost(uint64, tag = "4")]
    pub bytes_per_second: u64,
    /// Whether to give up if nothing is left to check the shards with.
    #[prost(bool, tag = "5")]
    pub must_check: bool,
    #[prost(uint64, tag = "6")]
    pub timeout_millis: u64,
}

#[derive(Clone, Message)]
pub struct Progress {
    /// Of each lost shard.
    #[prost(uint64, tag = "1")]
    pub done_bytes: u64,
    /// All that the agent has been sent by other servers.
    #[prost(uint64, tag = "2")]
    pub traffic_bytes: u64,
    #[prost(message, repeated, tag = "3")]
    pub rotten: Vec<Holder>,
    #[prost(string, repeated, tag = "4")]
    pub warnings: Vec<String>,
    #[prost(bool, tag = "5")]
    pub is_unchecked: bool,
    /// One for each lost shard, once all are ready.
    #[prost(message, repeated, tag = "6")]
    pub staged: Vec<Ticket>,
}

/// Names a rebuilt shard that an agent keeps.
#[derive(Clone, PartialEq, Message)]
pub struct Ticket {
    #[prost(fixed64, tag = "1")]
    pub number: u64,
    #[prost(message, required, tag = "2")]
    pub volume: Volume,
    #[prost(uint32, tag = "3")]
    pub shard: u32,
    #[prost(fixed32, tag = "4")]
    pub crc: u32,
}

/// Asks for one window of a rebuilt shard.
#[derive(Clone, Message)]
pub struct Fetch {
    #[prost(message, required, tag = "1")]
    pub ticket: Ticket,
    #[prost(uint64, tag = "2")]
    pub offset: u64,
}

/// Asks an agent to give a rebuilt shard to its server, and to mount it.
#[derive(Clone, Message)]
pub struct Install {
    #[prost(message, required, tag = "1")]
    pub ticket: Ticket,
    /// The server whose agent keeps the shard.
    #[prost(string, tag = "2")]
    pub rebuilder: String,
    /// Servers that have the volume's index.
    #[prost(string, repeated, tag = "3")]
    pub index_sources: Vec<String>,
    #[prost(uint64, tag = "4")]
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

    pub async fn status(&self) -> Result<AgentStatus> {
        self.0.call(STATUS, ()).await
    }

    pub async fn read(&self, read: Read) -> Result<Answer> {
        // Time for a disk that gives 2 MiB a second.
        let (count, reading) = (read.shards.len(), Duration::from_secs(read.bytes >> 21));
        let client = self.0.patient(self.0.timeout + reading * count as u32);
        let answer: Answer = client.call(READ, read).await?;
        let is_whole = |it: &ShardAnswer| it.fingerprint.len() == fingerprint::BYTES;
        let is_whole = answer.shards.len() == count && answer.shards.iter().all(is_whole);
        is_whole
            .then_some(answer)
            .context("its answer is malformed")
    }

    pub async fn rebuild(&self, rebuild: Rebuild) -> Result<Replies<Progress>> {
        self.0
            .patient(Duration::MAX)
            .receive(REBUILD, rebuild)
            .await
    }

    pub async fn fetch(&self, fetch: Fetch) -> Result<Piece> {
        self.0.call(FETCH, fetch).await
    }

    pub async fn install(&self, install: Install) -> Result<Installed> {
        self.0.patient(Duration::MAX).call(INSTALL, install).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_numbers_that_no_volume_has_are_refused() {
        let sound = Volume {
            id: 7,
            collection: "my.photos".into(),
            data_shards: 10,
            parity_shards: 4,
            shard_bytes: 1,
        };
        assert!(sound.check(&[0, 13]).is_ok());
        assert_eq!(sound.file(&extension(3)), "my.photos_7.ec03");
        for shards in [&[14][..], &[3, 3], &[4, 3]] {
            assert!(sound.check(shards).is_err(), "{shards:?}");
        }
        let changes: [fn(&mut Volume); 6] = [
            |it| it.collection = "../other".into(),
            |it| it.collection = "/etc/x".into(),
            |it| it.parity_shards = u32::MAX,
            |it| it.data_shards = 0,
            |it| it.shard_bytes = 0,
            |it| it.shard_bytes = u64::MAX,
        ];
        for change in changes {
            let mut volume = sound.clone();
            change(&mut volume);
            assert!(volume.check(&[]).is_err(), "{volume:?}");
        }
    }
}
