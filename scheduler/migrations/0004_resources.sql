-- What a lease holds beside its cores, and the time that a retried job did not run.

-- The index of the alternative of the job's `resources` that the chunk runs with.
ALTER TABLE chunks ADD COLUMN alternative INTEGER NOT NULL DEFAULT 0;
-- In bytes.
ALTER TABLE chunks ADD COLUMN memory INTEGER NOT NULL DEFAULT 0;
-- In thousandths of a GPU.
ALTER TABLE chunks ADD COLUMN gpus INTEGER NOT NULL DEFAULT 0;
-- One bit for each of the worker's GPUs that the chunk uses, the first one lowest.
ALTER TABLE chunks ADD COLUMN devices INTEGER NOT NULL DEFAULT 0;

-- The microseconds between each end of the job and the retry that followed it.
ALTER TABLE jobs ADD COLUMN stopped_for INTEGER NOT NULL DEFAULT 0;
