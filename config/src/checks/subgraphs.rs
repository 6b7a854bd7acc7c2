//! Breaker, retry and fallback settings that contradict each other or can never act.

use std::time::Duration;

use humantime::format_duration;

use crate::diagnostic::Findings;
use crate::tree::Node;
use crate::{CircuitBreaker, Config, ScopeMatch, SubgraphSettings};

pub(super) fn check(config: &Config, tree: &Node, findings: &mut Findings) {
    let shaping = &config.traffic_shaping;
    for all in tree.select("traffic_shaping.all") {
        let guarded = shaping.subgraphs.values().chain([&shaping.all]).any(is_guarded);
        check_subgraph(&shaping.all, all, guarded, findings);
    }
    for (name, node) in tree.select("traffic_shaping.subgraphs").into_iter().flat_map(Node::entries) {
        let settings = config.subgraph(name);
        check_subgraph(settings, node, is_guarded(settings), findings);
    }
}

fn is_guarded(settings: &SubgraphSettings) -> bool {
    let breaker = &settings.circuit_breaker;
    breaker.enabled || breaker.scopes.iter().any(|scope| scope.breaker.enabled)
}

/// The value at `path`, if this section gave it itself. A rule for all subgraphs need not act on each one.
fn own<'a>(section: &'a Node, path: &str) -> Option<&'a Node> {
    section.select(path).pop().filter(|node| node.place.key == format!("{}.{path}", section.place.key))
}

fn check_subgraph(settings: &SubgraphSettings, node: &Node, guarded: bool, findings: &mut Findings) {
    if let (Some(retry), Some(written)) = (&settings.retry, own(node, "retry.initial_delay"))
        && retry.initial_delay > retry.max_delay
    {
        let cap = format_duration(retry.max_delay);
        findings.refuse(&written.place, format!("it is above `max_delay` ({cap}), which caps every wait"));
    }
    let timeout = settings.request_timeout;
    before_timeout(settings.hedge.as_ref().map(|hedge| hedge.after), own(node, "hedge.after"), timeout, findings);

    for (i, (url, written)) in settings.fallback_urls.iter().zip(node.items_at("fallback_urls")).enumerate() {
        if settings.fallback_urls[..i].contains(url) {
            findings.refuse(&written.place, "this URL is already in the list");
        }
    }
    if !guarded {
        let unsaid = node.select("circuit_breaker.enabled").is_empty();
        let idle = ["fallback_urls", "stale_if_open"].into_iter().chain(unsaid.then_some("circuit_breaker"));
        for written in idle.filter_map(|key| own(node, key)) {
            findings.warn(&written.place, "it has no effect until `circuit_breaker.enabled` is true");
        }
    }

    let Some(block) = node.get("circuit_breaker").filter(|_| own(node, "circuit_breaker").is_some()) else { return };
    let breaker = &settings.circuit_breaker;
    check_breaker(breaker, block, timeout, findings);
    for (i, (scope, written)) in breaker.scopes.iter().zip(block.items_at("scopes")).enumerate() {
        let earlier = &breaker.scopes[..i];
        let is_plain = scope.name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-');
        if !is_plain || !(1..=64).contains(&scope.name.len()) {
            findings.refuse(written.place_of("name"), "expected a name of 1 to 64 letters, digits, `_` and `-`");
        } else if earlier.iter().any(|other| other.name == scope.name) {
            findings.refuse(written.place_of("name"), format!("two scopes have the name `{}`", scope.name));
        } else if scope.matcher == ScopeMatch::default() {
            findings.refuse(written.place_of("match"), "expected `operation_type`, `fields` or both");
        } else if let Some(other) = earlier.iter().find(|other| covers(&other.matcher, &scope.matcher)) {
            let message = format!("the scope `{}` comes first and takes all of these calls", other.name);
            findings.refuse(written.place_of("match"), message);
        }
        if let Some(block) = written.get("breaker").filter(|_| own(block, "scopes").is_some()) {
            check_breaker(&scope.breaker, block, timeout, findings);
        }
    }
}

/// Whether `first` plainly takes every call that `second` would.
fn covers(first: &ScopeMatch, second: &ScopeMatch) -> bool {
    let (wide, narrow) = (&first.operation_type, &second.operation_type);
    (wide.is_empty() || (!narrow.is_empty() && narrow.iter().all(|kind| wide.contains(kind))))
        && (first.fields.entries().is_empty() || first.fields == second.fields)
}

fn check_breaker(breaker: &CircuitBreaker, block: &Node, timeout: Duration, findings: &mut Findings) {
    before_timeout(breaker.slow_call_threshold, own(block, "slow_call_threshold"), timeout, findings);
    let replaced: [(_, &[_]); 3] = [
        ("volume_threshold", &["trip_on"]),
        ("half_open_attempts", &["close_on"]),
        ("error_threshold", &["trip_on", "close_on"]),
    ];
    for (key, rules) in replaced {
        if let Some(written) = own(block, key).filter(|_| rules.iter().all(|rule| block.get(rule).is_some())) {
            let rules = rules.join("` and `");
            findings.warn(&written.place, format!("it has no effect beside `{rules}`; `false` switches a rule off"));
        }
    }
}

fn before_timeout(time: Option<Duration>, written: Option<&Node>, timeout: Duration, findings: &mut Findings) {
    if let Some(written) = written.filter(|_| time.is_some_and(|time| time >= timeout)) {
        let timeout = format_duration(timeout);
        findings.refuse(&written.place, format!("no call runs this long, as `request_timeout` ends it at {timeout}"));
    }
}
