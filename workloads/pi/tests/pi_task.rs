//! The `pi` task type: its stream, its statistics and both sides of a job.

use std::{f64::consts::PI, ops::Range};

use paceline_pi::{MAX_POINTS, RUNNER, TASK_TYPE, count_inside};
use paceline_simd::InstructionSet;
use paceline_workload::{
    Report, SlotRunner, WorkerSettings,
    testing::{MemoryHost, TestJob, new_slot},
};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use serde_json::{Value, json};

/// The share of the square that the circle covers.
const SHARE: f64 = PI / 4.0;

fn job(fields: Value) -> Result<TestJob, String> {
    TestJob::new(TASK_TYPE, fields, MemoryHost::default()).map_err(|error| error.to_string())
}

fn slot() -> SlotRunner {
    new_slot(RUNNER, &WorkerSettings::default())
}

fn count(seed: u64, points: Range<u64>) -> u64 {
    count_inside(InstructionSet::chosen().unwrap(), seed, points)
}

/// A count's error, in standard deviations of the binomial law.
fn score(seed: u64, points: Range<u64>) -> f64 {
    let n = (points.end - points.start) as f64;
    (count(seed, points) as f64 - n * SHARE) / (n * SHARE * (1.0 - SHARE)).sqrt()
}

/// Holds the mean, the variance, the tails and the correlation of neighbours to 4.5 of their
/// standard errors.
fn assert_independent_and_normal(scores: &[f64]) {
    let n = scores.len() as f64;
    let mean_of = |term: &dyn Fn(f64) -> f64| scores.iter().map(|&z| term(z)).sum::<f64>() / n;
    let assert_near = |name: &str, found: f64, expected: f64, variance: f64| {
        let standard_error = (variance / n).sqrt();
        assert!(
            (found - expected).abs() < 4.5 * standard_error,
            "{name}: {found}"
        );
    };
    assert_near("mean", mean_of(&|z| z), 0.0, 1.0);
    assert_near("variance", mean_of(&|z| z * z), 1.0, 2.0);
    let within_one = mean_of(&|z| f64::from(z.abs() < 1.0));
    assert_near("within one", within_one, 0.6827, 0.6827 * 0.3173);
    let beyond_two = mean_of(&|z| f64::from(z.abs() > 2.0));
    assert_near("beyond two", beyond_two, 0.0455, 0.0455 * 0.9545);
    let correlation = scores.windows(2).map(|z| z[0] * z[1]).sum::<f64>() / n;
    assert_near("correlation", correlation, 0.0, 1.0);
}

#[test]
fn the_stream_never_changes() {
    // From the program in docs/pi.md.
    for set in InstructionSet::available() {
        assert_eq!(count_inside(set, 1, 0..1_000_000), 784_762, "{set}");
        assert_eq!(
            count_inside(set, u64::MAX, MAX_POINTS - 300_001..MAX_POINTS),
            235_303,
            "{set}"
        );
    }
}

#[test]
fn every_instruction_set_counts_as_the_scalar_path_does() {
    let mut random = StdRng::seed_from_u64(1);
    for _ in 0..150 {
        let seed = random.random();
        let start = random.random_range(0..MAX_POINTS);
        let longest = 1 << random.random_range(0..21);
        let points = start..start + random.random_range(0..longest);
        let expected = count_inside(InstructionSet::SCALAR, seed, points.clone());
        for set in InstructionSet::available() {
            assert_eq!(
                count_inside(set, seed, points.clone()),
                expected,
                "{set}, seed {seed}, {points:?}"
            );
        }
    }
}

#[test]
fn errors_follow_the_binomial_law_over_neighbouring_seeds() {
    let scores: Vec<_> = (0..8000).map(|seed| score(seed, 0..1 << 17)).collect();
    assert_independent_and_normal(&scores);
}

#[test]
fn errors_follow_the_binomial_law_along_one_stream() {
    let part = |number: u64| score(0, number << 17..(number + 1) << 17);
    assert_independent_and_normal(&(0..8000).map(part).collect::<Vec<_>>());
}

