//! Real workers on fleets that are drawn at random, alone and against other schedulers.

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
    basis: String,
}

pub fn run_random(bench: &Bench, seed: u64) {
    run_script(bench, "random_fleets.py", seed);
}

pub fn run_peers(bench: &Bench, seed: u64) {
    run_script(bench, "against_peers.py", seed);
}

fn run_script(bench: &Bench, name: &str, seed: u64) {
    let programs = std::path::absolute(&bench.programs.0).expect("a working folder");
    let mut script = python_script(name);
    script.arg("--programs").arg(programs);
    script.arg("--seed").arg(seed.to_string());
    let rows: Vec<Row> = serde_json::from_value(json_from(&mut script)).expect("a list of figures");
    for row in rows {
        let figure = Figure::new(row.name, row.value, "");
        bench.record(figure.at_most(row.at_most).from(row.basis));
    }
}
