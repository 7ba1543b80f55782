//! The caller's store of plans.

use std::fmt;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::{Code, Plan};
use crate::base::Result;
use crate::base::memory::{Map, ToList, Vec, boxed, guarded};
use crate::plan::{self, PlanBody, Request, Slice, Span, unless_refused};

/// The most that the hash table takes for each entry. It has under five buckets of 17 bytes for each.
const PLACE_BYTES: u64 = 96;
/// The sub-chunks' length at which a plan for less busy helpers is compared with the usual one.
const WEIGHED_BYTES: u64 = 1 << 16;

/// The plans that [`Cache::plan`] and [`Code::read`] have made, up to a bound on their memory.
///
/// One cache serves any codes, requests and lengths of shards. It takes no lock, so keep one for
/// each thread, or guard it yourself. When it is full, the plans that were used longest ago go. What
/// it holds changes how long a call takes, and never its result.
pub struct Cache {
    limit_bytes: u64,
    /// By the hash of the profile and the key.
    entries: Map<u64, Box<Entry>>,
    entry_bytes: u64,
    /// The most entries that the table has had. It does not shrink.
    places: u64,
    /// The ends of a list that links the entries, by their hashes, in the order of their last use.
    oldest: Option<u64>,
    newest: Option<u64>,
    hits: u64,
    misses: u64,
}

struct Entry {
    profile: Vec<u8>,
    key: Vec<u64>,
    plan: Plan,
    /// All the memory that goes with the entry, but for its place in the table.
    bytes: u64,
    older: Option<u64>,
    newer: Option<u64>,
}

impl Cache {
    /// A cache that never holds more than `limit_bytes` of memory. This allocates nothing. A plan
    /// that is larger than that serves its call and is not kept, so with 0 every call plans anew.
    pub const fn new(limit_bytes: u64) -> Self {
        Self {
            limit_bytes,
            entries: Map::new(),
            entry_bytes: 0,
            places: 0,
            oldest: None,
            newest: None,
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
        self.entry_bytes + self.places * PLACE_BYTES
    }

    /// How many plans it holds.
    pub fn plan_count(&self) -> usize {
        self.entries.len()
    }

    /// How often it had a plan that was asked for. A read may ask for several.
    pub fn hits(&self) -> u64 {
        self.hits
    }

    /// How often it had to plan instead.
    pub fn misses(&self) -> u64 {
        self.misses
    }

    /// The plan that [`Code::plan`] gives. If the cache holds it, this allocates nothing.
    /// Requests that group the shards alike share a plan, of which other numbers for the sites take
    /// a small copy. So do all that differ in how [busy](Request::busy) helpers are, or one of a few.
    ///
    /// # Errors
    /// As for [`Code::plan`]. A failure is not kept.
    pub fn plan(&mut self, code: &Code, request: &Request) -> Result<Plan> {
        request.check_shards(code.shape())?;
        self.plan_slice(code, request, &request.whole_slice())
    }

    /// The plan for a slice of a request that has passed [`Request::check_shards`].
    pub(super) fn plan_slice(
        &mut self,
        code: &Code,
        request: &Request,
        slice: &Slice,
    ) -> Result<Plan> {
        let plan = self.named(code, request, slice)?;
        let Some(relief) = request.relief(slice, &plan.0) else {
            return Ok(plan);
        };
        let cost = |plan: &Plan| plan.0.totals(Span::whole(WEIGHED_BYTES)).cost;
        let other = unless_refused(self.named(code, request, &relief.slice))?;
        let is_as_good = |it: &Plan| cost(it) <= cost(&plan) * (1.0 + 1e-9);
        Ok(other
            .filter(|it| relief.is_needed || is_as_good(it))
            .unwrap_or(plan))
    }

    /// The plan however busy the helpers are, with the request's numbers for its sites.
    fn named(&mut self, code: &Code, request: &Request, slice: &Slice) -> Result<Plan> {
        let plan = self.look_up(code, request, slice)?;
        let Some(renamed) = plan.0.sites.as_ref().and_then(|it| it.renamed(request)) else {
            return Ok(plan.clone());
        };
        guarded(|| {
            Ok(Plan::new(PlanBody {
                sites: Some(renamed()),
                ..(*plan.0).clone()
            }))
        })
    }

    fn look_up(&mut self, code: &Code, request: &Request, slice: &Slice) -> Result<Plan> {
        let (profile, key) = (code.profile().as_bytes(), request.key(slice));
        let mix = |hash, word: u64| xxh3_64_with_seed(&word.to_le_bytes(), hash);
        let hash = key.clone().fold(xxh3_64(profile), mix);
        if let Some(entry) = self.entries.get(&hash)
            && entry.profile == *profile
            && entry.key.iter().copied().eq(key.clone())
        {
            let plan = entry.plan.clone();
            self.unlink(hash);
            self.link_as_newest(hash);
            self.hits += 1;
            return Ok(plan);
        }

        self.misses += 1;
        guarded(|| {
            let narrowed = request.narrowed(code.shape(), slice);
            let mut body = plan::make(code.family(), code.profile(), &narrowed)?;
            if slice.weighs_reads {
                body.costs = Vec::new();
            }
            let (profile, key) = (profile.to_list(), Vec::from_iter(key));
            let own_bytes = size_of::<Entry>() + profile.heap_bytes() + key.heap_bytes();
            let bytes = (own_bytes + body.memory_bytes()) as u64;
            let plan = Plan::new(body);
            let entry = Entry {
                profile,
                key,
                plan: plan.clone(),
                bytes,
                older: None,
                newer: None,
            };
            self.keep(hash, boxed(entry));
            Ok(plan)
        })
    }

    /// Makes room for the entry and adds it, unless it would not fit even alone.
    fn keep(&mut self, hash: u64, entry: Box<Entry>) {
        let bytes = entry.bytes;
        if bytes + self.places.max(1) * PLACE_BYTES > self.limit_bytes {
            return;
        }
        // Of two keys with the same hash, only the later is kept.
        self.remove(hash);
        let places = |cache: &Self| cache.places.max(cache.entries.len() as u64 + 1);
        while let Some(oldest) = self.oldest
            && self.entry_bytes + bytes + places(self) * PLACE_BYTES > self.limit_bytes
        {
            self.remove(oldest);
        }
        self.places = places(self);
        // If this allocation fails, the cache has only lost some plans.
        self.entries.insert(hash, entry);
        self.entry_bytes += bytes;
        self.link_as_newest(hash);
    }

    fn remove(&mut self, hash: u64) {
        self.unlink(hash);
        self.entry_bytes -= self.entries.remove(&hash).map_or(0, |entry| entry.bytes);
    }

    fn unlink(&mut self, hash: u64) {
        if let Some(entry) = self.entries.get(&hash) {
            self.join(entry.older, entry.newer);
        }
    }

    fn link_as_newest(&mut self, hash: u64) {
        self.join(self.newest, Some(hash));
        self.join(Some(hash), None);
    }

    /// Makes two entries neighbours in the order of use. `None` is the end of that order.
    fn join(&mut self, older: Option<u64>, newer: Option<u64>) {
        match older.and_then(|hash| self.entries.get_mut(&hash)) {
            Some(entry) => entry.newer = newer,
            None => self.oldest = newer,
        }
        match newer.and_then(|hash| self.entries.get_mut(&hash)) {
            Some(entry) => entry.older = older,
            None => self.newest = older,
        }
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
