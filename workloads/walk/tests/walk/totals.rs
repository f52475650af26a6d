//! Counts and sizes.

use std::{collections::BTreeMap, fs, path::Path};

use paceline_protocol::Blame;
use paceline_walk::{Report, TASK_TYPE};
use paceline_workload::testing::{MemoryHost, TestJob};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::json;
use tempfile::TempDir;

use crate::{sh, slot, walk, walk_with};

/// Files, directories, links, others, bytes and disk bytes, as `find` and `du` give them.
fn expected(root: &Path) -> [u64; 6] {
    let (mut totals, mut sizes) = ([0; 6], BTreeMap::new());
    for line in sh(root, r"find . -printf '%y %i %s\n'").lines() {
        let [kind, inode, size] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        totals["fdl".find(kind).unwrap_or(3)] += 1;
        sizes.extend((kind == "f").then(|| (inode.to_owned(), size.parse::<u64>().unwrap())));
    }
    totals[4] = sizes.values().sum();
    totals[5] = sh(root, "du -s -B1 . | cut -f1").parse().unwrap();
    totals
}

fn totals(report: &Report) -> [u64; 6] {
    [
        report.files,
        report.directories,
        report.symlinks,
        report.other,
        report.bytes,
        report.disk_bytes,
    ]
}

fn random_tree(seed: u64) -> TempDir {
    let (root, mut rng) = (TempDir::new().unwrap(), StdRng::seed_from_u64(seed));
    let (mut folders, mut files) = (vec![root.path().to_owned()], Vec::new());
    for number in 0..1500 {
        let path = folders
            .choose(&mut rng)
            .unwrap()
            .join(format!("n{number}.{}", ["png", "rs", "x"][number % 3]));
        match (rng.random_range(0..10), files.choose(&mut rng)) {
            (0..2, _) => fs::create_dir(&path).map(|()| folders.push(path)),
            (2, Some(file)) => fs::hard_link(file, &path),
            (3, _) => std::os::unix::fs::symlink(folders.choose(&mut rng).unwrap(), &path),
            _ => fs::write(&path, vec![0; rng.random_range(0..9000)]).map(|()| files.push(path)),
        }
        .unwrap();
    }
    std::os::unix::net::UnixListener::bind(root.path().join("socket")).unwrap();
    sh(
        root.path(),
        r"mkfifo pipe; truncate -s 5G sparse; touch $'line\nbreak' $'caf\xe9'; ln -s nowhere dangling; sync -f .",
    );
    root
}

#[test]
fn a_tree_gives_finds_counts_and_dus_size_and_the_same_report_however_it_is_chunked() {
    for tree in 0..3 {
        let root = random_tree(tree);
        let expected = expected(root.path());
        let reports = [0, 1, 2].map(|seed| walk(json!({"path": root.path()}), seed).1);
        for report in &reports {
            assert_eq!(
                (totals(report), report.errors, report.incomplete),
                (expected, 0, false),
                "tree {tree}"
            );
            assert_eq!(
                Report {
                    as_of: reports[0].as_of,
                    ..report.clone()
                },
                reports[0],
                "tree {tree}"
            );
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
        totals(&walk(json!({"paths": paths}), 1).1),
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
    let report = walk(json!({"path": root.path()}), 0).1;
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
    let everywhere = || slot("/".as_ref(), "/".as_ref());
    let (_, report, chunks) = walk_with(everywhere(), json!({"path": root.path()}), 1, || {});
    assert!(
        chunks > 10 && report.files == 20_001 && report.widest_directory.unwrap().entries == 20_000
    );

    let mut chunks = 0;
    let (_, report, _) = walk_with(everywhere(), json!({"path": root.path()}), 1, || {
        chunks += 1;
        (chunks == 5).then(|| fs::remove_dir_all(root.path().join("wide")).unwrap());
    });
    assert!(
        report.incomplete && report.errors > 0 && !report.error_list.is_empty(),
        "{}",
        report.errors
    );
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
        walk(fields, 0).1.files
    };
    assert_eq!(
        [
            files(json!({"exclude": ["skip", "*.tmp"]})),
            files(json!({"max_depth": 2}))
        ],
        [3, 3]
    );
}

#[test]
fn a_worker_maps_its_mount_and_no_link_leads_out_of_it() {
    let (mount, outside) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    sh(outside.path(), "mkdir private; touch private/secret");
    sh(
        mount.path(),
        &format!(
            "mkdir in; touch in/f; ln -s {} out",
            outside.path().display()
        ),
    );
    let mapped = || slot("/shared".as_ref(), mount.path());
    let report = walk_with(mapped(), json!({"path": "/shared"}), 0, || {}).1;
    assert_eq!(
        (
            report.files,
            report.symlinks,
            report.largest_files[0].path.to_string()
        ),
        (1, 1, "/shared/in/f".into())
    );

    for path in [
        "/shared/out/private",
        "/shared/missing",
        outside.path().to_str().unwrap(),
    ] {
        let job = TestJob::new(TASK_TYPE, json!({"path": path}), MemoryHost::default()).unwrap();
        let report = job.run(&mut mapped(), 0..1, 1.0);
        assert_eq!(
            (report.done, report.error.map(|error| error.blame)),
            (0, Some(Blame::Worker)),
            "{path}"
        );
    }
    assert!(
        TestJob::new(
            TASK_TYPE,
            json!({"path": "/shared/../etc"}),
            MemoryHost::default()
        )
        .is_err()
    );
}
