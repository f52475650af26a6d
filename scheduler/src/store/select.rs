//! Builds the query for one page of a list.

use super::{error::Result, handle::Store, row::Row, value::Sql};

/// A query whose `WHERE` clause names only the filters that are given, so that the planner can choose an
/// index.
pub struct Select {
    sql: String,
    args: Vec<Sql>,
}

impl Select {
    pub fn new(columns: &str, table: &str) -> Self {
        Self {
            sql: format!("SELECT {columns} FROM {table}"),
            args: Vec::new(),
        }
    }

    /// Adds a condition, if there is a value. `test` is a column and an operator, such as `owner =`.
    pub fn filter(mut self, test: &str, value: Option<impl Into<Sql>>) -> Self {
        let Some(value) = value else {
            return self;
        };
        let keyword = if self.args.is_empty() { "WHERE" } else { "AND" };
        self.args.push(value.into());
        self.sql += &format!(" {keyword} {test} ?{}", self.args.len());
        self
    }

    /// Adds the condition that a column begins or ends with this text, if there is one.
    pub fn filter_ends(mut self, column: &str, text: Option<&str>) -> Self {
        let Some(text) = text else {
            return self;
        };
        let keyword = if self.args.is_empty() { "WHERE" } else { "AND" };
        self.args.push(text.into());
        let argument = self.args.len();
        // `LIKE` would ignore case in SQLite, and take an underscore for any character.
        let length = text.chars().count();
        self.sql += &format!(
            " {keyword} (substr({column}, 1, {length}) = ?{argument} \
             OR substr({column}, length({column}) - {length} + 1) = ?{argument})"
        );
        self
    }

    /// Reads the first `limit` rows in this order.
    pub fn page<T>(
        mut self,
        store: &Store,
        order: &str,
        limit: usize,
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.args.push(Sql::from(limit as u64));
        self.sql += &format!(" ORDER BY {order} LIMIT ?{}", self.args.len());
        store.all(&self.sql, &self.args, read)
    }
}
