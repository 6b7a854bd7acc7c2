//! Listeners and connections: everything below HTTP requests.

mod activity;
mod alarm;
mod connection;
mod descriptors;
mod handler_slot;
mod pacing;
mod ports;
mod settings;
mod stream_task;
mod tls;
mod tracked;
mod watchdog;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::response::Response;
use fusegate_executor::rate_limit::PeerAddress;
use futures_util::FutureExt;
use hyper::body::Incoming;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use self::activity::Socket;
pub(crate) use self::connection::UnreadBody;
use self::descriptors::connection_limit;
pub(crate) use self::descriptors::subscription_limit;
pub(crate) use self::pacing::{pace_workers, record_request};
pub(crate) use self::ports::Ports;
pub(crate) use self::settings::{ConnectionSettings, MAX_HEADER_COUNT};
pub(crate) use self::tls::{TlsError, install_tls_provider};
pub(crate) use self::watchdog::write_deadline;

/// Room for a burst of connections; the system caps it at its own maximum.
const BACKLOG: u32 = 4096;
/// Accepting fails when descriptors run out, and trying again at once would spin.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(250);

pub(crate) type Request = http::Request<Incoming>;

/// What listeners and connections need from the running router.
pub(crate) trait ServerState: Send + Sync + 'static {
    /// The settings for a connection that is accepted now.
    fn connection_settings(&self) -> Arc<ConnectionSettings>;

    /// Whether each request is to carry the address of its connection's other end, which takes an allocation.
    fn needs_peer_address(&self) -> bool;

    /// Cancelled when connections are to drain.
    fn shutdown(&self) -> &CancellationToken;

    /// What a shutdown waits for before it closes the ports.
    fn tasks(&self) -> &TaskTracker;

    fn ports(&self) -> &Ports;
}

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {host}:{port}: {source}; `{setting}` sets this address")]
pub(crate) struct ListenError {
    setting: &'static str,
    host: String,
    port: u16,
    source: io::Error,
}

/// A bound port. Connections wait in its backlog until it is served.
pub(crate) struct Listener {
    socket: TcpListener,
    address: SocketAddr,
}

impl Listener {
    /// `setting` is the config section that chose the address, for the error message.
    pub(crate) async fn bind(
        setting: &'static str,
        host: &str,
        port: u16,
    ) -> Result<Self, ListenError> {
        let host = host.trim_matches(['[', ']']);
        let bound = async {
            // A name such as `localhost` has an address in each family, and clients mostly try IPv4.
            let address = tokio::net::lookup_host((host, port))
                .await?
                .min_by_key(SocketAddr::is_ipv6);
            let address = address.ok_or(io::ErrorKind::AddrNotAvailable)?;
            let socket = if address.is_ipv4() {
                TcpSocket::new_v4()
            } else {
                TcpSocket::new_v6()
            }?;
            socket.set_reuseaddr(cfg!(unix))?;
            socket.bind(address)?;
            let socket = socket.listen(BACKLOG)?;
            Ok(Self {
                address: socket.local_addr()?,
                socket,
            })
        };
        bound.await.map_err(|source| ListenError {
            setting,
            host: host.to_owned(),
            port,
            source,
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves clients until the ports close, over TLS where that is configured.
    pub(crate) fn serve_public<A, H, F>(self, app: &Arc<A>, handler: H)
    where
        A: ServerState,
        H: Fn(Arc<A>, Request) -> F + Clone + Send + Sync + 'static,
        F: Future<Output = Response> + Send + 'static,
    {
        self.spawn(app, true, handler);
    }

    /// Serves an operator's routes in plain text, under the same deadlines as GraphQL.
    pub(crate) fn serve_routes(self, app: &Arc<impl ServerState>, routes: axum::Router) {
        self.spawn(app, false, move |_, request| {
            routes.clone().oneshot(request).map(|Ok(response)| response)
        });
    }

    fn spawn<A, H, F>(self, app: &Arc<A>, is_public: bool, handler: H)
    where
        A: ServerState,
        H: Fn(Arc<A>, Request) -> F + Clone + Send + Sync + 'static,
        F: Future<Output = Response> + Send + 'static,
    {
        let tasks = &app.ports().tasks;
        let app = Arc::clone(app);
        tasks.spawn(async move {
            let permits = Arc::new(Semaphore::new(connection_limit()));
            let serve = |(socket, peer)| {
                let settings = app.connection_settings();
                let tasks = if app.shutdown().is_cancelled() {
                    &app.ports().tasks
                } else {
                    app.tasks()
                };
                tasks.spawn(connection::serve(
                    socket,
                    peer,
                    settings,
                    is_public,
                    Arc::clone(&app),
                    handler.clone(),
                ));
            };
            while let Some(accepted) = app
                .ports()
                .closing
                .run_until_cancelled(self.accept(&permits))
                .await
            {
                serve(accepted);
            }
            // Closing the listener would reset the connections that the system has already accepted for us.
            let backlog = std::iter::from_fn(|| {
                tokio::task::unconstrained(self.accept(&permits)).now_or_never()
            });
            backlog.take(BACKLOG as usize).for_each(serve);
        });
    }

    async fn accept(&self, permits: &Arc<Semaphore>) -> (Socket, PeerAddress) {
        loop {
            let Ok(permit) = Arc::clone(permits).acquire_owned().await else {
                return std::future::pending().await;
            };
            match self.socket.accept().await {
                Ok((stream, peer)) => return (Socket::new(stream, permit), PeerAddress(peer.ip())),
                Err(error) if is_client_disconnect(&error) => {}
                Err(error) => {
                    tracing::error!(address = %self.address, %error, "cannot accept connections");
                    fusegate_subgraph::close_idle_connections();
                    tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
                }
            }
        }
    }
}

fn is_client_disconnect(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::ConnectionAborted | io::ErrorKind::ConnectionReset
    )
}
