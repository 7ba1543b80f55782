//! A volume server: its shards' bytes, its other files, deletions and mounting.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use bytes::{Bytes, BytesMut};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use prost::Message;
use serde::Deserialize;

use super::index::Copy;
use super::needles::Needle;
use super::volume::Volume;
use crate::address::Address;
use crate::protocol::{Survey, Surveyed};
use crate::rpc::{Client, Damaged, Network, Replies};

/// A file's bytes, piece by piece.
pub type Content = BoxStream<'static, Result<Bytes>>;

/// `.vif` and `.ecsum` are far shorter than this.
const MOST_SMALL_FILE_BYTES: u64 = 16 << 20;

#[derive(Clone, Message)]
struct ShardRead {
    #[prost(uint32, tag = "1")]
    volume: u32,
    #[prost(uint32, tag = "2")]
    shard: u32,
    #[prost(uint64, tag = "3")]
    offset: u64,
    #[prost(uint64, tag = "4")]
    bytes: u64,
    /// Unless 0, the needle that is being read.
    #[prost(uint64, tag = "5")]
    key: u64,
}

#[derive(Clone, Message)]
struct Deleted {
    #[prost(bool, tag = "2")]
    is_deleted: bool,
}

/// A part of a shard or of a file.
#[derive(Clone, Message)]
pub struct Piece {
    #[prost(bytes = "bytes", tag = "1")]
    pub bytes: Bytes,
}

#[derive(Clone, Message)]
struct CopyFile {
    #[prost(uint32, tag = "1")]
    volume: u32,
    #[prost(string, tag = "2")]
    extension: String,
    #[prost(uint64, tag = "4")]
    stop_offset: u64,
    #[prost(string, tag = "5")]
    collection: String,
    #[prost(bool, tag = "6")]
    is_erasure_coded: bool,
    #[prost(bool, tag = "7")]
    may_be_absent: bool,
}

#[derive(Clone, Message)]
struct Deletion {
    #[prost(uint32, tag = "1")]
    volume: u32,
    #[prost(string, tag = "2")]
    collection: String,
    #[prost(uint64, tag = "3")]
    key: u64,
    #[prost(uint32, tag = "4")]
    needle_version: u32,
}

#[derive(Clone, Message)]
struct SomeShards {
    #[prost(uint32, tag = "1")]
    volume: u32,
    #[prost(string, tag = "2")]
    collection: String,
    #[prost(uint32, repeated, tag = "3")]
    shards: Vec<u32>,
}

#[derive(Clone, Message)]
pub struct ServerStatus {
    #[prost(message, repeated, tag = "1")]
    pub disks: Vec<Disk>,
    /// It begins with the longest volume that the build allows.
    #[prost(string, tag = "3")]
    version: String,
    #[prost(message, required, tag = "6")]
    pub state: State,
}

impl ServerStatus {
    /// The length of an entry of an index.
    pub fn entry_bytes(&self) -> usize {
        16 + usize::from(!self.version.starts_with("30GB"))
    }
}

#[derive(Clone, Message)]
pub struct State {
    #[prost(bool, tag = "1")]
    pub is_in_maintenance: bool,
}

#[derive(Clone, Message)]
pub struct Disk {
    #[prost(string, tag = "1")]
    pub folder: String,
}

macro_rules! path {
    ($name:literal) => {
        concat!("/volume_server_pb.VolumeServer/", $name)
    };
}

#[derive(Clone)]
pub struct Server {
    client: Client,
    http_address: String,
}

impl Server {
    pub fn new(address: &Address, network: &Network) -> Result<Self> {
        let tls = network.cluster_tls.as_ref();
        Ok(Self {
            client: Client::new(&address.grpc(), tls, network.timeout)?,
            http_address: address.to_string(),
        })
    }

    pub async fn status(&self) -> Result<ServerStatus> {
        self.client.call(path!("VolumeServerStatus"), ()).await
    }

    /// The type of each disk, in the order of the status. Only the status page of HTTP has them.
    pub async fn disk_types(&self) -> Result<Vec<String>> {
        #[derive(Deserialize)]
        struct Page {
            #[serde(rename = "DiskStatuses")]
            disks: Vec<Typed>,
        }
        #[derive(Deserialize)]
        struct Typed {
            #[serde(default)]
            disk_type: String,
        }
        let get = async {
            let stream = tokio::net::TcpStream::connect(&self.http_address).await?;
            let (mut sender, connection) =
                hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
            tokio::spawn(connection);
            let request = hyper::Request::get("/status").header("host", &self.http_address);
            let reply = sender.send_request(request.body(String::new())?).await?;
            let page: Page = serde_json::from_slice(&reply.collect().await?.to_bytes())?;
            anyhow::Ok(page.disks.into_iter().map(|it| it.disk_type).collect())
        };
        let types = async { tokio::time::timeout(self.client.timeout, get).await? };
        (types.await)
            .context("the server's /status does not tell its types of disk over plain HTTP")
    }

    /// Bytes of a mounted shard, from the file that the server has open.
    pub async fn read(&self, volume: u32, shard: u32, offset: u64, bytes: u64) -> Result<Bytes> {
        let request = ShardRead {
            volume,
            shard,
            offset,
            bytes,
            key: 0,
        };
        let pieces = self.client.receive(path!("VolumeEcShardRead"), request);
        let content = joined(content_of(pieces.await?), bytes).await?;
        let is_whole = content.len() as u64 == bytes;
        ensure!(is_whole, Damaged("the shard is too short".into()));
        Ok(content)
    }

