//! The Python package against its peers, and on a mixed fleet.

use std::process::Command;

use clap::ValueEnum;
use paceline_harness::{Fleet, Process, free_port};
use serde_json::{Value, json};

use crate::{
    bench::Bench,
    measure::start_worker,
    report::Figure,
    scripts::{PYTHON, give_access, json_from, python_script},
    sizing::{IDEAL_SECONDS, SPEEDS, cost_shapes},
};

const MAP_ITEMS: &str = "1000000";
const SUBMITTED_TASKS: &str = "10000";
const GRID_SEARCH_MEGABYTES: &str = "100";
const BATCH_ITEMS: u32 = 100_000;
/// What a call of the batch function costs on any worker, beside its items.
const SECONDS_PER_BATCH: f64 = 0.02;

/// The figures that one script gives.
#[derive(Clone, Copy, ValueEnum)]
pub enum Part {
    Map,
    Submit,
    GridSearch,
    Requirements,
    MixedMap,
    MixedBatches,
}

/// Without `parts`, it measures them all.
pub async fn run(bench: &Bench, parts: &[Part]) {
    let parts = match parts {
        [] => Part::value_variants(),
        chosen => chosen,
    };
    for part in parts {
        match part {
            Part::Map => map(bench).await,
            Part::Submit => submit(bench).await,
            Part::GridSearch => grid_search(bench).await,
            Part::MixedMap => mixed_map(bench).await,
            // The release has neither of these.
            Part::Requirements | Part::MixedBatches if bench.is_release => {}
            Part::Requirements => requirements(bench).await,
            Part::MixedBatches => mixed_batches(bench).await,
        }
    }
}

/// A scheduler with workers that run Python.
struct PythonFleet<'a> {
    bench: &'a Bench,
    workers: Vec<Process>,
    fleet: Fleet,
}

impl<'a> PythonFleet<'a> {
    async fn without_workers(bench: &'a Bench) -> Self {
        Self {
            bench,
            workers: Vec::new(),
            fleet: bench.fleet(&[]).await,
        }
    }

    async fn of_two_slots(bench: &'a Bench) -> Self {
        let mut this = Self::without_workers(bench).await;
        let mut command = this.worker_command("w");
        command.args(["--slots", "2"]);
        this.workers.push(start_worker(&mut command).await);
        this
    }

    /// One worker for each of `SPEEDS`. A function reads its worker's from the variable `SPEED`.
    async fn mixed(bench: &'a Bench) -> Self {
        let mut this = Self::without_workers(bench).await;
        for (number, speed) in SPEEDS.iter().enumerate() {
            let mut command = this.worker_command(&number.to_string());
            command.env("SPEED", speed.to_string());
            this.workers.push(start_worker(&mut command).await);
        }
        this
    }

    fn worker_command(&self, name: &str) -> Command {
        let mut command = self.fleet.worker_command(name);
        command.args(["--python", PYTHON]);
        command.env("PYTHONPATH", &self.bench.python_path);
        command
    }

    fn script(&self, name: &str) -> Command {
        let mut command = python_script(name);
        give_access(&mut command, &self.fleet);
        command.env("PYTHONPATH", &self.bench.python_path);
        command
    }
}

fn number(measured: &Value, name: &str) -> f64 {
    measured[name].as_f64().expect("a figure")
}

/// The rate called `ours`, divided by the best of those called `theirs`.
fn rate_against(name: &str, measured: &Value, ours: &str, theirs: &[&str]) -> Figure {
    let our_rate = number(measured, ours);
    let their_rates = theirs.iter().map(|peer| number(measured, peer));
    let best_rate = their_rates.fold(0.0, f64::max);
    let basis = format!("{our_rate:.0} against {best_rate:.0} a second");
    Figure::new(name, our_rate / best_rate, "×").from(basis)
}

async fn map(bench: &Bench) {
    let fleet = PythonFleet::of_two_slots(bench).await;
    let measured = json_from(fleet.script("python_map.py").arg(MAP_ITEMS));
    let compare = |name, ours, theirs| rate_against(name, &measured, ours, &[theirs]);

    let name = "`map` of a no-op over a list of a million integers, against `Pool.map`";
    bench.record(compare(name, "map_numbers", "pool_numbers").at_least(0.3));
    let name = "the same over short strings";
    bench.record(compare(name, "map_texts", "pool_texts").at_least(0.3));
    let name = "the same over pairs of numbers";
    bench.record(compare(name, "map_pairs", "pool_pairs").at_least(0.3));
    let name = "the integers against joblib";
    bench.record(compare(name, "map_numbers", "joblib").at_least(1.0));
    let name = "the integers against Dask, in its best number of batches";
    bench.record(compare(name, "map_numbers", "dask_batches"));
    let name = "the integers against `dask.bag` (on 100,000)";
    bench.record(compare(name, "map_numbers", "dask_bag"));
}

