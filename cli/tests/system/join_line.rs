//! The line that makes a machine a worker.

use std::{
    fs,
    os::unix::fs::{PermissionsExt, symlink},
    path::Path,
    process::Command,
};

use paceline_harness::{FakeClock, Postgres, ProxyKind, ReverseProxy, free_port};

use crate::support::*;

/// All that the line and its script may use.
const BASE_TOOLS: &str = "sh curl mktemp rm mkdir mv cp chmod uname tr id cksum";

/// A machine with an empty home folder, and only the base tools.
struct Machine(tempfile::TempDir);

impl Machine {
    fn new() -> Self {
        let machine = Self(tempfile::tempdir().unwrap());
        for folder in ["bin", "home", "tmp"] {
            fs::create_dir(machine.path(folder)).unwrap();
        }
        for tool in words(BASE_TOOLS) {
            let found = printed(Command::new("sh").args(["-c", &format!("command -v {tool}")]));
            symlink(found, machine.path("bin").join(tool)).unwrap();
        }
        machine
    }

    fn path(&self, name: &str) -> std::path::PathBuf {
        self.0.path().join(name)
    }

    fn shell(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.env_clear().current_dir(self.path("home"));
        command.env("PATH", self.path("bin"));
        command.env("HOME", self.path("home"));
        command.env("TMPDIR", self.path("tmp"));
        command
    }

    fn paste(&self, line: &str) -> Command {
        let mut command = self.shell("/bin/sh");
        command.args(["-c", line]);
        command
    }

    async fn join(&self, line: &str) -> Process {
        let mut worker = Process::spawn(&mut self.paste(line));
        worker.until_logged("has joined").await;
        worker
    }

    /// Puts a script in the place of a tool.
    fn replace_tool(&self, tool: &str, script: &str) {
        let path = self.path("bin").join(tool);
        let _ = fs::remove_file(&path);
        write_script(&path, script);
    }

    fn is_untouched(&self) -> bool {
        let is_empty = |name| fs::read_dir(self.path(name)).unwrap().next().is_none();
        is_empty("home") && is_empty("tmp")
    }
}

fn write_script(path: &Path, script: &str) {
    fs::write(path, format!("#!/bin/sh\n{script}\n")).unwrap();
    fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
}

fn join_line(fleet: &Fleet, flags: &[&str]) -> String {
    let line = printed(fleet.paceline(&["join-line", "--slots=1"]).args(flags));
    assert_eq!(line.lines().count(), 1);
    line
}

fn token_in(line: &str) -> &str {
    let first_word = line.split_whitespace().next().unwrap();
    first_word.strip_prefix("PACELINE_TOKEN=").unwrap()
}

#[tokio::test]
async fn a_bare_machine_works_with_the_lines_flags_and_no_process_shows_its_token() {
    let fleet = fleet(&[]).await;
    let label = r#"it's "$HOME" `x` \ *"#;
    let line = join_line(&fleet, &["--allow-commands", "--label", label]);
    let machine = Machine::new();
    let mut worker = machine.join(&line).await;
    let job = with(script("echo hello"), json!({"labels": [label]}));
    assert_eq!(fleet.run(job).await.result["output"], "hello\n");

    let token = token_in(&line);
    let as_its_holder = fleet.client(token.parse().unwrap());
    let refused = refusal(as_its_holder.get::<Value>("/api/jobs").await);
    assert_has(refused.detail, "this is a worker token");
    for process in fs::read_dir("/proc").unwrap().flatten() {
        for file in ["cmdline", "environ"] {
            let shown = fs::read(process.path().join(file)).unwrap_or_default();
            assert!(
                !String::from_utf8_lossy(&shown).contains(token),
                "{process:?}"
            );
        }
    }
    worker.signal(Signal::TERM);
    assert!(worker.wait().await.success());
    assert_eq!(fs::read_dir(machine.path("tmp")).unwrap().count(), 0);
}

#[tokio::test]
async fn a_shell_that_someone_types_into_is_still_there_afterwards() {
    let fleet = fleet(&[]).await;
    let typed = join_line(&fleet, &["--idle-exit=0.1"]) + "\necho \"still $((1 + 1))\"\n";
    let machine = Machine::new();
    for shell in ["/bin/sh", "/bin/bash"] {
        // In a session of its own, the shell cannot take this test's terminal.
        let mut command = machine.shell("/usr/bin/setsid");
        let ran = run_with_input(command.args(["--wait", shell, "-i"]), typed.as_bytes());
        assert_has(ran.stderr, "has joined");
        assert_has(ran.stdout, "still 2");
    }
}

