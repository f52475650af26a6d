//! The vector path: a row's points advance together in passes, and are packed tight between them.
//!
//! A pass first runs every live point with no test for escape, which saves a third of the work. An
//! orbit that has left the circle never comes back, so a point that ends inside was inside
//! throughout. The others run the pass again with the test, to find their exact step.

use fearless_simd::prelude::*;

/// Vectors that advance side by side, so that each fills the time that the others wait on their
/// results.
const GROUP: usize = 4;
/// The points in a group of the widest vectors.
const MAX_GROUP_POINTS: usize = GROUP * 8;

/// Up to this |c|², an orbit past the circle grows by far more than rounding could undo. Points
/// beyond it always run with the test.
const GROWS_FOR_CERTAIN: f64 = 3.99;

/// Room for one row's points.
pub struct Lanes {
    /// The points that have not escaped.
    live: Points,
    /// The points that may have escaped in this pass, as they were at its start.
    doubtful: Points,
}

/// Orbits, packed from the start of each list. What lies past `len` is run but never counted.
struct Points {
    len: usize,
    x: Vec<f64>,
    y: Vec<f64>,
    cx: Vec<f64>,
    column: Vec<u64>,
}

/// One vector of [`Points`].
#[derive(Clone, Copy)]
struct Orbits<S: Simd> {
    x: S::f64s,
    y: S::f64s,
    cx: S::f64s,
    column: S::u64s,
}

impl Lanes {
    pub fn new(width: usize) -> Self {
        Self {
            live: Points::new(width),
            doubtful: Points::new(width),
        }
    }

    /// Fills `counts` for the points (`xs`, `cy`), unless it is stopped.
    #[inline(always)]
    pub fn count<S: Simd>(
        &mut self,
        simd: S,
        xs: &[f64],
        cy: f64,
        limit: u32,
        counts: &mut [u32],
        is_stopped: &dyn Fn() -> bool,
    ) -> Option<()> {
        self.live.start(xs);
        let mut taken = 0;
        while self.live.len > 0 && taken < limit {
            if is_stopped() {
                return None;
            }
            let steps = pass_steps(taken).min(limit - taken);
            self.run_untested(simd, cy, steps);
            self.run_tested(simd, cy, taken, steps, counts);
            taken += steps;
        }
        for &column in &self.live.column[..self.live.len] {
            counts[column as usize] = limit;
        }
        Some(())
    }

    /// Advances the live points that stay inside, and moves the others, as they were, to
    /// `doubtful`.
    #[inline(always)]
    fn run_untested<S: Simd>(&mut self, simd: S, cy: f64, steps: u32) {
        let cy = S::f64s::splat(simd, cy);
        let len = std::mem::take(&mut self.live.len);
        self.doubtful.len = 0;
        for first in (0..len).step_by(GROUP * S::f64s::LEN) {
            let mut group = self.live.group(simd, first);
            for _ in 0..steps {
                for orbits in &mut group {
                    orbits.step(cy);
                }
            }
            for (vector, after) in group.iter().enumerate() {
                let at = first + vector * S::f64s::LEN;
                let inside =
                    after.is_inside() & (after.cx * after.cx + cy * cy).simd_le(GROWS_FOR_CERTAIN);
                if at + S::f64s::LEN <= len && inside.all_true() {
                    self.live.push_all(after);
                } else {
                    let present = first_lanes(simd, len.saturating_sub(at));
                    self.doubtful
                        .push(&self.live.orbits(simd, at), present & !inside);
                    self.live.push(after, present & inside);
                }
            }
        }
    }

    /// Counts the doubtful points that escape within the pass, and returns the others to `live`.
    #[inline(always)]
    fn run_tested<S: Simd>(
        &mut self,
        simd: S,
        cy: f64,
        taken: u32,
        steps: u32,
        counts: &mut [u32],
    ) {
        let cy = S::f64s::splat(simd, cy);
        let len = self.doubtful.len;
        for first in (0..len).step_by(GROUP * S::f64s::LEN) {
            let mut group = self.doubtful.group(simd, first);
            let zero = S::u64s::splat(simd, 0);
            // 1 until the point escapes. A mask would do, but compiles to trips through scalar
            // registers.
            let mut counting = [zero + 1; GROUP];
            let mut totals = [zero + u64::from(taken); GROUP];
            for _ in 0..steps {
                for vector in 0..GROUP {
                    counting[vector] = group[vector].is_inside().select(counting[vector], zero);
                    totals[vector] += counting[vector];
                    group[vector].step(cy);
                }
            }
            for (vector, at) in (first..len).step_by(S::f64s::LEN).take(GROUP).enumerate() {
                // A point that is still inside gets its count again, later.
                let columns = &self.doubtful.column[at..len];
                for (&column, &total) in columns.iter().zip(totals[vector].as_slice()) {
                    counts[column as usize] = total as u32;
                }
                let is_live = first_lanes(simd, len - at) & counting[vector].simd_eq(1);
                self.live.push(&group[vector], is_live);
            }
        }
    }
}

