//! What a subgraph's breakers will do, in words, and where each of their settings came from.

use std::num::NonZeroU32;

use fusegate_breaker::{RecoveryRule, Settings, TripRule};
use humantime::format_duration;
use serde_json::Value as Json;

use crate::load::Loaded;
use crate::schema;
use crate::sections::{CircuitBreaker, FIXED_POLICY_KEYS, Mode, Policy};
use crate::tree::{Node, Value};

/// One breaker, explained.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BreakerReport {
    /// The scope's name, or `None` for the subgraph's own breaker.
    pub scope: Option<String>,
    /// A sentence on when it opens and closes.
    pub summary: String,
    /// The settings in force. Empty for a breaker that is off.
    pub settings: Vec<EffectiveSetting>,
}

/// A setting in force.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EffectiveSetting {
    /// Its key.
    pub key: String,
    /// Its value, as a file would have it.
    pub value: String,
    /// The section, file and line that gave it, or `default`.
    pub origin: String,
}

impl Loaded {
    /// A subgraph's own breaker, then those of its scopes.
    pub fn explain_breakers(&self, subgraph: &str) -> Vec<BreakerReport> {
        let keys = schema::inlined::<CircuitBreaker>()["properties"].take();
        let breaker = &self.config.subgraph(subgraph).circuit_breaker;
        let block = self
            .section_for(subgraph)
            .and_then(|section| section.get("circuit_breaker"));
        let report = |scope, breaker: &CircuitBreaker, block, matcher: Option<&Node>| {
            let mut settings: Vec<_> = matcher
                .map(|node| written("match", node))
                .into_iter()
                .collect();
            settings.extend(
                effective_settings(&keys, breaker.policy, block).filter(|_| breaker.enabled),
            );
            BreakerReport {
                scope,
                summary: summary(breaker),
                settings,
            }
        };
        let mut reports = vec![report(None, breaker, block, None)];
        let scope_nodes = block.into_iter().flat_map(|block| block.items_at("scopes"));
        for (scope, node) in breaker.scopes.iter().zip(scope_nodes) {
            let name = Some(scope.name.clone());
            reports.push(report(
                name,
                &scope.breaker,
                node.get("breaker"),
                node.get("match"),
            ));
        }
        reports
    }
}

/// Goes by the schema, which has every key in order with its default.
fn effective_settings(
    keys: &Json,
    policy: Policy,
    block: Option<&Node>,
) -> impl Iterator<Item = EffectiveSetting> {
    let get = move |key: &str| block.and_then(|block| block.get(key));
    let is_left_out = move |key: &str| match key {
        "reset_timeout" if policy == Policy::Adaptive => get(key).is_none(),
        _ if policy == Policy::Adaptive && FIXED_POLICY_KEYS.contains(&key) => true,
        "volume_threshold" => get("trip_on").is_some(),
        "half_open_attempts" => get("close_on").is_some(),
        "error_threshold" => get("trip_on").is_some() && get("close_on").is_some(),
        _ => key == "scopes",
    };
    let keys = keys.as_object().into_iter().flatten();
    keys.filter(move |(key, _)| !is_left_out(key))
        .filter_map(move |(key, schema)| match get(key) {
            Some(node) => Some(written(key, node)),
            None => default_of(key, schema),
        })
}

/// `None` for a key that is off or empty by default.
fn default_of(key: &str, schema: &Json) -> Option<EffectiveSetting> {
    let default = schema.get("default").filter(|value| !value.is_null())?;
    let value = default.to_string().replace('"', "").replace(',', ", ");
    (value != "[]").then(|| EffectiveSetting {
        key: key.to_owned(),
        value,
        origin: "default".into(),
    })
}

fn written(key: &str, node: &Node) -> EffectiveSetting {
    let path = node.location.key.trim_start_matches("traffic_shaping.");
    let section = path.trim_end_matches(key).replace(".circuit_breaker", "");
    let origin = format!(
        "{}, {}",
        section.trim_end_matches('.'),
        node.location.source
    );
    EffectiveSetting {
        key: key.to_owned(),
        value: flow_style(node),
        origin,
    }
}

