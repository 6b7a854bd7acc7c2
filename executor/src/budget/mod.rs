//! Holds a response to `limits.max_response_size`.
//!
//! A run has two [`Budget`]s of that size: one for the memory that it keeps (subgraph responses,
//! links, errors and deferred fragments), and one for the text that it writes. Whatever keeps
//! something charges its bytes to the first. Whatever writes a list takes the [`Room`] that the
//! second has left, and checks it after each item.
//!
//! The requests of a batch, and the operations of a WebSocket, also draw on a [`SharedBudget`], so
//! that a client gains no memory by sending many at once.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::request::Client;
use crate::room::{Room, TooLarge};

/// What the operations of a socket may keep together, however low the limit on one response is.
const MIN_SOCKET_MEMORY: usize = 64 << 20;
/// A response up to this size gives up its [`Turn`] at once, so that ordinary traffic never queues.
const MAX_SMALL_RESPONSE: usize = 64 << 10;

/// The bytes that one run may still use.
///
/// Only the run's own task charges it. The counters are atomic because a borrowed run must be
/// `Sync`, so they are read and written with plain loads and stores.
pub(crate) struct Budget {
    limit: usize,
    used: AtomicUsize,
    /// Stays set, because work that was skipped for lack of room is not made up for later.
    is_exceeded: AtomicBool,
    pool: Option<Arc<Pool>>,
}

/// What several operations of one client may use together. Their runs find it in
/// [`Client::extensions`].
#[derive(Clone)]
pub struct SharedBudget {
    memory: Arc<Pool>,
    output: SharedOutput,
}

#[derive(Clone)]
enum SharedOutput {
    /// The results are parts of one response, and have its limit together.
    Total(Arc<Pool>),
    /// Each result has the whole limit, but is written only after the one before it has been sent.
    InTurn(Arc<Semaphore>),
}

/// The bytes that are left for several budgets.
struct Pool {
    left: AtomicUsize,
    /// Whether a budget gives its bytes back when its run ends.
    is_refunded: bool,
}

/// The right to write a response. On a WebSocket, one operation has it at a time.
pub(crate) struct Turn(Option<OwnedSemaphorePermit>);

impl Budget {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            limit,
            used: AtomicUsize::new(0),
            is_exceeded: AtomicBool::new(false),
            pool: None,
        }
    }

    /// The budget for what one of this client's runs keeps.
    pub(crate) fn for_memory(limit: usize, client: &Client) -> Self {
        let mut budget = Self::new(limit);
        budget.pool = SharedBudget::of(client).map(|shared| Arc::clone(&shared.memory));
        budget
    }

    /// The budget for what one of this client's runs writes.
    pub(crate) fn for_output(limit: usize, client: &Client) -> Self {
        SharedBudget::of(client).map_or_else(|| Self::new(limit), |shared| shared.output(limit))
    }

    #[inline]
    pub(crate) fn charge(&self, bytes: usize) -> Result<(), TooLarge> {
        let used = self.used.load(Relaxed);
        if bytes > self.limit - used || self.pool.as_ref().is_some_and(|pool| !pool.take(bytes)) {
            self.is_exceeded.store(true, Relaxed);
            return Err(TooLarge);
        }
        self.used.store(used + bytes, Relaxed);
        Ok(())
    }

    /// Fails if any charge has failed.
    #[inline]
    pub(crate) fn check(&self) -> Result<(), TooLarge> {
        if self.is_exceeded.load(Relaxed) {
            return Err(TooLarge);
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn room(&self) -> Room {
        let own = self.limit - self.used.load(Relaxed);
        let shared = self.pool.as_ref().map(|pool| pool.left.load(Relaxed));
        Room(shared.map_or(own, |shared| shared.min(own)))
    }

    /// Fails the budget, for a writer that filled it and then gave up. All that was left is charged, or
    /// each request of a batch could do that work again.
    #[cold]
    pub(crate) fn exhaust(&self) -> TooLarge {
        _ = self.charge(self.room().0);
        self.is_exceeded.store(true, Relaxed);
        TooLarge
    }

    pub(crate) fn used(&self) -> usize {
        self.used.load(Relaxed)
    }
}

impl Drop for Budget {
    fn drop(&mut self) {
        if let Some(pool) = self.pool.as_ref().filter(|pool| pool.is_refunded) {
            pool.left.fetch_add(self.used(), Relaxed);
        }
    }
}

impl SharedBudget {
    /// For the requests of a batch, which have the limit of one response together.
    pub(crate) fn for_batch(max_response_size: usize) -> Self {
        Self {
            memory: Pool::new(max_response_size, true),
            output: SharedOutput::Total(Pool::new(max_response_size, false)),
        }
    }

    /// For the operations of a WebSocket. While a large result of one of them has not been dropped,
    /// the others wait to write theirs.
    pub fn for_socket(max_response_size: usize) -> Self {
        Self {
            memory: Pool::new(max_response_size.max(MIN_SOCKET_MEMORY), true),
            output: SharedOutput::InTurn(Arc::new(Semaphore::new(1))),
        }
    }

    /// A budget for one result.
    pub(crate) fn output(&self, limit: usize) -> Budget {
        let mut budget = Budget::new(limit);
        if let SharedOutput::Total(pool) = &self.output {
            budget.pool = Some(Arc::clone(pool));
        }
        budget
    }

    #[inline]
    pub(crate) fn of(client: &Client) -> Option<&Self> {
        client.extensions.get()
    }
}

impl Pool {
    fn new(bytes: usize, is_refunded: bool) -> Arc<Self> {
        let left = AtomicUsize::new(bytes);
        Arc::new(Self { left, is_refunded })
    }

    /// Takes nothing and returns `false` if too little is left.
    fn take(&self, bytes: usize) -> bool {
        let rest = |left: usize| left.checked_sub(bytes);
        self.left.fetch_update(Relaxed, Relaxed, rest).is_ok()
    }
}

impl Turn {
    /// Waits until the client's connection has taken the large results that were written before.
    pub(crate) async fn wait(client: &Client) -> Self {
        match SharedBudget::of(client).map(|shared| &shared.output) {
            // Boxed, so that other requests do not carry room for it.
            Some(SharedOutput::InTurn(turns)) => {
                Self(Box::pin(Arc::clone(turns).acquire_owned()).await.ok())
            }
            _ => Self(None),
        }
    }

    /// Makes the turn last until `text` is dropped, if the response that it is a part of is large.
    #[inline]
    pub(crate) fn keep_with(self, text: Vec<u8>, output: &Budget) -> Bytes {
        match self.0 {
            Some(permit) if output.used() > MAX_SMALL_RESPONSE => Bytes::from_owner(UnsentText {
                text,
                _permit: permit,
            }),
            _ => text.into(),
        }
    }
}

struct UnsentText {
    text: Vec<u8>,
    _permit: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for UnsentText {
    fn as_ref(&self) -> &[u8] {
        &self.text
    }
}

#[cfg(test)]
mod tests;
