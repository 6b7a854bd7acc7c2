//! What is simulated, and what came of it. Times are in seconds, and the fault begins at 0.

use std::fmt;

/// Sizes follow a Pareto distribution up to this: one batch in n has at least n entities.
const LARGEST_BATCH: u32 = 256;
const MEAN_BATCH: f64 = 6.1;
/// The slowest of many kinds takes this many times as long as the quickest.
const KIND_RANGE: f64 = 80.0;
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    None,
    /// This share of calls fails at once.
    Errors(f64),
    /// This share of calls is never answered.
    Hangs(f64),
    /// Connections are refused for this long.
    Restart(f64),
    /// Every call takes this many times as long, from one moment to the next.
    Slower(f64),
    /// The same, but little by little.
    Creeping(f64),
    /// What exceeds this many calls a second fails at once.
    RateLimit(f64),
    /// A call that its workers could not finish within this many service times fails at once.
    Shedding(f64),
    /// Down for a tenth of the time, then about four times as slow, and as quick as ever by half-time.
    ColdStart,
    /// Only the bursts of [`Scenario::poison_burst`] fail, or hang.
    PoisonErrors,
    PoisonHangs,
    /// One request in ten is of a kind that takes this many times as long.
    CostlyKind(f64),
    /// Requests are batches, a few of which are very large. The service time is their mean.
    MixedSizes,
    /// Down for this many seconds, then up for as many, and so on.
    Flapping(f64),
    /// Nothing is answered for this many seconds, as in a pause for garbage collection.
    Pause(f64),
    /// One client sends the whole surge, and its requests are not scored.
    NoisyClient,
    /// The same, with a new identity for each request.
    DisguisedClient,
}

/// How the service shares its workers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Server {
    /// Each takes one call at a time from a queue.
    Pool,
    /// All calls make progress at once.
    Processor,
    /// The same, and many calls at once cost it throughput.
    Collapsing,
}

/// What sets a request apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Class {
    Usual,
    Costly,
    /// A batch of this many entities.
    Batch(u32),
    /// One of [`Scenario::kinds`], by its rank in popularity.
    Kind(u32),
    Poison,
    Noisy,
    Disguised,
}

#[derive(Clone, Debug)]
pub(crate) struct Scenario {
    pub(crate) fault: Fault,
    /// Requests a second, and how many times as many come during the fault.
    pub(crate) rate: f64,
    pub(crate) surge: f64,
    pub(crate) service_time: f64,
    /// The standard deviation of the logarithm of the service time.
    pub(crate) spread: f64,
    /// How many kinds of request there are, each with its own time. Their popularity follows Zipf's law.
    pub(crate) kinds: u32,
    pub(crate) workers: Option<usize>,
    pub(crate) server: Server,
    pub(crate) routers: usize,
    /// Without one, calls only wait for [`Scenario::max_in_flight`], and are never repeated.
    pub(crate) has_breaker: bool,
    /// The least patience of a client, and how many times as much the most patient has.
    pub(crate) patience: f64,
    pub(crate) patience_range: f64,
    pub(crate) writes: bool,
    /// Bad requests that come at once, each second of the fault.
    pub(crate) poison_burst: u32,
    pub(crate) warm_up: f64,
    pub(crate) duration: f64,
    pub(crate) aftermath: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    /// The requests made during the fault, and those of them that were answered in time.
    pub(crate) requests: u64,
    pub(crate) answered: u64,
    /// The same for the requests made after it.
    pub(crate) later_requests: u64,
    pub(crate) later_answered: u64,
    /// The calls that were sent during the fault.
    pub(crate) calls: u64,
    /// From the end of the fault to the last request that was lost.
    pub(crate) recovery: f64,
    pub(crate) trips: u32,
    pub(crate) shed: u64,
}

impl Class {
    /// Its work at a healthy service, as a multiple of the service time.
    pub(crate) fn weight(self) -> f64 {
        match self {
            Self::Batch(size) => f64::from(1 + size) / (1.0 + MEAN_BATCH),
            Self::Kind(rank) => {
                // Multiples of the golden ratio spread evenly, so speed is unrelated to popularity.
                let mean = (KIND_RANGE - 1.0) / KIND_RANGE.ln();
                KIND_RANGE.powf((f64::from(rank) * GOLDEN_RATIO).fract()) / mean
            }
            _ => 1.0,
        }
    }
}

