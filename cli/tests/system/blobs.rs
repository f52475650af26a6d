//! The blob store in a folder or in PostgreSQL: offers, access, damage and deletion.

use std::{
    fs::{self, File},
    os::unix::fs::symlink,
    time::{Duration, SystemTime},
};

use paceline_harness::{Link, Postgres, Proxy};

use crate::{file_support::*, support::*};

async fn offer(client: &Client, content: &[u8]) -> Value {
    let file = json!({"sha256": sha256(content), "bytes": content.len()});
    post(client, "/api/upload_offers", &json!({"files": [file]})).await["files"][0].take()
}

/// Sends `body` as the part of `content` that begins at `offset`.
async fn put(
    client: &Client,
    content: &[u8],
    offset: usize,
    body: &[u8],
) -> paceline_client::Result<Value> {
    let path = format!(
        "/api/blobs/{}?bytes={}&offset={offset}",
        sha256(content),
        content.len()
    );
    let reply = client
        .send(Method::PUT, &path, |it| it.body(body.to_vec()))
        .await?;
    Ok(reply.json().await.unwrap())
}

#[tokio::test]
async fn a_file_may_come_in_pieces_and_counts_only_with_its_hash() {
    let fleet = fleet(&[]).await;
    let content = noise(0, 100_000);
    let send = async |offset, body| put(&fleet.admin, &content, offset, body).await;
    assert_eq!(
        send(0, &content[..40_000]).await.unwrap()["received_bytes"],
        40_000
    );
    assert_eq!(
        send(50_000, &content[50_000..]).await.unwrap()["received_bytes"],
        40_000
    );
    let state = offer(&fleet.admin, &content).await;
    assert_eq!(state["received_bytes"], 40_000);
    let early = with_file("true", &state["upload_id"]);
    assert_eq!(
        refusal(fleet.admin.create_job(&early).await).code,
        Code::InvalidInput
    );

    assert_eq!(
        refusal(send(40_000, &[0; 60_000]).await).field.unwrap(),
        "sha256"
    );
    assert_eq!(offer(&fleet.admin, &content).await["received_bytes"], 0);
    assert_eq!(refusal(send(0, &[0; 100_001]).await).code, Code::TooLarge);
    send(0, &content[..70_000]).await.unwrap();
    assert_eq!(
        send(60_000, &content[60_000..]).await.unwrap()["stored"],
        true
    );
    assert!(fs::read(blob_of(&fleet, &content)).unwrap() == content);
    assert_eq!(state["upload_id"], json!(fleet.upload(content).await));
}

#[tokio::test]
async fn users_share_a_blob_but_a_hash_gives_none_of_them_access() {
    let fleet = fleet(&[]).await;
    let ann = fleet.user(json!({"name": "ann"})).await;
    let bob = fleet.user(json!({"name": "bob"})).await;
    let content = noise(0, 100_000);
    let anns = put(&ann, &content, 0, &content).await.unwrap()["upload_id"].take();
    let anns_job = ann
        .create_job(&with_file("true", &anns))
        .await
        .unwrap()
        .job_id;

    assert_eq!(offer(&bob, &content).await["stored"], false);
    assert_eq!(
        put(&bob, &content, content.len(), b"").await.unwrap()["stored"],
        false
    );
    refusal(bob.create_job(&with_file("true", &anns)).await);
    let bobs_job = bob.create_job(&script("true")).await.unwrap().job_id;
    for job in [&anns_job, &bobs_job] {
        let path = format!("/api/jobs/{job}/uploads/{}", anns.as_str().unwrap());
        assert_eq!(refusal(bob.get::<Value>(&path).await).code, Code::NotFound);
    }

    let bobs = put(&bob, &content, 0, &content).await.unwrap()["upload_id"].take();
    assert_eq!(bytes_in(&blob_folder(&fleet)), content.len());
    delete(&fleet, anns_job.as_str()).await;
    until_true("ann has nothing stored", async || {
        get(&ann, "/api/users/ann").await["stored_bytes"] == 0
    })
    .await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = bob
        .create_job(&with_file("wc -c < f", &bobs))
        .await
        .unwrap()
        .job_id;
    assert_eq!(fleet.finished(&job).await.result["output"], "100000\n");
    fleet.finished(&bobs_job).await;
    fleet.admin.delete("/api/users/bob").await.unwrap();
    until_true("the blob is gone", async || {
        bytes_in(&blob_folder(&fleet)) == 0
    })
    .await;
}

