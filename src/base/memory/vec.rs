//! The standard vector, with only those ways to grow that can fail.

use std::cmp::Ordering;
use std::ops::{Deref, DerefMut, RangeBounds};

use super::exhausted;

/// Up to this length the standard library's stable sort keeps its scratch on the stack.
const SORTS_IN_PLACE: usize = 20;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Vec<T>(std::vec::Vec<T>);

/// As `vec!`.
macro_rules! list {
    ($item:expr; $count:expr) => {
        $crate::base::memory::Vec::filled($item, $count)
    };
    ($($item:expr),* $(,)?) => {
        $crate::base::memory::Vec::from_iter([$($item),*])
    };
}
pub(crate) use list;

impl<T> Vec<T> {
    pub(crate) const fn new() -> Self {
        Self(std::vec::Vec::new())
    }

    pub(crate) fn with_capacity(capacity: usize) -> Self {
        let mut vec = Self::new();
        if vec.0.try_reserve_exact(capacity).is_err() {
            exhausted(capacity.saturating_mul(size_of::<T>()));
        }
        vec
    }

    pub(crate) fn filled(item: T, count: usize) -> Self
    where
        T: Clone,
    {
        let mut vec = Self::with_capacity(count);
        vec.0.resize(count, item);
        vec
    }

    /// The memory of the list itself, with its spare room.
    pub(crate) fn heap_bytes(&self) -> usize {
        self.0.capacity() * size_of::<T>()
    }

    /// For handing to the library's caller.
    pub(crate) fn into_std(self) -> std::vec::Vec<T> {
        self.0
    }

    #[inline]
    fn reserve(&mut self, more: usize) {
        if self.0.capacity() - self.0.len() < more && self.0.try_reserve(more).is_err() {
            exhausted(
                more.saturating_add(self.len())
                    .saturating_mul(size_of::<T>()),
            );
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, item: T) {
        self.reserve(1);
        self.0.push(item);
    }

    pub(crate) fn insert(&mut self, index: usize, item: T) {
        self.reserve(1);
        self.0.insert(index, item);
    }

    pub(crate) fn extend_from_slice(&mut self, items: &[T])
    where
        T: Clone,
    {
        self.reserve(items.len());
        self.0.extend_from_slice(items);
    }

    pub(crate) fn append(&mut self, other: &mut Self) {
        self.reserve(other.len());
        self.0.append(&mut other.0);
    }

    pub(crate) fn resize(&mut self, len: usize, filler: T)
    where
        T: Clone,
    {
        self.reserve(len.saturating_sub(self.len()));
        self.0.resize(len, filler);
    }

    /// For scratch memory: makes it at least this long, and need not keep what it held.
    pub(crate) fn renew(&mut self, len: usize, filler: T)
    where
        T: Clone,
    {
        if len > self.len() {
            *self = Self::new();
            *self = Self::filled(filler, len);
        }
    }

    pub(crate) fn drain(&mut self, range: impl RangeBounds<usize>) -> std::vec::Drain<'_, T> {
        self.0.drain(range)
    }

    pub(crate) fn pop(&mut self) -> Option<T> {
        self.0.pop()
    }

    pub(crate) fn remove(&mut self, index: usize) -> T {
        self.0.remove(index)
    }

    pub(crate) fn swap_remove(&mut self, index: usize) -> T {
        self.0.swap_remove(index)
    }

    pub(crate) fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }

    pub(crate) fn retain(&mut self, keep: impl FnMut(&T) -> bool) {
        self.0.retain(keep);
    }

    pub(crate) fn dedup(&mut self)
    where
        T: PartialEq,
    {
        self.0.dedup();
    }

    pub(crate) fn dedup_by(&mut self, is_same: impl FnMut(&mut T, &mut T) -> bool) {
        self.0.dedup_by(is_same);
    }

    /// A stable sort. The standard one allocates, and aborts if it cannot.
    pub(crate) fn sort_by(&mut self, mut order: impl FnMut(&T, &T) -> Ordering) {
        if self.len() <= SORTS_IN_PLACE {
            return self.0.sort_by(order);
        }
        let mut numbered: Vec<(usize, T)> = self.drain(..).enumerate().collect();
        numbered.sort_unstable_by(|a, b| order(&a.1, &b.1).then(a.0.cmp(&b.0)));
        self.extend(numbered.into_iter().map(|(_, item)| item));
    }

    pub(crate) fn sort_by_key<K: Ord>(&mut self, mut key: impl FnMut(&T) -> K) {
        self.sort_by(|a, b| key(a).cmp(&key(b)));
    }
}

/// In place of a slice's `concat`.
pub(crate) fn joined<T: Copy, const N: usize>(parts: [&[T]; N]) -> Vec<T> {
    parts.into_iter().flatten().copied().collect()
}

/// In place of a slice's `to_vec`.
pub(crate) trait ToList<T> {
    fn to_list(&self) -> Vec<T>;
}

impl<T: Clone> ToList<T> for [T] {
    fn to_list(&self) -> Vec<T> {
        let mut vec = Vec::with_capacity(self.len());
        vec.0.extend_from_slice(self);
        vec
    }
}

impl<T: Clone> Clone for Vec<T> {
    fn clone(&self) -> Self {
        self.to_list()
    }

    fn clone_from(&mut self, source: &Self) {
        self.clear();
        self.extend_from_slice(source);
    }
}

impl<T: PartialEq> PartialEq<[T]> for Vec<T> {
    fn eq(&self, other: &[T]) -> bool {
        **self == *other
    }
}

impl<T: PartialEq, const N: usize> PartialEq<[T; N]> for Vec<T> {
    fn eq(&self, other: &[T; N]) -> bool {
        **self == *other
    }
}

impl<T> Default for Vec<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: std::fmt::Debug> std::fmt::Debug for Vec<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl<T> Deref for Vec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for Vec<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T> AsRef<[T]> for Vec<T> {
    fn as_ref(&self) -> &[T] {
        self
    }
}

impl<T> AsMut<[T]> for Vec<T> {
    fn as_mut(&mut self) -> &mut [T] {
        self
    }
}

impl<T> Extend<T> for Vec<T> {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        let (least, most) = items.size_hint();
        self.reserve(least);
        if most == Some(least) {
            self.0.extend(items);
        } else {
            items.for_each(|item| self.push(item));
        }
    }
}

impl<'a, T: Copy> Extend<&'a T> for Vec<T> {
    fn extend<I: IntoIterator<Item = &'a T>>(&mut self, items: I) {
        self.extend(items.into_iter().copied());
    }
}

impl<T> FromIterator<T> for Vec<T> {
    #[inline]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let items = items.into_iter();
        let mut vec = Self::with_capacity(items.size_hint().0);
        vec.extend(items);
        vec
    }
}

impl<T> IntoIterator for Vec<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a, T> IntoIterator for &'a Vec<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T> IntoIterator for &'a mut Vec<T> {
    type Item = &'a mut T;
    type IntoIter = std::slice::IterMut<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}
