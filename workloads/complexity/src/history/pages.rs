//! Lists of small entries, packed into a job's records.

use std::{io, ops::Range};

use paceline_workload::{Edits, Error, Host, WHOLE_STREAM, records};
use serde::{Serialize, de::DeserializeOwned};

const PAGE_BYTES: usize = 64 << 10;
const BATCH_PAGES: usize = 32;

/// The entries of a stream that lie in the range.
pub fn entries<'a, T: DeserializeOwned + 'a>(
    host: &'a dyn Host,
    stream: &'a str,
    range: Range<u64>,
) -> impl Iterator<Item = Result<T, Error>> + 'a {
    records(host, stream, range.clone()).flat_map(move |record| {
        let page = record.and_then(|record| {
            let (mut rest, mut entries) = (&record.data[..], Vec::new());
            for index in record.range {
                let (entry, after) = postcard::take_from_bytes(rest).map_err(io::Error::other)?;
                entries.extend(range.contains(&index).then_some(Ok(entry)));
                rest = after;
            }
            Ok(entries)
        });
        page.unwrap_or_else(|error| vec![Err(error.into())])
    })
}

/// Packs entries into records, and commits them a few at a time.
pub struct Pages<'a> {
    host: &'a dyn Host,
    stream: &'static str,
    edits: Edits,
    page: Vec<u8>,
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
        entries.iter().try_for_each(|entry| pages.push(entry))?;
        pages.finish()
    }

    pub fn push(&mut self, entry: &impl Serialize) -> io::Result<()> {
        if self.page.len() >= PAGE_BYTES {
            self.edits.put(
                self.stream,
                self.range.clone(),
                std::mem::take(&mut self.page),
            );
            self.range.start = self.range.end;
        }
        if self.edits.0.len() >= BATCH_PAGES {
            self.host.write(std::mem::take(&mut self.edits))?;
        }
        self.page =
            postcard::to_extend(entry, std::mem::take(&mut self.page)).map_err(io::Error::other)?;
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
