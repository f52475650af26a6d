//! Lists of small entries, packed into a job's records.

use std::{io, mem, ops::Range};

use paceline_workload::{Edits, Error, Host, Record, WHOLE_STREAM, records};
use serde::{Serialize, de::DeserializeOwned};

/// A record takes no further entry once it is this large.
const PAGE_BYTES: usize = 64 << 10;
/// How many records go in one commit.
const BATCH_PAGES: usize = 32;

/// The entries of a stream that lie in the range.
pub fn entries<'a, T: DeserializeOwned + 'a>(
    host: &'a dyn Host,
    stream: &'a str,
    range: Range<u64>,
) -> impl Iterator<Item = Result<T, Error>> + 'a {
    records(host, stream, range.clone()).flat_map(move |record| {
        let page = record.and_then(|record| read_page(record, &range));
        page.unwrap_or_else(|error| vec![Err(error.into())])
    })
}

/// The record's entries that lie in the range.
fn read_page<T: DeserializeOwned>(
    record: Record,
    range: &Range<u64>,
) -> io::Result<Vec<Result<T, Error>>> {
    let mut entries = Vec::new();
    let mut rest = &record.data[..];
    for index in record.range {
        let (entry, after) = postcard::take_from_bytes(rest).map_err(io::Error::other)?;
        if range.contains(&index) {
            entries.push(Ok(entry));
        }
        rest = after;
    }
    Ok(entries)
}

/// Packs entries into records, and commits them a few at a time.
pub struct Pages<'a> {
    host: &'a dyn Host,
    stream: &'static str,
    /// The full pages that are not yet committed.
    edits: Edits,
    /// The page being filled.
    page: Vec<u8>,
    /// The positions of the entries in `page`.
    range: Range<u64>,
}

impl<'a> Pages<'a> {
    /// It first clears what an interrupted preparation has left.
    pub fn new(host: &'a dyn Host, stream: &'static str) -> Self {
        let mut edits = Edits::default();
        edits.remove(stream, WHOLE_STREAM);
        Self {
            host,
            stream,
            edits,
            page: Vec::new(),
            range: 0..0,
        }
    }

    pub fn write_all(
        host: &'a dyn Host,
        stream: &'static str,
        entries: &[impl Serialize],
    ) -> io::Result<()> {
        let mut pages = Self::new(host, stream);
        for entry in entries {
            pages.push(entry)?;
        }
        pages.finish()
    }

    pub fn push(&mut self, entry: &impl Serialize) -> io::Result<()> {
        if self.page.len() >= PAGE_BYTES {
            let full = mem::take(&mut self.page);
            self.edits.put(self.stream, self.range.clone(), full);
            self.range.start = self.range.end;
        }
        if self.edits.0.len() >= BATCH_PAGES {
            self.host.write(mem::take(&mut self.edits))?;
        }
        self.page =
            postcard::to_extend(entry, mem::take(&mut self.page)).map_err(io::Error::other)?;
        self.range.end += 1;
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        if !self.range.is_empty() {
            self.edits.put(self.stream, self.range, self.page);
        }
        self.host.write(self.edits)
    }
}
