//! The Python package against its peers, and on a mixed fleet.

use std::process::Command;

use paceline_harness::{Fleet, Process, free_port};
use serde_json::{Value, json};

use crate::{
    bench::Bench,
    measure::start_worker,
    report::Figure,
    scripts::{PYTHON, give_access, json_from, python_script},
    sizing::{IDEAL_SECONDS, SPEEDS, cost_shapes},
};

pub async fn run(bench: &Bench) {
    against_peers(bench).await;
    mixed_fleet(bench).await;
}

fn worker_command(bench: &Bench, fleet: &Fleet, name: &str) -> Command {
    let mut command = fleet.worker_command(name);
    command.args(["--python", PYTHON]);
    command.env("PYTHONPATH", &bench.python_path);
    command
}

fn client_script(bench: &Bench, fleet: &Fleet, name: &str) -> Command {
    let mut command = python_script(name);
    give_access(&mut command, fleet);
    command.env("PYTHONPATH", &bench.python_path);
    command
}

async fn measure_rates(bench: &Bench) -> Value {
    let fleet = bench.fleet(&[]).await;
    let _worker = start_worker(worker_command(bench, &fleet, "w").args(["--slots", "2"])).await;
    let port = free_port().to_string();
    let flags = ["--bind", "127.0.0.1", "--save", "", "--port", &port];
    let mut redis = Process::spawn(Command::new("redis-server").args(flags));
    redis.until_logged("Ready to accept").await;
    let mut script = client_script(bench, &fleet, "python_rates.py");
    json_from(script.env("REDIS_URL", format!("redis://127.0.0.1:{port}")))
}

async fn against_peers(bench: &Bench) {
    let measured = measure_rates(bench).await;
    let get = |name: &str| measured[name].as_f64().expect("a figure");
    let rates = |name: &str, ours: &str, peer: &str| {
        let basis = format!(
            "{:.0} against {peer}'s {:.0} a second",
            get(ours),
            get(peer)
        );
        Figure::new(name, get(ours) / get(peer), "×").from(basis)
    };
    let name = "`map` of a no-op over a million items, against joblib";
    bench.record(rates(name, "map", "joblib").at_least(1.0));
    bench.record(rates("against Dask's `client.map` (on 5,000)", "map", "dask").at_least(100.0));

    let faster = if get("celery") > get("rq") {
        "celery"
    } else {
        "rq"
    };
    let name = "no-op tasks by `client.submit`, against the faster of Celery and RQ";
    bench.record(rates(name, "submit", faster).at_least(3.0));
    bench.record(rates("the same by `executor.submit`", "executor", faster).at_least(3.0));

    let theirs = get("celery_ms").min(get("rq_ms"));
    for (way, ours) in [
        ("client", get("submit_ms")),
        ("executor", get("executor_ms")),
    ] {
        let name = format!("`{way}.submit` to result ÷ the quicker of theirs");
        let basis = format!("{ours:.2} ms against {theirs:.2} ms");
        bench.record(
            Figure::new(name, ours / theirs, "×")
                .at_most(1.0)
                .from(basis),
        );
    }
}

async fn mixed_fleet(bench: &Bench) {
    let fleet = bench.fleet(&[]).await;
    let mut workers = Vec::new();
    for (number, speed) in SPEEDS.iter().enumerate() {
        let mut command = worker_command(bench, &fleet, &number.to_string());
        workers.push(start_worker(command.env("SPEED", speed.to_string())).await);
    }
    let path = fleet.path("costs.json");
    for shape in cost_shapes() {
        let costs = Vec::from_iter(shape.sums.windows(2).map(|pair| pair[1] - pair[0]));
        std::fs::write(&path, json!(costs).to_string()).expect("a file");
        let printed = json_from(client_script(bench, &fleet, "python_mixed.py").arg(&path));
        let seconds = printed.as_f64().expect("a time");
        let name = format!("finish ÷ ideal through `map`, {}", shape.name);
        let ratio = Figure::new(name, seconds / IDEAL_SECONDS, "");
        bench.record(ratio.at_most(1.05).from(format!("{seconds:.2} s")));
    }
}
