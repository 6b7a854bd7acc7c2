//! Connections that can tell a race with the subgraph's keep-alive timer from a fault.
//!
//! A server may close an idle connection just as the pool hands it out. The HTTP client reports that like any
//! broken connection, so the socket itself marks the error: it alone knows that it had answered before.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use hyper_rustls::MaybeHttpsStream;
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use crate::socket::poll_write_joined;

/// A connection that had answered before ended without a byte in answer to its latest request.
#[derive(Debug, thiserror::Error)]
#[error("the connection was closed before a response began")]
pub(super) struct ClosedWhileIdle;

pub(in crate::subgraph) type Stream = MaybeHttpsStream<TokioIo<TcpStream>>;

pub(super) struct Watched {
    stream: TokioIo<Stream>,
    is_http2: bool,
    has_answered: bool,
    awaits_answer: bool,
}

impl Watched {
    pub(super) fn new(stream: Stream, only_http2: bool) -> Self {
        let is_http2 = only_http2 || stream.connected().is_negotiated_h2();
        Self { stream: TokioIo::new(stream), is_http2, has_answered: false, awaits_answer: false }
    }

    /// HTTP/2 has no turns to take, and says for itself which requests it dropped.
    fn lost_race(&self) -> bool {
        !self.is_http2 && self.has_answered && self.awaits_answer
    }

    fn mark(&self, error: io::Error) -> io::Error {
        if self.lost_race() { io::Error::new(error.kind(), ClosedWhileIdle) } else { error }
    }
}

impl Connection for Watched {
    /// Leaves out the socket's addresses, which the client would copy into every response.
    fn connected(&self) -> Connected {
        if self.is_http2 { Connected::new().negotiated_h2() } else { Connected::new() }
    }
}

impl AsyncRead for Watched {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(cx, buffer)).map_err(|error| self.mark(error))?;
        if buffer.filled().len() > before {
            (self.has_answered, self.awaits_answer) = (true, false);
        } else if self.lost_race() {
            return Poll::Ready(Err(self.mark(io::ErrorKind::UnexpectedEof.into())));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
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
        Pin::new(&mut self.stream).poll_flush(cx).map_err(|error| self.mark(error))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
