//! `http` and `log`.

use std::time::Duration;

use http::HeaderName;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::values::{Between, Delay, MAX_WORKERS, Name, One, PathTemplate};

/// The public listener.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Http {
    /// The address or host name to listen on. For `fusegate proxy` the default is `127.0.0.1`. A
    /// change needs a restart.
    pub host: String,
    /// The port to listen on. With 0, a free one is picked, and the `listening` log line gives it.
    /// A change needs a restart.
    pub port: u16,
    /// The path of the GraphQL endpoint. Paths below it, such as `/graphql/TopProducts`, work too.
    /// It may have placeholders: `{tenant}` stands for one segment, `{n:\d+}` for text that
    /// matches, and `{rest}*` for the rest of the path.
    #[serde(with = "One::<PathTemplate>")]
    pub graphql_endpoint: PathTemplate,
    /// The number of threads that serve requests. The default is one for each core. A change needs
    /// a restart.
    #[serde(with = "One::<Between<usize, 1, MAX_WORKERS>>")]
    pub workers: Option<usize>,
    /// Whether a loaded worker gathers its events for up to half a millisecond and handles them in
    /// batches, which saves CPU time. A change needs a restart.
    pub pacing: bool,
    /// How long the requests in flight may take to finish at a shutdown.
    #[serde(with = "One::<Delay>")]
    pub shutdown_timeout: Duration,
}

impl Default for Http {
    fn default() -> Self {
        Self {
            host: "0.0.0.0".into(),
            port: 4000,
            graphql_endpoint: PathTemplate::fixed("/graphql"),
            workers: None,
            pacing: true,
            shutdown_timeout: Duration::from_secs(30),
        }
    }
}

/// Log output.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    /// The least severe level that is written.
    pub level: LogLevel,
    /// The format of each line. A change needs a restart.
    pub format: LogFormat,
    /// Levels for single targets, which win over `level`, such as
    /// `fusegate::access=off,hyper_util=debug`. Whatever it says, no library logs at `trace`, and
    /// `h2`, `opentelemetry` and `tungstenite` do not at `debug`, because they would print headers,
    /// payloads and URLs.
    pub filter: Option<String>,
    /// Whether `level` also applies to the libraries that the router uses.
    pub log_internals: bool,
    /// What ties a log line to its request.
    pub correlation: Correlation,
}

/// Log levels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum LogLevel {
    /// Everything.
    Trace,
    /// Detail for finding a fault.
    Debug,
    /// Starts, reloads, changes of state, and a line for each request.
    #[default]
    Info,
    /// What may need attention.
    Warn,
    /// What failed.
    Error,
}

/// Log formats.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    /// One JSON object on each line.
    #[default]
    Json,
    /// Plain text, for people to read.
    Text,
}

/// What ties a log line to its request.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Correlation {
    /// The header from which a request's id is read, and in which the response returns it. An id
    /// that is missing or longer than 128 characters is replaced by a random one. With
    /// `filter: off`, a request has an id only if it is traced, or if a header rule or an
    /// expression could read it.
    #[serde(with = "One::<Name>")]
    pub id_header: HeaderName,
    /// Whether the lines of a request carry its `trace_id`.
    pub trace_propagation: bool,
}

impl Default for Correlation {
    fn default() -> Self {
        Self {
            id_header: HeaderName::from_static("x-request-id"),
            trace_propagation: true,
        }
    }
}
