//! Serves one connection until it ends, overstays a deadline or is drained.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use axum::BoxError;
use axum::response::Response;
use fusegate_executor::future::pin_in_place;
use fusegate_executor::rate_limit::PeerAddress;
use fusegate_executor::timer;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use http::header::CONNECTION;
use http::{HeaderValue, Version};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, sleep, timeout};

use super::activity::{Activity, Socket};
use super::alarm::when_woken;
use super::handler_slot::HandlerSlot;
use super::tracked::TrackedBody;
use super::watchdog::{ConnectionAction, Watchdog};
use super::{ConnectionSettings, Request, ServerState};

/// At shutdown a request may already be on its way over an idle connection, and closing at once would lose it.
const DRAIN_GRACE: Duration = Duration::from_millis(250);

/// In a response's extensions: the work of reading what is left of its request, which the connection is to run.
#[derive(Clone)]
pub(crate) struct UnreadBody(pub(crate) Shared<BoxFuture<'static, ()>>);

/// What may happen to a connection between two checks of its watchdog.
enum Event {
    Ended(Result<(), BoxError>),
    Shutdown,
}

pub(super) async fn serve<A, H, F>(
    socket: Socket,
    peer: PeerAddress,
    settings: Arc<ConnectionSettings>,
    is_public: bool,
    app: Arc<A>,
    handler: H,
) where
    A: ServerState,
    H: Fn(Arc<A>, Request) -> F + Send + Sync + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    let activity = Arc::clone(&socket.activity);
    let Some(acceptor) = settings.tls.as_ref().filter(|_| is_public) else {
        return serve_http(socket, peer, activity, &settings, app, handler).await;
    };
    // Boxed, so that plain connections do not carry room for TLS.
    Box::pin(async {
        let handshake = tokio::select! {
            handshake = timeout(settings.deadlines.head, acceptor.accept(socket)) => handshake,
            () = app.shutdown().child_token().cancelled_owned().then(|()| sleep(DRAIN_GRACE)) => return,
        };
        match handshake {
            Ok(Ok(stream)) => serve_http(stream, peer, activity, &settings, app, handler).await,
            Ok(Err(error)) => tracing::debug!(%error, "TLS handshake failed"),
            Err(_) => tracing::debug!("TLS handshake timed out"),
        }
    })
    .await;
}

async fn serve_http<S, A, H, F>(
    stream: S,
    peer: PeerAddress,
    activity: Arc<Activity>,
    settings: &ConnectionSettings,
    app: Arc<A>,
    handler: H,
) where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    A: ServerState,
    H: Fn(Arc<A>, Request) -> F + Send + Sync + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    // A token of its own, as polling one takes its lock.
    let shutdown = app.shutdown().child_token();
    if shutdown.is_cancelled() {
        // The first request may be answered before the loop below has seen the token.
        activity.start_draining();
    }
    let slot = HandlerSlot::new();
    let service = hyper::service::service_fn(|mut request: Request| {
        if app.needs_peer_address() {
            request.extensions_mut().insert(peer);
        }
        let version = request.version();
        let in_flight = activity.begin(version);
        // Hyper moves the future twice, and would keep room for it while the connection is idle.
        let handling = pin_in_place(|| handler(Arc::clone(&app), request));
        // A stream of HTTP/2 has a task of its own.
        let handling = if version < Version::HTTP_2 {
            slot.start(handling).left_future()
        } else {
            handling.right_future()
        };
        handling.map(move |mut response| {
            if in_flight.is_last()
                && version < Version::HTTP_2
                && !response.status().is_informational()
            {
                response
                    .headers_mut()
                    .insert(CONNECTION, HeaderValue::from_static("close"));
            }
            if let Some(UnreadBody(reading)) = response.extensions_mut().remove() {
                // Otherwise its late bytes would pass for the start of the next request's head.
                let activity = in_flight.activity();
                tokio::spawn(reading.map(move |()| activity.end_request()));
            }
            Ok::<_, Infallible>(response.map(|body| TrackedBody::new(body, in_flight)))
        })
    });
    let mut connection = pin!(
        settings
            .http
            .serve_connection_with_upgrades(TokioIo::new(stream), service)
    );
    let mut watchdog = Watchdog::new(settings.deadlines, Instant::now());
    let mut wait = watchdog.interval();
    loop {
        let mut shutting_down = pin!(when_woken(shutdown.cancelled()));
        let serving = poll_fn(|context| {
            ready!(slot.resume(context));
            if let Poll::Ready(result) = connection.as_mut().poll(context) {
                return Poll::Ready(Event::Ended(result));
            }
            if watchdog.is_draining() {
                return Poll::Pending;
            }
            shutting_down
                .as_mut()
                .poll(context)
                .map(|()| Event::Shutdown)
        });
        // This timer also serves the later timeouts of the connection's request.
        match timer::timeout(wait, serving).await {
            Some(Event::Ended(Ok(()))) => return,
            Some(Event::Ended(Err(error))) => {
                return tracing::debug!(%error, "client connection failed");
            }
            Some(Event::Shutdown) => {
                activity.start_draining();
                watchdog.drain();
                wait = DRAIN_GRACE;
                continue;
            }
            None => wait = watchdog.interval(),
        }
        match watchdog.check(activity.observe(), Instant::now()) {
            ConnectionAction::Keep => {}
            ConnectionAction::Close => connection.as_mut().graceful_shutdown(),
            ConnectionAction::Abort => return,
        }
    }
}
