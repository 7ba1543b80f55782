//! A volume server: its shards' bytes, its other files, and mounting.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytes::{Bytes, BytesMut};
use futures_util::{Stream, StreamExt, stream};
use prost::Message;
use serde::Deserialize;

use crate::address::Address;
use crate::protocol::Volume;
use crate::rpc::{Client, Network, Replies};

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

/// The first message names the file, and the others have its content.
#[derive(Clone, Message)]
struct ReceiveFile {
    #[prost(message, optional, tag = "1")]
    name: Option<FileName>,
    #[prost(bytes = "bytes", optional, tag = "2")]
    content: Option<Bytes>,
}

#[derive(Clone, Message)]
struct FileName {
    #[prost(uint32, tag = "1")]
    volume: u32,
    #[prost(string, tag = "2")]
    extension: String,
    #[prost(string, tag = "3")]
    collection: String,
    #[prost(bool, tag = "4")]
    is_erasure_coded: bool,
}

#[derive(Clone, Message)]
struct Received {
    #[prost(string, tag = "2")]
    error: String,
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
struct Mounted {
    #[prost(message, repeated, tag = "1")]
    shards: Vec<MountedShard>,
}

#[derive(Clone, Message)]
struct MountedShard {
    #[prost(uint32, tag = "1")]
    shard: u32,
}

#[derive(Clone, Message)]
struct ServerStatus {
    #[prost(message, repeated, tag = "1")]
    disks: Vec<Disk>,
}

#[derive(Clone, Message)]
pub struct Disk {
    #[prost(uint64, tag = "4")]
    pub free_bytes: u64,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct VolumeInfo {
    ec_shard_config: Option<ShardCounts>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ShardCounts {
    data_shards: u32,
    parity_shards: u32,
}

macro_rules! path {
    ($name:literal) => {
        concat!("/volume_server_pb.VolumeServer/", $name)
    };
}

#[derive(Clone)]
pub struct Server(Client);

impl Server {
    pub fn new(address: &Address, network: &Network) -> Result<Self> {
        let tls = network.cluster_tls.as_ref();
        Client::new(&address.grpc(), tls, network.timeout).map(Self)
    }

    pub async fn disks(&self) -> Result<Vec<Disk>> {
        let status: ServerStatus = self.0.call(path!("VolumeServerStatus"), ()).await?;
        Ok(status.disks)
    }

    /// Bytes of a mounted shard.
    pub async fn read(&self, volume: u32, shard: u32, offset: u64, bytes: u64) -> Result<Bytes> {
        let request = ShardRead {
            volume,
            shard,
            offset,
            bytes,
        };
        let pieces = self.0.receive(path!("VolumeEcShardRead"), request).await?;
        let content = joined(Bytes::new(), pieces, bytes).await?;
        ensure!(content.len() as u64 == bytes, "the shard is too short");
        Ok(content)
    }

    /// The first piece and the others of one of the volume's files, if the server has it.
    pub async fn open(
        &self,
        volume: &Volume,
        extension: &str,
    ) -> Result<Option<(Bytes, Replies<Piece>)>> {
        let request = CopyFile {
            volume: volume.id,
            extension: extension.into(),
            stop_offset: i64::MAX as u64,
            collection: volume.collection.clone(),
            is_erasure_coded: true,
            may_be_absent: true,
        };
        let mut pieces: Replies<Piece> = self.0.receive(path!("CopyFile"), request).await?;
        Ok(pieces.next().await?.map(|first| (first.bytes, pieces)))
    }

    pub async fn small_file(&self, volume: &Volume, extension: &str) -> Result<Option<Bytes>> {
        let Some((first, pieces)) = self.open(volume, extension).await? else {
            return Ok(None);
        };
        joined(first, pieces, MOST_SMALL_FILE_BYTES).await.map(Some)
    }

    /// The volume's k and m, if this server's `.vif` has them. Those of older releases do not.
    pub async fn shard_counts(&self, volume: &Volume) -> Result<Option<(u32, u32)>> {
        let text = self.small_file(volume, ".vif").await?;
        let Some(text) = text.filter(|text| !text.is_empty()) else {
            return Ok(None);
        };
        let info: VolumeInfo = serde_json::from_slice(&text).context("its .vif is damaged")?;
        let counts = info.ec_shard_config.filter(|it| it.data_shards > 0);
        Ok(counts.map(|it| (it.data_shards, it.parity_shards)))
    }

    /// Writes a file straight to its final name. If the call is cut off, the server removes it; if
    /// `content` ends, the server takes it to be whole.
    pub async fn write(
        &self,
        volume: &Volume,
        extension: &str,
        content: impl Stream<Item = Bytes> + Send + 'static,
    ) -> Result<()> {
        let name = ReceiveFile {
            name: Some(FileName {
                volume: volume.id,
                extension: extension.into(),
                collection: volume.collection.clone(),
                is_erasure_coded: true,
            }),
            content: None,
        };
        let content = content.map(|piece| ReceiveFile {
            name: None,
            content: Some(piece),
        });
        let (client, requests) = (self.0.patient(Duration::MAX), stream::iter([name]));
        let Received { error } = client
            .send(path!("ReceiveFile"), requests.chain(content))
            .await?;
        ensure!(error.is_empty(), "{error}");
        Ok(())
    }

    pub async fn mounted(&self, volume: &Volume) -> Result<Vec<u32>> {
        let request = SomeShards {
            volume: volume.id,
            ..SomeShards::default()
        };
        // The server walks the volume's whole index for this.
        let client = self.0.patient(6 * self.0.timeout);
        match client.call(path!("VolumeEcShardsInfo"), request).await {
            Ok(Mounted { shards }) => Ok(shards.iter().map(|it| it.shard).collect()),
            Err(error) if error.to_string().ends_with("not found") => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }

    pub async fn mount(&self, volume: &Volume, shard: u32) -> Result<()> {
        let request = SomeShards {
            volume: volume.id,
            collection: volume.collection.clone(),
            shards: vec![shard],
        };
        self.0.call(path!("VolumeEcShardsMount"), request).await
    }
}

async fn joined(mut content: Bytes, mut pieces: Replies<Piece>, most: u64) -> Result<Bytes> {
    while let Some(Piece { bytes }) = pieces.next().await? {
        if (content.len() + bytes.len()) as u64 > most {
            bail!("the server sent more than {most} bytes");
        } else if content.is_empty() {
            content = bytes;
        } else {
            let mut longer = BytesMut::from(content);
            longer.extend_from_slice(&bytes);
            content = longer.freeze();
        }
    }
    Ok(content)
}
