//! What the executor finds out about a request's outcome while it runs.
//!
//! The report is kept with the [`Client`](crate::Client) and is not part of the response, because a
//! request whose client leaves has no response, and still has an outcome and subgraphs to blame.

use std::mem;
use std::sync::Arc;

use fusegate_subgraph::outcome::{Cause, Disruption, RequestOutcome};
use parking_lot::Mutex;

/// Gets the report of a request that is answered as a stream. For a subscription, it is called for
/// the handshake and then again for each event.
pub type ReportListener = Box<dyn FnMut(&RequestReport) + Send>;

/// What is known of one request.
#[derive(Default)]
pub struct RequestReport {
    pub(crate) operation_name: Option<Arc<String>>,
    /// Set when it starts to run.
    pub(crate) subgraphs: Option<Arc<[Arc<str>]>>,
    pub(crate) lost: Lost,
    /// Whether it was sent a fallback value, for which there may be no subgraph to blame.
    pub(crate) has_fallback_value: bool,
    /// The number of errors that its client was sent.
    pub errors: usize,
    disruptions: Vec<Disruption>,
}

/// How much of its answer a client went without.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lost {
    #[default]
    Nothing,
    SomeFields,
    Everything,
}

/// Holds the report of a request that is under way, and makes sure that it is given out once.
#[derive(Default)]
pub struct ReportSlot(Mutex<Slot>);

#[derive(Default)]
struct Slot {
    report: RequestReport,
    listener: Option<ReportListener>,
    is_given_out: bool,
}

impl RequestReport {
    /// The outcome of a request that has run, or whose client has left.
    pub fn outcome(&self) -> RequestOutcome {
        let is_rescued = |disruption: &Disruption| !disruption.rescues.is_empty();
        match self.lost {
            Lost::Everything => RequestOutcome::Failed,
            Lost::SomeFields => RequestOutcome::Partial,
            Lost::Nothing if self.has_fallback_value => RequestOutcome::Rescued,
            Lost::Nothing if self.disruptions.iter().any(is_rescued) => RequestOutcome::Rescued,
            Lost::Nothing => RequestOutcome::Whole,
        }
    }

    /// The name of its operation, as far as the request was read.
    pub fn operation_name(&self) -> Option<&str> {
        self.operation_name.as_deref().map(String::as_str)
    }

    /// Whether it passed every guard and started to run.
    pub fn has_run(&self) -> bool {
        self.subgraphs.is_some()
    }

    /// The subgraphs that it calls while every breaker is closed.
    pub fn subgraphs(&self) -> &[Arc<str>] {
        self.subgraphs.as_deref().unwrap_or_default()
    }

    /// One for each subgraph that gave it trouble.
    pub fn disruptions(&self) -> &[Disruption] {
        &self.disruptions
    }

    /// Notes that the client got nothing.
    pub fn fail(&mut self) {
        self.lost = Lost::Everything;
    }

    pub(crate) fn add(&mut self, disruption: Disruption) {
        match self.position_of(&disruption.subgraph) {
            Some(index) => self.disruptions[index].merge(disruption),
            None => self.disruptions.push(disruption),
        }
    }

    /// The subgraph's disruption. If it has none yet, it gets one with this cause.
    pub(crate) fn disruption_of(&mut self, subgraph: &Arc<str>, cause: Cause) -> &mut Disruption {
        let index = self.position_of(subgraph).unwrap_or_else(|| {
            self.disruptions.push(Disruption::new(subgraph, cause));
            self.disruptions.len() - 1
        });
        &mut self.disruptions[index]
    }

    pub(crate) fn position_of(&self, subgraph: &str) -> Option<usize> {
        let mut disruptions = self.disruptions.iter();
        disruptions.position(|disruption| *disruption.subgraph == *subgraph)
    }
}

impl ReportSlot {
    /// Takes the report, unless it has been taken or handed over.
    #[inline]
    pub fn take(&mut self) -> Option<RequestReport> {
        let slot = self.0.get_mut();
        let was_given_out = mem::replace(&mut slot.is_given_out, true);
        (!was_given_out).then(|| mem::take(&mut slot.report))
    }

    /// Moves the report into a new slot, for a stream that outlives its request. If that slot is
    /// dropped before the `listener` has heard anything, it hears that the request failed.
    #[must_use]
    pub fn hand_over(&mut self, listener: ReportListener) -> Self {
        Self(Mutex::new(Slot {
            report: self.take().unwrap_or_default(),
            listener: Some(listener),
            is_given_out: false,
        }))
    }

    #[inline]
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut RequestReport) -> T) -> T {
        change(&mut self.0.lock().report)
    }

    /// Gives the report to the listener, and starts an empty one.
    pub(crate) fn deliver(&self) {
        self.0.lock().deliver();
    }
}

impl Slot {
    fn deliver(&mut self) {
        if let Some(listener) = &mut self.listener {
            self.is_given_out = true;
            listener(&mem::take(&mut self.report));
        }
    }
}

/// A copy of a client is not a second request, so it has nothing to report.
impl Clone for ReportSlot {
    fn clone(&self) -> Self {
        Self(Mutex::new(Slot {
            is_given_out: true,
            ..Slot::default()
        }))
    }
}

impl Drop for ReportSlot {
    fn drop(&mut self) {
        let slot = self.0.get_mut();
        if !slot.is_given_out {
            slot.report.fail();
            slot.deliver();
        }
    }
}
