//! Choosing a repair: the family offers schemes, and the cheapest that the request allows wins.

mod adapt;
mod amend;
mod blocks;
mod choose;
mod cost;
mod coverage;
mod export;
mod held;
mod partial;
mod planner;
mod request;
mod slice;
mod spare;
mod window;

pub(crate) use amend::amend;
pub(crate) use blocks::{Blocks, Places};
pub use cost::{Cost, Totals};
pub use request::Request;
pub(crate) use slice::Slice;
pub(crate) use window::Part;
pub(crate) use window::Span;
pub use window::{Ranges, Window};

use once_cell::race::OnceBox;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::base::buffers::PerShard;
use crate::base::memory::{Vec, once};
use crate::base::{Error, Result, Strategy};
use crate::codes::{Contribution, Family, Loss, Shape};
use crate::program::{Builder, Program, SubChunks};
use choose::choose;
use coverage::Coverage;
use planner::{Choice, Planner};

/// Everything that a plan holds.
pub(crate) struct Blueprint {
    pub id: u64,
    pub strategy: Strategy,
    pub shape: Shape,
    /// In the order of the request.
    pub lost: Vec<usize>,
    /// The sub-chunks of each lost shard that the plan rebuilds.
    pub rebuilt: SubChunks,
    /// What arrived for the plans that this one amends: round by round, each in the order of its shards.
    pub kept: Vec<Contribution>,
    /// What is still to be sent, in the order of the shards.
    pub contributions: Vec<Contribution>,
    /// What plain decoding would ask instead.
    pub plain: Vec<Contribution>,
    /// How many shards the request left available.
    pub available: usize,
    /// None, or one for each shard.
    pub costs: Vec<Cost>,
    /// Helpers read whole blocks of this many bytes, if it is over 1.
    pub read_alignment: u64,
    /// One helper's part of a plan has none.
    pub new_node: Option<NewNode>,
}

/// The programs that take the payloads.
pub(crate) struct NewNode {
    /// Gives the lost shards in ascending order.
    pub rebuild: Program,
    /// Compares that with rebuilds that use the spare helper.
    pub check: Option<Program>,
    /// For each helper, whether the check may miss its damage. Empty if there is no check.
    pub unchecked: Vec<bool>,
    /// These are worked out when partial sums first need them.
    sum_id: OnceBox<u64>,
    summands: Vec<OnceBox<Program>>,
}

impl NewNode {
    pub(crate) fn new(
        shape: Shape,
        strategy: Strategy,
        rebuild: Program,
        check: Option<Program>,
    ) -> Result<Self> {
        let unchecked = match &check {
            Some(check) => Coverage {
                shape,
                strategy,
                rebuild: &rebuild,
                check,
            }
            .unchecked()?,
            None => Vec::new(),
        };
        Ok(Self {
            unchecked,
            summands: rebuild
                .input_rows()
                .iter()
                .map(|_| OnceBox::new())
                .collect(),
            rebuild,
            check,
            sum_id: OnceBox::new(),
        })
    }

    /// Where payloads are redundant, equal plans may weigh them differently, and their sums do not mix.
    pub(crate) fn sum_id(&self, plan_id: u64) -> Result<u64> {
        let hash = || {
            let mut bytes = Vec::new();
            self.rebuild.write(&mut bytes);
            xxh3_64_with_seed(&bytes, plan_id)
        };
        once(&self.sum_id, || Ok(hash())).copied()
    }

    /// The program that adds one helper's share to the lost shards.
    pub(crate) fn summand(&self, helper: usize) -> Result<&Program> {
        once(&self.summands[helper], || Ok(self.rebuild.share_of(helper)))
    }
}

impl Blueprint {
    #[inline]
    pub(crate) fn new_node(&self) -> Result<&NewNode> {
        self.new_node.as_ref().ok_or(Error::OnlyAPart)
    }

    /// The inputs of the rebuild.
    pub(crate) fn payloads(&self) -> impl Iterator<Item = &Contribution> {
        self.kept.iter().chain(&self.contributions)
    }

    #[inline]
    pub(crate) fn payload(&self, index: usize) -> &Contribution {
        match index.checked_sub(self.kept.len()) {
            Some(helper) => &self.contributions[helper],
            None => &self.kept[index],
        }
    }

    #[inline]
    pub(crate) fn output_bytes(&self, span: Span) -> u64 {
        span.width * self.rebuilt.len()
    }

    #[inline]
    pub(crate) fn blocks(&self, span: Span) -> Option<Blocks> {
        Blocks::new(self.read_alignment, self.shape.sub_chunks, span)
    }

    /// For each lost shard in ascending order, its place in the request.
    #[inline]
    pub(crate) fn places(&self) -> PerShard<u8> {
        let mut places: PerShard<u8> = (0..self.lost.len()).map(|place| place as u8).collect();
        places.sort_unstable_by_key(|&place| self.lost[usize::from(place)]);
        places
    }
}

pub(crate) fn make(family: &dyn Family, profile: &str, request: &Request) -> Result<Blueprint> {
    let (planner, loss) = Planner::new(family, profile, request)?;
    let (mut choice, plain) = if loss.lost.is_empty() {
        let nothing = Choice {
            strategy: Strategy::PlainDecoding,
            contributions: Vec::new(),
            rebuild: Builder::for_shards(0, 0, 0).finish(),
            check: None,
        };
        (nothing, Vec::new())
    } else {
        choose(&planner, &loss, None)?
    };
    if request.spare {
        choice = with_spare(&planner, loss.clone(), choice)?;
    }
    planner.blueprint(&loss, Vec::new(), choice, plain)
}

/// Adds a spare helper to the choice, or to plain decoding if that is cheaper. Asking again with only
/// the helpers and the spare must lead to the same plan, or else that one is taken.
fn with_spare(planner: &Planner, mut loss: Loss, mut choice: Choice) -> Result<Choice> {
    let refusal = Error::NoCheck {
        lost: loss.lost.len(),
        available: loss.available.len(),
    };
    loop {
        let own = spare::add(planner, &loss, &choice)?;
        let plain = match choice.strategy {
            Strategy::PlainDecoding => None,
            _ => spare::plainly(planner, &loss, own.as_ref())?,
        };
        let is_own = plain.is_none();
        let Some(checked) = plain.or(own) else {
            return Err(refusal);
        };
        if checked.contributions.len() == loss.available.len() {
            return Ok(checked);
        }
        loss = loss.with_only(&checked.contributions);
        let (again, _) = choose(planner, &loss, Some(&choice))?;
        let is_same =
            (again.strategy, &again.contributions) == (choice.strategy, &choice.contributions);
        if is_own && is_same {
            return Ok(checked);
        }
        choice = again;
    }
}
