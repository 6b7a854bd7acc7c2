//! The caps on long-lived clients and on subscriptions.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::RETRY_AFTER;

/// Counts what is open. It outlives reloads, which may change the cap.
#[derive(Debug, Default)]
pub(crate) struct Seats(Arc<AtomicUsize>);

impl Seats {
    /// A `cap` of zero means none.
    pub(super) fn take(&self, cap: usize) -> Option<Seat> {
        let one_more = |taken| (cap == 0 || taken < cap).then_some(taken + 1);
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).ok()?;
        Some(Seat(self.0.clone()))
    }
}

/// Taken until it is dropped.
pub(super) struct Seat(Arc<AtomicUsize>);

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Full {
    #[error("Too many long-lived clients")]
    Clients,
    #[error("Too many subscriptions: the router's limit on open files allows {0}")]
    Subscriptions(usize),
}

impl IntoResponse for Full {
    fn into_response(self) -> Response {
        (StatusCode::SERVICE_UNAVAILABLE, [(RETRY_AFTER, "5")], format!("{self}\n")).into_response()
    }
}
