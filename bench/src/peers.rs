//! Figures that scripts measure: the Python package against its peers, and the page in a browser.

use std::{
    ffi::OsStr,
    process::{Command, Stdio},
};

use paceline_harness::{Fleet, Process, free_port};
use serde_json::{Value, json};

use crate::{
    load,
    measure::{finish, fleet},
    report::{Target, figure},
    sharing::create_many,
    sizing::{IDEAL_SECONDS, SPEEDS, shapes},
    sleeper,
};

/// `scripts/bench` makes it, and puts it first on the `PATH`.
const PYTHON: &str = "python";

/// Runs a script in `bench/peers`, which prints JSON.
pub fn ask_python(script: &str, arguments: &[&OsStr], variables: &[(&str, String)]) -> Value {
    ask(Command::new(PYTHON)
        .current_dir("bench/peers")
        .arg(script)
        .args(arguments)
        .envs(variables.iter().cloned()))
}

fn ask(command: &mut Command) -> Value {
    let output = tokio::task::block_in_place(|| command.stderr(Stdio::inherit()).output())
        .expect("the script's interpreter");
    assert!(output.status.success(), "{command:?} failed");
    serde_json::from_slice(&output.stdout).expect("JSON")
}

fn access(fleet: &Fleet) -> [(&'static str, String); 2] {
    [
        ("PACELINE_URL", fleet.urls.clone()),
        (
            "PACELINE_TOKEN",
            fleet.scheduler.token("admin").expose().into(),
        ),
    ]
}

pub async fn python() {
    let (fleet, port) = (fleet(&[]).await, free_port().to_string());
    let _worker = fleet
        .worker("w", &["--python", PYTHON, "--slots", "2"])
        .await;
    let mut redis = Process::spawn(Command::new("redis-server").args([
        "--bind",
        "127.0.0.1",
        "--save",
        "",
        "--port",
        &port,
    ]));
    redis.until_logged("Ready to accept").await;
    let variables = [
        &access(&fleet)[..],
        &[("REDIS_URL", format!("redis://127.0.0.1:{port}"))],
    ]
    .concat();
    let measured = ask_python("python_rates.py", &[], &variables);
    let get = |name: &str| measured[name].as_f64().expect("a figure");
    let rate = |what: &str, ours: &str, theirs: f64, least| {
        figure(
            what,
            get(ours) / theirs,
            "×",
            Target::AtLeast(least),
            format_args!("{:.0} against {theirs:.0} a second", get(ours)),
        );
    };
    rate(
        "`map` of a no-op over a million items, against joblib",
        "map",
        get("joblib"),
        1.0,
    );
    rate(
        "against Dask's `client.map` (on 5,000)",
        "map",
        get("dask"),
        100.0,
    );
    let faster = if get("celery") > get("rq") {
        "celery"
    } else {
        "rq"
    };
    rate(
        &format!("no-op tasks by `client.submit`, against the faster of Celery and RQ ({faster})"),
        "submit",
        get(faster),
        3.0,
    );
    rate(
        "the same by `executor.submit`",
        "executor",
        get(faster),
        3.0,
    );
    let theirs = get("celery_ms").min(get("rq_ms"));
    for (name, ours) in [
        ("client", get("submit_ms")),
        ("executor", get("executor_ms")),
    ] {
        figure(
            format_args!("`{name}.submit` to result ÷ the quicker of theirs"),
            ours / theirs,
            "×",
            Target::AtMost(1.0),
            format_args!("{ours:.2} ms against {theirs:.2} ms"),
        );
    }
    mixed_fleet().await;
}

async fn mixed_fleet() {
    let (fleet, mut workers) = (fleet(&[]).await, Vec::new());
    for (number, speed) in SPEEDS.iter().enumerate() {
        let mut command = fleet.worker_command(&number.to_string());
        workers
            .push_mut(Process::spawn(
                command
                    .env("SPEED", speed.to_string())
                    .args(["--python", PYTHON]),
            ))
            .until_logged("has joined")
            .await;
    }
    for (name, sums) in shapes() {
        let costs = fleet.path("costs.json");
        std::fs::write(
            &costs,
            json!(Vec::from_iter(
                sums.windows(2).map(|pair| pair[1] - pair[0])
            ))
            .to_string(),
        )
        .expect("a file");
        let seconds = ask_python("python_mixed.py", &[costs.as_os_str()], &access(&fleet))
            .as_f64()
            .expect("a time");
        figure(
            format_args!("finish ÷ ideal through `map`, {name}"),
            seconds / IDEAL_SECONDS,
            "",
            Target::AtMost(1.05),
            format_args!("{seconds:.2} s"),
        );
    }
}

pub async fn page() {
    let fleet = fleet(&[]).await;
    let mut job = sleeper::job(100_000);
    job["max_chunk_items"] = 1.into();
    let _workers = load::start(&fleet, 1000, 1, 0.0).await;
    let job = finish(&fleet, &fleet.submit(job).await).await.job.job_id;
    create_many(&fleet.admin, &json!({"points": 1}), 100_000).await;
    let measured = ask(Command::new("node")
        .current_dir("webapp")
        .args(["tests/measure.js", job.as_str()])
        .envs(access(&fleet)));
    let get = |name: &str| measured[name].as_f64().expect("a figure");
    figure(
        "the first load, compressed",
        get("kilobytes"),
        " KB",
        Target::AtMost(150.0),
        "",
    );
    for (view, what) in [
        ("overview", "100,000 jobs"),
        ("workers", "1,000 workers"),
        ("job", "a job of 100,000 chunks"),
    ] {
        let from = format!("all there after {:.1} s", get(&format!("{view}_seconds")));
        figure(
            format_args!("the longest that the page is busy, {what}"),
            get(view),
            " ms",
            Target::None,
            from,
        );
    }
}
