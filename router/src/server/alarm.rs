//! Lets a task skip the futures that have not woken it.
//!
//! A connection's task is woken several times for each request, and seldom for a shutdown. Polling for that
//! every time takes a lock and, with many connections, misses the processor's cache.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

/// Notes a wake-up, and passes it on to the task.
struct Alarm {
    has_rung: AtomicBool,
    task: Waker,
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.has_rung.store(true, Ordering::Release);
        self.task.wake_by_ref();
    }
}

/// Runs `seldom`, but polls it only at first and after it has asked to be.
pub(super) async fn when_woken<T>(seldom: impl Future<Output = T>) -> T {
    let mut seldom = pin!(seldom);
    let mut armed: Option<Arc<Alarm>> = None;
    poll_fn(|context| {
        let alarm = match &armed {
            Some(alarm) if alarm.task.will_wake(context.waker()) => alarm,
            _ => armed.insert(Arc::new(Alarm {
                has_rung: AtomicBool::new(true),
                task: context.waker().clone(),
            })),
        };
        // The load spares most polls a write. A wake-up that it misses has the task polled again.
        let has_rung = &alarm.has_rung;
        if !has_rung.load(Ordering::Relaxed) || !has_rung.swap(false, Ordering::Acquire) {
            return Poll::Pending;
        }
        seldom
            .as_mut()
            .poll(&mut Context::from_waker(&Arc::clone(alarm).into()))
    })
    .await
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::time::Duration;

    use futures_util::FutureExt;
    use tokio::time::{Instant, sleep};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_future_is_polled_for_its_own_wake_up_and_for_no_other() {
        let (polls, start) = (Cell::new(0), Instant::now());
        let mut timer = pin!(sleep(Duration::from_secs(10)));
        let counted = poll_fn(|context| {
            polls.set(polls.get() + 1);
            timer.poll_unpin(context)
        });
        let busy = async {
            loop {
                sleep(Duration::from_secs(3)).await;
            }
        };
        tokio::select! {
            () = busy => {}
            () = when_woken(counted) => {}
        }
        assert_eq!((polls.get(), start.elapsed().as_secs()), (2, 10));
    }

    #[tokio::test(start_paused = true)]
    async fn it_follows_a_future_that_moves_to_another_task() {
        let mut waiting = Box::pin(when_woken(sleep(Duration::from_secs(1))));
        assert_eq!(waiting.as_mut().now_or_never(), None);
        let start = Instant::now();
        tokio::time::timeout(Duration::from_secs(5), tokio::spawn(waiting))
            .await
            .unwrap()
            .unwrap();
        assert_eq!(start.elapsed().as_secs(), 1);
    }
}