    async fn copy(&self, volume: &Volume, extension: &str, most: u64) -> Result<Option<Content>> {
        let request = CopyFile {
            volume: volume.id,
            extension: extension.into(),
            stop_offset: most,
            collection: volume.collection.clone(),
            is_erasure_coded: true,
            may_be_absent: true,
        };
        let mut pieces: Replies<Piece> = self.client.receive(path!("CopyFile"), request).await?;
        let first = pieces.next().await?;
        Ok(first.map(|it| {
            stream::iter([Ok(it.bytes)])
                .chain(content_of(pieces))
                .boxed()
        }))
    }

    /// One of the volume's files, if the server finds it by its name in any of its folders.
    pub async fn open(&self, volume: &Volume, extension: &str) -> Result<Option<Content>> {
        self.copy(volume, extension, i64::MAX as u64).await
    }

    pub async fn has_file(&self, volume: &Volume, extension: &str) -> Result<bool> {
        Ok(self.copy(volume, extension, 1).await?.is_some())
    }

    /// It is empty if the server does not have it.
    pub async fn small_file(&self, volume: &Volume, extension: &str) -> Result<Bytes> {
        match self.open(volume, extension).await? {
            Some(content) => joined(content, MOST_SMALL_FILE_BYTES).await,
            None => Ok(Bytes::new()),
        }
    }

    /// The copy of the index that the server hands out, given the needles that are known to be deleted.
    pub async fn index(&self, volume: &Volume, deleted: &[u64]) -> Result<Copy> {
        let entry_bytes = self.status().await?.entry_bytes();
        // The journal is read first, so it must not wait behind the index on the connection.
        let journal = self.open(volume, ".ecj").await?;
        let journal = Copy::read_journal(journal).await?;
        Copy::read(
            self.open(volume, ".ecx").await?,
            journal,
            entry_bytes,
            deleted,
        )
        .await
    }

    /// Sums up these copies of its index.
    pub async fn survey(
        &self,
        Survey { volume, layout, .. }: &Survey,
        copies: Vec<Copy>,
    ) -> Result<Surveyed> {
        // A server records a deletion for only one of its disks.
        let is_served_by_all = |needle: &&Needle| {
            let serves = |it: &Copy| {
                it.served
                    .binary_search_by_key(&needle.key, |it| it.key)
                    .is_ok()
            };
            copies.iter().all(serves)
        };
        let served = copies
            .iter()
            .take(1)
            .flat_map(|it| &it.served)
            .filter(is_served_by_all);
        let unaware_in = served.filter_map(|it| Some(layout.as_ref()?.shard_of(volume, it.offset)));
        Ok(Surveyed {
            unaware_in: BTreeSet::from_iter(unaware_in).into_iter().collect(),
            copies: copies.iter().map(|it| it.summary).collect(),
            deleted: copies.into_iter().flat_map(|it| it.deleted).collect(),
            info: self.small_file(volume, ".vif").await?,
            lacks_journal: self.lacks_journal(volume).await?,
        })
    }

    /// Releases up to 4.18 need none, and their `ec.rebuild` removes it.
    pub async fn lacks_journal(&self, volume: &Volume) -> Result<bool> {
        let version = self.status().await?.version;
        let release = version
            .split(' ')
            .nth(1)
            .and_then(|it| it.parse::<f64>().ok());
        Ok(release.is_some_and(|it| it > 4.185) && !self.has_file(volume, ".ecj").await?)
    }

    /// What the running server says, if it has this shard mounted.
    pub async fn has_deleted(&self, volume: u32, shard: u32, key: u64) -> Result<bool> {
        let request = ShardRead {
            volume,
            shard,
            offset: 0,
            bytes: 1,
            key,
        };
        let mut replies = self
            .client
            .receive(path!("VolumeEcShardRead"), request)
            .await?;
        Ok(replies
            .next()
            .await?
            .is_some_and(|it: Deleted| it.is_deleted))
    }

    /// Records a deletion on this server, if it has the volume mounted.
    pub async fn delete(&self, volume: &Volume, key: u64) -> Result<()> {
        let request = Deletion {
            volume: volume.id,
            collection: volume.collection.clone(),
            key,
            // It only sizes a needle that the server then does not read.
            needle_version: 3,
        };
        self.client.call(path!("VolumeEcBlobDelete"), request).await
    }

    pub async fn set_mounted(&self, volume: &Volume, shards: &[u32], mounted: bool) -> Result<()> {
        let request = SomeShards {
            volume: volume.id,
            collection: volume.collection.clone(),
            shards: shards.to_vec(),
        };
        let path = match mounted {
            true => path!("VolumeEcShardsMount"),
            false => path!("VolumeEcShardsUnmount"),
        };
        self.client.call(path, request).await
    }
}

fn content_of(pieces: Replies<Piece>) -> Content {
    let next =
        async |mut pieces: Replies<Piece>| Ok(pieces.next().await?.map(|it| (it.bytes, pieces)));
    stream::try_unfold(pieces, next).boxed()
}

async fn joined(mut content: Content, most: u64) -> Result<Bytes> {
    let mut all = BytesMut::new();
    while let Some(piece) = content.next().await {
        all.unsplit(piece?.into());
        ensure!(
            all.len() as u64 <= most,
            "the server sent more than {most} bytes"
        );
    }
    Ok(all.freeze())
}
