//! A complexity job's result, for people.

use std::io;

use serde_json::Value;

use super::{
    result_fields::{decimal, first_rows, text},
    table::Table,
    text::line,
};

const SHORT_HASH_CHARS: usize = 10;

pub fn print(result: &Value) -> io::Result<()> {
    line(format_args!(
        "average complexity {:.4} over {} commits, by {} worker(s)",
        decimal(&result["average_complexity"]),
        result["commits"],
        result["workers"]
    ))?;
    increases(&result["largest_increases"]).print_titled("Commits that added most complexity")?;
    functions(&result["worst_functions"]).print_titled("Most complex functions at the tip")?;

    let hotspots =
        first_rows(&result["hotspots"]).map(|row| cells(row, ["complexity", "changes", "path"]));
    Table::new([">COMPLEXITY", ">CHANGES", "PATH"], hotspots).print_titled("Hotspots")?;

    let unreadable =
        first_rows(&result["unreadable"]).map(|row| cells(row, ["path", "reason", "commit"]));
    let title = format!(
        "Unreadable versions of files: {}",
        result["unreadable_files"]
    );
    Table::new(["PATH", "REASON", "COMMIT"], unreadable).print_titled(&title)?;

    if result["shallow"] == true {
        line("")?;
        line(
            "The repository is a shallow clone: its history was measured only as far as it goes.",
        )?;
    }
    Ok(())
}

fn increases(commits: &Value) -> Table {
    let rows = first_rows(commits).map(|row| {
        [
            format!("{:+}", decimal(&row["total_change"])),
            text(&row["commit"])
                .chars()
                .take(SHORT_HASH_CHARS)
                .collect(),
            text(&row["author"]),
            text(&row["subject"]),
        ]
    });
    Table::new([">ADDED", "COMMIT", "AUTHOR", "SUBJECT"], rows)
}

fn functions(functions: &Value) -> Table {
    let rows = first_rows(functions).map(|row| {
        [
            text(&row["complexity"]),
            text(&row["rank"]),
            text(&row["name"]),
            format!("{}:{}", text(&row["path"]), row["line"]),
        ]
    });
    Table::new([">COMPLEXITY", "RANK", "FUNCTION", "WHERE"], rows)
}

fn cells<const N: usize>(row: &Value, fields: [&str; N]) -> [String; N] {
    fields.map(|field| text(&row[field]))
}
