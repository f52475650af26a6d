//! `--transfer`: each item's files go to the worker that runs it, and what it writes comes back.

use std::{
    ffi::OsStr,
    fs::{self, Permissions},
    os::unix::{
        ffi::OsStrExt,
        fs::{PermissionsExt, symlink},
        net::UnixListener,
    },
};

use paceline_harness::{Link, Proxy};

use crate::{file_support::*, support::*};

#[tokio::test]
async fn files_come_back_through_a_killed_worker_and_a_restarted_scheduler() {
    let mut fleet = fleet(SHORT_LEASE).await;
    let laptop = Laptop::new(&fleet);
    transfer_through_crashes(&mut fleet, &laptop).await;
    assert!(fleet.path("data/paceline.db").metadata().unwrap().len() < MIB as u64);
}

#[tokio::test]
async fn each_file_goes_to_one_worker_and_the_same_content_is_sent_and_stored_once() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    let to_workers = Proxy::start(fleet.scheduler.port, Link::SOUND).await;
    let from_laptop = Proxy::start(fleet.scheduler.port, Link::SOUND).await;
    let _a = worker_behind(&fleet, "a", &to_workers, &[]).await;
    let _b = worker_behind(&fleet, "b", &to_workers, &[]).await;
    laptop.write_inputs(&[MIB; 12]);
    laptop.write("in/11", noise(0, MIB));

    // Each item must find its own input and nothing else.
    let script = "sleep 0.1; [ $(find . -type f) = ./{} ]";
    let run = |job| {
        let mut command = laptop.transfer(&fleet, "run", job, script);
        command
            .args(["--max-chunk-items", "1"])
            .env("PACELINE_URL", from_laptop.url());
        command
    };
    assert_has(succeed(&mut run("first")).await, "uploaded 11.00 MiB");
    assert_eq!(bytes_in(&blob_folder(&fleet)), 11 * MIB);
    assert!(from_laptop.request_bytes() < 12 * MIB as u64);
    assert!(
        to_workers.reply_bytes() < 18 * MIB as u64,
        "sending all to both would be 22 MiB"
    );

    let before = from_laptop.request_bytes();
    assert_has(
        succeed(&mut run("second")).await,
        "12.00 MiB were stored already",
    );
    assert!(from_laptop.request_bytes() - before < MIB as u64 / 4);
}

/// A folder with all that is awkward to send.
fn write_awkward_folder(laptop: &Laptop) -> UnixListener {
    laptop.write("d/with space", "space");
    laptop.write("d/new\nline", "newline");
    laptop.write(OsStr::from_bytes(b"d/caf\xe9"), "latin");
    laptop.write("d/script", "#!/bin/sh\necho script");
    laptop.write("d/__pycache__/x.pyc", "");
    let tool = laptop.write("d/tool", "binary");
    fs::set_permissions(tool, Permissions::from_mode(0o700)).unwrap();
    fs::create_dir(laptop.path("d/empty")).unwrap();
    laptop.write("elsewhere/linked", "linked");
    symlink("../elsewhere", laptop.path("d/link")).unwrap();
    symlink("nowhere", laptop.path("d/broken")).unwrap();
    symlink(".", laptop.path("d/loop")).unwrap();
    UnixListener::bind(laptop.path("d/socket")).unwrap()
}

#[tokio::test]
async fn transfer_and_file_send_a_folder_by_the_same_rules_and_say_what_they_leave_out() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    let _socket = write_awkward_folder(&laptop);
    let script = ": {}; cat d/with* d/new* d/caf* d/link/linked; d/script; [ -x d/tool ] && [ ! -x d/caf* ] && \
                  [ -d d/empty ] && [ -z \"$(find . -type l)\" ] && find d -type f -printf x";
    for flags in ["--transfer --item ./d/", "--file d --item 0"] {
        let mut command = laptop.paceline(&fleet, &["run", "-q", "command", "-c", script]);
        let ran = run(command.args(words(flags)));
        assert_eq!(
            ran.stdout, "spacenewlinelatinlinkedscript\nxxxxxx",
            "{}",
            ran.stderr
        );
        for name in ["__pycache__", "broken", "loop", "socket"] {
            assert_has(&ran.stderr, &format!("d/{name}: it "));
        }
    }
}

#[tokio::test]
async fn any_name_can_be_an_item_and_can_come_back() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    let names: [&[u8]; 4] = [b"a b", b"new\nline", b"caf\xe9/\xff", b"./-dash"];
    for name in names {
        laptop.write(OsStr::from_bytes(name), name);
    }
    let mut command = laptop.paceline(
        &fleet,
        &words("run command --transfer -0 --items-file - -c"),
    );
    let script = "cp {} {}.copy; chmod +x {}.copy; mkdir {}.empty";
    let ran = run_with_input(command.arg(script), &names.join(&0));
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    for name in names {
        let path = |suffix: &[u8]| laptop.path(OsStr::from_bytes(&[name, suffix].concat()));
        assert_eq!(fs::read(path(b".copy")).unwrap(), name);
        assert_ne!(
            path(b".copy").metadata().unwrap().permissions().mode() & 0o100,
            0
        );
        assert!(path(b".empty").is_dir());
    }
}

