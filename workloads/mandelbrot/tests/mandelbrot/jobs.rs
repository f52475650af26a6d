//! Both sides of a job, and its PNG.

use std::{
    io::{Cursor, Write},
    ops::Range,
};

use flate2::{Compression, write::DeflateEncoder};
use paceline_mandelbrot::{RUNNER, TASK_TYPE, View};
use paceline_protocol::Base64;
use paceline_workload::{
    Report, SlotRunner, WorkerSettings,
    testing::{MemoryHost, TestJob, new_slot},
};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use serde_json::{Value, json};

use crate::plain_loop::expected_steps;

type Pixels = Vec<Vec<[u8; 4]>>;

fn job(fields: Value) -> Result<TestJob, String> {
    TestJob::new(TASK_TYPE, fields, MemoryHost::default()).map_err(|error| error.to_string())
}

fn view_of(job: &TestJob) -> View {
    serde_json::from_value(job.plan.shown()).unwrap()
}

fn slot() -> SlotRunner {
    new_slot(RUNNER, &WorkerSettings::default())
}

fn draw(job: &mut TestJob, rows: Range<u64>) {
    let report = job.run(&mut slot(), rows.clone(), 600.0);
    assert_eq!(report.done, rows.end - rows.start);
    job.count(rows.start, &report).unwrap();
}

/// The job's PNG as red, green, blue and alpha, with every checksum verified.
fn pixels(job: &TestJob, query: &[(&str, &str)]) -> Pixels {
    let mut options = png::DecodeOptions::default();
    options.set_ignore_adler32(false);
    let mut decoder =
        png::Decoder::new_with_options(Cursor::new(job.output(query).unwrap()), options);
    decoder.set_transformations(png::Transformations::ALPHA);
    let mut reader = decoder.read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let frame = reader.next_frame(&mut bytes).unwrap();
    reader.finish().unwrap();
    bytes
        .chunks(frame.line_size)
        .map(|row| row.as_chunks().0.to_vec())
        .collect()
}

/// The red, green and blue of the documented hue, before rounding.
fn expected_colour(steps: u32, max_iterations: u32) -> [f64; 3] {
    if steps == max_iterations {
        return [0.0; 3];
    }
    let sixths = 6.0 * f64::from(steps) / f64::from(max_iterations);
    [5.0, 3.0, 1.0].map(|offset| {
        let k: f64 = (offset + sixths) % 6.0;
        255.0 * (1.0 - k.min(4.0 - k).clamp(0.0, 1.0))
    })
}

fn assert_has_expected_colours(fields: Value) {
    let mut job = job(fields).unwrap();
    let view = view_of(&job);
    draw(&mut job, 0..view.height.into());
    for (row, row_pixels) in (0..).zip(pixels(&job, &[])) {
        for (column, pixel) in (0..).zip(row_pixels) {
            let steps = expected_steps(&view, column, row);
            let expected = expected_colour(steps, view.max_iterations);
            for (found, exact) in pixel.into_iter().zip(expected) {
                let error = (f64::from(found) - exact).abs();
                assert!(error <= 0.5 + 1e-9, "{steps} of {}", view.max_iterations);
            }
        }
    }
}

#[test]
fn pixels_are_black_in_the_set_and_take_their_hue_from_the_count() {
    for max_iterations in [1, 7, 300, 9000] {
        let valley = json!({"width": 90, "height": 31, "max_iterations": max_iterations,
            "x_min": -0.76, "x_max": -0.74, "y_min": -0.002, "y_max": 0.028});
        assert_has_expected_colours(valley);
        assert_has_expected_colours(json!({"resolution": 40, "max_iterations": max_iterations}));
    }
}

#[test]
fn any_split_in_any_order_gives_the_rows_done_so_far_and_any_strip_of_them() {
    let mut random = StdRng::seed_from_u64(2);
    for _ in 0..25 {
        let height = random.random_range(1..60u64);
        let fields = json!({"width": random.random_range(1..200), "height": height});
        let mut whole = job(fields.clone()).unwrap();
        let mut split = job(fields).unwrap();
        draw(&mut whole, 0..height);
        let finished = pixels(&whole, &[("format", "png")]);
        let mut cuts: Vec<u64> = (0..6)
            .map(|_| random.random_range(0..height))
            .chain([0, height])
            .collect();
        cuts.sort();
        let mut chunks: Vec<_> = cuts.windows(2).map(|cut| cut[0]..cut[1]).collect();
        chunks.shuffle(&mut random);
        let mut expected = vec![vec![[128, 128, 128, 0]; finished[0].len()]; finished.len()];
        for chunk in chunks {
            let rows = chunk.start as usize..chunk.end as usize;
            expected[rows.clone()].clone_from_slice(&finished[rows]);
            draw(&mut split, chunk);
            split.restart();
            assert_eq!(pixels(&split, &[]), expected);
            let start = random.random_range(0..expected.len());
            let end = random.random_range(start + 1..=expected.len());
            let strip = pixels(
                &split,
                &[("start", &start.to_string()), ("end", &end.to_string())],
            );
            assert_eq!(strip, expected[start..end]);
            let rows_done = expected.iter().filter(|row| row[0][3] == 255).count();
            assert_eq!(
                split.plan.summary(&split.tally, &split.host).unwrap()["rows_done"],
                rows_done
            );
        }
        assert_eq!(split.conclude(), whole.conclude());
    }
}

