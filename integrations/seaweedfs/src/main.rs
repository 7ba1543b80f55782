//! Repairs and scrubs the erasure-coded volumes of a SeaweedFS cluster with little network traffic.
//!
//! `operator/` decides what is to be done, and `agent/` does it beside each volume server.
//! `protocol` is what they say to each other, and `seaweed/` what they say to SeaweedFS.

mod address;
mod agent;
mod operator;
mod prints;
mod protocol;
mod route;
mod rpc;
mod seaweed;
mod throttle;
mod tls;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, Parser, Subcommand};

use crate::address::Address;
use crate::agent::{Agent, Store};
use crate::operator::{Infos, Scarce, Screen, Setting, pass, repair, scrub, watch};
use crate::rpc::Network;
use crate::throttle::Throttle;
use crate::tls::Tls;

const EXIT_CODES: &str = "Exit codes:
  0  Nothing is damaged, or all was repaired, or without --apply all could be
  1  Damage remains; for scrub, a volume is damaged or was not fully checked
  2  The arguments, the key or the certificates are wrong
  3  The work could not go on: no master, no agent, or no lock";
const DAMAGE_REMAINS: u8 = 1;
const BAD_ARGUMENTS: u8 = 2;
const COULD_NOT_WORK: u8 = 3;
const WATCH_SCRUB_MEGABYTES: f64 = 100.0;

/// Repairs and scrubs SeaweedFS's erasure-coded volumes with little network traffic
#[derive(Parser)]
#[command(version, after_help = EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run beside a volume server, to help in repairs and to rebuild shards for it
    Agent(AgentArguments),
    /// Show how damaged volumes would be repaired, or with --apply repair them
    #[command(after_help = EXIT_CODES)]
    Repair(RepairArguments),
    /// Check each volume's shards, indexes and files, and name the damaged ones
    #[command(after_help = EXIT_CODES)]
    Scrub(ClusterArguments),
}

#[derive(Args)]
struct AgentArguments {
    /// The volume server, by the address under which the master knows it
    #[arg(long, value_name = "HOST:PORT")]
    volume_server: Address,
    /// Each of the server's -dir folders, and its -dir.idx. Without any, the agent only helps others
    #[arg(long = "dir", value_name = "D", value_delimiter = ',')]
    folders: Vec<PathBuf>,
    /// Where to listen [default: the server's address, with the offset added to its port]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    #[command(flatten)]
    network: NetworkArguments,
}

#[derive(Args)]
struct ClusterArguments {
    /// A master, or several with commas between them
    #[arg(
        long = "master",
        value_name = "HOST:PORT",
        required = true,
        value_delimiter = ','
    )]
    masters: Vec<Address>,
    /// Only the volumes of this collection
    #[arg(long, value_name = "NAME")]
    collection: Option<String>,
    /// Only these volumes
    #[arg(long = "volume", value_name = "ID", value_delimiter = ',')]
    volumes: Vec<u32>,
    /// The most that a scrub reads from all disks together, in megabytes a second [default: 100 with
    /// --watch, and else no cap]
    #[arg(long, value_name = "MB/S", value_parser = positive)]
    scrub_bandwidth: Option<f64>,
    /// Print the result as one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    network: NetworkArguments,
}

#[derive(Args)]
struct RepairArguments {
    /// Take the cluster's lock, rebuild the shards and mount them
    #[arg(long)]
    apply: bool,
    /// Scrub first, so that rot is mended too
    #[arg(long, conflicts_with = "watch")]
    scrub: bool,
    /// Leave a volume alone if no shard is left over to check the others with
    #[arg(long)]
    checked_only: bool,
    /// Rebuild such a volume even if some of its files fail their CRCs. Those are then lost for good
    #[arg(long, requires = "volumes", conflicts_with_all = ["checked_only", "watch"])]
    accept_damage: bool,
    /// Leave all of a volume's new shards on one server, as ec.rebuild does
    #[arg(long)]
    no_spread: bool,
    /// Between what to send the least. With racks, more is sent within each
    #[arg(long, value_enum, default_value_t)]
    scarce: Scarce,
    /// How many volumes to repair at once
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u8).range(1..=16))]
    parallel: u8,
    /// The most that all repairs together may receive, in megabytes a second
    #[arg(long, value_name = "MB/S", value_parser = positive)]
    bandwidth: Option<f64>,
    /// How long to wait for the cluster's lock
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    lock_wait: Duration,
    /// Keep looking for damaged volumes, scrub on a schedule, and serve Prometheus metrics
    #[arg(long)]
    watch: bool,
    /// How long a volume must have lacked shards, so that a restart causes no repair
    #[arg(long, value_name = "SECONDS", default_value = "600", value_parser = seconds, requires = "watch")]
    grace: Duration,
    /// How often each volume is scrubbed, or 0 for never. The default is a week
    #[arg(long, value_name = "SECONDS", default_value = "604800", value_parser = seconds, requires = "watch")]
    scrub_every: Duration,
    /// The pause between looks at the cluster
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = some_seconds, requires = "watch")]
    interval: Duration,
    /// Where to serve the metrics
    #[arg(
        long,
        value_name = "HOST:PORT",
        default_value = "127.0.0.1:29333",
        requires = "watch"
    )]
    metrics: String,
    #[command(flatten)]
    cluster: ClusterArguments,
}

