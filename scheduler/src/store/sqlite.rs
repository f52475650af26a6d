//! The embedded database, SQLite: one writer and a few readers on a write-ahead log.

use std::{
    fs::OpenOptions,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use parking_lot::{Mutex, MutexGuard};
use rusqlite::{
    Connection, ErrorCode, ToSql, TransactionBehavior,
    config::DbConfig,
    params_from_iter,
    types::{Assign, ValueRef},
};

use super::{
    change::Change,
    database::{Database, Dialect, EachRow, Reader, Writer},
    error::{Error, Result},
    grouping,
    row::Row,
    value::Sql,
};

const READERS: usize = 8;
const CACHED_STATEMENTS: usize = 128;
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// Syncs the log at every commit.
const DURABLE: &str = "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;";
const NOT_DURABLE: &str = "PRAGMA synchronous = OFF;";
/// Freed pages go back to the disk only on request.
const WRITER_SET_UP: &str = "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; \
    PRAGMA cache_size = -6144; \
    PRAGMA wal_autocheckpoint = 4096; PRAGMA journal_size_limit = 67108864;";
const READER_SET_UP: &str = "PRAGMA query_only = ON";
/// The first query of a transaction fixes the moment that it sees.
const SNAPSHOT_SET_UP: &str = "BEGIN; SELECT count(*) FROM meta";
/// Moves the log's pages into the database's file. It gives whether a reader blocked it (`busy`), how many
/// pages the log has (`log`), and how many were moved (`checkpointed`).
const EMPTY_LOG: &str = "PRAGMA wal_checkpoint(TRUNCATE)";

/// Free pages go back to the disk this many at a time, so that moving them needs little room in the log.
const RELEASE_PAGES: &str = "PRAGMA incremental_vacuum(256)";
/// How often the writer looks for free pages.
const RELEASE_EVERY: Duration = Duration::from_secs(1);
/// How long it may then spend on them if it is idle. A busy writer takes one step.
const RELEASE_TIME: Duration = Duration::from_millis(150);
/// A busy writer leaves this many free pages for its next commits to use.
const SPARE_PAGES: i64 = 4096;

const DIALECT: Dialect = Dialect {
    list_tables: "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*'",
    replacements: &[],
};

pub struct Sqlite {
    path: PathBuf,
    /// Whether the file is deleted after use.
    is_temporary: bool,
    /// The pool of sessions that read. Each is opened when it is first needed.
    readers: [Mutex<Option<Session>>; READERS],
    /// Once this is set, no reader is opened, because that would bring the log's files back.
    is_closed: AtomicBool,
}

impl Sqlite {
    pub fn new(path: &Path) -> Self {
        Self {
            path: path.into(),
            is_temporary: false,
            readers: Default::default(),
            is_closed: AtomicBool::new(false),
        }
    }

    pub fn temporary(path: &Path) -> Self {
        Self {
            is_temporary: true,
            ..Self::new(path)
        }
    }

    /// Takes a free place in the pool, or waits for a random one.
    fn lock_reader(&self) -> MutexGuard<'_, Option<Session>> {
        let free = self.readers.iter().find_map(Mutex::try_lock);
        free.unwrap_or_else(|| self.readers[rand::random_range(0..READERS)].lock())
    }
}

impl Reader for Sqlite {
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        let mut reader = self.lock_reader();
        if self.is_closed.load(Ordering::SeqCst) {
            return Err(Error::Failed("the scheduler is stopping".into()));
        }
        let session = match &mut *reader {
            Some(session) => session,
            empty => empty.insert(Session::open(&self.path, READER_SET_UP)?),
        };
        session.query(sql, args, each)
    }
}

impl Database for Sqlite {
    /// This always succeeds, because the lock on the data folder keeps other schedulers out.
    fn lead(&self) -> Result<Option<Box<dyn Writer>>> {
        let durability = if self.is_temporary {
            NOT_DURABLE
        } else {
            DURABLE
        };
        let session = Session::open(&self.path, &format!("{durability} {WRITER_SET_UP}"))?;
        Ok(Some(Box::new(session)))
    }

    fn snapshot(&self) -> Result<Box<dyn Reader>> {
        let session = Session::open(&self.path, SNAPSHOT_SET_UP)?;
        Ok(Box::new(Mutex::new(session)))
    }

    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }

    /// SQLite removes the log when its last connection closes, but says nothing if it cannot.
    fn close(&self) -> Result<()> {
        self.is_closed.store(true, Ordering::SeqCst);
        for reader in &self.readers {
            let session = reader.lock().take();
            if let Some(session) = session.filter(|_| self.is_temporary) {
                // Closing the last connection would move the log into a file that is about to be deleted.
                let keep_log = DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
                let _ = session.connection.set_db_config(keep_log, true);
            }
        }
        if self.is_temporary {
            return Ok(());
        }
        let session = Session::open(&self.path, "")?;
        session.query(EMPTY_LOG, &[], &mut |row| {
            if row.get::<i64>("checkpointed")? < row.get::<i64>("log")? {
                let path = self.path.display();
                return Err(Error::Failed(format!("another program is reading {path}")));
            }
            Ok(())
        })
    }
}

/// A connection, with the path that its errors name.
struct Session {
    path: PathBuf,
    connection: Connection,
    /// When the writer last looked for free pages.
    released_at: Instant,
    /// Whether pages have been released since the log was last emptied. The log holds their space until then.
    must_empty_log: bool,
}

