//! A discrete-event simulation, on a virtual clock, of clients that call one service through routers.
//!
//! Clients arrive as a Poisson process, whether or not earlier ones were answered, and leave when
//! their patience ends. Like most servers, the service finishes the work of a caller who has left.
//! Times are in seconds.

mod attempts;
mod router;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::time::{Duration, Instant};

use fusegate_breaker::{CallProfile, WaitingClient};

use self::attempts::{Attempt, WokenAttempts};
use self::router::Router;
use crate::scenario::{Class, Outcome, Scenario};
use crate::service::Service;

/// How many callers there are beside the noisy one, which has the number 0.
const CALLERS: u64 = 200;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Arrival,
    /// A client whose requests are bad, and not scored.
    Poison,
    /// The request is tried again.
    Retry(u64),
    Leave(u64),
    Overdue(u64),
    Answer(u64),
    Error(u64),
    /// A router's timer.
    Tick(usize),
}

struct Request {
    at: f64,
    router: usize,
    class: Class,
    profile: CallProfile,
    client: WaitingClient,
    failures: u32,
    attempts: Vec<u64>,
}

struct World<'a> {
    scenario: &'a Scenario,
    routers: &'a [Router],
    service: Service<'a>,
    random: fastrand::Rng,
    start: Instant,
    /// Negative before the fault begins.
    time: f64,
    events: BinaryHeap<Reverse<(Instant, Event)>>,
    next_id: u64,
    requests: HashMap<u64, Request>,
    attempts: HashMap<u64, Attempt>,
    woken: WokenAttempts,
    outcome: Outcome,
}

pub(crate) fn play(scenario: &Scenario, seed: u64) -> Outcome {
    let routers: Vec<_> = (0..scenario.routers as u64)
        .map(|index| Router::new(scenario, seed + index))
        .collect();
    let mut world = World {
        scenario,
        routers: &routers,
        service: Service::new(scenario, seed),
        random: fastrand::Rng::with_seed(!seed),
        start: Instant::now(),
        time: -scenario.warm_up,
        events: BinaryHeap::new(),
        next_id: 0,
        requests: HashMap::new(),
        attempts: HashMap::new(),
        woken: WokenAttempts::default(),
        outcome: Outcome::default(),
    };
    world.run();
    world.attempts.clear();
    let (now, mut outcome) = (world.now(), world.outcome);
    outcome.calls = world.service.calls_during_fault;
    for router in &routers {
        router.assert_idle(now);
        outcome.trips += router.trips();
        outcome.shed += router.adaptive.status(now).shed;
    }
    outcome
}

impl World<'_> {
    fn run(&mut self) {
        self.schedule(0.0, Event::Arrival);
        if self.scenario.poison_burst > 0 {
            self.schedule(self.scenario.warm_up, Event::Poison);
        }
        while let Some(event) = self.next_event() {
            match event {
                Event::Arrival => self.arrive(),
                Event::Poison => self.poison(),
                Event::Retry(request) => self.ask(request, false),
                Event::Leave(request) => self.leave(request),
                Event::Overdue(attempt) => self.overdue(attempt),
                Event::Answer(attempt) => self.answer(attempt),
                Event::Error(attempt) => self.error(attempt),
                Event::Tick(router) => self.tick(router),
            }
            while let Some(attempt) = self.woken.pop() {
                self.poll(attempt);
            }
            if self.requests.is_empty()
                && self.time > self.scenario.duration + self.scenario.aftermath
            {
                break;
            }
        }
    }

    /// Moves the clock to the next event, which may be the end of a call on a shared processor.
    fn next_event(&mut self) -> Option<Event> {
        let &Reverse((at, event)) = self.events.peek()?;
        let time = (at - self.start).as_secs_f64() - self.scenario.warm_up;
        if let Some((time, attempt)) = self.service.finished_by(time) {
            self.time = self.time.max(time);
            return Some(Event::Answer(attempt));
        }
        self.events.pop();
        self.time = time;
        Some(event)
    }

    fn arrive(&mut self) {
        let scenario = self.scenario;
        let class = scenario.class_at(self.time, self.random.f64());
        let patience = scenario.patience * scenario.patience_range.powf(self.random.f64());
        self.begin(class, patience);
        if self.time < scenario.duration + scenario.aftermath {
            let gap = -(1.0 - self.random.f64()).ln() / scenario.rate_at(self.time);
            self.schedule(gap, Event::Arrival);
        }
    }

    fn poison(&mut self) {
        let time_left = self.scenario.duration - self.time;
        for _ in 0..self.scenario.poison_burst {
            self.begin(Class::Poison, time_left);
        }
        if time_left > 1.0 {
            self.schedule(1.0, Event::Poison);
        }
    }

    fn begin(&mut self, class: Class, patience: f64) {
        let (id, now) = (self.new_id(), self.now());
        let router = self.random.usize(..self.routers.len());
        if id % 256 == 0 {
            self.routers[router].assert_within_bounds(self.scenario, now);
        }
        let mut profile = CallProfile::default();
        profile.started = Some(now);
        profile.is_write = self.scenario.writes;
        profile.kind = match class {
            Class::Kind(rank) => rank.into(),
            _ => u64::from(class == Class::Costly),
        };
        if let Class::Batch(size) = class {
            profile.size = size;
        }
        profile.caller = match class {
            Class::Noisy | Class::Poison => 0,
            Class::Disguised => CALLERS + id,
            // A few callers send most of the requests.
            _ => (CALLERS as f64).powf(self.random.f64()) as u64,
        };
        let request = Request {
            at: self.time,
            router,
            class,
            profile,
            client: self.routers[router].patience.wait(now),
            failures: 0,
            attempts: Vec::new(),
        };
        self.requests.insert(id, request);
        self.schedule(patience, Event::Leave(id));
        self.ask(id, false);
    }

    /// The router gives its client an answer or an error.
    fn respond(&mut self, id: u64, is_answered: bool) {
        if let Some(client) = self.end(id, is_answered) {
            client.answered(self.now());
        }
    }

    fn leave(&mut self, id: u64) {
        if let Some(client) = self.end(id, false) {
            client.left(self.now());
        }
    }

    fn end(&mut self, id: u64, is_answered: bool) -> Option<WaitingClient> {
        let request = self.requests.remove(&id)?;
        for &attempt in &request.attempts {
            self.abandon(attempt);
        }
        if matches!(
            request.class,
            Class::Usual | Class::Costly | Class::Batch(_) | Class::Kind(_)
        ) {
            self.outcome.record(request.at, is_answered, self.scenario);
        }
        Some(request.client)
    }

    fn start_timer(&mut self, router: usize) {
        if self.routers[router].adaptive.limiter().claim_timer() {
            self.schedule(0.0, Event::Tick(router));
        }
    }

    fn tick(&mut self, router: usize) {
        if let Some(interval) = self.routers[router].adaptive.limiter().tick(self.now()) {
            // Slow scenarios have coarser timers, to keep them quick to play.
            let interval = interval.as_secs_f64().max(self.scenario.service_time / 2.0);
            self.schedule(interval, Event::Tick(router));
        }
    }

    fn schedule(&mut self, after: f64, event: Event) {
        let at = self.now() + Duration::from_secs_f64(after);
        self.events.push(Reverse((at, event)));
    }

    fn now(&self) -> Instant {
        self.start + Duration::from_secs_f64(self.time + self.scenario.warm_up)
    }

    fn new_id(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id
    }
}
