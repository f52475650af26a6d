//! The groups whose scripts start their own fleets: ones that are drawn at random, and ones that move files.

use serde::Deserialize;

use crate::{
    bench::Bench,
    report::Figure,
    scripts::{json_from, python_script},
};

/// What the scripts print for each figure.
#[derive(Deserialize)]
struct Row {
    name: String,
    value: f64,
    at_most: Option<f64>,
    at_least: Option<f64>,
    basis: String,
}

pub fn run_random(bench: &Bench, seed: u64) {
    run_script(bench, "random_fleets.py", Some(seed));
}

pub fn run_peers(bench: &Bench, seed: u64) {
    run_script(bench, "against_peers.py", Some(seed));
}

pub fn run_transfers(bench: &Bench) {
    run_script(bench, "transfers.py", None);
}

fn run_script(bench: &Bench, name: &str, seed: Option<u64>) {
    let programs = std::path::absolute(&bench.programs.0).expect("a working folder");
    let mut script = python_script(name);
    script.arg("--programs").arg(programs);
    script.args(seed.map(|seed| format!("--seed={seed}")));
    let rows: Vec<Row> = serde_json::from_value(json_from(&mut script)).expect("a list of figures");
    for row in rows {
        let figure = Figure::new(row.name, row.value, "");
        let figure = match row.at_least {
            Some(least) => figure.at_least(least),
            None => figure.at_most(row.at_most),
        };
        bench.record(figure.from(row.basis));
    }
}
