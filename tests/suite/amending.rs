//! An amended plan finishes a repair from the payloads that arrived and the bytes that it asks for.

use fastrand::Rng;
use itertools::Itertools;
use regrow::{Context, Cost, Error, ErrorKind, Plan, Request, Strategy, Window};

use crate::errors::assert_refused;
use crate::holder::{Held, run};
use crate::stripe::{Stripe, UNWRITTEN, tries};
use crate::table::{codes, open};
use crate::traffic::{mean, worst};

/// A new node: its latest plan, and the plans and helpers whose payloads it keeps.
struct Repair<'a> {
    stripe: &'a Stripe,
    plan: Plan,
    rounds: Vec<(Plan, Vec<usize>)>,
}

fn helpers(plan: &Plan) -> Vec<usize> {
    let helpers = plan.helpers(Window::whole(0)).unwrap();
    helpers.iter().map(|helper| helper.shard).collect()
}

impl<'a> Repair<'a> {
    fn start(stripe: &'a Stripe, request: &Request) -> Self {
        Self {
            stripe,
            plan: stripe.plan(request),
            rounds: Vec::new(),
        }
    }

    fn amend(&self, arrived: &[usize], request: &Request) -> Self {
        let (code, mut rounds) = (&self.stripe.code, self.rounds.clone());
        rounds.push((self.plan.clone(), arrived.to_vec()));
        let plan = code.amend(&self.plan, arrived, request);
        let plan = plan.unwrap_or_else(|error| panic!("{code:?} {rounds:?} {request:?}: {error}"));
        Self {
            stripe: self.stripe,
            plan,
            rounds,
        }
    }

    /// Every helper's payload arrives but for those of the `failed` ones.
    fn without(&self, failed: &[usize], request: &Request) -> Self {
        let mut arrived = helpers(&self.plan);
        arrived.retain(|shard| !failed.contains(shard));
        self.amend(&arrived, &request.clone().unavailable(failed.to_vec()))
    }

    /// Each payload that has arrived, with its shard.
    fn kept(&self, window: Window) -> Vec<(usize, Vec<u8>)> {
        let round = |(plan, arrived): &(Plan, Vec<usize>)| {
            let payloads = self.stripe.payloads(&mut Context::new(), plan, window);
            let all = helpers(plan).into_iter().zip(payloads);
            all.filter(|sent| arrived.contains(&sent.0)).collect_vec()
        };
        self.rounds.iter().flat_map(round).collect()
    }

    fn payloads(&self, window: Window) -> Vec<Vec<u8>> {
        let kept = self.kept(window);
        assert_eq!(self.plan.kept_count(), kept.len());
        for (index, (shard, payload)) in kept.iter().enumerate() {
            let told = self.plan.kept(index, window).unwrap();
            assert_eq!((told.shard, told.bytes), (*shard, payload.len() as u64));
        }
        let extra = (self.stripe).payloads(&mut Context::new(), &self.plan, window);
        let extra_bytes: usize = extra.iter().map(Vec::len).sum();
        let totals = self.plan.summary(window).unwrap().totals;
        assert_eq!(totals.send_bytes, extra_bytes as u64);
        kept.into_iter().map(|sent| sent.1).chain(extra).collect()
    }

    fn lost(&self, window: Window) -> Vec<Vec<u8>> {
        let lost = self.plan.lost().iter();
        lost.map(|&shard| self.stripe.gather(&self.plan, shard, window))
            .collect()
    }

    /// Rebuilds a window, and returns all the bytes that this took.
    fn finish(&self, window: Window) -> usize {
        let (payloads, expected) = (self.payloads(window), self.lost(window));
        assert_eq!(self.plan.payload_count(), payloads.len());
        let mut rebuilt = vec![vec![UNWRITTEN; expected[0].len()]; expected.len()];
        (self.plan)
            .rebuild(&mut Context::new(), window, &payloads, &mut rebuilt)
            .unwrap();
        let (code, plan, rounds) = (&self.stripe.code, &self.plan, &self.rounds);
        assert!(rebuilt == expected, "{code:?} {plan:?} after {rounds:?}");
        payloads.iter().map(Vec::len).sum()
    }

    fn shards_in_all(&self) -> f64 {
        self.stripe.in_shards(self.finish(self.stripe.whole()))
    }

    fn bytes_to_send(&self) -> u64 {
        let summary = self.plan.summary(self.stripe.whole()).unwrap();
        summary.totals.send_bytes
    }

