//! `subscriptions` and `websocket`.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::values::{
    Between, Delay, HttpUrl, MAX_ENTRIES, One, PathTemplate, Route, Secret, SocketAddress,
};

/// Subscriptions, and how they reach subgraphs.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Subscriptions {
    /// Whether clients may subscribe.
    pub enabled: bool,
    /// The most results that may wait for one slow client; they are also limited to 1 MiB. While
    /// the queue is full the subgraph's stream is not read, and after a second of that the
    /// subscription ends with `SUBSCRIPTION_CLIENT_TOO_SLOW`.
    #[serde(with = "One::<Between<usize, 1, MAX_ENTRIES>>")]
    pub subgraph_buffer_capacity: usize,
    /// The subgraphs that are subscribed to over `graphql-transport-ws` instead of HTTP. Each
    /// subscription has a socket of its own, to the host of the subgraph's URL.
    pub websocket: SubgraphWebSockets,
    /// The subgraphs that post their events to the router, by Apollo's HTTP callback protocol. It
    /// is off unless set.
    pub callback: Option<Callbacks>,
}

impl Default for Subscriptions {
    fn default() -> Self {
        Self {
            enabled: true,
            subgraph_buffer_capacity: 1024,
            websocket: SubgraphWebSockets::default(),
            callback: None,
        }
    }
}

impl Subscriptions {
    /// The callback settings, if a subgraph uses them. Its name there wins over `websocket`, and `*` does not.
    pub fn callback_for(&self, subgraph: &str) -> Option<&Callbacks> {
        let callback = self.callback.as_ref()?;
        let lists = |name: &str| callback.subgraphs.iter().any(|listed| listed == name);
        let is_left = || lists("*") && self.websocket.subgraph(subgraph).is_none();
        (lists(subgraph) || is_left()).then_some(callback)
    }

    /// The address of the callbacks' own listener, if they have one.
    pub fn callback_listener(&self) -> Option<SocketAddr> {
        self.callback.as_ref()?.listen
    }
}

/// Subscriptions whose subgraphs post each event to the router.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Callbacks {
    /// The URL at which subgraphs reach this very router, not a load balancer, including `path`.
    #[serde(with = "One::<HttpUrl>")]
    pub public_url: Secret<Url>,
    /// The path below which the router accepts callbacks, at `PATH/ID`.
    #[serde(default = "callback_path", with = "One::<Route>")]
    pub path: String,
    /// How often a subgraph must show that a subscription is alive. One second past it with no
    /// message, the subscription ends. With `0s` it never ends for that reason.
    #[serde(default = "heartbeat_interval", with = "One::<Delay>")]
    pub heartbeat_interval: Duration,
    /// A separate address for callbacks, in plain HTTP. Unless set, they come to the public port. A
    /// change needs a restart.
    #[serde(default, with = "One::<SocketAddress>")]
    pub listen: Option<SocketAddr>,
    /// The subgraphs that use callbacks, even if `websocket` lists them too. `"*"` stands for every
    /// subgraph without a `websocket` setting.
    #[serde(default)]
    pub subgraphs: Vec<String>,
}

impl Callbacks {
    /// The subscription's id in the path of a callback.
    pub fn id_in<'a>(&self, path: &'a str) -> Option<&'a str> {
        let below = path.strip_prefix(self.path.trim_end_matches('/'))?;
        below
            .strip_prefix('/')
            .filter(|id| !id.is_empty() && !id.contains('/'))
    }
}

fn callback_path() -> String {
    "/callback".into()
}

fn heartbeat_interval() -> Duration {
    Duration::from_secs(5)
}

/// The subgraphs that are subscribed to over WebSocket.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SubgraphWebSockets {
    /// Uses a WebSocket for every subgraph.
    pub all: Option<SubgraphWebSocket>,
    /// Uses a WebSocket for single subgraphs.
    pub subgraphs: BTreeMap<String, SubgraphWebSocket>,
}

impl SubgraphWebSockets {
    /// How a subgraph is reached over WebSocket, or `None` if it is subscribed to over HTTP.
    pub fn subgraph(&self, name: &str) -> Option<&SubgraphWebSocket> {
        self.subgraphs.get(name).or(self.all.as_ref())
    }
}

/// A subgraph's WebSocket endpoint, on the host of its URL.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SubgraphWebSocket {
    /// The path of the subgraph's WebSocket. The default is the path of its URL.
    #[serde(with = "One::<Route>")]
    pub path: Option<String>,
    /// A further key of the `connection_init` payload, such as `token`, that gets the outgoing
    /// `Authorization` header. No other header can then fill that key.
    pub authorization_key: Option<String>,
}

/// The WebSocket endpoint for clients.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct WebSocket {
    /// Whether clients may connect with `graphql-transport-ws`.
    pub enabled: bool,
    /// The path of the WebSocket endpoint. The default is that of the GraphQL endpoint.
    #[serde(with = "One::<PathTemplate>")]
    pub path: Option<PathTemplate>,
    /// Where an operation's headers come from, besides the upgrade request. A message cannot
    /// replace a header of the upgrade request, which a proxy in front may have vouched for.
    pub headers: WebSocketHeaders,
}

/// Where the headers of an operation sent over WebSocket come from.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct WebSocketHeaders {
    /// The messages that may add headers.
    pub source: HeaderSource,
    /// Whether an operation's headers stay in force for the later operations of its connection.
    pub persist: bool,
}

/// The WebSocket messages that may carry headers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum HeaderSource {
    /// No message adds headers.
    None,
    /// The `headers` object in the payload of `connection_init`, or else the payload's own members.
    #[default]
    Connection,
    /// Each operation's `extensions.headers`.
    Operation,
    /// Both of these, and the operation's headers win.
    Both,
}
