//! Every task type under seeded faults, on both databases: each result must equal the undisturbed one.
//!
//! `scripts/test` runs a short spell. `PACELINE_FAULTS` and `PACELINE_SEED` choose another.

use std::{
    collections::BTreeMap,
    path::Path,
    time::{Duration, Instant},
};

use paceline_harness::{
    Fleet, Link, Postgres, Process, Programs, Proxy, Scheduler, Signal, repository, until,
};
use paceline_protocol::{JobId, JobSummary, ScheduleInfo};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

const WORKERS: usize = 3;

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
    let (mut world, mut rng) = (
        World::start(postgres).await,
        StdRng::seed_from_u64(setting("PACELINE_SEED", 1)),
    );
    let (jobs, mut expected) = (jobs(&world.fleet), Vec::new());
    for job in &jobs {
        expected.push(world.product(&world.fleet.submit(job.clone()).await).await);
    }
    let each_second = json!({"schedule_id": "s", "cron": "* * * * * *", "missed_runs": "all", "overlap": "allow", "job": {"points": 1}});
    let first = world
        .fleet
        .admin
        .post::<ScheduleInfo>("/api/schedules", &each_second)
        .await
        .unwrap()
        .next_run_at
        .unwrap();

    let (mut faults, mut rounds) = (BTreeMap::<_, u64>::new(), 0);
    while faults.values().sum::<u64>() < setting("PACELINE_FAULTS", 20) {
        let mut running = Vec::new();
        for job in &jobs {
            running.push(world.fleet.submit(job.clone()).await);
        }
        // Faults count only while there is work for them to spoil.
        for _ in 0..15 {
            let mut statuses = Vec::new();
            for job in &running {
                statuses.push(world.fleet.status(job).await.job.status);
            }
            if statuses.iter().all(|status| status.has_ended()) {
                break;
            }
            tokio::time::sleep(Duration::from_millis(rng.random_range(0..400))).await;
            *faults.entry(world.disturb(&mut rng).await).or_default() += 1;
        }
        for ((id, expected), job) in running.iter().zip(&expected).zip(&jobs) {
            assert!(
                world.product(id).await == *expected,
                "round {rounds}: {job}"
            );
            world
                .fleet
                .admin
                .delete(&format!("/api/jobs/{id}"))
                .await
                .unwrap();
        }
        rounds += 1;
    }

    let times = until("every cron time has fired", async || {
        let next = async || {
            world
                .fleet
                .admin
                .get::<ScheduleInfo>("/api/schedules/s")
                .await
                .unwrap()
                .next_run_at
                .unwrap()
        };
        let before = next().await;
        let runs = world
            .fleet
            .admin
            .list::<JobSummary>("/api/jobs?schedule_id=s", usize::MAX)
            .await
            .unwrap()
            .len();
        let due = before.seconds_since(first) as usize;
        assert!(
            next().await != before || runs <= due,
            "{runs} runs for {due} times"
        );
        (next().await == before && runs == due).then_some(due)
    });
    println!(
        "{rounds} rounds of {} jobs and {} cron times under {faults:?}",
        jobs.len(),
        times.await
    );
}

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
        (job["target_chunk_seconds"], job["max_retries"]) = (json!(0.2), json!(100));
    }
    jobs
}

/// Workers reach each scheduler through a proxy. The order of the fields is the order of stopping.
struct World {
    workers: Vec<Process>,
    proxies: Vec<Proxy>,
    standby: Option<Scheduler>,
    fleet: Fleet,
    postgres: Option<Postgres>,
}

impl World {
    async fn start(postgres: Option<Postgres>) -> Self {
        let url = postgres.as_ref().map(Postgres::url);
        let flags: Vec<_> = ["--lease-seconds", "2"]
            .into_iter()
            .chain(url.iter().flat_map(|url| ["--database", url]))
            .collect();
        let mut fleet = Fleet::start(
            Programs(
                Path::new(env!("CARGO_BIN_EXE_paceline"))
                    .parent()
                    .unwrap()
                    .into(),
            ),
            &flags,
        )
        .await;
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
        world.workers = (0..WORKERS).map(|number| world.worker(number)).collect();
        world
    }

    fn worker(&self, number: usize) -> Process {
        let urls = self
            .proxies
            .iter()
            .map(Proxy::url)
            .collect::<Vec<_>>()
            .join(",");
        let flags = [
            "--scheduler",
            &urls,
            "--allow-commands",
            "--allow-path",
            "/usr",
            "--python",
            "python",
        ];
        Process::spawn(self.fleet.worker_command(&number.to_string()).args(flags))
    }

    async fn disturb(&mut self, rng: &mut StdRng) -> &'static str {
        let (number, on_standby) = (rng.random_range(0..WORKERS), rng.random());
        let spell = Duration::from_millis(if rng.random_bool(0.2) {
            2500
        } else {
            rng.random_range(50..600)
        });
        let scheduler = self
            .standby
            .as_mut()
            .filter(|_| on_standby)
            .unwrap_or(&mut self.fleet.scheduler);
        let freeze = async |process: &mut Process, spell| {
            process.signal(Signal::STOP);
            tokio::time::sleep(spell).await;
            process.signal(Signal::CONT);
        };
        let (name, link) = match (rng.random_range(0..9), &mut self.postgres) {
            (0, _) => {
                self.workers[number] = self.worker(number);
                return "worker killed";
            }
            (1, _) => {
                self.workers[number].signal(Signal::TERM);
                self.workers[number].wait().await;
                self.workers[number] = self.worker(number);
                return "worker stopped";
            }
            (2, _) => {
                freeze(&mut self.workers[number], spell).await;
                return "worker frozen";
            }
            (3, postgres) => {
                // The longest spell lets a standby take over.
                freeze(
                    &mut scheduler.process,
                    if postgres.is_some() { 3 * spell } else { spell },
                )
                .await;
                return "scheduler frozen";
            }
            (4, Some(postgres)) => {
                postgres.restart(&[]).await;
                return "PostgreSQL crashed";
            }
            (4 | 5, _) => {
                scheduler.restart().await;
                return "scheduler killed";
            }
            (6, _) => ("link cut", Link::Cut),
            (7, _) => ("replies lost", Link::LosesReplies),
            _ => ("link delayed", Link::Delayed(spell / 2)),
        };
        self.proxies.iter().for_each(|proxy| proxy.set(link));
        tokio::time::sleep_until((Instant::now() + spell).into()).await;
        self.proxies.iter().for_each(|proxy| proxy.set(Link::SOUND));
        name
    }

    /// All of a job's result and output that does not depend on when, or on how many workers, it ran.
    async fn product(&self, job: &JobId) -> (Value, Vec<u8>) {
        let status = self.fleet.finished(job).await;
        let mut result = status.result;
        result
            .as_object_mut()
            .unwrap()
            .retain(|name, _| !["workers", "as_of", "by_age"].contains(&name.as_str()));
        let output = match status.job.task_type.as_str() {
            "pi" | "walk" => Vec::new(),
            "mandelbrot" => {
                let png = std::io::Cursor::new(self.fleet.output(job, &[]).await);
                let (mut reader, mut pixels) = (
                    png::Decoder::new(png).read_info().unwrap(),
                    vec![0; 500 * 500 * 3],
                );
                reader.next_frame(&mut pixels).map(|_| pixels).unwrap()
            }
            _ => self.fleet.output(job, &[]).await,
        };
        (result, output)
    }
}
