//! Counting and walking the sets of shards of one size.

use crate::base::memory::Vec;

/// The number of sets of `size` out of `n`, or `usize::MAX` if it comes near that.
pub(in crate::codes) fn binomial(n: usize, size: usize) -> usize {
    let step = |count: usize, i: usize| Some(count.checked_mul(n - i)? / (i + 1));
    n.checked_sub(size).map_or(0, |rest| {
        (0..size.min(rest)).try_fold(1, step).unwrap_or(usize::MAX)
    })
}

/// Whether `test` holds for some ascending `size` numbers below `n`. Goes in lexicographic order.
pub(crate) fn any_subset(n: usize, size: usize, mut test: impl FnMut(&[usize]) -> bool) -> bool {
    if size > n {
        return false;
    }
    let mut subset: Vec<usize> = (0..size).collect();
    loop {
        if test(&subset) {
            return true;
        }
        let Some(at) = (0..size).rfind(|&at| subset[at] < n - size + at) else {
            return false;
        };
        let first = subset[at] + 1;
        subset[at..]
            .iter_mut()
            .zip(first..)
            .for_each(|(member, value)| *member = value);
    }
}

/// Whether `test` holds for every `size` of the first `shards` shards that include the last.
/// If there are fewer shards than that, it is asked about all of them.
pub(in crate::codes) fn all_with_last(
    shards: usize,
    size: usize,
    mut test: impl FnMut(&[usize]) -> bool,
) -> bool {
    let mut subset = Vec::new();
    !any_subset(shards - 1, size.min(shards) - 1, |others| {
        subset.clear();
        subset.extend(others.iter().copied().chain([shards - 1]));
        !test(&subset)
    })
}

/// For each set of [`all_with_last`], what can be worked out without the last shard. A search tries
/// many candidates for that shard, and most fail early, so a set is prepared when it is first reached.
pub(in crate::codes) struct Prepared<T>(Vec<T>);

impl<T> Prepared<T> {
    pub(in crate::codes) fn new() -> Self {
        Self(Vec::new())
    }

    /// Whether `test` holds for what `prepare` makes of the earlier shards of each set. There must
    /// be at least `size` shards, and the same number each time.
    pub(in crate::codes) fn all<S>(
        &mut self,
        (shards, size): (usize, usize),
        state: &mut S,
        prepare: impl Fn(&mut S, &[usize]) -> T,
        mut test: impl FnMut(&mut S, &T) -> bool,
    ) -> bool {
        if !self.0.iter().all(|item| test(state, item)) {
            return false;
        }
        let mut known = self.0.len();
        !any_subset(shards - 1, size - 1, |others| {
            if known > 0 {
                known -= 1;
                return false;
            }
            let item = prepare(state, others);
            let holds = test(state, &item);
            self.0.push(item);
            !holds
        })
    }
}

#[test]
fn a_binomial_counts_the_sets_or_saturates() {
    let counts =
        [(14, 4), (256, 254), (5, 0), (3, 4), (256, 128)].map(|(n, size)| binomial(n, size));
    assert_eq!(counts, [1001, 32_640, 1, 0, usize::MAX]);
}
