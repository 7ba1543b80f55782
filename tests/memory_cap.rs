//! A lack of memory is an error, wherever it strikes. An abort ends the whole test.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use regrow::{Cache, Code, Context, Cost, ErrorKind, Plan, Query, Request, Window};

/// Allocations of at least this size fail one by one. Smaller ones fail under a cap.
const LARGE_BYTES: usize = 4096;

thread_local! {
    // For each thread, because tests run side by side.
    static LIVE: Cell<isize> = const { Cell::new(0) };
    static CAP: Cell<isize> = const { Cell::new(isize::MAX) };
    /// What would have been live but for the first refusal under the cap.
    static REFUSED_AT: Cell<Option<isize>> = const { Cell::new(None) };
    /// How many large allocations come before the one that fails.
    static COUNTDOWN: Cell<Option<usize>> = const { Cell::new(None) };
}

struct Failing;

#[allow(unsafe_code)]
// SAFETY: every block comes from the system's allocator and goes back to it.
unsafe impl GlobalAlloc for Failing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let live = LIVE.get() + layout.size() as isize;
        if live > CAP.get() {
            REFUSED_AT.set(REFUSED_AT.get().or(Some(live)));
            return std::ptr::null_mut();
        }
        if layout.size() >= LARGE_BYTES
            && COUNTDOWN.replace(COUNTDOWN.get().and_then(|left| left.checked_sub(1))) == Some(0)
        {
            return std::ptr::null_mut();
        }
        LIVE.set(live);
        // SAFETY: the caller's layout is passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE.set(LIVE.get() - layout.size() as isize);
        // SAFETY: the block came from `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Failing = Failing;

/// Fails each of the work's large allocations in turn. Then caps its memory, and raises the cap
/// past the allocation that failed until the work fits. Nothing may leak on the way.
fn starve<T>(what: &str, work: impl Fn() -> regrow::Result<T>) -> T {
    let before = LIVE.get();
    let attempt = || work().map(drop).map_err(|error| error.kind());
    let check = |result, at: isize| {
        assert_eq!(result, Err(ErrorKind::NoMemory), "{what} at {at}");
        assert_eq!(LIVE.get(), before, "{what} leaks at {at}");
    };
    for large in 0.. {
        COUNTDOWN.set(Some(large));
        let result = attempt();
        if COUNTDOWN.take().is_some() {
            assert!(large > 0 && result.is_ok(), "{what}: {result:?}");
            break;
        }
        check(result, large as isize);
    }
    let mut room = 0;
    loop {
        CAP.set(before + room);
        let result = attempt();
        CAP.set(isize::MAX);
        let Some(live) = REFUSED_AT.take() else {
            return work().unwrap();
        };
        check(result, room);
        room = (live - before).max(room + room / 8);
    }
}

/// These try many schemes, and the time to starve a call grows with the square of its own.
fn starve_searches(profiles: &[&str]) {
    for profile in profiles {
        let code = Code::new(profile).unwrap();
        let costs = vec![Cost::default(); code.shards()];
        let by_transfer = || Request::new([1]).transfer_only(true);
        for request in [
            Request::new([0, 1]),
            Request::new([1]).sub_chunks(0..1).spare_helper(true),
            by_transfer().unavailable([2]).equal_payloads(true),
            by_transfer().costs(costs, code.sub_chunks()),
        ] {
            starve(&format!("{profile} {request:?}"), || code.plan(&request));
        }
    }
}

#[test]
fn searching_plans_of_layered_codes() {
    starve_searches(&["clay k=6 m=3", "long k=5 m=3 sub_chunks=81", "flex k=6 m=4"]);
}

#[test]
fn searching_plans_of_other_codes() {
    starve_searches(&[
        "less k=6 m=3",
        "diagonal k=4 m=2 sub_chunks=64",
        "shift k=3 m=3 sub_chunks=27 variant=c3",
        "sliding k=2 m=3",
        "sliding-transfer k=6 m=2",
        "rs k=6 m=3",
        "atrahasis k=4 m=2",
        "product-matrix k=4 m=4",
        "rs-extension k=3 m=2",
        "rs-tower k=2 m=2",
    ]);
}

#[test]
fn amending() {
    for profile in [
        "rs k=4 m=3",
        "long k=4 m=3 sub_chunks=9",
        "atrahasis k=4 m=2",
    ] {
        let code = Code::new(profile).unwrap();
        let plan = code.plan(&Request::new([1])).unwrap();
        let request = Request::new([1]).unavailable([2]);
        let amended = starve(profile, || code.amend(&plan, &[0, 3, 4], &request));
        let bytes = amended.export().unwrap();
        starve("import", || Plan::import(&bytes));
    }
}

