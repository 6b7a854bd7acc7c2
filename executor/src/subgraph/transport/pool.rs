//! The plain HTTP/1.1 connections to one endpoint.
//!
//! hyper-util's client parses and hashes the URI and boxes several futures for each call. An endpoint that can only
//! speak HTTP/1.1 needs none of that, and a small request takes about 4% less CPU time without it.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use super::connection::Watched;

const MIN_SWEEP_INTERVAL: Duration = Duration::from_millis(100);

pub(super) type Sender = SendRequest<Full<Bytes>>;

pub(in crate::subgraph) struct Pool {
    /// Oldest first, each with the time of its last response. One may still be receiving that response's body.
    used: Mutex<VecDeque<(Instant, Sender)>>,
    idle_timeout: Duration,
    sweeper: Once,
    has_reused: AtomicBool,
    /// Held while a spare connection is being opened.
    pub(super) spare_turn: Arc<Semaphore>,
}

impl Pool {
    pub(in crate::subgraph) fn new(idle_timeout: Duration) -> Arc<Self> {
        let spare_turn = Arc::new(Semaphore::new(1));
        Arc::new(Self {
            used: Mutex::default(),
            idle_timeout,
            sweeper: Once::new(),
            has_reused: false.into(),
            spare_turn,
        })
    }

    /// A free connection, passing over up to `skip` newer ones. Those that are older still are left to expire.
    pub(super) fn take(&self, skip: usize, now: Instant) -> Option<Sender> {
        let mut used = self.used.lock();
        let is_free = |&index: &usize| {
            let (at, sender) = &used[index];
            now.saturating_duration_since(*at) < self.idle_timeout && sender.is_ready()
        };
        let first_skipped = used.len().saturating_sub(skip);
        let index = (0..first_skipped).rev().chain(first_skipped..used.len()).find(is_free)?;
        self.has_reused.store(true, Ordering::Relaxed);
        used.remove(index).map(|(_, sender)| sender)
    }

    pub(super) fn put(&self, sender: Sender) {
        let mut used = self.used.lock();
        used.push_back((Instant::now(), sender));
    }

    pub(super) fn has_reused(&self) -> bool {
        self.has_reused.load(Ordering::Relaxed)
    }

    pub(in crate::subgraph) fn len(&self) -> usize {
        self.used.lock().len()
    }

    /// Starts HTTP on a new connection, and drops those that the subgraph has closed, so that the pool cannot grow.
    pub(super) async fn adopt(self: &Arc<Self>, stream: Watched) -> hyper::Result<Sender> {
        self.used.lock().retain(|(_, sender)| !sender.is_closed());
        self.sweeper.call_once(|| self.start_sweeping());
        let (sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        Ok(sender)
    }

    fn start_sweeping(self: &Arc<Self>) {
        let (pool, idle_timeout) = (Arc::downgrade(self), self.idle_timeout);
        tokio::spawn(async move {
            loop {
                tokio::time::sleep((idle_timeout / 4).max(MIN_SWEEP_INTERVAL)).await;
                let Some(pool) = pool.upgrade() else { return };
                pool.used.lock().retain(|(at, sender)| at.elapsed() < idle_timeout && !sender.is_closed());
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, duplex};
    use tokio::time::advance;

    use super::*;

    /// Which of three connections, returned 10 ms apart, is taken this long after the last.
    async fn taken_after(millis: u64, skip: usize) -> Option<usize> {
        let (pool, mut servers) = (Pool::new(Duration::from_secs(1)), Vec::new());
        for _ in 0..3 {
            let (ours, theirs) = duplex(1024);
            let (mut sender, connection) = http1::handshake(TokioIo::new(ours)).await.unwrap();
            tokio::spawn(connection);
            sender.ready().await.unwrap();
            advance(Duration::from_millis(10)).await;
            pool.put(sender);
            servers.push(theirs);
        }
        let _response =
            pool.take(skip, Instant::now() + Duration::from_millis(millis))?.send_request(Default::default());
        let reads = servers.iter_mut().map(|server| Box::pin(server.read_u8()));
        Some(futures_util::future::select_all(reads).await.1)
    }

    #[tokio::test(start_paused = true)]
    async fn the_newest_connection_is_taken_unless_it_has_expired() {
        for (millis, expected) in [(0, Some(2)), (999, Some(2)), (1000, None)] {
            assert_eq!(taken_after(millis, 0).await, expected, "after {millis} ms");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn newer_connections_are_skipped_as_far_as_there_are_others() {
        for (millis, skip, expected) in [(0, 1, 1), (0, 2, 0), (0, 9, 0), (985, 2, 1), (995, 2, 2)] {
            assert_eq!(taken_after(millis, skip).await, Some(expected), "skipping {skip} after {millis} ms");
        }
    }
}
