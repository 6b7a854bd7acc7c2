//! A cache that does not fill up with what is wanted only once.
//!
//! Clients that write values into their text send an endless stream of new queries. So a value
//! that was cheap to make first waits among a few *newcomers*, and is kept only if it is wanted
//! again. For those that return later than that, a table of fingerprints remembers what has been
//! made: the *doorkeeper* of TinyLFU.
//!
//! Requests for the same missing entry wait for one of them to make it, so neither a new query nor
//! a trip causes a stampede.

use std::collections::VecDeque;
use std::hash::Hash;

use fusegate_planner::HeapSize;
use parking_lot::Mutex;
use quick_cache::{Equivalent, OptionsBuilder, Weighter};
use smallvec::SmallVec;

/// An entry weighs at least this, and a cache holds this much for each entry that it is set to.
const BYTES_PER_ENTRY: usize = 128 * 1024;
/// Few enough to search one by one.
const MAX_NEWCOMERS: usize = 32;
const FINGERPRINTS: usize = 1 << 14;

/// Bounded in entries and in bytes.
pub(super) struct Cache<K, V> {
    max_entries: usize,
    kept: quick_cache::sync::Cache<K, Weighed<V>, Weigher>,
    /// Oldest first. None holds more than [`BYTES_PER_ENTRY`].
    newcomers: Mutex<VecDeque<(K, V)>>,
    /// Each has one slot, where it stays until another takes that.
    fingerprints: Mutex<Box<[u32]>>,
}

/// A new value, and what it took to make.
pub(super) enum Made<V> {
    /// It is kept at once only if it is large, or a value with the same fingerprint was made lately.
    Cheap { value: V, fingerprint: u64 },
    /// It is kept at once.
    Costly(V),
}

impl<V> Made<V> {
    pub(super) fn map<W>(self, wrap: impl FnOnce(V) -> W) -> Made<W> {
        match self {
            Self::Cheap { value, fingerprint } => Made::Cheap {
                value: wrap(value),
                fingerprint,
            },
            Self::Costly(value) => Made::Costly(wrap(value)),
        }
    }
}

/// A value with the bytes that its entry holds, which are counted once.
#[derive(Clone)]
struct Weighed<V> {
    value: V,
    bytes: usize,
}

#[derive(Clone)]
struct Weigher;

impl<K, V> Weighter<K, Weighed<V>> for Weigher {
    fn weight(&self, _: &K, entry: &Weighed<V>) -> u64 {
        entry.bytes.max(BYTES_PER_ENTRY) as u64
    }
}

impl<K: Clone + Eq + Hash + HeapSize, V: Clone + HeapSize> Cache<K, V> {
    pub(super) fn new(max_entries: usize) -> Self {
        // An entry must fit in one shard, so a small cache has few.
        let shards = (max_entries / 256).clamp(1, 16);
        let bytes = max_entries.saturating_mul(BYTES_PER_ENTRY) as u64;
        let mut options = OptionsBuilder::new();
        options
            .shards(shards)
            .estimated_items_capacity(max_entries.max(1))
            .weight_capacity(bytes);
        let kept = match options.build() {
            Ok(options) => quick_cache::sync::Cache::with_options(
                options,
                Weigher,
                Default::default(),
                Default::default(),
            ),
            Err(_) => quick_cache::sync::Cache::with_weighter(max_entries, bytes, Weigher),
        };
        Self {
            max_entries,
            kept,
            newcomers: Mutex::default(),
            fingerprints: Mutex::new(vec![0; FINGERPRINTS].into()),
        }
    }

    pub(super) fn len(&self) -> usize {
        let newcomers = self.newcomers.lock().len();
        self.kept.len() + newcomers
    }

    pub(super) fn clear(&self) {
        self.kept.clear();
        self.newcomers.lock().clear();
    }

    /// Every value, without counting as a use of any.
    pub(super) fn values(&self) -> impl Iterator<Item = V> {
        let newcomers = Vec::from_iter(self.newcomers.lock().iter().map(|(_, it)| it.clone()));
        self.kept().map(|(_, value)| value).chain(newcomers)
    }

    /// The entries but for the newcomers, without counting as a use of any.
    pub(super) fn kept(&self) -> impl Iterator<Item = (K, V)> {
        self.kept.iter().map(|(key, it)| (key, it.value))
    }

    pub(super) fn get(&self, key: &(impl Hash + Equivalent<K>)) -> Option<V> {
        if let Some(kept) = self.kept.get(key) {
            return Some(kept.value);
        }
        let (key, value) = self.take_newcomer(key)?;
        let weighed = Weighed {
            value: value.clone(),
            bytes: BYTES_PER_ENTRY,
        };
        self.kept.insert(key, weighed);
        Some(value)
    }

