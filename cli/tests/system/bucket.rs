//! The blob store in S3, against a real MinIO.

use std::fs;

use paceline_harness::{Link, Minio, Proxy, free_port};

use crate::{file_support::*, support::*};

#[tokio::test]
async fn files_come_back_through_crashes_and_a_backup_needs_no_bucket() {
    let minio = Minio::start().await;
    let mut fleet = Fleet::start_with_bucket(programs(), minio.port, SHORT_LEASE).await;
    let laptop = Laptop::new(&fleet);
    transfer_through_crashes(&mut fleet, &laptop).await;
    assert_eq!(bytes_in(&blob_folder(&fleet)), 0);

    let backup = fleet.scheduler.back_up();
    drop(minio);
    let restored = Fleet::start_in(programs(), backup, &[]).await;
    fs::remove_file(laptop.path("in/4.out")).unwrap();
    succeed(&mut laptop.paceline(&restored, &words("output job --output-dir ."))).await;
    laptop.check_outputs();
}

#[tokio::test]
async fn no_bulk_data_passes_the_scheduler_and_deleting_the_job_empties_the_bucket() {
    let minio = Minio::start().await;
    let fleet = Fleet::start_with_bucket(programs(), minio.port, &[]).await;
    let laptop = Laptop::new(&fleet);
    let link = Proxy::start(fleet.scheduler.port, Link::SOUND).await;
    let _worker = worker_behind(&fleet, "w", &link, &[]).await;
    laptop.write_inputs(&[20 * MIB, MIB]);
    laptop.write("shared", noise(9, MIB));
    let run = |job| {
        let mut command = laptop.transfer(&fleet, "run", job, &format!("{APPEND}; cat shared"));
        command
            .args(["--file", "shared", "-o", "printed"])
            .env("PACELINE_URL", link.url());
        command
    };
    succeed(&mut run("first")).await;
    laptop.check_outputs();
    assert!(fs::read(laptop.path("printed")).unwrap() == noise(9, MIB).repeat(2));
    assert!(link.request_bytes() + link.reply_bytes() < MIB as u64 / 2);
    assert_has(succeed(&mut run("second")).await, "uploaded 0 B");

    assert!(minio.objects().len() >= 5);
    delete(&fleet, "first").await;
    delete(&fleet, "second").await;
    until_true("the bucket is empty", async || minio.objects().is_empty()).await;
}

#[tokio::test]
async fn those_who_cannot_reach_the_bucket_go_through_the_scheduler_and_say_so() {
    let minio = Minio::start().await;
    let fleet = Fleet::start_with_bucket(programs(), minio.port, &[]).await;
    let laptop = Laptop::new(&fleet);
    // The bucket speaks plain HTTP, so this proxy, on which nothing listens, cuts off only the bucket.
    let dead_proxy = format!("http://127.0.0.1:{}", free_port());
    let mut worker = fleet.worker_command("w");
    let worker = Process::spawn(worker.args(COMMANDS).env("HTTP_PROXY", &dead_proxy));
    laptop.write_inputs(&[10 * MIB, 100_000]);
    let log = succeed(
        laptop
            .transfer(&fleet, "run", "job", APPEND)
            .env("HTTP_PROXY", &dead_proxy),
    )
    .await;
    laptop.check_outputs();
    for log in [log, worker.log()] {
        assert_has(log, "files go through the scheduler instead");
    }
    assert_eq!(bytes_in(&blob_folder(&fleet)), 0);
    assert_eq!(minio.objects().len(), 4);

    let archive = fleet.output(&job_id("job"), &[("format", "tar")]).await;
    assert!(archive.len() > 10 * MIB);
    delete(&fleet, "job").await;
    until_true("nothing is left", async || {
        minio.objects().len() + minio.unfinished_uploads() == 0
    })
    .await;
}

#[tokio::test]
async fn an_upload_in_parts_goes_on_after_its_sender_was_killed() {
    let minio = Minio::start().await;
    let link = Proxy::start(minio.port, Link::Limited(16 * MIB as u64)).await;
    let fleet = Fleet::start_with_bucket(programs(), link.port, &[]).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[64 * MIB]);
    let submit = || laptop.transfer(&fleet, "submit", "job", "wc -c < {}");
    let mut first = Process::spawn(&mut submit());
    until_true("some parts have arrived", async || {
        link.request_bytes() > 34 * MIB as u64
    })
    .await;
    link.set(Link::Cut);
    first.kill();
    assert_eq!(minio.unfinished_uploads(), 1);

    let before = link.request_bytes();
    link.set(Link::SOUND);
    succeed(&mut submit()).await;
    assert!(link.request_bytes() - before < 60 * MIB as u64);
    link.set(Link::BreaksAfter(20 * MIB as u64));
    let _worker = fleet.worker("w", COMMANDS).await;
    assert_eq!(
        fleet.finished(&job_id("job")).await.result["output"],
        "67108864\n"
    );
}

