//! Damage to shards is noticed, and found when the redundancy allows.

use itertools::Itertools;
use regrow::{Code, Context, ErrorKind, Verdict};

use crate::errors::assert_refused;
use crate::stripe::{Stripe, effort, random_bytes, tries};
use crate::table::{codes, open};

/// Each way of locating, at sizes where trying sets of shards would never end, and the widest codes
/// that are searched.
const LARGE: &[&str] = &[
    "rs k=128 m=128",
    "rs k=29 m=51 matrix=backblaze",
    "rs k=200 m=56 matrix=jerasure",
    "rs k=1 m=255",
    "rs k=3 m=61 matrix=isal-vandermonde",
    "rs k=2 m=9 matrix=isal-vandermonde",
    "rs k=21 m=4 matrix=isal-vandermonde",
    "rs k=253 m=3 matrix=isal-vandermonde",
    "rs k=254 m=2 matrix=isal-vandermonde",
    "diagonal k=40 m=24 sub_chunks=24",
    "diagonal k=20 m=12",
    "sliding k=2 m=7 digits=1",
    "shift k=16 m=16 sub_chunks=16",
    "shift k=19 m=15 sub_chunks=15",
    "shift k=20 m=12",
    "shift k=30 m=6 sub_chunks=216",
    "shift k=30 m=7",
    "shift k=10 m=4 sub_chunks=16 variant=c3",
    "clay k=12 m=6",
    "clay k=16 m=16",
    "clay k=3 m=9 d=5",
    "clay k=7 m=10 d=12",
    "clay k=6 m=4 scalar=isa",
    "product-matrix k=20 m=30 d=39",
    "product-matrix k=12 m=24 d=25 form=skew",
    "product-matrix k=2 m=40 d=3",
    "atrahasis k=15 m=8 d=22",
    "atrahasis k=13 m=7 d=19 form=symmetric",
    "atrahasis k=5 m=12 d=6",
    "atrahasis k=7 m=5 d=8",
    "long k=20 m=4 sub_chunks=16",
    "long k=3 m=6 sub_chunks=6",
    "long k=10 m=6 variant=transfer radices=2x5",
    "flex k=20 m=4 sub_chunks=9",
    "flex k=8 m=8 d=9 sub_chunks=8",
    "less k=16 m=4",
    "less k=4 m=6 sub_chunks=2",
    "sliding-transfer k=12 m=4",
    "rs-extension k=3 m=6 digits=1",
];

#[derive(Clone, Copy, Debug)]
enum Damage {
    /// One byte of each shard, anywhere.
    Scattered,
    /// The same byte of each shard, by the same value.
    Equal,
    /// One byte of each shard, in one column but any sub-chunk, by the same value.
    Column,
    /// Every byte, by the same value.
    Flipped,
    Overwritten,
}

const DAMAGES: [Damage; 5] = [
    Damage::Overwritten,
    Damage::Column,
    Damage::Scattered,
    Damage::Equal,
    Damage::Flipped,
];

fn damaged(
    stripe: &Stripe,
    (absent, corrupt): (&[usize], &[usize]),
    damage: Damage,
    rng: &mut fastrand::Rng,
) -> Vec<Vec<u8>> {
    let (mut have, len) = (stripe.shards.clone(), stripe.shard_bytes());
    let width = len / stripe.code.sub_chunks() as usize;
    let (at, value) = (rng.usize(..len), rng.u8(1..));
    for &shard in corrupt {
        let bytes = &mut have[shard];
        match damage {
            Damage::Scattered => bytes[rng.usize(..len)] ^= rng.u8(1..),
            Damage::Equal => bytes[at] ^= value,
            Damage::Column => bytes[rng.usize(..len / width) * width + at % width] ^= value,
            Damage::Flipped => bytes.iter_mut().for_each(|byte| *byte ^= value),
            Damage::Overwritten => {
                *bytes = random_bytes(rng, len);
                bytes[at] = stripe.shards[shard][at] ^ value;
            }
        }
    }
    absent.iter().for_each(|&shard| have[shard].clear());
    have
}

/// Tries every kind of damage to as many shards as can be named, and then to any number.
fn check(code: &Code, width: usize, cases: usize) {
    let (context, rng) = (&mut Context::new(), &mut fastrand::Rng::with_seed(1));
    let (stripe, m) = (Stripe::new(code, context, width), code.parity_shards());
    for (case, damage) in (0..DAMAGES.len() + cases).zip(DAMAGES.into_iter().cycle()) {
        let absent = if case < 2 {
            0
        } else {
            rng.usize(..m.div_ceil(1 + case % 2))
        };
        let spare = m - absent;
        let count = if case < DAMAGES.len() || rng.bool() {
            spare / 2
        } else {
            rng.usize(..=spare)
        };
        let mut shards = (0..code.shards()).collect_vec();
        rng.shuffle(&mut shards);
        let (absent, corrupt) = shards[..absent + count].split_at(absent);
        let have = damaged(&stripe, (absent, corrupt), damage, rng);
        let verdict = code.verify(context, &have).unwrap();
        let case = format!("{code:?} without {absent:?}, {corrupt:?} {damage:?}");
        let corrupt = corrupt.iter().copied().sorted().collect_vec();
        match count {
            0 => assert_eq!(verdict, Verdict::Consistent, "{case}"),
            _ if 2 * count <= spare => assert_eq!(verdict, Verdict::Corrupt(corrupt), "{case}"),
            _ if count + spare / 2 <= spare => assert_eq!(verdict, Verdict::Inconsistent, "{case}"),
            _ => assert_ne!(verdict, Verdict::Consistent, "{case}"),
        }
    }
}

