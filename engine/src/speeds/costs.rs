//! Tells a slow worker from a costly item.
//!
//! A slow worker's one item may be from the start of a job whose items now cost far more.
//! So the model is: ln(seconds for an item) = the worker's slowness + the cost at the item's
//! position + noise. The cost is a line through a few knots, fitted by least squares. Only times
//! of the same worker are compared with each other, which takes the slowness out of the fit.

const KNOTS: usize = 9;
/// A point is the weight of each knot at an item's position, and then the logarithm of its time.
const TIME: usize = KNOTS;
type Point = [f64; KNOTS + 1];

/// A worker's older chunks fade, so that about this many count and a change of speed shows.
const CHUNKS_REMEMBERED: f64 = 12.0;
/// The time of quick items is mostly that of starting them, which says little of a worker's speed.
/// They are forgotten when items get this many times as slow.
const QUICK_SECONDS: f64 = 0.25;
const JUMP: f64 = 8.0;
/// Until items show otherwise, their noise is taken to be this, with the weight of so many items.
const USUAL_NOISE: f64 = 0.2;
const USUAL_NOISE_WEIGHT: f64 = 2.0;
/// How much the cost is expected to change from knot to knot, and how much that change is.
const USUAL_SLOPE: f64 = 0.5;
const USUAL_BEND: f64 = 0.15;

/// The mean of one worker's latest points.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct WorkerCosts {
    mean: Point,
    count: f64,
}

/// The sums of products of how far each point was from its worker's mean.
#[derive(Default)]
pub(super) struct JobCosts {
    products: [Point; KNOTS + 1],
    comparisons: f64,
}

/// The logarithm of the cost along a job, beside an unknown constant.
#[derive(Clone, Copy, Debug)]
pub(super) struct Curve {
    knots: [f64; KNOTS],
    /// The standard deviation of an item around the curve.
    pub noise: f64,
}

impl WorkerCosts {
    /// How many chunks it rests on.
    pub fn count(&self) -> f64 {
        self.count
    }

    /// The logarithm of its time for an item, where the curve is at 0. `None` without a chunk.
    pub fn slowness(&self, curve: &Curve) -> Option<f64> {
        (self.count > 0.0).then(|| self.mean[TIME] - dot(&self.mean, &curve.knots))
    }
}

impl JobCosts {
    /// How many chunks have been compared with earlier ones of their worker.
    pub fn comparisons(&self) -> f64 {
        self.comparisons
    }

    /// Adds a chunk. Its `position` in the job is from 0 to 1.
    pub fn add(&mut self, worker: &mut WorkerCosts, position: f64, item_seconds: f64) {
        let usual_seconds = worker.mean[TIME].exp();
        if usual_seconds < QUICK_SECONDS && item_seconds > JUMP * usual_seconds {
            *worker = WorkerCosts::default();
        }
        let mut distance = weights_at(position);
        distance[TIME] = item_seconds.ln();
        for (distance, mean) in distance.iter_mut().zip(worker.mean) {
            *distance -= mean;
        }
        // This is Welford's update, in which a worker's first point has no weight.
        let weight = worker.count / (worker.count + 1.0);
        for (row, first) in self.products.iter_mut().zip(distance) {
            for (product, second) in row.iter_mut().zip(distance) {
                *product += weight * first * second;
            }
        }
        self.comparisons += worker.count.min(1.0);
        worker.count = (worker.count + 1.0).min(CHUNKS_REMEMBERED);
        for (mean, distance) in worker.mean.iter_mut().zip(distance) {
            *mean += distance / worker.count;
        }
    }

    /// The noise decides how smooth the curve should be, and follows from it, so this fits twice.
    pub fn curve(&self) -> Curve {
        self.fit(self.fit(USUAL_NOISE).noise)
    }

    fn fit(&self, noise: f64) -> Curve {
        let mut rows = self.products;
        add_penalty(&mut rows, &[1.0, -1.0], noise / USUAL_SLOPE);
        add_penalty(&mut rows, &[1.0, -2.0, 1.0], noise / USUAL_BEND);
        // Any constant could be added to the curve. This picks the one that starts it at 0.
        rows[0][0] += 1.0;
        let knots = solve(rows);

        let explained: f64 = (0..KNOTS)
            .map(|knot| {
                let row = &self.products[knot];
                knots[knot] * (2.0 * row[TIME] - dot(row, &knots))
            })
            .sum();
        let unexplained = (self.products[TIME][TIME] - explained).max(0.0);
        let usual = USUAL_NOISE_WEIGHT * USUAL_NOISE.powi(2);
        // The curve's own freedom uses up about two of the comparisons.
        let weight = (self.comparisons - 2.0).max(0.0) + USUAL_NOISE_WEIGHT;
        Curve {
            knots,
            noise: ((unexplained + usual) / weight).sqrt(),
        }
    }
}

impl Curve {
    pub fn at(&self, position: f64) -> f64 {
        dot(&weights_at(position), &self.knots)
    }
}

fn weights_at(position: f64) -> Point {
    let along = position.clamp(0.0, 1.0) * (KNOTS - 1) as f64;
    let before = (along as usize).min(KNOTS - 2);
    let mut point = Point::default();
    point[before + 1] = along - before as f64;
    point[before] = 1.0 - point[before + 1];
    point
}

fn dot(point: &Point, knots: &[f64; KNOTS]) -> f64 {
    point.iter().zip(knots).map(|(a, b)| a * b).sum()
}

/// Makes the fit pay for this difference between each set of neighbouring knots.
fn add_penalty(rows: &mut [Point; KNOTS + 1], difference: &[f64], strength: f64) {
    for start in 0..=KNOTS - difference.len() {
        for (row, first) in (start..).zip(difference) {
            for (column, second) in (start..).zip(difference) {
                rows[row][column] += strength * strength * first * second;
            }
        }
    }
}

/// Solves the equations by Gauss-Jordan elimination. They are positive definite, so no pivot is 0.
fn solve(mut rows: [Point; KNOTS + 1]) -> [f64; KNOTS] {
    for pivot in 0..KNOTS {
        let pivot_row = rows[pivot];
        for row in (0..KNOTS).filter(|&row| row != pivot) {
            let factor = rows[row][pivot] / pivot_row[pivot];
            for (cell, above) in rows[row].iter_mut().zip(pivot_row) {
                *cell -= factor * above;
            }
        }
    }
    std::array::from_fn(|knot| rows[knot][TIME] / rows[knot][knot])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_that_ran_one_cheap_early_item_is_not_taken_for_fast() {
        let cost = |position: f64| (3.0 * position).exp();
        let mut job = JobCosts::default();
        let mut fast = WorkerCosts::default();
        let mut slow = WorkerCosts::default();
        job.add(&mut slow, 0.0, 10.0 * cost(0.0));
        for item in 1..80 {
            let position = f64::from(item) / 100.0;
            job.add(&mut fast, position, cost(position));
        }
        let curve = job.curve();
        let ratio = (slow.slowness(&curve).unwrap() - fast.slowness(&curve).unwrap()).exp();
        assert!((9.5..10.5).contains(&ratio), "{ratio}");
        assert!(curve.noise < 0.05, "{curve:?}");
    }
}
