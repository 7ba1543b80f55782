//! Choosing a repair.
//!
//! A request is a [`Problem`]. The family offers schemes, and a [`contest`] among them finds the
//! cheapest that works. [`search`], [`amend`](mod@amend), [`spare`] and [`sites`] differ only in the problem
//! that they pose, and in the schemes that they bring to the contest.

mod amend;
mod blocks;
mod contest;
mod cost;
mod coverage;
mod export;
mod partial;
mod problem;
mod request;
mod search;
mod sites;
mod slice;
mod spare;
mod spread;
mod subspace;
mod window;

pub(crate) use amend::amend;
pub use blocks::Medium;
pub(crate) use blocks::{Blocks, Places, Widening};
pub(crate) use contest::unless_refused;
pub(crate) use cost::Prices;
pub use cost::{Cost, Totals};
pub use request::Request;
pub(crate) use sites::Sites;
pub(crate) use slice::Slice;
pub(crate) use window::{Area, Span, side_by_side};
pub use window::{Ranges, Window};

use std::sync::Arc;

use once_cell::race::OnceBox;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::base::buffers::PerShard;
use crate::base::memory::{ToList, Vec, once, shared};
use crate::base::wire::put;
use crate::base::{Error, MAX_SHARDS, Result, Strategy};
use crate::codes::{Family, Payload, Repair, Shape};
use crate::program::{Builder, Program, SubChunks};
use coverage::Coverage;
use problem::Problem;

/// Everything that a plan holds.
#[derive(Clone)]
pub(crate) struct PlanBody {
    pub id: u64,
    pub strategy: Strategy,
    pub shape: Shape,
    /// In the order of the request.
    pub lost: Vec<usize>,
    /// The sub-chunks of each lost shard that the plan rebuilds.
    pub rebuilt: SubChunks,
    /// What arrived for the plans that this one amends: round by round, each in the order of its shards.
    pub kept: Vec<Payload>,
    /// What is still to be sent, in the order of the shards.
    pub due: Vec<Payload>,
    /// What plain decoding would ask instead, before any site sums it.
    pub plain: Vec<Payload>,
    /// How many shards the request left available.
    pub available: usize,
    /// None, or one for each shard.
    pub costs: Vec<Cost>,
    pub widening: Widening,
    pub sites: Option<Sites>,
    /// One helper's part of a plan has none.
    pub new_node: Option<Arc<NewNode>>,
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

impl PlanBody {
    /// Compiles the repair that won.
    fn new(
        problem: &Problem,
        profile: &str,
        repair: Repair,
        check: Option<Program>,
        plain: Vec<Payload>,
    ) -> Result<Self> {
        let (shape, request, kept) = (problem.shape, problem.request, problem.kept);
        let compiled =
            |payloads: Vec<Payload>| payloads.into_iter().map(Payload::compiled).collect();
        let due: Vec<Payload> = compiled(repair.payloads);
        let is_usable = |shard: &usize| {
            problem.loss.available.contains(shard) || kept.iter().any(|it| it.shard == *shard)
        };
        Ok(Self {
            id: identify(problem, profile, kept, &due),
            strategy: repair.strategy,
            shape,
            lost: request.lost.to_list(),
            rebuilt: SubChunks::range(request.wanted(shape)),
            kept: kept.to_list(),
            due,
            plain: compiled(plain),
            available: (0..shape.shards()).filter(is_usable).count(),
            costs: request.costs.to_list(),
            widening: request.widening,
            sites: problem.sites.cloned(),
            new_node: Some(shared(NewNode::new(
                shape,
                repair.strategy,
                repair.rebuild,
                check,
            )?)),
        })
    }

    #[inline]
    pub(crate) fn new_node(&self) -> Result<&NewNode> {
        self.new_node.as_deref().ok_or(Error::OnlyAPart)
    }

