//! Reads a job's log.

use std::{
    collections::{HashMap, HashSet},
    io::Write,
    mem,
    ops::Range,
};

use paceline_protocol::{ChunkId, LogEntry};
use paceline_workload::{Error, Host, Record, follow_records, records};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{
    record::{LogRecord, STREAM},
    text::TextWriter,
};

/// A reader remembers at least this many chunks, which is far more than can run at once.
const REMEMBERED_CHUNKS: usize = 100_000;

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    /// Each line begins with its item's index.
    #[default]
    Text,
    /// Each line is a `LogEntry`.
    Jsonl,
}

pub struct LogQuery {
    pub follow: bool,
    pub format: LogFormat,
    /// The positions of the records to show. A log that is followed is read whole.
    pub records: Range<u64>,
    /// With `None`, all chunks are shown.
    pub chunks: Option<HashSet<ChunkId>>,
}

/// It blocks.
pub fn write_log(host: &dyn Host, query: &LogQuery, out: &mut dyn Write) -> Result<(), Error> {
    let mut seen = SeenBatches::default();
    let mut text = TextWriter::default();
    let mut write = |record: Record, out: &mut dyn Write| -> Result<(), Error> {
        let record: LogRecord = serde_json::from_slice(&record.data)?;
        let is_wanted = query
            .chunks
            .as_ref()
            .is_none_or(|it| it.contains(&record.chunk_id));
        if !is_wanted || !seen.is_new(&record) {
            return Ok(());
        }
        for printed in record.parts {
            let entry = LogEntry {
                chunk_id: record.chunk_id.clone(),
                worker_name: record.worker_name.clone(),
                printed,
            };
            match query.format {
                LogFormat::Text => text.write(entry, out)?,
                LogFormat::Jsonl => {
                    out.write_all(&serde_json::to_vec(&entry)?)?;
                    out.write_all(b"\n")?;
                }
            }
        }
        Ok(())
    };
    if query.follow {
        return follow_records(host, STREAM, true, out, write);
    }
    for record in records(host, STREAM, query.records.clone()) {
        write(record?, out)?;
    }
    Ok(())
}

/// The last batch of each chunk. A worker that gets no reply sends a batch again, and it is then stored twice.
#[derive(Default)]
struct SeenBatches {
    recent: HashMap<ChunkId, u64>,
    older: HashMap<ChunkId, u64>,
}

impl SeenBatches {
    fn is_new(&mut self, record: &LogRecord) -> bool {
        let Some(number) = record.batch else {
            return true;
        };
        let chunk = &record.chunk_id;
        let last = self.recent.get(chunk).or(self.older.get(chunk));
        if last.is_some_and(|&last| number <= last) {
            return false;
        }
        if self.recent.len() >= REMEMBERED_CHUNKS {
            self.older = mem::take(&mut self.recent);
        }
        self.recent.insert(chunk.clone(), number);
        true
    }
}
