//! Fingerprints are as `src/exec/fingerprint.rs` defines them, and stand in for their shards.

use itertools::Itertools;
use regrow::job::{FINGERPRINT_BYTES, Input, Job, Output, Task};
use regrow::{Code, Context, Verdict, Window};

use super::for_cases;
use crate::holder::{Held, run};
use crate::table::open;

fn print(code: &Code, shard: &[u8], window: Window, seed: u64) -> Vec<u8> {
    let mut print = vec![0; FINGERPRINT_BYTES * code.sub_chunks() as usize];
    let job = Job::new(Task::Fingerprint(code, 0), window).seed(seed);
    let (input, output) = (Input::new(shard).whole(), Output::new(&mut print));
    job.run(&mut Context::new(), &[input], &mut [output])
        .unwrap();
    print
}

/// Draw number `draw` of SplitMix64.
fn random(seed: u64, draw: usize) -> u64 {
    let state = seed.wrapping_add(0x9e37_79b9_7f4a_7c15_u64.wrapping_mul(draw as u64 + 1));
    let mixed = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ mixed >> 31
}

/// Hosts of different releases must agree, so this never changes.
#[test]
fn the_bytes_are_those_of_the_definition() {
    let (seed, shard) = (5, (0..9_001).map(|at| random(1, at) as u8).collect_vec());
    let mut expected = [0; FINGERPRINT_BYTES];
    for ((at, byte), table) in shard.iter().enumerate().cartesian_product(0..8) {
        let bucket = (random(random(seed, 0), at / 64) >> (8 * table)) as usize % 64;
        let place = (table * 64 + bucket) * 64 + at % 64;
        for (out, sum) in expected.iter_mut().enumerate() {
            let choices = random(random(seed, 1), place / 8 * 6 + out / 8);
            *sum ^= byte * (choices >> (place % 8 * 8 + out % 8) & 1) as u8;
        }
    }
    let code = open("rs k=2 m=1");
    let of = |offset, width| print(&code, &shard, Window::new(9_001, offset, width), seed);
    assert_eq!(of(0, 9_001), expected);
    let windows = itertools::izip!(of(0, 7), of(7, 4_500), of(4_507, 4_494));
    assert_eq!(windows.map(|(a, b, c)| a ^ b ^ c).collect_vec(), expected);
}

#[test]
fn those_of_a_stripe_are_a_stripe_in_every_code() {
    for_cases(2, |case, context, rng| {
        let (code, seed) = (&case.code, rng.u64(1..));
        if code.sub_chunks() as usize * (code.shards() + 2 * case.stripes.len()) > 3_000 {
            return;
        }
        let of = |shard: &Vec<u8>| print(code, shard, case.window, seed);
        let prints = case.stripes[0].shards.iter().map(of).collect_vec();
        assert_eq!(code.verify(context, &prints).unwrap(), Verdict::Consistent);

        let shard = rng.usize(..code.shards());
        let expected = Held::output(case.stripes.iter().map(|it| of(&it.shards[shard])));
        let job = case.job(Task::Fingerprint(code, shard)).seed(seed);
        run(job, &[case.shard(shard, rng)], &[expected], context, rng);
    });
}

#[test]
fn they_name_the_damaged_shard() {
    let (code, window) = (open("rs k=10 m=4"), Window::whole(5_000));
    // One bit, the last byte, and the same damage in two lines or in all, which plain XOR misses.
    let damages = [vec![0], vec![4_999], vec![7, 71], (0..4_096).collect()];
    for (seed, places) in (1..57).zip(damages.iter().cycle()) {
        let (mut shards, shard) = (vec![vec![0; 5_000]; 14], (seed as usize - 1) / 4);
        places.iter().for_each(|&place| shards[shard][place] ^= 4);
        let prints = shards.iter().map(|it| print(&code, it, window, seed));
        let verdict = code.verify(&mut Context::new(), &prints.collect_vec());
        assert_eq!(verdict.unwrap(), Verdict::Corrupt(vec![shard]));
    }
}

#[test]
fn a_slip_is_refused() {
    let code = open("rs k=2 m=1");
    let job = |shard, bytes| Job::new(Task::Fingerprint(&code, shard), Window::whole(bytes));
    let adding = Job::new(Task::EncodeShard(&code, 0), Window::whole(48));
    for (job, given, room, cause) in [
        (job(0, 48), 48, 48, "seed"),
        (adding.seed(1), 48, 48, "seed"),
        (job(3, 48).seed(1), 48, 48, "shard 3"),
        (job(0, 0).seed(1), 0, 48, "empty"),
        (job(1, 48).seed(1), 47, 48, "shard 1"),
        (job(0, 48).seed(1), 48, 47, "fingerprint"),
    ] {
        let (shard, mut print) = (vec![1; given], vec![7; room]);
        let (input, output) = (Input::new(&shard), Output::new(&mut print));
        let error = job.run(&mut Context::new(), &[input], &mut [output]);
        let message = error.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
        assert_eq!(print, vec![7; room]);
    }
}
