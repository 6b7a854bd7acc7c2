//! Lets a loaded worker gather its events into batches, as a network card does with its interrupts.
//!
//! A worker that keeps up is otherwise woken for each request and each subgraph response. A wake-up costs it, and the
//! process that causes it, a good part of what a small request does. A busy worker also runs each batch as a [`cohort`].
//!
//! Tokio counts a worker that pauses as awake, so it wakes no idle one to watch the sockets and timers or to take a
//! task. A worker therefore pauses only while no other is idle.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use fusegate_executor::cohort;
use tokio::runtime::Builder;

/// A loaded worker starts a batch at most this often.
const INTERVAL: Duration = Duration::from_micros(500);
/// With fewer requests under way on average, a pause would gather little and would idle their clients.
const MIN_IN_FLIGHT: u32 = 16;
/// A worker is busy while it spends more than one part in this many at work.
const BUSY_SHARE: u32 = 3;
/// How long a worker may still count as loaded after its work has ended.
const LOAD_WINDOW: Duration = Duration::from_millis(20);
/// How many tasks a worker runs before it polls its sockets. Tokio's 61 would mix new requests into every cohort.
/// With several hundred, all requests fall into one cohort, and the worker and the subgraphs take turns at being idle.
const EVENT_INTERVAL: u32 = 127;

thread_local! {
    static PACE: RefCell<Pace> = RefCell::new(Pace::new(Instant::now()));
}

/// Paces the workers of the runtime that `builder` will build.
pub(crate) fn pace_workers(builder: &mut Builder) {
    let parked = Arc::new(AtomicUsize::new(0));
    builder.event_interval(EVENT_INTERVAL);
    builder.on_thread_unpark({
        let parked = Arc::clone(&parked);
        move || {
            let idle_workers = parked.fetch_sub(1, Ordering::Relaxed).saturating_sub(1);
            PACE.with_borrow_mut(|pace| {
                pace.unpark(Instant::now());
                cohort::set_busy(idle_workers == 0 && pace.work.is_high());
            });
        }
    });
    builder.on_thread_park(move || {
        let idle_workers = parked.load(Ordering::Relaxed);
        // It must be the thread that sleeps: one that waits on its sockets is woken by the first of them.
        if let Some(pause) = PACE.with_borrow_mut(|pace| pace.park(Instant::now(), idle_workers)) {
            std::thread::sleep(pause);
        }
        parked.fetch_add(1, Ordering::Relaxed);
    });
}

/// Tells this worker's pacing that it has answered a request, which was under way for so long.
pub(crate) fn record_request(took: Duration) {
    PACE.with_borrow_mut(|pace| pace.record_request(took));
}

/// One worker's recent load.
struct Pace {
    /// When it last woke or parked.
    since: Instant,
    work: LeakyBucket,
    /// The part of that work that came in batches too long to leave time for a pause.
    long_work: LeakyBucket,
    requests: LeakyBucket,
}

/// A leaky bucket of time, which drains at one second per second. It is over half full only after a sustained inflow
/// above that rate, so a short burst does not start the pacing.
#[derive(Default)]
struct LeakyBucket(Duration);

impl Pace {
    fn new(now: Instant) -> Self {
        Self {
            since: now,
            work: LeakyBucket::default(),
            long_work: LeakyBucket::default(),
            requests: LeakyBucket::default(),
        }
    }

    /// A request that waits long on a subgraph brings few events to gather, so only the end of its time counts.
    fn record_request(&mut self, took: Duration) {
        self.requests.fill(took.min(LOAD_WINDOW) / MIN_IN_FLIGHT);
    }

    fn unpark(&mut self, now: Instant) {
        self.advance(now);
    }

    /// The worker has run out of work. Gives how long it should wait before it looks for more.
    fn park(&mut self, now: Instant, idle_workers: usize) -> Option<Duration> {
        let worked = self.advance(now);
        self.work.fill(worked * BUSY_SHARE);
        let Some(pause) = INTERVAL.checked_sub(worked) else {
            self.long_work.fill(worked * BUSY_SHARE);
            return None;
        };
        // Where long batches are common, events gather by themselves. A pause after a short one would only keep clients
        // and subgraphs waiting for the next long one.
        let is_loaded = self.work.is_high() && self.requests.is_high();
        (idle_workers == 0 && is_loaded && !self.long_work.is_high()).then_some(pause)
    }

