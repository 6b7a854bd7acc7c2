//! Where work that only computes is done.
//!
//! On a request's own thread it holds up that thread's other requests, but a hand-over to another
//! thread costs about as much as planning a small operation. So work is tried in place under a
//! small budget, and starts again on a blocking thread if that runs out.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tokio::sync::Semaphore;
use tokio::task::coop::consume_budget;

use super::refusal;
use crate::cohort;
use crate::error::RequestError;

/// Enough that a few slow operations leave room for others, and few enough to bound the memory
/// that planning takes.
static BLOCKING_THREADS: Semaphore = Semaphore::const_new(8);

/// Tokio has a task yield after 128 units, so one with a batch to prepare does so every few operations.
const BUDGET_UNITS: usize = 16;

/// Does work that is sure to be short.
pub async fn in_place<T>(work: impl FnOnce() -> T) -> Result<T, RequestError> {
    for _ in 0..BUDGET_UNITS {
        consume_budget().await;
    }
    // A panic costs one request, as it does on a blocking thread, and not its whole connection.
    let result = catch_unwind(AssertUnwindSafe(work));
    cohort::end_stage().await;
    result.map_err(|_| refusal::internal())
}

/// Does work that takes long enough to hold up other requests.
pub async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, RequestError> {
    let permit = BLOCKING_THREADS.acquire().await;
    // The permit goes with the work, which runs to its end even if the request is dropped.
    let done = tokio::task::spawn_blocking(move || (work(), drop(permit))).await;
    done.map(|(result, ())| result)
        .map_err(|_| refusal::internal())
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_task_yields_after_a_few_pieces_of_work() {
        let done = Cell::new(0);
        let batch = async {
            for _ in 0..100 {
                in_place(|| done.set(done.get() + 1)).await.unwrap();
            }
        };
        assert!(batch.now_or_never().is_none());
        assert!((2..=8).contains(&done.get()));
    }

    #[tokio::test]
    async fn a_panic_is_a_refusal() {
        let refusal = in_place(|| panic!("a bug")).await.unwrap_err();
        assert_eq!(refusal.status(), 500);
    }
}
