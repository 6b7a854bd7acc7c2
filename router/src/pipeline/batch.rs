//! Several requests at once, each through the whole pipeline.
//!
//! All are prepared before any runs, so that a batch that is past a limit as a whole reaches no subgraph.

use std::convert::Infallible;
use std::mem;
use std::sync::Arc;

use fusegate_executor::{
    BatchBudget, Client, Code, DeferFormat, Payload, Prepared, Request, RequestError, Response,
    VerifiedToken,
};
use fusegate_planner::OperationType;
use futures_util::future::join_all;
use http::{HeaderMap, StatusCode};

use super::outcome::{Arrival, PendingOutcome};
use super::{Answer, Refusal, Transport, authenticate, execute, prepare, record_outcome};
use crate::app::{App, Snapshot};

/// After preparing this many requests of a batch, a worker looks at its other connections.
const PREPARED_AT_ONCE: usize = 4;

/// An array has room for one result of each request.
struct BatchTransport;

impl Transport for BatchTransport {
    type Stream = Infallible;
    type Parts = Infallible;

    fn accept_mutation(&self) -> Result<(), Refusal> {
        Ok(())
    }

    fn accept_parts(&self, _: &Client) -> Option<(DeferFormat, Infallible)> {
        None
    }

    fn accept_stream(&self, _: &Client) -> Result<Infallible, Refusal> {
        let message = "A subscription cannot be part of a batch";
        Err(RequestError::new(
            StatusCode::BAD_REQUEST,
            Code::SubscriptionsNotSupported,
            message,
        )
        .into())
    }
}

/// Gives a response for each request, in order; that of a refused one has only errors. `new_client` is called for each.
pub(crate) async fn run(
    app: &App,
    snapshot: &Snapshot,
    arrival: &Arrival<'_>,
    requests: Vec<Result<Request, RequestError>>,
    new_client: impl Fn() -> Client,
) -> Result<Vec<Response>, RequestError> {
    let mut budget = BatchBudget::new(&snapshot.config);
    let mut token_check = TokenCheck::default();
    let new_outcome = |_| PendingOutcome::new(arrival, new_client());
    let mut outcomes = Vec::from_iter((0..requests.len()).map(new_outcome));
    let mut all_prepared = Vec::with_capacity(requests.len());
    let mut refusal = None;
    for (request, pending) in requests.into_iter().zip(&mut outcomes) {
        let prepared = async {
            let (request, client) = (request?, pending.client());
            token_check.apply(snapshot, client).await?;
            let prepared = prepare(app, snapshot, request, client).await;
            prepared.map_err(|refusal| budget.spend_on_refusal(refusal))
        };
        let prepared = prepared.await;
        if let Ok(prepared) = &prepared
            && let Err(over_budget) = budget.spend(prepared)
        {
            refusal = Some(over_budget);
            break;
        }
        all_prepared.push(prepared);
        if all_prepared.len().is_multiple_of(PREPARED_AT_ONCE) {
            tokio::task::yield_now().await;
        }
    }
    if let Some(refusal) = refusal.or_else(|| common_refusal(&all_prepared).cloned()) {
        // The client gets the refusal's errors once, for the whole batch.
        let mut errors = refusal.errors().len();
        for pending in &mut outcomes {
            pending.rejected(mem::take(&mut errors));
        }
        return Err(refusal);
    }

    let entries = all_prepared.into_iter().zip(outcomes);
    let entries = Vec::from_iter(entries.map(|(prepared, pending)| Entry { prepared, pending }));
    if !entries.iter().any(Entry::is_mutation) {
        return Ok(join_all(
            entries
                .into_iter()
                .map(|entry| entry.run(app, snapshot, &budget)),
        )
        .await);
    }
    // One at a time, so that each request sees what those before it changed.
    let mut responses = Vec::with_capacity(entries.len());
    for entry in entries {
        responses.push(entry.run(app, snapshot, &budget).await);
    }
    Ok(responses)
}

