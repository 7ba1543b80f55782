//! Shards that are stored without their padding, and those that are cut or missing and look alike.

use fastrand::Rng;
use itertools::Itertools;
use regrow::job::{Input, Job, Output, Task};
use regrow::{Code, Context, ErrorKind, Request, Verdict, Window};

use crate::errors::assert_refused;
use crate::stripe::{UNWRITTEN, random_bytes};
use crate::table::open;

/// An object's shards, each only as long as it must be.
struct Stored {
    code: Code,
    object: Vec<u8>,
    shard_bytes: usize,
    shards: Vec<Vec<u8>>,
}

impl Stored {
    fn new(profile: &str, width: usize, object_bytes: usize, rng: &mut Rng) -> Self {
        let (code, object) = (open(profile), random_bytes(rng, object_bytes));
        let (k, shard_bytes) = (code.data_shards(), width * code.sub_chunks() as usize);
        let mut shards = vec![Vec::new(); code.shards()];
        for stripe in object.chunks(k * shard_bytes) {
            let mut cells = vec![vec![0; shard_bytes]; code.shards()];
            code.split(&mut Context::new(), stripe, &mut cells).unwrap();
            for (at, cell) in cells.iter().enumerate() {
                let len = match at < k {
                    true => stripe.chunks(shard_bytes).nth(at).map_or(0, <[u8]>::len),
                    false => shard_bytes - width + width.min(stripe.len()),
                };
                assert!(cell[len..].iter().all(|&byte| byte == 0));
                shards[at].extend(&cell[..len]);
            }
        }
        Self {
            code,
            object,
            shard_bytes,
            shards,
        }
    }

    fn job<'a>(&self, task: Task<'a>) -> Job<'a> {
        let stripes = self
            .object
            .len()
            .div_ceil(self.code.data_shards() * self.shard_bytes);
        Job::new(task, Window::whole(self.shard_bytes as u64))
            .stripes(stripes as u64)
            .object_bytes(self.object.len() as u64)
    }

    fn inputs(&self) -> Vec<Input<'_>> {
        self.shards
            .iter()
            .map(|shard| Input::new(shard).short())
            .collect()
    }

    fn join(&self) -> regrow::Result<Vec<u8>> {
        let mut joined = vec![UNWRITTEN; self.object.len()];
        let job = self.job(Task::Join(&self.code)).object_bytes(0);
        job.run(
            &mut Context::new(),
            &self.inputs(),
            &mut [Output::new(&mut joined)],
        )?;
        Ok(joined)
    }

    fn verify(&self) -> regrow::Result<Verdict> {
        let job = self.job(Task::Verify(&self.code));
        Ok(job
            .run(&mut Context::new(), &self.inputs(), &mut [])?
            .verdict)
    }
}

fn for_objects(test: impl Fn(Stored, &mut Rng)) {
    let rng = &mut Rng::with_seed(4);
    for profile in [
        "rs k=10 m=4",
        "rs k=3 m=2",
        "long k=4 m=2 sub_chunks=4",
        "clay k=2 m=2",
    ] {
        for _ in 0..40 {
            let (width, most) = (rng.usize(1..20), [10, 100, 700][rng.usize(..3)]);
            test(Stored::new(profile, width, rng.usize(1..most), rng), rng);
        }
    }
}

#[test]
fn a_shard_that_ends_too_early_is_decoded_round_or_refused() {
    for_objects(|mut stored, rng| {
        assert_eq!(stored.verify(), Ok(Verdict::Consistent));
        let has_bytes = |&shard: &usize| !stored.shards[shard].is_empty();
        let mut victims = (0..stored.code.shards()).filter(has_bytes).collect_vec();
        rng.shuffle(&mut victims);
        for (before, shard) in victims.into_iter().enumerate() {
            let len = stored.shards[shard].len();
            stored.shards[shard].truncate([0, len - 1, rng.usize(..len)][rng.usize(..3)]);
            assert_refused(stored.verify(), ErrorKind::BadLength, &[]);
            match before < stored.code.parity_shards() {
                true => assert!(stored.join().unwrap() == stored.object),
                false => assert_refused(stored.join(), ErrorKind::Unrecoverable, &[]),
            }
        }
    });
}

#[test]
fn without_the_objects_length_a_short_shard_is_refused() {
    let mut stored = Stored::new("rs k=10 m=4", 100, 950, &mut Rng::with_seed(1));
    for _ in 0..2 {
        let job = stored.job(Task::Verify(&stored.code)).object_bytes(0);
        let error = job
            .run(&mut Context::new(), &stored.inputs(), &mut [])
            .unwrap_err();
        assert!(error.to_string().contains("the object's length"), "{error}");
        stored.shards.iter_mut().for_each(Vec::clear);
    }
}

#[test]
fn short_shards_are_repaired_and_a_cut_helper_is_refused() {
    for_objects(|stored, rng| {
        let (context, lost) = (&mut Context::new(), rng.usize(..stored.code.shards()));
        let plan = stored.code.plan(&Request::new([lost])).unwrap();
        let stripes = stored
            .object
            .len()
            .div_ceil(stored.code.data_shards() * stored.shard_bytes);
        let mut payloads = Vec::new();
        for helper in plan
            .helpers(Window::whole(stored.shard_bytes as u64))
            .unwrap()
        {
            let mut payload = vec![UNWRITTEN; stripes * helper.send_bytes as usize];
            let mut help = |shard: &[u8]| {
                let job = stored.job(Task::Helper(&plan, helper.shard));
                job.run(
                    context,
                    &[Input::new(shard).whole().short()],
                    &mut [Output::new(&mut payload)],
                )
            };
            let shard = &stored.shards[helper.shard];
            if let Some((_, cut)) = shard.split_last() {
                assert_refused(help(cut), ErrorKind::BadLength, &[helper.shard]);
            }
            help(shard).unwrap();
            payloads.push(payload);
        }
        let payloads = payloads.iter().map(|bytes| Input::new(bytes)).collect_vec();
        let mut rebuilt = vec![UNWRITTEN; stored.shards[lost].len()];
        let mut rebuild = |room: &mut [u8]| {
            let job = stored.job(Task::Rebuild(&plan));
            job.run(context, &payloads, &mut [Output::new(room).short()])
        };
        if let Some((_, cut)) = rebuilt.split_last_mut() {
            assert_refused(rebuild(cut), ErrorKind::BadLength, &[lost]);
        }
        rebuild(&mut rebuilt).unwrap();
        assert!(rebuilt == stored.shards[lost]);
    });
}

#[test]
fn a_join_of_the_first_bytes_takes_no_missing_shard_for_zeros() {
    let mut stored = Stored::new("rs k=4 m=2", 100, 400, &mut Rng::with_seed(1));
    stored.object.truncate(100);
    assert!(stored.join().unwrap() == stored.object);
    [0, 2]
        .into_iter()
        .for_each(|shard| stored.shards[shard].clear());
    assert_refused(stored.join(), ErrorKind::InvalidArgument, &[1]);
}

#[test]
fn encoding_into_no_room_is_refused() {
    let code = open("rs k=1 m=1");
    let encode = |data: &[u8]| {
        let job = Job::new(Task::Encode(&code), Window::whole(8));
        job.run(
            &mut Context::new(),
            &[Input::new(data).short()],
            &mut [Output::new(&mut []).short()],
        )
    };
    assert_refused(encode(b"data"), ErrorKind::BadLength, &[1]);
    encode(b"").unwrap();
}
