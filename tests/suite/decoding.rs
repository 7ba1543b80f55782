//! Encoding and decoding: loss patterns, kernels, lengths and addresses.

use itertools::Itertools;
use regrow::tuning::Kernel;
use regrow::{Context, Request, Window};

use crate::stripe::{Stripe, UNWRITTEN, context_with, effort, patterns, random_bytes, tries};
use crate::table::codes;

#[test]
fn any_k_shards_give_the_rest() {
    let mut context = Context::new();
    for code in codes() {
        let stripe = Stripe::new(&code, &mut context, 3);
        for size in 1..=code.parity_shards() {
            for absent in patterns(code.shards(), size, tries(&code, 1001)) {
                stripe.decode(&mut context, &absent, &absent);
            }
        }
    }
}

#[test]
fn only_some_of_the_absent_shards_may_be_wanted() {
    let mut context = Context::new();
    for code in codes() {
        let stripe = Stripe::new(&code, &mut context, 5);
        for absent in patterns(code.shards(), code.parity_shards(), tries(&code, 20)) {
            let present = (0..).find(|shard| !absent.contains(shard)).unwrap();
            stripe.decode(&mut context, &absent, &[absent[absent.len() - 1], present]);
        }
    }
}

#[test]
fn every_kernel_gives_the_same_bytes_at_any_length() {
    let mut contexts = Kernel::available().map(context_with).collect_vec();
    for code in codes() {
        let absent = (0..code.parity_shards()).collect_vec();
        let plans = [0, code.shards() - 1].map(|lost| code.plan(&Request::new([lost])).unwrap());
        let widths = [1, 7, 65, 0, 33, 513, 2, 15, 64, 255, 1031, 8192 + 77];
        let symbols = code.shards() * code.sub_chunks() as usize;
        let widths = widths.into_iter().take(effort(&code, 200));
        for width in widths.filter(|width| width * symbols < 1 << 19) {
            let reference = Stripe::new(&code, &mut contexts[0], width);
            let whole = reference.whole();
            let payloads = |context: &mut Context| {
                (plans.each_ref()).map(|plan| reference.payloads(context, plan, whole))
            };
            let expected = payloads(&mut contexts[0]);
            for context in &mut contexts {
                let stripe = Stripe::new(&code, context, width);
                assert!(stripe.shards == reference.shards, "{code:?} {context:?}");
                assert!(payloads(context) == expected, "{code:?} {context:?}");
                stripe.decode(context, &absent, &absent);
                for plan in &plans {
                    stripe.run(context, plan, whole);
                }
            }
        }
    }
}

/// Copies of buffers, each at another odd distance from the start of its allocation.
struct Shifted(Vec<Vec<u8>>);

impl Shifted {
    const MARGIN: usize = 64;

    fn offset(index: usize) -> usize {
        (2 * index + 1) % Self::MARGIN
    }

    fn new(buffers: &[Vec<u8>]) -> Self {
        let shift = |(index, buffer): (usize, &Vec<u8>)| {
            let mut padded = vec![UNWRITTEN; buffer.len() + Self::MARGIN];
            padded[Self::offset(index)..][..buffer.len()].copy_from_slice(buffer);
            padded
        };
        Self(buffers.iter().enumerate().map(shift).collect())
    }

    fn blank(buffers: &[Vec<u8>]) -> Self {
        let blank = |buffer: &Vec<u8>| vec![UNWRITTEN; buffer.len()];
        Self::new(&buffers.iter().map(blank).collect_vec())
    }

    fn slices(&mut self) -> Vec<&mut [u8]> {
        let mut slices = Vec::new();
        for (index, padded) in self.0.iter_mut().enumerate() {
            let len = padded.len() - Self::MARGIN;
            slices.push(&mut padded[Self::offset(index)..][..len]);
        }
        slices
    }
}

#[test]
fn buffers_may_lie_at_any_address_and_their_margins_stay_unwritten() {
    for code in codes() {
        let plan = code.plan(&Request::new([0])).unwrap();
        let width = if effort(&code, 100) > 2 { 579 } else { 9 };
        for mut context in Kernel::available().map(context_with) {
            let stripe = Stripe::new(&code, &mut context, width);
            let (data, parity) = stripe.shards.split_at(code.data_shards());
            let (mut inputs, mut outputs) = (Shifted::new(data), Shifted::blank(parity));
            code.encode(&mut context, &inputs.slices(), &mut outputs.slices())
                .unwrap();
            assert!(outputs.0 == Shifted::new(parity).0, "{code:?} {context:?}");

            let whole = stripe.whole();
            let mut inputs = Shifted::new(&stripe.payloads(&mut context, &plan, whole));
            let mut outputs = Shifted::blank(&data[..1]);
            plan.rebuild(&mut context, whole, &inputs.slices(), &mut outputs.slices())
                .unwrap();
            assert!(outputs.0 == Shifted::new(&data[..1]).0, "{code:?}");
        }
    }
}

#[test]
fn the_parity_of_a_sum_is_the_sum_of_the_parities() {
    let mut context = Context::new();
    let mut rng = fastrand::Rng::with_seed(1);
    let xor = |a: &[Vec<u8>], b: &[Vec<u8>]| {
        let bytes = |(a, b): (&Vec<u8>, &Vec<u8>)| a.iter().zip(b).map(|(a, b)| a ^ b).collect();
        a.iter().zip(b).map(bytes).collect::<Vec<Vec<u8>>>()
    };
    for code in codes() {
        let len = 3 * code.sub_chunks() as usize;
        let mut parity = |data: &[Vec<u8>]| {
            let mut parity = vec![vec![UNWRITTEN; len]; code.parity_shards()];
            code.encode(&mut context, data, &mut parity).unwrap();
            parity
        };
        let [a, b] = [(); 2].map(|()| {
            let shard = |_| random_bytes(&mut rng, len);
            (0..code.data_shards()).map(shard).collect_vec()
        });
        assert!(
            parity(&xor(&a, &b)) == xor(&parity(&a), &parity(&b)),
            "{code:?}"
        );
    }
}

/// Past a megabyte the executor fetches ahead, aligns its blocks and writes past the cache.
#[test]
fn long_shards_are_coded_like_short_ones() {
    // The codes take turns with the kernels.
    let kernels = Kernel::available().take(4).collect_vec();
    let codes = codes().filter(|code| effort(code, 100) > 2);
    for (code, &kernel) in codes.zip(kernels.iter().cycle()) {
        let rows = code.sub_chunks() as usize;
        let width = ((5 << 18) / rows / code.data_shards()).next_multiple_of(64);
        let plan = code.plan(&Request::new([0])).unwrap();
        let stripe = Stripe::new(&code, &mut Context::new(), width);
        let context = &mut context_with(kernel);
        assert!(Stripe::new(&code, context, width).shards == stripe.shards);
        stripe.run(context, &plan, stripe.whole());
        let window = Window::new(stripe.shard_bytes() as u64, width as u64 / 2, 64);
        stripe.run(&mut Context::new(), &plan, window);
    }
}
