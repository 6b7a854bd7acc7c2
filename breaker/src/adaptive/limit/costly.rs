//! A bulkhead for the kinds of call that take far longer than the rest.
//!
//! One limit for all calls would let the costly ones fill it, as they stay the longest, and then
//! every worker of the service. So they have their own, by additive increase and multiplicative
//! decrease. There is none until the other calls are seen to suffer: a report that rightly takes
//! seconds, at a service with room to spare, is left alone.

use std::time::{Duration, Instant};

/// The limit ends once it has held no call back for this long.
const IDLE_TIME: Duration = Duration::from_secs(5);
/// The least time between two steps past stuck calls, in which the other calls can show the effect of the first.
const STEP_TIME: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub(in crate::adaptive) struct CostlyLimit(Option<Limit>);

#[derive(Debug)]
struct Limit {
    calls: f64,
    cut_at: Instant,
    needed_at: Instant,
    /// When it was last cut, or widened past stuck calls.
    stepped_at: Instant,
    /// Whether the last cut has had its effect: a costly call that was sent after it has ended, or the
    /// other calls are well again.
    has_settled: bool,
}

impl CostlyLimit {
    pub(in crate::adaptive) fn get(&self) -> Option<usize> {
        self.0.as_ref().map(|limit| limit.calls as usize)
    }

    /// Other calls are slow while this many costly ones are in flight.
    pub(in crate::adaptive) fn halve(&mut self, in_flight: usize, now: Instant) {
        if in_flight > 1 && self.0.as_ref().is_none_or(|limit| limit.has_settled) {
            let calls = self.get().map_or(in_flight, |limit| limit.min(in_flight));
            self.0 = Some(Limit {
                calls: (calls as f64 / 2.0).max(1.0),
                cut_at: now,
                needed_at: now,
                stepped_at: now,
                has_settled: false,
            });
        }
    }

    /// A costly call has ended. The limit grows by half in a round of calls, or by one call while
    /// the service is congested.
    pub(in crate::adaptive) fn record_end(
        &mut self,
        sent: Instant,
        is_reached: bool,
        is_congested: bool,
    ) {
        let Some(limit) = &mut self.0 else { return };
        limit.has_settled |= sent >= limit.cut_at;
        if is_reached && limit.has_settled {
            limit.calls += if is_congested { 1.0 / limit.calls } else { 0.5 };
        }
    }

    /// Makes room for one call beside those `in_flight`, of which some are stuck while the other calls
    /// do well. `newest_answered` is when the latest call that was answered had been sent.
    ///
    /// Calls that hang for good take none of the service's workers, and never end. Without this they
    /// would fill the limit, and it would never grow.
    pub(in crate::adaptive) fn widen_past_stuck(
        &mut self,
        in_flight: usize,
        newest_answered: Option<Instant>,
        now: Instant,
    ) {
        let Some(limit) = &mut self.0 else { return };
        if now >= limit.stepped_at + STEP_TIME && newest_answered > Some(limit.stepped_at) {
            limit.calls = limit.calls.max(in_flight as f64) + 1.0;
            (limit.stepped_at, limit.has_settled) = (now, true);
        }
    }

    /// Notes whether costly calls are waiting.
    pub(in crate::adaptive) fn record_demand(&mut self, is_reached: bool, now: Instant) {
        let Some(limit) = &mut self.0 else { return };
        if is_reached {
            limit.needed_at = now;
        } else if now >= limit.needed_at + IDLE_TIME {
            self.0 = None;
        }
    }
}