/// A client that may do none of it, or a router that can do none of it, needs the status to say so.
fn common_refusal(entries: &[Result<Box<Prepared>, RequestError>]) -> Option<&RequestError> {
    let first = entries.first()?.as_ref().err()?;
    let status = first.status();
    let has_status = |entry: &Result<Box<Prepared>, RequestError>| {
        entry
            .as_ref()
            .is_err_and(|refusal| refusal.status() == status)
    };
    let is_about_requests =
        status == StatusCode::BAD_REQUEST || first.legacy_status() == StatusCode::OK;
    (!is_about_requests && entries.iter().all(has_status)).then_some(first)
}

/// The requests of a batch have the same headers, so the verdict on the first one's token is theirs too.
#[derive(Default)]
struct TokenCheck(Option<Result<Option<Arc<VerifiedToken>>, RequestError>>);

impl TokenCheck {
    async fn apply(
        &mut self,
        snapshot: &Snapshot,
        client: &mut Client,
    ) -> Result<(), RequestError> {
        match &self.0 {
            Some(Ok(token)) => client.token.clone_from(token),
            Some(Err(refusal)) => {
                client.span.record_errors(refusal.errors());
                return Err(refusal.clone());
            }
            None => {
                let verdict = authenticate(snapshot, client).await;
                self.0 = Some(verdict.clone().map(|()| client.token.clone()));
                verdict?;
            }
        }
        Ok(())
    }
}

struct Entry<'a> {
    prepared: Result<Box<Prepared>, RequestError>,
    pending: PendingOutcome<'a, Client>,
}

impl Entry<'_> {
    fn is_mutation(&self) -> bool {
        self.prepared
            .as_ref()
            .is_ok_and(|prepared| prepared.operation_type() == OperationType::Mutation)
    }

    async fn run(self, app: &App, snapshot: &Snapshot, budget: &BatchBudget) -> Response {
        let Self {
            prepared,
            mut pending,
        } = self;
        let (arrival, client) = (pending.arrival(), pending.client());
        let answer = async {
            let prepared = prepared?;
            budget.admit(client)?;
            execute(app, snapshot, &BatchTransport, arrival, prepared, client).await
        };
        let answer = answer.await;
        record_outcome(&mut pending, &answer);
        match answer {
            Ok(Answer::Single(response)) => response,
            Err(refusal) => Response {
                headers: match &refusal {
                    Refusal::Request(error) => error.headers(),
                    Refusal::Limit(_) => HeaderMap::new(),
                },
                ..Payload::from(refusal).into()
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use fusegate_config::Config;
    use fusegate_executor::telemetry::Span;
    use fusegate_planner::Supergraph;
    use futures_util::FutureExt;
    use http::HeaderMap;
    use tokio::time::Instant;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_long_batch_lets_other_tasks_run_while_it_is_prepared() {
        let config = Config::from_yaml("batching: {enabled: true, max_size: 20}").unwrap();
        let deadline = Instant::now() + config.traffic_shaping.router.request_timeout;
        let supergraph = Supergraph::parse(fusegate_demo::SUPERGRAPH).unwrap();
        let app = App::new(config, Some(supergraph), Default::default()).unwrap();
        let (snapshot, headers) = (app.current(), HeaderMap::new());
        let arrival = Arrival::new(
            &app.traffic,
            &snapshot.config,
            &headers,
            &Span::none(),
            None,
        );
        // These make no call, so nothing else is waited for.
        let request = |n| {
            Request::from_json(
                format!(r#"{{"query": "{{ a{n}: __typename }}"}}"#).into(),
                9,
            )
        };
        let client = || Client::new(HeaderMap::new(), Span::none(), deadline);
        let requests = (0..20).map(request).collect();
        let mut running = pin!(run(&app, &snapshot, &arrival, requests, client));
        let mut pauses = 0;
        while running.as_mut().now_or_never().is_none() {
            pauses += 1;
        }
        assert_eq!(pauses, 20 / PREPARED_AT_ONCE);
    }
}
