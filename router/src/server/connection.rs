//! Serves one connection until it ends, overstays a deadline or is drained.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::response::Response;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use http::header::CONNECTION;
use http::{HeaderValue, Version};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, sleep, timeout};

use super::activity::{Activity, Socket};
use super::tracked::Tracked;
use super::watchdog::{Verdict, Watchdog};
use super::{Request, Transport};
use crate::app::App;

/// At shutdown a request may already be on its way over an idle connection, and closing at once would lose it.
const LAST_CALL: Duration = Duration::from_millis(250);

/// In a response's extensions: the work of reading what is left of its request, which the connection is to run.
#[derive(Clone)]
pub(crate) struct UnreadBody(pub(crate) Shared<BoxFuture<'static, ()>>);

pub(super) async fn serve<H, F>(socket: Socket, transport: Arc<Transport>, is_public: bool, app: Arc<App>, handler: H)
where
    H: Fn(Arc<App>, Request) -> F + Send + Sync + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    let activity = Arc::clone(&socket.activity);
    let Some(acceptor) = transport.tls.as_ref().filter(|_| is_public) else {
        return speak_http(socket, activity, &transport, app, handler).await;
    };
    // Boxed, so that plain connections do not carry room for TLS.
    Box::pin(async {
        let handshake = tokio::select! {
            handshake = timeout(transport.deadlines.head, acceptor.accept(socket)) => handshake,
            () = app.shutdown.child_token().cancelled_owned().then(|()| sleep(LAST_CALL)) => return,
        };
        match handshake {
            Ok(Ok(stream)) => speak_http(stream, activity, &transport, app, handler).await,
            Ok(Err(error)) => tracing::debug!(%error, "TLS handshake failed"),
            Err(_) => tracing::debug!("TLS handshake timed out"),
        }
    })
    .await;
}

async fn speak_http<S, H, F>(stream: S, activity: Arc<Activity>, transport: &Transport, app: Arc<App>, handler: H)
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    H: Fn(Arc<App>, Request) -> F + Send + Sync + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    // A token of its own, as polling one takes its lock.
    let shutdown = app.shutdown.child_token();
    let service = hyper::service::service_fn(|request: Request| {
        let version = request.version();
        let in_flight = activity.begin(version);
        handler(Arc::clone(&app), request).map(move |mut response| {
            if in_flight.is_last() && version < Version::HTTP_2 && !response.status().is_informational() {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            if let Some(UnreadBody(reading)) = response.extensions_mut().remove() {
                // Otherwise its late bytes would pass for the start of the next request's head.
                let activity = in_flight.activity();
                tokio::spawn(reading.map(move |()| activity.end_request()));
            }
            Ok::<_, Infallible>(response.map(|body| Tracked::new(body, in_flight)))
        })
    });
    let mut connection = pin!(transport.http.serve_connection_with_upgrades(TokioIo::new(stream), service));
    let mut watchdog = Watchdog::new(transport.deadlines, Instant::now());
    let mut patrol = pin!(sleep(watchdog.interval()));
    let mut shutting_down = pin!(shutdown.cancelled().fuse());
    loop {
        tokio::select! {
            biased;
            result = connection.as_mut() => {
                return result.unwrap_or_else(|error| tracing::debug!(%error, "client connection failed"));
            }
            () = patrol.as_mut() => {
                match watchdog.judge(activity.observe(), Instant::now()) {
                    Verdict::Carry => {}
                    Verdict::Close => connection.as_mut().graceful_shutdown(),
                    Verdict::Cut => return,
                }
                patrol.as_mut().reset(Instant::now() + watchdog.interval());
            }
            () = shutting_down.as_mut() => {
                activity.take_last_requests();
                watchdog.drain();
                patrol.as_mut().reset(Instant::now() + LAST_CALL);
            }
        }
    }
}