#[tokio::test]
async fn a_command_that_takes_many_items_gets_all_their_files_beside_a_shared_one() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[30_000; 60]);
    laptop.write(
        "append",
        "#!/bin/sh\nfor item; do { cat $item; echo end; } > $item.out; done",
    );
    let line = "run command --transfer --items-file list --file append -- ./append {items}";
    succeed(&mut laptop.paceline(&fleet, &words(line))).await;
    laptop.check_outputs();
}

#[tokio::test]
async fn an_item_that_cannot_be_sent_is_refused_before_any_job_is_made() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    laptop.write("good", "");
    let _socket = UnixListener::bind(laptop.path("socket")).unwrap();
    for (item, cause) in [
        ("missing", "No such file"),
        ("/etc/passwd", "below the current folder"),
        ("../laptop/good", "would leave its folder"),
        (".", "not a plain name"),
        ("socket", "a socket"),
    ] {
        let line = format!("run command --transfer --item good --item {item} -- cat {{}}");
        let ran = run(&mut laptop.paceline(&fleet, &words(&line)));
        assert_eq!(ran.code, 2, "{item}");
        assert_has(ran.stderr, cause);
    }
    assert_eq!(get(&fleet.admin, "/api/jobs").await["items"], json!([]));

    for (fields, field) in [
        (json!({"range": {"end": 2}}), "transfer"),
        (json!({"items": ["a"], "files": {"ab": ""}}), "items[0]"),
        (json!({"items": ["../a"], "files": {"a": ""}}), "items[0]"),
        (
            json!({"items": ["a"], "files": {"a": ""}, "cwd": "/"}),
            "cwd",
        ),
    ] {
        let job = with(with(script("cat {}"), json!({"transfer": true})), fields);
        assert_eq!(
            refusal(fleet.admin.create_job(&job).await).field.unwrap(),
            field
        );
    }
}

#[tokio::test]
async fn the_submitter_may_leave_and_collect_later_and_a_child_takes_the_files_from_the_scheduler()
{
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[10, 10_000, 300_000]);
    succeed(&mut laptop.transfer(&fleet, "submit", "parent", APPEND)).await;
    fs::rename(laptop.path("in"), laptop.path("away")).unwrap();
    let go = fleet.path("go");
    let child = script(&format!("[ -e {} ] && wc -c {{}}", go.display()));
    let fields = json!({"transfer": true, "items_from": "parent", "max_retries": 0});
    let child = fleet.submit(with(child, fields)).await;

    let _worker = fleet.worker("w", COMMANDS).await;
    assert_eq!(fleet.ended(&child).await.job.status, Status::Failed);
    fs::rename(laptop.path("away"), laptop.path("in")).unwrap();
    let collect = || laptop.paceline(&fleet, &words("output parent --output-dir ."));
    succeed(&mut collect()).await;
    laptop.check_outputs();
    assert_has(
        succeed(&mut collect()).await,
        "3 of them were there already",
    );

    // The child keeps the files that it needs.
    delete(&fleet, "parent").await;
    let input = blob_of(&fleet, &noise(2, 300_000));
    until_true("the parent's input is gone", async || !input.exists()).await;
    open(&go);
    act(&fleet, &child, "retry").await;
    let output = &fleet.finished(&child).await.result["output"];
    assert_eq!(output, "14 in/0.out\n10004 in/1.out\n300004 in/2.out\n");
}

#[tokio::test]
async fn a_job_that_fails_before_all_is_sent_says_so_and_does_not_wait_for_the_upload() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[100, 30 * MIB]);
    let slow = Proxy::start(fleet.scheduler.port, Link::Limited(100_000)).await;
    let mut command = laptop.transfer(&fleet, "run", "job", ": {}; exit 3");
    let mut run = Process::spawn(
        command
            .args(["--max-retries", "0"])
            .env("PACELINE_URL", slow.url()),
    );
    assert_eq!(run.wait().await.code(), Some(1));
    assert_has(run.log(), "before all 2 items had been sent");
}

