//! The one place that decides what an attempt means: for the subgraph's health, for repeating it, and
//! for the client.

mod assessment;
mod error_codes;
mod hook;
mod loss;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use fusegate_breaker::Outcome;
use fusegate_config::{CircuitBreaker, Mode, Policy};
use http::StatusCode;

pub use self::assessment::{Assessment, Health, Repeat};
pub use self::hook::{ClassifyHook, FinishedCall};
pub use self::loss::Loss;
use crate::code::Code;
use crate::error::{BodyProblem, CallError, Expiry};
use crate::faults::{Emptied, Faults, Mark};
use crate::json::Value;
use crate::reply::Reply;

/// Assesses the attempts of one scope by its settings, and lets a hook overrule their health.
pub(crate) struct Assessor {
    pub(crate) subgraph: Arc<str>,
    pub(crate) settings: CircuitBreaker,
    /// The router's `request_timeout`.
    pub(crate) request_time: Duration,
    pub(crate) hook: Option<Arc<dyn ClassifyHook>>,
}

/// The end of one attempt: a response, an established stream, or neither.
pub(crate) type Ending<'a> = Result<Option<&'a Reply>, &'a CallError>;

/// How long an attempt ran.
#[derive(Clone, Copy, Default)]
pub(crate) struct Timing {
    pub(crate) took: Duration,
    /// Whether that is past a threshold that the adaptive policy learned from real answers.
    pub(crate) is_overdue: bool,
}

impl Assessor {
    /// Whether the adaptive policy acts on the scope's calls, and does not only observe them.
    pub(crate) fn is_adaptive(&self) -> bool {
        let CircuitBreaker {
            enabled,
            policy,
            mode,
            ..
        } = self.settings;
        enabled && policy == Policy::Adaptive && mode == Mode::Enforce
    }

    /// What the settings say of one of a reply's errors, whatever mark it bears.
    pub(crate) fn overrule(&self, error: Value<'_>) -> Option<Mark> {
        if error_codes::is_listed(&self.settings.ignored_error_codes, error) {
            Some(Mark::Business)
        } else {
            error_codes::is_listed(&self.settings.error_codes, error).then_some(Mark::Fault)
        }
    }

    /// `faults` are those of the response, if there is one.
    pub(crate) fn assess(&self, ending: Ending<'_>, faults: Faults, timing: Timing) -> Assessment {
        if let Err(error) = ending
            && (error.was_held_back() || matches!(error, CallError::Upload { .. }))
        {
            return Assessment::untested(error, self.is_adaptive());
        }
        let is_ignored = error_codes::are_all_listed(&self.settings.ignored_error_codes, ending);
        let by_settings = if is_ignored {
            Health::Neutral
        } else {
            self.health(ending, &faults, timing.took)
        };
        let mut health = self.ask_hook(ending, by_settings);
        if health == Health::Success && timing.is_overdue {
            health = Health::Overdue;
        }
        let repeat = if is_ignored && !health.is_broken() {
            Repeat::Never
        } else {
            self.repeat(ending, &health)
        };
        // A connection that was closed while idle is nobody's failure, but the data is missing.
        let is_lost = health.is_broken() || ending.is_err() && repeat != Repeat::RateLimited;
        Assessment {
            loss: loss(ending, &health, &faults),
            has_failed_as_a_whole: has_failed_as_a_whole(ending, &health, &faults),
            faults,
            rescue: None,
            retry_after: retry_after(ending),
            needs_other_source: self.is_adaptive() && is_lost && repeat != Repeat::Never,
            health,
            repeat,
        }
    }

    /// The health of an attempt that was given up before its end.
    pub(crate) fn assess_abandoned(&self, timing: Timing) -> Health {
        match self.slowness(timing.took) {
            Some(slow) => slow,
            None if timing.is_overdue => Health::Overdue,
            None => Health::Neutral,
        }
    }

    fn health(&self, ending: Ending<'_>, faults: &Faults, took: Duration) -> Health {
        if let Some(status) = status(ending).map(|status| status.as_u16()) {
            if self.settings.error_status_codes.contains(status) {
                return Health::Failure(
                    format!("The subgraph answered with status {status}").into(),
                );
            }
            if self.settings.ignored_status_codes.contains(status) {
                return Health::Neutral;
            }
        }
        match ending {
            Err(CallError::ClosedWhileIdle | CallError::Http1Required) => {
                self.slowness(took).unwrap_or(Health::Neutral)
            }
            // The rest of the request's time went on earlier calls or in a queue. Of calls made one
            // after another only one can have had more than half, so at most one is blamed.
            Err(error) if error.is_router_deadline() && took < self.request_time / 2 => {
                self.slowness(took).unwrap_or(Health::Untested)
            }
            Err(error) if error.is_timeout() => Health::TimedOut(error.to_string().into()),
            Err(error) => Health::Failure(error.to_string().into()),
            Ok(reply) => {
                let codes = &self.settings.error_codes;
                match reply.and_then(|reply| error_codes::find_listed(codes, reply)) {
                    Some(code) => Health::Failure(
                        format!("The subgraph answered with the error code {code}").into(),
                    ),
                    None => self.health_of_response(faults, took),
                }
            }
        }
    }

