//! The caller's byte buffers, checked and lent to safe Rust as slices.

use arrayvec::ArrayVec;

use super::failure::{Name, Result};
use super::overlap::{Stretch, Written};
use super::pointer::{Addresses, Array};
use crate::base::MAX_SHARDS;
use crate::base::buffers::check_count;

/// Bytes that a call reads. They may lie at any address, and may overlap other inputs.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_in {
    /// May be NULL if `len` is 0.
    pub ptr: *const u8,
    pub len: usize,
}

/// Bytes that a call writes. They may lie at any address, and may overlap no other buffer.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_out {
    /// May be NULL if `len` is 0.
    pub ptr: *mut u8,
    pub len: usize,
}

/// An argument that describes buffers: an array of `regrow_in` or `regrow_out`, or a single one.
pub(super) struct List<'a, T> {
    argument: &'static str,
    is_array: bool,
    /// The arguments that the first entries stand for, before those of `argument` itself.
    leading: &'static [&'static str],
    entries: &'a [T],
}

impl<'a, T> List<'a, T> {
    #[inline]
    pub(super) fn one(argument: &'static str, entry: &'a T) -> Self {
        Self {
            argument,
            is_array: false,
            leading: &[],
            entries: std::slice::from_ref(entry),
        }
    }

    #[inline]
    pub(super) fn none() -> Self {
        Self {
            argument: "nothing",
            is_array: true,
            leading: &[],
            entries: &[],
        }
    }

    /// The count is compared before any entry is read, because a wrong count may well pass the
    /// array's end. `needed` is at most what [`lend`] or [`lend_up_to`] takes.
    ///
    /// # Safety
    ///
    /// If `count` is right and `entries` passes [`pointer::check`], that many are readable.
    #[inline]
    pub(super) unsafe fn array(
        argument: &'static str,
        entries: *const T,
        count: usize,
        needed: usize,
    ) -> Result<Self> {
        check_count(argument, count, needed)?;
        // SAFETY: the caller's promise. `lend` lets no output overlap the entries.
        let entries = unsafe { Array::new(argument, entries, count)?.as_slice() };
        Ok(Self {
            argument,
            is_array: true,
            leading: &[],
            entries,
        })
    }

    #[inline]
    fn name(&self, index: usize) -> Name {
        match index.checked_sub(self.leading.len()) {
            None => self.leading[index].into(),
            Some(index) => Name {
                argument: self.argument,
                index: self.is_array.then_some(index),
            },
        }
    }

    /// The entries are those of some single arguments, and then of an array.
    pub(super) fn joined(
        leading: &'static [&'static str],
        argument: &'static str,
        entries: &'a [T],
    ) -> Self {
        Self {
            argument,
            is_array: true,
            leading,
            entries,
        }
    }

    #[inline]
    fn stretch(&self) -> Stretch {
        Stretch::new(self.argument, Addresses::of_slice(self.entries))
    }
}

/// Checks every buffer, then passes them to `work` as slices. It allocates nothing.
///
/// # Safety
///
/// Every entry that is not refused describes memory that is readable (inputs) or writable
/// (outputs), and that no other thread writes to (inputs) or touches (outputs) meanwhile.
#[inline]
pub(super) unsafe fn lend<T>(
    inputs: List<'_, regrow_in>,
    outputs: List<'_, regrow_out>,
    work: impl FnOnce(&[&[u8]], &mut [&mut [u8]]) -> crate::base::Result<T>,
) -> Result<T> {
    // SAFETY: the contract is the same.
    unsafe { lend_up_to::<MAX_SHARDS, MAX_SHARDS, T>(inputs, outputs, work) }
}

/// The same, with room for so many inputs and outputs. Less room makes a small call quicker.
///
/// # Safety
///
/// As for [`lend`].
#[inline]
pub(super) unsafe fn lend_up_to<const INPUTS: usize, const OUTPUTS: usize, T>(
    inputs: List<'_, regrow_in>,
    outputs: List<'_, regrow_out>,
    work: impl FnOnce(&[&[u8]], &mut [&mut [u8]]) -> crate::base::Result<T>,
) -> Result<T> {
    let mut readable = ArrayVec::<&[u8], INPUTS>::new();
    let mut writable = ArrayVec::<&mut [u8], OUTPUTS>::new();
    let mut stretches = ArrayVec::<Stretch, OUTPUTS>::new();
    for (index, output) in outputs.entries.iter().enumerate().filter(|it| it.1.len > 0) {
        let name = outputs.name(index);
        stretches.push(Stretch::new(
            name,
            Array::new(name, output.ptr, output.len)?.span(),
        ));
    }
    let written = Written::new(&mut stretches)?;
    written.keep_from(inputs.stretch())?;
    written.keep_from(outputs.stretch())?;
    for (index, input) in inputs.entries.iter().enumerate() {
        let name = inputs.name(index);
        let buffer = Array::new(name, input.ptr, input.len)?;
        written.keep_from(Stretch::new(name, buffer.span()))?;
        // SAFETY: the caller's promise, and no output overlaps it.
        readable.push(unsafe { buffer.as_slice() });
    }
    for (index, output) in outputs.entries.iter().enumerate() {
        let buffer = Array::new(outputs.name(index), output.ptr, output.len)?;
        // SAFETY: the caller's promise, and it shares no byte with anything else.
        writable.push(unsafe { buffer.as_mut_slice() });
    }
    Ok(work(&readable, &mut writable)?)
}
