//! What the database knows of blobs: which are in use, which are on their way, and which are to be removed.

use paceline_engine::JobKey;
use paceline_protocol::Time;

use super::{
    change::{Change, change, row_change},
    error::Result,
    handle::Store,
    row::Row,
    row_statement::Table,
    value::args,
};

/// The name of the `meta` row that says where the blobs are, unless that is the default place.
pub const LOCATION: &str = "blob_store";
/// The name of the `meta` row that gives a backup a subfolder of its own in any blob store.
pub const SUBFOLDER: &str = "blob_subfolder";

const TRASH: Table = Table {
    name: "blob_trash",
    key: &["blob_name"],
};
const BUCKET_UPLOADS: Table = Table {
    name: "bucket_uploads",
    key: &["blob_name"],
};

/// A blob that a client or a worker has been given presigned URLs for.
pub struct BucketUpload {
    pub blob_name: String,
    pub multipart_id: Option<String>,
}

impl Store {
    pub fn is_blob_used(&self, name: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM uploads WHERE blob_name = ?1 LIMIT 1";
        self.exists(sql, &args![name])
    }

    /// The first few names that come after this one.
    pub fn blobs_in_trash(&self, after: &str, limit: u64) -> Result<Vec<String>> {
        let sql =
            "SELECT blob_name FROM blob_trash WHERE blob_name > ?1 ORDER BY blob_name LIMIT ?2";
        self.all(sql, &args![after, limit], |row| row.get("blob_name"))
    }

    pub fn bucket_upload(&self, name: &str) -> Result<Option<BucketUpload>> {
        let sql = "SELECT * FROM bucket_uploads WHERE blob_name = ?1";
        self.one(sql, &args![name], read_bucket_upload)
    }

    /// Those that were last offered before this time, or whose job has been deleted.
    pub fn abandoned_bucket_uploads(&self, before: Time, limit: u64) -> Result<Vec<BucketUpload>> {
        let sql = "SELECT * FROM bucket_uploads WHERE offered_at < ?1
                   OR (job IS NOT NULL AND NOT EXISTS (SELECT 1 FROM jobs WHERE serial = job)) LIMIT ?2";
        self.all(sql, &args![before, limit], read_bucket_upload)
    }
}

fn read_bucket_upload(row: &Row) -> Result<BucketUpload> {
    Ok(BucketUpload {
        blob_name: row.get("blob_name")?,
        multipart_id: row.get("multipart_id")?,
    })
}

pub fn add_to_trash(name: &str) -> Change {
    row_change!(InsertIfAbsent, TRASH, { blob_name: name })
}

pub fn remove_from_trash(name: &str) -> Change {
    row_change!(Delete, TRASH, { blob_name: name })
}

/// Takes a blob out of the trash, unless its last use has ended by the time of the commit.
pub fn remove_from_trash_if_used(name: &str) -> Change {
    change!(
        "DELETE FROM blob_trash WHERE blob_name = ?1
         AND (EXISTS (SELECT 1 FROM uploads WHERE blob_name = ?1)
              OR EXISTS (SELECT 1 FROM bucket_uploads WHERE blob_name = ?1))",
        name
    )
}

pub fn put_bucket_upload(upload: &BucketUpload, job: Option<JobKey>) -> Change {
    row_change!(Upsert, BUCKET_UPLOADS, {
        blob_name: upload.blob_name.as_str(),
        multipart_id: upload.multipart_id.as_deref(),
        job: job,
        offered_at: Time::now(),
    })
}

pub fn delete_bucket_upload(name: &str) -> Change {
    row_change!(Delete, BUCKET_UPLOADS, { blob_name: name })
}

/// For a copy of the database, whose blobs are elsewhere.
pub fn forget_trash_and_bucket_uploads() -> [Change; 2] {
    [
        change!("DELETE FROM blob_trash"),
        change!("DELETE FROM bucket_uploads"),
    ]
}

/// Says that an upload's content is now in its records.
pub fn detach(upload: u64) -> Change {
    let sql = "UPDATE uploads SET blob_name = NULL WHERE serial = ?1";
    change!(sql, upload)
}
