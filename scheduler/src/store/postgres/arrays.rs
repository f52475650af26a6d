//! Sends many rows of one statement at once, as an array for each column.

use tokio_postgres::types::Type;

use crate::store::{
    grouping::Group,
    row_statement::{Action, RowStatement, equate},
    value::Sql,
};

/// The SQL that does `statement` for any number of different rows. `types` are those of its columns.
pub fn sql(statement: &RowStatement, types: &[Type]) -> String {
    let table = statement.table.name;
    let arrays: Vec<_> = (1..)
        .zip(types)
        .map(|(number, element)| format!("?{number}::{}[]", element.name()))
        .collect();
    let rows = format!(
        "unnest({}) AS given ({})",
        arrays.join(", "),
        statement.columns.join(", ")
    );
    // A plain join that was planned while the table was small would go on reading all of it as it grows.
    // The subquery leaves the planner one choice: to look each row up by its key.
    let has_key = equate(statement.table.key, "given").join(" AND ");
    let is_given = format!("{table}.ctid = (SELECT ctid FROM {table} WHERE {has_key})");
    let assignments = equate(statement.value_columns(), "given");
    let update = format!(
        "UPDATE {table} SET {} FROM {rows} WHERE {is_given}",
        assignments.join(", ")
    );
    match statement.action {
        Action::Insert | Action::InsertIfAbsent | Action::Upsert => {
            statement.insert_from(&format!("SELECT * FROM {rows}"))
        }
        Action::Update => update,
        Action::UpdateIfDifferent => {
            let is_same = assignments.join(&format!(" AND {table}."));
            format!("{update} AND NOT ({table}.{is_same})")
        }
        Action::Delete => format!("DELETE FROM {table} USING {rows} WHERE {is_given}"),
    }
}

/// The arguments for [`sql`]: for each column, its value in every change of the group.
pub fn args<'a>(statement: &RowStatement, group: &Group<'a>) -> Vec<Vec<&'a Sql>> {
    let column = |index| -> Vec<&Sql> {
        let changes = group.changes.iter();
        changes.map(|change| &change.args[index]).collect()
    };
    (0..statement.columns.len()).map(column).collect()
}
