//! From subgraphs to the client.

use fusegate_config::{HeaderPolicy, HeaderRule, Merge};
use http::header::{CACHE_CONTROL, SET_COOKIE, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::{Values, append, cache_control, fits, propagate, remove, replace, rule_list};
use crate::subgraph::{CallError, Reply};

pub(in crate::subgraph) struct ResponseRules {
    rules: Vec<HeaderRule>,
    /// Whether any subgraph's `Cache-Control` is passed on. One whose own is not then allows no caching.
    merges_cache_control: bool,
}

impl ResponseRules {
    pub(in crate::subgraph) fn new(policy: &HeaderPolicy, subgraph: &str) -> Self {
        let rules = rule_list(policy.response_rules(subgraph));
        let merges_cache_control =
            policy.subgraphs.values().chain([&policy.all]).flat_map(|rules| &rules.response).any(|rule| {
                matches!(rule, HeaderRule::Propagate(rule)
                if rule.named.contains(&CACHE_CONTROL) || fits(&CACHE_CONTROL, &rule.matching, &rule.exclude))
            });
        Self { rules, merges_cache_control }
    }

    pub(in crate::subgraph) fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Adds what the rules take from a response to the headers gathered for the client so far.
    pub(in crate::subgraph) fn apply(&self, result: &Result<Reply, CallError>, client: &mut HeaderMap) {
        if self.is_empty() && !self.merges_cache_control {
            return;
        }
        // Set aside, so that what this subgraph says about caching can be told from what the others said.
        let others = client.remove(CACHE_CONTROL);
        if let Some(source) = headers_of(result) {
            self.rules.iter().for_each(|rule| apply_rule(rule, source, client));
        }
        let own = client.remove(CACHE_CONTROL).or_else(|| self.merges_cache_control.then_some(cache_control::SILENT));
        let is_stale = result.as_ref().is_ok_and(|reply| reply.stale_age.is_some());
        let own = own.map(|own| if is_stale { cache_control::NO_STORE } else { own });
        if let Some(strictest) = others.into_iter().chain(own).reduce(cache_control::strictest) {
            let _ = client.try_insert(CACHE_CONTROL, strictest);
        }
    }

    /// Completes the client's headers once every reply has been applied.
    pub(in crate::subgraph) fn finish(client: &mut HeaderMap, is_cacheable: bool) {
        match client.get_mut(CACHE_CONTROL) {
            Some(value) if !is_cacheable => *value = cache_control::NO_STORE,
            Some(value) if value.is_empty() => drop(client.remove(CACHE_CONTROL)),
            _ => {}
        }
    }

    /// Whether the client would be given a cookie that this response sets.
    pub(in crate::subgraph) fn pass_on_cookie(&self, result: &Result<Reply, CallError>) -> bool {
        headers_of(result).is_some_and(|headers| headers.contains_key(SET_COOKIE)) && {
            let mut client = HeaderMap::new();
            self.apply(result, &mut client);
            client.contains_key(SET_COOKIE)
        }
    }
}

/// A response that is no GraphQL, such as a plain 401, has headers for the client too.
fn headers_of(result: &Result<Reply, CallError>) -> Option<&HeaderMap> {
    match result {
        Ok(Reply { headers, .. }) | Err(CallError::Response { headers, .. }) => headers.as_deref(),
        Err(_) => None,
    }
}

fn apply_rule(rule: &HeaderRule, source: &HeaderMap, client: &mut HeaderMap) {
    match rule {
        HeaderRule::Propagate(rule) => {
            propagate(rule, source, |name, values| merge(client, name, values, rule.algorithm));
        }
        HeaderRule::Remove(rule) => remove(rule, client),
        HeaderRule::Insert(rule) => merge(client, &rule.name, [&rule.value].into_iter().collect(), rule.algorithm),
    }
}

fn merge(client: &mut HeaderMap, name: &HeaderName, values: Values<'_>, algorithm: Merge) {
    let joined = match algorithm {
        Merge::First if client.contains_key(name) => return,
        // Their values hold commas of their own, so each keeps its line.
        Merge::Append if name == SET_COOKIE || name == WWW_AUTHENTICATE => return append(client, name, values),
        Merge::Append => join(client.get_all(name).iter().chain(values.iter().copied())),
        _ if name == CACHE_CONTROL => join(values.into_iter()),
        Merge::First | Merge::Last => return replace(client, name, values),
    };
    replace(client, name, joined.iter().collect());
}

fn join<'a>(values: impl Iterator<Item = &'a HeaderValue>) -> Option<HeaderValue> {
    HeaderValue::from_bytes(&Vec::from_iter(values.map(HeaderValue::as_bytes)).join(&b", "[..])).ok()
}
