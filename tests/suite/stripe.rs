//! Stripes of seeded data, and repairs that see only the bytes that their plan asks for.

use itertools::Itertools;
use proptest::strategy::{Just, Strategy};
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};
use regrow::{Code, Context, Plan, Request, Window};

/// What outputs hold before a call.
pub const UNWRITTEN: u8 = 0xa5;

pub fn random_bytes(rng: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

/// Every set of `size` of `shards` shards, or a seeded sample if there are more than `most`.
pub fn patterns(shards: usize, size: usize, most: usize) -> Vec<Vec<usize>> {
    let all: Vec<_> = (0..shards)
        .combinations(size)
        .take(most.saturating_add(1))
        .collect();
    if all.len() <= most {
        return all;
    }
    let mut rng = fastrand::Rng::with_seed((shards * 1000 + size) as u64);
    let sample = |_| {
        let mut pattern = rng.choose_multiple(0..shards, size);
        pattern.sort_unstable();
        pattern
    };
    (0..most).map(sample).collect()
}

/// How many times a test can afford to solve this code, if it would solve a tiny one `most` times.
pub fn effort(code: &Code, most: usize) -> usize {
    let symbols = code.shards() * code.sub_chunks() as usize;
    (most * 60 / symbols.max(60)).max(2)
}

/// How many cases to try: [`effort`], divided by `REGROW_TEST_THINNING` for the sake of emulators.
pub fn tries(code: &Code, most: usize) -> usize {
    let thinning = std::env::var("REGROW_TEST_THINNING").map_or(1, |text| {
        text.parse().expect("REGROW_TEST_THINNING is a number")
    });
    (effort(code, most) / thinning).max(2)
}

/// Checks a property of a code on seeded inputs, as many as [`tries`] allows.
pub fn for_all<S: Strategy>(
    code: &Code,
    most: usize,
    inputs: S,
    test: impl Fn(S::Value) -> TestCaseResult,
) {
    let mut runner = TestRunner::new(Config {
        cases: tries(code, most) as u32,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 20,
        ..Config::default()
    });
    runner
        .run(&inputs, test)
        .unwrap_or_else(|failure| panic!("{code:?}: {failure}"));
}

/// Requests for one or two shards in any order, with any flags, and sometimes one more shard away.
pub fn requests(code: &Code) -> impl Strategy<Value = Request> + use<> {
    let (n, m) = (code.shards(), code.parity_shards());
    let shards = Just((0..n).collect_vec()).prop_shuffle();
    (shards, 0..8usize, 0..8u8).prop_map(move |(shards, kind, flags)| {
        let absent = &shards[..m.min(1 + usize::from(kind < 3))];
        let (lost, away) = absent.split_at(if kind == 0 { 1 } else { absent.len() });
        Request::new(lost.to_vec())
            .unavailable(away.to_vec())
            .transfer_only(flags == 1 || flags == 3)
            .equal_payloads(flags == 2 || flags == 3)
            .spare_helper(flags == 4 && absent.len() < m)
    })
}

/// The bytes that a repair moved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub sent: usize,
    pub read: usize,
}

pub struct Stripe {
    pub code: Code,
    pub shards: Vec<Vec<u8>>,
}

impl Stripe {
    /// A stripe whose sub-chunks have `width` bytes. The same arguments give the same data.
    pub fn new(code: &Code, context: &mut Context, width: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(width as u64);
        let len = width * code.sub_chunks() as usize;
        let mut shards = vec![vec![UNWRITTEN; len]; code.shards()];
        let (data, parity) = shards.split_at_mut(code.data_shards());
        data.iter_mut().for_each(|shard| rng.fill(shard));
        code.encode(context, data, parity).unwrap();
        Self {
            code: code.clone(),
            shards,
        }
    }

    pub fn shard_bytes(&self) -> usize {
        self.shards[0].len()
    }

    pub fn whole(&self) -> Window {
        Window::whole(self.shard_bytes() as u64)
    }

    pub fn in_shards(&self, bytes: usize) -> f64 {
        bytes as f64 / self.shard_bytes() as f64
    }

    /// The planned ranges of a shard, joined.
    pub fn gather(&self, plan: &Plan, shard: usize, window: Window) -> Vec<u8> {
        let mut joined = Vec::new();
        let mut last_end = None;
        for range in plan.ranges(shard, window).unwrap() {
            assert!(Some(range.start) > last_end && !range.is_empty());
            last_end = Some(range.end);
            joined.extend(&self.shards[shard][range.start as usize..range.end as usize]);
        }
        joined
    }

