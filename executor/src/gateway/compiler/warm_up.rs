//! Fills the caches of a new gateway with the operations that its predecessor was asked for most.
//!
//! Otherwise a reload under load would make every request wait for its plan at the same moment.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;

use tokio::time::{Instant, timeout_at};

use super::{Compiler, RawQueryKey, TemplateKey};
use crate::prepared::{ParsedOperation, PlanKey};

/// What an operation is cached under.
enum Source {
    Query(RawQueryKey),
    Template(TemplateKey),
}

impl Compiler {
    /// Parses and plans until the `deadline`, and gives the number of plans that it has made.
    pub(in crate::gateway) async fn warm_up(&self, former: &Self, deadline: Instant) -> usize {
        let mut plan_keys = former.normal_plan_keys();
        let mut planned = 0;
        let warming = async {
            for (source, old) in former.most_used() {
                // Work that is done in place never waits, so the timer alone would not stop it.
                if Instant::now() >= deadline {
                    break;
                }
                // The new schema may refuse an operation. Its client will be told so when it asks.
                let Some(parsed) = self.parse_and_keep(source).await else {
                    continue;
                };
                parsed.inherit_uses(&old);
                for old_key in plan_keys.remove(&old.id).unwrap_or_default() {
                    if let Some(key) = self.carry_over(old_key, &parsed)
                        && self.plan_once(&parsed, &key).await.is_ok()
                    {
                        planned += usize::from(self.plans.get(&key).is_some());
                    }
                }
            }
        };
        _ = timeout_at(deadline, warming).await;
        planned
    }

    /// By operation. Detours are left out, as they name subgraphs by indices that the new supergraph may not share.
    fn normal_plan_keys(&self) -> HashMap<u64, Vec<PlanKey>> {
        let mut keys = HashMap::<_, Vec<_>>::new();
        for (key, _) in self.plans.kept() {
            if key.avoided.is_empty() && key.blocked.is_empty() {
                keys.entry(key.operation).or_default().push(key);
            }
        }
        keys
    }

    fn most_used(&self) -> Vec<(Source, Arc<ParsedOperation>)> {
        let templates = self.templates.kept();
        let templates = templates.map(|(key, parsed)| (Source::Template(key), parsed));
        let queries = self.queries.kept();
        let queries = queries.map(|(key, query)| (Source::Query(key), query.parsed));
        let mut all = Vec::from_iter(templates.chain(queries));
        // The counts go on rising meanwhile, so each is read only once.
        all.sort_by_cached_key(|(_, parsed)| Reverse(parsed.uses()));
        all
    }

    /// The lookup after each parse is a second use, by which a cache keeps a new entry.
    async fn parse_and_keep(&self, source: Source) -> Option<Arc<ParsedOperation>> {
        match source {
            Source::Query(key) => {
                self.parse_once(key.clone()).await.ok()?;
                Some(self.queries.get(&key)?.parsed)
            }
            Source::Template(key) => {
                self.template(key.clone()).await.ok()?;
                self.templates.get(&key)
            }
        }
    }

    /// The key of the same plan under this supergraph. Where guards or labels have changed it is only a guess, which
    /// at worst makes a plan that no request wants.
    fn carry_over(&self, mut key: PlanKey, parsed: &ParsedOperation) -> Option<PlanKey> {
        let labels = self.supergraph().override_labels().count();
        let conditions = parsed.operation.conditions().len();
        key.operation = parsed.id;
        key.choices.resize(conditions + labels, false);
        let has_guards = key.denied.iter().all(|it| parsed.guards.contains(it));
        has_guards.then_some(key)
    }
}
