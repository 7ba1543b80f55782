//! The check that nothing a call writes overlaps anything else that it names.

use super::failure::{Name, Result};
use super::pointer::{self, Addresses};
use crate::base::memory::{Vec, guarded};

/// Some memory that a call names.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    name: Name,
    span: Addresses,
    /// If it is set, only the first `used` bytes of every `stride` are the call's.
    stride: usize,
    used: usize,
}

/// Room for those that a job writes, which a context keeps: there may be millions.
pub(super) type Stretches = Vec<Stretch>;

impl Stretch {
    #[inline]
    pub(super) fn new(name: impl Into<Name>, span: Addresses) -> Self {
        Self {
            name: name.into(),
            span,
            stride: 0,
            used: 0,
        }
    }

    pub(super) fn strided(self, stride: u64, used: u64) -> Self {
        Self {
            stride: stride as usize,
            used: used as usize,
            ..self
        }
    }

    fn keep_apart(&self, other: &Self) -> Result<()> {
        if self.stride > 0 && self.stride == other.stride {
            let (first, second) = if self.span.start <= other.span.start {
                (self, other)
            } else {
                (other, self)
            };
            let phase = (second.span.start - first.span.start) % self.stride;
            if phase >= first.used && self.stride - phase >= second.used {
                return Ok(());
            }
        }
        pointer::apart((self.name, self.span), (other.name, other.span))
    }
}

/// Puts those of some stretches that have bytes in a context's room.
pub(super) fn collect(
    room: &mut Stretches,
    stretches: impl Iterator<Item = Stretch> + Clone,
) -> Result<&mut [Stretch]> {
    let stretches = stretches.filter(|stretch| stretch.span.bytes > 0);
    let count = stretches.clone().count();
    if let Some(filler) = stretches.clone().next().filter(|_| count > room.len()) {
        guarded(|| {
            room.renew(count, filler);
            Ok(())
        })?;
    }
    (stretches.enumerate()).for_each(|(index, stretch)| room[index] = stretch);
    Ok(&mut room[..count])
}

/// All that a call writes, known not to overlap.
pub(super) struct Written<'a> {
    /// These may lie in each other's gaps, but are few.
    strided: &'a [Stretch],
    /// By address. They are apart, so their ends are in order too.
    plain: &'a [Stretch],
    /// From the first byte of any to the last. Most inputs lie outside, and need no search.
    hull: Addresses,
}

impl<'a> Written<'a> {
    /// No stretch may be empty.
    #[inline(always)]
    pub(super) fn new(all: &'a mut [Stretch]) -> Result<Self> {
        if let [
            Stretch {
                span, stride: 0, ..
            },
        ] = *all
        {
            return Ok(Self {
                strided: &[],
                plain: all,
                hull: span,
            });
        }
        all.sort_unstable_by_key(|stretch| (stretch.stride == 0, stretch.span.start));
        let (strided, plain) = all.split_at(all.partition_point(|stretch| stretch.stride > 0));
        let start = all.iter().map(|it| it.span.start).min().unwrap_or(0);
        let bytes = all
            .iter()
            .map(|it| it.span.end() - start)
            .max()
            .unwrap_or(0);
        let hull = Addresses { start, bytes };
        for pair in plain.windows(2) {
            pair[0].keep_apart(&pair[1])?;
        }
        for (index, stretch) in strided.iter().enumerate() {
            let strided = &strided[..index];
            Self {
                strided,
                plain,
                hull,
            }
            .search(stretch)?;
        }
        Ok(Self {
            strided,
            plain,
            hull,
        })
    }

    /// Refuses something that the call reads, if it also writes there.
    #[inline(always)]
    pub(super) fn keep_from(&self, read: Stretch) -> Result<()> {
        match read.span.overlaps(self.hull) {
            true => self.search(&{ read }),
            false => Ok(()),
        }
    }

    fn search(&self, stretch: &Stretch) -> Result<()> {
        let next = (self.plain).partition_point(|written| written.span.end() <= stretch.span.start);
        let mut suspects = self.strided.iter().chain(self.plain.get(next));
        suspects.try_for_each(|written| written.keep_apart(stretch))
    }
}
