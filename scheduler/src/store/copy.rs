//! Copies one store into another, as it stood at one moment.

use super::{Change, Error, Result, Sql, Store, change, schema::COPYING, set_meta};

const TABLES: [&str; 15] = [
    "meta",
    "users",
    "tokens",
    "workers",
    "jobs",
    "edges",
    "spans",
    "chunks",
    "records",
    "uploads",
    "upload_uses",
    "pipelines",
    "schedules",
    "xcom",
    "trash",
];
const BATCH_BYTES: usize = 4 << 20;
/// What a value counts for beside its content.
const VALUE_BYTES: usize = 32;

/// Gives the number of rows copied. The source may be in use; the target must be empty.
pub fn copy(source: &Store, target: &Store) -> Result<u64> {
    let refuse = |cause: &str| Error::Unusable(cause.into());
    if !source.is_current()? {
        return Err(refuse(
            "the source holds no data in this release's format; start a scheduler on it first",
        ));
    }
    if target.format()? > 0 {
        return Err(refuse(
            "the target already holds Paceline's data; give an empty one",
        ));
    }
    let mut writer = target
        .lead()?
        .ok_or_else(|| refuse("a scheduler is using the target"))?;
    writer.commit(&[set_meta(COPYING, "")])?;

    let snapshot = source.0.snapshot()?;
    let (mut batch, mut batch_bytes, mut rows) = (Vec::new(), 0, 0);
    for table in TABLES {
        snapshot.query(&format!("SELECT * FROM {table}"), &[], &mut |row| {
            let args: Vec<_> = row.0.collect();
            batch_bytes += args.iter().map(size).sum::<usize>();
            let places: Vec<_> = (1..=args.len())
                .map(|number| format!("?{number}"))
                .collect();
            let sql = format!(
                "INSERT INTO {table} VALUES ({}) ON CONFLICT DO NOTHING",
                places.join(", ")
            );
            batch.push(Change {
                sql: sql.into(),
                args,
            });
            rows += 1;
            if batch_bytes >= BATCH_BYTES {
                batch_bytes = 0;
                writer.commit(&std::mem::take(&mut batch))?;
            }
            Ok(())
        })?;
    }
    batch.push(change!("DELETE FROM meta WHERE name = ?1", COPYING));
    writer.commit(&batch)?;
    Ok(rows)
}

fn size(value: &Sql) -> usize {
    VALUE_BYTES
        + match value {
            Sql::Text(text) => text.len(),
            Sql::Blob(bytes) => bytes.len(),
            Sql::Null | Sql::Int(_) | Sql::Real(_) => 0,
        }
}

#[test]
fn every_table_is_copied() {
    let schema = include_str!("../../migrations/0001_initial.sql");
    let created: Vec<_> = schema
        .split("CREATE TABLE ")
        .skip(1)
        .filter_map(|rest| rest.split(' ').next())
        .collect();
    assert_eq!(created, TABLES);
}