#[test]
fn single_points_of_neighbouring_seeds_and_indices_are_independent() {
    let trials = 40_000;
    let point = |seed, index| count(seed, index..index + 1);
    for (seed_step, index_step) in [(1, 0), (0, 1), (0, 2), (0, 8192), (1 << 32, 0)] {
        let both = |seed: u64| point(2 * seed, 0) & point(2 * seed + seed_step, index_step);
        let found = (0..trials).map(both).sum::<u64>() as f64 / trials as f64;
        let expected = SHARE * SHARE;
        let error = (expected * (1.0 - expected) / trials as f64).sqrt();
        assert!(
            (found - expected).abs() < 4.5 * error,
            "{seed_step}, {index_step}: {found}"
        );
    }
}

#[test]
fn any_split_in_any_order_gives_the_same_result() {
    let mut random = StdRng::seed_from_u64(2);
    for seed in 0..20 {
        let points = random.random_range(2..10_000_000);
        let mut cuts: Vec<u64> = (0..12)
            .map(|_| random.random_range(0..points))
            .chain([0, 1, points])
            .collect();
        cuts.sort();
        let mut chunks: Vec<_> = cuts.windows(2).map(|cut| cut[0]..cut[1]).collect();
        chunks.shuffle(&mut random);
        let mut job = job(json!({"points": points, "seed": seed})).unwrap();
        for chunk in chunks {
            let report = job.run(&mut slot(), chunk.clone(), 600.0);
            job.count(chunk.start, &report).unwrap();
            job.restart();
        }
        let result = job.conclude();
        assert_eq!(result["inside"], count(seed, 0..points));
        assert_eq!(result["points"], points);
    }
}

#[test]
fn the_result_gives_the_estimate_and_its_standard_error() {
    let mut job = job(json!({"points": 100, "seed": 7})).unwrap();
    job.count(0, &Report::new(100, &json!({"inside": 75})).unwrap())
        .unwrap();
    let error = 4.0 * (0.75f64 * 0.25 / 100.0).sqrt();
    let expected =
        json!({"estimate": 3.0, "inside": 75, "points": 100, "standard_error": error, "seed": 7});
    assert_eq!(job.conclude(), expected);
}

#[test]
fn a_chunk_that_is_out_of_time_hands_back_a_counted_start() {
    let job = job(json!({"points": 1e15, "seed": 3})).unwrap();
    let report = job.run(&mut slot(), 5..MAX_POINTS, 0.0);
    assert!((1..1 << 30).contains(&report.done));
    assert_eq!(
        report.result.unwrap().get(),
        json!({"inside": count(3, 5..5 + report.done)}).to_string()
    );
}

#[test]
fn an_impossible_piece_is_refused() {
    let mut job = job(json!({"points": 100})).unwrap();
    for (piece, cause) in [
        (json!({"inside": 11}), "11 is more than the 10 points"),
        (json!({"inside": -1}), "negative"),
        (json!({"inside": 0.5}), "whole"),
        (json!({}), "inside"),
    ] {
        let report = Report::new(10, &piece).unwrap();
        let fault = job.count(0, &report).unwrap_err().to_string();
        assert!(fault.contains(cause), "{fault}");
    }
}

#[test]
fn a_random_seed_survives_javascript() {
    let seed = |_| {
        job(json!({"points": 1})).unwrap().plan.shown()["seed"]
            .as_u64()
            .unwrap()
    };
    let seeds: Vec<u64> = (0..64).map(seed).collect();
    assert!(seeds.iter().all(|&seed| seed < 1 << 53) && seeds[0] != seeds[1]);
}

#[test]
fn bad_fields_are_refused_by_name() {
    for (fields, cause) in [
        (json!({}), "missing field `points`"),
        (json!({"points": 0}), "points: must be from 1 to"),
        (
            json!({"points": MAX_POINTS + 1}),
            "points: must be from 1 to",
        ),
        (json!({"points": -5}), "points: -5 is negative"),
        (json!({"points": 1.5}), "points: 1.5 is not a whole number"),
        (json!({"points": 1, "seed": -1}), "seed: -1 is negative"),
        (json!({"points": 1, "sede": 1}), "did you mean `seed`"),
    ] {
        let fault = job(fields).err().unwrap();
        assert!(fault.contains(cause), "{fault}");
    }
}
