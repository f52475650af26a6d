//! The totals of any directory, growth and the export for ncdu, compared with `du` and `ncdu`.

use std::{collections::BTreeMap, fs, path::Path};

use paceline_walk::TASK_TYPE;
use paceline_workload::testing::{MemoryHost, TestJob};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{output, random_tree, rows, sh, walk, walk_after};

/// What `du` prints for these arguments: the bytes on disk, by path.
fn du(arguments: &str) -> BTreeMap<String, u64> {
    let printed = sh(Path::new("/"), &format!("du -B1 {arguments}"));
    let rows = printed.lines().map(|line| line.split_once('\t').unwrap());
    rows.map(|(bytes, path)| (path.into(), bytes.parse().unwrap()))
        .collect()
}

fn column(rows: &[Value], name: &str) -> BTreeMap<String, i64> {
    let cell = |row: &Value| {
        (
            row["path"].as_str().unwrap().into(),
            row[name].as_i64().unwrap(),
        )
    };
    rows.iter().map(cell).collect()
}

#[test]
fn any_directory_has_the_totals_of_du_and_find_however_the_walk_was_chunked() {
    let root = random_tree(7);
    let jobs = [0, 1].map(|seed| walk(json!({"path": root.path()}), seed).job);
    let every = jobs
        .each_ref()
        .map(|job| rows(job, &[("table", "directories")]));
    assert_eq!(every[0], every[1]);
    let paths = column(&every[0], "depth");
    assert!(paths.keys().eq(du(root.path().to_str().unwrap()).keys()));

    for path in paths.keys().step_by(9) {
        let query = [("table", "directories"), ("path", path), ("depth", "1")];
        let table = rows(&jobs[1], &query);
        let (top, children) = table.split_last().unwrap();
        assert_eq!(top["disk_bytes"], du(&format!("-s {path}"))[path], "{path}");
        let find = |tests: &str| {
            sh(
                root.path(),
                &format!("find {path} {tests} -printf x | wc -c"),
            )
        };
        assert_eq!(top["files"].to_string(), find("-type f"), "{path}");
        assert_eq!(top["symlinks"].to_string(), find("-type l"), "{path}");
        assert_eq!(
            children.len().to_string(),
            find("-mindepth 1 -maxdepth 1 -type d")
        );
    }
}

#[test]
fn with_max_depth_the_totals_are_dus_and_only_the_rows_stop_at_that_depth() {
    let root = TempDir::new().unwrap();
    sh(
        root.path(),
        "mkdir -p a/b/c a.b d; head -c 99999 /dev/urandom > a/b/c/deep; echo x > a/f; echo y > top; sync -f .",
    );
    let path = root.path().display();
    for seed in [0, 1] {
        let walked = walk(
            json!({"path": root.path(), "max_depth": 1, "list": true}),
            seed,
        );
        let expected = du(&format!("--max-depth 1 {path}"));
        let ranked = walked.report.largest_directories.iter();
        let ranked = ranked.map(|row| (row.path.to_string(), row.usage.disk_bytes));
        assert_eq!(BTreeMap::from_iter(ranked), expected);
        let table = rows(&walked.job, &[("table", "directories")]);
        assert_eq!(json!(column(&table, "disk_bytes")), json!(expected));
        assert_eq!((walked.report.files, walked.report.incomplete), (3, false));
        let listing = rows(&walked.job, &[]);
        assert_eq!(
            Vec::from_iter(listing.iter().map(|it| &it["path"])),
            [&format!("{path}/top")]
        );
    }
}

