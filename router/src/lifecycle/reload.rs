//! Takes up changes while the router runs: the supergraph by polling its file or registry, and everything on SIGHUP.
//!
//! Polling compares content, not times or inodes, so a swapped symlink and a rollback to an older file are changes
//! like any other, and a `touch` is none.

use std::sync::Arc;
use std::time::Duration;

use fusegate_config::Config;
use fusegate_executor::telemetry::metrics;
use fusegate_planner::Supergraph;
use futures_util::future::OptionFuture;
use tokio::runtime::Handle;
use tokio::time::Instant;

use super::StartError;
use super::fallback_values::{check_fallback_values, orphaned_fallback_values};
use super::files;
use super::signals::Hangup;
use super::startup::{Sources, Startup};
use crate::app::App;
use crate::registry::{RegistryError, SupergraphPoller};
use crate::telemetry::logging::{self, FilterHandle};

/// A file that is written in place can be a valid supergraph before it is whole, so it must hold still this long.
const SETTLING_TIME: Duration = Duration::from_millis(50);
/// The longest that a reload waits for plans. That is time for thousands of small ones.
const WARM_UP_TIME: Duration = Duration::from_secs(1);

pub(crate) struct Reloader {
    app: Arc<App>,
    /// Where the running settings and supergraph came from.
    sources: Sources,
    /// `None` where an embedding program does the logging.
    log_filter: Option<FilterHandle>,
    /// What the last look at the supergraph gave, good or bad, so that each fault is reported once.
    last_seen: Option<String>,
    /// Why the last poll of the registry failed, for the same purpose.
    last_failure: Option<String>,
}

enum Trigger {
    Hangup,
    PollFile,
    Polled(Result<Option<String>, RegistryError>),
}

impl Reloader {
    pub(crate) fn new(app: Arc<App>, sources: Sources, log_filter: Option<FilterHandle>) -> Self {
        Self {
            app,
            last_seen: sources.sdl.clone(),
            sources,
            log_filter,
            last_failure: None,
        }
    }

    /// Without `hangup`, it only polls.
    pub(crate) async fn run(mut self, mut hangup: Option<Hangup>) {
        loop {
            let registry = self.sources.registry.as_mut();
            let interval = self
                .sources
                .settings
                .config
                .supergraph
                .poll_interval
                .filter(|_| registry.is_none());
            let trigger = tokio::select! {
                Some(()) = OptionFuture::from(hangup.as_mut().map(Hangup::next)) => Trigger::Hangup,
                Some(()) = OptionFuture::from(interval.map(tokio::time::sleep)) => Trigger::PollFile,
                Some(result) = OptionFuture::from(registry.map(SupergraphPoller::poll)) => Trigger::Polled(result),
                else => return,
            };
            // Reading and checking a large supergraph takes too long for a thread that serves requests.
            let stepped = tokio::task::spawn_blocking(move || {
                self.step(trigger);
                self
            });
            match stepped.await {
                Ok(reloader) => self = reloader,
                Err(error) => return tracing::error!(%error, "reloading has stopped"),
            }
        }
    }

    fn step(&mut self, trigger: Trigger) {
        let name = match trigger {
            Trigger::Hangup => "SIGHUP",
            Trigger::PollFile | Trigger::Polled(_) => "poll",
        };
        let result = match trigger {
            Trigger::Hangup => self.reload(),
            Trigger::PollFile => count_poll(self.poll_file()),
            Trigger::Polled(Ok(sdl)) => count_poll(self.take_from_registry(sdl)),
            Trigger::Polled(Err(error)) => return self.report_failed_poll(error),
        };
        if let Err(error) = result {
            tracing::error!(
                trigger = name,
                error = self.describe(&error),
                "reload refused; the last good files stay in use"
            );
        }
    }

    fn describe(&self, error: &StartError) -> String {
        self.sources
            .registry
            .as_ref()
            .map_or_else(|| error.to_string(), |registry| registry.redact(error))
    }

    fn reload(&mut self) -> Result<(), StartError> {
        let Startup {
            mut config,
            supergraph,
            warnings,
            sources,
        } = Startup::read_again(&self.sources)?;
        let filter = logging::filter(&config.log)?;
        let postponed = keep_what_needs_a_restart(&self.app.current().config, &mut config);
        let schema_changed = self.replace(Arc::new(config), supergraph)?;
        (self.last_seen, self.last_failure) = (sources.sdl.clone(), None);
        self.sources = sources;
        if let Some(log_filter) = &self.log_filter {
            log_filter.reload(filter).ok();
        }
        for warning in warnings {
            tracing::warn!("{warning}");
        }
        for setting in postponed {
            tracing::warn!("`{setting}` has changed, and needs a restart to take effect");
        }
        tracing::info!(trigger = "SIGHUP", schema_changed, "reload applied");
        Ok(())
    }

