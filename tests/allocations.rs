//! Warm calls allocate nothing, and a context stays small however long the shards are.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use regrow::{Cache, Code, Context, Cost, Request, Verdict, Window};

thread_local! {
    // For each thread, because tests run side by side.
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    static FREED_BYTES: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: the system's allocator does the work, and the counters allocate nothing.
// The trait's own `realloc` and `alloc_zeroed` call these two methods, so they count too.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        FREED_BYTES.set(FREED_BYTES.get().wrapping_add(layout.size()));
        // SAFETY: the contract is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations(call: impl FnOnce()) -> usize {
    let before = ALLOCATIONS.get();
    call();
    ALLOCATIONS.get() - before
}

fn held_bytes<T>(holder: T) -> usize {
    let before = FREED_BYTES.get();
    drop(holder);
    FREED_BYTES.get().wrapping_sub(before)
}

fn open(profile: &str) -> Code {
    Code::new(profile).unwrap_or_else(|error| panic!("{profile}: {error}"))
}

/// Makes a call twice with a new context, and returns the allocations of the first.
#[track_caller]
fn assert_warm_is_free(code: &Code, mut call: impl FnMut(&mut Context)) -> usize {
    let mut context = Context::new();
    let cold = allocations(|| call(&mut context));
    assert_eq!(allocations(|| call(&mut context)), 0, "{code:?}");
    cold
}

fn check_decoding(code: &Code, shards: &[Vec<u8>]) {
    // Two patterns take turns, so remembering only the latest is not enough.
    let mut losses = [0, code.data_shards()].map(|lost| {
        let mut have: Vec<&[u8]> = shards.iter().map(Vec::as_slice).collect();
        let mut want = vec![Vec::new(); shards.len()];
        (have[lost], want[lost]) = (&[], vec![0; shards[lost].len()]);
        (lost, have, want)
    });
    let cold = assert_warm_is_free(code, |context| {
        for (lost, have, want) in &mut losses {
            want[*lost].fill(0);
            code.decode(context, have, want).unwrap();
            assert!(want[*lost] == shards[*lost], "{code:?}");
        }
    });
    assert!(cold > 0, "the counter missed the solving of {code:?}");
}

fn check_repair(code: &Code, shards: &[Vec<u8>], request: &Request) {
    let plan = code.plan(request).unwrap();
    let window = Window::whole(shards[0].len() as u64);
    let helpers = plan.helpers(window).unwrap();
    let mut payloads = Vec::new();
    for helper in &helpers {
        let mut read = Vec::new();
        for range in plan.ranges(helper.shard, window).unwrap() {
            read.extend(&shards[helper.shard][range.start as usize..range.end as usize]);
        }
        let mut payload = vec![0; helper.send_bytes as usize];
        assert_warm_is_free(code, |context| {
            plan.helper_compute(context, helper.shard, window, &read, &mut payload)
                .unwrap();
        });
        let (shard, mut direct) = (helper.shard, vec![0; payload.len()]);
        assert_warm_is_free(code, |context| {
            plan.payload(context, shard, window, &shards[shard], &mut direct)
                .unwrap();
        });
        assert!(direct == payload, "{code:?}");
        payloads.push(payload);
    }

    let expected = &shards[plan.lost()[0]];
    let mut rebuilt = [vec![0; expected.len()]];
    assert_warm_is_free(code, |context| {
        plan.rebuild(context, window, &payloads, &mut rebuilt)
            .unwrap();
    });
    assert!(rebuilt[0] == *expected, "{code:?}");

    rebuilt[0].fill(0);
    let mut sum = vec![0; plan.sum_bytes(window).unwrap() as usize];
    assert_warm_is_free(code, |context| {
        plan.sum_start(window, &mut sum).unwrap();
        for (helper, payload) in helpers.iter().zip(&payloads) {
            plan.sum_add(context, window, helper.shard, payload, &mut sum)
                .unwrap();
        }
        plan.sum_finish(window, &sum, &mut rebuilt).unwrap();
    });
    assert!(rebuilt[0] == *expected, "{code:?}");
}

fn check_read(code: &Code, shards: &[Vec<u8>], request: &Request) {
    let (len, mut cache) = (shards[0].len(), Cache::new(u64::MAX));
    let mut find = || code.read(&mut cache, request, len as u64, 900..len as u64 - 1);
    let read = find().unwrap();
    assert_eq!(allocations(|| drop(find().unwrap())), 0, "{code:?}");

    let mut payloads = Vec::new();
    for (part, helper) in read.helpers() {
        let (plan, window, shard) = (part.plan(), part.window(), helper.shard);
        let mut payload = vec![0; helper.send_bytes as usize];
        plan.payload(
            &mut Context::new(),
            shard,
            window,
            &shards[shard],
            &mut payload,
        )
        .unwrap();
        payloads.push(payload);
    }
    let mut answer = [vec![0; len - 901]];
    assert_warm_is_free(code, |context| {
        read.rebuild(context, &payloads, &mut answer).unwrap();
    });
    assert!(answer[0] == shards[0][900..len - 1], "{code:?}");
}

