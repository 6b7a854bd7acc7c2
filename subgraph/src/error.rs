//! Why a call gave no GraphQL response. No message holds a URL, a header or any of the body.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};

use crate::code::Code;

const REJECTED: &str = "Rejected by the circuit breaker";

/// A call that gave no GraphQL response.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CallError {
    /// Every endpoint's breaker is open.
    #[error("{REJECTED}")]
    Rejected {
        /// The time to the next probe: zero while probes are under way, `None` while locked.
        retry_after: Option<Duration>,
    },
    /// It was not sent, because a rate limit had no token for it.
    #[error("{message}")]
    RateLimited {
        /// Names the limit.
        message: Arc<str>,
        /// The time until the limit has a token again.
        retry_after: Duration,
    },
    /// It was not sent, because too many calls are waiting for a connection already.
    #[error("Too many calls are waiting for the subgraph")]
    QueueFull,
    /// It was not sent, because the subgraph already has as many calls as it can serve.
    #[error("The subgraph is overloaded, so the call was shed")]
    Shed,
    /// It was overdue, and was cancelled to make room for another call.
    #[error("The subgraph did not answer, and the call's place was needed")]
    Cut,
    /// It was overdue, and its client was about to leave, so the request was answered without it.
    #[error("The subgraph had not answered by the time that clients stop waiting")]
    ClientLeaving,
    /// It was not sent, because the router has no descriptor left for a connection.
    #[error("The router has too many connections open")]
    OutOfDescriptors,
    /// Its breaker changed state before it had a connection, so it must ask to be admitted again.
    #[error("{REJECTED}")]
    Cancelled,
    /// It was not sent, because a hook of the embedding program panicked.
    #[error("The router failed to prepare the call")]
    HookPanicked,
    /// Time ran out while it waited in the router, for a slot or for an HTTP/2 stream.
    #[error("The call was never sent: {0}")]
    Unsent(Expiry),
    /// DNS, TCP or TLS failed, so nothing was sent.
    #[error("Could not connect to the subgraph: {0}")]
    Connect(Arc<str>),
    /// Time ran out before a connection came up, so nothing was sent.
    #[error("Could not connect to the subgraph: it timed out, as {0}")]
    Unconnected(Expiry),
    /// The subgraph closed a pooled connection just as it was used, and the call is not safe to send again.
    #[error("The subgraph closed an idle connection as the call was sent")]
    ClosedWhileIdle,
    /// The subgraph asked for HTTP/1.1, which later calls use, and the call is not safe to send again.
    #[error("The subgraph requires HTTP/1.1, which the router uses from now on")]
    Http1Required,
    /// The connection broke before a response began.
    #[error("The connection to the subgraph broke: {0}")]
    Broken(Arc<str>),
    /// Time ran out before a response began.
    #[error("The subgraph did not answer: {0}")]
    Unanswered(Expiry),
    /// A response began, but is of no use.
    #[error("The subgraph answered with status {}, but {problem}", status.as_u16())]
    Response {
        /// Its status.
        status: StatusCode,
        /// What its `Retry-After` asked for.
        retry_after: Option<Duration>,
        /// Its headers, where something will read them.
        headers: Option<Arc<HeaderMap>>,
        /// Its body, if that came whole and within the size limit, and otherwise nothing.
        body: Bytes,
        /// What is wrong with its body.
        problem: BodyProblem,
    },
    /// An expression for one of its settings gave nothing usable.
    #[error("{message}")]
    Expression {
        /// The code for clients.
        code: Code,
        /// What went wrong.
        message: Arc<str>,
    },
    /// The call's upload did not reach its end, through no fault of the subgraph.
    #[error("{message}")]
    Upload {
        /// The code for clients.
        code: Code,
        /// What went wrong.
        message: Arc<str>,
    },
    /// A subscription's protocol failed.
    #[error("{message}")]
    Protocol {
        /// The code for clients.
        code: Code,
        /// What went wrong.
        message: Arc<str>,
    },
}

/// Which time limit was reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Expiry {
    /// The subgraph's `request_timeout`.
    #[error("the subgraph's request_timeout passed")]
    Timeout,
    /// The router's deadline for the whole request.
    #[error("the router's request_timeout passed")]
    RouterDeadline,
    /// The deadline that the client itself has set.
    #[error("the client's deadline passed")]
    ClientDeadline,
}

/// What is wrong with the body of a response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BodyProblem {
    /// There is none.
    #[error("its body is empty")]
    Empty,
    /// It broke off or does not decompress.
    #[error("its body could not be read")]
    Unreadable,
    /// It did not end in time.
    #[error("{0} before its body ended")]
    Late(Expiry),
    /// It is longer, or holds more values, than `limits.max_subgraph_response_size` allows.
    #[error(
        "its body is larger, or holds more values, than limits.max_subgraph_response_size allows"
    )]
    TooLarge,
    /// It is not JSON, or is nested too deeply.
    #[error("its body is not JSON, or is nested too deeply")]
    NotJson,
    /// It is JSON with neither data nor errors.
    #[error("its body is not a GraphQL response")]
    NotGraphQL,
    /// A subscription got neither a stream nor a GraphQL response.
    #[error("it opened no stream")]
    NoStream(Code),
}

