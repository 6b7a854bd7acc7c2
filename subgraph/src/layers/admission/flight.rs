//! An attempt in flight under the adaptive policy.
//!
//! An overdue query is not cancelled when its caller stops waiting, whether for another source's
//! answer or because the client left. It runs on in the background. Otherwise a subgraph that has
//! merely become slower would never be heard from, and would look hung for ever. Such an attempt keeps
//! its place, and is cut when that is needed.

use std::sync::Arc;

use fusegate_breaker::{CallEnd, Interruption, Limiter, Ticket};
use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep};

use super::guard::CallGuard;
use crate::answer::Answer;
use crate::breakers::now;
use crate::history::CallHistory;
use crate::timer::timeout_at;

/// The most attempts of one subgraph that run on at a time; any further one is cancelled. Where
/// connections have no cap, nothing else would bound them. It is plenty to learn a new time from.
pub(super) const MAX_IN_BACKGROUND: usize = 100;

pub(super) struct Flight<'a, T: 'static> {
    /// `None` once it has ended.
    attempt: Option<InFlight<T>>,
    limiter: &'a Arc<Limiter>,
    /// The room for it to run on in, if it may.
    background: Option<&'a Arc<Semaphore>>,
    history: &'a CallHistory,
}

/// If it is dropped with its ticket, it has been given up.
struct InFlight<T> {
    sending: Sending<T>,
    ticket: Option<Ticket>,
}

pub(super) type Sending<T> = BoxFuture<'static, (Answer<T>, Box<CallGuard>)>;

impl<'a, T: 'static> Flight<'a, T> {
    pub(super) fn new(
        sending: Sending<T>,
        ticket: Ticket,
        limiter: &'a Arc<Limiter>,
        background: Option<&'a Arc<Semaphore>>,
        history: &'a CallHistory,
    ) -> Self {
        Self {
            attempt: Some(InFlight {
                sending,
                ticket: Some(ticket),
            }),
            limiter,
            background,
            history,
        }
    }

    /// Waits for the answer, or for the policy's reason to stop waiting.
    pub(super) async fn wait(mut self) -> Result<(Answer<T>, Box<CallGuard>), Interruption> {
        let Some(InFlight {
            sending,
            ticket: Some(ticket),
        }) = &mut self.attempt
        else {
            return Err(Interruption::Cut);
        };
        // Only an overdue attempt is ever interrupted, so a prompt one never asks.
        let overdue_at = ticket
            .overdue_at()
            .map_or_else(Instant::now, Instant::from_std);
        let ended = match timeout_at(overdue_at, &mut *sending).await {
            Some(ended) => Ok(ended),
            None => {
                start_timer(self.limiter);
                tokio::select! {
                    biased;
                    ended = sending => Ok(ended),
                    interruption = ticket.interruption() => Err(interruption),
                }
            }
        };
        let has_ended = matches!(ended, Ok(_) | Err(Interruption::Cut));
        if let (Some(mut attempt), Ok((answer, _))) = (self.attempt.take_if(|_| has_ended), &ended)
        {
            attempt.finish(answer.assessment.call_end());
        }
        ended
    }
}

impl<T: 'static> Drop for Flight<'_, T> {
    fn drop(&mut self) {
        let Some(attempt) = self.attempt.take().filter(InFlight::is_overdue) else {
            return;
        };
        // One of several addresses must hear at once that its call was given up, or it would not be
        // ejected until the timeout.
        if let Some(background) = self.background
            && self.history.tried().addresses.is_empty()
            && let Ok(room) = Arc::clone(background).try_acquire_owned()
            && let Ok(runtime) = Handle::try_current()
        {
            start_timer(self.limiter);
            runtime.spawn(async move {
                attempt.run_on().await;
                drop(room);
            });
        }
    }
}

impl<T> InFlight<T> {
    fn is_overdue(&self) -> bool {
        let overdue_at = self.ticket.as_ref().and_then(Ticket::overdue_at);
        overdue_at.is_some_and(|at| Instant::now() >= at.into())
    }

    async fn run_on(mut self) {
        let Some(ticket) = &mut self.ticket else {
            return;
        };
        let (answer, _guard) = tokio::select! {
            biased;
            ended = &mut self.sending => ended,
            () = ticket.cut() => return,
        };
        self.finish(answer.assessment.call_end());
    }

    fn finish(&mut self, end: CallEnd) {
        if let Some(ticket) = self.ticket.take() {
            ticket.finish(end, now());
        }
    }
}

impl<T> Drop for InFlight<T> {
    fn drop(&mut self) {
        self.finish(CallEnd::Abandoned);
    }
}

/// Gives the limiter its ticks for as long as a call waits or is overdue there.
pub(super) fn start_timer(limiter: &Arc<Limiter>) {
    if !limiter.claim_timer() {
        return;
    }
    let limiter = Arc::clone(limiter);
    tokio::spawn(async move {
        while let Some(interval) = limiter.tick(now()) {
            sleep(interval).await;
        }
    });
}
