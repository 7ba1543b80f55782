//! Helpers' work, rebuilds, sums and checks.

use fastrand::Rng;
use itertools::Itertools;
use regrow::job::{Input, Job, Output, Task};
use regrow::{Context, Request, Verdict, Window};

use super::{Case, for_cases};
use crate::holder::{Held, run};
use crate::stripe::Stripe;
use crate::table::open;

#[test]
fn helpers_rebuilds_and_sums() {
    for_cases(15, |case, context, rng| {
        let code = &case.code;
        let count = rng.usize(1..=code.parity_shards().min(2));
        let mut lost = rng.choose_multiple(0..code.shards(), count);
        rng.shuffle(&mut lost);
        let rows = if rng.u8(..8) == 0 && case.rows().len() < 30 {
            case.rows().end / 2..case.rows().end
        } else {
            case.rows()
        };
        let plan = case.stripes[0]
            .plan(&Request::new(lost.clone()).sub_chunks(rows.start as u64..rows.end as u64));
        let (window, all) = (case.window, case.stripes[0].whole());
        let (payloads, whole) = (
            case.payloads(context, &plan, window),
            case.payloads(context, &plan, all),
        );
        let helpers = plan.helpers(window).unwrap();

        let helper = rng.usize(..helpers.len());
        let shard = helpers[helper].shard;
        let read = match rng.bool() {
            true => Held::input(case.stripes.iter().map(|of| of.shards[shard].clone())).whole(),
            false => Held::input(
                case.stripes
                    .iter()
                    .map(|of| of.gather(&plan, shard, window)),
            ),
        };
        let payload = Held::output(payloads[helper].clone());
        run(
            case.job(Task::Helper(&plan, shard)),
            &[case.short(shard, read)],
            &[payload],
            context,
            rng,
        );

        let payload = |helper: usize, rng: &mut Rng| match rng.bool() {
            true => Held::input(whole[helper].clone()).whole(),
            false => Held::input(payloads[helper].clone()),
        };
        let given = (0..helpers.len())
            .map(|helper| payload(helper, rng))
            .collect_vec();
        let made = lost
            .iter()
            .map(|&shard| case.made(shard, rows.clone(), rng))
            .collect_vec();
        run(case.job(Task::Rebuild(&plan)), &given, &made, context, rng);

        let mut sums = |of: &dyn Fn(usize) -> bool| {
            let sum = |stripe: usize| {
                let mut sum = vec![0; plan.sum_bytes(window).unwrap() as usize];
                plan.sum_start(window, &mut sum).unwrap();
                for at in (0..helpers.len()).filter(|&at| of(at)) {
                    plan.sum_add(
                        context,
                        window,
                        helpers[at].shard,
                        &payloads[at][stripe],
                        &mut sum,
                    )
                    .unwrap();
                }
                sum
            };
            (0..case.stripes.len()).map(sum).collect_vec()
        };
        let (none, one) = (sums(&|_| false), sums(&|at| at == helper));
        let (rest, all) = (sums(&|at| at != helper), sums(&|_| true));
        let completed = [Held::changing(rest, all.clone())];
        run(
            case.job(Task::SumStart(&plan)),
            &[],
            &[Held::output(none)],
            context,
            rng,
        );
        run(
            case.job(Task::SumAdd(&plan, shard)),
            &[payload(helper, rng)],
            &completed,
            context,
            rng,
        );
        run(
            case.job(Task::SumMerge(&plan)),
            &[Held::input(one)],
            &completed,
            context,
            rng,
        );
        run(
            case.job(Task::SumFinish(&plan)),
            &[Held::input(all)],
            &made,
            context,
            rng,
        );
    });
}

#[test]
fn payloads_are_checked_stripe_by_stripe() {
    let (mut context, mut rng) = (Context::new(), Rng::with_seed(1));
    let code = open("product-matrix k=3 m=3 d=4");
    let plan = code.plan(&Request::new([1]).spare_helper(true)).unwrap();
    for _ in 0..30 {
        let case = Case::new(&code, &mut context, &mut rng);
        let mut payloads = case.payloads(&mut context, &plan, case.window);
        let damaged = rng.usize(..=case.stripes.len());
        payloads[0]
            .get_mut(damaged)
            .into_iter()
            .for_each(|bytes| bytes[0] ^= 1);
        let payloads = payloads.into_iter().map(Held::input).collect_vec();
        let outcome = run(
            case.job(Task::Check(&plan)),
            &payloads,
            &[],
            &mut context,
            &mut rng,
        );
        let seen = (outcome.verdict != Verdict::Consistent).then_some(outcome.stripe as usize);
        assert_eq!(seen.unwrap_or(case.stripes.len()), damaged);
    }
}

#[test]
fn payloads_join_where_the_plan_says_and_other_cuts_are_refused() {
    let mut context = Context::new();
    let stripe = Stripe::new(&open("rs k=10 m=4"), &mut context, 2000);
    let plan = stripe.plan(&Request::new([3]));
    assert_eq!(plan.window_step(), 512);
    assert_eq!(
        stripe
            .plan(&Request::new([3]).transfer_only(true))
            .window_step(),
        1
    );
    let whole = stripe.payloads(&mut context, &plan, stripe.whole());
    for cut in [512, 1536, 1000] {
        let halves = [
            Window::new(2000, 0, cut),
            Window::new(2000, cut, Window::TO_END),
        ];
        let [first, second] = halves.map(|window| stripe.payloads(&mut context, &plan, window));
        let joined = first
            .iter()
            .zip(&second)
            .map(|(first, second)| [&first[..], second].concat());
        assert_eq!(joined.eq(whole.iter().cloned()), cut % 512 == 0);

        let payloads = whole
            .iter()
            .map(|payload| Input::new(payload).whole())
            .collect_vec();
        let mut rebuilt = [0; 2000];
        for window in halves {
            let job = Job::new(Task::Rebuild(&plan), window);
            match job.run(
                &mut context,
                &payloads,
                &mut [Output::new(&mut rebuilt).whole()],
            ) {
                Ok(_) => assert_eq!(cut % 512, 0),
                Err(error) => {
                    assert!(cut % 512 != 0 && error.to_string().contains("multiples of 512"))
                }
            }
        }
        assert_eq!(rebuilt[..] == stripe.shards[3], cut % 512 == 0);
    }
}
