//! The commands that an operator runs. They direct the agents, and no shard passes through them.

mod cluster;
mod damage;
mod index;
mod lock;
mod metrics;
pub mod pass;
mod place;
pub mod repair;
mod report;
pub mod scrub;
pub mod watch;

pub use self::cluster::Infos;
pub use self::place::Scarce;
pub use self::report::Screen;
use crate::address::Address;
use crate::rpc::Network;

/// What every command needs.
pub struct Setting {
    pub masters: Vec<Address>,
    pub network: Network,
    pub collection: Option<String>,
    /// Empty for all.
    pub volumes: Vec<u32>,
    pub screen: Screen,
    pub infos: Infos,
}
