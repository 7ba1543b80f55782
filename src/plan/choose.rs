//! The search among a family's schemes and sets of helpers.

use xxhash_rust::xxh3::xxh3_64;

use super::{Request, Span, Totals, adapt, partial};
use crate::Strategy;
use crate::codes::{Family, Loss, Scheme, Share, any_subset};
use crate::error::{Error, ErrorKind, Result};
use crate::program::{Builder, Comparison, Layout, Program, Slot};
use crate::wire::put;

/// How much of [`Family::planning_work`] goes into trying to do without helpers: a fifth of a second.
const EXPLORING_WORK: usize = 1 << 22;

/// A scheme that is known to work. Its outputs are in the order of the shards.
pub(super) struct Choice {
    pub id: u64,
    pub strategy: Strategy,
    pub shares: Vec<Share>,
    pub rebuild: Program,
    /// Compares the rebuild with one that uses a spare helper.
    pub check: Option<Program>,
}

pub(super) struct Planner<'a> {
    pub family: &'a dyn Family,
    pub profile: &'a str,
    pub request: &'a Request,
    /// The window at which costs are weighed.
    pub span: Span,
}

impl Planner<'_> {
    /// The cheapest scheme that works. `earlier` spares solving the same one again.
    pub(super) fn choose(&self, loss: &Loss, earlier: Option<Choice>) -> Result<Choice> {
        let choice = self.cheapest(loss, &self.narrower_losses(loss), earlier)?;
        Ok(if self.request.spare {
            self.with_spare(loss, choice)
        } else {
            choice
        })
    }

    /// Plain decoding of what the request wants.
    pub(super) fn plain<'a>(&'a self, loss: &'a Loss) -> Result<Scheme<'a>> {
        let scheme = self.cut(Scheme::plain(self.family, loss)?)?;
        scheme.ok_or(Error::Internal("plain decoding failed"))
    }

    fn cut<'a>(&self, scheme: Scheme<'a>) -> Result<Option<Scheme<'a>>> {
        match self.request.wanted(self.family.shape()) {
            wanted if wanted.len() == self.family.shape().sub_chunks => Ok(Some(scheme)),
            wanted => partial::cut(scheme, wanted),
        }
    }

    fn totals(&self, shares: &[Share]) -> Totals {
        Totals::of(shares, &self.request.costs, self.span)
    }

    /// The schemes that the request allows. Those other than plain decoding may not work.
    fn offers<'a>(&'a self, loss: &'a Loss, with_plain: bool) -> Result<Vec<Scheme<'a>>> {
        let (shape, wishes) = (self.family.shape(), self.request.wishes);
        let mut schemes = Vec::from_iter(with_plain.then(|| self.plain(loss)).transpose()?);
        if loss.available.len() > shape.data && wishes.strategy != Some(Strategy::PlainDecoding) {
            for scheme in self.family.schemes(loss, wishes) {
                match self.cut(scheme) {
                    Err(error) if error.kind() == ErrorKind::OverLimit => {}
                    scheme => schemes.extend(scheme?),
                }
            }
        }
        // Whatever the costs, no plan sends more than plain decoding unless its strategy is asked for.
        let is_allowed = |scheme: &Scheme| match wishes.strategy {
            Some(strategy) => scheme.strategy == strategy,
            None => {
                scheme
                    .shares
                    .iter()
                    .map(|share| share.send_bytes(8))
                    .sum::<u64>()
                    <= 8 * (shape.data * shape.sub_chunks) as u64
            }
        };
        let adapted = schemes
            .into_iter()
            .filter_map(|scheme| adapt::to_request(scheme, self.request));
        Ok(adapted.filter(is_allowed).collect())
    }

    /// With costs, a dear helper may be worth doing without even if the others then send more. These
    /// are the losses with some shards set aside: the dearest, and then all sets, as far as the work allows.
    fn narrower_losses(&self, loss: &Loss) -> Vec<Loss> {
        let (count, mut losses) = (loss.available.len(), Vec::new());
        if self.request.costs.is_empty() {
            return losses;
        }
        let sizes = 1..count.saturating_sub(self.family.shape().data);
        let affordable =
            (EXPLORING_WORK / self.family.planning_work(self.request.wishes).max(1)).max(2);
        let mut set_aside = |places: &[usize]| {
            let kept = (0..count).filter(|place| !places.contains(&(count - 1 - place)));
            let available = kept.map(|place| loss.available[place]).collect();
            losses.push(Loss {
                lost: loss.lost.clone(),
                available,
            });
            losses.len() >= affordable
        };
        let is_dearest = |places: &[usize]| places.last() == Some(&(places.len() - 1));
        let _ = sizes
            .clone()
            .any(|size| set_aside(&(0..size).collect::<Vec<_>>()))
            || sizes.clone().any(|size| {
                any_subset(count, size, |places| {
                    !is_dearest(places) && set_aside(places)
                })
            });
        losses
    }

    fn cheapest(&self, loss: &Loss, narrower: &[Loss], earlier: Option<Choice>) -> Result<Choice> {
        let mut offers: Vec<Option<Scheme>> =
            self.offers(loss, true)?.into_iter().map(Some).collect();
        let totals = offers
            .iter()
            .flatten()
            .map(|scheme| self.totals(&scheme.shares));
        let mut ranking: Vec<_> = totals
            .enumerate()
            .map(|(index, totals)| (totals, None, index))
            .collect();
        // The schemes for narrower losses are too many to keep, and are made again if they win.
        for loss in narrower {
            let offers = self.offers(loss, false)?.into_iter().enumerate();
            ranking.extend(
                offers.map(|(index, scheme)| (self.totals(&scheme.shares), Some(loss), index)),
            );
        }
        ranking.sort_by(|a, b| a.0.order(&b.0));

        let mut failure = match self.request.wishes.strategy {
            Some(strategy) if strategy != Strategy::PlainDecoding => Error::StrategyUnusable {
                strategy,
                lost: loss.lost.len(),
                available: loss.available.len(),
            },
            _ => Error::Internal("plain decoding failed"),
        };
        for (_, narrowed, index) in ranking {
            let scheme = match narrowed {
                Some(loss) => self.offers(loss, false)?.into_iter().nth(index),
                None => offers[index].take(),
            };
            let Some(Scheme {
                strategy,
                shares,
                rebuild,
            }) = scheme
            else {
                continue;
            };
            let id = self.identify(loss, &shares);
            if earlier
                .as_ref()
                .is_some_and(|earlier| earlier.id == id && earlier.check.is_none())
            {
                return earlier
                    .map(|earlier| Choice {
                        strategy,
                        ..earlier
                    })
                    .ok_or(failure);
            }
            match rebuild() {
                Ok(Some(rebuild)) => {
                    return Ok(Choice {
                        id,
                        strategy,
                        shares,
                        rebuild,
                        check: None,
                    });
                }
                Ok(None) => {}
                Err(error) if error.kind() == ErrorKind::OverLimit => failure = error,
                Err(error) => return Err(error),
            }
        }
        Err(failure)
    }

    /// Adds a helper that can stand in for another while the rest send the same, if there is one.
    fn with_spare(&self, loss: &Loss, choice: Choice) -> Choice {
        let helps = |shard: usize| choice.shares.iter().any(|share| share.shard == shard);
        let (helpers, spares): (Vec<usize>, Vec<usize>) =
            loss.available.iter().partition(|&&shard| helps(shard));
        if choice.rebuild.layout() != Layout::Plain {
            return choice;
        }
        let request = self.request.clone().strategy(choice.strategy);
        let planner = Planner {
            request: &request,
            ..*self
        };
        let swaps = spares
            .iter()
            .flat_map(|spare| helpers.iter().rev().map(move |rested| (*spare, *rested)));
        for (spare, rested) in swaps {
            let mut swapped = loss.clone();
            swapped
                .available
                .retain(|&shard| shard == spare || (helps(shard) && shard != rested));
            let Ok(other) = planner.cheapest(&swapped, &[], None) else {
                continue;
            };
            let mut added = other
                .shares
                .iter()
                .filter(|share| !choice.shares.contains(share));
            if let (Some(share), None) = (added.next(), added.next())
                && share.shard == spare
            {
                return self.join(loss, &choice, &other, share);
            }
        }
        choice
    }

    fn join(&self, loss: &Loss, main: &Choice, other: &Choice, spare: &Share) -> Choice {
        let mut shares = main.shares.clone();
        shares.insert(
            shares.partition_point(|share| share.shard < spare.shard),
            spare.clone(),
        );
        let payload_rows = || shares.iter().map(Share::payload_rows);
        let inputs = |builder: &Builder, choice: &Choice| -> Vec<Option<Slot>> {
            let place = |share: &Share| shares.iter().position(|other| other.shard == share.shard);
            choice
                .shares
                .iter()
                .map(|share| place(share).map(|place| builder.input(place)))
                .collect()
        };
        let output_rows = main.rebuild.output_rows();
        let mut rebuild = Builder::new(Layout::Plain, payload_rows(), output_rows.iter().copied());
        rebuild.call_without(&main.rebuild, &inputs(&rebuild, main), &rebuild.outputs());
        let mut check = Comparison::new(payload_rows(), output_rows.len(), output_rows[0]);
        check
            .builder
            .call_without(&main.rebuild, &inputs(&check.builder, main), &check.ours);
        let theirs = check
            .builder
            .call_into_regions(&other.rebuild, &inputs(&check.builder, other));
        Choice {
            id: self.identify(loss, &shares),
            strategy: main.strategy,
            rebuild: rebuild.finish(),
            check: Some(check.finish(&theirs)),
            shares,
        }
    }

    pub(super) fn identify(&self, loss: &Loss, shares: &[Share]) -> u64 {
        let mut bytes = Vec::with_capacity(512);
        bytes.extend(self.profile.bytes().chain([0]));
        let wanted = self.request.wanted(self.family.shape());
        let numbers = [wanted.start, wanted.end, loss.lost.len()];
        numbers
            .iter()
            .chain(&loss.lost)
            .for_each(|&number| put(&mut bytes, number));
        shares.iter().for_each(|share| share.write(&mut bytes));
        xxh3_64(&bytes)
    }
}