#[tokio::test]
async fn a_worker_without_the_capability_gets_no_transfer_job_but_its_files_can_feed_one() {
    let fleet = fleet(&[]).await;
    let (client, worker) = fleet.played_worker("old", "command").await;
    let parent = fleet.submit(script("true")).await;
    let chunk = next_chunk(&client, &worker).await;
    // Such a worker packs all its files into one upload, however large they are.
    let path = format!("/api/chunks/{}/uploads?worker_id={worker}", chunk.chunk_id);
    let pack = "a".repeat(200_000) + "tail";
    let uploaded = client.send(Method::POST, &path, |it| it.body(pack.clone()));
    let uploaded: Value = uploaded.await.unwrap().json().await.unwrap();
    let file =
        |name, bytes| json!({"name": name, "bytes": bytes, "executable": false, "modified": 0});
    let content = json!({"upload": {"upload_id": uploaded["upload_id"], "bytes": 200_004}});
    let result =
        json!({"returned": {"files": [file("big", 200_000), file("-t", 4)], "content": content}});
    let report = json!({"worker_id": worker, "chunk_id": chunk.chunk_id, "done": 1, "seconds": 1, "result": result});
    post(&client, "/api/submit_chunk", &report).await;

    let fields = json!({"transfer": true, "items_from": parent});
    let child = fleet
        .submit(with(script("wc -c < {}; head -c 4 {}"), fields))
        .await;
    until_waiting_for(&fleet, &child, "the capability transfer").await;
    assert!(client.assign_chunk(&worker, 0.0).await.unwrap().is_none());
    let _worker = fleet.worker("new", COMMANDS).await;
    assert_eq!(
        fleet.finished(&child).await.result["output"],
        "200000\naaaa4\ntail"
    );
}

#[tokio::test]
async fn a_job_says_that_a_released_worker_has_not_returned_its_new_files() {
    let fleet = fleet(&[]).await;
    let (client, worker) = fleet.played_worker("old", "command").await;
    let fields = json!({"files": {"f": "x"}, "new_files": "return"});
    let job = fleet.submit(with(script("cp f g"), fields)).await;
    let chunk = next_chunk(&client, &worker).await;
    let report = json!({"worker_id": worker, "chunk_id": chunk.chunk_id, "done": 1, "seconds": 1, "result": {}});
    post(&client, "/api/submit_chunk", &report).await;
    let notes = fleet.finished(&job).await.result["not_returned"].to_string();
    assert_has(notes, "workers of an earlier release");
}

#[tokio::test]
async fn a_signal_ends_the_wait_after_the_upload_and_leaves_the_job() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[100]);
    let mut submit = Process::spawn(
        laptop
            .transfer(&fleet, "submit", "job", APPEND)
            .arg("--wait"),
    );
    submit.until_logged("to collect the files").await;
    submit.signal(Signal::TERM);
    assert!(!submit.wait().await.success());
    let _worker = fleet.worker("w", COMMANDS).await;
    fleet.finished(&job_id("job")).await;
}

#[tokio::test]
async fn a_folder_may_hold_more_empty_files_than_a_process_may_open() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    // These come first, and fill the job's body.
    for number in 0..40 {
        laptop.write(format!("data/a{number}"), noise(number, 60_000));
    }
    for number in 0..500 {
        laptop.write(format!("data/b{number}"), "");
    }
    laptop.write("data/.paceline-x.partial", "");
    let paceline = laptop.paceline(
        &fleet,
        &[
            "run",
            "command",
            "--file",
            "data",
            "-c",
            "ls -A data | wc -l",
        ],
    );
    let mut limited = std::process::Command::new("prlimit");
    limited.arg("--nofile=200").arg(paceline.get_program());
    limited.args(paceline.get_args()).current_dir(&laptop.0);
    limited.envs(
        paceline
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    let log = succeed(&mut limited).await;
    assert_has(&log, "540\n");
    assert_has(&log, "a returned file that has not arrived whole");
}

#[tokio::test]
async fn a_half_sent_job_refuses_a_shorter_list_and_stays_open_for_the_whole_one() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[100, 200, 20 * MIB]);
    let submit = || laptop.transfer(&fleet, "submit", "job", "wc -c < {}");
    let _worker = fleet.worker("w", COMMANDS).await;
    let slow = Proxy::start(fleet.scheduler.port, Link::Limited(100_000)).await;
    let mut first = Process::spawn(submit().env("PACELINE_URL", slow.url()));
    until_true("the small items have run", async || {
        let status = fleet.admin.job_status(&job_id("job"), 0.0).await;
        status.is_ok_and(|status| status.job.items_done == 2)
    })
    .await;
    first.kill();

    let whole_list = laptop.read("list");
    laptop.write("list", "in/0\n");
    let ran = run(&mut submit());
    assert_eq!(ran.code, 2);
    assert_has(ran.stderr, "has 2 items, and this list has 1");

    laptop.write("list", whole_list);
    succeed(&mut submit()).await;
    assert_eq!(
        fleet.finished(&job_id("job")).await.result["output"],
        "100\n200\n20971520\n"
    );
}