    /// The inputs of the rebuild.
    pub(crate) fn payloads(&self) -> impl Iterator<Item = &Payload> {
        self.kept.iter().chain(&self.due)
    }

    #[inline]
    pub(crate) fn payload(&self, index: usize) -> &Payload {
        match index.checked_sub(self.kept.len()) {
            Some(helper) => &self.due[helper],
            None => &self.kept[index],
        }
    }

    #[inline]
    pub(crate) fn output_bytes(&self, span: Span) -> u64 {
        span.width * self.rebuilt.len()
    }

    #[inline]
    pub(crate) fn blocks(&self, span: Span) -> Option<Blocks> {
        Blocks::new(self.widening, self.shape.sub_chunks, span)
    }

    /// Without sites, each shard is one.
    #[inline]
    pub(crate) fn site_of(&self, shard: usize) -> u32 {
        (self.sites.as_ref()).map_or(shard as u32, |sites| sites.of[shard])
    }

    /// A site's helpers, and their indices.
    pub(crate) fn helpers_at(&self, site: u32) -> impl Iterator<Item = (usize, &Payload)> {
        let helpers = self.due.iter().enumerate();
        helpers.filter(move |it| self.site_of(it.1.shard) == site)
    }

    /// Where a helper's payload starts within that of its site.
    pub(crate) fn offset_of(&self, shard: usize, width: u64) -> u64 {
        let earlier = self
            .sites
            .iter()
            .flat_map(|sites| self.helpers_at(sites.of[shard]));
        let earlier = earlier.take_while(|it| it.1.shard < shard);
        earlier.fold(0, |sum, it| sum.saturating_add(it.1.send_bytes(width)))
    }

    /// For each lost shard in ascending order, its place in the request.
    #[inline]
    pub(crate) fn places(&self) -> PerShard<u8> {
        let mut places: PerShard<u8> = (0..self.lost.len()).map(|place| place as u8).collect();
        places.sort_unstable_by_key(|&place| self.lost[usize::from(place)]);
        places
    }
}

pub(crate) fn make(family: &dyn Family, profile: &str, request: &Request) -> Result<PlanBody> {
    let problem = Problem::new(family, request)?;
    let candidates = Sites::candidates(&problem, request.at);
    let (mut repair, plain) = if problem.loss.lost.is_empty() {
        let nothing = Repair {
            strategy: Strategy::PlainDecoding,
            payloads: Vec::new(),
            rebuild: Builder::for_shards(0, 0, 0).finish(),
        };
        (nothing, Vec::new())
    } else if candidates.is_empty() {
        search::cheapest(&problem, None)?
    } else {
        return sites::make(&problem, profile, &candidates);
    };
    let mut check = None;
    if request.spare {
        let checked = spare::cheapest(problem.clone(), repair)?;
        (repair, check) = (checked.repair, Some(checked.check));
    }
    let sites = candidates.first();
    PlanBody::new(&Problem { sites, ..problem }, profile, repair, check, plain)
}

/// A plan's id: a hash of the code, of what is rebuilt and of every payload. Amending works out that
/// of an imported plan again, so the hashed bytes are a stored format.
fn identify(problem: &Problem, profile: &str, kept: &[Payload], due: &[Payload]) -> u64 {
    let mut bytes = Vec::with_capacity(512);
    bytes.extend(profile.bytes().chain([0]));
    let (wanted, lost) = (
        problem.constraints.wanted(problem.shape),
        &problem.loss.lost,
    );
    let numbers = [wanted.start, wanted.end, lost.len()];
    (numbers.iter().chain(lost)).for_each(|&number| put(&mut bytes, number));
    (0..due.len()).for_each(|at| due[at].write(&due[..at], &mut bytes));
    for (at, payload) in kept.iter().enumerate() {
        // No helper starts with this number.
        put(&mut bytes, MAX_SHARDS);
        payload.write(&kept[..at], &mut bytes);
    }
    xxh3_64(&bytes)
}
