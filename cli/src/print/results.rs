//! Each task type's result, for people.

use std::io;

use paceline_protocol::{JobStatus, Text};
use serde_json::Value;

use super::{Table, line, note, plain, progress, units};

const ROWS: usize = 10;
const STDERR_LINES: usize = 10;

/// A job's state and, if it has any, its result so far.
pub fn status(status: &JobStatus) -> io::Result<()> {
    let job = &status.job;
    let fields = [
        ("job", Some(job.job_id.to_string())),
        ("name", job.name.clone()),
        ("user", Some(job.user.to_string())),
        ("type", Some(job.task_type.clone())),
        ("status", Some(job.status.to_string())),
        ("progress", Some(progress::describe(job))),
        (
            "elapsed",
            job.started_at.map(|_| units::duration(job.elapsed_seconds)),
        ),
        ("created", Some(units::time(job.created_at))),
        (
            "pipeline",
            job.pipeline_id.as_ref().map(ToString::to_string),
        ),
        ("error", job.error.clone()),
    ];
    for (name, value) in fields {
        value
            .map(|value| line(format_args!("{name:9} {}", plain(value))))
            .transpose()?;
    }
    let so_far = if status.result.is_null() {
        &status.partial_result
    } else {
        &status.result
    };
    if !so_far.is_null() {
        line("")?;
        result(&job.task_type, so_far)?;
        failures(so_far);
    }
    Ok(())
}

pub fn result(task_type: &str, result: &Value) -> io::Result<()> {
    let count = |name: &str| units::count(number(&result[name]));
    match task_type {
        "pi" => line(format_args!(
            "pi ≈ {} ± {:.2e}  ({} of {} points inside; seed {})",
            result["estimate"],
            result["standard_error"].as_f64().unwrap_or_default(),
            result["inside"],
            result["points"],
            result["seed"]
        )),
        "mandelbrot" => line(format_args!(
            "{} rows of an image of {} × {}",
            count("rows_done"),
            result["width"],
            result["height"]
        )),
        "command" | "python" => line(format_args!(
            "{} succeeded, {} failed",
            count("succeeded"),
            count("failed")
        )),
        "walk" => walk(result),
        "complexity" => complexity(result),
        _ => super::json(result),
    }
}

/// The failed items of users' own code.
pub fn failures(result: &Value) {
    first_failures(result);
    if unlisted_failures(result) > 0 {
        note(format_args!(
            "and {} more; `paceline output JOB --format failures` lists them all",
            unlisted_failures(result)
        ));
    }
}

pub fn unlisted_failures(result: &Value) -> u64 {
    number(&result["failed"]).saturating_sub(ROWS as u64)
}

pub fn first_failures(result: &Value) {
    for failure in rows(&result["failures"]) {
        let item = if failure["item"].is_null() {
            "the job".into()
        } else {
            format!("item {}", text(&failure["item"]))
        };
        let (worker, message) = (text(&failure["worker_name"]), text(&failure["message"]));
        note(plain(format_args!("{item} failed on {worker}: {message}")));
        let stderr = text(&failure["stderr"]);
        let lines: Vec<_> = stderr.lines().filter(|line| *line != message).collect();
        lines[lines.len().saturating_sub(STDERR_LINES)..]
            .iter()
            .for_each(|line| note(format_args!("  | {}", plain(line))));
    }
}

