//! The numbers in exported plans: unsigned LEB128, so the same bytes on every processor.

use super::memory::Vec;
use super::{Error, Result};

pub(crate) fn put(out: &mut Vec<u8>, number: impl TryInto<u64>) {
    let mut rest = number.try_into().unwrap_or(u64::MAX);
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

/// Refuses an imported plan, for the given reason, unless the condition holds.
pub(crate) fn require(condition: bool, reason: &'static str) -> Result<()> {
    if condition {
        Ok(())
    } else {
        Err(Error::BadPlan { reason })
    }
}

/// Reads bytes that nothing vouches for.
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl Reader<'_> {
    pub(crate) fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (bytes, rest) = self.0.split_first_chunk().ok_or(Error::BadPlan {
            reason: "it is cut short",
        })?;
        self.0 = rest;
        Ok(*bytes)
    }

    /// A number up to `most`, which is below 2^32. `reason` says what is wrong with a larger one.
    pub(crate) fn number(&mut self, most: usize, reason: &'static str) -> Result<usize> {
        let mut number = 0;
        for shift in (0..35).step_by(7) {
            let [byte] = self.bytes()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                require(number <= most.min(u32::MAX as usize) as u64, reason)?;
                return Ok(number as usize);
            }
        }
        Err(Error::BadPlan { reason })
    }

    /// A number below `count`.
    pub(crate) fn index(&mut self, count: usize, reason: &'static str) -> Result<usize> {
        require(count > 0, reason)?;
        self.number(count - 1, reason)
    }

    pub(crate) fn flag(&mut self) -> Result<bool> {
        Ok(self.number(1, "a flag is neither 0 nor 1")? == 1)
    }

    /// A count of at most `most`, and that many items. Memory grows only with what is really there.
    pub(crate) fn list<T>(
        &mut self,
        most: usize,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let count = self.number(most.min(self.0.len()), "a list is too long")?;
        (0..count).map(|_| item(self)).collect()
    }
}
