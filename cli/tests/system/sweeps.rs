//! Sweeps from the command line: named values, failures, and finishing a job after a fix.

use std::{io::Write, process::Stdio};

use paceline_harness::Postgres;

use crate::{file_support::Laptop, support::*};

#[tokio::test]
async fn a_failed_sweep_is_summed_up_and_the_printed_command_finishes_it() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    let runs = fleet.path("runs");
    let note_run = format!("echo $1$2 >> {}\n", runs.display());
    let bugs =
        "case $1$2 in b*) echo \"no model $1\" >&2; exit 3;; a2) echo diverged; exit 4;; esac\n";
    laptop.write(
        "my train.sh",
        format!("{note_run}{bugs}echo old $1 $2 $SECRET"),
    );
    let mut first = laptop.paceline(
        &fleet,
        &words("run command --job-id first -k --max-retries 0 --env SECRET=s"),
    );
    first.args(words("--each model=a,b --each seed=0..3 --file"));
    let failed = run(first.args([
        "my train.sh",
        "--",
        "sh",
        "my train.sh",
        "{model}",
        "{seed}",
    ]));
    assert_eq!(
        (failed.code, &*failed.stdout),
        (1, "old a 0 s\nold a 1 s\n")
    );
    let summary = "3 items failed like the one below: model=b seed=0, model=b seed=1, model=b seed=2\n\
        item model=b seed=0 failed on w: sh exited with code 3\n  | no model b\n\
        item model=a seed=2 failed on w: sh exited with code 4\n  > diverged\n";
    assert_has(&failed.stderr, summary);

    let table = printed(&mut fleet.paceline(&words("items last --failed")));
    let row: Vec<_> = table.lines().nth(1).unwrap().split_whitespace().collect();
    assert_eq!(
        (&row[..5], table.lines().count()),
        (&["2", "failed", "4", "1", "w"][..], 5)
    );
    assert!(row[6] == "s" && row[8].ends_with("iB"), "{table}");
    let csv = printed(&mut fleet.paceline(&words("items first --csv")));
    assert_has(
        &csv,
        "peak_memory_bytes\n0,model=a seed=0,finished,0,1,w,20",
    );

    laptop.write("my train.sh", format!("{note_run}echo new $1 $2 $SECRET"));
    std::fs::remove_file(&runs).unwrap();
    let advice = failed
        .stderr
        .lines()
        .find_map(|line| line.split_once("after a change:"))
        .unwrap()
        .1;
    let template = fleet.paceline(&[]);
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", advice]).current_dir(&laptop.0).envs(
        template
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    let finished = run(shell.env("PATH", path_with_programs()));
    let expected = "old a 0 s\nold a 1 s\nnew a 2 s\nnew b 0 s\nnew b 1 s\nnew b 2 s\n";
    assert_eq!(
        (finished.code, &*finished.stdout),
        (0, expected),
        "{}",
        finished.stderr
    );
    assert_has(&finished.stderr, "2 of 6 items were reused");
    assert_eq!(std::fs::read_to_string(&runs).unwrap().lines().count(), 4);
}

fn path_with_programs() -> String {
    format!(
        "{}:{}",
        programs().0.display(),
        std::env::var("PATH").unwrap()
    )
}

#[tokio::test]
async fn reused_output_outlives_a_restart_a_retry_and_the_job_that_it_came_from_on_sqlite() {
    reused_output_lasts(fleet(&[]).await).await;
}

#[tokio::test]
async fn reused_output_outlives_a_restart_a_retry_and_the_job_that_it_came_from_on_postgres() {
    let postgres = Postgres::start().await;
    reused_output_lasts(fleet(&["--database", &postgres.url()]).await).await;
}

