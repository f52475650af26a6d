//! Mandelbrot jobs against a scalar loop, against their bare kernel, and against the release.

use paceline_harness::Fleet;
use paceline_protocol::JobId;
use serde_json::Value;

use crate::{
    baselines::{Image, bare_seconds, plain_mandelbrot_seconds, share_of_bare},
    bench::Bench,
    measure::{in_turns, time_task},
    report::Figure,
};

const ROUNDS: usize = 3;

/// Most of its points escape early, so the fixed cost of a pixel weighs more than at the edge.
const SPIRALS: Image = Image {
    side: 4096,
    max_iterations: 2000,
    x_min: -0.7485,
    x_max: -0.7385,
    y_min: 0.126,
    y_max: 0.136,
};

const EDGE: Image = Image {
    x_min: -0.76,
    x_max: -0.73,
    y_min: 0.09,
    y_max: 0.12,
    ..SPIRALS
};

/// The cardioid and the largest bulbs.
const INSIDE: Image = Image {
    side: 3000,
    max_iterations: 9000,
    x_min: -1.45,
    x_max: 0.45,
    y_min: -0.9,
    y_max: 1.0,
};

/// A copy of the set that is 10^8 times as small, and whose orbits repeat after eight steps or more.
const SMALL_COPY: Image = Image {
    x_min: -1.99977407,
    x_max: -1.99977403,
    y_min: -2e-8,
    y_max: 2e-8,
    ..INSIDE
};

/// The fleet has one worker, which uses these vector `instructions`.
pub async fn run(bench: &Bench, fleet: &Fleet, instructions: &str) {
    against_loop(bench, fleet, instructions, "spirals", SPIRALS).await;
    against_loop(bench, fleet, instructions, "the set's edge", EDGE).await;
    against_release(bench, fleet, "the set's inside", INSIDE).await;
    against_release(bench, fleet, "a small copy of the set", SMALL_COPY).await;
}

async fn against_loop(bench: &Bench, fleet: &Fleet, instructions: &str, view: &str, image: Image) {
    let fields = image.fields();
    let round = async || {
        let job = time_task(fleet, "mandelbrot", &fields).await.seconds;
        let plain = plain_mandelbrot_seconds(image);
        [job, plain, bare_seconds_of_today(bench, &fields)]
    };
    let [job, plain, bare] = in_turns(ROUNDS, round).await;
    let least = (instructions == "avx512").then_some(10.0);
    let name = format!("Mandelbrot ({view}) with {instructions}, against a scalar loop");
    bench.record(Figure::speed(name, job, plain).at_least(least));
    record_share_of_bare(bench, view, job, bare);
}

async fn against_release(bench: &Bench, fleet: &Fleet, view: &str, image: Image) {
    let fields = image.fields();
    let mut checksum = 0;
    let round = async || {
        let job = time_task(fleet, "mandelbrot", &fields).await;
        checksum = pixel_checksum(fleet, &job.status.job.job_id).await;
        [job.seconds, bare_seconds_of_today(bench, &fields)]
    };
    let [job, bare] = in_turns(ROUNDS, round).await;
    let megapixels = image.side.pow(2) as f64 / 1e6;
    let speed = Figure::new(
        format!("Mandelbrot ({view})"),
        megapixels / job,
        " megapixels/s",
    );
    let basis = format!("{job:.2} s; the pixels' checksum is {checksum:08x}");
    bench.record(speed.times_release(3.0).from(basis));
    record_share_of_bare(bench, view, job, bare);
}

/// The bare kernel is today's, so it says nothing of the release's jobs, and is not run for them.
fn bare_seconds_of_today(bench: &Bench, fields: &Value) -> f64 {
    if bench.is_release {
        return f64::NAN;
    }
    bare_seconds("mandelbrot", fields)
}

fn record_share_of_bare(bench: &Bench, view: &str, job: f64, bare: f64) {
    if !bench.is_release {
        let share = share_of_bare(&format!("Mandelbrot ({view})"), job, bare);
        bench.record(share.at_least(95.0));
    }
}

/// The Adler-32 of a finished job's pixels, which does not depend on how they are compressed.
async fn pixel_checksum(fleet: &Fleet, job: &JobId) -> u32 {
    /// It ends the PNG's data. After it come that data's own checksum, and the end mark.
    const BYTES_AFTER: usize = 4 + 12;
    let png = fleet.output(job, &[]).await;
    let data = &png[..png.len() - BYTES_AFTER];
    u32::from_be_bytes(*data.last_chunk().expect("a checksum"))
}
