//! The audit's tables, the listing and the workbook.

use std::io::{Cursor, Read};

use paceline_walk::{Entry, TASK_TYPE};
use paceline_workload::testing::{MemoryHost, TestJob};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{random_tree, sh, slot_for_any_path, walk};

fn tree() -> TempDir {
    let root = TempDir::new().unwrap();
    sh(
        root.path(),
        r"mkdir -p media/raw code; head -c 300000 /dev/zero > media/raw/a.PNG; head -c 5000 /dev/zero > code/b.rs
        touch -d '3 years ago' code/b.rs; echo x > '=sum(1).=a1'; echo xy > $'caf\xe9\nname'",
    );
    root
}

fn column_sum(table: &Value, column: &str) -> u64 {
    let rows = table.as_array().unwrap();
    rows.iter().map(|row| row[column].as_u64().unwrap()).sum()
}

#[test]
fn every_table_accounts_for_every_file() {
    let root = tree();
    let report = walk(json!({"path": root.path()}), 0).report;
    let json = json!(report);
    let names = [
        "by_size",
        "by_extension",
        "by_category",
        "by_owner",
        "by_group",
        "by_depth",
    ];
    let tables = names.map(|name| &json[name]);
    let age_tables = ["modified", "accessed", "changed"].map(|time| &json["by_age"][time]);
    for table in tables.into_iter().chain(age_tables) {
        assert_eq!(column_sum(table, "files"), 4, "{table}");
        assert_eq!(column_sum(table, "bytes"), 305_005, "{table}");
    }
    assert_eq!(report.by_category[0].category, "images");
    assert_eq!(report.by_extension[0].label(), ".png");
    let old = report
        .by_age
        .modified
        .iter()
        .filter(|row| row.min_days >= 365);
    assert_eq!(old.map(|row| row.usage.bytes).sum::<u64>(), 5000);
    assert_eq!(report.by_owner[0].label(), sh(root.path(), "id -un"));
    assert_eq!(report.deepest_directory.unwrap().depth, 2);
    let mut directories = report.largest_directories.iter();
    let media = directories
        .find(|row| row.path.0.ends_with(b"/media"))
        .unwrap();
    assert_eq!(media.usage.bytes, 300_000);
    assert_eq!(media.directories, 2);
    assert_eq!(media.parent, Some(0));
}

/// Asserts that each table of a report, with what `rest` has for it, gives the report's totals.
fn assert_adds_up(report: &Value) {
    let rest = &report["rest"];
    for column in ["files", "bytes", "disk_bytes"] {
        let cell = |row: &Value| row[column].as_u64().unwrap_or(1);
        let sum = |table: &Value| table.as_array().unwrap().iter().map(cell).sum::<u64>();
        let of_files = cell(report) - cell(&rest["not_files"]);
        for name in [
            "by_size",
            "by_extension",
            "by_category",
            "by_owner",
            "by_group",
        ] {
            assert_eq!(sum(&report[name]), of_files, "{column} of {name}");
        }
        for name in ["by_depth", "largest_files", "largest_files_on_disk"] {
            assert_eq!(
                sum(&report[name]) + cell(&rest[name]),
                of_files,
                "{column} of {name}"
            );
        }
        let owners = report["largest_files_by_owner"].as_array().unwrap().iter();
        let owned: u64 = owners
            .map(|it| sum(&it["largest_files"]) + cell(&it["rest"]))
            .sum();
        assert_eq!(
            owned + cell(&rest["largest_files_by_owner"]),
            of_files,
            "{column}"
        );
        let directories = report["largest_directories"].as_array().unwrap().iter();
        let ranked: u64 = directories.map(|row| cell(&row["rest"])).sum();
        assert_eq!(
            ranked + cell(&rest["largest_directories"]),
            cell(report),
            "{column}"
        );
    }
}

#[test]
fn the_tables_add_up_while_a_walk_runs_and_when_it_has_ended() {
    let root = random_tree(4);
    sh(
        root.path(),
        "for n in $(seq 600); do mkdir d$n; echo x > d$n/f.e$n; done",
    );
    let mut job = TestJob::new(
        TASK_TYPE,
        json!({"path": root.path()}),
        MemoryHost::default(),
    )
    .unwrap();
    let mut slot = slot_for_any_path();
    let mut unit = 0;
    while unit < job.items {
        let report = job.run(&mut slot, unit..unit + 1, 0.001);
        job.count(unit, &report).unwrap();
        unit += 1;
        if unit % 20 == 0 || unit == job.items {
            assert_adds_up(&job.plan.summary(&job.tally, &job.host).unwrap());
        }
    }
    assert_adds_up(&job.conclude());
}

#[test]
fn each_filter_narrows_the_listing_and_names_keep_their_bytes() {
    let root = tree();
    let cases: [(_, &[&[u8]]); 7] = [
        (json!({"glob": "*.rs"}), &[b"code/b.rs"]),
        (json!({"min_bytes": 1e4}), &[b"media/raw/a.PNG"]),
        (json!({"older_than_days": 700}), &[b"code/b.rs"]),
        (json!({"invalid_encoding": true}), &[b"caf\xe9\nname"]),
        (json!({"min_name_bytes": 11}), &[b"=sum(1).=a1"]),
        (json!({"owner": "no-such-user"}), &[]),
        (
            json!({"types": ["directory"], "glob": "r*w"}),
            &[b"media/raw"],
        ),
    ];
    for (filters, names) in cases {
        let job = walk(json!({"path": root.path(), "list": filters}), 0).job;
        let listing = job.output(&[("format", "jsonl")]).unwrap();
        let listed: Vec<Entry> = serde_json::Deserializer::from_slice(&listing)
            .into_iter()
            .map(Result::unwrap)
            .collect();
        let prefix = root.path().as_os_str().len() + 1;
        assert_eq!(
            Vec::from_iter(listed.iter().map(|entry| &entry.path.0[prefix..])),
            names,
            "{filters}"
        );
    }
}

#[test]
fn the_workbook_has_sheets_and_charts_and_no_name_becomes_a_formula() {
    let root = tree();
    let job = walk(json!({"path": root.path(), "list": true}), 0).job;
    let xlsx = job.output(&[("format", "xlsx")]).unwrap();
    let mut workbook = zip::ZipArchive::new(Cursor::new(xlsx)).unwrap();
    let mut sheets = 0;
    let mut charts = 0;
    let mut strings = String::new();
    for index in 0..workbook.len() {
        let mut text = String::new();
        workbook
            .by_index(index)
            .unwrap()
            .read_to_string(&mut text)
            .unwrap();
        sheets += usize::from(text.contains("<sheetData"));
        charts += usize::from(text.contains("<c:chartSpace"));
        assert!(!text.contains("<f>"));
        strings += &text;
    }
    assert!(
        sheets >= 10 && charts >= 5 && strings.contains("=sum(1)"),
        "{sheets} sheets, {charts} charts"
    );
    let csv = job.output(&[("format", "csv")]).unwrap();
    let rows: Vec<_> = csv::Reader::from_reader(&csv[..])
        .into_byte_records()
        .map(Result::unwrap)
        .collect();
    assert!(rows.len() == 4 && rows.iter().flatten().all(|cell| !cell.starts_with(b"=")));
}