#[test]
fn a_chunk_of_noisy_rows_ends_before_its_result_is_large() {
    let fields = json!({"width": 4096, "height": 4096, "max_iterations": 1500,
        "x_min": -0.7454, "x_max": -0.7452, "y_min": 0.1130, "y_max": 0.1132});
    let mut job = job(fields).unwrap();
    let report = job.run(&mut slot(), 0..4096, 600.0);
    assert!(report.done < 4096 && report.result.as_ref().unwrap().get().len() < 3 << 20);
    job.count(0, &report).unwrap();
    let all = pixels(&job, &[("end", &report.done.to_string())]);
    assert_eq!(pixels(&job, &[("start", "90"), ("end", "99")]), all[90..99]);
}

#[test]
fn a_chunk_that_is_out_of_time_still_gives_one_row() {
    let report = job(json!({})).unwrap().run(&mut slot(), 500..900, 0.0);
    assert_eq!(report.done, 1);
}

#[test]
fn rows_that_would_spoil_the_image_are_refused() {
    let piece = |scanlines: &[u8], spoil: fn(DeflateEncoder<Vec<u8>>) -> Vec<u8>| {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::best());
        encoder.write_all(scanlines).unwrap();
        encoder.flush().unwrap();
        json!({"rows": Base64(spoil(encoder)), "adler32": zlib_rs::adler32::adler32(1, scanlines)})
    };
    let sound = |encoder: DeflateEncoder<Vec<u8>>| encoder.get_ref().clone();
    let rows = [0, 255, 0, 0, 0, 0, 255, 0];
    let mut job = job(json!({"width": 1, "height": 2})).unwrap();
    for (piece, cause) in [
        (piece(&rows[..7], sound), "too few bytes"),
        (piece(&[0; 9], sound), "too many bytes"),
        (piece(&[0, 1, 1, 1, 2, 1, 1, 1], sound), "filter type 2"),
        (
            piece(&rows, |encoder| encoder.finish().unwrap()),
            "no final block",
        ),
        (
            piece(&rows, |encoder| {
                encoder.get_ref().split_last().unwrap().1.into()
            }),
            "not raw deflate",
        ),
        (piece(&rows, |_| vec![0xff; 20]), "not raw deflate"),
        (piece(&rows, |_| Vec::new()), "too few bytes"),
        (
            json!({"rows": piece(&rows, sound)["rows"], "adler32": 5}),
            "Adler-32",
        ),
        (json!({"rows": "?", "adler32": 1}), "base64"),
    ] {
        let report = Report::new(2, &piece).unwrap();
        let fault = job.count(0, &report).unwrap_err().to_string();
        assert!(fault.contains(cause), "{fault}");
    }
    job.count(0, &Report::new(2, &piece(&rows, sound)).unwrap())
        .unwrap();
    assert_eq!(pixels(&job, &[]), [[[255, 0, 0, 255]], [[0, 255, 0, 255]]]);
}

#[test]
fn absent_fields_take_their_defaults() {
    let expected = json!({"width": 1024, "height": 1024, "max_iterations": 300,
        "x_min": -2.0, "x_max": 1.0, "y_min": -1.5, "y_max": 1.5});
    assert_eq!(job(json!({})).unwrap().plan.shown(), expected);
    assert_eq!(job(json!({"resolution": 32768})).unwrap().items, 32768);
}

#[test]
fn bad_fields_are_refused_by_name() {
    for (fields, cause) in [
        (json!({"width": 0}), "width: must be from 1 to 65536"),
        (json!({"height": 65537}), "height: must be from 1 to 65536"),
        (
            json!({"resolution": 1e9}),
            "resolution: must be from 1 to 65536",
        ),
        (json!({"resolution": 65536}), "more than the limit"),
        (json!({"resolution": 10, "width": 20}), "but width is 20"),
        (
            json!({"max_iterations": 0}),
            "max_iterations: must be from 1",
        ),
        (json!({"x_min": 1}), "x_min: must be less than x_max"),
        (
            json!({"y_min": 1, "y_max": -1}),
            "y_min: must be less than y_max",
        ),
        (json!({"x_max": 1e308}), "x_max: must be from"),
        (json!({"x_max": "1"}), "x_max: invalid type"),
        (json!({"widht": 5}), "did you mean `width`"),
    ] {
        let fault = job(fields).err().unwrap();
        assert!(fault.contains(cause), "{fault}");
    }
}

#[test]
fn a_bad_output_query_is_refused_by_name() {
    let job = job(json!({"resolution": 10})).unwrap();
    for (query, cause) in [
        (
            &[("format", "csv")][..],
            "format: a mandelbrot job gives png",
        ),
        (&[("start", "10")], "start: must be from 0 to 9"),
        (&[("start", "4"), ("end", "4")], "end: must be from 5 to 10"),
        (&[("end", "-1")], "end: -1 is negative"),
        (&[("strat", "1")], "did you mean `start`"),
    ] {
        let fault = job.output(query).unwrap_err().to_string();
        assert!(fault.contains(cause), "{fault}");
    }
}
