//! The three programs: their first start, their flags and what they print.

use std::os::unix::fs::PermissionsExt;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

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
        let printed = printed(&mut local(&[
            "pi", "--points", "1e8", "--seed", "7", "--json", "--slots", slots,
        ]));
        serde_json::from_str::<Value>(&printed).unwrap()["result"]["inside"]
            .as_u64()
            .unwrap()
    };
    assert_eq!(inside("1"), inside("5"));
}

#[test]
fn an_image_is_black_exactly_where_a_plain_loop_does_not_escape() {
    let ran = run(&mut local(&[
        "mandelbrot",
        "--width",
        "97",
        "--height",
        "61",
        "--x-min",
        "-1.5",
        "-o",
        "-",
    ]));
    let escapes = |x: f64, y: f64| {
        let steps = std::iter::successors(Some((0.0, 0.0)), |&(a, b): &(f64, f64)| {
            Some((a * a - b * b + x, 2.0 * a * b + y))
        });
        steps.take(300).any(|(a, b)| a * a + b * b > 4.0)
    };
    let pixels = pixels(&ran.bytes);
    assert_eq!(pixels.len(), 97 * 61 * 3);
    for (index, pixel) in pixels.chunks(3).enumerate() {
        let (x, y) = (
            -1.5 + 2.5 * (index % 97) as f64 / 96.0,
            1.5 - 3.0 * (index / 97) as f64 / 60.0,
        );
        assert_eq!(pixel != [0, 0, 0], escapes(x, y), "at {x}, {y}");
    }
}

