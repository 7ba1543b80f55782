//! The one problem that the planner solves, and how a family's scheme is fitted to it.
//!
//! | feature | is the problem with |
//! |---|---|
//! | a plan | nothing held |
//! | amending | some payloads held |
//! | a degraded read | some sub-chunks wanted |
//! | a spare helper | one helper swapped for the spare |
//! | sites | only what crosses them priced, and each one's payloads combined |

use super::{Prices, Request, Sites, Span, Totals, partial, sites, subspace};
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
    pub sites: Option<&'a Sites>,
    /// The payloads that have arrived, in the order in which a rebuild takes them.
    pub kept: &'a [Payload],
    /// For each shard, the reduced basis of its kept payloads. If this is empty, a kept payload
    /// helps only where exactly it is wanted.
    pub held: &'a [Vec<Vec<Term>>],
}

impl<'a> Problem<'a> {
    /// Checks a request. Nothing is held, and its sites are left out until it is [`at`](Self::at) one.
    pub(super) fn new(family: &'a dyn Family, request: &'a Request) -> Result<Self> {
        let shape = family.shape();
        let (span, wanted) = (request.check(shape)?, request.wanted(shape));
        let part = (wanted.len() < shape.sub_chunks).then_some((wanted.start, wanted.end));
        Ok(Self {
            family,
            request,
            shape,
            span,
            loss: request.loss(shape, span, None)?,
            sites: None,
            constraints: Constraints {
                part,
                ..request.constraints
            },
            kept: &[],
            held: &[],
        })
    }

    /// The problem with these sites.
    pub(super) fn at(&self, sites: &'a Sites) -> Result<Self> {
        let loss = self.request.loss(self.shape, self.span, Some(sites.at))?;
        let sites = Some(sites);
        Ok(Self {
            loss,
            sites,
            ..*self
        })
    }

    /// The problem without sites, but with the helpers in the order that those gave them.
    pub(super) fn flat(&self) -> Self {
        Self {
            sites: None,
            ..self.clone()
        }
    }

    /// The sites, if they may combine their helpers' payloads.
    pub(super) fn combining_sites(&self) -> Option<&'a Sites> {
        self.sites.filter(|sites| sites.combine)
    }

    /// The rows of all outputs together.
    pub(super) fn output_rows(&self) -> usize {
        self.loss.lost.len() * self.constraints.wanted(self.shape).len()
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

    pub(super) fn prices(&self) -> Prices<'a> {
        Prices {
            costs: &self.request.costs,
            sites: self.sites,
            sum_rows: self.combining_sites().map(|_| self.output_rows() as u64),
            span: self.span,
            blocks: self.request.blocks(self.shape, self.span),
        }
    }

    pub(super) fn totals(&self, payloads: &[Payload]) -> Totals {
        self.prices().totals(payloads)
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
        // Borrowing spares reads only if it takes them to be sent.
        constraints.transfer_only |= self.request.weighs_reads && self.family.borrows();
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
        // A sum from each site is all that plain decoding can save, and the prices allow for that.
        let is_plain = scheme.strategy == Strategy::PlainDecoding && kept.is_empty();
        if sites::is_dense(self) && !is_plain {
            return sites::fit(self, scheme.solve().ok()??);
        } else if kept.is_empty() && scheme.payloads.iter().all(suits) {
            return Some(scheme);
        }
        let open = || scheme.payloads.iter().filter(|it| !kept.contains(it));
        let mut due =
            subspace::difference(shape, open().filter(|it| it.joint().is_none()), self.held)?;
        // A site that must send one of a joint's payloads makes them all again.
        for payload in open().filter(|it| it.joint().is_some() && it.row_count() > 0) {
            let joint = payload.joint()?;
            for member in &joint.members {
                match due.binary_search_by_key(&member.shard, |it| it.shard) {
                    Ok(at) if due[at].is_joined_to(payload) => {}
                    Err(at)
                        if self
                            .combining_sites()?
                            .are_together(member.shard, payload.shard) =>
                    {
                        due.insert(at, member.within(joint));
                    }
                    _ => return None,
                }
            }
        }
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
