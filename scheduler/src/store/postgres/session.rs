//! One connection to PostgreSQL, with calls that block.

use std::{error::Error as _, pin::pin, time::Duration};

use futures_util::TryStreamExt;
use rustc_hash::FxHashMap;
use tokio::{runtime::Handle, task::AbortHandle};
use tokio_postgres::{Client, Statement, error::SqlState};

use super::{url::Target, values::read_value};
use crate::store::{
    database::EachRow,
    error::{Error, Result},
    row::Row,
    value::Sql,
};

/// How long the server may take over one step before the connection counts as broken.
const STEP_TIMEOUT: Duration = Duration::from_secs(30);
/// A plan that was made while a table was small would go on scanning it as it grows.
const SET_UP: &str = "SET enable_seqscan = off; SET jit = off";

/// The server's errors that trying again will not fix.
const PERMANENT_CODES: [SqlState; 4] = [
    SqlState::INVALID_PASSWORD,
    SqlState::INVALID_AUTHORIZATION_SPECIFICATION,
    SqlState::INVALID_CATALOG_NAME,
    SqlState::INSUFFICIENT_PRIVILEGE,
];
/// The driver's errors that trying again will not fix. They have no codes.
const PERMANENT_MESSAGES: [&str; 3] = [
    "invalid peer certificate",
    "does not support TLS",
    "invalid configuration",
];

pub struct Session {
    pub client: Client,
    /// The statements that have been prepared, by their SQL.
    statements: FxHashMap<String, Statement>,
    runtime: Handle,
    /// The task that owns the socket.
    connection: AbortHandle,
}

impl Session {
    pub fn connect(target: &Target, runtime: &Handle) -> Result<Self> {
        let (client, connection) = wait_on(runtime, target.config.connect(target.tls.clone()))?;
        let session = Self {
            client,
            statements: FxHashMap::default(),
            runtime: runtime.clone(),
            connection: runtime.spawn(connection).abort_handle(),
        };
        session.run(SET_UP)?;
        Ok(session)
    }

    /// Closes the socket, which makes the server roll back and release the session's locks.
    pub fn close(&self) {
        self.connection.abort();
    }

    /// Blocks until the server has answered, or [`STEP_TIMEOUT`] has passed.
    pub fn wait<T>(
        &self,
        step: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        wait_on(&self.runtime, step)
    }

    /// Runs statements without parameters.
    pub fn run(&self, script: &str) -> Result<()> {
        self.wait(self.client.batch_execute(script))
    }

    /// Runs statements without parameters, however long they take.
    pub fn run_without_timeout(&self, script: &str) -> Result<()> {
        let step = self.client.batch_execute(script);
        self.runtime.block_on(step).map_err(explain)
    }

    /// Prepares SQL whose parameters are `?1`, `?2` and so on, unless this session has done so before.
    pub fn prepare(&mut self, sql: &str) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let statement = self.wait(self.client.prepare(&sql.replace('?', "$")))?;
        self.statements.insert(sql.into(), statement.clone());
        Ok(statement)
    }

    pub fn query(&mut self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()> {
        let statement = self.prepare(sql)?;
        let columns = statement.columns().iter();
        let names: Vec<_> = columns.map(|column| column.name().to_owned()).collect();
        let mut rows = pin!(self.wait(self.client.query_raw(&statement, args))?);
        while let Some(row) = self.wait(rows.try_next())? {
            let fetch = |index| read_value(&row, index).map_err(explain);
            each(&Row::new(&names, &fetch))?;
        }
        Ok(())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.close();
    }
}

fn wait_on<T>(
    runtime: &Handle,
    step: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T> {
    match runtime.block_on(async { tokio::time::timeout(STEP_TIMEOUT, step).await }) {
        Ok(answer) => answer.map_err(explain),
        Err(_) => Err(Error::Failed(format!(
            "PostgreSQL has not answered for {} s",
            STEP_TIMEOUT.as_secs()
        ))),
    }
}

fn explain(error: tokio_postgres::Error) -> Error {
    let message = match error.source() {
        Some(cause) => format!("PostgreSQL: {error}: {cause}"),
        None => format!("PostgreSQL: {error}"),
    };
    let has_permanent_code = error
        .code()
        .is_some_and(|code| PERMANENT_CODES.contains(code));
    let has_permanent_message = PERMANENT_MESSAGES
        .iter()
        .any(|words| message.contains(words));
    if has_permanent_code || has_permanent_message {
        Error::Unusable(message)
    } else {
        Error::Failed(message)
    }
}