impl Session {
    fn open(path: &Path, set_up: &str) -> Result<Self> {
        create_private_file(path);
        let connection = connect(path, set_up).map_err(|error| explain(path, error))?;
        Ok(Self {
            path: path.into(),
            connection,
            released_at: Instant::now(),
            must_empty_log: false,
        })
    }

    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        let explain = |error| explain(&self.path, error);
        let mut statement = self.connection.prepare_cached(sql).map_err(explain)?;
        let mut rows = statement.query(params_from_iter(args)).map_err(explain)?;
        // The names are certain only after the first step, which notices a change of the schema.
        let mut names = Vec::new();
        while let Some(row) = rows.next().map_err(explain)? {
            if names.is_empty() {
                names = row.as_ref().column_names().map(String::from).collect();
            }
            let fetch = |index: usize| row.get_ref(index).map(read_value).map_err(explain);
            each(&Row::new(&names, &fetch))?;
        }
        Ok(())
    }

    fn in_transaction(
        &mut self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<()>,
    ) -> Result<()> {
        let explain = |error| explain(&self.path, error);
        let transaction = self
            .connection
            .transaction_with_behavior(TransactionBehavior::Immediate)
            .map_err(explain)?;
        work(&transaction).map_err(explain)?;
        transaction.commit().map_err(explain)
    }

    /// Gives free pages back to the disk, for a short time.
    fn release_free_pages(&mut self, is_idle: bool) -> rusqlite::Result<()> {
        let spare_pages = if is_idle { 0 } else { SPARE_PAGES };
        let began = Instant::now();
        while count_free_pages(&self.connection)? > spare_pages {
            self.must_empty_log = true;
            run_to_end(&self.connection, RELEASE_PAGES)?;
            // The file shrinks only when the log has been moved into it.
            run_to_end(&self.connection, "PRAGMA wal_checkpoint(PASSIVE)")?;
            if !is_idle || began.elapsed() >= RELEASE_TIME {
                return Ok(());
            }
        }
        if is_idle && self.must_empty_log {
            let is_emptied = try_to_empty_log(&self.connection)?;
            self.must_empty_log = !is_emptied;
        }
        Ok(())
    }
}

impl Reader for Mutex<Session> {
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        self.lock().query(sql, args, each)
    }
}

impl Writer for Session {
    fn commit(&mut self, changes: &[Change]) -> Result<()> {
        // An empty commit means that the scheduler is idle.
        let is_idle = changes.is_empty();
        if is_idle || self.released_at.elapsed() >= RELEASE_EVERY {
            // If this fails, the pages stay free within the file, and nothing is lost.
            let _ = self.release_free_pages(is_idle);
            self.released_at = Instant::now();
        }
        self.in_transaction(|connection| apply(connection, changes))
    }

    fn run_script(&mut self, script: &str) -> Result<()> {
        self.in_transaction(|connection| connection.execute_batch(script))
    }
}

/// Creates the database's file for its owner alone. SQLite gives its other files the same mode.
///
/// A file that exists is not opened, because closing any descriptor of a file drops the process's locks on
/// it. Any other failure is left for SQLite to report.
fn create_private_file(path: &Path) {
    let _ = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path);
}

fn connect(path: &Path, set_up: &str) -> rusqlite::Result<Connection> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
    connection.execute_batch(set_up)?;
    Ok(connection)
}

/// Grouping lets a statement be looked up once for all its rows.
fn apply(connection: &Connection, changes: &[Change]) -> rusqlite::Result<()> {
    for group in grouping::group(changes) {
        let mut statement = connection.prepare_cached(group.sql())?;
        for change in group.changes {
            statement.execute(params_from_iter(&change.args))?;
        }
    }
    Ok(())
}

fn count_free_pages(connection: &Connection) -> rusqlite::Result<i64> {
    connection.pragma_query_value(None, "freelist_count", |row| row.get(0))
}

/// Gives `false` at once if the log is being read, because a backup must not hold the writer up.
fn try_to_empty_log(connection: &Connection) -> rusqlite::Result<bool> {
    connection.busy_timeout(Duration::ZERO)?;
    let outcome = connection.query_row(EMPTY_LOG, [], |row| row.get("busy"));
    // The timeout is restored even if the statement has failed.
    connection.busy_timeout(BUSY_TIMEOUT)?;
    let was_blocked: bool = outcome?;
    Ok(!was_blocked)
}

/// Runs a statement that does a part of its work for each row that it gives.
fn run_to_end(connection: &Connection, sql: &str) -> rusqlite::Result<()> {
    let mut statement = connection.prepare_cached(sql)?;
    let mut steps = statement.query([])?;
    while steps.next()?.is_some() {}
    Ok(())
}

fn read_value(value: ValueRef) -> Sql {
    match value {
        ValueRef::Null => Sql::Null,
        ValueRef::Integer(number) => Sql::Int(number),
        ValueRef::Real(number) => Sql::Real(number),
        ValueRef::Text(text) => Sql::Text(String::from_utf8_lossy(text).into()),
        ValueRef::Blob(bytes) => Sql::Blob(bytes.into()),
    }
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
        Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => Error::Damaged(format!(
            "{path} is damaged ({error}); restore it from a backup"
        )),
        _ => Error::Failed(format!("{path}: {error}")),
    }
}
