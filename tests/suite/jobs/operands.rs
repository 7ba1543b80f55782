//! What any job does with its operands: checksums, refusals, short ends and scratch memory.

use itertools::Itertools;
use regrow::job::{Input, Job, Output, Task};
use regrow::{Context, Error, ErrorKind, Window};

use crate::holder::crc32c;
use crate::stripe::{Stripe, UNWRITTEN};
use crate::table::open;

#[test]
fn the_reference_checksum_is_that_of_iscsi() {
    assert_eq!(
        (crc32c(b"123456789"), crc32c(&[0; 32])),
        (0xe306_9283, 0x8a91_36aa)
    );
}

#[test]
fn windows_fill_in_whole_shards_and_their_checksums() {
    let mut context = Context::new();
    for (profile, width, step) in [
        ("rs k=3 m=2", 40_000, 9216),
        ("long k=4 m=2", 20_480, 9216),
        ("long k=4 m=2", 1024, 512),
    ] {
        let stripe = Stripe::new(&open(profile), &mut context, width);
        let (len, k) = (stripe.shard_bytes(), stripe.code.data_shards());
        let (mut parity, mut checksums) =
            (vec![vec![0; len]; 2], vec![vec![0; len.div_ceil(512)]; 2]);
        let data = stripe.shards[..k]
            .iter()
            .map(|shard| Input::new(shard).whole())
            .collect_vec();
        for offset in (0..width).step_by(step) {
            let outputs = parity.iter_mut().zip(&mut checksums);
            let mut outputs = outputs
                .map(|(shard, table)| Output::new(shard).whole().checksums(table))
                .collect_vec();
            let window = Window::new(len as u64, offset as u64, step.min(width - offset) as u64);
            let job = Job::new(Task::Encode(&stripe.code), window).checksum_bytes(512);
            job.run(&mut context, &data, &mut outputs).unwrap();
        }
        assert!(parity == stripe.shards[k..]);
        assert!(
            parity
                .iter()
                .zip(checksums)
                .all(|(shard, table)| shard.chunks(512).map(crc32c).eq(table))
        );
    }
}

#[test]
fn every_rotten_bit_of_an_input_is_named_before_anything_is_written() {
    let context = &mut Context::new();
    let stripe = Stripe::new(&open("long k=2 m=2 sub_chunks=2"), context, 24);
    let stored = |shard: &Vec<u8>| shard.chunks(8).map(crc32c).collect_vec().repeat(2);
    let stored = stripe.shards.iter().map(stored).collect_vec();
    let window = Window::new(48, 9, 5);
    let job = Job::new(Task::Encode(&stripe.code), window)
        .stripes(2)
        .checksum_bytes(8);
    for (input, at) in (0..2).cartesian_product(0..96) {
        let mut data = [0, 1].map(|shard| stripe.shards[shard].repeat(2));
        data[input][at] ^= 1 << (at % 8);
        let inputs = [0, 1].map(|at| Input::new(&data[at]).whole().compare_checksums(&stored[at]));
        let mut parity = [[UNWRITTEN; 20]; 2];
        match job.run(
            context,
            &inputs,
            &mut parity.each_mut().map(|it| Output::new(it)),
        ) {
            Ok(_) => assert!(!(8..16).contains(&(at % 24)), "{at}"),
            Err(Error::BadChecksum {
                input: named,
                block,
                ..
            }) => {
                assert_eq!((named, block, block % 3), (input, at as u64 / 8, 1));
                assert_eq!(parity, [[UNWRITTEN; 20]; 2]);
            }
            Err(error) => panic!("{error}"),
        }
    }
}

#[test]
fn windows_of_shards_of_an_aligned_length_take_checksums() {
    let code = open("long k=10 m=4 sub_chunks=64");
    assert_eq!(code.shard_bytes(64 << 20), Ok(64 * 104_858));
    assert_eq!(code.aligned_shard_bytes(64 << 20, 4096), Ok(64 * 26 * 4096));
    assert!(code.aligned_shard_bytes(1, 0).is_err());

    let encode = |len: u64| {
        let (shard, mut table) = (vec![1; len as usize], vec![0; len as usize / 16 + 1]);
        let mut inputs = (1..10).map(|_| Input::new(&shard).whole()).collect_vec();
        inputs.push(Input::new(&shard).whole().write_checksums(&mut table));
        let mut parity = [[0; 64 * 16]; 4];
        let job = Job::new(Task::Encode(&code), Window::new(len, 0, 16)).checksum_bytes(16);
        job.run(
            &mut Context::new(),
            &inputs,
            &mut parity.each_mut().map(|it| Output::new(it)),
        )
    };
    assert!(encode(code.shard_bytes(25_000).unwrap()).is_err());
    encode(code.aligned_shard_bytes(25_000, 16).unwrap()).unwrap();
}

