//! Plans for sites: their traffic, counted from real repairs, and that they do all that any plan does.

use itertools::Itertools;
use regrow::job::{Input, Job, Output, Task};
use regrow::{
    Cache, Code, Context, Cost, Error, ErrorKind, HelperInfo, Medium, Plan, Request, Strategy,
    Window,
};

use crate::stripe::{Stripe, UNWRITTEN, tries};
use crate::table::{codes, open};

/// A site that holds no shard.
const NEW: u32 = 1000;

/// Where the shards are, what is lost, and where it is rebuilt.
#[derive(Clone, Debug)]
pub struct Layout {
    pub sites: Vec<u32>,
    pub lost: Vec<usize>,
    pub away: Vec<usize>,
    pub at: u32,
}

impl Layout {
    /// The shards dealt out in turn, of which one is rebuilt at its own site.
    pub fn dealt(shards: usize, sites: u32, lost: usize) -> Self {
        Self {
            sites: (0..shards as u32).map(|shard| shard % sites).collect(),
            lost: vec![lost],
            away: Vec::new(),
            at: lost as u32 % sites,
        }
    }

    /// Any layout that leaves `spare` more shards than decoding takes.
    fn random(code: &Code, spare: usize, rng: &mut fastrand::Rng) -> Self {
        let (n, most) = (code.shards(), code.parity_shards() - spare);
        let count = rng.u32(2..=n as u32);
        let sites = (0..n).map(|_| 7 * rng.u32(..count) + 1).collect_vec();
        let mut lost = (0..n).collect_vec();
        rng.shuffle(&mut lost);
        lost.truncate(rng.usize(1..=most).min(rng.usize(1..=most)));
        let away = lost.split_off(rng.usize(1..=lost.len()));
        let at = [sites[lost[0]], sites[rng.usize(..n)], NEW][rng.usize(..3)];
        Self {
            sites,
            lost,
            away,
            at,
        }
    }

    pub fn request(&self) -> Request {
        let request = Request::new(self.lost.clone()).unavailable(self.away.clone());
        request.sites(self.sites.clone()).at(self.at)
    }

    /// The shards that plain decoding sends with sums from the best sites, by trying every way.
    pub fn plain_with_sums(&self, k: usize) -> usize {
        let left =
            (0..self.sites.len()).filter(|it| !self.lost.contains(it) && !self.away.contains(it));
        let mut least = vec![usize::MAX / 2; k + 1];
        least[0] = 0;
        for (site, size) in left.map(|shard| self.sites[shard]).counts() {
            let price = |used: usize| used.min(self.lost.len()) * usize::from(site != self.at);
            let best = |shards: usize| {
                (0..=size.min(shards))
                    .map(|it| least[shards - it] + price(it))
                    .min()
            };
            least = (0..=k).filter_map(best).collect();
        }
        least[k]
    }

    /// Repairs by a plan, and counts the shards that it was given from other sites.
    pub fn crossing(&self, stripe: &Stripe, plan: &Plan) -> f64 {
        let (context, whole) = (&mut Context::new(), stripe.whole());
        stripe.run(context, plan, whole);
        let helpers = plan.helpers(whole).unwrap();
        let payloads = helpers.iter().zip(stripe.payloads(context, plan, whole));
        let foreign = payloads.filter(|it| Some(self.sites[it.0.shard]) != plan.at());
        let bytes: usize = foreign.map(|it| it.1.len()).sum();
        assert_eq!(
            plan.summary(whole).unwrap().totals.cross_site_bytes,
            bytes as u64
        );
        stripe.in_shards(bytes)
    }

    pub fn repair(&self, stripe: &Stripe) -> f64 {
        self.crossing(stripe, &stripe.plan(&self.request()))
    }
}

fn stripe(profile: &str, width: usize) -> Stripe {
    Stripe::new(&open(profile), &mut Context::new(), width)
}

