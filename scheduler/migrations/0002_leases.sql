-- A lease has a state and a weight, and records which rule decided its size.

-- 1 while the chunk is fetched ahead and has not started. Its `slot` then means nothing.
ALTER TABLE chunks ADD COLUMN reserved INTEGER NOT NULL DEFAULT 0;
-- How many of the worker's slots it holds.
ALTER TABLE chunks ADD COLUMN cpus INTEGER NOT NULL DEFAULT 1;
-- Null in chunks from format 1.
ALTER TABLE chunks ADD COLUMN size_rule TEXT;
