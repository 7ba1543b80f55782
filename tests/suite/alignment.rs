//! Helpers that can only read whole blocks.

use std::ops::Range;

use itertools::Itertools;
use regrow::job::{Input, Job, Output, Task};
use regrow::{Context, Cost, Plan, Request, Strategy, Window};

use crate::stripe::Stripe;
use crate::table::{codes, open};

/// The blocks that an unaligned plan's ranges touch, marked one by one and then merged.
fn touched(exact: &Plan, shard: usize, window: Window, block: u64) -> Vec<Range<u64>> {
    let bytes = exact.ranges(shard, window).unwrap().flatten();
    let blocks = bytes.map(|at| at / block).dedup();
    let ranges = blocks.map(|at| at * block..window.shard_bytes().min((at + 1) * block));
    let merge = |a: Range<u64>, b: Range<u64>| match a.end == b.start {
        true => Ok(a.start..b.end),
        false => Err((a, b)),
    };
    ranges.coalesce(merge).collect()
}

fn reads_whole_blocks(stripe: &Stripe, exact: &Plan, plan: &Plan, window: Window, block: u64) {
    let (context, mut read) = (&mut Context::new(), 0);
    let about = format!("{:?} {window:?} in blocks of {block}", stripe.code);
    assert_eq!(plan.id(), exact.id(), "{about}");
    for helper in plan.helpers(window).unwrap() {
        let expected = touched(exact, helper.shard, window, block);
        let mut ranges = plan.ranges(helper.shard, window).unwrap();
        assert_eq!(ranges.clone().collect_vec(), expected, "{about}");
        assert_eq!(ranges.nth(1), expected.get(1).cloned());
        assert_eq!(ranges.len(), expected.len().saturating_sub(2));
        let bytes = stripe.gather(plan, helper.shard, window).len() as u64;
        assert_eq!(helper.read_bytes, bytes, "{about}");
        read += bytes;
    }
    assert_eq!(plan.summary(window).unwrap().totals.read_bytes, read);
    let lost = |plan: &Plan| plan.ranges(plan.lost()[0], window).unwrap().collect_vec();
    assert_eq!(lost(plan), lost(exact), "{about}");
    let payloads = stripe.payloads(context, plan, window);
    assert!(
        payloads == stripe.payloads(context, exact, window),
        "{about}"
    );
    stripe.run(context, plan, window);
}

#[test]
fn helpers_read_whole_blocks_and_send_the_same() {
    let rng = &mut fastrand::Rng::with_seed(2);
    // The last has more sub-chunks than the executor notes places for.
    for code in codes().chain([open("diagonal k=3 m=2 sub_chunks=1024")]) {
        let width = if code.sub_chunks() == 1 { 1300 } else { 24 };
        let stripe = Stripe::new(&code, &mut Context::new(), width as usize);
        let request = Request::new([rng.usize(..code.shards())]).transfer_only(rng.u8(..3) == 0);
        let (exact, len) = (stripe.plan(&request), stripe.shard_bytes() as u64);
        for block in [rng.u64(2..10), rng.u64(10..100), u64::MAX] {
            let plan = stripe.plan(&request.clone().read_alignment(block));
            let imported = Plan::import(&plan.export().unwrap()).unwrap();
            let offset = rng.u64(..width);
            let window = Window::new(len, offset, rng.u64(1..=width - offset));
            reads_whole_blocks(&stripe, &exact, &plan, stripe.whole(), block);
            reads_whole_blocks(&stripe, &exact, &imported, window, block);

            let helper = plan.helper(0, window).unwrap();
            let part = Plan::import(&plan.export_helper(helper.shard).unwrap()).unwrap();
            assert_eq!(part.helpers(window).unwrap(), [helper]);
        }
    }
}

