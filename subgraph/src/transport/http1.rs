//! An HTTP/1.1 connection, which carries one call at a time.
//!
//! A server may close an idle connection just as the pool hands it out. hyper reports that like any broken
//! connection, so the socket itself marks the error: it alone knows that no byte of an answer came.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::TryFutureExt;
use http::{HeaderMap, HeaderName, Response};
use http_body_util::{Either, Full};
use hyper::body::Incoming;
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::connect::Stream;
use super::fault::{Fault, SendError, causes, connect_failure};
use super::message::{HttpRequest, MAX_HEADER_COUNT, MAX_HEADER_SIZE};
use crate::CallError;
use crate::socket::poll_write_joined;
use crate::upload::{Upload, UploadBody};

static KEEP_ALIVE: HeaderName = HeaderName::from_static("keep-alive");

/// The server's timer starts before the router's, and a request needs time to arrive.
const KEEP_ALIVE_MARGIN: Duration = Duration::from_secs(1);

pub(super) struct Sender(SendRequest<Either<Full<bytes::Bytes>, UploadBody>>);

impl Sender {
    pub(super) async fn handshake(stream: Stream) -> Result<Self, CallError> {
        let stream = TokioIo::new(Watched {
            stream,
            has_answered: false,
            awaits_answer: false,
        });
        let (sender, connection) = builder()
            .handshake(stream)
            .await
            .map_err(|error| connect_failure("", &error))?;
        tokio::spawn(connection);
        Ok(Self(sender))
    }

    /// Whether it is open, and done with the body of its last response.
    pub(super) fn is_ready(&self) -> bool {
        self.0.is_ready()
    }

    pub(super) fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// An `upload` takes the place of the request's body.
    pub(super) fn send(
        &mut self,
        request: HttpRequest,
        upload: Option<&Upload>,
    ) -> impl Future<Output = Result<Response<Incoming>, SendError>> {
        let request = request.map(|body| match upload {
            Some(upload) => Either::Right(UploadBody(upload.clone())),
            None => Either::Left(Full::new(body)),
        });
        self.0.try_send_request(request).map_err(|mut failed| {
            let is_unwritten = failed.take_message().is_some();
            let error = failed.into_error();
            let kind = if is_unwritten {
                Fault::Unwritten
            } else if causes(&error).any(|cause| cause.is::<ClosedUnanswered>()) {
                Fault::Closed
            } else {
                Fault::Other
            };
            SendError::new(kind, &error)
        })
    }
}

/// The settings of every connection.
pub(super) fn builder() -> Builder {
    let mut builder = Builder::new();
    builder
        .max_headers(MAX_HEADER_COUNT)
        .max_header_size(MAX_HEADER_SIZE)
        .max_buf_size(MAX_HEADER_SIZE);
    builder
}

/// How long a connection may idle, if the response says when the server will close it: `Keep-Alive: timeout=5`.
pub(super) fn idle_limit(headers: &HeaderMap) -> Option<Duration> {
    // Node.js sends it with every response, so it is read as bytes, which is several times as fast.
    let mut parameters = headers
        .get(&KEEP_ALIVE)?
        .as_bytes()
        .split(|byte| *byte == b',');
    let seconds = parameters.find_map(|parameter| {
        let (name, value) = parameter.split_at(parameter.iter().position(|byte| *byte == b'=')?);
        name.trim_ascii()
            .eq_ignore_ascii_case(b"timeout")
            .then(|| value[1..].trim_ascii())
    })?;
    let ([b'"', seconds @ .., b'"'] | seconds) = seconds;
    let timeout = Duration::from_secs(str::from_utf8(seconds).ok()?.parse().ok()?);
    Some(timeout - KEEP_ALIVE_MARGIN.min(timeout / 2))
}

/// A connection that had answered before ended without a byte in answer to its latest request.
#[derive(Debug, thiserror::Error)]
#[error("the connection was closed before a response began")]
struct ClosedUnanswered;

struct Watched {
    stream: Stream,
    has_answered: bool,
    awaits_answer: bool,
}

impl Watched {
    fn is_unanswered(&self) -> bool {
        self.has_answered && self.awaits_answer
    }

    fn mark(&self, error: io::Error) -> io::Error {
        if self.is_unanswered() {
            io::Error::new(error.kind(), ClosedUnanswered)
        } else {
            error
        }
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))
            .map_err(|error| self.mark(error))?;
        if buffer.filled().len() > before {
            (self.has_answered, self.awaits_answer) = (true, false);
        } else if self.is_unanswered() {
            return Poll::Ready(Err(self.mark(io::ErrorKind::UnexpectedEof.into())));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.awaits_answer = true;
        poll_write_joined(Pin::new(&mut self.stream), cx, slices).map_err(|error| self.mark(error))
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream)
            .poll_flush(cx)
            .map_err(|error| self.mark(error))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_idle_limit_stays_below_the_announced_timeout() {
        for (value, millis) in [
            ("timeout=5", Some(4000)),
            ("max=100, Timeout = \"3\"", Some(2000)),
            ("timeout=1", Some(500)),
            ("timeout=0", Some(0)),
            ("timeout=-1", None),
            ("timeout=99999999999999999999999", None),
            ("max=5", None),
            ("close, timeout=5", Some(4000)),
            ("timeout=", None),
            ("timeout=\"", None),
        ] {
            let headers = HeaderMap::from_iter([(KEEP_ALIVE.clone(), value.parse().unwrap())]);
            assert_eq!(
                idle_limit(&headers),
                millis.map(Duration::from_millis),
                "{value}"
            );
        }
    }
}
