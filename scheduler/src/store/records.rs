//! The records of jobs, and of those uploads whose content is in the database.
//!
//! A holder is the serial of the job or upload that a record belongs to.

use std::ops::Range;

use paceline_workload::{Edit, Edits, Record};

use super::{
    change::{Change, change, row_change},
    error::Result,
    handle::Store,
    row::Row,
    row_statement::Table,
    uploads,
    value::args,
};

/// The stream that holds an upload's content, by byte offset.
pub const CONTENT: &str = "content";
/// A read gives at most this many records, and no further one once they hold this much.
const PAGE_RECORDS: u64 = 256;
const PAGE_BYTES: u64 = 1 << 20;

const RECORDS: Table = Table {
    name: "records",
    key: &["holder", "stream", "stop"],
};

impl Store {
    /// The first few records that overlap `range`, in order.
    pub fn records(&self, holder: u64, stream: &str, range: Range<u64>) -> Result<Vec<Record>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let limit = PAGE_RECORDS.min(range.end - range.start);
        let Some(page_end) = self.page_end(holder, stream, &range, limit)? else {
            return Ok(Vec::new());
        };
        let sql = "SELECT start, stop, data FROM records
                   WHERE holder = ?1 AND stream = ?2 AND stop > ?3 AND stop <= ?4 ORDER BY stop LIMIT ?5";
        let args = args![holder, stream, range.start, page_end, limit];
        self.all(sql, &args, read_record)
    }

    /// Where the last record of a page ends, if the page has any. This reads no record's data, because both
    /// databases know a blob's length without it.
    fn page_end(
        &self,
        holder: u64,
        stream: &str,
        range: &Range<u64>,
        limit: u64,
    ) -> Result<Option<u64>> {
        let sql = "SELECT start, stop, length(data) AS bytes FROM records
                   WHERE holder = ?1 AND stream = ?2 AND stop > ?3 ORDER BY stop LIMIT ?4";
        let mut end = None;
        let mut bytes = 0;
        self.each(sql, &args![holder, stream, range.start, limit], |row| {
            let start: u64 = row.get("start")?;
            if start < range.end && bytes < PAGE_BYTES {
                end = Some(row.get("stop")?);
                bytes += row.get::<u64>("bytes")?;
            }
            Ok(())
        })?;
        Ok(end)
    }
}

fn read_record(row: &Row) -> Result<Record> {
    let start = row.get("start")?;
    let end = row.get("stop")?;
    Ok(Record {
        range: start..end,
        data: row.get("data")?,
    })
}

pub fn edit(holder: u64, edits: Edits) -> impl Iterator<Item = Change> {
    edits.0.into_iter().map(move |edit| match edit {
        Edit::Put(stream, record) => put(holder, stream, record),
        Edit::Remove(stream, range) => delete_within(holder, stream, range),
        Edit::Keep(upload) => uploads::keep(holder, &upload),
    })
}

/// Stores a part of an upload's content.
pub fn put_content(upload: u64, offset: u64, data: Vec<u8>) -> Change {
    let range = offset..offset + data.len() as u64;
    put(upload, CONTENT, Record { range, data })
}

fn put(holder: u64, stream: &str, record: Record) -> Change {
    row_change!(Upsert, RECORDS, {
        holder: holder,
        stream: stream,
        stop: record.range.end,
        start: record.range.start,
        data: record.data,
    })
}

/// Deletes the record that ends at `end`.
pub(super) fn delete(holder: u64, stream: String, end: u64) -> Change {
    row_change!(Delete, RECORDS, { holder: holder, stream: stream, stop: end })
}

/// Deletes the records that lie wholly within the range.
fn delete_within(holder: u64, stream: &str, range: Range<u64>) -> Change {
    change!(
        "DELETE FROM records WHERE holder = ?1 AND stream = ?2 AND stop > ?3 AND stop <= ?4 AND start >= ?3",
        holder,
        stream,
        range.start,
        range.end,
    )
}
