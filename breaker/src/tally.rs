//! What the closed and half-open states remember of their outcomes, and what they conclude from it.

use std::num::NonZeroU32;

use crate::report::Reason;
use crate::settings::{Ratio, RecoveryRule, TripRule};
use crate::window::Window;

/// The closed state's memory. The four trip rules come down to two mechanisms.
#[derive(Debug)]
pub(crate) enum History {
    Sample {
        window: Window,
        limit: u32,
        must_be_full: bool,
    },
    /// Without a decay, a success clears the count.
    Count {
        count: u32,
        limit: u32,
        decay: Option<Ratio>,
    },
}

impl History {
    pub(crate) fn new(rule: TripRule) -> Self {
        match rule {
            TripRule::Rate { threshold, sample } => Self::Sample {
                window: Window::new(sample),
                limit: threshold.failures_among(sample.get()),
                must_be_full: true,
            },
            TripRule::Within { failures, sample } => {
                Self::Sample { window: Window::new(sample), limit: failures.get(), must_be_full: false }
            }
            TripRule::InARow { failures } => Self::Count { count: 0, limit: failures.get(), decay: None },
            TripRule::Decaying { failures, decay } => {
                Self::Count { count: 0, limit: failures.get(), decay: Some(decay) }
            }
        }
    }

    /// Records an outcome and gives the reason to open, if there is one.
    pub(crate) fn record(&mut self, failed: bool) -> Option<Reason> {
        match self {
            Self::Sample { window, limit, must_be_full } => {
                window.push(failed);
                (window.failures >= *limit && (window.is_full() || !*must_be_full))
                    .then_some(Reason::Failures { failures: window.failures, calls: window.calls })
            }
            Self::Count { count, limit, decay } => {
                *count = if failed { count.saturating_add(1) } else { decay.map_or(0, |decay| decay.of(*count)) };
                let reason = if decay.is_some() { Reason::FailureCount(*count) } else { Reason::InARow(*count) };
                (*count >= *limit).then_some(reason)
            }
        }
    }

    /// Whether one more success would leave this as it is.
    pub(crate) fn is_spotless(&self) -> bool {
        match self {
            Self::Sample { window, .. } => window.failures == 0 && window.is_full(),
            Self::Count { count, .. } => *count == 0,
        }
    }

    /// The failures and calls that the rule is looking at.
    pub(crate) fn counts(&self) -> (u32, u32) {
        match self {
            Self::Sample { window, .. } => (window.failures, window.calls),
            Self::Count { count, .. } => (*count, *count),
        }
    }
}

/// The half-open state's memory.
#[derive(Debug, Default)]
pub(crate) struct Trial {
    pub(crate) probes: u32,
    pub(crate) failures: u32,
    pub(crate) in_flight: u32,
}

pub(crate) enum Verdict {
    Close(Reason),
    Reopen(Reason),
}

impl Trial {
    pub(crate) fn has_room(&self, rule: RecoveryRule, max_calls: Option<NonZeroU32>) -> bool {
        let needed = match rule {
            RecoveryRule::Rate { sample, .. } => sample.get().saturating_add(1),
            RecoveryRule::Successes(successes) => successes.get(),
        };
        self.in_flight < needed.saturating_sub(self.probes).min(max_calls.map_or(u32::MAX, NonZeroU32::get))
    }

    pub(crate) fn record(&mut self, rule: RecoveryRule, failed: bool) -> Option<Verdict> {
        self.probes = self.probes.saturating_add(1);
        match rule {
            RecoveryRule::Rate { threshold, sample } => {
                // The deciding probe pushes the first one out of the sample, so the first never counts.
                self.failures += u32::from(failed && self.probes > 1);
                let reason = Reason::Probes { failures: self.failures, probes: sample.get() };
                let is_healthy = self.failures < threshold.failures_among(sample.get());
                (self.probes > sample.get()).then_some(if is_healthy {
                    Verdict::Close(reason)
                } else {
                    Verdict::Reopen(reason)
                })
            }
            RecoveryRule::Successes(successes) => {
                self.failures += u32::from(failed);
                let reason = Reason::Probes { failures: self.failures, probes: self.probes };
                if failed {
                    return Some(Verdict::Reopen(reason));
                }
                (self.probes >= successes.get()).then_some(Verdict::Close(reason))
            }
        }
    }
}
