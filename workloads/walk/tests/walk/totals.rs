//! A walk's counts and sizes, on trees that are awkward in different ways.

use std::{collections::BTreeMap, fs, path::Path};

use paceline_protocol::Blame;
use paceline_walk::{Report, TASK_TYPE};
use paceline_workload::testing::{MemoryHost, TestJob};
use serde_json::json;
use tempfile::TempDir;

use crate::support::{random_tree, sh, slot, slot_for_any_path, walk, walk_with};

/// Files, directories, links, others, bytes and disk bytes, as `find` and `du` give them.
#[derive(Debug, Default, PartialEq)]
struct Totals {
    files: u64,
    directories: u64,
    symlinks: u64,
    other: u64,
    bytes: u64,
    disk_bytes: u64,
}

/// The totals as `find` and `du` give them.
fn expected(root: &Path) -> Totals {
    let mut totals = Totals::default();
    let mut sizes_by_inode = BTreeMap::new();
    for line in sh(root, r"find . -printf '%y %i %s\n'").lines() {
        let [kind, inode, size] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        match kind {
            "f" => {
                totals.files += 1;
                sizes_by_inode.insert(inode.to_owned(), size.parse::<u64>().unwrap());
            }
            "d" => totals.directories += 1,
            "l" => totals.symlinks += 1,
            _ => totals.other += 1,
        }
    }
    totals.bytes = sizes_by_inode.values().sum();
    totals.disk_bytes = sh(root, "du -s -B1 . | cut -f1").parse().unwrap();
    totals
}

fn totals(report: &Report) -> Totals {
    Totals {
        files: report.files,
        directories: report.directories,
        symlinks: report.symlinks,
        other: report.other,
        bytes: report.bytes,
        disk_bytes: report.disk_bytes,
    }
}

#[test]
fn a_tree_gives_finds_counts_and_dus_size_and_the_same_report_however_it_is_chunked() {
    for tree in 0..3 {
        let root = random_tree(tree);
        let expected = expected(root.path());
        let reports = [0, 1, 2].map(|seed| walk(json!({"path": root.path()}), seed).report);
        for report in &reports {
            assert_eq!(totals(report), expected, "tree {tree}");
            assert_eq!(report.errors, 0, "tree {tree}");
            assert!(!report.incomplete, "tree {tree}");
            let at_same_time = Report {
                as_of: reports[0].as_of,
                ..report.clone()
            };
            assert_eq!(at_same_time, reports[0], "tree {tree}");
        }
    }
}

#[test]
fn overlapping_roots_count_once() {
    let root = TempDir::new().unwrap();
    sh(
        root.path(),
        "mkdir -p a/b ab; echo x > a/b/f; echo y > ab/g; sync -f .",
    );
    let paths = ["a/b", "", "a/", "ab/g"].map(|part| root.path().join(part));
    assert_eq!(
        totals(&walk(json!({"paths": paths}), 1).report),
        expected(root.path())
    );
}

#[test]
fn a_path_longer_than_the_system_allows_is_walked() {
    let root = TempDir::new().unwrap();
    sh(
        root.path(),
        "name=$(printf %0200d 0); for _ in $(seq 40); do mkdir $name; cd $name; done; echo x > f; sync -f .",
    );
    let report = walk(json!({"path": root.path()}), 0).report;
    assert_eq!(totals(&report), expected(root.path()));
    assert!(report.largest_files[0].path.0.len() > 8000);
}

#[test]
fn one_giant_directory_goes_out_in_batches_and_a_file_that_vanishes_is_listed() {
    let root = TempDir::new().unwrap();
    sh(
        root.path(),
        "mkdir wide; cd wide; seq 20000 | xargs touch; touch ../stays",
    );
    let walked = walk(json!({"path": root.path()}), 1);
    assert!(walked.chunks > 10);
    assert_eq!(walked.report.files, 20_001);
    assert_eq!(walked.report.widest_directory.unwrap().entries, 20_000);

    let mut chunks = 0;
    let remove_midway = || {
        chunks += 1;
        if chunks == 5 {
            fs::remove_dir_all(root.path().join("wide")).unwrap();
        }
    };
    let fields = json!({"path": root.path()});
    let report = walk_with(slot_for_any_path(), fields, 1, remove_midway).report;
    assert!(report.incomplete);
    assert!(report.errors > 0);
    assert!(!report.error_list.is_empty());
}

#[test]
fn excluded_and_too_deep_entries_are_left_out() {
    let root = TempDir::new().unwrap();
    sh(
        root.path(),
        "mkdir -p a/skip a/b; touch top a/f a/f.tmp a/skip/f a/b/f",
    );
    let files = |mut fields: serde_json::Value| {
        fields["path"] = json!(root.path());
        walk(fields, 0).report.files
    };
    assert_eq!(files(json!({"exclude": ["skip", "*.tmp"]})), 3);
    assert_eq!(files(json!({"stop_depth": 2})), 3);
    for (depth, is_cut_short) in [(2, true), (3, false)] {
        let report = walk(json!({"path": root.path(), "stop_depth": depth}), 0).report;
        assert_eq!(report.incomplete, is_cut_short);
        assert_eq!(report.warnings.len(), usize::from(is_cut_short));
    }
}

#[test]
fn a_worker_maps_its_mount_and_no_link_leads_out_of_it() {
    let mount = TempDir::new().unwrap();
    let outside = TempDir::new().unwrap();
    sh(outside.path(), "mkdir private; touch private/secret");
    sh(
        mount.path(),
        &format!(
            "mkdir in; touch in/f; ln -s {} out",
            outside.path().display()
        ),
    );
    let mapped = || slot("/shared".as_ref(), mount.path());
    let report = walk_with(mapped(), json!({"path": "/shared"}), 0, || {}).report;
    assert_eq!(report.files, 1);
    assert_eq!(report.symlinks, 1);
    assert_eq!(report.largest_files[0].path.to_string(), "/shared/in/f");

    for path in [
        "/shared/out/private",
        "/shared/missing",
        outside.path().to_str().unwrap(),
    ] {
        let job = TestJob::new(TASK_TYPE, json!({"path": path}), MemoryHost::default()).unwrap();
        let report = job.run(&mut mapped(), 0..1, 1.0);
        assert_eq!(report.done, 0, "{path}");
        assert_eq!(report.error.unwrap().blame, Blame::Worker, "{path}");
    }
    let escaping = json!({"path": "/shared/../etc"});
    assert!(TestJob::new(TASK_TYPE, escaping, MemoryHost::default()).is_err());
}
