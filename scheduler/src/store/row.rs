//! One row of a query's result, read by column name.

use std::{any::type_name, cell::Cell};

use serde::de::DeserializeOwned;

use super::{
    error::{Error, Result},
    value::{FromSql, Json, Sql},
};

/// Fetches the value at an index from a database driver's own row.
type Fetch<'a> = dyn Fn(usize) -> Result<Sql> + 'a;

pub struct Row<'a> {
    /// The names of the columns, which all the rows of a query share.
    columns: &'a [String],
    fetch: &'a Fetch<'a>,
    /// The index after that of the column last read. Columns are mostly read in order, so a name is looked
    /// for here first.
    next: Cell<usize>,
}

impl<'a> Row<'a> {
    pub fn new(columns: &'a [String], fetch: &'a Fetch<'a>) -> Self {
        Self {
            columns,
            fetch,
            next: Cell::new(0),
        }
    }

    pub fn columns(&self) -> &[String] {
        self.columns
    }

    /// Reads a column. One that the query computes needs a name from `AS`.
    pub fn get<T: FromSql>(&self, column: &str) -> Result<T> {
        let index = self.index_of(column)?;
        self.next.set(index + 1);
        let value = (self.fetch)(index)?;
        T::from_sql(value).ok_or_else(|| {
            Error::Damaged(format!(
                "the store holds a damaged {} in the column `{column}`",
                type_name::<T>()
            ))
        })
    }

    /// Reads a column that holds JSON text.
    pub fn get_json<T: DeserializeOwned>(&self, column: &str) -> Result<T> {
        let Json(value) = self.get(column)?;
        Ok(value)
    }

    /// The value of each of [`Self::columns`].
    pub fn values(&self) -> Result<Vec<Sql>> {
        (0..self.columns.len()).map(self.fetch).collect()
    }

    fn index_of(&self, column: &str) -> Result<usize> {
        let next = self.next.get();
        if self.columns.get(next).is_some_and(|name| name == column) {
            return Ok(next);
        }
        let index = self.columns.iter().position(|name| name == column);
        index.ok_or_else(|| {
            Error::Unusable(format!(
                "the store gave no column `{column}`, only {}",
                self.columns.join(", ")
            ))
        })
    }
}
