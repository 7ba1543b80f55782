//! The wrong symbols of a Reed-Solomon word, from its syndromes `S_t = sum of x_j^t e_j`.

use crate::base::memory::{Vec, list};
use crate::field::gf256;

/// A product of fields of characteristic 2, with a point for each position of a word. The sum of any
/// two points has an inverse.
pub(in crate::codes) trait Ring {
    type Element: Clone + PartialEq;

    fn zero(&self) -> Self::Element;

    fn one(&self) -> Self::Element;

    /// `sum += a * b`.
    fn add_product(&self, sum: &mut Self::Element, a: &Self::Element, b: &Self::Element);

    /// `sum += x_position * a`.
    fn add_times_point(&self, sum: &mut Self::Element, position: usize, a: &Self::Element);

    fn product(&self, a: &Self::Element, b: &Self::Element) -> Self::Element {
        let mut product = self.zero();
        self.add_product(&mut product, a, b);
        product
    }

    /// Turns syndromes into one fewer, in which `position` has no part.
    fn erase(&self, syndromes: &mut Vec<Self::Element>, position: usize) {
        for power in (1..syndromes.len()).rev() {
            let (lower, higher) = syndromes.split_at_mut(power);
            self.add_times_point(&mut higher[0], position, &lower[power - 1]);
        }
        syndromes.remove(0);
    }
}

/// GF(256).
pub(in crate::codes) struct Points<'a>(pub &'a [u8]);

impl Ring for Points<'_> {
    type Element = u8;

    fn zero(&self) -> u8 {
        0
    }

    fn one(&self) -> u8 {
        1
    }

    fn add_product(&self, sum: &mut u8, a: &u8, b: &u8) {
        *sum ^= gf256::mul(*a, *b);
    }

    fn add_times_point(&self, sum: &mut u8, position: usize, a: &u8) {
        *sum ^= gf256::mul(self.0[position], *a);
    }
}

/// The first `count` syndromes of a word, given as each position's point and weighted symbol.
pub(in crate::codes) fn power_sums(count: usize, word: impl Iterator<Item = (u8, u8)>) -> Vec<u8> {
    let mut sums = list![0; count];
    for (point, mut term) in word {
        for sum in &mut sums {
            *sum ^= term;
            term = gf256::mul(term, point);
        }
    }
    sums
}

/// The wrong positions, if they are at most half as many as the syndromes. If there are more, the
/// result is `None` or arbitrary.
///
/// This is Berlekamp and Massey's algorithm without division. In a ring of several fields it gives
/// the positions that are wrong in one of them, which is at least one position if any is wrong:
/// wherever the fields would part ways, a product with the value in question sets the locator to
/// zero in those where that value is zero.
pub(in crate::codes) fn solve<R: Ring>(
    ring: &R,
    syndromes: &[R::Element],
    positions: &[usize],
) -> Option<Vec<usize>> {
    let zero = ring.zero();
    // Coefficients, the highest first.
    let (mut locator, mut earlier) = (list![ring.one()], list![ring.one()]);
    let (mut earlier_miss, mut gap) = (ring.one(), 0);
    for step in 0..syndromes.len() {
        gap += 1;
        let mut miss = ring.zero();
        for (coefficient, syndrome) in locator.iter().zip(syndromes[..=step].iter().rev()) {
            ring.add_product(&mut miss, coefficient, syndrome);
        }
        if miss == zero {
            continue;
        }
        let times = |polynomial: &[R::Element], factor: &R::Element| -> Vec<R::Element> {
            polynomial.iter().map(|c| ring.product(c, factor)).collect()
        };
        let (degree, mut next) = (locator.len() - 1, times(&locator, &earlier_miss));
        next.resize(degree.max(step + 1 - degree) + 1, ring.zero());
        if 2 * (next.len() - 1) > syndromes.len() {
            return None;
        }
        for (sum, coefficient) in next[gap..].iter_mut().zip(&earlier) {
            ring.add_product(sum, coefficient, &miss);
        }
        if next.len() > locator.len() {
            next = times(&next, &miss);
            (earlier, earlier_miss, gap) = (locator, miss, 0);
        }
        locator = next;
    }
    let (mut roots, mut kept) = (Vec::new(), locator[0].clone());
    for &position in positions {
        if roots.len() + 1 == locator.len() {
            break;
        }
        let value = locator.iter().fold(ring.zero(), |value, coefficient| {
            let mut next = coefficient.clone();
            ring.add_times_point(&mut next, position, &value);
            next
        });
        match ring.product(&value, &kept) {
            value if value == zero => roots.push(position),
            value => kept = value,
        }
    }
    (roots.len() + 1 == locator.len()).then_some(roots)
}
