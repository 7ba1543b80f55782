//! The agent beside a volume server: it helps other agents, rebuilds shards and installs them.

mod gather;
mod help;
mod index;
mod install;
mod listen;
mod rebuild;
mod staged;
mod store;
mod window;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use anyhow::{Context, Result};
use regrow::{Cache, Plan};
use tokio::sync::Semaphore;

use self::gather::Peers;
pub use self::listen::listen;
use self::staged::Staged;
pub use self::store::Store;
use crate::protocol::{Recipe, fresh_number};
use crate::rpc::Network;
use crate::seaweed::volume::Volume;

const PLAN_CACHE_BYTES: u64 = 8 << 20;
/// The windows that all rebuilds have in flight hold about this many shards' worth.
const SHARDS_IN_FLIGHT: usize = 56;

pub struct Agent {
    store: Store,
    network: Network,
    peers: Peers,
    /// It is locked while a plan is made, so only one is made at a time.
    plans: Arc<tokio::sync::Mutex<Cache>>,
    in_flight: Semaphore,
    /// The checked shards of the rebuilds in hand, by their tickets.
    staged: Mutex<BTreeMap<u64, Weak<Staged>>>,
}

impl Agent {
    pub fn new(store: Store, network: Network) -> Arc<Self> {
        Arc::new(Self {
            store,
            network,
            peers: Peers::default(),
            plans: Arc::new(Cache::new(PLAN_CACHE_BYTES).into()),
            in_flight: Semaphore::new(SHARDS_IN_FLIGHT),
            staged: Mutex::default(),
        })
    }

    async fn plan(&self, volume: &Volume, recipe: &Recipe) -> Result<Plan> {
        let mut plans = self.plans.clone().lock_owned().await;
        let (volume, recipe) = (volume.clone(), recipe.clone());
        blocking(move || recipe.plan(&volume.code()?, &mut plans)).await
    }

    /// Gives the number by which others can have the file, for as long as it is kept.
    fn offer(&self, file: &Arc<Staged>) -> Result<u64> {
        let (mut staged, number) = (
            self.staged.lock().expect("nothing panics here"),
            fresh_number()?,
        );
        staged.retain(|_, it| it.strong_count() > 0);
        staged.insert(number, Arc::downgrade(file));
        Ok(number)
    }

    fn find_staged(&self, ticket: u64) -> Result<Arc<Staged>> {
        let staged = self.staged.lock().expect("nothing panics here");
        let found = staged.get(&ticket).and_then(Weak::upgrade);
        found.context("the rebuilt shard is no longer kept")
    }
}

/// Runs work for the disk or the processor away from the threads that serve the network.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await?
}