/// Seeded layouts for every code that has so many parities to spare.
fn for_layouts(most: usize, spare: usize, test: impl Fn(&Stripe, &Layout, &mut fastrand::Rng)) {
    let rng = &mut fastrand::Rng::with_seed(25);
    for code in codes().filter(|code| code.parity_shards() > spare) {
        let stripe = Stripe::new(&code, &mut Context::new(), 8);
        for _ in 0..tries(&code, most) {
            test(&stripe, &Layout::random(&code, spare, rng), rng);
        }
    }
}

/// `sites.csv` has what a separate search, by annealing over each subfield, reached.
#[test]
fn reed_solomon_reaches_the_known_figures() {
    let mut ratios = Vec::new();
    for line in include_str!("sites.csv").lines().skip(1) {
        let (k, m, sites, lost, at, plain, reached) = line.split(',').collect_tuple().unwrap();
        let layout = Layout {
            sites: sites.bytes().map(u32::from).collect(),
            lost: lost.split(' ').map(|it| it.parse().unwrap()).collect(),
            away: Vec::new(),
            at: at.as_bytes()[0].into(),
        };
        assert_eq!(
            layout.plain_with_sums(k.parse().unwrap()).to_string(),
            plain
        );
        let sent = layout.repair(&stripe(&format!("rs k={k} m={m}"), 1096));
        ratios.push(sent / reached.parse::<f64>().unwrap());
        assert!(ratios[ratios.len() - 1] <= 1.08, "{line}: {sent}");
    }
    assert!(crate::traffic::mean(&ratios) <= 1.02, "{ratios:?}");
}

#[test]
fn no_plan_sends_more_than_plain_decoding_with_sums_or_one_without_sites() {
    for_layouts(24, 0, |stripe, layout, _| {
        let (plan, context) = (stripe.plan(&layout.request()), (&stripe.code, layout));
        let (sent, plain) = (
            layout.crossing(stripe, &plan),
            layout.plain_with_sums(stripe.code.data_shards()),
        );
        let summary = plan.summary(stripe.whole()).unwrap();
        assert!(sent <= plain as f64, "{context:?}: {sent}");
        assert_eq!(
            summary.plain.cross_site_bytes as usize,
            plain * stripe.shard_bytes(),
            "{context:?}"
        );
        assert!(
            summary.cut_set_bytes <= summary.totals.cross_site_bytes,
            "{context:?}"
        );
        let plainly = stripe.plan(&layout.request().strategy(Strategy::PlainDecoding));
        assert_eq!(
            layout.crossing(stripe, &plainly),
            plain as f64,
            "{context:?}"
        );
        if layout.away.is_empty() && layout.lost.len() == 1 {
            let flat = stripe.repair(&mut Context::new(), &Request::new(layout.lost.clone()));
            assert!(sent <= stripe.in_shards(flat.sent), "{context:?}");
        }
    });
}

#[test]
fn small_array_codes_are_aligned_too() {
    let sites = "ecbbeacdbcdada".bytes().map(u32::from).collect();
    let layout = Layout {
        sites,
        lost: vec![5, 11, 13],
        away: Vec::new(),
        at: NEW,
    };
    for profile in [
        "less k=10 m=4 sub_chunks=2",
        "less k=10 m=4",
        "long k=10 m=4 sub_chunks=4",
    ] {
        let stripe = stripe(profile, 8);
        assert_eq!(stripe.plan(&layout.request()).strategy(), Strategy::Aligned);
        assert!(layout.repair(&stripe) <= 8.5, "{profile}");
    }
}