#[test]
fn misuse_exits_with_2_and_names_its_cause() {
    let cases: [(&[&str], &str); 6] = [
        (&["pi", "--points", "0"], "points"),
        (&["pi", "--points", "-5"], "negative"),
        (&["pi", "--points", "1.5"], "whole"),
        (
            &["mandelbrot", "-o", "/no/such/folder/m.png"],
            "cannot write",
        ),
        (&["walk", "/no/such/folder"], "/no/such/folder"),
        (
            &["command", "--range", "9..3", "--", "echo", "{}"],
            "reversed",
        ),
    ];
    for (arguments, cause) in cases {
        let ran = run(&mut local(arguments));
        assert_eq!((ran.code, ran.stdout.as_str()), (2, ""), "{arguments:?}");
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
    let mut up = Process::spawn(&mut paceline(&[
        "up",
        "--listen",
        "127.0.0.1:0",
        "--slots",
        "1",
    ]));
    up.until_logged("--listen 0.0.0.0:").await;
    for secret in ["admin.token", "worker.token", "paceline.db"] {
        assert_eq!(
            folder
                .path()
                .join("paceline")
                .join(secret)
                .metadata()
                .unwrap()
                .permissions()
                .mode()
                & 0o777,
            0o600
        );
    }
    let log = up.log();
    let pasted = |word| {
        let mut shell = programs().command("/bin/sh");
        shell.args([
            "-c",
            &format!(
                "exec {}",
                log.lines()
                    .find(|line| line.contains(word))
                    .unwrap()
                    .replace("1e11}", "1e8}")
            ),
        ]);
        shell
    };
    let mut worker = Process::spawn(&mut pasted("--scheduler"));
    worker.until_logged("has joined").await;
    let created: Value = serde_json::from_str(&printed(&mut pasted("curl "))).unwrap();
    assert_has(
        printed(&mut paceline(&[
            "wait",
            created["job_id"].as_str().unwrap(),
        ])),
        "pi ≈ 3.14",
    );
    up.signal(Signal::TERM);
    assert!(up.wait().await.success());
}

#[tokio::test]
async fn a_flag_beats_a_variable_which_beats_a_config_file() {
    let fleet = fleet(&[]).await;
    let files = [
        (
            "w.toml",
            "name = 'file'\nslots = 3\nlabel = ['a', 'b']\nallow_commands = true\nidle-exit = 500\n",
        ),
        (
            "w.yaml",
            "\u{feff}name: file\r\nslots: 3\r\nlabel: [a, b]\r\nallow-commands: yes\r\n",
        ),
    ];
    for (index, (name, content)) in files.into_iter().enumerate() {
        std::fs::write(fleet.path(name), content).unwrap();
        let mut command = fleet.worker_command("variable");
        let mut worker = Process::spawn(
            command
                .env("PACELINE_CONFIG", fleet.path(name))
                .args(["--slots", "2"]),
        );
        worker.until_logged("has joined").await;
        let listed = &fleet.admin.get::<Value>("/api/workers").await.unwrap()["items"][index];
        assert_eq!(
            json!([listed["name"], listed["slots"], listed["labels"]]),
            json!(["variable", 2, ["a", "b"]])
        );
        assert_has(listed["task_types"].to_string(), "command");
    }
    std::fs::write(fleet.path("bad.toml"), "lease_second = 3").unwrap();
    let ran = run(fleet
        .programs
        .command("scheduler")
        .arg("--config")
        .arg(fleet.path("bad.toml")));
    assert_eq!(ran.code, 2);
    assert_has(ran.stderr, "did you mean `lease_seconds`");
}

#[tokio::test]
async fn a_token_file_beats_the_token_that_is_exported_for_the_command_line() {
    let fleet = fleet(&[]).await;
    let mut command = fleet.worker_command("w");
    command
        .env("PACELINE_TOKEN", "a user's")
        .arg("--token-file")
        .arg(fleet.path("data/worker.token"));
    Process::spawn(&mut command)
        .until_logged("has joined")
        .await;
    assert_has(
        run(command.args(["--token", "another"])).stderr,
        "cannot be used with",
    );
}

#[tokio::test]
async fn a_worker_goes_through_https_proxy_unless_no_proxy_names_the_host() {
    let fleet = fleet(&[]).await;
    let proxy = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, port) = (
        format!("http://{}", proxy.local_addr().unwrap()),
        fleet.scheduler.port,
    );
    let mut direct = Process::spawn(
        fleet
            .worker_command("a")
            .env("HTTPS_PROXY", &address)
            .env("NO_PROXY", "127.0.0.1"),
    );
    direct.until_logged("has joined").await;

    let mut proxied = Process::spawn(fleet.worker_command("b").env("HTTPS_PROXY", &address));
    let mut client = BufReader::new(proxy.accept().await.unwrap().0);
    let mut request = String::new();
    while client.read_line(&mut request).await.unwrap() > 2 {}
    assert!(
        request.starts_with(&format!("CONNECT 127.0.0.1:{port} ")),
        "{request}"
    );
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await.unwrap();
    let mut server = tokio::net::TcpStream::connect(("127.0.0.1", port))
        .await
        .unwrap();
    tokio::spawn(async move { tokio::io::copy_bidirectional(&mut client, &mut server).await });
    proxied.until_logged("has joined").await;
}

#[tokio::test]
async fn an_operators_certificate_is_served_and_replaced_without_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let (cert, key) = (
        folder.path().join("cert.pem"),
        folder.path().join("key.pem"),
    );
    let issue = || {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        std::fs::write(&key, issued.signing_key.serialize_pem())
            .and(std::fs::write(&cert, issued.cert.pem()))
            .unwrap();
    };
    issue();
    let fleet = fleet(&[
        "--cert",
        cert.to_str().unwrap(),
        "--key",
        key.to_str().unwrap(),
    ])
    .await;
    let _pinned = fleet.worker("pinned", &[]).await;
    let _by_file = fleet
        .worker("by-file", &["--ca-cert", cert.to_str().unwrap()])
        .await;
    issue();
    let client = Client::new(&fleet.urls, fleet.scheduler.token("admin"), Some(&cert)).unwrap();
    until("the new certificate is served", async || {
        client.get::<Value>("/healthz").await.ok()
    })
    .await;
}

