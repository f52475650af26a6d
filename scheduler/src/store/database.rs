//! What SQLite and PostgreSQL must each provide.

use std::time::Instant;

use super::{change::Change, error::Result, row::Row, value::Sql};

/// Receives a query's rows, one at a time.
pub type EachRow<'a> = dyn FnMut(&Row) -> Result<()> + 'a;

pub trait Reader: Send + Sync {
    /// Runs a query. `each` must not read the store, because it runs on one of only a few connections.
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()>;
}

pub trait Database: Reader {
    /// Takes the right to write, unless another scheduler has it.
    fn lead(&self) -> Result<Option<Box<dyn Writer>>>;

    /// A reader that sees one moment, whatever is committed afterwards.
    fn snapshot(&self) -> Result<Box<dyn Reader>>;

    fn dialect(&self) -> &'static Dialect;

    /// Leaves the database fit to be copied. Call it when the writer has been dropped; reads may fail afterwards.
    fn close(&self) -> Result<()> {
        Ok(())
    }
}

/// The leader's connection. Once another scheduler leads, everything on it fails.
pub trait Writer: Send {
    /// Applies the changes as if in order, and returns when they are on disk. After a failure, all of them
    /// are on disk or none.
    fn commit(&mut self, changes: &[Change]) -> Result<()>;

    /// As [`Writer::commit`]. During a long commit, `confirm` gets times at which this scheduler still led.
    fn commit_and_confirm(&mut self, changes: &[Change], _confirm: &dyn Fn(Instant)) -> Result<()> {
        self.commit(changes)
    }

    /// Runs statements without parameters, in one transaction.
    fn run_script(&mut self, script: &str) -> Result<()>;
}

/// Where the SQL of the two databases differs.
pub struct Dialect {
    /// A query that gives the `name` of each table.
    pub list_tables: &'static str,
    /// Words of a migration, each with what this database says for it.
    pub replacements: &'static [(&'static str, &'static str)],
}
