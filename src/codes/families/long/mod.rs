//! Codes of star matrices: `long`, which is C4' and C4 of Li, Liu and Tang, and our generalisations.
//!
//! A sub-chunk's index has digits, each with a radix from 2 to `m`. A class is a digit and a centre,
//! and its shards have the star matrix of those. A centre equal to the radix makes the matrix
//! diagonal, and its helpers send sums; the `transfer` variant leaves those classes out.
//!
//! A shard on a digit of radix `s` is repaired from `1/s` of each helper. That takes `m/s` equations
//! for each of its sub-chunks, so `m - s` survivors need not help. In the paper every radix is `m`.
//! In `flex` every radix is `d - k + 1`, and the key `radices` gives each digit its own.

mod by_digits;
mod by_losses;

#[cfg(any(test, tools))]
pub(in crate::codes) use by_losses::table_rows;

use crate::base::memory::{Vec, list};
use crate::base::{Error, Result};
use crate::codes::toolkit::array;
use crate::codes::toolkit::powers::{self, Entries, Matrices, Selection};
use crate::codes::toolkit::search::{self, Sequence};
use crate::codes::toolkit::star::{self, Digit, Star};
use crate::codes::toolkit::subsets::binomial;
use crate::codes::{Family, Shape, require_two_parities};
use crate::profile::{Profile, spell_numbers};
use by_digits::ByDigits;
use by_losses::ByLosses;

/// The most decoders that finding corrupt shards may need. A search of every loss keeps the paper's
/// codes below about this many.
const MAX_LOCATING_DECODERS: u64 = 1 << 13;

/// The code but for its eigenvalues.
#[derive(Clone)]
struct Structure {
    /// The most significant first.
    digits: Vec<Digit>,
    /// The place of each class's digit, and its centre: by rising centre, then by rising place.
    classes: Vec<(usize, usize)>,
    transfer: bool,
}

pub(in crate::codes) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    if let Some(radices) = profile.optional_numbers("radices")? {
        return open_mixed(profile, k, m, &radices);
    }
    let (shape, digits) = powers::read_shape(profile, k, m)?;
    let structure = Structure::new(&list![m; digits], read_variant(profile)?);
    check_size(shape)?;
    structure.family(profile, shape, ByLosses::new)
}

pub(in crate::codes) fn open_flex(
    profile: &mut Profile,
    k: usize,
    m: usize,
) -> Result<Box<dyn Family>> {
    let radix = read_flex_helpers(profile, k, m)? - k + 1;
    let transfer = read_variant(profile)?;
    let sub_chunks = match profile.optional_number("sub_chunks")? {
        Some(given) => given,
        None => profile.number("sub_chunks", Some(flex_default(k, m, radix, transfer)?))?,
    };
    let shape = Shape::new(k, m, sub_chunks)?;
    let digits = powers::count_digits(shape, "d-k+1", radix)?;
    open_by_digits(
        profile,
        shape,
        Structure::new(&list![radix; digits], transfer),
    )
}

/// The fewest sub-chunks with which every shard has a class to itself.
fn flex_default(k: usize, m: usize, radix: usize, transfer: bool) -> Result<u64> {
    let enough = (k + m).div_ceil(radix + usize::from(!transfer)) as u32;
    let size = |digits: u32| (radix as u64).saturating_pow(digits);
    let fits = |&digits: &u32| Shape::new(k, m, size(digits)).and_then(check_size).is_ok();
    match (1..=enough).rfind(fits) {
        Some(most) if most < enough => {
            let reason = format!(
                "that default, the least that meets the cut-set bound, makes the code too large; \
                 give a lower power of {radix}, up to {}",
                size(most)
            );
            Err(Error::invalid(
                "sub_chunks",
                format!("{radix}^{enough}"),
                reason,
            ))
        }
        _ => Ok(size(enough)),
    }
}

fn read_flex_helpers(profile: &mut Profile, k: usize, m: usize) -> Result<usize> {
    if m < 3 {
        let other = if m == 2 { "long" } else { "rs" };
        let reason = format!(
            "flex needs m >= 3, to do without a survivor and still save; with m={m} use `{other}`"
        );
        return Err(Error::invalid("m", m, reason));
    }
    let (least, most) = (k as u64 + 1, (k + m - 2) as u64);
    let d = profile.number("d", Some(most))?;
    if !(least..=most).contains(&d) {
        let mut reason = format!("it must be from k+1={least} to k+m-2={most}");
        if d == most + 1 {
            reason += "; the code in which all survivors help is `long`";
        }
        return Err(Error::invalid("d", d, reason));
    }
    Ok(d as usize)
}

