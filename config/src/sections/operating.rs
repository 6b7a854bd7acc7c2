//! `admin`, `notifications` and `fleet`.

use std::net::{IpAddr, Ipv4Addr};

use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::values::{Address, Between, HttpUrl, One, RedisUrl, Secret};

/// The admin API and dashboard.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Admin {
    /// The address to listen on. Beyond loopback, `token` is required and reads need it too.
    #[serde(with = "One::<Address>", default = "loopback")]
    pub host: IpAddr,
    /// The port to listen on. With 0, a free one is picked.
    pub port: u16,
    /// The bearer token that commands need. Without one, every command is refused.
    pub token: Option<Secret<String>>,
    /// Whether operators may start drills, which simulate faults of subgraphs. In a fleet, it also
    /// makes this router take part in the drills of the others.
    #[serde(default)]
    pub drills: bool,
}

fn loopback() -> IpAddr {
    Ipv4Addr::LOCALHOST.into()
}

/// A receiver of breaker events.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Notification {
    /// The service that is notified, which decides the form of the message.
    pub kind: NotificationKind,
    /// Where the message is posted. It is never logged. An `https` URL stops the start on a system
    /// with no certificate authorities; `SSL_CERT_FILE` can name a PEM file of them.
    #[serde(with = "One::<HttpUrl>")]
    pub url: Secret<Url>,
    /// The subgraphs that the receiver is told about. If the list is empty, it is told about all.
    #[serde(default)]
    pub subgraphs: Vec<String>,
    /// Whether the receiver is also told when an incident starts and ends.
    #[serde(default)]
    pub incidents: bool,
    /// The chat to write to. Telegram needs it, and no other kind takes it.
    pub chat_id: Option<String>,
}

/// The services that can be notified.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NotificationKind {
    /// Any URL that accepts JSON.
    Webhook,
    /// A Slack incoming webhook.
    Slack,
    /// A Discord webhook.
    Discord,
    /// A Telegram bot, whose URL is `https://api.telegram.org/botTOKEN/sendMessage`.
    Telegram,
}

/// Sharing breaker state between replicas.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Fleet {
    /// The Redis or Valkey server, Sentinel group or Cluster, such as `redis://host:6379/0`. Put
    /// `:password@` or `user:password@`, percent-encoded, before the host. TLS trusts the system's
    /// roots, or the PEM file that `SSL_CERT_FILE` names.
    #[serde(with = "One::<RedisUrl>")]
    pub redis_url: Secret<Url>,
    /// The fleet's name. Routers with the same name and the same Redis form one fleet.
    #[serde(default = "default_name")]
    pub name: String,
    /// How many routers must open a breaker by their own calls before the rest follow.
    #[serde(with = "One::<Between<usize, 1, 10_000>>", default = "default_quorum")]
    pub quorum: usize,
}

fn default_name() -> String {
    "fusegate".into()
}

fn default_quorum() -> usize {
    2
}
