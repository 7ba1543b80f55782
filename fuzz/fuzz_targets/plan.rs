//! A forged plan is refused, or serves every call within its buffers.
#![no_main]

use std::collections::BTreeMap;

use libfuzzer_sys::fuzz_target;
use regrow::{Context, ErrorKind, Plan, Result, Window};
use regrow_fuzz::noise;
use xxhash_rust::xxh3::xxh3_64;

/// The most bytes that a window's shards may add up to, if it is to be repaired.
const MAX_STRIPE_BYTES: u64 = 1 << 17;

fn describe(plan: &Plan, window: Window, shard_bytes: u64) -> Result<()> {
    plan.summary(window)?;
    assert_eq!(plan.sites(window)?.len(), plan.site_count());
    plan.sum_bytes(window)?;
    for helper in plan.helpers(window)? {
        let ranges = plan.ranges(helper.shard, window)?;
        assert_eq!(ranges.len() as u64, helper.range_count);
        let (mut end, mut bytes) = (0, 0);
        for range in ranges.take(256) {
            assert!(end <= range.start && range.start < range.end && range.end <= shard_bytes);
            (end, bytes) = (range.end, bytes + (range.end - range.start));
        }
        assert!(helper.range_count > 256 || bytes == helper.read_bytes);
    }
    for &shard in plan.lost() {
        assert!(
            plan.ranges(shard, window)?
                .take(256)
                .all(|range| range.end <= shard_bytes)
        );
    }
    Ok(())
}

fn repair(plan: &Plan, context: &mut Context, window: Window) -> Result<()> {
    let (helpers, mut payloads) = (plan.helpers(window)?, Vec::new());
    for index in 0..plan.kept_count() {
        payloads.push(vec![0x53; plan.kept(index, window)?.bytes as usize]);
    }
    let (mut reads, mut sent) = (vec![Vec::new(); plan.shards()], BTreeMap::new());
    for helper in &helpers {
        reads[helper.shard] = noise(helper.read_bytes as usize, helper.shard);
    }
    for site in plan.sites(window)? {
        let mut payload = vec![0; site.totals.send_bytes as usize];
        plan.site_compute(context, site.site, window, &reads, &mut payload)?;
        assert!(
            sent.insert(site.site, (site.must_combine, payload))
                .is_none()
        );
    }
    for helper in &helpers {
        let (must_combine, all) = &sent[&helper.site];
        let payload = &all[helper.site_offset as usize..][..helper.send_bytes as usize];
        let mut alone = vec![0; payload.len()];
        match plan.helper_compute(
            context,
            helper.shard,
            window,
            &reads[helper.shard],
            &mut alone,
        ) {
            Err(regrow::Error::NeedsItsSite { .. }) => assert!(must_combine),
            result => result.map(|()| assert_eq!(alone, payload))?,
        }
        payloads.push(payload.to_vec());
    }
    let mut lost = vec![vec![0; plan.output_bytes(window)? as usize]; plan.lost().len()];
    match plan.rebuild(context, window, &payloads, &mut lost) {
        Err(regrow::Error::OnlyAPart) => return Ok(()),
        result => result?,
    }
    if plan.can_check() {
        plan.check(context, window, &payloads)?;
    }
    if plan.kept_count() > 0 {
        return Ok(());
    }
    let mut sum = vec![0; plan.sum_bytes(window)? as usize];
    plan.sum_start(window, &mut sum)?;
    for (helper, payload) in helpers.iter().zip(&payloads) {
        plan.sum_add(context, window, helper.shard, payload, &mut sum)?;
    }
    plan.sum_finish(window, &sum, &mut lost)
}

fuzz_target!(|body: &[u8]| {
    let checksum = xxh3_64(body);
    let plan = match Plan::import(&[body, &checksum.to_le_bytes()].concat()) {
        Ok(plan) => plan,
        Err(error) => return assert_eq!(error.kind(), ErrorKind::BadData, "{error}"),
    };
    let exported = plan.export().unwrap();
    assert_eq!(Plan::import(&exported).unwrap().export().unwrap(), exported);
    for helper in plan.helpers(Window::whole(0)).unwrap().iter().take(2) {
        Plan::import(&plan.export_helper(helper.shard).unwrap()).unwrap();
    }

    let longest = u64::MAX - u64::MAX % plan.sub_chunks();
    if let Err(error) = describe(&plan, Window::whole(longest), longest) {
        assert_eq!(error.kind(), ErrorKind::BadLength, "{error}");
    }
    // Either side of a vector, a packed block, and a block of the executor.
    let widths = [0, 1, 7, 64, 65, 512, 523, 4099, 8200];
    let context = &mut Context::new();
    for width in [3, widths[checksum as usize % widths.len()]] {
        let shard_bytes = width * plan.sub_chunks();
        describe(&plan, Window::whole(shard_bytes), shard_bytes).unwrap();
        if shard_bytes * plan.shards() as u64 <= MAX_STRIPE_BYTES {
            repair(&plan, context, Window::whole(shard_bytes)).unwrap();
        }
    }
});
