//! Counts requests by names that clients choose, in bounded memory: the Misra-Gries algorithm.
//!
//! Each name has a weight, which grows with its requests. When the table is full, the median weight is
//! taken from every name, and those left with none are forgotten. Taking the median instead of one, as
//! Apache DataSketches' frequent-items sketch does, frees half of the table at once, so a flood of new
//! names costs constant time for each.
//!
//! Counts are never too high. Of `n` requests, a table with `k` rows misses at most `2n / k` of any one
//! name, so a name with more than that cannot be pushed out. Two tables can be merged with the same bound.

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;

use foldhash::fast::RandomState;
use fusegate_executor::compare::same_bytes;
use fusegate_subgraph::outcome::{Disruption, RequestOutcome};
use hashbrown::HashTable;
use serde::{Serialize, Serializer};

use super::counts::{OutcomeCounts, RescueCounts};

/// The most subgraphs that one row names.
const MAX_SUBGRAPHS: usize = 4;

/// An operation's name and a client's. An absent name is empty.
pub(super) type Names<'a> = (&'a str, &'a str);

/// The most frequent names, at most `ROWS` of them.
#[derive(Clone, Default)]
pub(crate) struct HeavyHitters<const ROWS: usize> {
    entries: HashTable<Entry>,
    hasher: RandomState,
}

#[derive(Clone)]
struct Entry {
    operation: Box<str>,
    client: Box<str>,
    weight: u64,
    row: Row,
}

/// What became of the requests with one name.
#[derive(Clone, Default, Serialize)]
pub(crate) struct Row {
    #[serde(flatten)]
    pub(crate) outcomes: OutcomeCounts,
    rescues: RescueCounts,
    /// The subgraphs that gave them trouble.
    #[serde(serialize_with = "serialize_names")]
    subgraphs: Vec<Arc<str>>,
}

impl<const ROWS: usize> HeavyHitters<ROWS> {
    pub(super) fn add(
        &mut self,
        names: Names<'_>,
        outcome: RequestOutcome,
        disruptions: &[Disruption],
    ) {
        let row = self.weigh(names, 1);
        row.outcomes.add(outcome);
        for disruption in disruptions {
            row.rescues.add(disruption.rescues);
            row.add_subgraph(&disruption.subgraph);
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        for entry in &other.entries {
            self.weigh(entry.names(), entry.weight).merge(&entry.row);
        }
    }

    /// Its rows, in no order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Names<'_>, &Row)> {
        self.entries.iter().map(|entry| (entry.names(), &entry.row))
    }

    /// Adds to the weight of a name and gives its row. It allocates only for a new name.
    fn weigh(&mut self, names: Names<'_>, weight: u64) -> &mut Row {
        let hash = hash_of(names, &self.hasher);
        let is_same = |entry: &Entry| entry.has_names(names);
        if self.entries.len() >= ROWS && self.entries.find(hash, is_same).is_none() {
            self.forget_lighter_half();
        }
        let rehash = |entry: &Entry| hash_of(entry.names(), &self.hasher);
        let entry = match self.entries.find_entry(hash, is_same) {
            Ok(found) => found.into_mut(),
            Err(absent) => {
                let table = absent.into_table();
                let inserted = table.insert_unique(hash, Entry::new(names), rehash);
                inserted.into_mut()
            }
        };
        entry.weight += weight;
        &mut entry.row
    }

    #[cold]
    fn forget_lighter_half(&mut self) {
        // Removing entries in place would leave tombstones, which make the table grow.
        let mut entries = Vec::from_iter(self.entries.drain());
        let middle = entries.len() / 2;
        let (_, median, _) = entries.select_nth_unstable_by_key(middle, |entry| entry.weight);
        let median = median.weight;
        let hash = |entry: &Entry| hash_of(entry.names(), &self.hasher);
        for mut entry in entries.into_iter().filter(|entry| entry.weight > median) {
            entry.weight -= median;
            self.entries.insert_unique(hash(&entry), entry, hash);
        }
    }

    /// The bytes that it holds on the heap.
    #[cfg(test)]
    pub(super) fn heap_size(&self) -> usize {
        let own = self.entries.iter().map(|entry| {
            let subgraphs = entry.row.subgraphs.capacity() * size_of::<Arc<str>>();
            entry.operation.len() + entry.client.len() + subgraphs
        });
        self.entries.allocation_size() + own.sum::<usize>()
    }
}

impl Entry {
    fn new((operation, client): Names<'_>) -> Self {
        Self {
            operation: operation.into(),
            client: client.into(),
            weight: 0,
            row: Row::default(),
        }
    }

    fn names(&self) -> Names<'_> {
        (&self.operation, &self.client)
    }

    fn has_names(&self, (operation, client): Names<'_>) -> bool {
        same_bytes(self.operation.as_bytes(), operation.as_bytes())
            && same_bytes(self.client.as_bytes(), client.as_bytes())
    }
}

impl Row {
    pub(super) fn merge(&mut self, other: &Self) {
        self.outcomes += other.outcomes;
        self.rescues += other.rescues;
        for subgraph in &other.subgraphs {
            self.add_subgraph(subgraph);
        }
    }

    fn add_subgraph(&mut self, subgraph: &Arc<str>) {
        if self.subgraphs.len() < MAX_SUBGRAPHS && !self.subgraphs.contains(subgraph) {
            self.subgraphs.push(Arc::clone(subgraph));
        }
    }
}

/// Absent names are common, and are left out. That makes only pairs such as `("a", "")` and `("", "a")` collide.
#[inline]
fn hash_of((operation, client): Names<'_>, state: &RandomState) -> u64 {
    let mut hasher = state.build_hasher();
    for name in [operation, client] {
        if !name.is_empty() {
            hasher.write(name.as_bytes());
        }
    }
    hasher.finish()
}

fn serialize_names<S: Serializer>(names: &[Arc<str>], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(names.iter().map(|name| &**name))
}
