//! The vector path: a row's points advance together in passes, and are packed tight between them.
//!
//! A pass first runs every live point with no test for escape, which saves a third of the work. An
//! orbit that has left the circle never comes back, so a point that ends inside was inside
//! throughout. The others run the pass again with the test, to find their exact step.
//!
//! Each time that the steps have doubled, the points that are proved never to escape are taken out.

use fearless_simd::prelude::*;

use crate::{
    orbits::{GROUP, Points},
    searches::Searches,
    trap,
};

/// Up to this |c|², an orbit past the circle grows by far more than rounding could undo. Points
/// beyond it always run with the test.
const GROWS_FOR_CERTAIN: f64 = 3.99;

/// Room for one row's points.
pub struct Lanes {
    /// The points that have not escaped.
    live: Points,
    /// The points that may have escaped in this pass, as they were at its start.
    doubtful: Points,
    searches: Searches,
}

impl Lanes {
    pub fn new(width: usize) -> Self {
        Self {
            live: Points::new(width),
            doubtful: Points::new(width),
            searches: Searches::new(width),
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
        self.searches.start_row();
        let mut taken = 0;
        let mut next_search = 0;
        while self.live.len > 0 && taken < limit {
            if is_stopped() {
                return None;
            }
            let steps = pass_steps(taken).min(limit - taken);
            self.run_untested(simd, cy, steps);
            self.run_tested(simd, cy, taken, steps, counts);
            taken += steps;
            // Close to the limit, a search costs more than the steps that it could save.
            if taken >= next_search && taken < limit / 2 {
                self.remove_trapped(simd, cy, taken, is_stopped)?;
                next_search = 2 * taken;
            }
        }
        for &column in self.searches.trapped_columns() {
            counts[column as usize] = limit;
        }
        for &column in &self.live.column[..self.live.len] {
            counts[column as usize] = limit;
        }
        Some(())
    }

    /// Takes out the live points that can be proved never to escape, unless it is stopped.
    #[inline(always)]
    fn remove_trapped<S: Simd>(
        &mut self,
        simd: S,
        cy: f64,
        taken: u32,
        is_stopped: &dyn Fn() -> bool,
    ) -> Option<()> {
        if !self.searches.is_any_due(taken) {
            return Some(());
        }
        let cy = S::f64s::splat(simd, cy);
        let len = std::mem::take(&mut self.live.len);
        for at in (0..len).step_by(S::f64s::LEN) {
            let orbits = self.live.orbits(simd, at);
            let columns = &self.live.column[at..len.min(at + S::f64s::LEN)];
            let mut kept = first_lanes(simd, columns.len());
            let steps = self.searches.steps(taken, columns);
            if steps > 0 {
                if is_stopped() {
                    return None;
                }
                let trapped = trap::find(simd, &orbits, cy, kept, steps);
                self.searches.note_trapped(columns, trapped.to_bitmask());
                kept &= !trapped;
            }
            if kept.all_true() {
                self.live.push_all(&orbits);
            } else {
                self.live.push(&orbits, kept);
            }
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
