//! Every data folder in `tests/formats` opens whole, and its unfinished jobs finish.

use std::{fs, path::Path};

use crate::support::*;

#[tokio::test]
async fn stored_data_of_every_format_gives_the_same_answers() {
    let formats =
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats")).unwrap();
    let formats: Vec<_> = formats
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir())
        .collect();
    assert!(!formats.is_empty());
    for format in formats {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("data")).unwrap();
        fs::copy(
            format.join("paceline.db"),
            folder.path().join("data/paceline.db"),
        )
        .unwrap();
        if format.join("blobs").exists() {
            let mut copy = std::process::Command::new("cp");
            printed(
                copy.arg("-R")
                    .arg(format.join("blobs"))
                    .arg(folder.path().join("data")),
            );
        }
        let fleet = Fleet::start_in(programs(), folder, &["--retention-seconds", "1e9"]).await;
        let token = fs::read_to_string(format.join("user.token")).unwrap();
        let user = fleet.client(token.parse().unwrap());

        check(&user, &format.join("stored")).await;
        let _worker = fleet.worker("w", COMMANDS).await;
        let paused = fleet
            .admin
            .list::<Value>("/api/jobs?status=paused", usize::MAX);
        for job in paused.await.unwrap() {
            let id = job_id(job["job_id"].as_str().unwrap());
            user.act_on_job(&id, "resume").await.unwrap();
        }
        fleet.finished(&job_id("last")).await;
        check(&user, &format.join("finished")).await;
    }
}

/// Each file is named for a route, with `+` for `/` and `@` for `?`, and holds what that route gave.
async fn check(user: &Client, answers: &Path) {
    for file in fs::read_dir(answers).unwrap().map(|entry| entry.unwrap()) {
        let name = file.file_name().into_string().unwrap();
        let route = format!("/api/{}", name.replace('+', "/").replace('@', "?"));
        let reply = user
            .send(Method::GET, &route, |request| request)
            .await
            .unwrap();
        let then = fs::read(file.path()).unwrap();
        let now = reply.bytes().await.unwrap();
        match (serde_json::from_slice(&then), serde_json::from_slice(&now)) {
            (Ok(then), Ok(now)) => assert!(is_within(&then, &now), "{route}: {then} is now {now}"),
            _ if then.starts_with(b"\x89PNG") => assert!(pixels(&then) == pixels(&now), "{route}"),
            _ => assert!(then == now, "{route}"),
        }
    }
}

/// Whether `now` has all that `then` had. A later release may add fields.
fn is_within(then: &Value, now: &Value) -> bool {
    match (then, now) {
        (Value::Object(then), _) => then
            .iter()
            .all(|(name, value)| is_within(value, &now[name])),
        (Value::Array(then), Value::Array(now)) => {
            then.len() == now.len() && then.iter().zip(now).all(|(then, now)| is_within(then, now))
        }
        _ => then == now,
    }
}
