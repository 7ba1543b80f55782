//! Windows equal the whole.

use itertools::Itertools;
use regrow::job::{Input, Job, Task};
use regrow::{Context, ErrorKind, Request, Window};

use crate::errors::assert_refused;
use crate::stripe::{Stripe, UNWRITTEN, effort, for_all};
use crate::table::{codes, open};

#[test]
fn a_repair_in_windows_gives_the_whole_shard() {
    for code in codes() {
        let width: u64 = if effort(&code, 100) > 2 { 1300 } else { 13 };
        let stripe = Stripe::new(&code, &mut Context::new(), width as usize);
        let shard_bytes = stripe.shard_bytes() as u64;
        let inputs = (0..code.shards(), proptest::collection::vec(0..=width, 1..4));
        for_all(&code, 20, inputs, |(lost, cuts)| {
            let mut context = Context::new();
            let plan = stripe.plan(&Request::new([lost]));
            let mut shard = vec![UNWRITTEN; stripe.shard_bytes()];
            for (start, end) in cuts
                .into_iter()
                .chain([0, width])
                .sorted()
                .dedup()
                .tuple_windows()
            {
                let window = Window::new(shard_bytes, start, end - start);
                let payloads = stripe.payloads(&mut context, &plan, window);
                let mut output = [vec![0; ((end - start) * code.sub_chunks()) as usize]];
                plan.rebuild(&mut context, window, &payloads, &mut output)?;
                let places = plan.ranges(lost, window)?.flatten();
                for (place, byte) in places.zip_eq(&output[0]) {
                    shard[place as usize] = *byte;
                }
            }
            assert!(shard == stripe.shards[lost]);
            Ok(())
        });
    }
}

#[test]
fn the_pieces_of_a_window_are_a_smaller_stripe() {
    let mut context = Context::new();
    for code in codes() {
        let stripe = Stripe::new(&code, &mut context, 11);
        let cut = |shard: &Vec<u8>| {
            shard
                .chunks(11)
                .flat_map(|row| &row[2..7])
                .copied()
                .collect()
        };
        let smaller: Vec<Vec<u8>> = stripe.shards.iter().map(cut).collect();
        let (data, expected) = smaller.split_at(code.data_shards());
        let mut parity = vec![vec![0; data[0].len()]; code.parity_shards()];
        code.encode(&mut context, data, &mut parity).unwrap();
        assert!(parity == expected, "{code:?}");
    }
}

#[test]
fn a_window_without_bytes_is_refused() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("clay k=2 m=2"), context, 8);
    let plan = stripe.plan(&Request::new([0]));
    let shards = stripe
        .shards
        .iter()
        .map(|shard| Input::new(shard).whole())
        .collect_vec();
    for window in [Window::new(32, 0, 0), Window::new(32, 8, Window::TO_END)] {
        let job = Job::new(Task::Verify(&stripe.code), window);
        assert_refused(
            job.run(context, &shards, &mut []),
            ErrorKind::BadLength,
            &[],
        );
        assert_refused(plan.helpers(window), ErrorKind::BadLength, &[]);
        assert_refused(
            plan.rebuild(context, window, &[[]; 3], &mut [[]]),
            ErrorKind::BadLength,
            &[],
        );
    }
    let nothing = [(); 4].map(|()| Input::new(&[]).short());
    let job = Job::new(Task::Verify(&stripe.code), Window::whole(0));
    assert_refused(
        job.run(context, &nothing, &mut []),
        ErrorKind::Unrecoverable,
        &[],
    );
}
