//! Commits changes to PostgreSQL.

use std::{sync::Arc, time::Instant};

use futures_util::future::{try_join, try_join_all};
use rustc_hash::FxHashMap;
use tokio_postgres::{Client, Statement};

use super::{arrays, libpq::Host, session::Session};
use crate::store::{
    change::Change,
    database::Writer,
    error::Result,
    grouping::{self, Group},
};

/// A commit must wait for the disk, whatever the server's default is. Writes find their rows by key, so
/// planning one again for its arguments gains nothing.
const SET_UP: &str = "
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET plan_cache_mode = force_generic_plan";

/// A commit is sent in steps of about this many changes or bytes, so that each is answered promptly.
const STEP_CHANGES: usize = 2000;
const STEP_BYTES: usize = 8 << 20;

pub struct PostgresWriter {
    /// The session that holds the leader's lock.
    session: Session,
    /// While this lives, reads go to the session's server.
    _host: Arc<Host>,
    /// The statements that take arrays, by the SQL for one row.
    array_statements: FxHashMap<&'static str, Statement>,
}

impl PostgresWriter {
    pub fn new(session: Session, host: Arc<Host>) -> Result<Self> {
        session.run(SET_UP)?;
        Ok(Self {
            session,
            _host: host,
            array_statements: FxHashMap::default(),
        })
    }

    /// Sends `opening`, if there is one, and the groups' statements in one round trip.
    fn write_step(&mut self, opening: Option<&str>, groups: &[Group]) -> Result<()> {
        let mut statements = Vec::with_capacity(groups.len());
        for group in groups {
            statements.push(self.prepare(group)?);
        }
        // Each statement is sent when it is first polled, so they travel together and in order.
        let client = &self.session.client;
        let open = try_join_all(opening.map(|sql| client.batch_execute(sql)));
        let writes = statements
            .iter()
            .zip(groups)
            .map(|(statement, group)| execute(client, statement, group));
        self.session.wait(try_join(open, try_join_all(writes)))?;
        Ok(())
    }

    /// Prepares the one statement that makes all the changes of a group.
    fn prepare(&mut self, group: &Group) -> Result<Statement> {
        let Some(shared) = group.shared_statement() else {
            return self.session.prepare(group.sql());
        };
        if let Some(prepared) = self.array_statements.get(shared.sql.as_str()) {
            return Ok(prepared.clone());
        }
        // The server infers the columns' types from the statement for one row.
        let for_one_row = self.session.prepare(&shared.sql)?;
        let sql = arrays::sql(shared, for_one_row.params());
        let prepared = self.session.prepare(&sql)?;
        self.array_statements.insert(&shared.sql, prepared.clone());
        Ok(prepared)
    }
}

impl Writer for PostgresWriter {
    fn commit(&mut self, changes: &[Change]) -> Result<()> {
        self.commit_and_confirm(changes, &|_| {})
    }

    fn commit_and_confirm(&mut self, changes: &[Change], confirm: &dyn Fn(Instant)) -> Result<()> {
        if changes.is_empty() {
            // This shows the server that the leader lives, and the leader that it still has the lock.
            return self.session.run("SELECT 1");
        }
        let groups = grouping::group(changes);
        let mut unsent = groups.as_slice();
        let mut opening = Some("BEGIN");
        while !unsent.is_empty() {
            let (step, rest) = unsent.split_at(step_length(unsent));
            let sent_at = Instant::now();
            if let Err(error) = self.write_step(opening.take(), step) {
                self.session.close();
                return Err(error);
            }
            confirm(sent_at);
            unsent = rest;
        }
        self.session.run("COMMIT")
    }

    fn run_script(&mut self, script: &str) -> Result<()> {
        self.session
            .run_without_timeout(&format!("BEGIN; {script}; COMMIT"))
    }
}

/// How many of the groups make the next step.
fn step_length(groups: &[Group]) -> usize {
    let mut changes = 0;
    let mut bytes = 0;
    let has_room = |group: &&Group| {
        let had_room = changes < STEP_CHANGES && bytes < STEP_BYTES;
        changes += group.changes.len();
        bytes += group.changes.iter().map(|it| it.size()).sum::<usize>();
        had_room
    };
    groups.iter().take_while(has_room).count()
}

async fn execute(
    client: &Client,
    statement: &Statement,
    group: &Group<'_>,
) -> Result<u64, tokio_postgres::Error> {
    match group.shared_statement() {
        Some(shared) => {
            client
                .execute_raw(statement, arrays::args(shared, group))
                .await
        }
        None => client.execute_raw(statement, &group.changes[0].args).await,
    }
}
