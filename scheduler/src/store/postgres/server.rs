//! Connections to the server, and the lock that makes a scheduler the leader.
//!
//! The leader is whoever holds an advisory lock, and it commits only over the session that holds it. So
//! every commit is fenced: to lose the lock is to lose the one connection that writes.

use parking_lot::{Mutex, MutexGuard};
use tokio::runtime::Handle;

use super::{session::Session, url::Target, writer::PostgresWriter};
use crate::store::{
    database::{Database, Dialect, EachRow, Reader, Writer},
    error::{Error, Result},
    value::Sql,
};

const READERS: usize = 8;

/// The lock's key is "pace" in ASCII and the schema's number, so installations may share a database.
const TAKE_LOCK: &str = "
    SELECT pg_try_advisory_lock(1885430629, current_schema()::regnamespace::oid::int)::int::bigint AS taken";
/// A leader commits every second. One that has been silent for six is frozen or cut off, and loses its session.
const END_SILENT_LEADER: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND datname = current_database()
      AND classid = 1885430629 AND objid = current_schema()::regnamespace::oid
      AND (state <> 'active' OR wait_event = 'ClientRead') AND state_change < now() - interval '6 seconds'";
/// The first query of a transaction fixes the moment that it sees.
const BEGIN_SNAPSHOT: &str =
    "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT count(*) FROM meta";

const DIALECT: Dialect = Dialect {
    list_tables: "SELECT tablename::text AS name FROM pg_tables WHERE schemaname = current_schema()",
    replacements: &[
        (" INTEGER", " BIGINT"),
        (" REAL", " DOUBLE PRECISION"),
        (" BLOB", " BYTEA"),
        (" TEXT", " TEXT COLLATE \"C\""),
        (" WITHOUT ROWID", ""),
    ],
};

pub struct Postgres {
    target: Target,
    runtime: Handle,
    /// The pool of sessions that read. Each is opened when it is first needed.
    readers: [Mutex<Option<Session>>; READERS],
}

impl Postgres {
    pub fn new(url: &str) -> Result<Self> {
        let target =
            Target::parse(url).map_err(|cause| Error::Unusable(format!("--database: {cause}")))?;
        Ok(Self {
            target,
            runtime: Handle::current(),
            readers: Default::default(),
        })
    }

    fn connect(&self) -> Result<Session> {
        Session::connect(&self.target, &self.runtime)
    }

    /// Takes a free place in the pool, or waits for a random one.
    fn lock_reader(&self) -> MutexGuard<'_, Option<Session>> {
        let free = self.readers.iter().find_map(Mutex::try_lock);
        free.unwrap_or_else(|| self.readers[rand::random_range(0..READERS)].lock())
    }
}

impl Reader for Postgres {
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        let mut reader = self.lock_reader();
        // The session goes back into the pool only if its query succeeds.
        let mut session = match reader.take() {
            Some(session) if !session.client.is_closed() => session,
            _ => self.connect()?,
        };
        session.query(sql, args, each)?;
        *reader = Some(session);
        Ok(())
    }
}

impl Database for Postgres {
    fn lead(&self) -> Result<Option<Box<dyn Writer>>> {
        let mut session = self.connect()?;
        let mut has_lock = false;
        session.query(TAKE_LOCK, &[], &mut |row| {
            has_lock = row.get("taken")?;
            Ok(())
        })?;
        if !has_lock {
            session.run(END_SILENT_LEADER)?;
            return Ok(None);
        }
        Ok(Some(Box::new(PostgresWriter::new(session)?)))
    }

    fn snapshot(&self) -> Result<Box<dyn Reader>> {
        let session = self.connect()?;
        session.run(BEGIN_SNAPSHOT)?;
        Ok(Box::new(Mutex::new(session)))
    }

    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }
}

impl Reader for Mutex<Session> {
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        self.lock().query(sql, args, each)
    }
}
