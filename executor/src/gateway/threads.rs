//! Where work that only computes is done.
//!
//! On a request's own thread it holds up that thread's other requests, but a hand-over to another
//! thread costs about as much as planning a small operation. So work is tried in place under a
//! small budget, and starts again on a blocking thread if that runs out.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tokio::sync::Semaphore;

use super::refusal;
use crate::cohort;
use crate::error::RequestError;

/// Enough that a few slow operations leave room for others, and few enough to bound the memory
/// that planning takes.
static BLOCKING_THREADS: Semaphore = Semaphore::const_new(8);

/// Does work that is sure to be short. It begins a stage, so that its result is used while it is in the processor's
/// caches.
pub async fn in_place<T>(work: impl FnOnce() -> T) -> Result<T, RequestError> {
    cohort::end_stage().await;
    // A panic costs one request, as it does on a blocking thread, and not its whole connection.
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| refusal::internal())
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
    use super::*;

    #[tokio::test]
    async fn a_panic_is_a_refusal() {
        let refusal = in_place(|| panic!("a bug")).await.unwrap_err();
        assert_eq!(refusal.status(), 500);
    }
}