impl Scenario {
    /// A healthy service. The fault lasts for ten seconds or 30,000 requests, but at least 500 requests and 50
    /// service times.
    pub(crate) fn new(rate: f64, service_time: f64, spread: f64) -> Self {
        let duration = (30_000.0 / rate)
            .min(10.0)
            .max(500.0 / rate)
            .max(50.0 * service_time);
        Self {
            fault: Fault::None,
            rate,
            surge: 1.0,
            service_time,
            spread,
            kinds: 1,
            workers: None,
            patience: (20.0 * service_time).max(1.0),
            patience_range: 1.0,
            server: Server::Pool,
            routers: 1,
            has_breaker: true,
            writes: false,
            poison_burst: 0,
            warm_up: 0.3 * duration,
            duration,
            aftermath: 0.5 * duration,
        }
    }

    /// Gives the service just the workers for its rate, which it has 70% of, and during the fault this multiple of.
    pub(crate) fn overload(&mut self, load: f64) {
        let workers = (self.rate * self.service_time).ceil();
        self.workers = Some(workers as usize);
        (self.rate, self.surge) = (0.7 * workers / self.service_time, load / 0.7);
    }

    /// Enough that the fixed cap is not what is being measured.
    pub(crate) fn max_in_flight(&self) -> usize {
        100.max((20.0 * self.rate * self.service_time) as usize)
    }

    pub(crate) fn is_during_fault(&self, time: f64) -> bool {
        (0.0..self.duration).contains(&time)
    }

    /// The class of a request, by a random `draw` from 0 to 1.
    pub(crate) fn class_at(&self, time: f64, draw: f64) -> Class {
        let is_surge = self.is_during_fault(time) && draw > 1.0 / self.surge;
        match self.fault {
            Fault::CostlyKind(_) if draw < 0.1 => Class::Costly,
            Fault::MixedSizes => Class::Batch(LARGEST_BATCH.min(draw.recip() as u32)),
            Fault::NoisyClient if is_surge => Class::Noisy,
            Fault::DisguisedClient if is_surge => Class::Disguised,
            _ if self.kinds > 1 => Class::Kind(f64::from(self.kinds).powf(draw) as u32),
            _ => Class::Usual,
        }
    }

    pub(crate) fn rate_at(&self, time: f64) -> f64 {
        if self.is_during_fault(time) {
            self.rate * self.surge
        } else {
            self.rate
        }
    }
}

impl Outcome {
    pub(crate) fn record(&mut self, at: f64, is_answered: bool, scenario: &Scenario) {
        if scenario.is_during_fault(at) {
            self.requests += 1;
            self.answered += u64::from(is_answered);
            return;
        }
        if at >= scenario.duration {
            self.later_requests += 1;
            self.later_answered += u64::from(is_answered);
        }
        if !is_answered {
            self.recovery = self.recovery.max(at - scenario.duration);
        }
    }

    pub(crate) fn goodput(&self) -> f64 {
        self.answered as f64 / self.requests as f64
    }

    /// The goodput during the fault and after it, when a backlog may still be costing answers.
    pub(crate) fn overall_goodput(&self) -> f64 {
        (self.answered + self.later_answered) as f64 / (self.requests + self.later_requests) as f64
    }

    /// Calls for each request.
    pub(crate) fn load(&self) -> f64 {
        self.calls as f64 / self.requests as f64
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            trips,
            shed,
            recovery,
            ..
        } = self;
        let (goodput, load) = (100.0 * self.goodput(), self.load());
        write!(
            f,
            "goodput {goodput:5.1}%  load {load:.2}  trips {trips}  shed {shed}  recovery {recovery:.1} s"
        )
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:.2?}, {:.0}/s x{:.1} of {:.3} s (spread {:.2}), {:?} of {:?}, {} routers, patience {:.1} s x{:.0}",
            self.fault,
            self.rate,
            self.surge,
            self.service_time,
            self.spread,
            self.server,
            self.workers,
            self.routers,
            self.patience,
            self.patience_range,
        )
    }
}
