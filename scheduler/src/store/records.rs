//! Bulk: jobs' records, and uploads, whose content is records too.

use std::ops::Range;

use paceline_protocol::{Time, UploadId, UserName};
use paceline_workload::{Edit, Edits, Record};

use super::{Change, Result, Row, Store, args, change};

/// The stream that holds an upload's content, by byte offset.
pub const CONTENT: &str = "content";
/// A read gives at most this many records, and no further one once they hold this much.
const PAGE_RECORDS: u64 = 256;
const PAGE_BYTES: u64 = 1 << 20;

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
        // Both databases know a blob's length without reading it, so the sizes come first.
        let sizes = "SELECT start, stop, length(data) FROM records \
                     WHERE holder = ?1 AND stream = ?2 AND stop > ?3 ORDER BY stop LIMIT ?4";
        let most = PAGE_RECORDS.min(range.end - range.start);
        let (mut last, mut bytes) = (None, 0);
        self.each(
            sizes,
            &args![holder, stream, range.start, most],
            |mut row| {
                if row.take::<u64>()? < range.end && bytes < PAGE_BYTES {
                    last = Some(row.take::<u64>()?);
                    bytes += row.take::<u64>()?;
                }
                Ok(())
            },
        )?;
        let Some(last) = last else {
            return Ok(Vec::new());
        };
        let sql = "SELECT start, stop, data FROM records \
                   WHERE holder = ?1 AND stream = ?2 AND stop > ?3 AND stop <= ?4 ORDER BY stop LIMIT ?5";
        self.all(
            sql,
            &args![holder, stream, range.start, last, most],
            |row| {
                Ok(Record {
                    range: row.take()?..row.take()?,
                    data: row.take()?,
                })
            },
        )
    }

    /// An upload that has arrived whole.
    pub fn upload(&self, id: &UploadId) -> Result<Option<Upload>> {
        let sql =
            "SELECT serial, owner, bytes FROM uploads WHERE upload_id = ?1 AND bytes IS NOT NULL";
        self.one(sql, &args![id], |row| {
            Ok(Upload {
                serial: row.take()?,
                owner: row.take()?,
                bytes: row.take()?,
            })
        })
    }

    pub fn upload_is_used_by(&self, id: &UploadId, holder: u64) -> Result<bool> {
        let sql = "SELECT 1 FROM upload_uses WHERE holder = ?1 AND upload_id = ?2";
        Ok(self.one(sql, &args![holder, id], |_| Ok(()))?.is_some())
    }

    /// Uploads that began before this time and that nothing keeps.
    pub fn unused_uploads(&self, before: Time, limit: u64) -> Result<Vec<u64>> {
        let sql = "SELECT serial FROM uploads WHERE created_at < ?1 \
                   AND NOT EXISTS (SELECT 1 FROM upload_uses WHERE upload_id = uploads.upload_id) LIMIT ?2";
        self.all(sql, &args![before, limit], Row::take)
    }
}

pub fn edit(holder: u64, edits: Edits) -> impl Iterator<Item = Change> {
    edits.0.into_iter().map(move |edit| match edit {
        Edit::Put(stream, Record { range, data }) => change!(
            "INSERT INTO records VALUES (?1, ?2, ?3, ?4, ?5)
             ON CONFLICT (holder, stream, stop) DO UPDATE SET start = excluded.start, data = excluded.data",
            holder, stream, range.end, range.start, data,
        ),
        Edit::Remove(stream, range) => change!(
            "DELETE FROM records WHERE holder = ?1 AND stream = ?2 AND stop > ?3 AND stop <= ?4 AND start >= ?3",
            holder, stream, range.start, range.end,
        ),
    })
}

pub fn begin_upload(serial: u64, id: &UploadId, owner: &UserName) -> Change {
    change!(
        "INSERT INTO uploads VALUES (?1, ?2, ?3, ?4, NULL)",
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

/// Finishes an upload under an id that comes from its content. If that id is taken, the old copy is kept
/// afresh, and the new one is left for the next round of retention.
pub fn finish_upload_as(serial: u64, bytes: u64, id: &UploadId) -> [Change; 3] {
    let is_free = "NOT EXISTS (SELECT 1 FROM uploads WHERE upload_id = ?3)";
    [
        change!(
            format!(
                "UPDATE uploads SET bytes = ?2, upload_id = ?3 WHERE serial = ?1 AND {is_free}"
            ),
            serial,
            bytes,
            id
        ),
        change!(
            "UPDATE uploads SET created_at = ?2 WHERE upload_id = ?1",
            id,
            Time::now()
        ),
        change!(
            "UPDATE uploads SET created_at = 0 WHERE serial = ?1 AND bytes IS NULL",
            serial
        ),
    ]
}

pub fn use_upload(holder: u64, id: &UploadId) -> Change {
    change!(
        "INSERT INTO upload_uses VALUES (?1, ?2) ON CONFLICT DO NOTHING",
        holder,
        id
    )
}

pub fn release_uploads(holder: u64) -> Change {
    change!("DELETE FROM upload_uses WHERE holder = ?1", holder)
}

pub fn delete_upload(serial: u64) -> [Change; 2] {
    [
        change!("DELETE FROM uploads WHERE serial = ?1", serial),
        super::trash::add(serial),
    ]
}
