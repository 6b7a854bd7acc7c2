//! Turns what went wrong with a subgraph into errors for the client.

use std::sync::Arc;

use apollo_compiler::Name;
use fusegate_config::{ErrorMasking, FilterMode};
use fusegate_planner::Plan;
use fusegate_planner::plan::Step;
use fusegate_subgraph::faults::{MAX_ERRORS, Segment, segments};
use http::StatusCode;

use crate::Code;
use crate::error::{GraphQLError, PathSegment, whole_seconds};
use crate::json::{Kind, Value};
use fusegate_subgraph::{CallError, Reply};

const MAX_EXTENSIONS: usize = 256;

impl GraphQLError {
    /// The error for a call to this subgraph that gave no GraphQL response.
    pub fn of_call(subgraph: &Arc<str>, error: &CallError) -> Self {
        Self {
            service: Some(Arc::clone(subgraph)),
            ..of_call(error)
        }
    }

    /// All the errors in the result of a call to this subgraph, with the paths that they have there.
    pub fn of_result(subgraph: &Arc<str>, result: &Result<Reply, CallError>) -> Vec<Self> {
        let reply = match result {
            Ok(reply) => reply,
            Err(error) => return vec![Self::of_call(subgraph, error)],
        };
        let own = reply.document.root().get("errors").into_iter();
        let own = own.flat_map(Value::children).take(MAX_ERRORS);
        let status = Some(reply.status).filter(|status| !status.is_success());
        own.map(of_subgraph)
            .chain(reply.partial_error.as_deref().map(of_call))
            .chain(status.map(of_status))
            .map(|error| Self {
                service: Some(Arc::clone(subgraph)),
                ..error
            })
            .collect()
    }
}

pub(super) fn of_call(error: &CallError) -> GraphQLError {
    let reported = GraphQLError {
        is_outage: error.is_outage(),
        ..GraphQLError::new(error.code(), error.message())
    };
    if let Some(wait) = error.retry_after() {
        return reported.with("retryAfter", &whole_seconds(wait));
    }
    match error.status() {
        Some(status) if !status.is_success() => with_status(reported, status),
        _ => reported,
    }
}

pub(super) fn of_status(status: StatusCode) -> GraphQLError {
    let message = format!("The subgraph answered with status {}", status.as_u16());
    with_status(
        GraphQLError::new(Code::SubrequestHttpError, message),
        status,
    )
}

fn with_status(error: GraphQLError, status: StatusCode) -> GraphQLError {
    error.with("http", &serde_json::json!({ "status": status.as_u16() }))
}

/// A subgraph's own error, with the path that it gave. Its locations are left out, as they are in
/// a document that the client never saw.
pub(super) fn of_subgraph(error: Value<'_>) -> GraphQLError {
    let message = error.get("message").and_then(Value::as_str);
    let message = message.map_or("The subgraph gave no message".into(), String::from);
    let mut reported = GraphQLError::new(Code::DownstreamServiceError, message);
    reported.is_from_subgraph = true;
    reported.path = segments(error).map(path_segment).collect();
    let extensions = error.get("extensions").into_iter().flat_map(Value::members);
    for (key, value) in extensions.take(MAX_EXTENSIONS) {
        match (&*key, value.kind()) {
            ("service", _) | ("code", Kind::Null) => {}
            ("code", Kind::String) => {
                reported.code = value.as_str().map(|code| String::from(code).into())
            }
            _ => {
                // A code that is no string is passed on, in place of the default.
                reported.code.take_if(|_| key == "code");
                reported
                    .extensions
                    .push((String::from(key).into(), value.raw().to_vec()));
            }
        }
    }
    reported
}

fn path_segment(segment: Segment<'_>) -> PathSegment {
    match segment {
        Segment::Key(key) => PathSegment::Key(Name::new_unchecked(&key)),
        Segment::Index(index) => PathSegment::Index(index),
    }
}

/// A path in the client's keys. It ends where it enters a field that only the router asked for.
pub(super) fn client_path<'a>(
    plan: &Plan,
    source_path: impl Iterator<Item = &'a PathSegment>,
) -> Vec<PathSegment> {
    let mut place = Some(0);
    let translate = |segment: &PathSegment| {
        let PathSegment::Key(key) = segment else {
            return Some(segment.clone());
        };
        // Below a leaf, the keys are those of a custom scalar's own JSON.
        let Some(outer) = place else {
            return Some(segment.clone());
        };
        let client = plan.client_keys.get(outer, key)?;
        place = client.inside;
        Some(PathSegment::Key(client.key.clone()))
    };
    source_path.map_while(translate).collect()
}

/// A path such as `users.@.reviews`, in the client's keys.
pub(super) fn affected_path(plan: &Plan, path: &[Step]) -> String {
    let mut place = Some(0);
    let translate = |step: &Step| {
        let client = plan.client_keys.get(place?, &step.key)?;
        place = client.inside;
        Some(format!("{}{}", client.key, ".@".repeat(step.lists)))
    };
    path.iter()
        .map_while(translate)
        .collect::<Vec<_>>()
        .join(".")
}

/// Whether an extension is a stack trace, which starts with the real message, or is the `exception`
/// in which some servers put one.
fn holds_stack_trace(key: &str, json: &[u8]) -> bool {
    let is_trace = |key: &str| key.eq_ignore_ascii_case("stacktrace");
    let members = || serde_json::from_slice::<serde_json::Map<_, _>>(json).unwrap_or_default();
    is_trace(key) || (key == "exception" && members().keys().any(|key| is_trace(key)))
}

/// A code that is a number is among the other extensions, and is compared by its digits.
fn has_code(error: &GraphQLError, code: &str) -> bool {
    let mut others = error.extensions.iter();
    error.code() == Some(code) || others.any(|(key, json)| key == "code" && json == code.as_bytes())
}

/// Hides what a subgraph's error may give away. A refusal by a breaker or a rate limit is left whole:
/// it is the router's own, and clients act on all of it.
pub(super) fn mask(error: &mut GraphQLError, settings: &ErrorMasking) {
    let refusals = [Code::CircuitBreakerRejected, Code::RateLimited].map(Code::as_str);
    if !error.is_from_subgraph && error.code().is_some_and(|code| refusals.contains(&code)) {
        return;
    }
    // These are about the client's own upload, and say nothing of the subgraph.
    let of_upload = [
        Code::BadRequest,
        Code::BodyReadTimeout,
        Code::FileTooLarge,
        Code::TooManyFiles,
    ];
    if !error.is_from_subgraph
        && of_upload
            .iter()
            .any(|code| error.code() == Some(code.as_str()))
    {
        return;
    }
    let Some(service) = error.service() else {
        return;
    };
    let Some(masking) = settings.subgraph(service) else {
        return;
    };
    if masking.enabled {
        if !masking.keep_codes.iter().any(|code| has_code(error, code)) {
            error.message = settings.redacted_error_message.clone().into();
        }
        let is_asked_for = |key: &str| {
            masking
                .extensions
                .as_ref()
                .is_some_and(|filter| filter.mode == FilterMode::Allow && filter.keeps(key))
        };
        error
            .extensions
            .retain(|(key, value)| !holds_stack_trace(key, value) || is_asked_for(key));
    }
    if let Some(filter) = &masking.extensions {
        error.code.take_if(|_| !filter.keeps("code"));
        error.service.take_if(|_| !filter.keeps("service"));
        error.extensions.retain(|(key, _)| filter.keeps(key));
    }
}
