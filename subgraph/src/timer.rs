//! Timeouts that share a timer with the timeouts around them.
//!
//! A call runs inside up to six: its connection's watchdog, the race with a detour, the watch on its fields, its hedge,
//! the time when it is overdue, and its deadline. Nearly every call ends before the first of them, so setting and
//! cancelling a timer for each is wasted. This is timer coalescing: a timeout sets no timer while one around it, in the
//! same task, is due no later. When that one fires the task is polled, and the inner ones set their own.

use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use pin_project_lite::pin_project;
use tokio::time::{Instant, Sleep, sleep_until};

/// Stands for a time that is too far off to represent.
const THIRTY_YEARS: Duration = Duration::from_secs(30 * 365 * 86_400);

thread_local! {
    /// The earliest timer of the timeouts that are being polled on this thread.
    static ENCLOSING: Cell<Option<WakeUp>> = const { Cell::new(None) };
}

/// A waker, by its address, and a time when it is sure to be woken.
#[derive(Clone, Copy)]
struct WakeUp {
    waker: usize,
    at: Instant,
}

/// Puts the enclosing timer back, even if the inner future panics.
struct Restore(Option<WakeUp>);

pin_project! {
    /// See [`timeout_at`].
    #[must_use = "futures do nothing unless they are awaited"]
    pub struct Timeout<F> {
        #[pin]
        future: F,
        at: Instant,
        // With the address of the waker that it has been given. It is boxed, as most timeouts never have one.
        timer: Option<(Pin<Box<Sleep>>, usize)>,
    }
}

/// Gives the future's output, or `None` if it has none by the time `at`.
///
/// After `None`, a borrowed future must be polled again or dropped, as the timeouts inside it may have no timers.
pub fn timeout_at<F: Future>(at: Instant, future: F) -> Timeout<F> {
    Timeout {
        future,
        at,
        timer: None,
    }
}

/// As [`timeout_at`], for this much time from now.
pub fn timeout<F: Future>(time: Duration, future: F) -> Timeout<F> {
    timeout_at(Instant::now() + time.min(THIRTY_YEARS), future)
}

impl<F: Future> Future for Timeout<F> {
    type Output = Option<F::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let (waker, at) = (context.waker().data().addr(), *this.at);
        let has_expired = |(timer, _): &(Pin<Box<Sleep>>, _)| timer.is_elapsed();
        if this.timer.as_ref().is_some_and(has_expired) {
            // The timeouts inside get their chance first, since they may be due as well.
            return match this.future.poll(context) {
                Poll::Ready(output) => Poll::Ready(Some(output)),
                Poll::Pending => Poll::Ready(None),
            };
        }

        // A set of futures polls only those whose own wakers were woken, so a timer for another waker is no use.
        let enclosing = ENCLOSING.get();
        let is_covered = enclosing.is_some_and(|it| it.waker == waker && it.at <= at);
        let restore = Restore(enclosing);
        if !is_covered {
            ENCLOSING.set(Some(WakeUp { waker, at }));
        }
        let polled = this.future.poll(context);
        drop(restore);
        match (polled, &this.timer) {
            (Poll::Ready(output), _) => Poll::Ready(Some(output)),
            (Poll::Pending, None) if is_covered => Poll::Pending,
            (Poll::Pending, Some((_, known))) if *known == waker => Poll::Pending,
            (Poll::Pending, _) => set_timer(this.timer, at, context).map(|()| None),
        }
    }
}

fn set_timer(
    timer: &mut Option<(Pin<Box<Sleep>>, usize)>,
    at: Instant,
    context: &mut Context<'_>,
) -> Poll<()> {
    let (timer, waker) = timer.get_or_insert_with(|| (Box::pin(sleep_until(at)), 0));
    *waker = context.waker().data().addr();
    // Tokio would not register it for a task that has used up its budget, and it is not polled a second time.
    Pin::new(&mut tokio::task::unconstrained(timer)).poll(context)
}

impl Drop for Restore {
    #[inline]
    fn drop(&mut self) {
        ENCLOSING.set(self.0);
    }
}

#[cfg(test)]
mod tests {
    use std::future::pending;
    use std::pin::pin;

    use futures_util::stream::FuturesUnordered;
    use futures_util::{FutureExt, StreamExt};
    use tokio::task::coop::consume_budget;

    use super::*;

    fn seconds(count: u64) -> Duration {
        Duration::from_secs(count)
    }

    #[tokio::test(start_paused = true)]
    async fn a_later_timeout_sets_its_timer_only_when_the_one_around_it_has_fired() {
        let start = Instant::now();
        let mut inner = pin!(timeout(seconds(5), pending::<()>()));
        assert_eq!(timeout(seconds(2), &mut inner).now_or_never(), None);
        assert!(inner.timer.is_none());
        assert_eq!(timeout(seconds(2), &mut inner).await, None);
        assert_eq!((inner.await, start.elapsed()), (None, seconds(5)));
    }

    #[tokio::test(start_paused = true)]
    async fn an_inner_timeout_that_is_due_no_later_fires_first() {
        for inner in [1, 2] {
            let (start, timing_out) = (Instant::now(), timeout(seconds(inner), pending::<()>()));
            assert_eq!(timeout(seconds(2), timing_out).await, Some(None));
            assert_eq!(start.elapsed(), seconds(inner));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_timeout_with_a_waker_of_its_own_keeps_its_time() {
        let start = Instant::now();
        let mut set = FuturesUnordered::from_iter([timeout(seconds(3), pending::<()>())]);
        while timeout(seconds(2), set.next()).await.is_none() {
            assert_eq!(start.elapsed(), seconds(2));
        }
        assert_eq!(start.elapsed(), seconds(3));
    }

    #[tokio::test(start_paused = true)]
    async fn it_follows_a_future_that_moves_to_another_task() {
        let (start, mut waiting) = (Instant::now(), timeout(seconds(1), pending::<()>()));
        assert_eq!((&mut waiting).now_or_never(), None);
        let moved = tokio::time::timeout(seconds(9), tokio::spawn(waiting)).await;
        assert_eq!(
            (moved.unwrap().unwrap(), start.elapsed()),
            (None, seconds(1))
        );
    }

    #[tokio::test]
    async fn it_ends_a_future_that_always_uses_up_the_tasks_budget() {
        let busy = async {
            loop {
                consume_budget().await;
            }
        };
        assert_eq!(timeout(Duration::ZERO, busy).await, None::<()>);
    }
}