#[test]
fn bad_operands_are_refused_before_anything_is_written() {
    let (code, mut context, data) = (open("long k=2 m=2"), Context::new(), [1; 64]);
    let job = Job::new(Task::Encode(&code), Window::whole(32)).stripes(2);
    let mut refuses = |job: Job, second: Input, kind, words: &str| {
        let mut parity = [[UNWRITTEN; 64]; 2];
        let mut outputs = parity.each_mut().map(|bytes| Output::new(bytes));
        let error = job
            .run(&mut context, &[Input::new(&data), second], &mut outputs)
            .unwrap_err();
        assert!(
            error.kind() == kind && error.to_string().contains(words),
            "{error}"
        );
        assert_eq!(parity, [[UNWRITTEN; 64]; 2]);
    };
    let (length, good) = (ErrorKind::BadLength, || Input::new(&data));
    refuses(
        job,
        Input::segments(&[&data[..30], &data[..30]]),
        length,
        "shard 1 has 60 bytes, but 64",
    );
    refuses(job, Input::new(&[0; 65]).short(), length, "65 bytes");
    refuses(job, Input::absent(), length, "0 bytes");
    refuses(job, good().stride(31), length, "stride of 31");
    refuses(
        job.stripes(u64::MAX),
        good(),
        length,
        "shard 0 has 64 bytes",
    );
    refuses(
        job,
        good().short().stride(u64::MAX),
        ErrorKind::OverLimit,
        "operand",
    );
    refuses(
        job,
        good().write_checksums(&mut [0; 4]),
        ErrorKind::InvalidArgument,
        "no length",
    );
    refuses(
        job.checksum_bytes(10),
        good().write_checksums(&mut [0; 7]),
        length,
        "7 checksums, but 8",
    );

    let window = Job::new(Task::Encode(&code), Window::new(64, 0, 8)).checksum_bytes(16);
    let (mut table, mut parity) = ([0; 4], [[0; 32]; 2]);
    let inputs = [good().whole(), good().whole().write_checksums(&mut table)];
    let error = window.run(
        &mut context,
        &inputs,
        &mut parity.each_mut().map(|bytes| Output::new(bytes)),
    );
    assert!(error.unwrap_err().to_string().contains("cuts through"));
}

#[test]
fn the_stride_of_an_operand_that_is_left_out_is_ignored() {
    let stripe = Stripe::new(&open("clay k=2 m=2"), &mut Context::new(), 5);
    let twice = stripe
        .shards
        .iter()
        .map(|shard| shard.repeat(2))
        .collect_vec();
    let mut have = twice.iter().map(|shard| Input::new(shard)).collect_vec();
    have[0] = Input::absent().stride(u64::MAX);
    let mut rebuilt = vec![UNWRITTEN; twice[0].len()];
    let mut want = (0..4)
        .map(|_| Output::absent().stride(u64::MAX))
        .collect_vec();
    want[0] = Output::new(&mut rebuilt);
    let job = Job::new(Task::Decode(&stripe.code), stripe.whole()).stripes(2);
    job.run(&mut Context::new(), &have, &mut want).unwrap();
    assert_eq!(rebuilt, twice[0]);
}

#[test]
fn work_ends_where_short_operands_do() {
    let (code, mut parity) = (open("rs k=1 m=1 matrix=isal-vandermonde"), [0; 3]);
    let job = Job::new(Task::Encode(&code), Window::whole(1 << 40))
        .stripes(1 << 20)
        .object_bytes(3);
    job.run(
        &mut Context::new(),
        &[Input::new(b"abc").short()],
        &mut [Output::new(&mut parity).short()],
    )
    .unwrap();
    assert_eq!(&parity, b"abc");
}

#[test]
fn scratch_is_known_beforehand_and_can_be_given_back() {
    for (profile, segment) in [
        ("rs k=4 m=2", 100),
        ("clay k=4 m=2", 1 << 20),
        ("clay k=4 m=2", 3000),
    ] {
        let stripe = Stripe::new(&open(profile), &mut Context::new(), 9000);
        let lists = stripe.shards[..4]
            .iter()
            .map(|shard| shard.chunks(segment).collect_vec())
            .collect_vec();
        let data = lists.iter().map(|list| Input::segments(list)).collect_vec();
        let mut parity = stripe.shards[4..].to_vec();
        let mut outputs = parity
            .iter_mut()
            .map(|shard| Output::new(shard))
            .collect_vec();
        let (job, mut context) = (
            Job::new(Task::Encode(&stripe.code), stripe.whole()),
            Context::new(),
        );
        let needed = job.scratch_bytes(&mut context, &data, &outputs).unwrap();
        assert!(needed > 0 && context.memory_bytes() == 0);
        job.run(&mut context, &data, &mut outputs).unwrap();
        context.trim(needed);
        assert_eq!(context.memory_bytes(), needed);
        stripe.decode(&mut context, &[0], &[0]);
        context.trim(0);
        assert_eq!(context.memory_bytes(), 0);
        stripe.decode(&mut context, &[0], &[0]);
    }
}
