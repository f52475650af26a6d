//! Settings of a scheduler and a worker: their sources, proxies, certificates and logs.

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use crate::support::*;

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
        command.env("PACELINE_CONFIG", fleet.path(name));
        let mut worker = Process::spawn(command.args(["--slots", "2"]));
        worker.until_logged("has joined").await;
        let listed = &get(&fleet.admin, "/api/workers").await["items"][index];
        assert_eq!(listed["name"], "variable");
        assert_eq!(listed["slots"], 2);
        assert_eq!(listed["labels"], json!(["a", "b"]));
        assert_has(listed["task_types"].to_string(), "command");
    }
    std::fs::write(fleet.path("bad.toml"), "lease_second = 3").unwrap();
    let mut scheduler = fleet.programs.command("scheduler");
    let ran = run(scheduler.arg("--config").arg(fleet.path("bad.toml")));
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
    let address = format!("http://{}", proxy.local_addr().unwrap());
    let port = fleet.scheduler.port;
    let mut direct = Process::spawn(
        fleet
            .worker_command("a")
            .env("HTTPS_PROXY", &address)
            .env("NO_PROXY", "127.0.0.1"),
    );
    direct.until_logged("has joined").await;

    let mut proxied = Process::spawn(fleet.worker_command("b").env("HTTPS_PROXY", &address));
    let (connection, _) = proxy.accept().await.unwrap();
    let mut client = BufReader::new(connection);
    let mut request = String::new();
    // The blank line that ends the request has two bytes.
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
    let cert = folder.path().join("cert.pem");
    let key = folder.path().join("key.pem");
    let issue = || {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        std::fs::write(&key, issued.signing_key.serialize_pem()).unwrap();
        std::fs::write(&cert, issued.cert.pem()).unwrap();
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
    for role in ["admin", "worker"] {
        assert!(!log.contains(fleet.scheduler.token(role).secret()));
    }
}
