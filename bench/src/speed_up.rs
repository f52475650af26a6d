//! Speed-up against the number of workers, and its plot.

use std::path::Path;

use futures_util::future::join_all;

use crate::{
    bench::Bench,
    measure::time_job,
    report::Figure,
    sleepers::{self, Sleeper, Sleepers},
};

/// These fleets take longest, so they run beside the others.
const SMALL_FLEETS: [usize; 2] = [1, 2];
const LARGER_FLEETS: [usize; 7] = [4, 8, 12, 16, 20, 24, 28];
const WORK_SECONDS: f64 = 56.0;
const ITEMS: u64 = 100_000;

#[derive(Clone, Copy)]
struct Point {
    workers: usize,
    seconds: f64,
}

pub async fn run(bench: &Bench, plot: &Path) {
    let side_by_side = join_all(SMALL_FLEETS.map(|workers| play(bench, workers)));
    let one_by_one = async {
        let mut points = Vec::new();
        for workers in LARGER_FLEETS {
            points.push(play(bench, workers).await);
        }
        points
    };
    let (mut points, larger) = tokio::join!(side_by_side, one_by_one);
    points.extend(larger);
    for point in points.iter().filter(|it| [4, 16, 28].contains(&it.workers)) {
        let name = format!("speed-up on {} workers", point.workers);
        bench.record(Figure::speed(name, point.seconds, points[0].seconds));
    }
    std::fs::write(plot, draw(&points)).expect("a place for the plot");
}

async fn play(bench: &Bench, workers: usize) -> Point {
    let fleet = bench.fleet(&[]).await;
    let sleeper = Sleeper::new(1.0, &sleepers::even(WORK_SECONDS / ITEMS as f64));
    let all = vec![sleeper; workers];
    let _workers = Sleepers::start(&fleet, &fleet.urls, bench.routes, &all).await;
    let seconds = time_job(&fleet, sleepers::job(ITEMS)).await.seconds;
    Point { workers, seconds }
}

fn x_of(workers: f64) -> f64 {
    56.0 + 16.0 * workers
}

fn y_of(speed_up: f64) -> f64 {
    300.0 - 10.0 * speed_up
}

fn draw(points: &[Point]) -> String {
    let mut shapes = String::new();
    for tick in (0..=28).step_by(4).map(f64::from) {
        let x = x_of(tick);
        let y = y_of(tick);
        let label_y = y + 4.0;
        shapes += &format!(
            "<path d='M56 {y}h448' stroke='#e3e6ea'/>\
             <text x='48' y='{label_y}' text-anchor='end'>{tick}×</text>\
             <text x='{x}' y='318' text-anchor='middle'>{tick}</text>\n"
        );
    }
    let mut line = String::new();
    for point in points {
        let x = x_of(point.workers as f64);
        let y = y_of(points[0].seconds / point.seconds);
        shapes += &format!("<circle cx='{x}' cy='{y:.1}' r='4' fill='#0f766e'/>\n");
        line += &format!("{x},{y:.1} ");
    }
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 530 350' width='530' \
         font-family='sans-serif' font-size='12' fill='#44505c'>\n\
         <title>Speed-up against the number of workers</title>\
         <rect width='530' height='350' fill='#fff'/>\n\
         <path d='M56 300L504 20' stroke='#8a949e' stroke-dasharray='4 4'/>\n{shapes}\
         <polyline points='{line}' fill='none' stroke='#0f766e' stroke-width='2'/>\n\
         <text x='280' y='340' text-anchor='middle'>workers, on a job that takes one worker \
         {WORK_SECONDS} s; the dashed line is ideal</text>\n</svg>\n"
    )
}