#[test]
fn any_request_serves_windows_exports_and_sums() {
    for_layouts(10, 0, |stripe, layout, rng| {
        let (context, code) = (&mut Context::new(), &stripe.code);
        let cost = |_| Cost {
            per_byte_sent: 1.0 + rng.f64(),
            per_byte_read: rng.f64() / 8.0,
            per_seek: 0.0,
        };
        let costs = (0..code.shards()).map(cost).collect_vec();
        let first = rng.u64(..code.sub_chunks());
        let request = match rng.u8(..8) {
            0 => layout.request().transfer_only(true),
            1 => layout.request().equal_payloads(true),
            2 => layout.request().costs(costs, 1 << 20),
            3 => layout
                .request()
                .sub_chunks(first..rng.u64(first + 1..=code.sub_chunks())),
            4 => layout.request().read_alignment(12),
            5 => layout.request().medium(Medium::Flash),
            _ => layout.request(),
        };
        let plan = stripe.plan(&request);
        let (bytes, offset) = (plan.export().unwrap(), rng.u64(..8));
        let window = Window::new(stripe.shard_bytes() as u64, offset, rng.u64(1..=8 - offset));
        let imported = Plan::import(&bytes).unwrap();
        assert_eq!(imported.export().unwrap(), bytes);
        assert_eq!(imported.summary(window), plan.summary(window));
        assert_eq!(
            stripe.run(context, &imported, window),
            stripe.run(context, &plan, window)
        );

        let (helpers, payloads) = (
            plan.helpers(window).unwrap(),
            stripe.payloads(context, &plan, window),
        );
        let mut sum = vec![0; plan.sum_bytes(window).unwrap() as usize];
        plan.sum_start(window, &mut sum).unwrap();
        for (helper, payload) in helpers.iter().zip(&payloads) {
            plan.sum_add(context, window, helper.shard, payload, &mut sum)
                .unwrap();
        }
        let expected = layout
            .lost
            .iter()
            .map(|&it| stripe.gather(&plan, it, window))
            .collect_vec();
        let mut lost = vec![vec![0; expected[0].len()]; expected.len()];
        plan.sum_finish(window, &sum, &mut lost).unwrap();
        assert!(lost == expected, "{code:?} {request:?}");

        let one = helpers[rng.usize(..helpers.len())];
        let part = Plan::import(&plan.export_helper(one.shard).unwrap()).unwrap();
        let ours = helpers
            .iter()
            .zip(payloads)
            .filter(|it| it.0.site == one.site);
        let ours = ours.map(|it| it.1).collect_vec();
        assert!(part.id() == plan.id() && stripe.payloads(context, &part, window) == ours);
        let mut from_whole = vec![UNWRITTEN; ours.concat().len()];
        part.site_payload(context, one.site, window, &stripe.shards, &mut from_whole)
            .unwrap();
        assert!(from_whole == ours.concat());
    });
}

/// Lets the sites for which `arrives` holds send, amends without the `failed` shards, and rebuilds.
fn amend(
    stripe: &Stripe,
    plan: &Plan,
    kept: &mut Vec<Vec<u8>>,
    arrives: impl Fn(&HelperInfo) -> bool,
    request: &Request,
) -> Plan {
    let (context, whole) = (&mut Context::new(), stripe.whole());
    let sent = plan
        .helpers(whole)
        .unwrap()
        .into_iter()
        .zip(stripe.payloads(context, plan, whole));
    let (arrived, payloads): (Vec<_>, Vec<_>) = sent
        .filter(|it| arrives(&it.0))
        .map(|it| (it.0.shard, it.1))
        .unzip();
    kept.extend(payloads);
    let amended = stripe.code.amend(plan, &arrived, request);
    let amended = amended
        .unwrap_or_else(|error| panic!("{:?} {request:?} {arrived:?}: {error}", stripe.code));
    let amended = Plan::import(&amended.export().unwrap()).unwrap();
    assert_eq!(amended.kept_count(), kept.len());
    let payloads = [kept.clone(), stripe.payloads(context, &amended, whole)].concat();
    let mut lost = vec![vec![UNWRITTEN; stripe.shard_bytes()]; plan.lost().len()];
    amended
        .rebuild(context, whole, &payloads, &mut lost)
        .unwrap();
    assert!(
        plan.lost().iter().map(|&it| &stripe.shards[it]).eq(&lost),
        "{:?} {request:?}",
        stripe.code
    );
    amended
}