async fn reused_output_lasts(mut fleet: Fleet) {
    let worker = fleet.worker("w", COMMANDS).await;
    let job = |bad: u8| {
        let text = format!("[ {{}} != {bad} ] && seq {{}} 40000");
        with(
            script(&text),
            json!({"range": {"end": 4}, "keep_going": true, "max_retries": 0}),
        )
    };
    let earlier = fleet.submit(job(2)).await;
    fleet.ended(&earlier).await;
    drop(worker);

    let later = fleet
        .submit(with(job(9), json!({"reuse": earlier, "labels": ["new"]})))
        .await;
    until_more_done(&fleet, &later, 2).await;
    assert_eq!(fleet.status(&later).await.job.status, Status::Queued);
    fleet
        .admin
        .delete(&format!("/api/jobs/{earlier}"))
        .await
        .unwrap();
    fleet.scheduler.restart().await;
    act(&fleet, &later, "cancel").await;
    act(&fleet, &later, "retry").await;
    let _worker = fleet
        .worker("w2", &["--allow-commands", "--label", "new"])
        .await;
    assert_eq!(fleet.finished(&later).await.result["reused"], 3);
    let lines = (0..4)
        .flat_map(|first| first..=40_000)
        .map(|number| format!("{number}\n"));
    assert!(fleet.output(&later, &[]).await == lines.collect::<String>().as_bytes());
    assert_eq!(fleet.chunks(&later).await.len(), 1);
}

#[tokio::test]
async fn like_keeps_what_is_not_changed_and_neither_field_reaches_another_users_job() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let fields = json!({
        "items": ["x", "y"], "env": {"A": "1", "B": "2"}, "files": {"f": "old", "g": "kept"},
        "priority": "high", "max_failures": "50%", "resources": {"memory": "64MiB"}, "name": "sweep",
    });
    let first = fleet
        .run(with(script("echo {} $A $B $(cat f g)"), fields))
        .await;
    let id = &first.job.job_id;
    let changed = fleet
        .run(json!({"like": id, "env": {"B": "3"}, "files": {"f": "new"}}))
        .await;
    assert_eq!(changed.result["output"], "x 1 3 newkept\ny 1 3 newkept\n");
    assert_eq!(changed.params["max_failures"], "50%");
    let settings = |job: &paceline_protocol::JobSummary| {
        (job.priority, job.resources.clone(), job.name.clone())
    };
    assert_eq!(settings(&changed.job), settings(&first.job));
    let other_items = fleet.run(json!({"like": id, "range": {"end": 1}})).await;
    assert_eq!(other_items.result["output"], "0 1 2 oldkept\n");

    let stranger = fleet.user(json!({"name": "stranger"})).await;
    for field in ["like", "reuse"] {
        let problem = refusal(
            stranger
                .create_job(&with(script("true"), json!({field: id})))
                .await,
        );
        assert_eq!(problem.field.as_deref(), Some(field));
        assert_has(problem.detail, "there is no job");
    }
    let open_job = fleet
        .submit(with(script("echo {}"), json!({"open": true})))
        .await;
    let too_soon = fleet
        .admin
        .create_job(&with(script("true"), json!({"reuse": open_job})))
        .await;
    assert_has(refusal(too_soon).detail, "wait for it or cancel it");
}

#[tokio::test]
async fn a_transfer_job_is_finished_with_its_files_brought_back() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[10, 200_000, 10]);
    let mut first = laptop.transfer(&fleet, "submit", "first", "[ {} != in/2 ] && cp {} {}.out");
    assert_eq!(run(first.args(words("--wait --max-retries 0"))).code, 1);
    let mut again = laptop.paceline(&fleet, &words("run command --like first --reuse first -c"));
    let ran = run(again.arg("echo new > {}.out"));
    assert_eq!(ran.code, 0);
    assert_has(
        ran.stderr,
        "the items' files are those that job first was sent",
    );
    let other_items =
        run(&mut laptop.paceline(&fleet, &words("run command --like first --item in/0")));
    assert_has(other_items.stderr, "new items need --transfer too");
    let outputs = [0, 1, 2].map(|number| laptop.read(format!("in/{number}.out")));
    assert!(outputs == [laptop.read("in/0"), laptop.read("in/1"), "new\n".into()]);
}