    /// Puts these live once the most used operations have their new plans, and says whether the schema changed.
    fn replace(
        &self,
        config: Arc<Config>,
        supergraph: Option<Supergraph>,
    ) -> Result<bool, StartError> {
        let (new, old) = (
            self.app.next_snapshot(config, supergraph)?,
            self.app.current(),
        );
        if let Some((gateway, former)) = new.gateway().zip(old.gateway()) {
            let warming = gateway.warm_up(former, Instant::now() + WARM_UP_TIME);
            let plans = Handle::current().block_on(warming);
            tracing::debug!(plans, "planned the most used operations");
        }
        Ok(self.app.swap(new))
    }

    fn poll_file(&mut self) -> Result<bool, StartError> {
        let read = || files::read_supergraph(&self.sources.settings.config.supergraph.path);
        let seen = read().ok();
        if seen == self.last_seen {
            return Ok(false);
        }
        std::thread::sleep(SETTLING_TIME);
        let settled = read();
        if settled.as_ref().ok() != seen.as_ref() {
            return Ok(false);
        }
        self.last_seen = seen;
        self.replace_supergraph(settled?).map(|()| true)
    }

    fn take_from_registry(&mut self, sdl: Option<String>) -> Result<bool, StartError> {
        if self.last_failure.take().is_some() {
            tracing::info!("the registry answers again");
        }
        let Some(sdl) = sdl.filter(|sdl| Some(sdl) != self.last_seen.as_ref()) else {
            return Ok(false);
        };
        self.last_seen = Some(sdl.clone());
        self.replace_supergraph(sdl).map(|()| true)
    }

    fn report_failed_poll(&mut self, error: RegistryError) {
        metrics().inspect(|metrics| metrics.supergraph_polled("error"));
        let error = self.describe(&files::fetch_error(
            &self.sources.settings.config.supergraph,
            error,
        ));
        if self.last_failure.as_ref() != Some(&error) {
            tracing::error!(
                error,
                ready = self.app.is_ready(),
                "the registry gave no supergraph; polling goes on"
            );
            self.last_failure = Some(error);
        }
    }

    fn replace_supergraph(&mut self, sdl: String) -> Result<(), StartError> {
        let config = Arc::clone(&self.app.current().config);
        let supergraph = files::parse_supergraph(&config.supergraph, &sdl)?;
        // The start could not give these, as it had no supergraph.
        if self.sources.sdl.is_none() {
            for warning in files::unmatched_settings(&self.sources.settings, Some(&supergraph)) {
                tracing::warn!("{warning}");
            }
        }
        let mut dropped =
            check_fallback_values(&self.sources.settings, &supergraph, Some(&config))?;
        dropped.extend(orphaned_fallback_values(&config, &supergraph));
        let schema_changed = self.replace(config, Some(supergraph))?;
        for warning in dropped {
            tracing::warn!("{warning}");
        }
        self.sources.sdl = Some(sdl);
        tracing::info!(trigger = "poll", schema_changed, "reload applied");
        Ok(())
    }
}

/// Counts a poll by whether it updated the supergraph.
fn count_poll(updated: Result<bool, StartError>) -> Result<(), StartError> {
    let result = updated.as_ref().map_or(
        "error",
        |&updated| if updated { "updated" } else { "not_modified" },
    );
    metrics().inspect(|metrics| metrics.supergraph_polled(result));
    updated.map(drop)
}

/// Puts the running values back, so that the live config is always the truth, and names those that differed.
fn keep_what_needs_a_restart(running: &Config, new: &mut Config) -> Vec<&'static str> {
    let mut postponed = Vec::new();
    macro_rules! keep {
        ($($section:ident $(. $key:ident)?),*) => {$(
            if new.$section$(.$key)? != running.$section$(.$key)? {
                new.$section$(.$key)?.clone_from(&running.$section$(.$key)?);
                postponed.push(stringify!($section$(.$key)?));
            }
        )*};
    }
    // Only rate limits read `ip_header`, so it follows a reload with them, unlike the rest of `telemetry`.
    let ip_header = std::mem::replace(
        &mut new.telemetry.client_identification.ip_header,
        running.telemetry.client_identification.ip_header.clone(),
    );
    keep!(
        http.host,
        http.port,
        http.workers,
        http.pacing,
        log.format,
        telemetry,
        admin,
        notifications,
        fleet
    );
    new.telemetry.client_identification.ip_header = ip_header;
    // `public_url` says where the listener is, so the two change together.
    if new.subscriptions.callback_listener() != running.subscriptions.callback_listener() {
        keep!(subscriptions.callback);
    }
    postponed
}