async fn submit(bench: &Bench) {
    let fleet = PythonFleet::of_two_slots(bench).await;
    let port = free_port().to_string();
    let flags = ["--bind", "127.0.0.1", "--save", "", "--port", &port];
    let mut redis = Process::spawn(Command::new("redis-server").args(flags));
    redis.until_logged("Ready to accept").await;
    let mut script = fleet.script("python_submit.py");
    script.env("REDIS_URL", format!("redis://127.0.0.1:{port}"));
    let measured = json_from(script.arg(SUBMITTED_TASKS));

    let name = "10,000 calls of `client.submit` from 32 threads, against Celery from 1 or 32";
    let celery = ["celery", "celery_threads"];
    bench.record(rate_against(name, &measured, "submit_threads", &celery).at_least(3.0));
    let name = "the same from one thread, against the faster of Celery and RQ from one";
    bench.record(rate_against(name, &measured, "submit", &["celery", "rq"]));
    let name = "`executor.submit` from one thread, against their best";
    let peers = ["celery", "celery_threads", "rq", "rq_threads"];
    bench.record(rate_against(name, &measured, "executor", &peers).at_least(3.0));

    let theirs = number(&measured, "celery_ms").min(number(&measured, "rq_ms"));
    for (way, key) in [("client", "submit_ms"), ("executor", "executor_ms")] {
        let ours = number(&measured, key);
        let name = format!("`{way}.submit` to result ÷ the quicker of theirs");
        let basis = format!("{ours:.2} ms against {theirs:.2} ms");
        let ratio = Figure::new(name, ours / theirs, "×");
        bench.record(ratio.at_most(1.0).from(basis));
    }
}

async fn grid_search(bench: &Bench) {
    let fleet = PythonFleet::of_two_slots(bench).await;
    let mut script = fleet.script("python_grid_search.py");
    script.arg(GRID_SEARCH_MEGABYTES);
    let measured = json_from(script.arg(&fleet.fleet.scheduler.data_dir));

    let ours = number(&measured, "paceline");
    let theirs = number(&measured, "joblib");
    let name = "`GridSearchCV` on 100 MB, time ÷ that of joblib's own backend";
    let basis = format!("{ours:.2} s against {theirs:.2} s");
    let ratio = Figure::new(name, ours / theirs, "");
    bench.record(ratio.at_most(1.2).from(basis));
    let megabytes = number(&measured, "stored_bytes") / 1e6;
    bench.record(Figure::new("what that search stores", megabytes, " MB").at_most(150.0));
}

async fn requirements(bench: &Bench) {
    let fleet = PythonFleet::of_two_slots(bench).await;
    let measured = json_from(&mut fleet.script("python_requirements.py"));
    for interpreter in ["warm", "new"] {
        let with = number(&measured, &format!("{interpreter}_with"));
        let without = number(&measured, &format!("{interpreter}_without"));
        let name =
            format!("what cached `requirements` add to a job, on a {interpreter} interpreter");
        let basis = format!("{with:.1} ms against {without:.1} ms");
        let added = Figure::new(name, with - without, " ms");
        bench.record(added.at_most(100.0).from(basis));
    }
}

async fn mixed_map(bench: &Bench) {
    let fleet = PythonFleet::mixed(bench).await;
    let path = fleet.fleet.path("costs.json");
    for shape in cost_shapes() {
        let costs = Vec::from_iter(shape.sums.windows(2).map(|pair| pair[1] - pair[0]));
        std::fs::write(&path, json!(costs).to_string()).expect("a file");
        let printed = json_from(fleet.script("python_mixed.py").arg(&path));
        let seconds = printed.as_f64().expect("a time");
        let name = format!("finish ÷ ideal through `map`, {}", shape.name);
        let ratio = Figure::new(name, seconds / IDEAL_SECONDS, "");
        bench.record(ratio.at_most(1.05).from(format!("{seconds:.2} s")));
    }
}

async fn mixed_batches(bench: &Bench) {
    let fleet = PythonFleet::mixed(bench).await;
    let seconds_per_item = IDEAL_SECONDS * SPEEDS.iter().sum::<f64>() / f64::from(BATCH_ITEMS);
    let mut script = fleet.script("python_batches.py");
    script.arg(BATCH_ITEMS.to_string());
    script.arg(seconds_per_item.to_string());
    script.arg(SECONDS_PER_BATCH.to_string());
    let seconds = json_from(&mut script).as_f64().expect("a time");

    // Ideally each worker makes one call, on a share that fits its speed.
    let ideal = IDEAL_SECONDS + SECONDS_PER_BATCH;
    let ratio = Figure::new("finish ÷ ideal through `map_batches`", seconds / ideal, "");
    let basis = format!("{seconds:.2} s against {ideal:.2} s");
    bench.record(ratio.at_most(1.05).from(basis));
}
