//! Walks on a fleet. They need GNU `find` and `du`.

use std::{os::unix::process::CommandExt, process::Command};

use crate::support::*;

fn sh(script: &str) -> String {
    printed(Command::new("sh").args(["-ec", script]))
}

#[tokio::test]
async fn usr_matches_find_and_du_though_a_worker_and_the_scheduler_are_killed() {
    // Only root can read all of it, so anyone else gets a part that is open to all.
    let root = if rustix::process::geteuid().is_root() {
        "/usr"
    } else {
        "/usr/include"
    };
    let mut fleet = fleet(SHORT_LEASE).await;
    let walk = json!({"task_type": "walk", "path": root, "target_chunk_seconds": 0.05});
    let so_far = until("a worker is killed in the middle of a walk", async || {
        let mut killed = fleet.worker("killed", &["--allow-path", root]).await;
        let job = fleet.submit(walk.clone()).await;
        until_more_done(&fleet, &job, 0).await;
        killed.kill();
        let so_far = fleet.status(&job).await;
        if so_far.job.status.has_ended() {
            None
        } else {
            Some(so_far)
        }
    })
    .await;
    let job = so_far.job.job_id.clone();
    assert!(so_far.job.items_total.is_none() && so_far.partial_result["incomplete"] == true);
    let _other = fleet
        .worker("other", &["--allow-path", root, "--slots", "3"])
        .await;
    until_more_done(&fleet, &job, so_far.job.items_done).await;
    fleet.scheduler.restart().await;

    let status = fleet.finished(&job).await;
    for (field, kind) in [("files", 'f'), ("directories", 'd'), ("symlinks", 'l')] {
        assert_eq!(
            status.result[field].to_string(),
            sh(&format!("find {root} -type {kind} -printf x | wc -c")),
            "{field}"
        );
    }
    assert_eq!(
        status.result["disk_bytes"].to_string(),
        sh(&format!("du -s -B1 {root} | cut -f1"))
    );
    assert_eq!(
        status.job.items_total.unwrap().to_string(),
        sh(&format!("find {root} -printf x | wc -c"))
    );
}

#[tokio::test]
async fn a_listing_waits_for_the_end_of_its_walk_only_if_it_is_asked_to() {
    let fleet = fleet(&[]).await;
    let tree = fleet.path("tree").display().to_string();
    sh(&format!("mkdir {tree}; touch {tree}/f"));
    let job = fleet
        .submit(json!({"task_type": "walk", "path": tree, "list": true}))
        .await;
    assert_eq!(fleet.output(&job, &[("format", "jsonl")]).await, b"");
    let following = fleet
        .admin
        .output(&job, &[("format", "csv"), ("follow", "true")])
        .await
        .unwrap();
    let _worker = fleet.worker("w", &["--allow-path", &tree]).await;
    assert_has(following.text().await.unwrap(), "tree/f");
}

#[tokio::test]
async fn a_walk_waits_for_a_worker_that_may_read_its_path_and_has_it() {
    let fleet = fleet(&[]).await;
    sh(&format!(
        "mkdir -p {0}/tree; touch {0}/tree/f",
        fleet.path("mount").display()
    ));
    let _elsewhere = fleet
        .worker("elsewhere", &["--allow-path", "/srv/sha"])
        .await;
    let job = fleet
        .submit(json!({"task_type": "walk", "path": "/srv/shared/tree"}))
        .await;
    until_waiting_for(&fleet, &job, "--allow-path /srv/shared/tree").await;
    let mounted_at = |name| format!("--allow-path=/srv/shared={}", fleet.path(name).display());
    let _unmounted = fleet.worker("unmounted", &[&mounted_at("nothing")]).await;
    until_waiting_for(&fleet, &job, "passed over; unmounted").await;
    let _mounted = fleet.worker("mounted", &[&mounted_at("mount")]).await;
    assert_eq!(
        fleet.finished(&job).await.result["largest_files"][0]["path"],
        "/srv/shared/tree/f"
    );
}

#[tokio::test]
async fn a_command_purges_what_a_walk_has_listed() {
    let fleet = fleet(&[]).await;
    let tree = fleet.path("tree").display().to_string();
    sh(&format!(
        r#"mkdir {tree}; cd {tree}; touch keep "$(printf 'a\nb\351.tmp')" ./-rf.tmp"#
    ));
    let _worker = fleet
        .worker("w", &["--allow-path", &tree, "--allow-commands"])
        .await;
    let walk = printed(&mut fleet.paceline(&["submit", "walk", "tree", "--glob", "*.tmp"]));
    let purge = format!("run command --items-from {walk} -- rm {{items}}");
    printed(&mut fleet.paceline(&words(&purge)));
    assert_eq!(sh(&format!("ls {tree}")), "keep");
    printed(&mut fleet.paceline(&["output", &walk, "-o", "report.xlsx"]));
    let workbook = std::fs::read(fleet.path("report.xlsx")).unwrap();
    assert!(workbook.starts_with(b"PK"));
}

#[test]
fn an_unreadable_directory_is_listed_and_the_audit_says_that_it_is_incomplete() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().display();
    let program = programs().0.join("paceline");
    sh(&format!(
        "cd {root}; mkdir -p tree/closed; touch tree/f tree/closed/g; cp {} .; chmod -R a+rX .; chmod 0 tree/closed",
        program.display()
    ));
    let mut command = Programs(folder.path().into()).command("paceline");
    if rustix::process::geteuid().is_root() {
        command.uid(65534).gid(65534);
    }
    let report = printed(
        command
            .current_dir(folder.path())
            .args(["run", "--local", "walk", "tree"]),
    );
    sh(&format!("chmod 700 {root}/tree/closed"));
    assert!(
        report.contains("tree/closed  cannot read") && report.contains("incomplete"),
        "{report}"
    );
}
