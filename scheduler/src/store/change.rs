//! A write that waits to be committed, and the two macros that make one.

use std::borrow::Cow;

use super::{row_statement::RowStatement, value::Sql};

/// One statement that writes, with its arguments.
#[derive(Debug)]
pub struct Change {
    pub(super) statement: Statement,
    pub(super) args: Vec<Sql>,
}

#[derive(Debug)]
pub(super) enum Statement {
    /// Any SQL. It must name, in lower case, every table that it reads or writes.
    Text(Cow<'static, str>),
    /// A write to one row, which may be sent together with others.
    Row(&'static RowStatement),
}

impl Change {
    /// The SQL that makes this change alone. Its parameters are `?1`, `?2` and so on.
    pub(super) fn sql(&self) -> &str {
        match &self.statement {
            Statement::Text(sql) => sql,
            Statement::Row(statement) => &statement.sql,
        }
    }

    /// About how many bytes the arguments take in memory.
    pub(super) fn size(&self) -> usize {
        self.args.iter().map(Sql::size).sum()
    }
}

/// Makes a [`Change`] from SQL and its arguments.
macro_rules! change {
    ($sql:expr $(, $value:expr)* $(,)?) => {
        $crate::store::change::Change {
            statement: $crate::store::change::Statement::Text($sql.into()),
            args: vec![$($crate::store::value::Sql::from($value)),*],
        }
    };
}

/// Makes a [`Change`] to one row from an [`Action`](super::row_statement::Action), a
/// [`Table`](super::row_statement::Table) and the columns' values, with the table's key first.
///
/// Use it for whatever one commit may hold hundreds of, because they are sent as one statement.
macro_rules! row_change {
    ($action:ident, $table:expr, { $($column:ident: $value:expr),+ $(,)? }) => {{
        use std::sync::LazyLock;
        use $crate::store::row_statement::{Action, RowStatement};

        static STATEMENT: LazyLock<RowStatement> =
            LazyLock::new(|| RowStatement::new(Action::$action, $table, &[$(stringify!($column)),+]));
        $crate::store::change::Change {
            statement: $crate::store::change::Statement::Row(&STATEMENT),
            args: vec![$($crate::store::value::Sql::from($value)),+],
        }
    }};
}

pub(super) use {change, row_change};
