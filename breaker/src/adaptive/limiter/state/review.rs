//! The decisions that come with time, and not with a call's start or end.

use std::time::{Duration, Instant};

use super::{Effects, State, is_urgent};
use crate::adaptive::limiter::calls::{CallId, Phase};
use crate::adaptive::limiter::verdict::{Interruption, Refusal};
use crate::adaptive::queue::Lane;
use crate::adaptive::sent::{BreakerId, Call};
use crate::report::Reason;

/// A review reads every call, so the time between two is the first of these and the second for
/// each call. That bounds their share of the processor however long the queue is.
const REVIEW_INTERVAL: (Duration, Duration) =
    (Duration::from_millis(10), Duration::from_micros(20));
/// A costly call that has hung keeps its place under the costly limit for this long. After that, it
/// must not keep out its kind, which may have been mended.
const COSTLY_PLACE_TIME: Duration = Duration::from_secs(3);
/// The service has stalled if this many of its usual calls are overdue with none answered since.
const STALLED_CALLS: usize = 3;
/// A queued call is new for this many times the time of a call.
const NEW_FOR_CALLS: u32 = 4;

/// What a review found among the calls, for the decisions that are about all of them.
#[derive(Default)]
struct Findings {
    /// Usual calls that are overdue and have not been overtaken.
    stalled: usize,
    has_stuck_costly_call: bool,
    /// Breakers with a call that has just been counted as hung.
    with_new_hang: Vec<BreakerId>,
    /// Breakers that have a probe in flight, or have just had a held call woken to be one.
    probing: Vec<BreakerId>,
    newly_queued: usize,
    /// Whether a call that is not costly has waited half as long as clients do.
    has_queued_call_at_risk: bool,
    /// The same for one of no more than the typical cost. Larger calls may starve while small ones
    /// are served, which is no sign that new requests would wait.
    has_typical_call_at_risk: bool,
}

impl State {
    pub(in crate::adaptive) fn review_if_due(&mut self, now: Instant, effects: &mut Effects) {
        // Threads read the clock before they take the lock, so times may come out of order.
        self.now = self.now.max(Some(now));
        if self.next_review.is_none_or(|next| now >= next) {
            self.review(now, effects);
        }
    }

    pub(in crate::adaptive::limiter) fn review_interval(&self) -> Duration {
        let (least, per_call) = REVIEW_INTERVAL;
        least + per_call * self.calls.entries.len() as u32
    }

    pub(in crate::adaptive::limiter) fn review(&mut self, now: Instant, effects: &mut Effects) {
        self.now = self.now.max(Some(now));
        self.next_review = Some(now + self.review_interval());
        self.leaving = self.patience.estimate(now);
        self.limit.set_patience(self.leaving.most_leave);

        let ids: Vec<CallId> = self.calls.entries.iter().map(|(id, _)| id).collect();
        let mut findings = Findings::default();
        for &id in &ids {
            self.review_sent(id, now, &mut findings, effects);
        }
        self.calls.recount();
        for health in &mut self.healths {
            if findings.with_new_hang.contains(&health.id) {
                let opening = health.open_if_down(self.calls.sent_behind(health.id), now);
                effects.state_changes.extend(opening);
            }
        }
        for &id in &ids {
            self.review_waiting(id, now, &mut findings, effects);
        }

        self.review_costly_limit(&findings, now);
        self.is_overrun =
            findings.has_typical_call_at_risk && findings.newly_queued >= self.limit.get();
        self.send_queued(effects);
    }

    /// Takes room from costly calls while the others suffer, and gives it back while they do not.
    fn review_costly_limit(&mut self, findings: &Findings, now: Instant) {
        let in_flight = self.calls.counts.costly;
        let are_usual_waiting = self.queue.is_waiting_in(Lane::Usual);
        let are_costly_waiting = self.queue.is_waiting_in(Lane::Costly);
        let is_short_of_room = self.limit.is_congested() && are_usual_waiting;
        if findings.stalled >= STALLED_CALLS || findings.has_queued_call_at_risk || is_short_of_room
        {
            self.costly_limit.halve(in_flight, now);
        } else if are_costly_waiting
            && findings.has_stuck_costly_call
            && !are_usual_waiting
            && self.limit.is_calm()
        {
            self.costly_limit
                .widen_past_stuck(in_flight, self.newest_answered, now);
        }
        self.costly_limit.record_demand(are_costly_waiting, now);
        let is_exceeded = self.costly_limit.get().is_some_and(|it| in_flight > it);
        self.limit
            .set_crowded(is_exceeded && findings.has_stuck_costly_call);
    }

