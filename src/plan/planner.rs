//! One request's view of a family: the schemes that it allows, and what they cost.

use xxhash_rust::xxh3::xxh3_64;

use super::{Blueprint, NewNode, Request, Span, Totals, adapt, partial};
use crate::base::memory::{ToList, Vec};
use crate::base::wire::put;
use crate::base::{Error, MAX_SHARDS, Result, Strategy};
use crate::codes::{Constraints, Contribution, Family, Loss, Scheme, Shape};
use crate::program::{Program, SubChunks};

/// A scheme that is known to work. Its outputs are in the order of the shards.
pub(super) struct Choice {
    pub strategy: Strategy,
    pub contributions: Vec<Contribution>,
    pub rebuild: Program,
    /// Compares the rebuild with others that use a spare helper.
    pub check: Option<Program>,
}

impl Choice {
    /// `None` if the scheme's payloads are not enough.
    pub(super) fn solve(scheme: Scheme) -> Result<Option<Self>> {
        Ok((scheme.rebuild)()?.map(|rebuild| Self {
            strategy: scheme.strategy,
            contributions: scheme.contributions,
            rebuild,
            check: None,
        }))
    }
}

pub(super) struct Planner<'a> {
    pub family: &'a dyn Family,
    pub profile: &'a str,
    pub request: &'a Request,
    /// The window at which costs are weighed.
    pub span: Span,
}

impl<'a> Planner<'a> {
    /// Checks a request, and says what it has lost.
    pub(super) fn new(
        family: &'a dyn Family,
        profile: &'a str,
        request: &'a Request,
    ) -> Result<(Self, Loss)> {
        let span = request.check(family.shape())?;
        let planner = Self {
            family,
            profile,
            request,
            span,
        };
        Ok((planner, request.loss(family.shape(), span)?))
    }

    pub(super) fn shape(&self) -> Shape {
        self.family.shape()
    }

    /// Whether only some sub-chunks are wanted.
    pub(super) fn is_partial(&self) -> bool {
        self.request.wanted(self.shape()).len() < self.shape().sub_chunks
    }

    pub(super) fn totals(&self, contributions: &[Contribution]) -> Totals {
        let blocks = self.request.blocks(self.shape(), self.span);
        Totals::of(contributions, &self.request.costs, self.span, blocks)
    }

    /// Plain decoding of what the request wants, before its flags are applied.
    pub(super) fn plain(&self, loss: &Loss) -> Result<Scheme<'a>> {
        let scheme = self.cut(Scheme::plain(
            self.family,
            loss,
            self.request.wanted(self.shape()),
        )?)?;
        scheme.ok_or(Error::Internal("plain decoding failed"))
    }

    /// What the family is told of the request.
    pub(super) fn constraints(&self, strategy: Option<Strategy>) -> Constraints {
        let wanted = self.request.wanted(self.shape());
        Constraints {
            strategy,
            part: self.is_partial().then_some((wanted.start, wanted.end)),
            ..self.request.constraints
        }
    }

    /// The family's schemes, still to be cut, but for those of a strategy that is ruled out.
    pub(super) fn repairs(&self, loss: &Loss, strategy: Option<Strategy>) -> Vec<Scheme<'a>> {
        // For some sub-chunks, borrowing fits every payload to one set of helpers. A witness
        // with the spare among them would need other payloads of all.
        let keeps_to_own = self.request.spare && self.is_partial() && self.family.borrows();
        let constraints =
            self.constraints(strategy.or(keeps_to_own.then_some(Strategy::Regenerating)));
        let mut schemes = self.family.schemes(loss, constraints);
        schemes.retain(|scheme| constraints.allows(scheme.strategy));
        schemes
    }

    /// The scheme for only the wanted sub-chunks, unless it proves not to work.
    pub(super) fn cut(&self, scheme: Scheme<'a>) -> Result<Option<Scheme<'a>>> {
        if !self.is_partial() {
            return Ok(Some(scheme));
        }
        let strategy = scheme.strategy;
        let Some(mut cut) = partial::cut(scheme, self.request.wanted(self.shape()))? else {
            return Ok(None);
        };
        if strategy != Strategy::PlainDecoding {
            cut = self.condensed(&cut.0, &cut.1)?.unwrap_or(cut);
        }
        Ok(Some(Scheme::solved(strategy, cut.0, cut.1)))
    }

    /// As [`partial::condensed`], if the request lets helpers compute. A spare helper could not
    /// stand in for one whose payload depends on who else helps.
    pub(super) fn condensed(
        &self,
        contributions: &[Contribution],
        rebuild: &Program,
    ) -> Result<Option<partial::Repair>> {
        if self.request.constraints.transfer_only || self.request.spare {
            return Ok(None);
        }
        partial::condensed(self.shape(), contributions, rebuild)
    }

    /// The scheme as the request's flags need it, if the request allows it then. Whatever the
    /// costs, no plan sends more than `k` shards unless its strategy is asked for, and none by
    /// transfer reads more.
    pub(super) fn fit(&self, scheme: Scheme<'a>) -> Option<Scheme<'a>> {
        let (shape, scheme) = (self.shape(), adapt::to_request(scheme, self.request)?);
        let sent: u64 = scheme
            .contributions
            .iter()
            .map(|contribution| contribution.send_bytes(8))
            .sum();
        let rows = shape.data as u64 * shape.sub_chunks as u64;
        let reads_too_much = || {
            self.request.constraints.transfer_only
                && self.totals(&scheme.contributions).read_bytes
                    > rows.saturating_mul(self.span.width)
        };
        let is_allowed = match self.request.constraints.strategy {
            Some(strategy) => scheme.strategy == strategy,
            None => sent <= 8 * rows && !reads_too_much(),
        };
        is_allowed.then_some(scheme)
    }

    pub(super) fn blueprint(
        &self,
        loss: &Loss,
        kept: Vec<Contribution>,
        choice: Choice,
        plain: Vec<Contribution>,
    ) -> Result<Blueprint> {
        let (shape, request) = (self.shape(), self.request);
        Ok(Blueprint {
            id: self.identify(loss, &kept, &choice.contributions),
            strategy: choice.strategy,
            shape,
            lost: request.lost.to_list(),
            rebuilt: SubChunks::range(request.wanted(shape)),
            kept,
            contributions: choice.contributions,
            plain,
            available: loss.available.len(),
            costs: request.costs.to_list(),
            read_alignment: request.read_alignment,
            new_node: Some(NewNode::new(
                shape,
                choice.strategy,
                choice.rebuild,
                choice.check,
            )?),
        })
    }

    pub(super) fn identify(
        &self,
        loss: &Loss,
        kept: &[Contribution],
        contributions: &[Contribution],
    ) -> u64 {
        let mut bytes = Vec::with_capacity(512);
        bytes.extend(self.profile.bytes().chain([0]));
        let wanted = self.request.wanted(self.shape());
        let numbers = [wanted.start, wanted.end, loss.lost.len()];
        numbers
            .iter()
            .chain(&loss.lost)
            .for_each(|&number| put(&mut bytes, number));
        contributions
            .iter()
            .for_each(|contribution| contribution.write(&mut bytes));
        for payload in kept {
            // No helper starts with this number.
            put(&mut bytes, MAX_SHARDS);
            payload.write(&mut bytes);
        }
        xxh3_64(&bytes)
    }
}
