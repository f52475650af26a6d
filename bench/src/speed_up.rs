//! Speed-up against the number of workers, and its plot.

use std::path::Path;

use futures_util::future::join_all;

use crate::{
    measure::{fleet, time_job},
    report::{Target, figure},
    sleeper,
};

const WORKERS: [usize; 9] = [1, 2, 4, 8, 12, 16, 20, 24, 28];
const WORK_SECONDS: f64 = 56.0;
const ITEMS: u64 = 100_000;

pub async fn run(plot: &Path) {
    let play = async |workers| {
        let fleet = fleet(&[]).await;
        let _workers = sleeper::start(
            &fleet,
            &fleet.urls,
            &vec![1.0; workers],
            &sleeper::even(WORK_SECONDS / ITEMS as f64),
        )
        .await;
        time_job(&fleet, sleeper::job(ITEMS)).await.0
    };
    let one_by_one = async {
        let mut times = Vec::new();
        for &workers in &WORKERS[2..] {
            times.push(play(workers).await);
        }
        times
    };
    let (first, rest) = tokio::join!(join_all(WORKERS[..2].iter().copied().map(play)), one_by_one);
    let times = [first, rest].concat();
    let points: Vec<_> = WORKERS
        .iter()
        .zip(&times)
        .map(|(&workers, seconds)| (workers as f64, times[0] / seconds))
        .collect();
    for (&(workers, speed_up), seconds) in points
        .iter()
        .zip(&times)
        .filter(|((workers, _), _)| [4.0, 16.0, 28.0].contains(workers))
    {
        let from = format!("{seconds:.2} s against {:.2} s", times[0]);
        figure(
            format_args!("speed-up on {workers} workers"),
            speed_up,
            "×",
            Target::None,
            from,
        );
    }
    std::fs::write(plot, draw(&points)).expect("a place for the plot");
}

fn draw(points: &[(f64, f64)]) -> String {
    let (x, y) = (
        |workers: f64| 56.0 + 16.0 * workers,
        |speed_up: f64| 300.0 - 10.0 * speed_up,
    );
    let mut shapes = String::new();
    for tick in (0..=28).step_by(4).map(f64::from) {
        let (across, down) = (x(tick), y(tick));
        shapes += &format!(
            "<path d='M56 {down}h448' stroke='#e3e6ea'/><text x='48' y='{}' text-anchor='end'>{tick}×</text>\
             <text x='{across}' y='318' text-anchor='middle'>{tick}</text>\n",
            down + 4.0
        );
    }
    let places: Vec<_> = points
        .iter()
        .map(|&(workers, speed_up)| (x(workers), y(speed_up)))
        .collect();
    shapes.extend(
        places
            .iter()
            .map(|(x, y)| format!("<circle cx='{x}' cy='{y:.1}' r='4' fill='#0f766e'/>\n")),
    );
    let line: String = places.iter().map(|(x, y)| format!("{x},{y:.1} ")).collect();
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 530 350' width='530' font-family='sans-serif' font-size='12' fill='#44505c'>\n\
         <title>Speed-up against the number of workers</title><rect width='530' height='350' fill='#fff'/>\n\
         <path d='M56 300L504 20' stroke='#8a949e' stroke-dasharray='4 4'/>\n{shapes}\
         <polyline points='{line}' fill='none' stroke='#0f766e' stroke-width='2'/>\n\
         <text x='280' y='340' text-anchor='middle'>workers, on a job that takes one worker {WORK_SECONDS} s; the dashed line is ideal</text>\n</svg>\n"
    )
}
