//! The shared database, which also decides who leads.
//!
//! The leader is whoever holds an advisory lock, and it commits only over the session that holds it. So
//! every commit is fenced: to lose the lock is to lose the one connection that writes.

use std::{collections::HashMap, time::Duration};

use futures_util::{TryStreamExt, future::try_join_all};
use parking_lot::Mutex;
use tokio::{runtime::Handle, task::AbortHandle};
use tokio_postgres::{
    Client, Config, Statement,
    error::SqlState,
    types::{IsNull, ToSql, Type, to_sql_checked},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    Change, Database, EachRow, Error, Reader, Result, Row, Sql, Writer, postgres_url,
    schema::Dialect,
};

const READERS: usize = 8;
/// How long the server may take over one step before the connection counts as broken.
const PATIENCE: Duration = Duration::from_secs(30);

/// The lock's key is "pace" in ASCII and the schema's number, so installations may share a database.
const TAKE_LOCK: &str = "SELECT pg_try_advisory_lock(1885430629, current_schema()::regnamespace::oid::int)::int::bigint";
/// A leader speaks every second. One that has been silent for six is frozen or cut off, and loses its session.
const END_SILENT_LEADER: &str = "
    SELECT pg_terminate_backend(pid)::int::bigint FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND datname = current_database()
      AND classid = 1885430629 AND objid = current_schema()::regnamespace::oid
      AND (state <> 'active' OR wait_event = 'ClientRead') AND state_change < now() - interval '6 seconds'";
const DURABLE_COMMITS: &str = "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

pub struct Postgres {
    config: Config,
    tls: MakeRustlsConnect,
    runtime: Handle,
    readers: [Mutex<Option<Session>>; READERS],
}

struct Session {
    client: Client,
    statements: HashMap<String, Statement>,
    runtime: Handle,
    connection: AbortHandle,
}

impl Postgres {
    pub fn new(url: &str) -> Result<Self> {
        let (config, tls) = postgres_url::parse(url)
            .map_err(|cause| Error::Unusable(format!("--database: {cause}")))?;
        Ok(Self {
            config,
            tls,
            runtime: Handle::current(),
            readers: Default::default(),
        })
    }

    fn connect(&self) -> Result<Session> {
        let (client, connection) = wait(&self.runtime, self.config.connect(self.tls.clone()))?;
        let connection = self.runtime.spawn(connection).abort_handle();
        let session = Session {
            client,
            statements: HashMap::new(),
            runtime: self.runtime.clone(),
            connection,
        };
        // A plan that was made while a table was small would go on scanning it as it grows.
        session.run("SET enable_seqscan = off; SET jit = off")?;
        Ok(session)
    }
}

impl Reader for Postgres {
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        let free = self.readers.iter().find_map(Mutex::try_lock);
        let mut reader =
            free.unwrap_or_else(|| self.readers[rand::random_range(0..READERS)].lock());
        let mut session = match reader.take().filter(|session| !session.client.is_closed()) {
            Some(session) => session,
            None => self.connect()?,
        };
        session.query(sql, args, each)?;
        *reader = Some(session);
        Ok(())
    }
}

impl Database for Postgres {
    fn lead(&self) -> Result<Option<Box<dyn Writer>>> {
        let mut session = self.connect()?;
        let mut is_ours = false;
        session.query(TAKE_LOCK, &[], &mut |mut row| {
            row.take().map(|taken| is_ours = taken)
        })?;
        let next = if is_ours {
            DURABLE_COMMITS
        } else {
            END_SILENT_LEADER
        };
        session.query(next, &[], &mut |_| Ok(()))?;
        Ok(is_ours.then(|| Box::new(session) as _))
    }

    fn snapshot(&self) -> Result<Box<dyn Reader>> {
        let session = self.connect()?;
        session
            .run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT count(*) FROM meta")?;
        Ok(Box::new(Mutex::new(session)))
    }

    fn dialect(&self) -> &'static Dialect {
        &Dialect {
            finds_meta: "SELECT tablename::text FROM pg_tables WHERE tablename = 'meta' AND schemaname = current_schema()",
            words: &[
                (" INTEGER", " BIGINT"),
                (" REAL", " DOUBLE PRECISION"),
                (" BLOB", " BYTEA"),
                (" TEXT", " TEXT COLLATE \"C\""),
                (" WITHOUT ROWID", ""),
            ],
        }
    }
}

