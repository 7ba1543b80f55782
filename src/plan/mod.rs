//! Choosing a repair: the family offers schemes, and the cheapest that the request allows wins.

mod adapt;
mod choose;
mod cost;
mod export;
mod partial;
mod request;
mod window;

pub use cost::{Cost, Totals};
pub use request::Request;
pub(crate) use window::Span;
pub use window::{Part, Ranges, Window};

use std::sync::OnceLock;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::Strategy;
use crate::codes::{Family, Shape, Share, SubChunks};
use crate::error::{Error, Result};
use crate::memory;
use crate::program::{Builder, Program};
use choose::{Choice, Planner};

/// Everything that a plan holds.
pub(crate) struct Blueprint {
    pub id: u64,
    pub strategy: Strategy,
    pub shape: Shape,
    /// In the order of the request.
    pub lost: Vec<usize>,
    /// The sub-chunks of each lost shard that the plan rebuilds.
    pub rebuilt: SubChunks,
    /// In the order of their shards.
    pub shares: Vec<Share>,
    /// What plain decoding would ask instead.
    pub plain: Vec<Share>,
    /// How many shards the request left available.
    pub available: usize,
    /// None, or one for each shard.
    pub costs: Vec<Cost>,
    /// One helper's part of a plan has none.
    pub new_node: Option<NewNode>,
}

/// The programs that take the payloads.
pub(crate) struct NewNode {
    /// Gives the lost shards in ascending order.
    pub rebuild: Program,
    /// Compares that with a rebuild that uses the spare helper.
    pub check: Option<Program>,
    /// These are worked out when partial sums first need them.
    sum_id: OnceLock<u64>,
    summands: OnceLock<Vec<OnceLock<Program>>>,
}

impl NewNode {
    pub(crate) fn new(rebuild: Program, check: Option<Program>) -> Self {
        Self {
            rebuild,
            check,
            sum_id: OnceLock::new(),
            summands: OnceLock::new(),
        }
    }

    /// Where payloads are redundant, equal plans may weigh them differently, and their sums do not mix.
    pub(crate) fn sum_id(&self, plan_id: u64) -> u64 {
        *self.sum_id.get_or_init(|| {
            let mut bytes = Vec::new();
            self.rebuild.write(&mut bytes);
            xxh3_64_with_seed(&bytes, plan_id)
        })
    }

    /// The program that adds one helper's share to the lost shards.
    pub(crate) fn summand(&self, helper: usize) -> Result<&Program> {
        let blanks = || vec![OnceLock::new(); self.rebuild.input_rows().len()];
        let summand = &self.summands.get_or_init(blanks)[helper];
        if summand.get().is_none() {
            crate::memory::check(8 * self.rebuild.memory_bytes() as u64)?;
        }
        Ok(summand.get_or_init(|| self.rebuild.share_of(helper)))
    }
}

impl Blueprint {
    #[inline]
    pub(crate) fn new_node(&self) -> Result<&NewNode> {
        self.new_node.as_ref().ok_or(Error::OnlyAPart)
    }

    #[inline]
    pub(crate) fn output_bytes(&self, span: Span) -> u64 {
        span.width * self.rebuilt.len()
    }

    /// How many lost shards come before this one in ascending order.
    #[inline]
    pub(crate) fn rank(&self, shard: usize) -> usize {
        self.lost.iter().filter(|&&other| other < shard).count()
    }
}

pub(crate) fn make(family: &dyn Family, profile: &str, request: &Request) -> Result<Blueprint> {
    let shape = family.shape();
    let span = request.check(shape)?;
    let mut loss = request.loss(shape, span)?;
    let planner = Planner {
        family,
        profile,
        request,
        span,
    };
    memory::check(family.working_bytes())?;
    let available = loss.available.len();
    let (choice, plain) = if loss.lost.is_empty() {
        let rebuild = Builder::for_shards(0, 0, 0).finish();
        let (id, strategy) = (planner.identify(&loss, &[]), Strategy::PlainDecoding);
        (
            Choice {
                id,
                strategy,
                shares: Vec::new(),
                rebuild,
                check: None,
            },
            Vec::new(),
        )
    } else {
        let plain = planner.plain(&loss)?.shares;
        let mut choice = planner.choose(&loss, None)?;
        // Hosts ask again with only the helpers available, and must get the same plan. So do we,
        // until nothing changes. Plain decoding from `k` shards cannot change.
        while (shape.data..loss.available.len()).contains(&choice.shares.len())
            && choice.shares != plain
        {
            loss.available
                .retain(|&shard| choice.shares.iter().any(|share| share.shard == shard));
            choice = planner.choose(&loss, Some(choice))?;
        }
        (choice, plain)
    };
    Ok(Blueprint {
        id: choice.id,
        strategy: choice.strategy,
        shape,
        lost: request.lost.clone(),
        rebuilt: SubChunks::range(request.wanted(shape)),
        shares: choice.shares,
        plain,
        available,
        costs: request.costs.clone(),
        new_node: Some(NewNode::new(choice.rebuild, choice.check)),
    })
}
