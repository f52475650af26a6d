//! The scripts that start workers on this machine and over ssh.

use crate::support::*;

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
    until_true("all know that they have joined", async || {
        launcher.log().matches("has joined").count() == 3
    })
    .await;
    launcher.signal(Signal::TERM);
    launcher.wait().await;
    assert_eq!(printed(&mut fleet.paceline(&["workers", "--json"])), "[]");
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
    let mut start = launcher("start");
    start.args(["--scheduler", &fleet.urls]);
    start.args(words("--token-file data/worker.token --idle-exit 120"));
    start.arg("--worker").arg(fleet.programs.0.join("worker"));
    assert_has(printed(&mut start), "node: running");
    fleet.run(with(pi(1e6), json!({"labels": ["far"]}))).await;
    assert_eq!(printed(&mut launcher("stop")), "node: stopped");
    assert_eq!(run(&mut launcher("status")).code, 1);
}
