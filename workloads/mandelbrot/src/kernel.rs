//! Counts the steps that each point of a row takes to escape.

use fearless_simd::dispatch;
use paceline_simd::InstructionSet;

use crate::{lanes::Lanes, view::View};

/// The scalar path's steps between two looks at whether to stop.
const STEPS_BETWEEN_LOOKS: u32 = 1 << 18;

/// Works out the rows of one view.
pub struct Kernel {
    set: InstructionSet,
    view: View,
    /// The real part of each column's points.
    xs: Vec<f64>,
    /// The steps of each point in the latest row.
    counts: Vec<u32>,
    lanes: Lanes,
}

impl Kernel {
    pub fn new(set: InstructionSet, view: View) -> Self {
        let xs: Vec<f64> = (0..view.width).map(|column| view.x(column)).collect();
        Self {
            set,
            view,
            counts: vec![0; xs.len()],
            lanes: Lanes::new(xs.len()),
            xs,
        }
    }

    /// The steps for each column, or `None` as soon as `is_stopped`, which is asked every few
    /// milliseconds.
    pub fn row(&mut self, row: u32, is_stopped: &dyn Fn() -> bool) -> Option<&[u32]> {
        let Self {
            set,
            view,
            xs,
            counts,
            lanes,
        } = self;
        let cy = view.y(row);
        let limit = view.max_iterations;
        match set.level() {
            Some(level) => {
                dispatch!(level, simd => lanes.count(simd, xs, cy, limit, counts, is_stopped))?
            }
            None => {
                for (count, &cx) in counts.iter_mut().zip(&*xs) {
                    *count = count_steps(cx, cy, limit, is_stopped)?;
                }
            }
        }
        Some(counts)
    }
}

/// The scalar path: the steps that the point (`cx`, `cy`) takes to escape, up to `limit`.
fn count_steps(cx: f64, cy: f64, limit: u32, is_stopped: &dyn Fn() -> bool) -> Option<u32> {
    let mut x = 0.0;
    let mut y = 0.0;
    let mut steps = 0;
    while x * x + y * y <= 4.0 && steps < limit {
        if steps % STEPS_BETWEEN_LOOKS == 0 && is_stopped() {
            return None;
        }
        let next_x = x * x - y * y + cx;
        y = 2.0 * (x * y) + cy;
        x = next_x;
        steps += 1;
    }
    Some(steps)
}
