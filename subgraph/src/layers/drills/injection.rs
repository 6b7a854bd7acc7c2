//! What a drill's fault does to one attempt.
//!
//! Only a query is ever sent and then failed. A mutation that gets an error from a drill has not run.

use std::sync::Arc;
use std::time::Duration;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, StatusCode};
use serde_json::{Value, json};
use tokio::time::{Instant, timeout, timeout_at};

use crate::answer::{Answer, Received};
use crate::attempt::Attempt;
use crate::drills::{Drill, DrillFault};
use crate::error::CallError;
use crate::faults::fail_field;
use crate::json::Document;
use crate::reply::Reply;

/// The code that common GraphQL servers give an exception, and so the mark of a fault.
pub(super) const ERROR_CODE: &str = "INTERNAL_SERVER_ERROR";

/// A drill, and an attempt that it hits.
pub(super) struct Injection<'a> {
    drill: &'a Drill,
    attempt: Attempt<'a>,
}

impl<'a> Injection<'a> {
    /// Gives `None` if the attempt goes to another subgraph or a fallback, or lacks the drill's field.
    pub(super) fn new(drill: &'a Drill, attempt: Attempt<'a>) -> Option<Self> {
        let call = attempt.call;
        let is_fallback = call.scope().role(attempt.endpoint).fallback().is_some();
        if is_fallback || !drill.afflicts(call.subgraph()) {
            return None;
        }
        let is_selected = |name| call.selection().fields().any(|it| it.coordinate() == name);
        let is_hit = drill.spec().field.as_deref().is_none_or(is_selected);
        is_hit.then_some(Self { drill, attempt })
    }

    /// Makes the attempt meet the fault. `send` is called if it reaches the subgraph all the same.
    pub(super) async fn apply<T, F>(self, send: impl FnOnce(Attempt<'a>) -> F) -> Answer<T>
    where
        T: Received + From<Reply>,
        F: Future<Output = Answer<T>>,
    {
        let (attempt, fault) = (self.attempt, self.drill.spec().fault);
        attempt.call.span.set("fusegate.drill", fault.name());
        let result = match (fault, self.drill.spec().field.as_deref()) {
            (DrillFault::Hang | DrillFault::Slow(_), _) => match self.wait(fault.delay()).await {
                Ok(attempt) => return send(attempt).await,
                Err(error) => Err(error),
            },
            (_, Some(field)) if attempt.call.is_query() => {
                // The fields must hear only of the changed response, or the drilled one would look well.
                let silent = Attempt {
                    informs_fields: false,
                    ..attempt
                };
                let answer = send(silent).await;
                let reply = answer.result.as_ref().ok().and_then(Received::reply);
                let (request, selection) = (&attempt.call.request, attempt.call.selection());
                match reply.and_then(|it| fail_field(it, request, selection, field, &error())) {
                    Some(changed) => Ok(changed.into()),
                    None => answer.into_inner().result,
                }
            }
            (DrillFault::Down, None) => Err(broken_connection()),
            // A mutation or handshake that selects the drill's field fails as a whole, because it must not be sent.
            (DrillFault::Down | DrillFault::Errors, _) => reply_without_data().map(T::from),
        };
        attempt.assess(result, Instant::now())
    }

    /// Holds the attempt for `delay`, or without one for as long as the drill lasts. Gives the attempt
    /// that is then to be sent.
    async fn wait(&self, delay: Option<Duration>) -> Result<Attempt<'a>, CallError> {
        let (mut attempt, call) = (self.attempt, self.attempt.call);
        let held = timeout(delay.unwrap_or(Duration::MAX), self.drill.end());
        let deadline = attempt.deadline;
        if timeout_at(deadline.at, held).await.is_err() || Instant::now() >= deadline.at {
            return Err(CallError::Unanswered(deadline.expiry));
        }
        if call.is_query() {
            return Ok(attempt);
        }
        // The client of a write that has hung may have given up and sent it again.
        if delay.is_none() {
            return Err(broken_connection());
        }
        // A write gets its whole timeout, so that the delay does not cut it off once it is running.
        attempt.deadline = call.deadline_from(Instant::now());
        Ok(attempt)
    }
}

fn broken_connection() -> CallError {
    CallError::Broken("a drill has taken the subgraph down".into())
}

fn error() -> Value {
    json!({"message": "A drill has made this fail", "extensions": {"code": ERROR_CODE}})
}

fn reply_without_data() -> Result<Reply, CallError> {
    let body = json!({"data": null, "errors": [error()]}).to_string();
    let document = Document::parse(body.into(), usize::MAX).map_err(|_| broken_connection())?;
    let json = (CONTENT_TYPE, HeaderValue::from_static("application/json"));
    Ok(Reply {
        headers: Some(Arc::new(HeaderMap::from_iter([json]))),
        ..Reply::new(StatusCode::OK, Arc::new(document))
    })
}
