//! What stops a start or a reload.

use std::io;
use std::path::PathBuf;

use fusegate_config::{ConfigError, ReadError};
use fusegate_executor::subgraph::SetupError;
use fusegate_planner::SupergraphError;

use crate::notify::NoAuthorities;
use crate::server::TlsError;
use crate::telemetry::TelemetryError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum StartError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("{} is gone or has no settings left; only a restart goes back to the defaults", .0.display())]
    LostConfig(PathBuf),
    #[error("{0}\nname the composed supergraph with `--supergraph FILE` or `supergraph.path`")]
    MissingSupergraph(ReadError),
    #[error(transparent)]
    UnreadableSupergraph(ReadError),
    #[error("{} is not a usable supergraph: {source}", path.display())]
    InvalidSupergraph { path: PathBuf, source: SupergraphError },
    #[error(transparent)]
    Subgraph(#[from] SetupError),
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error("`telemetry`: {0}")]
    Telemetry(#[from] TelemetryError),
    #[error(transparent)]
    Notifications(#[from] NoAuthorities),
    #[error("`fleet.redis_url` is not usable: {0}")]
    Fleet(#[from] redis::RedisError),
    #[error("`log.filter` is not valid: {0}")]
    LogFilter(#[from] tracing_subscriber::filter::ParseError),
    #[error("cannot listen on {host}:{port}: {source}; `{setting}` sets this address")]
    Listen { setting: &'static str, host: String, port: u16, source: io::Error },
    #[error("cannot start: {0}")]
    System(io::Error),
}
