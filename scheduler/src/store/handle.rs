//! Opening a store, and running queries on it.

use std::{path::PathBuf, sync::Arc};

use super::{
    database::Database, error::Result, postgres::Postgres, row::Row, sqlite::Sqlite, value::Sql,
};

/// Which database holds the state.
#[derive(Clone)]
pub enum Location {
    Sqlite(PathBuf),
    /// A file that is deleted after use. Its commits do not wait for the disk.
    TemporarySqlite(PathBuf),
    Postgres(String),
}

/// A handle to the database. Use it only on a thread of a Tokio runtime that may block.
#[derive(Clone)]
pub struct Store {
    pub(super) database: Arc<dyn Database>,
}

impl Store {
    pub fn open(location: &Location) -> Result<Self> {
        let database: Arc<dyn Database> = match location {
            Location::Sqlite(path) => Arc::new(Sqlite::new(path)),
            Location::TemporarySqlite(path) => Arc::new(Sqlite::temporary(path)),
            Location::Postgres(url) => Arc::new(Postgres::new(url)?),
        };
        Ok(Self { database })
    }

    /// Whether the database has none of Paceline's tables.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.format()? == 0)
    }

    /// Ends the use of the store, once its writer has been dropped. SQLite's one file then holds everything.
    pub fn close(&self) -> Result<()> {
        self.database.close()
    }

    /// Passes a query's rows to `each` without collecting them. `each` must not read the store.
    pub(super) fn each(
        &self,
        sql: &str,
        args: &[Sql],
        mut each: impl FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        self.database.query(sql, args, &mut each)
    }

    /// Reads all the rows of a query.
    pub(super) fn all<T>(
        &self,
        sql: &str,
        args: &[Sql],
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        self.each(sql, args, |row| {
            rows.push(read(row)?);
            Ok(())
        })?;
        Ok(rows)
    }

    /// Reads the row of a query that gives at most one.
    pub(super) fn one<T>(
        &self,
        sql: &str,
        args: &[Sql],
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(sql, args, read)?.pop())
    }

    /// Whether a query gives a row.
    pub(super) fn exists(&self, sql: &str, args: &[Sql]) -> Result<bool> {
        Ok(self.one(sql, args, |_| Ok(()))?.is_some())
    }
}