#[test]
fn a_job_takes_the_blocks_as_they_were_read_and_gives_their_checksums() {
    const BLOCK: usize = 4096;
    for profile in [
        "rs k=4 m=2",
        "clay k=4 m=2",
        "diagonal k=4 m=2 sub_chunks=8",
    ] {
        let context = &mut Context::new();
        let stripe = Stripe::new(&open(profile), context, 30_000);
        let plan = stripe.plan(&Request::new([1]).read_alignment(BLOCK as u64));
        let window = Window::new(stripe.shard_bytes() as u64, 5120, 10_240);
        let exact = stripe.payloads(context, &stripe.plan(&Request::new([1])), window);
        for (helper, expected) in plan.helpers(window).unwrap().into_iter().zip_eq(exact) {
            let job = Job::new(Task::Helper(&plan, helper.shard), window);
            let read = stripe.gather(&plan, helper.shard, window).repeat(2);
            let (segments, mut sent) = (read.chunks(1000).collect_vec(), expected.repeat(2));
            let mut checksums = vec![0; read.len() / BLOCK];
            sent.fill(0);
            let input = Input::segments(&segments).write_checksums(&mut checksums);
            let twice = job.stripes(2).checksum_bytes(BLOCK as u64);
            twice
                .run(context, &[input], &mut [Output::new(&mut sent)])
                .unwrap();
            assert!(sent == expected.repeat(2), "{profile}");
            assert_eq!(
                checksums,
                read.chunks(BLOCK).map(crc32c::crc32c).collect_vec()
            );

            let (shard, mut sent) = (&stripe.shards[helper.shard], vec![0; expected.len()]);
            job.run(
                context,
                &[Input::new(shard).whole()],
                &mut [Output::new(&mut sent)],
            )
            .unwrap();
            assert!(sent == expected, "{profile}");
        }
    }
}

#[test]
fn only_a_plan_with_an_alignment_needs_the_second_format() {
    let code = open("clay k=4 m=2");
    let export = |block| {
        let plan = code.plan(&Request::new([1]).read_alignment(block));
        plan.unwrap().export().unwrap()
    };
    assert_eq!(export(0), export(1));
    assert_eq!([export(0)[8], export(2)[8]], [1, 2]);
}

#[test]
fn the_choice_weighs_the_widened_reads() {
    let stripe = Stripe::new(&open("clay k=10 m=4"), &mut Context::new(), 16);
    let len = stripe.shard_bytes() as u64;
    let read = |request: &Request| {
        let plan = stripe.plan(request);
        stripe.run(&mut Context::new(), &plan, stripe.whole());
        let bytes = (0..13).map(|shard| stripe.gather(&plan, shard, stripe.whole()).len());
        (plan.strategy(), stripe.in_shards(bytes.sum()))
    };
    let disks = Cost {
        per_byte_sent: 0.0,
        per_byte_read: 1.0,
        per_seek: 0.0,
    };
    // This shard's helpers read every fourth sub-chunk, and so a part of each block.
    let (exact, aligned) = (Request::new([13]), Request::new([13]).read_alignment(64));
    let (own, plain) = (Strategy::Regenerating, Strategy::PlainDecoding);
    assert_eq!(read(&exact.costs([disks; 14], len)), (own, 3.25));
    assert_eq!(
        read(&aligned.clone().costs([disks; 14], len)),
        (plain, 10.0)
    );
    let by_transfer = aligned.transfer_only(true);
    assert_eq!(read(&by_transfer), (own, 13.0));
    assert_eq!(read(&by_transfer.cost_shard_bytes(len)), (plain, 10.0));
}

#[test]
fn a_medium_reads_through_exactly_the_gaps_that_are_no_longer_than_a_seek() {
    use regrow::Medium::{Disk, Flash};
    let (context, code) = (&mut Context::new(), open("clay k=4 m=2"));
    // The repair of some shard takes every other sub-chunk.
    let ranges = |plan: &regrow::Plan, width: u64| {
        plan.helper(0, Window::whole(8 * width))
            .unwrap()
            .range_count
    };
    let plan = |lost| code.plan(&Request::new([lost])).unwrap();
    let lost = (0..6).find(|&it| ranges(&plan(it), 1) == 4).unwrap();
    for (medium, gap) in [(Flash, 16 << 10), (Disk, 1 << 20)] {
        let through = code.plan(&Request::new([lost]).medium(medium)).unwrap();
        let through = regrow::Plan::import(&through.export().unwrap()).unwrap();
        assert_eq!((ranges(&through, gap), ranges(&through, gap + 1)), (1, 4));
        assert_eq!(through.id(), plan(lost).id());
        let stripe = Stripe::new(&code, context, 1000);
        let traffic = stripe.run(context, &through, stripe.whole());
        assert_eq!((traffic.sent, traffic.read), (5 * 4000, 5 * 7000));
        stripe.run(context, &through, Window::new(8000, 17, 300));
    }
}