    /// The rest of the `k` shards of which least is missing, from the lengths of the payloads alone.
    fn plain_rest(&self, away: &[usize]) -> u64 {
        let (code, kept) = (&self.stripe.code, self.kept(self.stripe.whole()));
        let rest = |shard: usize| {
            let sent = kept.iter().filter(|sent| sent.0 == shard);
            let rest = self.stripe.shard_bytes() - sent.map(|sent| sent.1.len()).sum::<usize>();
            (rest == 0 || !away.contains(&shard)).then_some(rest as u64)
        };
        let rests = (0..code.shards()).filter_map(rest).sorted();
        rests.take(code.data_shards()).sum()
    }
}

fn stripe(profile: &str, width: usize) -> Stripe {
    Stripe::new(&open(profile), &mut Context::new(), width)
}

/// Runs `test` after each of two rounds, in which helpers answer, lag, fail, or answer and then fail.
/// It is given the shards that cannot help, the request, and the request's kind.
fn for_mishaps(
    most: usize,
    width: usize,
    test: impl Fn(&Repair, &[usize], &Request, u8, &mut Rng),
) {
    let mut rng = Rng::with_seed(16);
    for code in codes() {
        let stripe = Stripe::new(&code, &mut Context::new(), width);
        let (n, m, rows) = (code.shards(), code.parity_shards(), code.sub_chunks());
        for _ in 0..tries(&code, most) / 2 {
            let mut shards = (0..n).collect_vec();
            rng.shuffle(&mut shards);
            let (mut absent, kind) = (m.min(1 + usize::from(rng.u8(..4) == 0)), rng.u8(..12));
            let mut request = Request::new(shards[..absent].to_vec())
                .transfer_only(kind == 1 || kind == 3)
                .equal_payloads(kind == 2 || kind == 3)
                .spare_helper(kind == 4 && rows <= 64 && absent < m);
            if kind == 5 && rows <= 64 {
                request = request.sub_chunks(rows / 2..rows);
            } else if kind == 6 {
                let cost = |_| Cost {
                    per_byte_sent: rng.u8(1..4).into(),
                    ..Cost::default()
                };
                request = request.costs((0..n).map(cost), 8 * rows);
            } else if kind == 7 {
                request = request.read_alignment(16);
            }
            let mut repair = Repair::start(&stripe, &request);
            for _ in 0..2 {
                let failed = shards[absent..m.min(absent + rng.usize(..=2))].to_vec();
                absent += failed.len();
                request = request.unavailable(failed.clone()).spare_helper(false);
                let (mut arrived, lag) = (helpers(&repair.plan), rng.u8(..3));
                arrived.retain(|shard| match failed.contains(shard) {
                    true => rng.u8(..3) == 0,
                    false => rng.u8(..4) >= lag,
                });
                // Wider codes have more payloads than a plan can take.
                arrived.truncate((256 - n).saturating_sub(repair.plan.kept_count()));
                rng.shuffle(&mut arrived);
                repair = repair.amend(&arrived, &request);
                test(&repair, &shards[..absent], &request, kind, &mut rng);
            }
        }
    }
}

#[test]
fn an_amended_plan_rebuilds_and_keeps_its_promises() {
    for_mishaps(14, 8, |repair, away, request, kind, _| {
        let (plan, whole) = (&repair.plan, repair.stripe.whole());
        let story = format!("{:?} {request:?} {:?}", repair.stripe.code, repair.rounds);
        repair.finish(whole);
        let (jobs, summary) = (plan.helpers(whole).unwrap(), plan.summary(whole).unwrap());
        assert!(
            jobs.iter()
                .all(|job| !away.contains(&job.shard) && job.send_bytes > 0)
        );
        assert!(![1, 3].contains(&kind) || jobs.iter().all(|job| !job.must_compute));
        assert!(![2, 3].contains(&kind) || jobs.iter().map(|job| job.send_bytes).all_equal());
        if plan.kept_count() == 0 {
            return assert_eq!(plan.id(), repair.stripe.plan(request).id());
        }
        let sent = summary.totals.send_bytes;
        assert!(
            summary.cut_set_bytes <= sent && sent <= summary.plain.send_bytes,
            "{story}"
        );
        if kind == 0 || kind > 6 {
            assert_eq!(summary.plain.send_bytes, repair.plain_rest(away), "{story}");
            assert!(
                sent <= Repair::start(repair.stripe, request).bytes_to_send(),
                "{story}"
            );
        }
    });
}