#[test]
fn amending_keeps_what_sites_have_sent() {
    for_layouts(10, 1, |stripe, layout, rng| {
        let (whole, k) = (stripe.whole(), stripe.code.data_shards());
        if stripe.code.shards() > 100 {
            return;
        }
        let crossing = |plan: &Plan| plan.summary(whole).unwrap().totals.cross_site_bytes;
        let plan = stripe.plan(&layout.request());
        let helpers = plan.helpers(whole).unwrap();
        let failed = helpers[rng.usize(..helpers.len())];
        let names_empty_ones = rng.bool();
        let arrives = |it: &HelperInfo| match it.send_bytes {
            0 => names_empty_ones,
            _ => it.site != failed.site,
        };

        let retried = amend(stripe, &plan, &mut Vec::new(), arrives, &layout.request());
        let its_own = plan
            .sites(whole)
            .unwrap()
            .into_iter()
            .find(|it| it.site == failed.site);
        assert!(
            crossing(&retried) <= its_own.unwrap().totals.cross_site_bytes,
            "{:?} {layout:?}",
            stripe.code
        );

        let (mut later, mut kept) = (layout.clone(), Vec::new());
        later.away.push(failed.shard);
        let amended = amend(stripe, &plan, &mut kept, arrives, &later.request());
        assert!(crossing(&amended) as usize <= later.plain_with_sums(k) * stripe.shard_bytes());
        // The next round may have other sites, or none.
        let mut request = Request::new(later.lost)
            .unavailable(later.away)
            .transfer_only(rng.u8(..4) == 0);
        if rng.bool() {
            request = request.sites(layout.sites.iter().map(|it| it % 3));
        }
        amend(
            stripe,
            &amended,
            &mut kept,
            |it| it.shard % 2 == 0,
            &request,
        );
    });
}

#[test]
fn amending_an_aligned_plan_beats_starting_again() {
    let (stripe, mut layout) = (stripe("rs k=10 m=4", 8), Layout::dealt(14, 7, 0));
    let plan = stripe.plan(&layout.request());
    layout.away.push(3);
    let amended = amend(
        &stripe,
        &plan,
        &mut Vec::new(),
        |it| it.site != 3,
        &layout.request(),
    );
    let rest = amended
        .summary(stripe.whole())
        .unwrap()
        .totals
        .cross_site_bytes;
    assert!(stripe.in_shards(rest as usize) < 0.7 * layout.repair(&stripe));
}

#[test]
fn a_check_notices_any_damaged_shard_or_payload() {
    for_layouts(6, 1, |stripe, layout, rng| {
        let (context, whole) = (&mut Context::new(), stripe.whole());
        let plan = stripe.plan(&layout.request().spare_helper(true));
        let plan = Plan::import(&plan.export().unwrap()).unwrap();
        layout.crossing(stripe, &plan);
        let (helpers, sound) = (
            plan.helpers(whole).unwrap(),
            stripe.payloads(context, &plan, whole),
        );
        assert!(plan.check(context, whole, &sound).unwrap());
        for index in rng.choose_multiple(0..helpers.len(), 5) {
            let mut rotten = Stripe {
                code: stripe.code.clone(),
                shards: stripe.shards.clone(),
            };
            rng.fill(&mut rotten.shards[helpers[index].shard]);
            let mut garbled = sound.clone();
            if let Some(byte) = rng.choice(garbled[index].iter_mut()) {
                *byte ^= 1;
            }
            for payloads in [rotten.payloads(context, &plan, whole), garbled] {
                let mut lost = vec![vec![0; stripe.shard_bytes()]; layout.lost.len()];
                plan.rebuild(context, whole, &payloads, &mut lost).unwrap();
                let is_right = layout.lost.iter().map(|&it| &stripe.shards[it]).eq(&lost);
                assert!(
                    is_right || !plan.check(context, whole, &payloads).unwrap(),
                    "{plan:?}"
                );
            }
        }
    });
    let stripe = stripe("rs k=10 m=4", 8);
    let checked = |it: Layout| it.crossing(&stripe, &stripe.plan(&it.request().spare_helper(true)));
    assert_eq!(
        [4, 7].map(|sites| checked(Layout::dealt(14, sites, 0))),
        [5.0, 10.0]
    );
}

