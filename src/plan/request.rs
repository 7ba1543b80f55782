//! What the caller wants repaired.

use crate::Strategy;
use crate::buffers::check_shard;
use crate::codes::{Loss, Wishes};
use crate::error::{Error, Result};

/// The shards to rebuild, and what the repair may rely on.
///
/// ```
/// let request = regrow::Request::new([3]).unavailable([7]).transfer_only(true);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub(super) lost: Vec<usize>,
    unavailable: Vec<usize>,
    pub(super) wishes: Wishes,
}

impl Request {
    /// Asks for these shards, each named once. The outputs of the rebuild follow this order.
    pub fn new(lost: impl IntoIterator<Item = usize>) -> Self {
        Self {
            lost: lost.into_iter().collect(),
            ..Self::default()
        }
    }

    /// Adds shards that cannot help. Naming a lost one is harmless.
    #[must_use]
    pub fn unavailable(mut self, shards: impl IntoIterator<Item = usize>) -> Self {
        self.unavailable.extend(shards);
        self
    }

    /// Whether helpers can only send bytes as they are stored. Such a plan never reads more than
    /// plain decoding.
    #[must_use]
    pub fn transfer_only(mut self, transfer_only: bool) -> Self {
        self.wishes.transfer_only = transfer_only;
        self
    }

    /// Whether all helpers must send equally much: by padding or by plain decoding, whichever is less.
    #[must_use]
    pub fn equal_payloads(mut self, equal_payloads: bool) -> Self {
        self.wishes.equal_payloads = equal_payloads;
        self
    }

    /// Allows only this strategy, even if another would send less. Planning fails with
    /// [`Error::StrategyUnusable`] if the code has no such repair for the request.
    /// It has no effect if nothing is lost.
    #[must_use]
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.wishes.strategy = Some(strategy);
        self
    }

    pub(super) fn loss(&self, shards: usize) -> Result<Loss> {
        let mut absent = [false; crate::MAX_SHARDS];
        for &shard in &self.lost {
            check_shard(shard, shards)?;
            if std::mem::replace(&mut absent[shard], true) {
                return Err(Error::RepeatedShard { shard });
            }
        }
        let lost = (0..shards).filter(|&shard| absent[shard]).collect();
        for &shard in &self.unavailable {
            check_shard(shard, shards)?;
            absent[shard] = true;
        }
        Ok(Loss {
            lost,
            available: (0..shards).filter(|&shard| !absent[shard]).collect(),
        })
    }
}
