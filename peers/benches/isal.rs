//! Every case under criterion, which keeps baselines for comparing two versions of regrow.

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use regrow_peers::isal::Isal;
use regrow_peers::speed::{Arena, Contest, cases};
use std::time::Duration;

fn every_case(criterion: &mut Criterion) {
    let isal = Isal::recent().expect("the peer loads");
    let mut arena = Arena::default();
    for case in cases()
        .into_iter()
        .filter(|case| case.runs_here() && case.has_peer())
    {
        let mut group = criterion.benchmark_group(case.to_string());
        group.sampling_mode(SamplingMode::Flat);
        for (index, name) in ["regrow", "peer"].into_iter().enumerate() {
            // Made on first use, so that a filter skips the cost of the other cases.
            let mut ready = None;
            group.bench_function(name, |bencher| {
                let side = ready.get_or_insert_with(|| {
                    let Contest { regrow, peer } =
                        Contest::new(&case, &isal).expect("the case is valid");
                    let side = if index == 0 { regrow } else { peer };
                    side.verify(&mut arena)
                        .expect("the call gives the right bytes");
                    side
                });
                bencher
                    .iter_custom(|calls| side.time(&mut arena, calls).expect("the call succeeds"));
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
    targets = every_case
}
criterion_main!(benches);
