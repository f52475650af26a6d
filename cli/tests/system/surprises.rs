//! Command lines that would do something else than was meant. Each works, warns or is refused.

use std::{
    ffi::OsStr,
    fs,
    os::unix::{ffi::OsStrExt, fs::PermissionsExt},
    process::Command,
};

use crate::{file_support::Laptop, support::*};

#[test]
fn input_that_nothing_reads_is_warned_of_even_if_it_is_slow_to_come() {
    let paceline = programs().0.join("paceline");
    let folder = tempfile::tempdir().unwrap();
    let stderr_of = |line: &str| {
        let line = line.replace("RUN", "\"$0\" run --local -q command");
        run(Command::new("sh")
            .args(["-c", &line])
            .arg(&paceline)
            .current_dir(folder.path()))
        .stderr
    };
    let slow = "{ touch ready; until [ -e done ]; do sleep 0.02; done; } | \
        { until [ -e ready ]; do sleep 0.02; done; RUN -- true; touch done; }";
    for line in [
        "seq 5 | { read -r first; RUN -- wc -l; }",
        "RUN -- wc -l < \"$0\"",
        slow,
    ] {
        assert_has(
            stderr_of(line),
            "standard input is not passed to the command",
        );
    }
    for line in [
        "seq 5 | RUN --items-file - -- echo {}",
        "RUN -- true < /dev/null",
        "RUN -- true",
    ] {
        assert_eq!(stderr_of(line), "", "{line}");
    }
}

#[test]
fn a_pattern_that_spills_into_the_command_is_refused_and_a_real_program_is_not() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["a.sh", "b.sh"] {
        let path = folder.path().join(name);
        fs::write(&path, "#!/bin/sh\necho ran \"$@\"").unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }
    let run_line = |line| {
        run(local(&["-q", "command"])
            .args(words(line))
            .current_dir(folder.path()))
    };
    for line in [
        "--item ./a.sh ./b.sh -- wc {}",
        "--item ./a.sh ./b.sh wc {}",
        "--file a.sh b.sh -- sh a.sh",
        "--item ./a.sh ./b.sh -k -- wc {}",
        "--each f=./a.sh ./b.sh -- wc {f}",
        "--each f=a.sh f=b.sh wc {f}",
    ] {
        let refused = run_line(line);
        assert_eq!((refused.code, &*refused.stdout), (2, ""), "{line}");
        assert_has(refused.stderr, "b.sh would be run as the program");
    }
    let mut with_script = local(&words("command --item ./a.sh ./b.sh -c"));
    assert_eq!(
        run(with_script.arg("wc {}").current_dir(folder.path())).code,
        2
    );
    assert_eq!(run_line("--item ./a.sh ./b.sh {}").stdout, "ran ./a.sh\n");
    assert_eq!(
        run_line("--item ./a.sh -- ./b.sh -- wc {}").stdout,
        "ran -- wc ./a.sh\n"
    );
}

#[tokio::test]
async fn a_command_runs_in_its_submitters_folder_whatever_its_name_and_from_a_file_too() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop(fleet.path("laptop").join(OsStr::from_bytes(b"caf\xe9")));
    laptop.write("input", "here");
    laptop.write("jobs/one.yaml", "{task_type: command, command: cat input}");
    laptop.write(
        "jobs/many.yaml",
        "jobs: [{task_type: command, command: cat input}]",
    );
    for line in [
        "run command -- cat input",
        "run command --cwd . -- cat input",
    ] {
        assert_eq!(printed(&mut laptop.paceline(&fleet, &words(line))), "here");
    }
    for file in ["jobs/one.yaml", "jobs/many.yaml"] {
        printed(&mut laptop.paceline(&fleet, &["submit", "--wait", file]));
        assert_eq!(printed(&mut fleet.paceline(&words("output last"))), "here");
    }
}

#[tokio::test]
async fn warnings_reach_a_quiet_run_a_submit_and_a_wait_once_each() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let script = "sleep 600 & bash -c 'echo {} {#}'";
    let ran = run(fleet
        .paceline(&words("run -q command --item a -c"))
        .arg(script));
    assert_eq!(
        (ran.code, &*ran.stdout, ran.stderr.lines().count()),
        (0, "a {#}\n", 3),
        "{}",
        ran.stderr
    );
    for part in [
        "bash reads the item as code",
        "use `paceline parallel`",
        "were killed",
    ] {
        assert_has(&ran.stderr, part);
    }
    assert_has(
        run(fleet
            .paceline(&words("submit command --item a -c"))
            .arg(script))
        .stderr,
        "{#} is plain text",
    );
    assert_has(
        run(&mut fleet.paceline(&words("wait last"))).stderr,
        "were killed",
    );
}

#[test]
fn an_error_from_the_system_names_the_folder_that_failed() {
    let in_private_fleet = run(local(&words("command -- true")).env("TMPDIR", "/no/such/tmp"));
    assert_has(in_private_fleet.stderr, "temporary folder /no/such/tmp");
}

#[tokio::test]
async fn a_list_that_cannot_be_copied_blames_the_temporary_folder_and_not_the_list() {
    let fleet = fleet(&[]).await;
    let mut command = fleet.paceline(&words("submit command --items-file - -- echo {}"));
    assert_has(
        run(command.env("TMPDIR", "/no/such/tmp")).stderr,
        "temporary folder /no/such/tmp",
    );
}

#[test]
fn a_negative_bound_may_have_an_exponent() {
    let ran = run(&mut local(&words(
        "mandelbrot --resolution 8 --x-min -1e-3 --y-min -.5 --json",
    )));
    let status: Value = serde_json::from_str(&ran.stdout).unwrap();
    assert_eq!(
        (&status["params"]["x_min"], &status["params"]["y_min"]),
        (&json!(-0.001), &json!(-0.5))
    );
}