#[tokio::test]
async fn deleting_a_job_frees_its_files_but_not_an_upload_that_was_promised_for_a_day() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[MIB, 2 * MIB]);
    laptop.write("shared", noise(9, MIB));
    let mut command = laptop.transfer(&fleet, "run", "job", &format!("{APPEND}; seq 99999"));
    succeed(command.args(["--file", "shared"])).await;
    let half = noise(8, MIB);
    let path = format!("/api/blobs/{}?bytes={MIB}&job_id=job", sha256(&half));
    fleet
        .admin
        .send(Method::PUT, &path, |it| it.body(half[..MIB / 2].to_vec()))
        .await
        .unwrap();
    let promised = json!(fleet.upload(noise(7, 50_000)).await);
    let other = fleet.run(with_file("true", &promised)).await.job.job_id;

    delete(&fleet, other.as_str()).await;
    delete(&fleet, "job").await;
    until_true("the space is back", async || {
        bytes_in(&blob_folder(&fleet)) == 50_000
    })
    .await;
    fleet.run(with_file("cat f", &promised)).await;
}

#[tokio::test]
async fn deleting_a_job_shrinks_the_database_too() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let fields = json!({"job_id": "job", "range": {"end": 100}, "max_chunk_items": 1});
    fleet
        .run(with(script(": {}; head -c 100000 /dev/urandom"), fields))
        .await;
    assert!(bytes_in(&fleet.scheduler.data_dir) > 10 * MIB);
    delete(&fleet, "job").await;
    until_true("the space is back", async || {
        bytes_in(&fleet.scheduler.data_dir) < 2 * MIB
    })
    .await;
}

#[tokio::test]
async fn a_damaged_input_fails_its_item_and_running_again_repairs_it() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[2 * MIB; 4]);
    let mut command = laptop.transfer(&fleet, "submit", "first", APPEND);
    succeed(command.args(["--keep-going", "--max-retries", "0"])).await;
    let blob = |seed| blob_of(&fleet, &noise(seed, 2 * MIB));
    fs::write(blob(0), noise(9, 2 * MIB)).unwrap();
    fs::write(blob(1), noise(1, MIB)).unwrap();
    fs::remove_file(blob(2)).unwrap();

    let _worker = fleet.worker("w", COMMANDS).await;
    let status = fleet.ended(&job_id("first")).await;
    assert_eq!((status.job.items_done, status.job.items_failed), (1, 3));
    assert_has(status.job.error.unwrap(), "is damaged");
    assert_has(fleet.scheduler.process.log(), "is damaged");
    assert_has(
        succeed(&mut laptop.transfer(&fleet, "run", "second", APPEND)).await,
        "uploaded 6.0",
    );
    laptop.check_outputs();
}

#[tokio::test]
async fn damaged_output_gives_an_error_and_no_file() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    let text = "seq 300000; seq 200000 > $PACELINE_OUTPUT_DIR/numbers";
    fleet
        .run(with(script(text), json!({"job_id": "job"})))
        .await;
    for blob in files_in(&blob_folder(&fleet)) {
        let mut content = fs::read(&blob).unwrap();
        content[500_000] ^= 1;
        fs::write(blob, content).unwrap();
    }
    for flags in [
        "-o out",
        "--format tar -o out",
        "--format failures --output-dir .",
    ] {
        let ran = run(laptop
            .paceline(&fleet, &["output", "job"])
            .args(words(flags)));
        assert_eq!(ran.code, 1, "{flags}");
        assert_has(ran.stderr, "is damaged");
        assert_eq!(files_in(&laptop.0).len(), 0);
    }
    let as_curl = async {
        fleet
            .admin
            .output(&job_id("job"), &[])
            .await
            .ok()?
            .bytes()
            .await
            .ok()
    };
    assert!(as_curl.await.is_none());

    let backup = run(&mut fleet.paceline(&words("backup copy --data-dir data")));
    assert_eq!(backup.code, 1);
    assert_has(backup.stderr, "the copy lacks 2 file(s)");
}

#[tokio::test]
async fn an_old_blob_without_a_row_is_swept_away_and_no_other_file_is() {
    let mut fleet = fleet(&[]).await;
    fleet.upload(noise(0, 50_000)).await;
    let used = blob_of(&fleet, &noise(0, 50_000));
    let orphan = blob_of(&fleet, b"orphan");
    let foreign = orphan.with_file_name("notes.txt");
    fs::create_dir_all(orphan.parent().unwrap()).unwrap();
    for path in [&used, &orphan, &foreign] {
        let file = File::options()
            .append(true)
            .create(true)
            .open(path)
            .unwrap();
        file.set_modified(SystemTime::now() - Duration::from_secs(7200))
            .unwrap();
    }
    fleet.scheduler.restart().await;
    until_true("the orphan is gone", async || !orphan.exists()).await;
    assert!(used.exists() && foreign.exists());
}