fn walk(report: &Value) -> io::Result<()> {
    let (count, bytes) = (
        |value: &Value| units::count(number(value)),
        |value: &Value| units::bytes(number(value)),
    );
    for name in ["files", "directories", "symlinks", "other", "errors"] {
        line(format_args!("{name:12} {:>19}", count(&report[name])))?;
    }
    for name in ["bytes", "disk_bytes"] {
        line(format_args!(
            "{name:12} {:>19}  {}",
            count(&report[name]),
            bytes(&report[name])
        ))?;
    }
    let usage = |title, heading, table: &Value, label: &dyn Fn(&Value) -> String| {
        let used = table
            .as_array()
            .into_iter()
            .flatten()
            .filter(|row| number(&row["files"]) > 0)
            .take(ROWS);
        let cells = used.map(|row| [bytes(&row["bytes"]), count(&row["files"]), label(row)]);
        Table::new([">SIZE", ">FILES", heading], cells).print_titled(title)
    };
    usage(
        "Largest directories",
        "PATH",
        &report["largest_directories"],
        &|row| text(&row["path"]),
    )?;
    usage("By category", "CATEGORY", &report["by_category"], &|row| {
        text(&row["category"])
    })?;
    usage("By owner", "OWNER", &report["by_owner"], &|row| {
        text(if row["name"].is_null() {
            &row["id"]
        } else {
            &row["name"]
        })
    })?;
    usage(
        "By last change of content",
        "AGE",
        &report["by_age"]["modified"],
        &|row| text(&row["label"]),
    )?;
    let files =
        rows(&report["largest_files"]).map(|row| [bytes(&row["bytes"]), text(&row["path"])]);
    Table::new([">SIZE", "PATH"], files).print_titled("Largest files")?;
    let errors = rows(&report["error_list"]).map(|row| [text(&row["path"]), text(&row["error"])]);
    Table::new(["PATH", "ERROR"], errors).print_titled("Errors")?;
    if number(&report["errors"]) > 0 {
        line(format_args!(
            "\nThis audit is incomplete: {} entries could not be read.",
            count(&report["errors"])
        ))?;
    }
    Ok(())
}

fn complexity(result: &Value) -> io::Result<()> {
    let decimal = |value: &Value| value.as_f64().unwrap_or_default();
    line(format_args!(
        "average complexity {:.4} over {} commits, by {} worker(s)",
        decimal(&result["average_complexity"]),
        result["commits"],
        result["workers"]
    ))?;
    let cells = |table: &str, names: [&'static str; 3]| {
        Vec::from_iter(rows(&result[table]).map(|row| names.map(|name| text(&row[name]))))
    };
    let increases = rows(&result["largest_increases"]).map(|row| {
        let commit = text(&row["commit"]).chars().take(10).collect();
        [
            format!("{:+}", decimal(&row["total_change"])),
            commit,
            text(&row["author"]),
            text(&row["subject"]),
        ]
    });
    Table::new([">ADDED", "COMMIT", "AUTHOR", "SUBJECT"], increases)
        .print_titled("Commits that added most complexity")?;
    let functions = rows(&result["worst_functions"]).map(|row| {
        [
            text(&row["complexity"]),
            text(&row["rank"]),
            text(&row["name"]),
            format!("{}:{}", text(&row["path"]), row["line"]),
        ]
    });
    Table::new([">COMPLEXITY", "RANK", "FUNCTION", "WHERE"], functions)
        .print_titled("Most complex functions at the tip")?;
    Table::new(
        [">COMPLEXITY", ">CHANGES", "PATH"],
        cells("hotspots", ["complexity", "changes", "path"]),
    )
    .print_titled("Hotspots")?;
    let title = format!(
        "Unreadable versions of files: {}",
        result["unreadable_files"]
    );
    Table::new(
        ["PATH", "REASON", "COMMIT"],
        cells("unreadable", ["path", "reason", "commit"]),
    )
    .print_titled(&title)?;
    if result["shallow"] == true {
        line(
            "\nThe repository is a shallow clone: its history was measured only as far as it goes.",
        )?;
    }
    Ok(())
}

fn rows(table: &Value) -> impl Iterator<Item = &Value> {
    table.as_array().into_iter().flatten().take(ROWS)
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_default()
}

fn text(value: &Value) -> String {
    serde_json::from_value::<Text>(value.clone())
        .map_or_else(|_| value.to_string(), |text| text.to_string())
}
