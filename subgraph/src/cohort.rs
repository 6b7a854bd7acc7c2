//! Lets the requests of a busy worker pass each stage of their work together.
//!
//! This is cohort scheduling, after Larus and Parkes. A request's code, with the kernel's for its sockets, is larger
//! than the processor's caches, so one that runs from start to end finds little of it there. If it gives way to the
//! others between stages, only the first of them loads each stage. Responses then also leave in a burst, which wakes
//! their reader once. No request waits for one that has yet to arrive.

use std::cell::Cell;
use std::future::poll_fn;
use std::mem;
use std::task::{Context, Poll};

thread_local! {
    static IS_BUSY: Cell<bool> = const { Cell::new(false) };
    static HAS_GIVEN_WAY: Cell<bool> = const { Cell::new(false) };
}

/// Says whether the worker on this thread is busy, and no other is idle. Otherwise it would seldom have another request
/// to run, and giving way would only wake an idle worker.
pub fn set_busy(is_busy: bool) {
    IS_BUSY.set(is_busy);
}

/// Ends a stage: on a busy worker, the tasks that are ready run before this one goes on.
///
/// Tokio's `yield_now` would also wait for the sockets to be polled, and so mix new requests into the cohort.
pub fn end_stage() -> impl Future<Output = ()> {
    let mut has_ended = false;
    poll_fn(move |context| {
        if mem::replace(&mut has_ended, true) {
            return Poll::Ready(());
        }
        give_way(context)
    })
}

/// As [`end_stage`], for code that polls by hand. After `Pending` the task runs again, with no other wake-up.
#[inline]
pub fn give_way(context: &Context<'_>) -> Poll<()> {
    if !IS_BUSY.get() {
        return Poll::Ready(());
    }
    HAS_GIVEN_WAY.set(true);
    context.waker().wake_by_ref();
    Poll::Pending
}

/// Runs `poll`, and also says whether the future that it polls gave way.
#[inline]
pub fn watch<T>(poll: impl FnOnce() -> T) -> (T, bool) {
    HAS_GIVEN_WAY.set(false);
    (poll(), HAS_GIVEN_WAY.get())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use parking_lot::Mutex;

    use super::*;

    #[tokio::test]
    async fn only_a_busy_worker_runs_a_stage_for_all_before_the_next() {
        for (is_busy, expected) in [(false, "a1 a2 b1 b2"), (true, "a1 b1 a2 b2")] {
            set_busy(is_busy);
            let stages = Arc::new(Mutex::new(Vec::new()));
            let requests = ["a", "b"].map(|name| {
                let stages = Arc::clone(&stages);
                tokio::spawn(async move {
                    stages.lock().push(format!("{name}1"));
                    end_stage().await;
                    stages.lock().push(format!("{name}2"));
                })
            });
            for request in requests {
                request.await.unwrap();
            }
            assert_eq!(stages.lock().join(" "), expected);
        }
    }
}