#[test]
fn an_amended_plan_is_exported_and_runs_on_windows_and_in_jobs() {
    for_mishaps(4, 523, |repair, _, request, _, rng| {
        let (stripe, plan) = (repair.stripe, &repair.plan);
        let bytes = plan.export().unwrap();
        assert_eq!(bytes[8] == 3, plan.kept_count() > 0);
        let imported = Repair {
            stripe,
            plan: Plan::import(&bytes).unwrap(),
            rounds: repair.rounds.clone(),
        };
        assert_eq!(imported.plan.export().unwrap(), bytes);
        assert_eq!(
            imported.plan.summary(stripe.whole()),
            plan.summary(stripe.whole())
        );
        let window = Window::new(stripe.shard_bytes() as u64, rng.u64(..500), rng.u64(1..23));
        imported.finish(window);
        if let Some(&shard) = helpers(plan).first() {
            let part = Plan::import(&plan.export_helper(shard).unwrap()).unwrap();
            let payloads = |plan| stripe.payloads(&mut Context::new(), plan, window).remove(0);
            assert_eq!((part.id(), payloads(&part)), (plan.id(), payloads(plan)));
        }

        // The last window, from payloads that arrived for the whole shard.
        let window = Window::new(stripe.shard_bytes() as u64, 512, Window::TO_END);
        let whole = imported.payloads(stripe.whole()).into_iter();
        let inputs = whole.map(|payload| Held::input([payload]).whole());
        let outputs = repair
            .lost(window)
            .into_iter()
            .map(|lost| Held::output([lost]));
        let job = regrow::job::Job::new(regrow::job::Task::Rebuild(plan), window);
        run(
            job,
            &inputs.collect_vec(),
            &outputs.collect_vec(),
            &mut Context::new(),
            rng,
        );

        let done = imported.amend(&helpers(plan), request);
        assert_eq!(done.plan.helper_count(), 0);
        done.finish(window);
    });
}

/// The traffic in all if one helper of one lost shard sends nothing, for every `step`th such pair:
/// by starting again, by finishing with plain decoding, and by amending.
pub fn with_one_helper_failing(profile: &str, step: usize) -> [Vec<f64>; 3] {
    let (stripe, mut traffic) = (stripe(profile, 8), Vec::new());
    for (lost, place) in (0..14).cartesian_product(0..13).step_by(step) {
        let request = Request::new([lost]);
        let repair = Repair::start(&stripe, &request);
        let Some(&failed) = helpers(&repair.plan).get(place) else {
            continue;
        };
        let amended = repair.without(&[failed], &request);
        let plain = request.clone().strategy(Strategy::PlainDecoding);
        let again = Repair::start(&stripe, &request.unavailable([failed]));
        let wasted = amended.finish(stripe.whole()) - amended.bytes_to_send() as usize;
        traffic.push([
            stripe.in_shards(wasted) + again.shards_in_all(),
            repair.without(&[failed], &plain).shards_in_all(),
            amended.shards_in_all(),
        ]);
    }
    [0, 1, 2].map(|way| traffic.iter().map(|ways| ways[way]).collect())
}

#[test]
fn trace_repair_is_completed_with_a_few_more_bits() {
    let [.., sent] = with_one_helper_failing("rs k=10 m=4", 11);
    assert!(mean(&sent) <= 7.9 && worst(&sent) <= 8.125, "{sent:?}");
}

#[test]
fn an_array_code_is_completed_with_borrowed_equations() {
    for (profile, step, most) in [
        ("long k=10 m=4 sub_chunks=64", 17, 5.5),
        ("clay k=10 m=4", 47, 6.0),
    ] {
        let [.., sent] = with_one_helper_failing(profile, step);
        assert!(worst(&sent) <= most, "{profile}: {sent:?}");
    }
}

#[test]
fn helpers_that_only_lag_cost_nothing_more() {
    for profile in [
        "rs k=10 m=4",
        "long k=10 m=4 sub_chunks=16",
        "atrahasis k=4 m=2",
    ] {
        let (stripe, request) = (stripe(profile, 8), Request::new([0]));
        let repair = Repair::start(&stripe, &request);
        let amended = repair.amend(&[1, 3], &request);
        assert!(
            amended.shards_in_all() <= repair.shards_in_all(),
            "{profile}"
        );
    }
}

#[test]
fn payloads_count_although_their_helpers_have_failed() {
    for profile in ["rs k=10 m=4", "long k=10 m=4 sub_chunks=16", "clay k=4 m=2"] {
        let (stripe, request) = (stripe(profile, 8), Request::new([0]));
        let repair = Repair::start(&stripe, &request);
        let all = helpers(&repair.plan);
        let amended = repair.amend(&all[1..], &request.clone().unavailable(all[1..].to_vec()));
        assert_eq!(helpers(&amended.plan), all[..1]);
        assert_eq!(amended.shards_in_all(), repair.shards_in_all());
    }
}

