//! The one problem that the planner solves, and how a family's scheme is fitted to it.
//!
//! | feature | is the problem with |
//! |---|---|
//! | a plan | nothing held |
//! | amending | some payloads held |
//! | a degraded read | some sub-chunks wanted |
//! | a spare helper | one helper swapped for the spare |

use super::{Request, Span, Totals, partial, subspace};
use crate::base::memory::{Vec, boxed};
use crate::base::{Error, Result, Strategy, work};
use crate::codes::{Constraints, Family, Loss, Payload, Scheme, Shape};
use crate::linear::Term;

/// The work on one scheme, or on the family's schemes from all helpers, after which others must serve.
pub(super) const REPAIR_WORK: u64 = 4_000_000_000;

#[derive(Clone)]
pub(super) struct Problem<'a> {
    pub family: &'a dyn Family,
    pub request: &'a Request,
    pub shape: Shape,
    /// The window at which costs are weighed.
    pub span: Span,
    pub loss: Loss,
    pub constraints: Constraints,
    /// The payloads that have arrived, in the order in which a rebuild takes them.
    pub kept: &'a [Payload],
    /// For each shard, the reduced basis of its kept payloads. If this is empty, a kept payload
    /// helps only where exactly it is wanted.
    pub held: &'a [Vec<Vec<Term>>],
}

impl<'a> Problem<'a> {
    /// Checks a request. Nothing is held.
    pub(super) fn new(family: &'a dyn Family, request: &'a Request) -> Result<Self> {
        let shape = family.shape();
        let (span, wanted) = (request.check(shape)?, request.wanted(shape));
        let part = (wanted.len() < shape.sub_chunks).then_some((wanted.start, wanted.end));
        Ok(Self {
            family,
            request,
            shape,
            span,
            loss: request.loss(shape, span)?,
            constraints: Constraints {
                part,
                ..request.constraints
            },
            kept: &[],
            held: &[],
        })
    }

    pub(super) fn with_loss(&self, loss: Loss) -> Self {
        Self { loss, ..*self }
    }

    /// Whether only some sub-chunks are wanted.
    pub(super) fn is_partial(&self) -> bool {
        self.constraints.part.is_some()
    }

    /// A factor on the bounds on work. When a strategy is asked for, there is nothing to fall back on.
    pub(super) fn patience(&self) -> u64 {
        1 + u64::from(self.request.constraints.strategy.is_some())
    }

    pub(super) fn held_of(&self, shard: usize) -> &[Vec<Term>] {
        self.held.get(shard).map_or(&[], |basis| basis)
    }

    pub(super) fn totals(&self, payloads: &[Payload]) -> Totals {
        let blocks = self.request.blocks(self.shape, self.span);
        Totals::of(payloads, &self.request.costs, self.span, blocks)
    }

    /// Plain decoding from the first of the available shards that are enough, already cut.
    pub(super) fn plain(&self, loss: &Loss) -> Result<Scheme<'a>> {
        let (family, lost) = (self.family, loss.lost.clone());
        let sources = family.sources(&loss.available, &lost)?;
        let whole = |&shard: &usize| Payload::whole(shard, self.shape);
        let wanted = self.constraints.wanted(self.shape);
        let scheme = Scheme {
            strategy: Strategy::PlainDecoding,
            payloads: sources.iter().map(whole).collect(),
            rebuild: boxed(move || family.part_decoder(&sources, &lost, wanted).map(Some)),
        };
        self.cut(scheme)?.ok_or(PLAIN_DECODING_FAILED)
    }

    /// The family's schemes by the strategies that are allowed, still to be cut.
    pub(super) fn schemes(&self, loss: &Loss, held: &[Payload]) -> Vec<Scheme<'a>> {
        if held.is_empty() && loss.available.len() < self.shape.data {
            return Vec::new();
        }
        let mut constraints = self.constraints;
        // Borrowing for some sub-chunks fits every payload to one set of helpers, so a spare helper
        // could not stand in for one of them.
        if self.request.spare && self.is_partial() && self.family.borrows() {
            constraints.strategy.get_or_insert(Strategy::Regenerating);
        }
        let mut schemes = self.family.schemes(loss, held, constraints);
        schemes.retain(|scheme| constraints.allows(scheme.strategy));
        schemes
    }

    /// The scheme for only the wanted sub-chunks. That takes solving it, so it may prove not to work.
    pub(super) fn cut(&self, scheme: Scheme<'a>) -> Result<Option<Scheme<'a>>> {
        if !self.is_partial() {
            return Ok(Some(scheme));
        }
        let Some(whole) = scheme.solve()? else {
            return Ok(None);
        };
        let mut cut = partial::pruned(self, whole)?;
        if cut.strategy != Strategy::PlainDecoding {
            cut = partial::condensed(self, &cut)?.unwrap_or(cut);
        }
        Ok(Some(cut.into()))
    }

    /// The scheme whose payloads are what must still be sent, in the form that the request asks for.
    /// Its rebuild takes the kept payloads before those. `None` if a shard that is not available
    /// would have to send something, or if a program is too large to take apart.
    pub(super) fn fit(&self, scheme: Scheme<'a>) -> Option<Scheme<'a>> {
        let (shape, kept, constraints) = (self.shape, self.kept, self.constraints);
        let size = |payload: &Payload| (payload.is_packed(), payload.row_count());
        let suits = |payload: &Payload| {
            !(constraints.transfer_only && payload.is_computed())
                && (!constraints.equal_payloads || size(payload) == size(&scheme.payloads[0]))
        };
        if kept.is_empty() && scheme.payloads.iter().all(suits) {
            return Some(scheme);
        }
        let open = scheme.payloads.iter().filter(|it| !kept.contains(it));
        let mut due = subspace::difference(shape, open, self.held)?;
        if !due.iter().all(|it| self.loss.available.contains(&it.shard)) {
            return None;
        }
        if constraints.transfer_only {
            due = due.iter().map(Payload::as_stored).collect();
        }
        if constraints.equal_payloads {
            subspace::pad(shape, &mut due)?;
        }
        let (strategy, payloads) = (scheme.strategy, due.clone());
        let rebuild = boxed(move || {
            let Some(repair) = scheme.solve()? else {
                return Ok(None);
            };
            let sent: Vec<&Payload> = kept.iter().chain(&due).collect();
            work::within(REPAIR_WORK, || {
                Ok(subspace::rebuild_from(shape, &repair, &sent))
            })
        });
        Some(Scheme {
            strategy,
            payloads,
            rebuild,
        })
    }
}

pub(super) const PLAIN_DECODING_FAILED: Error = Error::Internal("plain decoding failed");
