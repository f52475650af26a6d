//! Logs go to standard error, as text or as JSON.

use std::io::{self, IsTerminal};

use parking_lot::Mutex;
use tracing::Level;
use tracing_subscriber::{
    Layer, Registry, filter::Targets, fmt, layer::SubscriberExt, reload, util::SubscriberInitExt,
};

#[derive(clap::Args)]
pub struct Logging {
    /// error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub log_level: Level,
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

impl Logging {
    /// Installs the process's logger. Call it only once.
    pub fn start(&self) -> LogControl {
        let (filter, handle) = reload::Layer::new(targets(self.log_level));
        // A log that cannot be written, as on a full disk, is no reason to stop.
        let layer = fmt::layer()
            .with_writer(io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        let layer = match self.log_format {
            LogFormat::Text => layer.with_ansi(io::stderr().is_terminal()).boxed(),
            LogFormat::Json => layer
                .json()
                .flatten_event(true)
                .with_span_list(false)
                .boxed(),
        };
        tracing_subscriber::registry()
            .with(filter)
            .with(layer)
            .init();
        LogControl {
            level: Mutex::new(self.log_level),
            filter: handle,
        }
    }
}

/// Reads and changes the log level while the program runs.
pub struct LogControl {
    /// The level that `filter` was last given.
    level: Mutex<Level>,
    filter: reload::Handle<Targets, Registry>,
}

impl LogControl {
    pub fn level(&self) -> Level {
        *self.level.lock()
    }

    pub fn set_level(&self, level: Level) {
        let mut current = self.level.lock();
        if self.filter.reload(targets(level)).is_ok() {
            *current = level;
        }
    }
}

/// The level applies only to Paceline's own crates, because a library's debug lines can quote a token.
fn targets(level: Level) -> Targets {
    Targets::new()
        .with_default(Level::ERROR)
        .with_target("paceline", level)
}
