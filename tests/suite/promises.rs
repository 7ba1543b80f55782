//! What the header promises of plans, for seeded requests of every kind.

use std::ops::Range;

use itertools::Itertools;
use regrow::{Code, Context, Cost, ErrorKind, Plan, Request, Strategy, Window};

use crate::stripe::{Stripe, tries};
use crate::table::{codes, open};

/// A request whose fields a test can see.
#[derive(Clone, Debug, Default)]
pub struct Wish {
    pub lost: Vec<usize>,
    pub away: Vec<usize>,
    pub transfer_only: bool,
    pub equal_payloads: bool,
    pub spare: bool,
    pub sub_chunks: Option<Range<u64>>,
    pub strategy: Option<Strategy>,
    pub costs: Vec<Cost>,
}

impl Wish {
    pub fn losing(lost: &[usize]) -> Self {
        Self {
            lost: lost.to_vec(),
            ..Self::default()
        }
    }

    /// Up to three shards absent, any flags, and now and then only some sub-chunks.
    pub fn random(code: &Code, rng: &mut fastrand::Rng) -> Self {
        let mut lost = (0..code.shards()).collect_vec();
        rng.shuffle(&mut lost);
        lost.truncate(code.parity_shards().min([1, 1, 2, 2, 3][rng.usize(..5)]));
        let has_spare = lost.len() < code.parity_shards();
        let away = lost.split_off(rng.usize(1..=lost.len()));
        let first = rng.u64(..code.sub_chunks());
        let end = [first + 1, rng.u64(first + 1..=code.sub_chunks())][rng.usize(..2)];
        Self {
            lost,
            away,
            transfer_only: rng.u8(..3) == 0,
            equal_payloads: rng.u8(..3) == 0,
            spare: rng.u8(..3) == 0 && has_spare,
            sub_chunks: (rng.u8(..3) == 0).then_some(first..end),
            ..Self::default()
        }
    }

    pub fn request(&self) -> Request {
        let mut request = Request::new(self.lost.clone())
            .unavailable(self.away.clone())
            .transfer_only(self.transfer_only)
            .equal_payloads(self.equal_payloads)
            .spare_helper(self.spare);
        if let Some(sub_chunks) = &self.sub_chunks {
            request = request.sub_chunks(sub_chunks.clone());
        }
        if let Some(strategy) = self.strategy {
            request = request.strategy(strategy);
        }
        if !self.costs.is_empty() {
            request = request.costs(self.costs.clone(), 1 << 20);
        }
        request
    }
}

fn keeps_its_promises(stripe: &Stripe, wish: &Wish, plan: &Plan) {
    let (code, whole) = (&stripe.code, stripe.whole());
    let about = format!("{code:?} {wish:?} {plan:?}");
    let (helpers, summary) = (plan.helpers(whole).unwrap(), plan.summary(whole).unwrap());
    let shards = helpers.iter().map(|helper| helper.shard).collect_vec();
    let traffic = stripe.run(&mut Context::new(), plan, whole);
    let (sent, read) = (traffic.sent as u64, traffic.read as u64);

    assert_eq!(plan.lost(), wish.lost, "{about}");
    assert!(shards.is_sorted_by(|a, b| a < b), "{about}");
    assert!(
        !shards.iter().any(|shard| wish.away.contains(shard)),
        "{about}"
    );
    assert!(
        wish.strategy.is_none_or(|it| it == plan.strategy()),
        "{about}"
    );
    assert_eq!(plan.can_check(), wish.spare, "{about}");
    assert!(helpers.iter().all(|it| !it.unchecked), "{about}");
    if wish.equal_payloads {
        assert!(
            helpers.iter().map(|it| it.send_bytes).all_equal(),
            "{about}"
        );
    }
    if wish.transfer_only {
        assert!(helpers.iter().all(|it| !it.must_compute), "{about}");
    }

    let totals = summary.totals;
    assert_eq!(
        (totals.send_bytes, totals.read_bytes),
        (sent, read),
        "{about}"
    );
    assert!(sent >= summary.cut_set_bytes, "{about}");
    if wish.strategy.is_none() && !plan.can_check() {
        let k_shards = (code.data_shards() * stripe.shard_bytes()) as u64;
        assert!(sent <= k_shards, "{about}");
        assert!(!wish.transfer_only || read <= k_shards, "{about}");
        if wish.costs.is_empty() && !wish.equal_payloads {
            assert!(sent <= summary.plain.send_bytes, "{about}");
        }
    }

    let imported = Plan::import(&plan.export().unwrap()).unwrap();
    assert_eq!(imported.helpers(whole).unwrap(), helpers, "{about}");
    let unused = (0..code.shards()).filter(|shard| !shards.contains(shard));
    let again = stripe.plan(&wish.request().unavailable(unused));
    assert_eq!(
        (again.id(), again.strategy()),
        (plan.id(), plan.strategy()),
        "{about}"
    );
    assert_eq!(again.helpers(whole).unwrap(), helpers, "{about}");
}

