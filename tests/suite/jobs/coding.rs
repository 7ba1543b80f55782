//! Encoding, decoding, verifying and small writes.

use itertools::Itertools;
use regrow::{Task, Verdict};

use super::for_cases;
use crate::holder::{Held, run};
use crate::stripe::Stripe;

#[test]
fn encoding_decoding_and_verifying() {
    for_cases(16, |case, context, rng| {
        let (code, n, k) = (&case.code, case.code.shards(), case.code.data_shards());
        let data = (0..k).map(|shard| case.shard(shard, rng)).collect_vec();
        let parity = (k..n)
            .map(|shard| case.made(shard, case.rows(), rng))
            .collect_vec();
        run(case.job(Task::Encode(code)), &data, &parity, context, rng);

        let all = (0..n).map(|shard| case.shard(shard, rng)).collect_vec();
        let verdict = run(case.job(Task::Verify(code)), &all, &[], context, rng).verdict;
        assert_eq!(verdict, Verdict::Consistent);

        let (mut have, mut want) = (all, vec![Held::absent(); n]);
        for shard in rng.choose_multiple(0..n, n - k) {
            (have[shard], want[shard]) = (Held::absent(), case.made(shard, case.rows(), rng));
        }
        want[0] = case.made(0, case.rows(), rng);
        run(case.job(Task::Decode(code)), &have, &want, context, rng);
    });
}

#[test]
fn the_first_damaged_stripe_is_named_with_its_shard() {
    for_cases(16, |case, context, rng| {
        let (n, count) = (case.code.shards(), case.stripes.len());
        let (first, shard) = (rng.usize(..count), rng.usize(..n));
        let mut shards = (0..n)
            .map(|at| {
                case.stripes
                    .iter()
                    .map(|of| case.cut(&of.shards[at]))
                    .collect_vec()
            })
            .collect_vec();
        for (stripe, shard) in [(first, shard), (first + 1, (shard + 1) % n)] {
            if let Some(bytes) = shards[shard].get_mut(stripe) {
                let at = rng.usize(..bytes.len());
                bytes[at] ^= 1;
            }
        }
        let have = shards.into_iter().map(Held::input).collect_vec();
        let outcome = run(case.job(Task::Verify(&case.code)), &have, &[], context, rng);
        let named = if case.code.parity_shards() > 1 {
            Verdict::Corrupt(vec![shard])
        } else {
            Verdict::Inconsistent
        };
        assert_eq!(
            (outcome.verdict, outcome.stripe),
            (named, first as u64),
            "{:?}",
            case.code
        );
    });
}

#[test]
fn data_shards_are_encoded_one_at_a_time() {
    for_cases(20, |case, context, rng| {
        let (code, n, k) = (&case.code, case.code.shards(), case.code.data_shards());
        let added = rng.usize(..k);
        let without = |stripe: &Stripe| {
            let mut shards = stripe.shards.clone();
            shards[added].fill(0);
            let (data, parity) = shards.split_at_mut(k);
            code.encode(context, data, parity).unwrap();
            shards
        };
        let before = case.stripes.iter().map(without).collect_vec();
        let parity = (k..n).map(|shard| {
            let after = case
                .stripes
                .iter()
                .map(|stripe| case.cut(&stripe.shards[shard]));
            Held::changing(
                before
                    .iter()
                    .map(|shards| case.cut(&shards[shard]))
                    .collect(),
                after.collect(),
            )
            .short()
        });
        run(
            case.job(Task::EncodeShard(code, added)),
            &[case.shard(added, rng)],
            &parity.collect_vec(),
            context,
            rng,
        );
    });
}

#[test]
fn updates() {
    for_cases(40, |case, context, rng| {
        let (code, n, k) = (&case.code, case.code.shards(), case.code.data_shards());
        let (shard, len) = (rng.usize(..k), case.stripes[0].shard_bytes());
        let start = rng.usize(..len);
        let range = start..len.min(start + rng.usize(1..3 * case.width + 2));
        let update = code
            .update(shard, len as u64, range.start as u64..range.end as u64)
            .unwrap();
        let written = |stripe: &Stripe| {
            let mut shards = stripe.shards.clone();
            rng.fill(&mut shards[shard][range.clone()]);
            let (data, parity) = shards.split_at_mut(k);
            code.encode(context, data, parity).unwrap();
            shards
        };
        let after = case.stripes.iter().map(written).collect_vec();
        let before = case
            .stripes
            .iter()
            .map(|stripe| stripe.shards.clone())
            .collect_vec();
        let of = |stripes: &[Vec<Vec<u8>>], at: usize, is_whole: bool| {
            let ranges = update
                .ranges(at)
                .unwrap()
                .iter()
                .map(|range| range.start as usize..range.end as usize);
            let ranges = if is_whole {
                vec![0..len; 1]
            } else if at < k {
                vec![range.clone()]
            } else {
                ranges.collect()
            };
            let joined = |shards: &Vec<Vec<u8>>| {
                ranges
                    .iter()
                    .flat_map(|range| &shards[at][range.clone()])
                    .copied()
                    .collect_vec()
            };
            stripes.iter().map(joined).collect_vec()
        };
        let placed = |held: Held, is_whole| if is_whole { held.whole() } else { held };
        let data = [(&before, rng.bool()), (&after, rng.bool())];
        let data = data
            .map(|(stripes, is_whole)| placed(Held::input(of(stripes, shard, is_whole)), is_whole));
        let parity = (k..n).map(|at| match (rng.u8(..4), rng.bool()) {
            (0, _) => Held::absent(),
            (_, is_whole) => placed(
                Held::changing(of(&before, at, is_whole), of(&after, at, is_whole)),
                is_whole,
            ),
        });
        run(
            case.job(Task::Update(&update)),
            &data,
            &parity.collect_vec(),
            context,
            rng,
        );
    });
}
