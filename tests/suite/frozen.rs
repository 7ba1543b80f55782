//! What users have stored. Nothing in `tests/frozen` may ever change: other bytes need another profile
//! or format version. With `REGROW_FREEZE=1`, these tests add what is missing there and nothing else.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use regrow::{Code, Context, Cost, Plan, Request};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::stripe::Stripe;
use crate::table::{codes, open};

/// Beside the suite's codes: drawn coefficients, from the table and from a search, and other variants.
const MORE_PROFILES: &[&str] = &[
    "rs k=6 m=5 matrix=isal-vandermonde allow_non_mds=yes",
    "rs k=10 m=4 matrix=swift-vand-inv",
    "rs k=200 m=56 matrix=zfec",
    "long k=20 m=4 sub_chunks=4",
    "long k=56 m=4 sub_chunks=256",
    "long k=10 m=4 sub_chunks=4 variant=transfer",
    "long k=6 m=5 sub_chunks=5",
    "long k=10 m=4 variant=transfer radices=4x4x3x3",
    "long k=20 m=4 variant=transfer radices=3x4",
    "flex k=10 m=4",
    "flex k=10 m=4 variant=transfer",
    "flex k=10 m=6",
    "flex k=16 m=4 sub_chunks=3",
    "shift k=16 m=4 variant=c3",
    "sliding-transfer k=12 m=4",
    "sliding-transfer k=8 m=4 base=4",
    "less k=16 m=4",
    "less k=7 m=5",
    "atrahasis k=5 m=12 d=6",
    "atrahasis k=7 m=9 d=9 form=symmetric",
    "atrahasis k=9 m=4 d=10",
    "atrahasis k=6 m=7 d=7",
    "rs-extension k=10 m=4",
    "rs-tower k=4 m=2",
    "rs-tower k=1 m=3 d=2",
];

fn path(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR"))
        .join("tests/frozen")
        .join(name)
}

fn may_add() -> bool {
    std::env::var_os("REGROW_FREEZE").is_some()
}

/// A stripe whose data does not depend on any crate's generator.
fn stripe(code: &Code, width: usize) -> Stripe {
    let mut shards = vec![vec![0; width * code.sub_chunks() as usize]; code.shards()];
    let (data, parity) = shards.split_at_mut(code.data_shards());
    for (byte, index) in data.iter_mut().flatten().zip(0u64..) {
        *byte = xxh3_64(&index.to_le_bytes()) as u8;
    }
    code.encode(&mut Context::new(), data, parity).unwrap();
    Stripe {
        code: code.clone(),
        shards,
    }
}

#[test]
fn shards_are_the_same_as_ever() {
    let line = |code: &Code| {
        format!(
            "{:032x} {}",
            xxh3_128(&stripe(code, 5).shards.concat()),
            code.profile()
        )
    };
    let pinned = fs::read_to_string(path("shards.txt")).unwrap();
    for known in pinned.lines() {
        assert_eq!(line(&open(&known[33..])), known);
    }
    for code in codes().chain(MORE_PROFILES.iter().map(|profile| open(profile))) {
        if !pinned.lines().any(|known| &known[33..] == code.profile()) {
            assert!(
                may_add(),
                "{code:?} is not pinned: run with REGROW_FREEZE=1"
            );
            let mut file = fs::OpenOptions::new()
                .append(true)
                .open(path("shards.txt"))
                .unwrap();
            writeln!(file, "{}", line(&code)).unwrap();
        }
    }
}

fn stored(name: &str, make: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
    if may_add() && !path(name).exists() {
        fs::write(path(name), make()).unwrap();
    }
    fs::read(path(name)).unwrap()
}

#[test]
fn stored_plans_and_sums_still_repair() {
    let context = &mut Context::new();
    let costs = [Cost::default(); 6];
    for (name, profile, request) in [
        ("trace", "rs k=10 m=4", Request::new([12, 3])),
        ("strides", "rs-tower k=2 m=2", Request::new([1])),
        ("lists", "rs-extension k=3 m=2", Request::new([0])),
        (
            "spare",
            "product-matrix k=3 m=3 d=4",
            Request::new([4]).spare_helper(true).costs(costs, 4096),
        ),
    ] {
        let stripe = stripe(&open(profile), if name == "trace" { 600 } else { 1 });
        let whole = stripe.whole();
        let plan = stored(&format!("v1-{name}.plan"), || {
            stripe.plan(&request).export().unwrap()
        });
        let plan = Plan::import(&plan).unwrap();
        stripe.run(context, &plan, whole);
        let (helpers, payloads) = (
            plan.helpers(whole).unwrap(),
            stripe.payloads(context, &plan, whole),
        );
        assert!(name != "spare" || plan.check(context, whole, &payloads).unwrap());

        let first = helpers[0].shard;
        let part = stored(&format!("v1-{name}.part"), || {
            plan.export_helper(first).unwrap()
        });
        let payload = stored(&format!("v1-{name}.payload"), || payloads[0].clone());
        assert_eq!(
            stripe.payloads(context, &Plan::import(&part).unwrap(), whole),
            [&payload[..]]
        );

        let mut sum = stored(&format!("v1-{name}.sum"), || {
            let mut sum = vec![0; plan.sum_bytes(whole).unwrap() as usize];
            plan.sum_start(whole, &mut sum).unwrap();
            plan.sum_add(context, whole, first, &payload, &mut sum)
                .unwrap();
            sum
        });
        for (helper, payload) in helpers.iter().zip(&payloads).skip(1) {
            plan.sum_add(context, whole, helper.shard, payload, &mut sum)
                .unwrap();
        }
        let mut lost = vec![vec![0; stripe.shard_bytes()]; plan.lost().len()];
        plan.sum_finish(whole, &sum, &mut lost).unwrap();
        assert!(
            plan.lost()
                .iter()
                .map(|&shard| &stripe.shards[shard])
                .eq(&lost)
        );
    }
}