#[test]
fn every_plan_keeps_its_promises() {
    let rng = &mut fastrand::Rng::with_seed(13);
    let strategies = [
        Strategy::PlainDecoding,
        Strategy::Regenerating,
        Strategy::Pooled,
        Strategy::TraceTable,
        Strategy::TraceSearch,
    ];
    for code in codes() {
        let stripe = Stripe::new(&code, &mut Context::new(), 8);
        for round in 0..tries(&code, 12) {
            let mut wish = Wish::random(&code, rng);
            if rng.u8(..3) == 0 {
                wish.strategy = rng.choice(strategies);
            }
            if rng.u8(..6) == 0 {
                let cost = |_| Cost {
                    per_byte_sent: rng.u8(1..9).into(),
                    per_byte_read: rng.u8(..2).into(),
                    per_seek: 0.0,
                };
                wish.costs = (0..code.shards()).map(cost).collect();
            }
            match code.plan(&wish.request()) {
                Ok(plan) => {
                    keeps_its_promises(&stripe, &wish, &plan);
                    if round == 0 {
                        let twin = open(code.profile()).plan(&wish.request()).unwrap();
                        assert!(twin.export().unwrap() == plan.export().unwrap());
                    }
                }
                Err(error) => assert!(
                    error.kind() == ErrorKind::Unrecoverable
                        && wish
                            .strategy
                            .is_some_and(|it| it != Strategy::PlainDecoding),
                    "{code:?} {wish:?}: {error}"
                ),
            }
        }
    }
}

#[test]
fn rare_requests_keep_the_promises_too() {
    let padded_spare = Wish {
        sub_chunks: Some(3..4),
        equal_payloads: true,
        spare: true,
        ..Wish::losing(&[0])
    };
    let pooled_from_k = Wish {
        away: vec![5],
        strategy: Some(Strategy::Pooled),
        ..Wish::losing(&[8])
    };
    let more_than_k_lost = Wish {
        sub_chunks: Some(0..1),
        ..Wish::losing(&[0, 1, 2])
    };
    for (profile, wish) in [
        ("clay k=1 m=2", padded_spare),
        ("less k=7 m=3 sub_chunks=2", pooled_from_k),
        ("diagonal k=2 m=4 sub_chunks=4", more_than_k_lost),
    ] {
        let stripe = Stripe::new(&open(profile), &mut Context::new(), 8);
        keeps_its_promises(&stripe, &wish, &stripe.plan(&wish.request()));
    }
}

/// Asserts that the absence of none of these shards saves over 5% of the traffic.
fn gains_little_without(code: &Code, wish: &Wish, shards: &[usize]) {
    let whole = Window::whole(8 * code.sub_chunks());
    let sent = |plan: &Plan| plan.summary(whole).unwrap().totals.send_bytes as f64;
    let plan = code.plan(&wish.request()).unwrap();
    for &shard in shards {
        let without = code.plan(&wish.request().unavailable([shard])).unwrap();
        let (before, after) = (sent(&plan), sent(&without));
        assert!(
            after >= 0.95 * before,
            "{code:?} {wish:?} sends {before}, but {after} without shard {shard}"
        );
    }
}

#[test]
fn one_more_shard_away_makes_no_plan_noticeably_cheaper() {
    let one_sub_chunk = Wish {
        away: vec![12],
        sub_chunks: Some(0..1),
        ..Wish::losing(&[3])
    };
    gains_little_without(&open("long k=10 m=4"), &one_sub_chunk, &[2]);
    let checked = Wish {
        spare: true,
        sub_chunks: Some(0..1),
        ..Wish::losing(&[1])
    };
    gains_little_without(&open("less k=10 m=4 sub_chunks=2"), &checked, &[12]);
    let padded = Wish {
        equal_payloads: true,
        ..Wish::losing(&[7])
    };
    gains_little_without(&open("rs k=6 m=3"), &padded, &[8]);

    let rng = &mut fastrand::Rng::with_seed(5);
    for code in codes() {
        for _ in 0..tries(&code, 12) {
            let wish = Wish::random(&code, rng);
            let absent = [&wish.lost[..], &wish.away].concat();
            if absent.len() + usize::from(wish.spare) < code.parity_shards() {
                let others = (0..code.shards()).filter(|shard| !absent.contains(shard));
                gains_little_without(&code, &wish, &rng.choose_multiple(others, 3));
            }
        }
    }
}
