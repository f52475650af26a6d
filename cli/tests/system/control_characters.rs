//! A user's control characters, on their way to a terminal or a log.

use std::process::Command;

use crate::support::*;

const HOSTILE: &str = "a\u{1b}[2J\u{9b}2J\u{202e}\rb\nFORGED";

/// What `paceline` sends to a terminal that is both its standard output and its standard error.
fn on_terminal(fleet: &Fleet, arguments: &[&str]) -> String {
    let paceline = fleet.paceline(&[]);
    let program = paceline.get_program().display();
    let line = format!("'{program}' '{}'", arguments.join("' '"));
    let mut script = Command::new("script");
    script.args(["--quiet", "--command", &line, "/dev/null"]);
    for (name, value) in paceline.get_envs() {
        script.env(name, value.unwrap_or_default());
    }
    run(&mut script).stdout.replace("\r\n", "\n")
}

#[track_caller]
fn assert_harmless(text: &str) {
    assert_has(text, "FORGED");
    for part in ["\u{1b}", "\u{9b}", "\u{202e}", "\r", "\nFORGED"] {
        assert!(!text.contains(part), "{part:?} is in {text:?}");
    }
}

#[tokio::test]
async fn a_terminal_gets_no_control_characters_and_a_pipe_gets_every_byte() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let fields = json!({"job_id": "j", "items": [HOSTILE], "max_retries": 0});
    let job = with(script("printf %s {} >&2; false"), fields);
    fleet.ended(&fleet.submit(job).await).await;
    for line in ["logs j", "logs j --json", "status j --json", "wait -q j"] {
        assert_harmless(&on_terminal(&fleet, &words(line)));
    }
    assert_has(printed(&mut fleet.paceline(&words("logs j"))), HOSTILE);
    assert_harmless(&on_terminal(&fleet, &["xcom", "pull", HOSTILE]));

    let value = HOSTILE.replace('\n', "");
    printed(&mut fleet.paceline(&["xcom", "push", "key", &value]));
    assert_harmless(&on_terminal(&fleet, &words("xcom pull key")));
    assert_eq!(printed(&mut fleet.paceline(&words("xcom pull key"))), value);
}

#[tokio::test]
async fn a_log_gets_no_control_characters_in_either_format() {
    for format in ["text", "json"] {
        let flags = ["--log-format", format, "--log-level", "debug"];
        let mut fleet = fleet(&flags).await;
        let worker = fleet.worker("w", &[&flags, COMMANDS].concat()).await;
        let job = json!({"task_type": "command", "command": [HOSTILE], "max_retries": 0});
        fleet.submit(job).await;
        fleet.scheduler.process.until_logged("FORGED").await;
        assert_harmless(&(fleet.scheduler.process.log() + &worker.log()));
    }
}
