//! The three programs: their first start, and what they print.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[test]
fn the_main_job_shows_progress_and_prints_the_estimate() {
    let ran = run(local(&["pi", "--points", "2e10"]).env("HTTPS_PROXY", "http://127.0.0.1:1"));
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    assert!(ran.stdout.starts_with("pi ≈ 3.141"), "{}", ran.stdout);
    assert_has(ran.stderr, "finished in");
}

#[test]
fn a_seed_gives_the_same_count_on_any_number_of_slots() {
    let inside = |slots| {
        let mut command = local(&words("pi --points 1e8 --seed 7 --json --slots"));
        let status: Value = serde_json::from_str(&printed(command.arg(slots))).unwrap();
        status["result"]["inside"].as_u64().unwrap()
    };
    assert_eq!(inside("1"), inside("5"));
}

/// Whether the point `x + yi` leaves the circle of radius 2 within the default 300 steps.
fn escapes(x: f64, y: f64) -> bool {
    let mut real = 0.0;
    let mut imaginary = 0.0;
    for _ in 0..300 {
        if real * real + imaginary * imaginary > 4.0 {
            return true;
        }
        let next_real = real * real - imaginary * imaginary + x;
        imaginary = 2.0 * real * imaginary + y;
        real = next_real;
    }
    false
}

#[test]
fn an_image_is_black_exactly_where_a_plain_loop_does_not_escape() {
    let flags = words("mandelbrot --width 97 --height 61 --x-min -1.5 -o -");
    let ran = run(&mut local(&flags));
    let pixels = pixels(&ran.bytes);
    assert_eq!(pixels.len(), 97 * 61 * 3);
    for (index, pixel) in pixels.chunks(3).enumerate() {
        let x = -1.5 + 2.5 * (index % 97) as f64 / 96.0;
        let y = 1.5 - 3.0 * (index / 97) as f64 / 60.0;
        assert_eq!(pixel != [0, 0, 0], escapes(x, y), "at {x}, {y}");
    }
}

#[test]
fn misuse_exits_with_2_and_names_its_cause() {
    let cases = [
        ("pi --points 0", "points"),
        ("pi --points -5", "negative"),
        ("pi --points 1.5", "whole"),
        ("mandelbrot -o /no/such/folder/m.png", "cannot write"),
        ("walk /no/such/folder", "/no/such/folder"),
        ("command --range 9..3 -- echo {}", "reversed"),
    ];
    for (arguments, cause) in cases {
        let ran = run(&mut local(&words(arguments)));
        assert_eq!(ran.code, 2, "{arguments}");
        assert_eq!(ran.stdout, "", "{arguments}");
        assert_has(ran.stderr, cause);
    }
}

#[tokio::test]
async fn the_lines_that_up_prints_work_when_pasted() {
    let folder = tempfile::Builder::new()
        .prefix("it's here ")
        .tempdir()
        .unwrap();
    let paceline = |arguments: &[&str]| {
        let mut command = programs().command("paceline");
        command
            .env("XDG_DATA_HOME", folder.path())
            .env("XDG_CACHE_HOME", folder.path())
            .args(arguments);
        command
    };
    let mut up = Process::spawn(&mut paceline(&words("up --listen 127.0.0.1:0 --slots 1")));
    up.until_logged("--listen 0.0.0.0:").await;
    for secret in ["admin.token", "worker.token", "paceline.db"] {
        let file = folder.path().join("paceline").join(secret);
        let mode = file.metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600);
    }
    let log = up.log();
    let pasted = |word| {
        let line = log.lines().find(|line| line.contains(word)).unwrap();
        let with_a_smaller_job = line.replace("1e11}", "1e8}");
        let mut shell = programs().command("/bin/sh");
        shell.args(["-c", &format!("exec {with_a_smaller_job}")]);
        shell
    };
    let mut worker = Process::spawn(&mut pasted("--scheduler"));
    worker.until_logged("has joined").await;
    let created: Value = serde_json::from_str(&printed(&mut pasted("curl "))).unwrap();
    let job = created["job_id"].as_str().unwrap();
    assert_has(printed(&mut paceline(&["wait", job])), "pi ≈ 3.14");
    up.signal(Signal::TERM);
    assert!(up.wait().await.success());
}

#[tokio::test]
async fn a_worker_leaves_when_it_is_drained_or_idle() {
    let fleet = fleet(&[]).await;
    let mut drained = fleet.worker("a", &[]).await;
    let mut idle = fleet.worker("b", &["--idle-exit", "0.3"]).await;
    printed(&mut fleet.paceline(&["workers", "drain", "a"]));
    assert!(drained.wait().await.success());
    assert!(idle.wait().await.success());
    assert_eq!(printed(&mut fleet.paceline(&["workers", "--json"])), "[]");
}

#[test]
fn the_worker_program_has_no_code_of_the_scheduler() {
    let has_scheduler_symbols = |program: &str| {
        let mut grep = std::process::Command::new("grep");
        grep.args(["-c", "-e", "paceline_scheduler", "-e", "sqlite3_", program]);
        let count: u32 = run(&mut grep).stdout.trim().parse().unwrap();
        count > 0
    };
    assert!(has_scheduler_symbols(env!("CARGO_BIN_EXE_scheduler")));
    assert!(!has_scheduler_symbols(env!("CARGO_BIN_EXE_worker")));
}