#[tokio::test]
async fn columns_exit_codes_and_a_limit_of_failures_work_from_flags() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    std::fs::write(
        fleet.path("t.csv"),
        "\u{feff}My table\r\nname;code\r\na b;1\r\n;\r\nc;0\r\n",
    )
    .unwrap();
    let flags = words("-q command --items-file t.csv --columns --ok-exit-codes 0,1 -c");
    let ran = run(fleet
        .paceline(&["run"])
        .args(&flags)
        .arg("echo {name}; exit {code}"));
    assert_eq!((ran.code, &*ran.stdout), (0, "a b\nc\n"));
    let skipped = "warning: items_file: 1 row(s) above the headings were skipped\n\
        warning: items_file: 1 row(s) that are empty were skipped\n";
    assert_eq!(ran.stderr, skipped);
    assert_has(
        printed(&mut fleet.paceline(&words("items last --csv"))),
        "name=a b code=1,finished,1,",
    );
    assert_eq!(
        run(fleet
            .paceline(&["submit"])
            .args(&flags[1..])
            .arg("echo {name}"))
        .stderr,
        skipped
    );
    let misread = run(fleet
        .paceline(&["submit"])
        .args(&flags[1..])
        .arg("echo {nom}"));
    assert_eq!(misread.code, 1);
    assert_has(misread.stderr, "the columns are [\"name\", \"code\"]");

    let mut limited = fleet.paceline(&words(
        "run command --range 100 --max-retries 0 --max-failures 3% --json -j 1 -c",
    ));
    let status: Value =
        serde_json::from_str(&run(limited.arg("[ $(({} % 10)) != 9 ]")).stdout).unwrap();
    assert_eq!(
        (&status["items_failed"], &status["items_done"]),
        (&json!(3), &json!(27))
    );
}

#[tokio::test]
async fn an_open_job_takes_items_from_the_command_line_as_they_come() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = job_id(&printed(
        &mut fleet.paceline(&words("submit command --open --item a -- echo {}")),
    ));
    assert_has(
        printed(&mut fleet.paceline(&words("add last b c"))),
        "is open, with 3 item(s)",
    );
    run_with_input(
        &mut fleet.paceline(&words("add last --items-file -")),
        b"d\r\n\r\ne",
    );
    assert_has(
        printed(&mut fleet.paceline(&words("close last"))),
        "is closed, with 5 item(s)",
    );
    assert_eq!(
        fleet.finished(&job).await.result["output"],
        "a\nb\nc\nd\ne\n"
    );

    let mut streaming = fleet.paceline(&words(
        "run -q command --job-id live --open --items-file - -- echo {}",
    ));
    let mut child = streaming
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(b"first\n").unwrap();
    until_true("the first item has run", async || {
        let status = fleet.admin.job_status(&job_id("live"), 0.0).await;
        status.is_ok_and(|status| status.job.items_done == 1)
    })
    .await;
    input.write_all(b"second\n").unwrap();
    drop(input);
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), &output.stdout[..]),
        (Some(0), &b"first\nsecond\n"[..])
    );
}

#[tokio::test]
async fn like_keeps_a_lists_column_and_the_needs_that_are_not_named() {
    let fleet = fleet(&[]).await;
    let _worker = fleet
        .worker("w", &["--allow-commands", "--slots", "2"])
        .await;
    std::fs::write(fleet.path("old.csv"), "name,size\nx,1\n").unwrap();
    std::fs::write(fleet.path("new.csv"), "name,size\ny,2\n").unwrap();
    let mut first = fleet.paceline(&words(
        "run command --cpus 2 --items-file old.csv --column name -c",
    ));
    assert_eq!(printed(first.arg("echo {} $OMP_NUM_THREADS")), "x 2");
    let again = |flags: &str| {
        printed(&mut fleet.paceline(&words(&format!("run command --like last {flags}"))))
    };
    assert_eq!(again("--memory 200M --items-file new.csv"), "y 2");
    assert_eq!(again("--resources memory=200M"), "y 1");
}
