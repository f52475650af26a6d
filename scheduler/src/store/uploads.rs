//! Uploads, and the jobs and schedules that keep them. A holder is the serial of such a job or schedule.

use paceline_protocol::{Sha256, Time, UploadId, UserName};

use super::{
    blobs,
    change::{Change, change, row_change},
    error::Result,
    handle::Store,
    row::Row,
    row_statement::Table,
    trash,
    value::args,
};

const UPLOAD_USES: Table = Table {
    name: "upload_uses",
    key: &["holder", "upload_id"],
};

/// One user's right to some content.
#[derive(Clone)]
pub struct Upload {
    pub serial: u64,
    pub upload_id: UploadId,
    pub owner: UserName,
    /// 0 for one that has not arrived whole.
    pub bytes: u64,
    pub sha256: Option<Sha256>,
    /// `None` if the content is in the upload's records.
    pub blob_name: Option<String>,
}

impl Store {
    /// An upload that has arrived whole.
    pub fn upload(&self, id: &UploadId) -> Result<Option<Upload>> {
        let sql = "SELECT * FROM uploads WHERE upload_id = ?1 AND bytes IS NOT NULL";
        self.one(sql, &args![id], read)
    }

    pub fn upload_is_used_by(&self, id: &UploadId, holder: u64) -> Result<bool> {
        let sql = "SELECT 1 FROM upload_uses WHERE holder = ?1 AND upload_id = ?2";
        self.exists(sql, &args![holder, id])
    }

    /// Whether one of the user's jobs or schedules keeps the upload.
    pub fn upload_is_used_for(&self, id: &UploadId, user: &UserName) -> Result<bool> {
        let sql = "SELECT 1 FROM upload_uses WHERE upload_id = ?1
                   AND (EXISTS (SELECT 1 FROM jobs WHERE serial = holder AND owner = ?2)
                        OR EXISTS (SELECT 1 FROM schedules WHERE serial = holder AND owner = ?2)) LIMIT 1";
        self.exists(sql, &args![id, user])
    }

    /// Uploads that began before this time and that nothing keeps.
    pub fn unused_uploads(&self, before: Time, limit: u64) -> Result<Vec<Upload>> {
        let sql = "SELECT * FROM uploads WHERE created_at < ?1 \
                   AND NOT EXISTS (SELECT 1 FROM upload_uses WHERE upload_id = uploads.upload_id) LIMIT ?2";
        self.all(sql, &args![before, limit], read)
    }

    /// The first few uploads after this serial that have a blob.
    pub fn uploads_with_blobs(&self, after: u64, limit: u64) -> Result<Vec<Upload>> {
        let sql = "SELECT * FROM uploads WHERE serial > ?1 AND blob_name IS NOT NULL ORDER BY serial LIMIT ?2";
        self.all(sql, &args![after, limit], read)
    }

    /// The size of all the uploads of each user who has any.
    pub fn stored_bytes(&self) -> Result<Vec<(UserName, u64)>> {
        let sql = "SELECT owner, CAST(sum(bytes) AS BIGINT) AS bytes FROM uploads
                   WHERE bytes IS NOT NULL GROUP BY owner";
        self.all(sql, &[], |row| Ok((row.get("owner")?, row.get("bytes")?)))
    }
}

fn read(row: &Row) -> Result<Upload> {
    Ok(Upload {
        serial: row.get("serial")?,
        upload_id: row.get("upload_id")?,
        owner: row.get("owner")?,
        bytes: row.get::<Option<u64>>("bytes")?.unwrap_or(0),
        sha256: row.get("sha256")?,
        blob_name: row.get("blob_name")?,
    })
}

/// Adds the row that owns an upload's records while they arrive. It expires unless [`put`] replaces it.
pub fn begin(serial: u64, owner: &UserName) -> Change {
    change!(
        "INSERT INTO uploads (serial, upload_id, owner, created_at) VALUES (?1, ?2, ?3, ?4)",
        serial,
        UploadId::random(),
        owner,
        Time::now()
    )
}

/// Stores an upload that has arrived whole. It expires at once unless it is also [renewed](renew) or [kept](keep).
pub fn put(upload: &Upload) -> Change {
    change!(
        "INSERT INTO uploads (serial, upload_id, owner, bytes, sha256, blob_name, created_at, goes_with_jobs)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, 0, 1)
         ON CONFLICT (serial) DO UPDATE SET upload_id = ?2, bytes = ?4, sha256 = ?5, blob_name = ?6,
             created_at = 0, goes_with_jobs = 1",
        upload.serial,
        &upload.upload_id,
        &upload.owner,
        upload.bytes,
        upload.sha256.clone(),
        upload.blob_name.as_deref(),
    )
}

/// Puts a new upload in the place of one with the same id, and keeps it for as long as the old one was to be kept.
pub fn replace(old: &Upload, new: &Upload) -> Vec<Change> {
    let free_id = change!(
        "UPDATE uploads SET upload_id = ?2 WHERE serial = ?1",
        old.serial,
        UploadId::random()
    );
    let copy_life = change!(
        "UPDATE uploads SET (created_at, goes_with_jobs) =
             (SELECT created_at, goes_with_jobs FROM uploads WHERE serial = ?2)
         WHERE serial = ?1",
        new.serial,
        old.serial
    );
    let mut changes = vec![free_id, put(new), copy_life];
    changes.extend(delete(old.serial, old.blob_name.as_deref()));
    changes
}

pub fn set_sha256(id: &UploadId, sha256: &Sha256) -> Change {
    let sql = "UPDATE uploads SET sha256 = ?2 WHERE upload_id = ?1";
    change!(sql, id, sha256.as_str())
}

/// Makes an upload count as new. Once it has been renewed `for_a_day`, no job shortens its life.
pub fn renew(id: &UploadId, for_a_day: bool) -> Change {
    change!(
        "UPDATE uploads SET created_at = ?2, goes_with_jobs = goes_with_jobs * ?3 WHERE upload_id = ?1",
        id,
        Time::now(),
        !for_a_day
    )
}

/// Keeps an upload from expiring until the holder releases it.
pub fn keep(holder: u64, id: &UploadId) -> Change {
    row_change!(InsertIfAbsent, UPLOAD_USES, { holder: holder, upload_id: id })
}

/// Lets those of a holder's uploads that only waited for a job expire as soon as nothing keeps them.
pub fn end_waits(holder: u64) -> Change {
    change!(
        "UPDATE uploads SET created_at = 0 WHERE goes_with_jobs = 1 AND created_at > 0
         AND upload_id IN (SELECT upload_id FROM upload_uses WHERE holder = ?1)",
        holder
    )
}

pub fn release_all(holder: u64) -> Change {
    change!("DELETE FROM upload_uses WHERE holder = ?1", holder)
}

/// Deletes an upload's row, and puts its content in the trash.
pub fn delete(serial: u64, blob_name: Option<&str>) -> [Change; 2] {
    let discard_content = match blob_name {
        Some(name) => blobs::add_to_trash(name),
        None => trash::add(serial),
    };
    let delete_row = change!("DELETE FROM uploads WHERE serial = ?1", serial);
    [delete_row, discard_content]
}
