//! Frees a replaced snapshot on a blocking thread.
//!
//! Otherwise the last of its requests would do that, and a large graph with its plans would hold up that request's
//! worker for a long time.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::snapshot::Snapshot;

/// How often a retired snapshot is checked for requests that still use it.
const RETIREMENT_CHECK: Duration = Duration::from_millis(20);

/// Holds the snapshot until its requests have ended, or should have.
pub(super) fn retire(old: Arc<Snapshot>) {
    tokio::spawn(async move {
        let give_up_at = Instant::now() + old.config.traffic_shaping.router.request_timeout;
        while Arc::strong_count(&old) > 1 && Instant::now() < give_up_at {
            sleep(RETIREMENT_CHECK).await;
        }
        tokio::task::spawn_blocking(move || drop(old));
    });
}
