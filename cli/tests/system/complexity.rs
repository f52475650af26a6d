//! Complexity jobs on a fleet, with a repository that is fetched.

use std::{
    io::{BufRead, BufReader, Write},
    net::{TcpListener, TcpStream},
    path::{Path, PathBuf},
};

use paceline_harness::repository::{generate, git};

use crate::support::*;

/// Serves a folder by git's plain-file protocol to the user `me` with the password `s3/cret`. Gives its port.
fn serve(folder: PathBuf) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            answer(stream, &folder);
        }
    });
    port
}

fn answer(mut stream: TcpStream, folder: &Path) {
    let head: Vec<_> = BufReader::new(&stream)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let Some(path) = head.first().and_then(|line| line.split([' ', '?']).nth(1)) else {
        return;
    };
    let has_password = head
        .iter()
        .any(|line| line.ends_with("Basic bWU6czMvY3JldA=="));
    let mut body = Vec::new();
    let status = if !has_password {
        401
    } else if let Ok(content) = std::fs::read(folder.join(&path[1..])) {
        body = content;
        200
    } else {
        404
    };
    let head = format!(
        "HTTP/1.1 {status} -\r\nWWW-Authenticate: Basic\r\nConnection: close\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    let _ = stream.write_all(&[head.as_bytes(), &body].concat());
}

#[tokio::test]
async fn a_private_repository_is_fetched_for_workers_and_its_password_is_never_shown() {
    let fleet = fleet(&["--log-level", "debug"]).await;
    let repo = fleet.path("repo");
    generate(&repo, 30, 3, 4);
    git(&repo, &["update-server-info"]);
    let place = format!("127.0.0.1:{}/.git", serve(repo.clone()));
    let job = |who: &str| json!({"task_type": "complexity", "repo": format!("http://{who}{place}"), "labels": ["late"]});

    let first = fleet.submit(job("me:s3%2Fcret@")).await;
    fleet
        .until_job(&first, "its commits are pinned", |it| {
            it.job.items_total == Some(30)
        })
        .await;
    git(
        &repo,
        &["commit", "--quiet", "--allow-empty", "--message", "later"],
    );
    git(&repo, &["update-server-info"]);
    // A standby that has taken over has no cache either.
    std::fs::remove_dir_all(fleet.path("data/cache")).unwrap();
    let _worker = fleet.worker("w", &["--label", "late"]).await;
    let first = fleet.finished(&first).await;
    let local = fleet
        .run(json!({"task_type": "complexity", "repo": repo, "rev": "HEAD~1"}))
        .await;
    assert_eq!(first.result, local.result);
    assert_eq!(fleet.run(job("me:s3%2Fcret@")).await.result["commits"], 31);

    let mut shown = json!(first).to_string();
    for (who, cause) in [("", "password"), ("me:s3wrong@", "Authentication failed")] {
        let failed = fleet.ended(&fleet.submit(job(who)).await).await;
        assert_has(failed.job.error.as_ref().unwrap(), cause);
        shown += &json!(failed).to_string();
    }
    let schedule = json!({"cron": "@yearly", "job": job("me:s3%2Fcret@")});
    shown += &post(&fleet.admin, "/api/schedules", &schedule)
        .await
        .to_string();
    assert!(!(shown + &fleet.scheduler.process.log()).contains(":s3"));
}

#[tokio::test]
async fn a_fetch_that_hangs_blocks_nothing_and_ends_with_its_job() {
    let fleet = fleet(&[]).await;
    let silent = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let _worker = fleet.worker("w", &[]).await;
    let repo = format!("git://{}/x", silent.local_addr().unwrap());
    let job = fleet
        .submit(json!({"task_type": "complexity", "repo": repo}))
        .await;
    let (mut connection, _) = silent.accept().await.unwrap();
    fleet.run(pi(1.0)).await;
    until_waiting_for(&fleet, &job, "fetching").await;
    act(&fleet, &job, "cancel").await;
    let mut discarded = tokio::io::sink();
    let until_closed = tokio::io::copy(&mut connection, &mut discarded);
    before_deadline(until_closed).await.unwrap();
}

#[tokio::test]
async fn the_command_line_prints_tables_saves_rows_and_appends_to_a_results_file() {
    let fleet = fleet(&[]).await;
    generate(&fleet.path("repo"), 12, 3, 4);
    for _ in 0..2 {
        let flags = words("run --local complexity repo -o rows.csv --results-file results.csv");
        let tables = printed(&mut fleet.paceline(&flags));
        for title in [
            "over 12 commits",
            "added most",
            "complex functions",
            "Hotspots",
        ] {
            assert_has(&tables, title);
        }
    }
    let lines = |name| {
        std::fs::read_to_string(fleet.path(name))
            .unwrap()
            .lines()
            .count()
    };
    assert_eq!(lines("rows.csv"), 13);
    assert_eq!(lines("results.csv"), 3);
    let user = fleet.user(json!({"name": "team"})).await;
    let local_repo = json!({"task_type": "complexity", "repo": fleet.path("repo")});
    assert_eq!(refusal(user.create_job(&local_repo).await).status, 403);
}

#[tokio::test]
async fn a_limit_fails_the_job_and_the_command_and_both_name_the_function() {
    let fleet = fleet(&[]).await;
    let repo = fleet.path("repo");
    generate(&repo, 3, 2, 2);
    std::fs::write(
        repo.join("new.py"),
        "def tangle(a):\n    return a or a or a\n",
    )
    .unwrap();
    git(&repo, &["add", "new.py"]);
    git(&repo, &["commit", "--quiet", "--message", "add"]);
    let _worker = fleet.worker("w", &[]).await;
    let job = json!({"task_type": "complexity", "repo": repo, "rev": "HEAD~1..", "fail_above": 2});
    let failed = fleet.ended(&fleet.submit(job).await).await;
    assert_eq!(failed.job.status, Status::Failed);
    assert_has(failed.job.error.as_ref().unwrap(), "tangle (3) at new.py:1");
    assert_eq!(failed.result["limit"]["added"][0]["name"], "tangle");

    let run = |flags: &str| {
        let line = format!("run --local complexity repo {flags}");
        fleet.paceline(&words(&line)).output().unwrap()
    };
    let over = run("--rev HEAD~1.. --fail-above 2 -o rows.csv");
    assert_eq!(over.status.code(), Some(1));
    assert_has(
        String::from_utf8_lossy(&over.stdout),
        "Functions added above 2: 1",
    );
    assert_has(
        String::from_utf8_lossy(&over.stderr),
        "tangle (3) at new.py:1",
    );
    assert!(fleet.path("rows.csv").exists());
    for (flags, said) in [
        (
            "--rev HEAD~1.. --fail-above 3",
            "No function above 3 was added.",
        ),
        ("--rev HEAD.. --fail-above 2", "Nothing was measured"),
    ] {
        let passed = run(flags);
        assert!(passed.status.success(), "{flags}");
        assert_has(String::from_utf8_lossy(&passed.stdout), said);
    }
}

#[tokio::test]
async fn a_remote_that_uses_sha_256_is_fetched_whatever_git_thinks_of_bare_repositories() {
    let fleet = fleet(&[]).await;
    let repo = fleet.path("repo");
    std::fs::create_dir(&repo).unwrap();
    git(&repo, &["init", "--quiet", "--object-format=sha256"]);
    std::fs::write(repo.join("a.py"), "def f(a):\n    return a or 1\n").unwrap();
    git(&repo, &["add", "."]);
    git(&repo, &["commit", "--quiet", "--message", "start"]);
    let config = "[safe]\nbareRepository = explicit\n[ssh]\nvariant = simple\n";
    std::fs::write(fleet.path("gitconfig"), config).unwrap();
    let remote = format!("host:{}", repo.display());
    let mut command = fleet.paceline(&["run", "--local", "complexity", &remote]);
    command.env("GIT_CONFIG_GLOBAL", fleet.path("gitconfig"));
    // This stands in for ssh, and runs the remote's command on this machine.
    command.env("GIT_SSH_COMMAND", r#"sh -c 'eval "$1"'"#);
    assert_has(printed(&mut command), "average complexity 2.0000");
}
