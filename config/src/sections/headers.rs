//! `headers`: which headers pass between clients and subgraphs.

use std::collections::BTreeMap;

use http::{HeaderName, HeaderValue};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::expression::Expression;
use crate::values::{Many, Name, One, Pattern, Value};

/// Which headers pass between clients and subgraphs.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HeaderPolicy {
    /// The rules for every subgraph.
    pub all: HeaderRules,
    /// The rules for single subgraphs, which apply after those of `all`. Both take the same keys.
    pub subgraphs: BTreeMap<String, HeaderRules>,
    /// The names in request rules that were written with capital letters, which a parsed name has lost.
    #[serde(skip)]
    pub spellings: Vec<String>,
}

impl HeaderPolicy {
    /// The rules for requests to a subgraph, in order.
    pub fn request_rules(&self, subgraph: &str) -> impl Iterator<Item = &HeaderRule> {
        self.all.request.iter().chain(
            self.subgraphs
                .get(subgraph)
                .into_iter()
                .flat_map(|own| &own.request),
        )
    }

    /// The rules for responses from a subgraph, in order.
    pub fn response_rules(&self, subgraph: &str) -> impl Iterator<Item = &HeaderRule> {
        self.all.response.iter().chain(
            self.subgraphs
                .get(subgraph)
                .into_iter()
                .flat_map(|own| &own.response),
        )
    }
}

/// Rules for both directions, each applied in order.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HeaderRules {
    /// The rules for the headers that a subgraph is sent, applied in order. A later rule replaces
    /// what an earlier one gave the same header.
    pub request: Vec<HeaderRule>,
    /// The rules for the headers that the client gets from a subgraph's response, applied in order.
    pub response: Vec<HeaderRule>,
}

/// One step in building a set of headers.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum HeaderRule {
    /// Passes headers on. It needs `named` or `matching`.
    Propagate(Propagate),
    /// Takes out headers that earlier rules added. It needs `named` or `matching`.
    Remove(Remove),
    /// Sets a header. It needs either `value` or `expression`.
    Insert(Insert),
}

/// Passes headers on.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Propagate {
    /// The names of the headers to pass on. If a request rule names the request id's header and the
    /// client sent none, the router's own id is passed on, unless the rule has a `default`.
    #[serde(with = "Many::<Name>")]
    pub named: Vec<HeaderName>,
    /// Passes on the headers whose names match one of these.
    pub matching: Vec<Pattern>,
    /// Leaves out the names that match one of these, although `matching` takes them.
    pub exclude: Vec<Pattern>,
    /// Passes on the first `named` header that is present, under this name.
    #[serde(with = "One::<Name>")]
    pub rename: Option<HeaderName>,
    /// The value to send when no `named` header is present.
    #[serde(with = "One::<Value>")]
    pub default: Option<HeaderValue>,
    /// In a response rule, what happens when several fetches return the header. `cache-control`
    /// needs `append`, or one subgraph could make another's data cacheable.
    pub algorithm: Merge,
}

/// Takes out headers.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Remove {
    /// The names of the headers to take out.
    #[serde(with = "Many::<Name>")]
    pub named: Vec<HeaderName>,
    /// Takes out the headers whose names match one of these.
    pub matching: Vec<Pattern>,
    /// Keeps the names that match one of these, although `matching` takes them.
    pub exclude: Vec<Pattern>,
}

/// Sets a header to a fixed or computed value.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Insert {
    /// The header's name.
    #[serde(with = "One::<Name>")]
    pub name: HeaderName,
    /// The header's fixed value.
    #[serde(with = "One::<Value>", default)]
    pub value: Option<HeaderValue>,
    /// A VRL expression that gives the value as a text, number or Boolean. It sees `.request` and
    /// `.subgraph.name`, and in a response rule `.response.headers`.
    pub expression: Option<Expression>,
    /// In a response rule, what happens when the header is already set.
    #[serde(default)]
    pub algorithm: Merge,
}

/// How several values of one response header become the client's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Merge {
    /// The first value to arrive is kept.
    First,
    /// The last value to arrive is kept.
    #[default]
    Last,
    /// The values are joined with commas. `Set-Cookie` and `WWW-Authenticate` keep a line for each
    /// value.
    Append,
}

/// Whether a header describes one connection, and so ends at the router (RFC 9110, section 7.6.1).
pub fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "expect"
            | "http2-settings"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    )
}

/// Whether a header describes one connection or one body, or holds a drill's secret id, so that no rule may carry it on.
pub fn is_reserved_header(name: &HeaderName) -> bool {
    is_hop_by_hop(name)
        || matches!(
            name.as_str(),
            "accept"
                | "accept-encoding"
                | "content-encoding"
                | "content-length"
                | "content-type"
                | "host"
                | "x-fusegate-drill"
        )
        || name.as_str().starts_with("sec-websocket-")
}
