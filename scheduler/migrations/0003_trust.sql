-- Ids that stay unique after a restore, blame, bound worker tokens, and alerts that survive a restart.

-- The random number of the term that made the lease, which is part of the chunk's id. 0 before format 3.
ALTER TABLE chunks ADD COLUMN term INTEGER NOT NULL DEFAULT 0;

-- Runs that failed or were lost, and are not held against their items.
ALTER TABLE chunks ADD COLUMN excused INTEGER NOT NULL DEFAULT 0;
ALTER TABLE spans ADD COLUMN excused INTEGER NOT NULL DEFAULT 0;

-- A JSON list of the users whom a worker token is bound to. Null for a token that is not bound.
ALTER TABLE tokens ADD COLUMN users TEXT;
-- The token that the worker registered with. Null before format 3.
ALTER TABLE workers ADD COLUMN token_id TEXT;

CREATE TABLE alerts (
    alert_id INTEGER PRIMARY KEY,
    -- Null for an alert about the fleet.
    owner TEXT,
    -- 1 until the webhook has taken it, or has been given up on.
    unsent INTEGER NOT NULL,
    alert TEXT NOT NULL
);

-- The jobs that a schedule's runs depend on, which retention keeps.
CREATE TABLE schedule_parents (
    job_id TEXT NOT NULL,
    schedule INTEGER NOT NULL,
    PRIMARY KEY (job_id, schedule)
) WITHOUT ROWID;
CREATE INDEX parents_by_schedule ON schedule_parents (schedule);
