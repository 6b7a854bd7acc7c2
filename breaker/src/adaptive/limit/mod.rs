//! Finds how many calls a service can take at once.
//!
//! Like TCP's congestion window, the limit is there from the first call, a few times the usual
//! concurrency, and widens only while answers are prompt. So no backlog forms at the service before
//! there is a limit, however many callers have one.
//!
//! Once answers are slow, it follows the gradient algorithm of Netflix's concurrency-limits, after
//! TCP Vegas. Past a service's capacity, more calls in flight only lengthen its queue, and their time
//! grows in proportion. So the limit is the concurrency scaled by a target time over the measured
//! one. The target is twice the [`base`], the time without a queue, which keeps the service busy and
//! its answers prompt.

mod arrivals;
mod base;
mod cohorts;
mod costly;

use std::time::{Duration, Instant};

use self::arrivals::Arrivals;
use self::base::{Base, CALM, REAL_CHANGE, SURE};
pub(super) use self::cohorts::{CohortId, Sample};
use self::cohorts::{Cohorts, Measurement};
pub(super) use self::costly::CostlyLimit;

/// The limit before anything is known, and its least value while answers are prompt. It is TCP's
/// initial window (RFC 6928).
const INITIAL_LIMIT: usize = 10;
const MIN_LIMIT: usize = 2;
/// While no call has to wait, the limit is this many times the concurrency.
const HEADROOM: f64 = 3.0;
/// One measurement changes the limit by a factor within these.
const STEP: (f64, f64) = (0.4, 2.0);
/// Time rises in step with concurrency if it does so by at least this share as much.
const IN_STEP: f64 = 0.6;

/// The target, as a multiple of the base.
const TOLERANCE: f64 = 2.0;
/// The later calls of a request tolerate this much more. Where two services share a database, the
/// one that takes new requests then gives way first, and no request is shed halfway.
const UNDER_WAY_TOLERANCE: f64 = 1.5;
/// A queue that delays calls by less than this is not worth acting on.
const HARMLESS_DELAY: Duration = Duration::from_millis(25);
/// Where clients leave, the target is at most this share of the time that they wait.
const SHARE_OF_PATIENCE: f64 = 0.5;

/// While the latest answers were prompt, the limit doubles when calls have waited this long. Waiting
/// for more answers would hold back a burst at a healthy service that takes seconds for each.
const WIDEN_AFTER: Duration = Duration::from_millis(100);
/// How many of the latest answers that looks at.
const RECENT_MEMORY: f64 = 4.0;

#[derive(Debug)]
pub(super) struct ConcurrencyLimit {
    limit: usize,
    mode: Mode,
    cohorts: Cohorts,
    latest: Option<Measurement>,
    base: Base,
    arrivals: Arrivals,
    /// The smoothed level of the last few answers.
    recent_level: Option<f64>,
    /// The concurrency when answers were last prompt and no call waited.
    usual_concurrency: f64,
    /// The first in the current run of measurements above the target.
    first_slow: Option<Measurement>,
    /// When calls began to wait, or the limit last doubled for them.
    waiting_since: Option<Instant>,
    /// Whether a call has had to wait since the latest measurement.
    was_reached: bool,
    /// Whether many calls have failed since then.
    has_losses: bool,
    /// Whether costly calls that are stuck exceed their own limit, which explains why others wait.
    is_crowded: bool,
    /// The age at which clients leave, if they have been seen to.
    patience: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    /// Nothing shows a queue at the service. Each prompt answer widens a limit that calls wait for.
    Free,
    /// The same after an outage or a queue, but time alone does not widen it.
    SlowStart,
    /// The service has a queue, and the limit holds its time to the target.
    Congested,
}

impl Default for ConcurrencyLimit {
    fn default() -> Self {
        Self {
            limit: INITIAL_LIMIT,
            mode: Mode::Free,
            cohorts: Cohorts::default(),
            latest: None,
            base: Base::default(),
            arrivals: Arrivals::default(),
            recent_level: None,
            usual_concurrency: 0.0,
            first_slow: None,
            waiting_since: None,
            was_reached: false,
            has_losses: false,
            is_crowded: false,
            patience: None,
        }
    }
}

impl ConcurrencyLimit {
    pub(super) fn get(&self) -> usize {
        self.limit
    }

    /// Whether the service has a queue, so that more calls would not get more answers.
    pub(super) fn is_congested(&self) -> bool {
        self.mode == Mode::Congested
    }

    /// Whether nothing hints at a queue: neither the latest measurement nor the latest answers.
    pub(super) fn is_calm(&self) -> bool {
        !self.is_congested() && self.first_slow.is_none() && self.are_answers_prompt()
    }

