//! The one path from a decoded request to its answer, whichever transport it came by.
//!
//! The stages have a fixed order: authenticate → enter a drill → limit the rate → find the document → parse and validate → coerce variables →
//! authorize → plan → execute → project → record the outcome. [`run`] is that order, for the stages that exist. A stage passes the request
//! on or returns a [`Refusal`], and knows nothing of how either is sent. Hooks, of which the coprocessor is one, run
//! before parsing, before authorization and after projection.

pub(crate) mod batch;
mod document;
mod drill;
mod outcome;
mod subscription;
mod usage;

use std::borrow::BorrowMut;
use std::mem;

use fusegate_config::{Config, Stage};
use fusegate_executor::rate_limit::Limiter;
use fusegate_executor::telemetry::Span;
use fusegate_executor::{
    Client, ClientDeadline, Code, DeferFormat, GraphQLError, LaterParts, Payload, Prepared,
    ReportListener, Request, RequestError, Response,
};
use fusegate_planner::OperationType;
use http::{Extensions, HeaderMap, StatusCode};
use tokio::time::Instant;

use self::outcome::PendingOutcome;
pub(crate) use self::outcome::{Arrival, publish_outcome};
pub(crate) use self::subscription::{Results, StreamEnd, Subscription};
use self::usage::PendingUsage;
use crate::app::{App, LimitReached, Snapshot};
use crate::hooks::HookChain;

/// What a transport can carry. The pipeline asks once it knows the operation's type, before anything runs.
pub(crate) trait Transport {
    /// What the transport needs in order to encode a stream.
    type Stream;
    /// What it needs in order to encode a result in parts.
    type Parts;

    fn accept_mutation(&self) -> Result<(), Refusal>;

    fn accept_stream(&self, client: &Client) -> Result<Self::Stream, Refusal>;

    /// The format in which the client reads a result in parts. With `None`, `@defer` is answered in one piece.
    fn accept_parts(&self, client: &Client) -> Option<(DeferFormat, Self::Parts)>;
}

/// What a request that was not refused gives.
pub(crate) enum Answer<S, P> {
    Single(Response),
    /// The initial result of an operation with `@defer`, the rest, and what [`Transport::accept_parts`] gave.
    Parts(Response, LaterParts, P),
    /// With what [`Transport::accept_stream`] gave.
    Stream(Subscription, S),
}

/// Why a request did not run. No subgraph has been called.
pub(crate) enum Refusal {
    Request(RequestError),
    /// The router has no room for another stream.
    Limit(LimitReached),
}

/// The client of a request that has just been read, which is when its deadline starts.
pub(crate) fn client(
    config: &Config,
    headers: HeaderMap,
    extensions: Extensions,
    span: Span,
    now: Instant,
) -> Client {
    let settings = &config.traffic_shaping.router;
    let own_deadline = ClientDeadline::read(settings, &headers, now);
    let deadline = own_deadline
        .as_ref()
        .map_or(now + settings.request_timeout, |own| own.at);
    Client {
        extensions,
        own_deadline,
        ..Client::arriving(headers, span, now, deadline)
    }
}

/// Answers one request. A stream outlives this call, so it takes `client` and leaves an empty one.
pub(crate) async fn run<T: Transport>(
    app: &App,
    snapshot: &Snapshot,
    transport: &T,
    arrival: &Arrival<'_>,
    request: Request,
    client: &mut Client,
) -> Result<Answer<T::Stream, T::Parts>, Refusal> {
    let mut pending = PendingOutcome::new(arrival, client);
    let client = pending.client();
    let answer = match authenticate(snapshot, client).await {
        Err(refusal) => Err(refusal.into()),
        Ok(()) => match prepare(app, snapshot, request, client).await {
            Err(refusal) => Err(refusal.into()),
            Ok(prepared) => execute(app, snapshot, transport, arrival, prepared, client).await,
        },
    };
    record_outcome(&mut pending, &answer);
    answer
}

/// The last stage. A stream has taken its report along, and records its own outcome later.
fn record_outcome<S, P>(
    pending: &mut PendingOutcome<'_, impl BorrowMut<Client>>,
    answer: &Result<Answer<S, P>, Refusal>,
) {
    match answer {
        Ok(_) => pending.answered(),
        Err(Refusal::Request(error)) => pending.rejected(error.errors().len()),
        Err(Refusal::Limit(_)) => pending.rejected(1),
    }
}

/// The first stage. It reads only the headers, so a batch passes it once for all its requests.
async fn authenticate(snapshot: &Snapshot, client: &mut Client) -> Result<(), RequestError> {
    match &snapshot.authenticator {
        Some(authenticator) => authenticator.authenticate(client).await,
        None => Ok(()),
    }
}

/// The further stages up to planning, none of which calls a subgraph.
async fn prepare(
    app: &App,
    snapshot: &Snapshot,
    mut request: Request,
    client: &mut Client,
) -> Result<Box<Prepared>, RequestError> {
    drill::enter(app, client);
    // Stages that need no schema go first, so that a client whom they refuse learns nothing of it.
    if let Some(limiter) = &snapshot.operation_limiter {
        // Boxed, so that a router without rate limits does not carry room for it.
        Box::pin(check_rate_limits(limiter, client)).await?;
    }
    let registration = match &snapshot.documents {
        // Boxed, so that a router without them does not carry room for it.
        Some(store) => {
            Box::pin(document::find_persisted(
                store,
                app,
                snapshot,
                &mut request,
                client,
            ))
            .await?
        }
        None => document::find(app, snapshot, &mut request, client)?,
    };
    snapshot
        .hooks
        .check_request(&mut request, client, snapshot.gateway())
        .await?;

    if snapshot.config.expressions.are_used {
        client.expect_expressions();
    }

    // Only what hooks have left of the request is validated, so a rewritten one gets every check as itself.
    let gateway = &snapshot.graph()?.gateway;
    let validated = gateway.validate(request, client).await?;
    snapshot
        .hooks
        .check_operation(&validated, client, gateway)
        .await?;
    let prepared = gateway.plan(validated, client).await?;
    if let Some(registration) = registration {
        registration.commit(app);
    }
    Ok(prepared)
}