#[tokio::test]
async fn a_blob_that_cannot_be_removed_holds_up_no_other() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[20_000; 80]);
    succeed(&mut laptop.transfer(&fleet, "submit", "job", APPEND)).await;
    let stuck = files_in(&blob_folder(&fleet)).remove(0);
    fs::remove_file(&stuck).unwrap();
    fs::create_dir(&stuck).unwrap();
    post(&fleet.admin, "/api/jobs/job/cancel", &json!({})).await;
    delete(&fleet, "job").await;
    until_true("the others are gone", async || {
        bytes_in(&blob_folder(&fleet)) == 0
    })
    .await;
}

#[tokio::test]
async fn a_cap_holds_for_unfinished_files_and_refuses_none_that_is_stored() {
    let fleet = fleet(&[]).await;
    let cap = json!({"name": "ann", "max_stored_bytes": 250_000});
    let ann = fleet.user(cap).await;
    for seed in 0..10 {
        let content = noise(seed, 100_000);
        put(&ann, &content, 0, &content[..90_000]).await.unwrap();
        assert!(bytes_in(&blob_folder(&fleet)) <= 250_000);
    }
    let contents = [noise(20, 240_000), noise(21, 10_000)];
    for content in contents.iter().chain(&contents) {
        assert_eq!(
            put(&ann, content, 0, content).await.unwrap()["stored"],
            true
        );
    }
    assert_eq!(bytes_in(&blob_folder(&fleet)), 240_000);
}

#[tokio::test]
async fn damage_fails_the_job_of_a_released_worker_even_if_it_is_met_at_once() {
    let fleet = fleet(&[]).await;
    let id = fleet.upload(noise(0, 50_000)).await;
    let job = fleet.submit(with_file("true", &json!(id))).await;
    fs::write(blob_of(&fleet, &noise(0, 50_000)), noise(1, 50_000)).unwrap();
    let (client, worker) = fleet.played_worker("old", "command").await;
    let chunk = next_chunk(&client, &worker).await.chunk_id;
    let path = format!("/api/chunks/{chunk}/uploads/{id}?worker_id={worker}");
    assert_eq!(
        refusal(client.get::<Value>(&path).await).code,
        Code::Damaged
    );
    assert_has(fleet.ended(&job).await.job.error.unwrap(), "is damaged");
}

#[tokio::test]
async fn a_read_error_of_the_disk_counts_as_damage() {
    let fleet = fleet(&[]).await;
    let content = noise(0, 50_000);
    let id = fleet.upload(content.clone()).await;
    let job = fleet.submit(with_file("true", &json!(id))).await;
    let blob = blob_of(&fleet, &content);
    fs::remove_file(&blob).unwrap();
    // Reading the start of this file gives EIO, as a failing disk does.
    symlink("/proc/self/mem", &blob).unwrap();

    let path = format!("/api/jobs/{job}/uploads/{id}");
    let problem = refusal(fleet.admin.get::<Value>(&path).await);
    assert_eq!(problem.code, Code::Damaged);
    assert_has(problem.detail, "Input/output error");
}

#[tokio::test]
async fn an_upload_whose_job_is_deleted_on_the_way_leaves_nothing_in_postgres() {
    let postgres = Postgres::start().await;
    let fleet = fleet(&["--database", &postgres.url()]).await;
    let job = fleet.submit(script("true")).await;
    let (client, worker) = fleet.played_worker("old", "command").await;
    let chunk = next_chunk(&client, &worker).await.chunk_id;
    let link = Proxy::start(fleet.scheduler.port, Link::Limited(50_000)).await;
    let client = Client::direct(&link.url(), fleet.scheduler.token("worker")).unwrap();
    let has_upload = || postgres.sql("SELECT count(*) FROM uploads").trim() != "0";

    let path = format!("/api/chunks/{chunk}/uploads?worker_id={worker}");
    let upload = client.send(Method::POST, &path, |it| it.body(noise(0, 10 * MIB)));
    let delete_job = async {
        until_true("the upload has begun", async || has_upload()).await;
        act(&fleet, &job, "cancel").await;
        delete(&fleet, job.as_str()).await;
        link.set(Link::SOUND);
    };
    let (uploaded, ()) = tokio::join!(upload, delete_job);
    assert_has(refusal(uploaded).detail, "the job has been deleted");
    until_true("the upload is gone", async || !has_upload()).await;
}
