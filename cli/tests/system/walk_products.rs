//! What the command line shows of a walk: its report, its matches, its directories and their growth.

use std::{fs, path::Path, process::Command};

use crate::support::*;

fn sh(folder: &Path, script: &str) {
    printed(Command::new("sh").args(["-ec", script]).current_dir(folder));
}

/// The lines of a printed table, without its title and its headings.
fn table<'a>(report: &'a str, title: &str) -> Vec<Vec<&'a str>> {
    let (_, rest) = report.split_once(&format!("{title}\n")).expect(title);
    let lines = rest.lines().skip(1).take_while(|line| !line.is_empty());
    lines
        .map(|line| line.split_whitespace().collect())
        .collect()
}

#[test]
fn every_printed_table_has_all_the_files_and_sparse_ones_do_not_lead() {
    let folder = tempfile::tempdir().unwrap();
    sh(
        folder.path(),
        "mkdir real thin; head -c 5M /dev/urandom > real/f.png; truncate -s 1T $(seq -f thin/%g 120)
        n=0; for end in mp4 mp3 pdf rs zip csv so iso ttf log x; do
            n=$((n + 1)); mkdir $end; echo x > $end/f.$end
            touch -d \"$(echo 0 2 8 31 91 181 366 731 1097 1827 3653 | cut -d' ' -f$n) days ago\" $end/f.$end
        done",
    );
    let report = printed(local(&["walk", "."]).current_dir(folder.path()));
    for title in [
        "Largest directories",
        "By category",
        "By owner",
        "By last change of content",
        "Largest files",
    ] {
        let files = table(&report, title)
            .into_iter()
            .map(|row| row[4].parse::<u64>().unwrap());
        assert_eq!(files.sum::<u64>(), 132, "{title} in {report}");
    }
    assert!(table(&report, "Largest directories")[0][5].ends_with("/real"));
    assert!(table(&report, "Largest files")[0][5].ends_with("/real/f.png"));
}

#[test]
fn a_filter_shows_its_matches_or_says_where_they_are() {
    let folder = tempfile::tempdir().unwrap();
    sh(
        folder.path(),
        r#"mkdir tree; touch tree/other "$(printf 'tree/caf\351.tmp')""#,
    );
    let walk = |flags: &str| {
        let line = format!("walk tree --glob *.tmp{flags}");
        run(local(&words(&line)).current_dir(folder.path()))
    };
    let root = folder.path().canonicalize().unwrap();
    assert_eq!(
        walk("").bytes,
        [root.to_str().unwrap().as_bytes(), b"/tree/caf\xe9.tmp\n"].concat()
    );
    assert_has(
        walk(" -o report.xlsx").stderr,
        "the matches are in paceline-matches.csv",
    );
    assert_has(
        fs::read_to_string(root.join("paceline-matches.csv")).unwrap(),
        ".tmp",
    );
    assert_has(
        walk(" --json").stderr,
        "the matches are in paceline-matches-2.csv",
    );
    assert_has(walk(" --table directories").stdout, "/tree\",0,2,1,");
    assert_has(
        walk(" -o tree.ncdu").stderr,
        "the export names the listed entries",
    );
    assert_has(
        String::from_utf8_lossy(&fs::read(root.join("tree.ncdu")).unwrap()),
        "(1 file, not listed)",
    );
}

#[tokio::test]
async fn every_way_to_a_listing_that_missed_a_folder_warns_and_fails() {
    let fleet = fleet(&[]).await;
    sh(
        &fleet.path(""),
        "mkdir -p tree/closed; touch tree/f tree/closed/g; chmod 0 tree/closed",
    );
    // In a user namespace without a mapping, not even root may read the folder.
    let worker = fleet.worker_command("w");
    let mut unshare = Command::new("unshare");
    unshare
        .arg("--user")
        .arg(worker.get_program())
        .args(["--allow-commands", "--allow-path", "/"]);
    unshare.envs(
        worker
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    let _worker = Process::spawn(&mut unshare);
    let paceline = |line: &str| run(&mut fleet.paceline(&words(line)));

    for line in [
        "run --job-id gaps walk tree -o listing.csv",
        "run walk tree --glob f",
        "run walk tree --table directories",
        "wait gaps",
        "output gaps --format jsonl",
        "output gaps -f --table listing",
        "output gaps -o tree.ncdu",
        "du gaps",
        "run command --items-from gaps -- echo {}",
    ] {
        let ran = paceline(line);
        assert_eq!(ran.code, 1, "{line}: {}", ran.stderr);
        assert_has(ran.stderr, "incomplete");
    }
    assert_has(
        fs::read_to_string(fleet.path("listing.csv")).unwrap(),
        "tree/f",
    );
    assert_has(
        paceline("output gaps --format csv").stderr,
        "tree/closed: cannot read",
    );
    let strict = [("format", "csv"), ("strict", "true")];
    let refused = refusal(fleet.admin.output(&job_id("gaps"), &strict).await);
    assert_has(refused.detail, "tree/closed");

    for line in [
        "run walk tree",
        "output gaps --table errors",
        "run walk tree --max-depth 1 --glob f",
        "run --job-id lenient walk tree --glob f --ignore-errors",
        "run command --items-from lenient -- echo {}",
    ] {
        let ran = paceline(line);
        assert_eq!(ran.code, 0, "{line}: {}", ran.stderr);
    }
    sh(&fleet.path(""), "chmod 700 tree/closed");
}

#[tokio::test]
async fn du_shows_a_directory_and_its_growth_even_after_a_restart() {
    let mut fleet = fleet(&[]).await;
    sh(
        &fleet.path(""),
        "mkdir -p tree/a/small tree/a/big tree/b; head -c 1M /dev/urandom > tree/a/big/f; touch tree/a/f",
    );
    let _worker = fleet.worker("w", &["--allow-path", "/"]).await;
    printed(&mut fleet.paceline(&words("run --job-id monday walk tree")));
    sh(
        &fleet.path(""),
        "head -c 2M /dev/urandom > tree/b/f; rm tree/a/big/f",
    );
    printed(&mut fleet.paceline(&words("run --job-id tuesday walk tree")));
    fleet.scheduler.restart().await;
    let du = |line: &str| printed(&mut fleet.paceline(&words(line)));
    let ends = |text: &str| {
        Vec::from_iter(
            text.lines()
                .map(|it| it.rsplit(['/', ' ']).next().unwrap().to_owned()),
        )
    };

    let totals = du("du monday tree/a");
    assert_eq!(
        ends(&totals),
        ["PATH", "a", "big", "small", "rest)"],
        "{totals}"
    );
    let growth = du("du last --since monday --depth 2");
    assert_eq!(
        ends(&growth),
        ["PATH", "tree", "b", "a", "big", "rest)", "rest)"],
        "{growth}"
    );
    assert_has(&growth, "+2.00 MiB");
    assert_has(&growth, "-1.00 MiB");
    let row: Value = serde_json::from_str(&du("du tuesday tree/b --json")).unwrap();
    assert_eq!(row["bytes"], 2 << 20);

    let wrong_order = run(&mut fleet.paceline(&words("du monday --since tuesday")));
    assert_has(wrong_order.stderr, "older than this walk");
    let stranger = fleet.user(json!({"name": "stranger"})).await;
    let own = json!({"task_type": "walk", "path": fleet.path("tree")});
    let own = stranger.create_job(&own).await.unwrap().job_id;
    fleet.finished(&own).await;
    let query = [("table", "growth"), ("since", "monday")];
    assert_has(
        refusal(stranger.output(&own, &query).await).detail,
        "there is no job monday",
    );
}
