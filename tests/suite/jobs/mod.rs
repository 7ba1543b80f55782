//! Every task, on operands in every form, gives the bytes of the call on plain buffers.

mod coding;
mod ends;
mod fingerprints;
mod objects;
mod operands;
mod repairs;

use fastrand::Rng;
use itertools::Itertools;
use regrow::job::{Job, Task};
use regrow::{Code, Context, Plan, Window};

use crate::holder::Held;
use crate::stripe::{Stripe, UNWRITTEN, random_bytes, tries};
use crate::table::codes;

/// Some stripes that hold an object, and a window on them.
struct Case {
    code: Code,
    stripes: Vec<Stripe>,
    object_bytes: usize,
    window: Window,
    /// The window's bytes in each sub-chunk.
    columns: std::ops::Range<usize>,
    width: usize,
}

impl Case {
    fn new(code: &Code, context: &mut Context, rng: &mut Rng) -> Self {
        let (symbols, k) = (
            code.shards() * code.sub_chunks() as usize,
            code.data_shards(),
        );
        let most = (600_000 / symbols).max(3);
        let width = [
            rng.usize(1..70),
            rng.usize(1..1500),
            1024,
            rng.usize(8192..40_000),
        ][rng.usize(..4)]
        .min(most);
        let count = [1, 2, rng.usize(1..100)][rng.usize(..3)].min(most / width);
        let len = width * code.sub_chunks() as usize;
        let object_bytes = count * k * len - rng.usize(..2 * k * len) % (k * len);
        let stripe = |stripe: usize| {
            let mut shards = (0..code.shards())
                .map(|_| random_bytes(rng, len))
                .collect_vec();
            let (data, parity) = shards.split_at_mut(k);
            for (at, shard) in data.iter_mut().enumerate() {
                let held = object_bytes.saturating_sub((stripe * k + at) * len);
                shard[held.min(len)..].fill(0);
            }
            code.encode(context, data, parity).unwrap();
            let code = code.clone();
            Stripe { code, shards }
        };
        let stripes = (0..count).map(stripe).collect_vec();
        let start = rng.usize(..width) / 512 * 512;
        let end = [
            width,
            rng.usize(start + 1..=width)
                .next_multiple_of(512)
                .min(width),
        ][rng.usize(..2)];
        Self {
            code: code.clone(),
            stripes,
            object_bytes,
            window: Window::new(len as u64, start as u64, (end - start) as u64),
            columns: start..end,
            width,
        }
    }

    fn job<'a>(&self, task: Task<'a>) -> Job<'a> {
        Job::new(task, self.window)
            .stripes(self.stripes.len() as u64)
            .object_bytes(self.object_bytes as u64)
    }

    /// Lets an operand end early, if the object does not reach its shard in the last stripe.
    fn short(&self, shard: usize, held: Held) -> Held {
        let (count, k) = (self.stripes.len(), self.code.data_shards());
        let start = ((count - 1) * k + shard) * self.stripes[0].shard_bytes();
        held.short_after(count - usize::from(shard < k && self.object_bytes <= start))
    }

    /// A shard as an input: whole, or only its window.
    fn shard(&self, shard: usize, rng: &mut Rng) -> Held {
        let shards = self
            .stripes
            .iter()
            .map(|stripe| stripe.shards[shard].clone());
        let held = match rng.bool() {
            true => Held::input(shards).whole(),
            false => Held::input(shards.map(|bytes| self.cut(&bytes))),
        };
        self.short(shard, held)
    }

    /// A shard as an output, of which only some sub-chunks are written.
    fn made(&self, shard: usize, rows: std::ops::Range<usize>, rng: &mut Rng) -> Held {
        let part = rows.start * self.width..rows.end * self.width;
        let shards = self.stripes.iter().map(|stripe| &stripe.shards[shard]);
        let in_place = |bytes: &Vec<u8>| {
            let is_made =
                |at: usize| part.contains(&at) && self.columns.contains(&(at % self.width));
            (bytes.iter().enumerate())
                .map(|(at, &byte)| if is_made(at) { byte } else { UNWRITTEN })
                .collect()
        };
        let held = match rng.bool() {
            true => Held::output(shards.map(in_place)).whole(),
            false => Held::output(shards.map(|bytes| self.cut(&bytes[part.clone()]))),
        };
        self.short(shard, held)
    }

    fn cut(&self, bytes: &[u8]) -> Vec<u8> {
        bytes
            .chunks(self.width)
            .flat_map(|row| &row[self.columns.clone()])
            .copied()
            .collect()
    }

    fn rows(&self) -> std::ops::Range<usize> {
        0..self.code.sub_chunks() as usize
    }

    /// Each helper's payload of each stripe.
    fn payloads(&self, context: &mut Context, plan: &Plan, window: Window) -> Vec<Vec<Vec<u8>>> {
        let all = self
            .stripes
            .iter()
            .map(|stripe| stripe.payloads(context, plan, window))
            .collect_vec();
        (0..plan.helper_count())
            .map(|helper| all.iter().map(|of| of[helper].clone()).collect())
            .collect()
    }
}

fn for_cases(most: usize, test: impl Fn(&Case, &mut Context, &mut Rng)) {
    let (mut context, mut rng) = (Context::new(), Rng::with_seed(14));
    for code in codes() {
        for _ in 0..tries(&code, most) {
            test(
                &Case::new(&code, &mut context, &mut rng),
                &mut context,
                &mut rng,
            );
        }
    }
}
