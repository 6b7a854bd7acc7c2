//! The public port of `fusegate proxy`: `/subgraphs/NAME` goes to that subgraph.
//!
//! A request takes these steps: `receive` reads it, `call` makes a call of it and sends that through the subgraph's
//! layers, and `respond` or `stream` passes on what came back, which `outcome` counts.
//! Nothing in a request but the name has a say in where it goes.

mod call;
mod headers;
mod outcome;
mod receive;
mod respond;
mod stream;

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use fusegate_config::Config;
use fusegate_executor::Code;
use fusegate_executor::future::pin_in_place;
use fusegate_executor::telemetry::Span;
use fusegate_subgraph::CallError;
use http::header::CACHE_CONTROL;
use http::{HeaderValue, Request, StatusCode};
use percent_encoding::percent_decode_str;

use self::outcome::PendingOutcome;
use super::access_log::AccessLog;
use super::body::RequestBody;
use super::{head, other_route};
use crate::app::App;
use crate::proxy::{Content, PATH_PREFIX, Proxy, Target};
use crate::server::record_request;
use crate::telemetry::AccessLine;

/// The `http.route` of every relayed call.
const ROUTE: &str = "/subgraphs/{name}";

/// What the steps of one relayed call have in common.
#[derive(Clone, Copy)]
struct Relay<'a> {
    app: &'a App,
    config: &'a Config,
    proxy: &'a Proxy,
    target: &'a Target,
    /// The `http.server` span.
    span: &'a Span,
    /// `None` if the access log is off.
    line: Option<&'a AccessLine>,
}

/// Answers any request to the proxy's port.
pub(crate) async fn handle(app: Arc<App>, mut request: Request<impl RequestBody>) -> Response {
    let snapshot = app.current();
    let name = request.uri().path().strip_prefix(PATH_PREFIX);
    let Some((proxy, name)) = snapshot.proxy.as_ref().zip(name) else {
        return other_route(&app, &request);
    };
    let name = percent_decode_str(name).decode_utf8_lossy();
    let Some(target) = proxy.target(&name) else {
        return no_such_subgraph(proxy, &name);
    };
    if request.version() >= http::Version::HTTP_2 {
        head::join_cookies(request.headers_mut());
    }
    let (config, scheme) = (&*snapshot.config, snapshot.connection_settings.scheme());
    let observed = app.telemetry.request(&request, scheme, ROUTE);
    let relay = Relay {
        app: &app,
        config,
        proxy,
        target,
        span: &observed.span,
        line: None,
    };
    let response = if AccessLog::is_wanted(&observed.span) {
        let log = AccessLog::start(&request, &observed.span, &config.log.correlation);
        let line = log.line();
        let relay = Relay {
            line: line.as_deref(),
            ..relay
        };
        // Boxed, as each future that wraps it would otherwise hold a copy.
        let serving = pin_in_place(|| relay.serve(request));
        log.without_response_header().around(serving).await
    } else {
        relay.serve(request).await
    };
    observed.finish(&response);
    response
}

impl Relay<'_> {
    async fn serve(self, request: Request<impl RequestBody>) -> Response {
        let mut received = match self.receive(request).await {
            Ok(received) => received,
            Err(refusal) => return *refusal,
        };
        if received.may_open_stream() {
            return Box::pin(self.relay_stream(received)).await;
        }
        let form = received.form.clone();
        let call = self.prepare(&mut received);
        let (span, started) = (call.span.clone(), call.context.started);
        let is_drill = call.drill.is_some();
        let outcome = PendingOutcome::new(self, &call, &received.content);
        let answer = self.send(call, &received).await;
        outcome.settle(&answer);
        let subgraph = self.target.subgraph.name();
        let mut response = respond::respond(
            answer.into_inner().result,
            &received.content,
            subgraph,
            &span,
        );
        if is_drill {
            let no_store = HeaderValue::from_static("no-store");
            response.headers_mut().insert(CACHE_CONTROL, no_store);
        }
        match form {
            Some(form) => form.discard_rest(&mut response, self.config),
            None => record_request(started.elapsed()),
        }
        response
    }
}

#[cold]
fn no_such_subgraph(proxy: &Proxy, name: &str) -> Response {
    if !proxy.awaits_supergraph {
        return StatusCode::NOT_FOUND.into_response();
    }
    let error = CallError::Protocol {
        code: Code::NoSupergraph,
        message: "The proxy has not loaded a supergraph yet".into(),
    };
    respond::respond(Err(error), &Content::Unknown, &name.into(), &Span::none())
}
