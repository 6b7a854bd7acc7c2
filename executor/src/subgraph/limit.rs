//! The two time limits on a call, folded into one timer.

use std::time::Duration;

use tokio::time::{Instant, Sleep};

use super::Expiry;

/// The earlier of the subgraph's timeout and the router's deadline.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limit {
    pub(super) at: Instant,
    pub(super) expiry: Expiry,
}

impl Limit {
    pub(super) fn new(now: Instant, timeout: Duration, deadline: Instant) -> Self {
        match now.checked_add(timeout) {
            Some(at) if at < deadline => Self { at, expiry: Expiry::Timeout },
            _ => Self { at: deadline, expiry: Expiry::RouterDeadline },
        }
    }

    pub(super) fn reached(self) -> Sleep {
        tokio::time::sleep_until(self.at)
    }
}
