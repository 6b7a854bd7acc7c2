//! Lets a loaded worker gather its events into batches, as a network card does with its interrupts.
//!
//! A worker that keeps up is otherwise woken for each request and each subgraph response. A wake-up costs it, and the
//! process that causes it, a good part of what a small request does.

use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use tokio::runtime::Builder;

/// A loaded worker starts a batch at most this often.
const INTERVAL: Duration = Duration::from_micros(500);
/// With fewer requests under way for each worker, a pause would gather little and would idle their clients.
const MIN_UNDER_WAY: usize = 16;
/// A worker is loaded while it spends more than one part in this many at work.
const LOADED_SHARE: u32 = 3;
/// How long a worker may still count as loaded after its work has ended.
const MEMORY: Duration = Duration::from_millis(20);

static UNDER_WAY: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static PACE: RefCell<Pace> = RefCell::new(Pace::new(Instant::now()));
}

/// Paces the workers of the runtime that `builder` will build.
pub(crate) fn pace_workers(builder: &mut Builder, workers: usize) {
    builder.on_thread_unpark(|| PACE.with_borrow_mut(|pace| pace.wake(Instant::now())));
    builder.on_thread_park(move || {
        let under_way = UNDER_WAY.load(Ordering::Relaxed) / workers;
        // It must be the thread that sleeps: one that waits on its sockets is woken by the first of them.
        if let Some(pause) = PACE.with_borrow_mut(|pace| pace.rest(Instant::now(), under_way)) {
            std::thread::sleep(pause);
        }
    });
}

/// Counts a request for as long as it is being executed.
pub(crate) struct UnderWay(());

impl UnderWay {
    pub(crate) fn begin() -> Self {
        UNDER_WAY.fetch_add(1, Ordering::Relaxed);
        Self(())
    }
}

impl Drop for UnderWay {
    fn drop(&mut self) {
        UNDER_WAY.fetch_sub(1, Ordering::Relaxed);
    }
}

/// One worker's recent load.
struct Pace {
    /// When it last woke or came to rest.
    since: Instant,
    /// Grows with work and drains with rest, at rates that cancel out at [`LOADED_SHARE`].
    load: Duration,
}

impl Pace {
    fn new(now: Instant) -> Self {
        Self { since: now, load: Duration::ZERO }
    }

    fn wake(&mut self, now: Instant) {
        let rested = self.lap(now);
        self.load = self.load.saturating_sub(rested);
    }

    /// The worker has run out of work. Gives how long it should wait before it looks for more.
    fn rest(&mut self, now: Instant, under_way: usize) -> Option<Duration> {
        let worked = self.lap(now);
        self.load = (self.load + worked * (LOADED_SHARE - 1)).min(2 * MEMORY);
        INTERVAL.checked_sub(worked).filter(|_| self.load > MEMORY && under_way >= MIN_UNDER_WAY)
    }

    fn lap(&mut self, now: Instant) -> Duration {
        now.saturating_duration_since(std::mem::replace(&mut self.since, now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The last pause of a worker that goes through phases of `(rounds, microseconds of rest, then of work)`.
    fn pause_after(phases: &[(u32, u64, u64)], under_way: usize) -> Option<u128> {
        let mut now = Instant::now();
        let (mut pace, mut pause) = (Pace::new(now), None);
        for &(rounds, rest, work) in phases {
            for _ in 0..rounds {
                now += Duration::from_micros(rest);
                pace.wake(now);
                now += Duration::from_micros(work);
                pause = pace.rest(now, under_way);
            }
        }
        pause.map(|pause| pause.as_micros())
    }

    #[test]
    fn a_loaded_worker_waits_out_the_interval() {
        assert_eq!(pause_after(&[(1000, 100, 100)], 16), Some(400));
        assert_eq!(pause_after(&[(1000, 100, 450)], 16), Some(50));
    }

    #[test]
    fn a_saturated_worker_does_not_wait() {
        assert_eq!(pause_after(&[(1000, 10, 501)], 1000), None);
    }

    #[test]
    fn a_few_requests_are_never_held_up() {
        assert_eq!(pause_after(&[(1000, 100, 100)], 15), None);
    }

    #[test]
    fn a_worker_with_time_to_spare_does_not_wait() {
        assert_eq!(pause_after(&[(100_000, 201, 100)], 1000), None);
        assert_eq!(pause_after(&[(100_000, 199, 100)], 1000), Some(400));
    }

    #[test]
    fn a_lull_ends_the_pacing() {
        assert_eq!(pause_after(&[(100_000, 100, 100), (1, 19_000, 100)], 1000), Some(400));
        assert_eq!(pause_after(&[(100_000, 100, 100), (1, 21_000, 100)], 1000), None);
    }
}