#[test]
fn a_stored_plan_keeps_its_read_alignment() {
    let stripe = stripe(&open("clay k=4 m=2"), 10);
    let plan = stored("v2-aligned.plan", || {
        let plan = stripe.plan(&Request::new([2]).read_alignment(16));
        plan.export().unwrap()
    });
    let plan = Plan::import(&plan).unwrap();
    let traffic = stripe.run(&mut Context::new(), &plan, stripe.whole());
    assert_eq!((traffic.sent, traffic.read), (5 * 40, 5 * 64));
}

#[test]
fn a_stored_amended_plan_takes_the_payloads_of_a_stored_plan() {
    let (context, stripe) = (&mut Context::new(), stripe(&open("rs k=10 m=4"), 600));
    let whole = stripe.whole();
    let earlier = Plan::import(&fs::read(path("v1-trace.plan")).unwrap()).unwrap();
    let helpers = earlier.helpers(whole).unwrap();
    let arrived: Vec<usize> = helpers[1..].iter().map(|helper| helper.shard).collect();
    let request = Request::new([12, 3]).unavailable([helpers[0].shard]);
    let amended = stripe.code.amend(&earlier, &arrived, &request).unwrap();
    let bytes = stored("v3-amended.plan", || amended.export().unwrap());
    for plan in [amended, Plan::import(&bytes).unwrap()] {
        let mut payloads = stripe.payloads(context, &earlier, whole).split_off(1);
        payloads.extend(stripe.payloads(context, &plan, whole));
        let mut lost = vec![vec![0; stripe.shard_bytes()]; 2];
        plan.rebuild(context, whole, &payloads, &mut lost).unwrap();
        assert!(lost[0] == stripe.shards[12] && lost[1] == stripe.shards[3]);
    }
}

#[test]
fn stored_plans_keep_their_sites_and_can_be_amended() {
    for (name, profile, sites) in [("aligned", "rs k=10 m=4", 7), ("sums", "clay k=6 m=3", 3)] {
        let (context, stripe) = (&mut Context::new(), stripe(&open(profile), 600));
        let (whole, layout) = (
            stripe.whole(),
            crate::sites::Layout::dealt(stripe.shards.len(), sites, 0),
        );
        let plan = stored(&format!("v4-{name}.plan"), || {
            stripe
                .plan(&layout.request().medium(regrow::Medium::Flash))
                .export()
                .unwrap()
        });
        let plan = Plan::import(&plan).unwrap();
        assert!(plan.at() == Some(0) && layout.crossing(&stripe, &plan) <= 4.0);
        let (helpers, mut payloads) = (
            plan.helpers(whole).unwrap(),
            stripe.payloads(context, &plan, whole),
        );
        assert!(stored(&format!("v4-{name}.payload"), || payloads.concat()) == payloads.concat());

        let mut arrives = helpers.iter().map(|it| it.site != 1);
        payloads.retain(|_| arrives.next().unwrap());
        let arrived = Vec::from_iter(helpers.iter().filter(|it| it.site != 1).map(|it| it.shard));
        let amended = stripe
            .code
            .amend(&plan, &arrived, &layout.request().unavailable([1]))
            .unwrap();
        let bytes = stored(&format!("v4-{name}-amended.plan"), || {
            amended.export().unwrap()
        });
        for plan in [amended, Plan::import(&bytes).unwrap()] {
            let mut lost = [vec![0; stripe.shard_bytes()]];
            let all = [payloads.clone(), stripe.payloads(context, &plan, whole)].concat();
            plan.rebuild(context, whole, &all, &mut lost).unwrap();
            assert!(lost[0] == stripe.shards[0]);
        }
    }
}

#[test]
fn a_stored_sum_keeps_its_tag() {
    let plan = Plan::import(&fs::read(path("v1-strides.plan")).unwrap()).unwrap();
    let whole = stripe(&open("rs-tower k=2 m=2"), 1).whole();
    let tagged = |tag| {
        let mut sum = vec![0; plan.sum_bytes(whole).unwrap() as usize];
        plan.sum_start_tagged(whole, tag, &mut sum).unwrap();
        sum
    };
    let sum = stored("v1-tagged.sum", || tagged(0x0102_0304_0506_0708));
    let merge = |tag| plan.sum_merge(&mut Context::new(), whole, &sum, &mut tagged(tag));
    assert!(merge(0x0102_0304_0506_0708).is_ok() && merge(0).is_err());
}

/// This release makes no such plan. It is of `clay k=5 m=3 d=6`, for shard 0.
#[test]
fn a_stored_plan_whose_check_leaves_a_helper_out_repairs_but_does_not_check() {
    let (context, stripe) = (&mut Context::new(), stripe(&open("clay k=5 m=3 d=6"), 1));
    let plan = Plan::import(&fs::read(path("v1-partly-checked.plan")).unwrap()).unwrap();
    let whole = stripe.whole();
    stripe.run(context, &plan, whole);
    assert!(!plan.can_check() && plan.helpers(whole).unwrap()[0].unchecked);
    let payloads = stripe.payloads(context, &plan, whole);
    let error = plan.check(context, whole, &payloads).unwrap_err();
    assert!(error.to_string().contains("shard 1"), "{error}");
}
