//! Objects that are split into shards and joined again.

use fastrand::Rng;
use itertools::Itertools;
use regrow::job::{Input, Job, Output, Task};
use regrow::{Context, Verdict, Window};

use crate::holder::crc32c;
use crate::stripe::{UNWRITTEN, random_bytes};
use crate::table::{codes, open};

#[test]
fn objects_of_any_length_are_split_and_joined() {
    let (mut context, mut rng) = (Context::new(), Rng::with_seed(2));
    for code in codes() {
        let (n, k, rows) = (
            code.shards(),
            code.data_shards(),
            code.sub_chunks() as usize,
        );
        for len in [0, 1, k * rows, k * rows + 1, rng.usize(..100_000)] {
            let (object, shard_bytes) = (
                random_bytes(&mut rng, len),
                code.shard_bytes(len as u64).unwrap() as usize,
            );
            assert!(
                shard_bytes.is_multiple_of(rows)
                    && (len..len + k * rows).contains(&(k * shard_bytes))
            );
            let mut shards = vec![vec![UNWRITTEN; shard_bytes]; n];
            code.split(&mut context, &object, &mut shards).unwrap();
            let mut padded = object.clone();
            padded.resize(k * shard_bytes, 0);
            assert!(shards[..k].concat() == padded, "{code:?}");
            assert!(len == 0 || code.verify(&mut context, &shards) == Ok(Verdict::Consistent));
            rng.choose_multiple(0..n, n - k)
                .into_iter()
                .for_each(|shard| shards[shard].clear());
            let mut joined = vec![UNWRITTEN; len];
            code.join(&mut context, &shards, &mut joined).unwrap();
            assert!(joined == object, "{code:?} {len}");
        }
    }
}

/// Hadoop and Ozone deal cells out in turn, store no padding, and make each parity cell as long as
/// the stripe's first data cell.
#[test]
fn a_block_group_ends_as_in_hadoop() {
    let (code, mut context, mut rng) = (open("RS-3-2-1024k"), Context::new(), Rng::with_seed(3));
    let cell = 9000;
    for len in [
        1,
        cell - 1,
        cell + 1,
        3 * cell,
        3 * cell + 5,
        100 * cell + 17,
    ] {
        let object = random_bytes(&mut rng, len);
        let mut blocks = vec![Vec::new(); 5];
        for stripe in object.chunks(3 * cell) {
            let mut cells = vec![vec![0; cell.min(stripe.len())]; 5];
            for (at, bytes) in stripe.chunks(cell).enumerate() {
                cells[at][..bytes.len()].copy_from_slice(bytes);
                blocks[at].extend(bytes);
            }
            let (data, parity) = cells.split_at_mut(3);
            code.encode(&mut context, data, parity).unwrap();
            (3..5).for_each(|at| blocks[at].extend(&cells[at]));
        }
        let job = |task| {
            Job::new(task, Window::whole(cell as u64)).stripes(len.div_ceil(3 * cell) as u64)
        };
        let mut made = blocks
            .iter()
            .map(|block| vec![UNWRITTEN; block.len()])
            .collect_vec();
        let mut checksums = blocks
            .iter()
            .map(|block| vec![0; block.len().div_ceil(500)])
            .collect_vec();
        let outputs = made.iter_mut().zip(&mut checksums);
        let mut outputs = outputs
            .map(|(block, table)| Output::new(block).short().checksums(table))
            .collect_vec();
        let split = job(Task::Split(&code)).checksum_bytes(500);
        split
            .run(&mut context, &[Input::new(&object)], &mut outputs)
            .unwrap();
        assert!(made == blocks, "{len}");
        assert!(
            blocks
                .iter()
                .zip(checksums)
                .all(|(block, table)| block.chunks(500).map(crc32c).eq(table))
        );

        let mut have = blocks
            .iter()
            .map(|block| Input::new(block).short())
            .collect_vec();
        (have[0], have[2]) = (Input::absent(), Input::absent());
        let mut joined = vec![UNWRITTEN; len];
        job(Task::Join(&code))
            .run(&mut context, &have, &mut [Output::new(&mut joined)])
            .unwrap();
        assert!(joined == object, "{len}");
    }
}
