//! Encoding, decoding, verifying and small writes.

use itertools::Itertools;
use regrow::job::{Input, Job, Output, Task};
use regrow::{Context, Verdict, Window};

use super::for_cases;
use crate::holder::{Held, run};
use crate::stripe::{Stripe, UNWRITTEN};
use crate::table::open;

#[test]
fn encoding_decoding_and_verifying() {
    for_cases(16, |case, context, rng| {
        let (code, n, k) = (&case.code, case.code.shards(), case.code.data_shards());
        let data = (0..k).map(|shard| case.shard(shard, rng)).collect_vec();
        let parity = (k..n)
            .map(|shard| case.made(shard, case.rows(), rng))
            .collect_vec();
        run(case.job(Task::Encode(code)), &data, &parity, context, rng);

        // Data may end anywhere if the job has no object's length.
        let data = data.into_iter().map(|it| it.short_after(0)).collect_vec();
        let job = case.job(Task::Encode(code)).object_bytes(0);
        assert_eq!(
            run(job, &data, &parity, context, rng).verdict,
            Verdict::NotAsked
        );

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
        let joined = shards.iter().map(|stripes| stripes.concat()).collect_vec();
        let inputs = joined.iter().map(|bytes| Input::new(bytes)).collect_vec();
        let all = case
            .job(Task::Verify(&case.code))
            .bad_stripes(context, &inputs)
            .unwrap();
        assert!(
            all.iter()
                .map(|it| it.stripe as usize)
                .eq(first..count.min(first + 2))
        );

        let have = shards.into_iter().map(Held::input).collect_vec();
        let outcome = run(case.job(Task::Verify(&case.code)), &have, &[], context, rng);
        let named = if case.code.parity_shards() > 1 {
            Verdict::Corrupt(vec![shard])
        } else {
            Verdict::Inconsistent
        };
        assert_eq!(
            (outcome.verdict, outcome.stripe),
            (named.clone(), first as u64),
            "{:?}",
            case.code
        );
        assert_eq!(all[0].verdict, named);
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
        });
        run(
            case.job(Task::EncodeShard(code, added)).object_bytes(0),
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
        let (mut inputs, mut fresh, mut in_place) = (data.to_vec(), Vec::new(), Vec::new());
        for at in k..n {
            let (is_whole, is_left_out) = (rng.bool(), at > k && rng.u8(..4) == 0);
            let (old, new) = (of(&before, at, is_whole), of(&after, at, is_whole));
            let given = |held| {
                if is_left_out {
                    Held::absent()
                } else {
                    placed(held, is_whole)
                }
            };
            inputs.push(given(Held::input(old.clone())));
            fresh.push(given(Held::output(new.clone())));
            in_place.push(given(Held::changing(old, new)));
        }
        let job = |task| Job::new(task, case.stripes[0].whole()).stripes(before.len() as u64);
        run(
            job(Task::UpdateCompute(&update)),
            &inputs,
            &fresh,
            context,
            rng,
        );
        run(job(Task::Update(&update)), &data, &in_place, context, rng);
    });
}

#[test]
fn an_update_that_is_computed_twice_gives_the_same_parities() {
    let context = &mut Context::new();
    let mut stripe = Stripe::new(&open("rs k=4 m=2"), context, 64);
    let update = stripe.code.update(1, 64, 0..64).unwrap();
    let mut parity = [[0; 64]; 2];
    for _ in 0..2 {
        let (old, old_parity) = (&stripe.shards[1], &stripe.shards[4..]);
        update
            .compute(context, old, &[7; 64], old_parity, &mut parity)
            .unwrap();
    }
    for (shard, bytes) in [(1, [7; 64]), (4, parity[0]), (5, parity[1])] {
        stripe.shards[shard] = bytes.to_vec();
    }
    assert_eq!(
        stripe.code.verify(context, &stripe.shards),
        Ok(Verdict::Consistent)
    );
}

#[test]
fn an_update_that_would_do_nothing_or_too_much_is_refused() {
    let (code, context, bytes) = (open("rs k=4 m=2"), &mut Context::new(), [1; 64]);
    let (update, mut parity) = (code.update(1, 64, 0..64).unwrap(), [[UNWRITTEN; 64]; 2]);
    let mut refuses = |job: Job, inputs: &[Input], outputs: &mut [Output], words| {
        let message = job.run(context, inputs, outputs).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    };
    let (job, whole) = (Job::new(Task::Update(&update), Window::whole(64)), || {
        Input::new(&bytes).whole()
    });
    let data = [whole(), whole()];
    refuses(
        job,
        &data,
        &mut [Output::absent(), Output::absent()],
        "do nothing",
    );
    let outputs = &mut parity.each_mut().map(|bytes| Output::new(bytes).whole());
    refuses(job.object_bytes(5), &data, outputs, "no object's length");
    refuses(
        Job::new(Task::Update(&update), Window::new(64, 0, 32)),
        &data,
        outputs,
        "no window",
    );
    let empty = code.update(1, 64, 0..0).unwrap();
    refuses(
        Job::new(Task::Update(&empty), Window::whole(64)),
        &data,
        outputs,
        "range is empty",
    );
    let job = Job::new(Task::UpdateCompute(&update), Window::whole(64));
    for old_parity in [Input::absent(), Input::new(&bytes)] {
        refuses(
            job,
            &[whole(), whole(), whole(), old_parity],
            outputs,
            "shard 5",
        );
    }
    let cut = Input::new(&bytes[..10]).whole().short();
    refuses(
        job,
        &[cut, whole(), whole(), whole()],
        outputs,
        "has 10 bytes",
    );
    assert_eq!(parity, [[UNWRITTEN; 64]; 2]);
}