impl Points {
    fn new(width: usize) -> Self {
        let list = || vec![0.0; width + MAX_GROUP_POINTS];
        Self {
            len: 0,
            x: list(),
            y: list(),
            cx: list(),
            column: vec![0; width + MAX_GROUP_POINTS],
        }
    }

    /// Starts an orbit at zero for each of `xs`.
    #[inline(always)]
    fn start(&mut self, xs: &[f64]) {
        self.len = xs.len();
        self.x.fill(0.0);
        self.y.fill(0.0);
        self.cx[..xs.len()].copy_from_slice(xs);
        for (number, column) in self.column.iter_mut().enumerate() {
            *column = number as u64;
        }
    }

    #[inline(always)]
    fn orbits<S: Simd>(&self, simd: S, at: usize) -> Orbits<S> {
        let lanes = at..at + S::f64s::LEN;
        Orbits {
            x: S::f64s::from_slice(simd, &self.x[lanes.clone()]),
            y: S::f64s::from_slice(simd, &self.y[lanes.clone()]),
            cx: S::f64s::from_slice(simd, &self.cx[lanes.clone()]),
            column: S::u64s::from_slice(simd, &self.column[lanes]),
        }
    }

    #[inline(always)]
    fn group<S: Simd>(&self, simd: S, first: usize) -> [Orbits<S>; GROUP] {
        let lanes = S::f64s::LEN;
        [
            self.orbits(simd, first),
            self.orbits(simd, first + lanes),
            self.orbits(simd, first + 2 * lanes),
            self.orbits(simd, first + 3 * lanes),
        ]
    }

    #[inline(always)]
    fn push_all<S: Simd>(&mut self, orbits: &Orbits<S>) {
        let room = self.len..self.len + S::f64s::LEN;
        self.len = room.end;
        orbits.x.store_slice(&mut self.x[room.clone()]);
        orbits.y.store_slice(&mut self.y[room.clone()]);
        orbits.cx.store_slice(&mut self.cx[room.clone()]);
        orbits.column.store_slice(&mut self.column[room]);
    }

    /// Appends the `kept` lanes. It may overwrite a whole vector's room.
    #[inline(always)]
    fn push<S: Simd>(&mut self, orbits: &Orbits<S>, kept: S::mask64s) {
        if kept.any_true() {
            let len = self.len + kept.to_bitmask().count_ones() as usize;
            self.push_all(&Orbits::<S> {
                x: orbits.x.compress(kept),
                y: orbits.y.compress(kept),
                cx: orbits.cx.compress(kept),
                column: orbits.column.compress(kept),
            });
            self.len = len;
        }
    }
}

impl<S: Simd> Orbits<S> {
    /// Doubling is exact, so the fused multiply-add rounds just as the scalar path does.
    #[inline(always)]
    fn step(&mut self, cy: S::f64s) {
        let next_x = self.x * self.x - self.y * self.y + self.cx;
        self.y = (self.x * self.y).mul_add(2.0, cy);
        self.x = next_x;
    }

    /// False for an orbit that has overflowed, too.
    #[inline(always)]
    fn is_inside(&self) -> S::mask64s {
        (self.x * self.x + self.y * self.y).simd_le(4.0)
    }
}

/// The length of the pass that follows `taken` steps.
///
/// Long passes pack less often, but repeat more for each point that escapes. The first is short,
/// because far from the set every point escapes in a few steps.
#[inline(always)]
fn pass_steps(taken: u32) -> u32 {
    if taken == 0 {
        8
    } else {
        (taken / 8).clamp(32, 256)
    }
}

/// A mask of the first `count` lanes.
#[inline(always)]
fn first_lanes<S: Simd>(simd: S, count: usize) -> S::mask64s {
    S::mask64s::from_bitmask(simd, (1 << count.min(S::f64s::LEN)) - 1)
}
