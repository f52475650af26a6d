//! Logs go to standard error, as text or as JSON. Either way, an event is one line with no control characters.

use std::io::{self, IsTerminal, Write};

use parking_lot::Mutex;
use tracing::Level;
use tracing_subscriber::{
    Layer, Registry,
    field::RecordFields,
    filter::Targets,
    fmt::{
        self, FormatFields,
        format::{DefaultFields, Writer},
    },
    layer::SubscriberExt,
    reload,
    util::SubscriberInitExt,
};

use crate::printable;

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
    /// The flags that give these settings, where they are not the defaults.
    pub fn to_arguments(&self) -> Vec<String> {
        let mut flags = Vec::new();
        if self.log_level != Level::INFO {
            flags.push(format!("--log-level={}", self.log_level));
        }
        if matches!(self.log_format, LogFormat::Json) {
            flags.push("--log-format=json".into());
        }
        flags
    }

    /// Installs the process's logger. Call it only once.
    pub fn start(&self) -> LogControl {
        let (filter, handle) = reload::Layer::new(targets(self.log_level));
        // A log that cannot be written, as on a full disk, is no reason to stop.
        let layer = fmt::layer().with_target(false).log_internal_errors(false);
        let layer = match self.log_format {
            LogFormat::Text => layer
                .with_writer(io::stderr)
                .fmt_fields(PrintableFields)
                .with_ansi(io::stderr().is_terminal())
                .boxed(),
            LogFormat::Json => layer
                .with_writer(|| PrintableJson)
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

/// Escapes an event's message and fields, and those of its spans.
struct PrintableFields;

impl<'writer> FormatFields<'writer> for PrintableFields {
    fn format_fields<R: RecordFields>(
        &self,
        mut out: Writer<'writer>,
        fields: R,
    ) -> std::fmt::Result {
        let mut text = String::new();
        DefaultFields::new().format_fields(Writer::new(&mut text), fields)?;
        out.write_str(&printable::line(text))
    }
}

/// Standard error, for a logger that writes each event's JSON in one piece.
struct PrintableJson;

impl Write for PrintableJson {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = printable::json(&String::from_utf8_lossy(event));
        io::stderr().write_all(text.as_bytes())?;
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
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