    /// Only the adaptive policy reads faults. A response that brought data never fails its subgraph.
    fn health_of_response(&self, faults: &Faults, took: Duration) -> Health {
        let is_adaptive = self.settings.enabled && self.settings.policy == Policy::Adaptive;
        match faults.emptied_by.filter(|_| is_adaptive) {
            Some(Emptied::ByFaults) => {
                Health::Failure("The subgraph answered with faults and no data".into())
            }
            // It is not known to be a failure, but it is no sign of recovery either.
            Some(Emptied::ByUnmarkedErrors) => self.slowness(took).unwrap_or(Health::Neutral),
            None => self.slowness(took).unwrap_or(Health::Success),
        }
    }

    fn slowness(&self, took: Duration) -> Option<Health> {
        let threshold = self.settings.slow_call_threshold?;
        let millis = took.as_millis();
        (took > threshold).then(|| {
            Health::Slow(format!("The call ran for {millis} ms, past slow_call_threshold").into())
        })
    }

    fn ask_hook(&self, ending: Ending<'_>, own: Health) -> Health {
        let Some(hook) = &self.hook else { return own };
        let call = FinishedCall {
            subgraph: &self.subgraph,
            status: status(ending),
            body: ending
                .ok()
                .flatten()
                .map(|reply| &reply.document.bytes()[..]),
            error_code: ending.err().map(|error| error.code().as_str()),
            outcome: own.outcome(),
        };
        let Ok(outcome) = catch_unwind(AssertUnwindSafe(|| hook.classify(&call))) else {
            tracing::error!(subgraph = &*self.subgraph, "a hook panicked");
            return own;
        };
        match outcome.filter(|outcome| *outcome != call.outcome) {
            None => own,
            Some(Outcome::Success) => Health::Success,
            Some(Outcome::Neutral) => Health::Neutral,
            Some(Outcome::Failure) => {
                Health::Failure("A hook classified the call as a failure".into())
            }
        }
    }

    fn repeat(&self, ending: Ending<'_>, health: &Health) -> Repeat {
        if matches!(health, Health::Success | Health::Overdue) {
            return Repeat::Never;
        }
        let otherwise = if health.is_broken() {
            Repeat::BadResponse
        } else {
            Repeat::Never
        };
        match (status(ending).map(|status| status.as_u16()), ending) {
            (_, Err(error)) if error.is_router_deadline() => Repeat::Never,
            (Some(429), _) => Repeat::RateLimited,
            (Some(status), _) if self.settings.error_status_codes.contains(status) => {
                Repeat::Transient
            }
            (Some(status), _) if self.settings.ignored_status_codes.contains(status) => otherwise,
            (_, Err(error)) if error.is_connect_failure() => Repeat::Unconnected,
            (_, Err(error)) if is_transport_fault(error) => Repeat::Transient,
            (
                _,
                Err(CallError::Response {
                    problem: BodyProblem::TooLarge,
                    ..
                }),
            ) => Repeat::OtherSource,
            _ => otherwise,
        }
    }
}

fn status(ending: Ending<'_>) -> Option<StatusCode> {
    ending.map_or_else(CallError::status, |reply| reply.map(|reply| reply.status))
}

fn retry_after(ending: Ending<'_>) -> Option<Duration> {
    match ending {
        Ok(reply) => reply?.retry_after,
        Err(CallError::Response { retry_after, .. }) => *retry_after,
        Err(_) => None,
    }
}

/// Whether one bad entity could have caused this failure, so that halving the batch may help. A 503, a 429, a timeout
/// or a broken connection is not one entity's doing.
fn has_failed_as_a_whole(ending: Ending<'_>, health: &Health, faults: &Faults) -> bool {
    match status(ending) {
        Some(StatusCode::INTERNAL_SERVER_ERROR) if ending.is_err() => health.is_broken(),
        // Ariadne answers 400 whenever `data` is null.
        Some(StatusCode::INTERNAL_SERVER_ERROR | StatusCode::BAD_REQUEST) => {
            faults.emptied_by.is_some()
        }
        status => status.is_some_and(|status| status.is_success()) && faults.emptied_by.is_some(),
    }
}

fn loss(ending: Ending<'_>, health: &Health, faults: &Faults) -> Loss {
    match ending {
        Err(_) => Loss::TOTAL,
        Ok(Some(reply)) if !reply.is_clean() || health.is_broken() => {
            let has_failure =
                health.is_broken() || !reply.status.is_success() || !faults.is_empty();
            Loss::partial(reply.data(), has_failure)
        }
        Ok(_) => Loss::NONE,
    }
}

fn is_transport_fault(error: &CallError) -> bool {
    matches!(
        error,
        CallError::Broken(_)
            | CallError::ClosedWhileIdle
            | CallError::Protocol {
                code: Code::WebSocketConnectFailure,
                ..
            }
            | CallError::Unanswered(Expiry::Timeout)
            | CallError::Response {
                problem: BodyProblem::Unreadable | BodyProblem::Late(Expiry::Timeout),
                ..
            }
    )
}