    /// Marks an overdue call as stuck or failed, and lets its client go if waiting has no point.
    fn review_sent(
        &mut self,
        id: CallId,
        now: Instant,
        findings: &mut Findings,
        effects: &mut Effects,
    ) {
        let entry = &mut self.calls.entries[id];
        let Phase::Sent(sent) = &mut entry.phase else {
            return;
        };
        let (call, has_hung) = (sent.call, sent.has_hung(now));
        if self.newest_answered > Some(sent.sent) {
            sent.passed_at.get_or_insert(now);
        }
        if now < sent.overdue_at() {
            if sent.admission.is_probe {
                findings.probing.push(call.breaker);
            }
            return;
        }

        if sent.is_overtaken(self.newest_answered, now) {
            let is_new = !sent.is_stuck;
            self.latencies
                .record_stuck(call.kind(), sent.timing(now), is_new);
            sent.is_stuck = true;
            sent.is_costly |=
                self.latencies.cost(call.kind()).is_costly && !is_urgent(&call.profile);
        } else if !has_hung && !sent.is_stuck && !sent.is_costly {
            findings.stalled += 1;
        }
        if has_hung {
            sent.is_stuck = true;
            sent.is_costly &= sent.age(now) < COSTLY_PLACE_TIME;
        }
        findings.has_stuck_costly_call |= sent.is_stuck && sent.is_costly;

        let Some(health) = self.healths.iter_mut().find(|it| it.id == call.breaker) else {
            return;
        };
        if !sent.counts_as_failed && sent.admission.is_probe {
            sent.counts_as_failed = true;
            let opening = health.open(sent.admission.generation, Reason::ProbeOverdue, now);
            effects.state_changes.extend(opening);
        } else if !sent.counts_as_failed && has_hung && health.record_hang(sent, now) {
            sent.counts_as_failed = true;
            findings.with_new_hang.push(call.breaker);
        }

        if entry.interruption.is_some() || !call.is_enforced || call.profile.is_write {
            return;
        }
        let interruption = if health.is_down(now) {
            Interruption::BreakerOpen
        } else if call.profile.is_optional && self.is_client_leaving(id, now) {
            Interruption::ClientLeaving
        } else {
            return;
        };
        self.interrupt(id, interruption, effects);
        if let Some(health) = self.health(call.breaker) {
            health.released += 1;
        }
    }

    /// Ends the wait of a queued or held call, if its breaker has changed or its client is leaving.
    fn review_waiting(
        &mut self,
        id: CallId,
        now: Instant,
        findings: &mut Findings,
        effects: &mut Effects,
    ) {
        let (call, admission) = match self.calls.entries[id].phase {
            Phase::Queued(position, Some((call, admission))) if call.is_enforced => {
                if position.lane == Lane::Usual {
                    self.note_queued(&call, now, findings);
                }
                (call, Some(admission))
            }
            Phase::Held(call) => (call, None),
            _ => return,
        };
        let must_ask_again = match (self.health(call.breaker), admission) {
            (None, _) => true,
            (Some(health), Some(admission)) => health.breaker.generation() != admission.generation,
            (Some(health), None) => {
                let is_probe =
                    health.is_probe_due(now) && !findings.probing.contains(&call.breaker);
                if is_probe {
                    findings.probing.push(call.breaker);
                }
                is_probe || health.hold_until(now).is_none()
            }
        };
        if self.is_client_leaving(id, now) {
            // A held call is rejected, which its breaker counts.
            match admission {
                Some(_) => self.shed(id, call.breaker, Refusal::TooLate, effects),
                None => self.refuse(id, Refusal::TooLate, effects),
            }
        } else if must_ask_again {
            self.refuse(id, Refusal::AskAgain, effects);
        }
    }

    fn note_queued(&self, call: &Call, now: Instant, findings: &mut Findings) {
        let age = now.saturating_duration_since(call.started);
        if age < NEW_FOR_CALLS * self.limit.latency() {
            findings.newly_queued += 1;
        }
        if self.leaving.some_leave.is_some_and(|it| age > it / 2) {
            findings.has_queued_call_at_risk = true;
            findings.has_typical_call_at_risk |= !self.latencies.cost(call.kind()).is_above_typical;
        }
    }

    /// Whether a call has reached the age just before which nearly all clients leave.
    ///
    /// If every such call were ended, no client could ever show that it would wait longer. So one at
    /// a time is left to wait on.
    fn is_client_leaving(&mut self, id: CallId, now: Instant) -> bool {
        let Some(patience) = self.leaving.most_leave else {
            return false;
        };
        let call = match &mut self.calls.entries[id].phase {
            Phase::Queued(_, Some((call, _))) | Phase::Held(call) => call,
            Phase::Sent(sent) => &mut sent.call,
            _ => return false,
        };
        if call.tests_patience || now < call.started + patience {
            return false;
        }
        if self.next_patience_test.is_none_or(|next| now >= next) {
            self.next_patience_test = Some(now + patience);
            call.tests_patience = true;
        }
        !call.tests_patience
    }
}
