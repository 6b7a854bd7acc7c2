//! The plain HTTP/1.1 connections to one endpoint.
//!
//! hyper-util's client parses and hashes the URI and boxes several futures for each call. An endpoint that can only
//! speak HTTP/1.1 needs none of that, and a small request takes about 4% less CPU time without it.

use std::sync::{Arc, Once};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::client::conn::http1::SendRequest;
use parking_lot::Mutex;
use tokio::time::Instant;

const MIN_SWEEP_INTERVAL: Duration = Duration::from_millis(100);

pub(super) type Sender = SendRequest<Full<Bytes>>;

pub(in crate::subgraph) struct Pool {
    /// Oldest first, each with the time of its last response. One may still be receiving that response's body.
    used: Arc<Mutex<Vec<(Instant, Sender)>>>,
    idle_timeout: Duration,
    sweeper: Once,
}

impl Pool {
    pub(in crate::subgraph) fn new(idle_timeout: Duration) -> Self {
        Self { used: Arc::default(), idle_timeout, sweeper: Once::new() }
    }

    /// The newest that is free, so that the extra connections of a burst expire.
    pub(super) fn take(&self, now: Instant) -> Option<Sender> {
        let mut used = self.used.lock();
        let is_free = |(at, sender): &(Instant, Sender)| {
            now.saturating_duration_since(*at) < self.idle_timeout && sender.is_ready()
        };
        let index = used.iter().rposition(is_free)?;
        Some(used.remove(index).1)
    }

    pub(super) fn put(&self, sender: Sender) {
        let mut used = self.used.lock();
        used.push((Instant::now(), sender));
    }

    /// Call before opening a connection. It keeps the pool from growing with ones that the subgraph has closed.
    pub(super) fn make_room(&self) {
        self.used.lock().retain(|(_, sender)| !sender.is_closed());
        self.sweeper.call_once(|| {
            let (used, idle_timeout) = (Arc::downgrade(&self.used), self.idle_timeout);
            tokio::spawn(async move {
                loop {
                    tokio::time::sleep((idle_timeout / 4).max(MIN_SWEEP_INTERVAL)).await;
                    let Some(used) = used.upgrade() else { return };
                    used.lock().retain(|(at, sender)| at.elapsed() < idle_timeout && !sender.is_closed());
                }
            });
        });
    }
}

#[cfg(test)]
mod tests {
    use hyper_util::rt::TokioIo;
    use tokio::io::{AsyncReadExt, duplex};
    use tokio::time::advance;

    use super::*;

    /// Which of three connections, returned 10 ms apart, is taken this long after the last.
    async fn taken_after(millis: u64) -> Option<usize> {
        let (pool, mut servers) = (Pool::new(Duration::from_secs(1)), Vec::new());
        for _ in 0..3 {
            let (ours, theirs) = duplex(1024);
            let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(ours)).await.unwrap();
            tokio::spawn(connection);
            sender.ready().await.unwrap();
            advance(Duration::from_millis(10)).await;
            pool.put(sender);
            servers.push(theirs);
        }
        let _response = pool.take(Instant::now() + Duration::from_millis(millis))?.send_request(Default::default());
        let reads = servers.iter_mut().map(|server| Box::pin(server.read_u8()));
        Some(futures_util::future::select_all(reads).await.1)
    }

    #[tokio::test(start_paused = true)]
    async fn the_newest_connection_is_taken_unless_it_has_expired() {
        for (millis, expected) in [(0, Some(2)), (999, Some(2)), (1000, None)] {
            assert_eq!(taken_after(millis).await, expected, "after {millis} ms");
        }
    }
}
