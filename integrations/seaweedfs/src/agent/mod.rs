//! The agent beside a volume server: it helps other agents, rebuilds shards and installs them.

mod help;
mod install;
mod listen;
mod rebuild;
mod store;
mod window;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use regrow::Plan;

pub use self::listen::listen;
use self::store::Staged;
pub use self::store::Store;
use crate::protocol::{Recipe, Ticket, Volume};
use crate::rpc::Network;

const CACHED_PLANS: usize = 32;

type PlanKey = (u32, u32, Recipe);

pub struct Agent {
    store: Store,
    network: Network,
    /// The latest first. It is locked while a plan is made, so only one is made at a time.
    plans: Arc<tokio::sync::Mutex<VecDeque<(PlanKey, Plan)>>>,
    /// The shards of the rebuild in hand, once they are checked.
    staged: Mutex<Vec<(Ticket, Arc<Staged>)>>,
}

impl Agent {
    pub fn new(store: Store, network: Network) -> Arc<Self> {
        Arc::new(Self {
            store,
            network,
            plans: Arc::default(),
            staged: Mutex::default(),
        })
    }

    async fn plan(&self, volume: &Volume, recipe: &Recipe) -> Result<Plan> {
        let key = (volume.data_shards, volume.parity_shards, recipe.clone());
        let mut plans = self.plans.clone().lock_owned().await;
        if let Some((_, plan)) = plans.iter().find(|known| known.0 == key) {
            return Ok(plan.clone());
        }
        let volume = volume.clone();
        blocking(move || {
            let plan = key.2.plan(&volume.code()?)?;
            plans.truncate(CACHED_PLANS - 1);
            plans.push_front((key, plan.clone()));
            Ok(plan)
        })
        .await
    }

    fn set_staged(&self, staged: Vec<(Ticket, Arc<Staged>)>) {
        *self.staged.lock().expect("nothing panics here") = staged;
    }

    fn find_staged(&self, ticket: &Ticket) -> Result<Arc<Staged>> {
        let staged = self.staged.lock().expect("nothing panics here");
        let found = staged.iter().find(|it| it.0 == *ticket);
        Ok(found
            .context("the rebuilt shard is no longer kept")?
            .1
            .clone())
    }
}

/// Runs work for the disk or the processor away from the threads that serve the network.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await?
}
