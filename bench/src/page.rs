//! The page in a browser, with very many jobs, workers and chunks to show.

use std::process::Command;

use serde_json::json;

use crate::{
    bench::Bench,
    measure::{create_many, time_job},
    report::Figure,
    scripts::{give_access, json_from},
    sleepers::{self, Sleeper, Sleepers},
};

const VIEWS: [(&str, &str); 3] = [
    ("overview", "100,000 jobs"),
    ("workers", "1,000 workers"),
    ("job", "a job of 100,000 chunks"),
];

pub async fn run(bench: &Bench) {
    let fleet = bench.fleet(&[]).await;
    let workers = vec![Sleeper::new(1.0, &sleepers::even(0.0)); 1000];
    let _workers = Sleepers::start(&fleet, &fleet.urls, bench.routes, &workers).await;
    let job = time_job(&fleet, sleepers::job_of_single_items(100_000)).await;
    create_many(&fleet.admin, &json!({"points": 1}), 100_000).await;

    let mut script = Command::new("node");
    script.current_dir("webapp");
    script.args(["tests/measure.js", job.status.job.job_id.as_str()]);
    give_access(&mut script, &fleet);
    let measured = json_from(&mut script);
    let get = |name: &str| measured[name].as_f64().expect("a figure");
    let size = Figure::new("the first load, compressed", get("kilobytes"), " KB");
    bench.record(size.at_most(150.0));
    for (view, what) in VIEWS {
        let name = format!("the longest that the page is busy, {what}");
        let basis = format!("all there after {:.1} s", get(&format!("{view}_seconds")));
        bench.record(Figure::new(name, get(view), " ms").from(basis));
    }
}
