//! The store: a narrow seam over SQLite and PostgreSQL, and the SQL that both of them run.
//!
//! Reading is a method of [`Store`], and may block. Writing is a function that gives a [`Change`], which
//! only the leader's [`Writer`] can commit.

pub mod chunks;
mod copy;
pub mod jobs;
pub mod pipelines;
mod postgres;
mod postgres_url;
pub mod records;
pub mod schedules;
mod schema;
mod sqlite;
#[cfg(test)]
mod tests;
pub mod trash;
pub mod users;
mod value;
pub mod workers;
pub mod xcom;

use std::{borrow::Cow, path::PathBuf, sync::Arc};

pub use copy::copy;
pub use schema::set_meta;
pub use value::{Json, Row, Sql};
pub(crate) use value::{args, change};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Trying again may help: the server is away, or the disk is full.
    #[error("{0}")]
    Failed(String),
    /// Trying again will not help.
    #[error("{0}")]
    Unusable(String),
}

impl From<Error> for std::io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}

/// One statement that writes. Its parameters are `?1`, `?2` and so on.
#[derive(Debug)]
pub struct Change {
    pub sql: Cow<'static, str>,
    pub args: Vec<Sql>,
}

/// Which database holds the state.
#[derive(Clone)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(String),
}

type EachRow<'a> = dyn FnMut(Row) -> Result<()> + 'a;

trait Reader: Send + Sync {
    /// `each` must not read the store: it holds one of a few connections.
    fn query(&self, sql: &str, args: &[Sql], each: &mut EachRow<'_>) -> Result<()>;
}

trait Database: Reader {
    /// The right to write, unless another scheduler has it.
    fn lead(&self) -> Result<Option<Box<dyn Writer>>>;

    /// A reader that sees one moment, whatever is committed afterwards.
    fn snapshot(&self) -> Result<Box<dyn Reader>>;

    fn dialect(&self) -> &'static schema::Dialect;
}

/// The leader's connection. Once another scheduler leads, everything on it fails.
pub trait Writer: Send {
    /// Returns when all the changes are on disk. After a failure, all of them are or none.
    fn commit(&mut self, changes: &[Change]) -> Result<()>;

    /// Runs statements without parameters, in one transaction.
    fn run_script(&mut self, script: &str) -> Result<()>;
}

#[derive(Clone)]
pub struct Store(Arc<dyn Database>);

impl Store {
    /// Call this, and every other method, on a thread of a Tokio runtime that may block.
    pub fn open(location: &Location) -> Result<Self> {
        Ok(Self(match location {
            Location::Sqlite(path) => Arc::new(sqlite::Sqlite::new(path)),
            Location::Postgres(url) => Arc::new(postgres::Postgres::new(url)?),
        }))
    }

    /// Takes the right to write, if it is free, and brings the schema up to date.
    pub fn lead(&self) -> Result<Option<Box<dyn Writer>>> {
        self.format()?;
        let Some(mut writer) = self.0.lead()? else {
            return Ok(None);
        };
        self.migrate(&mut *writer)?;
        Ok(Some(writer))
    }

    fn each(&self, sql: &str, args: &[Sql], mut each: impl FnMut(Row) -> Result<()>) -> Result<()> {
        self.0.query(sql, args, &mut each)
    }

    fn all<T>(
        &self,
        sql: &str,
        args: &[Sql],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        self.each(sql, args, |mut row| {
            read(&mut row).map(|value| rows.push(value))
        })?;
        Ok(rows)
    }

    fn one<T>(
        &self,
        sql: &str,
        args: &[Sql],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(sql, args, read)?.pop())
    }
}

/// A `WHERE` clause that names only the filters that are given, so that the planner can choose an index.
#[derive(Default)]
struct Conditions {
    tests: Vec<String>,
    args: Vec<Sql>,
}

impl Conditions {
    /// `test` ends with an operator, such as `owner =`.
    fn and(mut self, test: &str, value: Option<impl Into<Sql>>) -> Self {
        if let Some(value) = value {
            self.args.push(value.into());
            self.tests.push(format!("{test} ?{}", self.args.len()));
        }
        self
    }

    fn select<T>(
        mut self,
        store: &Store,
        (select, order): (&str, &str),
        limit: usize,
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let tests = if self.tests.is_empty() {
            "1 = 1".into()
        } else {
            self.tests.join(" AND ")
        };
        self.args.push((limit as u64).into());
        store.all(
            &format!(
                "{select} WHERE {tests} ORDER BY {order} LIMIT ?{}",
                self.args.len()
            ),
            &self.args,
            read,
        )
    }
}
