//! A copy holds every column of every table that the migrations make.

use std::collections::{BTreeMap, BTreeSet};

use paceline_harness::Postgres;
use tempfile::TempDir;

use super::fixtures::{commit, dump, on_both, with_leader};
use crate::store::{
    change::{Change, Statement},
    copy::copy,
    database::Writer,
    handle::{Location, Store},
    row_statement::placeholders,
    value::Sql,
};

on_both!(a_copy_leaves_out_unrelated_tables_and_needs_an_empty_target);

/// Lists the columns of a migrated SQLite database, without the help of the code under test.
const LIST_COLUMNS: &str = "
    SELECT tables.name AS table_name, columns.name AS column_name, columns.type AS column_type
    FROM pragma_table_list AS tables, pragma_table_info(tables.name) AS columns
    WHERE tables.name NOT IN ('sqlite_schema', 'sqlite_temp_schema')";

fn open_sqlite(folder: &TempDir, name: &str) -> Store {
    Store::open(&Location::Sqlite(folder.path().join(name))).unwrap()
}

/// One row for each table. No two columns have the same value.
fn sample_rows(sqlite: &Store) -> BTreeMap<String, BTreeMap<String, Sql>> {
    let mut rows: BTreeMap<String, BTreeMap<String, Sql>> = BTreeMap::new();
    let mut number = 0;
    let listed = sqlite.each(LIST_COLUMNS, &[], |column| {
        number += 1;
        let value = match column.get::<String>("column_type")?.as_str() {
            "INTEGER" => Sql::Int(number),
            "REAL" => Sql::Real(number as f64 + 0.5),
            "TEXT" => Sql::Text(format!("text {number}")),
            "BLOB" => Sql::Blob(number.to_be_bytes().into()),
            other => panic!("there is no sample of the type {other}"),
        };
        let row = rows.entry(column.get("table_name")?).or_default();
        row.insert(column.get("column_name")?, value);
        Ok(())
    });
    listed.unwrap();
    rows
}

fn insert(table: &str, row: &BTreeMap<String, Sql>) -> Change {
    let columns = Vec::from_iter(row.keys().cloned()).join(", ");
    let sql = format!(
        "INSERT INTO {table} ({columns}) VALUES ({})",
        placeholders(row.len())
    );
    Change {
        statement: Statement::Text(sql.into()),
        args: row.values().cloned().collect(),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_table_is_copied_to_postgres_and_back_by_column_name() {
    let folder = tempfile::tempdir().unwrap();
    let server = Postgres::start().await;
    with_leader(
        Location::Sqlite(folder.path().join("source")),
        |source, writer| {
            // This moves a column to the end, so that the source's order differs from the targets'.
            let reorder = "ALTER TABLE users DROP COLUMN max_slots; ALTER TABLE users ADD COLUMN max_slots INTEGER";
            writer.run_script(reorder).unwrap();
            let rows = sample_rows(source);
            commit(writer, rows.iter().map(|(table, row)| insert(table, row)));
            // The format's version is a row too.
            let row_count = rows.len() as u64 + 1;

            let postgres = Store::open(&Location::Postgres(server.url())).unwrap();
            assert_eq!(copy(source, &postgres, |_| Ok(())).unwrap(), row_count);
            let sqlite = open_sqlite(&folder, "target");
            assert_eq!(copy(&postgres, &sqlite, |_| Ok(())).unwrap(), row_count);

            for target in [postgres, sqlite] {
                assert!(target.is_current().unwrap());
                let tables = BTreeSet::from_iter(target.tables().unwrap());
                assert_eq!(tables, rows.keys().cloned().collect());
                for (table, row) in &rows {
                    let copied = dump(&target, table);
                    assert!(copied.contains(row), "{table} holds {copied:?}");
                    assert_eq!(copied, dump(source, table));
                }
            }
        },
    );
}

fn a_copy_leaves_out_unrelated_tables_and_needs_an_empty_target(
    store: &Store,
    writer: &mut dyn Writer,
) {
    writer
        .run_script("CREATE TABLE unrelated (name TEXT)")
        .unwrap();
    let folder = tempfile::tempdir().unwrap();
    let target = open_sqlite(&folder, "target");
    copy(store, &target, |_| Ok(())).unwrap();
    assert!(!target.tables().unwrap().contains(&"unrelated".into()));

    let refusal = copy(store, &target, |_| Ok(())).unwrap_err().to_string();
    assert!(refusal.contains("already holds"), "{refusal}");
}