impl CallError {
    /// Its text. That of a rejection, which every request gets during an outage, takes no allocation.
    pub fn message(&self) -> Cow<'static, str> {
        match self {
            Self::Rejected { .. } => REJECTED.into(),
            other => other.to_string().into(),
        }
    }

    /// The code for clients.
    pub fn code(&self) -> Code {
        match self {
            Self::Rejected { .. } | Self::Cancelled => Code::CircuitBreakerRejected,
            Self::QueueFull | Self::Shed | Self::OutOfDescriptors | Self::Cut => {
                Code::SubgraphOverloaded
            }
            Self::RateLimited { .. } => Code::RateLimited,
            Self::ClientLeaving => Code::SubgraphSlowCall,
            Self::HookPanicked => Code::InternalServerError,
            Self::Connect(_) | Self::ClosedWhileIdle | Self::Http1Required | Self::Broken(_) => {
                Code::SubrequestHttpError
            }
            Self::Unsent(expiry) | Self::Unconnected(expiry) | Self::Unanswered(expiry) => {
                expiry.code()
            }
            Self::Response { problem, .. } => match problem {
                BodyProblem::Empty => Code::SubgraphBodyEmpty,
                BodyProblem::Unreadable | BodyProblem::TooLarge => Code::SubgraphBodyReadFailure,
                BodyProblem::Late(expiry) => expiry.code(),
                BodyProblem::NoStream(code) => *code,
                BodyProblem::NotJson | BodyProblem::NotGraphQL => Code::SubrequestMalformedResponse,
            },
            Self::Expression { code, .. }
            | Self::Upload { code, .. }
            | Self::Protocol { code, .. } => *code,
        }
    }

    /// When a call that the router refused is worth making again, if that is known.
    pub fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Rejected { retry_after } => *retry_after,
            Self::RateLimited { retry_after, .. } => Some(*retry_after),
            _ => None,
        }
    }

    /// A call that the subgraph refused, or that the router could not prepare for this client, is no outage.
    pub fn is_outage(&self) -> bool {
        match (self, self.status()) {
            (Self::Expression { .. } | Self::HookPanicked | Self::Upload { .. }, _) => false,
            // A 404 without a GraphQL body comes from a proxy that has lost the subgraph's route.
            (_, Some(status)) if status.is_client_error() => {
                is_outage_status(status) || status == StatusCode::NOT_FOUND
            }
            _ => true,
        }
    }

    /// Whether the time that the client itself allowed has run out.
    pub fn is_client_deadline(&self) -> bool {
        matches!(
            self,
            Self::Unsent(Expiry::ClientDeadline) | Self::Unanswered(Expiry::ClientDeadline)
        )
    }

    /// Whether the router's `request_timeout` has run out, and not a shorter time that the client allowed.
    pub fn is_request_timeout(&self) -> bool {
        self.is_router_deadline() && !self.is_client_deadline()
    }

    /// Whether the whole request has run out of time, by the router's deadline or the client's.
    pub fn is_router_deadline(&self) -> bool {
        self.code() == Code::GatewayTimeout
    }

    /// The status that the subgraph answered with, if it got that far.
    pub fn status(&self) -> Option<StatusCode> {
        match self {
            Self::Response { status, .. } => Some(*status),
            _ => None,
        }
    }

    /// Whether the call was sent, and time ran out before the end of its response.
    pub(crate) fn is_timeout(&self) -> bool {
        matches!(
            self,
            Self::Unanswered(_)
                | Self::Response {
                    problem: BodyProblem::Late(_),
                    ..
                }
        )
    }

    /// Whether no connection came up. That counts against the subgraph, but even a mutation may be sent again.
    pub(crate) fn is_connect_failure(&self) -> bool {
        matches!(self, Self::Connect(_) | Self::Unconnected(_))
    }

    /// Whether the router itself held the call back.
    pub(crate) fn was_held_back(&self) -> bool {
        matches!(
            self,
            Self::Rejected { .. }
                | Self::QueueFull
                | Self::Shed
                | Self::OutOfDescriptors
                | Self::Cancelled
                | Self::Unsent(_)
        )
    }
}

/// Whether a status says that the subgraph cannot answer now, and not that the request is wrong.
pub fn is_outage_status(status: StatusCode) -> bool {
    status.is_server_error()
        || matches!(
            status,
            StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS
        )
}

impl Expiry {
    fn code(self) -> Code {
        match self {
            Self::Timeout => Code::SubgraphRequestTimeout,
            Self::RouterDeadline | Self::ClientDeadline => Code::GatewayTimeout,
        }
    }
}
