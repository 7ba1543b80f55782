//! The caller's store of plans for degraded reads.

use std::fmt;
use std::hash::Hasher;

use rustc_hash::FxHasher;

use super::{Code, Plan};
use crate::base::Result;
use crate::base::memory::{ToList, Vec, guarded};
use crate::plan::{self, Request, Slice};

/// The plans that [`Code::read`] has made, up to a bound on their memory.
///
/// One cache serves any codes, requests and lengths of shards. It takes no lock, so keep one for
/// each thread, or guard it yourself. When it is full, the plans that were used longest ago go. What
/// it holds changes how long a call takes, and never its result.
pub struct Cache {
    limit_bytes: u64,
    /// Ordered by hash, with no room to spare.
    entries: Vec<Entry>,
    hits: u64,
    misses: u64,
}

struct Entry {
    hash: u64,
    profile: Vec<u8>,
    key: Vec<u64>,
    plan: Plan,
    /// All the memory that goes with the entry, its place in the list included.
    bytes: u64,
    /// How many look-ups came before its last.
    used_at: u64,
}

impl Cache {
    /// A cache that never holds more than `limit_bytes` of memory. This allocates nothing. A plan
    /// that is larger than that serves its read and is not kept, so with 0 every read plans anew.
    pub const fn new(limit_bytes: u64) -> Self {
        Self {
            limit_bytes,
            entries: Vec::new(),
            hits: 0,
            misses: 0,
        }
    }

    /// The bound that it was made with.
    pub fn limit_bytes(&self) -> u64 {
        self.limit_bytes
    }

    /// The memory that it holds. That leaves out the allocator's overhead, and the programs that a
    /// plan adds to itself if you use it for [partial sums](Plan::sum_add).
    pub fn memory_bytes(&self) -> u64 {
        self.entries.iter().map(|entry| entry.bytes).sum()
    }

    /// How many plans it holds.
    pub fn plan_count(&self) -> usize {
        self.entries.len()
    }

    /// How often it had a plan that a read asked for. A read may ask for several.
    pub fn hits(&self) -> u64 {
        self.hits
    }

    /// How often a read had to plan instead.
    pub fn misses(&self) -> u64 {
        self.misses
    }

    /// The plan for a slice of a request that has passed [`Request::check_for_read`].
    pub(super) fn plan(&mut self, code: &Code, request: &Request, slice: &Slice) -> Result<Plan> {
        let (profile, key) = (code.profile().as_bytes(), request.key(slice));
        let mut hasher = FxHasher::default();
        hasher.write(profile);
        key.clone().for_each(|word| hasher.write_u64(word));
        let (hash, now) = (hasher.finish(), self.hits + self.misses);

        let first = self.entries.partition_point(|entry| entry.hash < hash);
        let known = self.entries[first..]
            .iter_mut()
            .take_while(|entry| entry.hash == hash)
            .find(|entry| entry.profile == *profile && entry.key.iter().copied().eq(key.clone()));
        if let Some(entry) = known {
            entry.used_at = now;
            self.hits += 1;
            return Ok(entry.plan.clone());
        }

        self.misses += 1;
        guarded(|| {
            let blueprint = plan::make(code.family(), code.profile(), &request.narrowed(slice))?;
            let (profile, key) = (profile.to_list(), Vec::from_iter(key));
            let own_bytes = size_of::<Entry>() + profile.heap_bytes() + key.heap_bytes();
            let bytes = (own_bytes + blueprint.memory_bytes()) as u64;
            let plan = Plan::new(blueprint);
            self.keep(Entry {
                hash,
                profile,
                key,
                plan: plan.clone(),
                bytes,
                used_at: now,
            });
            Ok(plan)
        })
    }

    /// Going through all entries takes far less time than the planning that comes before it.
    fn keep(&mut self, entry: Entry) {
        let Some(mut room) = self.limit_bytes.checked_sub(entry.bytes) else {
            return;
        };
        let ages = self.entries.iter().map(|old| (old.used_at, old.bytes));
        let mut ages: Vec<(u64, u64)> = ages.collect();
        ages.sort_unstable_by(|a, b| b.cmp(a));
        let fits =
            |&&(_, bytes): &&(u64, u64)| room.checked_sub(bytes).map(|left| room = left).is_some();
        let staying = ages.iter().take_while(fits).count();
        let newest_to_go = ages.get(staying).map(|&(used_at, _)| used_at);

        // If this allocation fails, nothing has changed yet.
        let mut entries = Vec::with_capacity(staying + 1);
        let stays = |old: &Entry| Some(old.used_at) > newest_to_go;
        entries.extend(self.entries.drain(..).filter(stays));
        entries.insert(entries.partition_point(|old| old.hash < entry.hash), entry);
        self.entries = entries;
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache")
            .field("limit_bytes", &self.limit_bytes)
            .field("memory_bytes", &self.memory_bytes())
            .field("plan_count", &self.plan_count())
            .field("hits", &self.hits)
            .field("misses", &self.misses)
            .finish()
    }
}
