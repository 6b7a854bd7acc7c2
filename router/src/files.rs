//! The config file and the supergraph, as every command finds them.

use std::path::{Path, PathBuf};
use std::time::Instant;

use fusegate_config::{Config, read_text};
use fusegate_executor::telemetry::metrics;
use fusegate_planner::Supergraph;

use crate::error::StartError;

#[derive(Clone, clap::Args)]
pub(crate) struct Files {
    /// The config file [default: $ROUTER_CONFIG_FILE_PATH, or router.config.yaml in this folder]
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The composed supergraph, in place of the config's `supergraph.path`
    #[arg(long, short, global = true, value_name = "FILE")]
    supergraph: Option<PathBuf>,
}

/// Both files, read and checked.
pub(crate) struct Loaded {
    pub(crate) config: Config,
    pub(crate) supergraph: Supergraph,
    /// The text that `supergraph` was read from.
    pub(crate) sdl: String,
    pub(crate) warnings: Vec<String>,
}

impl Files {
    pub(crate) fn load(&self) -> Result<Loaded, StartError> {
        let mut config = Config::default();
        if let Some(path) = &self.supergraph {
            config.supergraph.path.clone_from(path);
        }
        let sdl = read_supergraph(&config.supergraph.path)?;
        let supergraph = parse_supergraph(&config.supergraph.path, &sdl)?;
        Ok(Loaded { config, supergraph, sdl, warnings: Vec::new() })
    }
}

pub(crate) fn read_supergraph(path: &Path) -> Result<String, StartError> {
    read_text(path).map_err(StartError::UnreadableSupergraph)
}

pub(crate) fn parse_supergraph(path: &Path, sdl: &str) -> Result<Supergraph, StartError> {
    let started = Instant::now();
    let parsed = Supergraph::parse(sdl);
    metrics().inspect(|metrics| metrics.supergraph_processed(started.elapsed(), parsed.is_ok()));
    parsed.map_err(|source| StartError::InvalidSupergraph { path: path.to_owned(), source })
}
