//! The state that all of a running router shares.

mod apq;
mod cors;
mod guards;
mod limit;
mod parts;
mod retire;
mod snapshot;

use std::sync::Arc;

use arc_swap::ArcSwap;
use fusegate_config::Config;
use fusegate_executor::Breakers;
use fusegate_executor::rate_limit::RateLimits;
use fusegate_planner::Supergraph;
use fusegate_subgraph::SetupError;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::apq::ApqCache;
pub(crate) use self::apq::QueryHash;
pub(crate) use self::limit::{ConcurrencyLimit, LimitPermit, LimitReached};
pub(crate) use self::parts::faults;
pub(crate) use self::snapshot::{Graph, Snapshot};
use crate::coprocessor::CoprocessorError;
use crate::hooks::InstalledHooks;
use crate::incidents::Incidents;
use crate::jwt::ProviderError;
use crate::persisted::StoreError;
use crate::proxy::ProxyError;
use crate::rate_limits::RedisBuckets;
use crate::redis_client::Redis;
use crate::registry::usage::UsageReporter;
use crate::server::{ConnectionSettings, Ports, ServerState, TlsError, subscription_limit};
use crate::telemetry::{Telemetry, TelemetryError};
use crate::traffic::Traffic;

/// What outlives reloads.
pub(crate) struct App {
    current: ArcSwap<Snapshot>,
    pub(crate) breakers: Arc<Breakers>,
    /// `None` without a `fleet`.
    pub(crate) redis: Option<Arc<Redis>>,
    /// The open subscription streams and WebSockets.
    long_lived_clients: ConcurrencyLimit,
    /// The live subscriptions, of which a WebSocket may have many.
    subscriptions: ConcurrencyLimit,
    pub(crate) apq: ApqCache,
    pub(crate) telemetry: Telemetry,
    pub(crate) traffic: Arc<Traffic>,
    pub(crate) incidents: Incidents,
    /// `None` unless usage is reported to Hive Console.
    pub(crate) usage: Option<UsageReporter>,
    pub(crate) hooks: InstalledHooks,
    /// Cancelled when the router is told to stop.
    pub(crate) shutdown: CancellationToken,
    /// What a shutdown waits for: connections and anything else that is spawned here.
    pub(crate) tasks: TaskTracker,
    pub(crate) ports: Ports,
}

