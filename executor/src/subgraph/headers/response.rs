//! From subgraphs to the client.

use fusegate_config::{HeaderPolicy, HeaderRule, Merge};
use http::header::{CACHE_CONTROL, SET_COOKIE, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::{Values, append, cache_control, fits, propagate, remove, replace, rule_list};
use crate::subgraph::Reply;

pub(in crate::subgraph) struct ResponseRules {
    rules: Vec<HeaderRule>,
    merges_cache_control: bool,
}

impl ResponseRules {
    pub(in crate::subgraph) fn new(policy: &HeaderPolicy, subgraph: &str) -> Self {
        let rules = rule_list(policy.response_rules(subgraph));
        let merges_cache_control = rules.iter().any(|rule| {
            matches!(rule, HeaderRule::Propagate(rule)
                if rule.named.contains(&CACHE_CONTROL) || fits(&CACHE_CONTROL, &rule.matching, &rule.exclude))
        });
        Self { rules, merges_cache_control }
    }

    pub(in crate::subgraph) fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Adds what the rules take from `reply` to the headers gathered for the client so far.
    pub(in crate::subgraph) fn apply(&self, reply: &Reply, client: &mut HeaderMap) {
        let Some(source) = reply.headers.as_deref().filter(|_| !self.is_empty()) else { return };
        // Set aside, so that what this subgraph says about caching can be told from what the others said.
        let others = client.remove(CACHE_CONTROL);
        for rule in &self.rules {
            match rule {
                HeaderRule::Propagate(rule) => {
                    propagate(rule, source, |name, values| merge(client, name, values, rule.algorithm));
                }
                HeaderRule::Remove(rule) => remove(rule, client),
                HeaderRule::Insert(rule) => {
                    merge(client, &rule.name, [&rule.value].into_iter().collect(), rule.algorithm)
                }
            }
        }
        let own = client.remove(CACHE_CONTROL).or_else(|| self.merges_cache_control.then_some(cache_control::SILENT));
        let own = own.map(|own| if reply.stale_age.is_some() { cache_control::NO_STORE } else { own });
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

    /// Whether the client would be given a cookie that `reply` sets.
    pub(in crate::subgraph) fn pass_on_cookie(&self, reply: &Reply) -> bool {
        reply.headers.as_ref().is_some_and(|headers| headers.contains_key(SET_COOKIE)) && {
            let mut client = HeaderMap::new();
            self.apply(reply, &mut client);
            client.contains_key(SET_COOKIE)
        }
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
