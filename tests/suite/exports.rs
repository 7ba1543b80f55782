//! An imported plan equals the original, and bad bytes are refused.

use regrow::{Context, Cost, ErrorKind, Plan, Request, Window};

use crate::errors::assert_refused;
use crate::stripe::{Stripe, for_all, requests};
use crate::table::{codes, open};

#[test]
fn an_imported_plan_equals_the_original() {
    for code in codes() {
        let stripe = Stripe::new(&code, &mut Context::new(), 9);
        for_all(&code, 12, requests(&code), |request| {
            let (context, whole) = (&mut Context::new(), stripe.whole());
            let plan = stripe.plan(&request);
            let imported = Plan::import(&plan.export()?)?;
            assert_eq!(imported.export()?, plan.export()?);
            assert_eq!((imported.id(), imported.lost()), (plan.id(), plan.lost()));
            assert_eq!(imported.summary(whole)?, plan.summary(whole)?);
            stripe.run(context, &imported, whole);

            let payloads = stripe.payloads(context, &plan, whole);
            for (helper, payload) in plan.helpers(whole)?.into_iter().zip(payloads) {
                let part = Plan::import(&plan.export_helper(helper.shard)?)?;
                assert_eq!((part.id(), part.helpers(whole)?), (plan.id(), vec![helper]));
                assert_eq!(stripe.payloads(context, &part, whole), [payload]);
            }
            Ok(())
        });
    }
}

#[test]
fn a_part_cannot_rebuild() {
    let plan = open("rs k=3 m=2").plan(&Request::new([0])).unwrap();
    let part = Plan::import(&plan.export_helper(1).unwrap()).unwrap();
    let result = part.rebuild(&mut Context::new(), Window::whole(0), &[[]], &mut [[]]);
    assert_refused(result, ErrorKind::InvalidArgument, &[]);
}

fn samples() -> impl Iterator<Item = Vec<u8>> {
    let request = Request::new([1]).costs([Cost::default(); 6], 64);
    let profiles = [
        "rs k=4 m=2",
        "diagonal k=4 m=2 sub_chunks=8",
        "less k=3 m=3 sub_chunks=2",
    ];
    profiles.into_iter().flat_map(move |profile| {
        let code = open(profile);
        let plan = code.plan(&request.clone().spare_helper(true)).unwrap();
        let amended = code.amend(&plan, &[0, 3], &request.clone().unavailable([2]));
        let on_sites = request.clone().sites([0, 1, 0, 2, 2, 1]).at(9);
        let combined = code.plan(&on_sites).unwrap();
        let rest = code.amend(
            &combined,
            &[0],
            &on_sites.medium(regrow::Medium::Disk).unavailable([3]),
        );
        [plan, amended.unwrap(), combined, rest.unwrap()].map(|plan| plan.export().unwrap())
    })
}

#[test]
fn any_damage_is_refused() {
    for bytes in samples() {
        for at in 0..bytes.len() {
            assert_refused(Plan::import(&bytes[..at]), ErrorKind::BadData, &[]);
            let mut damaged = bytes.clone();
            damaged[at] ^= 1 << (at % 8);
            assert_refused(Plan::import(&damaged), ErrorKind::BadData, &[]);
        }
    }
    assert_refused(
        Plan::import(&vec![0; (64 << 20) + 1]),
        ErrorKind::OverLimit,
        &[64 << 20],
    );
}

fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    let (body, checksum) = bytes.split_last_chunk_mut().unwrap();
    *checksum = xxhash_rust::xxh3::xxh3_64(body).to_le_bytes();
    bytes
}

/// The executor panics rather than leave a buffer, so a plan that runs has kept to its own.
#[test]
fn a_forged_plan_is_refused_or_keeps_to_its_buffers() {
    let (context, mut rng) = (&mut Context::new(), fastrand::Rng::with_seed(1));
    let (mut refused, mut ran) = (0, 0);
    for bytes in samples() {
        let mut later = bytes.clone();
        later[8] = 5;
        assert_refused(
            Plan::import(&with_checksum(later)),
            ErrorKind::BadData,
            &[5, 4],
        );
        for _ in 0..3000 {
            let mut forged = bytes.clone();
            forged[rng.usize(12..bytes.len())] = rng.u8(..) >> rng.u8(..8);
            let Ok(plan) = Plan::import(&with_checksum(forged)) else {
                refused += 1;
                continue;
            };
            let window = Window::whole(13 * plan.sub_chunks());
            let kept = |index| vec![1; plan.kept(index, window).unwrap().bytes as usize];
            let mut payloads: Vec<_> = (0..plan.kept_count()).map(kept).collect();
            let helpers = plan.helpers(window).unwrap();
            let mut reads = vec![Vec::new(); plan.shards()];
            for helper in &helpers {
                reads[helper.shard] = vec![1; helper.read_bytes as usize];
                payloads.push(vec![1; helper.send_bytes as usize]);
            }
            for site in plan.sites(window).unwrap() {
                let mut payload = vec![0; site.totals.send_bytes as usize];
                plan.site_compute(context, site.site, window, &reads, &mut payload)
                    .unwrap();
            }
            let mut lost =
                vec![vec![0; plan.output_bytes(window).unwrap() as usize]; plan.lost().len()];
            plan.rebuild(context, window, &payloads, &mut lost).unwrap();
            assert_eq!(
                plan.check(context, window, &payloads).is_ok(),
                plan.can_check()
            );
            ran += 1;
        }
    }
    assert!(refused > 1000 && ran > 1000, "{refused} {ran}");
}

/// The part of a plan for `k=1 m=1` in which shard 1 runs the given program on its one sub-chunk.
fn forged_part(program: &[u8]) -> Plan {
    let head = [1, 1, 1, 1, 1, 1, 0, 1, 0, 1, 1, 1, 1, 0, 1, 1];
    let pieces = [
        &b"RGRWPLAN\x01\0\0\0"[..],
        &[0; 8],
        &head,
        program,
        &[0; 3 + 8],
    ];
    Plan::import(&with_checksum(pieces.concat())).unwrap()
}

#[test]
fn a_forged_helper_cannot_send_what_its_payload_buffer_held() {
    let without_steps = [0, 1, 1, 1, 1, 0, 0, 0];
    let packed_without_steps = [1, 1, 8, 1, 8, 0, 0, 0];
    let copies_output_to_itself = [0, 1, 1, 1, 1, 0, 0, 1, 1, 1, 0, 1, 1, 0, 1, 0];
    for program in [
        &without_steps[..],
        &packed_without_steps,
        &copies_output_to_itself,
    ] {
        let mut payload = [0x5e; 600];
        forged_part(program)
            .helper_compute(
                &mut Context::new(),
                1,
                Window::whole(600),
                &[1; 600],
                &mut payload,
            )
            .unwrap();
        assert_eq!(payload, [0; 600]);
    }
}
