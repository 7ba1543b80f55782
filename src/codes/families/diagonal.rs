//! Ye and Barg's first array code, and Li, Liu and Tang's C1 and C5, which stretch it.
//!
//! Every matrix is diagonal: class `c` multiplies a sub-chunk by the eigenvalue that digit `c` of
//! its index selects. Each index is thus a Reed-Solomon word of its own, and the code is MDS exactly
//! if no two shards ever have the same eigenvalue at one index.

use crate::base::Result;
use crate::base::memory::Vec;
use crate::codes::toolkit::array;
use crate::codes::toolkit::powers::{self, Entries, Matrices, Selection};
use crate::codes::toolkit::star::Digit;
use crate::codes::{Family, not_shown_mds};
use crate::field::gf256;
use crate::profile::Profile;

/// Each shard's digit and eigenvalues.
pub(in crate::codes) struct Diagonal(pub Vec<(Digit, Vec<u8>)>);

impl Matrices for Diagonal {
    fn row(&self, shard: usize, power: usize, index: usize, entries: Entries) {
        let (digit, eigenvalues) = &self.0[shard];
        entries(index, gf256::pow(eigenvalues[digit.of(index)], power));
    }

    fn selection(&self, shard: usize) -> Selection {
        Selection::Sums(self.0[shard].0)
    }
}

pub(in crate::codes) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    let (shape, classes) = powers::read_shape(profile, k, m)?;
    let c1 = profile.choice("variant", &[("c5", false), ("c1", true)])?;
    array::check_size(shape, 1, m)?;
    let eigenvalue = |shard: usize, value: usize| {
        let (round, copy, class) = (shard / (m * classes), shard / classes % m, shard % classes);
        gf256::exp(match (c1, 255usize.is_multiple_of(m)) {
            // The paper's Theorems 15 and 4. The second needs an m-th root of unity.
            (false, _) => (round * classes + class) * m + (value + copy) % m,
            (true, true) => 255 / m * (value + copy) + round * classes + class,
            (true, false) => m * shard + value,
        })
    };
    let of_shard = |shard| (0..m).map(|value| eigenvalue(shard, value)).collect();
    let eigenvalues: Vec<Vec<u8>> = (0..k + m).map(of_shard).collect();
    let clash = |a: usize, b: usize| {
        let (ours, theirs) = (&eigenvalues[a], &eigenvalues[b]);
        if a % classes == b % classes {
            ours.iter().zip(theirs).any(|(x, y)| x == y)
        } else {
            ours.iter().any(|x| theirs.contains(x))
        }
    };
    if let Some(shards) = (0..k + m).find(|&shard| (0..shard).any(|other| clash(other, shard))) {
        let (variant, sub_chunks) = (if c1 { "c1" } else { "c5" }, shape.sub_chunks);
        let nearest = (shards > m).then(|| {
            format!(
                "diagonal k={} m={m} sub_chunks={sub_chunks} variant={variant}",
                shards - m
            )
        });
        return Err(not_shown_mds(
            k,
            m,
            "GF(256) has too few eigenvalues for it",
            nearest,
        ));
    }
    let digits = (0..classes)
        .cycle()
        .map(|class| Digit::new(m, class, classes));
    let matrices = Diagonal(digits.zip(eigenvalues).collect());
    Ok(powers::family(shape, matrices))
}
