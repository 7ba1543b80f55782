//! Partial sums agree with a model: a call succeeds exactly when it should, a refusal changes
//! nothing, and the sum of all payloads is the lost shards.
#![no_main]

use std::collections::BTreeSet;

use libfuzzer_sys::fuzz_target;
use regrow::{Context, Window};
use regrow_fuzz::{Choices, PLANS, gather, stripe};

const HEADER_BYTES: usize = 64;

#[derive(Clone)]
struct Sum {
    bytes: Vec<u8>,
    /// What the bytes would be without damage.
    sound: Vec<u8>,
    /// The helpers in it, once it has been started.
    helpers: Option<BTreeSet<usize>>,
}

impl Sum {
    /// The helpers, if the library must accept this sum.
    fn accepted(&self) -> Option<BTreeSet<usize>> {
        let is_intact = self.bytes.len() == self.sound.len()
            && self.bytes[..HEADER_BYTES] == self.sound[..HEADER_BYTES];
        self.helpers.clone().filter(|_| is_intact)
    }
}

fuzz_target!(|bytes: &[u8]| {
    let (choices, context) = (&mut Choices(bytes), &mut Context::new());
    let (code, plan) = &PLANS[choices.below(PLANS.len())];
    let width = choices.below(256) * 3 / code.sub_chunks() as usize;
    let shard_bytes = width as u64 * code.sub_chunks();
    let (shards, window) = (
        stripe(code, context, shard_bytes as usize),
        Window::whole(shard_bytes),
    );
    let gathered = |shard: usize| gather(plan, shard, window, &shards[shard]);
    let expected: Vec<_> = plan.lost().iter().copied().map(gathered).collect();
    let mut payloads = vec![None; code.shards() + 1];
    for helper in plan.helpers(window).unwrap() {
        let payload = payloads[helper.shard].insert(vec![0; helper.send_bytes as usize]);
        plan.payload(
            context,
            helper.shard,
            window,
            &shards[helper.shard],
            payload,
        )
        .unwrap();
    }

    let blank = vec![0; plan.sum_bytes(window).unwrap() as usize];
    let mut sums = vec![
        Sum {
            bytes: blank.clone(),
            sound: blank.clone(),
            helpers: None
        };
        3
    ];
    while !choices.0.is_empty() {
        let other = sums[choices.below(3)].clone();
        let sum = &mut sums[choices.below(3)];
        let (before, accepted) = (sum.bytes.clone(), sum.accepted());
        match choices.below(12) {
            0 => {
                sum.bytes.resize(blank.len(), 0xff);
                plan.sum_start(window, &mut sum.bytes).unwrap();
                (sum.sound, sum.helpers) = (sum.bytes.clone(), Some(BTreeSet::new()));
            }
            1 => {
                let at = choices.below(sum.bytes.len().min(256));
                sum.bytes[at] ^= choices.byte();
            }
            2 => sum.bytes.resize(blank.len() + choices.below(3) - 1, 0),
            3 => {
                let both = accepted
                    .zip(other.accepted())
                    .filter(|(ours, theirs)| ours.is_disjoint(theirs));
                let result = plan.sum_merge(context, window, &other.bytes, &mut sum.bytes);
                assert_eq!(result.is_ok(), both.is_some());
                if let Some((ours, theirs)) = both {
                    plan.sum_merge(context, window, &other.sound, &mut sum.sound)
                        .unwrap();
                    sum.helpers = Some(&ours | &theirs);
                } else {
                    assert_eq!(sum.bytes, before);
                }
            }
            4 => {
                let mut lost = vec![vec![0xaa; expected[0].len()]; expected.len()];
                let is_complete =
                    accepted.is_some_and(|helpers| helpers.len() == plan.helper_count());
                assert_eq!(
                    plan.sum_finish(window, &sum.bytes, &mut lost).is_ok(),
                    is_complete
                );
                if !is_complete {
                    assert!(lost.iter().flatten().all(|&byte| byte == 0xaa));
                } else if sum.bytes == sum.sound {
                    assert_eq!(lost, expected);
                }
            }
            _ => {
                let shard = choices.below(payloads.len());
                let payload = payloads[shard].as_deref();
                let is_new =
                    payload.is_some() && accepted.is_some_and(|helpers| !helpers.contains(&shard));
                let mut add =
                    |sum| plan.sum_add(context, window, shard, payload.unwrap_or(&[]), sum);
                assert_eq!(add(&mut sum.bytes).is_ok(), is_new);
                if is_new {
                    add(&mut sum.sound).unwrap();
                    sum.helpers.as_mut().unwrap().insert(shard);
                } else {
                    assert_eq!(sum.bytes, before);
                }
            }
        }
    }
});