#[test]
fn the_chosen_site_is_the_best() {
    let rng = &mut fastrand::Rng::with_seed(3);
    for profile in ["rs k=6 m=3", "less k=6 m=3", "clay k=4 m=2"] {
        let stripe = stripe(profile, 8);
        for _ in 0..4 {
            let layout = Layout::random(&stripe.code, 0, rng);
            let request = Request::new(layout.lost.clone()).unavailable(layout.away.clone());
            let plan = stripe.plan(&request.sites(layout.sites.clone()));
            let chosen = layout.crossing(&stripe, &plan);
            assert!(layout.sites.contains(&plan.at().unwrap()));
            for &at in layout.sites.iter().unique() {
                assert!(
                    chosen
                        <= Layout {
                            at,
                            ..layout.clone()
                        }
                        .repair(&stripe),
                    "{profile} {layout:?} {at}"
                );
            }
        }
    }
}

#[test]
fn the_chosen_site_is_that_of_the_helpers_that_send_most() {
    let (stripe, layout) = (stripe("less k=10 m=4", 8), Layout::dealt(14, 7, 13));
    let plan = stripe.plan(&Request::new([13]).sites(layout.sites.clone()));
    assert!(layout.crossing(&stripe, &plan) <= Layout { at: 5, ..layout }.repair(&stripe));
}

#[test]
fn all_parts_of_a_read_are_rebuilt_at_one_site() {
    let request = Request::new([9]).sites((0..14).map(|shard| shard % 3));
    let read =
        open("long k=10 m=4 sub_chunks=16").read(&mut Cache::new(0), &request, 16384, 675..15298);
    let sites = read
        .unwrap()
        .parts()
        .iter()
        .map(|it| it.plan().at())
        .collect_vec();
    assert_eq!(sites, [Some(1); 3]);
}

#[test]
fn a_code_that_is_not_mds_uses_its_local_groups() {
    let stripe = stripe(
        "rs k=4 m=3 rows=01010000-00000101-01020408 allow_non_mds=yes",
        8,
    );
    let sites = vec![0, 1, 2, 2, 1, 2, 3];
    let layout = Layout {
        sites,
        lost: vec![0],
        away: Vec::new(),
        at: 0,
    };
    assert_eq!(layout.repair(&stripe), 1.0);
}

#[test]
fn the_cache_serves_sites_by_any_numbers() {
    let (stripe, mut cache) = (stripe("rs k=10 m=4", 8), Cache::new(1 << 20));
    for shift in [0, 9, u32::MAX - 7] {
        let layout = Layout::dealt(14, 7, 2);
        let sites = layout.sites.iter().map(|it| 6 - it + shift).collect_vec();
        for request in [
            Request::new([2]).at(4 + shift),
            Request::new([2]).at(NEW + shift % 2),
            Request::new([2]),
        ] {
            let request = request.sites(sites.clone());
            let plan = cache.plan(&stripe.code, &request).unwrap();
            assert_eq!(plan.export(), stripe.plan(&request).export());
        }
    }
    assert_eq!(cache.misses(), 3);
}

