//! What is asked, and of which routers.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::{Value, json};

/// Half of what the caches hold by default.
const RELOADED_OPERATIONS: u64 = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Workload {
    /// One small fetch
    Single,
    /// Four subgraphs and a large answer
    Nested,
    /// Single, with the breaker open
    Rejected,
    /// Three subgraphs, with access logs, Prometheus, a header rule and deduplication
    Production,
    /// Three subgraphs, and each operation is new
    Unplanned,
    /// Three subgraphs, and each operation has a new literal
    Literals,
    /// Production, with the adaptive policy
    Recommended,
    /// Single, with pacing on against off
    Pacing,
    /// The same, where the subgraph is the bottleneck and the router has time between events
    Bottleneck,
    /// Single, with Prometheus and 1% of traces on against off
    Telemetry,
    /// Single, with a cached token checked and two guards on against off
    Access,
    /// Single, with the adaptive policy against the fixed one
    Adaptive,
    /// Single, through `fusegate proxy` against the router, and the latency that the proxy adds
    Proxy,
    /// Nested, at ten times the response size
    Size,
    /// Single, at ten times the connections
    Connections,
    /// Nested, with two workers against one, both free to use every core
    Workers,
    /// Single, arriving at a quarter and at three quarters of the peer's capacity, or with no peer of Fusegate's
    Latency,
    /// Latency while a large supergraph is reloaded under 500 operations, at half of the first router's capacity
    Reload,
    /// The memory that an idle subscription takes
    Subscriptions,
}

/// One router of a comparison.
#[derive(Clone)]
pub(crate) struct Setup {
    pub(crate) label: &'static str,
    pub(crate) binary: PathBuf,
    pub(crate) connections: usize,
    /// The length of `Query.users`, with which the whole of the nested answer grows.
    pub(crate) users: u64,
    workers: usize,
    paces: bool,
    telemetry: bool,
    policy: &'static str,
    pub(crate) checks_access: bool,
    is_proxy: bool,
    /// Whether its supergraph changes as each slice begins.
    pub(crate) reloads: bool,
}

impl Workload {
    /// The operation of the request with this number.
    pub(crate) fn query(self, serial: u64) -> String {
        match self {
            Self::Nested | Self::Size | Self::Workers => {
                "{ users { id name username reviews { id body stars product { upc sku price inStock shippingEstimate \
                 reviews { id body author { id name username } } } } } }"
                    .into()
            }
            Self::Production | Self::Recommended => "{ me { id name reviews { body stars product { upc sku price } } } }".into(),
            // A new alias, unlike a new literal, cannot be normalized away. Its width keeps the answers one size.
            Self::Unplanned => {
                format!("{{ me {{ id name{serial:010}: name reviews {{ body stars product {{ upc sku price }} }} }} }}")
            }
            Self::Literals => {
                format!("{{ user(id: \"{serial}\") {{ id name reviews {{ body stars product {{ upc sku price }} }} }} }}")
            }
            Self::Reload => {
                let number = serial % RELOADED_OPERATIONS;
                format!(
                    "{{ me {{ id name{number:03}: name reviews {{ body stars author {{ name }} \
                     product {{ upc sku price inStock shippingEstimate }} }} }} }}"
                )
            }
            _ => "{ me { id name username } }".into(),
        }
    }

    /// The CPU time that a subgraph spends on each call, beyond answering it.
    pub(crate) fn subgraph_work(self) -> Duration {
        // Makes a call about as dear as it is in a Node.js server that answers from memory.
        if self == Self::Bottleneck {
            Duration::from_micros(30)
        } else {
            Duration::ZERO
        }
    }

