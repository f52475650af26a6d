-- When a worker token is revoked by itself. Null for a token that lasts.
ALTER TABLE tokens ADD COLUMN expires_at INTEGER;