#[test]
fn growth_has_the_directories_that_changed_came_or_went() {
    let root = TempDir::new().unwrap();
    let before =
        "mkdir -p same gone moved/from moved/to; echo 1 | tee same/f gone/f > moved/from/f";
    sh(root.path(), before);
    let fields = json!({"path": root.path()});
    let earlier = walk(fields.clone(), 1).job;
    let changes = "rm -r gone; mv moved/from/f moved/to; mkdir -p new/deep; head -c 5000 /dev/zero > new/deep/f";
    sh(root.path(), changes);
    let later = walk_after(&earlier, fields);

    let query = [("table", "growth"), ("since", "earlier")];
    let prefix = root.path().to_str().unwrap();
    let changes = column(&rows(&later, &query), "bytes_change").into_iter();
    let changes = changes.map(|(path, change)| (path.replace(prefix, "."), change));
    let expected = json!({
        ".": 4998, "./gone": -2, "./moved": 0, "./moved/from": -2, "./moved/to": 2,
        "./new": 5000, "./new/deep": 5000,
    });
    assert_eq!(json!(BTreeMap::from_iter(changes)), expected);
    let csv = String::from_utf8(later.output(&query).unwrap()).unwrap();
    assert!(csv.contains(",-1,-1,-2,"), "{csv}");

    for (fields, cause) in [
        (
            json!({"path": root.path(), "exclude": "new"}),
            "another `exclude`",
        ),
        (
            json!({"path": root.path().parent(), "stop_depth": 0}),
            "does not cover",
        ),
    ] {
        let refusal = output(&walk_after(&earlier, fields), &query).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

/// The items of an export, with a directory's own item first: the bytes on disk, by path.
fn ncdu_items(item: &Value, parent: &str, items: &mut BTreeMap<String, u64>) {
    let own = if item.is_array() { &item[0] } else { item };
    let path = format!("{parent}{}", own["name"].as_str().unwrap());
    items.insert(path.clone(), own["dsize"].as_u64().unwrap_or(0));
    for child in item.as_array().into_iter().flatten().skip(1) {
        ncdu_items(child, &format!("{path}/"), items);
    }
}

/// Has the real ncdu read an export and write it again.
fn through_ncdu(job: &TestJob) -> BTreeMap<String, u64> {
    let folder = TempDir::new().unwrap();
    fs::write(
        folder.path().join("export"),
        job.output(&[("format", "ncdu")]).unwrap(),
    )
    .unwrap();
    let written: Value =
        serde_json::from_str(&sh(folder.path(), "ncdu -0 -f export -o -")).unwrap();
    let mut items = BTreeMap::new();
    ncdu_items(&written[3], "", &mut items);
    items
}

#[test]
fn ncdu_opens_the_export_and_it_adds_up_to_du_with_any_listing() {
    let root = random_tree(8);
    sh(root.path(), r#"touch 'quote"back\slash'; sync -f ."#);
    let path = root.path().to_str().unwrap();
    let total = du(&format!("-s {path}"))[path];
    let all_types = json!({"types": ["file", "directory", "symlink", "other"]});
    for list in [json!(false), json!({"glob": "*.rs"}), all_types.clone()] {
        let items = through_ncdu(&walk(json!({"path": path, "list": list}), 1).job);
        assert_eq!(items.values().sum::<u64>(), total, "{list}");
        assert!(
            du(path)
                .keys()
                .all(|directory| items.contains_key(directory))
        );
        let has_unlisted = items.keys().any(|name| name.ends_with("not listed)"));
        assert_eq!(has_unlisted, list != all_types);
        for name in ["line\nbreak", "quote\"back\\slash"] {
            assert_eq!(
                items.contains_key(&format!("{path}/{name}")),
                list == all_types
            );
        }
    }
}

#[test]
fn several_roots_and_a_root_that_is_a_file_are_exported_under_one_directory() {
    let root = TempDir::new().unwrap();
    sh(
        root.path(),
        "mkdir -p a/b c; echo x | tee a/b/f > c/g; sync -f .",
    );
    for roots in [&["a/b", "c/g"][..], &["c/g"]] {
        let paths = Vec::from_iter(roots.iter().map(|it| root.path().join(it)));
        let walked = walk(json!({"paths": paths, "list": true}), 0);
        let items = through_ncdu(&walked.job);
        assert_eq!(items.values().sum::<u64>(), walked.report.disk_bytes);
        assert!(items.contains_key(root.path().join("c/g").to_str().unwrap()));
    }
}

#[test]
fn a_question_that_has_no_true_answer_is_refused() {
    let root = TempDir::new().unwrap();
    sh(root.path(), "touch file");
    let fields = json!({"path": root.path()});
    let job = walk(fields.clone(), 0).job;
    let file = root.path().join("file");
    let table = ("table", "directories");
    for (query, cause) in [
        ([table, ("path", "/elsewhere")], "outside this walk"),
        ([table, ("path", "relative")], "not an absolute path"),
        (
            [table, ("path", file.to_str().unwrap())],
            "found no directory",
        ),
        ([table, ("path_base64", "?")], "not base64"),
        ([table, ("depth", "-1")], "whole number"),
        ([table, ("since", "a")], "goes with growth"),
        ([("format", "xlsx"), ("path", "/")], "goes with directories"),
        ([("table", "growth"), ("depth", "1")], "give the id"),
        ([("table", "growth"), ("since", "a")], "there is no job a"),
    ] {
        let refusal = output(&job, &query).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
    let unfinished = TestJob::new(TASK_TYPE, fields.clone(), MemoryHost::default()).unwrap();
    assert!(
        output(&unfinished, &[table])
            .unwrap_err()
            .contains("not reached its end")
    );
    let since_unfinished = [("table", "growth"), ("since", "a")];
    let refusal = output(&walk_after(&unfinished, fields), &since_unfinished).unwrap_err();
    assert!(refusal.contains("has not finished"), "{refusal}");
}