    pub fn payloads(&self, context: &mut Context, plan: &Plan, window: Window) -> Vec<Vec<u8>> {
        if plan.at().is_some() {
            return self.payloads_of_sites(context, plan, window);
        }
        let mut payloads = Vec::new();
        for helper in plan.helpers(window).unwrap() {
            assert!(!plan.lost().contains(&helper.shard), "{plan:?}");
            let ranges = plan.ranges(helper.shard, window).unwrap();
            assert_eq!(ranges.len() as u64, helper.range_count);
            let read = self.gather(plan, helper.shard, window);
            let mut payload = vec![UNWRITTEN; helper.send_bytes as usize];
            plan.helper_compute(context, helper.shard, window, &read, &mut payload)
                .unwrap();
            assert!(helper.must_compute || payload == read);
            payloads.push(payload);
        }
        payloads
    }

    /// The same, cut from the payload of each site, which is given only its own ranges.
    fn payloads_of_sites(
        &self,
        context: &mut Context,
        plan: &Plan,
        window: Window,
    ) -> Vec<Vec<u8>> {
        let helpers = plan.helpers(window).unwrap();
        let mut payloads = vec![Vec::new(); helpers.len()];
        for site in plan.sites(window).unwrap() {
            let ours = || {
                helpers
                    .iter()
                    .enumerate()
                    .filter(|it| it.1.site == site.site)
            };
            let mut reads = vec![Vec::new(); self.shards.len()];
            ours().for_each(|(_, it)| reads[it.shard] = self.gather(plan, it.shard, window));
            assert_eq!(reads.concat().len() as u64, site.totals.read_bytes);
            let mut joined = vec![UNWRITTEN; site.totals.send_bytes as usize];
            plan.site_compute(context, site.site, window, &reads, &mut joined)
                .unwrap();
            for (index, helper) in ours() {
                let payload = &joined[helper.site_offset as usize..][..helper.send_bytes as usize];
                assert!(helper.must_compute || payload == reads[helper.shard]);
                payloads[index] = payload.to_vec();
                if !site.must_combine {
                    let (read, mut alone) = (&reads[helper.shard], vec![UNWRITTEN; payload.len()]);
                    plan.helper_compute(context, helper.shard, window, read, &mut alone)
                        .unwrap();
                    assert!(alone == payload);
                }
            }
        }
        payloads
    }

    /// Runs a plan on a window, and compares the result with the stripe.
    pub fn run(&self, context: &mut Context, plan: &Plan, window: Window) -> Traffic {
        let payloads = self.payloads(context, plan, window);
        let lost = plan.lost().iter();
        let expected = lost.map(|&shard| self.gather(plan, shard, window));
        let expected = expected.collect_vec();
        let blank = |bytes: &Vec<u8>| vec![UNWRITTEN; bytes.len()];
        let mut rebuilt = expected.iter().map(blank).collect_vec();
        plan.rebuild(context, window, &payloads, &mut rebuilt)
            .unwrap();
        let (code, kernel) = (&self.code, context.kernel());
        assert!(
            rebuilt == expected,
            "{code:?} {plan:?} {window:?} {kernel:?}"
        );
        let helpers = plan.helpers(window).unwrap();
        Traffic {
            sent: payloads.iter().map(Vec::len).sum(),
            read: helpers.iter().map(|info| info.read_bytes as usize).sum(),
        }
    }

    pub fn plan(&self, request: &Request) -> Plan {
        let plan = self.code.plan(request);
        plan.unwrap_or_else(|error| panic!("{:?} {request:?}: {error}", self.code))
    }

    /// Plans a repair of whole shards and runs it.
    pub fn repair(&self, context: &mut Context, request: &Request) -> Traffic {
        self.run(context, &self.plan(request), self.whole())
    }

    /// Decodes the `wanted` shards without the `absent` ones, and compares them with the stripe.
    pub fn decode(&self, context: &mut Context, absent: &[usize], wanted: &[usize]) {
        let mut have = self.shards.iter().map(Vec::as_slice).collect_vec();
        let mut want = vec![Vec::new(); have.len()];
        absent.iter().for_each(|&shard| have[shard] = &[]);
        for &shard in wanted {
            want[shard] = vec![UNWRITTEN; self.shard_bytes()];
        }
        let (code, kernel) = (&self.code, context.kernel());
        code.decode(context, &have, &mut want)
            .unwrap_or_else(|error| panic!("{code:?} without {absent:?}: {error}"));
        for &shard in wanted {
            assert!(
                want[shard] == self.shards[shard],
                "{code:?}: shard {shard} without {absent:?}, {kernel:?}"
            );
        }
    }
}

pub fn context_with(kernel: regrow::tuning::Kernel) -> Context {
    Context::with_tuning(format!("kernel={}", kernel.name()).parse().unwrap())
}