#[test]
fn sites() {
    for profile in ["rs k=3 m=3", "long k=4 m=3 sub_chunks=9"] {
        let code = Code::new(profile).unwrap();
        let sites = |first: u32| (0..code.shards() as u32).map(move |it| first + it / 2);
        let request = Request::new([1]).sites(sites(0)).at(9);
        let plan = starve(profile, || code.plan(&request));
        let (checked, later) = (
            request.clone().spare_helper(true),
            request.clone().unavailable([0]),
        );
        starve("a check", || code.plan(&checked));
        let bytes = starve("amending", || code.amend(&plan, &[2, 3], &later))
            .export()
            .unwrap();
        starve("import", || Plan::import(&bytes));
        let cache = std::cell::RefCell::new(Cache::new(1 << 20));
        cache.borrow_mut().plan(&code, &request).unwrap();
        let renamed = request.sites(sites(20));
        starve("other numbers", || cache.borrow_mut().plan(&code, &renamed));
    }
}

fn starve_every_call(profile: &str) {
    let code = starve(profile, || Code::new(profile));
    let (k, m, len) = (code.data_shards(), code.parity_shards(), code.sub_chunks());
    let request = Request::new([1]);
    let plan = starve(&format!("{profile} {request:?}"), || code.plan(&request));

    // The first export leaves a hash in the plan, which is no leak.
    plan.export().unwrap();
    let bytes = starve("export", || plan.export());
    starve("import", || Plan::import(&bytes));
    let window = Window::whole(len);
    let helper = starve("helpers", || plan.helpers(window))[0];
    let payload = vec![0; helper.send_bytes as usize];
    let sum = std::cell::RefCell::new(vec![0; plan.sum_bytes(window).unwrap() as usize]);
    starve("sums", || {
        let (plan, sum) = (Plan::import(&bytes)?, &mut *sum.borrow_mut());
        plan.sum_start(window, sum)?;
        plan.sum_add(&mut Context::new(), window, helper.shard, &payload, sum)
    });
    starve("update", || code.update(0, len, 0..len.min(100)));

    let mut have = vec![vec![0; len as usize]; k + m];
    have[1][0] = 1;
    starve("verify", || code.verify(&mut Context::new(), &have));
    have[..m].fill(Vec::new());
    let mut want = vec![Vec::new(); k + m];
    want[0].resize(len as usize, 0);
    let want = std::cell::RefCell::new(want);
    starve("decode", || {
        code.decode(&mut Context::new(), &have, &mut want.borrow_mut())
    });
}

#[test]
fn array_codes() {
    [
        "clay k=6 m=3",
        "long k=5 m=3 sub_chunks=81",
        "long k=4 m=3 variant=transfer radices=3x2x2",
        "flex k=6 m=4",
        "less k=6 m=3",
        "diagonal k=4 m=2 sub_chunks=64",
        "shift k=4 m=3 sub_chunks=81",
        "shift k=3 m=3 sub_chunks=27 variant=c3",
        "sliding k=3 m=4",
        "sliding-transfer k=6 m=2",
    ]
    .into_iter()
    .for_each(starve_every_call);
}

#[test]
fn other_codes() {
    [
        "rs k=6 m=3",
        "rs k=70 m=20",
        "atrahasis k=7 m=3 d=9",
        "product-matrix k=8 m=8",
        "rs-extension k=4 m=4",
        "rs-tower k=2 m=2",
    ]
    .into_iter()
    .for_each(starve_every_call);
}

#[test]
fn degraded_reads() {
    for profile in ["rs k=6 m=3", "long k=4 m=2 sub_chunks=4"] {
        let code = Code::new(profile).unwrap();
        let (request, len) = (Request::new([1]), 4096 * code.sub_chunks());
        let find = |cache: &mut Cache| code.read(cache, &request, len, 5..len - 9);
        let read = starve(profile, || {
            let mut cache = Cache::new(20_000);
            let read = find(&mut cache);
            assert!(cache.memory_bytes() <= cache.limit_bytes());
            read
        });

        let zeros = |(_, helper): (_, regrow::HelperInfo)| vec![0; helper.send_bytes as usize];
        let payloads: Vec<_> = read.helpers().map(zeros).collect();
        let answer = std::cell::RefCell::new([vec![0; read.output_bytes() as usize]]);
        starve("rebuilding a read", || {
            let answer = &mut *answer.borrow_mut();
            answer[0].fill(1);
            let result = read.rebuild(&mut Context::new(), &payloads, answer);
            assert!(
                answer[0]
                    .iter()
                    .all(|&byte| byte == u8::from(result.is_err()))
            );
            result
        });
    }
}

#[test]
fn advice() {
    for query in [
        Query::new(3, 2).shard_bytes(16),
        Query::new(2, 2).shard_bytes(2),
    ] {
        let query = query.patterns(1).all_unbeaten(true);
        assert_eq!(
            Ok(starve("advice", || regrow::recommend(&query))),
            regrow::recommend(&query)
        );
    }
}

#[test]
fn keeping_plans_until_memory_runs_out() {
    let (code, request) = (Code::new("long k=4 m=2").unwrap(), Request::new([1]));
    for room in (0..50).map(|step| 100_000 + 997 * step) {
        let mut plans = Vec::with_capacity(1000);
        CAP.set(LIVE.get() + room);
        let error = loop {
            match code.plan(&request) {
                Ok(plan) => plans.push(plan),
                Err(error) => break error,
            }
        };
        CAP.set(isize::MAX);
        assert!(error.kind() == ErrorKind::NoMemory && !plans.is_empty());
    }
}
