//! Log lines on standard output. A thread of their own writes them, so a slow reader never holds up a request.

use std::io::{self, IsTerminal};
use std::sync::mpsc;
use std::time::Duration;

use fusegate_config::{Log, LogFormat, LogLevel};
use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::error::StartError;

/// Lines beyond this many that wait to be written are dropped.
const BACKLOG: usize = 16_384;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// Writes the lines that are still waiting when it is dropped.
pub(crate) struct Logging {
    pub(crate) filter: FilterHandle,
    writer: Option<WorkerGuard>,
}

impl Drop for Logging {
    /// With a full backlog the guard complains on standard output, and so would wait for the same stalled reader.
    fn drop(&mut self) {
        let (writer, (done, flushed)) = (self.writer.take(), mpsc::channel::<()>());
        std::thread::spawn(move || drop((writer, done)));
        flushed.recv_timeout(FLUSH_TIMEOUT).ok();
    }
}

pub(crate) type FilterHandle = reload::Handle<Targets, Registry>;

pub(crate) fn start(log: &Log) -> Result<Logging, StartError> {
    let (filter, handle) = reload::Layer::new(filter(log)?);
    let (writer, guard) = NonBlockingBuilder::default().buffered_lines_limit(BACKLOG).finish(io::stdout());
    let lines = fmt::layer().with_writer(writer).log_internal_errors(false);
    let lines = match log.format {
        LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
        LogFormat::Text => {
            lines.with_ansi(io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none()).boxed()
        }
    };
    tracing_subscriber::registry().with(filter).with(lines).init();
    Ok(Logging { filter: handle, writer: Some(guard) })
}

/// `log.filter` is laid over `log.level`. A bare level in it applies to the libraries too.
pub(crate) fn filter(log: &Log) -> Result<Targets, StartError> {
    let level = match log.level {
        LogLevel::Trace => LevelFilter::TRACE,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Error => LevelFilter::ERROR,
    };
    let directives = log.filter.as_deref().map(str::trim).filter(|text| !text.is_empty());
    let extra: Targets = directives.map(str::parse).transpose()?.unwrap_or_default();
    let base = match extra.default_level() {
        Some(bare) => Targets::new().with_default(bare),
        None if log.log_internals => Targets::new().with_default(level),
        None => Targets::new().with_target("fusegate", level),
    };
    Ok(base.with_targets(extra))
}
