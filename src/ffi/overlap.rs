//! The check that nothing a job writes overlaps anything else that it names.

use super::failure::{Name, Result};
use super::pointer::{self, Span};
use crate::base::memory::{Vec, guarded};

/// Some memory that a job names.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    name: Name,
    span: Span,
    /// If it is set, only the first `used` bytes of every `stride` are the job's.
    stride: usize,
    used: usize,
    is_written: bool,
}

/// Those that are written, by address. A context keeps the room.
pub(super) type Stretches = Vec<Stretch>;

impl Stretch {
    #[inline]
    pub(super) fn new(name: Name, span: Span, is_written: bool) -> Self {
        Self {
            name,
            span,
            stride: 0,
            used: 0,
            is_written,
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

/// `list` passes every stretch to its argument, and does the same each time.
pub(super) fn check(written: &mut Stretches, list: impl Fn(&mut dyn FnMut(Stretch))) -> Result<()> {
    let is_written = |stretch: &Stretch| stretch.is_written && stretch.span.bytes > 0;
    let mut count = 0;
    list(&mut |stretch| count += usize::from(is_written(&stretch)));
    if count > written.len() {
        guarded(|| {
            written.renew(
                count,
                Stretch::new("".into(), Span::new(std::ptr::null(), 0), true),
            );
            Ok(())
        })?;
    }
    let written = &mut written[..count];
    let mut places = written.iter_mut();
    list(&mut |stretch| {
        if is_written(&stretch)
            && let Some(place) = places.next()
        {
            *place = stretch;
        }
    });
    // Strided ones may lie within each other, but are few. The rest do not, so their ends are in order too.
    written.sort_unstable_by_key(|stretch| (stretch.stride == 0, stretch.span.start));
    let (strided, plain) = written.split_at(written.partition_point(|stretch| stretch.stride > 0));
    plain
        .windows(2)
        .try_for_each(|pair| pair[0].keep_apart(&pair[1]))?;
    let clear_of = |strided: &[Stretch], stretch: &Stretch| {
        strided
            .iter()
            .try_for_each(|written| written.keep_apart(stretch))?;
        let after = plain.partition_point(|written| written.span.end() <= stretch.span.start);
        plain
            .get(after)
            .map_or(Ok(()), |written| written.keep_apart(stretch))
    };
    (0..strided.len()).try_for_each(|index| clear_of(&strided[..index], &strided[index]))?;
    let mut result = Ok(());
    list(&mut |stretch| {
        if !stretch.is_written && result.is_ok() {
            result = clear_of(strided, &stretch);
        }
    });
    result
}