/// Why files that are valid cannot be put to use.
#[derive(Debug, thiserror::Error)]
pub(crate) enum AppError {
    #[error(transparent)]
    Subgraph(#[from] SetupError),
    #[error(transparent)]
    Proxy(#[from] ProxyError),
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error(transparent)]
    Keys(#[from] ProviderError),
    #[error(transparent)]
    Guard(#[from] guards::UncheckedGuard),
    #[error("`persisted_documents.storage`: {0}")]
    Documents(#[from] StoreError),
    #[error("`coprocessor`: {0}")]
    Coprocessor(#[from] CoprocessorError),
    #[error("`telemetry`: {0}")]
    Telemetry(#[from] TelemetryError),
    #[error("`fleet.redis_url` is not usable: {0}")]
    Redis(#[from] redis::RedisError),
}

impl App {
    pub(crate) fn new(
        config: Config,
        supergraph: Option<Supergraph>,
        hooks: InstalledHooks,
    ) -> Result<Arc<Self>, AppError> {
        let redis = config.fleet.as_ref().map(Redis::new).transpose()?;
        let redis = redis.map(Arc::new);
        let breakers = Arc::default();
        let telemetry = Telemetry::start(&config, &breakers)?;
        let traffic = Arc::default();
        telemetry.observe_outcomes(&traffic);
        let shutdown = CancellationToken::new();
        let shared_buckets = redis.clone().map(RedisBuckets::new);
        let rate_limits =
            RateLimits::new(&config, shared_buckets.map(|store| Arc::new(store) as _));
        let snapshot = Snapshot::new(
            Arc::new(config),
            supergraph,
            rate_limits,
            &breakers,
            None,
            &hooks,
            &shutdown,
        )?;
        Ok(Arc::new(Self {
            apq: ApqCache::new(snapshot.config.apq),
            usage: start_usage_reports(&snapshot.config),
            incidents: Incidents::new(&traffic, &breakers, redis.clone()),
            current: ArcSwap::from_pointee(snapshot),
            breakers,
            redis,
            telemetry,
            traffic,
            hooks,
            long_lived_clients: ConcurrencyLimit::default(),
            subscriptions: ConcurrencyLimit::default(),
            shutdown,
            tasks: TaskTracker::new(),
            ports: Ports::default(),
        }))
    }

    pub(crate) fn current(&self) -> Arc<Snapshot> {
        self.current.load_full()
    }

    /// Whether it should be sent traffic.
    pub(crate) fn is_ready(&self) -> bool {
        self.current.load().has_subgraphs() && !self.shutdown.is_cancelled()
    }

    /// Counts a stream or WebSocket against `max_long_lived_clients` until the permit is dropped.
    pub(crate) fn admit_long_lived_client(
        &self,
        config: &Config,
    ) -> Result<LimitPermit, LimitReached> {
        let limit = config.traffic_shaping.router.max_long_lived_clients;
        self.long_lived_clients
            .try_acquire(limit)
            .ok_or(LimitReached::Clients)
    }

    /// Counts a subscription against what the limit on open files allows, until the permit is dropped.
    pub(crate) fn admit_subscription(&self) -> Result<LimitPermit, LimitReached> {
        let limit = subscription_limit();
        self.subscriptions
            .try_acquire(limit)
            .ok_or(LimitReached::Subscriptions(limit))
    }

    /// The snapshot for these, which must then be given to [`swap`](Self::swap), as it has changed the breakers. After
    /// an error, nothing has changed.
    ///
    /// With `jwt` on, it may block on a key server.
    pub(crate) fn next_snapshot(
        &self,
        config: Arc<Config>,
        supergraph: Option<Supergraph>,
    ) -> Result<Snapshot, AppError> {
        let old = self.current();
        let rate_limits = old.rate_limits.reconfigured(&config);
        Snapshot::new(
            config,
            supergraph,
            rate_limits,
            &self.breakers,
            Some(&old),
            &self.hooks,
            &self.shutdown,
        )
    }

    /// Puts a snapshot live, and says whether the schema changed.
    pub(crate) fn swap(&self, new: Snapshot) -> bool {
        let new = Arc::new(new);
        self.apq.reconfigure(new.config.apq);
        let old = self.current.swap(Arc::clone(&new));
        retire::retire(Arc::clone(&old));
        if let Some((proxy, former)) = new.proxy.as_ref().zip(old.proxy.as_ref()) {
            return !proxy.has_schema_of(former);
        }
        // Only now, so that a client that subscribes again at once gets the new schema.
        new.graph
            .as_ref()
            .is_some_and(|graph| graph.take_over(old.graph.as_ref()))
    }
}

/// Reports guard nothing, so the router starts without them if it must.
fn start_usage_reports(config: &Config) -> Option<UsageReporter> {
    match UsageReporter::start(config.telemetry.hive.as_ref()?) {
        Ok(reporter) => Some(reporter),
        Err(error) => {
            tracing::warn!(%error, "no usage is reported");
            None
        }
    }
}

impl ServerState for App {
    fn connection_settings(&self) -> Arc<ConnectionSettings> {
        Arc::clone(&self.current().connection_settings)
    }

    fn needs_peer_address(&self) -> bool {
        self.current.load().rate_limits.needs_peer_address()
    }

    fn shutdown(&self) -> &CancellationToken {
        &self.shutdown
    }

    fn tasks(&self) -> &TaskTracker {
        &self.tasks
    }

    fn ports(&self) -> &Ports {
        &self.ports
    }
}
