//! The rows of `limits.txt`, which `tools/` writes, their checks, and those of each family's judge.

use std::cell::RefCell;

use super::*;
use crate::codes;

/// A sequence, and the least and the most shards that a profile can ask of it.
pub(crate) struct Asked {
    pub sequence: Box<dyn Sequence>,
    least: usize,
    most: usize,
}

thread_local! {
    /// While this is `Some`, opening a code only notes here what it would search for.
    static NOTED: RefCell<Option<Vec<Asked>>> = const { RefCell::new(None) };
}

/// Says whether the search is only to be noted.
pub(super) fn note(sequence: impl Sequence + 'static, shards: usize) -> bool {
    NOTED.with_borrow_mut(|noted| {
        let Some(noted) = noted else {
            return false;
        };
        match noted.last_mut() {
            Some(last) if last.sequence.name() == sequence.name() => last.most = shards,
            _ => noted.push(Asked {
                sequence: Box::new(sequence),
                least: shards,
                most: shards,
            }),
        }
        true
    })
}

/// The searches behind these profiles. Those of one sequence must be adjacent, the shortest first.
pub(crate) fn asked(profiles: impl IntoIterator<Item = String>) -> Vec<Asked> {
    NOTED.set(Some(Vec::new()));
    profiles
        .into_iter()
        .for_each(|text| drop(codes::open(&text)));
    NOTED.take().unwrap()
}

/// The profiles of every sequence whose codes have `m` parity shards, or for `atrahasis` at least
/// `m`. Those of `less` are too many to list, and its judge is quick enough.
pub(crate) fn profiles(m: usize) -> Vec<String> {
    let sizes = (1..=16).filter_map(|digits| m.checked_pow(digits).filter(|&size| size <= 1 << 16));
    let families = ["long", "long variant=transfer", "shift variant=c3"];
    let sized = itertools::iproduct!(sizes, families);
    let bases = (2..=m).filter(|&base| base.pow(m.ilog(base)) == m);
    let kinds = (bases.map(|base| format!("sliding-transfer base={base}")))
        .chain(sized.map(|(size, family)| format!("{family} sub_chunks={size}")));
    let lengths = itertools::iproduct!(kinds, 1..=256 - m);
    let atrahasis = itertools::iproduct!(m + 2..=(6 * m).min(100), m..=156)
        .map(|(k, parity)| format!("atrahasis k={k} m={parity} d={}", k + m - 1));
    (lengths.map(|(kind, k)| format!("{kind} k={k} m={m}")))
        .chain(atrahasis)
        .collect()
}

/// The most shards for which [`search`] succeeds, or some number below `least` if it is that few.
/// One pass tells, as a search differs from a longer one only in how far it looks ahead.
pub(crate) fn longest(asked: &Asked, mut budget: Budget) -> usize {
    let sequence = &*asked.sequence;
    let (attempts, ended) = recorded(&sequence.name());
    let mut chosen = replay(sequence, &attempts);
    let (mut most, mut work_per_condition) = (asked.most, LEAST_WORK);
    while !ended && chosen.len() < most {
        let done = chosen.len();
        while most > done && !budget.reaches(sequence, done, most, work_per_condition) {
            most -= 1;
        }
        if most <= done || most < asked.least {
            break;
        }
        match step(sequence, &mut chosen, &mut budget) {
            Some(work) => work_per_condition = work,
            None => break,
        }
    }
    chosen.len()
}

#[test]
fn a_limit_is_where_searches_begin_to_fail() {
    let mut refusals = 0;
    for asked in asked(profiles(5)).iter().step_by(3) {
        let budget = || Budget(OPEN_WORK >> 10);
        let limit = longest(asked, budget());
        for shards in (limit.max(asked.least)..=asked.most).take(2) {
            let found = search(&*asked.sequence, shards, budget()).len() == shards;
            assert_eq!(found, shards <= limit, "{}", asked.sequence.name());
            refusals += usize::from(!found);
        }
    }
    assert!(refusals > 10);
}

#[test]
fn no_limit_cuts_a_row_of_coefficients_short() {
    for line in LIMITS.lines() {
        let name = line.split_once(':').unwrap().0;
        assert!(limit(name).unwrap() >= recorded(name).0.len(), "{line}");
    }
}

/// Which profiles are accepted depends on both the verdicts and the charges.
#[test]
fn judges_give_the_verdicts_and_charges_of_the_plain_conditions() {
    let profiles = [
        "less k=10 m=6",
        "less k=40 m=4 sub_chunks=2",
        "less k=60 m=3",
        "less k=8 m=7 sub_chunks=4",
        "less k=3 m=20 sub_chunks=5",
        "long k=140 m=2 sub_chunks=2",
        "long k=140 m=2 sub_chunks=8 variant=transfer",
        "long k=90 m=3 sub_chunks=3",
        "long k=90 m=3 sub_chunks=9",
        "long k=30 m=4 sub_chunks=4 variant=transfer",
        "long k=30 m=4 sub_chunks=16",
        "long k=30 m=4 sub_chunks=64",
        "long k=12 m=5 sub_chunks=25",
        "long k=12 m=6 sub_chunks=6",
        "long k=12 m=6 sub_chunks=36 variant=transfer",
        "atrahasis k=5 m=9 d=6",
        "atrahasis k=6 m=7 d=8",
        "atrahasis k=11 m=4 d=12",
        "atrahasis k=13 m=6 d=16",
    ];
    let all = asked(profiles.map(String::from));
    assert_eq!(all.len(), profiles.len());
    let mut rejected = 0;
    for Asked { sequence, most, .. } in all {
        let (mut chosen, mut plain, mut quick) = (Vec::new(), Budget(1 << 23), Budget(1 << 23));
        while chosen.len() < most && !plain.is_spent() {
            let mut judge = sequence.judge();
            for attempt in 0.. {
                chosen.push(candidate(&*sequence, &chosen, attempt).unwrap());
                let verdict = sequence.accepts(&chosen, &mut plain);
                assert_eq!(
                    (judge(&chosen, &mut quick), quick.0),
                    (verdict, plain.0),
                    "{}: {chosen:?}",
                    sequence.name()
                );
                if verdict || plain.is_spent() {
                    break;
                }
                chosen.pop();
                rejected += 1;
            }
        }
    }
    assert!(rejected > 1000);
}
