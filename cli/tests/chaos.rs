//! Every task type under seeded faults, on both databases: each result must equal the undisturbed one.
//!
//! `scripts/test` runs it briefly. `PACELINE_FAULTS` and `PACELINE_SEED` set the number of faults and their seed.

use std::{collections::BTreeMap, path::Path, time::Duration};

use paceline_harness::{
    Fleet, Link, Postgres, Process, Programs, Proxy, Scheduler, Signal, repository, until,
};
use paceline_protocol::{JobId, JobSummary, ScheduleInfo, Time};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

const WORKERS: usize = 3;
const MAX_FAULTS_PER_ROUND: usize = 15;

/// How often each fault has happened, by its name.
type FaultCounts = BTreeMap<&'static str, u64>;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn on_sqlite() {
    play(None).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_postgres_with_a_standby() {
    play(Some(Postgres::start().await)).await;
}

async fn play(postgres: Option<Postgres>) {
    let mut world = World::start(postgres).await;
    let mut rng = StdRng::seed_from_u64(setting("PACELINE_SEED", 1));
    let jobs = jobs(&world.fleet);
    let mut undisturbed = Vec::new();
    for job in &jobs {
        let id = world.fleet.submit(job.clone()).await;
        undisturbed.push(product(&world.fleet, &id).await);
    }
    let first_cron_time = add_schedule(&world.fleet).await;

    let mut faults = FaultCounts::new();
    let mut rounds = 0;
    while faults.values().sum::<u64>() < setting("PACELINE_FAULTS", 20) {
        let mut ids = Vec::new();
        for job in &jobs {
            ids.push(world.fleet.submit(job.clone()).await);
        }
        world.disturb_jobs(&ids, &mut rng, &mut faults).await;
        for (index, id) in ids.iter().enumerate() {
            let is_unchanged = product(&world.fleet, id).await == undisturbed[index];
            assert!(is_unchanged, "round {rounds}: {}", jobs[index]);
            let path = format!("/api/jobs/{id}");
            world.fleet.admin.delete(&path).await.unwrap();
        }
        rounds += 1;
    }

    let times = until_each_cron_time_has_one_run(&world.fleet, first_cron_time).await;
    println!(
        "{rounds} rounds of {} jobs and {times} cron times under {faults:?}",
        jobs.len()
    );
}

/// Adds a schedule that must run once for each second, whatever happens. Gives its first time.
async fn add_schedule(fleet: &Fleet) -> Time {
    let fields = json!({
        "schedule_id": "s",
        "cron": "* * * * * *",
        "missed_runs": "all",
        "overlap": "allow",
        "job": {"points": 1},
    });
    let added: ScheduleInfo = fleet.admin.post("/api/schedules", &fields).await.unwrap();
    added.next_run_at.unwrap()
}

/// Gives the number of times that have passed.
async fn until_each_cron_time_has_one_run(fleet: &Fleet, first: Time) -> usize {
    let next_time = async || {
        let schedule: ScheduleInfo = fleet.admin.get("/api/schedules/s").await.unwrap();
        schedule.next_run_at.unwrap()
    };
    until("every cron time has fired", async || {
        let next = next_time().await;
        let listed = fleet
            .admin
            .list::<JobSummary>("/api/jobs?schedule_id=s", usize::MAX);
        let runs = listed.await.unwrap().len();
        if next_time().await != next {
            // The schedule fired while its runs were being counted.
            return None;
        }
        let due = next.seconds_since(first) as usize;
        assert!(runs <= due, "{runs} runs for {due} times");
        (runs == due).then_some(due)
    })
    .await
}

/// One job of each task type.
fn jobs(fleet: &Fleet) -> Vec<Value> {
    repository::generate(&fleet.path("repo"), 600, 20, 40);
    // The pickle of `builtins.bin`, in the one protocol that is text.
    let function = json!({"base64": paceline_protocol::Base64(b"cbuiltins\nbin\n.".into())});
    let version = std::process::Command::new("python")
        .args([
            "-c",
            "import sys; print(*sys.version_info[:2], sep='.', end='')",
        ])
        .output();
    let version = String::from_utf8(version.expect("python; run scripts/test").stdout).unwrap();
    let mut jobs = vec![
        json!({"task_type": "pi", "points": 4e9, "seed": 1}),
        json!({"task_type": "mandelbrot", "resolution": 500, "max_iterations": 30000}),
        json!({"task_type": "complexity", "repo": fleet.path("repo")}),
        json!({"task_type": "walk", "path": "/usr/include"}),
        json!({"task_type": "command", "command": "sleep 0.02; seq {}", "range": {"end": 300}}),
        json!({"task_type": "python", "function": function, "python_version": version, "range": {"start": 0, "step": 3, "count": 200_000}}),
    ];
    for job in &mut jobs {
        job["target_chunk_seconds"] = json!(0.2);
        job["max_retries"] = json!(100);
    }
    jobs
}

/// All of a job's result and output that does not depend on when, or on how many workers, it ran.
#[derive(PartialEq)]
struct Product {
    result: Value,
    output: Vec<u8>,
}

async fn product(fleet: &Fleet, job: &JobId) -> Product {
    let status = fleet.finished(job).await;
    let mut result = status.result;
    for varying in ["workers", "as_of", "by_age"] {
        result.as_object_mut().unwrap().remove(varying);
    }
    let output = match status.job.task_type.as_str() {
        "pi" | "walk" => Vec::new(),
        // The bytes of a PNG depend on where its chunks were cut, but its pixels do not.
        "mandelbrot" => pixels(fleet.output(job, &[]).await),
        _ => fleet.output(job, &[]).await,
    };
    Product { result, output }
}

