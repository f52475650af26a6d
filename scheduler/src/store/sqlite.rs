//! The embedded database: one writer and a few readers on a write-ahead log.

use std::{
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    time::Duration,
};

use parking_lot::{Mutex, MutexGuard};
use rusqlite::{
    Connection, ErrorCode, ToSql, TransactionBehavior, params_from_iter,
    types::{Assign, ValueRef},
};

use super::{Change, Database, EachRow, Error, Reader, Result, Row, Sql, Writer, schema::Dialect};

const READERS: usize = 8;
const CACHED_STATEMENTS: usize = 128;
/// `synchronous = FULL` syncs the log at every commit. Freed pages go back to the disk only on request.
const WRITER_SET_UP: &str = "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; \
    PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA cache_size = -6144; \
    PRAGMA wal_autocheckpoint = 4096; PRAGMA journal_size_limit = 67108864;";

pub struct Sqlite {
    path: PathBuf,
    /// Each is opened when it is first needed.
    readers: [Mutex<Option<Connection>>; READERS],
}

struct Session {
    path: PathBuf,
    connection: Mutex<Connection>,
}

impl Sqlite {
    pub fn new(path: &Path) -> Self {
        Self {
            path: path.into(),
            readers: Default::default(),
        }
    }

    fn connect(&self, set_up: &str) -> Result<Connection> {
        // SQLite gives its other files this one's mode. Closing any descriptor of a file drops the
        // process's locks on it, so one that exists is not opened here.
        let _ = std::fs::OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&self.path);
        let open = || {
            let connection = Connection::open(&self.path)?;
            connection.busy_timeout(Duration::from_secs(10))?;
            connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
            connection.execute_batch(set_up)?;
            Ok(connection)
        };
        open().map_err(|error| explain(&self.path, error))
    }

    fn session(&self, set_up: &str) -> Result<Box<Session>> {
        Ok(Box::new(Session {
            path: self.path.clone(),
            connection: Mutex::new(self.connect(set_up)?),
        }))
    }

    fn free_reader(&self) -> MutexGuard<'_, Option<Connection>> {
        let free = self.readers.iter().find_map(Mutex::try_lock);
        free.unwrap_or_else(|| self.readers[rand::random_range(0..READERS)].lock())
    }
}

impl Reader for Sqlite {
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        let mut reader = self.free_reader();
        let connection = match &mut *reader {
            Some(connection) => connection,
            empty => empty.insert(self.connect("PRAGMA query_only = ON")?),
        };
        query(connection, sql, args, each).map_err(|error| explain(&self.path, error))?
    }
}

impl Database for Sqlite {
    /// The lock on the data folder keeps other schedulers out.
    fn lead(&self) -> Result<Option<Box<dyn Writer>>> {
        Ok(Some(self.session(WRITER_SET_UP)?))
    }

    fn snapshot(&self) -> Result<Box<dyn Reader>> {
        Ok(self.session("BEGIN; SELECT count(*) FROM meta")?)
    }

    fn dialect(&self) -> &'static Dialect {
        &Dialect {
            finds_meta: "SELECT 1 FROM sqlite_schema WHERE name = 'meta'",
            words: &[],
        }
    }
}

impl Reader for Session {
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        query(&self.connection.lock(), sql, args, each)
            .map_err(|error| explain(&self.path, error))?
    }
}

impl Session {
    fn transact(&mut self, work: impl FnOnce(&Connection) -> rusqlite::Result<()>) -> Result<()> {
        let connection = self.connection.get_mut();
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate);
        let committed = transaction
            .and_then(|transaction| work(&transaction).and_then(|()| transaction.commit()));
        committed.map_err(|error| explain(&self.path, error))
    }
}

impl Writer for Session {
    fn commit(&mut self, changes: &[Change]) -> Result<()> {
        if changes.is_empty() {
            // An idle moment: give a few free pages back.
            return self.transact(|connection| {
                let mut statement = connection.prepare_cached("PRAGMA incremental_vacuum(2048)")?;
                statement.query_map([], |_| Ok(()))?.collect()
            });
        }
        self.transact(|connection| {
            changes.iter().try_for_each(|change| {
                connection
                    .prepare_cached(&change.sql)?
                    .execute(params_from_iter(&change.args))
                    .map(drop)
            })
        })
    }

    fn run_script(&mut self, script: &str) -> Result<()> {
        self.transact(|connection| connection.execute_batch(script))
    }
}

fn query(
    connection: &Connection,
    sql: &str,
    args: &[Sql],
    each: &mut EachRow<'_>,
) -> rusqlite::Result<Result<()>> {
    let mut statement = connection.prepare_cached(sql)?;
    let columns = statement.column_count();
    let mut rows = statement.query(params_from_iter(args))?;
    while let Some(row) = rows.next()? {
        let values = (0..columns).map(|index| {
            Ok(match row.get_ref(index)? {
                ValueRef::Null => Sql::Null,
                ValueRef::Integer(number) => Sql::Int(number),
                ValueRef::Real(number) => Sql::Real(number),
                ValueRef::Text(text) => Sql::Text(String::from_utf8_lossy(text).into()),
                ValueRef::Blob(bytes) => Sql::Blob(bytes.into()),
            })
        });
        if let Err(error) = each(Row(values
            .collect::<rusqlite::Result<Vec<_>>>()?
            .into_iter()))
        {
            return Ok(Err(error));
        }
    }
    Ok(Ok(()))
}

impl ToSql for Sql {
    fn to_sql(&self, place: Assign<'_>) -> rusqlite::Result<()> {
        match self {
            Self::Null => place.assign_null(),
            Self::Int(number) => number.to_sql(place),
            Self::Real(number) => number.to_sql(place),
            Self::Text(text) => text.to_sql(place),
            Self::Blob(bytes) => bytes.to_sql(place),
        }
    }
}

fn explain(path: &Path, error: rusqlite::Error) -> Error {
    let path = path.display();
    match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => Error::Failed(format!(
            "the disk that holds {path} is full; free some space"
        )),
        Some(ErrorCode::SystemIoFailure) => Error::Failed(format!(
            "cannot write {path} ({error}); is its disk full, or a quota reached?"
        )),
        Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => Error::Unusable(format!(
            "{path} is damaged ({error}); restore it from a backup"
        )),
        _ => Error::Failed(format!("{path}: {error}")),
    }
}
