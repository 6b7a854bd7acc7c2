//! The cap on long-lived clients.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::RETRY_AFTER;

/// Counts the open subscription streams and WebSockets. It outlives reloads, which may change the cap.
#[derive(Debug, Default)]
pub(crate) struct Seats(Arc<AtomicUsize>);

impl Seats {
    /// A `cap` of zero means none.
    pub(super) fn take(&self, cap: usize) -> Result<Seat, Full> {
        let one_more = |taken| (cap == 0 || taken < cap).then_some(taken + 1);
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).map_err(|_| Full)?;
        Ok(Seat(self.0.clone()))
    }
}

/// Held for as long as its client is connected.
pub(super) struct Seat(Arc<AtomicUsize>);

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

pub(super) struct Full;

impl IntoResponse for Full {
    fn into_response(self) -> Response {
        (StatusCode::SERVICE_UNAVAILABLE, [(RETRY_AFTER, "5")], "Too many long-lived clients\n").into_response()
    }
}
