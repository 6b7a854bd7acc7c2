//! Streams to clients: SSE, multipart and `graphql-transport-ws`.

mod framing;
mod outbox;
mod relay;
mod response;
mod seats;
pub(crate) mod websocket;

use std::time::Duration;

pub(crate) use self::response::{single_result, subscribe};
pub(crate) use self::seats::Seats;

/// Proxies commonly cut a connection after 30 or 60 quiet seconds.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(10);