#[tokio::test]
async fn an_impostor_gets_no_request_whatever_curl_is_set_to_trust() {
    let fleet = fleet(&[]).await;
    let impostor = self::fleet(&["--log-level", "debug"]).await;
    let line = join_line(&fleet, &["--scheduler", &impostor.urls]);
    let machine = Machine::new();
    let its_authority = impostor.scheduler.data_dir.join("certs/ca.pem");
    fs::write(machine.path(".curlrc"), "insecure\n").unwrap();
    let trusted = machine.path("trusted");
    fs::create_dir(&trusted).unwrap();
    fs::copy(&its_authority, trusted.join("ca.pem")).unwrap();
    printed(Command::new("openssl").arg("rehash").arg(&trusted));

    let mut paste = machine.paste(&line);
    paste.env("CURL_HOME", machine.path(""));
    paste.env("CURL_CA_BUNDLE", its_authority);
    let ran = run(paste.env("SSL_CERT_DIR", trusted));
    assert_eq!(ran.code, 1);
    assert_has(ran.stderr, "Nothing was run");
    assert!(machine.is_untouched());
    assert!(!impostor.scheduler.process.log().contains("answered"));
    get(&impostor.admin, "/healthz").await;
    assert_has(impostor.scheduler.process.log(), "answered");
}

#[tokio::test]
async fn the_line_outlasts_its_certificate_and_its_leader() {
    let postgres = Postgres::start().await;
    let flags = ["--database", &postgres.url()];
    let mut fleet = fleet(&flags).await;
    let mut standby = fleet.add_scheduler(&flags).await;
    let line = join_line(&fleet, &[]);

    // Each start makes a new key and a new certificate, as the daily renewal does.
    fleet.scheduler.process.kill();
    standby.restart().await;
    let machine = Machine::new();
    let _worker = machine.join(&line).await;
    fleet.run(pi(1e6)).await;
}

#[tokio::test]
async fn with_the_operators_certificate_the_line_and_the_printed_curl_work() {
    let folder = tempfile::tempdir().unwrap();
    let own = rcgen::generate_simple_self_signed(["head.example.org".into()]).unwrap();
    let [cert, key] = ["cert", "key"].map(|name| folder.path().join(name).display().to_string());
    fs::write(&cert, own.cert.pem()).unwrap();
    fs::write(&key, own.signing_key.serialize_pem()).unwrap();
    let fleet = fleet(&["--cert", &cert, "--key", &key]).await;

    let machine = Machine::new();
    let _worker = machine.join(&join_line(&fleet, &[])).await;
    let banner = fleet.scheduler.process.log();
    let curl = banner.lines().find(|it| it.starts_with("  curl")).unwrap();
    let small_job = curl.replace("1e11", "1e3");
    assert_has(
        printed(programs().command("/bin/sh").args(["-c", &small_job])),
        "job_id",
    );
}

#[tokio::test]
async fn behind_a_proxy_the_line_carries_the_proxys_authority() {
    let fleet = fleet(&[]).await;
    let proxy = ReverseProxy::start(ProxyKind::Nginx, &[&fleet.scheduler]).await;
    let mut command = fleet.paceline(&["join-line", "--slots=1", "--url", &proxy.url]);
    let line = printed(command.arg("--ca-cert").arg(proxy.ca_cert().unwrap()));
    let machine = Machine::new();
    let _worker = machine.join(&line).await;
    fleet.run(pi(1e6)).await;
}

#[tokio::test]
async fn an_expired_token_ends_its_workers_and_joins_no_more_even_after_a_restart() {
    let mut fleet = fleet(&[]).await;
    let line = join_line(&fleet, &["--expires-in", "1h"]);
    let clock = FakeClock::new(fleet.path("clock"));
    fleet.scheduler.use_clock(&clock).await;
    let machine = Machine::new();
    let mut worker = machine.join(&line).await;

    clock.set_offset(3601);
    assert!(!worker.wait().await.success());
    assert_has(worker.log(), "has expired");
    assert_has(run(&mut machine.paste(&line)).stderr, "has expired");
    until_true("it is no longer listed", async || {
        !printed(&mut fleet.paceline(&["token", "list"])).contains("join-line")
    })
    .await;
}

#[tokio::test]
async fn a_user_gets_no_line_but_the_holder_of_a_worker_token_does() {
    let fleet = fleet(&[]).await;
    let user = fleet.user(json!({"name": "team"})).await;
    let ran = run(&mut fleet.paceline(&["join-line", "--token", user.token().expose()]));
    assert_eq!((ran.code, ran.stdout.as_str()), (2, ""));
    assert_has(ran.stderr, "paceline token add");

    let line = join_line(&fleet, &["--token-file", "data/worker.token"]);
    assert_eq!(token_in(&line), fleet.scheduler.token("worker").expose());
    let ran = run(&mut fleet.paceline(&["join-line", "--token-file", "/dev/null"]));
    assert_has(ran.stderr, "not a whole Paceline token");
}

