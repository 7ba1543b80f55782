//! Bad calls name their cause and write nothing.

use regrow::{Code, Context, Error, ErrorKind, Request, Window};

use crate::stripe::{Stripe, UNWRITTEN};
use crate::table::{codes, open};

#[track_caller]
pub fn assert_refused<T>(result: Result<T, Error>, kind: ErrorKind, numbers: &[usize]) {
    let error = result.err().expect("the call is refused");
    let message = error.to_string();
    assert_eq!(error.kind(), kind, "{message}");
    for number in numbers {
        let mut words = message.split(|c: char| !c.is_ascii_digit());
        assert!(words.any(|word| word == number.to_string()), "{message}");
    }
}

fn is_unwritten(outputs: &[Vec<u8>]) -> bool {
    outputs.iter().flatten().all(|&byte| byte == UNWRITTEN)
}

#[test]
fn wrong_counts_and_lengths_leave_the_outputs_alone() {
    let context = &mut Context::new();
    for code in codes() {
        let stripe = Stripe::new(&code, context, 8);
        let (k, m, len) = (
            code.data_shards(),
            code.parity_shards(),
            stripe.shard_bytes(),
        );
        let mut parity = vec![vec![UNWRITTEN; len]; m];
        let result = code.encode(context, &stripe.shards[..=k], &mut parity);
        assert_refused(result, ErrorKind::InvalidArgument, &[k + 1, k]);
        parity[m - 1].pop();
        let result = code.encode(context, &stripe.shards[..k], &mut parity);
        assert_refused(result, ErrorKind::BadLength, &[k + m - 1, len - 1, len]);
        assert!(is_unwritten(&parity));

        let (plan, whole) = (stripe.plan(&Request::new([0])), stripe.whole());
        let mut payloads = stripe.payloads(context, &plan, whole);
        let mut lost = [vec![UNWRITTEN; len]];
        let result = plan.rebuild(context, whole, &payloads[1..], &mut lost);
        assert_refused(result, ErrorKind::InvalidArgument, &[payloads.len()]);
        let result = plan.rebuild(context, Window::new(len as u64, 3, 6), &payloads, &mut lost);
        assert_refused(result, ErrorKind::BadLength, &[3, 6, 8]);
        payloads[0].push(0);
        let given = payloads[0].len();
        let result = plan.rebuild(context, whole, &payloads, &mut lost);
        assert_refused(result, ErrorKind::BadLength, &[given, given - 1]);
        assert!(is_unwritten(&lost));
    }
}

#[test]
fn impossible_losses_are_refused() {
    let context = &mut Context::new();
    for code in codes() {
        let (k, m, n) = (code.data_shards(), code.parity_shards(), code.shards());
        let plan = |request| code.plan(&request);
        let too_many = Request::new([0]).unavailable(1..=m);
        assert_refused(plan(too_many), ErrorKind::Unrecoverable, &[k - 1, k]);
        assert_refused(plan(Request::new([1, 1])), ErrorKind::InvalidArgument, &[1]);
        assert_refused(plan(Request::new([n])), ErrorKind::InvalidArgument, &[n]);

        let mut have = Stripe::new(&code, context, 1).shards;
        let mut want = vec![vec![UNWRITTEN; have[0].len()]; n];
        have[..=m].fill(Vec::new());
        let result = code.decode(context, &have, &mut want);
        assert_refused(result, ErrorKind::Unrecoverable, &[k - 1, k]);
        assert!(is_unwritten(&want));
    }
}

#[test]
fn a_code_that_is_not_shown_mds_is_refused_with_one_that_is() {
    for profile in [
        "long k=200 m=6 sub_chunks=36",
        "flex k=90 m=4 sub_chunks=243",
        "long k=120 m=3 variant=transfer radices=2x3x3",
        "diagonal k=120 m=4 variant=c1",
        "shift k=200 m=4",
        "sliding-transfer k=16 m=4",
        "less k=100 m=4",
        "clay k=6 m=5 d=7 scalar=isa",
    ] {
        let error = Code::new(profile).unwrap_err();
        let message = error.to_string();
        assert_eq!(error.kind(), ErrorKind::BadProfile, "{message}");
        let nearest = message.split('"').nth(1).expect(&message);
        assert_ne!(open(nearest).profile(), profile);
    }
}

#[test]
fn parameters_out_of_range_are_refused_with_the_range() {
    for (profile, numbers) in [
        ("clay k=10 m=4 d=10", [11, 13]),
        ("clay k=10 m=4 d=14", [11, 13]),
        ("less k=10 m=4 sub_chunks=5", [2, 4]),
        ("shift k=10 m=4 sub_chunks=20", [16, 64]),
        ("sliding k=4 m=5 base=2 digits=3", [1, 2]),
        ("sliding-transfer k=4 m=9 base=2", [3, 9]),
    ] {
        assert_refused(Code::new(profile), ErrorKind::BadProfile, &numbers);
    }
    assert_refused(
        Code::new("sliding k=20 m=4"),
        ErrorKind::OverLimit,
        &[65536],
    );
}
