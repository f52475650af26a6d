//! How a run uses a fleet, shown with a backend that only pretends to run its tasks.

mod fake;

use std::{fs, path::Path, process::ExitCode, time::Duration};

use fake::{Ends, SLOTS, run};
use paceline_parallel::backend::{Input, SentFile};
use tempfile::TempDir;

const OTHER_ERROR: u8 = 255;

fn file(path: &str, name: &str) -> SentFile {
    SentFile {
        path: path.into(),
        name: name.into(),
    }
}

#[test]
fn all_tasks_are_submitted_and_the_job_is_closed_before_any_ends() {
    let numbers: Vec<_> = (0..5000).map(|number| number.to_string()).collect();
    let seen = run(&format!("true ::: {}", numbers.join(" ")), Ends::WhenClosed);
    assert_eq!(seen.exit_code, Some(ExitCode::SUCCESS));
    assert_eq!(seen.most_outstanding, 5000);
    assert!(seen.tasks.iter().all(|task| task.slot.is_none()));
    assert!(seen.is_finished);
}

#[test]
fn jobs_count_over_the_whole_fleet() {
    for (option, expected) in [
        ("", None),
        ("-j0", None),
        ("-j3", Some(3)),
        ("-j50%", Some(SLOTS / 2)),
        ("-j+1", Some(SLOTS + 1)),
    ] {
        let seen = run(&format!("{option} true ::: a"), Ends::WhenClosed);
        assert_eq!(seen.most_running, Some(expected), "{option}");
    }
}

#[test]
fn tasks_get_job_slots_where_the_order_or_the_slot_matters() {
    for (start, slots) in [
        ("-j1 true", 1),
        ("-j2 --halt now,fail=1 true", 2),
        ("true {%}", SLOTS),
        ("-j3 --plus true {slot}", 3),
        ("-j2 true $PARALLEL_JOBSLOT", 2),
    ] {
        let seen = run(&format!("{start} ::: 1 2 3 4 5 6 7 8 9"), Ends::At(slots));
        assert_eq!(seen.most_outstanding, slots, "{start}");
        let highest = seen.tasks.iter().map(|task| task.slot.unwrap()).max();
        assert_eq!(highest, Some(slots as u32), "{start}");
    }
}

#[test]
fn a_halt_submits_nothing_more_and_finishes_the_job() {
    let seen = run("-j1 --halt now,fail=1 ::: true false true", Ends::At(1));
    assert_eq!(seen.exit_code, Some(ExitCode::from(1)));
    assert_eq!(seen.tasks.len(), 2);
    assert!(seen.is_finished);
}

#[test]
fn only_a_few_blocks_for_each_slot_are_on_their_way() {
    let folder = TempDir::new().unwrap();
    let data = folder.path().join("data");
    fs::write(&data, "line\n".repeat(100)).unwrap();
    let line = format!("--pipe-part --block 1 -a {} wc", data.display());
    let seen = run(&line, Ends::At(4 * SLOTS));
    assert_eq!(seen.most_outstanding, 4 * SLOTS);
    let last = seen.tasks.last().unwrap();
    assert!(matches!(
        last.input,
        Some(Input::FilePart {
            offset: 495,
            bytes: 5,
            ..
        })
    ));
}

#[test]
fn the_fleet_is_told_the_settings_of_the_run() {
    let options =
        "--label gpu --name=x --retries 0 --timeout 1m --delay 2 --memfree 1K --lb --wd .";
    let seen = run(&format!("{options} true {{.}} ::: a.b"), Ends::WhenClosed);
    let settings = seen.settings.unwrap();
    assert_eq!(settings.command, b"true {.}");
    assert_eq!(settings.attempts, 1000);
    assert_eq!(settings.timeout, Some(Duration::from_secs(60)));
    assert_eq!(settings.delay, Some(Duration::from_secs(2)));
    assert_eq!(settings.free_memory_bytes, Some(1024));
    assert!(settings.wants_live_output && !settings.has_private_folder);
    let expected = [("label".into(), "gpu".into()), ("name".into(), "x".into())];
    assert_eq!(settings.fleet_options, expected);
    assert_eq!(seen.tasks[0].folder, None);
}

#[test]
fn files_are_named_for_the_private_folder() {
    let seen = run(
        "--bf /data/./b/base --trc {.}.out -N2 true ::: ./d/x.in y.in",
        Ends::WhenClosed,
    );
    let settings = seen.settings.unwrap();
    assert!(settings.has_private_folder);
    assert_eq!(settings.base_files, [file("/data/./b/base", "b/base")]);
    let task = &seen.tasks[0];
    assert_eq!(
        task.sent_files,
        [file("./d/x.in", "d/x.in"), file("y.in", "y.in")]
    );
    assert_eq!(
        task.returned_files,
        [file("./d/x.out", "d/x.out"), file("y.out", "y.out")]
    );
}

#[test]
fn what_a_fleet_cannot_do_is_refused_before_any_task() {
    let too_long = "x".repeat(101 << 10);
    for line in [
        "--timeout 200% true ::: a",
        "--delay 1auto true ::: a",
        "--transfer true ::: /etc/passwd",
        "--return ../out true ::: a",
        "--basefile /etc/passwd true ::: a",
        "--transfer --workdir elsewhere true ::: a",
        "--plus true {host} ::: a",
        &format!("true ::: {too_long}"),
    ] {
        let seen = run(line, Ends::WhenClosed);
        assert_eq!(seen.exit_code, Some(OTHER_ERROR.into()), "{line:.50}");
        assert!(seen.tasks.is_empty() && seen.is_finished, "{line:.50}");
    }
}

#[test]
fn the_job_log_names_the_worker_and_keeps_the_order_of_the_input() {
    let folder = TempDir::new().unwrap();
    let log = folder.path().join("log");
    let seen = run(
        &format!("-k --jl {} ::: true false", log.display()),
        Ends::WhenClosed,
    );
    assert_eq!(seen.exit_code, Some(ExitCode::from(1)));
    assert_eq!(
        numbers_and_hosts(&log),
        ["Seq Host", "1 worker", "2 worker"]
    );
}

fn numbers_and_hosts(log: &Path) -> Vec<String> {
    let first_two = |line: &str| line.split('\t').take(2).collect::<Vec<_>>().join(" ");
    fs::read_to_string(log)
        .unwrap()
        .lines()
        .map(first_two)
        .collect()
}

#[test]
fn a_dry_or_local_run_does_not_connect() {
    for line in ["--dry-run true :::", "--local true ::: a"] {
        let seen = run(line, Ends::WhenClosed);
        assert_eq!(seen.exit_code, Some(ExitCode::SUCCESS));
        assert!(seen.settings.is_none());
    }
}

#[test]
fn a_scheduler_that_cannot_be_reached_is_an_error() {
    let words = ["--plain", "true", ":::", "a"].map(Into::into).to_vec();
    let exit_code = paceline_parallel::main(words, &|_, _| anyhow::bail!("nobody answers"));
    assert_eq!(exit_code, OTHER_ERROR.into());
}