    fn advance(&mut self, now: Instant) -> Duration {
        let passed = now.saturating_duration_since(std::mem::replace(&mut self.since, now));
        self.work.leak(passed);
        self.long_work.leak(passed);
        self.requests.leak(passed);
        passed
    }
}

impl LeakyBucket {
    fn fill(&mut self, time: Duration) {
        self.0 = (self.0 + time).min(2 * LOAD_WINDOW);
    }

    fn leak(&mut self, time: Duration) {
        self.0 = self.0.saturating_sub(time);
    }

    fn is_high(&self) -> bool {
        self.0 > LOAD_WINDOW
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A worker whose clients each get one answer in every round.
    struct Worker {
        pace: Pace,
        clients: u32,
        idle_others: usize,
    }

    impl Worker {
        fn with_clients(clients: u32) -> Self {
            Self {
                pace: Pace::new(Instant::now()),
                clients,
                idle_others: 0,
            }
        }

        /// The pause after the last of these rounds of rest and then work. All are in microseconds.
        fn pause_after(&mut self, rounds: u32, rest: u64, work: u64) -> Option<u128> {
            let (rest, work) = (Duration::from_micros(rest), Duration::from_micros(work));
            let mut pause = None;
            for _ in 0..rounds {
                self.pace.unpark(self.pace.since + rest);
                (0..self.clients).for_each(|_| self.pace.record_request(rest + work));
                pause = self.pace.park(self.pace.since + work, self.idle_others);
            }
            pause.map(|pause| pause.as_micros())
        }
    }

    #[test]
    fn a_loaded_worker_waits_out_the_interval() {
        assert_eq!(
            Worker::with_clients(32).pause_after(1000, 100, 100),
            Some(400)
        );
        assert_eq!(
            Worker::with_clients(32).pause_after(1000, 100, 450),
            Some(50)
        );
    }

    #[test]
    fn a_worker_does_not_keep_an_idle_one_from_its_events() {
        assert_eq!(
            Worker {
                idle_others: 1,
                ..Worker::with_clients(32)
            }
            .pause_after(1000, 100, 100),
            None
        );
    }

    #[test]
    fn a_saturated_worker_does_not_wait() {
        assert_eq!(Worker::with_clients(32).pause_after(1000, 10, 501), None);
    }

    #[test]
    fn a_worker_whose_batches_are_often_long_does_not_wait_after_a_short_one() {
        for (short_batches, expected) in [(2, None), (8, Some(400))] {
            let mut worker = Worker::with_clients(32);
            let mut pause = None;
            for _ in 0..200 {
                worker.pause_after(1, 100, 600);
                pause = worker.pause_after(short_batches, 100, 100);
            }
            assert_eq!(pause, expected);
        }
    }

    #[test]
    fn a_few_requests_are_never_held_up() {
        assert_eq!(Worker::with_clients(16).pause_after(10_000, 100, 100), None);
        assert_eq!(
            Worker::with_clients(17).pause_after(10_000, 100, 100),
            Some(400)
        );
    }

    #[test]
    fn requests_that_hung_do_not_hold_up_a_few_others() {
        let mut worker = Worker::with_clients(4);
        for _ in 0..100 {
            worker.pace.record_request(Duration::from_secs(30));
            assert_eq!(worker.pause_after(10, 100, 100), None);
        }
    }

    #[test]
    fn a_worker_with_time_to_spare_does_not_wait() {
        assert_eq!(Worker::with_clients(20).pause_after(30_000, 201, 100), None);
        assert_eq!(
            Worker::with_clients(20).pause_after(30_000, 199, 100),
            Some(400)
        );
    }

    #[test]
    fn a_lull_ends_the_pacing() {
        for (lull, expected) in [(19_000, Some(400)), (21_000, None)] {
            let mut worker = Worker::with_clients(32);
            worker.pause_after(1000, 100, 100);
            assert_eq!(worker.pause_after(1, lull, 100), expected);
        }
    }
}
