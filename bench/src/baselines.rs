//! What the built-in jobs are compared with: plain loops, and their own kernels with no scheduler.

use std::{
    hint::black_box,
    sync::atomic::{AtomicU64, Ordering},
};

use paceline_workload::{
    WorkerSettings,
    testing::{MemoryHost, TestJob},
};
use rand::{Rng, SeedableRng, rngs::Xoshiro256PlusPlus};
use serde_json::{Value, json};

use crate::{
    measure::{cores, time},
    report::Figure,
};

/// The plain loop for pi does one point in this many.
const POINT_STEP: u64 = 40;
/// The plain loop for Mandelbrot does one row in this many.
const ROW_STEP: u64 = 32;

/// A square Mandelbrot image.
#[derive(Clone, Copy)]
pub struct Image {
    pub side: u64,
    pub max_iterations: u32,
    pub x_min: f64,
    pub x_max: f64,
    pub y_min: f64,
    pub y_max: f64,
}

impl Image {
    /// The fields of a job that draws it.
    pub fn fields(&self) -> Value {
        json!({
            "resolution": self.side,
            "max_iterations": self.max_iterations,
            "x_min": self.x_min,
            "x_max": self.x_max,
            "y_min": self.y_min,
            "y_max": self.y_max,
        })
    }
}

/// The time of today's worker code on a job's items, on threads that take small pieces in turn.
pub fn bare_seconds(task_type: &str, fields: &Value) -> f64 {
    let task_type = *paceline_workloads::find(task_type).expect("a task type");
    let runner_type = paceline_workloads::find_runner(task_type.name).expect("a runner type");
    let next_item = AtomicU64::new(0);
    time_on_all_cores(|_| {
        let job = TestJob::new(task_type, fields.clone(), MemoryHost::default()).expect("a job");
        let runner = (runner_type.make)(&WorkerSettings::default());
        let mut slot = runner.ok().flatten().expect("a runner").slot();
        let piece = job.items.div_ceil(512);
        while let start = next_item.fetch_add(piece, Ordering::Relaxed)
            && start < job.items
        {
            let end = job.items.min(start + piece);
            assert_eq!(job.run(&mut slot, start..end, 1e3).done, end - start);
        }
    })
}

/// How near a whole job's speed is to its bare kernel's, from their times in seconds.
pub fn share_of_bare(kind: &str, job: f64, bare: f64) -> Figure {
    let name = format!("a whole {kind} job, of its bare kernel");
    Figure::new(name, 100.0 * bare / job, "%").from(format!("{job:.2} s against {bare:.2} s"))
}

/// The time of a scalar loop, estimated from a part of the points.
///
/// Its generator costs what the kernel's does: it is xoshiro256++, and each word gives two points of
/// 16-bit coordinates. It does less than the kernel, which looks closer at points near the circle.
pub fn plain_pi_seconds(points: u64) -> f64 {
    let seconds = time_on_all_cores(|core| {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(core);
        let mut inside = 0_u64;
        for _ in 0..points / 2 / POINT_STEP / cores() as u64 {
            let word = generator.next_u64();
            inside += u64::from(is_in_circle(word as u32));
            inside += u64::from(is_in_circle((word >> 32) as u32));
        }
        black_box(inside);
    });
    seconds * POINT_STEP as f64
}

fn is_in_circle(point: u32) -> bool {
    let x = i64::from(point as i16);
    let y = i64::from((point >> 16) as i16);
    x * x + y * y < 1 << 30
}

/// The time of a scalar loop, estimated from a part of the rows.
pub fn plain_mandelbrot_seconds(image: Image) -> f64 {
    let seconds = time_on_all_cores(|core| {
        let image = black_box(image);
        let last = (image.side - 1) as f64;
        for row in (core * ROW_STEP..image.side).step_by(cores() * ROW_STEP as usize) {
            let y = image.y_max - (image.y_max - image.y_min) * row as f64 / last;
            for column in 0..image.side {
                let x = image.x_min + (image.x_max - image.x_min) * column as f64 / last;
                black_box(steps_to_escape(x, y, image.max_iterations));
            }
        }
    });
    seconds * ROW_STEP as f64
}

fn steps_to_escape(x: f64, y: f64, most: u32) -> u32 {
    let mut real = 0.0;
    let mut imaginary = 0.0;
    let mut steps = 0;
    while real * real + imaginary * imaginary <= 4.0 && steps < most {
        let next_real = real * real - imaginary * imaginary + x;
        imaginary = 2.0 * real * imaginary + y;
        real = next_real;
        steps += 1;
    }
    steps
}

/// `work` is given the number of its core.
fn time_on_all_cores(work: impl Fn(u64) + Sync) -> f64 {
    let work = &work;
    time(|| {
        std::thread::scope(|scope| {
            for core in 0..cores() as u64 {
                scope.spawn(move || work(core));
            }
        });
    })
}
