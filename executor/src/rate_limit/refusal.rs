//! What a client is told when its operation, or a call for it, is past a rate limit.

use fusegate_subgraph::CallError;
use http::header::RETRY_AFTER;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use super::limiter::Exceeded;
use crate::Code;
use crate::error::{GraphQLError, RequestError, whole_seconds};

// From the IETF draft "RateLimit header fields for HTTP", version 10.
const RATE_LIMIT: HeaderName = HeaderName::from_static("ratelimit");
const RATE_LIMIT_POLICY: HeaderName = HeaderName::from_static("ratelimit-policy");

impl From<Exceeded> for RequestError {
    fn from(exceeded: Exceeded) -> Self {
        let Exceeded { limit, retry_after } = &exceeded;
        let (name, wait) = (&limit.name, whole_seconds(*retry_after));
        let mut policy = format!("\"{name}\";q={}", limit.limit);
        // The header's window is a whole number of seconds, so any other is left out.
        if limit.per.subsec_nanos() == 0 {
            policy += &format!(";w={}", limit.per.as_secs());
        }
        let headers: HeaderMap = [
            (RETRY_AFTER, wait.to_string()),
            (RATE_LIMIT, format!("\"{name}\";r=0;t={wait}")),
            (RATE_LIMIT_POLICY, policy),
        ]
        .into_iter()
        .filter_map(|(name, value)| Some((name, HeaderValue::try_from(value).ok()?)))
        .collect();
        let error = GraphQLError::new(Code::RateLimited, exceeded.to_string());
        let errors = vec![error.with("retryAfter", &wait)];
        Self::of_errors(StatusCode::TOO_MANY_REQUESTS, errors).with_headers(headers)
    }
}

impl From<Exceeded> for CallError {
    fn from(exceeded: Exceeded) -> Self {
        Self::RateLimited {
            message: exceeded.to_string().into(),
            retry_after: exceeded.retry_after,
        }
    }
}
