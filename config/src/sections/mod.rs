//! The settings, one struct a section, with every default filled in.

mod authorization;
mod breaker;
mod browser;
mod coprocessor;
mod demand_control;
mod expressions;
mod graphql;
mod headers;
mod jwt;
mod limits;
mod operating;
mod persisted;
mod priorities;
mod rate_limits;
mod requests;
mod server;
mod subgraph;
mod subscriptions;
mod supergraph;
mod telemetry;
mod traffic;
mod uploads;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

pub use self::{
    authorization::*, breaker::*, browser::*, coprocessor::*, demand_control::*, expressions::*,
    graphql::*, headers::*, jwt::*, limits::*, operating::*, persisted::*, priorities::*,
    rate_limits::*, requests::*, server::*, subgraph::*, subscriptions::*, supergraph::*,
    telemetry::*, traffic::*, uploads::*,
};

/// Keys that are off until set. `false` switches one off again, which lets a subgraph or scope decline an inherited one.
pub(crate) const SWITCHABLE_KEYS: [&str; 11] = [
    "retry",
    "hedge",
    "stale_if_open",
    "trip_on",
    "close_on",
    "max_reset_timeout",
    "half_open_max_calls",
    "lock_after_trips",
    "slow_call_threshold",
    "max_open_breakers",
    "poll_interval",
];

/// Fusegate's configuration.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// Where the supergraph comes from: a file, Hive's CDN or Apollo GraphOS.
    pub supergraph: SupergraphSource,
    /// The listener that clients connect to.
    pub http: Http,
    /// The log, which is written to standard output.
    pub log: Log,
    /// Timeouts, circuit breakers, retries, failover, TLS and compression.
    pub traffic_shaping: TrafficShaping,
    /// URLs to call instead of those in the supergraph.
    pub override_subgraph_urls: UrlOverrides,
    /// Which headers pass between clients and subgraphs. None passes in either direction without a
    /// rule.
    pub headers: HeaderPolicy,
    /// Cross-origin requests from browsers.
    pub cors: Cors,
    /// Protection from cross-site request forgery.
    pub csrf: Csrf,
    /// The checking of clients' JSON Web Tokens.
    pub jwt: Jwt,
    /// How the supergraph's `@authenticated`, `@requiresScopes` and `@policy` are enforced.
    pub authorization: Authorization,
    /// An HTTP service of your own that can inspect, change or refuse each request. It is off
    /// unless set.
    pub coprocessor: Option<Coprocessor>,
    /// Subscriptions, and the transport over which they reach each subgraph.
    pub subscriptions: Subscriptions,
    /// The WebSocket endpoint for clients.
    pub websocket: WebSocket,
    /// Automatic persisted queries, with which a client sends the hash of a query instead of its
    /// text.
    pub apq: Apq,
    /// Batches, with which a client sends several requests in one POST.
    pub batching: Batching,
    /// File uploads in GraphQL multipart requests.
    pub uploads: Uploads,
    /// Stored operations that clients name by an id. The rest of this section is read only if
    /// `enabled` is true.
    pub persisted_documents: Option<PersistedDocuments>,
    /// Bounds on what clients and subgraphs may send.
    pub limits: Limits,
    /// Limits on the estimated cost of an operation. It is off unless set. While both of its modes
    /// are `measure`, a mistake in this section is only a warning, and switches it off.
    pub demand_control: Option<DemandControl>,
    /// Limits on how many operations clients may send, or on how many calls a subgraph gets. Each
    /// is a token bucket for each value of its `key`. A reload keeps the buckets of a limit whose
    /// settings have not changed.
    pub rate_limits: Vec<RateLimit>,
    /// The sizes of caches.
    pub cache: Cache,
    /// Whether clients may select `__schema` and `__type`. If not, such an operation is refused
    /// with `INTROSPECTION_DISABLED`; `__typename` still works.
    pub introspection: bool,
    /// For each label of `@override(label:)`, whether its fields come from their new subgraph. A
    /// label that is not listed is off.
    pub override_labels: BTreeMap<String, bool>,
    /// Whether a null in a non-null field spreads to its parent, for clients that send no
    /// `onError`. With `false` they get `onError: "NULL"`, and so must expect nulls where the
    /// schema promises none.
    pub null_propagation: bool,
    /// What clients see of subgraphs' errors, whose messages may reveal internals. Spans keep the
    /// real text, and a breaker's rejection stays readable.
    pub error_masking: ErrorMasking,
    /// GraphiQL, the query editor that a browser gets.
    pub laboratory: Laboratory,
    /// Query planning.
    pub query_planner: QueryPlanner,
    /// Traces, metrics and usage reports. A change needs a restart, except to
    /// `client_identification.ip_header`.
    pub telemetry: Telemetry,
    /// The listener of the admin API and the dashboard. It is off unless set, and a change needs a
    /// restart.
    pub admin: Option<Admin>,
    /// The receivers that are told when a breaker opens, locks or recovers. A change needs a
    /// restart.
    pub notifications: Vec<Notification>,
    /// The sharing of breakers, drills, incidents and rate limits between routers, through Redis.
    /// It is off unless set, and a change needs a restart.
    pub fleet: Option<Fleet>,
    /// The settings above that were given as expressions.
    #[serde(skip)]
    pub expressions: Expressions,
    /// Whether these are the settings of `fusegate proxy`, which relays the calls of another router.
    #[serde(skip)]
    pub is_proxy: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            supergraph: SupergraphSource::default(),
            http: Http::default(),
            log: Log::default(),
            traffic_shaping: TrafficShaping::default(),
            override_subgraph_urls: UrlOverrides::default(),
            headers: HeaderPolicy::default(),
            cors: Cors::default(),
            csrf: Csrf::default(),
            jwt: Jwt::default(),
            authorization: Authorization::default(),
            coprocessor: None,
            subscriptions: Subscriptions::default(),
            websocket: WebSocket::default(),
            apq: Apq::default(),
            batching: Batching::default(),
            uploads: Uploads::default(),
            persisted_documents: None,
            limits: Limits::default(),
            demand_control: None,
            rate_limits: Vec::new(),
            cache: Cache::default(),
            introspection: true,
            override_labels: BTreeMap::new(),
            null_propagation: true,
            error_masking: ErrorMasking::default(),
            laboratory: Laboratory::default(),
            query_planner: QueryPlanner::default(),
            telemetry: Telemetry::default(),
            admin: None,
            notifications: Vec::new(),
            fleet: None,
            expressions: Expressions::default(),
            is_proxy: false,
        }
    }
}

impl Config {
    /// Whether a header rule or an expression could read the id of a request.
    pub fn reads_request_id(&self) -> bool {
        let sections = self.headers.subgraphs.values().chain([&self.headers.all]);
        let names_it = |rule: &HeaderRule| matches!(rule, HeaderRule::Propagate(rule) if rule.named.contains(&self.log.correlation.id_header));
        self.expressions.are_used || sections.flat_map(|rules| &rules.request).any(names_it)
    }

    /// The traffic settings in force for a subgraph: its own over those of `all`.
    pub fn subgraph(&self, name: &str) -> &SubgraphSettings {
        self.traffic_shaping
            .subgraphs
            .get(name)
            .unwrap_or(&self.traffic_shaping.all)
    }
}
