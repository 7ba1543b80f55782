//! Prints the outcomes of calls that reach a bound on work. CI compares a build that unwinds with
//! one that aborts.

use regrow::{Code, Cost, Request, Strategy};

fn plan(profile: &str, request: Request) {
    let plan = Code::new(profile).and_then(|code| code.plan(&request));
    let outcome = plan.map(|plan| (plan.id(), plan.strategy()));
    println!("{profile}: {outcome:?}");
}

fn main() {
    // The walk over sets of helpers is cut short. In full, some would take years.
    let costs = |shards: u32| {
        (0..shards).map(|shard| Cost {
            per_byte_sent: f64::from(1 + shard * 7 % 5),
            ..Cost::default()
        })
    };
    plan("rs k=20 m=20", Request::new([3]).costs(costs(40), 4096));
    plan("less k=10 m=4", Request::new([1, 7]).equal_payloads(true));
    let long = "long k=10 m=4 sub_chunks=16";
    plan(
        long,
        Request::new([2]).unavailable([9]).equal_payloads(true),
    );
    plan(long, Request::new([2]).sub_chunks(3..5));
    plan(long, Request::new([2, 5]).costs(costs(14), 4096));

    // The only repair that is allowed is too much work.
    let request = Request::new([0, 1]).strategy(Strategy::Regenerating);
    plan("diagonal k=3 m=40", request);
}