    /// Why the limit does not simply widen for the calls that wait.
    pub(super) fn reason(&self) -> Option<&'static str> {
        match self.mode {
            Mode::Free if self.are_answers_prompt() => None,
            Mode::Free => Some("calls take much longer than usual"),
            Mode::SlowStart => Some("traffic is being brought back gradually"),
            Mode::Congested => Some("calls take longer as more are sent"),
        }
    }

    /// How many times their base calls take at present.
    pub(super) fn slowdown(&self) -> f64 {
        match (self.latest, self.base.get()) {
            (Some(latest), Some(base)) => (latest.median.level - base).exp(),
            _ => 1.0,
        }
    }

    /// The median time of a call at present.
    pub(super) fn latency(&self) -> Duration {
        self.latest.map_or(Duration::ZERO, |it| it.median.took)
    }

    pub(super) fn set_patience(&mut self, patience: Option<Duration>) {
        self.patience = patience;
    }

    pub(super) fn set_crowded(&mut self, is_crowded: bool) {
        self.is_crowded = is_crowded;
    }

    pub(super) fn record_arrival(&mut self, now: Instant) {
        self.arrivals.record(now);
    }

    /// Notes whether calls are waiting because the limit is reached.
    pub(super) fn record_demand(&mut self, is_reached: bool, now: Instant) {
        if !is_reached {
            self.waiting_since = None;
            return;
        }
        self.was_reached = true;
        let since = *self.waiting_since.get_or_insert(now);
        let may_have_room = self.mode == Mode::Free && !self.is_crowded;
        if may_have_room && now >= since + WIDEN_AFTER && self.are_answers_prompt() {
            self.limit = self.limit.saturating_mul(2);
            self.waiting_since = Some(now);
        }
    }

    /// Gives a call that is being sent its cohort, if it is to be measured.
    pub(super) fn enroll(&mut self, concurrency: usize, now: Instant) -> Option<CohortId> {
        self.cohorts.enroll(concurrency, self.latency(), now)
    }

    /// Brings traffic back gradually, after this probe has succeeded. The limit starts at no less
    /// than `least`.
    pub(super) fn slow_start(&mut self, probe: Sample, least: usize) {
        // After an overload, the probe may have waited behind the calls of clients that left.
        if self.mode != Mode::Congested {
            self.base.restart(probe.level);
        }
        self.mode = Mode::SlowStart;
        self.limit = (2 * MIN_LIMIT)
            .max(self.usual_concurrency as usize / 2)
            .max(least);
        self.latest = Some(Measurement {
            median: probe,
            error: 0.0,
            concurrency: 1.0,
        });
        self.cohorts.clear();
    }

    /// Many calls are failing. If times are high as well, the service may be refusing the calls that
    /// its queue has no room for.
    pub(super) fn record_losses(&mut self) {
        self.has_losses = true;
    }

    /// A call has ended, with a time that tells of the service's queue or without. Returns `true` if
    /// this completes a measurement that is clearly above the target.
    pub(super) fn record(
        &mut self,
        cohort: Option<CohortId>,
        sample: Option<Sample>,
        now: Instant,
    ) -> bool {
        if let Some(sample) = sample {
            self.record_sample(sample, now);
        }
        if let Some(cohort) = cohort {
            self.cohorts.record(cohort, sample);
        }
        let Some(measured) = self.cohorts.measure(now) else {
            return false;
        };
        let is_above_target = self.adjust(&measured);
        (self.latest, self.was_reached, self.has_losses) = (Some(measured), false, false);
        is_above_target
    }

    /// Widens the limit by one for each prompt answer while calls wait, as TCP's slow start does.
    fn record_sample(&mut self, sample: Sample, now: Instant) {
        let recent = self.recent_level.get_or_insert(sample.level);
        *recent += (sample.level - *recent) / RECENT_MEMORY;
        if self.waiting_since.is_none() {
            return;
        }
        // At a quick service that is soon enough, so time alone need not double the limit too.
        let base_seconds = seconds_at(sample, self.base.get().unwrap_or(sample.level));
        if base_seconds < WIDEN_AFTER.as_secs_f64() {
            self.waiting_since = Some(now);
        }
        if !self.is_congested() && self.is_prompt(sample) {
            self.limit = self.limit.saturating_add(1);
        }
    }

    /// Whether the service is being given much more work than usual, in more calls or in costlier ones.
    fn is_surge(&self) -> bool {
        self.arrivals.is_surge() || self.is_crowded
    }

    fn is_prompt(&self, sample: Sample) -> bool {
        let is_near_base = |base| sample.level < base + CALM.ln();
        sample.took < self.harmless_delay() || self.base.get().is_none_or(is_near_base)
    }

    fn harmless_delay(&self) -> Duration {
        self.patience
            .map_or(HARMLESS_DELAY, |it| HARMLESS_DELAY.min(it / 4))
    }

    fn are_answers_prompt(&self) -> bool {
        match (self.recent_level, self.latest, self.base.get()) {
            (Some(recent), Some(latest), Some(base)) => recent <= self.target(latest.median, base),
            _ => true,
        }
    }

    /// Sets the limit by a measurement, and returns `true` if that is clearly above the target.
    fn adjust(&mut self, measured: &Measurement) -> bool {
        let median = measured.median;
        let is_too_late = self.is_too_late(median);
        let base = if is_too_late {
            // The base may have crept up on the queue of other callers.
            self.base.reset(median.level)
        } else {
            self.base
                .update(measured, self.is_congested(), self.is_surge())
        };
        let target = self.target(median, base);
        let is_above_target = median.level - SURE * measured.error > target;
        let has_queue = is_too_late || self.has_losses || self.shows_queue(measured, base);
        self.first_slow = is_above_target.then(|| self.first_slow.unwrap_or(*measured));
        let gradient = (target - median.level).exp();

        if !self.was_reached && median.level <= target {
            self.follow_demand(measured);
        } else if self.is_prompt(median) && !is_too_late {
            if self.is_congested() {
                self.mode = Mode::SlowStart;
            }
            self.widen(measured, STEP.1);
        } else if self.is_congested() || is_above_target && has_queue {
            self.follow_gradient(measured, gradient);
        } else if self.was_reached {
            // A service that is slow without a queue needs more calls in flight for the same rate.
            self.widen(measured, if is_above_target { STEP.1 } else { gradient });
        }
        is_above_target
    }

    /// Whether most calls outlast their clients, and sending fewer could change that.
    fn is_too_late(&self, median: Sample) -> bool {
        let is_late = median.is_given_up || self.patience.is_some_and(|it| median.took >= it);
        is_late && (self.was_reached || self.is_surge())
    }

    /// No call waits and times are within the target, so the limit only keeps some headroom.
    fn follow_demand(&mut self, measured: &Measurement) {
        let roomy = scaled(measured, HEADROOM).max(INITIAL_LIMIT);
        if self.is_prompt(measured.median) {
            (self.mode, self.limit) = (Mode::Free, roomy);
            self.arrivals.record_calm();
            self.usual_concurrency += (measured.concurrency - self.usual_concurrency) / 2.0;
        } else {
            self.limit = self.limit.clamp(scaled(measured, REAL_CHANGE), roomy);
        }
    }

    /// The service has a queue. The `gradient` is the target time over the measured one.
    fn follow_gradient(&mut self, measured: &Measurement, gradient: f64) {
        self.mode = Mode::Congested;
        // Other callers may be widening their limits into the same room, so it takes only half.
        let step = gradient.clamp(STEP.0, STEP.1);
        self.limit = scaled(measured, step.min(step.sqrt()));
        // Calls that were sent under a much different limit would only undo this one.
        if (self.limit as f64 / measured.concurrency).ln().abs() > REAL_CHANGE.ln() {
            self.cohorts.clear();
        }
    }

    fn widen(&mut self, measured: &Measurement, step: f64) {
        self.limit = self.limit.max(scaled(measured, step.min(STEP.1)));
    }

    /// Whether a slow measurement is to be blamed on a queue: it comes with a surge of calls, is no
    /// slower than the growth in concurrency explains, or calls keep getting slower.
    ///
    /// A service that has only become slower is slow at its usual concurrency too, and stays at
    /// that time when it is sent more. It needs a wider limit, and a cut would do harm.
    fn shows_queue(&self, measured: &Measurement, base: f64) -> bool {
        let growth = (measured.concurrency / self.usual_concurrency.max(1.0)).ln();
        let level = measured.median.level;
        let has_risen = |first: Measurement| {
            let noise = SURE * measured.error.max(first.error);
            let in_step = IN_STEP * (measured.concurrency / first.concurrency).ln();
            level > first.median.level + REAL_CHANGE.ln().max(noise).max(in_step)
        };
        let is_explained = level - base + measured.error <= growth + REAL_CHANGE.ln();
        self.was_reached && (is_explained || self.is_surge())
            || self.first_slow.is_some_and(has_risen)
    }

    /// The level that calls like this one should keep to.
    fn target(&self, sample: Sample, base: f64) -> f64 {
        let base_seconds = seconds_at(sample, base);
        let mut tolerance = TOLERANCE.max(1.0 + self.harmless_delay().as_secs_f64() / base_seconds);
        if sample.is_under_way {
            tolerance *= UNDER_WAY_TOLERANCE;
        }
        if let Some(patience) = self.patience {
            let affordable = SHARE_OF_PATIENCE * patience.as_secs_f64() / base_seconds;
            tolerance = tolerance.min(affordable).max(REAL_CHANGE);
        }
        base + tolerance.ln()
    }
}

/// The limit that is `step` times the measured concurrency.
fn scaled(measured: &Measurement, step: f64) -> usize {
    MIN_LIMIT.max((measured.concurrency * step).round() as usize)
}

/// How long this call would have taken at another `level`.
fn seconds_at(sample: Sample, level: f64) -> f64 {
    sample.took.as_secs_f64().max(f64::MIN_POSITIVE) * (level - sample.level).exp()
}