impl Reader for Mutex<Session> {
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        self.lock().query(sql, args, each)
    }
}

impl Writer for Session {
    fn commit(&mut self, changes: &[Change]) -> Result<()> {
        if changes.is_empty() {
            return self.run("SELECT 1");
        }
        let prepared: Vec<_> = changes
            .iter()
            .map(|change| self.prepare(&change.sql))
            .collect::<Result<_>>()?;
        // Each statement is sent when it is first polled, so they travel together and in order.
        let client = &self.client;
        let statements = prepared
            .iter()
            .zip(changes)
            .map(|(sql, change)| client.execute_raw(sql, &change.args));
        let all =
            futures_util::future::try_join(client.batch_execute("BEGIN"), try_join_all(statements));
        match wait(&self.runtime, all) {
            Ok(_) => self.run("COMMIT"),
            Err(error) => {
                self.connection.abort();
                Err(error)
            }
        }
    }

    fn run_script(&mut self, script: &str) -> Result<()> {
        self.runtime
            .block_on(
                self.client
                    .batch_execute(&format!("BEGIN; {script}; COMMIT")),
            )
            .map_err(explain)
    }
}

impl Session {
    fn run(&self, script: &str) -> Result<()> {
        wait(&self.runtime, self.client.batch_execute(script))
    }

    fn prepare(&mut self, sql: &str) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let statement = wait(&self.runtime, self.client.prepare(&sql.replace('?', "$")))?;
        self.statements.insert(sql.into(), statement.clone());
        Ok(statement)
    }

    fn query(&mut self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        let statement = self.prepare(sql)?;
        let mut rows = std::pin::pin!(wait(
            &self.runtime,
            self.client.query_raw(&statement, args)
        )?);
        while let Some(row) = wait(&self.runtime, rows.try_next())? {
            let values =
                row.columns()
                    .iter()
                    .enumerate()
                    .map(|(index, column)| match *column.type_() {
                        Type::INT8 => row.try_get::<_, Option<i64>>(index).map(Sql::from),
                        Type::INT4 => row
                            .try_get::<_, Option<i32>>(index)
                            .map(|n| n.map(i64::from).into()),
                        Type::FLOAT8 => row.try_get::<_, Option<f64>>(index).map(Sql::from),
                        Type::BYTEA => row.try_get::<_, Option<Vec<u8>>>(index).map(Sql::from),
                        _ => row.try_get::<_, Option<String>>(index).map(Sql::from),
                    });
            each(Row(values
                .collect::<Result<Vec<_>, _>>()
                .map_err(explain)?
                .into_iter()))?;
        }
        Ok(())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.connection.abort();
    }
}

impl ToSql for Sql {
    fn to_sql(
        &self,
        wanted: &Type,
        out: &mut bytes::BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Int(number) => number.to_sql_checked(wanted, out),
            Self::Real(number) => number.to_sql_checked(wanted, out),
            Self::Text(text) => text.to_sql_checked(wanted, out),
            Self::Blob(bytes) => bytes.to_sql_checked(wanted, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

fn wait<T>(
    runtime: &Handle,
    step: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T> {
    match runtime.block_on(async { tokio::time::timeout(PATIENCE, step).await }) {
        Ok(answer) => answer.map_err(explain),
        Err(_) => Err(Error::Failed(format!(
            "PostgreSQL has not answered for {} s",
            PATIENCE.as_secs()
        ))),
    }
}

fn explain(error: tokio_postgres::Error) -> Error {
    let cause =
        std::error::Error::source(&error).map_or_else(String::new, |cause| format!(": {cause}"));
    let message = format!("PostgreSQL: {error}{cause}");
    let lasting = [
        SqlState::INVALID_PASSWORD,
        SqlState::INVALID_AUTHORIZATION_SPECIFICATION,
        SqlState::INVALID_CATALOG_NAME,
        SqlState::INSUFFICIENT_PRIVILEGE,
    ];
    let is_lasting = error.code().is_some_and(|code| lasting.contains(code))
        || [
            "invalid peer certificate",
            "does not support TLS",
            "invalid configuration",
        ]
        .iter()
        .any(|words| message.contains(words));
    if is_lasting {
        Error::Unusable(message)
    } else {
        Error::Failed(message)
    }
}