#[tokio::test]
async fn json_logs_carry_ids_and_no_token_at_a_level_set_while_running() {
    let mut fleet = fleet(&["--log-format", "json", "--hide-tokens"]).await;
    fleet
        .admin
        .call::<Value>(Method::PUT, "/api/log_level", &json!({"level": "trace"}))
        .await
        .unwrap();
    let _worker = fleet.worker("w", &[]).await;
    let job = fleet.run(pi(10.0)).await.job.job_id;
    fleet.scheduler.process.until_logged("has ended").await;
    let log = fleet.scheduler.process.log();
    let lines: Vec<Value> = log
        .lines()
        .filter(|line| line.starts_with('{'))
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        lines
            .iter()
            .any(|line| line["job_id"] == job.as_str() && line["span"]["request_id"].is_string()),
        "{log}"
    );
    assert!(lines.iter().any(|line| line["worker_id"].is_string()));
    assert!(
        ["admin", "worker"]
            .iter()
            .all(|role| !log.contains(fleet.scheduler.token(role).secret()))
    );
}

#[tokio::test]
async fn a_worker_leaves_when_it_is_drained_or_idle() {
    let fleet = fleet(&[]).await;
    let (mut drained, mut idle) = (
        fleet.worker("a", &[]).await,
        fleet.worker("b", &["--idle-exit", "0.3"]).await,
    );
    printed(&mut fleet.paceline(&["workers", "drain", "a"]));
    assert!(drained.wait().await.success() && idle.wait().await.success());
    assert_eq!(printed(&mut fleet.paceline(&["workers", "--json"])), "[]");
}

#[tokio::test]
async fn the_launcher_starts_local_workers_and_takes_them_with_it() {
    let fleet = fleet(&[]).await;
    let mut command = fleet.programs.command(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../scripts/local-workers"
    ));
    command
        .args(["3", "--scheduler", &fleet.urls, "--token-file"])
        .arg(fleet.path("data/worker.token"));
    let mut launcher = Process::spawn(command.arg("--worker").arg(fleet.programs.0.join("worker")));
    fleet.run(with(pi(1e6), json!({"min_workers": 3}))).await;
    until("all know that they have joined", async || {
        (launcher.log().matches("has joined").count() == 3).then_some(())
    })
    .await;
    launcher.signal(Signal::TERM);
    launcher.wait().await;
    assert_eq!(printed(&mut fleet.paceline(&["workers", "--json"])), "[]");
}

#[tokio::test]
async fn the_published_openapi_document_is_the_one_that_is_served() {
    let served: Value = fleet(&[])
        .await
        .admin
        .get("/api/openapi.json")
        .await
        .unwrap();
    let (path, text) = (
        concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/openapi.json"),
        format!("{served:#}\n"),
    );
    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        std::fs::write(path, &text).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == text,
        "if the change is meant, run this with UPDATE_OPENAPI=1"
    );
    for name in text
        .split("\"#/components/schemas/")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
    {
        assert!(
            served["components"]["schemas"][name].is_object(),
            "{name} is referred to but not defined"
        );
    }
}

#[tokio::test]
async fn the_ssh_launcher_starts_and_stops_a_worker_with_its_hosts_flags() {
    let fleet = fleet(&[]).await;
    // In place of ssh, a shell on this machine runs the last argument.
    std::fs::write(
        fleet.path("ssh"),
        "for last; do :; done; HOME=$PWD exec sh -c \"$last\"",
    )
    .unwrap();
    std::fs::write(
        fleet.path("hosts"),
        "\u{feff}# the fleet\r\nnode --slots 1 --label far\r\n",
    )
    .unwrap();
    let launcher = |action| {
        let mut command = fleet.programs.command(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/../scripts/ssh-workers"
        ));
        command
            .current_dir(fleet.folder.path())
            .args([action, "hosts", "--ssh", "sh ssh"]);
        command
    };
    let flags = [
        "--scheduler",
        &fleet.urls,
        "--token-file",
        "data/worker.token",
        "--idle-exit",
        "120",
        "--worker",
    ];
    let started = printed(
        launcher("start")
            .args(flags)
            .arg(fleet.programs.0.join("worker")),
    );
    assert_has(started, "node: running");
    fleet.run(with(pi(1e6), json!({"labels": ["far"]}))).await;
    assert_eq!(printed(&mut launcher("stop")), "node: stopped");
    assert_eq!(run(&mut launcher("status")).code, 1);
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