#[test]
fn corrupt_shards_are_named_if_enough_are_sound() {
    for code in codes() {
        let width = if effort(&code, 12) > 4 { 9000 } else { 3 };
        check(&code, width, tries(&code, 20));
    }
}

#[test]
fn corrupt_shards_of_large_codes_are_named() {
    for profile in LARGE {
        let code = open(profile);
        check(&code, 2, tries(&code, 40));
    }
}

#[test]
fn many_corrupt_shards_of_wide_stripes_are_named() {
    let (context, rng) = (&mut Context::new(), &mut fastrand::Rng::with_seed(2));
    for (profile, width, corrupt) in [
        ("rs k=24 m=8", 4096, vec![5, 17, 26]),
        ("rs k=29 m=51", 4096, vec![40, 70]),
        ("rs k=8 m=8", 4096, vec![9, 11, 13, 15]),
        ("clay k=12 m=6", 64, vec![3, 9, 16]),
        ("rs k=128 m=128", 600, (3..256).step_by(4).collect()),
    ] {
        let stripe = Stripe::new(&open(profile), context, width);
        for damage in DAMAGES {
            let have = damaged(&stripe, (&[], &corrupt), damage, rng);
            let verdict = stripe.code.verify(&mut Context::new(), &have).unwrap();
            assert_eq!(
                verdict,
                Verdict::Corrupt(corrupt.clone()),
                "{profile} {damage:?}"
            );
        }
    }
}

/// One of these values cancels the other byte in any combination of the two columns.
#[test]
fn damage_that_cancels_out_across_columns_is_named() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("rs k=4 m=2"), context, 2);
    for value in 1..=255 {
        let mut have = stripe.shards.clone();
        have[1][0] ^= 1;
        have[1][1] ^= value;
        assert_eq!(
            stripe.code.verify(context, &have),
            Ok(Verdict::Corrupt(vec![1]))
        );
    }
}

/// Damage that is part of the difference between two stripes is the hardest to tell from the rest of it.
#[test]
fn shards_of_a_neighbouring_stripe_are_named() {
    let (context, rng) = (&mut Context::new(), &mut fastrand::Rng::with_seed(3));
    let large = [
        "clay k=8 m=6 d=10",
        "shift k=9 m=6",
        "atrahasis k=7 m=6 d=9",
    ];
    for code in codes().chain(large.map(open)) {
        let (k, m, len) = (
            code.data_shards(),
            code.parity_shards(),
            code.sub_chunks() as usize,
        );
        let mut data = vec![vec![0; len]; k];
        data[rng.usize(..k)][rng.usize(..len)] = 1;
        let mut parity = vec![vec![0; len]; m];
        code.encode(context, &data, &mut parity).unwrap();
        let mut have = [data, parity].concat();
        let mut differing = have
            .iter()
            .positions(|shard| shard.iter().any(|&byte| byte != 0))
            .collect_vec();
        rng.shuffle(&mut differing);
        differing
            .drain(m / 2..)
            .for_each(|shard| have[shard].fill(0));
        differing.sort_unstable();
        if m > 1 {
            assert_eq!(
                code.verify(context, &have),
                Ok(Verdict::Corrupt(differing)),
                "{code:?}"
            );
        }
    }
}

const NON_MDS: &str = "rs k=6 m=5 matrix=isal-vandermonde allow_non_mds=yes";

#[test]
fn a_shard_that_no_check_covers_is_never_called_consistent() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open(NON_MDS), context, 8);
    let mut unchecked = Vec::new();
    for absent in (0..5).flat_map(|size| (0..11).combinations(size)) {
        let mut have = stripe.shards.clone();
        absent.iter().for_each(|&shard| have[shard].clear());
        let sound = stripe.code.verify(context, &have).unwrap();
        let mut unnoticed = Vec::new();
        for shard in (0..11).filter(|shard| !absent.contains(shard)) {
            have[shard][3] ^= 0x55;
            if stripe.code.verify(context, &have).unwrap() == sound {
                unnoticed.push(shard);
            }
            have[shard][3] ^= 0x55;
        }
        if unnoticed.is_empty() {
            assert_eq!(sound, Verdict::Consistent, "{absent:?}");
        } else {
            assert_eq!(sound, Verdict::Unchecked(unnoticed[0]), "{absent:?}");
            unchecked.push((absent, unnoticed));
        }
    }
    assert!(unchecked.contains(&(vec![2, 5, 7, 8], vec![0])));
}

/// A stripe is zero but for shards 0, 2, 5, 7 and 8, so any two of them can pass for each other.
#[test]
fn a_code_that_is_not_mds_names_only_what_is_singled_out() {
    let (context, rng) = (&mut Context::new(), &mut fastrand::Rng::with_seed(4));
    let stripe = Stripe::new(&open(NON_MDS), context, 8);
    for (absent, corrupt, is_named) in [
        (&[][..], &[0, 2][..], true),
        (&[], &[4, 10], true),
        (&[5, 7, 8], &[1], true),
        (&[5, 7, 8], &[0], false),
        (&[5, 7, 8], &[2], false),
    ] {
        let have = damaged(&stripe, (absent, corrupt), Damage::Overwritten, rng);
        let expected = match is_named {
            true => Verdict::Corrupt(corrupt.to_vec()),
            false => Verdict::Inconsistent,
        };
        assert_eq!(
            stripe.code.verify(context, &have),
            Ok(expected),
            "{absent:?} {corrupt:?}"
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