#[test]
fn a_hedged_repair_needs_nothing_from_its_slowest_helper() {
    for (profile, strategy, d, shards) in [
        ("flex k=10 m=4 d=12", Strategy::Regenerating, 12, 4.0),
        (
            "flex k=6 m=3 d=7 variant=transfer",
            Strategy::Regenerating,
            7,
            3.5,
        ),
        ("flex k=4 m=4 d=5", Strategy::Regenerating, 5, 2.5),
        ("atrahasis k=10 m=4 d=12", Strategy::Regenerating, 12, 4.0),
        (
            "atrahasis k=6 m=4 d=7 form=symmetric",
            Strategy::Regenerating,
            7,
            3.5,
        ),
        ("product-matrix k=3 m=3 d=4", Strategy::Regenerating, 4, 2.0),
        ("rs k=10 m=4", Strategy::PlainDecoding, 10, 10.0),
        ("clay k=4 m=2", Strategy::PlainDecoding, 4, 4.0),
    ] {
        let stripe = stripe(profile, 8);
        for lost in [0, 3, stripe.code.shards() - 1] {
            let request = Request::new([lost]).strategy(strategy);
            let repair = Repair::start(&stripe, &request.clone().spare_helper(true));
            assert_eq!(repair.plan.helper_count(), d + 1, "{profile}");
            for slowest in helpers(&repair.plan) {
                let hedged = repair.without(&[slowest], &request);
                assert_eq!(hedged.plan.helper_count(), 0, "{profile} {lost} {slowest}");
                assert_eq!(hedged.shards_in_all(), shards, "{profile} {lost} {slowest}");
            }
        }
    }
}

#[test]
fn what_cannot_be_amended_is_refused() {
    let (code, request) = (open("long k=4 m=2 sub_chunks=2"), Request::new([1]));
    let (plan, invalid) = (code.plan(&request).unwrap(), ErrorKind::InvalidArgument);
    let refused = |earlier: &Plan, request: &Request, words: &str| {
        let error = code.amend(earlier, &[0], request).unwrap_err();
        assert!(
            error.kind() == invalid && error.to_string().contains(words),
            "{error}"
        );
    };
    for other in ["rs k=4 m=2", "diagonal k=4 m=2 sub_chunks=2"] {
        refused(
            &open(other).plan(&request).unwrap(),
            &request,
            "another code",
        );
    }
    refused(&plan, &Request::new([2]), "other shards");
    refused(&plan, &request.clone().spare_helper(true), "spare helper");
    refused(&plan, &request.clone().sub_chunks(0..1), "other sub-chunks");
    let part = Plan::import(&plan.export_helper(0).unwrap()).unwrap();
    refused(&part, &request, "one helper's part");
    assert_refused(code.amend(&plan, &[6], &request), invalid, &[6]);
    assert_eq!(
        code.amend(&plan, &[1], &request).err(),
        Some(Error::NotAHelper { shard: 1 })
    );

    let without = |shards: &[usize]| request.clone().unavailable(shards.to_vec());
    let unrecoverable = ErrorKind::Unrecoverable;
    assert_refused(
        code.amend(&plan, &[0], &without(&[2, 3])),
        unrecoverable,
        &[3, 4],
    );
    let by_traces = without(&[2]).strategy(Strategy::TraceSearch);
    assert_refused(code.amend(&plan, &[0], &by_traces), unrecoverable, &[]);

    let (amended, window) = (
        code.amend(&plan, &[0, 0], &without(&[2])).unwrap(),
        Window::whole(2),
    );
    assert_eq!(
        amended.sum_start(window, &mut [0; 66]),
        Err(Error::AmendedSum)
    );
    assert_refused(amended.kept(1, window), invalid, &[1]);
    let only_new = vec![[0]; amended.helper_count()];
    let rebuilt = amended.rebuild(&mut Context::new(), window, &only_new, &mut [[0; 2]]);
    assert_refused(rebuilt, invalid, &[4, 5]);

    let wide = open("rs k=250 m=6");
    let plan = wide.plan(&request).unwrap();
    let arrived = helpers(&plan).split_off(1);
    assert_refused(
        wide.amend(&plan, &arrived, &without(&[0])),
        ErrorKind::OverLimit,
        &[256],
    );
}
