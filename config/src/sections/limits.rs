//! `limits` and `cache`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::traffic::yes;
use crate::values::{Amount, Between, MAX_DEPTH, MAX_ENTRIES, One, Positive, Size};

type Depth = Between<usize, 1, MAX_DEPTH>;

/// Bounds on what clients and subgraphs may send.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// How deeply the fields and named fragments of an operation may nest. Beyond it the code is
    /// `MAX_DEPTH_EXCEEDED`.
    pub max_depth: DepthLimit,
    /// The most tokens in a document, not counting commas, comments and white space. Beyond it the
    /// code is `TOKEN_LIMIT_EXCEEDED`.
    pub max_tokens: Limit,
    /// The most aliases in an operation. A fragment counts each time that it is spread. Beyond it
    /// the code is `MAX_ALIASES_EXCEEDED`.
    pub max_aliases: Limit,
    /// The most directives in an operation. A fragment counts each time that it is spread. Beyond
    /// it the code is `MAX_DIRECTIVES_EXCEEDED`.
    pub max_directives: Limit,
    /// If set, the most fields in an operation, whatever their `@skip` or `@include`. The aliases
    /// of one field in one selection count once, and the fields below `__schema` and `__type` do
    /// not count. So `{ a: me { id } b: me { id x: name y: name } }` has a height of four: `me`,
    /// each `id`, and `name`. Beyond it the code is `MAX_HEIGHT_EXCEEDED`.
    pub max_height: Option<Limit>,
    /// If set, the most fields at the top of an operation, where each alias counts. Beyond it the
    /// code is `MAX_ROOT_FIELDS_EXCEEDED`.
    pub max_root_fields: Option<Limit>,
    /// The most selections in a whole document once its fragments are expanded. Each 128 bytes of
    /// their aliases, fragment names, arguments and directives count as one more. Beyond it the
    /// code is `OPERATION_TOO_COMPLEX`.
    #[serde(with = "One::<Positive>")]
    pub max_expanded_fields: usize,
    /// How deeply the JSON of a request may nest. Beyond it the request gets 400 `BAD_REQUEST`. A
    /// subgraph's response may nest deeper by twice `max_depth`.
    #[serde(with = "One::<Depth>")]
    pub max_json_depth: usize,
    /// The largest request body, both before and after decompression. It also bounds a WebSocket
    /// message and the `operations` part of an upload. Beyond it the status is 413.
    #[serde(with = "One::<Size>")]
    pub max_request_body_size: usize,
    /// The most that a request's URL, header names and header values may take together. Beyond it
    /// the status is 431.
    #[serde(with = "One::<Size>")]
    pub max_request_header_size: usize,
    /// The largest response from a subgraph, after decompression. Beyond it the fetch fails with
    /// `SUBGRAPH_RESPONSE_BODY_READ_FAILURE`.
    #[serde(with = "One::<Size>")]
    pub max_subgraph_response_size: usize,
    /// The largest subscription event from a subgraph. A larger one ends the subscription with an
    /// error.
    #[serde(with = "One::<Size>")]
    pub max_event_size: usize,
    /// The largest response to a client, including its errors and extensions and what was written
    /// and then nulled. Counted separately, it also bounds the memory that a request keeps to make
    /// the response: its subgraph requests, their responses, errors and deferred fragments. The
    /// parts of a deferred response share it, and so do the requests of a batch. Beyond it the code
    /// is `RESPONSE_TOO_LARGE`.
    #[serde(with = "One::<Size>")]
    pub max_response_size: usize,
    /// The most calls that may wait for their turn at one endpoint of a subgraph, or be held there
    /// through a restart. Beyond it a call fails with `SUBGRAPH_OVERLOADED`. The adaptive policy
    /// sheds a call of the lowest priority, from the caller that has the most waiting.
    #[serde(with = "One::<Amount>")]
    pub max_waiting_calls: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_depth: DepthLimit {
                n: 100,
                ignore_introspection: true,
                flatten_fragments: false,
            },
            max_tokens: Limit { n: 100_000 },
            max_aliases: Limit { n: 1000 },
            max_directives: Limit { n: 1000 },
            max_height: None,
            max_root_fields: None,
            max_expanded_fields: 50_000,
            max_json_depth: 128,
            max_request_body_size: 2_000_000,
            max_request_header_size: 64 << 10,
            max_subgraph_response_size: 64 << 20,
            max_event_size: 8 << 20,
            max_response_size: 256 << 20,
            max_waiting_calls: 4096,
        }
    }
}

/// A limit on a count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Limit {
    /// The most that is allowed.
    #[serde(with = "One::<Amount>")]
    pub n: usize,
}

/// A limit on an operation's depth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DepthLimit {
    /// The deepest nesting that is allowed.
    #[serde(with = "One::<Depth>")]
    pub n: usize,
    /// Whether the levels below `__schema` and `__type` are exempt.
    #[serde(default = "yes")]
    pub ignore_introspection: bool,
    /// Whether fragments are left out of the count of levels.
    #[serde(default)]
    pub flatten_fragments: bool,
}

/// Cache sizes.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Cache {
    /// The caches that belong to one supergraph.
    pub supergraph: SupergraphCaches,
}

/// Caches that are emptied when the supergraph changes.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SupergraphCaches {
    /// The caches of validated operations, of their templates and of their plans.
    pub query_plans: CacheSize,
}

/// The size of a cache.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CacheSize {
    /// The most entries in each of the three caches. Each cache may also take 128 KiB of memory for
    /// each of these, which is 125 MiB by default, so a larger entry takes the room of several.
    #[serde(with = "One::<Between<usize, 0, MAX_ENTRIES>>")]
    pub max_entries: usize,
}

impl Default for CacheSize {
    fn default() -> Self {
        Self { max_entries: 1000 }
    }
}