#[tokio::test]
async fn another_platform_gets_its_own_program_or_is_told_what_to_do() {
    let offered = tempfile::tempdir().unwrap();
    let fleet = fleet(&["--worker-programs", offered.path().to_str().unwrap()]).await;
    let line = join_line(&fleet, &[]);
    let machine = Machine::new();
    machine.replace_tool("uname", r#"[ "$1" = -s ] && echo Darwin || echo arm64"#);
    let ran = run(&mut machine.paste(&line));
    assert_eq!(ran.code, 1);
    assert_has(&ran.stderr, "no worker for darwin-aarch64; it has: linux-");
    assert_has(&ran.stderr, "--worker-programs");
    assert!(machine.is_untouched());

    let program = offered.path().join("worker-darwin-aarch64");
    write_script(&program, "exit 127");
    assert_has(run(&mut machine.paste(&line)).stderr, "does not run here");
    write_script(&program, r#"echo "the right one, with $1""#);
    assert_eq!(
        printed(&mut machine.paste(&line)),
        "the right one, with --scheduler"
    );
}

#[tokio::test]
async fn a_machine_without_a_home_folder_joins_from_its_temporary_one() {
    let fleet = fleet(&[]).await;
    let machine = Machine::new();
    let mut paste = machine.paste(&join_line(&fleet, &["--allow-commands"]));
    let mut worker = Process::spawn(paste.env("HOME", "/proc/nobody"));
    worker.until_logged("cannot hold programs").await;
    let job = with(script("pwd"), json!({"files": {"sent": "a file"}}));
    let folder = fleet.run(job).await.result["output"].to_string();
    assert_has(folder, "/tmp/paceline-cache-");
}

#[tokio::test]
async fn up_prints_a_line_with_its_permissions_even_if_only_paceline_was_built() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("paceline");
    printed(
        Command::new("cp")
            .arg(env!("CARGO_BIN_EXE_paceline"))
            .arg(&program),
    );
    let mut up = Programs::beside(program).command("paceline");
    up.args(words(
        "up --slots=1 --allow-commands --label=own --data-dir=data --cache-dir=cache",
    ));
    up.arg(format!("--listen=127.0.0.1:{}", free_port()));
    let mut up = Process::spawn(up.current_dir(folder.path()));
    up.until_logged("Create a job").await;

    let banner = up.log();
    let line_with = |part| banner.lines().find(|line| line.contains(part)).unwrap();
    assert!(line_with(" --scheduler ").ends_with(" --allow-commands"));
    let line = line_with("PACELINE_TOKEN=");
    assert!(line.ends_with(" --allow-commands") && !line.contains("--label"));
    let machine = Machine::new();
    assert_has(machine.join(line).await.log(), "for command,");
}

#[tokio::test]
async fn a_line_for_a_service_installs_one_and_returns() {
    let fleet = fleet(&[]).await;
    let machine = Machine::new();
    machine.replace_tool("systemctl", "");
    machine.replace_tool("loginctl", "");
    let line = join_line(&fleet, &["--service", "--polite"]) + " --user";
    assert_has(printed(&mut machine.paste(&line)), "is installed");
    let unit = machine.path("home/.config/systemd/user/paceline-worker.service");
    assert_has(fs::read_to_string(unit).unwrap(), " --polite ");
}

/// The outer network has the scheduler, and the inner one only a link to it.
const TWO_NETWORKS: &str = r#"
set -eu
trap 'kill $(jobs -p)' EXIT
until_so() { for _ in $(seq 2400); do "$@" && return; sleep 0.05; done; return 1; }
is_apart() { [ "$(readlink /proc/$inner/ns/net)" != "$(readlink /proc/$$/ns/net)" ]; }
unshare --net sleep 600 & inner=$!
until_so is_apart
inside="nsenter --target $inner --net"
ip link set lo up
ip link add outer up type veth peer name inner netns $inner
ip address add 10.77.0.1/24 dev outer
$inside ip address add 10.77.0.2/24 dev inner
$inside ip link set inner up

"$1/scheduler" --listen 0.0.0.0:8443 --data-dir data >log &
until_so grep -qs 'Create a job' log
line=$("$1/paceline" join-line --data-dir data --allow-commands --slots 1)
$inside env -i HOME="$2/home" PATH="$2/bin" sh -c "$line" &
timeout 120 "$1/paceline" run --data-dir data --quiet command -- "$(command -v ip)" -brief address
"#;

#[test]
fn a_machine_in_another_network_joins_by_the_address_that_the_scheduler_found() {
    let machine = Machine::new();
    let mut command = programs().command("/usr/bin/unshare");
    command.args([
        "--map-root-user",
        "--net",
        "bash",
        "-c",
        TWO_NETWORKS,
        "bash",
    ]);
    command.arg(programs().0).arg(machine.path(""));
    let addresses = printed(command.current_dir(machine.path("tmp")));
    assert_has(addresses, "10.77.0.2/24");
}
