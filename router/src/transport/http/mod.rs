//! The public port's routes.
//!
//! There is no router or middleware stack: a GraphQL request meets a few comparisons, and each optional step costs
//! one branch while it is off.

mod access_log;
mod batch;
mod body;
pub(crate) mod callback;
mod compression;
mod csrf;
mod encode;
mod framing;
mod graphql;
mod head;
mod hooked;
pub(crate) mod proxy;
mod response_headers;
mod stream;
mod upload;

use std::sync::Arc;

use axum::response::{Html, IntoResponse, Response};
use fusegate_config::{Config, PathTemplate};
use fusegate_executor::RequestLine;
use fusegate_executor::future::pin_in_place;
use http::header::{ALLOW, VARY};
use http::request::Parts;
use http::{Method, Request, StatusCode};

use self::access_log::AccessLog;
use self::body::RequestBody;
use self::encode::Encoding;
use crate::app::{App, Snapshot};
use crate::telemetry::{AccessLine, ServerRequest};
use crate::transport::{negotiate, websocket};

const GRAPHIQL: &str = include_str!("graphiql.html");

/// What a request to one of the GraphQL paths asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    GraphQL,
    WebSocket,
}

/// Answers any request to the public port.
pub(crate) async fn handle(app: Arc<App>, mut request: Request<impl RequestBody>) -> Response {
    if request.version() >= http::Version::HTTP_2 {
        head::join_cookies(request.headers_mut());
    }
    let snapshot = app.current();
    let config = &*snapshot.config;
    if callback::is_callback(&request, config) {
        return Box::pin(callback::serve(request, config)).await;
    }
    let route = if config.websocket.enabled && websocket::is_upgrade(&request, config) {
        Route::WebSocket
    } else if is_endpoint(&app, &config.http.graphql_endpoint, request.uri().path()) {
        Route::GraphQL
    } else {
        return other_route(&app, &request);
    };
    let own_path = config
        .websocket
        .path
        .as_ref()
        .filter(|_| route == Route::WebSocket);
    let path = own_path.unwrap_or(&config.http.graphql_endpoint);
    // A socket outlives reloads, so a later config may have a use for its request line.
    if config.expressions.are_used
        || snapshot.documents.is_some()
        || snapshot.hooks.is_used()
        || route == Route::WebSocket
    {
        let path_params = path.parameters(request.uri().path());
        let line = RequestLine {
            method: request.method().clone(),
            uri: request.uri().clone(),
            path_params,
        };
        request.extensions_mut().insert(line);
    }
    // Browsers do not apply CORS to WebSockets.
    let cors = snapshot.cors.as_ref().filter(|_| route == Route::GraphQL);
    let cors_headers = cors.map(|cors| cors.headers(request.method(), request.headers()));
    let observed = app
        .telemetry
        .request(&request, snapshot.connection_settings.scheme(), path);
    let mut response = match fixed_response(route, &request, config) {
        Some(response) => response,
        None if snapshot.reads_request_id || AccessLog::is_wanted(&observed.span) => {
            let log = AccessLog::start(&request, &observed.span, &config.log.correlation);
            if snapshot.reads_request_id {
                log.share_id(&mut request);
            }
            let line = log.line();
            // Boxed, as each future that wraps it would otherwise hold a copy.
            log.around(pin_in_place(|| {
                serve(route, &app, &snapshot, request, &observed, line)
            }))
            .await
        }
        None => serve(route, &app, &snapshot, request, &observed, None).await,
    };
    if let Some(headers) = cors_headers {
        response_headers::add_headers(response.headers_mut(), &headers);
    }
    observed.finish(&response);
    response
}

/// The answer to a preflight, or GraphiQL for a browser.
fn fixed_response<B>(route: Route, request: &Request<B>, config: &Config) -> Option<Response> {
    match (route, request.method()) {
        (Route::GraphQL, &Method::OPTIONS) => {
            Some((StatusCode::NO_CONTENT, [(ALLOW, head::METHODS)]).into_response())
        }
        (Route::GraphQL, &Method::GET)
            if config.laboratory.enabled && negotiate::prefers_html(request.headers()) =>
        {
            Some(([(VARY, "accept")], Html(GRAPHIQL)).into_response())
        }
        _ => None,
    }
}

/// Unless this is inlined, its large future is made on the stack and copied twice.
#[inline(always)]
fn serve(
    route: Route,
    app: &Arc<App>,
    snapshot: &Snapshot,
    request: Request<impl RequestBody>,
    observed: &ServerRequest<'_>,
    line: Option<Arc<AccessLine>>,
) -> impl Future<Output = Response> {
    let (head, body) = request.into_parts();
    let head = Box::new(head);
    async move {
        match route {
            Route::GraphQL => graphql::serve(app, snapshot, head, body, observed, line).await,
            Route::WebSocket => Box::pin(upgrade(app, &snapshot.config, *head)).await,
        }
    }
}

async fn upgrade(app: &Arc<App>, config: &Config, head: Parts) -> Response {
    match head::check_size(&head, config.limits.max_request_header_size) {
        Ok(()) => websocket::upgrade(Arc::clone(app), head).await,
        Err(error) => Encoding::FALLBACK.refusal(&error, &head.method),
    }
}

fn other_route<B>(app: &App, request: &Request<B>) -> Response {
    let path = request.uri().path();
    let mut on_this_port = app
        .telemetry
        .prometheus_endpoints()
        .iter()
        .filter(|endpoint| endpoint.port.is_none());
    if let Some(endpoint) = on_this_port.find(|endpoint| endpoint.path == path) {
        return endpoint.respond(request.method());
    }
    match path {
        "/readiness" if !app.is_ready() => StatusCode::SERVICE_UNAVAILABLE,
        "/health" | "/readiness" => StatusCode::OK,
        _ => StatusCode::NOT_FOUND,
    }
    .into_response()
}

/// Paths below the endpoint count too, as some clients add the operation's name for their logs' sake.
fn is_endpoint(app: &App, endpoint: &PathTemplate, path: &str) -> bool {
    endpoint.below(path).is_some() && !(endpoint.has_placeholders() && is_for_operators(app, path))
}

/// Paths that an endpoint such as `/{tenant}` would fit too.
fn is_for_operators(app: &App, path: &str) -> bool {
    let mut scraped = app.telemetry.prometheus_endpoints().iter();
    matches!(path, "/health" | "/readiness")
        || scraped.any(|endpoint| endpoint.port.is_none() && endpoint.path == path)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn size_of_future<A, B, F: Future>(_: impl Fn(A, B) -> F) -> usize {
        size_of::<F>()
    }

    /// Every request allocates it, and it holds the whole pipeline. If it outgrows the bound, box the branch that made it
    /// grow, unless a plain query takes that branch.
    #[test]
    fn the_future_of_a_request_stays_small() {
        let size = size_of_future::<_, Request<hyper::body::Incoming>, _>(handle);
        assert!(size <= 5 * 1024, "{size} bytes");
    }
}
