//! Spare connections for a busy endpoint.
//!
//! With only as many connections as calls, every burst and every cancelled call makes a later call wait for a new
//! one, which a busy server is slow to accept. And an event loop such as Node's reads first from the connections that
//! it read last time, so calls that reuse those at once overtake the ones that are waiting, round after round.

use std::sync::Arc;
use std::time::Duration;

use fusegate_planner::OperationType;
use tokio::time::{sleep, timeout};
use tower::Service;

use super::Transport;
use super::connection::Watched;
use crate::subgraph::endpoint::Endpoint;

/// An endpoint with fewer calls in flight is not busy.
const MIN_CALLS: usize = 8;
/// A connection's buffer grows to fit its responses. Past this size, spares cost more in memory than they save in time.
const MAX_RESPONSE_SIZE: usize = 8 << 10;
/// Spares are opened one at a time and this far apart, so that they form no queue at the server.
const SPACING: Duration = Duration::from_millis(3);
/// How long a spare may take to connect, and how long none is tried after one that failed.
const PATIENCE: Duration = Duration::from_secs(1);

/// How many of the newest connections a call passes over: one for each other call in flight. A mutation cannot be
/// resent, so it gets the newest, which is the least likely to be closing.
pub(super) fn rotation(endpoint: &Endpoint, kind: OperationType) -> usize {
    if kind == OperationType::Query { endpoint.slots.taken().saturating_sub(1) } else { 0 }
}

impl Transport {
    /// After a response, opens a connection in the background, unless there is a spare for each call in flight or for
    /// each free slot.
    pub(in crate::subgraph) fn top_up(&self, endpoint: &Endpoint, response_size: usize) {
        // A server that closes each connection after one response may spend a whole thread on a spare.
        let Some(pool) = endpoint.pool.as_ref().filter(|pool| pool.has_reused()) else { return };
        let calls = endpoint.slots.taken();
        if calls < MIN_CALLS || response_size > MAX_RESPONSE_SIZE || pool.len() >= calls.min(endpoint.slots.left()) {
            return;
        }
        let Ok(turn) = Arc::clone(&pool.spare_turn).try_acquire_owned() else { return };
        let (connecting, pool) = (self.http1.clone().call(endpoint.uri.clone()), Arc::clone(pool));
        tokio::spawn(async move {
            let opening = async {
                let mut sender = pool.adopt(Watched::spare(connecting.await.ok()?)).await.ok()?;
                sender.ready().await.ok().map(|()| pool.put(sender))
            };
            // A failure is not reported: it cost no call, and the calls will find out for themselves.
            let is_open = timeout(PATIENCE, opening).await.is_ok_and(|opened| opened.is_some());
            sleep(if is_open { SPACING } else { PATIENCE }).await;
            drop(turn);
        });
    }
}
