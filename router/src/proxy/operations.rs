//! What the layers need to know of each document, cached by its text so that a usual call parses no GraphQL.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use fusegate_config::OperationKind;
use fusegate_executor::json::Value;
use fusegate_executor::subgraphs::kind_of;
use fusegate_executor::{add_fields, first_fields, in_place, off_thread};
use fusegate_planner::{EntityList, HeapSize, Summary, Supergraph, Template, summarize};
use fusegate_subgraph::faults::Selection;
use fusegate_subgraph::{ScopeId, Subgraph};
use quick_cache::sync::Cache;
use quick_cache::{Equivalent, Weighter};

/// The memory for the documents of all subgraphs, and the number of entries that the cache is laid out for.
const CACHE_SIZE: u64 = 64 << 20;
const EXPECTED_ENTRIES: usize = 1024;
/// About what the cache and the allocator add to an entry.
const ENTRY_OVERHEAD: usize = 256;
/// A document within both of these takes a fraction of a millisecond, and is read on its request's thread.
const MAX_SMALL_LENGTH: usize = 4096;
const MAX_SMALL_STEPS: usize = 1000;
/// About the most selections that a document may have once its fragments are expanded.
const MAX_STEPS: usize = 50_000;

/// The operation that a document runs.
pub(crate) struct Operation {
    pub(crate) operation_type: OperationKind,
    pub(crate) name: Option<String>,
    /// Of the subgraph and the document, without its literals.
    pub(crate) hash: u64,
    pub(crate) scope: ScopeId,
    pub(crate) selection: Arc<Selection>,
    pub(crate) entity_lists: Vec<EntityList>,
    /// Whether it has `@defer` or `@stream`.
    pub(crate) is_incremental: bool,
}

/// `None` marks a document that could not be read.
pub(crate) struct Operations(Cache<Key, Option<Arc<Operation>>, BySize>);

#[derive(PartialEq, Eq, Hash, Clone)]
struct Key {
    subgraph: Arc<str>,
    /// Both as raw JSON. They are shared, as listing the cache clones its keys.
    query: Arc<[u8]>,
    name: Arc<[u8]>,
}

/// Lets a lookup borrow from the request. It hashes as a [`Key`] does.
#[derive(Hash)]
struct KeyRef<'a> {
    subgraph: &'a str,
    query: &'a [u8],
    name: &'a [u8],
}

impl Operations {
    pub(super) fn new() -> Self {
        Self(Cache::with_weighter(EXPECTED_ENTRIES, CACHE_SIZE, BySize))
    }

    /// The first few `Type.field`s that each of these kinds of call selects, if its document is cached.
    pub(crate) fn fields_of_kinds(
        &self,
        kinds: impl IntoIterator<Item = u64>,
    ) -> HashMap<u64, Vec<String>> {
        let kinds: HashSet<_> = kinds.into_iter().collect();
        let operations = self.0.iter().filter_map(|(_, operation)| operation);
        operations
            .filter(|operation| kinds.contains(&operation.hash))
            .map(|operation| (operation.hash, first_fields(operation.selection.fields())))
            .collect()
    }

    /// `query` and `name` are JSON strings. `supergraph` comes with the subgraph's index in it.
    pub(super) async fn get(
        &self,
        subgraph: &Arc<Subgraph>,
        supergraph: Option<(&Arc<Supergraph>, usize)>,
        query: Value<'_>,
        name: Option<Value<'_>>,
    ) -> Option<Arc<Operation>> {
        let key = KeyRef {
            subgraph: subgraph.name(),
            query: query.raw(),
            name: name.map_or(&[], Value::raw),
        };
        if let Some(known) = self.0.get(&key) {
            return known;
        }
        let source = Source {
            subgraph: Arc::clone(subgraph),
            supergraph: supergraph.map(|(supergraph, index)| (Arc::clone(supergraph), index)),
            text: query.as_str()?.into_owned(),
            // Some routers send an empty name for none.
            name: name
                .and_then(Value::as_str)
                .filter(|it| !it.is_empty())
                .map(String::from),
        };
        // Boxed, so that a call whose document is known does not carry room for it.
        let operation = Box::pin(source.read()).await.map(Arc::new);
        let key = Key {
            subgraph: Arc::clone(subgraph.name()),
            query: key.query.into(),
            name: key.name.into(),
        };
        self.0.insert(key, operation.clone());
        operation
    }
}

/// All that an operation is read from. It is owned, so that another thread can do the reading.
struct Source {
    subgraph: Arc<Subgraph>,
    supergraph: Option<(Arc<Supergraph>, usize)>,
    text: String,
    name: Option<String>,
}

impl Source {
    async fn read(self) -> Option<Operation> {
        if self.text.len() <= MAX_SMALL_LENGTH
            && let Ok(Some(operation)) = in_place(|| self.read_within(MAX_SMALL_STEPS)).await
        {
            return Some(operation);
        }
        off_thread(move || self.read_within(MAX_STEPS)).await.ok()?
    }

    fn read_within(&self, max_steps: usize) -> Option<Operation> {
        let supergraph = self.supergraph.as_ref().map(|(it, index)| (&**it, *index));
        let Summary {
            operation_type,
            name,
            top_fields,
            batches,
            fields,
            is_incremental,
        } = summarize(&self.text, self.name.as_deref(), supergraph, max_steps)?;
        let mut selection = Selection::new(Arc::clone(self.subgraph.fields()), fields.len());
        let mut nodes = Vec::new();
        for list in &batches {
            nodes.push(selection.add_batch(&list.key, &list.variable));
        }
        add_fields(&mut selection, &nodes, &fields);
        let pinned = supergraph.map(|(it, _)| Arc::clone(it.pinned_arguments()));
        let template = Template::of(&self.text, &pinned.unwrap_or_default());
        let text = template.as_ref().map_or(&self.text, |it| &it.text);
        let mut hasher = DefaultHasher::new();
        (self.subgraph.name(), text, &self.name).hash(&mut hasher);
        let operation_type = kind_of(operation_type);
        Some(Operation {
            operation_type,
            name: name.map(|name| name.to_string()),
            hash: hasher.finish(),
            scope: self.subgraph.scope(operation_type, &top_fields),
            selection: Arc::new(selection),
            entity_lists: batches,
            is_incremental,
        })
    }
}

impl Equivalent<Key> for KeyRef<'_> {
    fn equivalent(&self, key: &Key) -> bool {
        *self.subgraph == *key.subgraph && *self.query == *key.query && *self.name == *key.name
    }
}

#[derive(Clone)]
struct BySize;

impl Weighter<Key, Option<Arc<Operation>>> for BySize {
    fn weight(&self, key: &Key, operation: &Option<Arc<Operation>>) -> u64 {
        let read = operation.as_deref().map_or(0, |operation| {
            size_of::<Operation>()
                + size_of::<Selection>()
                + operation.selection.heap_size()
                + operation.name.heap_size()
                + operation.entity_lists.heap_size()
        });
        (ENTRY_OVERHEAD + key.query.len() + key.name.len() + read) as u64
    }
}