fn open_mixed(profile: &mut Profile, k: usize, m: usize, given: &[u64]) -> Result<Box<dyn Family>> {
    require_two_parities(m)?;
    let refusal = |reason: &str| Err(Error::invalid("radices", spell_numbers(given), reason));
    if given.iter().any(|radix| !(2..=m as u64).contains(radix)) {
        return refusal(&format!("each must be from 2 to m={m}"));
    }
    let product = given.iter().copied().fold(1, u64::saturating_mul);
    let shape = Shape::new(k, m, product)?;
    let radices: Vec<usize> = given.iter().map(|&radix| radix as usize).collect();
    let structure = Structure::new(&radices, read_variant(profile)?);
    if structure.only_radix().is_some() {
        let same = structure.profile(k, m);
        return refusal(&format!("they are all equal, and that code is \"{same}\""));
    }
    if !structure.transfer {
        return refusal("it needs variant=transfer");
    }
    let sub_chunks = profile.number("sub_chunks", Some(product))?;
    if sub_chunks != product {
        let reason = format!("it must be the product of the radices, {product}, or be left out");
        return Err(Error::invalid("sub_chunks", sub_chunks, reason));
    }
    open_by_digits(profile, shape, structure)
}

fn open_by_digits(
    profile: &Profile,
    shape: Shape,
    structure: Structure,
) -> Result<Box<dyn Family>> {
    check_size(shape)?;
    // If the suspects are wrong, corrupt shards are found by decoding without each `m / 2` pairs.
    let pairs = shape.shards().div_ceil(2);
    let decoders = binomial(pairs, shape.parity.min(pairs) / 2) as u64;
    let what = "decoders to find corrupt shards, which grow with k and m";
    Error::check_limit(what, decoders, MAX_LOCATING_DECODERS)?;
    structure.family(profile, shape, |structure| {
        ByDigits::new(structure, shape.parity)
    })
}

/// Whether the variant is `transfer`.
fn read_variant(profile: &mut Profile) -> Result<bool> {
    Ok(profile.choice("variant", &[("c4", false), ("transfer", true)])?)
}

fn check_size(shape: Shape) -> Result<()> {
    array::check_size(shape, 2, star::largest_block(shape))
}

impl Structure {
    fn new(radices: &[usize], transfer: bool) -> Self {
        let places = 0..radices.len();
        let digit = |place: usize| Digit {
            weight: radices[place + 1..].iter().product(),
            radix: radices[place],
        };
        let centres = |place: usize| 0..radices[place] + usize::from(!transfer);
        let mut classes: Vec<(usize, usize)> = (places.clone())
            .flat_map(|place| centres(place).map(move |centre| (place, centre)))
            .collect();
        classes.sort_unstable_by_key(|&(place, centre)| (centre, place));
        Self {
            digits: places.map(digit).collect(),
            classes,
            transfer,
        }
    }

    /// The code, with the eigenvalues that a search finds.
    fn family<S: Sequence>(
        self,
        profile: &Profile,
        shape: Shape,
        sequence: impl Fn(Self) -> S,
    ) -> Result<Box<dyn Family>> {
        let (k, m) = (shape.data, shape.parity);
        let eigenvalues =
            search::find_all(profile.is_quick_search, k, m, |_| sequence(self.clone()))?;
        let structure = self;
        Ok(powers::family(
            shape,
            Long {
                structure,
                eigenvalues,
            },
        ))
    }

    fn star<'a>(&self, shard: usize, eigenvalues: &'a [u8]) -> Star<'a> {
        let (place, centre) = self.classes[shard % self.classes.len()];
        Star {
            digit: self.digits[place],
            centre,
            eigenvalues,
        }
    }

    fn radices(&self) -> Vec<usize> {
        self.digits.iter().map(|digit| digit.radix).collect()
    }

    /// The radix of every digit, if they have the same.
    fn only_radix(&self) -> Option<usize> {
        let radix = self.digits[0].radix;
        let is_shared = self.digits.iter().all(|digit| digit.radix == radix);
        is_shared.then_some(radix)
    }

    fn profile(&self, k: usize, m: usize) -> String {
        let sub_chunks = self.digits[0].weight * self.digits[0].radix;
        let (family, keys) = match self.only_radix() {
            Some(radix) if radix == m => ("long", format!("sub_chunks={sub_chunks}")),
            Some(radix) => (
                "flex",
                format!("d={} sub_chunks={sub_chunks}", k + radix - 1),
            ),
            None => (
                "long",
                format!("radices={}", spell_numbers(&self.radices())),
            ),
        };
        let variant = if self.transfer {
            " variant=transfer"
        } else {
            ""
        };
        format!("{family} k={k} m={m} {keys}{variant}")
    }
}

struct Long {
    structure: Structure,
    eigenvalues: Vec<Vec<u8>>,
}

impl Matrices for Long {
    fn row(&self, shard: usize, power: usize, index: usize, entries: Entries) {
        let star = self.structure.star(shard, &self.eigenvalues[shard]);
        star.row(power, index, entries);
    }

    fn selection(&self, shard: usize) -> Selection {
        match self.structure.star(shard, &[]) {
            Star { digit, centre, .. } if centre < digit.radix => Selection::Rows(digit, centre),
            Star { digit, .. } => Selection::Sums(digit),
        }
    }
}
