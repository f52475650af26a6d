//! Logs go to standard error, as text or as JSON.

use std::{
    io::{self, IsTerminal},
    sync::{Arc, Mutex, PoisonError},
};

use paceline_scheduler::LogLevel;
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
    pub log_format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

struct Control {
    level: Mutex<Level>,
    filter: reload::Handle<Targets, Registry>,
}

impl Logging {
    pub fn start(&self) -> Arc<dyn LogLevel> {
        let (filter, handle) = reload::Layer::new(targets(self.log_level));
        // A log that cannot be written, as on a full disk, is no reason to stop.
        let layer = fmt::layer()
            .with_writer(io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        let layer = match self.log_format {
            Format::Text => layer.with_ansi(io::stderr().is_terminal()).boxed(),
            Format::Json => layer
                .json()
                .flatten_event(true)
                .with_span_list(false)
                .boxed(),
        };
        tracing_subscriber::registry()
            .with(filter)
            .with(layer)
            .init();
        Arc::new(Control {
            level: Mutex::new(self.log_level),
            filter: handle,
        })
    }
}

/// Libraries stay quiet at every level, since their debugging can quote a header.
fn targets(level: Level) -> Targets {
    Targets::new()
        .with_default(Level::ERROR)
        .with_target("paceline", level)
}

impl LogLevel for Control {
    fn get(&self) -> Level {
        *self.level.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set(&self, level: Level) {
        if self.filter.reload(targets(level)).is_ok() {
            *self.level.lock().unwrap_or_else(PoisonError::into_inner) = level;
        }
    }
}