async fn check_rate_limits(limiter: &Limiter, client: &Client) -> Result<(), RequestError> {
    let Err(exceeded) = limiter.acquire(client, &client.span).await else {
        return Ok(());
    };
    let refusal = RequestError::from(exceeded);
    client.report_refusal(&refusal);
    Err(refusal)
}

/// Executes and projects: once, or for each event.
async fn execute<T: Transport>(
    app: &App,
    snapshot: &Snapshot,
    transport: &T,
    arrival: &Arrival<'_>,
    prepared: Box<Prepared>,
    client: &mut Client,
) -> Result<Answer<T::Stream, T::Parts>, Refusal> {
    let (graph, hooks) = (snapshot.graph()?, &snapshot.hooks);
    match prepared.operation_type() {
        OperationType::Query => {}
        OperationType::Mutation => transport.accept_mutation()?,
        OperationType::Subscription => {
            check_subscriptions_are_on(&snapshot.config)?;
            let stream = transport.accept_stream(client)?;
            let validity = match &snapshot.authenticator {
                Some(authenticator) => {
                    Box::pin(authenticator.subscription_validity(client)).await?
                }
                None => None,
            };
            let mut headers = HeaderMap::new();
            hooks
                .check_stream(Stage::GraphqlResponse, client, &mut headers)
                .await?;
            let usage = PendingUsage::new(app, snapshot, &prepared, client);
            let permit = app.admit_subscription()?;
            let listener = arrival.listener(client);
            let client = take_for_stream(client, listener);
            // Boxed, so that queries do not carry room for it.
            let subscription = Box::pin(Subscription::new(
                app, graph, *prepared, client, validity, headers, permit,
            ))
            .await;
            if let Some(usage) = usage {
                usage.subscribed();
            }
            return Ok(Answer::Stream(subscription, stream));
        }
    }
    let usage = PendingUsage::new(app, snapshot, &prepared, client);
    let mut answer = if prepared.has_defer()
        && !hooks.needs_whole_results()
        && let Some((format, parts)) = transport.accept_parts(client)
    {
        let (gateway, listener) = (&graph.gateway, arrival.listener(client));
        match Box::pin(gateway.execute_in_parts(*prepared, client, format, listener)).await {
            (first, Some(later)) => Answer::Parts(first, later, parts),
            (whole, None) => Answer::Single(whole),
        }
    } else {
        Answer::Single(graph.gateway.execute(&prepared, client).await)
    };
    if let (Some(usage), Answer::Single(result) | Answer::Parts(result, ..)) = (usage, &answer) {
        usage.answered(result.error_count);
    }
    if let (Some(_), Answer::Single(result) | Answer::Parts(result, ..)) =
        (&client.drill, &mut answer)
    {
        drill::forbid_storing(&mut result.headers);
    }
    if hooks.has(Stage::GraphqlResponse) {
        Box::pin(answer.show_to(hooks, Stage::GraphqlResponse, client)).await?;
    }
    Ok(answer)
}

/// Moves a client out for its subscription, and leaves an empty one that has nothing to report.
fn take_for_stream(client: &mut Client, listener: ReportListener) -> Client {
    let report = client.report.hand_over(listener);
    let empty = Client::new(HeaderMap::new(), Span::none(), client.deadline);
    let mut taken = mem::replace(client, empty);
    client.report = mem::replace(&mut taken.report, report);
    taken
}

impl<S, P> Answer<S, P> {
    /// Lets the hooks of a response stage change or refuse it.
    pub(crate) async fn show_to(
        &mut self,
        hooks: &HookChain,
        stage: Stage,
        client: &mut Client,
    ) -> Result<(), RequestError> {
        match self {
            Self::Single(result) => hooks.check_result(stage, client, result).await,
            Self::Parts(first, ..) => hooks.check_stream(stage, client, &mut first.headers).await,
            Self::Stream(subscription, _) => {
                hooks
                    .check_stream(stage, client, &mut subscription.headers)
                    .await
            }
        }
    }
}

fn check_subscriptions_are_on(config: &Config) -> Result<(), RequestError> {
    if config.subscriptions.enabled {
        return Ok(());
    }
    let message = "Subscriptions are switched off";
    Err(RequestError::new(
        StatusCode::UNSUPPORTED_MEDIA_TYPE,
        Code::SubscriptionsNotSupported,
        message,
    ))
}

impl From<RequestError> for Refusal {
    fn from(error: RequestError) -> Self {
        Self::Request(error)
    }
}

impl From<LimitReached> for Refusal {
    fn from(limit: LimitReached) -> Self {
        Self::Limit(limit)
    }
}

impl From<Refusal> for Payload {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Request(error) => error.into(),
            Refusal::Limit(limit) => {
                GraphQLError::new(Code::TooManySubscriptions, limit.to_string()).into()
            }
        }
    }
}
