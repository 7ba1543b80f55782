//! Every case under criterion, which keeps baselines for comparing two versions of regrow.

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use regrow_peers::isal::Isal;
use regrow_peers::speed::{Arena, CASES, Contest};
use std::time::Duration;

fn cases(criterion: &mut Criterion) {
    let isal = Isal::recent().expect("the peer loads");
    let mut arena = Arena::default();
    for case in CASES {
        let contest = Contest::new(case, &isal).expect("the case is valid");
        let mut group = criterion.benchmark_group(case.to_string());
        group.sampling_mode(SamplingMode::Flat);
        group.throughput(Throughput::BytesDecimal(contest.credited_bytes as u64));
        for job in [&contest.regrow, &contest.peer] {
            arena.verify(job).expect("the call gives the right bytes");
            group.bench_function(job.name, |bencher| {
                bencher.iter_custom(|calls| {
                    arena
                        .time(job, case.cache, calls)
                        .expect("the call succeeds")
                });
            });
        }
        group.finish();
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .sample_size(30);
    targets = cases
}
criterion_main!(benches);