    /// Makes a missing value, or waits for the request that is making it. An error is not cached.
    pub(super) async fn get_or_make<E>(
        &self,
        key: &K,
        make: impl Future<Output = Result<Made<V>, E>>,
    ) -> Result<V, E> {
        let vacancy = match self.kept.get_value_or_guard_async(key).await {
            Ok(kept) => return Ok(kept.value),
            Err(vacancy) => vacancy,
        };
        let (value, is_new) = match make.await? {
            Made::Cheap { value, fingerprint } => (value, self.remember(fingerprint)),
            Made::Costly(value) => (value, false),
        };
        let bytes = key.heap_size() + value.heap_size();
        if is_new && bytes <= BYTES_PER_ENTRY {
            drop(vacancy);
            self.update_newcomers(Some((key.clone(), value.clone())));
        } else {
            _ = vacancy.insert(Weighed {
                value: value.clone(),
                bytes,
            });
            self.update_newcomers(None);
        }
        Ok(value)
    }

    /// Gives whether the fingerprint is new.
    fn remember(&self, fingerprint: u64) -> bool {
        let (slot, mark) = (
            fingerprint as usize % FINGERPRINTS,
            (fingerprint >> 32) as u32 | 1,
        );
        std::mem::replace(&mut self.fingerprints.lock()[slot], mark) != mark
    }

    fn take_newcomer(&self, key: &impl Equivalent<K>) -> Option<(K, V)> {
        let mut newcomers = self.newcomers.lock();
        let index = newcomers
            .iter()
            .position(|(other, _)| key.equivalent(other))?;
        newcomers.remove(index)
    }

    /// Adds a newcomer if there is one, and drops the oldest for which the kept entries leave no room.
    fn update_newcomers(&self, newcomer: Option<(K, V)>) {
        let taken = (self.kept.weight() as usize).div_ceil(BYTES_PER_ENTRY);
        let room = self.max_entries.saturating_sub(taken).min(MAX_NEWCOMERS);
        let mut newcomers = self.newcomers.lock();
        newcomers.extend(newcomer);
        let excess = newcomers.len().saturating_sub(room);
        let oldest: SmallVec<[_; 1]> = newcomers.drain(..excess).collect();
        // Freeing a value takes longer than all the rest.
        drop(newcomers);
        drop(oldest);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::sync::oneshot;

    use super::*;
    use crate::compiled::hash_of;

    fn cache(max_entries: usize) -> Cache<usize, usize> {
        Cache::new(max_entries)
    }

    fn cheaply(value: usize) -> Made<usize> {
        Made::Cheap {
            value,
            fingerprint: hash_of(value),
        }
    }

    /// Gives whether it was a hit.
    fn want(cache: &Cache<usize, usize>, key: usize, made: fn(usize) -> Made<usize>) -> bool {
        let cached = cache.get(&key);
        let make = || {
            cache
                .get_or_make(&key, async { Ok::<_, ()>(made(key)) })
                .now_or_never()?
                .ok()
        };
        assert_eq!(cached.or_else(make), Some(key));
        cached.is_some()
    }

    fn flood(cache: &Cache<usize, usize>, keys: std::ops::Range<usize>) {
        assert!(!keys.into_iter().any(|key| want(cache, key, cheaply)));
    }

    #[test]
    fn a_flood_leaves_only_what_was_wanted_twice_or_was_dear() {
        let cache = cache(1000);
        assert_eq!(
            [1, 1, 2, 3].map(|key| want(&cache, key, cheaply)),
            [false, true, false, false]
        );
        want(&cache, 4, Made::Costly);
        flood(&cache, 100..200);
        assert!(!want(&cache, 2, cheaply));
        flood(&cache, 200..5000);
        assert_eq!(
            [1, 2, 3, 4].map(|key| cache.get(&key)),
            [Some(1), Some(2), None, Some(4)]
        );
        assert_eq!(cache.len(), 3 + MAX_NEWCOMERS);
    }

    #[test]
    fn large_values_take_the_room_of_several_entries_however_cheap_they_were() {
        let cache: Cache<usize, String> = Cache::new(40);
        for key in 0..100 {
            let size = [1, 5 * BYTES_PER_ENTRY][key / 50];
            let made = Made::Cheap {
                value: "x".repeat(size),
                fingerprint: hash_of(key),
            };
            let making = cache.get_or_make(&key, async { Ok::<_, ()>(made) });
            assert_eq!(making.now_or_never().unwrap().unwrap().len(), size);
        }
        let held = (0..100).filter_map(|key| cache.get(&key));
        let bytes: usize = held.map(|value| value.len().max(BYTES_PER_ENTRY)).sum();
        assert!((20..=40).contains(&(bytes / BYTES_PER_ENTRY)), "{bytes}");
    }

    #[test]
    fn a_cache_of_no_entries_keeps_nothing() {
        let cache = cache(0);
        assert_eq!([1, 1, 1].map(|key| want(&cache, key, cheaply)), [false; 3]);
    }

    #[test]
    fn clearing_forgets_newcomers_too() {
        let cache = cache(10);
        flood(&cache, 0..1);
        cache.clear();
        assert_eq!(cache.get(&0), None);
    }

    #[tokio::test]
    async fn requests_wait_for_the_one_that_makes_a_dear_value() {
        let cache = cache(10);
        let (send, value) = oneshot::channel();
        let first = cache.get_or_make(&1, async { value.await.map(Made::Costly) });
        let second = cache.get_or_make(&1, async { Err("made again") });
        let (first, second, _) = tokio::join!(biased; first, second, async { send.send(7) });
        assert_eq!((first, second), (Ok(7), Ok(7)));
    }
}
