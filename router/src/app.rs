//! The state that all of a running router shares.

use std::sync::Arc;

use arc_swap::ArcSwap;
use fusegate_config::Config;
use fusegate_executor::subgraph::Subgraph;
use fusegate_executor::{Breakers, Gateway, Subgraphs};
use fusegate_planner::Supergraph;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::error::StartError;
use crate::http::Cors;
use crate::server::Transport;
use crate::streams::Seats;
use crate::telemetry::Telemetry;

/// What outlives reloads.
pub(crate) struct App {
    current: ArcSwap<Generation>,
    /// The current gateway again, for subscriptions, which have to be woken by a new one.
    pub(crate) gateways: watch::Sender<Arc<Gateway>>,
    pub(crate) breakers: Arc<Breakers>,
    /// The open subscription streams and WebSockets.
    pub(crate) seats: Seats,
    /// The live subscriptions, of which a WebSocket may have many.
    pub(crate) upstreams: Seats,
    pub(crate) telemetry: Telemetry,
    /// Cancelled when the router is told to stop.
    pub(crate) shutdown: CancellationToken,
    /// What a shutdown waits for: listeners, connections and anything else that is spawned here.
    pub(crate) tasks: TaskTracker,
}

/// What one load of the files gives. A request finishes on the generation that it started with.
pub(crate) struct Generation {
    pub(crate) config: Arc<Config>,
    pub(crate) supergraph: Arc<Supergraph>,
    pub(crate) gateway: Arc<Gateway>,
    pub(crate) transport: Arc<Transport>,
    pub(crate) cors: Option<Cors>,
    /// Cancelled once another schema is live. Generations with the same schema share it.
    pub(crate) schema_changed: CancellationToken,
    subgraphs: Subgraphs,
}

impl App {
    pub(crate) fn new(config: Config, supergraph: Supergraph) -> Result<Arc<Self>, StartError> {
        let breakers = Arc::default();
        let telemetry = Telemetry::start(&config, &breakers)?;
        let shutdown = CancellationToken::new();
        let generation = Generation::new(Arc::new(config), supergraph, &breakers, &[], &shutdown)?;
        Ok(Arc::new(Self {
            gateways: watch::Sender::new(Arc::clone(&generation.gateway)),
            current: ArcSwap::from_pointee(generation),
            breakers,
            telemetry,
            seats: Seats::default(),
            upstreams: Seats::default(),
            shutdown,
            tasks: TaskTracker::new(),
        }))
    }

    pub(crate) fn current(&self) -> Arc<Generation> {
        self.current.load_full()
    }

    /// Puts these live and says whether the schema changed. After an error, nothing has changed.
    pub(crate) fn replace(&self, config: Arc<Config>, supergraph: Supergraph) -> Result<bool, StartError> {
        let old = self.current();
        let mut new = Generation::new(config, supergraph, &self.breakers, &old.subgraphs, &self.shutdown)?;
        let is_new_schema = !old.supergraph.same_schema(&new.supergraph);
        if !is_new_schema {
            new.schema_changed = old.schema_changed.clone();
        }
        let gateway = Arc::clone(&new.gateway);
        self.current.store(Arc::new(new));
        // Only now, so that a client that subscribes again at once gets the new schema.
        if is_new_schema {
            old.schema_changed.cancel();
        }
        self.gateways.send_replace(gateway);
        Ok(is_new_schema)
    }
}

impl Generation {
    fn new(
        config: Arc<Config>,
        supergraph: Supergraph,
        breakers: &Arc<Breakers>,
        former: &[Arc<Subgraph>],
        shutdown: &CancellationToken,
    ) -> Result<Self, StartError> {
        let transport = Arc::new(Transport::new(&config, shutdown)?);
        // The last step that can fail, because its success changes the breakers.
        let subgraphs = Subgraphs::new(&supergraph, &config, breakers, former)?;
        let supergraph = Arc::new(supergraph);
        Ok(Self {
            gateway: Arc::new(Gateway::new(
                Arc::clone(&supergraph),
                Arc::clone(&config),
                subgraphs.clone(),
                Arc::clone(breakers),
            )),
            cors: Cors::new(&config.cors),
            schema_changed: CancellationToken::new(),
            config,
            supergraph,
            subgraphs,
            transport,
        })
    }
}