#[derive(Args)]
#[command(next_help_heading = "Connections")]
struct NetworkArguments {
    /// A secret of 32 bytes or more that all agents and commands share. Without it they use the
    /// cluster's certificates, which must all have one subject
    #[arg(long, value_name = "F", required_unless_present = "tls_ca")]
    key_file: Option<PathBuf>,
    /// The authority of a cluster that has mTLS
    #[arg(long, value_name = "F", requires_all = ["tls_cert", "tls_key"])]
    tls_ca: Option<PathBuf>,
    /// A certificate from that authority
    #[arg(long, value_name = "F", requires = "tls_ca")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key
    #[arg(long, value_name = "F", requires = "tls_ca")]
    tls_key: Option<PathBuf>,
    /// What is added to a volume server's port to give its agent's. It must be the same everywhere
    #[arg(long, value_name = "N", default_value_t = 20_000)]
    agent_port_offset: u16,
    /// The silence after which a server or an agent counts as stalled
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = some_seconds)]
    timeout: Duration,
}

fn positive(text: &str) -> Result<f64> {
    let number = text.parse().ok().filter(|it| (0.001..1e9).contains(it));
    number.context("it must be a number from 0.001 to below a billion")
}

/// 0 for no cap.
fn bytes_per_second(megabytes: Option<f64>) -> u64 {
    megabytes.map_or(0, |it| (it * 1e6) as u64)
}

fn some_seconds(text: &str) -> Result<Duration> {
    positive(text).map(Duration::from_secs_f64)
}

fn seconds(text: &str) -> Result<Duration> {
    if text == "0" {
        Ok(Duration::ZERO)
    } else {
        some_seconds(text)
    }
}

impl NetworkArguments {
    fn open(&self) -> Result<Network> {
        let cluster_tls = match (&self.tls_ca, &self.tls_cert, &self.tls_key) {
            (Some(ca), Some(cert), Some(key)) => Some(Tls::from_pem_files(ca, cert, key)?),
            _ => None,
        };
        let keyed = self
            .key_file
            .as_deref()
            .map(Tls::from_key_file)
            .transpose()?;
        Ok(Network {
            agent_tls: keyed
                .or(cluster_tls.clone())
                .context("--key-file is needed")?,
            cluster_tls,
            agent_port_offset: self.agent_port_offset,
            timeout: self.timeout,
        })
    }
}

impl ClusterArguments {
    fn open(self) -> Result<Setting> {
        Ok(Setting {
            network: self.network.open()?,
            masters: self.masters,
            collection: self.collection,
            volumes: self.volumes,
            screen: Screen { json: self.json },
            infos: Infos::default(),
        })
    }
}

/// Whether no damage remains. It is an error if the work stopped, for a reason that has been shown.
type Ending = Result<bool, ()>;

fn show(error: anyhow::Error) {
    eprintln!("error: {error:#}");
}

/// It is an error if the arguments are of no use.
async fn run(command: Command) -> Result<Ending> {
    match command {
        Command::Agent(it) => {
            let network = it.network.open()?;
            let usual = || it.volume_server.agent(network.agent_port_offset);
            let address = it.listen.map_or_else(usual, Ok)?;
            let store = Store::new(&it.volume_server, &network, &it.folders)?;
            let Err(error) = agent::listen(Agent::new(store, network), &address).await;
            show(error);
            Ok(Err(()))
        }
        Command::Repair(it) => {
            let options = repair::Options {
                apply: it.apply,
                checked_only: it.checked_only,
                accept_damage: it.accept_damage,
                no_spread: it.no_spread,
                scarce: it.scarce,
                parallel: it.parallel.into(),
                bytes_per_second: bytes_per_second(it.bandwidth),
                lock_wait: it.lock_wait,
            };
            let scrub_bandwidth = it
                .cluster
                .scrub_bandwidth
                .or(it.watch.then_some(WATCH_SCRUB_MEGABYTES));
            let (throttle, setting) = (
                Throttle::new(bytes_per_second(scrub_bandwidth)),
                it.cluster.open()?,
            );
            if !it.watch {
                return Ok(pass::run(&setting, &options, it.scrub.then_some(&throttle)).await);
            }
            let schedule = watch::Schedule {
                interval: it.interval,
                grace: it.grace,
                scrub_every: Some(it.scrub_every).filter(|it| !it.is_zero()),
                metrics_address: it.metrics,
            };
            let watched = watch::run(&setting, &options, &schedule, &throttle).await;
            Ok(watched.map(|()| true).map_err(show))
        }
        Command::Scrub(it) => {
            let throttle = Throttle::new(bytes_per_second(it.scrub_bandwidth));
            Ok(scrub::run(&it.open()?, &throttle).await)
        }
    }
}

fn main() -> Result<ExitCode> {
    let command = Arguments::parse().command;
    // Few threads keep the memory that the allocator holds on to small.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .max_blocking_threads(8)
        .enable_all()
        .build()?;
    Ok(ExitCode::from(
        match runtime.block_on(run(command)).map_err(show) {
            Ok(Ok(true)) => 0,
            Ok(Ok(false)) => DAMAGE_REMAINS,
            Ok(Err(())) => COULD_NOT_WORK,
            Err(()) => BAD_ARGUMENTS,
        },
    ))
}
