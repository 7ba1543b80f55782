//! The standard hash map, with only those ways to grow that can fail.

use std::collections::hash_map::{Entry, IntoIter};
use std::hash::Hash;
use std::ops::Deref;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::exhausted;

#[derive(Debug)]
pub(crate) struct Map<K, V>(FxHashMap<K, V>);

pub(crate) type Set<K> = Map<K, ()>;

impl<K, V> Map<K, V> {
    pub(crate) const fn new() -> Self {
        Self(FxHashMap::with_hasher(FxBuildHasher))
    }
}

impl<K: Eq + Hash, V> Map<K, V> {
    pub(crate) fn entry(&mut self, key: K) -> Entry<'_, K, V> {
        if self.0.try_reserve(1).is_err() {
            exhausted(2 * (self.len() + 1) * size_of::<(K, V)>());
        }
        self.0.entry(key)
    }

    pub(crate) fn insert(&mut self, key: K, value: V) {
        self.entry(key).insert_entry(value);
    }

    pub(crate) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.0.get_mut(key)
    }

    pub(crate) fn remove(&mut self, key: &K) -> Option<V> {
        self.0.remove(key)
    }
}

impl<K: Eq + Hash> Set<K> {
    /// Says whether the key is new.
    pub(crate) fn add(&mut self, key: K) -> bool {
        let before = self.len();
        self.insert(key, ());
        self.len() > before
    }
}

impl<K, V> Default for Map<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> Deref for Map<K, V> {
    type Target = FxHashMap<K, V>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<K: Eq + Hash, V> Extend<(K, V)> for Map<K, V> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        pairs
            .into_iter()
            .for_each(|(key, value)| self.insert(key, value));
    }
}

impl<K, V> IntoIterator for Map<K, V> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
