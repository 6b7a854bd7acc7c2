//! The router's life, from binding its port to draining it.

use std::net::SocketAddr;
use std::num::NonZero;
use std::sync::Arc;

use fusegate_config::Config;
use fusegate_planner::Supergraph;
use tokio::runtime::{Builder, Handle};

use super::Outcome;
use crate::app::App;
use crate::error::StartError;
use crate::files::{Files, Loaded};
use crate::fleet::Fleet;
use crate::reload::Reloader;
use crate::server::{Listener, pace_workers};
use crate::signals::{Hangup, Stop};
use crate::{admin, logging, notify};

/// As much as a main thread has, so that an operation within the depth limit fits on any thread.
const STACK_SIZE: usize = 8 << 20;

pub(crate) fn run(files: Files) -> Outcome {
    let Loaded { config, supergraph, sdl, warnings, config_files } = files.load()?;
    let logging = logging::start(&config.log)?;
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    block_on(config.http.workers, async {
        let hangup = Hangup::listen().map_err(StartError::System)?;
        let router = Running::start(config, supergraph).await?;
        let reloader = Reloader::new(Arc::clone(&router.app), files, config_files, sdl, logging.filter.clone());
        tokio::spawn(reloader.run(hangup));
        router.run_until_stopped().await;
        Ok(())
    })
}

/// Runs `work` on a runtime with this many workers, or one for each core.
pub(crate) fn block_on(workers: Option<usize>, work: impl Future<Output = Outcome>) -> Outcome {
    let workers = workers.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    // A lone worker has no one to steal from, and saves the synchronisation.
    let mut builder = if workers == 1 { Builder::new_current_thread() } else { Builder::new_multi_thread() };
    pace_workers(&mut builder);
    let runtime = builder.worker_threads(workers).thread_stack_size(STACK_SIZE).enable_all().build()?;
    let outcome = runtime.block_on(work);
    // Dropping the runtime would wait for blocking work, such as a name look-up that hangs.
    runtime.shutdown_background();
    outcome
}

/// A router that is serving.
pub(crate) struct Running {
    pub(crate) app: Arc<App>,
    pub(crate) address: SocketAddr,
    stop: Stop,
}

impl Running {
    pub(crate) async fn start(config: Config, supergraph: Supergraph) -> Result<Self, StartError> {
        let stop = Stop::listen().map_err(StartError::System)?;
        let app = App::new(config, supergraph)?;
        let generation = app.current();
        let config = &generation.config;

        // First, so that an open public port means that the fleet's locks are in force.
        serve_operators(&app, config).await?;
        let listener = Listener::bind("http", &config.http.host, config.http.port).await?;
        let address = listener.address();
        listener.serve_graphql(&app);

        tracing::info!(
            url = format!("{}://{address}{}", generation.transport.scheme(), config.http.graphql_endpoint),
            subgraphs = generation.supergraph.subgraphs().len(),
            workers = Handle::current().metrics().num_workers(),
            version = env!("CARGO_PKG_VERSION"),
            "listening"
        );
        Ok(Self { app, address, stop })
    }

    /// Serves until SIGTERM or SIGINT, then lets what is under way finish.
    pub(crate) async fn run_until_stopped(mut self) {
        self.stop.next().await;
        tracing::info!("shutting down");
        self.app.shutdown.cancel();
        self.app.tasks.close();
        let timeout = self.app.current().config.http.shutdown_timeout;
        tokio::select! {
            () = self.app.tasks.wait() => {}
            () = tokio::time::sleep(timeout) => tracing::warn!("requests were cut short by `http.shutdown_timeout`"),
            () = self.stop.next() => tracing::warn!("requests were cut short by a second signal"),
        }
        self.app.telemetry.flush().await;
    }
}

/// Starts what operators use: notifications, the fleet, the admin listener and Prometheus's own ports.
async fn serve_operators(app: &Arc<App>, config: &Config) -> Result<(), StartError> {
    let fleet = match &config.fleet {
        Some(fleet) => Some(Fleet::join(fleet, app).await?),
        None => None,
    };
    // After the fleet's first round, or each new replica would announce every standing lock again.
    notify::start(&config.notifications, &app.breakers)?;
    if let Some(settings) = &config.admin {
        let listener = Listener::bind("admin", &settings.host.to_string(), settings.port).await?;
        tracing::info!(url = format!("http://{}", listener.address()), "serving the admin API and dashboard");
        listener.serve_routes(app, admin::routes(settings, &app.breakers, fleet, None));
    }
    for scrape in app.telemetry.scrapes() {
        if let Some(port) = scrape.port {
            let listener = Listener::bind("telemetry.metrics.exporters", &config.http.host, port).await?;
            listener.serve_routes(app, scrape.clone().into_routes());
        }
    }
    Ok(())
}
