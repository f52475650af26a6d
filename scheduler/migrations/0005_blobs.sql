-- Uploads whose content is outside the database, caps on them, and jobs that get more items as they run.

-- Null in an upload from an earlier format, until the same content is offered again.
ALTER TABLE uploads ADD COLUMN sha256 TEXT;
-- The blob that holds the content. Null if the content is in `records`.
ALTER TABLE uploads ADD COLUMN blob_name TEXT;
-- 1 if it need not be kept for a day once a job has named it. Its `created_at` is then set to 0.
ALTER TABLE uploads ADD COLUMN goes_with_jobs INTEGER NOT NULL DEFAULT 0;
CREATE INDEX uploads_by_blob ON uploads (blob_name) WHERE blob_name IS NOT NULL;
-- The outputs that workers have sent have a UUID as their id. They go when their job does.
UPDATE uploads SET goes_with_jobs = 1, created_at = 0 WHERE upload_id LIKE '%-%' AND bytes IS NOT NULL;

-- The blobs of deleted uploads. Each is removed, unless another upload has it too.
CREATE TABLE blob_trash (blob_name TEXT PRIMARY KEY);

-- The blobs that are being sent straight to a bucket, so that those which are never finished can be removed.
CREATE TABLE bucket_uploads (
    blob_name TEXT PRIMARY KEY,
    -- The bucket's id for a blob that comes in several parts.
    multipart_id TEXT,
    -- The job that it is sent for, if that exists yet.
    job INTEGER,
    offered_at INTEGER NOT NULL
);

ALTER TABLE users ADD COLUMN max_stored_bytes INTEGER;

-- 1 while more items may be added.
ALTER TABLE jobs ADD COLUMN is_open INTEGER NOT NULL DEFAULT 0;
