//! Connections to the server, and the lock that makes a scheduler the leader.
//!
//! The leader is whoever holds an advisory lock, and it commits only over the session that holds it. So
//! every commit is fenced: to lose the lock is to lose the one connection that writes.

use std::sync::{Arc, Weak};

use parking_lot::{Mutex, MutexGuard};

use super::{
    connect::{Connected, Connector},
    libpq::{Environment, Host, Target},
    session::Session,
    writer::PostgresWriter,
};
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
    connector: Connector,
    /// The server that the writer is on, for as long as there is a writer. Reads go to that server alone, so
    /// that they see its commits even if another server in the list takes writes too.
    writer_host: Mutex<Weak<Host>>,
    /// The pool of sessions that read. Each is opened when it is first needed.
    readers: [Mutex<Option<PooledSession>>; READERS],
}

struct PooledSession {
    session: Session,
    /// [`Postgres::writer_host`] as it was when the session was opened. A new writer may be on a new server,
    /// even at the same address, so it gets new readers.
    writer_host: Weak<Host>,
}

impl Postgres {
    pub fn new(url: &str) -> Result<Self> {
        let target = Target::parse(url, Environment::of_this_process())
            .map_err(|cause| Error::Unusable(format!("the database's URL: {cause}")))?;
        Ok(Self {
            connector: Connector::new(target),
            writer_host: Mutex::default(),
            readers: Default::default(),
        })
    }

    /// Gives the pooled session if it is still of use, and else a new one.
    fn renew_reader(&self, pooled: Option<PooledSession>) -> Result<PooledSession> {
        let host = self.writer_host.lock().upgrade();
        let writer_host = host.as_ref().map(Arc::downgrade).unwrap_or_default();
        if let Some(pooled) = pooled
            && pooled.writer_host.ptr_eq(&writer_host)
            && !pooled.session.client.is_closed()
        {
            return Ok(pooled);
        }
        let session = match host {
            Some(host) => self.connector.connect_to(&host)?,
            None => self.connector.find_writable()?.session,
        };
        Ok(PooledSession {
            session,
            writer_host,
        })
    }

    /// Takes a free place in the pool, or waits for a random one.
    fn lock_reader(&self) -> MutexGuard<'_, Option<PooledSession>> {
        let free = self.readers.iter().find_map(Mutex::try_lock);
        free.unwrap_or_else(|| self.readers[rand::random_range(0..READERS)].lock())
    }
}

impl Reader for Postgres {
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        let mut reader = self.lock_reader();
        // The session goes back into the pool only if its query succeeds.
        let mut pooled = self.renew_reader(reader.take())?;
        pooled.session.query(sql, args, each)?;
        *reader = Some(pooled);
        Ok(())
    }
}

impl Database for Postgres {
    fn lead(&self) -> Result<Option<Box<dyn Writer>>> {
        let Connected { mut session, host } = self.connector.find_writable()?;
        check_encoding(&mut session)?;
        let mut has_lock = false;
        session.query(TAKE_LOCK, &[], &mut |row| {
            has_lock = row.get("taken")?;
            Ok(())
        })?;
        if !has_lock {
            session.run(END_SILENT_LEADER)?;
            return Ok(None);
        }
        let host = Arc::new(host);
        *self.writer_host.lock() = Arc::downgrade(&host);
        Ok(Some(Box::new(PostgresWriter::new(session, host)?)))
    }

    fn snapshot(&self) -> Result<Box<dyn Reader>> {
        let session = self.connector.find_writable()?.session;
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

/// Refuses a database that could not store every text, because one such text would fail every commit.
///
/// `SQL_ASCII` stores any bytes unchecked, so an installation that is in such a database already may stay.
fn check_encoding(session: &mut Session) -> Result<()> {
    let encoding = session.setting("server_encoding")?;
    if encoding == "UTF8" {
        return Ok(());
    }
    let mut has_data = false;
    session.query(DIALECT.list_tables, &[], &mut |row| {
        has_data |= row.get::<String>("name")? == "meta";
        Ok(())
    })?;
    if has_data && encoding == "SQL_ASCII" {
        return Ok(());
    }
    let mut message = format!(
        "the database's encoding is {encoding}, and Paceline needs UTF8; make one with \
         `createdb --encoding UTF8 --template template0 --locale C NAME`"
    );
    if has_data {
        message += ", and move the data there with `paceline backup --database OLD_URL DIR` and \
                    `paceline migrate --data-dir DIR --to NEW_URL`";
    }
    Err(Error::Unusable(message))
}