#[tokio::test]
async fn a_missing_object_is_an_error_and_a_claimed_hash_stores_nothing() {
    let minio = Minio::start().await;
    let fleet = Fleet::start_with_bucket(programs(), minio.port, &[]).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[100_000]);
    succeed(
        laptop
            .transfer(&fleet, "submit", "first", APPEND)
            .args(["--max-retries", "0"]),
    )
    .await;

    let other = fleet.user(json!({"name": "other"})).await;
    let file = json!({"sha256": sha256(&noise(0, 100_000)), "bytes": 100_000, "sent": true});
    let offer = json!({"files": [file], "direct": true});
    let state = post(&other, "/api/upload_offers", &offer).await["files"][0].take();
    assert_eq!(state["stored"], false);
    let part = &state["parts"][0];
    let mut wrong_content = https(&fleet).put(part["url"].as_str().unwrap());
    for (name, value) in part["headers"].as_object().unwrap() {
        wrong_content = wrong_content.header(name, value.as_str().unwrap());
    }
    assert_eq!(
        wrong_content
            .body(noise(1, 100_000))
            .send()
            .await
            .unwrap()
            .status(),
        400
    );

    fs::remove_dir_all(&minio.objects()[0]).unwrap();
    let _worker = fleet.worker("w", COMMANDS).await;
    assert_has(
        fleet.ended(&job_id("first")).await.job.error.unwrap(),
        "its blob is missing",
    );
    succeed(&mut laptop.transfer(&fleet, "run", "second", APPEND)).await;
    laptop.check_outputs();
}

#[tokio::test]
async fn a_scheduler_refuses_a_bucket_that_it_cannot_use() {
    let minio = Minio::start().await;
    let folder = tempfile::tempdir().unwrap();
    let scheduler = |store: &str| {
        let mut command = programs().command("scheduler");
        command
            .args([
                "--listen",
                "127.0.0.1:0",
                "--blob-store",
                store,
                "--data-dir",
            ])
            .arg(folder.path());
        command.envs(Minio::variables(minio.port));
        command
    };
    assert_has(run(&mut scheduler("s3://absent")).stderr, "NoSuchBucket");
    let wrong_key = run(scheduler(Minio::BLOB_STORE).env("AWS_SECRET_ACCESS_KEY", "wrong"));
    assert_has(wrong_key.stderr, "cannot use the blob store s3://bucket");
    assert_has(
        run(&mut scheduler("gs://bucket")).stderr,
        "s3://BUCKET/PREFIX",
    );
}

#[tokio::test]
async fn an_offer_of_many_large_files_gets_a_bounded_number_of_urls() {
    let minio = Minio::start().await;
    let fleet = Fleet::start_with_bucket(programs(), minio.port, &[]).await;
    let file = |seed| json!({"sha256": sha256(&[seed]), "bytes": 8000 * MIB});
    let offer = json!({"files": (0..4).map(file).collect::<Vec<_>>(), "direct": true});
    let reply = post(&fleet.admin, "/api/upload_offers", &offer).await;
    for state in reply["files"].as_array().unwrap() {
        assert_eq!(state["parts"].as_array().unwrap().len(), 500);
        assert_eq!(state["received_bytes"], 0);
    }
}

#[tokio::test]
async fn an_object_that_has_been_cut_short_is_an_error() {
    let minio = Minio::start().await;
    let fleet = Fleet::start_with_bucket(programs(), minio.port, &[]).await;
    let id = fleet.upload(noise(0, 100_000)).await;
    let job = fleet.submit(with_file("true", &json!(id))).await;
    minio.overwrite_first("short");
    let path = format!("/api/jobs/{job}/uploads/{id}?offset=10&check=reader");
    let problem = refusal(fleet.admin.get::<Value>(&path).await);
    assert_eq!(problem.code, Code::Damaged);
}

#[tokio::test]
async fn an_upload_that_has_arrived_whole_is_stored_even_if_its_sender_leaves() {
    let minio = Minio::start().await;
    let link = Proxy::start(minio.port, Link::Limited(MIB as u64)).await;
    let fleet = Fleet::start_with_bucket(programs(), link.port, &[]).await;
    let ann = fleet.user(json!({"name": "ann"})).await;

    let upload = ann.send(Method::POST, "/api/uploads", |it| {
        it.body(noise(0, 2 * MIB))
    });
    let is_going_to_bucket = until_true("the bucket gets the file", async || {
        link.request_bytes() > 50_000
    });
    // The request is dropped when the other branch ends first.
    tokio::select! {
        uploaded = upload => drop(uploaded.unwrap()),
        () = is_going_to_bucket => {}
    }
    until_true("the file is stored", async || {
        get(&ann, "/api/users/ann").await["stored_bytes"] == 2 * MIB
    })
    .await;
    assert_eq!(bytes_in(&blob_folder(&fleet)), 0);
}
