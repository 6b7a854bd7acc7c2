//! From the client to a subgraph.

use fusegate_config::{HeaderPolicy, HeaderRule};
use http::HeaderMap;

use super::{propagate, remove, replace, rule_list};

pub(in crate::subgraph) struct RequestRules(Vec<HeaderRule>);

impl RequestRules {
    pub(in crate::subgraph) fn new(policy: &HeaderPolicy, subgraph: &str) -> Self {
        Self(rule_list(policy.request_rules(subgraph)))
    }

    /// The headers to send. A later rule replaces what an earlier one gave the same header.
    pub(in crate::subgraph) fn apply(&self, client: &HeaderMap) -> HeaderMap {
        let mut headers = HeaderMap::new();
        for rule in &self.0 {
            match rule {
                HeaderRule::Propagate(rule) => {
                    propagate(rule, client, |name, values| replace(&mut headers, name, values))
                }
                HeaderRule::Remove(rule) => remove(rule, &mut headers),
                HeaderRule::Insert(rule) => replace(&mut headers, &rule.name, [&rule.value].into_iter().collect()),
            }
        }
        headers
    }
}
