//! All that is counted of the requests that ended in one stretch of time.

use std::collections::BTreeMap;
use std::slice;
use std::sync::Arc;

use fusegate_subgraph::outcome::{Cause, Disruption, RequestOutcome};

use super::counts::{OutcomeCounts, RescueCounts};
use super::heavy_hitters::HeavyHitters;
use super::request::{FinishedRequest, shortened};

/// A hash table is full at seven eighths of a power of two, so these sizes waste no memory.
type AllNames = NameTables<448, 112>;
type SubgraphNames = NameTables<56, 28>;

/// Subgraphs and fields come from the schema, so their tables need no limit of their own.
pub(crate) type TrafficBySubgraph = foldhash::HashMap<Arc<str>, SubgraphTraffic>;

#[derive(Default)]
pub(super) struct Period {
    pub(super) outcomes: OutcomeCounts,
    /// The requests that were hurt or rescued have tables of their own, so that no number of other
    /// requests can push them out.
    pub(super) troubled: AllNames,
    pub(super) untroubled: AllNames,
    pub(super) subgraphs: TrafficBySubgraph,
}

/// What one subgraph did to the requests that needed it.
#[derive(Clone, Default)]
pub(crate) struct SubgraphTraffic {
    pub(crate) outcomes: OutcomeCounts,
    pub(crate) causes: BTreeMap<Cause, u64>,
    pub(crate) rescues: RescueCounts,
    /// By `Type.field`. `None` stands for a whole entity or call.
    pub(crate) faults: BTreeMap<Option<String>, u64>,
    /// Only the requests that it hurt, or that had to be rescued from it.
    pub(crate) troubled: SubgraphNames,
}

/// Clients are counted by themselves too, so that one that never repeats an operation's name is still seen.
#[derive(Clone, Default)]
pub(crate) struct NameTables<const OPERATIONS: usize, const CLIENTS: usize> {
    pub(crate) operations: HeavyHitters<OPERATIONS>,
    pub(crate) clients: HeavyHitters<CLIENTS>,
}

impl Period {
    /// Counts a request, but not its faults.
    pub(super) fn add(&mut self, request: &FinishedRequest<'_>) {
        let (outcome, disruptions) = (request.outcome, request.disruptions);
        self.outcomes.add(outcome);
        match outcome {
            RequestOutcome::Whole | RequestOutcome::Refused => {
                self.untroubled.add(request, outcome, &[]);
            }
            _ => self.troubled.add(request, outcome, disruptions),
        }
        for name in request.subgraphs {
            if disruptions.iter().any(|it| it.subgraph == *name) {
                continue;
            }
            // `entry` would clone the name, and threads would contend for its reference count.
            match self.subgraphs.get_mut(name) {
                Some(subgraph) => subgraph.outcomes.whole += 1,
                None => self.subgraph(name).outcomes.whole += 1,
            }
        }
        for disruption in disruptions {
            let name = &disruption.subgraph;
            match self.subgraphs.get_mut(name) {
                Some(subgraph) => subgraph.add(request, disruption),
                None => self.subgraph(name).add(request, disruption),
            }
        }
    }

    pub(super) fn add_faults(&mut self, disruption: &Disruption) {
        let subgraph = self.subgraph(&disruption.subgraph);
        add_counts(&mut subgraph.faults, &disruption.faults);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.outcomes += other.outcomes;
        self.troubled.merge(&other.troubled);
        self.untroubled.merge(&other.untroubled);
        for (name, traffic) in &other.subgraphs {
            self.subgraph(name).merge(traffic);
        }
    }

    fn subgraph(&mut self, name: &Arc<str>) -> &mut SubgraphTraffic {
        self.subgraphs.entry(Arc::clone(name)).or_default()
    }
}

impl SubgraphTraffic {
    pub(crate) fn merge(&mut self, other: &Self) {
        self.merge_counts(other);
        self.troubled.merge(&other.troubled);
    }

    /// Merges all but the names.
    pub(super) fn merge_counts(&mut self, other: &Self) {
        self.outcomes += other.outcomes;
        self.rescues += other.rescues;
        add_counts(&mut self.causes, &other.causes);
        add_counts(&mut self.faults, &other.faults);
    }

    fn add(&mut self, request: &FinishedRequest<'_>, disruption: &Disruption) {
        let outcome = request.outcome_at(disruption);
        self.outcomes.add(outcome);
        if outcome != RequestOutcome::Whole {
            *self.causes.entry(disruption.cause).or_default() += 1;
            self.rescues.add(disruption.rescues);
            self.troubled
                .add(request, outcome, slice::from_ref(disruption));
        }
    }
}

impl<const OPERATIONS: usize, const CLIENTS: usize> NameTables<OPERATIONS, CLIENTS> {
    fn add(
        &mut self,
        request: &FinishedRequest<'_>,
        outcome: RequestOutcome,
        disruptions: &[Disruption],
    ) {
        let operation = shortened(request.operation.unwrap_or_default());
        let client = shortened(request.client.unwrap_or_default());
        self.operations
            .add((operation, client), outcome, disruptions);
        self.clients.add(("", client), outcome, disruptions);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.operations.merge(&other.operations);
        self.clients.merge(&other.clients);
    }
}

/// Adds each of `more` to the count of the same key.
pub(crate) fn add_counts<K: Clone + Ord>(counts: &mut BTreeMap<K, u64>, more: &BTreeMap<K, u64>) {
    for (key, more) in more {
        let count = counts.entry(key.clone()).or_default();
        *count = count.saturating_add(*more);
    }
}
