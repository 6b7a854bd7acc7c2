//! Answers a rejected query with the last good data for it, as HTTP's `stale-if-error` does (RFC 5861).
//! Under the adaptive policy it does the same for a query that failed, was shed or is long overdue.
//!
//! A root fetch is kept as a whole. An entity fetch is kept entity by entity, because batches seldom repeat while the
//! entities in them do. `key` says what makes two requests the same, `query` finds the `_entities` fields of a
//! document, `entities` their keys, and `store` takes responses apart for the `cache` and puts them together again.
//! `public` says which answers may stand in for other callers too.

mod cache;
mod entities;
mod key;
mod public;
mod query;
mod store;
#[cfg(test)]
mod tests;

use std::pin::pin;
use std::sync::Arc;

use self::store::Found;
pub(crate) use self::store::StaleStore;
use super::Layer;
use super::admission::EndpointPermit;
use crate::answer::{Answer, rescued};
use crate::assess::{Assessment, Health, Loss, Repeat};
use crate::cause::Cause;
use crate::code::Code;
use crate::error::CallError;
use crate::faults::Faults;
use crate::prepared::PreparedCall;
use crate::reply::Reply;
use crate::rescue::{Rescue, Rescued};
use crate::timer::timeout;

/// An overdue query gets stale data after this many times its threshold, so that fresher sources can
/// answer first.
const OVERDUE_FACTOR: u32 = 2;

pub(crate) struct Stale<N> {
    /// `None` switches stale responses off.
    store: Option<StaleStore>,
    next: N,
}

impl<N: Layer<Reply>> Layer<Reply> for Stale<N> {
    async fn call<'a>(
        &'a self,
        call: &'a PreparedCall,
        reserved: Option<EndpointPermit>,
    ) -> Answer {
        match &self.store {
            Some(store) if call.is_query() && call.may_be_stale => {
                Box::pin(self.call_or_serve_stale(store, call.clone(), reserved)).await
            }
            _ => self.next.call(call, reserved).await,
        }
    }
}

impl<N: Layer<Reply>> Stale<N> {
    pub(crate) fn new(store: Option<StaleStore>, next: N) -> Self {
        Self { store, next }
    }

    pub(crate) fn store(&self) -> Option<&StaleStore> {
        self.store.as_ref()
    }

    async fn call_or_serve_stale(
        &self,
        store: &StaleStore,
        mut call: PreparedCall,
        reserved: Option<EndpointPermit>,
    ) -> Answer {
        // Having all of the answer at once beats waiting for a probe.
        call.may_wait_for_probe = !(call.scope().is_impaired() && store.covers(&call.request));
        let mut calling = pin!(self.next.call(&call, reserved));
        let answer = if call.scope().is_adaptive() {
            match timeout(OVERDUE_FACTOR * call.overdue_after(), &mut calling).await {
                Some(answer) => answer,
                None => match store.get(&call.request).filter(|found| !found.is_partial) {
                    Some(found) => return instead_of_waiting(&call, found),
                    None => calling.await,
                },
            }
        } else {
            calling.await
        };

        if !answer.assessment.needs_other_source {
            if let (Ok(reply), None) = (&answer.result, &call.drill) {
                store.insert(&call.request, reply);
                if store.is_newly_starved() {
                    tracing::warn!(
                        subgraph = call.subgraph(),
                        "`stale_if_open` has nothing to keep, as the subgraph's responses say `Cache-Control: no-store`; \
                         give its fields cache hints, or set `ignore_no_store: true`"
                    );
                }
            }
            return answer;
        }
        match store.get(&call.request) {
            Some(found) if loss_of(&found) < answer.assessment.loss => {
                instead_of(&call, found, answer)
            }
            _ => answer,
        }
    }
}

fn loss_of(found: &Found) -> Loss {
    let loss = if found.is_partial {
        Loss::partial(found.reply.data(), true)
    } else {
        Loss::NONE
    };
    loss.with_stale(true)
}

fn instead_of_waiting(call: &PreparedCall, found: Found) -> Answer {
    note_use(call);
    let assessment = Assessment {
        health: Health::Overdue,
        repeat: Repeat::Never,
        loss: loss_of(&found),
        retry_after: None,
        needs_other_source: false,
        faults: Faults::default(),
        rescue: Some(Rescued::without_answer(Rescue::Stale, Cause::Slow)),
        has_failed_as_a_whole: false,
    };
    Answer::new(Ok(found.reply), assessment)
}

/// Stale data in the place of a `lost` answer. Where some entities have none, the reply carries the
/// error for those.
fn instead_of(call: &PreparedCall, found: Found, lost: Answer) -> Answer {
    note_use(call);
    let rescue = Some(rescued(&lost, Rescue::Stale));
    let lost = lost.into_inner();
    let assessment = Assessment {
        loss: loss_of(&found),
        // They would point into a response that the client does not get.
        faults: Faults::default(),
        rescue,
        ..lost.assessment
    };
    let error = match lost.result {
        Err(error) => error,
        Ok(reply) if reply.status.is_success() => CallError::Protocol {
            code: Code::DownstreamServiceError,
            message: "The subgraph answered with errors".into(),
        },
        Ok(reply) => CallError::Protocol {
            code: Code::SubrequestHttpError,
            message: format!(
                "The subgraph answered with status {}",
                reply.status.as_u16()
            )
            .into(),
        },
    };
    let reply = Reply {
        partial_error: found.is_partial.then(|| Arc::new(error)),
        ..found.reply
    };
    Answer::new(Ok(reply), assessment)
}

fn note_use(call: &PreparedCall) {
    call.span.set("fusegate.stale", true);
    if let Some(metrics) = call.metrics() {
        metrics.stale(call.subgraph());
    }
}