/// The value on one line, in YAML's flow style.
fn flow_style(node: &Node) -> String {
    match &node.value {
        Value::Null => "null".into(),
        Value::Text(text) | Value::Literal(text) => text.escape_debug().to_string(),
        Value::List(_) => format!(
            "[{}]",
            node.items().map(flow_style).collect::<Vec<_>>().join(", ")
        ),
        Value::Map(entries) => {
            let entries = entries
                .iter()
                .map(|(key, node)| format!("{key}: {}", flow_style(node)));
            format!("{{{}}}", entries.collect::<Vec<_>>().join(", "))
        }
    }
}

fn summary(breaker: &CircuitBreaker) -> String {
    if !breaker.enabled {
        return "No breaker: every call is sent.".into();
    }
    let rules = &breaker.settings;
    let mut text = match breaker.policy {
        Policy::Fixed => fixed_summary(rules),
        Policy::Adaptive => adaptive_summary(rules),
    };
    if let Some(trips) = rules.lock_after_trips {
        text += &format!(
            "; {} without closing, it stays open until it is reset",
            after(trips, "trip")
        );
    }
    if breaker.mode == Mode::Observe {
        text += "; it only observes, so no call is rejected";
    }
    text + "."
}

fn fixed_summary(rules: &Settings) -> String {
    let mut text = format!(
        "Opens {}, probes after {}",
        opening(rules.trip),
        format_duration(rules.reset_timeout)
    );
    if let Some(cap) = rules.max_reset_timeout {
        text += &format!(" (doubling with each trip, up to {})", format_duration(cap));
    }
    text + &format!(", and closes {}", closing(rules.recovery))
}

fn adaptive_summary(rules: &Settings) -> String {
    let shortest = format_duration(rules.reset_timeout);
    let wait = match rules
        .max_reset_timeout
        .filter(|cap| *cap > rules.reset_timeout)
    {
        Some(cap) => format!("{shortest} to {}", format_duration(cap)),
        None => shortest.to_string(),
    };
    format!(
        "Adaptive: learns each fetch's usual time and how many calls the subgraph can take, and tries another source \
         for a query that failed, is overdue or was shed. Opens once every call fails or hangs, probes after {wait}, \
         and closes after one good probe, bringing traffic back gradually"
    )
}

fn opening(rule: TripRule) -> String {
    match rule {
        TripRule::Rate { threshold, sample } => {
            format!(
                "when at least {} of the last {sample} calls fail",
                threshold.failures_among(sample.get())
            )
        }
        TripRule::InARow {
            failures: NonZeroU32::MIN,
        } => "on the first failure".into(),
        TripRule::InARow { failures } => format!("after {failures} failures in a row"),
        TripRule::Within { failures, sample } => {
            format!("as soon as {failures} of the last {sample} calls fail")
        }
        TripRule::Decaying { failures, decay } => {
            format!(
                "when a count of failures, which each success cuts to {decay}, reaches {failures}"
            )
        }
        _ => "by its trip rule".into(),
    }
}

fn closing(rule: RecoveryRule) -> String {
    match rule {
        RecoveryRule::Rate { threshold, sample } => {
            let failed = match threshold.failures_among(sample.get()) - 1 {
                0 => "none".into(),
                tolerated => format!("at most {tolerated}"),
            };
            format!(
                "after {} probes if {failed} of the last {sample} failed",
                sample.get() + 1
            )
        }
        RecoveryRule::Successes(successes) => after(successes, "successful probe"),
        _ => "by its recovery rule".into(),
    }
}

fn after(count: NonZeroU32, noun: &str) -> String {
    format!(
        "after {count} {noun}{}",
        if count.get() == 1 { "" } else { "s" }
    )
}