    /// The routers to compare. Ratios are to the first.
    pub(crate) fn setups(self, router: &Path, peer: Option<&Path>) -> Vec<Setup> {
        let base = Setup {
            label: "fusegate",
            binary: router.into(),
            connections: 50,
            users: 30,
            workers: 1,
            paces: true,
            telemetry: false,
            policy: "fixed",
            checks_access: false,
            is_proxy: false,
            reloads: false,
        };
        let named = |label| Setup {
            label,
            ..base.clone()
        };
        let peer = peer
            .map(|binary| Setup {
                binary: binary.into(),
                ..named("peer")
            })
            .into_iter();
        match self {
            Self::Single
            | Self::Nested
            | Self::Rejected
            | Self::Production
            | Self::Unplanned
            | Self::Literals
            | Self::Subscriptions => peer.chain([base]).collect(),
            Self::Recommended => peer
                .chain([Setup {
                    policy: "adaptive",
                    ..base
                }])
                .collect(),
            Self::Reload => {
                let reloading = peer.chain([base.clone()]).map(|setup| Setup {
                    reloads: true,
                    ..setup
                });
                reloading.chain([named("fusegate, no reload")]).collect()
            }
            Self::Pacing | Self::Bottleneck | Self::Latency => peer
                .chain([
                    base.clone(),
                    Setup {
                        paces: false,
                        ..named("fusegate, no pacing")
                    },
                ])
                .collect(),
            Self::Telemetry => vec![
                named("off"),
                Setup {
                    telemetry: true,
                    ..named("on")
                },
            ],
            Self::Access => vec![
                named("off"),
                Setup {
                    checks_access: true,
                    ..named("on")
                },
            ],
            Self::Adaptive => vec![
                named("fixed"),
                Setup {
                    policy: "adaptive",
                    ..named("adaptive")
                },
            ],
            Self::Proxy => vec![
                named("router"),
                Setup {
                    is_proxy: true,
                    ..named("proxy")
                },
            ],
            Self::Size => vec![
                named("1x"),
                Setup {
                    users: base.users * 10,
                    ..named("10x")
                },
            ],
            Self::Connections => vec![
                named("50"),
                Setup {
                    connections: base.connections * 10,
                    ..named("500")
                },
            ],
            Self::Workers => vec![
                named("1"),
                Setup {
                    workers: 2,
                    ..named("2")
                },
            ],
        }
    }
}

impl Setup {
    pub(crate) fn arguments(&self) -> &'static [&'static str] {
        if self.is_proxy { &["proxy"] } else { &[] }
    }

    /// Where its requests go.
    pub(crate) fn path(&self) -> &'static str {
        if self.is_proxy {
            "/subgraphs/accounts"
        } else {
            "/graphql"
        }
    }

    /// Breakers are on. Deduplication is off where requests are identical, or they would share the work.
    pub(crate) fn config(&self, workload: Workload, collector_url: &str) -> Value {
        let mut config = json!({
            "http": {"workers": self.workers},
            "log": {"level": "error", "filter": "off"},
            "traffic_shaping": {
                "all": {"dedupe_enabled": false, "circuit_breaker": {"enabled": true, "reset_timeout": "2h"}},
            },
        });
        if matches!(workload, Workload::Production | Workload::Recommended) {
            config["log"] = json!({"level": "info", "format": "json"});
            config["telemetry"] = json!({"metrics": {"exporters": [{"kind": "prometheus"}]}});
            config["headers"] =
                json!({"all": {"request": [{"propagate": {"named": "authorization"}}]}});
            config["traffic_shaping"]["all"]["dedupe_enabled"] = true.into();
        }
        if workload == Workload::Reload {
            config["supergraph"] = json!({"poll_interval": "100ms"});
        }
        if workload == Workload::Subscriptions {
            config["subscriptions"] = json!({"enabled": true});
            config["traffic_shaping"]["router"] = json!({"max_long_lived_clients": 0});
        }
        // A peer knows neither of these keys.
        if !self.paces {
            config["http"]["pacing"] = false.into();
        }
        if self.policy != "fixed" {
            config["traffic_shaping"]["all"]["circuit_breaker"]["policy"] = self.policy.into();
        }
        if self.telemetry {
            // Exports often, so that their cost falls within the slice that caused it.
            let batches = json!({"scheduled_delay": "200ms"});
            let exporter = json!({"kind": "otlp", "protocol": "http", "endpoint": collector_url, "batch_processor": batches});
            config["telemetry"] = json!({
                "metrics": {"exporters": [{"kind": "prometheus"}]},
                "tracing": {"collect": {"sampling": 0.01}, "exporters": [exporter]},
            });
        }
        config
    }
}
