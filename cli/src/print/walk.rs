//! A walk's report, for people.

use std::io;

use serde_json::Value;

use super::{
    result_fields::{MAX_ROWS, all_rows, count, first_rows, number, text},
    table::Table,
    text::line,
    units,
};

pub fn print(report: &Value) -> io::Result<()> {
    for name in ["files", "directories", "symlinks", "other", "errors"] {
        line(format_args!("{name:12} {:>19}", count(&report[name])))?;
    }
    for name in ["bytes", "disk_bytes"] {
        let bytes = &report[name];
        line(format_args!(
            "{name:12} {:>19}  {}",
            count(bytes),
            size(bytes)
        ))?;
    }

    let directories = usage(&report["largest_directories"], "PATH", |row| &row["path"]);
    directories.print_titled("Largest directories")?;
    let categories = usage(&report["by_category"], "CATEGORY", |row| &row["category"]);
    categories.print_titled("By category")?;
    let owners = usage(&report["by_owner"], "OWNER", name_or_id);
    owners.print_titled("By owner")?;
    let ages = usage(&report["by_age"]["modified"], "AGE", |row| &row["label"]);
    ages.print_titled("By last change of content")?;

    let files =
        first_rows(&report["largest_files"]).map(|row| [size(&row["bytes"]), text(&row["path"])]);
    Table::new([">SIZE", "PATH"], files).print_titled("Largest files")?;
    let errors =
        first_rows(&report["error_list"]).map(|row| [text(&row["path"]), text(&row["error"])]);
    Table::new(["PATH", "ERROR"], errors).print_titled("Errors")?;
    if number(&report["errors"]) > 0 {
        line("")?;
        line(format_args!(
            "This audit is incomplete: {} entries could not be read.",
            count(&report["errors"])
        ))?;
    }
    Ok(())
}

/// The bytes and files of each group that has any files. `label` picks the field that names the group.
fn usage(groups: &Value, heading: &str, label: fn(&Value) -> &Value) -> Table {
    let rows = all_rows(groups)
        .iter()
        .filter(|row| number(&row["files"]) > 0)
        .take(MAX_ROWS)
        .map(|row| [size(&row["bytes"]), count(&row["files"]), text(label(row))]);
    Table::new([">SIZE", ">FILES", heading], rows)
}

fn name_or_id(owner: &Value) -> &Value {
    match &owner["name"] {
        Value::Null => &owner["id"],
        name => name,
    }
}

fn size(bytes: &Value) -> String {
    units::bytes(number(bytes))
}