fn pixels(png: Vec<u8>) -> Vec<u8> {
    let decoder = png::Decoder::new(std::io::Cursor::new(png));
    let mut reader = decoder.read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    reader.next_frame(&mut pixels).unwrap();
    pixels
}

/// Every process of a test. They are stopped in the order of these fields.
struct World {
    workers: Vec<Process>,
    /// Workers reach each scheduler through one of these.
    proxies: Vec<Proxy>,
    /// A second scheduler, if the database is PostgreSQL.
    standby: Option<Scheduler>,
    fleet: Fleet,
    postgres: Option<Postgres>,
}

impl World {
    async fn start(postgres: Option<Postgres>) -> Self {
        let database_url = postgres.as_ref().map(Postgres::url);
        let mut flags = vec!["--lease-seconds", "2"];
        if let Some(url) = &database_url {
            flags.extend(["--database", url]);
        }
        let paceline = Path::new(env!("CARGO_BIN_EXE_paceline"));
        let programs = Programs(paceline.parent().unwrap().into());
        let mut fleet = Fleet::start(programs, &flags).await;
        let standby = if postgres.is_some() {
            Some(fleet.add_scheduler(&flags).await)
        } else {
            None
        };
        let mut proxies = Vec::new();
        for scheduler in [&fleet.scheduler].into_iter().chain(&standby) {
            proxies.push(Proxy::start(scheduler.port, Link::SOUND).await);
        }
        let mut world = Self {
            workers: Vec::new(),
            proxies,
            standby,
            fleet,
            postgres,
        };
        world.workers = (0..WORKERS)
            .map(|number| world.start_worker(number))
            .collect();
        world
    }

    fn start_worker(&self, number: usize) -> Process {
        let urls: Vec<_> = self.proxies.iter().map(Proxy::url).collect();
        let mut command = self.fleet.worker_command(&number.to_string());
        command.args(["--scheduler", &urls.join(","), "--allow-commands"]);
        command.args(["--allow-path", "/usr", "--python", "python"]);
        Process::spawn(&mut command)
    }

    /// Causes faults only while one of the jobs has not ended, so that each fault has work to affect.
    async fn disturb_jobs(&mut self, jobs: &[JobId], rng: &mut StdRng, counts: &mut FaultCounts) {
        for _ in 0..MAX_FAULTS_PER_ROUND {
            let mut have_all_ended = true;
            for job in jobs {
                have_all_ended &= self.fleet.status(job).await.job.status.has_ended();
            }
            if have_all_ended {
                break;
            }
            tokio::time::sleep(Duration::from_millis(rng.random_range(0..400))).await;
            let fault = self.cause_fault(rng).await;
            *counts.entry(fault).or_default() += 1;
        }
    }

    /// Causes one random fault, undoes it, and gives its name.
    async fn cause_fault(&mut self, rng: &mut StdRng) -> &'static str {
        let worker = rng.random_range(0..WORKERS);
        let hits_standby: bool = rng.random();
        let outlasts_a_lease = rng.random_bool(0.2);
        let millis = if outlasts_a_lease {
            2500
        } else {
            rng.random_range(50..600)
        };
        let duration = Duration::from_millis(millis);
        let scheduler = match &mut self.standby {
            Some(standby) if hits_standby => standby,
            _ => &mut self.fleet.scheduler,
        };
        match (rng.random_range(0..9), &mut self.postgres) {
            (0, _) => {
                // The old process is killed when it is dropped.
                self.workers[worker] = self.start_worker(worker);
                "worker killed"
            }
            (1, _) => {
                self.workers[worker].signal(Signal::TERM);
                self.workers[worker].wait().await;
                self.workers[worker] = self.start_worker(worker);
                "worker stopped"
            }
            (2, _) => {
                freeze(&mut self.workers[worker], duration).await;
                "worker frozen"
            }
            (3, postgres) => {
                // Three times the longest duration is enough for a standby to take over.
                let factor = if postgres.is_some() { 3 } else { 1 };
                freeze(&mut scheduler.process, factor * duration).await;
                "scheduler frozen"
            }
            (4, Some(postgres)) => {
                postgres.restart(&[]).await;
                "PostgreSQL crashed"
            }
            (4 | 5, _) => {
                scheduler.restart().await;
                "scheduler killed"
            }
            (6, _) => {
                self.degrade_links(Link::Cut, duration).await;
                "link cut"
            }
            (7, _) => {
                self.degrade_links(Link::LosesReplies, duration).await;
                "replies lost"
            }
            _ => {
                self.degrade_links(Link::Delayed(duration / 2), duration)
                    .await;
                "link delayed"
            }
        }
    }

    async fn degrade_links(&self, link: Link, duration: Duration) {
        for proxy in &self.proxies {
            proxy.set(link);
        }
        tokio::time::sleep(duration).await;
        for proxy in &self.proxies {
            proxy.set(Link::SOUND);
        }
    }
}

async fn freeze(process: &mut Process, duration: Duration) {
    process.signal(Signal::STOP);
    tokio::time::sleep(duration).await;
    process.signal(Signal::CONT);
}
