//! A user's `max_stored_bytes`, and a scheduler whose disk is full.

use std::path::PathBuf;

use paceline_harness::{SmallDisk, free_port};

use crate::{file_support::*, support::*};

fn printing(megabytes: usize) -> Value {
    script(&format!("head -c {} /dev/urandom", megabytes * MIB))
}

async fn upload(client: &Client, content: Vec<u8>) -> paceline_client::Result<()> {
    let sent = client.send(Method::POST, "/api/uploads", |it| it.body(content.clone()));
    sent.await.map(drop)
}

#[tokio::test]
async fn a_user_cannot_store_more_than_their_cap_and_can_go_on_after_deleting() {
    let mut fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let token = printed(&mut fleet.paceline(&words("user add ann --max-stored-bytes 3M --json")));
    let token = serde_json::from_str::<Value>(&token).unwrap()["token"]
        .as_str()
        .unwrap()
        .to_owned();
    let ann = fleet
        .client(token.parse().unwrap())
        .retrying_for(paceline_harness::DEADLINE);
    let first = ann.create_job(&printing(2)).await.unwrap().job_id;
    fleet.finished(&first).await;
    fleet.scheduler.restart().await;
    let info = get(&ann, "/api/users/ann").await;
    assert_eq!(
        [&info["stored_bytes"], &info["max_stored_bytes"]],
        [2 * MIB, 3 * MIB]
    );

    let problem = refusal(upload(&ann, noise(0, 2 * MIB)).await);
    assert_eq!(
        (problem.status, problem.field.as_deref()),
        (507, Some("max_stored_bytes"))
    );
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[2 * MIB]);
    let ran = run(laptop
        .transfer(&fleet, "run", "refused", APPEND)
        .env("PACELINE_TOKEN", &token));
    assert_has(ran.stderr, "max_stored_bytes of 3 MiB");
    assert_eq!(
        fleet.status(&job_id("refused")).await.job.status,
        Status::Canceled
    );
    let second = ann.create_job(&printing(2)).await.unwrap().job_id;
    assert_has(
        fleet.ended(&second).await.job.error.unwrap(),
        "max_stored_bytes",
    );
    fleet.run(printing(4)).await;

    delete(&fleet, first.as_str()).await;
    until_true("it is freed", async || {
        get(&ann, "/api/users/ann").await["stored_bytes"] == 0
    })
    .await;
    act(&fleet, &second, "retry").await;
    fleet.finished(&second).await;
    printed(&mut fleet.paceline(&words("user change ann --max-stored-bytes 0")));
    upload(&ann, noise(0, 2 * MIB)).await.unwrap();
}

/// A scheduler whose data folder is a disk of 64 MiB. A shell starts it once more if it is killed.
struct CrampedScheduler {
    shell: Process,
    disk: SmallDisk,
    url: String,
    /// The data folder, as this process reaches it.
    data_dir: PathBuf,
}

impl CrampedScheduler {
    async fn start(folder: &std::path::Path) -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let mut command = std::process::Command::new("sh");
        command.args(["-c", "setpriv --pdeathsig KILL \"$@\"; exec \"$@\"", "sh"]);
        command.arg(programs().0.join("scheduler"));
        command
            .args(["--listen", &address, "--data-dir"])
            .arg(folder);
        let (mut shell, disk) = SmallDisk::spawn(&command, folder, 64).await;
        shell.until_logged("is listening on").await;
        Self {
            data_dir: format!(
                "/proc/{}/root{}",
                shell.pid().as_raw_nonzero(),
                folder.display()
            )
            .into(),
            url: format!("https://{address}"),
            shell,
            disk,
        }
    }

    fn token(&self, role: &str) -> String {
        std::fs::read_to_string(self.data_dir.join(format!("{role}.token"))).unwrap()
    }
}

#[tokio::test]
async fn on_a_full_disk_new_data_is_refused_and_the_scheduler_still_starts_lists_and_deletes() {
    let folder = tempfile::tempdir().unwrap();
    let scheduler = CrampedScheduler::start(&folder.path().join("data")).await;
    let admin = Client::direct(&scheduler.url, scheduler.token("admin").parse().unwrap()).unwrap();
    let admin = admin.retrying_for(paceline_harness::DEADLINE);
    let mut worker = programs().command("worker");
    worker.args([
        "--scheduler",
        &scheduler.url,
        "--slots",
        "1",
        "--allow-commands",
        "--cache-dir",
    ]);
    let _worker = Process::spawn(
        worker
            .arg(folder.path().join("cache"))
            .env("PACELINE_TOKEN", scheduler.token("worker").trim()),
    );
    let create = async |id: &str, job| admin.create_job(&with(job, json!({"job_id": id}))).await;
    let status = async |id: &str| admin.job_status(&job_id(id), 0.0).await.unwrap().job;
    let ended = async |id: &str| {
        until("it ends", async || {
            Some(status(id).await).filter(|it| it.status.has_ended())
        })
        .await
    };

    create("old", printing(30)).await.unwrap();
    assert_eq!(ended("old").await.status, Status::Finished);
    create("too-large", printing(30)).await.unwrap();
    assert_has(
        ended("too-large").await.error.unwrap(),
        "the scheduler's disk is full",
    );
    let later = with(script("echo {}"), json!({"open": true, "items": ["a"]}));
    create("running", later).await.unwrap();
    admin.act_on_job(&job_id("running"), "pause").await.unwrap();
    admin
        .add_items(&job_id("running"), &json!({"items": ["b"]}))
        .await
        .unwrap();
    admin.close_job(&job_id("running")).await.unwrap();

    // Another program takes all that is left, and the scheduler is killed. It is frozen meanwhile, or it might
    // give up its reserve in time for that program to take that too.
    scheduler.shell.signal_descendants(Signal::STOP);
    scheduler.disk.fill();
    scheduler.shell.signal_descendants(Signal::KILL);
    until_true("it has started again", async || {
        scheduler.shell.log().matches("is listening on").count() == 2
    })
    .await;
    assert_eq!(
        refusal(create("new", script("true")).await).code,
        Code::StorageFull
    );
    assert_eq!(
        refusal(upload(&admin, noise(0, 100)).await).code,
        Code::StorageFull
    );
    assert_eq!(
        get(&admin, "/api/jobs").await["items"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
    admin
        .act_on_job(&job_id("running"), "resume")
        .await
        .unwrap();
    until_true("it says why it waits", async || {
        status("running")
            .await
            .waiting_reason
            .is_some_and(|it| it.contains("disk is full"))
    })
    .await;

    admin.delete("/api/jobs/old").await.unwrap();
    assert_eq!(ended("running").await.status, Status::Finished);
    create("new", script("true")).await.unwrap();
}
