//! Gathers a commit's changes into groups that each need only one statement.
//!
//! A change joins an earlier group only by moving ahead of changes that cannot touch its row. So running
//! the groups in order has the same result as running the changes in order.

use std::{
    hash::{Hash, Hasher},
    ptr,
};

use rustc_hash::{FxHashMap, FxHasher};

use super::{
    change::{Change, Statement},
    row_statement::{RowStatement, Table},
    value::Sql,
};

/// A group of several changes holds at most this much, so that PostgreSQL can unpack it in memory.
const MAX_GROUP_BYTES: usize = 1 << 20;

/// One change of any kind, or several that share a [`RowStatement`] and each write a different row.
pub struct Group<'a> {
    pub changes: Vec<&'a Change>,
}

impl Group<'_> {
    /// The SQL that makes any one of the changes.
    pub fn sql(&self) -> &str {
        self.changes[0].sql()
    }

    /// The statement that the changes share, if there are several.
    pub fn shared_statement(&self) -> Option<&'static RowStatement> {
        match self.changes[0].statement {
            Statement::Row(statement) if self.changes.len() > 1 => Some(statement),
            _ => None,
        }
    }
}

pub fn group(changes: &[Change]) -> Vec<Group<'_>> {
    let mut grouping = Grouping::default();
    grouping.last_write.reserve(changes.len());
    for change in changes {
        match &change.statement {
            Statement::Text(sql) => grouping.add_text(change, sql),
            Statement::Row(statement) => grouping.add_row(change, statement),
        }
    }
    grouping.groups
}

#[derive(Default)]
struct Grouping<'a> {
    groups: Vec<Group<'a>>,
    /// The groups that may still grow. There is at most one for each statement.
    open: Vec<OpenGroup>,
    /// For each row's hash, the index of the last group that writes the row. Two rows with the same hash
    /// only keep an order that they did not need.
    last_write: FxHashMap<u64, usize>,
}

struct OpenGroup {
    statement: &'static RowStatement,
    /// Its place in [`Grouping::groups`].
    index: usize,
    /// The size of its changes.
    bytes: usize,
}

impl<'a> Grouping<'a> {
    /// SQL text may touch any row of a table that it names, so no write to that table may move ahead of it.
    fn add_text(&mut self, change: &'a Change, sql: &str) {
        self.open
            .retain(|open| !sql.contains(open.statement.table.name));
        self.start_group(change);
    }

    fn add_row(&mut self, change: &'a Change, statement: &'static RowStatement) {
        let row = row_hash(statement.table, &change.args);
        let last_write = self.last_write.get(&row).copied();
        let bytes = change.size();
        let joinable = self.open.iter_mut().find(|open| {
            ptr::eq(open.statement, statement)
                && last_write.is_none_or(|last_write| last_write < open.index)
                && open.bytes + bytes <= MAX_GROUP_BYTES
        });
        if let Some(open) = joinable {
            open.bytes += bytes;
            self.groups[open.index].changes.push(change);
            self.last_write.insert(row, open.index);
            return;
        }
        let index = self.start_group(change);
        self.open.retain(|open| !ptr::eq(open.statement, statement));
        self.open.push(OpenGroup {
            statement,
            index,
            bytes,
        });
        self.last_write.insert(row, index);
    }

    /// Gives the new group's index.
    fn start_group(&mut self, change: &'a Change) -> usize {
        self.groups.push(Group {
            changes: vec![change],
        });
        self.groups.len() - 1
    }
}

/// Hashes the table's name and the row's key, which is the first of the arguments.
fn row_hash(table: Table, args: &[Sql]) -> u64 {
    let mut hasher = FxHasher::default();
    table.name.hash(&mut hasher);
    for value in &args[..table.key.len()] {
        match value {
            Sql::Int(number) => number.hash(&mut hasher),
            Sql::Text(text) => text.hash(&mut hasher),
            Sql::Blob(bytes) => bytes.hash(&mut hasher),
            // No key holds these, and leaving a value out of the hash is always safe.
            Sql::Null | Sql::Real(_) => {}
        }
    }
    hasher.finish()
}
