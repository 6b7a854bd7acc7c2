//! What a client gets.

use bytes::Bytes;
use http::HeaderMap;

/// The result of a query or mutation.
#[derive(Debug)]
pub struct Response {
    /// A GraphQL response, as JSON.
    pub body: Bytes,
    /// `Retry-After` and what the response header rules pass on.
    pub headers: HeaderMap,
    /// Whether the router's deadline cut it short, which makes the status 504.
    pub timed_out: bool,
}
