//! Damage is noticed, and found when the redundancy allows.

use itertools::Itertools;
use regrow::{Context, ErrorKind, Request, Verdict};

use crate::errors::assert_refused;
use crate::stripe::{Stripe, effort, for_all};
use crate::table::{codes, open};

#[test]
fn corrupt_shards_are_found_if_enough_are_sound() {
    for code in codes() {
        let m = code.parity_shards();
        let stripe = Stripe::new(
            &code,
            &mut Context::new(),
            if effort(&code, 12) > 4 { 9000 } else { 3 },
        );
        // In a stripe this wide, two shards damaged at one offset are too many suspects to try.
        let most_corrupt = if code.shards() > 60 { 1 } else { m };
        for_all(
            &code,
            12,
            (0..m, 0..=most_corrupt, 0..u64::MAX),
            |(absent, corrupt, seed)| {
                let mut rng = fastrand::Rng::with_seed(seed);
                let (spare, mut have) = (m - absent, stripe.shards.clone());
                let mut shards = (0..code.shards()).collect_vec();
                rng.shuffle(&mut shards);
                shards[..absent]
                    .iter()
                    .for_each(|&shard| have[shard].clear());
                let corrupt = shards[absent..][..corrupt.min(spare)]
                    .iter()
                    .copied()
                    .sorted()
                    .collect_vec();
                for &shard in &corrupt {
                    have[shard][rng.usize(..stripe.shard_bytes())] ^= rng.u8(1..);
                }
                let verdict = code.verify(&mut Context::new(), &have)?;
                match corrupt.len() {
                    0 => assert_eq!(verdict, Verdict::Consistent),
                    count if 2 * count <= spare => assert_eq!(verdict, Verdict::Corrupt(corrupt)),
                    count if count + spare / 2 <= spare => {
                        assert_eq!(verdict, Verdict::Inconsistent)
                    }
                    _ => assert_ne!(verdict, Verdict::Consistent),
                }
                Ok(())
            },
        );
    }
}

#[test]
fn k_shards_cannot_be_verified() {
    let (code, context) = (open("rs k=2 m=1"), &mut Context::new());
    assert_refused(
        code.verify(context, &[&[1][..], &[2], &[]]),
        ErrorKind::Unrecoverable,
        &[2, 3],
    );
}

#[test]
fn a_spare_helper_shows_every_damaged_byte_of_a_payload() {
    let context = &mut Context::new();
    for (profile, transfer_only, helpers, unchecked) in [
        ("rs k=10 m=4", true, 11, None),
        ("atrahasis k=5 m=4 d=6", false, 7, None),
        ("product-matrix k=3 m=3 d=4", false, 5, None),
        ("less k=10 m=4 sub_chunks=2", false, 12, None),
        ("sliding k=3 m=3", false, 5, None),
        // Shard 1 is in the lost shard's column.
        ("clay k=5 m=3 d=6", false, 7, Some(1)),
    ] {
        let stripe = Stripe::new(&open(profile), context, 2);
        let request = Request::new([0])
            .transfer_only(transfer_only)
            .spare_helper(true);
        let (plan, whole) = (stripe.plan(&request), stripe.whole());
        assert_eq!(
            (plan.helper_count(), plan.can_check()),
            (helpers, true),
            "{profile}"
        );
        stripe.run(context, &plan, whole);
        let mut payloads = stripe.payloads(context, &plan, whole);
        assert!(plan.check(context, whole, &payloads).unwrap());
        for (index, helper) in plan.helpers(whole).unwrap().into_iter().enumerate() {
            for at in 0..payloads[index].len() {
                payloads[index][at] ^= 0x10;
                let passes = plan.check(context, whole, &payloads).unwrap();
                assert_eq!(
                    passes,
                    Some(helper.shard) == unchecked,
                    "{profile} {helper:?}"
                );
                payloads[index][at] ^= 0x10;
            }
        }
    }
}

#[test]
fn without_a_spare_helper_there_is_no_check() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("clay k=4 m=2"), context, 1);
    let plan = stripe.plan(&Request::new([0]).spare_helper(true));
    let payloads = stripe.payloads(context, &plan, stripe.whole());
    assert!(!plan.can_check());
    assert_refused(
        plan.check(context, stripe.whole(), &payloads),
        ErrorKind::InvalidArgument,
        &[],
    );
}
