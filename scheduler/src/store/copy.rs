//! Copies one store into another, as it stood at one moment.

use super::{
    change::{Change, Statement},
    database::{Reader, Writer},
    error::{Error, Result},
    handle::Store,
    row_statement::placeholders,
    schema::{COPYING, delete_meta, set_meta},
};

/// The target commits whenever this much has been read.
const BATCH_BYTES: usize = 4 << 20;

/// Gives the number of rows copied. The source may be in use; the target must be empty.
///
/// `complete` gets the target's writer once all rows are there. The copy can be used only if that succeeds.
pub fn copy(
    source: &Store,
    target: &Store,
    complete: impl FnOnce(&mut dyn Writer) -> Result<()>,
) -> Result<u64> {
    check_can_copy(source, target)?;
    // Taking the lead runs the migrations, so Paceline's tables are those that appear in the target.
    let unrelated_tables = target.tables()?;
    let Some(mut writer) = target.lead()? else {
        return Err(Error::Unusable("a scheduler is using the target".into()));
    };
    writer.commit(&[set_meta(COPYING, "")])?;
    let mut tables = target.tables()?;
    tables.retain(|table| !unrelated_tables.contains(table));

    let snapshot = source.database.snapshot()?;
    let mut rows = 0;
    for table in &tables {
        rows += copy_table(table, &*snapshot, &mut *writer)?;
    }
    drop(snapshot);
    complete(&mut *writer)?;
    writer.commit(&[delete_meta(COPYING)])?;
    Ok(rows)
}

pub fn check_can_copy(source: &Store, target: &Store) -> Result<()> {
    let refuse = |cause: &str| Err(Error::Unusable(cause.into()));
    if !source.is_current()? {
        return refuse(
            "the source holds no data in this release's format; start a scheduler on it first",
        );
    }
    if target.format()? > 0 {
        return refuse("the target already holds Paceline's data; give an empty one");
    }
    Ok(())
}

/// Gives the number of rows copied.
fn copy_table(table: &str, source: &dyn Reader, target: &mut dyn Writer) -> Result<u64> {
    let mut insert = None;
    let mut batch = Vec::new();
    let mut batch_bytes = 0;
    let mut rows = 0;
    source.query(&format!("SELECT * FROM {table}"), &[], &mut |row| {
        let insert = insert.get_or_insert_with(|| insert_sql(table, row.columns()));
        let change = Change {
            statement: Statement::Text(insert.clone().into()),
            args: row.values()?,
        };
        rows += 1;
        batch_bytes += change.size();
        batch.push(change);
        if batch_bytes >= BATCH_BYTES {
            target.commit(&batch)?;
            batch.clear();
            batch_bytes = 0;
        }
        Ok(())
    })?;
    target.commit(&batch)?;
    Ok(rows)
}

/// The statement skips a row that the migrations have written, such as the format's version.
fn insert_sql(table: &str, columns: &[String]) -> String {
    let names = columns.join(", ");
    let values = placeholders(columns.len());
    format!("INSERT INTO {table} ({names}) VALUES ({values}) ON CONFLICT DO NOTHING")
}
