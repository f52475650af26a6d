//! Jobs' records, and uploads, whose content is stored as records too.
//!
//! A holder is the serial of the job, upload or schedule that a row belongs to.

use std::ops::Range;

use paceline_protocol::{Time, UploadId, UserName};
use paceline_workload::{Edit, Edits, Record};

use super::{
    change::{Change, change, row_change},
    error::Result,
    handle::Store,
    row::Row,
    row_statement::Table,
    trash,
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
const UPLOAD_USES: Table = Table {
    name: "upload_uses",
    key: &["holder", "upload_id"],
};

pub struct Upload {
    pub serial: u64,
    pub owner: UserName,
    pub bytes: u64,
}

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

    /// An upload that has arrived whole.
    pub fn upload(&self, id: &UploadId) -> Result<Option<Upload>> {
        let sql =
            "SELECT serial, owner, bytes FROM uploads WHERE upload_id = ?1 AND bytes IS NOT NULL";
        self.one(sql, &args![id], |row| {
            Ok(Upload {
                serial: row.get("serial")?,
                owner: row.get("owner")?,
                bytes: row.get("bytes")?,
            })
        })
    }

    pub fn upload_is_used_by(&self, id: &UploadId, holder: u64) -> Result<bool> {
        let sql = "SELECT 1 FROM upload_uses WHERE holder = ?1 AND upload_id = ?2";
        self.exists(sql, &args![holder, id])
    }

    /// Uploads that began before this time and that nothing keeps.
    pub fn unused_uploads(&self, before: Time, limit: u64) -> Result<Vec<u64>> {
        let sql = "SELECT serial FROM uploads WHERE created_at < ?1 \
                   AND NOT EXISTS (SELECT 1 FROM upload_uses WHERE upload_id = uploads.upload_id) LIMIT ?2";
        self.all(sql, &args![before, limit], |row| row.get("serial"))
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
    })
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

pub fn begin_upload(serial: u64, id: &UploadId, owner: &UserName) -> Change {
    change!(
        "INSERT INTO uploads (serial, upload_id, owner, created_at) VALUES (?1, ?2, ?3, ?4)",
        serial,
        id,
        owner,
        Time::now()
    )
}

pub fn finish_upload(serial: u64, bytes: u64) -> Change {
    change!(
        "UPDATE uploads SET bytes = ?2 WHERE serial = ?1",
        serial,
        bytes
    )
}

/// Finishes an upload under an id that comes from its content. If that id is taken, the old copy counts as
/// new again, and the new copy is left for the next round of retention.
pub fn finish_upload_as(serial: u64, bytes: u64, id: &UploadId) -> [Change; 3] {
    let finish_if_id_is_free = change!(
        "UPDATE uploads SET bytes = ?2, upload_id = ?3
         WHERE serial = ?1 AND NOT EXISTS (SELECT 1 FROM uploads WHERE upload_id = ?3)",
        serial,
        bytes,
        id
    );
    let renew = change!(
        "UPDATE uploads SET created_at = ?2 WHERE upload_id = ?1",
        id,
        Time::now()
    );
    let expire_if_unfinished = change!(
        "UPDATE uploads SET created_at = 0 WHERE serial = ?1 AND bytes IS NULL",
        serial
    );
    [finish_if_id_is_free, renew, expire_if_unfinished]
}

/// Keeps an upload from expiring until the holder releases it.
pub fn use_upload(holder: u64, id: &UploadId) -> Change {
    row_change!(InsertIfAbsent, UPLOAD_USES, { holder: holder, upload_id: id })
}

pub fn release_uploads(holder: u64) -> Change {
    change!("DELETE FROM upload_uses WHERE holder = ?1", holder)
}

pub fn delete_upload(serial: u64) -> [Change; 2] {
    [
        change!("DELETE FROM uploads WHERE serial = ?1", serial),
        trash::add(serial),
    ]
}
