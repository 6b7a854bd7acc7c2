//! What a subgraph's owner can switch and count while it runs.

use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use tokio::sync::watch;

/// A way for a subgraph to misbehave. Only [`Fault::Down`] touches subscriptions that are already live.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Answers with this status and a plain-text body.
    Status(u16),
    /// Answers correctly after this long.
    Slow(Duration),
    /// Takes requests and never answers them.
    Hang,
    /// Cuts every connection, old and new, as a crashed process would.
    Down,
}

#[derive(Debug, Default)]
pub(crate) struct Switches {
    pub(crate) fault: watch::Sender<Option<Fault>>,
    pub(crate) calls: AtomicUsize,
}

impl Switches {
    /// Resolves once the subgraph is down.
    pub(crate) async fn crash(&self) {
        // The sender lives in `self`, so the wait cannot fail.
        self.fault.subscribe().wait_for(|fault| *fault == Some(Fault::Down)).await.ok();
    }
}