#[test]
fn a_cache_holds_what_it_says_and_no_more_than_its_limit() {
    for profile in [
        "rs k=6 m=3",
        "clay k=4 m=2",
        "long k=4 m=2 sub_chunks=8",
        "atrahasis k=4 m=2",
        "rs-tower k=2 m=2",
    ] {
        let code = open(profile);
        let (len, costs) = (
            code.sub_chunks() * 100,
            vec![Cost::default(); code.shards()],
        );
        for limit in [30_000, u64::MAX] {
            let mut cache = Cache::new(limit);
            for request in [
                Request::new([0]),
                Request::new([1, 2]),
                Request::new([1]).spare_helper(true).transfer_only(true),
                Request::new([2]).costs(costs.clone(), len),
            ] {
                code.read(&mut cache, &request, len, 30..len.min(200))
                    .unwrap();
            }
            let said = cache.memory_bytes();
            let held = held_bytes(cache) as u64;
            assert!(held <= said && said <= limit, "{profile}: {held}, {said}");
            assert!(said <= 2 * held, "{profile}: {held}, {said}");
        }
    }
}

#[test]
fn warm_calls_allocate_nothing() {
    let mut rng = fastrand::Rng::with_seed(1);
    for profile in [
        "rs k=10 m=4",
        "long k=10 m=4 sub_chunks=16",
        "diagonal k=4 m=2 sub_chunks=8",
        "shift k=3 m=2 sub_chunks=16",
        "sliding k=3 m=3 base=2 digits=1",
        "sliding-transfer k=5 m=3",
        "product-matrix k=3 m=3 d=4",
        "atrahasis k=4 m=2",
        "rs-extension k=3 m=2",
        "rs-tower k=2 m=2",
        "clay k=4 m=2",
        "less k=10 m=4",
    ] {
        let code = open(profile);
        // An odd width reaches the executor's handling of a short last block.
        let mut shards = vec![vec![0; 1237 * code.sub_chunks() as usize]; code.shards()];
        let (data, parity) = shards.split_at_mut(code.data_shards());
        data.iter_mut().for_each(|shard| rng.fill(shard));
        assert_warm_is_free(&code, |context| code.encode(context, data, parity).unwrap());
        assert_warm_is_free(&code, |context| {
            let verdict = code.verify(context, &shards).unwrap();
            assert!(matches!(verdict, Verdict::Consistent), "{code:?}");
        });
        check_decoding(&code, &shards);
        check_repair(&code, &shards, &Request::new([0]));
        check_repair(&code, &shards, &Request::new([0]).transfer_only(true));
        check_repair(&code, &shards, &Request::new([0]).read_alignment(64));
        check_read(&code, &shards, &Request::new([0]).read_alignment(64));
    }
}

/// What a context holds once it has encoded, and rebuilt a shard with each kind of plan.
fn scratch_bytes(code: &Code, about_shard_bytes: usize) -> usize {
    let shard_bytes = about_shard_bytes.next_multiple_of(code.sub_chunks() as usize);
    let mut context = Context::new();
    // Scratch does not depend on the bytes, so one buffer stands for every input.
    let input = vec![1; shard_bytes];
    let mut outputs = vec![input.clone(); code.parity_shards()];
    code.encode(
        &mut context,
        &vec![&input; code.data_shards()],
        &mut outputs,
    )
    .unwrap();
    let window = Window::whole(shard_bytes as u64);
    for transfer_only in [false, true] {
        let request = Request::new([0]).transfer_only(transfer_only);
        let plan = code.plan(&request).unwrap();
        let payloads: Vec<_> = (plan.helpers(window).unwrap().iter())
            .map(|helper| &input[..helper.send_bytes as usize])
            .collect();
        plan.rebuild(&mut context, window, &payloads, &mut outputs[..1])
            .unwrap();
    }
    held_bytes(context)
}

#[test]
fn scratch_is_small_and_does_not_grow_with_the_shards() {
    let mut profiles = vec![
        "clay k=10 m=4".to_owned(),
        "atrahasis k=10 m=4 d=12".to_owned(),
    ];
    for (k, m, long_sub_chunks) in [(4, 2, 8), (6, 3, 27), (10, 4, 64), (16, 4, 64)] {
        profiles.push(format!("rs k={k} m={m}"));
        profiles.push(format!("less k={k} m={m}"));
        profiles.push(format!("long k={k} m={m} sub_chunks={long_sub_chunks}"));
    }
    for profile in profiles {
        let code = open(&profile);
        let [short, long] = [1 << 20, 8 << 20].map(|bytes| scratch_bytes(&code, bytes));
        println!("{profile}: {short} bytes at 1 MiB, {long} at 8 MiB");
        assert!(short > 0 && short < 4 << 20, "{profile}: {short} bytes");
        assert!(long <= short, "{profile}: {short} bytes grew to {long}");
    }
}
