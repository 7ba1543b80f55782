//! The master: where the shards are, and the cluster's lock.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow};
use prost::Message;

use crate::address::Address;
use crate::rpc::{Client, Network};

#[derive(Clone, Message)]
struct Configuration {
    #[prost(string, tag = "5")]
    leader: String,
}

#[derive(Clone, Message)]
struct VolumeList {
    #[prost(message, optional, tag = "1")]
    topology: Option<Topology>,
}

#[derive(Clone, Message)]
pub struct Topology {
    #[prost(message, repeated, tag = "2")]
    pub data_centres: Vec<DataCentre>,
}

#[derive(Clone, Message)]
pub struct DataCentre {
    #[prost(string, tag = "1")]
    pub id: String,
    #[prost(message, repeated, tag = "2")]
    pub racks: Vec<Rack>,
}

#[derive(Clone, Message)]
pub struct Rack {
    #[prost(string, tag = "1")]
    pub id: String,
    #[prost(message, repeated, tag = "2")]
    pub nodes: Vec<Node>,
}

#[derive(Clone, Message)]
pub struct Node {
    #[prost(string, tag = "1")]
    pub id: String,
    /// By the type of disk.
    #[prost(btree_map = "string, message", tag = "2")]
    pub disks: BTreeMap<String, Disks>,
    #[prost(uint32, tag = "3")]
    pub grpc_port: u32,
    /// Older releases have it only as the id.
    #[prost(string, tag = "4")]
    pub address: String,
}

#[derive(Clone, PartialEq, Message)]
pub struct Disks {
    #[prost(int64, tag = "2")]
    pub volume_count: i64,
    #[prost(int64, tag = "3")]
    pub max_volume_count: i64,
    #[prost(message, repeated, tag = "6")]
    pub plain_volumes: Vec<PlainVolume>,
    #[prost(message, repeated, tag = "7")]
    pub shards: Vec<Shards>,
}

#[derive(Clone, PartialEq, Message)]
pub struct PlainVolume {
    #[prost(uint32, tag = "1")]
    pub id: u32,
}

#[derive(Clone, PartialEq, Message)]
pub struct Shards {
    #[prost(uint32, tag = "1")]
    pub volume: u32,
    #[prost(string, tag = "2")]
    pub collection: String,
    #[prost(uint32, tag = "3")]
    pub bits: u32,
    /// One for each bit that is set.
    #[prost(int64, repeated, tag = "7")]
    pub sizes: Vec<i64>,
    /// When they were encoded, or 0.
    #[prost(int64, tag = "14")]
    pub generation: i64,
}

/// The request and the reply of a lease, and the request of a release, which share their fields.
#[derive(Clone, Message)]
pub struct Lease {
    #[prost(int64, tag = "1")]
    token: i64,
    #[prost(int64, tag = "2")]
    time: i64,
    #[prost(string, tag = "3")]
    lock: String,
    #[prost(string, tag = "4")]
    client: String,
}

impl Lease {
    /// `weed shell` and the master's own scripts take the same lock.
    fn of_shell(&self) -> Self {
        Self {
            lock: "shell".into(),
            client: "regrow-seaweedfs".into(),
            ..*self
        }
    }
}

#[derive(Clone)]
pub struct Master(Client);

impl Master {
    /// The leader, as the first of the masters that answers knows it.
    pub async fn find(masters: &[Address], network: &Network) -> Result<Self> {
        let connect = |at: &Address| {
            Client::new(&at.grpc(), network.cluster_tls.as_ref(), network.timeout).map(Self)
        };
        let mut failures = Vec::new();
        for address in masters {
            let master = connect(address)?;
            let path = "/master_pb.Seaweed/GetMasterConfiguration";
            match master.0.call(path, ()).await {
                Ok(Configuration { leader }) => {
                    // A leader may be unknown here under the name that it gives itself.
                    let leads = master.topology().await.is_ok();
                    return match leader.parse() {
                        Ok(leader) if !leads => connect(&leader),
                        _ => Ok(master),
                    };
                }
                Err(error) => failures.push(format!("{}: {error:#}", address.grpc())),
            }
        }
        let hint = match network.cluster_tls {
            Some(_) => "",
            None => "; if the cluster has mTLS, give --tls-ca, --tls-cert and --tls-key",
        };
        Err(anyhow!("no master answers ({}){hint}", failures.join("; ")))
    }

    pub async fn topology(&self) -> Result<Topology> {
        let list: VolumeList = self.0.call("/master_pb.Seaweed/VolumeList", ()).await?;
        Ok(list.topology.unwrap_or_default())
    }

    /// Takes the lock for ten seconds, or renews `earlier`.
    pub async fn lease(&self, earlier: &Lease) -> Result<Lease> {
        let path = "/master_pb.Seaweed/LeaseAdminToken";
        self.0.call(path, earlier.of_shell()).await
    }

    pub async fn release(&self, lease: &Lease) -> Result<()> {
        let path = "/master_pb.Seaweed/ReleaseAdminToken";
        self.0.call(path, lease.of_shell()).await
    }
}
