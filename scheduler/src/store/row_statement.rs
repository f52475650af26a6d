//! Statements that write one row, which they find by its primary key.
//!
//! Such a statement is described, not written as SQL. So the store knows which row it touches, and can
//! send many rows of it at once.

/// A table that a [`RowStatement`] may write.
///
/// Writes to different rows may change places. So if the table has another unique index, no commit may both
/// free a value of it and take that value again.
#[derive(Clone, Copy, Debug)]
pub struct Table {
    pub name: &'static str,
    /// The columns of the primary key.
    pub key: &'static [&'static str],
}

#[derive(Clone, Copy, Debug)]
pub enum Action {
    /// Adds the row, and fails if it exists.
    Insert,
    /// Adds the row, unless it exists.
    InsertIfAbsent,
    /// Adds the row, or sets the given columns if it exists.
    Upsert,
    /// Sets the given columns, if the row exists.
    Update,
    /// As `Update`, but a row that has these values already is not written. None of them may be null.
    UpdateIfDifferent,
    /// Removes the row, if it exists.
    Delete,
}

#[derive(Debug)]
pub struct RowStatement {
    pub action: Action,
    pub table: Table,
    /// The column of each argument. The table's key comes first.
    pub columns: &'static [&'static str],
    /// The statement for one row.
    pub sql: String,
}

impl RowStatement {
    pub fn new(action: Action, table: Table, columns: &'static [&'static str]) -> Self {
        assert!(
            columns.starts_with(table.key),
            "a write to {} must name {:?} first",
            table.name,
            table.key
        );
        let mut statement = Self {
            action,
            table,
            columns,
            sql: String::new(),
        };
        statement.sql = statement.sql_for_one_row();
        statement
    }

    /// The columns that are not part of the key.
    pub fn value_columns(&self) -> &[&str] {
        &self.columns[self.table.key.len()..]
    }

    /// The SQL of an insert or an upsert whose rows come from `source`, a `VALUES` or a `SELECT`.
    pub fn insert_from(&self, source: &str) -> String {
        let table = self.table.name;
        let columns = self.columns.join(", ");
        let mut sql = format!("INSERT INTO {table} ({columns}) {source}");
        if let Action::Upsert = self.action {
            let key = self.table.key.join(", ");
            let assignments = equate(self.value_columns(), "excluded").join(", ");
            sql += &format!(" ON CONFLICT ({key}) DO UPDATE SET {assignments}");
        }
        if let Action::InsertIfAbsent = self.action {
            sql += " ON CONFLICT DO NOTHING";
        }
        sql
    }

    fn sql_for_one_row(&self) -> String {
        let table = self.table.name;
        let equations: Vec<_> = (1..)
            .zip(self.columns)
            .map(|(number, column)| format!("{column} = ?{number}"))
            .collect();
        let (key, values) = equations.split_at(self.table.key.len());
        let has_key = key.join(" AND ");
        match self.action {
            Action::Insert | Action::InsertIfAbsent | Action::Upsert => {
                self.insert_from(&format!("VALUES ({})", placeholders(self.columns.len())))
            }
            Action::Update => format!("UPDATE {table} SET {} WHERE {has_key}", values.join(", ")),
            Action::UpdateIfDifferent => {
                let assignments = values.join(", ");
                let is_same = values.join(" AND ");
                format!("UPDATE {table} SET {assignments} WHERE {has_key} AND NOT ({is_same})")
            }
            Action::Delete => format!("DELETE FROM {table} WHERE {has_key}"),
        }
    }
}

/// Gives `column = source.column` for each column.
pub fn equate(columns: &[&str], source: &str) -> Vec<String> {
    columns
        .iter()
        .map(|column| format!("{column} = {source}.{column}"))
        .collect()
}

/// Gives `?1, ?2, ?3` for a count of three.
pub fn placeholders(count: usize) -> String {
    let placeholders: Vec<_> = (1..=count).map(|number| format!("?{number}")).collect();
    placeholders.join(", ")
}
