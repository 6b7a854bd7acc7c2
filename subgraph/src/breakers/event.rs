//! What the registry tells its listeners and the log.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fusegate_breaker::{Reason, State};

use super::Circuit;

/// Something that an operator may want to hear of.
#[derive(Clone, Debug)]
pub enum Event {
    /// A breaker changed state.
    Transition {
        /// The breaker.
        circuit: Arc<Circuit>,
        /// What happened to it.
        change: Change,
    },
    /// The share of open subgraphs crossed `max_open_breakers`.
    TooManyOpen {
        /// Whether it is now above the limit, so that automatic trips are held back.
        active: bool,
        /// The subgraphs that are open.
        open: usize,
        /// The subgraphs of the supergraph.
        subgraphs: usize,
    },
}

/// One transition of a breaker.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    /// The state that ended.
    pub from: State,
    /// The state that began.
    pub to: State,
    /// Why.
    pub reason: Reason,
    /// The open time, when `to` is [`State::Open`].
    pub open_for: Option<Duration>,
    /// When it was noticed.
    pub at: SystemTime,
    /// Counts this breaker's transitions from 1. Threads may report them out of order.
    pub generation: u64,
    /// Whether it is a trip during a live drill of the subgraph, or part of the recovery from one.
    pub is_drill: bool,
}

impl Change {
    /// Whether it only starts probes or reports their failure, and so is part of a known outage.
    pub fn is_probing(&self) -> bool {
        matches!(
            (self.from, self.to),
            (State::Open, State::HalfOpen) | (State::HalfOpen, State::Open)
        )
    }
}

impl Event {
    pub(super) fn log(&self) {
        match self {
            Self::Transition { circuit, change } => log_transition(circuit, change),
            Self::TooManyOpen {
                active: true,
                open,
                subgraphs,
            } => {
                tracing::warn!(
                    open,
                    subgraphs,
                    "more subgraphs are open than max_open_breakers allows; no more will trip"
                );
            }
            Self::TooManyOpen {
                active: false,
                open,
                subgraphs,
            } => {
                tracing::info!(
                    open,
                    subgraphs,
                    "open subgraphs are within max_open_breakers; breakers may trip again"
                );
            }
        }
    }
}

fn log_transition(circuit: &Circuit, change: &Change) {
    let (breaker, subgraph) = (circuit.id(), circuit.subgraph());
    let (from, to) = (change.from.as_str(), change.to.as_str());
    // As a string, so that the text format quotes it.
    let reason = change.reason.to_string();
    let mode = if circuit.enforces() {
        "enforce"
    } else {
        "observe"
    };
    let drill = change.is_drill.then_some(true);
    if change.is_probing() && (circuit.adaptive().is_some() || circuit.field().is_some()) {
        // This happens every second of an outage.
        tracing::debug!(
            breaker,
            subgraph,
            from,
            to,
            reason,
            mode,
            drill,
            "circuit breaker is probing"
        );
    } else if change.to.is_open() {
        let open_for_ms = change
            .open_for
            .map(|time| u64::try_from(time.as_millis()).unwrap_or(u64::MAX));
        let is_own_trip = !matches!(change.reason, Reason::Command(_));
        let cause = circuit
            .last_failure()
            .filter(|_| is_own_trip)
            .map(|failure| failure.cause);
        tracing::warn!(
            breaker,
            subgraph,
            from,
            to,
            reason,
            cause,
            mode,
            drill,
            open_for_ms,
            "circuit breaker opened"
        );
    } else {
        let news = if change.to == State::HalfOpen {
            "is probing"
        } else {
            "closed"
        };
        tracing::info!(
            breaker,
            subgraph,
            from,
            to,
            reason,
            mode,
            drill,
            "circuit breaker {news}"
        );
    }
}