#[test]
fn a_site_s_job_takes_stripes_segments_and_checksums() {
    for profile in ["rs k=10 m=4", "long k=10 m=4 sub_chunks=16"] {
        let (context, stripe) = (&mut Context::new(), stripe(profile, 9000));
        let plan = stripe.plan(&Layout::dealt(14, 5, 1).request());
        let (whole, helpers) = (stripe.whole(), plan.helpers(stripe.whole()).unwrap());
        let payloads = stripe.payloads(context, &plan, whole);
        for site in plan.sites(whole).unwrap() {
            let is_ours = |shard| {
                helpers
                    .iter()
                    .any(|it| (it.shard, it.site) == (shard, site.site))
            };
            let halves = stripe
                .shards
                .iter()
                .map(|it| [&it[..77], &it[77..], &it[..]])
                .collect_vec();
            let input = |shard| match is_ours(shard) {
                true => Input::segments(&halves[shard]).whole(),
                false => Input::new(&[]),
            };
            let ours = helpers
                .iter()
                .zip(&payloads)
                .filter(|it| it.0.site == site.site);
            let expected = ours.flat_map(|it| it.1.clone()).collect_vec();
            let (mut payload, mut checksums) = (vec![UNWRITTEN; 2 * expected.len()], [0; 2]);
            let job = Job::new(Task::Site(&plan, site.site), whole)
                .stripes(2)
                .checksum_bytes(1 << 20);
            let output = Output::new(&mut payload).checksums(&mut checksums);
            job.run(context, &(0..14).map(input).collect_vec(), &mut [output])
                .unwrap();
            assert!(payload == expected.repeat(2) && checksums == [crc32c::crc32c(&expected); 2]);
        }
    }
}

#[test]
fn slips_are_refused_by_name() {
    let (context, stripe) = (&mut Context::new(), stripe("rs k=10 m=4", 8));
    let refusal = |request: Request| {
        let error = stripe.code.plan(&request).unwrap_err();
        assert_eq!(
            Cache::new(0).plan(&stripe.code, &request).unwrap_err(),
            error
        );
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
        error.to_string()
    };
    assert!(refusal(Request::new([0]).sites(0..13)).contains("13 entries, but needs 14"));
    assert!(refusal(Request::new([0]).sites([])).contains("sites"));
    assert!(refusal(Request::new([0]).at(1)).contains("not the sites of the shards"));
    assert!(refusal(Request::new([0]).busy([1, 2])).contains("busy"));
    let aligned = stripe
        .code
        .plan(&Request::new([0]).strategy(Strategy::Aligned));
    assert_eq!(aligned.unwrap_err().kind(), ErrorKind::Unrecoverable);

    let (plan, whole) = (
        stripe.plan(&Layout::dealt(14, 4, 0).request()),
        stripe.whole(),
    );
    let (mut payload, shards) = ([UNWRITTEN; 8], &stripe.shards);
    let alone = plan.helper_compute(context, 1, whole, &shards[1], &mut payload);
    assert_eq!(alone, Err(Error::NeedsItsSite { shard: 1, site: 1 }));
    let mut compute = |site, reads: &[Vec<u8>]| {
        plan.site_compute(context, site, whole, reads, &mut payload)
            .unwrap_err()
    };
    assert_eq!(compute(NEW, shards), Error::NotASite { site: NEW });
    assert!(compute(1, &shards[..4]).to_string().contains("needs 14"));
    let mut without = shards.clone();
    without[5].clear();
    assert!(compute(1, &without).to_string().contains("shard 5"));
    assert!(
        compute(0, shards)
            .to_string()
            .contains("the payload of site 0")
    );
    assert_eq!(payload, [UNWRITTEN; 8]);
}

/// An empty shard of a short stripe can lead a payload that holds its neighbours.
#[test]
fn a_cut_payload_of_a_site_is_refused_whatever_its_shard_holds() {
    let stripe = stripe("rs k=10 m=4", 8);
    let plan = stripe.plan(&Layout::dealt(14, 4, 0).request());
    let payloads = stripe.payloads(&mut Context::new(), &plan, stripe.whole());
    let cut = plan
        .helpers(stripe.whole())
        .unwrap()
        .iter()
        .position(|it| it.shard == 1);
    let inputs = payloads
        .iter()
        .enumerate()
        .map(|(index, it)| match Some(index) == cut {
            true => Input::new(&[]).short(),
            false => Input::new(it),
        });
    let job = Job::new(Task::Rebuild(&plan), stripe.whole()).object_bytes(8);
    let outcome = job.run(
        &mut Context::new(),
        &inputs.collect_vec(),
        &mut [Output::new(&mut [0; 8])],
    );
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::BadLength);
}
