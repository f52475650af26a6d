-- Written for SQLite; src/store/schema.rs puts PostgreSQL's names on the types.
-- Times are microseconds since 1970. Every `serial` comes from one counter, kept in `meta`.

CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);

CREATE TABLE users (
    name TEXT PRIMARY KEY,
    weight REAL NOT NULL,
    max_slots INTEGER,
    max_queued_jobs INTEGER,
    created_at INTEGER NOT NULL,
    -- Counts of the user's ended jobs, so that a start need not count them.
    finished INTEGER NOT NULL DEFAULT 0,
    failed INTEGER NOT NULL DEFAULT 0,
    canceled INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE tokens (
    token_id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    sha256 TEXT NOT NULL,
    built_in INTEGER NOT NULL,
    created_at INTEGER NOT NULL
);

CREATE TABLE workers (
    serial INTEGER PRIMARY KEY,
    worker_id TEXT NOT NULL,
    registration TEXT NOT NULL,
    registered_at INTEGER NOT NULL,
    draining INTEGER NOT NULL
);

-- The large columns are last, so that SQLite reads the others without them.
CREATE TABLE jobs (
    serial INTEGER PRIMARY KEY,
    job_id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    name TEXT,
    task_type TEXT NOT NULL,
    pipeline_id TEXT,
    schedule_id TEXT,
    created_at INTEGER NOT NULL,
    status TEXT NOT NULL,
    total INTEGER,
    frontier INTEGER NOT NULL DEFAULT 0,
    done INTEGER NOT NULL DEFAULT 0,
    failed INTEGER NOT NULL DEFAULT 0,
    chunks INTEGER NOT NULL DEFAULT 0,
    started_at INTEGER,
    counted INTEGER,
    finished_at INTEGER,
    -- The parent whose end ended this job.
    ended_by INTEGER,
    body_sha256 TEXT NOT NULL,
    rules TEXT NOT NULL,
    parents TEXT NOT NULL,
    error TEXT,
    plan TEXT NOT NULL,
    tally TEXT,
    result TEXT
);
CREATE INDEX jobs_by_owner ON jobs (owner, serial);
CREATE INDEX jobs_by_status ON jobs (status, serial);
CREATE INDEX jobs_by_end ON jobs (finished_at, serial);
CREATE INDEX jobs_by_pipeline ON jobs (pipeline_id, serial) WHERE pipeline_id IS NOT NULL;
CREATE INDEX jobs_by_schedule ON jobs (schedule_id, finished_at) WHERE schedule_id IS NOT NULL;

CREATE TABLE edges (parent INTEGER NOT NULL, child INTEGER NOT NULL, PRIMARY KEY (parent, child)) WITHOUT ROWID;

-- Items start..stop that wait to be leased again or, if exhausted, for a retry of the job.
CREATE TABLE spans (
    job INTEGER NOT NULL,
    stop INTEGER NOT NULL,
    start INTEGER NOT NULL,
    failures INTEGER NOT NULL,
    losses INTEGER NOT NULL,
    split INTEGER NOT NULL,
    not_before INTEGER NOT NULL,
    exhausted INTEGER NOT NULL,
    PRIMARY KEY (job, stop)
) WITHOUT ROWID;

CREATE TABLE chunks (
    job INTEGER NOT NULL,
    number INTEGER NOT NULL,
    worker INTEGER NOT NULL,
    slot INTEGER NOT NULL,
    start INTEGER NOT NULL,
    stop INTEGER NOT NULL,
    failures INTEGER NOT NULL,
    losses INTEGER NOT NULL,
    split INTEGER NOT NULL,
    time_limit_seconds REAL NOT NULL,
    started_at INTEGER NOT NULL,
    repeats INTEGER,
    worker_id TEXT NOT NULL,
    worker_name TEXT NOT NULL,
    outcome TEXT NOT NULL DEFAULT 'running',
    done INTEGER NOT NULL DEFAULT 0,
    seconds REAL,
    finished_at INTEGER,
    error TEXT,
    log TEXT,
    PRIMARY KEY (job, number)
) WITHOUT ROWID;
CREATE INDEX running_chunks ON chunks (job, number) WHERE outcome = 'running';

-- The bulk of a job, or the content of an upload.
CREATE TABLE records (
    holder INTEGER NOT NULL,
    stream TEXT NOT NULL,
    stop INTEGER NOT NULL,
    start INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (holder, stream, stop)
);

CREATE TABLE uploads (
    serial INTEGER PRIMARY KEY,
    upload_id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    -- Null until all of it has arrived.
    bytes INTEGER
);

-- The jobs and schedules that keep an upload.
CREATE TABLE upload_uses (
    holder INTEGER NOT NULL,
    upload_id TEXT NOT NULL,
    PRIMARY KEY (holder, upload_id)
) WITHOUT ROWID;
CREATE INDEX uses_by_upload ON upload_uses (upload_id);

CREATE TABLE pipelines (
    serial INTEGER PRIMARY KEY,
    pipeline_id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    name TEXT,
    schedule_id TEXT,
    created_at INTEGER NOT NULL,
    body_sha256 TEXT NOT NULL
);
CREATE INDEX pipelines_by_owner ON pipelines (owner, serial);

CREATE TABLE schedules (
    serial INTEGER PRIMARY KEY,
    schedule_id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    next_run_at INTEGER,
    queued_runs INTEGER NOT NULL,
    last_run_at INTEGER,
    last_error TEXT,
    definition TEXT NOT NULL
);
CREATE INDEX schedules_by_time ON schedules (next_run_at);

CREATE TABLE xcom (
    owner TEXT NOT NULL,
    namespace TEXT NOT NULL,
    name TEXT NOT NULL,
    bytes INTEGER NOT NULL,
    expires_at INTEGER,
    value TEXT NOT NULL,
    PRIMARY KEY (owner, namespace, name)
);
CREATE INDEX xcom_by_expiry ON xcom (expires_at) WHERE expires_at IS NOT NULL;

-- Deleted jobs and uploads whose bulk has yet to be cleared, in small steps.
CREATE TABLE trash (holder INTEGER PRIMARY KEY);
