//! Work whose memory depends on its input fails with a status, not an abort, when that is short.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use regrow::{Code, Context, ErrorKind, Plan, Request};

struct Capped;

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);
static CAP: AtomicUsize = AtomicUsize::new(usize::MAX);

#[allow(unsafe_code)]
// SAFETY: every block comes from the system's allocator and goes back to it.
unsafe impl GlobalAlloc for Capped {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let live = LIVE.load(Relaxed) + layout.size();
        if live > CAP.load(Relaxed) {
            return std::ptr::null_mut();
        }
        LIVE.fetch_add(layout.size(), Relaxed);
        PEAK.fetch_max(live, Relaxed);
        // SAFETY: the caller's layout is passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the block came from `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Capped = Capped;

/// Finds the memory that the work takes, and then gives it less. An abort ends the whole test.
fn starve<T>(what: &str, work: impl Fn() -> regrow::Result<T>) -> T {
    PEAK.store(0, Relaxed);
    let before = LIVE.load(Relaxed);
    drop(work().unwrap());
    let needed = PEAK.load(Relaxed) - before;
    for cap in [needed - needed / 50, needed / 2]
        .into_iter()
        .filter(|&cap| cap > 2 << 20)
    {
        CAP.store(before + cap, Relaxed);
        let result = work().map(drop);
        CAP.store(usize::MAX, Relaxed);
        assert_eq!(
            result.map_err(|error| error.kind()),
            Err(ErrorKind::NoMemory),
            "{what}"
        );
    }
    work().unwrap()
}

#[test]
fn too_little_memory_is_an_error() {
    for profile in [
        "clay k=22 m=2",
        "long k=10 m=4 sub_chunks=1024",
        "shift k=10 m=4 sub_chunks=1024",
        "shift k=4 m=4 sub_chunks=256 variant=c3",
        "sliding k=7 m=4",
        "atrahasis k=12 m=4 d=14",
        "product-matrix k=24 m=24",
        "rs-extension k=7 m=4",
        "rs k=128 m=128",
    ] {
        let code = starve(profile, || Code::new(profile));
        let plan = starve("one lost", || code.plan(&Request::new([1])));
        starve("two lost", || code.plan(&Request::new([0, 1])));
        starve("a part", || code.plan(&Request::new([1]).sub_chunks(0..1)));
        let bytes = starve("export", || plan.export());
        starve("import", || Plan::import(&bytes));

        let (m, len) = (code.parity_shards(), code.sub_chunks());
        starve("update", || code.update(0, len, 0..len.min(100)));
        let mut have = vec![vec![0; len as usize]; code.shards()];
        starve("verify", || code.verify(&mut Context::new(), &have));
        have[..m].fill(Vec::new());
        starve("decode", || {
            let mut want = vec![Vec::new(); code.shards()];
            want[0].resize(len as usize, 0);
            code.decode(&mut Context::new(), &have, &mut want)
        });
    }
}
