//! Picks the cheapest trace repair, and works out only those that could be it.

use super::constructions::{Punctured, subspace_helpers, trace_helpers};
use super::matrices::Grs;
use super::subfield::Subfield;
use super::trace::{TraceRepair, Words};
use super::{ReedSolomon, four_bits, search, table};
use crate::base::{Strategy, work};
use crate::codes::{Constraints, Loss, Scheme};

/// The work of a search while planning: about ten milliseconds.
const SEARCH_WORK: u64 = 4_000_000;

/// That, and the time of all the other attempts, in the units of [`work`].
const SEARCH_UNITS: usize = 10_000_000;
const UNITS_PER_SHARD: usize = 20_000;

/// The cheapest of the trace repairs considered so far.
struct Cheapest<'a> {
    code: &'a ReedSolomon,
    loss: &'a Loss,
    constraints: Constraints,
    /// What it sends for each byte of a shard.
    bits: usize,
    /// `None` while nothing beats plain decoding.
    repair: Option<(Strategy, TraceRepair)>,
}

/// The best trace repair that the constraints allow, if it beats plain decoding.
pub(super) fn cheapest(
    code: &ReedSolomon,
    loss: &Loss,
    constraints: Constraints,
) -> Option<Scheme<'static>> {
    // No repair of `k` shards sends less than they hold.
    if constraints.transfer_only || loss.lost.len() >= code.shape.data {
        return None;
    }
    work::spend(UNITS_PER_SHARD * code.shape.shards());
    work::check().ok()?;
    let mut cheapest = Cheapest {
        code,
        loss,
        constraints,
        bits: 8 * code.shape.data,
        repair: None,
    };
    let grs = code.grs();
    let is_tabulated = constraints.allows(Strategy::TraceTable) && cheapest.try_table();
    if let Some(grs) = &grs {
        cheapest.try_guruswami_wootters(grs);
        cheapest.try_subspace_polynomials(grs);
        cheapest.try_collisions(grs);
    }
    // The table's schemes are the cheapest in sum, which says little about their largest payloads.
    if constraints.allows(Strategy::TraceSearch) && (!is_tabulated || constraints.equal_payloads) {
        let known = (grs.as_ref()).and_then(|grs| four_bits::words(grs, code.shape, loss));
        let known = known.filter(|words| cheapest.consider(Strategy::TraceSearch, words));
        if !is_tabulated {
            cheapest.try_search(grs.as_ref(), known.as_ref());
        }
    }
    let (strategy, repair) = cheapest.repair?;
    Some(repair.into_scheme(code.shape, strategy))
}

impl Cheapest<'_> {
    /// Keeps a scheme if it is cheaper, and says whether it is valid.
    fn consider(&mut self, strategy: Strategy, words: &Words) -> bool {
        let Loss { lost, available } = self.loss;
        let Some(repair) = TraceRepair::new(&self.code.checks, words, lost, available) else {
            return false;
        };
        let bits = if self.constraints.equal_payloads {
            repair.padded_bits()
        } else {
            repair.bits()
        };
        if bits < self.bits {
            (self.bits, self.repair) = (bits, Some((strategy, repair)));
        }
        true
    }

    /// Says whether the table has a scheme for exactly this loss, which a short search cannot beat.
    fn try_table(&mut self) -> bool {
        let (code, Loss { lost, available }) = (self.code, self.loss);
        let look_up = |lost: &[usize]| table::words(code.kind?, &code.checks, lost);
        let mut idle = code.shape.without(available);
        idle.retain(|shard| !lost.contains(shard));
        if look_up(lost)
            .is_some_and(|words| self.consider(Strategy::TraceTable, &words) || idle.is_empty())
        {
            return true;
        }
        if let &[lost] = &lost[..] {
            for other in idle {
                if let Some(words) = look_up(&[lost.min(other), lost.max(other)]) {
                    self.consider(Strategy::TraceTable, &words);
                }
            }
        }
        false
    }

    /// The code on the lost shards and the first `helpers`, if there are that many and a
    /// scheme of `least_bits` would be cheaper.
    fn punctured(
        &self,
        strategy: Strategy,
        grs: &Grs,
        helpers: usize,
        least_bits: usize,
    ) -> Option<Punctured> {
        let helpers = self.loss.available.get(..helpers)?;
        (self.constraints.allows(strategy) && least_bits < self.bits)
            .then(|| Punctured::new(grs, self.code.shape.parity, &self.loss.lost, helpers))
    }

    fn try_guruswami_wootters(&mut self, grs: &Grs) {
        if self.loss.lost.len() > 1 {
            return;
        }
        let strategy = Strategy::GuruswamiWootters;
        for field in Subfield::ALL {
            let helpers = trace_helpers(self.code.shape.data, 1, field);
            if let Some(code) = self.punctured(strategy, grs, helpers, helpers * field.bits()) {
                self.consider(strategy, &code.trace_polynomials(field, &[1]));
            }
        }
    }

    /// A larger subfield only narrows the choice of subspaces, so this uses GF(2).
    fn try_subspace_polynomials(&mut self, grs: &Grs) {
        let size = |dimension: usize| {
            let helpers =
                subspace_helpers(self.code.shape.data, self.loss.lost.len(), 1 << dimension);
            (helpers * (8 - dimension), helpers, dimension)
        };
        let sizes = (1..8).map(size);
        let possible = sizes.filter(|&(_, helpers, _)| helpers <= self.loss.available.len());
        let strategy = Strategy::SubspacePolynomials;
        if let Some((bits, helpers, dimension)) = possible.min()
            && let Some(code) = self.punctured(strategy, grs, helpers, bits)
        {
            self.consider(
                strategy,
                &code.subspace_polynomials(Subfield::BINARY, dimension),
            );
        }
    }

    fn try_collisions(&mut self, grs: &Grs) {
        let (lost, strategy) = (self.loss.lost.len(), Strategy::Collisions);
        for field in Subfield::ALL {
            if lost < 2 || lost * field.bits() >= 8 {
                return;
            }
            let helpers = trace_helpers(self.code.shape.data, lost, field);
            // Coincidences save a few per cent at most; an eighth leaves a wide margin.
            let least_bits = helpers * lost * field.bits() * 7 / 8;
            if let Some(code) = self.punctured(strategy, grs, helpers, least_bits)
                && let Some(multipliers) = code.collision_multipliers(field)
            {
                self.consider(strategy, &code.trace_polynomials(field, &multipliers));
            }
        }
    }

    fn try_search(&mut self, grs: Option<&Grs>, known: Option<&Words>) {
        work::spend(SEARCH_UNITS);
        if !work::is_spent()
            && let Some(words) =
                search::find(&self.code.checks, grs, self.loss, known, 0, SEARCH_WORK)
        {
            self.consider(Strategy::TraceSearch, &words);
        }
    }
}
