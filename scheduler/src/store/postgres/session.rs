//! One connection to PostgreSQL, with calls that block.

use std::{pin::pin, time::Duration};

use futures_util::TryStreamExt;
use rustc_hash::FxHashMap;
use tokio::{runtime::Handle, task::AbortHandle};
use tokio_postgres::{Client, Statement, types::Type};

use super::{errors::explain, values::read_value};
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

pub struct Session {
    pub client: Client,
    /// The statements that have been prepared, by their SQL.
    statements: FxHashMap<String, Statement>,
    runtime: Handle,
    /// The task that owns the socket.
    connection: AbortHandle,
}

impl Session {
    /// `connection` is the task that drives the client's socket.
    pub fn new(client: Client, connection: AbortHandle, runtime: &Handle) -> Result<Self> {
        let session = Self {
            client,
            statements: FxHashMap::default(),
            runtime: runtime.clone(),
            connection,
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
        let timed = async { tokio::time::timeout(STEP_TIMEOUT, step).await };
        match self.runtime.block_on(timed) {
            Ok(answer) => answer.map_err(explain),
            Err(_) => Err(Error::Failed(format!(
                "PostgreSQL has not answered for {} s",
                STEP_TIMEOUT.as_secs()
            ))),
        }
    }

    /// The value of one of the server's settings.
    pub fn setting(&self, name: &str) -> Result<String> {
        let sql = "SELECT current_setting($1)";
        let rows = self.wait(self.client.query_typed(sql, &[(&name, Type::TEXT)]))?;
        rows[0].try_get(0).map_err(explain)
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
